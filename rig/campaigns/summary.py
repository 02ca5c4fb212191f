"""Rates with intervals, over whole trials."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from designs.files import FORMAT
from models.base import Array
from rig.campaigns.comparing import FEWEST_TRIALS, EqualFar, Estimate, Interval, at_equal_far
from rig.campaigns.diagnosing import DiagnosisScore
from rig.campaigns.experiment import Experiment
from rig.campaigns.folder import CampaignFolder, Entrant
from rig.campaigns.outcomes import COUNTS, Named, Outcomes, Status
from rig.campaigns.plan import Case
from rig.campaigns.results import Comparison, ControlResult, DesignResult, FaultResult, LimitResult, Summary
from rig.campaigns.verdict import limit_results, too_spoilt, verdict
from rig.emulator.physics import emulated, fingerprint
from rig.loop.connection import emulated_apparatus
from rig.replaying import foreign_warnings
from rig.reports.words import the_detector
from rig.runs.intervals import Rate
from rig.runs.scoring import per_hour

__all__ = ["DesignResult", "FaultResult", "LimitResult", "Summary", "summarise"]


class Counts(NamedTuple):
    """One design's counts over some trials."""

    entrant: Entrant
    values: Array

    def of(self, name: str) -> Array:
        return self.values[:, COUNTS.index(name)]

    def rate(self, alarms: str, samples: str, memory: int | None = None) -> tuple[float | None, Interval]:
        """`memory` is how many samples may go together until the trials show otherwise; by default a window."""
        rate = Rate(memory or self.entrant.window).plus(self.of(alarms), self.of(samples))
        return rate.value, rate.interval if np.count_nonzero(self.of(samples)) >= FEWEST_TRIALS else None

    def false_alarm_rate(self) -> tuple[float | None, Interval]:
        return self.rate("false_alarms", "healthy")

    def detection_rate(self) -> tuple[float | None, Interval]:
        """Drift decides whether a marginal fault alarms, and it lasts through a whole trial."""
        return self.rate("detections", "faulty", max(int(self.of("faulty").max(initial=0)), 1))


def summarise(folder: CampaignFolder) -> Summary:
    info, outcomes, experiment = folder.info, folder.outcomes(), folder.info.experiment()
    case_of = experiment.order[: len(outcomes)] // info.plan.repeats
    by_case = np.split(
        np.argsort(case_of, kind="stable"), np.cumsum(np.bincount(case_of, minlength=len(experiment.cases)))[:-1]
    )
    sound = [rows[outcomes.status[rows] == Status.OK] for rows in by_case]
    by_conditions, named = defaultdict(list), _named_by_case(experiment, outcomes)
    for case, rows in zip(experiment.cases, sound, strict=True):
        by_conditions[case.conditions].append(rows)
    equal = at_equal_far(experiment, outcomes)
    designs, results = list[DesignResult](), list[FaultResult]()
    for index, entrant in enumerate(info.detectors):
        overall = {}
        for conditions, parts in by_conditions.items():
            counts = Counts(entrant, outcomes.counts[np.concatenate(parts), index])
            overall[conditions] = _design_result(counts, conditions, experiment.period_s)
        designs += overall.values()
        for number, (case, rows) in enumerate(zip(experiment.cases, sound, strict=True)):
            counts, key = Counts(entrant, outcomes.counts[rows, index]), (index, number)
            results.append(
                _fault_result(
                    counts,
                    number,
                    experiment,
                    len(by_case[number]) - len(rows),
                    overall[case.conditions],
                    (equal.fdr.get(key), equal.roc_area.get(key)),
                    DiagnosisScore.of(case, named[key]),
                )
            )
    statuses = sorted(Counter(outcomes.status.tolist()).items())
    spoilt = {Status(status).name.lower(): count for status, count in statuses if status}
    spoilt_share, complete = sum(spoilt.values()) / max(len(outcomes), 1), len(outcomes) == experiment.trials
    limits = list(limit_results(info, designs, results, spoilt_share, complete))
    ranking, comparisons = _compared(equal, [each.name for each in info.detectors], len(experiment.cases))
    summary = Summary(
        format=FORMAT,
        name=info.plan.name,
        apparatus=info.setup.apparatus.kind,
        passed=complete and not too_spoilt(info, spoilt_share) and all(limit.passed for limit in limits),
        complete=complete,
        verdict=[],
        warnings=list(_warnings(folder, experiment.cases)),
        trials_planned=experiment.trials,
        trials_done=len(outcomes),
        spoilt=spoilt,
        designs=designs,
        results=results,
        limits=limits,
        audits=folder.audits or [],
        equal_far=info.plan.equal_far,
        ranking=ranking,
        comparisons=comparisons,
        control=list(_control_results(experiment, outcomes, sound)),
        retried=len(folder.retries),
    )
    return replace(summary, verdict=list(verdict(summary, too_spoilt(info, spoilt_share))))


