"""Parity-space residuals of any observable linear system."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.base import Array, InputError, finite_array
from models.series import stacked_windows
from models.systems import LinearSystem

MAX_WINDOW = 200
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class ParitySpace:
    """The residual `v = N(Y − H_u·U) = W·D + V·F`, each capital stacking `window` samples, oldest first."""

    window: int
    N: Array
    H_u: Array
    W: Array
    V: Array

    def residuals(self, outputs: ArrayLike, inputs: ArrayLike) -> Array:
        """One row for each full window of outputs (samples, p) and inputs (samples, m)."""
        y = finite_array("outputs", outputs, 2)
        u = finite_array("inputs", inputs, 2)
        widths = tuple(size // self.window for size in self.H_u.shape)
        if len(y) != len(u) or len(y) < self.window or (y.shape[1], u.shape[1]) != widths:
            raise InputError(f"give {self.window} or more samples of {widths[0]} outputs and {widths[1]} inputs")
        return np.asarray((stacked_windows(y, self.window) - stacked_windows(u, self.window) @ self.H_u.T) @ self.N.T)


def rank_of(singular_values: Array) -> int:
    return int(np.sum(singular_values > RANK_TOLERANCE * singular_values[0]))


def parity_space(system: LinearSystem, window: int) -> ParitySpace:
    """The residual generator over `window` samples. N has orthonormal rows."""
    if not 1 <= window <= MAX_WINDOW:
        raise InputError(f"window is {window}; give 2 to {MAX_WINDOW} samples")
    states = len(system.A)
    seen = [system.C]
    for _ in range(max(window, states + 1) - 1):
        seen.append(seen[-1] @ system.A)

    def rank(samples: int) -> int:
        return rank_of(np.linalg.svd(np.vstack(seen[:samples]), compute_uv=False))

    if rank(states) < states:
        raise InputError(f"the sensors observe only {rank(states)} of {states} states (unobservable); add a sensor")
    shortest = next(size for size in range(1, states + 2) if size * len(system.C) > rank(size))
    if window < shortest:
        raise InputError(f"window {window} is too short to leave a residual with these sensors; use {shortest} or more")
    N = np.linalg.svd(np.vstack(seen[:window]))[0][:, rank(window) :].T

    def response(B: Array, D: Array) -> Array:
        markov = [D, *(step @ B for step in seen[: window - 1])]
        zero = np.zeros_like(D)
        return np.block([[markov[i - j] if i >= j else zero for j in range(window)] for i in range(window)])

    W = N @ response(system.B_d, system.D_d)
    V = N @ response(system.B_f, system.D_f)
    return ParitySpace(window, N, response(system.B, system.D), W, V)
