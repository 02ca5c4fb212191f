"""A plan bound to a profile, detectors and a controller: all that decides what each trial gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from designs.design import Design
from designs.detector import AnyDetector, names_faults, window_of
from designs.files import naming
from designs.residuals import VolumeResidual
from models.base import Array, InputError
from rig.campaigns.plan import Case, Plan
from rig.faults.kinds import Leak
from rig.faults.schedule import Means, means_of
from rig.loop.controller import Controller, chosen_controller
from rig.loop.probe import PROBE_S, Probe
from rig.profiles.profile import Profile
from rig.replaying import DetectorSource, check_periods, load_detectors, period_of

MAX_SETTLE_SAMPLES = 200_000
STUDIED_REPEATS, STUDIED_TRIALS, FEWEST_STUDIED = 100, 4000, 5


@dataclass(frozen=True, eq=False)
class Experiment:
    """Trials are numbered from 0 in the order in which they run, which is shuffled from the plan's seed."""

    plan: Plan
    profile: Profile
    detectors: tuple[AnyDetector, ...]
    controller: Controller | None
    period_s: float
    keep_data: bool = False

    @classmethod
    def of(
        cls, plan: Plan, profile: Profile, detectors: Sequence[DetectorSource], controller: Controller | None
    ) -> Self:
        chosen_controller(controller, profile)
        given = load_detectors(detectors)
        with naming("designs"):
            loaded = load_detectors([*plan.designs, *given])
            if not loaded:
                raise InputError('the list is empty; name a design such as "leak"')
            period_s = period_of(loaded) or profile.controller.period_s
            check_periods(loaded, period_s)
            profile.check_period(period_s)
        if plan.healthy_samples < (longest := max(map(window_of, loaded))):
            raise InputError(f"healthy_samples: must be at least the longest window, which is {longest}")
        if plan.settle_timeout_s > MAX_SETTLE_SAMPLES * period_s:
            raise InputError(f"settle_timeout_s: must be at most {MAX_SETTLE_SAMPLES:,} periods")
        names = [each.name for each in loaded]
        if unknown := set(plan.limits.designs or ()) - set(names):
            raise InputError(f"limits.designs: '{min(unknown)}' is not one of {', '.join(names)}")
        if plan.zero and not any(map(can_zero, loaded)):
            raise InputError("zero: none of these designs has a model to zero; remove it, or add a new `leak` design")
        _check_faults(plan)
        limited = [each for each in loaded if each.name in (plan.limits.designs or names)]
        if plan.limits.min_right_tank is not None and not any(map(names_tanks, limited)):
            raise InputError("limits.min_right_tank: none of these designs names a tank; remove it, or add `leak`")
        with naming("setpoint"):
            for setpoint in plan.setpoint or ():
                profile.steady_flows(*setpoint)
        with naming("moves"):
            for move in plan.moves:
                profile.steady_flows(*move.setpoint)
        if plan.probe and not any(map(names_faults, loaded)):
            raise InputError(
                "probe: none of these designs names faults, so none can ask for one; remove it, or add `leak`"
            )
        if plan.probe:
            with naming("probe"):
                Probe.at(1, 0, PROBE_S, period_s, loaded)
        return cls(plan, profile, tuple(loaded), controller, period_s)

    def using(self, designs: Sequence[Design]) -> Self:
        """With these in place of the detectors of the same names."""
        named = {design.name: design for design in designs}
        return replace(self, detectors=tuple(named.get(each.name, each) for each in self.detectors))

    def check_apparatus(self, emulated: bool) -> bool:
        """Refuse what this apparatus cannot do. Says whether someone must be there to turn valves."""
        if not emulated and (self.plan.noise or any(self.plan.mismatch)):
            raise InputError(
                f"{'noise' if self.plan.noise else 'mismatch'}: only the emulator can change this; remove it"
            )
        with naming("fault"):
            return Means.MANUAL in {
                means_of(fault, self.profile, emulated) for case in self.cases for fault, _ in case.faults
            }

    @cached_property
    def cases(self) -> list[Case]:
        return self.plan.cases()

    @property
    def trials(self) -> int:
        return len(self.cases) * self.plan.repeats

    @cached_property
    def order(self) -> Array:
        """For each trial, `case·repeats + repeat`."""
        return np.random.default_rng(self.plan.seed).permutation(self.trials)

    def case_numbers(self, slots: Array) -> Array:
        """For entries of `order`, their places in `cases`."""
        return slots // self.plan.repeats

    def seed(self, slot: int) -> int:
        """The emulator's seed for one entry of `order`: never a small number that a training run might have used."""
        return (self.plan.seed + 1) << 32 | slot

    def setpoint(self, case: Case) -> tuple[float, float]:
        return case.setpoint or self.profile.controller.setpoint_cm

    def setpoints(self, case: Case) -> Array:
        """(trial_samples, 2), with the plan's moves."""
        setpoints = np.tile(np.array(self.setpoint(case), float), (self.plan.trial_samples, 1))
        for move in sorted(self.plan.moves, key=lambda move: move.after_samples):
            setpoints[move.after_samples :] = move.setpoint
        return setpoints

    def is_studied(self, slot: int) -> bool:
        """Is this trial among those that are also diagnosed, and compared at equal FAR? That costs milliseconds."""
        most = max(min(STUDIED_REPEATS, STUDIED_TRIALS // len(self.cases)), FEWEST_STUDIED)
        return slot % self.plan.repeats < most


def can_zero(detector: AnyDetector) -> bool:
    return isinstance(detector, Design) and isinstance(detector.residual, VolumeResidual)


def names_tanks(detector: AnyDetector) -> bool:
    return bool(getattr(detector, "names_tanks", hasattr(detector, "verdicts")))


def _check_faults(plan: Plan) -> None:
    """Refuse settings that would silently do nothing."""
    faults, limits = [case.fault for case in plan.cases()], plan.limits
    ramps = [after + f.ramp_samples for case in plan.cases() for f, after in case.faults if f.shape == "ramp"]
    if max(ramps, default=0) > plan.faulty_samples:
        raise InputError(f"faulty_samples: must be at least ramp_samples, {max(ramps)}, or the ramp never ends")
    limited = [fault for fault in faults if limits.covers(fault)]
    if not limited and not limits.from_size and (limits.min_fdr is not None or limits.max_delay_s is not None):
        raise InputError("limits: min_fdr and max_delay_s need a fault, and these trials are healthy; add a [[fault]]")
    if limits.from_size and not limited:
        raise InputError(f"limits.from_size: no fault is as large as {limits.from_size:g}; lower it")
    if limits.min_right_tank is not None and not any(isinstance(fault, Leak) for fault in limited):
        raise InputError("limits.min_right_tank: applies to leaks only, and there is none; remove it")
