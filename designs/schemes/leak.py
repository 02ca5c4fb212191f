"""The `leak` scheme: fit the plant, then earn each tank's margin on data that the fit did not see."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from designs.bootstrap import CONFIDENCE
from designs.design import Design
from designs.leak_sensitivity import leaking
from designs.recipe import HealthyData, Recipe
from designs.residuals import Frame, VolumeResidual
from designs.residuals.volume import Noise, ScaledFlows, UncertainPlant
from designs.schemes.base import Scheme
from designs.schemes.matched import MatchedScheme
from designs.statistics import smallest_leak, tank_statistic
from models.base import Array, InputError
from models.drift import Drift
from models.estimation import LEAST_NOISE_CM3S, Estimation, covariance_stretch, estimate_plant
from models.evidence import Windows, healthy_seconds, soundness
from models.notices import Notice
from models.parameters import drift_bounds
from models.plant import LEVEL_NAMES
from models.series import Series
from models.volume import VolumeBalance

LONGEST_DEFAULT_S = 60.0
LONGEST_DEFAULT_SAMPLES = 12  # if that is longer
SHARES_TRIED = (1, 1 / 2, 1 / 4, 1 / 12)
DELAY_COST = 0.2  # a window twice as long alarms later, so it must lower the thresholds by 2^0.2, or 15 %
OVERLAP = 8
# The noise of a moving level, for each cm³/s of A·dh/dt, against that at rest. A rough sensor also leaves an error at
# rest, which the fit hides at the levels that it saw. So only a modest part may be put down to the movement.
MOVING_RATIOS_TRIED = np.array([0, 0.03, 0.06, 0.1, 0.15])
NEARLY_LIKELIEST = 0.05  # in −2 log likelihood for each window
FEWEST_WINDOWS_WORTH = 2
# The square of a residual stays correlated for at least this share of a window, as it does for white level noise.
LEAST_MEMORY = 0.35


class _Calibration(NamedTuple):
    """For one window length. Each array has a value for each tank."""

    window: int
    noise: Noise
    gamma2: Array
    stretch: float  # of the fit's covariance
    typical_sigma_cm3s: Array


class LeakScheme(Scheme):
    def _fallback(self, recipe: Recipe) -> MatchedScheme | None:
        """For fewer than three sensors, or another residual."""
        if recipe.residual is None and len(recipe.sensors) == len(LEVEL_NAMES):
            return None
        return MatchedScheme(self.name, self.description)

    def completed(self, recipe: Recipe) -> Recipe:
        recipe = replace(recipe, sensors=recipe.sensors or LEVEL_NAMES)
        if matched := self._fallback(recipe):
            return matched.completed(recipe)
        recipe.check_window(VolumeResidual.LONGEST_WINDOW)
        return replace(recipe, tanks=sorted(set(recipe.tanks)) or [1, 2, 3])

    def steady_samples(self, recipe: Recipe) -> int | None:
        matched = self._fallback(recipe)
        return matched.steady_samples(recipe) if matched else None

    def train(self, healthy: HealthyData, recipe: Recipe) -> Design:
        if matched := self._fallback(recipe):
            return matched.train(healthy, recipe)
        data = healthy.series
        drift = recipe.drift or Drift()
        estimation = estimate_plant(data, healthy.plant)
        calibration = _chosen_calibration(data, estimation, recipe)
        covariance = calibration.stretch * estimation.covariance
        fitted = UncertainPlant(plant=estimation.plant, covariance=covariance.tolist(), noise=calibration.noise)
        model = widened(fitted, drift, float(calibration.gamma2.min())) if recipe.hold_drift else fitted
        frame = Frame(recipe.sensors, calibration.window, healthy.period_s)
        centred, scales = healthy_features(ScaledFlows(frame, model), data)
        residual = VolumeResidual(
            basis="drift" if recipe.hold_drift else "fit",
            model=model,
            fitted=fitted,
            drift=drift,
            typical_scale_cm3s=np.median(scales, axis=0).tolist(),
        )
        far = recipe.far / len(recipe.tanks)
        statistics = [
            tank_statistic(tank, np.eye(3)[tank - 1], 1.0, float(calibration.gamma2[tank - 1]), far)
            for tank in recipe.tanks
        ]
        leaks = leaking(model, frame, data, centred, scales)
        return self.design(
            healthy,
            recipe,
            samples=len(centred),
            smallest_leak_cm3s=[smallest_leak(statistics, each) for each in leaks],
            window=frame.window,
            residual=residual,
            mean=[0.0] * 3,
            statistics=statistics,
            guaranteed_far=sum(each.bound() for each in statistics),
        )


LEAK = LeakScheme("leak", "Names the tank and sizes a lasting leak, at any level. Best for most uses.")


def widened(model: UncertainPlant, drift: Drift, gamma2: float) -> UncertainPlant:
    """With each drift taken as spread evenly over its allowance. That is stated, not estimated, so γ₂ is taken out."""
    variances = drift_bounds(model.plant, drift) ** 2 / 3 / gamma2
    return model.model_copy(update={"covariance": (model.covariance + np.diag(variances)).tolist()})


def healthy_features(generator: ScaledFlows, data: Sequence[Series]) -> tuple[Array, Array]:
    """v and its scale in cm³/s, for every wholly valid window."""
    values, scales = [], []
    for series in data:
        features, whole = generator.features(series.levels, series.flows), generator.whole_windows(series)
        assert features.scales_cm3s is not None
        values.append(features.values[whole])
        scales.append(features.scales_cm3s[whole])
    return np.concatenate(values), np.concatenate(scales)


def _chosen_calibration(data: Sequence[Series], estimation: Estimation, recipe: Recipe) -> _Calibration:
    period_s = data[0].period_s
    longest = min(max(round(LONGEST_DEFAULT_S / period_s), LONGEST_DEFAULT_SAMPLES), VolumeResidual.LONGEST_WINDOW)
    tried = [recipe.window] if recipe.window else sorted({max(round(share * longest), 3) for share in SHARES_TRIED})
    found = [each for window in tried if (each := _calibrate(data, estimation, window))]
    if not found:
        problem = (
            f"too few training samples to bound the noise: {healthy_seconds(data):g} healthy seconds do not hold "
            f"{FEWEST_WINDOWS_WORTH + 1} whole windows of {tried[0] * period_s:g} s"
        )
        raise InputError(Notice("too-few-windows", problem, "record more, or shorten the window"))
    watched = [tank - 1 for tank in recipe.tanks]
    return min(
        found, key=lambda each: np.log(each.typical_sigma_cm3s[watched]).mean() + DELAY_COST * np.log(each.window)
    )


def _calibrate(data: Sequence[Series], estimation: Estimation, window: int) -> _Calibration | None:
    """The noise is what the fit leaves. If it does worse on held-out data than its covariance says, that is stretched.

    γ₂ covers any excess that is left, and how little data there were.
    """
    windows = Windows(data, (window - 1) * data[0].period_s, OVERLAP)
    if len(windows) * windows.step_s < FEWEST_WINDOWS_WORTH * windows.length_s:
        return None
    balance = windows.balance(estimation.plant)
    # A pump is quiet while it is off, which says nothing of its noise.
    weights = soundness(windows.doubts(estimation.plant)) * np.maximum(balance.running, 0.1)
    fit_variances = balance.variances(estimation.covariance)
    noise = _likeliest_noise(balance, weights, fit_variances)
    unexplained = noise.variances(balance)
    residuals, variances = estimation.held_out(windows)
    stretch = covariance_stretch(residuals, unexplained, variances, weights)
    surprises = residuals / np.sqrt(unexplained + stretch * variances)
    gamma2 = np.array([_margin(*pair, windows) for pair in zip(surprises.T, weights.T, strict=True)])
    typical = np.median(unexplained + stretch * fit_variances, axis=0)
    return _Calibration(window, noise, gamma2, stretch, np.sqrt(gamma2 * typical))


def _likeliest_noise(balance: VolumeBalance, weights: Array, fit_variances: Array) -> Noise:
    """Each tank's split into a constant part, and one that grows as its level moves."""
    at_rest, moving = [], []
    # The fit has followed some of the noise, by less than its own variance, which also covers lasting errors.
    squares = balance.residuals**2 + np.median(fit_variances, axis=0) / 2
    for square, stored, weight in zip(squares.T, balance.stored.T, weights.T, strict=True):
        slowest_cm3s = max(float(np.quantile(np.abs(stored), 0.25)), 1.0)  # data that never rest say little of rest
        ratios = MOVING_RATIOS_TRIED / slowest_cm3s
        shapes = 1 + np.outer(ratios, stored) ** 2
        powers = np.maximum(np.average(square / shapes, 1, weight), LEAST_NOISE_CM3S**2)
        misfits = np.log(powers) + np.average(np.log(shapes), 1, weight)
        best = int(np.argmax(misfits <= misfits.min() + NEARLY_LIKELIEST))
        at_rest.append(np.sqrt(powers[best]))
        moving.append(at_rest[-1] * ratios[best])
    return Noise(at_rest_cm3s=at_rest, moving_share=moving)


