"""Running the rig: the drawing, the controls, the plots, the alarms and the scores so far."""

import math

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from gui.parts.alarms import AlarmTable
from gui.parts.picker import DesignPicker
from gui.parts.plots import RunPlots
from gui.parts.tanks import TankDrawing
from gui.parts.widgets import Table, button, check, choice, column, holder, row, side_by_side
from gui.session import Session
from gui.views.operate.blind_form import BlindForm
from gui.views.operate.controller_form import ControllerForm
from gui.views.operate.fault_form import FaultForm
from gui.views.operate.pump_form import PumpForm
from gui.views.operate.schedule_form import ScheduleForm
from rig.events import State
from rig.reports.tables import scores_table

SPANS_S = {"10 minutes": 600.0, "30 minutes": 1800.0, "2 hours": 7200.0, "the whole run": math.inf}


class OperateView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._drawn: tuple[object, ...] = ()
        self.drawing = TankDrawing(session)
        self.plots = RunPlots()
        self.scores = Table("Scores so far")
        self.faults = FaultForm(session)
        self.pumps = PumpForm(session)
        self.controller = ControllerForm(session)
        self.schedule = ScheduleForm(session, self.controller)
        self.steering = W.QTabWidget()
        self.blind = BlindForm(session, self.faults.fault)
        forms = {"Pumps": self.pumps, "Controller": self.controller, "Schedule": self.schedule}
        for title, form in (forms | {"Blind trial": self.blind}).items():
            self.steering.addTab(form, title)
        self.note = W.QLineEdit(maxLength=2000, placeholderText="A note for the timeline", accessibleName="Note")
        self.picker = DesignPicker(session, self._apply_designs)
        self.span = choice(list(SPANS_S))
        self.follow = check("&Follow", True)
        self.span.setCurrentIndex(1)
        self.span.setMinimumContentsLength(8)
        self.span.setAccessibleName("Time shown")
        self.run_name = W.QLineEdit(maxLength=60, placeholderText="a run's name", accessibleName="Name of the new run")
        self.new_run = button("New &run", self._new_run)
        self.new_run.setToolTip("Ends this log and begins another, with scores from zero. The pumps go on.")
        self.alarms = AlarmTable(session)
        self.results = W.QTabWidget()
        self.results.addTab(self.alarms, "Alarms")
        self.results.addTab(self.scores, "Scores")
        self.traces = self.plots.traces_button()
        noting = row(self.note, button("Add not&e", self._add_note), self.run_name, self.new_run, grow=self.note)
        self.note.setMinimumWidth(190)
        self.run_name.setFixedWidth(110)
        self.results.setCornerWidget(holder(noting, 1))
        controls = column(self.drawing, self.faults, self.steering, grow=self.drawing)
        tools = row(self.picker, None, self.traces, self.span, self.follow)
        results = W.QSplitter(Qt.Orientation.Vertical)
        results.addWidget(holder(column(tools, self.plots, grow=self.plots)))
        results.addWidget(self.results)
        results.setCollapsible(0, False)
        results.setStretchFactor(0, 1)
        results.setSizes([380, 160])
        self.setLayout(row(splitter := side_by_side(controls, results, 440)))
        self.layout().setContentsMargins(0, 6, 0, 0)
        self.alarms.raised.connect(lambda: self.results.setCurrentWidget(self.alarms))
        self.drawing.part_clicked.connect(self.faults.offer)
        self.note.returnPressed.connect(self._add_note)
        self.run_name.returnPressed.connect(self.new_run.click)
        self.plots.moved_by_hand.connect(lambda: self.follow.setChecked(False))
        self.span.activated.connect(lambda _: self.follow.setChecked(True))
        session.settings.keep("operate", span=self.span, split=splitter, rows=results)
        session.refreshed.connect(self._refresh)

    def focus_pumps(self) -> None:
        self.steering.setCurrentWidget(self.pumps)
        (self.pumps.flows if self.pumps.manual.isChecked() else self.pumps.levels)[0].setFocus()

    def _apply_designs(self, sources: list[str]) -> None:
        self._session.command(lambda _: self._session.keeper.apply_designs(sources))

    def _add_note(self) -> None:
        if text := self.note.text().strip():
            self._session.command(lambda rig: rig.note(text))
            self.note.clear()

    def _new_run(self) -> None:
        folder = self._session.keeper.new_run_folder(self.run_name.text().strip())
        self._session.command(lambda rig: rig.new_run(folder))
        self.run_name.clear()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        session = self._session
        free = session.state != State.CLOSED and not session.rig_task
        sighted = not session.blindfold
        for control in (self.pumps, self.controller):
            control.setEnabled(free)
        for control in (self.schedule, self.new_run):
            control.setEnabled(free and sighted)
        self.picker.setEnabled(free and sighted and not session.lock.is_on)
        self.faults.setVisible(sighted)
        self.faults.setEnabled(free and sighted and session.state == State.RUNNING)
        for part in (self.faults, self.pumps, self.controller, self.schedule, self.blind, self.alarms):
            part.refresh()
        self.steering.setTabText(2, "Schedule (running)" if session.rig and session.rig.stage else "Schedule")
        self.picker.display(session.keeper.designs)
        self.scores.display(scores_table(session.scores if sighted else []))
        waiting = sum(alarm.needs_attention for alarm in session.alarms)
        self.results.setTabText(0, f"Alarms ({waiting} unacknowledged)" if waiting else "Alarms")
        self.drawing.update()
        history = session.history
        span = SPANS_S[self.span.currentText()]
        content = history, len(history), len(history.marks), list(history.statistics)
        if (drawn := (*content, span, self.follow.isChecked(), self.plots.width())) != self._drawn:
            self._drawn = drawn
            self.plots.history = history
            if self.follow.isChecked():
                self.plots.show_latest(span)
            else:
                self.plots.draw(*self.plots.span_s)
