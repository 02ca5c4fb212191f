"""From trials' samples to their outcomes, by the same code whether they ran through Modbus or in a batch."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from designs.detector import names_faults, window_of
from designs.judging import judge
from designs.protocols import Verdicts
from models.base import Array
from rig.campaigns.analysis.comparison import compared_slots, sketch, sketch_points
from rig.campaigns.analysis.detection import ages, chance_alarms, decided_after, raised_after, stretch_samples, waits
from rig.campaigns.analysis.diagnosis import diagnosed
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import COUNTS, ROC_THRESHOLDS, Outcomes, shown_cases
from rig.runs.scoring import Marks, Truth
from rig.runs.step_response import StepResponse, step_responses

MOST_DRAWN_CASES = 120
TRACE_POINTS = 1000


@dataclass(frozen=True, eq=False)
class TrialData:
    """Valid trials with no gap, as (trials, n, …), from the first sample after settling.

    `readings` are the levels before any injected sensor fault. `judged` has the verdicts of detectors with memory, by
    their place in the experiment, since those have seen the settling too.
    """

    levels: Array
    flows: Array
    readings: Array
    setpoints: Array
    truth: Truth
    judged: Mapping[int, Verdicts]
    probed: Array
    true_levels: Array | None = None


def assess(outcomes: Outcomes, rows: Array, slots: Array, experiment: Experiment, data: TrialData) -> None:
    """Fill those `rows` of the outcomes."""
    plan = experiment.plan
    valid = np.ones(data.levels.shape[1], bool)
    verdicts = [
        data.judged.get(index) or judge(detector, data.levels, data.flows, valid, experiment.period_s)
        for index, detector in enumerate(experiment.detectors)
    ]
    age = ages(data.truth.fault)
    fault_samples = np.full(len(slots), plan.faulty_samples)
    if plan.search:
        fault_samples = decided_after(experiment, [(each.J > 1) & data.truth.scored for each in verdicts], age)
        data = _ended(data, age, fault_samples[:, None])
    elif experiment.recordings is None:
        outcomes.control[rows] = _control_quality(experiment, data)
        for trial in np.flatnonzero(experiment.studied(slots)).tolist() if plan.moves else ():
            outcomes.steps[int(slots[trial])] = _steps(experiment, data, trial)
    outcomes.measure("rig_samples")[rows] = plan.healthy_samples + fault_samples + 1
    for index, detector in enumerate(experiment.detectors):
        marks = Marks.of(data.truth, verdicts[index], window_of(detector))
        outcomes.counts[rows, index] = _counts(experiment, index, verdicts[index], marks, data.truth, age)
        _study(outcomes, slots, experiment, data, index, verdicts[index].J, marks, age)
        _keep_sketches(outcomes, slots, experiment, index, verdicts[index].J, marks)
    cases, repeats = experiment.trial_order.locate(slots)
    drawn = cases if plan.search else shown_cases(len(experiment.cases), MOST_DRAWN_CASES)
    for trial in np.flatnonzero((repeats == 0) & np.isin(cases, drawn)).tolist():
        outcomes.traces[int(cases[trial])] = _trace(experiment, data, trial, [each.J[trial] for each in verdicts])
    if experiment.keep_data:
        for trial, slot in enumerate(slots.tolist()):
            outcomes.data[slot] = _samples(data, trial, plan.trial_samples, ends_early=bool(plan.search))


def _ended(data: TrialData, age: Array, last_age: Array) -> TrialData:
    """As if each fault had been taken away at that age, which a rig does and a batch does not."""
    truth = data.truth
    return replace(
        data, truth=truth._replace(fault=truth.fault & (age < last_age), scored=truth.scored & (age <= last_age))
    )


def _counts(experiment: Experiment, index: int, verdicts: Verdicts, marks: Marks, truth: Truth, age: Array) -> Array:
    """(trials, COUNTS) for one detector."""
    on_delay = experiment.timings[index].on_delay
    within = experiment.within_samples
    tally = marks.tally(experiment.period_s)
    raised = raised_after((verdicts.J > 1) & truth.scored, age, on_delay, within)
    watched = np.where(np.isnan(raised), stretch_samples(within, on_delay), raised - on_delay + 1)
    chance = chance_alarms(marks.false_alarms, marks.healthy, on_delay, within)
    named = tally._asdict() | {
        "delay": tally.delay_s.round(6),
        "flow": _medians(verdicts.flow_cm3s, marks.right),
        "raised_s": (raised * experiment.period_s).round(6),
        "watched": np.where(age[:, -1] > 0, watched, 0),
        "chance_raised": chance.raised,
        "chance_watched": chance.watched,
    }
    return np.column_stack([named[name] for name in COUNTS])


def _study(
    outcomes: Outcomes,
    slots: Array,
    experiment: Experiment,
    data: TrialData,
    index: int,
    J: Array,
    marks: Marks,
    age: Array,
) -> None:
    """What is too slow for every trial of a large batch: one detector's curves and diagnoses."""
    detector = experiment.detectors[index]
    designs = len(experiment.detectors)
    bins = len(ROC_THRESHOLDS) + 1
    studied = np.flatnonzero(experiment.studied(slots))
    for trial, case in zip(studied.tolist(), experiment.case_numbers(slots[studied]).tolist(), strict=True):
        classes = [J[trial, mask[trial]] for mask in (marks.healthy, marks.faulty)]
        histogram = outcomes.roc.setdefault(case, np.zeros((designs, 2, bins), int))
        histogram[index] += [np.bincount(np.searchsorted(ROC_THRESHOLDS, each), minlength=bins) for each in classes]
        named = outcomes.named.setdefault(int(slots[trial]), [None] * designs)
        if not marks.faulty[trial].any():
            continue
        scored_J = np.where(np.broadcast_to(data.truth.scored, J.shape)[trial], J[trial], 0.0)
        on_delay = experiment.timings[index].on_delay
        sums = outcomes.waits.setdefault(case, np.zeros((designs, bins), int))
        sums[index, :-1] += waits(scored_J, age[trial], on_delay, experiment.within_samples, ROC_THRESHOLDS)
        sums[index, -1] += 1
        if names_faults(detector):
            samples = data.levels[trial], data.flows[trial], marks.hits[trial], data.truth.fault[trial]
            found = diagnosed(detector, experiment, experiment.cases[case], *samples)
            named[index] = found._replace(probed=bool(data.probed[trial]))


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


