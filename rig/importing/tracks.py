"""Sorts a log's signals into tracks, each with its own times, and puts all the tracks on one clock."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from designs.files import naming
from models.base import Array, InputError
from models.notices import Notice, left_out, note, warning
from rig.importing.conversion import Signal
from rig.importing.mapping import LogMapping
from rig.importing.obstacles import Obstacles, clock_jumps, clock_leaps, clock_restarts, text_cells
from rig.importing.recognition import LEVELS, NEEDED
from rig.importing.resampling import distinct_times
from rig.tables.cells import DAY_S
from rig.tables.clocks import Times, nearly_as_long, shifts_s
from rig.tables.mending import Timeline, mended, usual_step_s
from rig.tables.missing import unreadable_rows
from rig.tables.table import MAX_ROWS, Column

FULL_SHARE = 0.6  # of a table's rows; with fewer, a signal has a rate of its own
GAP_PERIODS = 3  # at a restart, so that a longer --period does not bridge it
_UNEQUALLY_MENDED = (
    "the clock turns back in the times of some signals and not of others, so they may be out of step from there on; "
    "if those others go on past it, cut there with --until"
)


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


class Tracks(NamedTuple):
    """A log's tracks. `first_s` is its first row's time, and `began` what its clock said then, if it has a date."""

    tracks: list[Track]
    first_s: float
    began: datetime | None
    obstacles: list[Obstacles]
    restarts: Obstacles


class _Placed(NamedTuple):
    """A track, with the clock that it was logged by and what was found on that."""

    track: Track
    clock: Times
    obstacles: list[Obstacles]
    restarts: Obstacles
    mended_by_s: float


def build_tracks(
    signals: Mapping[str, Signal], times: Mapping[str, Times], choices: LogMapping, remarks: list[Notice]
) -> Tracks:
    """Group the signals by their times, in the log's own seconds. A clock's count from its first row."""
    groups = _with_equal_times(times)
    placed: list[_Placed] = []
    for names in groups:
        own = {name: signals[name] for name in names}
        placed += _tracks_of_clock(own, times[names[0]], choices, remarks, is_only_clock=len(groups) == 1)
    if np.ptp([each.mended_by_s for each in placed]):
        remarks.append(warning(_UNEQUALLY_MENDED))
    clocks = [each.clock._replace(seconds=each.track.times_s) for each in placed]
    shifts = shifts_s(clocks, remarks) if len(clocks) > 1 else [0.0]
    first_s = min(clock.seconds[0] + shift for clock, shift in zip(clocks, shifts, strict=True))
    began = _moment(clocks[0], first_s)
    if clocks[0].wall_clock:
        shifts = [shift - first_s for shift in shifts]
        first_s = 0.0
    tracks = []
    obstacles = []
    for each, shift in zip(placed, shifts, strict=True):
        tracks.append(Track(each.track.times_s + shift, each.track.values))
        obstacles += [found.shifted(shift) for found in each.obstacles]
    return Tracks(tracks, first_s, began, obstacles, placed[0].restarts.shifted(shifts[0]))


def _tracks_of_clock(
    signals: Mapping[str, Signal], clock: Times, choices: LogMapping, remarks: list[Notice], is_only_clock: bool
) -> Iterator[_Placed]:
    values = _equally_long(signals, clock, remarks)
    clock = clock._replace(seconds=clock.seconds[: min(map(len, values.values()))])
    if np.isnan(clock.seconds).all():
        _refuse_clock(clock.column)
    is_historian = any(signal.column.is_tag for signal in signals.values())
    least_gap_s = GAP_PERIODS * (choices.period_s or 0) / choices.time_scale
    timeline = mended(clock, list(values.values()), remarks, is_historian, least_gap_s)
    obstacles = _obstacles(clock.column, timeline, signals, choices, is_only_clock)
    restarts = clock_restarts(clock.column, timeline)
    mended_by_s = round(timeline.seconds[-1] - clock.seconds[timeline.rows[-1]], 3)
    for names, rows in _by_rate(values):
        track = _ordered({name: values[name] for name in names}, rows, clock, timeline, remarks)
        yield _Placed(track, clock, obstacles, restarts, mended_by_s)


def _obstacles(
    time: Column, timeline: Timeline, signals: Mapping[str, Signal], choices: LogMapping, is_only_clock: bool
) -> list[Obstacles]:
    texts = {time: unreadable_rows(time, choices.missing)} | {each.column: each.unreadable for each in signals.values()}
    found = [text_cells(column, rows, timeline) for column, rows in texts.items() if len(rows)]
    jumps = timeline.jumps if is_only_clock else np.union1d(timeline.jumps, timeline.restarts)
    found.append(clock_jumps(time, timeline, jumps, is_only_clock))
    if set(signals) & set(LEVELS):
        period_s = max(usual_step_s(timeline.seconds), (choices.period_s or 0) / choices.time_scale)
        found.append(clock_leaps(time, timeline, MAX_ROWS / 2 * period_s))
    return found


def _refuse_clock(time: Column) -> None:
    problem = f"{time.title} is empty"
    if time.flaw:
        problem = f"{time.flaw[1]} in {time.title} is not a number or a time with seconds"
    raise InputError(f"{problem}; if the rows are evenly spaced, give --map t=none --period S")


def _moment(clock: Times, seconds: float) -> datetime | None:
    """A date with no zone is taken to be in this computer's. 03/04 could be either of two days, so it gives none."""
    origins_s = {each for each in clock.origins_s if each is not None}
    if len(origins_s) != 1 or not DAY_S < (since_1970_s := origins_s.pop() + seconds) < 1e10:
        return None
    moment = datetime.fromtimestamp(since_1970_s, UTC)
    return moment if clock.is_universal else moment.replace(tzinfo=None).astimezone()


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


