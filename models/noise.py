"""What no choice of the parameters explains in each tank's balance."""

from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from models.base import Array, Schema
from models.volume import VolumeBalance

Flow = Annotated[float, Field(gt=0, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1e6)]
LEAST_NOISE_SHARE = 1e-4  # of a pump's range
MOST_FOLLOWED = 0.85
# Priors. The spreads are standard deviations of a logarithm.
USUAL_MOVING_SHARE = 0.012
MOVING_SPREAD = 0.7
PUMPED_TANKS_SPREAD = 0.2  # between tanks 1 and 2, whose pumps and sensors are of one make


class Noise(Schema):
    """A standard deviation at rest, and a share of A·dh/dt that a moving level adds to it."""

    at_rest_cm3s: tuple[Flow, Flow, Flow]
    moving_share: tuple[Share, Share, Share]

    def variances(self, balance: VolumeBalance) -> Array:
        return np.asarray(np.square(self.at_rest_cm3s) + (balance.stored * self.moving_share) ** 2)

    def spreads(self, balance: VolumeBalance, doubts: Array) -> Array:
        """Each window's standard deviation, which is larger where a head is so small that the model is unsound."""
        return np.asarray(np.sqrt(self.variances(balance) + (doubts / 2) ** 2))


def likeliest_noise(balance: VolumeBalance, residuals: Array, followed: Array, weights: Array) -> Noise:
    """Fit the noise to arrays (windows, 3). `followed` is the share of a window's noise that the fit took up.

    `weights` say what each window counts for.
    """
    least_cm3s = LEAST_NOISE_SHARE * balance.plant.pump_max_cm3s
    squares = residuals**2 + least_cm3s**2
    left = 1 - np.minimum(followed, MOST_FOLLOWED)
    moving = balance.stored**2
    overall_cm3s = np.sqrt(np.sum(weights * squares, axis=0) / np.sum(weights * left, axis=0))
    usual = np.log([*overall_cm3s, *[USUAL_MOVING_SHARE] * 3])
    tank1_over_tank2 = np.array([1, -1, 0, 0, 0, 0]) / PUMPED_TANKS_SPREAD
    priors = np.vstack([np.diag([1, 1, 1, *[1 / MOVING_SPREAD] * 3]), tank1_over_tank2])
    centres = np.append(priors[:6] @ usual, 0.0)

    def implausibility(logs: Array) -> tuple[float, Array]:
        at_rest = np.exp(2 * logs[:3])
        in_motion = np.exp(2 * logs[3:]) * moving
        variances = at_rest + in_motion
        departures = priors @ logs - centres
        value = np.sum(weights * (squares / variances + left * np.log(variances))) + departures @ departures
        pull = weights * (left - squares / variances) / variances
        slopes = np.concatenate([np.sum(pull * at_rest, axis=0), np.sum(pull * in_motion, axis=0)])
        return float(value), 2 * (slopes + departures @ priors)

    bounds = np.column_stack([usual - 8, usual + 5])
    best = np.exp(scipy.optimize.minimize(implausibility, usual, jac=True, method="L-BFGS-B", bounds=bounds).x)
    return Noise(at_rest_cm3s=best[:3].tolist(), moving_share=best[3:].tolist())
