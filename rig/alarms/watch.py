"""Turns one detector's verdicts into entries of the alarm list, with their priorities and any second fault."""

import math
from collections.abc import Callable
from typing import TypeAlias

from designs.detector import AnyDetector, covered, diagnoser_of, named_faults, names_faults
from designs.diagnosis import Candidate
from models.base import Array
from rig.alarms.alarm import Priority
from rig.alarms.following import FaultTracker, RecentSamples
from rig.alarms.listing import AlarmList, Episode
from rig.alarms.rule import LiveAlarm
from rig.alarms.timing import Timing
from rig.events import Verdict

HIGH_J = 4.0
DOUBT = ", but it is away from its operating point, so this may be false"

Recent: TypeAlias = Callable[[int], tuple[Array, Array]]
"""The latest levels and flows since the last gap, at most that many rows."""


class Watch:
    def __init__(self, detector: AnyDetector, alarms: AlarmList, period_s: float, recent: Recent) -> None:
        self._detector = detector
        self._alarms = alarms
        self._period_s = period_s
        self._recent = recent
        self.timing = Timing.of(detector, period_s)
        self._open: list[Episode] = []  # the alarms that have not cleared
        self._tracker: FaultTracker | None = None
        self._alarm = LiveAlarm(self.timing.rule)
        self._large = 0  # samples in a row over HIGH_J
        self._was_over = self._held_at_first = False
        self._raised_by = Verdict(0.0)
        self._start_row = 0
        self._faulty_row = -self.timing.record
        self._t = self._quiet_from_s = 0.0

    def step(self, row: int, t: float, verdict: Verdict | None, scored: bool, fault: bool) -> None:
        """A sample that is not scored, or has no verdict, neither begins an alarm nor ends one."""
        self._t = t
        if fault:
            self._faulty_row = row
        judged = verdict if scored and not self._has_only_grown(verdict) else None
        stands = self._alarm.step(judged.J if judged else math.nan)
        if judged:
            self._large = self._large + 1 if judged.J >= HIGH_J else 0
            if self._was_over and not judged.alarm:
                self._quiet_from_s = t
            self._was_over = judged.alarm
            if stands and judged.alarm:
                self._raise_or_escalate(row, judged)
        if self._open and not stands:
            self._clear(self._quiet_from_s, "")
        if self._open and verdict and (row - self._start_row) % self.timing.review == 0:
            self._review(row, verdict, scored)

    @property
    def diagnosis(self) -> tuple[Candidate, ...]:
        """The diagnosis of the latest standing alarm that has one. Any thread may ask."""
        standing = (self._alarms.episode(each) for each in self._open[::-1])
        return next((alarm.candidates for alarm in standing if alarm.diagnosed), ())

    def close(self, why: str) -> None:
        self._clear(self._t, why)

    def _has_only_grown(self, verdict: Verdict | None) -> bool:
        """Return whether J is under 1 only because the threshold has risen, while the loss is larger than at first."""
        first = self._raised_by
        if not (self._open and verdict and verdict.J <= 1 and first.tank and verdict.tank == first.tank):
            return False
        return bool(first.flow_cm3s) and (verdict.flow_cm3s or 0) / (first.flow_cm3s or 1) > 1

    def _raise_or_escalate(self, row: int, verdict: Verdict) -> None:
        if not self._open:
            self._start_row = row - self.timing.on_delay + 1
            episode = self._raise(row, self._start_row, verdict, verdict.tank)
            if diagnoser := diagnoser_of(self._detector):
                self._tracker = FaultTracker(diagnoser, self.timing, self._alarms, episode, self._start_row)
        elif self._large >= self.timing.on_delay and self._held_at_first:
            latest = self._open[-1]
            if self._alarms.episode(latest).priority == Priority.LOW:
                self._alarms.escalate(latest)

    def _clear(self, end_s: float, why: str) -> None:
        for episode in self._open:
            self._alarms.clear(episode, end_s, why)
        self._open = []
        self._tracker = None
        self._alarm = LiveAlarm(self.timing.rule)

    def _raise(self, row: int, start_row: int, verdict: Verdict, tank: int | None) -> Episode:
        # The fault itself may push the levels away, so what counts is where they were a little before it.
        holds = bool(covered(self._detector, self._recent(self.timing.span + self.timing.on_delay)[0][0]))
        self._held_at_first = holds
        self._raised_by = verdict
        if tank:
            finding = f"something {'else ' if self._open else ''}is wrong near tank {tank}"
        else:
            finding = f"the statistic is {verdict.J:.3g} times its threshold" + ("" if holds else DOUBT)
        episode = self._alarms.raise_alarm(
            verdict._asdict(),
            design=self._detector.name,
            start_s=round(self._t - (row - start_row) * self._period_s, 6),
            priority=Priority.HIGH if verdict.J >= HIGH_J and holds else Priority.LOW,
            finding=finding,
            tank=tank,
            injected=row - self._faulty_row <= self.timing.horizon,
        )
        self._open.append(episode)
        return episode

    def _review(self, row: int, verdict: Verdict, scored: bool) -> None:
        levels, flows = self._recent(self.timing.record)
        recent = RecentSamples(levels, flows, row - len(levels) + 1)
        if self._tracker is None:
            age = row - self._start_row
            if names_faults(self._detector) and age <= self.timing.horizon and self._start_row >= recent.first:
                candidates = named_faults(self._detector, levels, flows, self._start_row - recent.first)
                self._alarms.diagnose(self._open[0], candidates, last=age + self.timing.review > self.timing.horizon)
            return
        news = self._tracker.review(recent, scored)
        if news.second:
            self._tracker.begin(self._raise(row, row, verdict, news.tank), row, news.second)
        if news.ended in self._open and len(self._open) > 1:
            self._open.remove(news.ended)
            self._alarms.clear(news.ended, self._t)
