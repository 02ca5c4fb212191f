"""Finds a table's times: which columns they are, which signals each belongs to, and what they count."""

import itertools
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, warning
from rig.tables.cells import DAY_S, CellReader
from rig.tables.missing import readings
from rig.tables.names import bare_names, named, stated_unit, words_of
from rig.tables.table import Column, Table
from rig.tables.units import UNITS, plain, usual_unit

TIME_WORDS = {"t", "time", "zeit", "timestamp", "datetime", "seconds", "elapsed", "tout", "clock"}
_TIME_HINTS = {"date", "datum", "tempo", "tiempo", "temps", "tu", "th", "ty", "tt", "millis", "micros"}
_COUNTERS = {"millis": "ms", "micros": "us"}  # an Arduino's
_BESIDE_TIME = {"date", "stamp", "of", "day"}
_DATE_WORDS = {"date", "datum", "day", "data", "fecha"}
_CLOCK_PARTS = (
    {"h", "hh", "hr", "hrs", "hour", "hours", "std", "stunde", "stunden"},
    {"m", "mm", "min", "mins", "minute", "minutes", "minuten"},
    {"s", "ss", "sec", "secs", "second", "seconds", "sek", "sekunde", "sekunden"},
)
_PARTS_OF_A_SECOND = (
    (1000, {"ms", "msec", "millis", "millisecond", "milliseconds", "millitm"}),
    (1_000_000, {"us", "usec", "micros", "microsecond", "microseconds"}),
    (1, {"frac", "fraction", "subsec", "subsecond", "subseconds"}),
)
# Where the present day lies on each calendar: the unit, the range of values, and the value in 1970.
_CALENDARS = (
    ("Excel day numbers", "days", 30_000, 60_000, 25_569),
    ("MATLAB day numbers", "days", 720_000, 755_000, 719_529),
    ("Unix seconds", "s", 6e8, 3e9, 0),
    ("Unix milliseconds", "ms", 6e11, 3e12, 0),
    ("Unix microseconds", "us", 6e14, 3e15, 0),
    ("Unix nanoseconds", "ns", 6e17, 3e18, 0),
)
NEAR_SHARE = 0.1
MOST_STAMPS = 0.95  # lie on a calendar, as a stray one may not


class Times(NamedTuple):
    """A column read as seconds. `unit` is the file's, and `assumed` says that nobody stated it."""

    column: Column
    seconds: Array
    unit: str
    assumed: bool
    origins_s: tuple[float | None, ...]
    wall_clock: bool
    is_unix: bool = False

    @property
    def is_universal(self) -> bool:
        """Whether it is Unix time, or its stamps state their zone. Other dates are in local time."""
        return self.origins_s == (0.0,) or self.is_unix or self.column.is_utc


def seconds_since_1970(moments: Any) -> Any:
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def dated_column(name: str, moments: Array) -> Column:
    """Make a column from numpy's dates or durations."""
    if moments.dtype.kind == "m":
        return Column(0, (name,), moments / np.timedelta64(1, "s"), unit="s")
    start = moments[np.argmin(np.isnat(moments))]
    seconds = (moments - start) / np.timedelta64(1, "s")
    return Column(0, (name,), seconds, clock=True, origins_s=(float(seconds_since_1970(start)),))


def rises(column: Column) -> bool:
    values = column.values[np.isfinite(column.values)]
    return len(values) > 1 and values[-1] > values[0] and bool((np.diff(values) >= 0).all())


def _mostly_rises(column: Column) -> bool:
    """Return whether a column rises, as a clock does that wraps or restarts now and then."""
    steps = np.diff(column.values[np.isfinite(column.values)])
    return rises(column) or bool(len(steps) and np.mean(steps > 0) >= MOST_STAMPS)


def nearly_as_long(count: int, other: int) -> bool:
    """Return whether two lengths nearly agree, as when a loop stores its inputs one time fewer than its outputs."""
    return abs(count - other) <= max(2, NEAR_SHARE * max(count, other))