def _margin(surprises: Array, weights: Array, windows: Windows) -> float:
    """An upper confidence limit on the second moment of standardised residuals, and at least that for a moment of 1."""
    moment = max(float(np.average(surprises**2, weights=weights)), 1e-12)
    count, per_window = weights.sum() ** 2 / (weights @ weights), windows.length_s / windows.step_s
    weighted = surprises * np.sqrt(weights)
    longest_lag = max(2 * per_window, min(LONGEST_DEFAULT_S / windows.step_s, len(weighted) / 4))
    lags = range(1, min(round(longest_lag), len(weighted) - 1) + 1)
    correlations = np.array([weighted[lag:] @ weighted[:-lag] for lag in lags]) / max(weighted @ weighted, 1e-300)
    # Chance alone adds to each squared correlation, and to the kurtosis. Only what exceeds that counts.
    memory = (1 + 2 * correlations @ correlations) / (1 + 2 * len(lags) / count)
    freedom = count / max(memory, LEAST_MEMORY * per_window, 1.0)
    kurtosis = np.average(surprises**4, weights=weights) / moment**2 - np.sqrt(24 / freedom)
    freedom = max(freedom / max((kurtosis - 1) / 2, 1.0), 1.0)  # a Gaussian's kurtosis is 3
    return float(max(moment, 1.0) * freedom / scipy.special.chdtri(freedom, CONFIDENCE))