def _named_by_case(experiment: Experiment, outcomes: Outcomes) -> dict[tuple[int, int], list[Named]]:
    named = defaultdict(list)
    for slot, entries in outcomes.named.items():
        for index, entry in enumerate(entries):
            if entry is not None:
                named[index, slot // experiment.plan.repeats].append(entry)
    return named


def _warnings(folder: CampaignFolder, cases: list[Case]) -> Iterator[str]:
    yield from _foreign(folder, cases)
    failed = (each for each in folder.audits or () if not each.passed)
    yield from (f"{the_detector(each.design)} FAILED its audit: {each.verdict}" for each in failed)
    if absent := set(folder.info.plan.limits.designs or ()) - {each.name for each in folder.info.detectors}:
        yield f"the plan's limits on {', '.join(sorted(absent))} were not checked, as no design here has that name"


def _foreign(folder: CampaignFolder, cases: list[Case]) -> list[str]:
    setup = folder.info.setup
    warnings = foreign_warnings(folder.designs, setup.apparatus)
    described = emulated_apparatus(setup.profile, fingerprint(emulated(setup.profile)))
    if setup.apparatus.kind == "emulator" and setup.apparatus != described:
        warnings.append(f"the emulator at {setup.port} does not simulate the plant of profile '{setup.profile.name}'")
    if warnings:
        return warnings
    changed = {(case.noise, case.mismatch) for case in cases if case.noise or case.mismatch}
    others = {emulated_apparatus(setup.profile, fingerprint(emulated(setup.profile, *change))) for change in changed}
    if others - {setup.apparatus} and setup.designs:
        return ["the plan changes the noise or the plant, and a guarantee covers only noise that fits its calibration"]
    return []


def _design_result(counts: Counts, conditions: str, period_s: float) -> DesignResult:
    entrant, (events, spread) = counts.entrant, counts.rate("false_events", "healthy", memory=2)
    return DesignResult(
        entrant.name,
        conditions,
        entrant.far_limit,
        entrant.guaranteed_far,
        *counts.false_alarm_rate(),
        None if events is None else per_hour(events, period_s),
        spread and (per_hour(spread[0], period_s), per_hour(spread[1], period_s)),
    )


def _mean_interval(values: Array, least_spread: float, low: float, high: float) -> Interval:
    """Student's, kept between `low` and `high`."""
    if len(values) < FEWEST_TRIALS:
        return None
    mean, spread = float(values.mean()), max(values.std(ddof=1), least_spread)
    half = float(scipy.special.stdtrit(len(values) - 1, 0.975) * spread / np.sqrt(len(values)))
    return max(mean - half, min(low, mean)), min(mean + half, max(high, mean))


def _fault_result(
    counts: Counts,
    number: int,
    experiment: Experiment,
    spoilt: int,
    overall: DesignResult,
    at_equal: tuple[Estimate | None, Estimate | None],
    diagnosis: DiagnosisScore,
) -> FaultResult:
    case, period_s = experiment.cases[number], experiment.period_s
    far, far_interval = counts.false_alarm_rate()
    fdr, fdr_interval = counts.detection_rate()
    right, right_interval = counts.rate("right_tank", "located")
    delays, flows = (values[~np.isnan(values)] for values in (counts.of("delay"), counts.of("flow")))
    faulted = counts.of("faulty") > 0
    missed = faulted & np.isnan(counts.of("delay"))
    equal_fdr, area = at_equal
    return FaultResult(
        design=counts.entrant.name,
        case=number,
        fault=case.title,
        size=case.fault.size,
        conditions=case.conditions,
        trials=len(counts.values),
        spoilt=spoilt,
        far=far,
        far_interval=far_interval,
        fdr=fdr,
        fdr_interval=fdr_interval,
        delay_s=float(delays.mean()) if len(delays) else None,
        # Equal delays still carry the rounding to whole periods.
        delay_interval=_mean_interval(
            delays, period_s / np.sqrt(12), period_s, experiment.plan.faulty_samples * period_s
        ),
        misses=int(missed.sum()),
        miss_rate_interval=Rate(1).plus(missed, faulted).interval,
        right_tank=right,
        right_tank_interval=right_interval,
        flow_cm3s=float(np.median(flows)) if len(flows) else None,
        fdr_at_equal_far=equal_fdr.value if equal_fdr else None,
        fdr_at_equal_far_interval=equal_fdr.interval() if equal_fdr else None,
        roc_area=area.value if area else None,
        roc_area_interval=area.interval() if area else None,
        beats_chance=_beats_chance(counts, overall),
        openings=int(counts.of("openings").sum()),
        openings_detected=int(counts.of("openings_detected").sum()),
        diagnosed=diagnosis.alarmed,
        among_candidates=diagnosis.among,
        named_alone=diagnosis.alone,
        wrongly_named=diagnosis.wrong,
        diagnosed_size=diagnosis.size,
        answers=diagnosis.answers,
    )


def _beats_chance(counts: Counts, overall: DesignResult) -> bool | None:
    """A detector that alarms at random does so as often with the fault as without it."""
    _, detection = counts.rate("detections", "faulty")
    return detection[0] > overall.far_interval[1] if detection and overall.far_interval else None


def _compared(equal: EqualFar, names: list[str], cases: int) -> tuple[dict[str, float], list[Comparison]]:
    """The ranking; every pair over all the cases; and each case's best against the rest."""
    shared = [case for case in range(cases) if all((index, case) in equal.fdr for index in range(len(names)))]
    if not shared:
        return {}, []

    def ranked(estimates: list[Estimate]) -> list[tuple[str, Estimate]]:
        return sorted(zip(names, estimates, strict=True), key=lambda pair: -pair[1].value)

    def compared(case: int | None, better: tuple[str, Estimate], worse: tuple[str, Estimate]) -> Comparison:
        difference = better[1].minus(worse[1])
        return Comparison(case, better[0], worse[0], difference.value, difference.interval(low=-1.0))

    overall = ranked([Estimate.mean([equal.fdr[index, case] for case in shared]) for index in range(len(names))])
    comparisons = [compared(None, *pair) for pair in itertools.combinations(overall, 2)]
    for case in shared:
        best, *others = ranked([equal.fdr[index, case] for index in range(len(names))])
        comparisons += [compared(case, best, other) for other in others]
    return {name: estimate.value for name, estimate in overall}, comparisons


def _control_results(experiment: Experiment, outcomes: Outcomes, sound: list[Array]) -> Iterator[ControlResult]:
    for number, (case, rows) in enumerate(zip(experiment.cases, sound, strict=True)):
        known = outcomes.control[rows][~np.isnan(outcomes.control[rows]).any(axis=1)]
        if len(known):
            error, pumped, travel = known.mean(axis=0).tolist()
            spread = _mean_interval(known[:, 0], 0.0, 0.0, np.inf)
            yield ControlResult(number, case.title, case.fault.size, case.conditions, error, spread, pumped, travel)
