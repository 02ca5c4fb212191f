"""A table for a spreadsheet or a paper. Users' text stays text in both."""

import csv
import io
import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rig.reports.tables import NONE, Number, TextTable
from rig.tables.cells import spreadsheet_text

PAGE_LETTERS = 80  # across the text of an article, at the size that is used
PAGE_LINES = 44
LONGEST_LINE = 26
MOST_KEY_COLUMNS = 5
_SETTABLE = re.compile(r"[ -~À-ÏÑ-Ýß-ïñ-ýÿ]")
_LATEX = {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
_LATEX |= {"³": "$^3$", "²": "$^2$", "₂": "$_2$", "γ": r"$\gamma$", "±": r"$\pm$", "×": r"$\times$"}
_LATEX |= {"·": r"$\cdot$", "–": "--", "−": "$-$", "…": r"\dots{}", "°": r"$^\circ$", "ε": r"$\varepsilon$"}
_LATEX |= {"α": r"$\alpha$", "σ": r"$\sigma$", "₁": "$_1$", "µ": r"$\mu$", '"': "''"}


def csv_text(table: TextTable) -> str:
    """Return a table as CSV: plain numbers, units and intervals apart, and the byte-order mark that Excel needs."""
    columns = []
    for index, title in enumerate(table.header):
        columns += _plain_columns(title, [row[index] for row in table.rows])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return "\ufeff" + text.getvalue()


def _plain_columns(title: str, cells: list[str]) -> list[list[str]]:
    """Each with its heading first."""
    numbers = [cell if isinstance(cell, Number) else None for cell in cells]
    units = {number.unit for number in numbers if number}
    if not units:
        return [[_text(each) for each in (title, *cells)]]
    title = title.removesuffix(" (95 % interval)")
    unit = f" ({min(units)})" if len(units) == 1 and min(units) else ""
    parts = {
        title + unit: [_digits(each.value if each else None) for each in numbers],
        f"{title}, unit": [_text(each.unit) if each and len(units) > 1 else "" for each in numbers],
        f"{title}, low{unit}": [_digits(each.interval[0] if each and each.interval else None) for each in numbers],
        f"{title}, high{unit}": [_digits(each.interval[1] if each and each.interval else None) for each in numbers],
        f"{title}, out of": [_digits(each.total if each else None) for each in numbers],
        f"{title}, note": [_text(cell.note if isinstance(cell, Number) else cell) for cell in cells],
    }
    return [[_text(heading), *values] for heading, values in parts.items() if any(values)]


def _digits(value: float | None) -> str:
    return "" if value is None else f"{value:.10g}"


def _text(cell: str) -> str:
    if cell == NONE:
        return ""
    return cell if re.fullmatch(r"-[\d.]+", cell) else spreadsheet_text(cell)


class _Column(NamedTuple):
    """A LaTeX column: its alignment, and the lines of its heading and of each cell."""

    align: str
    heading: list[str]
    cells: list[list[str]]

    @property
    def width(self) -> int:
        return 2 + max(len(line) for lines in (self.heading, *self.cells) for line in lines)


def latex_text(table: TextTable) -> str:
    """Return `tabular`s that need no package. A table too wide or too long for a page is cut into several."""
    groups = [_latex_columns(title, [row[index] for row in table.rows]) for index, title in enumerate(table.header)]
    notes: list[str] = []
    if len(table.rows) > 1 or sum(column.width for group in groups for column in group) > PAGE_LETTERS:
        for index in reversed(range(1, min(len(groups) - 1, MOST_KEY_COLUMNS))):
            cells = {row[index] for row in table.rows}
            if len(cells) == 1 and not isinstance(cell := cells.pop(), Number):
                notes.insert(0, _escaped(f"{table.header[index]}: {cell}."))
                del groups[index]
    keys: list[_Column] = []  # the leading columns that tell the rows apart, which every part repeats
    while len(groups) > 1 and (
        not keys or len({str(row) for row in zip(*(k.cells for k in keys), strict=True)}) < len(table.rows)
    ):
        if keys and sum(column.width for column in (*keys, *groups[0])) > PAGE_LETTERS - LONGEST_LINE - 2:
            break
        keys += groups.pop(0)
    parts = [keys]
    for group in groups:
        if parts[-1] is not keys and sum(column.width for column in (*parts[-1], *group)) > PAGE_LETTERS:
            parts.append(keys)
        parts[-1] = [*parts[-1], *group]
    tabulars = [text for columns in parts for text in _tabulars(columns)]
    blocks = [r"\noindent " + " ".join(notes), *tabulars] if notes else tabulars
    return "{\\footnotesize\\setlength{\\tabcolsep}{4pt}\n" + "\n\\par\\medskip\n".join(blocks) + "\n\\par}\n"


def _latex_columns(title: str, cells: list[str]) -> list[_Column]:
    """Lay a column out for LaTeX: the unit in the heading, equal decimals, and intervals in a column of their own."""

    def column(align: str, heading: str, texts: list[str]) -> _Column:
        lines = [textwrap.wrap(_latin(text), LONGEST_LINE) or [""] for text in texts]
        width = max(8, *(len(line) for each in lines for line in each), *map(len, heading.split()))
        return _Column(align, textwrap.wrap(_latin(heading), min(width, LONGEST_LINE)) or [""], lines)

    numbers = [cell for cell in cells if isinstance(cell, Number)]
    units = {number.unit for number in numbers}
    if len(units) != 1 or any(number.total for number in numbers):
        return [column("r" if numbers or all(cell.isdecimal() for cell in cells) else "l", title, cells or [""])]
    least = min((abs(each.value) for each in numbers if 0 < abs(each.value) < math.inf), default=100)
    needed = min(2 - math.floor(math.log10(least)), 4) if units != {"%"} else 1 + (least < 0.1)
    digits = next(
        (n for n in range(needed) if all(round(each.value, n) == each.value for each in numbers)), max(needed, 0)
    )
    spread = max(digits, needed) if any(each.interval for each in numbers) else digits
    title = title.removesuffix(" (95 % interval)") + (f" ({min(units)})" if min(units) else "")
    values = [f"{cell.value:.{spread}f}" if isinstance(cell, Number) else cell for cell in cells]
    intervals = [getattr(cell, "interval", None) for cell in cells]
    beside = [f"({ends[0]:.{spread}f}, {ends[1]:.{spread}f})" if ends else "" for ends in intervals]
    beside = [f"{text} {getattr(cell, 'note', '')}".strip() for text, cell in zip(beside, cells, strict=True)]
    heading = "95 % interval" if any(intervals) else ""
    return [column("r", title, values), *([column("r", heading, beside)] if any(beside) else [])]


def _latin(text: str) -> str:
    """Replace each letter that pdfLaTeX cannot set without a package by its number."""
    return "".join(each if each in _LATEX or _SETTABLE.match(each) else f"[U+{ord(each):04X}]" for each in text)


def _escaped(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", _latin(text).translate(str.maketrans(_LATEX)))


def _tabulars(columns: list[_Column]) -> Iterator[str]:
    def line(cells: Sequence[list[str]]) -> str:
        depths = itertools.zip_longest(*cells, fillvalue="")
        return "\n".join(" & ".join(map(_escaped, texts)) + r" \\" for texts in depths)

    opening = r"\noindent\begin{tabular}{" + "".join(column.align for column in columns) + "}"
    rows = [line(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    step = max(PAGE_LINES // max(row.count("\n") + 1 for row in rows), 1)
    for first in range(0, len(rows), step):
        body = [line([column.heading for column in columns]), r"\hline", *rows[first : first + step]]
        yield "\n".join([opening, r"\hline", *body, r"\hline", r"\end{tabular}"])
