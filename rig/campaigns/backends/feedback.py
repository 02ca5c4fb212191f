"""What a controller hears in a batch: the same verdicts and diagnoses as on a rig, for every trial at once."""

from collections.abc import Sequence

import numpy as np

from designs.detector import AnyDetector, has_memory, names_faults
from designs.judging import Follower, own_copy
from designs.protocols import Verdicts
from models.base import Array
from rig.alarms.hearing import Candidates, Heard
from rig.alarms.listing import AlarmList
from rig.alarms.watch import Watch
from rig.events import Verdict


class _TrialWatch:
    """One detector's alarms in one trial, whose levels and flows are `rows` (n, 5)."""

    def __init__(self, detector: AnyDetector, period_s: float, rows: Array) -> None:
        self._period_s = period_s
        self._rows = rows
        self._count = 0
        self._watch = Watch(detector, AlarmList(lambda *_, **__: None), period_s, self._recent)

    def _recent(self, count: int) -> tuple[Array, Array]:
        rows = np.ascontiguousarray(self._rows[max(self._count - count, 0) : self._count])
        return rows[:, :3], rows[:, 3:]

    def diagnosis(self, row: int, verdict: Verdict, scored: bool) -> Candidates:
        self._count = row + 1
        self._watch.step(row, row * self._period_s, verdict, scored, fault=False)
        return self._watch.diagnosis


class BatchHearing:
    """Gives a batch's controller the verdicts. `rows` (trials, n, 5) is a view that the simulation fills as it goes."""

    def __init__(self, detectors: Sequence[AnyDetector], period_s: float, rows: Array) -> None:
        self._rows = rows
        self._followers = [Follower(own_copy(each) if has_memory(each) else each, period_s) for each in detectors]
        self._watches = {
            each.name: [_TrialWatch(each, period_s, trial) for trial in rows]
            for each in detectors
            if names_faults(each)
        }

    def after(self, row: int, under_way: Array, scored: Array) -> dict[str, Heard]:
        """Return what each detector with a verdict says at that row. Only trials `under_way` are diagnosed."""
        heard = {}
        for follower in self._followers:
            if (latest := follower.latest(self._rows[:, : row + 1], row + 1)) is None:
                continue
            name = follower.detector.name
            verdicts = Verdicts(*(part[:, 0] for part in latest))
            diagnoses: list[Candidates] = [()] * len(self._rows)
            for trial in np.flatnonzero(under_way).tolist() if name in self._watches else ():
                verdict = Verdict(float(verdicts.J[trial]), int(verdicts.tank[trial]) or None)
                diagnoses[trial] = self._watches[name][trial].diagnosis(row, verdict, bool(scored[trial]))
            heard[name] = Heard.of(verdicts, diagnoses)
        return heard
