"""Opening a schedule, seeing on the emulator what it will do, and running it."""

from collections.abc import Callable
from pathlib import Path

from qtpy import QtWidgets as W

from gui.history import History
from gui.parts.files import choose_file
from gui.parts.plots import RunPlots
from gui.parts.widgets import Table, button, column, label, row
from gui.session import Session
from gui.tasks import Task
from gui.views.operate.controller_form import ControllerForm
from rig.control.running import preview_on, preview_text
from rig.control.schedule import Schedule, load_schedule
from rig.events import State
from rig.replaying import replay
from rig.reports.steps import steps_table
from rig.runs.run import Run

_FILES = "Schedules (*.toml *.csv *.xlsx *.txt)"
_HINT = "A file of stages, or a spreadsheet of times and values. You see it on the emulator before it runs."


class PreviewDialog(W.QDialog):
    """Never modal, so that STOP goes on working."""

    def __init__(self, parent: W.QWidget, run: Callable[[], None]) -> None:
        super().__init__(parent)
        self.summary = label()
        self.plots = RunPlots(with_statistics=False)
        self.steps = Table("Steps of the set points", 4)
        self.run = button("&Run the schedule", run, "main")
        self.run.setAutoDefault(False)
        buttons = row(self.summary, button("Close", self.close), self.run, grow=self.summary)
        self.setLayout(column(self.plots, self.steps, buttons, grow=self.plots))
        self.resize(900, 600)

    def display(self, name: str, emulated: Run) -> None:
        self.setWindowTitle(f"{name}, on the emulator")
        self.summary.setText(preview_text(emulated))
        self.steps.display(steps_table(steps := emulated.steps()))
        self.steps.setVisible(bool(steps))
        self.show()
        self.plots.history = History.of(replay(emulated))
        self.plots.show_latest()


class ScheduleForm(W.QWidget):
    def __init__(self, session: Session, controllers: ControllerForm) -> None:
        super().__init__()
        self._stand_in = controllers.stand_in
        self._session = session
        self._name = ""
        self._schedule: Schedule | None = None
        self.status = label(_HINT, name="hint")
        self.dialog = PreviewDialog(self, self._run)
        self.run = button("Run", self._run)
        self.end = button("End", lambda: session.command(lambda rig: rig.end_schedule()))
        self.end.setToolTip("Ends the schedule and its faults. The present set point or flows stay.")
        layout = column(self.status, None, row(button("&Open…", self._browse), None, self.end, self.run))
        layout.setContentsMargins(8, 6, 8, 6)
        self.setLayout(layout)

    def _browse(self) -> None:
        choose_file(self, "Choose a schedule", self._session.folder, _FILES, self._open)

    def _open(self, path: Path) -> None:
        rig = self._session.keeper.connected()
        self._schedule = None

        def work(task: Task) -> tuple[Schedule, Run]:
            return load_schedule(path), preview_on(rig, path, task.progress, self._stand_in(rig))

        def show(result: tuple[Schedule, Run]) -> None:
            self._schedule, emulated = result
            self._name = path.name
            self.dialog.display(path.name, emulated)

        self._session.begin("Previewing the schedule", work, show, disposable=True)

    def _run(self) -> None:
        """It is tried again first, as the levels or the controller may have changed since it was shown."""
        session = self._session
        rig = session.keeper.connected()
        if (schedule := self._schedule) is None:
            return

        def work(task: Task) -> None:
            preview_on(rig, schedule, task.progress, self._stand_in(rig))
            task.check()  # STOP cancels it
            rig.follow(schedule.course(rig.profile, rig.period_s))

        self.dialog.close()
        session.begin("Starting the schedule", work, uses_rig=True)

    def refresh(self) -> None:
        session = self._session
        stage = session.rig.stage if session.rig else None
        running = session.state == State.RUNNING
        for run in (self.run, self.dialog.run):
            run.setEnabled(running and self._schedule is not None and stage is None and not session.rig_task)
        self.end.setEnabled(stage is not None)
        if stage:
            self.status.setText(f"Running {stage}.")
        elif self._schedule:
            self.status.setText(f"{self._name} is ready." + ("" if running else " Start the pumps, and then run it."))
        else:
            self.status.setText(_HINT)
