"""What an import will give: a plot with the cut on it, the first rows, and what was understood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy import QtWidgets as W
from qtpy.QtCore import Qt, Signal

from gui.parts.plots import new_plot
from gui.parts.widgets import Table, column
from gui.views.review.import_fields import with_fields_named
from models.base import Array
from models.notices import Notice
from rig.importing.importer import Imported
from rig.importing.recognition import FLOWS, LEVELS
from rig.plotting import COLOURS
from rig.reports.tables import TextTable
from rig.tables.logs import Log
from rig.tables.table import Column
from rig.tables.tags import untimed_columns

ROWS_SHOWN = 20
COLUMNS_SHOWN = 100
MOST_REMARKS = 300
_FAULT_SHADE = "#fbe3d5"


class ImportPreview(W.QWidget):
    cut_dragged = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        canvas = pg.GraphicsLayoutWidget()
        canvas.setAccessibleName("Preview of the levels and flows")
        canvas.setMinimumSize(360, 240)
        self.levels = new_plot(canvas, 0)
        self.flows = new_plot(canvas, 1)
        self.flows.setXLink(self.levels)
        for plot in (self.levels, self.flows):
            plot.getViewBox().setDefaultPadding(0.45)  # room for the legend
            plot.getAxis("left").setWidth(50)
            plot.setMouseEnabled(x=False, y=False)
            plot.setDownsampling(auto=True, mode="peak")
            plot.addLegend(offset=(5, 1), colCount=4)
        self.cut = pg.LinearRegionItem(brush="#0072b214", pen=pg.mkPen(COLOURS[0], width=3))
        self.cut.sigRegionChangeFinished.connect(lambda: self.cut_dragged.emit(*self.cut.getRegion()))
        self.account = W.QPlainTextEdit(readOnly=True, tabChangesFocus=True)
        self.account.setAccessibleName("What was understood")
        self.rows = Table("The first rows")
        self.pages = W.QTabWidget()
        self.pages.addTab(self.account, "What was understood")
        self.pages.addTab(self.rows, "First rows")
        self.pages.setFixedHeight(190)
        self.setLayout(column(canvas, self.pages, grow=canvas))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def show_rows(self, log: Log | None) -> None:
        columns = [each for each in (log.columns if log else ()) if not each.parts][:COLUMNS_SHOWN]
        count = min(ROWS_SHOWN, max((len(each.values) for each in columns), default=0))
        header = [f"{each.number}: {each.label}" if each.names else str(each.number) for each in columns]
        self.rows.display(TextTable(header, [[_cell(each, row) for each in columns] for row in range(count)]))

    def show_remarks(self, remarks: Sequence[Notice]) -> None:
        """Show the warnings first, as they need an answer."""
        lines = [f"⚠ {with_fields_named(each)}" for each in remarks if each.level == "warning"]
        lines += [with_fields_named(each) for each in remarks if each.level != "warning"]
        more = [f"and {len(lines) - MOST_REMARKS} more, kept in the run's events"] if len(lines) > MOST_REMARKS else []
        self.account.setPlainText("\n".join(lines[:MOST_REMARKS] + more))
        self.pages.setCurrentWidget(self.account if remarks else self.rows)

    def plot(self, whole: Imported | None, time_scale: float, from_s: float, until_s: float) -> None:
        self.levels.clear()
        self.flows.clear()
        if whole is None:
            return
        self._name_axes("Level, cm", "Flow, cm³/s", "The log's seconds from its first row. Drag the blue edges to cut")
        run = whole.run
        times = whole.start_s + run.t / time_scale
        if run.fault.any():
            top = np.where(run.fault, max(run.flows.max(), 1.0), 0.0)
            self.flows.plot(times, top, pen=_FAULT_SHADE, fillLevel=0, brush=_FAULT_SHADE, name="fault")
        _draw(self.levels, times, run.levels, LEVELS)
        _draw(self.flows, times, run.flows, FLOWS)
        self.cut.blockSignals(True)
        self.cut.setBounds((0, times[-1]))
        self.cut.setRegion((from_s, min(until_s, times[-1])))
        self.cut.blockSignals(False)
        self.levels.addItem(self.cut, ignoreBounds=True)
        self.levels.setXRange(0, times[-1], padding=0.02)

    def plot_columns(self, log: Log) -> None:
        """Plot the raw columns, whose shapes help to tell them apart until the signals are known."""
        self._name_axes("As logged", "As logged", "Row. The curves are numbered as under “First rows”")
        columns = [each for table in log.tables for each in untimed_columns(table) if not each.is_blank]
        for index, (each, colour) in enumerate(zip(columns, COLOURS, strict=False)):
            plot = self.levels if index < min(len(columns), len(COLOURS)) / 2 else self.flows
            values = np.where(np.isfinite(each.values), each.values, np.nan)
            plot.plot(values, pen=colour, name=str(each.number), connect="finite")
        self.levels.setXRange(0, max((len(each.values) for each in columns), default=1), padding=0.02)

    def _name_axes(self, upper: str, lower: str, bottom: str) -> None:
        self.levels.setLabel("left", upper)
        self.flows.setLabel("left", lower)
        self.flows.setLabel("bottom", bottom)


def _draw(plot: Any, times: Array, values: Array, names: Sequence[str]) -> None:
    styles = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)
    for name, curve, colour, style in zip(names, values.T, COLOURS, styles, strict=False):
        plot.plot(times, curve, pen=pg.mkPen(colour, style=style), name=name, connect="finite")


def _cell(shown: Column, row: int) -> str:
    if row >= len(shown.values):
        return ""
    if shown.codes is not None and shown.codes[row] >= 0:
        return str(shown.words[shown.codes[row]][:40])
    return "" if np.isnan(shown.values[row]) else f"{shown.values[row]:.10g}"
