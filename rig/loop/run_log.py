"""One run's way to the disk."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from rig.events import Event, Sample
from rig.loop.workers import Worker
from rig.runs.writer import RunWriter

MOST_EARLY_EVENTS = 1000
MOST_WRITES_BEHIND = 1000  # past this, lock-step waits for the disk
GATHER_S = 0.05


class RunLog:
    """A run's log. Every write is submitted to the disk's worker, and with no `writer` nothing is kept."""

    def __init__(self, disk: Worker, writer: RunWriter | None) -> None:
        self.writer = writer
        self.early: deque[tuple[Event, float]] = deque(maxlen=MOST_EARLY_EVENTS)
        """The events from before the first sample, each with its clock time, if there is no writer."""
        self._disk = disk
        self._has_samples = False
        self._gathered: list[Sample] = []
        self._flushed_at = 0.0
        self._gathering = threading.RLock()

    def add_event(self, event: Event, clock_s: float | None = None) -> None:
        clock_s = time.time() if clock_s is None else clock_s
        if self.writer:
            self._disk.submit(partial(self.writer.add_event, event, clock_s))
        elif not self._has_samples:
            self.early.append((event, clock_s))

    def add_sample(self, sample: Sample, lock_step: bool) -> None:
        """Queue a row. Lock-step's are gathered, as waking the disk's worker for each would slow it by a tenth."""
        self._has_samples = True
        if not self.writer:
            return
        with self._gathering:
            self._gathered.append(sample)
            if not lock_step or time.monotonic() > self._flushed_at + GATHER_S:
                self.flush()

    def add_gap(self, samples: Callable[[], Iterable[Sample]]) -> None:
        """Queue rows for missed samples. They are made on the disk's worker, as there may be very many."""
        self._has_samples = True
        self.flush()
        self._write(samples)

    def flush(self) -> None:
        """Hand the gathered rows to the disk's worker, from any thread."""
        with self._gathering:
            if gathered := self._gathered:
                self._gathered = []
                self._flushed_at = time.monotonic()
                self._write(lambda: gathered)

    def _write(self, samples: Callable[[], Iterable[Sample]]) -> None:
        if writer := self.writer:
            behind = self._disk.backlog > MOST_WRITES_BEHIND
            self._disk.submit(lambda: writer.add_samples(samples()), awaited=behind)

    def close(self) -> None:
        self.flush()
        if self.writer:
            self._disk.submit(self.writer.close)
