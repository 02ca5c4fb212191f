"""Those who hear of what the rig does. Each has a worker of its own, so none can hold up another."""

import logging
import threading
from collections.abc import Callable
from functools import partial

from rig.events import Event, Message, Reading
from rig.loop.workers import Worker, WorkerPool

MOST_READINGS_BEHIND = 20  # an old reading is of no use to anyone
MOST_MESSAGES_BEHIND = 200_000  # so that a listener that hangs cannot fill the memory
_LOG_LEVELS = {"warning": logging.WARNING, "danger": logging.CRITICAL}


class Listeners:
    def __init__(self, pool: WorkerPool, logger: logging.Logger | None) -> None:
        self._pool = pool
        self._logger = logger
        self._console = pool.worker("the terminal")
        self._changing = threading.Lock()
        self._workers: dict[Worker, Callable[[Message], None]] = {}

    def add(self, listener: Callable[[Message], None]) -> Callable[[], None]:
        """Add a listener, and return the function that removes it."""
        name = getattr(listener, "__qualname__", type(listener).__name__)
        worker = self._pool.worker(f"listener {name}")
        with self._changing:
            self._workers = {**self._workers, worker: listener}
        return partial(self._remove, worker)

    def _remove(self, worker: Worker) -> None:
        with self._changing:
            self._workers = {each: listener for each, listener in self._workers.items() if each is not worker}
        worker.close()

    def tell(self, message: Message) -> None:
        if isinstance(message, Event) and message.kind in _LOG_LEVELS:
            self._console.submit(partial(self._print, message))
        is_reading = isinstance(message, Reading)
        most_behind = MOST_READINGS_BEHIND if is_reading else MOST_MESSAGES_BEHIND
        for worker, listener in self._workers.items():
            if worker.backlog < most_behind:
                # Readings go on while lock-step waits, so waiting for them might never end.
                worker.submit(partial(listener, message), awaited=not is_reading)

    def _print(self, event: Event) -> None:
        if self._logger:
            self._logger.log(_LOG_LEVELS[event.kind], event.text, extra={"event": event})
