"""The plant's linearisation."""

import math
from collections.abc import Sequence

import numpy as np

from models.base import Array, InputError
from models.plant import LEVEL_NAMES, Plant
from models.series import Series, valid_rows
from models.systems import LinearSystem, zero_order_hold

SMALLEST_HEAD_CM = 0.1


def sensor_indices(sensors: Sequence[str]) -> list[int]:
    if not sensors or len(set(sensors)) != len(sensors) or not set(sensors) <= set(LEVEL_NAMES):
        raise InputError(f"sensors '{','.join(sensors)}' are not usable; name each of h1, h2, h3 at most once")
    return [LEVEL_NAMES.index(name) for name in sensors]


def check_sensors_vary(data: Sequence[Series], sensors: Sequence[str]) -> None:
    levels, _ = valid_rows(data)
    for sensor, index in zip(sensors, sensor_indices(sensors), strict=True):
        if len(levels) > 1 and np.ptp(levels[:, index]) == 0:
            raise InputError(f"{sensor} is constant in the healthy samples; check the sensor and record again")


def linearise(
    plant: Plant, levels: Array, commands: Array, period_s: float = 5.0, sensors: Sequence[str] = LEVEL_NAMES
) -> LinearSystem:
    """The zero-order-hold model about true levels (3,) and pump commands (2,).

    The states are (h1, h2, h3) and the three faults are the leak flows out of each tank, in cm³/s.
    """
    if not 0 < period_s < math.inf:
        raise InputError(f"period is {period_s:g} s; give a time above 0")
    A, B, B_f = rates(plant, levels, commands, pump_lag_s=0.0)
    A, inputs = zero_order_hold(A, np.hstack([B, B_f]), period_s)
    return LinearSystem(A, inputs[:, :2], np.eye(3)[sensor_indices(sensors)], B_f=inputs[:, 2:])


def rates(plant: Plant, levels: Array, commands: Array, pump_lag_s: float) -> tuple[Array, Array, Array]:
    """Return A, B and the leaks' B_f in continuous time. With a lag, the two delivered flows are states too."""
    states = 5 if pump_lag_s else 3
    A = np.zeros((states, states))
    A[:3, :3] = flow_slopes(plant, levels) / plant.tank_area_cm2
    B = np.zeros((states, 2))
    if pump_lag_s:
        A[:2, 3:] = np.eye(2) / plant.tank_area_cm2
        A[3:, 3:] = -np.eye(2) / pump_lag_s
        B[3:] = np.diag(pump_slopes(plant, commands)) / pump_lag_s
    else:
        B[:2] = np.diag(pump_slopes(plant, commands)) / plant.tank_area_cm2
    return A, B, -np.eye(states, 3) / plant.tank_area_cm2


def flow_slopes(plant: Plant, levels: Array) -> Array:
    """Return the cm³/s that each tank gains for a cm more in each, about true levels (3,), as (3, 3)."""
    h1, h2, h3 = levels
    heads = {"tanks 1 and 3 are level": abs(h1 - h3), "tanks 3 and 2 are level": abs(h3 - h2), "tank 2 is empty": h2}
    for reason, head in heads.items():
        if head < SMALLEST_HEAD_CM:
            raise InputError(f"no linear model exists here: {reason}, so the flow's slope is infinite; use h1 > h2 > 0")
    return flow_slopes_at(plant, np.asarray(levels, float), SMALLEST_HEAD_CM, SMALLEST_HEAD_CM)


def flow_slopes_at(plant: Plant, levels: Array, least_head_cm: float, least_depth_cm: float) -> Array:
    """The same (3, 3, ...) for any levels (3, ...). A smaller head or depth is taken as the least."""
    *drains, k13, k32, _ = plant.conductances()
    heads = np.maximum(np.abs(levels[[0, 2]] - levels[[2, 1]]), least_head_cm)
    depths = np.maximum(levels, least_depth_cm)
    s13 = k13 * plant.flow_law.pipe_slope(heads[0])
    s32 = k32 * plant.flow_law.pipe_slope(heads[1])
    none = np.zeros_like(s13)
    slopes = np.array([[-s13, none, s13], [none, -s32 - outlet_slope(plant, depths[1]), s32], [s13, s32, -s13 - s32]])
    for tank, drain in enumerate(drains):
        if drain:
            slopes[tank, tank] -= drain / (2 * np.sqrt(depths[tank]))
    return slopes


def outlet_slope(plant: Plant, level_cm: Array) -> Array:
    return np.asarray(plant.conductances()[5] / (2 * np.sqrt(level_cm + plant.outlet_head_cm)))


def pump_slopes(plant: Plant, commands: Array) -> Array:
    """Return the cm³/s that each pump delivers for one more that it is asked for, as (2,)."""
    beyond = np.maximum(commands - np.array(plant.pump_dead_band_cm3s), 0.0)
    return np.asarray(np.array(plant.pump_gain) * (1 + 2 * np.array(plant.pump_curvature) / 100 * beyond))
