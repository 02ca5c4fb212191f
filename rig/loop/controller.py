"""Level control."""

from typing import Protocol, runtime_checkable

import numpy as np

from designs.detector import Verdicts
from models.base import Array, InputError
from rig.events import Sample
from rig.profiles.profile import Profile


@runtime_checkable
class Controller(Protocol):
    """Anything with these two methods can run the pumps, live and in campaigns.

    Levels are (..., 3) and set points (..., 2) in cm; flows are (..., 2) in cm³/s. In a batch the leading axis
    holds many trials, which must not affect each other.

    For fault-tolerant control, add `hear(verdicts)`. After each sample it is given, by name, the verdict of each
    detector that has one: `J` (...), which alarms above 1, `tank` and `flow_cm3s`. They are 0 and NaN if unknown.
    """

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        """Forget the past, and take over from pumps that run at `flows`."""

    def step(self, levels: Array, setpoint: Array) -> Array:
        """The flows to hold until the next sample. They are clipped to the pumps' range afterwards."""


class PIController:
    """PI in velocity form, so clipping is the anti-windup.

    The proportional part acts on the level, not the error: a new set point gives no kick and no overshoot.
    """

    def __init__(self, profile: Profile) -> None:
        self._settings = profile.controller
        self._max_flows = profile.max_flows

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        self._levels = levels[..., :2]
        self._flows = flows
        self._integral_share = period_s / self._settings.integral_time_s

    def step(self, levels: Array, setpoint: Array) -> Array:
        levels = levels[..., :2]
        change = self._settings.gain_cm2s * (self._levels - levels + self._integral_share * (setpoint - levels))
        self._levels = levels
        self._flows = np.minimum(np.maximum(self._flows + change, 0.0), self._max_flows)
        return np.asarray(self._flows)


def chosen_controller(controller: Controller | None, profile: Profile) -> Controller:
    if isinstance(controller, type):
        raise InputError(f"controller {controller.__name__} is a class; give an instance, {controller.__name__}()")
    if controller is not None and not isinstance(controller, Controller):
        raise InputError(f"{controller!r} is not a controller; it needs the methods start and step")
    return PIController(profile) if controller is None else controller


def tell(controller: Controller, sample: Sample) -> None:
    """Pass a live sample's verdicts on, in the form that a batch has them."""
    if hear := getattr(controller, "hear", None):
        parts = {
            name: (J, tank or 0, np.nan if flow is None else flow) for name, (J, tank, flow) in sample.verdicts.items()
        }
        hear({name: Verdicts(*map(np.array, values)) for name, values in parts.items()})


def commanded(controller: Controller, levels: Array, setpoint: Array, profile: Profile) -> Array:
    """The controller's answer, checked, and as the pumps' registers will carry it."""
    flows = np.asarray(controller.step(levels.copy(order="K"), setpoint.copy(order="K")), dtype=float)
    if flows.shape != setpoint.shape or not np.isfinite(flows).all():
        raise InputError(
            f"controller {type(controller).__name__}: step must give finite flows of shape {setpoint.shape}"
        )
    return profile.carried_flows(flows)
