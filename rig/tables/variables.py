"""The process variables in a table of samples, for a monitor. Counters, clocks and labels are not among them."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from designs.files import PathLike, naming
from designs.general.ambiguity import MAX_DIMENSION
from models.base import Array, InputError
from models.notices import Notice, left_out, note, warning
from rig.tables.clocks import TIME_WORDS, is_time, may_be_time, nearly_as_long, rises
from rig.tables.logs import Log, open_log
from rig.tables.missing import readings, unreadable_rows
from rig.tables.names import bare_names, listing, matching, named, stated_unit, words_of
from rig.tables.reading import read_table
from rig.tables.samples import Choice, Samples, healthy_samples, samples_to_test
from rig.tables.table import Column, Table, check_size
from rig.tables.units import plain, unit_factor

FEWEST_STEPS = 8  # to tell a counter from chance
_COUNTER_WORDS = {"index", "idx", "unnamed", "id", "no", "nr", "number", "sample", "samples", "row", "record", "step"}
_COUNTER_WORDS |= {"count", "counter", "cycle", "scan", "seq", "sequence", "k", "n", "i", "iteration", "level"}
_LABEL_WORDS = {"label", "labels", "anomaly", "fault", "faulty", "class", "target", "changepoint", "attack", "outlier"}
_LABEL_WORDS |= {"failure", "alarm", "status", "quality", "run", "batch", "trial", "valid", "scored", "normal"}
_DATE_WORDS = {"year", "month", "day", "date", "weekday", "hour", "hr", "minute", "second", "sec"}


def read_matrix(path: PathLike) -> Array:
    """A matrix with no gaps. Columns of text, such as the rows' names, are no part of it."""
    columns = [column for column in read_table(path).columns if not column.is_blank]
    with naming(path):
        if len({len(column.values) for column in columns}) != 1:
            raise InputError("holds no single matrix; save the matrix alone")
        matrix = np.column_stack([column.numbers() for column in columns])
        for row, index in np.argwhere(~np.isfinite(matrix))[:1]:
            raise InputError(f"{columns[index].where(row)}: {columns[index].title} is empty or NaN; fill it")
        return matrix


def read_healthy(path: PathLike, choice: Choice) -> Samples:
    log = open_log(path, choice.sheet, choice.encoding)
    remarks = list(log.remarks)
    with naming(path):
        columns = _upright(log, None, remarks)
        label = _label(columns, choice)
        chosen = picked("--columns", choice.columns, columns)
        excluded = picked("--exclude", choice.exclude, columns)
        if (count := len(chosen or set(columns) - set(excluded))) > 2 * MAX_DIMENSION:  # spare ones are left out below
            raise InputError(f"{count} columns is over the limit of {MAX_DIMENSION}; choose some with --columns")
        reasons = {}
        unfit = []
        constant = {column for column in columns if _is_constant(column, choice)}
        for column in columns:
            if column is label:
                reasons[column] = "it is the label"
            elif column in excluded or (chosen and column not in chosen):
                reasons[column] = "as asked"
            elif column in constant:
                reasons[column] = _not_a_variable(column, columns) or "it is constant"
            elif reason := _not_a_variable(column, columns) or _mostly_missing(column, choice):
                if not chosen or column.is_blank:
                    reasons[column] = reason
                    unfit.append(column)
                else:
                    remarks.append(warning(f"{column.title} is monitored as asked, though {reason}"))
        reasons |= _odd_lengths([column for column in columns if column not in reasons])
        kept = [column for column in columns if column not in reasons]
        remarks += _unused(reasons)
        if not kept:
            causes = "; ".join(f"{column.title}: {reason}" for column, reason in reasons.items())
            raise InputError(f"has no variable to monitor ({causes[:1000]}); choose some with --columns")
        for column in columns:
            if column in unfit and column.is_blank and column.flaw and _seems_measured(column):
                remarks.append(warning(f"{column.title} is not monitored; if it holds readings, write them as numbers"))
            elif label is None and _is_label(column) and column not in constant and len(column.words) != 1:
                remarks.append(warning(f"{column.title} varies; if it marks faulty rows, name it with --label"))
            elif column in kept and not chosen and len(column.values) > FEWEST_STEPS and rises(column):
                remarks.append(warning(f"{column.title} never falls; if it is a total or a clock, --exclude it"))
        return healthy_samples(kept, label, columns, choice, remarks)


def alike_matrices(path: PathLike, healthy: Samples, choice: Choice) -> list[str]:
    """Return the names of a MATLAB file's matrices, if it has several that are each as wide as the healthy table."""
    if Path(path).suffix.lower() != ".mat":
        return []
    widths = Counter(column.matrix for column in open_log(path, choice.sheet, choice.encoding).columns)
    is_alike = len(widths) > 1 and all(widths) and set(widths.values()) == {len(healthy.in_file)}
    return list(widths) if is_alike else []


