"""Runs the checks on the water, for one rig or a batch. Injected sensor faults never reach them."""

import numpy as np

from models.base import Array
from models.plant import Quantity, Valves
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.check import WaterCheck
from rig.safety.dry import DryPumps
from rig.safety.frozen import FrozenSensors
from rig.safety.high_level import HighLevel
from rig.safety.overflow import OverflowGuard
from rig.safety.sensor_range import SensorRange
from rig.safety.trips import Trip

CHECKS: tuple[type[WaterCheck], ...] = (SensorRange, HighLevel, OverflowGuard, FrozenSensors, DryPumps)
"""When several find something at once, the first is named."""


class Interlocks:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._checks = [kind(profile) for kind in CHECKS]
        self._paused = True

    def pause(self) -> None:
        """The next check starts from its own readings. What has been learnt of the rig is kept."""
        self._paused = True

    def check(self, readings: Array, flows: Array, valves: Valves, elapsed_s: float) -> Quantity:
        """Whether to trip (...,). `flows` and `valves` are what has acted since the last check."""
        if self._paused:
            self._paused = False
            self.balance = Balance(self._profile, readings)
            for check in self._checks:
                check.restart(self.balance)
        else:
            self.balance.advance(readings, flows, valves, elapsed_s)
        self._found = [check.find(self.balance) for check in self._checks]
        tripped: Quantity = False
        for places in self._found:
            for found in places:
                if found is not False:
                    tripped = tripped | found
        return tripped

    def objector(self, *trial: int) -> tuple[WaterCheck, int]:
        """Return which check tripped, and the index of its tank or pump, after `check` has said to trip."""
        for check, places in zip(self._checks, self._found, strict=True):
            for index, found in enumerate(places):
                if found is not False and np.asarray(found)[trial]:
                    return check, index
        raise AssertionError("nothing was found")

    def trip(self) -> Trip:
        """Describe the trip for one rig, after `check` has said to trip."""
        check, index = self.objector()
        return check.trip(self.balance, index)
