"""A caller's wait for samples."""

import math
from collections.abc import Callable
from concurrent.futures import Future

from rig.events import Sample
from rig.loop.workers import WorkerPool


class Wait:
    """Ends after that many `samples`, or when `until` is true. `last` closes the rig then.

    Samples are numbered through the loop's whole life. Only the link's thread sets `done`.
    """

    def __init__(
        self, pool: WorkerPool, samples: int | None, until: Callable[[Sample], bool] | None, last: bool
    ) -> None:
        self.last = last
        self.start = 0
        self.final: Sample | None = None
        self.dropped = False
        self.done: Future[Sample] = Future()
        self._pool = pool
        self._samples = samples or math.inf
        self._until = until
        self._worker = pool.worker("the `until` of a run") if until else None

    def is_counted_out(self, number: int) -> bool:
        return number >= self.start + self._samples

    def offer(self, sample: Sample, number: int) -> None:
        """A sample that has its verdicts."""
        if number <= self.start:
            return
        if self._worker:
            self._worker.submit(lambda: self._consider(sample, number), awaited=True)
        else:
            self._consider(sample, number)

    def _consider(self, sample: Sample, number: int) -> None:
        if self.final or self.dropped:
            return
        if (self._until and self._until(sample)) or self.is_counted_out(number):
            self.final = sample
            self._pool.wake()

    def drop(self) -> None:
        """End the wait, as the caller waits no longer."""
        self.dropped = True
        if self._worker:
            self._worker.close()