def read_like(path: PathLike, healthy: Samples, choice: Choice, matrix: str | None = None) -> Samples:
    """Return the healthy table's variables from another file, or one `matrix` of it, in the same order and units."""
    log = open_log(path, choice.sheet, choice.encoding)
    remarks = list(log.remarks)
    with naming(path):
        columns = _upright(log, {len(healthy.columns), len(healthy.in_file)}, remarks)
        columns = [column for column in columns if matrix in (None, column.matrix)]
        label = _label(columns, choice)
        kept = _by_name(healthy, columns) or _by_position(healthy, columns, label, remarks)
        # What the healthy table also has was accounted for there.
        known = {_key(column) for column in healthy.in_file}
        extra = [column for column in columns if column not in kept and column is not label]
        for column in extra:
            if _key(column) not in known:
                remarks += _unused({column: _not_a_variable(column, columns) or "the healthy table lacks it"})
        for column in healthy.in_file:
            twin = next((each for each in extra if _key(each) == _key(column)), None)
            if twin and not _is_label(twin) and _leaves_constant(twin, column, choice):
                remarks.append(warning(f"{twin.title} changes here, unseen by the monitor, as it was constant before"))
        samples = samples_to_test(kept, label, columns, choice, remarks, healthy)
        samples.values[:] *= [_factor(own, theirs, remarks) for own, theirs in zip(kept, healthy.columns, strict=True)]
        return samples


def _upright(log: Log, widths: set[int] | None, remarks: list[Notice]) -> list[Column]:
    """A table with no header may have its samples across. `widths` are the healthy table's."""
    columns = [column for column in log.columns if column.names or column.flaw or not column.is_blank]
    if len(log.tables) > 1 or any(column.names or column.flaw for column in columns) or not columns:
        return columns
    height = len(columns[0].values)
    width = len(columns)
    if not (width > height if widths is None else width not in widths and height in widths):
        return columns
    remarks.append(note(f"it is {height} × {width}; its columns are taken as the samples"))
    check_size(width, height)
    if any(len(column.values) != height for column in columns):
        raise InputError("its columns differ in length; save the variables as one matrix")
    across = np.column_stack([column.values for column in columns])
    return Table.of([Column(0, (), row) for row in across], []).columns


def picked(option: str, texts: Sequence[str], columns: list[Column]) -> list[Column]:
    picked: list[Column] = []
    for text in texts:
        for wanted in [text] if matching(columns, text) else map(str.strip, text.split(",")):
            found = matching(columns, wanted)
            if not found and (span := re.fullmatch(r"(\d+)-(\d+)", wanted)):
                found = [column for column in columns if int(span[1]) <= column.number <= int(span[2])]
            found = found or [
                c for c in columns if c.matrix == wanted or fnmatch.fnmatch(plain(c.label), plain(wanted))
            ]
            if not found:
                raise InputError(f"{option} {wanted}: no column has that name; choose from {listing(columns)}")
            picked += found
    return picked


def _label(columns: list[Column], choice: Choice) -> Column | None:
    found = matching(columns, choice.label) if choice.label else []
    if len(found) > 1:
        raise InputError(f"--label {choice.label}: several columns have that name; give a number from {listing(found)}")
    return found[0] if found else None


def _is_label(column: Column) -> bool:
    words = words_of(column.label)
    if not words & _LABEL_WORDS or stated_unit(column):
        return False
    finite = column.values[np.isfinite(column.values)]
    only_label_words = words <= _LABEL_WORDS | _COUNTER_WORDS | {"is", "type", "code", "flag", "simulation"}
    return not (finite % 1).any() and (only_label_words or len(np.unique(finite)) <= 2)


def _seems_measured(column: Column) -> bool:
    """Return whether a column has text with digits that changes from row to row, and is no date."""
    is_numbered = len(column.words) > FEWEST_STEPS and all(re.search(r"\d", word) for word in column.words[:100])
    return is_numbered and not named(column, _DATE_WORDS | TIME_WORDS)


def _known_values(column: Column, choice: Choice) -> Array:
    values = readings(column, choice.missing, [])
    return np.asarray(values[~np.isnan(values)])


def _is_constant(column: Column, choice: Choice) -> bool:
    values = _known_values(column, choice)
    return len(values) > 0 and not np.ptp(values) and not len(unreadable_rows(column, choice.missing))


def _leaves_constant(column: Column, healthy: Column, choice: Choice) -> bool:
    return _is_constant(healthy, choice) and bool(np.any(_known_values(column, choice) != np.nanmedian(healthy.values)))


