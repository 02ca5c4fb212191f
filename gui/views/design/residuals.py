"""A design's healthy residuals as a histogram and a scatter plot, with the audit's findings."""

import html
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from qtpy import QtWidgets as W

from designs.general.checks import Audit
from gui.parts.look import MUTED, PIPE
from gui.parts.plots import new_plot
from gui.parts.widgets import Table, choice, column, row
from models.base import Array
from rig.reports.tables import TextTable, audits_table

MOST_DOTS = 2000


class ResidualPlots(W.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._residuals: dict[str, Array] = {}
        self.first = choice([])
        self.second = choice([])
        self.checks = Table("Audit", wrap=True)
        canvas = pg.GraphicsLayoutWidget()
        canvas.setMinimumHeight(150)
        self._histogram = new_plot(canvas, 0, 0)
        self._scatter = new_plot(canvas, 0, 1)
        self._histogram.setLabel("left", "Samples")
        self.setLayout(column(row("Residual", self.first, "against", self.second, None), canvas, grow=canvas))
        for box in (self.first, self.second):
            box.setMinimumContentsLength(22)
            box.activated.connect(self._draw)

    def display(self, residuals: dict[str, Array], audit: Audit) -> None:
        self._residuals = residuals
        for index, box in enumerate((self.first, self.second)):
            box.clear()
            box.addItems(list(residuals))
            box.setCurrentIndex(min(index, len(residuals) - 1))
        failed_first = sorted(audit.checks, key=lambda check: check.passed)
        tones = {(line, 2): "error" for line, check in enumerate(failed_first) if not check.passed}
        self.checks.display(audits_table([replace(audit, checks=tuple(failed_first))]), tones)
        self._draw()

    def clear(self) -> None:
        for part in (self.first, self.second, self._histogram, self._scatter):
            part.clear()
        self.checks.display(TextTable([], []))

    def _draw(self) -> None:
        names = self.first.currentText(), self.second.currentText()
        x, y = (self._residuals[name] for name in names)
        counts, edges = np.histogram(x, 41)
        every = len(x) // MOST_DOTS + 1
        for plot in (self._histogram, self._scatter):
            plot.clear()
            plot.setLabel("bottom", html.escape(names[0]))
            plot.enableAutoRange()
        self._histogram.addItem(pg.BarGraphItem(x0=edges[:-1], x1=edges[1:], height=counts, brush=PIPE, pen="w"))
        self._scatter.addItem(pg.ScatterPlotItem(x[::every], y[::every], size=4, pen=None, brush=MUTED))
        self._scatter.setLabel("left", html.escape(names[1].partition(" (")[0]))  # the unit would not fit
