"""The fault schedule, and the conversation with whoever turns the manual valves."""

import enum
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.base import Array, InputError
from models.plant import VALVE_NAMES
from rig.faults.kinds import EFFECT_SIZE, VALVE_TITLES, VALVES, Fault
from rig.faults.motors import Motors
from rig.profiles.channels import DrivenValve
from rig.profiles.profile import Profile


class Means(enum.Enum):
    SOFTWARE = enum.auto()
    DRIVEN = enum.auto()
    MANUAL = enum.auto()
    MOTOR = enum.auto()
    EMULATED = enum.auto()  # no such valve is wired, but the emulator can move it


def means_of(fault: Fault, profile: Profile, emulated: bool) -> Means:
    """How this apparatus can produce the fault. Refuses one that it cannot."""
    (moved,) = np.nonzero(fault.effect()[VALVES])
    if not moved.size:
        return Means.SOFTWARE
    name = VALVE_NAMES[moved[0]]
    valve = profile.channels.valves[moved[0]]
    shape = fault.shape
    cannot = f"profile {profile.name} cannot produce a {fault}"
    if valve is None:
        if not emulated:
            raise InputError(f'{cannot}: it has no channels.{name}; add it, as {{ kind = "manual" }} if turned by hand')
        return Means.EMULATED
    if valve.kind == "manual" and shape != "step":
        raise InputError(f"{cannot}: {name} is turned by hand; use a step")
    if valve.kind == "motor":
        if shape != "step":
            raise InputError(f"{cannot}: {name} is a motor valve, whose travel is not scored; use a step")
        if valve.position and 0 < (fault.size or 0) < valve.tolerance:
            raise InputError(f"{cannot}: that is within channels.{name}.tolerance, {valve.tolerance:g}; ask for more")
        return Means.MOTOR
    if valve.kind == "on-off" and (shape == "ramp" or fault.size != 1):
        raise InputError(f"{cannot}: {name} is an on-off valve; use {fault.SIZE} 1 and no ramp")
    return Means.MANUAL if valve.kind == "manual" else Means.DRIVEN


def carried_valves(profile: Profile, positions: list[Any]) -> list[Any]:
    """Valve positions at the resolution of their registers, or of the emulator's own."""
    carried = list(positions)
    for index, (valve, position) in enumerate(zip(profile.channels.valves, positions, strict=True)):
        if not isinstance(position, float) or position:
            carried[index] = (
                valve.carried(position) if isinstance(valve, DrivenValve) else np.rint(position * 1e4) / 1e4
            )
    return carried


@dataclass(eq=False)
class _Injection:
    fault: Fault
    means: Means
    wait_samples: int
    samples: int | None
    begun: bool = False
    acting: bool = False  # an intermittent fault is not, half of the time
    age: int = -1  # a fault ages only once its manual valve is confirmed, or its motor valve has arrived


class FaultSchedule:
    """`effect` and `valves` act from the latest sample to the next. A manual valve acts once it is confirmed."""

    def __init__(self, profile: Profile, period_s: float, report: Callable[..., None]) -> None:
        self._profile = profile
        self._period_s = period_s
        self._report = report
        self._injections: list[_Injection] = []
        self._confirmed = self._asked = self._touched = self._moved = self._emulated = np.zeros(len(VALVE_NAMES))
        self.effect = np.zeros(EFFECT_SIZE)
        self.motors = Motors(profile)
        self.prompt: str | None = None
        self.prompted_at = 0.0

    @property
    def valves(self) -> list[float]:
        valves = np.maximum(self._moved, self._confirmed)
        return list((np.maximum(valves, self.motors.shares) if self.motors else valves).tolist())

    @property
    def leaks(self) -> list[float]:
        """For the log, where a motor valve counts from when it arrives."""
        valves = np.maximum(self._moved, self._confirmed)
        return list((np.maximum(valves, self.motors.held_shares) if self.motors else valves)[:3].tolist())

    @property
    def hand_valves(self) -> list[float]:
        """What an emulator must be told, as it has no wire to these valves."""
        return list(np.maximum(self._emulated, self._confirmed).tolist())

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(each.fault for each in self._injections if each.begun)

    @property
    def faulty(self) -> bool:
        at_once = (each for each in self._injections if each.means not in (Means.MANUAL, Means.MOTOR))
        acting = any(each.begun and each.acting for each in at_once)
        return bool(acting or self._confirmed.any() or (self.motors and any(self.motors.held_shares)))

    @property
    def left_turned(self) -> list[str]:
        """Manual valves that are, or may be, out of their normal position."""
        turned = np.flatnonzero(self._touched + self._confirmed)
        return [
            f"{VALVE_TITLES[index]} is manual and may still be {'open' if index < 3 else 'closed'}" for index in turned
        ]

    def add(self, fault: Fault, means: Means, wait_samples: int, samples: int | None) -> None:
        self._injections.append(_Injection(fault, means, wait_samples, samples))

    def end(self, part: str | None = None) -> None:
        """Let every fault, or those of one part, end at the next sample."""
        for each in list(self._injections):
            if part in (None, each.fault.part):
                each.samples = 0
                if not each.begun:
                    self._injections.remove(each)

    def abandon(self) -> None:
        """End every fault now."""
        self.end()
        self.advance()

    def advance(self) -> None:
        """Move on to the next sample."""
        if not self._injections:
            return
        effect = np.zeros(EFFECT_SIZE)
        manual, motor, emulated = np.zeros((3, len(VALVE_NAMES)))
        for each in list(self._injections):
            each.wait_samples -= 1
            if each.wait_samples >= 0:
                continue
            if not each.begun:
                self._report("fault", str(each.fault), fault=each.fault.model_dump())
            if self._is_in_place(each):
                each.age += 1
            each.begun = True
            if each.samples is not None and max(each.age, 0) >= each.samples:
                self._injections.remove(each)
                self._report("fault_end", f"end of {each.fault}")
                continue
            acting = each.fault.effect() * each.fault.strength(each.age, self._period_s)
            each.acting = bool(acting.any())
            if each.means == Means.MANUAL:
                manual += acting[VALVES]
            elif each.means == Means.MOTOR:
                motor += acting[VALVES]
            else:
                effect += acting
                emulated += acting[VALVES] * (each.means == Means.EMULATED)
        self.effect = effect
        self._emulated = np.minimum(emulated, 1.0)
        self._moved = np.array(carried_valves(self._profile, np.minimum(effect[VALVES], 1.0).tolist()))
        self.motors.aim(np.minimum(motor, 1.0).tolist())
        self._ask(np.minimum(manual, 1.0))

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
        steps = [_instruction(int(index), float(wanted[index])) for index in np.flatnonzero(self._touched)]
        self.prompt = " ".join(steps)
        self.prompted_at = time.monotonic()
        self._report("prompt", self.prompt)

    def confirm(self) -> None:
        if self.prompt is not None:
            self._report("confirm", f"confirmed: {self.prompt}")
            self._confirmed = self._asked
            self._touched = np.zeros(len(VALVE_NAMES))
            self.prompt = None


def _instruction(index: int, position: float) -> str:
    opening = position if index < 3 else 1 - position
    if opening in (0, 1):
        return f"{'Fully open' if opening else 'Close'} {VALVE_TITLES[index]}."
    return f"Set {VALVE_TITLES[index]} to about {100 * opening:.3g} % open."
