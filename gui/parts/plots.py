"""Linked plots of levels, flows and statistics, for a live run or a stored one."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy import QtWidgets as W
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QBrush, QColor, QPainter, QPen

from gui.history import History
from gui.parts.glossary import TERMS
from gui.parts.look import DANGER, FAULT_SHADE, INK, LINE, MUTED
from gui.parts.traces import TITLES, Band, Scene, Trace, mark_text, scene
from gui.parts.widgets import add_action, menu_button
from models.base import Array
from rig.events import Event

NAMES_PX = 124
ZOOM_TIP = (
    "Turn the wheel to zoom in time, and with Ctrl or over an axis to zoom in height.\n"
    "Drag to pan. Double-click to see one plot alone, and again to see them all."
)
_ANY_HEIGHT_PX = 100_000
_CAPTION_ROOM_CM = 5
_SHARES = (12, 9, 8, 12)
# For each panel: the range that it always covers, and the step in which that grows.
_LEAST_RANGES: tuple[tuple[float, float], ...] = ((10, 50), (0, 20), (0, 1), (-2, 1))
_STEPS = (10, 20, 1, 1)
_DASHES = {"signal": Qt.PenStyle.SolidLine, "set point": Qt.PenStyle.DashLine, "real": Qt.PenStyle.SolidLine}
_ELIDE = Qt.TextElideMode.ElideRight


pg.setConfigOptions(background="w", foreground=MUTED)


def new_plot(canvas: Any, row: int, col: int = 0, **options: Any) -> Any:
    plot = canvas.addPlot(row=row, col=col, enableMenu=False, **options)
    plot.hideButtons()
    for side in ("left", "bottom"):
        plot.getAxis(side).enableAutoSIPrefix(False)
    return plot


def _colour(trace: Trace) -> QColor:
    """Return a trace's colour. A real value is darker, as dots would cost time in a noisy line."""
    return QColor(trace.colour).darker(220 if trace.kind == "real" else 100)


def _corners(t: Array, values: Array) -> tuple[Array, Array]:
    """Drop the points inside a level stretch, at each of which the dashes would begin again."""
    inside = np.zeros(len(t), bool)
    inside[1:-1] = (values[:-2] == values[1:-1]) & (values[1:-1] == values[2:])
    return t[~inside], values[~inside]


class _View(pg.ViewBox):
    """The mouse acts on time, unless it is asked to act on the height."""

    double_clicked = Signal()

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.height_held = False

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        if axis is None:
            axis = 1 if event.modifiers() & Qt.KeyboardModifier.ControlModifier else 0
        self.height_held |= axis == 1
        super().wheelEvent(event, axis)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        self.height_held |= axis == 1
        super().mouseDragEvent(event, 0 if axis is None and not self.height_held else axis)

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            event.accept()
            self.double_clicked.emit()


