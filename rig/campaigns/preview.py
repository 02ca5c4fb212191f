"""What a plan will take, before it touches the rig: its trials, its hours, and the cases that would trip."""

from dataclasses import dataclass, field, replace

import numpy as np

from models.base import Array, InputError
from models.notices import counted, listed
from rig.campaigns.backends.openings import audit_samples, zeroing_samples
from rig.campaigns.backends.recovery import Recovery, long_block_samples
from rig.campaigns.backends.simulated import simulate
from rig.campaigns.backends.simulation import Simulation
from rig.campaigns.backends.workers import CHUNK_SAMPLES
from rig.campaigns.cases import Case, Companion
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Status
from rig.campaigns.trial_order import TrialOrder
from rig.faults.checks import readings_at
from rig.faults.injector import effect_at, valve_position
from rig.faults.kinds import WaterFault
from rig.faults.timing import TimedFault
from rig.loop.settling import BLOCK_SAMPLES
from rig.reports.charts import evenly_chosen
from rig.reports.tables import duration

MARGIN = 1.2  # either way
REHEARSED_CASES = 24
LONGEST_REHEARSED_RECOVERY_S = 900.0
SEARCH_FAULT_SHARE = 0.65  # of `within_s`: most of a search's trials lie near a90, and end at a late alarm
HAND_VALVE_S = 20.0  # for a person to turn one
_CAUSES = {Status.TRIP: "would trip an interlock", Status.UNSETTLED: "would not settle in time"}


@dataclass(frozen=True)
class Preview:
    """What a plan would take on a real rig. `hours` brackets `expected_hours`, and `hours_spent` splits it.

    `hours_by_means` are those with every leak and clog made by "valve" or in "software", where the profile allows it.
    In a search, `cases` are its faults, and `repeats` the most trials of each.
    """

    cases: list[str]
    repeats: int
    trials: int
    hours: tuple[float, float]
    warnings: list[str]
    broken_limits: list[str]
    expected_hours: float = 0.0
    hours_spent: dict[str, float] = field(default_factory=dict)
    hours_by_means: dict[str, float] = field(default_factory=dict)
    is_search: bool = False

    @property
    def text(self) -> str:
        """The count of trials and their time on a real rig, and where that goes."""
        count = (
            f"{counted(len(self.cases), 'case')} × {counted(self.repeats, 'repeat')} = {counted(self.trials, 'trial')}"
        )
        if self.is_search:
            count = f"A search of at most {self.trials:,} trials"
        if not self.expected_hours:
            return f"{count}, laid over the recording. They need no rig."
        parts = listed([f"{duration(3600 * hours)} {what}" for what, hours in self.hours_spent.items() if hours])
        text = f"{count}: about {duration(3600 * self.expected_hours)} on a real rig. That is {parts}."
        if (software := self.hours_by_means.get("software", np.inf)) * MARGIN < self.expected_hours:
            text += f' With by = "software" it would take about {duration(3600 * software)}.'
        return text


def preview(experiment: Experiment, emulated: bool, warnings: list[str], needs_rig: bool) -> Preview:
    plan = experiment.plan
    cases = list(map(str, experiment.cases))
    if plan.search:
        cases = [
            _searched(experiment.cases[numbers[0]], plan.search.between) for numbers in _searched_cases(experiment)
        ]
    repeats = plan.search.most_trials if plan.search else plan.repeats
    result = Preview(cases, repeats, experiment.trials, (0.0, 0.0), warnings, [], is_search=bool(plan.search))
    if not needs_rig:
        return result
    spent = _hours_spent(experiment, experiment.cases)
    hours = sum(spent.values())
    if plan.most_hours and hours > plan.most_hours:
        warnings.append(f"All its trials would take {duration(3600 * hours)}, so it will stop early, at most_hours")
        spent = {what: each * plan.most_hours / hours for what, each in spent.items()}
        hours = plan.most_hours
    return replace(
        result,
        hours=(hours / MARGIN, hours * MARGIN),
        broken_limits=_broken_limits(experiment),
        expected_hours=hours,
        hours_spent=spent,
        hours_by_means=_hours_by_means(experiment, emulated, hours),
    )


def _searched_cases(experiment: Experiment) -> list[list[int]]:
    """Return the numbers of the cases of each fault that a search is for, from the mildest to the worst."""
    return [experiment.trial_order.families[family] for family in experiment.trial_order.sized_families]


def _searched(case: Case, between: tuple[float, float]) -> str:
    sizes = f"from {between[0]:g} to {between[1]:g} {case.size_unit}".strip()
    means = "in software" if case.by == "software" else ""
    return ", ".join(filter(None, (case.title, sizes, means, case.conditions)))


def _once_each(experiment: Experiment, cases: list[Case], **lengths: int) -> TrialOrder:
    """Return a trial order in which slot k is the one trial of case k."""
    plan = experiment.plan.model_copy(update={"search": None, "repeats": 1, **lengths})
    return TrialOrder((plan,), cases, [list(range(len(cases)))])


