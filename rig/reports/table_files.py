"""A table for a spreadsheet or a paper. Users' text stays text in both."""

import csv
import io
import re

from rig.reports.tables import NONE, Number, TextTable
from rig.tables.cells import spreadsheet_text

_LATEX = {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
_LATEX |= {"³": "$^3$", "²": "$^2$", "₂": "$_2$", "γ": r"$\gamma$", "±": r"$\pm$", "×": r"$\times$"}
_LATEX |= {"·": r"$\cdot$", "–": "--", "−": "$-$"}


def csv_text(table: TextTable) -> str:
    """Numbers are plain, with their units and intervals apart. By its byte-order mark, Excel knows UTF-8."""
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


def latex_text(table: TextTable) -> str:
    """A `tabular`, which needs no package."""

    def line(cells: list[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    body = [line(table.header), r"\hline", *map(line, table.rows)]
    return "\n".join(
        [r"\begin{tabular}{" + "l" * len(table.header) + "}", r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )
