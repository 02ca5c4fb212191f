"""A campaign's results as charts. They draw what its `Summary` holds, and work nothing out."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from gui.parts.look import INK, LINE, MUTED, PAPER, PIPE, TONES
from gui.parts.plots import new_plot
from rig.campaigns.report.answer import LEAST_POD, made_text
from rig.campaigns.results import SearchResult, Summary
from rig.plotting import COLOURS
from rig.reports.tables import amount
from rig.reports.words import size_title

MOST_CURVES = 6
MOST_BARS = 12
LONGEST_TITLE = 42
_DASHES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DashDotLine)


class Bar(NamedTuple):
    """`tone` marks one that needs attention."""

    title: str
    value: float
    interval: Sequence[float] | None
    text: str
    tone: str | None = None


def _differing(labels: Sequence[tuple[str, ...]]) -> list[str]:
    """Each one's parts that tell it from the others."""
    kept = [index for index, parts in enumerate(zip(*labels, strict=True)) if len(set(parts)) > 1] or [0]
    return [", ".join(filter(None, (label[index] for index in kept))) for label in labels]


def short_titles(labels: Sequence[tuple[str, ...]]) -> list[str]:
    return [each if len(each) <= LONGEST_TITLE else each[: LONGEST_TITLE - 1] + "…" for each in _differing(labels)]


class Chart(pg.GraphicsLayoutWidget):
    """`curves` and `bars` are what it now shows."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setMinimumSize(340, 180)
        self.curves: list[SearchResult] = []
        self.bars: list[Bar] = []

    def _new_plot(self, title: str, x_title: str) -> Any:
        self.clear()
        self.curves = []
        self.bars = []
        plot = new_plot(self, 0)
        plot.setMouseEnabled(x=False, y=False)
        plot.setTitle(html.escape(title), color=INK, size="10pt")
        plot.setLabel("bottom", html.escape(x_title))
        return plot

    def show_nothing(self, text: str) -> None:
        plot = self._new_plot(text, "")
        for side in ("left", "bottom"):
            plot.hideAxis(side)

    def show_bars(self, bars: list[Bar], title: str, x_title: str, most: float | None = None) -> None:
        if len(bars) > MOST_BARS:
            title += f" (the first {MOST_BARS} of {len(bars)})"
        plot = self._new_plot(title, x_title)
        self.bars = bars = bars[:MOST_BARS]
        ends = [max(bar.value, *(bar.interval or (0,))) for bar in bars]
        most = most or max(ends) or 1.0
        for place, (bar, end) in enumerate(zip(bars, ends, strict=True)):
            tone = TONES[bar.tone] if bar.tone else None
            brush = tone.background if tone else LINE
            pen = tone.text if tone else PIPE
            plot.addItem(pg.BarGraphItem(x0=[0], y=[place], width=[bar.value], height=0.6, brush=brush, pen=pen))
            if bar.interval:
                low, high = bar.interval
                reach = {"left": np.array([bar.value - low]), "right": np.array([high - bar.value])}
                plot.addItem(pg.ErrorBarItem(x=np.array([bar.value]), y=np.array([place]), beam=0.2, pen=INK, **reach))
            text = pg.TextItem(
                f"{tone.sign} {bar.text}" if tone else bar.text, tone.text if tone else INK, anchor=(0, 0.5)
            )
            text.setPos(end, place)
            plot.addItem(text)
        axis = plot.getAxis("left")
        axis.setTicks([list(enumerate(bar.title for bar in bars)), []])
        axis.setWidth(max(self.fontMetrics().horizontalAdvance(bar.title) for bar in bars) + 14)
        if most == 100:
            plot.getAxis("bottom").setTicks([[(value, str(value)) for value in range(0, 101, 25)], []])
        plot.invertY(True)
        margin = max(4 - len(bars), 0) / 2
        plot.setRange(xRange=(0, 1.28 * most), yRange=(-0.6 - margin, len(bars) - 0.4 + margin), padding=0)

    def show_curves(self, summary: Summary, first: SearchResult) -> None:
        """That one's, with the others whose sizes are of the same kind."""
        alike = [each for each in summary.searches if each.size_key == first.size_key and each is not first]
        searches = [first, *alike][:MOST_CURVES]
        title = f"Detected within {summary.within_s:g} s: trials, fitted curve and 95 % band"
        plot = self._new_plot(title, size_title(first.size_key, first.unit))
        self.curves = searches
        sizes = [size for each in searches for size in each.between]
        is_log = min(sizes) > 0 and first.size_key != "gain"
        plot.setLabel("left", "Probability of detection (%)")
        plot.addItem(pg.InfiniteLine(100 * LEAST_POD, 0, pg.mkPen(MUTED, style=Qt.PenStyle.DotLine)))
        legend = plot.addLegend(offset=(-4, -4), labelTextColor=INK, brush=QColor(255, 255, 255, 210), verSpacing=-5)
        names = short_titles([(f'"{each.design}"', each.fault, made_text(each), each.conditions) for each in searches])
        for number, (search, name) in enumerate(zip(searches, names, strict=True)):
            pen = pg.mkPen(COLOURS[number], width=1.5 if number else 2.5, style=_DASHES[number % len(_DASHES)])
            x = _places([each.size for each in search.curve], is_log)
            curve = plot.plot(x, [100 * each.pod for each in search.curve], pen=pen, antialias=True)
            legend.addItem(curve, html.escape(name))
        _draw_evidence(plot, summary, first, is_log)
        low, high = _places([min(sizes), max(sizes)], is_log)
        if is_log:
            decades = range(math.floor(low), math.ceil(high) + 1)
            ticks = [step * 10.0**decade for decade in decades for step in (1, 2, 5)]
            if sum(min(sizes) <= size <= max(sizes) for size in ticks) < 2:
                ticks = [min(sizes), max(sizes)]
            plot.getAxis("bottom").setTicks([[(math.log10(size), f"{size:g}") for size in ticks], []])
        plot.setXRange(low, high, padding=0.05)
        plot.setYRange(-6, 106, padding=0)


