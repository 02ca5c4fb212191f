"""Where the link's thread hands over its samples and events: to the log, the detectors and the listeners."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

from designs.detector import AnyDetector
from rig.errors import own_code_failure
from rig.events import Event, Reading, Sample
from rig.loop.detection import Detection
from rig.loop.listeners import Listeners
from rig.loop.run_log import RunLog
from rig.loop.waits import Wait
from rig.loop.workers import STUCK_S, Worker, WorkerPool
from rig.runs.writer import RunWriter

HUNG_S = 5.0  # a job that has lasted so long is named in a warning
DEAD_DISK_S = 60.0  # rows wait in memory until then


class Recorder:
    """Passes samples and events on, and never blocks. All waits for `deliver`, so nobody sees half a poll."""

    def __init__(self, pool: WorkerPool, period_s: float, logger: logging.Logger | None) -> None:
        self.period_s = period_s
        self.samples = 0
        self.samples_ever = 0
        self.t = 0.0
        self.detectors: tuple[AnyDetector, ...] = ()
        self.waits: tuple[Wait, ...] = ()
        self.feedback: Callable[[Sample], None] = lambda sample: None
        """Is given each sample that has its verdicts, on the detectors' worker."""
        self._pool = pool
        self.detection = Detection(pool, period_s, self._report_finding)
        self._disk = pool.worker("the disk")
        self.listeners = Listeners(pool, logger)
        self._log = RunLog(self._disk, None)
        self._judged_log = self._log  # it lags while the detectors finish the run before
        self._earlier_failure: str | None = None
        self._outbox: deque[Callable[[], None]] = deque()
        self._named_hung: set[Worker] = set()

    def report(self, kind: str, text: str, **data: Any) -> None:
        event = Event(self.t, kind, text, MappingProxyType(data))
        self._log.add_event(event)
        self._outbox.append(partial(self.listeners.tell, event))
        self.detection.alarms.hear(kind, text, self.t)

    def _report_finding(self, kind: str, text: str, **data: Any) -> None:
        """Report an event of the detectors or the alarm list, which run on other threads."""
        event = Event(self.detection.t, kind, text, MappingProxyType(data))
        self._judged_log.add_event(event)
        self.listeners.tell(event)

    def add_reading(self, reading: Reading) -> None:
        self._outbox.append(partial(self.listeners.tell, reading))

    def _later(self, job: Callable[[], None]) -> None:
        self._outbox.append(partial(self.detection.worker.submit, job, awaited=True))

    def deliver(self) -> None:
        while self._outbox:
            self._outbox.popleft()()

    def begin_sample(self) -> None:
        self.t = self._time_of(self.samples)

    def _time_of(self, row: int) -> float:
        return round(row * self.period_s, 6)

    def add_sample(self, sample: Sample, patient: bool) -> None:
        """Log a sample and have it judged. If `patient`, no detector has a deadline."""
        self.samples += 1
        self.samples_ever += 1
        self._log.add_sample(sample, lock_step=patient)  # first, so that a detector that fails costs no row
        self._later(partial(self._judge, sample, None if patient else time.monotonic(), self.samples_ever))

    def _judge(self, sample: Sample, taken_at: float | None, number: int) -> None:
        judged = self.detection.judge(sample, taken_at)
        self.feedback(judged)
        self.listeners.tell(judged)
        for wait in self.waits:
            wait.offer(judged, number)

    def add_gap(self, like: Sample, count: int) -> None:
        """Log that many rows for samples that were never taken."""
        rows = range(self.samples, self.samples + count)
        self.samples += count
        self.samples_ever += count

        def missed() -> Iterator[Sample]:
            return (replace(like, t=self._time_of(row)) for row in rows)

        self._log.add_gap(missed)
        self._later(lambda: self._pass_on(missed()))

    def _pass_on(self, missed: Iterable[Sample]) -> None:
        for sample in missed:
            self.listeners.tell(self.detection.judge(sample, None))

    def set_detectors(self, detectors: Sequence[AnyDetector], added: Sequence[AnyDetector] = ()) -> None:
        self.detectors = tuple(detectors)
        self._later(partial(self.detection.set_detectors, self.detectors))
        if added and self._log.writer:
            self._disk.submit(partial(self._log.writer.add_detectors, added))

    def begin_run(self, writer: RunWriter | None) -> None:
        """Begin a new log. Notes and settings from before its first sample belong to it."""
        old = self._log
        old.flush()
        self._log = RunLog(self._disk, writer)
        if writer:
            for event, clock_s in tuple(old.early):
                self._log.add_event(event, clock_s)
        self._later(partial(self._change_run, old, self._log, Event(self.t, "end", "a new run begins")))
        self.samples = 0
        self.t = 0.0

    def _change_run(self, old: RunLog, new: RunLog, ending: Event) -> None:
        self.detection.end_run()
        self.detection.tell_losses()
        if old.writer:
            old.add_event(ending)
            self.listeners.tell(ending)
            old.close()
            self._disk.submit(partial(self._keep_failure, old.writer))
        self._judged_log = new
        self.detection.begin_run()

    def _keep_failure(self, writer: RunWriter) -> None:
        self._earlier_failure = self._earlier_failure or writer.failure

    def log_failure(self) -> str | None:
        """Why the present run cannot be logged, if it cannot."""
        writer = self._log.writer
        if writer is None:
            return None
        if (hung_s := self._disk.busy_s) > DEAD_DISK_S:
            return f"the log in {writer.folder} has waited {hung_s:.0f} s for its disk; check the disk or the network"
        return writer.failure

    def tell_troubles(self) -> None:
        """Warn of trouble with the log, and of workers that hang."""
        writer = self._log.writer
        while writer and writer.notices:
            self.report("warning", writer.notices.popleft(), about="log")
        for worker in self._pool.workers:
            if worker.watched and worker.busy_s > HUNG_S and worker not in self._named_hung:
                self._named_hung.add(worker)
                text = f"{worker.name} has not answered for {HUNG_S:g} s. STOP and the interlocks still work"
                self.report("warning", text, about="hung", who=worker.name)

    def catch_up(self, patience_s: float = STUCK_S) -> None:
        self.flush()
        self._pool.catch_up(patience_s)

    def flush(self) -> None:
        self._log.flush()

    def wait_for_log(self) -> None:
        """Wait until the log is written, for as long as the disk makes progress."""
        if not self._pool.inside:
            self._pool.wait_for(self._disk, math.inf, stuck_s=DEAD_DISK_S)

    def finish(self, error: Callable[[], BaseException | None]) -> str | None:
        """Close the log, once the link is done with. Return the reason if some log is not whole."""
        self.deliver()
        self.catch_up()
        self.detection.tell_losses()
        self.tell_troubles()
        if failed := error():
            self.report("error", own_code_failure(failed) or f"{type(failed).__name__}: {failed}")
        self.report("end", "closed")
        self._log.close()
        self._judged_log.close()
        self.deliver()
        self.wait_for_log()
        self.tell_troubles()
        self.deliver()
        self.catch_up(1.0)
        return self.log_failure() or self._earlier_failure
