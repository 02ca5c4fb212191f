"""What stays in sight in every view: the kind of apparatus, its state, Start, Stop, and the worst alarm."""

from qtpy import QtWidgets as W

from gui.parts.alarms import AlarmBanner
from gui.parts.banner import Banner, BannerSlot
from gui.parts.widgets import button, choice, column, holder, label, one_line, row, show_elided
from gui.rig_keeper import DEFAULT_SPEED
from gui.session import Session
from rig.events import State

SPEEDS = (1, 5, DEFAULT_SPEED, 50, 200)
# text, background, colour
_KINDS = {
    "emulator": ("EMULATOR · no real water", "#0b5c9e", "white"),
    "hardware": ("⚠ REAL HARDWARE", "#ffb400", "black"),
    "unknown": ("⚠ PORT IN USE", "#ffb400", "black"),
    None: ("NOT CONNECTED", "#5b6772", "white"),
}
_STATES = {
    State.IDLE: "■ Connected. Nothing moves before Start.",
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
        self.speed = choice([f"{speed}× real time" for speed in SPEEDS])
        self.speed.setCurrentIndex(SPEEDS.index(DEFAULT_SPEED))
        session.settings.keep("emulator", speed=self.speed)
        session.keeper.speed = SPEEDS[self.speed.currentIndex()]
        self.speed.currentIndexChanged.connect(lambda i: session.command(lambda _: session.keeper.set_speed(SPEEDS[i])))
        self._speed_box = holder(row("Speed", self.speed))
        self.start = button("▶ Start (F5)", self._start, "start")
        self.start.setShortcut("F5")
        self.stop = button("■ STOP (F12)", session.stop, "stop", repeats=True)
        self.stop.setToolTip("Turns the pumps off and closes the driven valves. F12 works everywhere in the app.")

        self.danger = Banner(button("The pumps are off", session.dangers.clear))
        self.trip = Banner(button("Acknowledge &trip", lambda: session.command(lambda rig: rig.acknowledge())))
        self.alarm = AlarmBanner(session)
        self.slot = BannerSlot(self.danger, self.trip, self.alarm)
        top = row(self.badge, self.state, self._speed_box, self.start, self.stop, grow=self.state)
        top.setSpacing(10)
        self.setLayout(column(top, self.slot))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.layout().setSpacing(4)
        session.refreshed.connect(self.refresh)
        self.refresh()

    def _start(self) -> None:
        self._session.command(lambda rig: rig.start())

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
                f"background: {background}; color: {colour}; font-weight: bold; padding: 6px 14px;"
            )
        words = _STATES[state].format(rig.reason if rig else "")
        if rig and state != State.CLOSED:
            words = f"{words}   ·   {session.keeper.chosen().name} at {rig.port}"
            words = f"⚠ NO DATA   {words}" if session.stale_s else words
        words = f"{task.title}…" if task and state == State.CLOSED else words
        show_elided(self.state, words)
        self._speed_box.setVisible(kind == "emulator")
        self.speed.setEnabled(not task)
        self.start.setEnabled(state in (State.IDLE, State.STOPPED) and not task)
        self.danger.say("alarm", ". ".join(session.dangers.values()))
        tripped = rig and state == State.TRIPPED
        self.trip.say("alarm", f"TRIPPED: {rig.reason}. Check the apparatus first." if rig and tripped else None)
        self.alarm.refresh()
        self.slot.refresh()
