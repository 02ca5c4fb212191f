"""Excel workbooks. openpyxl reads .xlsx a row at a time, and calamine reads the old .xls and Strict Open XML."""

import functools
import io
import itertools
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, datetime, time, timedelta
from typing import Any

from models.base import InputError
from rig.tables.rows import Row, build_table, value_count
from rig.tables.table import MAX_TABLE_MB, Source, Table, check_unpacked_size, left_out, refusing_damage

LAST_ROW = 2**20
XML_BYTES_PER_TEXT_BYTE = 4
MOST_COMPRESSION = 30  # real sheets shrink about tenfold
_FIX = "save it again as .xlsx or .csv, with no password"


def read_xlsx(source: Source) -> Table:
    import openpyxl

    def cells(page: Any) -> Any:
        page.reset_dimensions()  # some writers declare a wrong size
        return page.iter_rows(values_only=True)

    with refusing_damage("an Excel workbook", _FIX):
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(source.data)).infolist())
        ordinary = size < MOST_COMPRESSION * len(source.data)
        check_unpacked_size(size, XML_BYTES_PER_TEXT_BYTE * MAX_TABLE_MB if ordinary else None)
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        if not book.worksheets:  # openpyxl does not know Strict Open XML
            return read_xls(source)
        return _chosen_sheet({page.title: functools.partial(cells, page) for page in book.worksheets}, source.sheet)


def read_xls(source: Source) -> Table:
    import python_calamine

    with refusing_damage("an Excel workbook", _FIX):
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))

        def cells(name: str) -> Any:
            return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

        return _chosen_sheet({name: functools.partial(cells, name) for name in book.sheet_names}, source.sheet)


def _chosen_sheet(sheets: Mapping[str, Callable[[], Iterable[Any]]], wanted: str | None) -> Table:
    def rows(name: str) -> Iterator[Row]:
        for number, row in enumerate(sheets[name](), 1):
            if number > LAST_ROW:
                raise InputError(f"has a cell beyond Excel's last row, {LAST_ROW:,}; {_FIX}")
            if row and (filled := len(row) - row.count(None)):
                # A cell that is only formatted, far to the right, makes the row very long.
                near = row[: 2 * filled + 100]
                yield number, [_cell_text(each) for each in (near if len(near) - near.count(None) == filled else row)]

    def rows_with(values: int, name: str) -> int:
        return sum(value_count(cells) >= values for _, cells in itertools.islice(rows(name), 50))

    names = list(sheets)
    if wanted is not None:
        names = [name for name in names if name.lower() == wanted.lower()]
    elif len(names) > 1:
        names = [name for name in names if rows_with(3, name) > 2] or [name for name in names if rows_with(2, name) > 2]
    if len(names) != 1:
        raise InputError(f"cannot tell which sheet holds the data; choose one of {', '.join(sheets)} with --sheet")
    table = build_table(rows(names[0]))
    for name in sheets:
        if name != names[0] and any(any(cells) for _, cells in itertools.islice(rows(name), 50)):
            table.remarks.append(left_out(f"sheet '{name}': only one is read, and --sheet chooses it", about=name))
    return table


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime) and value.year == 1900:  # a time of day past 24 hours
        value -= datetime(1899, 12, 31)
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, date):
        return f"{value.isoformat()}T00:00:00"  # calamine gives midnight as a date
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
