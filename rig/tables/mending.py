"""Puts a log's rows in order of time. A clock that wraps, jumps or restarts is mended where its meaning is plain."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from models.base import Array
from models.notices import Notice, left_out, note, warning
from rig.tables.cells import DAY_S
from rig.tables.clocks import Times
from rig.tables.missing import lines_of
from rig.tables.units import UNITS

HOUR_S = 3600
LONGEST_STEP = 1.75  # in usual steps; a longer one is a gap
FEWEST_STEPS_A_TURN = 8
SLACK_S = 60  # rows may be missing for this long just as a wall clock turns
SHUFFLED_SHARE = 0.2  # of the steps go backwards, which no clock's turning explains
GAP_STEPS = 10  # put between two parts, so that no window or interpolation joins them


class Timeline(NamedTuple):
    """The file's `rows` in order of time. Parts that the clock does not relate lie end to end, with a gap between.

    `restarts` and `jumps` are the places in `rows` at which such a part begins. Nothing explains a jump.
    """

    rows: Array
    seconds: Array
    restarts: Array
    jumps: Array


class _Turn(NamedTuple):
    """A clock that falls back by `size_s`. Rows may be missing for `slack_s` just then."""

    size_s: float
    slack_s: float
    what: str
    may_be_restart: bool = False


def mended(
    clock: Times, signals: Sequence[Array], remarks: list[Notice], any_order: bool = False, least_gap_s: float = 0.0
) -> Timeline:
    """Put a clock's rows in order, and repair its wraps and restarts.

    Rows with no time are left out. A historian's rows come in `any_order`. `signals` show which rows are copies.
    """
    rows = np.flatnonzero(~np.isnan(clock.seconds))
    steps = np.diff(clock.seconds[rows])
    if len(steps) and np.mean(steps <= 0) > 0.99 and np.mean(steps < 0) > 0.05:  # the newest first
        rows = rows[::-1]
    seconds = clock.seconds[rows]
    step_s = usual_step_s(seconds)
    if not _is_shuffled(seconds):
        seconds = _unwrapped(clock, rows, seconds, step_s, remarks)
    if _falls(seconds).size:
        order = _sorted(clock, rows, seconds, signals, any_order, remarks)
        kept = _without_strays(clock, rows, seconds, step_s, remarks) if order is None else order
        rows = rows[kept]
        seconds = seconds[kept]
    seconds = _without_summer_hour(clock, rows, seconds, remarks)
    falls = _falls(seconds)
    is_restart = _are_restarts(clock, rows, seconds, falls, step_s)
    gap_s = step_s * np.ceil(max(GAP_STEPS, least_gap_s / step_s))
    seconds = _shifted(seconds, falls, seconds[falls - 1] - seconds[falls] + gap_s)
    return Timeline(rows, seconds, falls[is_restart], falls[~is_restart])


def counted_on(clock: Times, remarks: list[Notice]) -> Array:
    """Each row's time without the clock's wraps and its summer hour. The rows stay in their order."""
    rows = np.flatnonzero(~np.isnan(clock.seconds))
    seconds = clock.seconds.copy()
    if len(rows) and not _is_shuffled(seconds[rows]):
        unwrapped = _unwrapped(clock, rows, seconds[rows], usual_step_s(seconds[rows]), remarks)
        seconds[rows] = _without_summer_hour(clock, rows, unwrapped, remarks)
    return seconds


def usual_step_s(seconds: Array) -> float:
    steps = np.diff(seconds)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def turns_between(clock: Times, before_s: float, after_s: float) -> bool:
    """Whether a wrap, or the end of summer time, leads from one reading of this clock to the other."""
    step_s = usual_step_s(clock.seconds)
    return any(_fits(turn, np.array(after_s - before_s), step_s) for turn in _turns(clock))


def _falls(seconds: Array) -> Array:
    """The places that are earlier than the one before."""
    return np.flatnonzero(np.diff(seconds) < 0) + 1


def _is_shuffled(seconds: Array) -> bool:
    return len(_falls(seconds)) > max(2, SHUFFLED_SHARE * len(seconds))


def _shifted(seconds: Array, places: Array, shifts_s: Array | float) -> Array:
    """Return the times with each shift added from its place on."""
    if not len(places):
        return seconds
    added = np.zeros(len(seconds))
    added[places] = shifts_s
    return np.asarray(seconds + np.cumsum(added))


def _turns(clock: Times) -> Iterator[_Turn]:
    lowest_s = np.nanmin(clock.seconds)
    highest_s = np.nanmax(clock.seconds)
    if clock.wall_clock or clock.origins_s:
        is_minutes = not clock.origins_s and highest_s <= HOUR_S
        yield _Turn(HOUR_S, SLACK_S, "the minutes pass the hour" if is_minutes else "the clocks went back an hour")
        if highest_s - lowest_s < DAY_S + 13 * HOUR_S:
            yield _Turn(DAY_S / 2, SLACK_S, "the 12-hour clock passes noon or midnight")
        if not clock.origins_s:
            yield _Turn(DAY_S, DAY_S / 2, "the clock passes midnight")
        return
    tick_s = UNITS["time"].get(clock.unit, 1.0)
    turns = [_Turn(DAY_S, SLACK_S, "the seconds pass midnight")]
    turns += [_Turn(size_s, 0, f"the count starts again every {size_s} s", True) for size_s in (60, HOUR_S)]
    turns += [_Turn(tick_s * 10**n, 0, f"a counter of {n} digits wraps round", True) for n in range(3, 11)]
    for bits in (8, 15, 16, 24, 31, 32):
        # A logger may write its counter of milliseconds or microseconds as seconds.
        for size_s in {tick_s * 2**bits} | ({1e-3 * 2**bits, 1e-6 * 2**bits} if bits > 15 else set()):
            turns.append(_Turn(size_s, size_s / 100, f"a {bits}-bit counter wraps round", bits < 16))
    for turn in turns:
        is_unsigned = 0 <= lowest_s <= highest_s <= turn.size_s
        if is_unsigned or -turn.size_s / 2 <= lowest_s <= highest_s <= turn.size_s / 2:
            yield turn


def _fits(turn: _Turn, steps_s: Array, step_s: float) -> Array:
    true_steps_s = steps_s + turn.size_s
    is_next = (true_steps_s > 1e-3 * step_s) & (true_steps_s <= max(LONGEST_STEP * step_s, turn.slack_s))
    return np.asarray(is_next & (steps_s < 0) & (turn.size_s >= min(FEWEST_STEPS_A_TURN * step_s, HOUR_S)))


def _unwrapped(clock: Times, rows: Array, seconds: Array, step_s: float, remarks: list[Notice]) -> Array:
    falls = _falls(seconds)
    if not len(falls):
        return seconds
    steps = np.pad(np.diff(seconds), 1)  # steps[k] leads to place k
    beside_s = np.maximum(steps[falls - 1], steps[falls + 1])
    begins_anew = _follow_text(clock, rows, falls)
    if len(falls) == 1:  # two runs of 1000 rows are likelier than a counter that began at its very start
        begins_anew |= seconds[falls] == seconds[0]
    shifts_s = np.zeros(len(falls))
    for turn in _turns(clock):
        # A leap just before or after means a stray stamp.
        fits = (shifts_s == 0) & _fits(turn, steps[falls], step_s) & (beside_s < max(turn.size_s / 2, 2 * step_s))
        if turn.may_be_restart:
            fits &= ~begins_anew
        if fits.any():
            shifts_s[fits] = turn.size_s
            where = lines_of(clock.column, rows[falls[fits]])
            remarks.append(note(f"{where}: {turn.what} in {clock.column.title}, and time is counted on"))
    return _shifted(seconds, falls, shifts_s)


def _follow_text(clock: Times, rows: Array, places: Array) -> Array:
    """Whether lines were skipped just before each place, as when a logger writes its header again."""
    apart = np.diff(clock.column.line_numbers()[rows])
    return np.asarray(apart[places - 1] > max(np.median(apart), 1))


def _sorted(
    clock: Times, rows: Array, seconds: Array, signals: Sequence[Array], any_order: bool, remarks: list[Notice]
) -> Array | None:
    """The order of time, without copies of rows. None if sorting would shuffle two parts together, or swap them."""
    order = np.argsort(seconds, kind="stable")
    is_copy = np.diff(seconds[order]) == 0
    for signal in signals:
        values = signal[rows[order]]
        is_copy &= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    order = order[np.append(True, ~is_copy)]
    is_shuffled = _is_shuffled(seconds)
    if not any_order and not (is_shuffled and clock.origins_s):
        step_s = usual_step_s(seconds[order] if is_shuffled else seconds)
        seams = np.diff(seconds[order])[np.diff(order) != 1] / step_s
        if len(seams) and np.mean((seams > 0.5) & (seams < LONGEST_STEP)) < 0.9:
            return None
    if is_copy.any():
        remarks.append(left_out(f"{is_copy.sum()} rows that are copies of earlier ones"))
    if (np.diff(order) < 0).any():
        remarks.append(note(f"the rows were out of order, and are sorted by {clock.column.title}"))
    return np.asarray(order)


def _without_strays(clock: Times, rows: Array, seconds: Array, step_s: float, remarks: list[Notice]) -> Array:
    """Return the places to keep. A stray stamp disagrees with both its neighbours, which agree with each other."""
    before = seconds[:-2]
    after = seconds[2:]
    own = seconds[1:-1]
    # Had the clock been set back instead, the neighbours would leave no room for the row.
    room_s = after - before
    has_room = (room_s >= 1.25 * max(np.median(np.diff(seconds)), 0)) & (room_s <= 2 * LONGEST_STEP * step_s)
    inner = has_room & ((own < before) | (own > after))
    strays = np.concatenate([[seconds[0] > seconds[1:3].max()], inner, [seconds[-1] < seconds[-3:-1].min()]])
    if not strays.any() or _is_shuffled(seconds):
        return np.arange(len(seconds))
    where = lines_of(clock.column, rows[strays])
    remarks.append(left_out(f"{where}: the time in {clock.column.title} does not fit the rows on either side"))
    return np.flatnonzero(~strays)


def _without_summer_hour(clock: Times, rows: Array, seconds: Array, remarks: list[Notice]) -> Array:
    """Close up a skipped hour of local time, if this computer's clock went forward just then."""
    if not clock.wall_clock or clock.is_universal:
        return seconds
    step_s = usual_step_s(seconds)
    true_steps_s = np.diff(seconds) - HOUR_S
    slack_s = max(LONGEST_STEP * step_s, SLACK_S)
    places = np.flatnonzero((true_steps_s > 0) & (true_steps_s <= slack_s) & (step_s < HOUR_S / 2)) + 1
    places = np.array([each for each in places if _begins_summer(clock, clock.seconds[rows[each]], slack_s)], int)
    if len(places):
        finding = f"{lines_of(clock.column, rows[places])}: {clock.column.title} skips an hour"
        if not clock.origins_s:
            remarks.append(warning(f"{finding}, which is kept as a gap; if the clocks went forward, log the date too"))
            return seconds
        remarks.append(note(f"{finding}, as the clocks went forward, so that is no gap"))
    return _shifted(seconds, places, -HOUR_S)


