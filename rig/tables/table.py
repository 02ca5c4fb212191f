"""What every reader gives: columns of numbers, and remarks on whatever else the file held."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from models.base import Array, InputError
from models.notices import Notice

MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_TABLE_MB = 600
NO_WORD = -1
"""The code of a cell that holds no text. As an index, it picks an entry put after the words."""


ENCODING = "encoding"
ZEROED_LINES = "zeroed-lines"
UNREAD = "unread:"
"""Kinds of notice. The last is followed by the name of a variable or a sheet that was left out."""


@dataclass(eq=False)
class Column:
    number: int
    names: tuple[str, ...]  # the text of each header row
    values: Array
    clock: bool = False  # the cells were times of day, and the values are seconds
    flaw: tuple[int, str] | None = None  # the row and description of the first unreadable cell
    unit: str = ""  # stated apart from the name
    time: "Column | None" = None  # where the file gives this column times of its own
    lines: Array | None = None
    origins_s: tuple[float | None, ...] = ()  # when a time of 0 was, since 1970, under each reading of the date
    is_utc: bool = False  # as its format says
    words: tuple[str, ...] = ()  # the texts in its cells
    codes: Array | None = None  # each cell's place in `words`, or NO_WORD
    parts: tuple["Column", ...] = ()  # what a clock was put together from
    aliases: tuple[str, ...] = ()
    matrix: str = ""  # the MATLAB variable that it is a channel of
    is_tag: bool = False  # its number counts the tags of a historian's table
    file: str = ""  # named only where several are joined
    chained: tuple[tuple[int, str], ...] = ()  # the first row and the name of each file that it runs through

    @property
    def label(self) -> str:
        return " ".join(self.names) or f"column {self.number}"

    @property
    def place(self) -> str:
        numbers = ", ".join(str(part.number) for part in self.parts)
        where = f"columns {numbers}" if self.parts else f"{'tag' if self.is_tag else 'column'} {self.number}"
        return f"{where} of {self.file}" if self.file else where

    @property
    def title(self) -> str:
        return f"{self.place} '{self.label}'" if self.names else self.place

    @property
    def is_blank(self) -> bool:
        """Whether it holds no number, though it may hold text."""
        return bool(np.isnan(self.values).all())

    def line_numbers(self) -> Array:
        return np.arange(1, len(self.values) + 1) if self.lines is None else self.lines

    def where(self, row: int) -> str:
        files = [name for first_row, name in self.chained if first_row <= row]
        line = row + 1 if self.lines is None else self.lines[row]
        return f"line {line} of {files[-1]}" if files else f"line {line}"

    def numbers(self, rows: int | None = None) -> Array:
        """The first `rows` values, NaN where a cell is empty. Refuses text."""
        if self.flaw and (rows is None or self.flaw[0] < rows):
            fault = f"is not a number in {self.unit}" if self.unit else "is not a number or a time with seconds"
            raise InputError(f"{self.flaw[1]} in {self.title} {fault}; correct or empty it")
        return self.values[:rows]


@dataclass(eq=False)
class Table:
    """A file's columns, which may differ in length. `lines` numbers the longest, and a `torn` last row was cut."""

    columns: list[Column]
    lines: Array
    remarks: list[Notice] = field(default_factory=list)
    torn: bool = False

    @classmethod
    def of(cls, columns: list[Column], remarks: list[Notice]) -> "Table":
        """Make a table, and number its columns, for a file that has no lines."""
        for number, column in enumerate(columns, 1):
            column.number = number
        rows = max((len(column.values) for column in columns), default=0)
        check_size(rows, len(columns))
        return cls(columns, np.arange(rows) + 1, remarks)


@dataclass(frozen=True)
class Source:
    """A file's content, unpacked, and the user's choices for reading it. A packed file has no `path`."""

    data: bytes
    path: Path | None
    sheet: str | None = None
    encoding: str | None = None


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows; split the file")
    if columns > MAX_COLUMNS:
        raise InputError(f"{columns} columns is over the limit of {MAX_COLUMNS}; check the file")


def check_unpacked_size(size_bytes: float, limit_mb: float | None = None) -> None:
    limit_mb = limit_mb or MAX_TABLE_MB
    if size_bytes > 1e6 * limit_mb:
        raise InputError(f"unpacks to more than the limit of {limit_mb:g} MB; split it")


@contextlib.contextmanager
def refusing_damage(kind: str, fix: str) -> Iterator[None]:
    """Turn any error of a library on a damaged file into InputError, even a Rust panic, which is no `Exception`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"damaged, cut short or not {kind} ({str(error)[:100]}); {fix}") from None
