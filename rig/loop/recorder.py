"""Everything downstream of the pumps: detectors, scores, the log and listeners."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from designs.design import Apparatus
from designs.detector import AnyDetector, names_faults
from designs.judging import Follower
from models.base import Array
from rig.alarms.listing import AlarmList
from rig.alarms.watch import Watch
from rig.events import Event, Message, Sample, Verdict
from rig.replaying import foreign_warnings
from rig.runs.scoring import Score, Scorer, Truth
from rig.runs.writer import RunWriter

SCORING_CHUNK = 500
KEPT_ROWS = 200  # at the least, so that a detector that is added later can start at once
MOST_EARLY_EVENTS = 1000
_LOG_LEVELS = {"warning": logging.WARNING, "danger": logging.CRITICAL}


class _Post:
    """One detector at work in one run."""

    def __init__(self, detector: AnyDetector, period_s: float, watch: Watch) -> None:
        self.detector, self.watch = detector, watch
        self.scorer, self.follower = Scorer(detector, period_s), Follower(detector, period_s)

    def verdict(self, rows: Array, valid_rows: int) -> Verdict | None:
        if (verdicts := self.follower.latest(rows, valid_rows)) is None:
            return None
        J, tank, flow = verdicts
        return Verdict(J.item(), number, flow.item()) if (number := tank.item()) else Verdict(J.item())


class Recorder:
    """Messages wait in an outbox until `deliver`, so that a listener never finds the loop halfway through a poll."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self.detectors: tuple[AnyDetector, ...] = ()
        self.listeners: list[Callable[[Message], None]] = []
        self.writer: RunWriter | None = None
        self.outbox: deque[Message] = deque()
        self._rows = np.zeros((KEPT_ROWS, 5))
        self.alarms = AlarmList(self.report)
        self._posts: dict[str, _Post] = {}
        self._unscored: list[Sample] = []
        self._restart()

    def _restart(self) -> None:
        """Begin a new run: time from 0, empty windows and no scores. The alarm list goes on."""
        self.samples, self.t, self._valid_rows = 0, 0.0, 0
        self._before_log: deque[Event] = deque(maxlen=MOST_EARLY_EVENTS)
        self._unscored = []
        self._posts = {each.name: self._post(each) for each in self.detectors}

    def _post(self, detector: AnyDetector) -> "_Post":
        return _Post(detector, self.period_s, Watch(detector, self.alarms, self.period_s, self._recent))

    def begin_run(self, writer: RunWriter | None) -> None:
        """Notes and settings from before the first sample belong to the run that follows them."""
        for post in self._posts.values():
            post.watch.close("a new run begins")
        self.alarms.wake(math.inf)  # their times were the old run's
        if self.writer:
            self.report("end", "a new run begins")
            self.writer.close(wait=False)
        self.writer = writer
        if writer:
            for event in self._before_log:
                writer.add_event(event)
        self._restart()

    def set_detectors(self, detectors: Sequence[AnyDetector]) -> None:
        self._score()
        for post in self._posts.values():
            if post.detector not in detectors:
                post.watch.close("its detector was taken away")
        kept = {name: post for name, post in self._posts.items() if post.detector in detectors}
        self._posts = {each.name: kept.get(each.name) or self._post(each) for each in detectors}
        self.detectors = tuple(detectors)
        wanted = (
            post.watch.timing.record if names_faults(post.detector) else post.follower.window
            for post in self._posts.values()
        )
        if (more := max(wanted, default=0) - len(self._rows)) > 0:
            self._valid_rows = min(self._valid_rows, len(self._rows))
            self._rows = np.vstack([np.zeros((more, 5)), self._rows])

    def warn_if_foreign(self, detectors: Sequence[AnyDetector], apparatus: Apparatus) -> None:
        for warning in foreign_warnings(detectors, apparatus):
            self.report("warning", warning, about="design")

    def report(self, kind: str, text: str, **data: Any) -> None:
        event = Event(self.t, kind, text, MappingProxyType(data))
        if kind in _LOG_LEVELS:
            logging.getLogger("tankrig").log(_LOG_LEVELS[kind], text, extra={"event": event})
        if self.writer:
            self.writer.add_event(event)
        elif not self.samples:
            self._before_log.append(event)
        self.outbox.append(event)
        self.alarms.hear(kind, text, self.t)

    def begin_sample(self) -> None:
        self.t = round(self.samples * self.period_s, 6)

    def add_sample(self, levels: tuple[float, ...], flows: tuple[float, ...], valid: bool, **fields: Any) -> Sample:
        self._rows[:-1] = self._rows[1:]
        self._rows[-1] = (*levels, *flows)
        self._valid_rows = self._valid_rows + 1 if valid else 0
        verdicts: dict[str, Verdict] = {}
        sample = Sample(self.t, levels, flows, valid=valid, verdicts=MappingProxyType(verdicts), **fields)
        self.samples += 1
        if self.writer:  # first, so that a detector that fails costs no row
            self.writer.add_sample(sample)
        for name, post in self._posts.items():
            if verdict := post.verdict(self._rows, self._valid_rows):
                verdicts[name] = verdict
            post.watch.step(self.samples - 1, self.t, verdict, sample.scored, sample.fault)
        self.alarms.wake(self.t)
        self._unscored.append(sample)
        if len(self._unscored) >= SCORING_CHUNK:
            self._score()
        self.outbox.append(sample)
        return sample

    def _recent(self, count: int) -> tuple[Array, Array]:
        rows = self._rows[len(self._rows) - min(count, self._valid_rows, len(self._rows)) :]
        return rows[:, :3], rows[:, 3:]

    def _score(self) -> None:
        samples, self._unscored = self._unscored, []
        if not samples:
            return
        flags = np.array([(each.valid, each.scored, each.fault) for each in samples]).T
        truth = Truth.of(flags[0], flags[1], flags[2], np.array([each.leaks for each in samples]))
        missing = Verdict(np.nan)
        for name, post in self._posts.items():
            J, tank, flow = np.array([each.verdicts.get(name, missing) for each in samples], float).T
            post.scorer.add(truth, J, np.nan_to_num(tank), flow)

    def scores(self) -> list[Score]:
        self._score()
        return [post.scorer.score() for post in self._posts.values()]

    def deliver(self) -> None:
        while self.outbox:
            message = self.outbox.popleft()
            for listener in list(self.listeners):
                listener(message)
