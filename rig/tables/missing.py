"""Cells that hold no reading: empty ones, a logger's words and codes for that, and wild values."""

from collections.abc import Sequence

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, left_out, warning
from rig.tables.cells import NO_READING, CellReader
from rig.tables.table import Column

NO_GUESSING = "none"
"""Among the user's own codes, this keeps every number that the user did not list."""

_NINES = [10.0**digits - last for digits in range(3, 11) for last in (1, 0.1, 0.01, 0.001)]
_INTEGER_ENDS = [2.0**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
_SIZES = [*_NINES, *_INTEGER_ENDS, 999.25, 7777, 8888, 6999, 7999, 3276.7, 3276.8, 327.67, 327.68, 6553.5, 655.35]
_CODES = np.unique(np.round([*_SIZES, *np.negative(_SIZES), -99, -99.9, -99.99, -127], 3))
_HUGE = 1e30  # as a float's largest value, or an instrument's 9.9e37 for an overload

# Distances from the other readings, in the column's own steps from row to row.
CODE_USUAL_STEPS = 3  # a true 999 has neighbours nearer than this
APART_USUAL_STEPS = 15  # for white noise, about 15 standard deviations
WILD_LARGEST_STEPS = 5  # so that a heavy tail, which a limit must allow for, is not cut off
LONGEST_WILD_ROWS = 3  # what lasts longer may be a true state, such as a pump that is off
MOST_WILD_SHARE = 0.05
FEWEST_JUDGED = 12
MOST_NAMED_LINES = 5


def unreadable_rows(column: Column, codes: Sequence[str] = ()) -> Array:
    """The rows with text that is neither a number nor a word for no reading."""
    rows = np.zeros(0, int)
    if column.codes is not None:
        told = {code.lower() for code in codes}
        unknown = [not NO_READING.fullmatch(word) and word.lower() not in told for word in column.words]
        rows = np.flatnonzero(np.array([*unknown, False])[column.codes])
    if column.flaw and (column.codes is None or column.codes[column.flaw[0]] < 0):  # a number with a stray unit
        rows = np.union1d(rows, [column.flaw[0]])
    return rows


def unreadable(column: Column, row: int) -> str:
    """What is wrong with one of the `unreadable_rows`."""
    if column.codes is not None and column.codes[row] >= 0:
        cell = f"{column.where(row)}: '{column.words[column.codes[row]][:30]}'"
    else:
        cell = column.flaw[1] if column.flaw else column.where(row)
    expected = f"a number in {column.unit}" if column.unit else "a number or a time with seconds"
    return f"{cell} in {column.title} is not {expected}; correct it, or give --missing TEXT if it means no reading"


def refuse_text(column: Column, codes: Sequence[str] = ()) -> None:
    for row in unreadable_rows(column, codes)[:1]:
        raise InputError(unreadable(column, row))


def readings(column: Column, codes: Sequence[str], remarks: list[Notice]) -> Array:
    """The column's values, with NaN for text and for each code, which a remark names. `codes` are the user's."""
    values = column.values
    if column.codes is not None:
        worded = np.setdiff1d(np.flatnonzero(column.codes >= 0), unreadable_rows(column, codes))
        if len(worded):
            word = column.words[column.codes[worded[0]]]
            remarks.append(left_out(f"{lines_of(column, worded)}: '{word[:30]}' in {column.title} is no reading"))
    coded = np.isinf(values) | np.isin(values, _numbers_among(codes))
    if _may_guess(codes):
        coded |= _usual_codes(np.where(coded, np.nan, values))
    if not coded.any():
        return values
    rows = np.flatnonzero(coded)
    finding = f"{values[rows[0]]:.10g} in {column.title} is taken as a code for no reading"
    remarks.append(left_out(f"{lines_of(column, rows)}: {finding}"))
    return np.where(coded, np.nan, values)


def without_wild(column: Column, values: Array, codes: Sequence[str], remarks: list[Notice]) -> Array:
    """Put NaN for brief values far from all the others. One that lasts is kept, and questioned."""
    if not _may_guess(codes):
        return values
    wild, lasting = far_rows(values)
    remarks += question_far(column, values, lasting)
    if not len(wild):
        return values
    finding = f"{values[wild[0]]:.10g} in {column.title} is far from every other reading"
    remarks.append(left_out(f"{lines_of(column, wild)}: {finding}; if it is true, give --missing {NO_GUESSING}"))
    values = values.copy()
    values[wild] = np.nan
    return values


def question_far(column: Column, values: Array, rows: Array) -> list[Notice]:
    if not len(rows):
        return []
    value = f"{values[rows[0]]:.10g}"
    finding = f"{value} in {column.title} is far from the other readings, and was kept"
    return [warning(f"{lines_of(column, rows)}: {finding}; if it means no reading, give --missing={value}")]


def far_rows(values: Array) -> tuple[Array, Array]:
    """The rows far from all others: those that are brief, and those where one such value stands for longer."""
    none = np.zeros(0, int)
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows]
    apart = APART_USUAL_STEPS * _usual_step(known)
    if len(known) < FEWEST_JUDGED or not 0 < apart < np.abs(np.diff(known)).max():
        return none, none
    ordered = np.sort(known)
    clusters = np.searchsorted(ordered[1:][np.diff(ordered) > apart], known, "right")
    sizes = np.bincount(clusters)
    visits = np.bincount(clusters[np.diff(clusters, prepend=-1) != 0])
    ends = np.cumsum(sizes)
    is_one_value = ordered[ends - sizes] == ordered[ends - 1]
    is_brief = (sizes <= LONGEST_WILD_ROWS * visits) & (sizes <= max(1, MOST_WILD_SHARE * len(known)))
    suspect = (is_brief | is_one_value)[clusters]
    if np.sum(~suspect) < FEWEST_JUDGED - 1:
        return none, none
    largest_step = np.abs(np.diff(known[~suspect])).max()
    far = suspect & (_distances(known, known[~suspect]) > WILD_LARGEST_STEPS * largest_step)
    return rows[far & is_brief[clusters]], rows[far & ~is_brief[clusters]]


