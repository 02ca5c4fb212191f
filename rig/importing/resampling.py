"""Puts a log's rows on an even grid of time, inventing nothing across a gap."""

from dataclasses import dataclass

import numpy as np

from models.base import Array, InputError
from rig.tables.table import MAX_ROWS

SLOWEST_REFRESH_S = 30.0
FEWEST_THINNED = 1.75  # readings to a period


def distinct_times(times: Array) -> tuple[Array, Array, float | None]:
    """Return which ordered times to keep, their true values, and the clock's tick if it is coarser than the rows."""
    first = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)
    counts = np.diff(first, append=len(times))
    stamps = times[first]
    if len(stamps) < 2:
        raise InputError("time never advances; choose another column with --map t=COLUMN, or --map t=none --period S")
    if np.median(counts) < 2:
        return first + counts - 1, stamps, None
    # Rows that share a stamp are spread over its tick. Logging begins and ends within a tick, so those are not full.
    steps = np.diff(stamps)
    tick = float(np.median(steps))
    opens = np.append(True, steps > 1.5 * tick)
    closes = np.append(steps > 1.5 * tick, True)
    is_full = ~opens & ~closes
    usual = counts[is_full].mean() if is_full.any() else counts.max()
    slots = np.where(is_full, counts, np.maximum(counts, usual))
    skipped = np.where(opens, slots - counts, 0)
    within = np.arange(len(times)) - np.repeat(first - skipped, counts)
    return np.arange(len(times)), times + tick * within / np.repeat(slots, counts), tick


def fresh_rows(times: Array, levels: Array) -> Array:
    """Mark the rows with a new reading, where a logger outruns its sensors and writes the last one again."""
    fresh = np.append(True, np.diff(levels, axis=0).any(axis=1))
    if fresh.mean() > 0.6 or fresh.sum() < 10 or (refresh_s := np.median(np.diff(times[fresh]))) > SLOWEST_REFRESH_S:
        return np.ones(len(times), bool)
    # A reading that outlasts several refreshes really is steady.
    refreshes = np.floor((times - np.maximum.accumulate(np.where(fresh, times, -np.inf))) / (1.5 * refresh_s))
    return np.asarray(fresh | (np.diff(refreshes, prepend=0) > 0))


@dataclass(frozen=True, eq=False)
class Grid:
    times: Array
    period_s: float

    @classmethod
    def over(cls, times: Array, period_s: float | None) -> "Grid":
        steps = np.diff(times)
        typical = float(np.median(steps))
        if period_s is None:
            usual = steps[steps < 1.75 * typical]
            even = np.ptp(usual) < 1e-3 * typical
            period_s = float(f"{usual.mean():.{6 if even else 2}g}")
        if not 0.75 * typical <= period_s < np.inf:
            raise InputError(f"the log has a reading every {typical:.3g} s, so a period of {period_s:g} s is too short")
        if not (count := (times[-1] - times[0]) / period_s + 1.001) <= MAX_ROWS:
            raise InputError(f"its times span more than {MAX_ROWS:,} periods; check the time column, or give --period")
        return cls(times[0] + period_s * np.arange(int(count)), period_s)

    def _held_rows(self, times: Array) -> Array:
        return np.asarray(np.searchsorted(times, self.times + 1e-3 * self.period_s, "right") - 1)

    def covered(self, times: Array, on_change: bool) -> Array:
        """The instants at which a command that was logged at these times is known."""
        before = self._held_rows(times)
        if on_change or len(times) < 2:
            return before >= 0
        steps = np.diff(times)
        typical = float(np.median(steps))
        bridged = np.append(steps, np.inf)[before] <= max(1.75 * typical, self.period_s)
        return np.asarray((before >= 0) & (bridged | (self.times - times[before] < 0.999 * typical)))

    def interpolated(self, times: Array, values: Array) -> tuple[Array, Array]:
        """Return the readings (n, k) at the grid's instants, and which of those are backed by rows near enough."""
        before = self._held_rows(times)
        exact = np.abs(times[before] - self.times) <= 1e-3 * self.period_s
        bracket = times[np.minimum(before + 1, len(times) - 1)] - times[before]
        known = exact | (bracket <= max(1.75 * float(np.median(np.diff(times))), self.period_s))
        between = np.column_stack([np.interp(self.times, times, column) for column in values.T])
        nearest = np.where(exact[:, None], values[before], between)
        if self.period_s < FEWEST_THINNED * np.median(np.diff(times)):
            return nearest, known
        fitted, enough = self._fitted(times, values)
        return np.where(enough[:, None], fitted, nearest), known

    def _fitted(self, times: Array, values: Array) -> tuple[Array, Array]:
        """A line through the readings within half a period of each instant, taken there; and where there are enough.

        That uses every reading of a fast log. Being centred, it does not shift the levels against the flows.
        """
        position = (times - self.times[0]) / self.period_s
        count = len(self.times)
        near = (position > -0.499) & (position < count)
        position = position[near]
        values = values[near]
        # A reading halfway between two instants gives half its weight to each.
        instants = np.floor(np.concatenate([position + 0.499, position + 0.501])).astype(int)
        offsets = np.tile(position, 2) - instants

        def total(terms: Array) -> Array:
            return np.bincount(instants, terms, count + 2)[:count] / 2

        weight = total(np.ones(len(offsets)))
        first = total(offsets)
        second = total(offsets**2)
        spread = weight * second - first**2
        # The line must be surer there than one reading is, which also rules out a long reach into a gap.
        enough = (spread > 1e-9) & (second < 0.9 * spread)
        shares = np.zeros((2, count + 2))
        shares[:, :count] = np.array([second, -first]) / np.where(enough, spread, 1.0)
        share = shares[0, instants] + shares[1, instants] * offsets
        return np.column_stack([total(share * np.tile(column, 2)) for column in values.T]), enough

    def averaged(self, times: Array, values: Array) -> Array:
        """The mean over each period of commands (n, k) that are held from row to row, which keeps their volume."""
        edges = np.append(self.times, self.times[-1] + self.period_s)
        ends = np.append(times, max(edges[-1], times[-1]) + self.period_s)
        volumes = np.vstack([np.zeros(values.shape[1]), np.cumsum(values * np.diff(ends)[:, None], axis=0)])
        means = np.column_stack([np.diff(np.interp(edges, ends, column)) for column in volumes.T]) / self.period_s
        held = self._held_rows(times)
        alone = ends[held + 1] >= edges[1:] - 1e-3 * self.period_s
        return np.where(alone[:, None], values[held], means)
