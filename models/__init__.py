"""Plant physics, linearisation, residuals and fitting. No I/O. Units: cm, cm³/s, s."""

from models.balance import balance_residual
from models.base import InputError
from models.integration import advance
from models.linear import LinearSystem, linearise
from models.parity import ParitySpace, parity_space
from models.plant import Plant

__all__ = [
    "InputError",
    "LinearSystem",
    "ParitySpace",
    "Plant",
    "advance",
    "balance_residual",
    "linearise",
    "parity_space",
]