def _begins_summer(clock: Times, seconds: float, slack_s: float) -> bool:
    for origin_s in clock.origins_s or (0.0,):
        if origin_s is None or not (2 * DAY_S if clock.origins_s else 0) <= origin_s + seconds < 1e10:
            continue
        moment = datetime.fromtimestamp(origin_s + seconds, UTC).replace(tzinfo=None)
        if clock.origins_s:
            before = moment - timedelta(seconds=HOUR_S + slack_s)
            has_leapt = moment.timestamp() - before.timestamp() < HOUR_S / 2 + slack_s
        else:
            has_leapt = 1 <= moment.hour <= 4
        if has_leapt and (origin_s + seconds) % HOUR_S <= slack_s:
            return True
    return False


def _are_restarts(clock: Times, rows: Array, seconds: Array, falls: Array, step_s: float) -> Array:
    """A logger that starts again writes its header, or counts from about where it first did."""
    if not len(falls) or _is_shuffled(seconds):
        return np.zeros(len(falls), bool)
    readings_s = clock.seconds[rows]
    start_s = 0.0 if clock.wall_clock else max(readings_s[0], 0.0)
    is_early = readings_s[falls] <= start_s + 3 * step_s
    if not clock.wall_clock:
        is_early |= readings_s[falls] < readings_s[falls - 1] / 10
    return np.asarray(_follow_text(clock, rows, falls) | (is_early & (not clock.origins_s)))
