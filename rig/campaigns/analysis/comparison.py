"""Detectors at one and the same false-alarm rate, on the same trials.

Each detector's threshold is set on the trials' healthy stretches, and scored on their faulty ones only. Intervals come
from resampling whole trials, alike for every detector, so they pair up and include the thresholds' own error.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy

from models.base import Array
from rig.campaigns.experiment import STUDIED_TRIALS, Experiment
from rig.campaigns.plan import Plan
from rig.campaigns.results import Interval
from rig.campaigns.store.outcomes import Outcomes

RESAMPLES = 100
FEWEST_TRIALS = 3  # for any interval: fewer cannot show how trials differ
SKETCH_POINTS = 32
MOST_TAIL_POINTS = 1024  # so that even at the lowest `equal_far`, each trial has a point beyond the threshold
FEWEST_IN_TAIL = 10  # healthy samples over the threshold
FEWEST_ALARMS = 3  # that the healthy time must allow at the equal rate
_GOLDEN = 0.6180339887


def _is_in_tail(plan: Plan) -> bool:
    """Return whether the threshold would lie beyond most sketches of the usual length."""
    return plan.equal_far < 1 / SKETCH_POINTS


def sketch_points(plan: Plan) -> int:
    if not _is_in_tail(plan):
        return SKETCH_POINTS
    return int(np.clip(max(plan.healthy_samples, plan.faulty_samples), SKETCH_POINTS + 1, MOST_TAIL_POINTS))


def compared_slots(experiment: Experiment, slots: Array) -> Array:
    """Mark the trials that are compared. A search has none, as its sizes suit one design."""
    if experiment.plan.search:
        return np.zeros(len(slots), bool)
    return experiment.studied(slots, STUDIED_TRIALS) if _is_in_tail(experiment.plan) else experiment.studied(slots)


def sketch(values: Array, slot: int, points: int = SKETCH_POINTS) -> Array:
    """Return even quantiles of the values, at a phase that differs by trial. A tail's sketch keeps all that fit."""
    kept = np.full(points, np.nan)
    count = points if points == SKETCH_POINTS else min(points, len(values))
    if len(values):
        places = (np.arange(count) + (slot + 1) * _GOLDEN % 1) / count * len(values)
        chosen = np.clip(np.sort(values)[places.astype(int)], -1e300, 1e300)
        kept[:count] = [float(f"{value:.9g}") for value in chosen.tolist()]
    return kept


@dataclass(frozen=True, eq=False)
class Resampled:
    """A rate over `trials` trials, and the same in each resampling of them. At most `independent` of them are so."""

    value: float
    resampled: Array
    trials: int
    independent: float = np.inf

    def interval(self, low: float = 0.0) -> Interval:
        effective = min(self.trials, self.independent)
        if effective < FEWEST_TRIALS:
            return None
        spread = self.resampled.std(ddof=1) * np.sqrt(self.trials / (effective - 1))
        # A sketch tells a trial's rate only to one of its points.
        half = float(scipy.special.stdtrit(effective - 1, 0.975) * np.hypot(spread, 0.01 / np.sqrt(self.trials)))
        return max(self.value - half, low), min(self.value + half, 1.0)

    def minus(self, other: "Resampled") -> "Resampled":
        independent = min(self.independent, other.independent)
        return Resampled(self.value - other.value, self.resampled - other.resampled, self.trials, independent)

    @classmethod
    def mean(cls, parts: list["Resampled"]) -> "Resampled":
        return cls(
            value=float(np.mean([each.value for each in parts])),
            resampled=np.mean([each.resampled for each in parts], axis=0),
            trials=sum(each.trials - 1 for each in parts) + 1,
            independent=parts[0].independent,
        )


@dataclass(frozen=True, eq=False)
class EqualFar:
    """Keyed by (design's index, case). `too_few` are the designs whose healthy samples cannot place the threshold."""

    fdr: dict[tuple[int, int], Resampled]
    roc_area: dict[tuple[int, int], Resampled]
    too_few: set[int]


def at_equal_far(experiment: Experiment, outcomes: Outcomes, independent: float = np.inf) -> EqualFar:
    plan = experiment.plan
    result = EqualFar({}, {}, set())
    known = np.array([slot for slot in sorted(outcomes.sketches) if 0 <= slot < experiment.trials], int)
    conditions = [case.conditions for case in experiment.cases]
    grouped = defaultdict(list)
    for slot, case in zip(known.tolist(), experiment.case_numbers(known).tolist(), strict=True):
        grouped[conditions[case]].append(slot)
    for slots in grouped.values():
        cases = experiment.case_numbers(np.array(slots))
        sketches = _stacked([outcomes.sketches[slot] for slot in slots])
        is_coarse = any(outcomes.sketches[slot].shape[-1] < sketch_points(plan) for slot in slots)  # format 2's are
        weights = _weights(cases)
        for design in range(sketches.shape[1]):
            healthy = sketches[:, design, 0]
            faulty = sketches[:, design, 1]
            if np.isnan(healthy).all():
                continue
            scores = [(result.roc_area, np.broadcast_to(_areas(healthy, faulty), weights.shape))]
            if _is_in_tail(plan) and (is_coarse or not _shows_tail(healthy, plan.equal_far)):
                result.too_few.add(design)
            else:
                scores.append((result.fdr, _detection_rates(healthy, faulty, weights, plan.equal_far)))
            for case in np.unique(cases).tolist():
                if len(own := np.flatnonzero((cases == case) & ~np.isnan(faulty[:, 0]))):
                    drawn = weights[:, own]
                    for table, values in scores:
                        means = np.sum(drawn * values[:, own], axis=1) / np.maximum(drawn.sum(axis=1), 1)
                        table[design, case] = Resampled(float(means[0]), means[1:], len(own), independent)
    return result