def is_time(column: Column) -> bool:
    """Whether its name or its cells say plainly that it is the time."""
    for name in bare_names(column):
        if name == "T" and not column.clock:  # as often a temperature
            steps = np.diff(column.values[np.isfinite(column.values)])
            return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all())) or _mostly_rises(column)
        words = words_of(name)
        if words & TIME_WORDS and words <= TIME_WORDS | _BESIDE_TIME and not re.search("[1-9]", name):
            return not column.is_blank or column.flaw is not None
    return column.clock


def may_be_time(column: Column) -> bool:
    """Return whether a column is a time, or has a name such as `t_u`, `Time 2` or `Date` and values that agree."""
    words = words_of(bare_names(column)[-1])
    hinted = words & (TIME_WORDS | _TIME_HINTS)
    return is_time(column) or (bool(hinted) and _mostly_rises(column))


def join_clock_parts(table: Table) -> None:
    """Add a clock for hours, minutes and seconds in three columns, and for a date or milliseconds beside a time."""
    clocks = [column for column in table.columns if column.clock]
    if len(clocks) > 1:
        return
    clock = clocks[0] if clocks else _from_three_columns(table.columns)
    if clock is None:
        return
    parts = list(clock.parts or [clock])
    seconds = clock.values
    origins_s = clock.origins_s
    for column in table.columns:
        if len(column.values) != len(seconds) or column in parts:
            continue
        if (fractions := _fractions_of_a_second(column)) is not None and _whole(seconds):
            seconds = seconds + fractions
            parts.append(column)
        elif not origins_s and (dates := _dates(column)):
            seconds = seconds + dates[0]
            origins_s = dates[1]
            parts.append(column)
    if len(parts) > 1:
        parts.sort(key=lambda part: part.number)
        label = " + ".join(part.label for part in parts)
        joined = Column(parts[0].number, (label,), seconds, True, clock.flaw, lines=clock.lines, origins_s=origins_s)
        joined.parts = tuple(parts)
        table.columns.append(joined)


def _fractions_of_a_second(column: Column) -> Array | None:
    names = {plain(name) for name in (*column.names, *bare_names(column))}
    for count, words in _PARTS_OF_A_SECOND:
        if (names & words or named(column, words)) and _within(column, count):
            is_written_as_fraction = _within(column, 1) and not _whole(column.values)  # .250 under "mSec"
            return column.values if is_written_as_fraction else column.values / count
    return None


def _whole(values: Array) -> bool:
    return not np.nan_to_num(values % 1).any()


def _within(column: Column, limit: float) -> bool:
    return not column.is_blank and not ((column.values < 0) | (column.values > limit)).any()


def _from_three_columns(columns: Sequence[Column]) -> Column | None:
    unnumbered = [column for column in columns if not re.search(r"\d", column.label)]  # h1 is no hour
    found = [next((column for column in unnumbered if named(column, words)), None) for words in _CLOCK_PARTS]
    parts = [part for part in found if part]
    if len(parts) < 3 or len({len(part.values) for part in parts}) > 1:
        return None
    hours, minutes, seconds = parts
    if not (_whole(hours.values) and _whole(minutes.values) and _within(minutes, 60) and _within(seconds, 61)):
        return None
    values = 3600 * hours.values + 60 * minutes.values + seconds.values
    return Column(hours.number, (), values, clock=True, lines=hours.lines, parts=tuple(parts))


def _dates(column: Column) -> tuple[Array, tuple[float | None, ...]] | None:
    """Each row's day in seconds from the first, and when that was, if the column holds dates."""
    if column.codes is None or not column.is_blank or not named(column, _DATE_WORDS):
        return None
    reader = CellReader(".")
    try:
        days_s = [reader.read(f"{word} 00:00:00") for word in column.words]
    except ValueError:
        return None
    return np.array([*days_s, np.nan])[column.codes], reader.origins_s


