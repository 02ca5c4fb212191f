"""The checklist that gets an apparatus ready, with a guided procedure for each step."""

import functools
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qtpy import QtWidgets as W

from gui.parts.asking import PromptBanner, QuestionBanner
from gui.parts.findings import FindingsList
from gui.parts.numbers import NumberField
from gui.parts.tanks import TankDrawing
from gui.parts.widgets import Chip, Table, button, card, check, column, group, holder, label, row, side_by_side
from gui.session import Choice, Session
from gui.tasks import Task
from gui.wording import in_app_words
from models.base import InputError
from rig.events import State
from rig.procedures.commissioning import DEFAULT_SCHEMES, Commissioning
from rig.procedures.valve_measuring import named_valves
from rig.reports import tables
from rig.reports.words import capitalised
from rig.stations.campaigning import Unfinished, unfinished_campaigns
from rig.stations.checklist import Step
from rig.stations.station import Station
from rig.stations.steps import COMMISSIONING, STEPS, VALVES, Job, Outcome, Request, SetupStep

LOOK_EVERY_S = 1.0
_TONES = {"passed": "calm", "doubtful": "warning", "failed": "error", "dangerous": "alarm"}
_STATE_TONES = {"done": "calm", "to do": "idle", "failed": "error", "outdated": "warning", "unfinished": "warning"}


class _StepRow:
    def __init__(self, step: SetupStep, grid: W.QGridLayout, action: Callable[[], None]) -> None:
        self._verb = step.button
        self.chip = Chip()
        self.chip.setFixedWidth(self.chip.fontMetrics().horizontalAdvance("⚠ Unfinished") + 34)
        self.title = label(step.title, wrap=False, name="heading")
        self.state = label()
        self._minutes = label(wrap=False, name="hint")
        self.button = button(self._verb, action)
        self.below = column()
        """Where its questions are asked."""
        line = grid.rowCount()
        grid.addWidget(self.chip, line, 0, 2, 1)
        grid.addWidget(self.title, line, 1)
        grid.addWidget(self.state, line, 2)
        grid.addWidget(self._minutes, line, 3)
        grid.addWidget(self.button, line, 4, 2, 1)
        grid.addWidget(label(step.purpose, name="hint"), line + 1, 1, 1, 3)
        grid.addLayout(self.below, line + 2, 0, 1, 5)
        grid.setRowMinimumHeight(line + 2, 12)

    def display(self, step: Step, is_next: bool, running: bool) -> None:
        if running:
            self.chip.say("ask", "Running")
        elif is_next and step.state == "to do":
            self.chip.say("ask", "Next")
        elif step.state == "to do" and (STEPS[step.name].is_optional or not step.minutes):
            self.chip.say("idle", "Optional" if step.minutes else "Later")
        else:
            self.chip.say(_STATE_TONES[step.state], capitalised(step.state))
        self.state.setText("" if step.text == capitalised(step.state) else step.text)
        self._minutes.setText(f"{step.minutes} min" if step.minutes else "")
        self.button.setText("Go on commissioning" if step.state == "unfinished" else self._verb)
        self.button.setStyleSheet("font-weight: bold;" if is_next else "font-weight: normal;")


