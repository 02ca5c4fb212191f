"""Describes a chart as data, so that the HTML report, an export and the app all draw the same one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rig.reports.tables import NONE, Number, TextTable

MOST_SHOWN_PANELS = 6
MOST_EXPORTED_PANELS = 120


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve of `values` against `places`, with any intervals. `style` numbers its colour and its marker.

    A "fit" is a line with its intervals as a band. A "sweep" is a line with one `marked` point.
    """

    label: str
    places: Sequence[float]
    values: Sequence[float]
    intervals: Sequence[Sequence[float] | None] = ()
    style: int = 0
    look: Literal["marks", "joined", "fit", "sweep"] = "marks"
    marked: int | None = None

    @property
    def ends(self) -> list[tuple[float, float]]:
        """The ends of each value's interval, which are the value itself where it has none."""
        pairs = zip(self.values, self.intervals or [None] * len(self.values), strict=True)
        return [(interval[0], interval[1]) if interval else (value, value) for value, interval in pairs]


class Axis(NamedTuple):
    title: str
    low: float | None = None
    high: float | None = None
    is_log: bool = False


class Guide(NamedTuple):
    """A straight line across a panel, at a place or at a value. With no `style` it is black."""

    at: float
    dashed: bool = True
    label: str = ""
    style: int | None = None


@dataclass(frozen=True, eq=False)
class Panel:
    """One panel of a chart. With `rows`, the places are rows that run down the side, and the values run across."""

    title: str
    places: Axis
    values: Axis
    curves: Sequence[Curve]
    rows: Sequence[str] = ()
    place_guides: Sequence[Guide] = ()
    value_guides: Sequence[Guide] = ()
    shaded: Sequence[tuple[float, float]] = ()

    def table(self) -> TextTable:
        """Return every point, for a CSV file."""
        lines = []
        for curve in self.curves:
            label = f"{curve.label}, fitted" if curve.look == "fit" else curve.label
            intervals = curve.intervals or [None] * len(curve.values)
            for place, value, interval in zip(curve.places, curve.values, intervals, strict=True):
                where = self.rows[round(place)] if self.rows else Number.shown_as(str(place), place)
                lines.append(
                    [label, where, NONE if np.isnan(value) else Number.shown_as(str(value), value, "", interval)]
                )
        return TextTable(["Curve", self.places.title, self.values.title], lines)


class Chart(NamedTuple):
    """Panels of one kind, each of one of the `total` `things` that there are."""

    panels: Sequence[Panel]
    caption: str
    total: int = 0
    things: str = "cases"

    def at_most(self, count: int) -> "Chart":
        """Return an even choice of its panels, with a caption that says so."""
        shown = [self.panels[index] for index in evenly_chosen(len(self.panels), count)]
        total = max(self.total, len(self.panels))
        left_out = f" Only {len(shown)} of the {total} {self.things} are drawn." if len(shown) < total else ""
        return Chart(shown, self.caption + left_out)


def evenly_chosen(count: int, most: int) -> list[int]:
    """Return at most so many of the numbers below `count`, evenly spread."""
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def log_ticks(low: float, high: float) -> list[float]:
    """Return a few round numbers for a logarithmic axis."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = np.outer(decades, (1, 2, 5) if high < 150 * low else (1,)).ravel()
    inside = ticks[(ticks >= low) & (ticks <= high)].tolist()
    return inside[:: len(inside) // 8 + 1] if len(inside) > 1 else [float(f"{end:.2g}") for end in (low, high)]