def pair_with_times(table: Table) -> None:
    """Give each signal the time before it, in a table laid out as time, signal, time, signal …"""
    columns = [column for column in table.columns if column.names or not column.is_blank]
    times = [column for column in columns if may_be_time(column)]
    if len(times) < 2 or columns[0] is not times[0] or columns[-1] is times[-1]:
        return
    if any(column.time or column.matrix for column in columns) or len({time.clock for time in times}) > 1:
        return
    if any(first in times and second in times for first, second in itertools.pairwise(columns)):
        return
    current = times[0]
    for column in columns:
        if column in times:
            current = column
        else:
            column.time = current


def pair_within_matrices(table: Table) -> None:
    """Give each signal its own time, where Simulink has saved it as a matrix of two columns."""
    matrices: dict[str, list[Column]] = {}
    for column in table.columns:
        if column.matrix and not column.time:
            matrices.setdefault(column.matrix, []).append(column)
    pairs = [columns for columns in matrices.values() if len(columns) == 2 and rises(columns[0])]
    if len(pairs) > 2 and not any(map(is_time, table.columns)):
        for time, signal in pairs:
            signal.time = time
            signal.aliases += (signal.matrix,)


def time_columns(table: Table) -> list[Column]:
    """The columns that could be the time of a signal that has none of its own, the likeliest first."""
    parts = [part for column in table.columns for part in column.parts]
    columns = [column for column in table.columns if column not in parts]
    # Elapsed time is finer than a clock.
    times = sorted(filter(may_be_time, columns), key=lambda column: (not is_time(column), column.clock))
    # An export may repeat the start and the end of its query in every row.
    return [each for each in times if not (each.clock and _stands_still(each))] or times


def _stands_still(clock: Column) -> bool:
    return not np.nan_to_num(np.diff(clock.values)).any()


def time_of(column: Column, candidates: Sequence[Column]) -> Column | None:
    if column.time:
        return column.time
    count = len(column.values)
    fitting = [time for time in candidates if len(time.values) == count and time is not column]
    fitting = fitting or [time for time in candidates if nearly_as_long(len(time.values), count)]
    if not fitting:
        return next(iter(candidates), None)
    best, *others = fitting
    for other in others:
        equally_likely = is_time(other) == is_time(best) and other.clock == best.clock
        if equally_likely and (best.clock is False or is_time(best)) and not _same_times(best, other):
            raise InputError(f"both {best.title} and {other.title} could be t; choose with --map t=NUMBER")
    return best


def _same_times(first: Column, second: Column) -> bool:
    if first.clock and second.clock and len(first.values) == len(second.values):
        return bool(np.allclose(np.diff(first.values), np.diff(second.values), atol=1, equal_nan=True))
    return stated_unit(first) == stated_unit(second) and np.array_equal(first.values, second.values, equal_nan=True)


def read_times(column: Column, given_unit: str | None, remarks: list[Notice]) -> Times:
    """Read a column as seconds, with NaN where a cell holds no time."""
    values = np.where(np.isfinite(column.values), column.values, np.nan)
    if column.clock:
        return Times(column, values, "clock", False, column.origins_s, True)
    if (values < 0).any():  # a positive code, such as 999, may well be a time
        values[(values < 0) & np.isnan(readings(column, (), []))] = np.nan
    stated = given_unit or stated_unit(column) or _COUNTERS.get(plain(column.label))
    unit = usual_unit(stated) if stated else None
    if stated and unit not in UNITS["time"]:
        known = ", ".join(UNITS["time"])
        raise InputError(f"{column.title}: unit '{stated}' is unknown; give --unit t=UNIT, from {known}")
    finite = values[~np.isnan(values)]
    for name, counted, low, high, in_1970 in _CALENDARS:
        if len(finite) < 2 or np.mean((low < finite) & (finite < high)) < MOST_STAMPS or unit not in (None, counted):
            continue
        if counted == "s":
            return Times(column, values, "s", unit is None, (0.0,), False)
        if unit is None and counted == "days" and not _steps_like_days(finite):
            continue
        if unit is None:
            remarks.append(warning(f"{column.title} was read as {name}; if it is not, give --unit t=UNIT"))
        factor = UNITS["time"][counted]
        if unit and counted != "days":
            return Times(column, values * factor, unit, False, (0.0,), False)
        seconds = ((values - finite[0]) * factor).round(3 if counted == "days" else 6)
        if (
            counted == "days"
            and np.nanmedian(np.diff(seconds)) > 0.9
            and np.nanmax(abs(seconds - seconds.round())) < 0.1
        ):
            seconds = seconds.round()  # six decimals of a day miss a whole second by that much
        return Times(column, seconds, name, False, (round((finite[0] - in_1970) * factor, 3),), True, not in_1970)
    return Times(column, values * UNITS["time"][unit or "s"], unit or "s", unit is None, column.origins_s, False)


