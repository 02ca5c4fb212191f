"""Other units of an emulated plant, and the same unit on another day. These figures are part of what a seed means."""

from collections.abc import Mapping

import numpy as np

from designs.files import validate
from models.plant import Plant

# Each value is drawn evenly from within this much of the plant's own: as a share, or else in the field's unit.
_UNIT_SHARES = {"a13": 0.12, "a32": 0.12, "a20": 0.12, "pump_gain": 0.08, "sensor_span": 0.015}
_UNIT_SHARES |= {"pump_dead_band_cm3s": 0.5, "outlet_head_cm": 0.5}
_UNIT_STEPS = {"pump_curvature": 0.06, "sensor_offset_cm": 0.8, "sensor_bow_cm": 0.2, "pipe_exponent": 0.03}
_DAY_SHARES = {"a13": 0.01, "a32": 0.01, "a20": 0.01, "pump_gain": 0.04}
_DAY_STEPS = {"sensor_offset_cm": 0.1}


def varied(plant: Plant, unit: int, day: int) -> Plant:
    """Draw another unit of the plant, on another day. Each day is drawn about day 0, and unit 0 is the plant itself."""
    if unit:
        plant = _drawn(plant, np.random.default_rng([unit, 0]), _UNIT_SHARES, _UNIT_STEPS)
    if day:
        plant = _drawn(plant, np.random.default_rng([unit, day]), _DAY_SHARES, _DAY_STEPS)
    return plant


def _drawn(plant: Plant, random: np.random.Generator, shares: Mapping[str, float], steps: Mapping[str, float]) -> Plant:
    fields = plant.model_dump()
    for name, most in shares.items():
        fields[name] = (fields[name] * (1 + random.uniform(-most, most, np.shape(fields[name])))).tolist()
    for name, most in steps.items():
        fields[name] = (fields[name] + random.uniform(-most, most, np.shape(fields[name]))).tolist()
    return validate(Plant, fields, "emulator.unit and emulator.day take the plant out of range")
