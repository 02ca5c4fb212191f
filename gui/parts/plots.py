"""Linked plots of levels, flows and statistics, for a live run or a stored one."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen

from gui.history import SIGNALS, History
from gui.parts.glossary import TERMS
from models.base import Array
from rig.events import Event
from rig.reports.figures import COLOURS, fault_spans

NAMES_PX = 104
MOST_MARKS_SHOWN = 30
LOWEST_LOG, HIGHEST_LOG = -3, 9
_FAULT_SHADE = "#fbe3d5"


pg.setConfigOptions(background="w", foreground="#33404d")


def new_plot(canvas: Any, row: int, col: int = 0) -> Any:
    plot = canvas.addPlot(row=row, col=col, enableMenu=False)
    plot.hideButtons()
    for side in ("left", "bottom"):
        plot.getAxis(side).enableAutoSIPrefix(False)
    return plot


class _Overlay(pg.GraphicsObject):
    """Paints in pixels over one plot's view."""

    def __init__(self, plot: Any, z: int, draw: Any) -> None:
        super().__init__()
        self._view, self._draw = plot.getViewBox(), draw
        self.setZValue(z)
        plot.addItem(self, ignoreBounds=True)

    def boundingRect(self) -> QRectF:
        return self._view.viewRect()

    def viewRangeChanged(self, *_: Any) -> None:
        self.prepareGeometryChange()

    def paint(self, painter: QPainter, *_: Any) -> None:
        to_pixels = painter.transform()
        painter.resetTransform()
        self._draw(painter, to_pixels.mapRect(self._view.viewRect()), lambda x, y: to_pixels.map(QPointF(x, y)))


class _Panel:
    """One plot. Curves are named at their right end, so that none is known by its colour alone."""

    def __init__(self, plot: Any, title: str) -> None:
        self.plot, self._curves = plot, list[Any]()
        self.spans: list[tuple[float, float]] = []
        self.marks: list[Event] = []
        self.marks_named = False
        self._ends: list[tuple[float, str, str]] = []
        plot.setLabel("left", title)
        plot.getAxis("left").setWidth(58)
        plot.setMouseEnabled(x=True, y=False)
        plot.disableAutoRange()
        self._overlays = [_Overlay(plot, -10, self._draw_faults), _Overlay(plot, 10, self._draw_names)]

    def display(self, lines: dict[str, tuple[Array, Array]], least: tuple[float, float], step: float) -> None:
        """The y axis covers `least` and the data, in whole steps so that it seldom moves."""
        while len(self._curves) < len(lines):
            self._curves.append(pg.PlotCurveItem(pen=pg.mkPen(COLOURS[len(self._curves) % len(COLOURS)])))
            self.plot.addItem(self._curves[-1])
        while len(self._curves) > len(lines):
            self.plot.removeItem(self._curves.pop())
        (low, high), self._ends = least, []
        for curve, (name, (t, values)) in zip(self._curves, lines.items(), strict=True):
            curve.setData(t, values.astype(float), connect="finite")
            if len(known := values[np.isfinite(values)]):
                low, high = min(low, float(known.min())), max(high, float(known.max()))
                self._ends.append((float(known[-8:].mean()), name, curve.opts["pen"].color().name()))
        self.plot.setYRange(step * math.floor(low / step), step * math.ceil(high / step), padding=0.05)
        for overlay in self._overlays:
            overlay.update()

    def _draw_faults(self, painter: QPainter, area: QRectF, at: Any) -> None:
        for start, end in self.spans:
            left, right = max(at(start, 0).x(), area.left()), min(at(end, 0).x(), area.right())
            painter.fillRect(QRectF(left, area.top(), max(right - left, 1), area.height()), QColor(_FAULT_SHADE))
            if self.marks_named and right - left > 45:
                painter.setPen(QColor("#8a4b24"))
                painter.drawText(QPointF(left + 4, area.bottom() - 5), "fault")

    def _draw_names(self, painter: QPainter, area: QRectF, at: Any) -> None:
        metrics = painter.fontMetrics()
        height, elide = metrics.height(), Qt.TextElideMode.ElideRight
        for index, mark in enumerate(self.marks):
            x = at(mark.t, 0).x()
            painter.setPen(QPen(QColor("#52606d"), 1, Qt.PenStyle.DotLine))
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            if self.marks_named:
                text = metrics.elidedText(mark.text if mark.kind == "note" else mark.kind.upper(), elide, 220)
                x = min(x + 3, area.right() - metrics.horizontalAdvance(text))
                painter.drawText(QPointF(x, area.top() + height * (0.8 + index % 2)), text)
        free = area.top()
        for remaining, (value, name, colour) in zip(
            range(len(self._ends), 0, -1), sorted(self._ends)[::-1], strict=True
        ):
            top = max(min(at(0, value).y() - height / 2, area.bottom() - remaining * height), free)
            box, free = QRectF(area.right() - NAMES_PX + 4, top, NAMES_PX, height), top + height
            painter.fillRect(box, QColor(255, 255, 255, 215))
            painter.setPen(QColor(colour).darker(115))
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, metrics.elidedText(name, elide, NAMES_PX - 4))


