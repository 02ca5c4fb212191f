"""The water balance: a residual that equals the leak flow at any operating point."""

from models.base import Array
from models.plant import Plant, columns, join, net_inflow


def balance_residual(plant: Plant, levels: Array, commands: Array, period_s: float) -> Array:
    """`modelled net inflow − A·Δh/Δt` in cm³/s, by the trapezoid rule.

    Takes readings (..., n, 3) and pump commands (..., n, 2); gives (..., n − 1, 3), a row for each interval.
    """
    true = [level - offset for level, offset in zip(columns(levels), plant.sensor_offset_cm, strict=True)]
    piped = net_inflow(true, (0.0, 0.0), plant.conductances())
    stored_per_cm = plant.tank_area_cm2 / period_s
    residual = [
        (flow[..., 1:] + flow[..., :-1]) / 2 - stored_per_cm * (level[..., 1:] - level[..., :-1])
        for flow, level in zip(piped, true, strict=True)
    ]
    for tank, pumped in enumerate(columns(plant.delivered(commands[..., :-1, :]))):
        residual[tank] += pumped
    return join(residual)
