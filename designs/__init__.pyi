from .design import Design, load_design
from .diagnosis import FAULTS, Candidate
from .general.ambiguity import AmbiguitySet
from .general.bounds import hypercube_bound, improvement_factor, worst_case_draws
from .general.certificates import SolverError
from .general.checks import Check
from .general.guarantee import safe_threshold, worst_case_far
from .general.linear_monitor import LinearMonitor
from .general.supports import Box, Ellipsoids, Polytope
from .general.synthesis import detectability, synthesize
from .protocols import (
    Cautions,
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
    "LinearMonitor",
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
