"""Works out a campaign's results, with their intervals, from the outcomes of its trials."""

import itertools
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from designs.files import FORMAT
from models.base import Array
from models.notices import the_detector
from rig.campaigns.analysis.comparison import EqualFar, Resampled, at_equal_alarms, at_equal_far
from rig.campaigns.analysis.control import control_comparisons, control_results, step_results
from rig.campaigns.analysis.curves import SizeCurve, searched_design
from rig.campaigns.analysis.diagnosis import DiagnosisScore
from rig.campaigns.analysis.limits import limit_results
from rig.campaigns.analysis.rates import Counts, Tallies, mean_interval, trial_weight
from rig.campaigns.analysis.warnings import asked_cm3s, cautions, guarantee_holds
from rig.campaigns.experiment import Experiment
from rig.campaigns.results import Comparison, DesignResult, Ending, FaultResult, Interval, Results, SearchResult
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Named, Outcomes, Status
from rig.faults.checks import size_is_assumed
from rig.reports.tables import percent
from rig.runs.intervals import Rate
from rig.runs.scoring import per_hour

MOST_GRID_CURVES = 100


def analysed(folder: CampaignFolder, ending: Ending | None) -> Results:
    """Return all but the verdict. `ending` is why the campaign is complete, or None if it is not."""
    info = folder.info
    tallies = Tallies(folder)
    experiment = tallies.experiment
    outcomes = tallies.outcomes
    names = [each.name for each in info.detectors]
    equal = at_equal_far(experiment, outcomes, min(each.faulty for each in tallies.independent))
    equal_alarms = {} if info.plan.search else at_equal_alarms(experiment, outcomes)
    named = _named_by_case(experiment, outcomes)
    shown = [number for number, rows in enumerate(tallies.tried) if len(rows) or not info.plan.search]
    asked = {number: asked_cm3s(experiment, experiment.cases[number]) for number in shown}
    designs = list[DesignResult]()
    results = list[FaultResult]()
    for index in range(len(names)):
        overall = {conditions: _design_result(tallies, index, conditions) for conditions in tallies.by_conditions}
        designs += overall.values()
        for number in shown:
            own = overall[experiment.cases[number].conditions]
            result = _fault_result(tallies, index, number, own, equal, named[index, number])
            pod, raised_s = equal_alarms.get((index, number), (None, None))
            result = replace(
                result, asked_cm3s=asked[number], pod_at_equal_alarms=pod, raised_s_at_equal_alarms=raised_s
            )
            results.append(_with_detections(result, tallies, index))
    statuses = sorted(Counter(outcomes.status.tolist()).items())
    spoilt = {Status(status).name.lower(): count for status, count in statuses if status != Status.OK}
    spoilt_share = sum(spoilt.values()) / max(len(outcomes), 1)
    ranking, comparisons = _compared(equal, names, len(experiment.cases))
    warnings = list(cautions(tallies))
    if equal.too_few:
        lacking = [names[index] for index in sorted(equal.too_few)]
        warnings.append(
            f"the healthy samples are too few to set {the_detector(*lacking)} "
            f"to a FAR of {percent(info.plan.equal_far)}; raise equal_far, repeats or healthy_samples"
        )
    searches = _searches(tallies, warnings)
    return Results(
        format=FORMAT,
        name=info.plan.name,
        apparatus=info.setup.apparatus.kind,
        passed=False,
        complete=ending is not None,
        verdict=[],
        warnings=warnings,
        trials_planned=experiment.trials,
        trials_done=len(outcomes),
        spoilt=spoilt,
        designs=designs,
        results=results,
        limits=list(limit_results(folder, designs, results, spoilt_share, ending is not None)),
        audits=folder.audits or [],
        equal_far=info.plan.equal_far,
        ranking=ranking,
        comparisons=comparisons,
        control=list(control_results(tallies)),
        control_comparisons=list(control_comparisons(tallies)),
        steps=list(step_results(tallies)),
        retried=len(folder.retries),
        ending=ending,
        within_s=round(experiment.within_samples * experiment.period_s, 6),
        rig_time_s=round(folder.rig_samples * experiment.period_s, 6),
        is_search=info.plan.search is not None,
        searches=searches,
        equal_alarms_per_hour=info.plan.equal_alarms_per_hour,
        audit_basis=folder.audit_basis if folder.audits else "",
    )


