"""Residuals of any linear plant. Each is a matrix on a window of samples, with the outputs before the inputs."""

from collections.abc import Sequence

import numpy as np
import scipy

from models.base import Array, InputError
from models.parity import MAX_WINDOW, parity_space
from models.series import stacked_windows
from models.systems import LinearSystem

FORGOTTEN = 1e-4  # of its first error, once an observer has warmed up
MOST_PAST_SAMPLES = 8
ROWS_A_WEIGHT = 3
_DISTURBANCES_TRIED = np.geomspace(1e-3, 1e3, 13)


def applied(matrix: Array, samples: Array) -> Array:
    """Return the residual of each full window of samples (n, signals). It is NaN where a sample is."""
    by_age = matrix.reshape(len(matrix), -1, samples.shape[1])
    count = max(len(samples) - by_age.shape[1] + 1, 0)
    return np.asarray(sum(samples[age : age + count] @ by_age[:, age].T for age in range(by_age.shape[1])))


def whole_residuals(matrix: Array, runs: Sequence[Array]) -> Array:
    """Return the residuals of all the windows that have no gap."""
    residuals = np.concatenate([applied(matrix, run) for run in runs])
    return np.asarray(residuals[~np.isnan(residuals).any(axis=1)])


def parity_matrix(system: LinearSystem, window: int) -> Array:
    space = parity_space(system, window)
    parts = [each.reshape(len(each), window, -1) for each in (space.N, -space.N @ space.H_u) if each.size]
    return np.concatenate(parts, axis=-1).reshape(len(space.N), -1)


def kalman_gain(system: LinearSystem, Q: Array, R: Array) -> Array:
    P = scipy.linalg.solve_discrete_are(system.A.T, system.C.T, Q, R)
    return np.asarray(system.A @ P @ system.C.T @ np.linalg.inv(system.C @ P @ system.C.T + R))


def innovation_matrix(system: LinearSystem, gain: Array, rows: int, stacked: int) -> Array:
    """Return the last `stacked` innovations of an observer that starts afresh in a window of so many rows."""
    outputs, inputs = system.D.shape
    picks = np.eye((outputs + inputs) * rows).reshape(rows, outputs + inputs, -1)
    state = np.linalg.pinv(system.C) @ picks[0, :outputs]
    errors = []
    for sample in picks:
        errors.append(sample[:outputs] - system.C @ state - system.D @ sample[outputs:])
        state = system.A @ state + system.B @ sample[outputs:] + gain @ errors[-1]
    return np.vstack(errors[-stacked:])


def observer_matrix(system: LinearSystem, runs: Sequence[Array], window: int) -> Array:
    """Return the innovations of the Kalman filter that predicts these runs best. Its warm-up lengthens the window."""
    parity_space(system, len(system.A) + 1)  # which refuses an unobservable system
    outputs = len(system.C)
    bends = np.concatenate([np.diff(run[:, :outputs], 2, axis=0) for run in runs])
    R = np.diag(np.nanvar(bends, axis=0) / 6)
    reach = system.B @ system.B.T + 0.01 * np.eye(len(system.A)) * (np.sum(system.B**2) or 1.0)
    reach = reach * np.trace(R) / np.trace(system.C @ reach @ system.C.T)
    choices = []
    for disturbance in _DISTURBANCES_TRIED:
        gain = kalman_gain(system, disturbance * reach, R)
        slowest = max(np.abs(np.linalg.eigvals(system.A - gain @ system.C)).max(), 1e-9)
        rows = window + len(system.A) + int(np.log(FORGOTTEN) / np.log(slowest))
        if rows <= min(MAX_WINDOW, max(map(len, runs)) // 8):
            matrix = innovation_matrix(system, gain, rows, window)
            latest = np.atleast_2d(np.cov(whole_residuals(matrix[-outputs:], runs).T))
            choices.append((np.linalg.slogdet(latest)[1], matrix))
    if not choices:
        raise InputError('no observer warms up soon enough for these runs; give longer ones, or residual="parity"')
    return min(choices, key=lambda choice: choice[0])[1]


def predictor(runs: Sequence[Array], outputs: int, past: int) -> Array:
    """Return the error in predicting the outputs from the present inputs and so many past samples, by least squares."""
    windows = np.concatenate([stacked_windows(run, past + 1) for run in runs if len(run) > past])
    windows = windows[~np.isnan(windows).any(axis=1)]
    windows = windows - windows.mean(axis=0)
    predicted = past * runs[0].shape[1] + np.arange(outputs)
    known = np.delete(np.arange(windows.shape[1]), predicted)
    scales = np.maximum(windows[:, known].std(axis=0), 1e-300)
    # A controller makes some inputs follow exactly from the rest, so those directions are left out.
    weights = np.linalg.lstsq(windows[:, known] / scales, windows[:, predicted], rcond=1e-6)[0]
    matrix = np.zeros((outputs, windows.shape[1]))
    matrix[:, known] = -(weights / scales[:, None]).T
    matrix[np.arange(outputs), predicted] = 1
    return matrix


def chosen_past(runs: Sequence[Array], outputs: int, window: int) -> int:
    """Return the number of past samples that the Bayesian information criterion prefers."""
    rows, signals = sum(map(len, runs)), runs[0].shape[1]

    def criterion(past: int) -> float:
        errors = whole_residuals(predictor(runs, outputs, past), runs)
        spread = np.linalg.slogdet(np.atleast_2d(np.cov(errors.T)))[1]
        return float(spread + past * signals * outputs * np.log(rows) / rows)

    most = min(MOST_PAST_SAMPLES, window // 2, rows // (ROWS_A_WEIGHT * signals) - 1)
    return min(range(max(most, 0) + 1), key=criterion)


def stacked_errors(errors: Array, signals: int, window: int) -> Array:
    """Return a predictor's errors at each sample of a window that has its past."""
    one = errors.reshape(len(errors), -1, signals)
    spare = window - one.shape[1]
    shifted = [np.pad(one, ((0, 0), (age, spare - age), (0, 0))) for age in range(spare + 1)]
    return np.concatenate(shifted).reshape(-1, window * signals)


def fault_effects(system: LinearSystem, rows: int) -> Array:
    """Return what each of the system's faults, at each sample, adds to a window: (rows · signals, rows · faults)."""
    outputs, inputs = system.D.shape
    effects = np.zeros((rows, outputs + inputs, rows, system.B_f.shape[1]))
    response, state = system.D_f, system.B_f
    for delay in range(rows):
        effects[range(delay, rows), :outputs, range(rows - delay)] = response
        response, state = system.C @ state, system.A @ state
    return effects.reshape(rows * (outputs + inputs), -1)
