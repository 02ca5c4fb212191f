"""The rig's alarm list: a banner for the one that most needs a person, and a table of them all."""

from collections.abc import Sequence
from datetime import datetime

from qtpy import QtWidgets as W
from qtpy.QtCore import Signal

from gui.parts.banner import Banner
from gui.parts.look import TONES
from gui.parts.widgets import Table, button, column, row
from gui.session import Session
from models.notices import the_detector
from rig.alarms.alarm import Alarm, Priority
from rig.events import State
from rig.reports.tables import TextTable
from rig.reports.words import event_title

SHELF_S = 1800.0
PRIORITY_TONES = {Priority.LOW: "low", Priority.HIGH: "high", Priority.CRITICAL: "alarm"}
_PROBE_TIP = "Pauses the pump for under half a minute. A leak goes on, and a weak pump's shortfall stops."


def most_urgent(alarms: Sequence[Alarm]) -> Alarm | None:
    """Return the alarm to show: unacknowledged first, then by priority, then diagnosed, then the newest."""
    shown = [each for each in alarms if each.design and each.shelved_until_s is None]
    waiting = [each for each in shown if each.needs_attention or each.active]
    return max(waiting, key=lambda a: (a.needs_attention, a.priority.rank, a.tank is not None, a.number), default=None)


def banner_text(alarm: Alarm, raised: datetime, others_waiting: int) -> str:
    when = f"since {raised:%H:%M:%S}" if alarm.active else f"at {raised:%H:%M:%S}, now over"
    more = f" {others_waiting} more in the list under Operate." if others_waiting else ""
    seen = "Acknowledged. " if alarm.acknowledged else ""
    return f"{seen}ALARM {when}: {alarm.text}. Raised by {the_detector(*alarm.designs or [str(alarm.design)])}.{more}"


def _probe(session: Session, alarm: Alarm | None) -> None:
    if alarm and (pump := alarm.pump_to_probe):
        session.command(lambda rig: rig.probe(pump))


class AlarmBanner(Banner):
    def __init__(self, session: Session) -> None:
        self.acknowledge = button("Ac&knowledge", self._acknowledge)
        self.probe = button("Probe: leak or pump?", self._probe)
        super().__init__(self.probe, self.acknowledge)
        self.probe.setToolTip(_PROBE_TIP)
        self._session = session
        self._shown: Alarm | None = None

    def _acknowledge(self) -> None:
        if alarm := self._shown:  # only the one that was read
            self._session.command(lambda rig: rig.acknowledge_alarm(alarm.number))

    def _probe(self) -> None:
        _probe(self._session, self._shown)

    def refresh(self) -> None:
        session = self._session
        # A procedure acknowledges the faults that it injects.
        alarms = [each for each in session.alarms if not (session.rig_task and each.injected)]
        alarm = self._shown = most_urgent(alarms)
        watching = session.state == State.RUNNING and not session.rig_task
        self.acknowledge.setVisible(bool(alarm and alarm.needs_attention))
        self.probe.setVisible(bool(watching and alarm and alarm.active and alarm.pump_to_probe))
        others = sum(each.needs_attention and each is not alarm and each.design is not None for each in alarms)
        if alarm and alarm.needs_attention:
            self.say(PRIORITY_TONES[alarm.priority], banner_text(alarm, session.raised_at(alarm), others))
        elif not watching:
            self.say(
                "idle", "A procedure has the rig." if session.rig_task and session.rig else "Not watching for faults."
            )
        elif session.stale_s:
            self.say("idle", "No data to judge.")
        elif session.blindfold:
            self.say("info", "Blind trial: the detectors' alarms are hidden until Reveal. The safety checks still act.")
        elif alarm:
            self.say("warning", banner_text(alarm, session.raised_at(alarm), 0))
        elif any(each.active and each.design for each in alarms):
            self.say("idle", "An alarm is shelved.")
        elif session.sample and not session.sample.scored:
            self.say("idle", "These samples are not judged, and raise no alarm.")
        elif session.sample and session.sample.verdicts:
            self.say("calm", "No alarm.")
        else:
            self.say("idle", "No detector is watching yet.")