def _searches(tallies: Tallies, warnings: list[str]) -> list[SearchResult]:
    """Fit a curve for each design and fault. In a search, another design has one only if the sizes suit it too."""
    experiment = tallies.experiment
    is_search = experiment.plan.search is not None
    if not tallies.counts(0, np.concatenate(tallies.valid)).has("watched"):
        return []
    families = experiment.trial_order.sized_families
    first = searched_design(tallies)
    designs = sorted(range(len(tallies.independent)), key=lambda design: design != first)
    pairs = list(itertools.product(designs, families))
    if not is_search and len(pairs) > MOST_GRID_CURVES:
        warnings.append(f"a90 is worked out for only {MOST_GRID_CURVES} of the {len(pairs)} curves; split the plan")
        del pairs[MOST_GRID_CURVES:]
    results = []
    for design, family in pairs:
        chose_sizes = is_search and design == first and not tallies.folder.info.rescored_trials
        each = SizeCurve(tallies, design, family).result(chose_sizes)
        if design == first or not is_search or (each.a90_95 and not each.coarse):
            results.append(each)
    return results


def _named_by_case(experiment: Experiment, outcomes: Outcomes) -> dict[tuple[int, int], list[Named]]:
    named = defaultdict(list)
    slots = [slot for slot in outcomes.named if 0 <= slot < len(experiment.order)]
    for slot, case in zip(slots, experiment.case_numbers(np.array(slots, int)).tolist(), strict=True):
        for index, entry in enumerate(outcomes.named[slot]):
            if entry is not None:
                named[index, case].append(entry)
    return named


def _design_result(tallies: Tallies, design: int, conditions: str) -> DesignResult:
    counts = tallies.counts(design, tallies.by_conditions[conditions])
    period_s = tallies.experiment.period_s

    def hourly(name: str) -> tuple[float | None, Interval]:
        rate, spread = counts.rate(name, "healthy", memory=2) if counts.has(name) else (None, None)
        if rate is None:
            return None, None
        return per_hour(rate, period_s), spread and (per_hour(spread[0], period_s), per_hour(spread[1], period_s))

    name = counts.detector_info.name
    stored = {each.name: each.guaranteed_far for each in tallies.folder.info.setup.designs}
    guaranteed_far = stored.get(name, counts.detector_info.guaranteed_far)
    return DesignResult(
        name,
        conditions,
        counts.detector_info.far_limit,
        guaranteed_far if guarantee_holds(tallies.folder, name, conditions) else None,
        *counts.false_alarm_rate(),
        *hourly("false_events"),
        *hourly("false_raised"),
    )


def _known(values: Array) -> Array:
    return np.asarray(values[~np.isnan(values)])


