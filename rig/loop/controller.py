"""Level control."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from designs.files import naming
from designs.protocols import Verdicts
from models.base import Array, InputError
from models.notices import refusal
from rig.alarms.hearing import Heard
from rig.events import Sample
from rig.profiles.profile import Profile
from rig.profiles.storage import revised
from rig.runs.signals_file import MAX_SIGNALS, check_signal_name

BUILT_IN = "PI"
PI_SETTINGS = ("gain_cm2s", "integral_time_s", "setpoint_weight")


@runtime_checkable
class Controller(Protocol):
    """Anything with these two methods can run the pumps, live and in campaigns.

    Levels are (..., 3) and set points (..., 2) in cm; flows are (..., 2) in cm³/s. In a batch the leading axis
    holds many trials, which must not affect each other.

    It may also have a `name`; `signals`, numbers by name that are logged after each step; and `hear(verdicts)`,
    which after each sample is given a `Heard` for each detector that has a verdict, by name.
    """

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        """Forget the past, and take over from pumps that run at `flows`."""

    def step(self, levels: Array, setpoint: Array) -> Array:
        """The flows to hold until the next sample. They are clipped to the pumps' range afterwards."""


class PIController:
    """The built-in controller: for each pump, `u = gain·(weight·r − h + ∫(r − h) dt / integral time)` on its tank.

    `settings` take the place of the profile's `gain_cm2s`, `integral_time_s` and `setpoint_weight`.
    It works in velocity form, so clipping is the anti-windup.
    """

    def __init__(self, profile: Profile, **settings: Any) -> None:
        if unknown := set(settings) - set(PI_SETTINGS):
            raise InputError(f"the PI has no setting '{min(unknown)}'; its settings are {', '.join(PI_SETTINGS)}")
        most_cm2s = profile.plant.tank_area_cm2 / (period_s := profile.controller.period_s)
        if any(
            isinstance(each, int | float) and each > most_cm2s
            for each in np.ravel(settings.get("gain_cm2s", 0)).tolist()
        ):
            problem = f"can be at most {math.floor(10 * most_cm2s) / 10:g} cm²/s with a sample every {period_s:g} s"
            raise refusal("controller.gain_cm2s", f"{problem}; lower it")
        self.name = BUILT_IN if type(self) is PIController else type(self).__name__
        self.settings = (revised(profile, controller=settings) if settings else profile).controller
        self._max_flows = profile.max_flows

    def __str__(self) -> str:
        gain, integral, weight = (
            " and ".join(f"{value:g}" for value in np.atleast_1d(getattr(self.settings, key))) for key in PI_SETTINGS
        )
        return f"gain {gain} cm³/s per cm, integral time {integral} s, set-point weight {weight}"

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        """Take over from pumps that run at `flows`."""
        self._levels = levels[..., :2]
        self._setpoint = setpoint
        self._flows = flows
        self._gain = np.array(self.settings.gain_cm2s)
        self._integral_share = period_s / np.array(self.settings.integral_time_s)
        self._weight = np.array(self.settings.setpoint_weight)
        self._weighted = bool(self._weight.any())

    def step(self, levels: Array, setpoint: Array) -> Array:
        """Return the flows to hold until the next sample."""
        levels = levels[..., :2]
        change = self._levels - levels + self._integral_share * (setpoint - levels)
        if self._weighted:
            change += self._weight * (setpoint - self._setpoint)
        self._levels = levels
        self._setpoint = setpoint
        self._flows = np.minimum(np.maximum(self._flows + self._gain * change, 0.0), self._max_flows)
        return np.asarray(self._flows)


def controller_name(controller: Controller | None) -> str:
    name = BUILT_IN if controller is None else getattr(controller, "name", None)
    return name if isinstance(name, str) and name else type(controller).__name__


def chosen_controller(controller: Controller | None, profile: Profile) -> Controller:
    if isinstance(controller, type):
        raise InputError(f"controller {controller.__name__} is a class; give an instance, {controller.__name__}()")
    if controller is not None and not isinstance(controller, Controller):
        raise InputError(f"{controller!r} is not a controller; it needs the methods start and step")
    return PIController(profile) if controller is None else controller


class KnownController(NamedTuple):
    """A controller, with what the link's thread needs to know of it. Even an attribute of a user's object may hang."""

    controller: Controller
    name: str
    hears: bool

    @classmethod
    def of(cls, controller: Controller) -> "KnownController":
        return cls(controller, controller_name(controller), hasattr(controller, "hear"))


def tell(controller: Controller, sample: Sample) -> None:
    """Pass a live sample's verdicts on, in the form that a batch has them."""
    if hear := getattr(controller, "hear", None):
        heard = {}
        for name, (J, tank, flow) in sample.verdicts.items():
            verdicts = Verdicts(np.array(J), np.array(tank or 0), np.array(np.nan if flow is None else flow))
            heard[name] = Heard.of(verdicts, [sample.diagnoses.get(name, ())])
        hear(heard)


def signals_of(controller: Controller) -> dict[str, float]:
    """What it wants logged with this sample. A `signals` that is no dictionary means something else, and is ignored."""
    signals = getattr(controller, "signals", None)
    signals = signals() if callable(signals) else signals
    if not isinstance(signals, Mapping):
        return {}
    who = f"controller {controller_name(controller)}"
    if len(signals) > MAX_SIGNALS:
        raise InputError(f"{who}: has {len(signals)} signals; keep to {MAX_SIGNALS}")
    values = {}
    for name, value in signals.items():
        with naming(who):
            check_signal_name(name)
        try:
            values[name] = float(np.asarray(value, float).item())
        except (TypeError, ValueError):
            raise InputError(f"{who}: signal '{name}' is {value!r:.60}; give one number") from None
    return values


def commanded(controller: Controller, levels: Array, setpoint: Array, profile: Profile) -> Array:
    """The controller's answer, checked, and as the pumps' registers will carry it."""
    flows = np.asarray(controller.step(levels.copy(order="K"), setpoint.copy(order="K")), dtype=float)
    if flows.shape != setpoint.shape or not np.isfinite(flows).all():
        raise InputError(
            f"controller {type(controller).__name__}: step must give finite flows of shape {setpoint.shape}"
        )
    return profile.carried_flows(flows)
