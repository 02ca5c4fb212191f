"""The fault schedule, and the conversation with whoever turns the manual valves."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.base import Array, InputError
from models.plant import VALVE_NAMES, Valves
from rig.faults.base import EFFECT_SIZE, IN_SOFTWARE, BaseFault
from rig.faults.checks import Means, fault_warnings, is_measured, means_of, readings_at, size_is_assumed
from rig.faults.injector import Injector, carried_valves, effect_at, full_leaks_cm3s, valve_positions
from rig.faults.kinds import VALVE_TITLES, Leak, ValveSetting
from rig.faults.motors import Motors
from rig.faults.plain import StandIn
from rig.faults.signal_fault import Runner, SignalAtWork, SignalFault
from rig.profiles.profile import Profile
from rig.profiles.valves import LEAK_VALVES, curve_of, flow_shares

_NO_LEAKS = (0.0, 0.0, 0.0)


@dataclass(eq=False)
class _Injection:
    fault: BaseFault
    means: Means
    wait_samples: int
    samples: int | None
    signal: SignalAtWork | None
    effect: Array | None = None  # known once it has begun
    acting: bool = False  # an intermittent fault is not, half of the time
    samples_in_place: int = 0  # none until its manual valve is confirmed, or its motor valve has arrived

    @property
    def begun(self) -> bool:
        return self.effect is not None

    @property
    def age(self) -> int:
        return max(self.samples_in_place - 1, 0)


class FaultSchedule:
    """A rig's faults. `effect` and `valves` act until the next sample, and a manual valve once it is confirmed.

    Each sample, call `shown`, `advance` and `sent` in turn. The first and the last may wait for a user's fault,
    which `outside` runs.
    """

    def __init__(
        self, profile: Profile, period_s: float, report: Callable[..., None], emulated: bool, outside: Runner
    ) -> None:
        self._is_emulator = emulated
        self._outside = outside
        self._warned: set[str] = set()
        self._profile = profile
        self._period_s = period_s
        self._report = report
        self._injections: list[_Injection] = []
        self._confirmed = self._asked = self._touched = self._moved = self._emulated = np.zeros(len(VALVE_NAMES))
        self.effect = np.zeros(EFFECT_SIZE)
        self.injector = Injector(profile, period_s)
        self.readings = readings_at(profile)
        """The latest known, with any fault in software, by which a leak in cm³/s is sized as it begins."""
        self.motors = Motors(profile)
        self.prompt: str | None = None
        self.prompted_at = 0.0

    def shown(self, readings: Array) -> Array:
        """The levels that the controller, the detectors and the log see."""
        if not np.isnan(readings[0]):
            self.readings = self.injector.water.shown(readings)
        return self.injector.shown(readings, self.effect, self._signals)

    def sent(self, flows: Array) -> Array:
        """What the pumps get in place of the logged commands."""
        if not self._injections and not self.injector.water.differs:
            return flows
        return self.injector.sent(flows, self.effect, self.valves, self._signals)

    @property
    def _signals(self) -> list[SignalAtWork]:
        return [each.signal for each in self._injections if each.signal]

    def logged_leaks(self, openings: Valves) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return each tank's opening for the log, and its loss in cm³/s, with the leak valves at `openings`.

        A leak in software counts as the opening of a proportional valve. An unmeasured valve's loss is NaN.
        """
        in_software = self.effect[IN_SOFTWARE][: len(LEAK_VALVES)]
        if not self.in_software and not any(openings):
            return _NO_LEAKS, _NO_LEAKS
        plant = self._profile.plant
        shares = in_software + flow_shares(self._profile.valves, plant, openings)
        flows = shares * full_leaks_cm3s(plant, self.readings)
        for index, opening in enumerate(openings):
            if opening and not is_measured(self._profile, index, opening, self._is_emulator):
                flows[index] = np.nan
        return tuple(np.minimum(in_software + openings, 1.0).tolist()), tuple(flows.round(3).tolist())

    @property
    def in_software(self) -> bool:
        """Whether a leak or a clog is being made in software."""
        return bool(self._injections and self.effect[IN_SOFTWARE].any())

    @property
    def valves(self) -> list[float]:
        valves = np.maximum(self._moved, self._confirmed)
        return list((np.maximum(valves, self.motors.shares) if self.motors else valves).tolist())

    @property
    def leaks(self) -> list[float]:
        """The leak valves' openings for the log, where a motor valve counts from when it arrives."""
        valves = np.maximum(self._moved, self._confirmed)
        return list((np.maximum(valves, self.motors.held_shares) if self.motors else valves)[:3].tolist())

    @property
    def hand_valves(self) -> list[float]:
        """What an emulator must be told, as it has no wire to these valves."""
        return list(np.maximum(self._emulated, self._confirmed).tolist())

    @property
    def plain_faults(self) -> tuple[BaseFault, ...]:
        """The faults that have begun, with stand-ins for users' own."""
        return tuple(each.fault for each in self._injections if each.begun)

    @property
    def faults(self) -> tuple[BaseFault, ...]:
        """The faults that have begun, as they were given."""
        return tuple(each.original if isinstance(each, StandIn) else each for each in self.plain_faults)

    @property
    def faulty(self) -> bool:
        at_once = (each for each in self._injections if each.means not in (Means.MANUAL, Means.MOTOR))
        acting = any(each.begun and each.acting for each in at_once)
        return bool(acting or self._confirmed.any() or (self.motors and any(self.motors.held_shares)))

    @property
    def left_turned(self) -> list[str]:
        """A sentence on each manual valve that is, or may be, out of its normal position."""
        turned = np.flatnonzero(self._touched + self._confirmed)
        return [
            f"{VALVE_TITLES[index]} is manual and may still be {'open' if index < 3 else 'closed'}" for index in turned
        ]

    def add(
        self, fault: BaseFault, means: Means, wait_samples: int, samples: int | None, seed: int | None = None
    ) -> None:
        """Schedule a fault. `seed` decides any noise that the fault draws."""
        for warning in fault_warnings(fault, self._profile, self._is_emulator):
            if warning not in self._warned:
                self._warned.add(warning)
                self._report("warning", warning, about="fault-size")
        signal = None
        if isinstance(fault, SignalFault):
            own_seed = secrets.randbits(48) if seed is None else seed + (len(self._injections) << 48)
            signal = SignalAtWork(fault, self._period_s, np.array(own_seed % 2**64, np.uint64), outside=self._outside)
        self._injections.append(_Injection(fault, means, wait_samples, samples, signal))

    def end(self, part: str | None = None) -> None:
        """Let every fault, or those of one part, end at the next sample."""
        for each in list(self._injections):
            if part in (None, each.fault.part):
                self._let_end(each)

    def end_fault(self, fault: BaseFault) -> None:
        """Let that very fault object end at the next sample."""
        for each in list(self._injections):
            if each.fault is fault:
                self._let_end(each)

    def _let_end(self, injection: _Injection) -> None:
        injection.samples = 0
        if not injection.begun:
            self._injections.remove(injection)

    def abandon(self) -> None:
        """End every fault now."""
        self.end()
        self.advance()
        self.forget_software_water()

    def forget_software_water(self) -> None:
        """Show the real levels again at once, unless a fault in software is still acting."""
        if not self.in_software:
            self.injector.water.forget()

    def advance(self) -> None:
        """Move on to the next sample."""
        if not self._injections:
            return
        effects = {means: np.zeros(EFFECT_SIZE) for means in Means}
        for each in list(self._injections):
            effects[each.means] += self._advanced(each)
        self.effect = effects[Means.SOFTWARE] + effects[Means.DRIVEN] + effects[Means.EMULATED]
        self._emulated = self._positions(effects[Means.EMULATED])
        self._moved = np.array(carried_valves(self._profile, self._positions(self.effect).tolist()))
        self.motors.aim(self._positions(effects[Means.MOTOR]).tolist())
        self._ask(self._positions(effects[Means.MANUAL]))

    def _positions(self, effect: Array) -> Array:
        return np.array(valve_positions(self._profile, effect), float)

    def _advanced(self, injection: _Injection) -> Array:
        """Its effect until the next sample."""
        fault = injection.fault
        injection.wait_samples -= 1
        if injection.wait_samples >= 0:
            return np.zeros(EFFECT_SIZE)
        if self._is_in_place(injection):
            injection.samples_in_place += 1
        if injection.effect is None:
            self._announce(fault)
            injection.effect = effect_at(fault, self._profile.plant, self.readings)
        if injection.samples is not None and injection.age >= injection.samples:
            self._injections.remove(injection)
            self._report("fault_end", f"end of {fault}")
            return np.zeros(EFFECT_SIZE)
        strength = fault.strength(injection.age, self._period_s)
        if injection.signal:
            injection.signal.age = np.array(injection.age)
            injection.signal.strength = np.array(strength)
        effect = np.asarray(injection.effect * strength)
        injection.acting = bool(effect.any())
        return effect

    def _announce(self, fault: BaseFault) -> None:
        assumed = size_is_assumed(fault, self._profile, self._is_emulator)
        text = f"{fault} (size assumed)" if assumed else str(fault)
        self._report("fault", text, fault=fault.described(), assumed=assumed)
        if isinstance(fault, Leak) and fault.flow_cm3s:
            try:  # it was checked at the set point, and the level may be elsewhere
                means_of(fault, self._profile, emulated=True, readings=self.readings)
            except InputError as refusal:
                self._report("warning", f"this leak may not have its size: {refusal}", about="fault-size")

    def _is_in_place(self, injection: _Injection) -> bool:
        if injection.means == Means.MANUAL:
            return injection.begun and self.prompt is None
        if injection.means == Means.MOTOR:
            return injection.begun and not self.motors.travelling
        return True

    def _ask(self, wanted: Array) -> None:
        if np.array_equal(wanted, self._asked):
            return
        self._touched = self._touched + (wanted != self._asked)
        self._asked = wanted
        steps = [self._instruction(int(index), float(wanted[index])) for index in np.flatnonzero(self._touched)]
        self.prompt = " ".join(steps)
        self.prompted_at = time.monotonic()
        self._report("prompt", self.prompt)

    def confirm(self) -> None:
        if self.prompt is not None:
            self._report("confirm", f"confirmed: {self.prompt}")
            self._confirmed = self._asked
            self._touched = np.zeros(len(VALVE_NAMES))
            self.prompt = None

    def _instruction(self, index: int, position: float) -> str:
        title = VALVE_TITLES[index]
        opening = position if index < len(LEAK_VALVES) else 1 - position
        curve = curve_of(self._profile.valves, index)
        marks = dict(curve.marks) if curve else {}
        for fault in self.plain_faults:
            if isinstance(fault, ValveSetting) and fault.valve_index == index:
                marks = {fault.mark: opening} if fault.mark else {}
        for mark, marked in marks.items():
            if abs(marked - opening) < 1e-9:
                return f"Set {title} to the mark {mark}."
        if opening in (0, 1):
            return f"{'Fully open' if opening else 'Close'} {title}."
        return f"Set {title} to about {100 * opening:.3g} % open."