def _control_quality(experiment: Experiment, data: TrialData) -> Array:
    """(trials, CONTROL), over the stretch in which the fault may act."""
    during = slice(experiment.plan.healthy_samples, experiment.plan.trial_samples)
    error = travel = pumped = np.zeros(len(data.levels))
    for pump in (0, 1):
        flows = data.flows[:, during, pump]
        error = error + np.abs(data.readings[:, during, pump] - data.setpoints[:, during, pump])[:, 1:].sum(axis=1)
        pumped = pumped + flows[:, :-1].sum(axis=1)
        travel = travel + np.abs(flows[:, 1:] - flows[:, :-1]).sum(axis=1)
    return np.column_stack([experiment.period_s * error, experiment.period_s * pumped, travel]).round(3)


def _steps(experiment: Experiment, data: TrialData, trial: int) -> list[StepResponse]:
    signals = data.readings[trial], data.flows[trial], data.setpoints[trial]
    running = np.ones(len(signals[0]), bool)
    steps = step_responses(*signals, running, data.truth.fault[trial], experiment.period_s)
    return [step for step in steps if step.at_s]  # a trial begins at rest


def _trace(experiment: Experiment, data: TrialData, trial: int, statistics: list[Array]) -> Array:
    fault = data.truth.fault[trial]
    onset = int(fault.argmax()) if fault.any() else experiment.plan.healthy_samples
    length = _length(data, trial) if experiment.plan.search else len(fault)
    kept = np.arange(0, length, -(-length // TRACE_POINTS))
    return np.array([(kept - onset) * experiment.period_s, fault[kept], *(J[kept] for J in statistics)]).round(5)


def _length(data: TrialData, trial: int) -> int:
    """Up to its last sample that is scored or has a fault."""
    counted = np.broadcast_to(data.truth.scored, data.truth.fault.shape)[trial] | data.truth.fault[trial]
    return len(counted) - int(counted[::-1].argmax())


def _samples(data: TrialData, trial: int, count: int, ends_early: bool) -> dict[str, Array]:
    """`count` rows. A trial that a slow valve made longer loses its end, and one that ends early is padded."""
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
