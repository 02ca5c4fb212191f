"""Scores trials from their samples and verdicts, by the same code for every backend."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from designs.detector import has_memory, names_faults, window_of
from designs.protocols import Verdicts
from models.base import Array
from rig.campaigns.analysis.comparison import compared_slots, sketch, sketch_points
from rig.campaigns.analysis.detection import ages, chance_alarms, decided_at, detected_at
from rig.campaigns.analysis.diagnosis import diagnosed
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import COUNTS, ROC_THRESHOLDS, Outcomes
from rig.reports.charts import MOST_EXPORTED_PANELS, evenly_chosen
from rig.runs.scoring import Marks, Truth, delayed
from rig.runs.step_response import StepResponse, step_responses

TRACE_POINTS = 1000
SCORING_SAMPLES = 25_000  # few enough to stay in the processor's cache
LARGEST_MARGIN = 1e6


@dataclass(frozen=True, eq=False)
class TrialData:
    """Trials with no gap, as (trials, n, …), from the first sample after settling. Each detector has its `verdicts`.

    `readings` are the levels before any injected sensor fault. They are None if no controller met the fault.
    """

    levels: Array
    flows: Array
    setpoints: Array
    truth: Truth
    verdicts: Sequence[Verdicts]
    readings: Array | None = None
    probed: Array | None = None
    true_levels: Array | None = None


@dataclass(frozen=True, eq=False)
class _Judged:
    """One detector's view of the trials. `J` is NaN where a sample is not scored. `age` is that of the fault."""

    index: int
    J: Array
    marks: Marks
    age: Array


