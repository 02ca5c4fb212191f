"""Widens a fitted model's uncertainty, to allow for drift."""

import numpy as np

from designs.residuals.volume import UncertainPlant
from models.drift import Drift
from models.parameters import drift_bounds

WANDER_CM = 0.01  # a standard deviation; assumed, as the drift allowance is


def wandering(model: UncertainPlant) -> UncertainPlant:
    """Widen the model for the sensors' zeros to wander within the day, which is too slow for a tour to show."""
    return model.widened(drift_bounds(model.plant, Drift(pump_gain=0, outflow=0, sensor_offset_cm=WANDER_CM)))


def drifting(model: UncertainPlant, drift: Drift, gamma2: float) -> UncertainPlant:
    """Widen the model by drifts spread evenly over their allowance. That is stated, so γ₂ is taken out."""
    return model.widened(drift_bounds(model.plant, drift) / np.sqrt(3 * gamma2))