class _TimeAxis(pg.AxisItem):
    """Shows the run's seconds, with the time of day beside them."""

    def __init__(self, plots: "RunPlots") -> None:
        super().__init__("bottom")
        self._plots = plots
        self.setTickDensity(0.6)

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        clocks = map(self._plots.history.clock_at, values)
        return [
            f"{t:z.10g}" + (f" ({clock:%H:%M:%S})" if clock else "") for t, clock in zip(values, clocks, strict=True)
        ]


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

    def __init__(self, canvas: Any, row: int) -> None:
        self.view = _View()
        self.plot = plot = new_plot(canvas, row, viewBox=self.view, axisItems={"bottom": _TimeAxis(canvas)})
        self._curves = list[Any]()
        self.bands: list[Band] = []
        self.marks: list[Event] = []
        self.names_bands = False
        self.names_marks = False
        self._styles: list[object] = []
        self._ends: list[tuple[float, str, str]] = []
        plot.setLabel("left", TITLES[row])
        plot.getAxis("left").setWidth(58)
        for side in ("left", "bottom"):
            plot.getAxis(side).setStyle(maxTickLevel=1)
        plot.disableAutoRange()
        self._overlays = [_Overlay(plot, -10, self._draw_faults), _Overlay(plot, 10, self._draw_names)]

    def display(self, traces: list[Trace]) -> None:
        if (styles := [(trace.colour, trace.kind) for trace in traces]) != self._styles:
            for curve in self._curves:
                self.plot.removeItem(curve)
            self._styles = list(styles)
            self._curves = [pg.PlotCurveItem(pen=pg.mkPen(_colour(each), style=_DASHES[each.kind])) for each in traces]
            for curve in self._curves:
                self.plot.addItem(curve)
        self._ends = []
        for curve, trace in zip(self._curves, traces, strict=True):
            named = trace.kind != "set point"
            t, values = (trace.t, trace.values) if named else _corners(trace.t, trace.values)
            curve.setData(t, values.astype(float), connect="finite")
            if named and len(known := values[np.isfinite(values)]):
                self._ends.append((float(known[-8:].mean()), trace.label, _colour(trace).name()))
        for overlay in self._overlays:
            overlay.update()

    def cover(self, traces: list[Trace], least: tuple[float, float] | None, step: float) -> None:
        """The y axis covers `least` and the data, in whole steps so that it seldom moves. With none, just the data."""
        values = np.concatenate([least or (), *(each.values[np.isfinite(each.values)] for each in traces)])
        if self.view.height_held or not len(values):
            return
        low = float(values.min())
        high = float(values.max())
        if least or low == high:
            self.plot.setYRange(step * math.floor(low / step), step * math.ceil(high / step), padding=0.05)
        else:
            self.plot.setYRange(low, high, padding=0.15)

    def _draw_faults(self, painter: QPainter, area: QRectF, at: Any) -> None:
        for band in sorted(self.bands, key=lambda band: band.second):
            left = max(at(band.start_s, 0).x(), area.left())
            right = min(at(band.end_s, 0).x(), area.right())
            brush = QBrush(QColor(LINE), Qt.BrushStyle.BDiagPattern) if band.second else QBrush(QColor(FAULT_SHADE))
            painter.fillRect(QRectF(left, area.top(), max(right - left, 1), area.height()), brush)

    def _caption(self, painter: QPainter, area: QRectF, left: float, line: int, text: str, room: float) -> None:
        metrics = painter.fontMetrics()
        text = metrics.elidedText(text, _ELIDE, int(room))
        width = metrics.horizontalAdvance(text) + 4
        top = area.top() + line * metrics.height()
        box = QRectF(min(left + 2, area.right() - width), top, width, metrics.height())
        painter.fillRect(box, QColor(255, 255, 255, 215))
        painter.setPen(QColor(INK))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _name_bands(self, painter: QPainter, area: QRectF, at: Any) -> None:
        """Write each band's name, which may run on as far as the next band of the same run."""
        for line, second in enumerate((False, True)):
            bands = [each for each in self.bands if each.second == second and each.name]
            edges = [*(max(at(each.start_s, 0).x(), area.left()) for each in bands), math.inf]
            for band, left, following in zip(bands, edges, edges[1:], strict=False):
                self._caption(painter, area, left, line, band.name, min(following - left - 6, area.width() / 2))

    def _draw_names(self, painter: QPainter, area: QRectF, at: Any) -> None:
        metrics = painter.fontMetrics()
        height = metrics.height()
        first_line = 2 if self.names_bands else 0
        for index, mark in enumerate(self.marks):
            x = at(mark.t, 0).x()
            painter.setPen(QPen(QColor(MUTED), 1, Qt.PenStyle.DotLine))
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            if self.names_marks:
                self._caption(painter, area, x, first_line + index % 2, mark_text(mark), 220)
        if self.names_bands:
            self._name_bands(painter, area, at)
        free = area.top() + (height if self.names_bands else 0)
        height = min(height, (area.bottom() - free) / max(len(self._ends), 1))
        for remaining, (value, name, colour) in zip(
            range(len(self._ends), 0, -1), sorted(self._ends)[::-1], strict=True
        ):
            top = max(min(at(0, value).y() - height / 2, area.bottom() - remaining * height), free)
            box = QRectF(area.right() - NAMES_PX + 4, top, NAMES_PX, height)
            free = top + height
            painter.fillRect(box, QColor(255, 255, 255, 215))
            painter.setPen(QColor(colour).darker(115))
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, metrics.elidedText(name, _ELIDE, NAMES_PX - 4))


