"""Leaks and clogs with no valve, for a live rig, a batch and a recording alike.

Let h be the real levels, and h + δ those of the same rig with the fault. With f the model's net flows, f̃ the
same with the fault, and w what the pumps seem to deliver beyond what they really do:

    A·dδ/dt = f̃(h + δ) − f(h) + (w₁, w₂, 0)

w is chosen to keep δ₁ = δ₂ = 0. While a pump cannot give way, δ₁ or δ₂ takes up the rest.
"""

import math

import numpy as np

from models.base import Array
from models.plant import NO_FAULTS, Plant, Quantity, Valves, columns, join, net_inflow

SMOOTHING_S = 4.0  # or the sensors' noise would reach the pumps
CATCH_UP_S = 20.0  # for δ₁ and δ₂, once their pump can give way again
FADED_CM = 0.002  # far below any sensor's step


class SoftwareWater:
    """The difference δ between the faulty rig's water and the real water. Arrays may have leading axes."""

    def __init__(self, plant: Plant, period_s: float) -> None:
        self._plant = plant
        self._period_s = period_s
        self._smooth: Array | None = None
        self._delta_cm: Array | None = None
        self._alive = np.zeros((), bool)

    @property
    def differs(self) -> bool:
        """Whether δ is not yet zero. After a fault, the tanks take as long to recover as real ones would."""
        return self._delta_cm is not None

    def forget(self) -> None:
        self._smooth = self._delta_cm = None

    def shown(self, readings: Array) -> Array:
        """What the faulty rig's sensors would read."""
        if self._delta_cm is None or self._smooth is None:
            return readings
        plant = self._plant
        return np.asarray(readings + plant.sensed(self._smooth + self._delta_cm) - plant.sensed(self._smooth))

    def advance(self, readings: Array, shares: Valves, real: Valves, least: Array, most: Array) -> Array:
        """Move δ on by one period, and give w (..., 2), which is kept between `least` and `most`.

        `shares` are the flow shares of the faults in software, and `real` those of the real valves.
        """
        plant = self._plant
        true = plant.true_levels(readings)
        if self._smooth is None or self._delta_cm is None:
            self._smooth = true
            self._delta_cm = np.zeros_like(true)
        # A trial's smoothing begins with its own fault, so that the rest of its batch has no say in it.
        kept = self._alive[..., None] * math.exp(-self._period_s / SMOOTHING_S)
        self._smooth = true + (self._smooth - true) * kept
        levels = self._smooth
        start = self._delta_cm
        sound = net_inflow(columns(levels), (0.0, 0.0), plant.conductances(real), law=plant.flow_law)
        conductances = plant.conductances(_both(real, shares))
        catch_up = start[..., :2] * plant.tank_area_cm2 / max(CATCH_UP_S, 2 * self._period_s)

        def moved(delta_cm: Array, seconds: float) -> tuple[Array, Array]:
            faulty = net_inflow(columns(levels + delta_cm), (0.0, 0.0), conductances, law=plant.flow_law)
            gain = join([with_fault - without for with_fault, without in zip(faulty, sound, strict=True)])
            extra = np.minimum(np.maximum(-gain[..., :2] - catch_up, least), most)
            gain[..., :2] += extra
            return start + gain * (seconds / plant.tank_area_cm2), extra

        halfway, _ = moved(start, self._period_s / 2)
        delta_cm, extra = moved(halfway, self._period_s)
        acting = np.asarray(sum(shares)) > 0
        self._alive = alive = np.asarray(acting | (np.abs(delta_cm).max(axis=-1) > FADED_CM))
        self._delta_cm = delta_cm * alive[..., None]
        if not alive.any():
            self.forget()
        return np.asarray(extra * alive[..., None])


def _both(real: Valves, software: Valves) -> list[Quantity]:
    """Combine real and software faults. Two leaks add up, and a second clog takes its share of what is left."""
    leaks = [real[index] + software[index] for index in range(3)]
    clogs = [1 - (1 - real[index]) * (1 - np.minimum(software[index], 1.0)) for index in range(3, 6)]
    return leaks + clogs


def commands_for(plant: Plant, delivered: Array) -> Array:
    """Undo `Plant.delivered`. No flow is the command 0."""
    linear = np.maximum(delivered, 0.0) / plant.pump_gain
    root = np.sqrt(np.maximum(1 + np.multiply(plant.pump_curvature, 4 / 100) * linear, 0.0))
    return np.asarray((2 * linear / (1 + root) + plant.pump_dead_band_cm3s) * (delivered > 1e-9))


def holding_flows(plant: Plant, h1: float, h2: float, shares: Valves = NO_FAULTS) -> Array:
    """What the pumps must deliver to hold these true levels for good, with faults of these flow shares."""
    conductances = plant.conductances(shares)

    def net(h3: float) -> list[Quantity]:
        return net_inflow((h1, h2, h3), (0.0, 0.0), conductances, law=plant.flow_law)

    low = 0.0
    high = max(h1, h2)
    for _ in range(30):  # by halving, since behind two shut pipes tank 3 has no single level of rest
        middle = (low + high) / 2
        if net(middle)[2] > 0:
            low = middle
        else:
            high = middle
    return -np.array(net(low)[:2])
