"""The checklist that gets an apparatus ready, with a guided procedure for each step."""

import functools
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from qtpy import QtWidgets as W

from gui.parts.findings import FindingsList
from gui.parts.widgets import Table, button, check, column, group, holder, label, row, side_by_side
from gui.session import Choice, Session
from gui.tasks import Task
from gui.wording import in_app_words
from models.base import InputError
from rig.events import State
from rig.procedures import calibration
from rig.procedures.commissioning import Commissioning, commission, timetable
from rig.procedures.findings import Finding
from rig.procedures.watchdog import WatchdogResult, try_watchdog
from rig.procedures.wiring import WiringResult, try_wiring
from rig.reports import tables
from rig.reports.words import capitalised, the_detector
from rig.stations import setting_up
from rig.stations.campaigning import Unfinished, unfinished_campaigns
from rig.stations.checklist import STEPS, Step
from rig.stations.record import StepName
from rig.stations.station import Station

LOOK_EVERY_S = 1.0
_PURPOSES: dict[StepName, tuple[str, str]] = {
    "wiring": ("Test the wiring", 'Checks that "off" is off, and that each pump raises its own tank.'),
    "watchdog": ("Test the watchdog", "Checks that the water stops if this computer falls silent."),
    "calibration": ("Calibrate", "Compares the sensors with the rulers, and times the pumps."),
    "commissioning": ("Commission", "Records healthy data, fits the model, and makes and applies the detectors."),
    "zero": ("Zero", "Takes out what has drifted since the detectors were made."),
}
_SIGNS = {"done": "✓", "to do": "○", "failed": "✖", "outdated": "⚠", "unfinished": "◐"}


class _StepRow:
    def __init__(self, name: StepName, grid: W.QGridLayout, action: Callable[[], None]) -> None:
        self._verb, purpose = _PURPOSES[name]
        self.title, self.state, self._minutes = label(wrap=False), label(), label(wrap=False)
        self.button = button(self._verb, action)
        line = grid.rowCount()
        for place, widget in enumerate((self.title, self.state, self._minutes, self.button)):
            grid.addWidget(widget, line, place)
        grid.addWidget(label(purpose, name="hint"), line + 1, 0, 1, 4)
        grid.setRowMinimumHeight(line + 2, 6)

    def display(self, step: Step, is_next: bool) -> None:
        self.title.setText(f"{'☛' if is_next else _SIGNS[step.state]} {step.title}")
        self.state.setText(step.text)
        self._minutes.setText(f"{step.minutes} min" if step.minutes else "")
        self.button.setText("Go on commissioning" if step.state == "unfinished" else self._verb)
        for widget in (self.title, self.button):
            widget.setStyleSheet("font-weight: bold;" if is_next else "font-weight: normal;")


