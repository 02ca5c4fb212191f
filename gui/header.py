"""What stays in sight in every view: the kind of apparatus, its state, the water, Start, Stop, and alarms."""

import html

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from gui.parts.alarms import AlarmBanner
from gui.parts.banner import Banner, BannerSlot
from gui.parts.gauges import Gauges
from gui.parts.look import INK, MUTED, PAPER
from gui.parts.widgets import button, choice, column, label, one_line, row, show_elided
from gui.rig_keeper import DEFAULT_SPEED
from gui.session import Session
from rig.events import State

SPEEDS = (1, 5, DEFAULT_SPEED, 50, 200)
# text, background, colour
_KINDS = {
    "emulator": ("EMULATOR", MUTED, PAPER),
    "hardware": ("⚠ REAL HARDWARE", "#ffb400", INK),
    "unknown": ("⚠ MAY BE REAL HARDWARE", "#ffb400", INK),
    "reading": ("ONLY READING", "#d3d8dd", INK),
    None: ("NOT CONNECTED", "#d3d8dd", INK),
}
_STATES = {
    State.IDLE: "■ Nothing moves before Start",
    State.RUNNING: "▶ Running",
    State.STOPPED: "■ Pumps off: {}",
    State.TRIPPED: "✖ Tripped",
    State.CLOSED: "Choose an apparatus under Connect.",
}


class Header(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.badge = label(wrap=False)
        self.state = one_line()
        self.gauges = Gauges(session)
        self.speed = choice([f"{speed}× real time" for speed in SPEEDS])
        self.speed.setCurrentIndex(SPEEDS.index(DEFAULT_SPEED))
        session.settings.keep("emulator", speed=self.speed)
        session.keeper.speed = SPEEDS[self.speed.currentIndex()]
        self.speed.currentIndexChanged.connect(lambda i: session.command(lambda _: session.keeper.set_speed(SPEEDS[i])))
        self.speed.setAccessibleName("Speed of the emulator")
        self.speed.setMinimumContentsLength(10)
        self.start = button("▶ Start (F5)", session.start, "start")
        self.start.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # or a space meant for another button could start the pumps
        self.start.setShortcut("F5")
        self.stop = button("■ STOP (F12)", session.stop, "stop", repeats=True)
        self.stop.setToolTip("Turns the pumps off and closes the driven valves. F12 works everywhere in the app.")

        self.danger = Banner(button("Acknowledge danger", session.dangers.clear), whole=True)
        acknowledge = button("Acknowledge &trip", lambda: session.command(lambda rig: rig.acknowledge()))
        self.trip = Banner(acknowledge, whole=True)
        self.alarm = AlarmBanner(session)
        self.slot = BannerSlot(self.trip, self.alarm)
        top = row(self.badge, self.state, self.gauges, self.speed, self.start, self.stop, grow=self.state)
        top.setSpacing(8)
        self.setLayout(column(top, self.danger, self.slot))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.layout().setSpacing(4)
        session.refreshed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        session = self._session
        rig = self._session.rig
        state = self._session.state
        task = self._session.rig_task
        kind = rig.apparatus.kind if rig and state != State.CLOSED else session.keeper.away_on
        text, background, colour = _KINDS[kind]
        if self.badge.text() != text:
            self.badge.setText(text)
            self.badge.setStyleSheet(
                f"background: {background}; color: {colour}; font-weight: bold; padding: 6px 10px; border-radius: 4px;"
            )
        words = _STATES[state].format(rig.reason if rig else "")
        if rig and state != State.CLOSED and session.stale_s:
            words = f"⚠ NO DATA   {words}"
        words = f"{task.title}…" if task and state == State.CLOSED else words
        if session.station and not session.station.built_in:
            words = f"{words}   ·   {session.station.name}"
        show_elided(self.state, words)
        self.state.setToolTip(f"<p>{html.escape(words)}</p>")
        self.gauges.refresh()
        self.speed.setVisible(kind == "emulator")
        self.speed.setEnabled(not task)
        self.start.setEnabled(state in (State.IDLE, State.STOPPED) and not task)
        self.danger.show_alone("alarm", "\n".join(session.dangers.values()))
        tripped = rig and state == State.TRIPPED
        self.trip.say("alarm", f"TRIPPED: {rig.reason}. Check the apparatus first." if rig and tripped else None)
        self.alarm.refresh()
        self.slot.refresh()
        self.slot.setVisible(not self.danger.text or self.slot.speaks)  # a danger is never behind another banner
