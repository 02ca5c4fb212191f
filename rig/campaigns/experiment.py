"""A plan bound to a profile, detectors and controllers: all that decides what each trial gives."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from designs.detector import AnyDetector, can_zero, has_memory, names_faults, names_tanks, window_of
from designs.files import naming
from models.base import Array, InputError
from models.notices import Notice
from rig.alarms.timing import Timing
from rig.campaigns.cases import Case
from rig.campaigns.plan import Plan
from rig.campaigns.trial_order import TrialOrder
from rig.control.schedule import Schedule, Stage
from rig.faults.checks import Means, check_remembered, means_of, readings_at, size_is_assumed
from rig.faults.kinds import VALVE_TITLES, Leak
from rig.faults.timing import TimedFault
from rig.loop.controller import Controller, chosen_controller, controller_name
from rig.loop.course import Course
from rig.loop.probe import PROBE_S, Probe
from rig.profiles.profile import Profile
from rig.replaying import DetectorSource, check_periods, load_detectors, period_of

Controllers: TypeAlias = Controller | Sequence[Controller | None] | None
"""None is the built-in PI."""

MAX_CONTROLLERS = 8
MAX_SETTLE_SAMPLES = 200_000
STUDIED_REPEATS = 100
STUDIED_TRIALS = 4000
FEWEST_STUDIED = 5
USUAL_SIGNAL_TRIALS = 11
_OPENINGS = ("audit", "zero")
_SEED_STEP = 2**22 + 1  # more than there can be trials, and odd so that no multiple comes round again


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that decides a campaign's trials, which are numbered from 0 in the order in which they run."""

    trial_order: TrialOrder
    profile: Profile
    detectors: tuple[AnyDetector, ...]
    controllers: Mapping[str, Controller | None]
    period_s: float
    keep_data: bool = False

    @classmethod
    def of(
        cls,
        plan: Plan,
        profile: Profile,
        detectors: Sequence[DetectorSource],
        controller: Controllers,
        usual_period_s: float | None = None,
    ) -> Self:
        """Check a plan and bind it. The period is the detectors', the usual one, or the profile's."""
        controllers = _by_name(controller, plan, profile)
        given = load_detectors(detectors)
        with naming("designs"):
            loaded = load_detectors([*plan.designs, *given])
            if not loaded:
                raise InputError('the list is empty; name a design such as "leak"')
            period_s = period_of(loaded) or usual_period_s or profile.controller.period_s
            check_periods(loaded, period_s)
            profile.check_period(period_s)
        plan = plan.in_samples(period_s, max(map(window_of, loaded)))
        judged = [e for e in loaded if e.name == (plan.search.design or loaded[0].name)] if plan.search else loaded
        order = TrialOrder.of(plan, controllers=list(controllers), healthy_controls=any(map(has_memory, judged)))
        experiment = cls(order, profile, tuple(loaded), controllers, period_s)
        _check_lengths(experiment)
        _check_detectors(experiment)
        _check_limits(experiment)
        with naming("setpoint"):
            for setpoint in plan.setpoint or ():
                profile.steady_flows(*setpoint)
        with naming("moves"):
            for case in experiment.cases if plan.moves else ():
                experiment.course(case)
        return experiment

    def using(self, detectors: Sequence[AnyDetector]) -> Self:
        """Return the experiment with these in place of the detectors of the same names."""
        named = {each.name: each for each in detectors}
        return replace(self, detectors=tuple(named.get(each.name, each) for each in self.detectors))

    def check_apparatus(self, emulated: bool) -> bool:
        """Refuse what this apparatus cannot do. Says whether someone must be there to turn valves."""
        if not emulated and (self.plan.noise or any(self.plan.mismatch)):
            key = "noise" if self.plan.noise else "mismatch"
            raise InputError(f"{key}: only the emulator can change this; remove it")
        means = set()
        with naming("search.between" if self.plan.search else "fault"):
            for fault, setpoint in dict.fromkeys((f, self.setpoint(c)) for c in self.cases for f, _ in c.faults):
                means.add(means_of(fault, self.profile, emulated, readings_at(self.profile, setpoint)))
        return Means.MANUAL in means

    def check_sizes_are_known(self, emulated: bool) -> None:
        """Refuse a leak in cm³/s through a valve that was never measured, and may pass anything or nothing."""
        for fault in dict.fromkeys(fault for case in self.cases for fault, _ in case.faults):
            if isinstance(fault, Leak) and fault.flow_cm3s and size_is_assumed(fault, self.profile, emulated):
                problem = "$valve has not been measured, so the cm³/s of its leaks would be guesses"
                remedy = "measure the valves, or make the fault in software"
                raise InputError(Notice("assumed-size", problem, remedy, valve=VALVE_TITLES[fault.valve_index]))

    def choosing(self, chosen: Sequence[int]) -> Self:
        """Return a search with a trial for each of these cases. A grid stays as it is."""
        return replace(self, trial_order=self.trial_order.choosing(chosen)) if self.plan.search else self

    @property
    def plan(self) -> Plan:
        """The latest plan, with its lengths in samples."""
        return self.trial_order.plans[-1]

    @cached_property
    def timings(self) -> list[Timing]:
        return [Timing.of(each, self.period_s) for each in self.detectors]

    @property
    def cases(self) -> list[Case]:
        return self.trial_order.cases

    @property
    def trials(self) -> int:
        """The most trials that it will run."""
        return self.trial_order.planned

    @property
    def expected_trials(self) -> int:
        """The trials that it will probably run. A search by signal response seldom needs all."""
        search = self.plan.search
        if search and search.method == "signal" and not self.plan.precision:
            return self.trial_order.searched_trials(min(search.most_trials, USUAL_SIGNAL_TRIALS))
        return self.trials

    @property
    def ends_at_alarm(self) -> bool:
        """Whether a trial ends once its alarms are in. It then has no FDR, and no other design can be scored on it."""
        return self.plan.method == "hit-miss"

    @property
    def audits_between_trials(self) -> bool:
        """Whether the healthy stretches of its trials serve the audit, which is then made at the end."""
        return self.plan.method == "signal"

    @property
    def longest_lead_in(self) -> int:
        return self.plan.faulty_samples if self.trial_order.healthy_controls else 0

    def lead_in(self, slot: int) -> int:
        """Return a trial's random wait after settling, so that a detector with memory cannot foresee the onset."""
        longest = self.longest_lead_in
        return longest and int(np.random.default_rng([self.seed(slot), 1]).integers(longest + 1))

    @property
    def order(self) -> Array:
        """Each trial's slot."""
        return self.trial_order.order

    @property
    def within_samples(self) -> int:
        """How soon after its onset a fault must have raised an alarm."""
        assert self.plan.within_s is not None
        return int(self.plan.within_s / self.period_s + 1e-9)

    def case_numbers(self, slots: Array) -> Array:
        """The slots' places in `cases`."""
        return self.trial_order.locate(slots)[0]

    def case(self, slot: int) -> Case:
        return self.cases[int(self.case_numbers(np.array(slot)))]

    def timed(self, case: Case) -> list[TimedFault]:
        return case.timed(self.plan.healthy_samples, self.plan.faulty_samples)

    def seed(self, slot: int) -> int:
        """The emulator's seed for one trial. The opening stretches have those that follow the first plan's."""
        trial = slot // self.trial_order.twins
        return self._seed(trial if trial < self.trial_order.first_planned else trial + len(_OPENINGS))

    def opening_seed(self, stretch: str, trials_done: int = 0) -> int:
        """Return the seed of the "audit" or the "zero". A kept plant that is made anew gets noise of its own."""
        return self._seed(self.trial_order.first_planned + _OPENINGS.index(stretch) + _SEED_STEP * trials_done)

    def _seed(self, number: int) -> int:
        """Return a seed that is never a small number, which a training run might have used."""
        return (self.plan.seed + 1) << 32 | number % 2**32

    def setpoint(self, case: Case) -> tuple[float, float]:
        return case.setpoint or self.profile.controller.setpoint_cm

    def controller(self, case: Case) -> Controller | None:
        """Return a copy of the case's controller, so that the user's own object keeps its fingerprint."""
        return copy.deepcopy(self.controllers[case.controller or next(iter(self.controllers))])

    @cached_property
    def _courses(self) -> dict[tuple[float, float], Course]:
        return {}

    def course(self, case: Case) -> Course:
        """A trial's set points: the case's own, and then the plan's moves."""
        home = self.setpoint(case)
        if home not in self._courses:
            moves = {move.after_samples: move for move in self.plan.moves}
            edges = [0, *sorted(moves), self.plan.trial_samples]
            stages = [Stage(seconds=edges[1] * float(self.period_s), setpoint=home)]
            for first, end in itertools.pairwise(edges[1:]):
                move = moves[first]
                seconds = (end - first) * float(self.period_s)
                stages.append(Stage(name=f"from sample {first}", seconds=seconds, setpoint=move.setpoint, add=move.add))
            self._courses[home] = Schedule(stage=stages).course(self.profile, self.period_s)
        return self._courses[home]

    def setpoints(self, case: Case) -> Array:
        """Return the set points (trial_samples, 2) of each of the case's trials."""
        return self.course(case).targets.copy()

    def studied(self, slots: Array, most_repeats: int = STUDIED_REPEATS) -> Array:
        """Mark the trials that are also diagnosed and compared at equal FAR, which costs milliseconds each."""
        most = max(min(most_repeats, STUDIED_TRIALS // len(self.cases)), FEWEST_STUDIED)
        return np.asarray(self.trial_order.locate(slots)[1] < (np.inf if self.plan.search else most))


def _by_name(given: Controllers, plan: Plan, profile: Profile) -> dict[str, Controller | None]:
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if len(listed) > MAX_CONTROLLERS:
        raise InputError(f"{len(listed)} controllers is over the limit of {MAX_CONTROLLERS}; split the campaign")
    if len(listed) > 1 and plan.search:
        raise InputError("search: chooses its sizes as it goes, so trials cannot be paired; give one controller")
    named: dict[str, Controller | None] = {}
    for controller in listed or [None]:
        chosen_controller(controller, profile)
        if (name := controller_name(controller)) in named:
            raise InputError(f"two controllers are called {name}; give each a `name` of its own")
        named[name] = controller
    return named


def _check_lengths(experiment: Experiment) -> None:
    plan = experiment.plan
    period_s = experiment.period_s
    faulty_s = plan.faulty_samples * period_s
    if plan.healthy_samples < (longest := max(map(window_of, experiment.detectors))):
        raise InputError(
            f"healthy_samples: must be at least the longest window, which is {longest} ({longest * period_s:g} s)"
        )
    if plan.settle_timeout_s > MAX_SETTLE_SAMPLES * period_s:
        raise InputError(f"settle_timeout_s: must be at most {MAX_SETTLE_SAMPLES:,} periods")
    if experiment.within_samples > plan.faulty_samples:
        raise InputError(f"within_s: the fault lasts only {faulty_s:g} s; lower it, or raise faulty_s")
    on_delay = max(timing.on_delay for timing in experiment.timings)
    chosen_by_user = plan.search or experiment.within_samples < plan.faulty_samples
    if chosen_by_user and experiment.within_samples < on_delay:
        raise InputError(f"within_s: an alarm takes {on_delay * period_s:g} s to be raised; give at least that")
    for number, move in enumerate(plan.moves, 1):
        if move.after_samples >= plan.healthy_samples + plan.faulty_samples:
            raise InputError(f"moves[{number}].after_samples: the trial has ended by then; lower it")
    for case in experiment.cases:
        for fault, after in case.faults:
            with naming("healthy_samples"):
                check_remembered(fault, plan.healthy_samples + after)
            if after >= plan.faulty_samples:
                raise InputError("fault.with.after_samples: the first fault has ended by then; lower it")
            if fault.shape == "ramp" and (end := after + fault.ramp_samples) > plan.faulty_samples:
                raise InputError(f"faulty_samples: must be at least ramp_samples, {end}, or the ramp never ends")


def _check_detectors(experiment: Experiment) -> None:
    plan = experiment.plan
    detectors = experiment.detectors
    names = [each.name for each in detectors]
    if plan.search and plan.search.design not in (None, *names):
        raise InputError(f"search.design: '{plan.search.design}' is not one of {', '.join(names)}")
    if unknown := set(plan.limits.designs or ()) - set(names):
        raise InputError(f"limits.designs: '{min(unknown)}' is not one of {', '.join(names)}")
    if plan.zero and not any(map(can_zero, detectors)):
        raise InputError("zero: none of these designs has a model to zero; remove it, or add a new `leak` design")
    if plan.probe and not any(map(names_faults, detectors)):
        raise InputError("probe: none of these designs names faults, so none can ask for one; remove it, or add `leak`")
    if plan.probe:
        with naming("probe"):
            Probe.at(1, 0, PROBE_S, experiment.period_s, detectors)


def _check_limits(experiment: Experiment) -> None:
    """Refuse settings that would silently do nothing."""
    plan = experiment.plan
    limits = plan.limits
    per_fault = [key for key in ("min_pod", "min_fdr", "max_delay_s") if getattr(limits, key) is not None]
    if plan.search and per_fault:
        raise InputError(f"limits.{per_fault[0]}: a search tries sizes that are meant to be missed; remove it")
    limited = [case.fault for case in experiment.cases if limits.covers(case.fault)]
    if limits.from_size and not limited:
        raise InputError(f"limits.from_size: no fault is as large as {limits.from_size:g}; lower it")
    if per_fault and not limited:
        raise InputError("limits: those on detection need a fault, and these trials are healthy; add a [[fault]]")
    if plan.precision and not any(map(experiment.timed, experiment.cases)):
        raise InputError("precision: is that of detection, and these trials are healthy; remove it")
    if limits.min_right_tank is None:
        return
    if not any(isinstance(fault, Leak) for fault in limited):
        raise InputError("limits.min_right_tank: applies to leaks only, and there is none; remove it")
    if not any(names_tanks(each) for each in experiment.detectors if each.name in (limits.designs or [each.name])):
        raise InputError("limits.min_right_tank: none of these designs names a tank; remove it, or add `leak`")
