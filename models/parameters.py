"""The plant's fitted parameters as one vector, with what is believed of each before any data.

The named `PARAMETERS` come first. A full vector goes on with the knots of each sensor's curve.
"""

from typing import NamedTuple

import numpy as np
import scipy

from models.base import Array
from models.curves import KNOTS, roughness_root
from models.drift import Drift
from models.plant import Plant


class Parameter(NamedTuple):
    name: str
    field: str  # of Plant
    item: int | None  # within that field
    prior: float  # one standard deviation
    low: float
    high: float


def _each(name: str, field: str, count: int, prior: float, low: float, high: float) -> list[Parameter]:
    return [Parameter(name.format(item + 1), field, item, prior, low, high) for item in range(count)]


PARAMETERS = (
    Parameter("a13", "a13", None, 0.1, 0.01, 2),
    Parameter("a32", "a32", None, 0.1, 0.01, 2),
    Parameter("a20", "a20", None, 0.2, 0.01, 2),
    *_each("pump{}_gain", "pump_gain", 2, 0.2, 0.2, 5),
    *_each("h{}_offset_cm", "sensor_offset_cm", 3, 1.0, -10, 10),
    *_each("pump{}_curvature", "pump_curvature", 2, 0.2, -0.45, 1),
    *_each("pump{}_dead_band_cm3s", "pump_dead_band_cm3s", 2, 3.0, 0, 40),
    Parameter("pump_lag_s", "pump_lag_s", None, 1.5, 0, 60),
    Parameter("outlet_head_cm", "outlet_head_cm", None, 4.0, 0, 50),
    Parameter("pipe_exponent", "pipe_exponent", None, 0.05, 0.3, 1),
    *_each("h{}_span", "sensor_span", 3, 0.02, 0.7, 1.3),
    *_each("h{}_bow_cm", "sensor_bow_cm", 3, 0.3, -1.5, 1.5),
    *_each("drain{}", "drains", 3, 0.1, 0.001, 2),  # only those above 0 are fitted
)
NAMED = len(PARAMETERS)
FULL = NAMED + 3 * KNOTS
ROUGHNESS_CM = 0.09  # the least standard deviation of a sensor's curve
PRIOR = np.array([each.prior for each in PARAMETERS])
LOW = np.array([each.low for each in PARAMETERS], float)
HIGH = np.array([each.high for each in PARAMETERS], float)
FIRST = {each.field: index for index, each in enumerate(PARAMETERS) if not each.item}
"""Where each of Plant's fields begins in the vector."""
WIDENED = (
    np.flatnonzero([each.field in ("a13", "a32", "a20", "drains") for each in PARAMETERS]),
    *np.arange(NAMED, FULL).reshape(3, KNOTS),
)
"""The groups whose prior is as wide as the data show it to be: the outflow coefficients, and each sensor's curve."""


def prior_root(nominal: Plant, widths: Array) -> Array:
    """Return L, where LLᵀ is the full vector's prior covariance. `widths` scale each of `WIDENED`."""
    named = PRIOR.copy()
    named[FIRST["pump_dead_band_cm3s"] :][:2] *= nominal.pump_max_cm3s / Plant().pump_max_cm3s
    root = scipy.linalg.block_diag(np.diag(named), *[ROUGHNESS_CM * roughness_root()] * 3)
    for group, width in zip(WIDENED, widths, strict=True):
        root[group] *= width
    return np.asarray(root)


def to_vector(plant: Plant) -> Array:
    return np.hstack([getattr(plant, field) for field in FIRST])


def to_plant(plant: Plant, vector: Array) -> Plant:
    """Return `plant` with these values, each kept within its bounds."""
    values = np.clip(vector[:NAMED], LOW, HIGH).tolist()
    fields = {}
    for field, first in FIRST.items():
        old = getattr(plant, field)
        fields[field] = tuple(values[first : first + len(old)]) if isinstance(old, tuple) else values[first]
    fields["drains"] = tuple(new if old else 0.0 for old, new in zip(plant.drains, fields["drains"], strict=True))
    return plant.model_copy(update=fields)


def drift_bounds(plant: Plant, drift: Drift) -> Array:
    """The most that each parameter may move."""
    shares = dict.fromkeys(("a13", "a32", "a20", "drains"), drift.outflow) | {"pump_gain": drift.pump_gain}
    bounds = to_vector(plant) * [shares.get(each.field, 0.0) for each in PARAMETERS]
    bounds[[each.field == "sensor_offset_cm" for each in PARAMETERS]] = drift.sensor_offset_cm
    return np.asarray(bounds)
