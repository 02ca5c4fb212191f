"""Ambiguity sets, bounds, detector synthesis, thresholds and stored designs."""

from designs.ambiguity import AmbiguitySet
from designs.bounds import hypercube_bound, improvement_factor, worst_case_draws
from designs.certificates import SolverError
from designs.design import Design, load_design
from designs.diagnosis import FAULTS, Candidate
from designs.guarantee import safe_threshold, worst_case_far
from designs.protocols import (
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
from designs.residuals.own import ResidualFunction
from designs.schemes import SCHEMES
from designs.supports import Box, Ellipsoids, Polytope
from designs.synthesis import detectability, synthesize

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
