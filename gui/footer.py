"""What stays in sight under every view: questions, messages, cautions, and the progress of long work."""

import contextlib
import time
from collections.abc import Callable

import numpy as np
from qtpy import QtWidgets as W

from designs.detector import covered
from gui.parts.banner import Banner, BannerSlot
from gui.parts.numbers import NumberField
from gui.parts.widgets import button, column, discard, holder, one_line, row, show_elided
from gui.session import Choice, Session
from gui.tasks import Question, Task
from gui.wording import in_app_words
from models.base import InputError
from rig.events import State
from rig.loop.rig import Rig
from rig.replaying import foreign_warnings
from rig.reports.words import capitalised, the_detector, with_detectors_named
from rig.stations.station import Station

GOOD_NEWS_S = 20.0


def _station_cautions(station: Station, rig: Rig) -> list[str]:
    found = [f"{station.safety_warning}."] if station.safety_warning else []
    with contextlib.suppress(InputError):  # Connect names a profile that is lost
        if station.profile != rig.profile:
            found.append("The profile has changed since connecting. Connect again to use it.")
    return found


def cautions(session: Session) -> list[str]:
    """Reasons not to trust what the plots show."""
    rig = session.rig
    sample = session.sample
    if rig is None or rig.state == State.CLOSED:
        return []
    if session.stale_s:
        return [f"The data are stale: no reading for {session.stale_s:.0f} s. Check the cable."]
    if session.rig_task:
        return []
    names = [each.name for each in rig.detectors]
    found = _station_cautions(session.keeper.chosen(), rig)
    if not names:
        found.append("No detector is applied to this apparatus yet. Commission it under Set up.")
    found += session.keeper.left_out
    found += [
        f"{capitalised(with_detectors_named(in_app_words(text), names))}."
        for text in foreign_warnings(rig.detectors, rig.apparatus)
    ]
    if sample and rig.state == State.RUNNING:
        away = [each.name for each in rig.detectors if sample.valid and not covered(each, np.array(sample.levels))]
        if away:
            found.append(f"The rig is away from the operating point of {the_detector(*away)}: false alarms are likely.")
        if filling := [name for name in names if name not in sample.verdicts]:
            found.append(f"Not watching yet, for want of samples: {the_detector(*filling)}.")
    return found


class _ChoiceBanner(Banner):
    def __init__(self, tone: str, no: str, answered: Callable[[], None]) -> None:
        self.yes = button("", self._accept)
        super().__init__(self.yes, button(no, self._decline))
        self._choice_tone = tone
        self._answered = answered
        self._choice: Choice | None = None

    def _accept(self) -> None:
        if self._choice:
            self._choice.action()
            self._answered()

    def _decline(self) -> None:
        if self._choice:
            self._choice.declined()
            self._answered()

    def display(self, choice: Choice | None) -> None:
        if choice and not choice.open():
            self._answered()
            choice = None
        self._choice = choice
        self.yes.setText(choice.yes if choice else "")
        self.say(self._choice_tone, choice.text if choice else None)


class _TaskRow(W.QWidget):
    def __init__(self, session: Session, task: Task) -> None:
        super().__init__()
        self._task = task
        self._step = one_line()
        self._bar = W.QProgressBar()
        self._bar.setFormat("%v of %m")
        self._bar.setMaximumWidth(220)
        self.setLayout(row(self._step, self._bar, button("Cancel", lambda: session.cancel(task)), grow=self._step))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.setSizePolicy(W.QSizePolicy.Policy.Ignored, W.QSizePolicy.Policy.Preferred)

    def refresh(self) -> None:
        task = self._task
        step = "cancelling…" if task.cancelled else task.step
        show_elided(self._step, task.title + ("" if step == task.title else f": {step}"))
        self._bar.setRange(0, task.total)
        self._bar.setValue(task.done)


class Footer(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._told_at = 0.0
        self._asked: Question | None = None
        self.confirmation = _ChoiceBanner("ask", "No, go on", lambda: setattr(session, "confirmation", None))
        self.prompt = Banner(button("Do&ne", self._confirm_prompt))
        self.answer = NumberField(None, 0, 300, "", 2, "type a number")
        self.go_on = button("&Go on", self._answer)
        self.answer.setAccessibleName("Answer")
        self.answer.returnPressed.connect(self._answer)
        self.question = Banner(self.answer, self.go_on)
        self.message = Banner(button("Dis&miss", lambda: self.message.say("", None)))
        self.offer = _ChoiceBanner("info", "Leave it", lambda: setattr(session, "offer", None))
        self.cautions = Banner()
        self._quiet = Banner()
        self.slot = BannerSlot(
            self.confirmation, self.prompt, self.question, self.message, self.offer, self.cautions, self._quiet
        )
        self._task_rows: dict[Task, _TaskRow] = {}
        self._log = one_line("hint")
        self._status = holder(row(self._log, grow=self._log))
        self._status.setFixedHeight(self.go_on.sizeHint().height())
        self.setLayout(column(self.slot, self._status))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.layout().setSpacing(3)
        session.told.connect(self._tell)
        session.refreshed.connect(self.refresh)
        self.refresh()

    def _tell(self, tone: str, text: str) -> None:
        self._told_at = time.monotonic()
        self.message.say(tone, text)

    def _confirm_prompt(self) -> None:
        seen = self.prompt.text  # the loop may have asked for something else since
        self._session.command(lambda rig: rig.confirm() if rig.prompt and rig.prompt in seen else None)

    def _question(self) -> Question | None:
        return next((question for task in self._session.tasks if (question := task.question)), None)

    def _answerable(self) -> bool:
        if self._asked is None or self._asked is not self._question():
            return False
        return not self._asked.numeric or (self.answer.valid and self.answer.value() is not None)

    def _answer(self) -> None:
        if self._asked and self._answerable():
            self._asked.answers.put(self.answer.value() if self._asked.numeric else 0.0)

    def refresh(self) -> None:
        session = self._session
        rig = self._session.rig
        question = self._question()
        if self.message.tone in ("calm", "info") and time.monotonic() > self._told_at + GOOD_NEWS_S:
            self.message.say("", None)
        self.confirmation.display(session.confirmation)
        self.prompt.say("ask", f"By hand: {rig.prompt} Then press Done." if rig and rig.prompt else None)
        self.question.say("ask", question.text if question else None)
        self.offer.display(session.offer)
        self.cautions.say("warning", "  ".join(map(in_app_words, cautions(session))))
        self._quiet.say("idle", "No messages.")
        self.slot.refresh()
        if question and question is not self._asked:
            self.answer.setVisible(question.numeric)
            self.answer.set_value(question.suggested)
            (self.answer if question.numeric else self.go_on).setFocus()
            self.answer.selectAll()
        self._asked = question
        self.go_on.setEnabled(self._answerable())
        self._show_tasks()

    def _show_tasks(self) -> None:
        tasks = self._session.tasks
        rig = self._session.rig
        for task in [task for task in self._task_rows if task not in tasks]:
            discard(self._task_rows.pop(task))
        for task in tasks:
            if task not in self._task_rows:
                self._task_rows[task] = _TaskRow(self._session, task)
                self._status.layout().addWidget(self._task_rows[task], 1)
            self._task_rows[task].refresh()
        self._log.setVisible(not tasks)
        self._log.setText(f"Logging to the run {rig.folder.name}" if rig and rig.folder and rig.samples else "")
