"""Defaults for an apparatus of another size, in proportion to those of the profile that it extends."""

from typing import Any, TypeAlias

import numpy as np

from models.plant import Plant
from rig.profiles.profile import Control, EmulatorSettings, Limits

Sections: TypeAlias = dict[str, dict[str, Any]]
SIZE_KEYS = ("tank_area_cm2", "height_cm", "pump_max_cm3s", "pipe_area_cm2")
HOLDING_SHARE = 0.7  # of a pump's range: the most that the set point may need, so that control has some in hand


def fill_time_s(plant: Plant) -> float:
    """How long a full pump would take to fill one closed tank. The pace of a rig goes with it."""
    return plant.tank_area_cm2 * plant.height_cm / plant.pump_max_cm3s


def _rounded(value: Any) -> Any:
    if np.ndim(value):
        return [_rounded(each) for each in value]
    return float(f"{value:.3g}")


def scaled_defaults(stated: Sections, inherited: Sections) -> Sections:
    """Return values for the keys that `stated` leaves out. Raise ValueError or TypeError if one is unusable."""
    usual = Plant.model_validate(inherited.get("plant", {}))
    plant = Plant.model_validate(inherited.get("plant", {}) | stated["plant"])
    heights = plant.height_cm / usual.height_cm
    flows = plant.pump_max_cm3s / usual.pump_max_cm3s
    times = fill_time_s(plant) / fill_time_s(usual)
    limits = Limits.model_validate(inherited.get("limits", {}))
    control = Control.model_validate(inherited.get("controller", {}))
    emulator = EmulatorSettings.model_validate(inherited.get("emulator", {}))

    def chosen(section: str, key: str, default: Any) -> Any:
        return dict(stated.get(section, {})).get(key, _rounded(default))

    pipe_cm2 = chosen("plant", "pipe_area_cm2", min(usual.pipe_area_cm2 * flows / heights**0.5, 5))
    plant = plant.model_copy(update={"pipe_area_cm2": pipe_cm2})
    limit_cm = chosen("limits", "level_cm", np.floor(10 * min(limits.level_cm * heights, plant.height_cm - 2)) / 10)
    highest_cm = limit_cm - 2.5  # a set point must lie 2 cm under the limit, also once it is rounded
    share = min(heights, limit_cm / limits.level_cm, highest_cm / max(control.setpoint_cm))
    setpoint_cm = chosen("controller", "setpoint_cm", _holdable(plant, share * np.array(control.setpoint_cm)))
    low_cm, high_cm = limits.sensor_range_cm
    high_cm = round(high_cm - usual.height_cm + plant.height_cm, 1)
    defaults: Sections = {
        "plant": {"pipe_area_cm2": pipe_cm2},
        "limits": {"level_cm": limit_cm, "sensor_range_cm": [low_cm, high_cm]},
        "controller": {
            "period_s": _rounded(control.period_s * min(times, 1.0)),
            "setpoint_cm": setpoint_cm,
            "gain_cm2s": _rounded(np.multiply(control.gain_cm2s, flows / heights)),
            "integral_time_s": _rounded(np.multiply(control.integral_time_s, times)),
        },
        "emulator": {
            "start_cm": np.clip(setpoint_cm, 0, plant.height_cm).tolist(),
            "pump_noise_cm3s": _rounded(emulator.pump_noise_cm3s * flows),
        },
    }
    return {
        section: {key: value for key, value in keys.items() if key not in stated.get(section, {})}
        for section, keys in defaults.items()
    }


def _holdable(plant: Plant, setpoint_cm: Any) -> Any:
    if plant.outlet_shut:
        return setpoint_cm
    unlimited = plant.model_copy(update={"pump_max_cm3s": np.inf})
    needed = unlimited.equilibrium(*setpoint_cm.tolist())[1].max() / (HOLDING_SHARE * plant.pump_max_cm3s)
    return setpoint_cm / max(needed, 1.0) ** (1 / plant.pipe_exponent)
