"""The fit and noise of `leak` for one length of window, and its margin γ₂, earned on data left out of the fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from models.base import Array
from models.estimation import Estimation, estimate_plant
from models.evidence import Windows
from models.noise import MOST_FOLLOWED, Noise, likeliest_noise
from models.plant import Plant
from models.series import Series

OVERLAP = 8
UNSEEN_SLOPE = 0.035  # of A·dh/dt: a sensor may be rougher than its knots can show. It costs nothing at rest
NOISE_ROUNDS = 4
FEWEST_FITTING_SAMPLES = 12  # over fewer, the fit would bend to the noise in the levels
FEWEST_WINDOWS_WORTH = 2
# The square of a residual stays correlated for at least this share of a window, as it does for white level noise.
LEAST_MEMORY = 0.35
LONGEST_MEMORY_S = 60.0


class Margin(NamedTuple):
    fit: Estimation
    window: int
    noise: Noise
    gamma2: float
    typical_sigma_cm3s: Array


def earned_margin(
    data: Sequence[Series], nominal: Plant, window: int, tanks: Sequence[int], confidence: float
) -> Margin | None:
    """Estimate the margin on data left out of the fit, or None from too few windows. `tanks` share the tolerance."""
    windows = Windows(data, (window - 1) * data[0].period_s, OVERLAP)
    if len(windows) * windows.step_s < FEWEST_WINDOWS_WORTH * windows.length_s:
        return None
    fit = estimate_plant(data, nominal, longest_s=max(window, FEWEST_FITTING_SAMPLES) * data[0].period_s)
    balance = windows.balance(fit.plant, fit.curves_cm)
    weights = windows.soundness(balance)
    fit_variances = balance.variances(fit.posterior.covariance)
    noise = fit.noise
    for _ in range(NOISE_ROUNDS):
        # A window that is shorter than the fit's is noisier, and the fit follows less of that.
        followed = fit_variances / np.maximum(noise.variances(balance), fit.noise.variances(balance))
        noise = likeliest_noise(balance, balance.residuals, followed, windows.worth * weights)
    unexplained = noise.variances(balance)

    residuals, variances = fit.held_out(windows)
    surprises = residuals / np.sqrt(unexplained + variances)
    # The bound is the sum of the tanks' own, so their errors average, and one confidence limit serves for all.
    watched = np.subtract(tanks, 1)
    moment = np.average(surprises**2, 0, weights)[watched].mean()
    left = np.average(1 - np.minimum(followed, MOST_FOLLOWED), 0, weights)
    freedoms = [left[tank] * _freedom(surprises[:, tank], weights[:, tank], windows) for tank in watched]
    freedom = max(len(tanks) ** 2 / np.reciprocal(freedoms).sum(), 1.0)
    gamma2 = float(max(moment, 1.0) * freedom / scipy.special.chdtri(freedom, confidence))
    noise = Noise(at_rest_cm3s=noise.at_rest_cm3s, moving_share=np.hypot(noise.moving_share, UNSEEN_SLOPE).tolist())
    return Margin(fit, window, noise, gamma2, np.sqrt(gamma2 * np.median(unexplained + fit_variances, axis=0)))


def _freedom(surprises: Array, weights: Array, windows: Windows) -> float:
    """How many independent values these are worth, for their second moment."""
    count = weights.sum() ** 2 / (weights @ weights)
    per_window = windows.length_s / windows.step_s
    weighted = surprises * np.sqrt(weights)
    longest_lag = max(2 * per_window, min(LONGEST_MEMORY_S / windows.step_s, len(weighted) / 4))
    lags = range(1, min(round(longest_lag), len(weighted) - 1) + 1)
    correlations = np.array([weighted[lag:] @ weighted[:-lag] for lag in lags]) / max(weighted @ weighted, 1e-300)
    # Chance alone adds to each squared correlation. Only what exceeds that counts.
    memory = (1 + 2 * correlations @ correlations) / (1 + 2 * len(lags) / count)
    return float(max(count / max(memory, LEAST_MEMORY * per_window, 1.0), 1.0))
