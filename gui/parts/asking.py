"""What a procedure asks of the operator: to turn a valve by hand, to agree, or to type a number."""

from gui.parts.banner import Banner
from gui.parts.numbers import NumberField
from gui.parts.widgets import button
from gui.session import Session
from gui.tasks import Question


class PromptBanner(Banner):
    def __init__(self, session: Session) -> None:
        super().__init__(button("Do&ne", self._confirm), whole=True)
        self._session = session

    def _confirm(self) -> None:
        seen = self.text  # the loop may have asked for something else since
        self._session.command(lambda rig: rig.confirm() if rig.prompt and rig.prompt in seen else None)

    def refresh(self) -> None:
        rig = self._session.rig
        self.say("ask", f"By hand: {rig.prompt} Then press Done." if rig and rig.prompt else None)


class QuestionBanner(Banner):
    def __init__(self, session: Session) -> None:
        self.answer = NumberField(None, 0, 300, "", 2, "type a number")
        self.go_on = button("&Go on", self._answer)
        super().__init__(self.answer, self.go_on, whole=True)
        self._session = session
        self._asked: Question | None = None
        self._focused_for: Question | None = None
        self.answer.setAccessibleName("Answer")
        self.answer.returnPressed.connect(self._answer)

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
        question = self._question()
        self.say("ask", question.text if question else None)
        if question and question is not self._asked:
            self.answer.setVisible(question.numeric)
            self.answer.set_value(question.suggested)
        self._asked = question
        self.go_on.setEnabled(self._answerable())
        if question and question is not self._focused_for and self.isVisible():
            self._focused_for = question
            (self.answer if question.numeric else self.go_on).setFocus()
            self.answer.selectAll()