class RunPlots(pg.GraphicsLayoutWidget):
    """Drag to pan and turn the wheel to zoom."""

    moved_by_hand = Signal()
    pointed = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.history = History(1.0)
        self.setAccessibleName("Plots of levels, flows and statistics")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(240)
        self.ci.layout.setSpacing(4)
        titles = ("Level (cm)", "Pump (cm³/s)", "Statistic")
        self._panels = [_Panel(new_plot(self, row), title) for row, title in enumerate(titles)]
        levels, flows, statistics = (panel.plot for panel in self._panels)
        for row, (plot, share) in enumerate(((levels, 3), (flows, 2), (statistics, 4))):
            self.ci.layout.setRowStretchFactor(row, share)
            plot.getAxis("bottom").setStyle(showValues=plot is statistics)
            plot.getViewBox().sigRangeChangedManually.connect(lambda *_, plot=plot: self._follow_hand(plot))
        statistics.setLabel("bottom", "Time (s)")
        statistics.getAxis("left").setLogMode(True)
        statistics.getAxis("left").setToolTip(TERMS["Statistic"])
        dashed, caption = (
            pg.mkPen("k", style=Qt.PenStyle.DashLine),
            {"position": 0.06, "color": "k", "anchors": [(0.3, 0.9)] * 2},
        )
        statistics.addItem(pg.InfiniteLine(0, 0, dashed, label="threshold", labelOpts=caption))
        self._panels[0].marks_named = True
        self._cursors = [pg.InfiniteLine(0, 90, pg.mkPen("#33404d")) for _ in self._panels]
        for panel, cursor in zip(self._panels, self._cursors, strict=True):
            panel.plot.addItem(cursor, ignoreBounds=True)
            cursor.hide()
        self.scene().sigMouseMoved.connect(lambda at: self.pointed.emit(levels.getViewBox().mapSceneToView(at).x()))

    @property
    def span_s(self) -> tuple[float, float]:
        start, end = self._panels[0].plot.viewRange()[0]
        return start, end

    def _follow_hand(self, plot: Any) -> None:
        self.moved_by_hand.emit()
        self.draw(*plot.viewRange()[0])

    def show_latest(self, seconds: float = math.inf) -> None:
        history = self.history
        seconds = min(seconds, max(history.end_s - history.start_s, 60 * history.period_s))
        start, width_px = max(history.end_s - seconds, history.start_s), max(self.width() - 80, 3 * NAMES_PX)
        self.draw(start, start + seconds * width_px / (width_px - NAMES_PX))

    def draw(self, start_s: float, end_s: float) -> None:
        history, (levels, flows, statistics) = self.history, self._panels
        t, values = history.outline(history.signals, start_s, end_s)
        signals = {name: (t, column) for name, column in zip(SIGNALS, values.T, strict=True)}
        spans, marks = fault_spans(t, values[:, -1] > 0), [m for m in history.marks if start_s <= m.t <= end_s]
        for panel in self._panels:
            panel.spans, panel.marks = spans, marks[-MOST_MARKS_SHOWN:]
            panel.plot.setXRange(start_s, end_s, padding=0)
        levels.display({f"tank {n}": signals[f"h{n}"] for n in "123"}, (10, 50), 10)
        flows.display({f"pump {n}": signals[f"u{n}"] for n in "12"}, (0, 20), 20)
        outlines = {name: history.outline(pyramid, start_s, end_s) for name, pyramid in history.statistics.items()}
        limits = 10.0**LOWEST_LOG, 10.0**HIGHEST_LOG
        statistics.display(
            {name: (t, np.log10(J[:, 0].clip(*limits))) for name, (t, J) in outlines.items()}, (-2, 1), 1
        )

    def set_cursor(self, t: float) -> None:
        for cursor in self._cursors:
            cursor.setValue(t)
            cursor.show()
