"""Those who hear of what the rig does. Each has a lane of its own, so none can hold up another."""

import logging
import threading
from collections.abc import Callable
from functools import partial

from rig.events import Event, Message, Reading
from rig.loop.lanes import Crew, Lane

MOST_READINGS_BEHIND = 20  # an old reading is of no use to anyone
MOST_MESSAGES_BEHIND = 200_000  # so that a listener that hangs cannot fill the memory
_LOG_LEVELS = {"warning": logging.WARNING, "danger": logging.CRITICAL}


class Listeners:
    def __init__(self, crew: Crew, logger: logging.Logger | None) -> None:
        self._crew = crew
        self._logger = logger
        self._console = crew.lane("the terminal")
        self._changing = threading.Lock()
        self._lanes: dict[Lane, Callable[[Message], None]] = {}

    def add(self, listener: Callable[[Message], None]) -> Callable[[], None]:
        """Gives the way to remove it."""
        name = getattr(listener, "__qualname__", type(listener).__name__)
        lane = self._crew.lane(f"listener {name}")
        with self._changing:
            self._lanes = {**self._lanes, lane: listener}
        return partial(self._remove, lane)

    def _remove(self, lane: Lane) -> None:
        with self._changing:
            self._lanes = {each: listener for each, listener in self._lanes.items() if each is not lane}
        lane.close()

    def tell(self, message: Message) -> None:
        if isinstance(message, Event) and message.kind in _LOG_LEVELS:
            self._console.post(partial(self._print, message))
        is_reading = isinstance(message, Reading)
        most_behind = MOST_READINGS_BEHIND if is_reading else MOST_MESSAGES_BEHIND
        for lane, listener in self._lanes.items():
            if lane.backlog < most_behind:
                # Readings go on while lock-step waits, so waiting for them might never end.
                lane.post(partial(listener, message), awaited=not is_reading)

    def _print(self, event: Event) -> None:
        if self._logger:
            self._logger.log(_LOG_LEVELS[event.kind], event.text, extra={"event": event})