def _broken_limits(experiment: Experiment) -> list[str]:
    """Return the cases that trip or never settle on the emulator. Of a search, only the worst size is tried."""
    cases = experiment.cases
    if experiment.plan.search:
        cases = [cases[numbers[-1]] for numbers in _searched_cases(experiment)]
    once = replace(experiment, trial_order=_once_each(experiment, cases), keep_data=False)
    parts = np.array_split(np.arange(len(cases)), -(-2 * len(cases) * experiment.plan.trial_samples // CHUNK_SAMPLES))
    status = np.concatenate([simulate(once, part).status for part in parts if len(part)])
    return [f"{case}: {_CAUSES[each]}" for case, each in zip(cases, status, strict=True) if each in _CAUSES]


def _hours_by_means(experiment: Experiment, emulated: bool, planned_hours: float) -> dict[str, float]:
    found = {}
    for by in ("valve", "software"):
        cases = [_made_by(case, by) for case in experiment.cases]
        if cases == experiment.cases:
            found[by] = planned_hours
            continue
        try:
            replace(experiment, trial_order=_once_each(experiment, cases)).check_apparatus(emulated)
        except InputError:
            continue
        found[by] = min(sum(_hours_spent(experiment, cases).values()), experiment.plan.most_hours or np.inf)
    return found


def _made_by(case: Case, by: str) -> Case:
    first, *others = (
        Companion(fault.model_copy(update={"by": by}) if isinstance(fault, WaterFault) else fault, after)
        for fault, after in case.faults
    )
    return case._replace(fault=first.fault, companions=tuple(others))


def _hours_spent(experiment: Experiment, cases: list[Case]) -> dict[str, float]:
    """Return the rig hours by what they go to. `cases` stand in for the experiment's own, one for one."""
    plan = experiment.plan
    period_s = experiment.period_s
    fault_samples = plan.faulty_samples
    if plan.search:
        cases = [cases[numbers[len(numbers) // 2]] for numbers in _searched_cases(experiment)]
    if experiment.ends_at_alarm:
        fault_samples = max(round(SEARCH_FAULT_SHARE * experiment.within_samples), 1)
    cases = [cases[number] for number in evenly_chosen(len(cases), REHEARSED_CASES)]
    opening_samples = zeroing_samples(experiment) + audit_samples(experiment) * (not experiment.audits_between_trials)
    if experiment.profile.true_plant != experiment.profile.plant:  # so tank 3 must first show where it rests
        opening_samples += long_block_samples(experiment)
    settling_samples = _settling_samples(experiment, cases, fault_samples) + experiment.longest_lead_in / 2
    trials = experiment.expected_trials
    seconds = {
        "for the opening checks": opening_samples * period_s,
        "of settling": trials * (plan.recovery_samples + settling_samples) * period_s,
        "of healthy running": trials * (plan.healthy_samples + 1) * period_s,
        "with a fault": trials * fault_samples * period_s,
        "for valves to turn": trials * float(np.mean([_turning_s(experiment, case) for case in cases])),
    }
    return {what: each / 3600 for what, each in seconds.items()}


def _turning_s(experiment: Experiment, case: Case) -> float:
    """Return the seconds that the case's valves take to open and close again."""
    profile = experiment.profile
    seconds = [0.0]
    for fault, _ in case.faults:
        if isinstance(fault, WaterFault) and fault.by == "valve":
            valve = profile.channels.valves[fault.valve_index]
            if valve is not None and valve.kind == "motor":
                effect = effect_at(fault, profile.plant, readings_at(profile, experiment.setpoint(case)))
                seconds.append(valve.travel_s * float(valve_position(profile, effect, fault.valve_index)))
            elif valve is not None and valve.kind == "manual":
                seconds.append(HAND_VALVE_S)
    return 2 * max(seconds)


@dataclass(frozen=True, eq=False)
class _WithAftermath(Experiment):
    """An experiment whose trials go on after their fault, at the set point of a trial that might follow."""

    fault_samples: int = 0

    def timed(self, case: Case) -> list[TimedFault]:
        timed = case.timed(self.plan.healthy_samples, self.fault_samples)
        return [each for each in timed if each.samples > 0]

    def follower(self, case: Case) -> int:
        return int(np.random.default_rng(0).permutation(len(self.cases))[self.cases.index(case)])

    def setpoints(self, case: Case) -> Array:
        setpoints = super().setpoints(case)
        setpoints[self.plan.healthy_samples + self.fault_samples :] = self.setpoint(self.cases[self.follower(case)])
        return setpoints


def _settling_samples(experiment: Experiment, cases: list[Case], fault_samples: int) -> float:
    """The mean wait before a trial, when the water is kept, from a simulation of what follows each of these cases."""
    plan = experiment.plan
    period_s = experiment.period_s
    longest = max(round(min(plan.settle_timeout_s, LONGEST_REHEARSED_RECOVERY_S) / period_s), 2 * BLOCK_SAMPLES)
    after = plan.recovery_samples + longest
    trial_order = _once_each(experiment, cases, faulty_samples=fault_samples + after)
    rehearsal = _WithAftermath(
        trial_order,
        experiment.profile,
        experiment.detectors,
        experiment.controllers,
        period_s,
        False,
        fault_samples,
    )
    simulation = Simulation(rehearsal, np.arange(len(cases)), {})
    # The real readings, since a rig drops what software has added once a trial is over.
    history = simulation.run()[:, simulation.readings_at].transpose(0, 2, 1)
    valid = np.flatnonzero(simulation.status == Status.OK)
    if not len(valid):
        return longest
    followers = np.array([rehearsal.follower(case) for case in cases])[valid]
    before = history[simulation.start[followers] - np.arange(1, BLOCK_SAMPLES)[:, None], followers, 2].mean(axis=0)
    recovery = Recovery(
        np.array([experiment.setpoint(cases[each]) for each in followers]), long_block_samples(experiment), before
    )
    first_rows = simulation.start[valid] + trial_order.plans[0].trial_samples - longest
    waited = np.full(len(valid), longest)
    for sample in range(longest):
        settled = recovery.settled(history[first_rows + sample, valid])
        waited = np.where(settled, np.minimum(waited, sample + 1), waited)
        if waited.max() < longest:
            break
    return float(waited.mean())
