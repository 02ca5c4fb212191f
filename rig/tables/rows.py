"""From rows of text cells to named columns of numbers."""

import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Self, TypeAlias

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, left_out, note
from rig.tables.cells import MISSING, MOST_WORDS, NO_READING, CellReader, decimal_mark, is_value
from rig.tables.misreads import check_marks, check_not_shifted
from rig.tables.table import NO_WORD, Column, Table, check_size, check_unpacked_size

HEAD_ROWS = 300
CHUNK_ROWS = 128  # few enough to be gone before the garbage collector looks at them

Row: TypeAlias = tuple[int, list[str]]
"""A line number and its cells."""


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
        cells = [cell.strip().lower() for cell in head[index][1]]
        words = sum(cell not in MISSING and not NO_READING.fullmatch(cell) for cell in cells) - counts[index]
        return counts[index] > usual / 2 or (counts[index] > 0 and not words and len(cells) >= usual)

    start = next((index for index in range(len(head)) if is_data(index)), len(head))
    above = [cells for _, cells in head[max(start - 2, 0) : start]]
    header = [
        cells
        for cells in above
        if _filled(cells) >= max(usual / 2, min(usual, 2)) and not value_count(cells) > usual / 2
    ]
    return header, head[start:]


def build_table(rows: Iterable[Row], delimiter: str = "") -> Table:
    builder = TableBuilder.from_head(rest := iter(rows), delimiter)
    builder.add_rows(rest)
    return builder.table()


def _is_content(row: Row) -> bool:
    """Return whether a row is neither empty nor a ruled line."""
    return bool("".join(row[1]).strip().strip("-=_+ "))


class TableBuilder:
    """Gathers a table's columns from rows of text, or from blocks that are already numbers."""

    def __init__(self, width: int, decimal: str, header: list[list[str]]) -> None:
        self.width = width
        self.decimal = decimal
        self.last_line = 0
        self._header = header
        self._columns = [_ColumnBuilder(decimal) for _ in range(width)]
        self._lines = [np.zeros(0, int)]
        self._count = 0
        self._skipped = list[int]()
        self._short = list[int]()
        self._remarks = list[Notice]()

    @classmethod
    def from_head(cls, rows: Iterator[Row], delimiter: str, later: Iterable[Row] = ()) -> Self:
        """Take the first rows, and find the header in them. `later` rows help to tell the decimal mark."""
        head = []
        for row in itertools.islice(filter(_is_content, rows), HEAD_ROWS):
            check_size(0, _width(row[1]))
            head.append(row)
        header, first = _split_head(head)
        remarks = []
        if not header and _numbers_the_columns(first):
            line, cells = first.pop(0)
            remarks.append(note(f"line {line} only numbers the columns, and is taken as the header"))
            names = ["" if is_value(cell) else cell for cell in cells]
            header = [names] if _filled(names) else []
        width = max(map(_width, [*header[-1:], *(cells for _, cells in first)]), default=0)
        if header and first:
            width = _checked_width(header, first, delimiter)
        decimal = decimal_mark((cell for _, cells in (*first, *later) for cell in cells[:100]), delimiter)
        builder = cls(width, decimal, header)
        builder._remarks = remarks
        builder.last_line = head[-1][0] if head else 0
        builder.add_rows(first)
        return builder

    def add_rows(self, rows: Iterable[Row]) -> None:
        content = filter(_is_content, rows)
        while chunk := list(itertools.islice(content, CHUNK_ROWS)):
            chunk = _fitted(chunk, self.width, self._header, self._skipped, self._short)
            self._add_lines(lines := np.array([line for line, _ in chunk], int))
            for column, cells in zip(self._columns, zip(*(cells for _, cells in chunk), strict=True), strict=False):
                column.add_cells(cells, lines)

    def add_numbers(self, first_line: int, values: Array) -> None:
        self._add_lines(first_line + np.arange(len(values)))
        for column, own in zip(self._columns, values.T, strict=True):
            column.add(own.copy())

    def _add_lines(self, lines: Array) -> None:
        self._count += len(lines)
        check_size(self._count, self.width)
        check_unpacked_size(self._count * self.width * 2)  # as text, a cell takes two bytes or more
        self._lines.append(lines)

    def table(self) -> Table:
        table = Table([], np.concatenate(self._lines), self._remarks)
        for index, column in enumerate(self._columns):
            names = (" ".join(cells[index].split()) for cells in self._header if index < len(cells))
            table.columns.append(column.column(index + 1, tuple(filter(None, names)), table.lines))
        check_not_shifted(table, self._short)
        check_marks(table, self.decimal)
        if skipped := self._skipped:
            table.remarks.append(left_out(f"{len(skipped)} lines with no number, the first being line {skipped[0]}"))
        return table


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Return whether the first row is pandas's header 0, 1, 2 …, after an empty cell if it wrote its index."""
    if not rows:
        return False
    cells = rows[0][1]
    try:
        numbers = [float(cell) for cell in cells if is_value(cell)]
    except ValueError:
        return False
    if len(numbers) < 2 or numbers[0] not in (0, 1) or (np.diff(numbers) != 1).any():
        return False
    has_index = not cells[0].strip()
    has_fractions = any(re.search(r"\d[.,]\d*[1-9]", cell) for _, below in rows[1:20] for cell in below[:100])
    if len(numbers) > 2:
        return has_index or has_fractions or (numbers[0] == 0 and len(rows) > len(numbers))
    return len(rows) > 10 and numbers[0] == 0 and (has_index or (has_fractions and not rows[1][1][0].isdecimal()))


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


