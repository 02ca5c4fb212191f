"""The water balance: a residual that equals the leak flow at any operating point."""

import numpy as np

from models.base import Array
from models.plant import Plant, Quantity, columns, join, net_inflow

SOUND_HEAD_CM = 3.0
HEAD_ERROR_CM = 1.0


def balance_residual(plant: Plant, levels: Array, commands: Array, period_s: float) -> Array:
    """Return `modelled net inflow − A·Δh/Δt` in cm³/s, by the trapezoid rule.

    Takes readings (..., n, 3) and pump commands (..., n, 2); gives (..., n − 1, 3), a row for each interval.
    """
    true = columns(plant.true_levels(levels))
    piped = net_inflow(true, (0.0, 0.0), plant.conductances(), law=plant.flow_law)
    stored_per_cm = plant.tank_area_cm2 / period_s
    residual = [
        (flow[..., 1:] + flow[..., :-1]) / 2 - stored_per_cm * (level[..., 1:] - level[..., :-1])
        for flow, level in zip(piped, true, strict=True)
    ]
    for tank, pumped in enumerate(columns(plant.delivered(commands[..., :-1, :]))):
        residual[tank] += pumped
    return join(residual)


def balance_doubt(plant: Plant, levels: Array) -> Array | None:
    """How far each of those residuals may be off merely because a head is near zero, or None if none is.

    A flow goes with the root of its head, so in an empty tank, or between level ones, a small error in a reading
    is a large one in the flow. This is that error, less what it is at SOUND_HEAD_CM.
    """
    h1, h2, h3 = columns(plant.true_levels(levels))
    heads = [abs(h1 - h3), abs(h3 - h2), abs(h2)]
    if all(head.min(initial=SOUND_HEAD_CM) >= SOUND_HEAD_CM for head in heads):
        return None

    def root_error(head: Quantity) -> Quantity:
        return np.sqrt(head + HEAD_ERROR_CM) - np.sqrt(head)

    e13, e32, e20 = (
        k
        * (root_error(np.minimum(np.minimum(head[..., 1:], head[..., :-1]), SOUND_HEAD_CM)) - root_error(SOUND_HEAD_CM))
        for k, head in zip(plant.conductances()[3:], heads, strict=True)
    )
    return join([e13, e32 + e20, e13 + e32])
