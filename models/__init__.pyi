from .balance import balance_residual
from .base import InputError
from .integration import advance
from .linear import linearise
from .parity import ParitySpace, parity_space
from .plant import Plant
from .systems import LinearSystem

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
