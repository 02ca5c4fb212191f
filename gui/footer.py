"""What stays in sight under every view: questions, messages, cautions, and the progress of long work."""

import time
from collections.abc import Callable

from qtpy import QtWidgets as W

from gui.cautions import Caution, Remedy, cautions
from gui.parts.asking import PromptBanner, QuestionBanner
from gui.parts.banner import Banner, BannerSlot
from gui.parts.widgets import button, column, discard, holder, label, one_line, row, show_elided
from gui.session import Choice, Session
from gui.tasks import Task

GOOD_NEWS_S = 20.0
MOST_URGENT = 4
MOST_CAUTIONS = 16


class _CautionBanner(Banner):
    def __init__(self, session: Session) -> None:
        self._remedy = button("", self._ask_for_remedy)
        self._dismiss = button("Dismiss", self._dismiss_warning)
        super().__init__(self._remedy, self._dismiss)
        self._session = session
        self._caution: Caution | None = None

    def _ask_for_remedy(self) -> None:
        if self._caution and self._caution.remedy is Remedy.STOP:
            self._session.stop()
        elif self._caution and self._caution.remedy:
            self._session.remedy_asked.emit(self._caution.remedy.value)

    def _dismiss_warning(self) -> None:
        if self._caution and self._caution.warning:
            self._session.warnings.dismiss(self._caution.warning)

    def display(self, caution: Caution | None) -> None:
        """One with no remedy needs only patience, and gets no colour."""
        if caution == self._caution:
            return
        self._caution = caution
        self.say("warning" if caution and caution.remedy else "info", caution.text if caution else None)
        if caution:
            self._remedy.setText(caution.remedy or "")
            self._remedy.setVisible(caution.remedy is not None)
            self._dismiss.setVisible(caution.warning is not None)


class _Cautions:
    """A banner for each, so that each has its own button."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.urgent = [_CautionBanner(session) for _ in range(MOST_URGENT)]
        self.others = [_CautionBanner(session) for _ in range(MOST_CAUTIONS)]

    @property
    def text(self) -> str:
        return "  ".join(each.text for each in (*self.urgent, *self.others) if each.text)

    def refresh(self) -> None:
        found = cautions(self._session)
        for banners, urgent in ((self.urgent, True), (self.others, False)):
            waiting = (each for each in found if each.urgent == urgent)
            for banner in banners:
                banner.display(next(waiting, None))


class _ChoiceBanner(Banner):
    def __init__(self, tone: str, no: str, answered: Callable[[], None]) -> None:
        self.yes = button("", self._accept)
        super().__init__(self.yes, button(no, self._decline), whole=True)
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
        self.confirmation = _ChoiceBanner("ask", "No, go on", lambda: setattr(session, "confirmation", None))
        self.prompt = PromptBanner(session)
        self.question = QuestionBanner(session)
        self.answer = self.question.answer
        self.go_on = self.question.go_on
        self.message = Banner(button("Dis&miss", lambda: self.message.say("", None)))
        self.offer = _ChoiceBanner("info", "Leave it", lambda: setattr(session, "offer", None))
        self.cautions = _Cautions(session)
        self._quiet = Banner()
        asking = self.confirmation, self.prompt, self.question
        self.slot = BannerSlot(
            *asking, *self.cautions.urgent, self.message, self.offer, *self.cautions.others, self._quiet
        )
        self._task_rows: dict[Task, _TaskRow] = {}
        self._log = one_line("hint")
        self._status = holder(row(self._log, grow=self._log))
        self._status.setFixedHeight(self.go_on.sizeHint().height())
        status = row(self._status, label("F1 opens the manual", wrap=False, name="hint"), grow=self._status)
        self.setLayout(column(self.slot, status))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.layout().setSpacing(3)
        session.told.connect(self._tell)
        session.acted.connect(self._forget_refusal)
        session.refreshed.connect(self.refresh)
        self.refresh()

    def _tell(self, tone: str, text: str) -> None:
        self._told_at = time.monotonic()
        self.message.say(tone, text)

    def _forget_refusal(self) -> None:
        if self.message.tone == "error":
            self.message.say("", None)

    def leave_asking_to_view(self, left: bool) -> None:
        self.prompt.muted = left
        self.question.muted = left

    def refresh(self) -> None:
        session = self._session
        if self.message.tone in ("calm", "info") and time.monotonic() > self._told_at + GOOD_NEWS_S:
            self.message.say("", None)
        self.confirmation.display(session.confirmation)
        self.offer.display(session.offer)
        for part in (self.prompt, self.question, self.cautions):
            part.refresh()
        self._quiet.say("idle", "No messages.")
        self.slot.refresh()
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
