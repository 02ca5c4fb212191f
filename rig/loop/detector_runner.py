"""One detector at work on a live rig."""

import time
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from designs.detector import AnyDetector
from designs.diagnosis import Candidate
from designs.judging import Follower
from models.base import Array
from rig.alarms.arrival import Arrival
from rig.alarms.listing import AlarmList
from rig.alarms.watch import Watch
from rig.events import Sample, Verdict
from rig.loop.workers import Worker
from rig.runs.scoring import Scorer


class RecentRows(NamedTuple):
    """The latest samples (n, 5), each h1, h2, h3, u1, u2. The last `valid` have no gap. Never changed in place."""

    values: Array
    valid: int

    def after(self, sample: Sample) -> "RecentRows":
        values = np.empty_like(self.values)
        values[:-1] = self.values[1:]
        values[-1] = (*sample.levels, *sample.flows)
        return RecentRows(values, self.valid + 1 if sample.valid else 0)

    def holding(self, count: int) -> "RecentRows":
        """Return these rows with room for that many."""
        held = len(self.values)
        if count <= held:
            return self
        return RecentRows(np.vstack([np.zeros((count - held, 5)), self.values]), min(self.valid, held))

    def recent(self, count: int) -> tuple[Array, Array]:
        """The levels and flows since the last gap, at most that many rows."""
        held = len(self.values)
        rows = self.values[held - min(count, self.valid, held) :]
        return rows[:, :3], rows[:, 3:]


class DetectorRunner:
    """Its windows, alarms and scores in one run. The `worker` is the detector's own, and outlasts the run."""

    def __init__(self, detector: AnyDetector, worker: Worker, alarms: AlarmList, period_s: float) -> None:
        self.detector = detector
        self.worker = worker
        self.scorer = Scorer(detector, period_s)
        self.lost_samples = 0
        self.took_s = 0.0
        self._follower = Follower(detector, period_s)
        self._watch = Watch(detector, alarms, period_s, lambda count: self._rows.recent(count))
        self._rows = RecentRows(np.zeros((0, 5)), 0)
        self.arrival = Arrival(detector, period_s)
        self._next_row: int | None = None
        self._retired = False

    @property
    def rows_needed(self) -> int:
        return max(self._watch.timing.record, self._follower.window)

    @property
    def diagnosis(self) -> tuple[Candidate, ...]:
        return self._watch.diagnosis

    def judge(self, sample: Sample, row: int, rows: RecentRows, verdicts: dict[str, Verdict]) -> None:
        """Judge a sample. The verdict goes into `verdicts` before any diagnosis, which may take much longer."""
        began_at = time.monotonic()
        self._rows = rows
        if self._next_row not in (None, row):
            self._follower.latest(rows.values, 0)  # to a detector with memory, skipped samples are a gap
        self._next_row = row + 1
        verdict = self._verdict(rows)
        if self.arrival.step(rows.values[-1, :3], any(sample.flows), sample.scored) and sample.scored:
            verdict = None
        if verdict:
            verdicts[self.detector.name] = verdict
        self.took_s = time.monotonic() - began_at
        if not self._retired:
            self._watch.step(row, sample.t, verdict, sample.scored, sample.fault)

    def begin_judging(self, sample: Sample, row: int, rows: RecentRows, verdicts: dict[str, Verdict]) -> Future[None]:
        """Begin `judge`, on its own worker."""
        done: Future[None] = Future()

        def job() -> None:
            try:
                self.judge(sample, row, rows, verdicts)
            finally:
                done.set_result(None)

        self.worker.submit(job)
        return done

    def _verdict(self, rows: RecentRows) -> Verdict | None:
        verdicts = self._follower.latest(rows.values, rows.valid)
        if verdicts is None:
            return None
        if tank := verdicts.tank.item():
            return Verdict(verdicts.J.item(), tank, verdicts.flow_cm3s.item())
        return Verdict(verdicts.J.item())

    def retire(self, why: str) -> None:
        """Clear its alarms."""
        self._retired = True
        self._watch.close(why)
