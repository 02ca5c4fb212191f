"""Linear systems in discrete time."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from models.base import Array, InputError, finite_array


@dataclass(frozen=True, init=False, eq=False)
class LinearSystem:
    """The system `x⁺ = Ax + Bu + B_d·d + B_f·f`, `y = Cx + Du + D_d·d + D_f·f`. An omitted matrix is zero."""

    A: Array
    B: Array
    C: Array
    D: Array
    B_d: Array
    D_d: Array
    B_f: Array
    D_f: Array

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        B_d: ArrayLike | None = None,
        D_d: ArrayLike | None = None,
        B_f: ArrayLike | None = None,
        D_f: ArrayLike | None = None,
    ) -> None:
        given = {"A": A, "B": B, "C": np.atleast_2d(C), "D": D, "B_d": B_d, "D_d": D_d, "B_f": B_f, "D_f": D_f}
        matrices = {name: finite_array(name, value, 2) for name, value in given.items() if value is not None}
        states = len(matrices["A"])
        outputs = len(matrices["C"])
        shapes = {"A": (states, states), "C": (outputs, states)}
        for into_state, into_output in (("B", "D"), ("B_d", "D_d"), ("B_f", "D_f")):
            width = next((matrices[name].shape[1] for name in (into_state, into_output) if name in matrices), 0)
            shapes |= {into_state: (states, width), into_output: (outputs, width)}
        for name, shape in shapes.items():
            matrix = matrices.get(name, np.zeros(shape))
            if matrix.shape != shape:
                raise InputError(f"{name} has shape {matrix.shape}; the other matrices need {shape}")
            object.__setattr__(self, name, matrix)


def zero_order_hold(A: Array, B: Array, period_s: float) -> tuple[Array, Array]:
    """Return the discrete A and B of a continuous system whose inputs are held for each period."""
    states, inputs = B.shape
    held = scipy.linalg.expm(period_s * np.block([[A, B], [np.zeros((inputs, states + inputs))]]))
    return held[:states, :states], held[:states, states:]
