"""The checklist that gets an apparatus ready, with a guided procedure for each step."""

import functools
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qtpy import QtWidgets as W

from gui.parts.findings import FindingsList
from gui.parts.widgets import Table, button, check, column, group, holder, label, row, side_by_side
from gui.session import Choice, Session
from gui.tasks import Task
from gui.wording import in_app_words
from models.base import InputError
from rig.events import State
from rig.procedures.commissioning import Commissioning
from rig.procedures.valve_measuring import named_valves
from rig.reports import tables
from rig.reports.words import capitalised
from rig.stations.campaigning import Unfinished, unfinished_campaigns
from rig.stations.checklist import Step
from rig.stations.station import Station
from rig.stations.steps import COMMISSIONING, STEPS, VALVES, Job, Outcome, Request, SetupStep

LOOK_EVERY_S = 1.0
_TONES = {"passed": "calm", "doubtful": "warning", "failed": "error", "dangerous": "alarm"}
_SIGNS = {"done": "✓", "to do": "○", "failed": "✖", "outdated": "⚠", "unfinished": "◐"}


class _StepRow:
    def __init__(self, step: SetupStep, grid: W.QGridLayout, action: Callable[[], None]) -> None:
        self._verb = step.button
        self.title = label(wrap=False)
        self.state = label()
        self._minutes = label(wrap=False)
        self.button = button(self._verb, action)
        line = grid.rowCount()
        for place, widget in enumerate((self.title, self.state, self._minutes, self.button)):
            grid.addWidget(widget, line, place)
        grid.addWidget(label(step.purpose, name="hint"), line + 1, 0, 1, 4)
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
        schemes_and_far: Callable[[], tuple[list[str], float]],
        commissioned: Callable[[Commissioning], None],
        resume_campaign: Callable[[Path], None],
    ) -> None:
        super().__init__()
        self._session = session
        self._schemes_and_far = schemes_and_far
        self._commissioned = commissioned
        self._resume_campaign = resume_campaign
        self._offered_for: Station | None = None
        self._looked_at = 0.0
        self._unfinished = list[Unfinished]()
        self._shown: object = None
        grid = W.QGridLayout()
        grid.setColumnStretch(1, 1)
        grid.setHorizontalSpacing(14)
        self.rows = {name: _StepRow(step, grid, functools.partial(self._begin, step)) for name, step in STEPS.items()}
        self.summary = label()
        self.findings = FindingsList("What the last step found")
        self.by_hand = check("Calibrate the sensors only; I fill the tanks myself")
        self.valves = W.QLineEdit(accessibleName="Valves to measure", placeholderText="all driven ones")
        self.valves.setToolTip("Such as leak1 leak2. Give a hand valve with its marks, as in leak3=A,B,C.")
        self.anew = check("Commission from the beginning")
        self._steps = group(
            "Do these in order", column(grid, row("Valves to measure", self.valves), self.by_hand, self.anew)
        )
        self.campaigns = Table("Unfinished campaigns", 3)
        self.resume = button("Go on with the campaign", self._resume)
        self._unfinished_box = group("Unfinished campaigns", column(self.campaigns, row(None, self.resume)))
        results = column("What the last step found", self.findings, self._unfinished_box, grow=self.findings)
        self.setLayout(row(side_by_side(column(self.summary, self._steps, None), holder(results), 740)))
        session.refreshed.connect(self._refresh)

    def _request(self, step: SetupStep) -> Request:
        station = self._session.keeper.chosen()
        station.reload()
        request = Request(station, station.checked_port(), station.profile, by_hand=self.by_hand.isChecked())
        if step is VALVES:
            names, marks = named_valves(self.valves.text().replace(", ", ",").split())
            return replace(request, valves=names, marks=marks)
        if step is not COMMISSIONING:
            return request
        earlier = station.unfinished_commissioning
        if earlier and not self.anew.isChecked():
            return replace(request, schemes=earlier.schemes, far=earlier.far, tour_samples=earlier.samples)
        self.anew.setChecked(False)
        schemes, far = self._schemes_and_far()
        return replace(request, schemes=schemes, far=far, anew=True)

    def _begin(self, step: SetupStep) -> None:
        session = self._session
        request = self._request(step)

        def work(task: Task) -> Outcome:
            if step.announce:
                task.confirm(step.announce(request))
            elif session.state == State.RUNNING and not session.keeper.emulated:
                task.confirm("This step ends the present run.")
            with session.keeper.ready_for(step) as rig:
                return step.carry_out(Job(request, task, task.progress, rig))

        session.begin(step.title, work, self._show_outcome, uses_rig=True, loss=step.loss)

    def _show_outcome(self, outcome: Outcome) -> None:
        text = outcome.text
        details = list(outcome.details)
        if isinstance(outcome.result, Commissioning):
            self._commissioned(outcome.result)
            text += " Press Start."
            details.append("The fit, the audits and the report are under Design.")
        self.findings.display([text, *details])
        if outcome.passed:
            text += f" {self._session.keeper.chosen().checklist().text}"
        self._session.told.emit(_TONES[outcome.status], text)

    def _resume(self) -> None:
        if self._unfinished:
            self._resume_campaign(self._unfinished[self.campaigns.chosen_line() or 0].folder)

    def _offer(self, station: Station) -> None:
        """The newest unfinished work, unless the operator has turned it down before."""
        session = self._session
        offers = dict[str, tuple[str, Callable[[], None]]]()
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
        self._begin(COMMISSIONING)
        self._session.sent_to.emit("Set up")

    def _refresh(self) -> None:
        session = self._session
        station = self._session.station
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
            self._shown = shown
            self._looked_at = time.monotonic()
            try:
                self._show_steps(session.keeper.chosen())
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