def _places(sizes: Sequence[float | None], is_log: bool) -> Any:
    values = np.array(sizes, float)
    return np.log10(values) if is_log else values


def _draw_evidence(plot: Any, summary: Summary, search: SearchResult, is_log: bool) -> None:
    """Its 95 % band, its a90, and a mark for each size that was tried, which is larger for more trials."""
    if search.curve and all(each.interval for each in search.curve):
        x = _places([each.size for each in search.curve], is_log)
        edges = 100 * np.array([each.interval for each in search.curve]).T
        pale = QColor(COLOURS[0])
        pale.setAlpha(40)
        plot.addItem(pg.FillBetweenItem(*(pg.PlotCurveItem(x, edge) for edge in edges), brush=pale))
    lines = (("a90", search.a90, Qt.PenStyle.SolidLine, 44), ("a90/95", search.a90_95, Qt.PenStyle.DashLine, 58))
    for name, size, style, height in lines:
        if size is not None:
            place, *ends = _places([size, *search.between], is_log)
            is_far_right = place > min(ends) + 0.65 * np.ptp(ends)
            plot.addItem(pg.InfiniteLine(place, 90, pg.mkPen(INK, style=style)))
            anchor = (1.02 if is_far_right else -0.02, 0.5)
            text = pg.TextItem(f"{name} = {amount(size, search.unit)}", INK, anchor=anchor, fill=PAPER)
            text.setPos(place, height)
            text.setZValue(1)
            plot.addItem(text)
    tried = [r for r in summary.results if r.design == search.design and r.case in search.cases and r.pod is not None]
    marks = pg.ScatterPlotItem(brush=COLOURS[0], pen=PAPER, antialias=True)
    sizes_px = [min(6 + 2.5 * math.sqrt(each.trials), 14) for each in tried]
    places = _places([each.size for each in tried], is_log)
    marks.addPoints(x=places, y=[100 * (each.pod or 0) for each in tried], size=sizes_px)
    plot.addItem(marks)
