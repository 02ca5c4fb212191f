"""The paper's other two residuals. Each stacks a predictor's one-step errors, and is linear in a window of samples."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from designs.general.residuals import innovation_matrix, kalman_gain
from designs.general.statistic import Matrix
from designs.residuals.base import BaseResidual, Frame, Generator, check_shape
from designs.residuals.parity import StackedSamples
from models.base import Array
from models.linear import sensor_indices
from models.series import Series, stacked_windows, whole_window
from models.systems import LinearSystem

WARM_UP_SAMPLES = 24  # the observer starts afresh in each window, this long before its first innovation counts
PAST_SAMPLES = 8
_DISTURBANCES_TRIED_CM3S = np.geomspace(0.03, 30, 10)


class InnovationResidual(BaseResidual):
    """The residual `v = matrix·z`. z is the window's (h1, h2, h3, u1, u2), oldest first, less the operating point."""

    LINEAR = True
    kind: Literal["observer", "subspace"]
    levels_cm: tuple[float, float, float]
    flows_cm3s: tuple[float, float]
    matrix: Matrix

    def generator(self, frame: Frame) -> Generator:
        check_shape("residual.matrix", self.matrix, None, 5 * frame.window)
        matrix = np.array(self.matrix)
        return StackedSamples(frame, matrix, matrix @ np.tile([*self.levels_cm, *self.flows_cm3s], frame.window))


def _windows(data: Sequence[Series], rows: int) -> Array:
    """Every wholly valid one, flattened, with the mean taken out."""
    parts = [
        stacked_windows(np.hstack([s.levels, s.flows]), rows)[whole_window(s.valid, rows)[rows - 1 :]] for s in data
    ]
    windows = np.concatenate(parts)
    return np.asarray(windows - windows.mean(axis=0))


def observer_matrix(system: LinearSystem, data: Sequence[Series], sensors: Sequence[str], stacked: int) -> Array:
    """Return the map from a window to the last `stacked` innovations of a Kalman filter fitted to the data."""
    measured = sensor_indices(sensors)
    rows = WARM_UP_SAMPLES + stacked
    bends = _windows(data, 3).reshape(-1, 3, 5)[:, :, measured].transpose(0, 2, 1) @ [1, -2, 1]
    R = np.diag(np.maximum(bends.var(axis=0) / 6, 1e-8))
    windows = _windows(data, rows)

    def innovations(disturbance_cm3s: float) -> Array:
        # The pumps are the main disturbance. A little in every tank keeps the filter from trusting its model blindly.
        Q = disturbance_cm3s**2 * (system.B @ system.B.T + 0.01 * system.B_f @ system.B_f.T)
        matrix = np.zeros((stacked * len(measured), rows, 5))
        own = innovation_matrix(system, kalman_gain(system, Q, R), rows, stacked)
        matrix[..., [*measured, 3, 4]] = own.reshape(len(own), rows, -1)
        return matrix.reshape(len(own), -1)

    def size(matrix: Array) -> float:
        latest = windows @ matrix[-len(measured) :].T
        return float(np.linalg.slogdet(latest.T @ latest)[1])

    return min(map(innovations, _DISTURBANCES_TRIED_CM3S), key=size)


def subspace_matrix(data: Sequence[Series], sensors: Sequence[str], stacked: int) -> Array:
    """Return the map from a window to the last `stacked` errors of the levels' regression on the past.

    In closed loop an SVD of inputs and outputs together would find the control law too, and this does not.
    """
    measured = sensor_indices(sensors)
    windows = _windows(data, PAST_SAMPLES + 1).reshape(-1, PAST_SAMPLES + 1, 5)
    used = [*measured, 3, 4]
    past = windows[:, :-1, used].reshape(len(windows), -1)
    scales = np.maximum(past.std(axis=0), 1e-9)
    # The controller makes some of the past flows depend exactly on the rest, so those directions are left out.
    weights = np.linalg.lstsq(past / scales, windows[:, -1, measured], rcond=1e-2)[0] / scales[:, None]
    one = np.zeros((len(measured), PAST_SAMPLES + 1, 5))
    one[:, :-1, used] = -weights.T.reshape(len(measured), PAST_SAMPLES, -1)
    one[range(len(measured)), -1, measured] = 1
    shifted = [np.pad(one, ((0, 0), (age, stacked - 1 - age), (0, 0))) for age in range(stacked)]
    return np.concatenate(shifted).reshape(stacked * len(measured), -1)


def leak_windows(system: LinearSystem, rows: int) -> Array:
    """Return what 1 cm³/s out of each tank, for the period after each sample, adds to a window: (rows, 3, rows, 5)."""
    responses = np.zeros((rows, 3, rows, 5))
    effect = system.B_f
    for delay in range(1, rows):
        responses[range(rows - delay), :, range(delay, rows), :3] = effect.T
        effect = system.A @ effect
    return responses
