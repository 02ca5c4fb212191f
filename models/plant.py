"""The nonlinear three-tank plant. Units: cm, cm³/s, s.

The tanks stand in the order 1, 3, 2; arrays hold them as (h1, h2, h3) on the last axis.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from pydantic import Field

from models.base import Array, InputError, Schema

LEVEL_NAMES = ("h1", "h2", "h3")
VALVE_NAMES = ("leak1", "leak2", "leak3", "clog13", "clog32", "clog20")
PUMP_KEYS = ("pump_gain", "pump_curvature", "pump_dead_band_cm3s")
SENSOR_KEYS = ("sensor_offset_cm", "sensor_span", "sensor_bow_cm")
SQRT_2G = math.sqrt(2 * 981.0)
REFERENCE_HEAD_CM = 15.0  # where a pipe's flow does not depend on its exponent
DRY_CM = 1.0  # below this the outlet draws air, and the drop under it stops pulling
_BISECTIONS = 50

Quantity: TypeAlias = Any
"""A float for one apparatus or an array for many: the same arithmetic serves both."""

Valves: TypeAlias = Sequence[Quantity]
"""In the order of VALVE_NAMES, 0..1: how far each leak is open and each pipe is blocked."""

NO_FAULTS: Valves = (0.0,) * len(VALVE_NAMES)

Coefficient = Annotated[float, Field(gt=0, le=2)]
Drain = Annotated[float, Field(ge=0, le=2)]
Offset = Annotated[float, Field(ge=-10, le=10)]
Gain = Annotated[float, Field(ge=0.2, le=5)]
Curvature = Annotated[float, Field(ge=-0.49, le=1)]
DeadBand = Annotated[float, Field(ge=0, le=40)]
SensorSpan = Annotated[float, Field(ge=0.7, le=1.3)]
Bow = Annotated[float, Field(ge=-1.5, le=1.5)]


def columns(values: Array) -> list[Quantity]:
    """Split the last axis. One apparatus gives plain floats, which are far quicker than tiny arrays."""
    if values.ndim == 1:
        return list(values.tolist())
    return [values[..., index] for index in range(values.shape[-1])]


def join(parts: Sequence[Quantity] | Array) -> Array:
    """Undo `columns`, keeping each column contiguous in memory."""
    stacked = np.array(parts)
    return stacked if stacked.ndim == 1 else stacked.transpose(*range(1, stacked.ndim), 0)


def signed_root(head_cm: Quantity) -> Quantity:
    return head_cm / (abs(head_cm) + 1e-300) ** 0.5


class FlowLaw(NamedTuple):
    """How flow depends on head: a path's flow is its conductance times this. The defaults are Torricelli's."""

    exponent: float = 0.5
    outlet_head_cm: float = 0.0

    def pipe(self, head_cm: Quantity) -> Quantity:
        if self.exponent == 0.5:
            return signed_root(head_cm)
        return head_cm * (abs(head_cm) + 1e-300) ** (self.exponent - 1) * REFERENCE_HEAD_CM ** (0.5 - self.exponent)

    def pipe_slope(self, head_cm: Quantity) -> Quantity:
        return self.exponent * self.pipe(head_cm) / head_cm

    def outlet(self, level_cm: Quantity) -> Quantity:
        if not self.outlet_head_cm:
            return signed_root(level_cm)
        wetted = (abs(level_cm) - abs(level_cm - DRY_CM) + DRY_CM) / (2 * DRY_CM)  # level/DRY_CM, clipped to 0..1
        return signed_root(level_cm + self.outlet_head_cm * wetted)


TORRICELLI = FlowLaw()


class Plant(Schema):
    """Physical parameters of one apparatus. The defaults are the nominal DTS200.

    A sensor reads `offset + span·level + bow·4x(1 − x)`, x being the level as a share of the height.
    A pump delivers `gain·v·(1 + curvature·v/100)`, v being what the command exceeds the dead band by.
    The pipes' flows go with their head to the power `pipe_exponent`. The outlet's head is h2 + `outlet_head_cm`.
    `drains` are the outflow coefficients of leak valves that stand open in health. A leak adds to its tank's drain.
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
    pump_dead_band_cm3s: tuple[DeadBand, DeadBand] = (0.0, 0.0)
    pump_lag_s: float = Field(default=0.0, ge=0, le=60, description="how long the levels take to follow a command")
    pipe_exponent: float = Field(default=0.5, ge=0.3, le=1)
    outlet_head_cm: float = Field(default=0.0, ge=0, le=50)
    outlet_shut: bool = False
    sensor_span: tuple[SensorSpan, SensorSpan, SensorSpan] = (1.0, 1.0, 1.0)
    sensor_bow_cm: tuple[Bow, Bow, Bow] = (0.0, 0.0, 0.0)
    drains: tuple[Drain, Drain, Drain] = (0.0, 0.0, 0.0)

    @property
    def is_fitted(self) -> bool:
        """Whether it has been fitted to an apparatus. No fit leaves all the pumps and sensors ideal."""
        return not self.has_defaults(PUMP_KEYS + SENSOR_KEYS)

    def has_defaults(self, keys: Sequence[str]) -> bool:
        """Return whether these parameters are the nominal ones."""
        return all(getattr(self, key) == Plant.model_fields[key].default for key in keys)

    @property
    def flow_law(self) -> FlowLaw:
        """How the flow through a pipe or the outlet depends on its head."""
        return FlowLaw(self.pipe_exponent, self.outlet_head_cm)

    def conductances(self, valves: Valves = NO_FAULTS) -> list[Quantity]:
        """Return the flow per √cm of head through each path, in the order of VALVE_NAMES."""
        full = self.pipe_area_cm2 * SQRT_2G
        leak = full * self.a_leak
        return [
            leak * valves[0] + full * self.drains[0],
            leak * valves[1] + full * self.drains[1],
            leak * valves[2] + full * self.drains[2],
            full * self.a13 * (1 - valves[3]),
            full * self.a32 * (1 - valves[4]),
            0.0 if self.outlet_shut else full * self.a20 * (1 - valves[5]),
        ]

    def delivered(self, commands: Array) -> Array:
        """The flow that pump commands (..., 2) really give."""
        if any(self.pump_dead_band_cm3s):
            commands = np.maximum(commands - self.pump_dead_band_cm3s, 0.0)
        curves = zip(columns(commands), self.pump_gain, self.pump_curvature, strict=True)
        return join([gain * u * (1 + curvature / 100 * u) for u, gain, curvature in curves])

    def sensed(self, levels: Array) -> Array:
        """What the sensors read at true levels (..., 3), but for their offsets and noise."""
        if self.sensor_span == (1, 1, 1) and not any(self.sensor_bow_cm):
            return levels
        share = levels / self.height_cm
        return np.asarray(levels * self.sensor_span + 4 * share * (1 - share) * self.sensor_bow_cm)

    def true_levels(self, readings: Array) -> Array:
        """The levels at which the sensors give these readings (..., 3)."""
        levels = []
        sensors = zip(columns(readings), self.sensor_offset_cm, self.sensor_span, self.sensor_bow_cm, strict=True)
        for reading, offset, span, bow in sensors:
            above = reading - offset
            if bow:  # the root of a parabola, in the form that stays exact as the bow goes to 0
                slope = span + 4 * bow / self.height_cm
                levels.append(2 * above / (slope + abs(slope**2 - 16 * bow / self.height_cm**2 * above) ** 0.5))
            else:
                levels.append(above / span)
        return join(levels)

    def leak_flow(self, opening: float, level_cm: float) -> float:
        """The cm³/s that a leak valve lets out at this opening (0..1) and level, beyond any drain."""
        return float(self.pipe_area_cm2 * SQRT_2G * self.a_leak * opening * signed_root(level_cm))

    def middle_level(self, h1: Quantity, h2: Quantity) -> Quantity:
        """Where tank 3 comes to rest between the other two."""
        pull1 = self.a13 ** (1 / self.pipe_exponent)
        pull2 = self.a32 ** (1 / self.pipe_exponent)
        level = (pull1 * h1 + pull2 * h2) / (pull1 + pull2)
        if not self.drains[2]:
            return level
        conductances = self.conductances()
        step = level / 2
        for _ in range(_BISECTIONS):  # a drain lowers it, and a closed form is no longer to be had
            filling = net_inflow((h1, h2, level), (0.0, 0.0), conductances, law=self.flow_law)[2] > 0
            level = level + step * (2 * filling - 1)
            step = step / 2
        return level

    def equilibrium(self, h1: float, h2: float) -> tuple[Array, Array]:
        """The true levels (3,) and pump commands (2,) that hold h1 and h2. Refuses an unreachable pair."""
        where = f"set point {h1:g},{h2:g} cm is unreachable"
        if not (0 <= h1 <= self.height_cm and 0 <= h2 <= self.height_cm):
            raise InputError(f"{where}: levels lie in 0..{self.height_cm:g} cm")
        drained = any(self.drains)
        if h1 < h2 and not drained:
            raise InputError(f"{where}: pump 1 cannot take water out, so h1 must be at least h2")
        if self.outlet_shut and h1 != h2 and not drained:
            raise InputError(f"{where}: the outlet is shut, so the tanks rest only when level; open it and fit again")
        needed = self._holding_flows(h1, h2)
        if needed[0] < 0:
            raise InputError(f"{where}: pump 2 alone fills tank 1 higher; raise h1 or lower h2")
        if needed[1] < 0:
            lowest = scipy.optimize.brentq(lambda level: self._holding_flows(h1, level)[1], h2, h1)
            raise InputError(f"{where}: pump 1 alone fills tank 2 to {lowest:.1f} cm; raise h2 or lower h1")
        most = self.delivered(np.full(2, self.pump_max_cm3s))
        commands = []
        for pump, flow in enumerate(needed):
            if flow > most[pump]:
                raise InputError(
                    f"{where}: pump {pump + 1} needs {flow:.0f} cm³/s but gives {most[pump]:.0f}; lower it"
                )
            linear = flow / self.pump_gain[pump]
            beyond = 2 * linear / (1 + math.sqrt(1 + 4 * self.pump_curvature[pump] / 100 * linear))
            commands.append(beyond + self.pump_dead_band_cm3s[pump] if flow else 0.0)
        return np.array([h1, h2, self.middle_level(h1, h2)], dtype=float), np.array(commands)

    def _holding_flows(self, h1: float, h2: float) -> tuple[float, float]:
        if any(self.drains):
            levels = h1, h2, self.middle_level(h1, h2)
            net = net_inflow(levels, (0.0, 0.0), self.conductances(), law=self.flow_law)
            return -net[0], -net[1]
        k13, _, k20 = self.conductances()[3:]
        head = max(h1 - self.middle_level(h1, h2), 0.0)
        # math.sqrt rounds differently from `signed_root`, and seeded runs begin from these very numbers.
        through = k13 * (math.sqrt(head) if self.pipe_exponent == 0.5 else self.flow_law.pipe(head))
        return through, k20 * (self.flow_law.outlet(h2) if self.outlet_head_cm else math.sqrt(h2)) - through


