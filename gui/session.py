"""The state that every view shows. Other threads only fill queues; a timer empties them on the window's thread."""

import contextlib
import logging
import queue
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from designs.design import Design
from gui.blindfold import Blindfold
from gui.history import History
from gui.lock import Lock
from gui.loop_warnings import LoopWarnings
from gui.rig_keeper import RigKeeper
from gui.settings import Settings
from gui.tasks import Task
from gui.wording import in_app_words
from models.base import InputError
from rig.alarms.alarm import Alarm
from rig.errors import ApparatusError, StoppedError, explained
from rig.events import Event, Message, Reading, Sample, State
from rig.loop.rig import Rig
from rig.procedures.audit_log import LastAudit, latest_audit
from rig.procedures.blind_trial import BlindTrial
from rig.profiles.profile import Profile
from rig.reports.words import capitalised
from rig.runs.scoring import Score
from rig.stations.station import Station

REFRESH_MS = 100
SCORES_EVERY_S = 0.5
RELOAD_EVERY_S = 2.0
STALE_POLLS = 5
TASK_EXIT_S = 20.0
MOST_ALARM_STEPS = 5000
NOTHING_TO_STOP = "Nothing is connected, so STOP cannot reach the pumps. If they run, switch them off at the apparatus."


@dataclass(frozen=True)
class Choice:
    """A question with two answers, which lapses once it is no longer `open`."""

    text: str
    yes: str
    action: Callable[[], object]
    open: Callable[[], bool]
    declined: Callable[[], object] = lambda: None


class _Dangers(logging.Handler):
    """What is said of the pumps and valves must reach the operator, even outside a run or while closing."""

    def __init__(self, alert: Callable[[str], None]) -> None:
        super().__init__()
        self._alert = alert
        self.texts: deque[str] = deque(maxlen=20)

    def emit(self, record: logging.LogRecord) -> None:
        text = in_app_words(record.getMessage() if record.args else record.msg)
        self.texts.append(text)
        if record.levelno >= logging.CRITICAL and not hasattr(record, "event"):  # an event comes by its own way
            self._alert(text)


