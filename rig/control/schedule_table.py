"""A schedule from a spreadsheet: each row is a stage that begins at its time."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from designs.files import PathLike, naming
from models.base import Array, InputError
from rig.tables.names import bare_names, stated_unit
from rig.tables.reading import read_table
from rig.tables.table import Column, Table
from rig.tables.units import plain, unit_factor

_NAMES = {
    "t": ("t", "time", "seconds"),
    **{f"sp{n}": (f"sp{n}", f"setpoint{n}", f"h{n}", f"r{n}", f"tank{n}", f"level{n}") for n in (1, 2)},
    **{f"u{n}": (f"u{n}", f"flow{n}", f"pump{n}", f"q{n}") for n in (1, 2)},
}
_UNITS = {"t": "s", "sp1": "cm", "sp2": "cm", "u1": "cm3/s", "u2": "cm3/s"}
_CLOCK_UNITS = {"mm:ss": 1, "m:ss": 1, "min:s": 1, "hh:mm": 60, "h:mm": 60, "hh:mm:ss": 1, "h:mm:ss": 1}
_PAIRS = {"setpoint": ("sp1", "sp2"), "flows": ("u1", "u2")}
_HEADER = "name the columns t, and sp1 and sp2 for set points or u1 and u2 for flows"


def table_stages(path: PathLike, most_rows: int) -> list[dict[str, Any]]:
    """Read a table's rows as stages. A last row with only a time is the end; any other lasts as the one before."""
    table = read_table(path)
    with naming(path):
        if not 2 <= len(table.lines) <= most_rows:
            raise InputError(f"has {len(table.lines):,} rows of values; give 2 to {most_rows:,}")
        for remark in table.remarks:
            if remark.level == "left out":
                raise InputError(f"only part of it can be read ({remark}); keep one plain table in it")
        columns = _columns(table)
        t = columns["t"]
        stages = []
        for row, line in enumerate(table.lines.tolist()):
            with naming(f"line {line}"):
                if not np.isfinite(t[row]) or (row and t[row] <= t[row - 1]):
                    raise InputError("its time is missing, or not after the one before; correct it")
                if not row and t[row]:
                    raise InputError(f"the first time is {t[row]:g} s; begin at 0")
                values = _values(columns, row)
                last = row == len(t) - 1
                if not values and not last:
                    raise InputError("has no values; fill them in, or delete the row")
            if values:
                seconds = t[row] - t[row - 1] if last else t[row + 1] - t[row]
                stages.append({"name": f"line {line}", "seconds": float(seconds), **values})
    return stages


def _columns(table: Table) -> dict[str, Array]:
    """Return a schedule's columns in tankrig's units. A column of text alone is taken for comments."""
    found = {}
    for column in table.columns:
        names = {re.sub(r"[\s_-]", "", plain(name)) for name in bare_names(column)}
        key = next((key for key, spellings in _NAMES.items() if names & set(spellings)), None)
        if key is None and column.is_blank:
            continue
        if key is None or key in found:
            raise InputError(f"{column.title} is {'a second ' + key if key else 'unknown'}; {_HEADER}")
        unit = stated_unit(column) or _UNITS[key]
        if key == "t" and (clock := _CLOCK_UNITS.get(plain(unit))):
            column, unit = _as_seconds(column, clock), "s"
        if (factor := unit_factor(unit, _UNITS[key])) is None:
            raise InputError(f"{column.title} is in {unit}; give it in {_UNITS[key]}")
        values = column.numbers() * (1 if column.clock else factor)
        found[key] = np.pad(values, (0, len(table.lines) - len(values)), constant_values=np.nan)
    if "t" not in found or len(found) < 3:
        raise InputError(f"a column is missing; {_HEADER}")
    return found


def _as_seconds(column: Column, last_part_s: int) -> Column:
    """Read times such as 5:00, which only their unit tells from hours and minutes."""
    if column.codes is None or not column.is_blank:
        return column
    parts = [re.fullmatch(r"(\d+):([0-5]\d)", word) for word in column.words]
    if not all(parts):
        return column
    seconds = [last_part_s * (60.0 * int(each[1]) + int(each[2])) for each in filter(None, parts)]
    return replace(column, values=np.array([*seconds, np.nan])[column.codes], flaw=None)


def _values(columns: dict[str, Array], row: int) -> dict[str, list[float]]:
    values = {}
    for kind, keys in _PAIRS.items():
        pair = [float(columns[key][row]) for key in keys if key in columns and not np.isnan(columns[key][row])]
        if len(pair) == 1:
            raise InputError(f"has only one of {' and '.join(keys)}; give both")
        if pair:
            values[kind] = pair
    return values