def pipe_flows(
    levels: Sequence[Quantity], conductances: Sequence[Quantity], law: FlowLaw = TORRICELLI
) -> list[Quantity]:
    """The cm³/s from tank 1 to 3, from 3 to 2, and through the outlet."""
    h1, h2, h3 = levels
    k13, k32, k20 = conductances[3:]
    return [k13 * law.pipe(h1 - h3), k32 * law.pipe(h3 - h2), k20 * law.outlet(h2)]


def tank_gains(piped: Sequence[Quantity], pumps: Sequence[Quantity] = (0.0, 0.0)) -> list[Quantity]:
    """What each tank gains from those `pipe_flows` and the pumps."""
    q13, q32, q20 = piped
    return [pumps[0] - q13, pumps[1] + q32 - q20, q13 - q32]


def net_inflow(
    levels: Sequence[Quantity],
    pumps: Sequence[Quantity],
    conductances: Sequence[Quantity],
    neighbours: Sequence[Quantity] | None = None,
    law: FlowLaw = TORRICELLI,
) -> list[Quantity]:
    """Return A·dh/dt of each tank. With `neighbours`, each tank sees the other two at those levels instead."""
    if neighbours is None:
        net = tank_gains(pipe_flows(levels, conductances, law), pumps)
    else:
        # Tanks 1 and 2 share no pipe, so one pass serves both.
        ends = pipe_flows((levels[0], levels[1], neighbours[2]), conductances, law)
        middle = pipe_flows((neighbours[0], neighbours[1], levels[2]), conductances, law)
        net = [*tank_gains(ends, pumps)[:2], middle[0] - middle[1]]
    for tank in range(3):
        leak = conductances[tank]
        if not isinstance(leak, float) or leak:
            net[tank] = net[tank] - leak * signed_root(levels[tank])
    return net