class RunPlots(pg.GraphicsLayoutWidget):
    """A run's plots against time. `traces_button` gives the menu that hides traces and resets the zoom."""

    moved_by_hand = Signal()
    pointed = Signal(float)

    def __init__(self, with_statistics: bool = True) -> None:
        super().__init__()
        self._with_statistics = with_statistics
        self.hidden: set[str] = set()
        self._names: list[str] = []
        self._fitted = False
        self._alone: _Panel | None = None
        self._shown: list[_Panel] = []
        self.history = History(1.0)
        self.second: History | None = None
        self.setAccessibleName("Plots of levels, flows and statistics")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(240)
        self.ci.layout.setSpacing(4)
        self.ci.layout.setContentsMargins(4, 6, 4, 0)
        self._panels = [_Panel(self, row) for row in range(len(TITLES))]
        for panel in self._panels:
            panel.view.sigRangeChangedManually.connect(lambda mask, at=panel: self._follow_hand(at, mask[0]))
            panel.view.double_clicked.connect(lambda at=panel: self._show_alone(at))
        levels = self._panels[0].plot
        statistics = self._panels[-1].plot
        statistics.getAxis("left").setLogMode(True)
        statistics.getAxis("left").setToolTip(TERMS["Statistic"])
        dashed = pg.mkPen("k", style=Qt.PenStyle.DashLine)
        caption = {"position": 0.06, "color": "k", "anchors": [(0.3, 0.9)] * 2}
        statistics.addItem(pg.InfiniteLine(0, 0, dashed, label="threshold", labelOpts=caption))
        red = {"color": DANGER, "anchors": [(0.3, 0.1)] * 2}
        self.limit = pg.InfiniteLine(
            0, 0, pg.mkPen(DANGER, style=Qt.PenStyle.DashLine), label="limit", labelOpts=caption | red
        )
        levels.addItem(self.limit, ignoreBounds=True)
        levels.getAxis("left").setToolTip("Dashed lines are the set points, and the level at which the pumps stop.")
        self._cursors = [pg.InfiniteLine(0, 90, pg.mkPen(INK)) for _ in self._panels]
        for panel, cursor in zip(self._panels, self._cursors, strict=True):
            panel.plot.addItem(cursor, ignoreBounds=True)
            cursor.hide()
        self.scene().sigMouseMoved.connect(self._point)
        self.draw(0, 60)

    def _point(self, at: QPointF) -> None:
        self.pointed.emit(self._shown[0].view.mapSceneToView(at).x())

    def _arrange(self, panels: list[list[Trace]]) -> None:
        """A plot with nothing to show leaves its room to the others."""
        shown = [panel for panel, traces in zip(self._panels, panels, strict=True) if traces] or self._panels[:1]
        if self._alone in shown:
            shown = [each for each in shown if each is self._alone]
        if shown == self._shown:
            return
        self._shown = shown
        for row, (panel, share) in enumerate(zip(self._panels, _SHARES, strict=True)):
            panel.names_bands = panel is shown[0]
            panel.names_marks = panel is shown[-1]
            panel.plot.setVisible(panel in shown)
            panel.plot.setMaximumHeight(_ANY_HEIGHT_PX if panel in shown else 0)
            panel.plot.getAxis("bottom").setStyle(showValues=panel is shown[-1])
            panel.plot.setLabel("bottom", "Seconds of the run (time of day)")
            panel.plot.showLabel("bottom", panel is shown[-1])
            self.ci.layout.setRowStretchFactor(row, share if panel in shown else 0)

    def traces_button(self) -> W.QPushButton:
        widget = menu_button("Traces", self._fill_menu)
        widget.setToolTip(ZOOM_TIP)
        return widget

    def _fill_menu(self, menu: W.QMenu) -> None:
        for name in self._names:
            action = add_action(menu, name, functools.partial(self._toggle, name))
            action.setCheckable(True)
            action.setChecked(name not in self.hidden)
        menu.addSeparator()
        fit = add_action(menu, "Fit the height to the traces", lambda: self._fit(not self._fitted))
        fit.setCheckable(True)
        fit.setChecked(self._fitted)
        add_action(menu, "Show all, at the usual height", self._reset)
        menu.addSeparator()
        for line in ZOOM_TIP.splitlines():
            menu.addAction(line).setEnabled(False)

    def _toggle(self, name: str) -> None:
        self.hidden ^= {name}
        self.draw(*self.span_s)

    def _fit(self, fitted: bool) -> None:
        self._fitted = fitted
        for panel in self._panels:
            panel.view.height_held = False
        self.draw(*self.span_s)

    def _reset(self) -> None:
        self.hidden.clear()
        self._alone = None
        self._fit(False)

    def _show_alone(self, panel: _Panel) -> None:
        self._alone = None if self._alone is panel else panel
        self.draw(*self.span_s)

    @property
    def heights(self) -> list[tuple[float, float] | None]:
        """Each plot's range, or None if it is not shown."""
        return [tuple(each.plot.viewRange()[1]) if each in self._shown else None for each in self._panels]

    @property
    def span_s(self) -> tuple[float, float]:
        start, end = self._panels[0].plot.viewRange()[0]
        return start, end

    @property
    def extent_s(self) -> tuple[float, float]:
        both = [self.history, self.history if self.second is None else self.second]
        return min(each.start_s + each.shift_s for each in both), max(each.end_s + each.shift_s for each in both)

    def _follow_hand(self, panel: _Panel, in_time: object) -> None:
        if in_time:
            self.moved_by_hand.emit()
        self.draw(*panel.plot.viewRange()[0])

    def show_latest(self, seconds: float = math.inf) -> None:
        first_s, last_s = self.extent_s
        seconds = min(seconds, max(last_s - first_s, 60 * self.history.period_s))
        start = max(last_s - seconds, first_s)
        width_px = max(self.width() - 80, 3 * NAMES_PX)
        self.draw(start, start + seconds * width_px / (width_px - NAMES_PX))

    def scene_of(self, start_s: float, end_s: float) -> Scene:
        """Return what to draw for that stretch, without the traces that are hidden."""
        whole = scene(self.history, self.second, start_s, end_s)
        panels = whole.panels if self._with_statistics else [*whole.panels[:-1], []]
        self._names = list(dict.fromkeys(each.name for traces in panels for each in traces))
        return replace(whole, panels=[[each for each in traces if each.name not in self.hidden] for traces in panels])

    def draw(self, start_s: float, end_s: float) -> None:
        shown = self.scene_of(start_s, end_s)
        self._arrange(shown.panels)
        self.limit.setVisible(shown.limit_cm is not None)
        self.limit.setValue(shown.limit_cm or 0)
        for panel, traces, least, step in zip(self._panels, shown.panels, _LEAST_RANGES, _STEPS, strict=True):
            if panel is self._panels[0] and shown.limit_cm:
                least = least[0], shown.limit_cm + _CAPTION_ROOM_CM
            panel.bands = shown.bands
            panel.marks = shown.marks
            panel.plot.setXRange(start_s, end_s, padding=0)
            panel.display(traces)
            panel.cover(traces, None if self._fitted else least, step)

    def set_cursor(self, t: float) -> None:
        for cursor in self._cursors:
            cursor.setValue(t)
            cursor.show()
