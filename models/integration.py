"""Steps one plant, or thousands at once, through time."""

import math

import numpy as np

from models.base import Array
from models.plant import NO_FAULTS, FlowLaw, Plant, Quantity, Valves, columns, join, net_inflow

LONGEST_STEP_S = 5.0
FINE_STEP_S = 0.2
SMOOTH_HEAD_CM = 2.0


def advance(
    plant: Plant, levels: Array, pumps: Array, seconds: float, valves: Valves = NO_FAULTS
) -> tuple[Array, Quantity]:
    """Return the true levels after `seconds` of constant delivered flows, and the cm³ that spilled over the rims.

    Shapes are (3,) and (2,), or (n, 3) and (n, 2). Each plant's result is independent of the others'.
    """
    steps = max(1, math.ceil(seconds / LONGEST_STEP_S))
    state = columns(levels)
    flows = columns(pumps)
    conductances = plant.conductances(valves)
    spilled: Quantity = 0.0
    for _ in range(steps):
        state, spill = _step(plant, state, flows, conductances, seconds / steps)
        spilled = spilled + spill
    return join(state), spilled


def _step(
    plant: Plant, start: list[Quantity], pumps: list[Quantity], conductances: list[Quantity], seconds: float
) -> tuple[list[Quantity], Quantity]:
    end = _runge_kutta(start, pumps, conductances, plant.flow_law, seconds / plant.tank_area_cm2)
    # The root's slope is infinite at zero head and the rim is a corner, so short steps are needed near either.
    rough = (end[0] > plant.height_cm) | (end[1] > plant.height_cm) | (end[2] > plant.height_cm)
    for before, after in zip(_heads(start), _heads(end), strict=True):
        rough = rough | (before * after < SMOOTH_HEAD_CM**2)
    if isinstance(rough, bool):
        return _fine_steps(plant, start, pumps, conductances, seconds) if rough else (end, 0.0)
    if not rough.any():
        return end, 0.0

    def chosen(parts: list[Quantity]) -> list[Quantity]:
        return [part[rough] if np.ndim(part) else part for part in parts]

    spilled = np.zeros(rough.shape)
    refined, spilled[rough] = _fine_steps(plant, chosen(start), chosen(pumps), chosen(conductances), seconds)
    for level, better in zip(end, refined, strict=True):
        level[rough] = better
    return end, spilled


def _heads(levels: list[Quantity]) -> tuple[Quantity, ...]:
    h1, h2, h3 = levels
    return h1 - h3, h3 - h2, h1, h2, h3


def _fine_steps(
    plant: Plant, levels: list[Quantity], pumps: list[Quantity], conductances: list[Quantity], seconds: float
) -> tuple[list[Quantity], Quantity]:
    steps = max(1, math.ceil(seconds / FINE_STEP_S))
    law = plant.flow_law
    spilled: Quantity = 0.0
    for _ in range(steps):
        levels = _runge_kutta(levels, pumps, conductances, law, seconds / steps / plant.tank_area_cm2, plant.height_cm)
        excess = [_positive_part(level - plant.height_cm) for level in levels]
        levels = [_positive_part(level - over) for level, over in zip(levels, excess, strict=True)]
        spilled = spilled + sum(excess) * plant.tank_area_cm2
    return levels, spilled


def _positive_part(value: Quantity) -> Quantity:
    return (value + abs(value)) / 2


def _runge_kutta(
    levels: list[Quantity],
    pumps: list[Quantity],
    conductances: list[Quantity],
    law: FlowLaw,
    seconds_per_cm2: float,
    rim_cm: float = 0.0,
) -> list[Quantity]:
    def slope(along: list[Quantity], step: float) -> list[Quantity]:
        ahead = [h + step * rate for h, rate in zip(levels, along, strict=True)]
        if rim_cm:
            ahead = [h - _positive_part(h - rim_cm) for h in ahead]
        return net_inflow(ahead, pumps, conductances, law=law)

    k1 = net_inflow(levels, pumps, conductances, law=law)
    k2 = slope(k1, seconds_per_cm2 / 2)
    k3 = slope(k2, seconds_per_cm2 / 2)
    k4 = slope(k3, seconds_per_cm2)
    stages = zip(levels, k1, k2, k3, k4, strict=True)
    return [h + seconds_per_cm2 / 6 * (a + 2 * (b + c) + d) for h, a, b, c, d in stages]