def _fault_result(
    tallies: Tallies, design: int, number: int, overall: DesignResult, equal: EqualFar, named: list[Named]
) -> FaultResult:
    experiment = tallies.experiment
    info = tallies.folder.info
    case = experiment.cases[number]
    period_s = experiment.period_s
    counts = tallies.counts(design, tallies.valid[number])
    far, far_interval = counts.false_alarm_rate()
    if counts.detector_info.has_memory:
        far, far_interval = overall.far, overall.far_interval
    fdr, fdr_interval = (None, None) if experiment.ends_at_alarm else counts.detection_rate()
    right, right_interval = counts.rate("right_tank", "located")
    delays = _known(counts.of("delay"))
    flows = _known(counts.of("flow"))
    lost = _known(tallies.outcomes.measure("lost_cm3s")[tallies.valid[number]])
    faulted = counts.of("faulty") > 0
    missed = faulted & np.isnan(counts.of("delay"))
    equal_fdr = equal.fdr.get((design, number))
    area = equal.roc_area.get((design, number))
    diagnosis = DiagnosisScore.of(case, named)
    independent = counts.independent.faulty
    is_emulated = info.setup.apparatus.kind == "emulator"
    return FaultResult(
        design=counts.detector_info.name,
        case=number,
        fault=case.title,
        size=case.fault.size,
        conditions=case.conditions,
        trials=len(counts.values),
        spoilt=len(tallies.tried[number]) - len(counts.values),
        far=far,
        far_interval=far_interval,
        fdr=fdr,
        fdr_interval=fdr_interval,
        delay_s=float(delays.mean()) if len(delays) else None,
        # Equal delays still carry the rounding to whole periods.
        delay_interval=mean_interval(
            delays, period_s / np.sqrt(12), period_s, experiment.plan.faulty_samples * period_s, independent
        ),
        misses=int(missed.sum()),
        miss_rate_interval=Rate(1).plus(missed, faulted, trial_weight(int(faulted.sum()), independent)).interval,
        right_tank=right,
        right_tank_interval=right_interval,
        flow_cm3s=float(np.median(flows)) if len(flows) else None,
        fdr_at_equal_far=equal_fdr.value if equal_fdr else None,
        fdr_at_equal_far_interval=equal_fdr.interval() if equal_fdr else None,
        roc_area=area.value if area else None,
        roc_area_interval=area.interval() if area else None,
        beats_chance=None if counts.has("watched") else _alarms_more_often(counts, overall),
        openings=int(counts.of("openings").sum()),
        openings_detected=int(counts.of("openings_detected").sum()),
        diagnosed=diagnosis.alarmed,
        among_candidates=diagnosis.among,
        named_alone=diagnosis.alone,
        wrongly_named=diagnosis.wrong,
        diagnosed_size=diagnosis.size,
        answers=diagnosis.answers,
        by=case.by,
        made=info.made(case),
        size_key=case.fault.size_key,
        unit=case.size_unit,
        size_is_assumed=not info.recordings and size_is_assumed(case.fault, experiment.profile, is_emulated),
        lost_cm3s=round(float(lost.mean()), 3) if len(lost) else None,
    )


def _with_detections(result: FaultResult, tallies: Tallies, design: int) -> FaultResult:
    counts = tallies.counts(design, tallies.valid[result.case])
    if not counts.has("watched") or not counts.watched.any():
        return result
    period_s = tallies.experiment.period_s
    independent = counts.independent.detection
    pod, pod_interval = counts.pod()
    raised = counts.of("raised_s")[counts.detected]
    chance = tallies.chance(design, result.conditions)
    weight = trial_weight(result.trials, independent)
    beats_chance = chance.is_beaten_by(weight * len(raised), weight * float(counts.of("watched").sum()))
    within_s = tallies.experiment.within_samples * period_s
    return replace(
        result,
        pod=pod,
        pod_interval=pod_interval,
        detected=len(raised),
        already_standing=int(np.nansum(counts.of("standing"))),
        chance=chance.value,
        raised_s=float(raised.mean()) if len(raised) else None,
        raised_interval=mean_interval(raised, period_s / np.sqrt(12), period_s, within_s, independent),
        beats_chance=beats_chance if pod_interval and chance.watched else None,
    )


def _alarms_more_often(counts: Counts, overall: DesignResult) -> bool | None:
    """Test whether the FDR is clearly over the FAR, for trials whose alarms were not counted."""
    _, detection = counts.rate("detections", "faulty")
    return detection[0] > overall.far_interval[1] if detection and overall.far_interval else None


def _compared(equal: EqualFar, names: list[str], cases: int) -> tuple[dict[str, float], list[Comparison]]:
    """Return the ranking; and the comparisons of every pair over all cases, and of each case's best with the rest."""
    shared = [case for case in range(cases) if all((index, case) in equal.fdr for index in range(len(names)))]
    if not shared:
        return {}, []

    def ranked(estimates: list[Resampled]) -> list[tuple[str, Resampled]]:
        return sorted(zip(names, estimates, strict=True), key=lambda pair: -pair[1].value)

    def compared(case: int | None, better: tuple[str, Resampled], worse: tuple[str, Resampled]) -> Comparison:
        difference = better[1].minus(worse[1])
        return Comparison(case, better[0], worse[0], difference.value, difference.interval(low=-1.0))

    overall = ranked([Resampled.mean([equal.fdr[index, case] for case in shared]) for index in range(len(names))])
    comparisons = [compared(None, *pair) for pair in itertools.combinations(overall, 2)]
    for case in shared:
        best, *others = ranked([equal.fdr[index, case] for index in range(len(names))])
        comparisons += [compared(case, best, other) for other in others]
    return {name: estimate.value for name, estimate in overall}, comparisons