def lines_of(column: Column, rows: Array) -> str:
    """Name some rows, as in "line 79" or "7 rows (line 3, line 9 …)"."""
    places = ", ".join(column.where(row) for row in rows[:MOST_NAMED_LINES])
    if len(rows) == 1:
        return places
    return f"{len(rows)} rows ({places}{' …' if len(rows) > MOST_NAMED_LINES else ''})"


def _may_guess(codes: Sequence[str]) -> bool:
    return NO_GUESSING not in map(str.lower, codes)


def _numbers_among(codes: Sequence[str]) -> list[float]:
    numbers = []
    for code in codes:
        try:
            numbers.append(CellReader("," if "," in code else ".").read(code))
        except ValueError:
            continue  # a word
    return numbers


def _usual_codes(values: Array) -> Array:
    """Where a well-known code stands apart from the readings, however often."""
    coded = np.abs(values) >= _HUGE
    large = np.flatnonzero((np.abs(values) >= 99) & ~coded)
    rounded = values[large].round(3)
    suspects = large[_distances(rounded, _CODES) == 0]
    if len(suspects):
        others = np.delete(np.where(coded, np.nan, values), suspects)
        others = others[~np.isnan(others)]
        step = _usual_step(others)
        near = CODE_USUAL_STEPS * step if step else np.abs(values[suspects]) / 10
        coded[suspects] = _distances(values[suspects], others) > near
    return np.asarray(coded | _minus_ones(np.where(coded, np.nan, values)))


def _minus_ones(values: Array) -> Array:
    """Mark where −1 is a code: only in a quantity that is never negative, unlike a label or a small signal."""
    marked = np.asarray(values == -1)
    others = values[~marked & ~np.isnan(values)] if marked.any() else values[:0]
    if not len(others) or others.min() < 0 or others.max() < 10:
        return np.zeros(len(values), bool)
    return np.asarray(marked & (others.min() + 1 > CODE_USUAL_STEPS * _usual_step(others)))


def _usual_step(values: Array) -> float:
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    return float(np.median(steps[:: len(steps) // 20_000 * 2 + 1])) if len(steps) else 0.0


def _distances(values: Array, others: Array) -> Array:
    """Return the distance from each value to the nearest of the others."""
    ordered = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    above = np.searchsorted(ordered, values)
    return np.asarray(np.minimum(ordered[above] - values, values - ordered[above - 1]))
