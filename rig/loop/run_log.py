"""One run's way to the disk."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from rig.events import Event, Sample
from rig.loop.lanes import Lane
from rig.runs.writer import RunWriter

MOST_EARLY_EVENTS = 1000
MOST_ROWS_BEHIND = 1000  # past this, lock-step waits for the disk


class RunLog:
    """Every write is posted to the disk's lane. With no `writer`, nothing is kept."""

    def __init__(self, disk: Lane, writer: RunWriter | None) -> None:
        self.writer = writer
        self.early: deque[tuple[Event, float]] = deque(maxlen=MOST_EARLY_EVENTS)
        """The events from before the first sample, each with its clock time, if there is no writer."""
        self._disk = disk
        self._has_samples = False

    def add_event(self, event: Event, clock_s: float | None = None) -> None:
        clock_s = time.time() if clock_s is None else clock_s
        if self.writer:
            self._disk.post(partial(self.writer.add_event, event, clock_s))
        elif not self._has_samples:
            self.early.append((event, clock_s))

    def add_samples(self, samples: Callable[[], Iterable[Sample]]) -> None:
        """They are made on the disk's lane, as a gap may have very many."""
        self._has_samples = True
        if writer := self.writer:
            behind = self._disk.backlog > MOST_ROWS_BEHIND
            self._disk.post(lambda: writer.add_samples(samples()), awaited=behind)

    def close(self) -> None:
        if self.writer:
            self._disk.post(self.writer.close)