def _steps_like_days(values: Array) -> bool:
    """Return whether values are day numbers. Seconds since midnight have a round step, or a larger one."""
    steps = np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    is_round = abs(float(f"{step:.1g}") / step - 1) < 1e-3
    minutes = step * DAY_S / 60
    is_whole_minutes = minutes < 61 and abs(minutes - round(minutes)) < 1e-3 * minutes
    return step < 1e-4 or (not is_round and (minutes < 6 or is_whole_minutes))


def shifts_s(clocks: Sequence[Times], remarks: list[Notice]) -> list[float]:
    """What to add to each of these times to put it on the clock of the first."""
    starts = [float(times.seconds[np.argmin(np.isnan(times.seconds))]) for times in clocks]
    first = clocks[0]
    if all(times.origins_s or times.wall_clock for times in clocks):
        if len({times.is_universal for times in clocks}) > 1:
            clocks = [_in_local_time(times, start, remarks) for times, start in zip(clocks, starts, strict=True)]
            first = clocks[0]
        return [
            min(_day_shifts(first, times, starts[0] - start), key=lambda shift: abs(start + shift - starts[0]))
            for times, start in zip(clocks, starts, strict=True)
        ]
    if any(times.wall_clock or times.is_universal for times in clocks):
        mixed = "some signals have clock times and others elapsed times, so they are taken to begin together"
        remarks.append(warning(f"{mixed}; if they do not, give them one kind of time"))
        return [starts[0] - start for start in starts]
    return [0.0] * len(clocks)


def _in_local_time(times: Times, start_s: float, remarks: list[Notice]) -> Times:
    """Move the origin of a clock in UTC to this computer's zone, which local dates are taken to be in."""
    if (
        not times.is_universal
        or not times.origins_s
        or not DAY_S < (origin_s := times.origins_s[0] or 0) + start_s < 1e10
    ):
        return times
    moment = datetime.fromtimestamp(origin_s + start_s, UTC).astimezone()
    remarks.append(
        warning(
            f"{times.column.title} is in UTC, and the other times are taken to be in this computer's zone, "
            f"UTC{moment:%z}; if they were logged in another, write the zone after each time"
        )
    )
    return times._replace(origins_s=(origin_s + (moment.utcoffset() or timedelta()).total_seconds(),))


def _day_shifts(first: Times, other: Times, apart_s: float) -> list[float]:
    """The shifts that the dates allow. 01/02 and 02/02 are a day or a month apart."""
    if not first.origins_s or not other.origins_s:
        known = [next((each for each in times.origins_s if each), 0.0) % DAY_S for times in (first, other)]
        within_day = known[1] - known[0]
        return [within_day + DAY_S * round((apart_s - within_day) / DAY_S)]
    for pairs in (
        zip(first.origins_s, other.origins_s, strict=False) if len(first.origins_s) == len(other.origins_s) else (),
        itertools.product(first.origins_s, other.origins_s),
    ):
        if shifts := [theirs - ours for ours, theirs in pairs if ours is not None and theirs is not None]:
            return shifts
    return [0.0]
