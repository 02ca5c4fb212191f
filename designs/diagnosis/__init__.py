"""Which fault explains an alarm: each fault's pattern in the water balance, fitted for its size and onset."""

from designs.diagnosis.faults import FAULTS, Candidate, Trace
from designs.diagnosis.search import Diagnoser, Explanation, FaultChange

__all__ = ["FAULTS", "Candidate", "Diagnoser", "Explanation", "FaultChange", "Trace"]
