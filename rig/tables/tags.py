"""A historian's export, with a row for each tag and time, as a column for each tag."""

import re

import numpy as np

from models.base import Array, InputError
from models.notices import left_out, note
from rig.tables.cells import MOST_WORDS
from rig.tables.clocks import read_times, time_columns
from rig.tables.mending import counted_on
from rig.tables.names import named, stated_unit
from rig.tables.table import Column, Table

_TAG_WORDS = {"tag", "tagname", "name", "var", "varname", "variable", "signal", "channel", "sensor", "item", "point"}
_TAG_WORDS |= {"id", "key", "field", "parameter", "metric", "measurement", "kanal", "index"}
_VALUE_WORDS = {"value", "val", "var", "varvalue", "reading", "wert", "messwert", "tag", "data", "y", "pv"}
_QUALITY_WORDS = {"quality", "validity", "valid", "status", "code", "qualitat"}
_UNIT_WORDS = {"unit", "units", "einheit", "uom", "eng", "engineering"}
OPC_GOOD = 192


def is_called_value(column: Column) -> bool:
    """Whether its name, if it has one, says nothing of what was measured."""
    return not column.names or (named(column, _VALUE_WORDS) and not re.search(r"\d", column.label))


def value_column(columns: list[Column]) -> Column | None:
    """The one column of readings among these, if there is just one."""
    numeric = [each for each in columns if not each.is_blank and not named(each, _QUALITY_WORDS)]
    called_so = [column for column in numeric if column.names and is_called_value(column)]
    return next((found[0] for found in (called_so, numeric) if len(found) == 1), None)


def untimed_columns(table: Table) -> list[Column]:
    times = time_columns(table)
    parts = [part for time in times for part in time.parts]
    return [column for column in table.columns if column not in times and column not in parts]


def spread_tags(table: Table) -> Table:
    """Give each tag of a historian's table a column. Any other table is returned as it is."""
    times = time_columns(table)
    if not times or any(column.time or column.lines is None for column in table.columns):
        return table
    time = max(times, key=lambda column: column.clock)
    others = untimed_columns(table)
    value = value_column(others)
    tag = _tag_column([column for column in others if column is not value], time) if value else None
    if value is None or tag is None:
        return table
    if tag.codes is None:
        numbers, codes = np.unique(tag.values, return_inverse=True)
        words = tuple(f"{tag.label} {number:g}" for number in numbers)
    else:
        words = tag.words
        codes = tag.codes
    tags = [tag]
    for column in others:
        if column is not tag and column.codes is not None and _tells_apart(column, codes, time):
            tags.append(column)
            pairs, codes = np.unique(np.column_stack([codes, column.codes]), axis=0, return_inverse=True)
            words = tuple(f"{(*words, '')[a]} {(*column.words, '')[b]}".strip() for a, b in pairs)
    if len(words) > MOST_WORDS:
        raise InputError(f"{tag.title} has more than the limit of {MOST_WORDS} tags; export fewer")
    remarks = [*table.remarks, note(f"each tag in {tag.title} is taken as a signal, with its values in {value.title}")]
    units = next((column for column in others if column.codes is not None and named(column, _UNIT_WORDS)), None)
    used = [time, *time.parts, *tags, value, units]
    values = value.values.copy()
    for column in others:
        if column not in used and (bad := _bad_readings(column)) is not None:
            used.append(column)
            values[bad] = np.nan
            if bad.any():
                remarks.append(left_out(f"{bad.sum()} readings that {column.title} marks as bad"))
    remarks += [
        left_out(f"{column.title}: it is no tag, time or value") for column in table.columns if column not in used
    ]
    if (codes < 0).any():
        remarks.append(left_out(f"{np.sum(codes < 0)} rows with no name in {tag.title}"))
    times_s = time.values
    if time.clock and np.count_nonzero(np.diff(codes)) > 2 * len(words):
        # The tags take turns, so the table shows where the clocks changed, which a slow tag alone would not.
        times_s = counted_on(read_times(time, None, remarks), remarks)
    columns = []
    for code, word in enumerate(words):
        rows = np.flatnonzero(codes == code)
        column = _rows_of(value, rows, values)
        column.number = code + 1
        column.names = (word,)
        column.is_tag = True
        column.unit = _unit(units, rows, word) or stated_unit(value) or ""
        column.time = _rows_of(time, rows, times_s)
        columns.append(column)
    return Table(columns, table.lines, remarks)


def _tells_apart(column: Column, codes: Array, time: Column) -> bool:
    """Whether its texts set apart several series that share a tag, and so share their times."""
    if column.codes is None or not column.is_blank or len(column.words) < 2:
        return False
    if named(column, _QUALITY_WORDS | _UNIT_WORDS):
        return False
    keys = np.column_stack([time.values, codes, column.codes])
    return len(np.unique(keys, axis=0)) > 1.25 * len(np.unique(keys[:, :2], axis=0))


def _tag_column(columns: list[Column], time: Column) -> Column | None:
    shares_times = np.mean(np.diff(time.values) <= 0) > 0.3 if len(time.values) > 1 else False
    texts = [column for column in columns if column.is_blank and len(column.words) > 1]
    texts = [column for column in texts if not named(column, _QUALITY_WORDS | _UNIT_WORDS)]
    numbered = [
        column
        for column in columns
        if not np.isnan(column.values).any() and 1 < len(np.unique(column.values)) < len(column.values) / 3
    ]
    candidates = texts + numbered if shares_times or (np.diff(time.values) < 0).any() else texts
    called_so = [column for column in candidates if named(column, _TAG_WORDS) and not re.search(r"\d", column.label)]
    if called_so:
        return called_so[0]
    return texts[0] if texts and (shares_times or (np.diff(time.values) < 0).any()) else None


def _bad_readings(column: Column) -> Array | None:
    """Mark the bad readings, or return None unless the column tells good from bad in a known way."""
    if not named(column, _QUALITY_WORDS):
        return None
    if column.codes is not None and column.is_blank:
        bad = [bool(re.search("bad|uncertain|invalid|error|fail", word.lower())) for word in column.words]
        known = any(bad) or any(re.search("good|ok", word.lower()) for word in column.words)
        return np.array([*bad, False])[column.codes] if known else None
    if named(column, {"valid", "validity"}):
        return np.asarray(column.values == 0)
    return np.asarray(column.values < OPC_GOOD) if (column.values == OPC_GOOD).any() else None


def _rows_of(column: Column, rows: Array, values: Array) -> Column:
    part = Column(column.number, column.names, values[rows], column.clock, unit=column.unit, parts=column.parts)
    part.lines = column.line_numbers()[rows]
    part.origins_s = column.origins_s
    if column.codes is not None and (texts := np.flatnonzero(column.codes[rows] >= 0)).size:
        part.words = column.words
        part.codes = column.codes[rows]
        part.flaw = int(texts[0]), f"{part.where(texts[0])}: '{part.words[part.codes[texts[0]]][:30]}'"
    elif column.flaw and column.flaw[0] in rows:
        part.flaw = int(np.searchsorted(rows, column.flaw[0])), column.flaw[1]
    return part


def _unit(units: Column | None, rows: Array, tag: str) -> str:
    if units is None or units.codes is None:
        return ""
    found = [units.words[code] for code in np.unique(units.codes[rows]) if code >= 0]
    if len(found) > 1:
        raise InputError(f"the tag '{tag}' is in both {found[0]} and {found[1]}; export it in one unit")
    return "".join(found)
