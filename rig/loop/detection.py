"""Passes each sample by the detectors, and keeps their alarms and scores. It all runs on a worker."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from designs.detector import AnyDetector
from models.notices import the_detector
from rig.alarms.listing import AlarmList
from rig.events import Sample, Verdict
from rig.loop.detector_runner import DetectorRunner, RecentRows
from rig.loop.workers import WorkerPool
from rig.runs.scoring import Score, Truth

SCORING_CHUNK = 500
KEPT_ROWS = 200  # at the least, so that a detector that is added later can start at once
LEAST_PATIENCE_S = 2.0  # a busy computer may hold up a sound detector for a second
MANY_LOST = 10  # a warning comes at each power of this


class Detection:
    """Runs the detectors: in real time each on its own worker against a deadline, and in lock-step here, in turn."""

    def __init__(self, pool: WorkerPool, period_s: float, report: Callable[..., None]) -> None:
        self.worker = pool.worker("the detectors")
        self.alarms = AlarmList(report)
        self.t = 0.0
        """That of the sample being judged, which may lag the loop's."""
        self._pool = pool
        self._period_s = period_s
        self._patience_s = max(period_s, LEAST_PATIENCE_S)
        self._report = report
        self._rows = RecentRows(np.zeros((KEPT_ROWS, 5)), 0)
        self._row = 0
        self._runners: dict[str, DetectorRunner] = {}
        self._waiting: tuple[str, ...] = ()
        self._at_work: dict[str, Future[None]] = {}
        self._scoring = threading.RLock()
        self._unscored: list[Sample] = []

    def set_detectors(self, detectors: Sequence[AnyDetector]) -> None:
        """Change the detectors. Those that stay keep their scores."""
        kept = {}
        for name, runner in self._runners.items():
            if runner.detector in detectors:
                kept[name] = runner
            else:
                runner.retire("its detector was taken away")
                runner.worker.close()
                self._at_work.pop(name, None)
        runners = {each.name: kept.get(each.name) or self._new_runner(each) for each in detectors}
        self._rows = self._rows.holding(max((runner.rows_needed for runner in runners.values()), default=0))
        with self._scoring:
            self._score()
            self._runners = runners

    def _new_runner(self, detector: AnyDetector) -> DetectorRunner:
        worker = self._pool.worker(f"detector {detector.name}", watched=False)
        return DetectorRunner(detector, worker, self.alarms, self._period_s)

    def end_run(self) -> None:
        for runner in self._runners.values():
            runner.retire("a new run begins")
        self.alarms.close_entries()
        self.alarms.wake(math.inf)  # their times were the old run's

    def begin_run(self) -> None:
        """Start again at time 0, with empty windows and no scores. The alarm list goes on."""
        self.t = 0.0
        self._row = 0
        self._rows = RecentRows(self._rows.values, 0)
        runners = {
            name: DetectorRunner(runner.detector, runner.worker, self.alarms, self._period_s)
            for name, runner in self._runners.items()
        }
        with self._scoring:
            self._unscored = []
            self._runners = runners

    def judge(self, sample: Sample, taken_at: float | None) -> Sample:
        """The sample with its verdicts. `taken_at` is its monotonic time, or None if every detector is waited for."""
        self.t = sample.t
        self._rows = self._rows.after(sample)
        if self._runners:
            verdicts = self._verdicts_in_turn(sample) if taken_at is None else self._verdicts_in_time(sample, taken_at)
            diagnoses = {name: found for name, runner in self._runners.items() if (found := runner.diagnosis)}
            waiting = tuple(name for name, runner in self._runners.items() if runner.arrival.waiting and sample.scored)
            if newly := [name for name in waiting if name not in self._waiting]:
                text = f"no sample counts for {the_detector(*newly)} until the levels reach the operating point"
                self._report("waiting", text, detectors=newly)
            self._waiting = waiting
            sample = replace(
                sample, verdicts=MappingProxyType(verdicts), diagnoses=MappingProxyType(diagnoses), waiting=waiting
            )
            with self._scoring:
                self._unscored.append(sample)
                if len(self._unscored) >= SCORING_CHUNK:
                    self._score()
        self._row += 1
        self.alarms.wake(sample.t)
        return sample

    def _verdicts_in_turn(self, sample: Sample) -> dict[str, Verdict]:
        verdicts: dict[str, Verdict] = {}
        for name, runner in self._runners.items():
            if self._is_busy(name):  # since before lock-step began
                self._note_lost(runner, sample)
            else:
                self.worker.working_for(runner.worker.name)
                runner.judge(sample, self._row, self._rows, verdicts)
        return verdicts

    def _verdicts_in_time(self, sample: Sample, taken_at: float) -> dict[str, Verdict]:
        if not sample.valid:  # there is no verdict to wait for, and a gap may have very many rows
            return self._verdicts_in_turn(sample)
        behind = time.monotonic() - taken_at > self._patience_s
        given: dict[str, Verdict] = {}
        asked: dict[str, Future[None]] = {}
        for name, runner in self._runners.items():
            too_slow = behind and runner.took_s > self._period_s
            if not (too_slow or self._is_busy(name)):
                asked[name] = runner.begin_judging(sample, self._row, self._rows, given)
        self.worker.resting()
        wait(asked.values(), self._patience_s)
        self._at_work |= asked
        finished = {name for name, done in asked.items() if done.done()}
        verdicts = {name: given[name] for name in asked if name in given}
        for name, runner in self._runners.items():
            if name not in finished and name not in verdicts:
                self._note_lost(runner, sample)
        return verdicts

    def _is_busy(self, name: str) -> bool:
        return name in self._at_work and not self._at_work[name].done()

    def _note_lost(self, runner: DetectorRunner, sample: Sample) -> None:
        if not sample.valid:
            return
        runner.lost_samples += 1
        count = runner.lost_samples
        if count in (MANY_LOST**power for power in range(9)):
            name = runner.detector.name
            lost = "a sample" if count == 1 else f"{count} samples"
            text = (
                f"detector {name} is late, and has lost {lost}. What it loses counts in none of its rates, "
                "and the run goes on. Make it quicker, or take it away"
            )
            self._report("warning", text, about="detector", detector=name, lost_samples=count)

    def tell_losses(self) -> None:
        for name, runner in self._runners.items():
            if runner.lost_samples:
                text = f"detector {name} was late for {runner.lost_samples} of {self._row} samples"
                self._report("late", text, detector=name, lost_samples=runner.lost_samples)

    def _score(self) -> None:
        samples = self._unscored
        self._unscored = []
        if not samples:
            return
        valid, scored, fault = np.array([(each.valid, each.scored, each.fault) for each in samples]).T
        truth = Truth.of(valid, scored, fault, np.array([each.leaks for each in samples]))
        missing = Verdict(np.nan)
        for name, runner in self._runners.items():
            J, tank, flow = np.array([each.verdicts.get(name, missing) for each in samples], float).T
            runner.scorer.add(truth, J, np.nan_to_num(tank), flow)

    def scores(self) -> list[Score]:
        """Return each detector's score. Any thread may ask."""
        with self._scoring:
            self._score()
            return [runner.scorer.score() for runner in self._runners.values()]
