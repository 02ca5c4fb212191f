"""Excel workbooks, old and new, through calamine."""

import functools
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from models.base import InputError
from models.notices import left_out
from rig.tables.packed import BLOCK_BYTES
from rig.tables.rows import Row, build_table, value_count
from rig.tables.table import MAX_TABLE_MB, UNREAD, Source, Table, check_unpacked_size, refusing_damage

MOST_CELLS = 30_000_000
XML_BYTES_PER_TEXT_BYTE = 4
MOST_COMPRESSION = 30  # real sheets shrink about tenfold
_FILLED_CELL = re.compile(rb"""c [^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>/]*><(?!/)""")
_FIX = "save it again as .xlsx or .csv, with no password"


def read_workbook(source: Source) -> Table:
    import python_calamine

    with refusing_damage("an Excel workbook", _FIX):
        if source.data.startswith(b"PK"):
            _check_size(source.data)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        cells = functools.cache(lambda name: book.get_sheet_by_name(name).to_python(skip_empty_area=False))

        def rows(name: str) -> Iterator[Row]:
            return (
                (number, list(map(_cell_text, row))) for number, row in enumerate(cells(name), 1) if any(map(str, row))
            )

        def rows_with(values: int, name: str) -> int:
            return sum(value_count(cells) >= values for _, cells in itertools.islice(rows(name), 50))

        names = every = [
            each.name for each in book.sheets_metadata if each.typ == python_calamine.SheetTypeEnum.WorkSheet
        ]
        if source.sheet is not None:
            names = [name for name in every if name.lower() == source.sheet.lower()]
        elif len(every) > 1:
            names = [n for n in every if rows_with(3, n) > 2] or [n for n in every if rows_with(2, n) > 2]
        if len(names) != 1:
            raise InputError(f"cannot tell which sheet holds the data; choose one of {', '.join(every)} with --sheet")
        table = build_table(rows(names[0]))
        for name in every:
            if name != names[0] and cells(name):
                table.remarks.append(
                    left_out(f"sheet '{name}': only one is read, and --sheet chooses it", UNREAD + name)
                )
    return table


def _check_size(data: bytes) -> None:
    """Refuse a workbook that would fill the memory. calamine holds every cell up to the last row and column in use."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(entry.file_size for entry in archive.infolist())
    check_unpacked_size(size, XML_BYTES_PER_TEXT_BYTE * MAX_TABLE_MB if size < MOST_COMPRESSION * len(data) else None)
    cells = 0
    for sheet in (archive.open(name) for name in archive.namelist() if "worksheets/" in name):
        columns, last_row, block = {b"A"}, 0, b""
        while more := sheet.read(BLOCK_BYTES):
            if found := _FILLED_CELL.findall(block := block[-200:] + more):
                letters, rows = map(set, zip(*found, strict=True))
                columns |= letters
                last_row = max(last_row, *map(int, rows))
        last_column = max(columns, key=lambda name: (len(name), name)).decode()
        cells += last_row * functools.reduce(lambda number, letter: 26 * number + ord(letter) - 64, last_column, 0)
        if cells > MOST_CELLS:
            raise InputError(
                f"reaches to cell {last_column}{last_row}, which is over the limit of {MOST_CELLS:,} cells; "
                "delete any stray cell, or save it as .csv"
            )


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if type(value) is date:  # calamine gives midnight as a date
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value.year == 1900:  # a time of day past 24 hours
        value -= datetime(1899, 12, 31)
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
