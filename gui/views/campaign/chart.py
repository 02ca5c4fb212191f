"""Draws one panel of a campaign's chart, as the report describes it."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from gui.parts.look import INK, PAPER
from gui.parts.plots import new_plot
from rig.plotting import COLOURS
from rig.reports.charts import Axis, Curve, Guide, Panel, log_ticks

ROW_LETTERS = 34
_SYMBOLS = ("o", "s", "t1", "d", "t", "+", "x")


def _on(axis: Axis, numbers: Sequence[Any]) -> Any:
    """Return where the numbers lie along that axis."""
    return np.log10(np.array(numbers, float)) if axis.is_log else np.array(numbers, float)


def _colour(style: int | None) -> str:
    return INK if style is None else COLOURS[style % len(COLOURS)]


class ChartView(pg.GraphicsLayoutWidget):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setMinimumSize(340, 180)
        self.panel: Panel | None = None

    def display(self, panel: Panel) -> None:
        self.clear()
        self.panel = panel
        plot = new_plot(self, 1)
        plot.setMouseEnabled(x=False, y=False)
        legend = pg.LegendItem(labelTextColor=INK, verSpacing=-6, colCount=2)
        self.addItem(legend, 0, 0)
        for curve in panel.curves:
            if len(curve.places) and (item := _draw_curve(plot, panel, curve)):
                legend.addItem(item, html.escape(textwrap.shorten(curve.label, ROW_LETTERS, placeholder="…")))
        legend.setFixedHeight(22 * -(-len(legend.items) // 2))
        for number, guide in enumerate(panel.place_guides):
            _draw_guide(plot, guide, panel.places, upright=True, label_at=0.45 - 0.1 * number if number < 2 else None)
        for guide in panel.value_guides:
            _draw_guide(plot, guide, panel.values, upright=bool(panel.rows), label_at=None)
        if panel.rows:
            labels = [textwrap.fill(row, ROW_LETTERS, max_lines=2, placeholder="…") for row in panel.rows]
            lines = [line for label in labels for line in label.split("\n")]
            plot.getAxis("left").setTicks([list(enumerate(labels)), []])
            plot.getAxis("left").setWidth(max(map(self.fontMetrics().horizontalAdvance, lines)) + 14)
            plot.invertY(True)
            plot.setYRange(-0.6, len(labels) - 0.4, padding=0)
        else:
            _set_axis(plot, "bottom", panel.places)
        _set_axis(plot, "bottom" if panel.rows else "left", panel.values)


def _draw_curve(plot: Any, panel: Panel, curve: Curve) -> Any:
    """Return what stands for it in the legend. A fitted line has its marks there instead."""
    colour = _colour(curve.style)
    places = _on(panel.places, curve.places)
    values = _on(panel.values, curve.values)
    low, high = _on(panel.values, curve.ends).T
    if curve.look == "fit":
        pale = QColor(colour)
        pale.setAlpha(40)
        plot.addItem(pg.FillBetweenItem(pg.PlotCurveItem(places, low), pg.PlotCurveItem(places, high), brush=pale))
        plot.plot(places, values, pen=pg.mkPen(colour, width=2), antialias=True)
        return None
    known = ~np.isnan(values)
    x, y = (values[known], places[known]) if panel.rows else (places[known], values[known])
    sides = ("left", "right") if panel.rows else ("bottom", "top")
    reach = dict(zip(sides, ((values - low)[known], (high - values)[known]), strict=True))
    plot.addItem(pg.ErrorBarItem(x=x, y=y, pen=colour, **reach))
    marks = {"symbol": _SYMBOLS[curve.style % len(_SYMBOLS)], "symbolBrush": colour, "symbolPen": PAPER}
    return plot.plot(x, y, pen=None if curve.look == "marks" else colour, symbolSize=9, antialias=True, **marks)


def _draw_guide(plot: Any, guide: Guide, axis: Axis, upright: bool, label_at: float | None) -> None:
    pen = pg.mkPen(_colour(guide.style), style=Qt.PenStyle.DashLine if guide.dashed else Qt.PenStyle.SolidLine)
    options = {"position": label_at, "color": INK, "fill": PAPER}
    label = guide.label if label_at else None
    plot.addItem(pg.InfiniteLine(_on(axis, [guide.at])[0], 90 if upright else 0, pen, label=label, labelOpts=options))


def _set_axis(plot: Any, side: str, axis: Axis) -> None:
    plot.setLabel(side, html.escape(axis.title))
    if axis.low is None or axis.high is None:
        return
    (plot.setXRange if side == "bottom" else plot.setYRange)(*_on(axis, [axis.low, axis.high]), padding=0.02)
    if axis.is_log:
        plot.getAxis(side).setTicks([[(np.log10(tick), f"{tick:g}") for tick in log_ticks(axis.low, axis.high)], []])
