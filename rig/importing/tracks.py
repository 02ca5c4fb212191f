"""Sorts a log's signals into tracks, each with its own times, and puts all the tracks on one clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from designs.files import naming
from models.base import Array, InputError
from rig.importing.conversion import Signal
from rig.importing.recognition import LEVELS, NEEDED
from rig.importing.resampling import ordered_times
from rig.tables.clocks import Times, nearly_as_long, shifts_s
from rig.tables.table import Remark, doubt, left_out

FULL_SHARE = 0.6  # of a table's rows; with fewer, a signal has a rate of its own


@dataclass(frozen=True, eq=False)
class Track:
    """Signals that were logged together, in order of time."""

    times_s: Array
    values: dict[str, Array]
    marked: bool = False  # by the user, and so known at every time

    @property
    def levels(self) -> list[str]:
        return [name for name in LEVELS if name in self.values]

    @property
    def needed(self) -> list[str]:
        return [name for name in NEEDED if name in self.values]

    @property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else np.inf

    def rows(self, kept: Array) -> "Track":
        return self if kept.all() else Track(self.times_s[kept], {name: v[kept] for name, v in self.values.items()})

    def stacked(self, names: Sequence[str]) -> Array:
        return np.column_stack([self.values[name] for name in names])


def build_tracks(signals: Mapping[str, Signal], times: Mapping[str, Times], remarks: list[Remark]) -> list[Track]:
    """Their times are the log's own seconds. A clock's count from its first row."""
    tracks = []
    clocks = []
    for names in _with_equal_times(times):
        clock = times[names[0]]
        values = _equally_long({name: signals[name] for name in names}, clock, remarks)
        for group, rows in _by_rate(values):
            track = _ordered({name: values[name] for name in group}, rows, clock, remarks)
            tracks.append(track)
            clocks.append(clock._replace(seconds=track.times_s))
    shifts = shifts_s(clocks, remarks) if len(clocks) > 1 else [0.0]
    if clocks[0].wall_clock:
        first_s = min(track.times_s[0] + shift for track, shift in zip(tracks, shifts, strict=True))
        shifts = [shift - first_s for shift in shifts]
    return [Track(track.times_s + shift, track.values) for track, shift in zip(tracks, shifts, strict=True)]


def _with_equal_times(times: Mapping[str, Times]) -> list[list[str]]:
    groups: list[list[str]] = []
    for name, own in times.items():
        for group in groups:
            other = times[group[0]]
            alike = own.origins_s == other.origins_s and own.wall_clock == other.wall_clock
            if own is other or (alike and np.array_equal(own.seconds, other.seconds, equal_nan=True)):
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def _equally_long(signals: Mapping[str, Signal], clock: Times, remarks: list[Remark]) -> dict[str, Array]:
    count = len(clock.seconds)
    for name, signal in signals.items():
        if not nearly_as_long(len(signal.values), count):
            unused = "" if name in NEEDED else f", or leave it out with --map {name}=none"
            raise InputError(
                f"{signal.column.title} has {len(signal.values)} values for {count} times; "
                f"save a time vector of its own length with it, named such as t_{name}{unused}"
            )
    lengths = {clock.column.title: count} | {each.column.title: len(each.values) for each in signals.values()}
    shortest = min(lengths.values())
    longest = max(lengths.values())
    if shortest < longest:
        short = ", ".join(title for title, length in lengths.items() if length == shortest)
        remarks.append(doubt(f"kept the first {shortest} of {longest} rows, as there are no more in {short}"))
    return {name: signal.values[:shortest] for name, signal in signals.items()}


def _by_rate(values: Mapping[str, Array]) -> list[tuple[list[str], Array]]:
    """The signals that go together, and their rows. A slower signal in a shared table leaves most cells empty."""
    filled = {name: ~np.isnan(column) for name, column in values.items()}
    needed = [filled[name] for name in NEEDED if name in filled]
    rates_differ = bool(needed) and np.all(needed, axis=0).sum() < FULL_SHARE * np.any(needed, axis=0).sum()
    groups: dict[bytes, tuple[list[str], Array]] = {}
    for name, rows in filled.items():
        # Where a valve's column never says 0, an empty cell does.
        is_sparse = rates_differ if name in NEEDED else rows.mean() < FULL_SHARE and (values[name] == 0).any()
        own = rows if is_sparse else np.ones(len(rows), bool)
        groups.setdefault(own.tobytes(), ([], own))[0].append(name)
    return list(groups.values())


def _ordered(values: Mapping[str, Array], rows: Array, clock: Times, remarks: list[Remark]) -> Track:
    timed = ~np.isnan(clock.seconds[: len(rows)])
    has_data = np.any([~np.isnan(column) for column in values.values()], axis=0)
    if untimed := np.sum(rows & has_data & ~timed):
        remarks.append(left_out(f"{untimed} rows with no time in {clock.column.title}"))
    kept = np.flatnonzero(rows & timed)
    if len(kept) < (2 if set(values) & set(LEVELS) else 1):
        raise InputError(f"fewer than two rows have a time and {', '.join(values)}; check the file and --map")
    order = np.zeros(1, int)
    times_s = clock.seconds[kept]
    if len(kept) > 1:
        with naming(clock.column.title):
            wraps = clock.column.clock and not clock.origins_s
            order, times_s = ordered_times(times_s, clock.column.line_numbers()[kept], wraps)
    if len(order) < len(kept):
        remarks.append(left_out(f"{len(kept) - len(order)} rows whose time is repeated in the next"))
    if np.array_equal(kept[order], np.arange(len(rows))):
        return Track(times_s, dict(values))  # a copy of a long log would take much memory
    return Track(times_s, {name: column[kept[order]] for name, column in values.items()})