def in_parts(trials: Array, experiment: Experiment) -> Iterator[Array]:
    """Cut the trials into parts of the size that is quickest to score."""
    step = max(1, SCORING_SAMPLES // experiment.plan.trial_samples)
    return (trials[first : first + step] for first in range(0, len(trials), step))


def score(outcomes: Outcomes, rows: Array, slots: Array, experiment: Experiment, data: TrialData) -> None:
    """Fill those `rows` of the outcomes."""
    plan = experiment.plan
    age = ages(data.truth.fault)
    fault_samples = np.full(len(slots), plan.faulty_samples)
    if experiment.ends_at_alarm:
        fault_samples = decided_at(experiment, [_scored(each.J, data.truth) for each in data.verdicts], age)
        data = _ended(data, age, fault_samples[:, None])
    if data.readings is not None and not plan.search:
        outcomes.control[rows] = _control_quality(experiment, data, data.readings)
        for trial in np.flatnonzero(experiment.studied(slots)).tolist() if plan.moves else ():
            outcomes.steps[int(slots[trial])] = _steps(experiment, data, data.readings, trial)
    outcomes.measure("rig_samples")[rows] = plan.healthy_samples + fault_samples + 1
    for index, (detector, verdicts) in enumerate(zip(experiment.detectors, data.verdicts, strict=True)):
        marks = Marks.of(data.truth, verdicts, window_of(detector))
        if has_memory(detector):
            # It may alarm more as it ages. So its health is judged at the faults' ages, in trials that have none.
            control = (age[:, -1:] == 0) & (np.arange(age.shape[1]) > plan.healthy_samples)
            marks = replace(marks, healthy=marks.healthy & control, false_alarms=marks.false_alarms & control)
        judged = _Judged(index, _scored(verdicts.J, data.truth), marks, age)
        outcomes.counts[rows, index] = _counts(experiment, judged, verdicts.flow_cm3s, data.truth)
        _study(outcomes, slots, experiment, data, judged)
        _keep_sketches(outcomes, slots, experiment, index, verdicts.J, marks)
    cases, repeats = experiment.trial_order.locate(slots)
    drawn = cases if plan.search else evenly_chosen(len(experiment.cases), MOST_EXPORTED_PANELS)
    for trial in np.flatnonzero((repeats == 0) & np.isin(cases, drawn)).tolist():
        outcomes.traces[int(cases[trial])] = _trace(experiment, data, trial)
    if experiment.keep_data:
        for trial, slot in enumerate(slots.tolist()):
            outcomes.data[slot] = _samples(data, trial, plan.trial_samples, experiment.ends_at_alarm)


def _scored(J: Array, truth: Truth) -> Array:
    return J if truth.scored.all() else np.where(truth.scored, J, np.nan)


def _ended(data: TrialData, age: Array, last_age: Array) -> TrialData:
    """Return the data as if each fault had been taken away at that age, which a rig does and a batch does not."""
    truth = data.truth
    return replace(
        data, truth=truth._replace(fault=truth.fault & (age < last_age), scored=truth.scored & (age <= last_age))
    )


def _counts(experiment: Experiment, judged: _Judged, flow_cm3s: Array, truth: Truth) -> Array:
    """Return (trials, COUNTS) for one detector."""
    marks, age = judged.marks, judged.age
    rule = experiment.timings[judged.index].rule
    within = experiment.within_samples
    tally = marks.tally(experiment.period_s)
    standing = rule.standing(judged.J)
    raised = standing & ~delayed(standing)
    detected = detected_at(raised, age, within)
    healthy = marks.healthy
    if has_memory(experiment.detectors[judged.index]):
        healthy = healthy & (np.arange(age.shape[1]) <= experiment.plan.healthy_samples + within)
    elif experiment.audits_between_trials:  # its healthy stretch is hardly longer than a window
        healthy = (age == 0) & ~np.isnan(judged.J) & (np.arange(age.shape[1]) >= rule.on_delay)
    chance = chance_alarms(raised, healthy, within)
    margin = np.full(len(age), np.nan)
    if experiment.plan.method == "signal":
        held = np.max(rule.held(judged.J), axis=1, where=(age > 0) & (age <= within), initial=0.0)
        margin = np.minimum(np.sqrt(held), LARGEST_MARGIN).round(6)
    named = tally._asdict() | {
        "delay": tally.delay_s.round(6),
        "flow": _medians(flow_cm3s, marks.right),
        "raised_s": (detected * experiment.period_s).round(6),
        "watched": np.where(age[:, -1] > 0, np.fmin(detected, within), 0),
        "chance_raised": chance.raised,
        "chance_watched": chance.watched,
        "margin": margin,
        "standing": np.isnan(detected) & (standing & (age == 1)).any(axis=1),
        "false_raised": np.count_nonzero(raised & marks.healthy, axis=1),
    }
    return np.column_stack([named[name] for name in COUNTS])


def _study(outcomes: Outcomes, slots: Array, experiment: Experiment, data: TrialData, judged: _Judged) -> None:
    """Add what is too slow for every trial of a large batch: one detector's sweeps of thresholds, and diagnoses."""
    index, marks = judged.index, judged.marks
    detector = experiment.detectors[index]
    designs = len(experiment.detectors)
    within = experiment.within_samples
    bins = len(ROC_THRESHOLDS) + 1
    studied = np.flatnonzero(experiment.studied(slots))
    for trial, case in zip(studied.tolist(), experiment.case_numbers(slots[studied]).tolist(), strict=True):
        J = judged.J[trial]
        classes = [J[mask[trial]] for mask in (marks.healthy, marks.faulty)]
        histogram = outcomes.roc.setdefault(case, np.zeros((designs, 2, bins), int))
        histogram[index] += [np.bincount(np.searchsorted(ROC_THRESHOLDS, each), minlength=bins) for each in classes]
        named = outcomes.named.setdefault(int(slots[trial]), [None] * designs)
        raised = np.zeros((len(ROC_THRESHOLDS), len(J)), bool)
        reached = np.searchsorted(ROC_THRESHOLDS, np.nanmax(J, initial=0.0))  # no higher threshold raises an alarm
        raised[:reached] = experiment.timings[index].rule.raised(J, ROC_THRESHOLDS[:reached, None])
        alarms = outcomes.alarms.setdefault(case, np.zeros((designs, 2, bins), int))
        alarms[index, 0] += [*np.count_nonzero(raised & marks.healthy[trial], axis=1), len(classes[0])]
        if not len(classes[1]):
            continue
        detected = detected_at(raised, judged.age[trial], within)
        alarms[index, 1] += [*~np.isnan(detected), 1]
        outcomes.waits.setdefault(case, np.zeros((designs, bins), int))[index] += [
            *np.fmin(detected, within).astype(int),
            1,
        ]
        if names_faults(detector):
            fault = data.truth.fault[trial]
            samples = data.levels[trial], data.flows[trial], np.where(marks.faulty[trial], J, np.nan), fault
            found = diagnosed(detector, experiment, experiment.cases[case], *samples)
            named[index] = found._replace(probed=data.probed is not None and bool(data.probed[trial]))


def _keep_sketches(
    outcomes: Outcomes, slots: Array, experiment: Experiment, index: int, J: Array, marks: Marks
) -> None:
    points = sketch_points(experiment.plan)
    for trial in np.flatnonzero(compared_slots(experiment, slots)).tolist():
        slot = int(slots[trial])
        kept = outcomes.sketches.setdefault(slot, np.empty((len(experiment.detectors), 2, points)))
        kept[index] = [sketch(J[trial, mask[trial]], slot, points) for mask in (marks.healthy, marks.faulty)]


def _medians(values: Array, chosen: Array) -> Array:
    if not chosen.any():
        return np.full(len(values), np.nan)
    ordered = np.sort(np.where(chosen, values, np.inf))
    count = chosen.sum(axis=-1)
    rows = np.arange(len(values))
    return np.where(count > 0, (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2, np.nan).round(4)


def _control_quality(experiment: Experiment, data: TrialData, readings: Array) -> Array:
    """Return (trials, CONTROL), over the stretch in which the fault may act."""
    during = slice(experiment.plan.healthy_samples, experiment.plan.trial_samples)
    error = travel = pumped = np.zeros(len(data.levels))
    for pump in (0, 1):
        flows = data.flows[:, during, pump]
        error = error + np.abs(readings[:, during, pump] - data.setpoints[:, during, pump])[:, 1:].sum(axis=1)
        pumped = pumped + flows[:, :-1].sum(axis=1)
        travel = travel + np.abs(flows[:, 1:] - flows[:, :-1]).sum(axis=1)
    return np.column_stack([experiment.period_s * error, experiment.period_s * pumped, travel]).round(3)


def _steps(experiment: Experiment, data: TrialData, readings: Array, trial: int) -> list[StepResponse]:
    signals = readings[trial], data.flows[trial], data.setpoints[trial]
    running = np.ones(len(signals[0]), bool)
    steps = step_responses(*signals, running, data.truth.fault[trial], experiment.period_s)
    return [step for step in steps if step.at_s]  # a trial begins at rest


def _trace(experiment: Experiment, data: TrialData, trial: int) -> Array:
    fault = data.truth.fault[trial]
    onset = int(fault.argmax()) if fault.any() else experiment.plan.healthy_samples
    length = _length(data, trial) if experiment.ends_at_alarm else len(fault)
    kept = np.arange(0, length, -(-length // TRACE_POINTS))
    statistics = [each.J[trial, kept] for each in data.verdicts]
    return np.array([(kept - onset) * experiment.period_s, fault[kept], *statistics]).round(5)


def _length(data: TrialData, trial: int) -> int:
    """Return the trial's length, up to its last sample that is scored or has a fault."""
    counted = np.broadcast_to(data.truth.scored, data.truth.fault.shape)[trial] | data.truth.fault[trial]
    return len(counted) - int(counted[::-1].argmax())


def _samples(data: TrialData, trial: int, count: int, ends_early: bool) -> dict[str, Array]:
    """Return `count` rows of a trial. One that a slow valve made longer loses its end, and a short one is padded."""
    arrays = {
        "levels": data.levels[trial],
        "flows": data.flows[trial],
        "true_levels": np.full((count, 3), np.nan) if data.true_levels is None else data.true_levels[trial],
        "setpoints": data.setpoints[trial],
        "fault": data.truth.fault[trial],
        "scored": np.broadcast_to(data.truth.scored, data.truth.fault.shape)[trial],
    }
    length = min(_length(data, trial), count) if ends_early else count
    padded = {}
    for name, values in arrays.items():
        padded[name] = np.full((count, *values.shape[1:]), False if values.dtype == bool else np.nan)
        padded[name][: min(length, len(values))] = values[:length]
    return padded