class Session(QObject):
    refreshed = Signal()
    told = Signal(str, str)  # a tone of parts.look, and the text
    sent_to = Signal(str)  # a view's title
    acted = Signal()  # the operator has asked for something new, so an earlier refusal is past
    remedy_asked = Signal(str)  # a cautions.Remedy

    def __init__(self) -> None:
        super().__init__()
        self.settings = Settings()
        self.lock = Lock(self.settings)
        self._audits: dict[int, tuple[Design, LastAudit | None]] = {}
        self.warnings = LoopWarnings()
        self._messages: queue.SimpleQueue[tuple[Rig, Message]] = queue.SimpleQueue()
        self._posted: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.keeper = RigKeeper(lambda *news: self._messages.put(news), self._confirm_risk)
        self.tasks: dict[Task, Callable[[Any], None] | None] = {}
        self.dangers: dict[str, str] = {}
        """By what each is about, so that the end of one hides no other."""
        self.confirmation: Choice | None = None
        self.offer: Choice | None = None
        self._commands = ThreadPoolExecutor(1, "tankrig commands")
        self._failed_title: str | None = None
        self._turned_off: Rig | None = None
        self._stops = 0
        self._scores_due = 0.0
        self._reload_due = 0.0
        self._log = _Dangers(lambda text: self.post(lambda: self._endangered(text, text)))
        logging.getLogger("tankrig").addHandler(self._log)
        self._forget(None)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(REFRESH_MS)

    def _forget(self, rig: Rig | None) -> None:
        self.rig = rig
        self._history = self._new_history()
        self.blindfold: Blindfold | None = None
        self.revealed: list[str] = []
        """The result of the last blind trial."""
        self._folder = rig.folder if rig else None
        self.alarm_steps: deque[tuple[datetime, Event]] = deque(maxlen=MOST_ALARM_STEPS)
        self._alarm_times: dict[tuple[int, float], datetime] = {}
        self._since_last_sample: deque[Event] = deque(maxlen=MOST_ALARM_STEPS)
        self.warnings.forget_connection()
        self.reading: Reading | None = None
        self.sample: Sample | None = None
        self.scores: list[Score] = []
        self._read_at = time.monotonic()

    def _new_history(self) -> History:
        return History(self.rig.period_s, limit_cm=self.rig.profile.limits.level_cm) if self.rig else History(1.0)

    @property
    def history(self) -> History:
        return self.blindfold.history if self.blindfold else self._history

    def blind(self, trial: BlindTrial) -> None:
        self.blindfold = Blindfold(trial, self._history)

    def reveal(self) -> None:
        """End any blind trial and its fault, and show all that it hid."""
        if self.blindfold:
            trial = self.blindfold.trial
            self.blindfold = None
            self.revealed = lines = trial.result(self.alarms, [step for _, step in self.alarm_steps])
            self.command(lambda rig: rig.clear_faults())
            self.command(lambda rig: rig.note(f"blind trial revealed. {' '.join(lines)}"))

    @property
    def station(self) -> Station | None:
        return self.keeper.station

    @property
    def profile(self) -> Profile | None:
        """The profile of the `reading`, which may come from a test that has the port to itself."""
        if self.rig:
            return self.rig.profile
        return self.station.profile if self.station and self.reading else None

    @property
    def folder(self) -> Path:
        """Where file dialogs begin."""
        return self.station.folder if self.station else Path.home()

    @property
    def described(self) -> bool:
        return bool(self.station and self.station.port and self.station.history)

    @property
    def may_reconnect(self) -> bool:
        """Whether one click may reconnect. It must not end an afternoon's run on real water."""
        return not self.rig_task and (self.state != State.RUNNING or self.keeper.emulated)

    @property
    def state(self) -> State:
        return self.rig.state if self.rig else State.CLOSED

    @property
    def outputs_left_on(self) -> dict[str, float]:
        """The outputs that were on when connecting, until STOP or Start."""
        rig = self.rig
        return rig.outputs_found_on if rig and rig.state == State.IDLE and rig is not self._turned_off else {}

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        alarms = self.rig.alarms if self.rig else ()
        return tuple(each for each in alarms if not each.design) if self.blindfold else alarms

    def raised_at(self, alarm: Alarm) -> datetime:
        """Return when an alarm was raised, by the clock on the wall."""
        return self._alarm_times.setdefault((alarm.number, alarm.start_s), datetime.now())

    @property
    def reading_age_s(self) -> float:
        return time.monotonic() - self._read_at

    @property
    def stale_s(self) -> float:
        """How old the readings are, once that is longer than it should be; otherwise 0."""
        age_s = self.reading_age_s
        profile = self.profile
        return age_s if profile and age_s > max(1.0, STALE_POLLS * profile.link.poll_s) else 0.0

    @property
    def rig_task(self) -> Task | None:
        return next((task for task in self.tasks if task.uses_rig), None)

    def last_audit(self, design: Design) -> LastAudit | None:
        """Return a design's latest audit. Views ask at every refresh, so its file is read only now and then."""
        if id(design) not in self._audits:
            self._audits[id(design)] = design, latest_audit(design)
        return self._audits[id(design)][1]

    def connect_now(self, then: Callable[[Any], None] | None = None) -> None:
        """The built-in emulator starts by itself. Nothing else moves before Start."""

        def work(task: Task) -> None:
            rig = self.keeper.open()
            task.check()
            if self.keeper.chosen().built_in and not rig.profile.watchdog_hazard:
                rig.start()

        self.begin("Connecting", work, then, uses_rig=True)

    def post(self, action: Callable[[], None]) -> None:
        """Have the window's thread do this. Any thread may call it."""
        self._posted.put(action)

    def command(self, action: Callable[[Rig], object]) -> None:
        """Do something short to the rig, in order. A Stop overtakes and drops whatever is still waiting."""
        self.acted.emit()
        stops = self._stops

        def run() -> None:
            try:
                if stops == self._stops:
                    action(self.keeper.connected())
                    if stops != self._stops:
                        self.keeper.connected().stop()
            except Exception as error:
                failure = error
                self.post(lambda: self.fail(failure))

        self._commands.submit(run)

    def begin(
        self,
        title: str,
        work: Callable[[Task], Any],
        then: Callable[[Any], None] | None = None,
        *,
        uses_rig: bool = False,
        disposable: bool = False,
        loss: str = "",
    ) -> Task:
        """Start long work. `then` gets its result on the window's thread, unless it fails or is cancelled."""
        if not disposable or title == self._failed_title:  # mere reading ends only the error of the same reading
            self.acted.emit()
        if uses_rig and (other := self.rig_task):
            raise InputError(f"the rig is busy ({other.title}); wait for that, or cancel it")
        task = Task(title, work, uses_rig, disposable, loss)
        self.tasks[task] = then
        task.thread.start()
        return task

    def ask_before_pumping(self, task: Task, what: str) -> None:
        """Ask, from the task's thread, before real pumps start or a real run ends."""
        station = self.keeper.chosen()
        if not (station.built_in or self.keeper.emulated):
            effect = "ends the present run" if self.state == State.RUNNING else "starts the pumps"
            task.confirm(f"{what} {effect}. Close every leak valve and open the pipes.")

    def _confirm_risk(self, question: str) -> None:
        """Ask the operator to accept a risk, from the thread of the task that is about to start the pumps."""
        if (task := self.rig_task) is None:
            raise InputError("the apparatus's safety tests have changed; press Start again")
        task.confirm(question)

    def start(self) -> None:
        """Start the pumps. An untested apparatus raises a question first, which takes a task."""
        if self.keeper.chosen().risk(self.keeper.allow_unsafe_watchdog):
            self.begin("Starting", lambda _: self.keeper.connected().start(), uses_rig=True)
        else:
            self.command(lambda rig: rig.start())

    def cancel(self, task: Task) -> None:
        """Cancel a task, asking first if rig time would be lost. STOP never asks."""
        if task.loss and task.total and not task.cancelled:
            text = f"Cancel {task.title.lower()}? {task.loss}"
            self.confirmation = Choice(text, "Yes, cancel", task.cancel, lambda: task in self.tasks)
        else:
            task.cancel()

    def stop(self, for_error: bool = False) -> None:
        """Turn the pumps off, on a thread that waits for nothing else."""
        reason = "the app met an error" if for_error else "by the operator"
        self.acted.emit()
        self._stops += 1
        if task := self.rig_task:
            task.cancel()

        def stopped() -> bool:
            try:
                rig = self.keeper.connected()
                rig.stop(reason)
                self._turned_off = rig
            except (InputError, StoppedError):
                return False
            except ApparatusError:
                pass  # the loop itself says that it could not confirm "off"
            return True

        def run() -> None:
            if stopped():
                return
            if task:  # it has the port, and connects the rig again as it ends
                task.thread.join()
            if not stopped() and not for_error:
                self.post(lambda: self.told.emit("warning", NOTHING_TO_STOP))

        threading.Thread(target=run, name="tankrig stop", daemon=True).start()

    def fail(self, error: BaseException) -> None:
        self._failed_title = None
        if not (text := in_app_words(explained(error) or "")):
            traceback.print_exception(error)
            self.stop(for_error=True)
            text = f"tankrig met an error ({type(error).__name__}: {error}). The pumps were stopped; the log is whole"
        first_word = text.partition(" ")[0]
        if first_word.isalpha() and first_word != "tankrig":  # a file's name and the product's keep their case
            text = capitalised(text)
        self.told.emit("info" if isinstance(error, StoppedError) else "error", text)

    def refresh(self) -> None:
        if self.keeper.rig is not self.rig:
            self._forget(self.keeper.rig)
        self._hear()
        if self.state != State.RUNNING or self.rig_task:  # the real water must be in sight, and the fault has ended
            self.reveal()
        self._watch_bench()
        self._time_alarms()
        while not self._posted.empty():
            self._posted.get()()
        for task in [task for task in self.tasks if task.finished]:
            then = self.tasks.pop(task)
            self._audits.clear()
            if task.cancelled and (task.disposable or isinstance(task.error, StoppedError)):
                if not task.is_quiet:
                    self.told.emit("info", f"{task.title} was cancelled.")
            elif task.error:
                self.fail(task.error)
                self._failed_title = task.title
            elif then:
                then(task.result)
        if self.rig and self.rig.folder != self._folder:  # a new run, though perhaps no sample of it comes
            self._folder = self.rig.folder
            self.scores = []
        if self.rig and self.state != State.CLOSED and time.monotonic() > self._scores_due:
            self._scores_due = float("inf")
            self._commands.submit(self._fetch_scores, self.rig)
        if self.station and time.monotonic() > self._reload_due:  # the command line may change it too
            self._reload_due = time.monotonic() + RELOAD_EVERY_S
            self._audits.clear()
            with contextlib.suppress(InputError):  # whatever uses it next says what is wrong
                self.station.reload()
        self.refreshed.emit()

    def _watch_bench(self) -> None:
        """Show the readings of a test that has the port to itself. It may fall silent on purpose, and then has none."""
        if self.rig is None:
            reading = task.reading if (task := self.rig_task) else None
            if reading is not self.reading:
                self.reading = reading
                self._read_at = time.monotonic()
            elif task and self.stale_s:
                self.reading = task.reading = None

    def _time_alarms(self) -> None:
        self._alarm_times = {
            (each.number, each.start_s): self.raised_at(each) for each in (self.rig.alarms if self.rig else ())
        }

    def _fetch_scores(self, rig: Rig) -> None:
        try:
            scores = rig.scores()
            self.scores = scores if rig is self.rig else []
        finally:
            self._scores_due = time.monotonic() + SCORES_EVERY_S

    def _hear(self) -> None:
        samples: list[Sample] = []
        names = [each.name for each in self.rig.detectors] if self.rig else []
        for _ in range(self._messages.qsize()):
            rig, message = self._messages.get()
            if isinstance(message, Event):
                self._hear_event(message, current=rig is self.rig)
            elif rig is self.rig and isinstance(message, Reading):
                self.reading = message
                self._read_at = time.monotonic()
            elif rig is self.rig and isinstance(message, Sample):
                if message.t == 0 and self.sample:  # a new run
                    samples = []
                    self._history = self._new_history()
                    self._history.hear(each for each in self._since_last_sample if each.t == 0)
                    if message.fault:  # it began in the run before
                        self._history.hear(Event(0.0, "fault", str(each)) for each in rig.faults)
                self._since_last_sample.clear()
                samples.append(message)
                self.sample = message
        self._history.add(samples, names)
        if self.blindfold and self.sample:
            self.blindfold.history.add(list(map(self.blindfold.sample, samples)), [])
            self.sample = self.blindfold.sample(self.sample)
            self.reading = self.blindfold.reading(self.sample)

    def _hear_event(self, event: Event, current: bool) -> None:
        if not self.blindfold:
            self.warnings.hear(event, current)
        elif not self.blindfold.hides(event):
            self.warnings.hear(event, current)
            self.blindfold.history.hear([event])
        if current:
            self._history.hear([event])
            self._since_last_sample.append(event)
        if current and "alarm" in event.data:
            self.alarm_steps.append((datetime.now(), event))
        if event.kind == "danger":
            self._endangered(event.data["about"], event.text)
        elif event.kind == "safe":
            self.dangers.pop(event.data["about"], None)
        elif event.kind == "error":
            self.told.emit("error", in_app_words(event.text))

    def _endangered(self, about: str, text: str) -> None:
        self.dangers[about] = capitalised(in_app_words(text))

    def close(self) -> list[str]:
        """Leave the rig safe and the log whole. Gives whatever the operator must still see to."""
        self._timer.stop()
        self._log.texts.clear()
        self._stops += 1
        for task in self.tasks:
            task.cancel()
        try:
            self.keeper.close()
        except Exception as error:
            self._log.texts.append(in_app_words(error))
        for task in self.tasks:
            task.thread.join(0 if task.disposable else TASK_EXIT_S)
            if isinstance(task.error, ApparatusError) and not isinstance(task.error, StoppedError):
                self._log.texts.append(in_app_words(task.error))
        self._commands.shutdown(cancel_futures=True)
        self.settings.save()
        logging.getLogger("tankrig").removeHandler(self._log)
        return list(dict.fromkeys([*self.dangers.values(), *(capitalised(t) for t in self._log.texts)]))
