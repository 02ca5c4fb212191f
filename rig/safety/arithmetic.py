"""The few operations that differ between one rig's plain floats and a batch's arrays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from models.base import Array
from models.plant import Quantity


class Arithmetic(NamedTuple):
    """Operations on floats or arrays. `any` only skips idle work, so a trial never depends on its companions."""

    larger: Callable[[Quantity, Quantity], Quantity]
    smaller: Callable[[Quantity, Quantity], Quantity]
    where: Callable[[Quantity, Quantity, Quantity], Quantity]
    any: Callable[[Quantity], Quantity]


_FLOATS = Arithmetic(max, min, lambda condition, yes, no: yes if condition else no, bool)
_ARRAYS = Arithmetic(np.maximum, np.minimum, np.where, np.count_nonzero)


def arithmetic_for(readings: Array) -> Arithmetic:
    return _FLOATS if readings.ndim == 1 else _ARRAYS
