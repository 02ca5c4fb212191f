from .balance import balance_residual
from .base import InputError
from .integration import advance
from .linear import LinearSystem, linearise
from .parity import ParitySpace, parity_space
from .plant import Plant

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
