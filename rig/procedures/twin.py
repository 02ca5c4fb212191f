"""The emulator settings that act out a fitted apparatus: its plant, and its noise as measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designs.apparatus import Apparatus
from models.balance import balance_residual
from models.base import Array
from models.plant import Plant
from models.series import Series
from rig.emulator.physics import emulated, fingerprint
from rig.loop.connection import emulated_apparatus
from rig.profiles.profile import EmulatorSettings, Profile

SENSOR_LAG_S = 2.0  # readings this far apart have their own noise, even behind a sensor's filter
PUMP_WINDOW_S = 40.0  # long enough that the pumps' noise outweighs the sensors'
_MEDIAN_OF_A_SQUARE = 0.455  # of a standard normal value


def emulator_section(profile: Profile, apparatus: Apparatus, plant: Plant, data: Sequence[Series]) -> dict[str, Any]:
    """Return the profile's `emulator` section, once `plant` has been fitted to these healthy data.

    Fitting changes what is believed of the profile's own emulator, not that emulator. Of any other apparatus, the
    emulator becomes a twin.
    """
    own = emulated_apparatus(profile, fingerprint(emulated(profile)))
    if apparatus.kind == "emulator" and apparatus.fingerprint == own.fingerprint:
        return {"plant": profile.emulator_plant.model_dump()}
    kept = profile.emulator.model_dump(include={"start_cm", "noise", "quantum_cm", "cutoff", "drift_period_s"})
    twin = EmulatorSettings(**kept, **_measured_noise(plant, data))
    return twin.model_dump()


def _measured_noise(plant: Plant, data: Sequence[Series]) -> dict[str, Any]:
    """Measure the noise from the water balance, so that the levels' real moves play no part."""
    period_s = data[0].period_s
    balances = []
    for series in data:
        levels = np.where(series.valid[:, None], series.levels, np.nan)
        balances.append(balance_residual(plant, levels, series.flows, period_s))
    per_cm = plant.tank_area_cm2 / period_s
    lag = max(round(SENSOR_LAG_S / period_s), 1)
    # This sum is a second difference of the readings' noise, which has six times its variance.
    bends = _filtered(balances, np.repeat([1.0, -1.0], lag)) / per_cm
    if not len(bends):
        return {}
    limit = np.quantile(np.abs(bends), 0.999, axis=0)  # wild readings are left out of a batch too
    level_variances = np.mean(np.clip(bends, -limit, limit) ** 2, axis=0) / 6
    pumped = np.concatenate([plant.delivered(series.flows[series.valid]) for series in data]).mean(axis=0)
    extra = np.maximum(level_variances[:2] - level_variances[2], 0.0)
    noise = {
        "level_noise_cm": min(np.sqrt(level_variances[2]), 5.0),
        "splash_cm": min(np.sqrt(extra.sum() * plant.pump_max_cm3s / max(pumped.sum(), 1.0)), 5.0),
    }
    steps = np.arange(max(round(PUMP_WINDOW_S / period_s), 4))
    weights = (steps + 1) * (len(steps) - steps) / np.sum((steps + 1) * (len(steps) - steps))
    if len(means := _filtered(balances, weights)[:, :2]):
        # By medians, since the model's error is large during the few moves of a tour.
        variances = np.median((means - np.median(means, axis=0)) ** 2, axis=0) / _MEDIAN_OF_A_SQUARE
        from_sensors = level_variances[:2] * per_cm**2 * np.sum(np.diff(weights, prepend=0, append=0) ** 2)
        kept = EmulatorSettings().pump_noise_correlation ** (period_s / 5)
        gain = weights @ kept ** np.abs(np.subtract.outer(steps, steps)) @ weights
        noise["pump_noise_cm3s"] = min(np.sqrt(max(np.mean(variances - from_sensors), 0.0) / gain), 20.0)
    return {key: round(float(value), 4) for key, value in noise.items()}


def _filtered(balances: list[Array], weights: Array) -> Array:
    """Return the weighted sum over every window that has no gap, as (windows, 3)."""
    parts = [np.zeros((0, 3))]
    for balance in balances:
        if len(balance) >= len(weights):
            parts.append(np.column_stack([np.convolve(column, weights, "valid") for column in balance.T]))
    sums = np.concatenate(parts)
    return np.asarray(sums[np.isfinite(sums).all(axis=1)])
