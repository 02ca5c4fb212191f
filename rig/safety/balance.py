"""What the readings say of the flows, worked out once for all the checks."""

import math

import numpy as np

from models.base import Array
from models.plant import PUMP_KEYS, SENSOR_KEYS, Quantity, Valves, columns, pipe_flows, signed_root, tank_gains
from rig.profiles.profile import Profile
from rig.safety.arithmetic import arithmetic_for

LAG_S = 3.0  # twice over, this quietens a flow from level noise to a few cm³/s
DOUBTED_DROP_CM = 16.0  # the most that the pipe below the outlet is taken to add to its head


class Smoothed:
    """A signal through two lags."""

    def __init__(self) -> None:
        self._between: Quantity = 0.0
        self.value: Quantity = 0.0

    def add(self, value: Quantity, share: float) -> None:
        self._between += share * (value - self._between)
        self.value += share * (self._between - self.value)


class Balance:
    """The tanks' water balance. `levels` are true ones by the model, and flows are cm³/s over the last step."""

    def __init__(self, profile: Profile, readings: Array) -> None:
        plant = self._plant = profile.plant
        self._limits = profile.limits
        self.ops = arithmetic_for(readings)
        self.law = plant.flow_law
        self._ideal_pumps = plant.has_defaults(PUMP_KEYS)
        self._ideal_sensors = plant.has_defaults(SENSOR_KEYS)
        self.fitted = plant.is_fitted
        self.elapsed_s = 0.0
        self.watched_s = 0.0
        self.levels = self._true_levels(self._take(readings))
        self.commands: list[Quantity] = [0.0, 0.0]
        self.pumps: list[Quantity] = [0.0, 0.0]
        """What the commands should deliver."""
        self.conductances = plant.conductances()
        self.outlet_doubt_cm3s: float = self.conductances[5] * math.sqrt(DOUBTED_DROP_CM)
        """The pipe below a real outlet sucks, so even a nearly empty tank 2 may lose this much."""
        self.pipes: list[Quantity] = [0.0, 0.0]
        """From tank 1 to 3, and from 3 to 2, by the heads across them."""
        self.inflows: list[Quantity] = [0.0, 0.0, 0.0]
        self.fed: list[Quantity] = [0.0, 0.0, 0.0]
        """What each tank gained besides its pipes and valves: a pump's water, or the unexplained."""
        self.pipes_by_tank3 = Smoothed(), Smoothed()
        """The same two flows by tank 3's balance, which needs no sensor at the pipe's far end."""
        self.pumps_by_tank = Smoothed(), Smoothed()
        """What each pump must be giving, by its own tank's balance."""

    def _take(self, readings: Array) -> Array:
        """Keep the readings as `raw_readings`, and return them clipped to the sensors' range."""
        low_cm, high_cm = self._limits.sensor_range_cm
        self.readings = self.raw_readings = columns(readings)
        self.within_limits = low_cm <= readings.min() <= readings.max() < self._limits.level_cm
        if not self.within_limits:
            readings = np.clip(np.nan_to_num(readings), low_cm, high_cm)
            self.readings = columns(readings)
        return readings

    def _true_levels(self, readings: Array) -> list[Quantity]:
        return self.readings if self._ideal_sensors else columns(self._plant.true_levels(readings))

    def leak(self, tank: int, level_cm: Quantity) -> Quantity:
        """Return a tank's known loss: its drain, and any leak that tankrig has opened."""
        conductance = self.conductances[tank]
        if isinstance(conductance, float) and not conductance:
            return 0.0
        return conductance * signed_root(level_cm)

    def advance(self, readings: Array, flows: Array, valves: Valves, elapsed_s: float) -> None:
        readings = self._take(readings)
        self.elapsed_s = elapsed_s
        if not elapsed_s:
            return
        self.watched_s += elapsed_s
        plant = self._plant
        before = self.levels
        self.levels = self._true_levels(readings)
        self.commands = columns(flows)
        self.pumps = self.commands if self._ideal_pumps else columns(plant.delivered(flows))
        self.conductances = plant.conductances(valves)
        piped = pipe_flows(self.levels, self.conductances, self.law)
        q13, q32 = self.pipes = piped[:2]
        outflows = [-gain for gain in tank_gains(piped)]
        for tank, level in enumerate(self.levels):
            leak = self.leak(tank, level)
            if not isinstance(leak, float) or leak:
                outflows[tank] = outflows[tank] + leak
        self.inflows = [self.pumps[0] - outflows[0], self.pumps[1] - outflows[1], -outflows[2]]

        share = 1 - math.exp(-elapsed_s / LAG_S)
        per_cm = plant.tank_area_cm2 / elapsed_s
        steps = zip(self.levels, before, outflows, strict=True)
        self.fed = [(now - then) * per_cm + outflow for now, then, outflow in steps]
        self.pumps_by_tank[0].add(self.fed[0], share)
        self.pumps_by_tank[1].add(self.fed[1], share)
        self.pipes_by_tank3[0].add(q13 + self.fed[2], share)
        self.pipes_by_tank3[1].add(q32 - self.fed[2], share)
