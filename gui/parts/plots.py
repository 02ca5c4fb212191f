"""Linked plots of levels, flows and statistics, for a live run or a stored one."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen

from gui.history import SIGNALS, History
from gui.parts.glossary import TERMS
from models.base import Array
from rig.events import Event
from rig.plotting import COLOURS, fault_spans

NAMES_PX = 112
MOST_MARKS_SHOWN = 30
LOWEST_LOG = -3
HIGHEST_LOG = 9
_ANY_HEIGHT_PX = 100_000
_FAULT_SHADE = "#fbe3d5"


pg.setConfigOptions(background="w", foreground="#33404d")


def new_plot(canvas: Any, row: int, col: int = 0) -> Any:
    plot = canvas.addPlot(row=row, col=col, enableMenu=False)
    plot.hideButtons()
    for side in ("left", "bottom"):
        plot.getAxis(side).enableAutoSIPrefix(False)
    return plot


class _Line(NamedTuple):
    """One with no `name` is a set point. One of the second run is `pale`."""

    name: str
    t: Array
    values: Array
    colour: int
    pale: bool = False

    @property
    def style(self) -> tuple[int, bool, bool]:
        return self.colour, self.pale, bool(self.name)

    def pen(self) -> QPen:
        colour = QColor(COLOURS[self.colour % len(COLOURS)])
        colour.setAlpha(90 if self.pale else 255)
        return pg.mkPen(colour, style=Qt.PenStyle.SolidLine if self.name else Qt.PenStyle.DashLine)


def _corners(t: Array, values: Array) -> tuple[Array, Array]:
    """Without the points inside a level stretch, at each of which the dashes would begin again."""
    inside = np.zeros(len(t), bool)
    inside[1:-1] = (values[:-2] == values[1:-1]) & (values[1:-1] == values[2:])
    return t[~inside], values[~inside]


def _lines(history: History, start_s: float, end_s: float, second: bool) -> tuple[list[_Line], ...]:
    """For the levels, the flows, the controller's own signals and the statistics."""
    t, values = history.outline(history.signals, start_s, end_s)
    signals = dict(zip(SIGNALS, values.T, strict=True))
    mark = "B: " if second else ""
    levels = [_Line(f"{mark}tank {n}", t, signals[f"h{n}"], n - 1, second) for n in (1, 2, 3)]
    levels += [_Line("", t, signals[f"r{n}"], n - 1, second) for n in (1, 2)]
    flows = [_Line(f"{mark}pump {n}", t, signals[f"u{n}"], n - 1, second) for n in (1, 2)]
    own = []
    for colour, (name, pyramid) in enumerate(history.own_signals.items()):
        t, values = history.outline(pyramid, start_s, end_s)
        own.append(_Line(f"{mark}{name}", t, values[:, 0], colour, second))
    statistics = []
    for colour, (name, pyramid) in enumerate(history.statistics.items()):
        t, J = history.outline(pyramid, start_s, end_s)
        logarithm = np.log10(J[:, 0].clip(10.0**LOWEST_LOG, 10.0**HIGHEST_LOG))
        statistics.append(_Line(f'{mark}"{name}"', t, logarithm, colour, second))
    return levels, flows, own, statistics


class _Overlay(pg.GraphicsObject):
    """Paints in pixels over one plot's view."""

    def __init__(self, plot: Any, z: int, draw: Any) -> None:
        super().__init__()
        self._view = plot.getViewBox()
        self._draw = draw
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
        self.plot = plot
        self._curves = list[Any]()
        self.spans: list[tuple[float, float]] = []
        self.marks: list[Event] = []
        self.marks_named = False
        self._styles: list[object] = []
        self._ends: list[tuple[float, str, str]] = []
        plot.setLabel("left", title)
        plot.getAxis("left").setWidth(58)
        plot.setMouseEnabled(x=True, y=False)
        plot.disableAutoRange()
        self._overlays = [_Overlay(plot, -10, self._draw_faults), _Overlay(plot, 10, self._draw_names)]

    def display(self, lines: list[_Line], least: tuple[float, float], step: float) -> None:
        """The y axis covers `least` and the data, in whole steps so that it seldom moves."""
        if (styles := [line.style for line in lines]) != self._styles:
            for curve in self._curves:
                self.plot.removeItem(curve)
            self._styles = list(styles)
            self._curves = [pg.PlotCurveItem(pen=line.pen()) for line in lines]
            for curve in self._curves:
                self.plot.addItem(curve)
        (low, high) = least
        self._ends = []
        for curve, line in zip(self._curves, lines, strict=True):
            t, values = (line.t, line.values) if line.name else _corners(line.t, line.values)
            curve.setData(t, values.astype(float), connect="finite")
            if len(known := values[np.isfinite(values)]):
                low = min(low, float(known.min()))
                high = max(high, float(known.max()))
                if line.name:
                    self._ends.append((float(known[-8:].mean()), line.name, curve.opts["pen"].color().name()))
        self.plot.setYRange(step * math.floor(low / step), step * math.ceil(high / step), padding=0.05)
        for overlay in self._overlays:
            overlay.update()

    def _draw_faults(self, painter: QPainter, area: QRectF, at: Any) -> None:
        for start, end in self.spans:
            left = max(at(start, 0).x(), area.left())
            right = min(at(end, 0).x(), area.right())
            painter.fillRect(QRectF(left, area.top(), max(right - left, 1), area.height()), QColor(_FAULT_SHADE))
            if self.marks_named and right - left > 45:
                painter.setPen(QColor("#8a4b24"))
                painter.drawText(QPointF(left + 4, area.bottom() - 5), "fault")

    def _draw_names(self, painter: QPainter, area: QRectF, at: Any) -> None:
        metrics = painter.fontMetrics()
        height = metrics.height()
        elide = Qt.TextElideMode.ElideRight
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
            box = QRectF(area.right() - NAMES_PX + 4, top, NAMES_PX, height)
            free = top + height
            painter.fillRect(box, QColor(255, 255, 255, 215))
            painter.setPen(QColor(colour).darker(115))
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, metrics.elidedText(name, elide, NAMES_PX - 4))


