"""Choosing or editing a schedule, trying it on the emulator, and running it."""

from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtCore import QTimer

from designs.files import write_text
from gui.parts.files import choose_file, choose_new_file
from gui.parts.widgets import button, column, label, row
from gui.session import Session
from gui.tasks import Task
from gui.views.operate.controller_form import ControllerForm
from gui.views.operate.schedule_editor import ScheduleEditor
from gui.wording import in_app_words
from models.base import InputError
from rig.control.running import preview_on
from rig.control.schedule import Schedule, example_schedule, load_schedule
from rig.events import State
from rig.loop.rig import Rig
from rig.runs.run import Run

PREVIEW_DELAY_MS = 400
_FILES = "Schedules (*.toml *.csv *.xlsx *.txt)"
_HINT = "A schedule moves the set points or the pumps in stages. You see it on the emulator before it runs."


class ScheduleForm(W.QWidget):
    def __init__(self, session: Session, controllers: ControllerForm) -> None:
        super().__init__()
        self._stand_in = controllers.stand_in
        self._session = session
        self._schedule: Schedule | None = None  # once it has passed its preview
        self._previewing: Task | None = None
        self._settled = QTimer(self, singleShot=True, interval=PREVIEW_DELAY_MS, timeout=self._preview)
        self.status = label(_HINT, name="hint")
        files = button("&Open…", self._browse), button("&Save…", self._save)
        self.dialog = ScheduleEditor(self, *files, button("&Run the schedule", self._run, "main"))
        self.dialog.table.edited.connect(self._edited)
        self.run = button("Run", self._run)
        self.end = button("End", lambda: session.command(lambda rig: rig.end_schedule()))
        self.end.setToolTip("Ends the schedule and its faults. The present set point or flows stay.")
        self.edit = button("Edit…", self._edit)
        buttons = row(self.edit, button("Open…", self._browse), None, self.end, self.run)
        self.setLayout(column(self.status, None, buttons))
        self.layout().setContentsMargins(8, 6, 8, 6)

    def _edit(self) -> None:
        if not self.dialog.table.rowCount():
            self.dialog.table.display(example_schedule(self._session.keeper.connected().setpoint))
        self.dialog.show()

    def _browse(self) -> None:
        def show(schedule: Schedule) -> None:
            self.dialog.table.display(schedule)
            self.dialog.show()

        def read(path: Path) -> None:
            self._session.begin("Reading the schedule", lambda _: load_schedule(path), show, disposable=True)

        choose_file(self, "Choose a schedule", self._session.folder, _FILES, read)

    def _save(self) -> None:
        text = self.dialog.table.schedule().text()
        suggested = self._session.folder / "schedule"
        choose_new_file(
            self, "Save the schedule", suggested, {"toml": "Schedule"}, lambda to: write_text(to, text, True)
        )

    def _edited(self) -> None:
        self._schedule = None
        if self._previewing:
            self._previewing.cancel(quietly=True)
        self.dialog.summary.setText("Trying it on the emulator…")
        self._settled.start()

    def _checked(self, schedule: Schedule, rig: Rig) -> Schedule:
        if self._session.lock.is_on:
            course = schedule.course(rig.profile, rig.period_s)
            if len(setpoints := course.targets[~course.by_flows]):
                self._session.lock.check(setpoint_cm=(setpoints.min(), setpoints.max()))
        return schedule

    def _preview(self) -> None:
        def work(task: Task) -> Run | InputError:
            try:
                return preview_on(rig, schedule, task.progress, self._stand_in(rig))
            except InputError as error:
                return error

        def show(result: Run | InputError) -> None:
            if isinstance(result, InputError):
                self.dialog.show_problem(in_app_words(result))
            else:
                self._schedule = schedule
                self.dialog.show_preview(result)

        try:
            rig = self._session.keeper.connected()
            schedule = self._checked(self.dialog.table.schedule(), rig)
        except InputError as error:
            show(error)
        else:
            self._previewing = self._session.begin("Previewing the schedule", work, show, disposable=True)

    def _run(self) -> None:
        """Run the schedule after another preview, as the levels or the controller may have changed."""
        session = self._session
        rig = session.keeper.connected()
        if self._schedule is None:
            return
        schedule = self._checked(self._schedule, rig)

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
            self.status.setText("The schedule is ready." + ("" if running else " Start the pumps, and then run it."))
        else:
            self.status.setText(_HINT)
