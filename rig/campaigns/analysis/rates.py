"""A folder's outcomes, sorted by case and by conditions, and the rates that they give."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy

from models.base import Array
from rig.campaigns.analysis.comparison import FEWEST_TRIALS, Interval
from rig.campaigns.analysis.detection import Chance, stretch_samples
from rig.campaigns.backends.recorded import independent_stretches
from rig.campaigns.store.folder import CampaignFolder, DetectorInfo
from rig.campaigns.store.outcomes import COUNTS, Status
from rig.runs.intervals import Rate

SEARCH_HEALTHY_VERDICTS = 2


class Independent(NamedTuple):
    """The most trials that can be independent of each other for each kind of figure. Only recordings limit that."""

    healthy: float = np.inf
    faulty: float = np.inf
    detection: float = np.inf


class Counts(NamedTuple):
    """One design's counts over some trials."""

    detector_info: DetectorInfo
    values: Array
    independent: Independent = Independent()

    def of(self, name: str) -> Array:
        return self.values[:, COUNTS.index(name)]

    def rate(self, alarms: str, samples: str, memory: int | None = None) -> tuple[float | None, Interval]:
        """`memory` is how many samples may go together until the trials show otherwise; by default a window."""
        independent = self.independent.healthy if samples == "healthy" else self.independent.faulty
        return _rate(self.of(alarms), self.of(samples), memory or self.detector_info.window, independent)

    def false_alarm_rate(self) -> tuple[float | None, Interval]:
        """A search judges only a sample or two of each trial's healthy stretch, and no more can go together."""
        longest = int(self.of("healthy").max(initial=0))
        return self.rate("false_alarms", "healthy", longest if longest <= SEARCH_HEALTHY_VERDICTS else None)

    def detection_rate(self) -> tuple[float | None, Interval]:
        """Drift decides whether a marginal fault alarms, and it lasts through a whole trial."""
        return self.rate("detections", "faulty", max(int(self.of("faulty").max(initial=0)), 1))

    @property
    def watched(self) -> Array:
        """The trials that had a fault to detect."""
        return np.asarray(self.of("watched") > 0)

    @property
    def detected(self) -> Array:
        return np.asarray(self.watched & ~np.isnan(self.of("raised_s")))

    def pod(self) -> tuple[float | None, Interval]:
        return _rate(self.detected, self.watched, 1, self.independent.detection)


def trial_weight(trials: int, independent: float) -> float:
    """What each of them counts for."""
    return min(independent / max(trials, 1), 1.0)


def _rate(alarms: Array, samples: Array, memory: int, independent: float) -> tuple[float | None, Interval]:
    trials = int(np.count_nonzero(samples))
    rate = Rate(memory).plus(alarms, samples, trial_weight(trials, independent))
    return rate.value, rate.interval if min(trials, independent) >= FEWEST_TRIALS else None


def mean_interval(values: Array, least_spread: float, low: float, high: float, independent: float = np.inf) -> Interval:
    """Student's, kept between `low` and `high`."""
    worth = min(len(values), independent)
    if worth < FEWEST_TRIALS:
        return None
    mean = float(values.mean())
    spread = max(values.std() * np.sqrt(worth / (worth - 1)), least_spread)
    half = float(scipy.special.stdtrit(worth - 1, 0.975) * spread / np.sqrt(worth))
    return max(mean - half, min(low, mean)), min(mean + half, max(high, mean))


class Tallies:
    """`tried[case]` are the rows of that case's trials in `outcomes`, and `valid[case]` those that were not spoilt."""

    def __init__(self, folder: CampaignFolder) -> None:
        self.folder = folder
        self.experiment = experiment = folder.experiment
        self.outcomes = outcomes = folder.outcomes()
        case_of = experiment.case_numbers(experiment.order[: len(outcomes)])
        ends = np.cumsum(np.bincount(case_of, minlength=len(experiment.cases)))
        self.tried = np.split(np.argsort(case_of, kind="stable"), ends[:-1])
        self.valid = [rows[outcomes.status[rows] == Status.OK] for rows in self.tried]
        parts = defaultdict(list)
        for case, rows in zip(experiment.cases, self.valid, strict=True):
            parts[case.conditions].append(rows)
        self.by_conditions = {conditions: np.concatenate(rows) for conditions, rows in parts.items()}
        self.independent = [self._independent(detector_info) for detector_info in folder.info.detectors]
        self._chances: dict[tuple[int, str], Chance] = {}

    def _independent(self, detector_info: DetectorInfo) -> Independent:
        plan = self.experiment.plan
        spans = (
            plan.healthy_samples,
            detector_info.window + plan.faulty_samples,
            detector_info.window + self.experiment.within_samples,
        )
        recorded = self.folder.info.recordings
        return Independent(*(independent_stretches(recorded, plan.trial_samples, span) for span in spans))

    def counts(self, design: int, rows: Array) -> Counts:
        return Counts(self.folder.info.detectors[design], self.outcomes.counts[rows, design], self.independent[design])

    def chance(self, design: int, conditions: str) -> Chance:
        if (design, conditions) not in self._chances:
            self._chances[design, conditions] = self._chance(design, conditions)
        return self._chances[design, conditions]

    def _chance(self, design: int, conditions: str) -> Chance:
        """Recordings count once, and not again in each trial. A grid leaves out its audit, as a batch has none."""
        info = self.folder.info
        alarms = np.zeros(2)
        if info.recordings or (info.plan.search and conditions == self.experiment.cases[0].conditions):
            alarms += self.folder.opening_alarms[design]
        if not info.recordings:
            counts = self.counts(design, self.by_conditions[conditions])
            alarms += np.nansum([counts.of("chance_raised"), counts.of("chance_watched")], axis=1)
        raised, watched = alarms.tolist()
        on_delay = info.detectors[design].on_delay or 1
        return Chance(raised, watched, stretch_samples(self.experiment.within_samples, on_delay))
