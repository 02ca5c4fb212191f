"""How far the covariance of rows that follow each other in time can be trusted."""

import math

import numpy as np
import scipy

from models.base import Array

FEWEST_EFFECTIVE_ROWS = 8.0


def _whitened(rows: Array) -> Array:
    """Whiten the rows, and leave out the directions that they hardly span."""
    centred = rows - rows.mean(axis=0)
    left, singular, _ = np.linalg.svd(centred / np.maximum(centred.std(axis=0), 1e-300), full_matrices=False)
    return np.asarray(left[:, singular > 1e-9 * singular[0]] * np.sqrt(len(rows)))


def memory_rows(rows: Array) -> float:
    """Return the integrated autocorrelation time of the direction that changes least from one row to the next."""
    white = _whitened(rows)
    lagged = white[1:].T @ white[:-1]
    slowest = white @ np.linalg.eigh(lagged + lagged.T)[1][:, -1]
    correlations = scipy.signal.correlate(slowest, slowest)[len(slowest) :] / (slowest @ slowest)
    return float(1 + 2 * correlations[np.logical_and.accumulate(correlations > 0)].sum())


def more_rows_needed(count: int, effective: float) -> int:
    """Return how many rows would give enough effective ones. A short table understates its memory, so it is doubled."""
    return math.ceil(count * (2 * FEWEST_EFFECTIVE_ROWS / effective - 1))


def halves(rows: Array) -> list[tuple[Array, Array]]:
    """Return each half of the rows, to fit to, with the other half, to test on."""
    first, second = np.array_split(rows, 2)
    return [(first, second), (second, first)]


def held_out_gamma2(rows: Array) -> float:
    """Return how much larger one half's second moment is than the other half would say, over all directions."""
    ratios = [1.0]
    for fitted, tested in halves(rows):
        xi = tested - fitted.mean(axis=0)
        inverse = np.linalg.pinv(np.atleast_2d(np.corrcoef(fitted.T)), hermitian=True)
        xi = xi / fitted.std(axis=0, ddof=1)
        ratios.append(float(np.mean(np.vecdot(xi @ inverse, xi))) / rows.shape[1])
    return max(ratios)
