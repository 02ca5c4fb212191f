"""The flow that really left a tank, as far as the water balance shows it."""

import math
from typing import NamedTuple

import numpy as np

from models.balance import balance_residual
from models.base import Array
from models.plant import Plant, signed_root

BLOCK_S = 20.0  # about as long as a pump's ripple lasts
FEWEST_ROWS = 3


class LostFlow(NamedTuple):
    """A leak's measured flow. Its standard error counts only the noise, and is NaN from too few samples."""

    cm3s: float
    error_cm3s: float


def steady_mean(values: Array, rows: Array) -> float:
    """The mean of a balance over the `rows` that are true, with parabolic weights in each unbroken stretch.

    That is the slope of a line through the lost volume. A plain mean would rest on the two end readings alone.
    """
    weights = np.zeros(len(values))
    for start, stop in stretches(rows):
        place = np.arange(1, stop - start + 1)
        weights[start:stop] = place * place[::-1] / (stop - start + 1) / (stop - start + 2)
    return float(weights[rows] @ values[rows] / weights.sum())


def stretches(rows: Array) -> list[list[int]]:
    """Where each unbroken stretch of true rows starts, and where it stops."""
    edges = np.flatnonzero(np.diff(rows.astype(int), prepend=0, append=0))
    return list(edges.reshape(-1, 2).tolist())


def _block_means(values: Array, rows: Array, period_s: float) -> Array:
    size = max(round(BLOCK_S / period_s), FEWEST_ROWS)
    starts = [first for start, stop in stretches(rows) for first in range(start, stop - size + 1, size)]
    return np.array([steady_mean(values[first : first + size], np.ones(size, bool)) for first in starts])


def lost_flow(
    plant: Plant, levels: Array, flows: Array, period_s: float, tank: int, healthy: Array, leaking: Array
) -> LostFlow | None:
    """The leak from `tank` at its onset, from readings (n, 3) and commands (n, 2). None if the rows are too few.

    `healthy` (n,) marks rows with no fault, whose balance is taken off. `leaking` (n,) is true while the leak is
    fully open, or holds its strength in each row. A row's flags hold until the next row. NaN readings are skipped.
    """
    balance = balance_residual(plant, levels, flows, period_s)[:, tank - 1]
    known = np.isfinite(balance)
    before = known & healthy[:-1]
    during = known & (leaking[:-1] > 0)
    if min(before.sum(), during.sum()) < FEWEST_ROWS:
        return None
    roots = signed_root(np.maximum(plant.true_levels(levels)[:, tank - 1], 0.01))
    first = int(during.argmax())
    # A motor valve has let water out on its way. Its leak was sized at the level that it set off from.
    earlier = np.flatnonzero(before[:first])
    onset = int(earlier[-1]) + 1 if earlier.size else first
    shape = leaking[:-1] * (roots[1:] + roots[:-1]) / 2 / roots[onset]
    baseline = steady_mean(balance, before)
    mean_shape = steady_mean(shape, during)
    flow = (steady_mean(balance, during) - baseline) / mean_shape
    left = balance - baseline - flow * shape
    blocks = [_block_means(left, rows, period_s) for rows in (before, during)]
    counts = [len(each) for each in blocks]
    if min(counts) < 1 or sum(counts) < 5:
        return LostFlow(flow, math.nan)
    variance = np.sum(np.concatenate(blocks) ** 2) / (sum(counts) - 2)
    return LostFlow(flow, math.sqrt(variance * (1 / counts[0] + 1 / counts[1])) / mean_shape)
