"""Evenly sampled data, and windows over it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.base import Array


@dataclass(frozen=True, eq=False)
class Series:
    """Sampled data. Row k has the levels (n, 3) at k·period, and the pump commands (n, 2) held until the next."""

    levels: Array
    flows: Array
    valid: Array
    period_s: float

    def only(self, rows: Array) -> "Series":
        """The same data with every other row marked invalid."""
        return Series(self.levels, self.flows, self.valid & rows, self.period_s)


def valid_rows(data: Sequence[Series]) -> tuple[Array, Array]:
    """The levels and the flows of every valid row."""
    levels = np.concatenate([series.levels[series.valid] for series in data])
    return levels, np.concatenate([series.flows[series.valid] for series in data])


def stacked_windows(rows: Array, window: int) -> Array:
    """A view (..., n − window + 1, window·k) of rows (..., n, k), each window flattened oldest first."""
    rows = np.ascontiguousarray(rows)
    *leading, count, width = rows.shape
    shape = (*leading, max(count - window + 1, 0), window * width)
    return np.ndarray(shape, rows.dtype, rows, strides=(*rows.strides[:-2], width * rows.itemsize, rows.itemsize))


def window_views(rows: Array, window: int) -> Array:
    """A read-only view (..., n − window + 1, window, k) of rows (..., n, k)."""
    stacked = stacked_windows(rows, window)
    stacked.flags.writeable = False
    return stacked.reshape(*stacked.shape[:-1], window, rows.shape[-1])


def whole_window(flags: Array, window: int) -> Array:
    """Return where, on the last axis, the flag is set on a sample and on the `window − 1` before it."""
    result = flags.copy()
    span = 1
    while span < window:
        shift = min(span, window - span)
        result[..., shift:] &= result[..., :-shift].copy()
        result[..., :shift] = False
        span += shift
    return result


def alternate_blocks(samples: int, block: int) -> Array:
    """Mark every other block of rows, so that two halves of a run both see all its operating points."""
    return np.asarray(np.arange(samples) // block % 2 == 0)
