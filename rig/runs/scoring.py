"""The one scorer: what each sample counts as, for runs and campaigns alike; and one detector's running score."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from designs.detector import AnyDetector, promises, window_of
from designs.protocols import Verdicts
from models.base import Array
from models.series import whole_window
from rig.runs.intervals import Rate

BLOCK_WINDOWS = 4
SHORTEST_BLOCK = 48
MOST_FLOW_ESTIMATES = 100_000


def delayed(flags: Array) -> Array:
    """Each sample's predecessor on the last axis, with zero before the first."""
    result = np.zeros_like(flags)
    result[..., 1:] = flags[..., :-1]
    return result


def leaking_tank(leaks: Array) -> Array:
    """Return the tank that leaks, from openings (..., 3). It is 0 unless just one does."""
    leaking = leaks > 0
    return np.asarray((leaking.argmax(axis=-1) + 1) * (leaking.sum(axis=-1) == 1))


class Truth(NamedTuple):
    """What really happened at each sample (..., n). `leak_tank` is 0 unless just one tank leaks."""

    valid: Array
    scored: Array
    fault: Array
    leak_tank: Array

    @classmethod
    def of(cls, valid: Array, scored: Array, fault: Array, leaks: Array) -> Self:
        return cls(valid, scored, fault, leaking_tank(leaks))

    def classes(self, window: int) -> tuple[Array, Array]:
        """The samples that count towards FAR, and towards FDR. A fault first shows one sample after it begins."""
        affected = delayed(self.fault)
        healthy = whole_window(self.valid & self.scored & ~affected, window)
        no_closing = whole_window(affected | ~delayed(affected), max(window - 1, 1))
        return healthy, affected & self.scored & no_closing & whole_window(self.valid, window)


def alarm_onsets(alarms: Array) -> Array:
    return np.asarray(alarms & ~delayed(alarms))


class Latest(NamedTuple):
    """The last rows so far at which a fault began, a faulty sample counted, and one alarmed."""

    onset: int = -1
    faulty: int = -1
    hit: int = -1


@dataclass(frozen=True, eq=False)
class Marks:
    """What each sample (..., n) counts as for one detector. An opening is one unbroken spell of a fault."""

    healthy: Array
    false_alarms: Array
    faulty: Array
    hits: Array
    located: Array  # hits that name a tank while just one leaks
    right: Array
    openings: Array  # the first faulty sample of each
    first_hits: Array
    age_samples: Array  # since the opening began
    latest: tuple[Array, Array, Array]

    @classmethod
    def of(
        cls, truth: Truth, verdicts: Verdicts, window: int, first_row: int = 0, before: Latest | None = None
    ) -> Self:
        """Mark each sample. `truth` may begin earlier than the verdicts do, which are from row `first_row` on."""
        J, tank, _ = verdicts
        new = slice(truth.fault.shape[-1] - J.shape[-1], None)
        before = before or Latest()
        judged = ~np.isnan(J)
        alarm = J > 1
        healthy, faulty = (mask[..., new] & judged for mask in truth.classes(window))
        hits = alarm & faulty
        true_tank = delayed(truth.leak_tank)[..., new]
        located = hits & (tank > 0) & (true_tank > 0)
        rows = np.arange(first_row, first_row + J.shape[-1], dtype=np.int32)

        def last_earlier(flags: Array, start: int) -> tuple[Array, Array]:
            """Return the last flagged row before each sample, and the last of all."""
            running = np.maximum.accumulate(np.where(flags, rows, np.int32(start)), axis=-1)
            earlier = delayed(running)
            earlier[..., 0] = start
            return earlier, running[..., -1]

        onset, last_onset = last_earlier(alarm_onsets(truth.fault)[..., new], before.onset)
        counted, last_faulty = last_earlier(faulty, before.faulty)
        hit, last_hit = last_earlier(hits, before.hit)
        return cls(
            healthy=healthy,
            false_alarms=alarm & healthy,
            faulty=faulty,
            hits=hits,
            located=located,
            right=located & (tank == true_tank),
            openings=faulty & (counted <= onset),
            first_hits=hits & (hit <= onset),
            age_samples=rows - onset,
            latest=(last_onset, last_faulty, last_hit),
        )

    def tally(self, period_s: float, was_false_alarm: bool = False) -> "Tally":
        def count(flags: Array) -> Array:
            return np.asarray(np.count_nonzero(flags, axis=-1))

        return Tally(
            healthy=count(self.healthy),
            false_alarms=count(self.false_alarms),
            false_events=count(alarm_onsets(self.false_alarms)) - (was_false_alarm & self.false_alarms[..., 0]),
            faulty=count(self.faulty),
            detections=count(self.hits),
            located=count(self.located),
            right_tank=count(self.right),
            openings=count(self.openings),
            openings_detected=count(self.first_hits),
            total_delay_s=period_s * np.sum(self.age_samples * self.first_hits, axis=-1),
        )