class RunPlots(pg.GraphicsLayoutWidget):
    """Drag to pan and turn the wheel to zoom."""

    moved_by_hand = Signal()
    pointed = Signal(float)

    def __init__(self, with_statistics: bool = True) -> None:
        super().__init__()
        self._with_statistics = with_statistics
        self._shown: list[_Panel] = []
        self.history = History(1.0)
        self.second: History | None = None
        self.setAccessibleName("Plots of levels, flows and statistics")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(240)
        self.ci.layout.setSpacing(4)
        titles = ("Level (cm)", "Pump (cm³/s)", "Controller", "Statistic")
        self._panels = [_Panel(new_plot(self, row), title) for row, title in enumerate(titles)]
        for panel in self._panels:
            panel.plot.getViewBox().sigRangeChangedManually.connect(lambda *_, at=panel: self._follow_hand(at.plot))
        self._arrange(with_own_signals=False)
        levels = self._panels[0].plot
        statistics = self._panels[-1].plot
        statistics.getAxis("left").setLogMode(True)
        statistics.getAxis("left").setToolTip(TERMS["Statistic"])
        dashed = pg.mkPen("k", style=Qt.PenStyle.DashLine)
        caption = {"position": 0.06, "color": "k", "anchors": [(0.3, 0.9)] * 2}
        statistics.addItem(pg.InfiniteLine(0, 0, dashed, label="threshold", labelOpts=caption))
        red = {"color": "#b3261e", "anchors": [(0.3, 0.1)] * 2}
        self.limit = pg.InfiniteLine(
            0, 0, pg.mkPen("#b3261e", style=Qt.PenStyle.DashLine), label="limit", labelOpts=caption | red
        )
        levels.addItem(self.limit, ignoreBounds=True)
        levels.getAxis("left").setToolTip("Dashed lines are the set points, and the level at which the pumps stop.")
        self._panels[0].marks_named = True
        self._cursors = [pg.InfiniteLine(0, 90, pg.mkPen("#33404d")) for _ in self._panels]
        for panel, cursor in zip(self._panels, self._cursors, strict=True):
            panel.plot.addItem(cursor, ignoreBounds=True)
            cursor.hide()
        self.scene().sigMouseMoved.connect(lambda at: self.pointed.emit(levels.getViewBox().mapSceneToView(at).x()))

    def _arrange(self, with_own_signals: bool) -> None:
        """A plot with nothing to show leaves its room to the others."""
        shares = (3, 2, 2 if with_own_signals else 0, 4 if self._with_statistics else 0)
        shown = [panel for panel, share in zip(self._panels, shares, strict=True) if share]
        if shown == self._shown:
            return
        self._shown = shown
        for row, (panel, share) in enumerate(zip(self._panels, shares, strict=True)):
            panel.plot.setVisible(panel in shown)
            panel.plot.setMaximumHeight(_ANY_HEIGHT_PX if panel in shown else 0)
            panel.plot.getAxis("bottom").setStyle(showValues=panel is shown[-1])
            panel.plot.setLabel("bottom", "Time (s)")
            panel.plot.showLabel("bottom", panel is shown[-1])
            self.ci.layout.setRowStretchFactor(row, share)

    @property
    def span_s(self) -> tuple[float, float]:
        start, end = self._panels[0].plot.viewRange()[0]
        return start, end

    @property
    def extent_s(self) -> tuple[float, float]:
        both = [self.history, self.history if self.second is None else self.second]
        return min(each.start_s for each in both), max(each.end_s for each in both)

    def _follow_hand(self, plot: Any) -> None:
        self.moved_by_hand.emit()
        self.draw(*plot.viewRange()[0])

    def show_latest(self, seconds: float = math.inf) -> None:
        first_s, last_s = self.extent_s
        seconds = min(seconds, max(last_s - first_s, 60 * self.history.period_s))
        start = max(last_s - seconds, first_s)
        width_px = max(self.width() - 80, 3 * NAMES_PX)
        self.draw(start, start + seconds * width_px / (width_px - NAMES_PX))

    def draw(self, start_s: float, end_s: float) -> None:
        history = self.history
        levels, flows, own, statistics = self._panels
        t, values = history.outline(history.signals, start_s, end_s)
        spans = fault_spans(t, values[:, -1] > 0)
        marks = [m for m in history.marks if start_s <= m.t <= end_s]
        for panel in self._panels:
            panel.spans = spans
            panel.marks = marks[-MOST_MARKS_SHOWN:]
            panel.plot.setXRange(start_s, end_s, padding=0)
        lines = _lines(history, start_s, end_s, False)
        if self.second is not None:
            lines = tuple(map(operator.add, _lines(self.second, start_s, end_s, True), lines))
        self.limit.setVisible(history.limit_cm is not None)
        self.limit.setValue(history.limit_cm or 0)
        levels.display(lines[0], (10, history.limit_cm or 50), 10)
        flows.display(lines[1], (0, 20), 20)
        self._arrange(with_own_signals=bool(lines[2]))
        own.display(lines[2], (0, 1), 1)
        statistics.display(lines[3], (-2, 1), 1)

    def set_cursor(self, t: float) -> None:
        for cursor in self._cursors:
            cursor.setValue(t)
            cursor.show()