def _list_table(session: Session, alarms: Sequence[Alarm]) -> TextTable:
    """Make the alarm list's table, narrower than a report's so that the finding has room."""
    rows = [
        [
            f"{session.raised_at(each):%H:%M:%S} ({each.start_s:g} s)",
            f"{TONES[PRIORITY_TONES[each.priority]].sign} {each.priority.value}",
            each.text,
            each.state,
            each.raised_by,
        ]
        for each in alarms
    ]
    return TextTable(["From", "Priority", "Finding", "State", "Detector"], rows)


def _list_tones(alarms: Sequence[Alarm]) -> dict[tuple[int, int], str]:
    """One that is over and acknowledged has lost its colour."""
    lasting = [(line, each) for line, each in enumerate(alarms) if each.active or each.needs_attention]
    return {(line, 1): PRIORITY_TONES[each.priority] for line, each in lasting}


class AlarmTable(W.QWidget):
    """Newest first. History shows each step of the chosen alarm."""

    raised = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._listed: tuple[Alarm, ...] = ()
        self.table = Table("Alarms", wrap=True)
        self.steps = Table("History of the alarm")
        self._pages = W.QStackedWidget()
        self.acknowledge = button("Acknowledge all", self._acknowledge_all)
        self.shelve = button("Shelve", self._shelve)
        self.shelve.setToolTip("Quietens the chosen alarm. It comes back after 30 minutes, or sooner if it grows.")
        self.probe = button("Probe", lambda: _probe(session, self._chosen()))
        self.probe.setToolTip(_PROBE_TIP)
        self.history = W.QPushButton("History", checkable=True)
        self.history.toggled.connect(lambda on: self._pages.setCurrentIndex(int(on)))
        for narrow in (self.shelve, self.probe):
            narrow.setFixedWidth(narrow.fontMetrics().horizontalAdvance("Shelve") + 18)
        for page in (self.table, self.steps):
            page.setMinimumHeight(8 * self.fontMetrics().lineSpacing())
            self._pages.addWidget(page)
        actions = column(self.acknowledge, row(self.shelve, self.probe), self.history, None)
        actions.setSpacing(2)
        self.setLayout(row(self._pages, actions, grow=self._pages))
        self.layout().setContentsMargins(2, 2, 2, 2)

    def _acknowledge_all(self) -> None:
        for alarm in self._listed:
            if alarm.design and not alarm.acknowledged:
                self._session.command(lambda rig, number=alarm.number: rig.acknowledge_alarm(number))  # type: ignore[misc]

    def _chosen(self) -> Alarm | None:
        line = self.table.chosen_line() or 0
        return self._listed[line] if line < len(self._listed) else None

    def _shelve(self) -> None:
        if alarm := self._chosen():
            self._session.command(lambda rig: rig.shelve_alarm(alarm.number, SHELF_S))

    def _steps_of(self, alarm: Alarm | None) -> TextTable:
        rows = [
            [
                f"{time:%H:%M:%S}",
                f"{event.t:g} s",
                event_title(event.kind),
                event.data["what"],
            ]
            for time, event in self._session.alarm_steps
            if alarm and event.data["alarm"] == alarm.number
        ]
        return TextTable(["Clock", "Run time", "Step", "What"], rows)

    def refresh(self) -> None:
        session = self._session
        if (listed := session.alarms[::-1]) != self._listed:
            before = self._chosen() if self.table.chosen_line() is not None else None
            known = {(each.number, each.start_s) for each in self._listed}
            self._listed = listed
            self.table.display(_list_table(session, listed), _list_tones(listed))
            self.table.stretch(2)
            for line, alarm in enumerate(listed):  # a new alarm must not take the place of the chosen one
                if before and alarm.number == before.number:
                    self.table.selectRow(line)
            if listed and (listed[0].number, listed[0].start_s) not in known:
                self.raised.emit()  # first, as a table that is shown scrolls to its chosen row
                self.table.scrollToTop()
        chosen = self._chosen()
        watching = session.state == State.RUNNING and not session.rig_task
        self.acknowledge.setEnabled(any(each.design and not each.acknowledged for each in listed))
        self.shelve.setEnabled(bool(chosen and chosen.design and chosen.active))
        self.probe.setEnabled(bool(watching and chosen and chosen.active and chosen.pump_to_probe))
        if self.history.isChecked():
            self.steps.display(self._steps_of(chosen))