class Tally(NamedTuple):
    """Sums over the samples. The delay is summed over the openings that were detected."""

    healthy: Array
    false_alarms: Array
    false_events: Array
    faulty: Array
    detections: Array
    located: Array
    right_tank: Array
    openings: Array
    openings_detected: Array
    total_delay_s: Array

    @property
    def delay_s(self) -> Array:
        """The mean, or NaN if nothing was detected."""
        return np.where(self.openings_detected > 0, self.total_delay_s / np.maximum(self.openings_detected, 1), np.nan)


def per_hour(events_a_sample: float, period_s: float) -> float:
    return events_a_sample * 3600 / period_s


@dataclass(frozen=True, repr=False)
class Score:
    """A detector's score. Rates are fractions, with 95 % intervals, and None where no sample counted.

    `delay_s` is the mean over the faults that were detected. `tank` is the one most often named during a fault,
    and `flow_cm3s` the median estimate for it.
    """

    name: str
    far_limit: float | None
    guaranteed_far: float | None
    far: float | None
    far_interval: tuple[float, float] | None
    healthy_samples: int
    false_alarms_per_hour: float | None
    fdr: float | None
    fdr_interval: tuple[float, float] | None
    faulty_samples: int
    delay_s: float | None
    faults: int
    misses: int
    right_tank: float | None
    tank: int | None
    flow_cm3s: float | None

    def __repr__(self) -> str:
        rates = [f"{label} {rate:.1%}" for label, rate in (("FAR", self.far), ("FDR", self.fdr)) if rate is not None]
        return f"<Score {self.name}: {', '.join(rates) or 'no samples'}>"


class _BlockRate:
    """A `Rate` over blocks of counted samples, whatever chunks they arrive in."""

    def __init__(self, window: int) -> None:
        self._closed = Rate(window)
        self._open = np.zeros(0, bool)
        self._block = max(BLOCK_WINDOWS * window, SHORTEST_BLOCK)

    def add(self, alarms: Array) -> None:
        alarms = np.concatenate([self._open, alarms])
        whole = len(alarms) // self._block * self._block
        counts = alarms[:whole].reshape(-1, self._block).sum(axis=1)
        self._open = alarms[whole:]
        self._closed = self._closed.plus(counts, np.full(len(counts), self._block))

    @property
    def rate(self) -> Rate:
        return self._closed.plus(self._open.sum(keepdims=True), np.array([len(self._open)]))


class Scorer:
    """Takes a run in chunks of any size, with the same result, so that live scores equal replayed ones."""

    def __init__(self, detector: AnyDetector, period_s: float) -> None:
        self._detector = detector
        self._period_s = period_s
        self._window = window_of(detector)
        self._far = _BlockRate(self._window)
        self._fdr = _BlockRate(self._window)
        self._tail = Truth(np.zeros(0, bool), np.zeros(0, bool), np.zeros(0, bool), np.zeros(0, int))
        self._samples = 0
        self._latest = Latest()
        self._tally = Tally(*np.zeros(len(Tally._fields)))
        self._was_false_alarm = False
        self._estimates = np.zeros((0, 2))

    def add(self, chunk: Truth, J: Array, tank: Array, flow_cm3s: Array) -> None:
        """Score more samples. J is NaN where the detector gave no verdict."""
        if not len(J):
            return
        truth = Truth(*(np.concatenate(parts) for parts in zip(self._tail, chunk, strict=True)))
        self._tail = Truth(*(part[-self._window - 2 :] for part in truth))
        marks = Marks.of(truth, Verdicts(J, tank, flow_cm3s), self._window, self._samples, self._latest)
        self._tally = Tally(*np.add(self._tally, marks.tally(self._period_s, self._was_false_alarm)))
        self._far.add(marks.false_alarms[marks.healthy])
        self._fdr.add(marks.hits[marks.faulty])
        self._samples += len(J)
        self._latest = Latest(*map(int, marks.latest))
        self._was_false_alarm = bool(marks.false_alarms[-1])
        named = np.column_stack([tank, flow_cm3s])[marks.hits & (tank > 0)]
        self._estimates = np.vstack([self._estimates, named])[-MOST_FLOW_ESTIMATES:]

    def score(self) -> Score:
        far = self._far.rate
        fdr = self._fdr.rate
        tally = self._tally
        tanks, flows = self._estimates.T
        tank = int(np.bincount(tanks.astype(int)).argmax()) if len(tanks) else None
        return Score(
            self._detector.name,
            *promises(self._detector),
            far=far.value,
            far_interval=far.interval,
            healthy_samples=far.samples,
            false_alarms_per_hour=per_hour(float(tally.false_events) / far.samples, self._period_s)
            if far.samples
            else None,
            fdr=fdr.value,
            fdr_interval=fdr.interval,
            faulty_samples=fdr.samples,
            delay_s=round(float(tally.delay_s), 6) if tally.openings_detected else None,
            faults=int(tally.openings),
            misses=int(tally.openings - tally.openings_detected),
            right_tank=float(tally.right_tank / tally.located) if tally.located else None,
            tank=tank,
            flow_cm3s=float(np.median(flows[tanks == tank])) if tank else None,
        )
