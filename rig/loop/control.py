"""Level control."""

from typing import Protocol, runtime_checkable

import numpy as np

from models.base import Array, InputError
from rig.profiles.profile import Profile


@runtime_checkable
class Controller(Protocol):
    """Anything with these two methods can run the pumps, live and in campaigns.

    Levels are (..., 3) and set points (..., 2) in cm; flows are (..., 2) in cm³/s. In a batch the leading axis
    holds many trials, which must not affect each other.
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
        self._settings, self._max_flows = profile.controller, profile.max_flows

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        self._levels, self._flows = levels[..., :2], flows
        self._integral_share = period_s / self._settings.integral_time_s

    def step(self, levels: Array, setpoint: Array) -> Array:
        levels = levels[..., :2]
        change = self._settings.gain_cm2s * (self._levels - levels + self._integral_share * (setpoint - levels))
        self._levels, self._flows = levels, np.minimum(np.maximum(self._flows + change, 0.0), self._max_flows)
        return np.asarray(self._flows)


def chosen_controller(controller: Controller | None, profile: Profile) -> Controller:
    if isinstance(controller, type):
        raise InputError(f"controller {controller.__name__} is a class; give an instance, {controller.__name__}()")
    if controller is not None and not isinstance(controller, Controller):
        raise InputError(f"{controller!r} is not a controller; it needs the methods start and step")
    return PIController(profile) if controller is None else controller


def commanded(controller: Controller, levels: Array, setpoint: Array, profile: Profile) -> Array:
    """The controller's answer, checked, and as the pumps' registers will carry it."""
    flows = np.asarray(controller.step(levels.copy(order="K"), setpoint.copy(order="K")), dtype=float)
    if flows.shape != setpoint.shape or not np.isfinite(flows).all():
        raise InputError(
            f"controller {type(controller).__name__}: step must give finite flows of shape {setpoint.shape}"
        )
    return profile.carried_flows(flows)
