"""What the readings say of the flows, worked out once for all the interlocks."""

import math

from models.base import Array
from models.plant import Plant, Quantity, Valves, columns, signed_root

LAG_S = 3.0
DOUBTED_DROP_CM = 16.0


class Smoothed:
    """A signal through two lags."""

    def __init__(self) -> None:
        self._between: Quantity = 0.0
        self.value: Quantity = 0.0

    def add(self, value: Quantity, share: float) -> None:
        self._between += share * (value - self._between)
        self.value += share * (self._between - self.value)


class Balance:
    """Levels are true ones, by the profile's model. Flows are in cm³/s, over the step that has just ended."""

    def __init__(self, plant: Plant, readings: Array) -> None:
        self._plant = plant
        self.law = plant.flow_law
        ideal = Plant()
        self._ideal_pumps = all(getattr(plant, key) == getattr(ideal, key) for key in _PUMP_KEYS)
        self._ideal_sensors = all(getattr(plant, key) == getattr(ideal, key) for key in _SENSOR_KEYS)
        self.fitted = not (self._ideal_pumps and self._ideal_sensors)
        self.levels = self._true_levels(readings)
        self.pumps: list[Quantity] = [0.0, 0.0]
        self.conductances = plant.conductances()
        self.outlet_doubt_cm3s: float = self.conductances[5] * math.sqrt(DOUBTED_DROP_CM)
        """The pipe below a real outlet sucks, so that even a nearly empty tank 2 may lose this much."""
        self.pipes: list[Quantity] = [0.0, 0.0]
        """From tank 1 to 3, and from 3 to 2, by the heads across them."""
        self.inflows: list[Quantity] = [0.0, 0.0, 0.0]
        self.fed: list[Quantity] = [0.0, 0.0, 0.0]
        """What each tank has gained besides its pipes and valves: a pump's water, or something unexplained."""
        self.pipes_by_tank3 = Smoothed(), Smoothed()
        """The same two flows by tank 3's balance, which needs no sensor at the pipe's far end."""
        self.pumps_by_tank = Smoothed(), Smoothed()
        """What each pump must be giving, by its own tank's balance."""

    def _true_levels(self, readings: Array) -> list[Quantity]:
        return columns(readings if self._ideal_sensors else self._plant.true_levels(readings))

    def leak(self, tank: int, level_cm: Quantity) -> Quantity:
        """Only the leaks that tankrig has opened are known."""
        conductance = self.conductances[tank]
        return conductance * signed_root(level_cm) if not isinstance(conductance, float) or conductance else 0.0

    def advance(self, readings: Array, flows: Array, valves: Valves, elapsed_s: float) -> None:
        plant, before = self._plant, self.levels
        self.levels = h1, h2, h3 = self._true_levels(readings)
        self.pumps = columns(flows if self._ideal_pumps else plant.delivered(flows))
        self.conductances = plant.conductances(valves)
        k13, k32, k20 = self.conductances[3:]
        q13 = k13 * self.law.pipe(h1 - h3)
        q32 = k32 * self.law.pipe(h3 - h2)
        self.pipes = [q13, q32]
        outflows = [q13, k20 * self.law.outlet(h2) - q32, q32 - q13]
        for tank, level in enumerate(self.levels):
            if not isinstance(leak := self.leak(tank, level), float) or leak:
                outflows[tank] = outflows[tank] + leak
        self.inflows = [self.pumps[0] - outflows[0], self.pumps[1] - outflows[1], -outflows[2]]

        share = 1 - math.exp(-elapsed_s / LAG_S)
        per_cm = plant.tank_area_cm2 / elapsed_s
        self.fed = fed = [
            (now - then) * per_cm + out for now, then, out in zip(self.levels, before, outflows, strict=True)
        ]
        self.pumps_by_tank[0].add(fed[0], share)
        self.pumps_by_tank[1].add(fed[1], share)
        self.pipes_by_tank3[0].add(q13 + fed[2], share)
        self.pipes_by_tank3[1].add(q32 - fed[2], share)


_PUMP_KEYS = ("pump_gain", "pump_curvature", "pump_dead_band_cm3s")
_SENSOR_KEYS = ("sensor_offset_cm", "sensor_span", "sensor_bow_cm")