class SetupView(W.QWidget):
    def __init__(
        self,
        session: Session,
        request: Callable[[], tuple[list[str], float]],
        commissioned: Callable[[Commissioning], None],
        resume_campaign: Callable[[Path], None],
    ) -> None:
        """`request` gives the schemes and the tolerance to commission with."""
        super().__init__()
        self._session, self._request = session, request
        self._commissioned, self._resume_campaign = commissioned, resume_campaign
        self._offered_for: Station | None = None
        self._looked_at, self._unfinished = 0.0, list[Unfinished]()
        self._shown: object = None
        actions = (self._wiring, self._watchdog, self._calibrate, self._commission, self._zero)
        grid = W.QGridLayout()
        grid.setColumnStretch(1, 1)
        grid.setHorizontalSpacing(14)
        self.rows = {name: _StepRow(name, grid, action) for name, action in zip(STEPS, actions, strict=True)}
        self.summary, self.findings = label(), FindingsList("What the last step found")
        self.by_hand = check("Calibrate the sensors only; I fill the tanks myself")
        self.anew = check("Commission from the beginning")
        self._steps = group("Do these in order", column(grid, self.by_hand, self.anew))
        self.campaigns, self.resume = Table("Unfinished campaigns", 3), button("Go on with the campaign", self._resume)
        self._unfinished_box = group("Unfinished campaigns", column(self.campaigns, row(None, self.resume)))
        results = column("What the last step found", self.findings, self._unfinished_box, grow=self.findings)
        self.setLayout(row(side_by_side(column(self.summary, self._steps, None), holder(results), 740)))
        session.refreshed.connect(self._refresh)

    def _finish(self, tone: str, text: str, findings: Sequence[Finding | str] = ()) -> None:
        self.findings.display([text, *findings])
        steps = self._session.bench.chosen().checklist()
        self._session.told.emit(tone, f"{text} {steps.text}" if tone == "calm" else text)

    def _ends_the_run(self, task: Task) -> None:
        if self._session.state == State.RUNNING and not self._session.bench.emulated:
            task.confirm("This step ends the present run.")

    def _wiring(self) -> None:
        def work(task: Task) -> WiringResult:
            self._ends_the_run(task)
            with self._session.bench.handed_over() as station:
                result = try_wiring(station.checked_port(), station.profile, task, task.progress)
                setting_up.keep_wiring_test(station, result)
                return result

        def show(result: WiringResult) -> None:
            if result.corrected:
                self._finish("warning", "The profile was wrong, and is now corrected. Test again.", result.findings)
            elif result.passed:
                self._finish("calm", "The wiring agrees with the profile.", result.findings)
            else:
                self._finish(
                    "error", "The wiring test failed. Put right what it found, and test again.", result.findings
                )

        self._session.begin("The wiring test", work, show, uses_rig=True)

    def _watchdog(self) -> None:
        def work(task: Task) -> WatchdogResult:
            self._ends_the_run(task)
            with self._session.bench.handed_over() as station:
                result = try_watchdog(station.checked_port(), station.profile, task, task.progress)
                station.mark("watchdog", result.passed)
                return result

        def show(result: WatchdogResult) -> None:
            self._finish("calm" if result.passed else "alarm", result.text)

        self._session.begin("The watchdog test", work, show, uses_rig=True)

    def _calibrate(self) -> None:
        bench, by_hand = self._session.bench, self.by_hand.isChecked()

        def work(task: Task) -> calibration.Calibration:
            self._ends_the_run(task)
            with bench.handed_over() as station:
                rig = bench.open(period_s=calibration.PERIOD_S)
                if bench.emulated:
                    rig.set_speed("max")
                result = calibration.calibrate(rig, task, by_hand=by_hand, progress=task.progress)
                setting_up.keep_calibration(station, result)
                return result

        def show(result: calibration.Calibration) -> None:
            self._finish("calm", "Calibrated, saved and in use.", result.changes)

        self._session.begin("Calibration", work, show, uses_rig=True, loss="It would have to begin again.")

    def _commission(self) -> None:
        bench, station = self._session.bench, self._session.bench.chosen()
        earlier = None if self.anew.isChecked() else station.unfinished_commissioning
        schemes, far, samples = (earlier.schemes, earlier.far, earlier.samples) if earlier else (*self._request(), None)

        def work(task: Task) -> Commissioning:
            period_s = station.profile.controller.period_s
            seconds = timetable(station.profile, period_s, schemes, far, samples).seconds(period_s)
            length = "under a minute on the emulator" if bench.emulated else f"at most {tables.duration(seconds)}"
            task.confirm(
                f"Commissioning starts the pumps and takes {length}. Close every leak valve and open the pipes."
            )
            with bench.lent() as rig:
                folder = station.commissioning_folder(schemes, far, samples, anew=earlier is None)
                result = commission(rig, folder, schemes=schemes, far=far, samples=samples, progress=task.progress)
                setting_up.keep_commissioning(station, result)
                return result

        def show(result: Commissioning) -> None:
            self._commissioned(result)
            applied = f"Applied: {the_detector(*(each.name for each in result.designs))}. Press Start."
            details = [
                *(f"⚠ {text}" for text in result.warnings),
                "The fit, the audits and the report are under Design.",
            ]
            self._finish("calm" if result.passed else "warning", f"{result.verdict} {applied}", details)

        loss = "The part that is being recorded is lost, which may be 20 minutes. Finished parts are kept."
        self._session.begin("Commissioning", work, show, uses_rig=True, loss=loss)
        self.anew.setChecked(False)

    def _zero(self) -> None:
        bench, station = self._session.bench, self._session.bench.chosen()

        def work(task: Task) -> list[str]:
            setting_up.designs_to_zero(station)
            task.confirm("The zero runs the pumps for about 7 minutes. Close every leak valve and open the pipes.")
            with bench.lent() as rig:
                return [each.name for each in setting_up.record_and_zero(station, rig, task.progress)[0]]

        def show(names: list[str]) -> None:
            self._finish("calm", f"Zeroed for today: {the_detector(*names)}. The pumps go on running.")

        self._session.begin("The zero", work, show, uses_rig=True, loss="It would have to begin again.")

    def _resume(self) -> None:
        if self._unfinished:
            self._resume_campaign(self._unfinished[self.campaigns.chosen_line() or 0].folder)

    def _offer(self, station: Station) -> None:
        """The newest unfinished work, unless the operator has turned it down before."""
        session, offers = self._session, dict[str, tuple[str, Callable[[], None]]]()
        if earlier := station.unfinished_commissioning:
            offers[earlier.folder] = "its commissioning", self._go_on_commissioning
        for each in unfinished_campaigns(station):
            offers[str(each.folder)] = str(each), functools.partial(self._resume_campaign, each.folder)
        declined = session.settings.get("declined", [])
        if key := next((key for key in offers if key not in declined), None):
            session.offer = Choice(
                f"{station.name} has unfinished work: {offers[key][0]}. It stays listed under Set up.",
                "Go on with it",
                offers[key][1],
                lambda: session.station is station and not any(task.loss for task in session.tasks),
                lambda: session.settings.set("declined", [*offers, *declined][:100]),
            )

    def _go_on_commissioning(self) -> None:
        self._commission()
        self._session.sent_to.emit("Set up")

    def _refresh(self) -> None:
        session, station = self._session, self._session.station
        if station and station is not self._offered_for:
            self._offered_for = station
            self.findings.display([])
            self._offer(station)
        if not self.isVisible():
            return
        self._steps.setEnabled(session.described and not session.rig_task)
        self.resume.setEnabled(not session.rig_task)
        if (
            shown := (station, list(session.tasks))
        ) != self._shown or time.monotonic() > self._looked_at + LOOK_EVERY_S:
            if shown != self._shown:
                self._list_campaigns(station)
            self._shown, self._looked_at = shown, time.monotonic()
            try:
                self._show_steps(session.bench.chosen())
            except InputError as error:
                self.summary.setText(f"✖ {capitalised(in_app_words(error))}")

    def _list_campaigns(self, station: Station | None) -> None:
        busy = any(task.loss for task in self._session.tasks)  # one that is running is unfinished too
        self._unfinished = unfinished_campaigns(station) if station and not busy else []
        rows = [[each.folder.name, f"{each.done} of {each.trials}", each.plan.name] for each in self._unfinished]
        self.campaigns.display(tables.TextTable(["Begun", "Trials done", "Name"], rows))
        self._unfinished_box.setVisible(bool(rows))

    def _show_steps(self, station: Station) -> None:
        steps = station.checklist()
        for step in steps.steps:
            self.rows[step.name].display(step, step is steps.next)
        self.anew.setVisible(station.unfinished_commissioning is not None)
        first = "Give its port under Connect, and describe it under Wiring, first."
        self.summary.setText(f"{station.name}. {steps.text if self._session.described else first}")
