"""What a lasting leak does to the residuals, once the controller has made up for it."""

import functools
from collections.abc import Sequence

import numpy as np

from designs.residuals import Generator
from designs.residuals.volume import ScaledFlows
from designs.statistics import Leaking, thinned
from models.base import Array
from models.linear import flow_slopes_at, pump_slopes
from models.plant import Plant
from models.series import Series, valid_rows

LEAST_HEAD_CM = 1.0
LEAST_PUMP_SLOPE = 0.2


def made_up_for(plant: Plant, levels: Array, flows: Array, tank: int, flow_cm3s: float) -> Array:
    """How far (h1, h2, h3, u1, u2) move once tanks 1 and 2 are back at their set points, to first order."""
    lost = flow_cm3s * np.eye(3)[tank - 1]
    by_tank3 = flow_slopes_at(plant, levels, LEAST_HEAD_CM, LEAST_HEAD_CM)[:, 2]
    sag_cm = -lost[2] / by_tank3[2]
    pumped = (lost + sag_cm * by_tank3)[:2] / np.maximum(pump_slopes(plant, flows), LEAST_PUMP_SLOPE)
    return np.array([0, 0, -min(sag_cm, levels[2] / 2), *pumped])


def rest_point(generator: ScaledFlows, data: Sequence[Series], setpoint_cm: Sequence[float] | None) -> Array:
    """Return (h1, h2, h3, u1, u2) in the calm window that is nearest the set point, or else their median."""
    windows = generator.windows(data, overlap=8)
    moving = np.linalg.norm(windows.balance(generator.plant).stored, axis=1)
    calm = windows.points[moving <= np.median(moving)]
    aim_cm = np.median(calm[:, :2], axis=0) if setpoint_cm is None else setpoint_cm
    return np.asarray(calm[np.linalg.norm(calm[:, :2] - aim_cm, axis=1).argmin()])


def leaking_balance(
    generator: ScaledFlows, point: Array, healthy: Array, judged_by: ScaledFlows | None = None
) -> list[Leaking]:
    """Return each tank's residuals as a function of its leak, at rest at `point`. `healthy` are values of v.

    The leak moves the rig to other flows. If the data never went there the threshold rises, and may hide the leak.
    """
    # The fit has seen these very samples, so new ones will scatter more.
    scatter = thinned(healthy) / np.clip(np.sqrt(np.mean(healthy**2, axis=0)), 1e-9, 1.0)
    noise_cm3s = scatter * generator.scales_at_rest(point)

    def residuals(tank: int, flow_cm3s: float) -> Array:
        moved = point + made_up_for(generator.plant, point[:3], point[3:], tank, flow_cm3s)
        return np.asarray(
            (noise_cm3s + flow_cm3s * np.eye(3)[tank - 1]) / (judged_by or generator).scales_at_rest(moved)
        )

    return [functools.partial(residuals, tank) for tank in (1, 2, 3)]


def leaking_samples(generator: Generator, mean: Array, plant: Plant, data: Sequence[Series]) -> list[Leaking]:
    """Return each tank's residuals as a function of its leak, by moving the healthy data as the leak would."""
    levels, flows = (np.median(each, axis=0) for each in valid_rows(data))

    def residuals(tank: int, flow_cm3s: float) -> Array:
        move = made_up_for(plant, levels, flows, tank, flow_cm3s)
        moved = [Series(each.levels + move[:3], each.flows + move[3:], each.valid, each.period_s) for each in data]
        return np.asarray(generator.samples(moved) - mean)

    return [functools.partial(residuals, tank) for tank in (1, 2, 3)]
