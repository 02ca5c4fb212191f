"""TwinCAT Scope's export: rows of properties, then groups of channels, each behind its own column of milliseconds."""

import re

import numpy as np

from models.base import InputError
from models.notices import warning
from rig.tables.cells import is_value
from rig.tables.rows import HEAD_ROWS, TableBuilder
from rig.tables.table import Column, Source, Table, check_size
from rig.tables.text import read_lines

SIGNATURE = rb"Name([\t;,: ])(.*[\r\n]+File\1.*[\r\n]+.?Starttime of export|[^\r\n]*\1Name\1)"
TICKS_PER_MS = 10_000  # Windows counts 100 ns ticks from 1601
SECONDS_1601_TO_1970 = 11_644_473_600


def read_twincat(source: Source) -> Table:
    lines, remarks = read_lines(source)
    delimiter = lines[0][4:5] or "\t"
    head = [line.split(delimiter) for line in lines[:HEAD_ROWS]]
    start = next((index for index, cells in enumerate(head) if is_value(cells[0])), None)
    if start is None:
        raise InputError("is a TwinCAT export that ends before its data; export it again")
    first_property = 4 if "time of export" in "".join(lines[2:4]) else 0
    about = {cells[0]: cells for cells in head[first_property:start]}
    width = len(lines[start].rstrip(delimiter).split(delimiter))
    layout = about.get("Data-Type") or about.get("Name") or [""]
    width = max(width, len(layout) - (layout[-1] == ""))
    check_size(0, width)

    def row_of(key: str) -> list[str]:
        found = next((line for line in lines[first_property:start] if line.startswith(key + delimiter)), "")
        # A unit comes with its quantity, as in "V (Voltage)".
        cells = (re.sub(r"(?<=[^\s;,:]) \((?!None)[\w ]+\)", "", found) if key == "Unit" else found).split(delimiter)
        if any(cells[width:]):
            remarks.append(warning(f"the row '{key}' holds the separator itself, so it is ignored; export with tabs"))
            return [""] * width
        return cells + [""] * (width - len(cells))

    body = (
        (number, (line if delimiter == "," else line.replace(",", ".")).split(delimiter))
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip() not in ("", "EOF")
    )
    builder = TableBuilder(width, ".", [])
    builder.add_rows(body)
    table = builder.table()
    times_ms = [
        int(ticks) / TICKS_PER_MS for ticks in re.findall(r"time of export\D{1,2}(\d{18})", "\n".join(lines[:6]))
    ]
    time = None
    names = row_of("Name")
    units = row_of("Unit")
    for column, name, unit, kind in zip(table.columns, names, units, layout + [""] * width, strict=False):
        if kind == layout[0]:
            time = _as_time(column, times_ms[:1])
        else:
            column.names = (name.strip('"'),) if name else ()
            column.unit = "" if unit == "(None)" else unit
            column.time = time
    if len(times_ms) == 2 and "EOF" not in map(str.strip, lines[-5:]):
        _check_whole(table, times_ms[1] - times_ms[0])
    table.remarks += remarks
    return table


def _as_time(column: Column, start_ms: list[float]) -> Column:
    column.names = ("Time",)
    if column.clock:
        return column
    column.unit = "ms"
    if column.values[0] > 1e17:  # exported with full time stamps
        start_ms = [column.values[0] / TICKS_PER_MS]
        column.values = np.round((column.values - column.values[0]) / TICKS_PER_MS, 2)
    column.origins_s = tuple(each / 1000 - SECONDS_1601_TO_1970 for each in start_ms)
    return column


def _check_whole(table: Table, span_ms: float) -> None:
    clocks = [column.time.values for column in table.columns if column.time and not column.time.clock]
    finite = [values[np.isfinite(values)] for values in clocks]
    reached_ms = max((values[-1] + 2 * np.ptp(values) / len(values) for values in finite if len(values)), default=0.0)
    if clocks and reached_ms < 0.99 * span_ms:
        raise InputError(
            f"is cut short: it ends after about {reached_ms / 1000:.3g} of {span_ms / 1000:.3g} s; export it again, "
            "or replace its last line with the word EOF to import what there is"
        )