def _fitted(chunk: list[Row], width: int, header: list[list[str]], skipped: list[int], short: list[int]) -> list[Row]:
    """Return rows of exactly `width` cells, without repeated headers.

    The numbers of lines of remarks are added to `skipped`, and those of lines with too few cells to `short`.
    """
    kept = []
    for line, cells in chunk:
        if len(cells) != width or not (cells[-1][-1:].isdigit() and cells[0][-1:].isdigit()):
            if cells in header:
                continue
            if not any(map(is_value, cells)):
                if header and sorted(cells) == sorted(header[0]):
                    raise InputError(f"line {line} is the header again, in another order; split the file there")
                if header and _is_another_header(cells, header[0]):
                    raise InputError(f"line {line} is a header with other names or units; split the file there")
                skipped.append(line)
                continue
            if _width(cells) > width:
                raise InputError(
                    f"line {line} has {_width(cells)} cells, not {width}; check its separators and decimal marks"
                )
            if len(cells) < width:
                short.append(line)
            cells = (cells + [""] * width)[:width]
        kept.append((line, cells))
    return kept


def _is_another_header(cells: Sequence[str], header: Sequence[str]) -> bool:
    new, old = ([name for cell in row if (name := cell.strip("#%/ \ufeff").casefold())] for row in (cells, header))
    shared = set.intersection(*({re.split(r"\s*[\[(]", name)[0] for name in names} for names in (new, old)))
    return new != old and len(shared) >= max(2, len(old) / 2, len(new) / 2)


class _ColumnBuilder:
    """Gathers one column a chunk at a time, as numbers and, for cells that are none, as codes for their texts."""

    def __init__(self, decimal: str) -> None:
        self._reader = CellReader(decimal)
        self._parts: list[Array] = [np.zeros(0)]
        self._count = 0
        self._flaw: tuple[int, str] | None = None
        self._first_with_unit: tuple[int, str] | None = None
        self._words: dict[str, int] = {}
        self._codes: list[tuple[int, Array]] = []

    def add(self, values: Array) -> None:
        self._parts.append(values)
        self._count += len(values)

    def add_cells(self, cells: Sequence[str], lines: Array) -> None:
        values = plain_numbers(cells, "\0", self._reader.decimal, 1)
        self.add(self._one_by_one(cells, lines) if values is None else values[:, 0])

    def _one_by_one(self, cells: Sequence[str], lines: Array) -> Array:
        values = np.full(len(cells), np.nan)
        codes = np.full(len(cells), NO_WORD, np.int16)
        for index, cell in enumerate(cells):
            if (word := cell.strip()) in self._words:
                codes[index] = self._words[word]
                continue
            try:
                values[index] = self._reader.read(cell)
            except (ValueError, OverflowError):
                self._flaw = self._flaw or (self._count + index, f"line {lines[index]}: '{cell[:30]}'")
                codes[index] = self._words.setdefault(word if len(self._words) < MOST_WORDS else "…", len(self._words))
            if self._reader.unit and not self._first_with_unit:
                self._first_with_unit = self._count + index, f"line {lines[index]}: '{cell[:30]}'"
        if codes.max() >= 0:
            self._codes.append((self._count, codes))
        return values

    def column(self, number: int, names: tuple[str, ...], lines: Array) -> Column:
        reader = self._reader
        values = np.concatenate(self._parts)
        self._parts.clear()
        column = Column(number, names, values, reader.clock, self._flaw, lines=lines, origins_s=reader.origins_s)
        if self._first_with_unit and 2 * reader.cells_with_unit > np.sum(~np.isnan(values)):
            column.unit = reader.unit
        elif self._first_with_unit:  # a letter in a few cells is a slip, not a unit
            column.flaw = min(self._first_with_unit, self._flaw or self._first_with_unit)
        if self._codes:
            column.words = tuple(self._words)
            column.codes = np.full(len(values), NO_WORD, np.int16)
            for start, codes in self._codes:
                column.codes[start : start + len(codes)] = codes
        return column


def plain_numbers(lines: Sequence[str], delimiter: str, decimal: str, width: int) -> Array | None:
    """Return lines of `width` numbers each as an array, or None if anything else is in them."""
    if decimal == ",":
        lines = [line.replace(".", "x").replace(",", ".") for line in lines]  # a point then sets off thousands
    try:
        filled = [line or "nan" for line in lines]
        values = np.loadtxt(filled, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), width) else None
