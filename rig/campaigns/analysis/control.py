"""How well each controller did in a campaign's trials, and how they differ on the same trials."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from models.base import Array
from rig.campaigns.analysis.rates import Tallies, mean_interval
from rig.campaigns.cases import Case
from rig.campaigns.results import ControlComparison, ControlResult, StepResult


def _about(tallies: Tallies, number: int) -> tuple[int, str, float | None, str]:
    case = tallies.experiment.cases[number]
    return number, case.title, case.fault.size, case._replace(controller=None).conditions


def _controller(tallies: Tallies, case: Case) -> str:
    return case.controller or tallies.folder.info.controller_names[0]


def _measured(tallies: Tallies, number: int) -> Array:
    """The rows of that case's trials that have control figures."""
    rows = tallies.valid[number]
    return np.asarray(rows[~np.isnan(tallies.outcomes.control[rows]).any(axis=1)])


def control_results(tallies: Tallies) -> Iterator[ControlResult]:
    for number, case in enumerate(tallies.experiment.cases):
        known = tallies.outcomes.control[_measured(tallies, number)]
        if len(known):
            error, pumped, travel = known.mean(axis=0).tolist()
            yield ControlResult(
                *_about(tallies, number),
                error_cm_s=error,
                error_interval=mean_interval(known[:, 0], 0.0, 0.0, np.inf),
                pumped_cm3=pumped,
                pump_travel_cm3s=travel,
                controller=_controller(tallies, case),
                trials=len(known),
                spoilt=len(tallies.tried[number]) - len(tallies.valid[number]),
            )


def control_comparisons(tallies: Tallies) -> Iterator[ControlComparison]:
    """Compare the controllers, pairing only the trials that were valid under both."""
    experiment = tallies.experiment
    names = experiment.trial_order.controllers
    if len(names) < 2:
        return
    repeats = experiment.trial_order.locate(experiment.order[: len(tallies.outcomes)])[1]
    for first_case in range(0, len(experiment.cases), len(names)):
        rows = [_measured(tallies, first_case + index) for index in range(len(names))]
        for old, new in itertools.combinations(range(len(names)), 2):
            _, of_new, of_old = np.intersect1d(repeats[rows[new]], repeats[rows[old]], return_indices=True)
            if not len(of_new):
                continue
            control = tallies.outcomes.control
            error, _, travel = (control[rows[new][of_new]] - control[rows[old][of_old]]).T
            yield ControlComparison(
                *_about(tallies, first_case + new),
                controller=names[new],
                against=names[old],
                pairs=len(error),
                error_cm_s=float(error.mean()),
                error_interval=mean_interval(error, 0.0, -np.inf, np.inf),
                pump_travel_cm3s=float(travel.mean()),
                pump_travel_interval=mean_interval(travel, 0.0, -np.inf, np.inf),
            )


def step_results(tallies: Tallies) -> Iterator[StepResult]:
    experiment = tallies.experiment
    by_step = defaultdict(list)
    for slot, steps in tallies.outcomes.steps.items():
        number = int(experiment.case_numbers(np.array(slot)))
        for step in steps:
            by_step[number, step.at_s, step.tank].append(step)
    for (number, at_s, tank), steps in sorted(by_step.items()):
        settling_s = _median([each.settling_s for each in steps])
        errors_cm = [each.steady_error_cm for each in steps if each.steady_error_cm is not None]
        yield StepResult(
            *_about(tallies, number),
            controller=_controller(tallies, experiment.cases[number]),
            tank=tank,
            at_s=at_s,
            to_cm=steps[0].to_cm,
            trials=len(steps),
            rise_s=_median([each.rise_s for each in steps]),
            overshoot=float(np.median([each.overshoot for each in steps])),
            settling_s=settling_s,
            steady_error_cm=None if settling_s is None else float(np.median(errors_cm)),
            effort_cm3s=float(np.median([each.effort_cm3s for each in steps])),
        )


def _median(times_s: list[float | None]) -> float | None:
    """A trial in which it never happened counts as the slowest, and is not left out."""
    median = float(np.median([np.inf if each is None else each for each in times_s]))
    return None if median == np.inf else median
