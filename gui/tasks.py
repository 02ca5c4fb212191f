"""Long work on a thread of its own, with progress, Cancel and questions for the operator. No Qt here."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from models.base import exit_error
from rig.errors import StoppedError
from rig.events import Reading


@dataclass
class Question:
    text: str
    numeric: bool = False
    suggested: float | None = None
    answers: queue.SimpleQueue[float] = field(default_factory=queue.SimpleQueue)


class Task:
    """A job on its own thread. `work` gets the task itself, which serves as its `Progress` and its `Operator`.

    Work that is `disposable` changes nothing outside, so Cancel need not wait for it.
    `loss` says what cancelling would cost, if that is worth asking about.
    """

    def __init__(
        self, title: str, work: Callable[["Task"], Any], uses_rig: bool, disposable: bool, loss: str = ""
    ) -> None:
        self.loss = loss
        self.title = title
        self.uses_rig = uses_rig
        self.disposable = disposable
        self.step = title
        self.done = 0
        self.total = 0
        self.question: Question | None = None
        self.reading: Reading | None = None
        self.cancelled = self.is_quiet = False
        self.result: Any = None
        self.error: BaseException | None = None
        self.thread = threading.Thread(target=self._run, args=(work,), name=f"tankrig {title}", daemon=True)

    def _run(self, work: Callable[["Task"], Any]) -> None:
        try:
            self.result = work(self)
        except SystemExit as ending:
            self.error = exit_error("your own code", ending)
        except BaseException as error:
            self.error = error

    @property
    def finished(self) -> bool:
        return not self.thread.is_alive() or (self.cancelled and self.disposable)

    def cancel(self, quietly: bool = False) -> None:
        self.is_quiet |= quietly
        self.cancelled = True

    def check(self) -> None:
        if self.cancelled:
            raise StoppedError(f"{self.title} was cancelled")

    def progress(self, step: str, done: int, total: int) -> None:
        self.check()
        self.step = step
        self.done = done
        self.total = total

    def see(self, reading: Reading) -> None:
        self.reading = reading

    def confirm(self, text: str) -> None:
        self._ask(Question(text))

    def number(self, text: str, suggested: float | None) -> float:
        return self._ask(Question(text, True, suggested))

    def _ask(self, question: Question) -> float:
        self.question = question
        try:
            while True:
                self.check()
                try:
                    return question.answers.get(timeout=0.05)
                except queue.Empty:
                    continue
        finally:
            self.question = None