def _equally_long(signals: Mapping[str, Signal], clock: Times, remarks: list[Notice]) -> dict[str, Array]:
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
        remarks.append(warning(f"kept the first {shortest} of {longest} rows, as there are no more in {short}"))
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


def _ordered(
    values: Mapping[str, Array], rows: Array, clock: Times, timeline: Timeline, remarks: list[Notice]
) -> Track:
    """Return the signals as one track in order of time. `rows` marks the rows that they have."""
    title = clock.column.title
    has_data = np.any([~np.isnan(column) for column in values.values()], axis=0)
    if untimed := np.sum(rows & has_data & np.isnan(clock.seconds)):
        remarks.append(left_out(f"{untimed} rows with no time in {title}"))
    kept = timeline.rows[rows[timeline.rows]]
    times_s = timeline.seconds[rows[timeline.rows]]
    if len(kept) < (2 if set(values) & set(LEVELS) else 1):
        raise InputError(f"fewer than two rows have a time and {', '.join(values)}; check the file and --map")
    if len(kept) > 1:
        with naming(title):
            distinct, times_s, tick_s = distinct_times(times_s)
        if len(distinct) < len(kept):
            remarks.append(left_out(f"{len(kept) - len(distinct)} rows whose time is repeated in the next"))
        if tick_s:
            remarks.append(_coarse_clock(title, tick_s))
        kept = kept[distinct]
    if np.array_equal(kept, np.arange(len(rows))):
        return Track(times_s, dict(values))  # a copy of a long log would take much memory
    return Track(times_s, {name: column[kept] for name, column in values.items()})


def _coarse_clock(title: str, tick_s: float) -> Notice:
    spread = "so the rows that share a time are taken to be evenly spaced"
    if round(tick_s) == 60:
        return warning(f"{title} has only minutes, {spread}; if a spreadsheet dropped the seconds, use the original")
    return note(f"{title} moves in steps of {tick_s:.6g} s, {spread}")