def by_conditions(experiment: Experiment, sums: dict[int, Array]) -> dict[str, Array]:
    """Pool the healthy half (designs, bins) of each case's sums over all the cases that share their conditions."""
    pooled: dict[str, Array] = {}
    for case, each in sums.items():
        conditions = experiment.cases[case].conditions
        pooled[conditions] = pooled.get(conditions, 0) + each[:, 0]
    return pooled


def at_equal_alarms(experiment: Experiment, outcomes: Outcomes) -> dict[tuple[int, int], tuple[float, float | None]]:
    """Return the POD and the mean time to the alarm at the plan's rate of false alarms, by (design's index, case).

    The threshold comes down from the top until it gives that rate. Far below, alarms are rare only as they never clear.
    """
    found = {}
    healthy = by_conditions(experiment, outcomes.alarms)
    for case, alarms in outcomes.alarms.items():
        for design, (*raised, samples) in enumerate(healthy[experiment.cases[case].conditions].tolist()):
            allowed = experiment.plan.equal_alarms_per_hour * samples * experiment.period_s / 3600
            too_many = np.flatnonzero(np.greater(raised, allowed))
            *hits, trials = alarms[design, 1].tolist()
            if allowed < FEWEST_ALARMS or not len(too_many) or too_many[-1] == len(raised) - 1 or not trials:
                continue
            *waits, waited_trials = outcomes.waits[case][design].tolist()
            around = [too_many[-1] + 1, too_many[-1]]
            detected, waited = (np.interp(allowed, np.take(raised, around), np.take(y, around)) for y in (hits, waits))
            samples_to_alarms = waited - (trials - detected) * experiment.within_samples
            is_known = detected >= 1 and waited_trials == trials  # format 3 summed the waits alone
            raised_s = float(samples_to_alarms / detected * experiment.period_s) if is_known else None
            found[design, case] = float(detected / trials), raised_s
    return found


def _stacked(sketches: list[Array]) -> Array:
    stacked = np.full((len(sketches), *max(each.shape for each in sketches)), np.nan)
    for row, each in zip(stacked, sketches, strict=True):
        row[..., : each.shape[-1]] = each
    return stacked


def _shows_tail(healthy: Array, far: float) -> bool:
    """Return whether enough samples lie beyond the threshold, from several trials: one disturbance could give many."""
    allowed = far * np.count_nonzero(~np.isnan(healthy))
    in_tail = healthy >= np.nanquantile(healthy, 1 - far, method="higher")
    return bool(allowed >= FEWEST_IN_TAIL and in_tail.any(axis=1).sum() >= FEWEST_TRIALS)


def _share(scores: Array, faulty: Array) -> Array:
    """Return each trial's mean of the scores of its sketch's points."""
    known = ~np.isnan(faulty)
    return np.asarray(np.sum(scores, axis=1, where=known) / np.maximum(known.sum(axis=1), 1))


def _weights(cases: Array) -> Array:
    """Return how often each resample draws each trial, as (1 + RESAMPLES, trials). The first row has each once."""
    random = np.random.default_rng(0)
    weights = np.ones((1 + RESAMPLES, len(cases)))
    for case in np.unique(cases):
        own = np.flatnonzero(cases == case)
        weights[1:, own] = random.multinomial(len(own), np.full(len(own), 1 / len(own)), RESAMPLES)
    return weights


def _detection_rates(healthy: Array, faulty: Array, weights: Array, far: float) -> Array:
    """Return FDRs (weightings, trials). Ties with the threshold count by the share that makes the FAR exact."""
    trials, points = np.nonzero(~np.isnan(healthy))
    values, place = np.unique(-healthy[trials, points], return_inverse=True)  # from the largest down
    holders = scipy.sparse.csr_array((np.ones(len(trials)), (place, trials)), shape=(len(values), len(healthy)))
    rates = np.empty(weights.shape)
    for row, weight in enumerate(weights):
        mass = holders @ weight
        above = np.cumsum(mass)
        allowed = far * mass.sum()
        at = min(int(np.searchsorted(above, allowed)), len(values) - 1)
        tied_share = (allowed - above[at] + mass[at]) / max(mass[at], 1e-300)
        rates[row] = _share((faulty > -values[at]) + tied_share * (faulty == -values[at]), faulty)
    return rates


def _areas(healthy: Array, faulty: Array) -> Array:
    """Return each trial's chance that a faulty sample has a larger J than a healthy one. A tie counts half."""
    pool = np.sort(healthy[~np.isnan(healthy)])
    ranks = np.searchsorted(pool, faulty, "left") + np.searchsorted(pool, faulty, "right")
    return _share(ranks, faulty) / 2 / len(pool)
