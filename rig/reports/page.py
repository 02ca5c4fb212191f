"""A self-contained HTML page. Everything put on it is escaped."""

import base64
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from designs.files import PathLike, write_text, writing
from designs.held import warning_if_held
from rig.reports.charts import MOST_EXPORTED_PANELS, MOST_SHOWN_PANELS, Chart
from rig.reports.drawing import column_figure, figure_of, save
from rig.reports.table_files import csv_text, latex_text
from rig.reports.tables import TextTable
from rig.reports.words import capitalised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TABLE_ROWS = 1000
_TERMS = {
    "POD": "POD is the probability of detection: the share of trials in which an alarm was raised in time.",
    "FAR": "FAR is the false-alarm rate: the share of healthy samples that alarm.",
    "FDR": "FDR is the fault detection rate: the share of faulty samples that alarm.",
}


class Picture(NamedTuple):
    figure: "Figure"
    caption: str


class Listing(NamedTuple):
    """Verbatim text, folded away under its title."""

    title: str
    text: str


def _svg(picture: Picture) -> tuple[str, str]:
    image = io.BytesIO()
    save(picture.figure, image, "svg")
    return base64.b64encode(image.getvalue()).decode(), picture.caption


def _stem(heading: str, number: int) -> str:
    return re.sub(r"\W+", "-", heading.lower().replace("'", "")) + (f"-{number}" if number > 1 else "")


class Page:
    def __init__(self, title: str, apparatus_kind: str) -> None:
        self._title = title
        self._kind = apparatus_kind
        self._blocks: list[tuple[str, Any]] = []
        self._parts: list[tuple[str, TextTable | Picture | Chart]] = []

    def verdict(self, sentences: Sequence[str], good: bool) -> None:
        self._blocks.append(("good" if good else "bad", sentences))

    def warnings(self, texts: Sequence[str]) -> None:
        if texts:
            self._blocks.append(("warnings", texts))

    def section(self, heading: str, *parts: str | TextTable | Picture | Chart | Listing) -> None:
        """Add a section, unless it has only empty tables and charts."""
        shown = [part for part in parts if getattr(part, "rows", True) and getattr(part, "panels", True)]
        if shown:
            self._blocks.append(("heading", heading))
        for part in shown:
            if isinstance(part, TextTable | Picture | Chart):
                self._parts.append((heading, part))
            if isinstance(part, Chart):
                chart = part.at_most(MOST_SHOWN_PANELS)
                self._blocks.append(("picture", _svg(Picture(figure_of(chart.panels), chart.caption))))
            elif isinstance(part, Picture):
                self._blocks.append(("picture", _svg(part)))
            elif isinstance(part, TextTable):
                self._blocks.append(("table", part._replace(rows=part.rows[:MOST_TABLE_ROWS]).without_empty_columns()))
                if len(part.rows) > MOST_TABLE_ROWS:
                    self._blocks.append(("text", f"These are the first {MOST_TABLE_ROWS} of {len(part.rows)} rows."))
            else:
                self._blocks.append(("listing" if isinstance(part, Listing) else "text", part))

    def export(self, folder: PathLike) -> None:
        """Save each figure as PDF and SVG with its caption and its points, and each table as CSV and LaTeX."""
        tables, figures = Counter[str](), Counter[str]()

        def keep(name: str, text: str) -> None:
            with warning_if_held():
                write_text(Path(folder) / name, text, overwrite=True)

        def keep_picture(heading: str, picture: Picture) -> str:
            figures[heading] += 1
            stem = _stem(heading, figures[heading])
            for kind in ("pdf", "svg"):
                with warning_if_held(), writing(Path(folder) / f"{stem}.{kind}", overwrite=True) as path:
                    save(picture.figure, path, kind)
            keep(f"{stem}-caption.txt", picture.caption + "\n")
            return stem

        for heading, part in self._parts:
            if isinstance(part, Chart):
                chart = part.at_most(MOST_EXPORTED_PANELS)
                for panel in chart.panels:
                    caption = f"{capitalised(panel.title)}. {chart.caption}" if panel.title else chart.caption
                    stem = keep_picture(heading, Picture(column_figure(panel), caption))
                    keep(f"{stem}-curves.csv", csv_text(panel.table()))
            elif isinstance(part, Picture):
                keep_picture(heading, part)
            else:
                tables[heading] += 1
                for kind, as_text in (("csv", csv_text), ("tex", latex_text)):
                    keep(f"{_stem(heading, tables[heading])}.{kind}", as_text(part.without_empty_columns()))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        import jinja2

        templates = jinja2.Environment(loader=jinja2.PackageLoader("rig.reports"), autoescape=True, trim_blocks=True)
        headers = " ".join(" ".join(part.header) for _, part in self._parts if isinstance(part, TextTable))
        terms = [meaning for term, meaning in _TERMS.items() if term in headers]
        html = templates.get_template("page.html").render(
            title=self._title, kind=self._kind, terms=terms, blocks=self._blocks
        )
        write_text(path, html, overwrite)