def _mostly_missing(column: Column, choice: Choice) -> str | None:
    """Say if a column is mostly empty. Monitoring it would cost every other one those rows."""
    count = len(column.values)
    missing = count - len(_known_values(column, choice)) - len(unreadable_rows(column, choice.missing))
    return f"it has no reading in {missing} of {count} rows" if missing > count / 2 else None


def _not_a_variable(column: Column, columns: list[Column]) -> str | None:
    if column.is_blank:
        return f"it holds text, as on {column.flaw[1]}" if column.flaw else "it is empty"
    in_a_clock = any(column is other.time or column in other.parts for other in columns)
    # t alone may be a temperature too.
    named_as_time = is_time(column) and words_of(bare_names(column)[0]) != {"t"}
    if column.clock or in_a_clock or named_as_time or (may_be_time(column) and rises(column)):
        return "it is a time"
    if _is_label(column):
        return "it is a label"
    values = column.values[np.isfinite(column.values)]
    is_whole = not (values % 1).any()
    if is_whole and named(column, _DATE_WORDS):
        return "it is a time"
    if len(values) <= FEWEST_STEPS:
        return None
    steps = np.diff(values)
    usual = np.median(steps)
    is_even = usual != 0 and np.mean(np.abs(steps - usual) < 0.01 * abs(usual)) > 0.9
    is_unnamed = not column.names or bool(column.matrix)
    only_rises = rises(column) and np.mean(steps > 0) > 0.9
    heads_no_name = not column.names and column is columns[0] and any(other.names for other in columns)
    named_as_counter = named(column, _COUNTER_WORDS) and words_of(column.label) != {"level"}
    is_index = (heads_no_name or named_as_counter) and is_whole and len(np.unique(values)) == len(values)
    if is_even or is_index or (only_rises and (is_unnamed or is_whole)) or (named_as_counter and rises(column)):
        return "it is a counter or a clock"
    return None


def _odd_lengths(columns: list[Column]) -> dict[Column, str]:
    longest = max((len(column.values) for column in columns), default=0)
    return {
        column: f"it has {len(column.values)} values where others have {longest}; --columns can choose it instead"
        for column in columns
        if not column.time and not nearly_as_long(len(column.values), longest)
    }


def _unused(reasons: dict[Column, str]) -> list[Notice]:
    return [left_out(f"{column.title}: {reason}") for column, reason in reasons.items() if not column.parts]


def _key(column: Column) -> str:
    return plain(bare_names(column)[-1] or column.label)


def _by_name(healthy: Samples, columns: list[Column]) -> list[Column]:
    """Match columns to the healthy ones by name. Return none if names are missing, repeat or are mere numbers."""
    if not any(column.names for column in columns) or not all(column.names for column in healthy.columns):
        return []
    found = []
    for wanted in healthy.columns:
        same = [column for column in columns if plain(column.label) == plain(wanted.label)]
        same = same or [column for column in columns if _key(column) == _key(wanted)]
        if len(same) > 1:
            return []
        if not same:
            if _is_one_matrix(healthy.columns) or _is_one_matrix(
                [c for c in columns if not _not_a_variable(c, columns)]
            ):
                return []
            raise InputError(
                f"has no column '{wanted.label}', which is {wanted.place} of the healthy table; "
                f"add it, or leave it out with --exclude. This file has {listing(columns)}"
            )
        found += same
    return found


def _is_one_matrix(columns: list[Column]) -> bool:
    return len({column.matrix for column in columns}) == 1 and bool(columns[0].matrix)


def _by_position(healthy: Samples, columns: list[Column], label: Column | None, remarks: list[Notice]) -> list[Column]:
    if any(column.names for column in (*columns, *healthy.columns)):
        remarks.append(note("its columns are matched to the healthy table's by position"))
    others = [column for column in columns if column is not label]
    variables = [column for column in others if not _not_a_variable(column, columns)]
    for ours in (columns, others):
        if len(ours) == len(healthy.in_file):
            kept = [ours[healthy.in_file.index(column)] for column in healthy.columns]
            # A fault may make a variable ramp like a counter, but then too few others are left.
            if label not in kept and (len(variables) != len(kept) or kept == variables):
                return kept
    for kept in (variables, others):
        if len(kept) == len(healthy.columns):
            return kept
    raise InputError(
        f"has {len(variables)} variables and the healthy table has {len(healthy.columns)}; give the same variables"
    )


def _factor(column: Column, healthy: Column, remarks: list[Notice]) -> float:
    given = stated_unit(column)
    wanted = stated_unit(healthy)
    if not given or not wanted:
        return 1.0
    if (factor := unit_factor(given, wanted)) is None:
        raise InputError(f"{column.title} is in {given} and the healthy table's in {wanted}; give both in one unit")
    if factor != 1:
        remarks.append(note(f"{column.title} is converted from {given} to {wanted}"))
    return factor
