"""A schedule as a table of stages to edit, with what it does on the emulator."""

from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt, Signal

from designs.files import naming
from gui.history import History
from gui.parts.plots import RunPlots
from gui.parts.widgets import MOST_ROWS, Table, button, column, holder, label, row
from models.base import InputError
from rig.control.running import preview_text
from rig.control.schedule import Schedule, Stage, load_schedule
from rig.replaying import replay
from rig.reports.steps import steps_table
from rig.runs.run import Run
from rig.typed import typed_number

_HEADER = ["Lasts (s)", "Tank 1 (cm)", "Tank 2 (cm)", "Pump 1 (cm³/s)", "Pump 2 (cm³/s)", "Also"]
_PAIRS = {"setpoint": slice(1, 3), "flows": slice(3, 5)}
_HINT = "Each row is a stage. Give it two set points, or two flows, or neither to keep those of the row before."
_REST = Qt.ItemDataRole.UserRole


class StageTable(W.QTableWidget):
    """A stage's name, signals and faults have no column, and stay as the file had them."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__(0, len(_HEADER), accessibleName="Stages of the schedule")
        self._too_long: Schedule | None = None
        self._name: str | None = None
        self.setHorizontalHeaderLabels(_HEADER)
        self.horizontalHeader().setSectionResizeMode(W.QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.itemChanged.connect(lambda _: self.edited.emit())

    def display(self, schedule: Schedule) -> None:
        self._name = schedule.name
        self._too_long = schedule if len(schedule.stage) > MOST_ROWS else None
        self.setEnabled(self._too_long is None)
        self.setRowCount(0)
        for line, stage in enumerate(schedule.stage[:MOST_ROWS]):
            self._insert(line, stage)
        self.edited.emit()

    def _insert(self, line: int, stage: Stage) -> None:
        self.insertRow(line)
        self.blockSignals(True)
        for place, value in enumerate(
            (stage.seconds, *(stage.setpoint or (None, None)), *(stage.flows or (None, None)))
        ):
            self.setItem(line, place, W.QTableWidgetItem("" if value is None else f"{value:.12g}"))
        also = W.QTableWidgetItem(", ".join(map(str, [*stage.add, *stage.faults()])))
        also.setFlags(Qt.ItemFlag.ItemIsEnabled)
        also.setData(_REST, (stage,))
        self.setItem(line, len(_HEADER) - 1, also)
        self.blockSignals(False)

    def add_row(self) -> None:
        if self.isEnabled():
            self._insert(self.currentRow() + 1 or self.rowCount(), Stage(seconds=300))
            self.edited.emit()

    def remove_row(self) -> None:
        if self.isEnabled() and self.rowCount() > 1:
            self.removeRow(self.currentRow() if self.currentRow() >= 0 else self.rowCount() - 1)
            self.edited.emit()

    def _stage(self, line: int) -> dict[str, Any]:
        *texts, _ = (self.item(line, place).text().strip() for place in range(len(_HEADER)))
        (original,) = self.item(line, len(_HEADER) - 1).data(_REST)
        with naming(f"stage {line + 1}"):
            stage = original.model_dump(exclude=set(_PAIRS)) | {"seconds": typed_number(texts[0], "s")}
            for key, cells in _PAIRS.items():
                if all(texts[cells]):
                    stage[key] = [typed_number(text) for text in texts[cells]]
                elif any(texts[cells]):
                    raise InputError(f"fill in both {' and '.join(_HEADER[cells])}, or neither")
        return dict(stage)

    def schedule(self) -> Schedule:
        """Return what the table says. Raises InputError, naming the stage, for a cell that is wrong."""
        return self._too_long or load_schedule(
            {"name": self._name, "stage": list(map(self._stage, range(self.rowCount())))}
        )


class ScheduleEditor(W.QDialog):
    """A schedule's table and its preview. It is never modal, so that STOP goes on working."""

    def __init__(self, parent: W.QWidget, opening: W.QPushButton, saving: W.QPushButton, run: W.QPushButton) -> None:
        super().__init__(parent, windowTitle="The schedule, and what it does on the emulator")
        self.table = StageTable()
        self.summary = label()
        self.plots = RunPlots(with_statistics=False)
        self.steps = Table("Steps of the set points", 4)
        self.run = run
        rows = row(button("Add a row", self.table.add_row), button("Remove the row", self.table.remove_row), None)
        left = holder(column(label(_HINT, name="hint"), self.table, rows, grow=self.table))
        left.setFixedWidth(620)
        both = row(left, self.plots, grow=self.plots)
        buttons = row(opening, saving, self.summary, button("Close", self.close), run, grow=self.summary)
        self.setLayout(column(both, self.steps, buttons, grow=both))
        for each in self.findChildren(W.QPushButton):
            each.setAutoDefault(False)
        self.resize(1200, 600)

    def show_preview(self, emulated: Run) -> None:
        self.summary.setText(preview_text(emulated))
        self.steps.display(steps_table(steps := emulated.steps()))
        self.steps.setVisible(bool(steps))
        self._plot(History.of(replay(emulated), with_clock=False))

    def show_problem(self, text: str) -> None:
        self.summary.setText(f"✖ {text}")
        self.steps.hide()
        self._plot(History(1.0))

    def _plot(self, history: History) -> None:
        self.plots.history = history
        self.plots.show_latest()