class SetupView(W.QWidget):
    def __init__(
        self,
        session: Session,
        commissioned: Callable[[Commissioning], None],
        resume_campaign: Callable[[Path], None],
    ) -> None:
        super().__init__()
        self._session = session
        self._commissioned = commissioned
        self._resume_campaign = resume_campaign
        self._offered_for: Station | None = None
        self._looked_at = 0.0
        self._unfinished = list[Unfinished]()
        self._shown: object = None
        grid = W.QGridLayout()
        grid.setColumnStretch(2, 1)
        grid.setVerticalSpacing(1)
        grid.setHorizontalSpacing(14)
        self.rows = {name: _StepRow(step, grid, functools.partial(self.begin, step)) for name, step in STEPS.items()}
        self.summary = label(name="headline")
        self.drawing = TankDrawing(session, clickable=False)
        self.drawing.setMinimumHeight(280)
        self.prompt = PromptBanner(session)
        self.question = QuestionBanner(session)
        self._asking = holder(column(self.prompt, self.question), 4)
        self._asking.hide()
        self._running: tuple[Task, SetupStep] | None = None
        self.findings = FindingsList("What the last step found")
        self.by_hand = check("Calibrate the sensors only; I fill the tanks myself")
        self.valves = W.QLineEdit(accessibleName="Valves to measure", placeholderText="all driven ones")
        self.valves.setToolTip("Such as leak1 leak2. Give a hand valve with its marks, as in leak3=A,B,C.")
        self.anew = check("Commission from the beginning")
        self.far = NumberField(5, 0.01, 50, "%", 2)
        self.with_paper = check("Also the paper's DR1-B-alpha", True)
        session.settings.keep("setup", far=self.far, with_paper=self.with_paper)
        commissioning = row("Tolerance for false alarms", self.far, self.with_paper, self.anew, None)
        self._options = holder(column(commissioning, row(self.by_hand, "Valves to measure", self.valves)))
        self._steps = card(column(grid, self._options))
        self.campaigns = Table("Unfinished campaigns", 3)
        self.resume = button("Go on with the campaign", self._resume)
        self._unfinished_box = group("Unfinished campaigns", column(self.campaigns, row(None, self.resume)))
        results = column(
            self.drawing, "What the last step found", self.findings, self._unfinished_box, grow=self.findings
        )
        self.setLayout(row(side_by_side(column(self.summary, self._steps, None), holder(results), 820)))
        self.layout().setContentsMargins(0, 6, 0, 0)
        session.refreshed.connect(self._refresh)

    @property
    def _running_step(self) -> SetupStep | None:
        return self._running[1] if self._running and self._running[0] in self._session.tasks else None

    @property
    def asks(self) -> bool:
        """Whether questions appear here, under the step whose button was pressed."""
        return self.isVisible() and self._running_step is not None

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
        schemes = list(DEFAULT_SCHEMES) if self.with_paper.isChecked() else ["leak"]
        return replace(request, schemes=schemes, far=self.far.value() / 100, anew=True)

    def begin(self, step: SetupStep) -> None:
        session = self._session
        session.lock.refuse("run a set-up step")
        request = self._request(step)
        session.told.emit("", "")  # the last step's outcome stays in the list

        def work(task: Task) -> Outcome:
            if step.announce:
                task.confirm(step.announce(request))
            elif session.state == State.RUNNING and not session.keeper.emulated:
                task.confirm("This step ends the present run.")
            with session.keeper.ready_for(step) as rig:
                return step.carry_out(Job(request, task, task.progress, rig))

        self._running = session.begin(step.title, work, self._show_outcome, uses_rig=True, loss=step.loss), step
        self.rows[step.name].below.addWidget(self._asking)

    def _show_outcome(self, outcome: Outcome) -> None:
        text = outcome.text
        details = list(outcome.details)
        if isinstance(outcome.result, Commissioning):
            self._commissioned(outcome.result)
            text += " Press Start."
            details.append("The fit, the audits and the report are under Design.")
        self.findings.display([text, *details], None if outcome.passed else _TONES[outcome.status])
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
        self.begin(COMMISSIONING)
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
        for control in (self._options, *(each.button for each in self.rows.values())):
            control.setEnabled(session.described and not session.rig_task and not session.lock.is_on)
        self._show_asking()
        self.drawing.update()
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

    def _show_asking(self) -> None:
        for banner in (self.prompt, self.question):
            banner.refresh()
            banner.fit_alone()
        self._asking.setVisible(self.asks and bool(self.prompt.text or self.question.text))

    def _list_campaigns(self, station: Station | None) -> None:
        busy = any(task.loss for task in self._session.tasks)  # one that is running is unfinished too
        self._unfinished = unfinished_campaigns(station) if station and not busy else []
        rows = [[each.folder.name, f"{each.done} of {each.trials}", each.plan.name] for each in self._unfinished]
        self.campaigns.display(tables.TextTable(["Begun", "Trials done", "Name"], rows))
        self._unfinished_box.setVisible(bool(rows))

    def _show_steps(self, station: Station) -> None:
        steps = station.checklist()
        for step in steps.steps:
            is_next = step is steps.next and not self._running_step
            self.rows[step.name].display(step, is_next, STEPS[step.name] is self._running_step)
        self.anew.setVisible(station.unfinished_commissioning is not None)
        first = "Give its port under Connect, and describe it under Wiring, first."
        self.summary.setText(steps.text if self._session.described else first)
