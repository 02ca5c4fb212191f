"""How much a valve passes at each opening.

Elsewhere a valve's position is its distance from rest: how far a leak is open, or a pipe is shut.
Its flow share is the position at which a proportional valve would pass as much, and is what `Plant` takes.
"""

import itertools
from collections.abc import Mapping
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from models.base import Array, Schema
from models.plant import VALVE_NAMES, Plant, Quantity, Valves

ValveName: TypeAlias = Literal["leak1", "leak2", "leak3", "clog13", "clog32", "clog20"]
LEAK_VALVES = VALVE_NAMES[:3]
Opening = Annotated[float, Field(ge=0, le=1)]
Flow = Annotated[float, Field(ge=0, le=10_000)]


class ValveCurve(Schema):
    """A valve's flow: `points` are (opening, cm³/s) under a head of `head_cm`, joined by straight lines."""

    points: list[tuple[Opening, Flow]] = Field(min_length=2, max_length=200)
    head_cm: float = Field(ge=1, le=300)
    smallest_cm3s: Flow = Field(default=0.0, description="the smallest leak that it repeats, at that head")
    marks: dict[str, Opening] = Field(default={}, max_length=50, description="a hand valve's settings")

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        steps = itertools.pairwise(self.points)
        rises = all(low[0] < high[0] and low[1] <= high[1] for low, high in steps)
        if self.points[0] != (0, 0) or not rises or not self.points[-1][1]:
            raise ValueError("points must begin with [0, 0], and the flow must rise with the opening")
        if self.points[-1][0] < (widest := max(self.marks.values(), default=1.0)):
            raise ValueError(f"points must reach the opening {widest:g}; add its flow")
        return self

    def flow_cm3s(self, opening: Quantity) -> Quantity:
        openings, flows = zip(*self.points, strict=True)
        return np.interp(opening, openings, flows)

    def opening_for(self, flow_cm3s: Quantity) -> Quantity:
        """Return the opening that passes a flow.

        No flow is a shut valve, however far it can open before it passes any.
        """
        openings, flows = np.array(self.points).T
        rising = np.append(np.diff(flows) > 0, False) | np.insert(np.diff(flows) > 0, 0, False)
        return np.interp(flow_cm3s, flows[rising], openings[rising]) * (flow_cm3s > 0)


Curves: TypeAlias = Mapping[ValveName, ValveCurve]


def curve_of(curves: Curves, index: int) -> ValveCurve | None:
    """Return the curve, if any, of the valve at that place in VALVE_NAMES."""
    return next((curve for name, curve in curves.items() if name == VALVE_NAMES[index]), None)


def flow_share(curves: Curves, plant: Plant, index: int, position: Quantity) -> Quantity:
    curve = curve_of(curves, index)
    if curve is None or (isinstance(position, float) and not position):
        return position
    if VALVE_NAMES[index] in LEAK_VALVES:
        return _plain(curve.flow_cm3s(position) / plant.leak_flow(1.0, curve.head_cm))
    return _plain(1 - curve.flow_cm3s(1 - position) / curve.flow_cm3s(1.0))


def flow_shares(curves: Curves, plant: Plant, positions: Valves) -> Valves:
    if not curves:
        return positions
    return [flow_share(curves, plant, index, position) for index, position in enumerate(positions)]


def position_for(curves: Curves, plant: Plant, index: int, share: Quantity) -> Quantity:
    """Undo `flow_share`, as far as the valve can."""
    curve = curve_of(curves, index)
    if curve is None:
        return np.minimum(share, 1.0)
    if VALVE_NAMES[index] in LEAK_VALVES:
        return curve.opening_for(share * plant.leak_flow(1.0, curve.head_cm))
    return (1 - curve.opening_for((1 - share) * curve.flow_cm3s(1.0))) * (share > 0)


def _plain(value: Array) -> Quantity:
    """Return a single value as a plain float, in which one apparatus is computed."""
    return value if np.ndim(value) else float(value)
