"""Each sensor's own small error, as a rough curve over the height of its tank.

A curve is straight between knots. So the model is sure only near the levels that its data visited.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.base import Array

KNOTS = 42  # every 1.5 cm on a DTS200
ALIKE_OVER_KNOTS = 10.0  # the errors at two knots this far apart have a correlation of 1/e
PARTS = 6  # a window's readings are averaged in this many parts, or a curve would fit their noise


@functools.cache
def roughness_root() -> Array:
    """Return L for one sensor, where LLᵀ is the prior covariance of its knots for a roughness of 1 cm."""
    knots = np.arange(KNOTS)
    return np.linalg.cholesky(np.exp(-np.abs(knots[:, None] - knots) / ALIKE_OVER_KNOTS))


def in_knots(readings: Array, height_cm: float) -> Array:
    """Return each reading's place among the knots. Beyond either end a curve is flat, and even NaN gets one."""
    return np.asarray(np.fmin(np.fmax(readings * ((KNOTS - 1) / height_cm), 0.0), KNOTS - 1.0))


class Passage(NamedTuple):
    """Where each window's readings lay. `places` (PARTS, 3, windows) count in knots.

    Summed over the parts, `mean` (PARTS, windows) weighs a quantity into its mean, and `rise` into its rate of change.
    """

    places: Array
    mean: Array
    rise: Array

    @classmethod
    def of(cls, places: Array, times_s: Array) -> "Passage":
        """Weigh the places of a window's parts, which lie at `times_s` (PARTS,) within it."""
        centred_s = times_s - times_s.mean()
        mean = 1 - (centred_s / np.ptp(times_s) * (2 - 2 / PARTS)) ** 2  # the parabola of a least-squares slope
        weights = np.array([mean / mean.sum(), centred_s / (centred_s @ centred_s)])
        return cls(places, *np.broadcast_to(weights[..., None], (2, PARTS, places.shape[-1])))

    @classmethod
    def joined(cls, passages: Sequence["Passage"]) -> "Passage":
        return cls(*(np.concatenate(parts, axis=-1) for parts in zip(*passages, strict=True)))

    def only(self, windows: slice) -> "Passage":
        return Passage(*(part[..., windows] for part in self))

    def errors(self, curves_cm: Array) -> tuple[Array, Array]:
        """The mean error of each sensor (3, windows) in cm, and its rate of change, for curves (3, KNOTS)."""
        knots = np.arange(KNOTS)
        errors = np.array([np.interp(self.places[:, sensor], knots, curves_cm[sensor]) for sensor in range(3)])
        # Added in turn, so that one window rounds as it does among many.
        mean = sum(errors[:, part] * self.mean[part] for part in range(PARTS))
        rise = sum(errors[:, part] * self.rise[part] for part in range(PARTS))
        return np.asarray(mean), np.asarray(rise)

    def shares(self, sensor: int) -> tuple[Array, Array, Array]:
        """The knots that the sensor came near, and the `errors` (knots, windows) that 1 cm at each would give."""
        places = self.places[:, sensor]
        knots = np.arange(int(places.min()), min(int(places.max()) + 2, KNOTS))
        hats = 1 - np.abs(places - knots[:, None, None].astype(float))
        hats *= hats > 0
        return knots, np.einsum("kpw,pw->kw", hats, self.mean), np.einsum("kpw,pw->kw", hats, self.rise)
