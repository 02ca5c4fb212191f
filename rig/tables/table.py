"""From rows of text cells to named columns of numbers."""

import itertools
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from models.base import Array, InputError
from rig.tables.cells import MISSING, CellReader, decimal_mark, is_value

MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
HEAD_ROWS = 300
CHUNK_ROWS = 128  # few enough to be gone before the garbage collector looks at them

Row: TypeAlias = tuple[int, list[str]]
"""A line number and its cells."""


@dataclass(frozen=True, eq=False)
class Column:
    """`names` has the text of each header row. `flaw` is the row and description of the first unreadable cell."""

    number: int
    names: tuple[str, ...]
    values: Array
    clock: bool = False
    flaw: tuple[int, str] | None = None

    @property
    def label(self) -> str:
        return " ".join(self.names) or f"column {self.number}"

    def numbers(self, rows: int | None = None) -> Array:
        """The first `rows` values, NaN where a cell is empty. Refuses text."""
        if self.flaw and (rows is None or self.flaw[0] < rows):
            raise InputError(
                f"{self.flaw[1]} in '{self.label}' is not a number or a time with seconds; correct or empty it"
            )
        return self.values[:rows]


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: Array


def value_count(cells: Sequence[str]) -> int:
    return sum(map(is_value, cells))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _width(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _split_head(head: list[Row]) -> tuple[list[list[str]], list[Row]]:
    """The header rows, and the data rows. Titles above the header are dropped."""
    counts = [value_count(cells) for _, cells in head]
    usual = statistics.median_high([count for count in counts if count] or [0])

    def is_data(index: int) -> bool:
        words = sum(cell.strip().lower() not in MISSING for cell in head[index][1]) - counts[index]
        return counts[index] > usual / 2 or (counts[index] > 0 and not words and len(head[index][1]) >= usual)

    start = next((index for index in range(len(head)) if is_data(index)), len(head))
    above = [cells for _, cells in head[max(start - 2, 0) : start]]
    header = [
        cells
        for cells in above
        if _filled(cells) >= max(usual / 2, min(usual, 2)) and not value_count(cells) > usual / 2
    ]
    return header, head[start:]


def build_table(rows: Iterable[Row], delimiter: str = "") -> Table:
    remaining: Iterator[Row] = (
        row for row in rows if "".join(row[1]).strip().strip("-=_+ ")
    )  # nor empty, nor a ruled line
    header, first = _split_head(list(itertools.islice(remaining, HEAD_ROWS)))
    width = max(map(_width, [*header[-1:], *(cells for _, cells in first)]), default=0)
    if width > MAX_COLUMNS:
        raise InputError(f"{width} columns is over the limit of {MAX_COLUMNS}; check the file")
    if header and first:
        width = _checked_width(header, first, delimiter)
    decimal = decimal_mark((cell for _, cells in first for cell in cells[:100]), delimiter)
    readers = [CellReader(decimal) for _ in range(width)]
    parts: list[list[Array]] = [[np.zeros(0)] for _ in range(width)]
    flaws: dict[int, tuple[int, str]] = {}
    lines, count, body = [np.zeros(0, int)], 0, itertools.chain(first, remaining)
    while chunk := list(itertools.islice(body, CHUNK_ROWS)):
        chunk = _fitted(chunk, width, header)
        if (count + len(chunk)) > MAX_ROWS:
            raise InputError(f"more than the limit of {MAX_ROWS:,} rows; split the file")
        for index, cells in enumerate(zip(*(cells for _, cells in chunk), strict=True)):
            values, flawed = _convert(cells, readers[index])
            parts[index].append(values)
            if flawed is not None:
                flaws.setdefault(index, (count + flawed, f"line {chunk[flawed][0]}: '{cells[flawed][:30]}'"))
        lines.append(np.array([line for line, _ in chunk], int))
        count += len(chunk)
    columns = []
    for index, reader in enumerate(readers):
        names = tuple(name for cells in header if index < len(cells) and (name := " ".join(cells[index].split())))
        columns.append(Column(index + 1, names, np.concatenate(parts[index]), reader.clock, flaws.get(index)))
    return Table(columns, np.concatenate(lines))


def _checked_width(header: list[list[str]], first: list[Row], delimiter: str) -> int:
    named = max(map(_width, header))
    # Spaces cannot mark an empty cell, so there a count that differs means that the names have shifted.
    usual = statistics.median_high(_width(cells) for _, cells in first)
    if delimiter == " " and all(len(cells) != usual for cells in header):
        raise InputError(f"the header has {named} names for {usual} columns; separate them with tabs or commas")
    if delimiter == " ":
        header[:] = [cells for cells in header if len(cells) == usual]
        return usual
    return max(named, min(map(len, header)))


def _fitted(chunk: list[Row], width: int, header: list[list[str]]) -> list[Row]:
    """Rows of exactly `width` cells, without repeated headers and closing remarks."""
    kept = []
    for line, cells in chunk:
        if len(cells) != width or not (cells[-1][-1:].isdigit() and cells[0][-1:].isdigit()):
            if cells in header or not value_count(cells):
                continue
            if _width(cells) > width:
                raise InputError(
                    f"line {line} has {_width(cells)} cells, not {width}; check its separators and decimal marks"
                )
            cells = (cells + [""] * width)[:width]
        kept.append((line, cells))
    return kept


def _convert(cells: Sequence[str], reader: CellReader) -> tuple[Array, int | None]:
    joined = "\n".join(cells)
    if "_" not in joined and (reader.decimal == "." or "." not in joined):
        try:
            plain = cells if reader.decimal == "." else joined.replace(",", ".").split("\n")
            if len(plain) == len(cells):
                return np.array([float(cell) if cell else np.nan for cell in plain]), None
        except ValueError:
            pass
    values, flawed = np.full(len(cells), np.nan), None
    for index, cell in enumerate(cells):
        try:
            values[index] = reader.read(cell)
        except (ValueError, OverflowError):
            flawed = index if flawed is None else flawed
    return values, flawed
