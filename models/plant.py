"""The nonlinear three-tank plant. Units: cm, cm³/s, s.

The tanks stand in the order 1, 3, 2; arrays hold them as (h1, h2, h3) on the last axis.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from models.base import Array, InputError, Schema

LEVEL_NAMES = ("h1", "h2", "h3")
VALVE_NAMES = ("leak1", "leak2", "leak3", "clog13", "clog32", "clog20")
SQRT_2G = math.sqrt(2 * 981.0)

Quantity: TypeAlias = Any
"""A float for one apparatus or an array for many: the same arithmetic serves both."""

Valves: TypeAlias = Sequence[Quantity]
"""In the order of VALVE_NAMES, 0..1: how far each leak is open and each pipe is blocked."""

NO_FAULTS: Valves = (0.0,) * len(VALVE_NAMES)

Coefficient = Annotated[float, Field(gt=0, le=2)]
Offset = Annotated[float, Field(ge=-10, le=10)]
Gain = Annotated[float, Field(ge=0.2, le=5)]
Curvature = Annotated[float, Field(ge=-0.49, le=1)]


def columns(values: Array) -> list[Quantity]:
    """Split the last axis. One apparatus gives plain floats, which are far quicker than tiny arrays."""
    if values.ndim == 1:
        return list(values.tolist())
    return [values[..., index] for index in range(values.shape[-1])]


def join(parts: Sequence[Quantity]) -> Array:
    """Undo `columns`, keeping each column contiguous in memory."""
    stacked = np.array(parts)
    return stacked if stacked.ndim == 1 else stacked.transpose(*range(1, stacked.ndim), 0)


def signed_root(head_cm: Quantity) -> Quantity:
    return head_cm / (abs(head_cm) + 1e-300) ** 0.5


class Plant(Schema):
    """Physical parameters of one apparatus. The defaults are the nominal DTS200.

    A sensor reads `level + offset`. A pump delivers `gain·u·(1 + curvature·u/100)` for a command u.
    """

    tank_area_cm2: float = Field(default=154.0, ge=10, le=10_000)
    pipe_area_cm2: float = Field(default=0.5, gt=0, le=5)
    height_cm: float = Field(default=62.0, ge=10, le=300)
    pump_max_cm3s: float = Field(default=100.0, gt=0, le=1000)
    a13: Coefficient = 0.46
    a32: Coefficient = 0.45
    a20: Coefficient = 0.60
    a_leak: Coefficient = 0.60
    sensor_offset_cm: tuple[Offset, Offset, Offset] = (0.0, 0.0, 0.0)
    pump_gain: tuple[Gain, Gain] = (1.0, 1.0)
    pump_curvature: tuple[Curvature, Curvature] = (0.0, 0.0)

    def conductances(self, valves: Valves = NO_FAULTS) -> list[Quantity]:
        """Flow per √cm of head through each path, in the order of VALVE_NAMES."""
        full = self.pipe_area_cm2 * SQRT_2G
        leak = full * self.a_leak
        return [
            leak * valves[0],
            leak * valves[1],
            leak * valves[2],
            full * self.a13 * (1 - valves[3]),
            full * self.a32 * (1 - valves[4]),
            full * self.a20 * (1 - valves[5]),
        ]

    def delivered(self, commands: Array) -> Array:
        """The flow that pump commands (..., 2) really give."""
        curves = zip(columns(commands), self.pump_gain, self.pump_curvature, strict=True)
        return join([gain * u * (1 + curvature / 100 * u) for u, gain, curvature in curves])

    def leak_flow(self, opening: float, level_cm: float) -> float:
        return float(self.conductances((opening, 0, 0, 0, 0, 0))[0] * signed_root(level_cm))

    def middle_level(self, h1: Quantity, h2: Quantity) -> Quantity:
        """Where tank 3 comes to rest between the other two."""
        return (self.a13**2 * h1 + self.a32**2 * h2) / (self.a13**2 + self.a32**2)

    def equilibrium(self, h1: float, h2: float) -> tuple[Array, Array]:
        """The true levels (3,) and pump commands (2,) that hold h1 and h2. Refuses an unreachable pair."""
        where = f"set point {h1:g},{h2:g} cm is unreachable"
        if not (0 <= h1 <= self.height_cm and 0 <= h2 <= self.height_cm):
            raise InputError(f"{where}: levels lie in 0..{self.height_cm:g} cm")
        if h1 < h2:
            raise InputError(f"{where}: pump 1 cannot take water out, so h1 must be at least h2")
        k13, k32, k20 = self.conductances()[3:]
        h3 = self.middle_level(h1, h2)
        through = k13 * math.sqrt(max(h1 - h3, 0.0))
        needed = (through, k20 * math.sqrt(h2) - through)
        if needed[1] < 0:
            series = 1 / (1 / k13**2 + 1 / k32**2)
            lowest = h1 * series / (series + k20**2)
            raise InputError(f"{where}: pump 1 alone fills tank 2 to {lowest:.1f} cm; raise h2 or lower h1")
        most = self.delivered(np.full(2, self.pump_max_cm3s))
        commands = []
        for pump, flow in enumerate(needed):
            if flow > most[pump]:
                raise InputError(
                    f"{where}: pump {pump + 1} needs {flow:.0f} cm³/s but gives {most[pump]:.0f}; lower it"
                )
            linear = flow / self.pump_gain[pump]
            commands.append(2 * linear / (1 + math.sqrt(1 + 4 * self.pump_curvature[pump] / 100 * linear)))
        return np.array([h1, h2, h3], dtype=float), np.array(commands)


def net_inflow(
    levels: Sequence[Quantity],
    pumps: Sequence[Quantity],
    conductances: Sequence[Quantity],
    neighbours: Sequence[Quantity] | None = None,
) -> list[Quantity]:
    """A·dh/dt of each tank. With `neighbours`, each tank sees the other two at those levels instead."""
    h1, h2, h3 = levels
    k13, k32, k20 = conductances[3:]
    if neighbours is None:
        out_of_1 = into_3 = k13 * signed_root(h1 - h3)
        out_of_3 = into_2 = k32 * signed_root(h3 - h2)
    else:
        n1, n2, n3 = neighbours
        out_of_1, into_3 = k13 * signed_root(h1 - n3), k13 * signed_root(n1 - h3)
        out_of_3, into_2 = k32 * signed_root(h3 - n2), k32 * signed_root(n3 - h2)
    net = [pumps[0] - out_of_1, pumps[1] + into_2 - k20 * signed_root(h2), into_3 - out_of_3]
    for tank in range(3):
        leak = conductances[tank]
        if not isinstance(leak, float) or leak:
            net[tank] = net[tank] - leak * signed_root(levels[tank])
    return net
