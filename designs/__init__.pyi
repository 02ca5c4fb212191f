from .ambiguity import AmbiguitySet
from .bounds import hypercube_bound, improvement_factor, worst_case_draws
from .certificates import SolverError
from .design import Design, load_design
from .diagnosis import FAULTS, Candidate
from .guarantee import safe_threshold, worst_case_far
from .protocols import (
    Cautions,
    Check,
    ChecksAssumptions,
    Detector,
    DetectorWithMemory,
    FollowsFaults,
    HoldsLocally,
    LimitsFalseAlarms,
    NamesFaults,
    NamesTanks,
    NeedsPeriod,
    ProvesGuarantee,
    Verdicts,
    Zeroes,
    ZeroOccasion,
)
from .residuals.own import ResidualFunction
from .schemes import SCHEMES
from .supports import Box, Ellipsoids, Polytope
from .synthesis import detectability, synthesize

__all__ = [
    "FAULTS",
    "SCHEMES",
    "AmbiguitySet",
    "Box",
    "Candidate",
    "Cautions",
    "Check",
    "ChecksAssumptions",
    "Design",
    "Detector",
    "DetectorWithMemory",
    "Ellipsoids",
    "FollowsFaults",
    "HoldsLocally",
    "LimitsFalseAlarms",
    "NamesFaults",
    "NamesTanks",
    "NeedsPeriod",
    "Polytope",
    "ProvesGuarantee",
    "ResidualFunction",
    "SolverError",
    "Verdicts",
    "ZeroOccasion",
    "Zeroes",
    "detectability",
    "hypercube_bound",
    "improvement_factor",
    "load_design",
    "safe_threshold",
    "synthesize",
    "worst_case_draws",
    "worst_case_far",
]
