"""A folder's outcomes, sorted by case and by conditions, and the rates that they give."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy

from models.base import Array
from rig.campaigns.analysis.comparison import FEWEST_TRIALS
from rig.campaigns.analysis.detection import Chance
from rig.campaigns.results import Interval
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.info import DetectorInfo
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
        """Return a rate and its interval. `memory` samples, by default a window, are assumed to be correlated."""
        independent = self.independent.healthy if samples == "healthy" else self.independent.faulty
        return _rate(self.of(alarms), self.of(samples), memory or self.detector_info.window, independent)

    def false_alarm_rate(self) -> tuple[float | None, Interval]:
        """Return the FAR and its interval. A search judges only a sample or two of each trial's healthy stretch."""
        longest = int(self.of("healthy").max(initial=0))
        return self.rate("false_alarms", "healthy", longest if longest <= SEARCH_HEALTHY_VERDICTS else None)

    def detection_rate(self) -> tuple[float | None, Interval]:
        """Return the FDR and its interval. Drift can decide a whole trial, so its samples are taken as correlated."""
        return self.rate("detections", "faulty", max(int(self.of("faulty").max(initial=0)), 1))

    def has(self, name: str) -> bool:
        """Return whether every trial has that count, which those of an old format may lack."""
        return not np.isnan(self.of(name)).any()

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
    """Return the share of an independent trial that each of so many trials counts for."""
    return min(independent / max(trials, 1), 1.0)


def _rate(alarms: Array, samples: Array, memory: int, independent: float) -> tuple[float | None, Interval]:
    trials = int(np.count_nonzero(samples))
    rate = Rate(memory).plus(alarms, samples, trial_weight(trials, independent))
    return rate.value, rate.interval if min(trials, independent) >= FEWEST_TRIALS else None


def mean_interval(values: Array, least_spread: float, low: float, high: float, independent: float = np.inf) -> Interval:
    """Return Student's 95 % interval of the mean, kept between `low` and `high`."""
    effective = min(len(values), independent)
    if effective < FEWEST_TRIALS:
        return None
    mean = float(values.mean())
    spread = max(values.std() * np.sqrt(effective / (effective - 1)), least_spread)
    half = float(scipy.special.stdtrit(effective - 1, 0.975) * spread / np.sqrt(effective))
    return max(mean - half, min(low, mean)), min(mean + half, max(high, mean))


class Tallies:
    """A campaign's outcomes by case: `tried[case]` are its rows, and `valid[case]` those that were not spoilt."""

    def __init__(self, folder: CampaignFolder) -> None:
        self.folder = folder
        self.experiment = experiment = folder.experiment
        self.outcomes = outcomes = folder.outcomes()
        self.case_of = case_of = experiment.case_numbers(experiment.order[: len(outcomes)])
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
        lengths = [length for each in self.folder.info.recordings for length in each.stretches]
        # How often the part of a trial that decides a figure fits into the recordings without overlap.
        fits = [sum(length - plan.trial_samples + span for length in lengths) / span for span in spans]
        return Independent(*fits) if lengths else Independent()

    def counts(self, design: int, rows: Array) -> Counts:
        return Counts(self.folder.info.detectors[design], self.outcomes.counts[rows, design], self.independent[design])

    def chance(self, design: int, conditions: str) -> Chance:
        if (design, conditions) not in self._chances:
            self._chances[design, conditions] = self._chance(design, conditions)
        return self._chances[design, conditions]

    def _chance(self, design: int, conditions: str) -> Chance:
        """Add up the alarms in health. Recordings count once, and not again in each trial.

        A grid leaves out its audit, as a batch has none. For a detector with memory, only healthy trials count.
        """
        info = self.folder.info
        counts = self.counts(design, self.by_conditions[conditions])
        in_trials = np.nansum([counts.of("chance_raised"), counts.of("chance_watched")], axis=1)
        opening = np.array(self.folder.opening_alarms[design])
        if info.detectors[design].has_memory:
            controls = int(np.count_nonzero(counts.of("chance_watched")))
            alarms = in_trials * trial_weight(controls, counts.independent.detection)
        elif info.recordings:
            alarms = opening
        elif self.experiment.ends_at_alarm and conditions == self.experiment.cases[0].conditions:
            alarms = opening + in_trials
        else:
            alarms = in_trials
        return Chance(float(alarms[0]), float(alarms[1]), self.experiment.within_samples)
