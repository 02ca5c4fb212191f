"""The checks on the water that stop the pumps, for one rig or for a batch. Injected sensor faults never reach them."""

import enum

import numpy as np

from models.base import Array
from models.plant import Quantity, Valves, columns
from rig.profiles.profile import Profile
from rig.safety.arithmetic import arithmetic_for
from rig.safety.balance import Balance
from rig.safety.dry import DryCheck
from rig.safety.frozen import FrozenCheck
from rig.safety.overflow import OverflowGuard, PipeRatio


class Cause(enum.Enum):
    """In the order in which they are named when several are found at once."""

    OUT_OF_RANGE = enum.auto()
    HIGH = enum.auto()
    MISREAD = enum.auto()
    STUCK = enum.auto()
    DRY = enum.auto()


class Interlocks:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._limits = profile.limits
        self._pipes = PipeRatio(profile.plant)
        self._paused = True
        self.found: dict[Cause, list[Quantity]] = {}
        """For each cause that the last check looked for, whether each tank or pump has it."""

    def pause(self) -> None:
        """The next check starts from its own readings. What has been learnt of the pipes is kept."""
        self._paused = True

    def _begin(self, readings: Array) -> None:
        profile, ops = self._profile, arithmetic_for(readings)
        self._paused = False
        self.balance = Balance(profile.plant, readings)
        self.guard = OverflowGuard(profile, ops, self.balance, self._pipes)
        self._frozen = [FrozenCheck(profile, ops, tank, reading) for tank, reading in enumerate(columns(readings))]
        self._dry = [DryCheck(profile, ops, self.balance, pump) for pump in (0, 1)]

    def check(self, readings: Array, flows: Array, valves: Valves, elapsed_s: float) -> Quantity:
        """Whether to trip (...,). `flows` and `valves` are what has acted since the last check."""
        ops, limit_cm = arithmetic_for(readings), self._limits.level_cm
        low, high = self._limits.sensor_range_cm
        levels = columns(readings)
        self.found = {}
        if not low <= readings.min() <= readings.max() < limit_cm:
            self.found[Cause.OUT_OF_RANGE] = [ops.where((each >= low) & (each <= high), False, True) for each in levels]
            self.found[Cause.HIGH] = [level >= limit_cm for level in levels]
            readings = np.clip(np.nan_to_num(readings), low, high)
            levels = columns(readings)
        if self._paused:
            self._begin(readings)
        elif elapsed_s:
            self.balance.advance(readings, flows, valves, elapsed_s)
            self.found[Cause.MISREAD] = self.guard.check(elapsed_s)
            self.found[Cause.STUCK] = [
                check.check(level, self.balance, elapsed_s) for check, level in zip(self._frozen, levels, strict=True)
            ]
            self.found[Cause.DRY] = [
                check.check(flow, elapsed_s) for check, flow in zip(self._dry, columns(flows), strict=True)
            ]
        tripped: Quantity = False
        for places in self.found.values():
            for found in places:
                if found is not False:
                    tripped = tripped | found
        return tripped

    def likeliest(self, *trial: int) -> tuple[Cause, int]:
        """After `check` has said to trip: the cause, and the index of its tank, sensor or pump."""
        for cause in Cause:
            for index, found in enumerate(self.found.get(cause, ())):
                if found is not False and np.asarray(found)[trial]:
                    blamed = np.asarray(self.guard.suspect(index))[trial] if cause == Cause.MISREAD else index
                    return cause, int(blamed)
        raise AssertionError("nothing was found")
