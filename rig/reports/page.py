"""A self-contained HTML page. Everything put on it is escaped."""

import base64
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from designs.files import PathLike, write_text, writing
from designs.held import warning_if_held
from rig.reports.table_files import csv_text, latex_text
from rig.reports.tables import TextTable
from rig.reports.words import with_detectors_named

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


def _png(figure: "Figure") -> bytes:
    """Laid out beforehand, or `savefig` would draw it twice."""
    figure.set_dpi(120)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


class Page:
    def __init__(self, title: str, apparatus_kind: str) -> None:
        self._title = title
        self._kind = apparatus_kind
        self._blocks: list[tuple[str, Any]] = []
        self._parts: list[tuple[str, TextTable | Picture]] = []

    def verdict(self, sentences: Sequence[str], good: bool) -> None:
        self._blocks.append(("good" if good else "bad", sentences))

    def warnings(self, texts: Sequence[str], detectors: Collection[str] = ()) -> None:
        """`detectors` are the names that a warning may open with."""
        if texts:
            self._blocks.append(("warnings", [with_detectors_named(text, detectors) for text in texts]))

    def section(self, heading: str, *parts: str | TextTable | Picture | Listing) -> None:
        self._blocks.append(("heading", heading))
        for part in parts:
            if isinstance(part, TextTable) and not part.rows:
                continue
            if isinstance(part, TextTable | Picture):
                self._parts.append((heading, part))
            if isinstance(part, Picture):
                self._blocks.append(("picture", (base64.b64encode(_png(part.figure)).decode(), part.caption)))
            elif isinstance(part, TextTable):
                self._blocks.append(("table", part._replace(rows=part.rows[:MOST_TABLE_ROWS]).without_empty_columns()))
                if len(part.rows) > MOST_TABLE_ROWS:
                    self._blocks.append(("text", f"These are the first {MOST_TABLE_ROWS} of {len(part.rows)} rows."))
            else:
                self._blocks.append(("listing" if isinstance(part, Listing) else "text", part))

    def export(self, folder: PathLike) -> None:
        """Each figure as PDF and SVG, and each whole table as CSV and LaTeX, named after its section."""
        counts: Counter[tuple[str, type]] = Counter()
        for heading, part in self._parts:
            counts[heading, type(part)] += 1
            number = counts[heading, type(part)]
            stem = Path(folder) / (
                re.sub(r"\W+", "-", heading.lower().replace("'", "")) + (f"-{number}" if number > 1 else "")
            )
            if isinstance(part, Picture):
                for suffix in (".pdf", ".svg"):
                    with warning_if_held(), writing(stem.with_suffix(suffix), overwrite=True) as path:
                        part.figure.savefig(path)
            else:
                for suffix, as_text in ((".csv", csv_text), (".tex", latex_text)):
                    with warning_if_held():
                        write_text(stem.with_suffix(suffix), as_text(part.without_empty_columns()), overwrite=True)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        import jinja2

        templates = jinja2.Environment(loader=jinja2.PackageLoader("rig.reports"), autoescape=True, trim_blocks=True)
        headers = " ".join(" ".join(part.header) for _, part in self._parts if isinstance(part, TextTable))
        terms = [meaning for term, meaning in _TERMS.items() if term in headers]
        html = templates.get_template("page.html").render(
            title=self._title, kind=self._kind, terms=terms, blocks=self._blocks
        )
        write_text(path, html, overwrite)
