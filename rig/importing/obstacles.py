"""Places in a log that cannot be imported. They matter only if the stretch that is asked for holds them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from models.base import Array
from rig.tables.mending import Timeline
from rig.tables.missing import unreadable
from rig.tables.table import Column


class Obstacles(NamedTuple):
    """Places that a run cannot span, each between sound rows at `before_s` and `after_s`. `problem` describes one."""

    before_s: Array
    after_s: Array
    problem: Callable[[int], str]

    def shifted(self, shift_s: float) -> "Obstacles":
        return Obstacles(self.before_s + shift_s, self.after_s + shift_s, self.problem)


def text_cells(column: Column, rows: Array, timeline: Timeline) -> Obstacles:
    """One for each stretch of these rows. A row that has no time stands in the place of the next."""
    by_row = np.argsort(timeline.rows)
    places = by_row[np.minimum(np.searchsorted(timeline.rows[by_row], rows), len(by_row) - 1)]
    places, first = np.unique(places, return_index=True)
    begins = np.diff(places, prepend=-2) > 1
    ends = np.diff(places, append=places[-1] + 2) > 1
    seconds = np.concatenate([[-np.inf], timeline.seconds, [np.inf]])
    shown = rows[first[begins]]
    return Obstacles(seconds[places[begins]], seconds[places[ends] + 2], lambda index: unreadable(column, shown[index]))


def clock_jumps(time: Column, timeline: Timeline, places: Array, is_only_clock: bool) -> Obstacles:
    """Return the backward jumps as obstacles. Past one, a clock no longer agrees with any others."""

    def problem(index: int) -> str:
        row = timeline.rows[places[index]]
        count = f" ({len(places)} times in all)" if len(places) > 1 else ""
        return (
            f"{time.where(row)}: time goes backwards in {time.title}{count}; "
            "if the rows are in order and evenly spaced, give --map t=none --period S"
        )

    after_s = timeline.seconds[places] if is_only_clock else np.full(len(places), np.inf)
    return Obstacles(timeline.seconds[places - 1], after_s, problem)


def clock_restarts(time: Column, timeline: Timeline) -> Obstacles:
    places = timeline.restarts

    def problem(index: int) -> str:
        count = f" ({len(places)} times in all)" if len(places) > 1 else ""
        return (
            f"{time.where(timeline.rows[places[index]])}: {time.title} starts again{count}. The log does not say how "
            "long it stopped, so the parts follow one another with a short gap between"
        )

    return Obstacles(timeline.seconds[places - 1], timeline.seconds[places], problem)


def clock_leaps(time: Column, timeline: Timeline, longest_s: float) -> Obstacles:
    """Return the steps forward that are too long to hold as a gap, as when a clock is first set."""
    places = np.flatnonzero(np.diff(timeline.seconds) > longest_s) + 1
    before_s = timeline.seconds[places - 1]
    after_s = timeline.seconds[places]

    def problem(index: int) -> str:
        days = (after_s[index] - before_s[index]) / 86_400
        return f"{time.where(timeline.rows[places[index]])}: {time.title} leaps ahead by {days:.4g} days"

    return Obstacles(before_s, after_s, problem)


def first_within(found: Sequence[Obstacles], first_s: float, from_s: float, until_s: float) -> str | None:
    """Its problem, and the options that keep either side of it. `from_s` and `until_s` count from `first_s`."""
    before_s = (np.concatenate([each.before_s for each in found]) - first_s).round(6)
    after_s = (np.concatenate([each.after_s for each in found]) - first_s).round(6)
    within = np.flatnonzero((after_s > from_s) & (before_s < until_s))
    if not len(within):
        return None
    nearest = int(within[before_s[within].argmin()])
    problems = [(each.problem, index) for each in found for index in range(len(each.before_s))]
    problem, index = problems[nearest]
    next_s = np.min(before_s[after_s > after_s[nearest]], initial=until_s)
    stretches = [(from_s, before_s[nearest]), (after_s[nearest], next_s)]
    options = " or ".join(_cut_options(start_s, end_s) for start_s, end_s in stretches if start_s < end_s)
    advice = f". To take one side, give {options}" if options else ""
    return problem(index) + advice


def _cut_options(from_s: float, until_s: float) -> str:
    start = f"--from {from_s:.15g}" if from_s else ""
    end = f"--until {until_s:.15g}" if until_s < np.inf else ""
    return f"{start} {end}".strip()
