"""How other threads hand work to the one that owns the link."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeAlias, TypeVar

from rig.errors import StoppedError

Result = TypeVar("Result")
Command: TypeAlias = tuple[Callable[[], Any], Future[Any]]


def result_of(future: Future[Result], meanwhile: Callable[[], None] = lambda: None) -> Result:
    while not wait([future], 0.1).done:  # an endless wait is deaf to Ctrl-C on Windows
        meanwhile()
    return future.result()


class Inbox:
    """Commands for the link's thread. `wake`, `submit`, `close` and `fail` take no lock, so suit a signal handler."""

    def __init__(self) -> None:
        self.closing = False
        self.error: BaseException | None = None
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._accepting = threading.Lock()
        self._sealed = False
        self._ended = False

    def call(self, work: Callable[[], Result]) -> Result:
        future: Future[Result] = Future()
        with self._accepting:
            if self._sealed:
                raise self.ending()
            self._commands.put((work, future))
        return result_of(future)

    def submit(self, work: Callable[[], object]) -> None:
        """Queue work for the link's thread, without waiting."""
        self._commands.put((work, Future()))

    def wake(self) -> None:
        self._commands.put(None)

    def close(self) -> None:
        self.closing = True
        self.wake()

    def fail(self, error: BaseException) -> None:
        """Close the rig. The first error is the one that is told."""
        came_too_late = self._ended or (self.closing and isinstance(error, StoppedError))
        if not came_too_late:
            self.error = self.error or error
        self.close()

    def end(self) -> BaseException | None:
        """The error, if any, that the run ended with. Later ones have spoilt nothing."""
        self._ended = True
        return self.error

    def ending(self) -> BaseException:
        return self.error or StoppedError("stopped: the rig was closed")

    def serve(self, wait_s: float, afterwards: Callable[[], None]) -> None:
        """Carry out one command on the link's thread, if one comes within that time."""
        try:
            command = self._commands.get(timeout=wait_s) if wait_s > 0 else self._commands.get_nowait()
        except queue.Empty:
            return
        if command is None:
            return
        work, future = command
        try:
            result = work()
        except Exception as error:
            afterwards()
            future.set_exception(error)
        else:
            afterwards()
            future.set_result(result)

    def seal(self) -> None:
        """Refuse the commands that are waiting, and all later ones."""
        with self._accepting:
            self._sealed = True
        while not self._commands.empty():
            if command := self._commands.get():
                command[1].set_exception(self.ending())
