"""Fits a straight line to each trial's margin against its fault's size: MIL-HDBK-1823A's signal response.

A trial's margin is the highest level that √J held for the on-delay, in the time allowed. Over 1, it raises an alarm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from models.base import Array
from rig.campaigns.analysis.hit_miss import FEWEST_STRETCHES, Z90

AIMED_MARGIN = 1.15  # about that at a90
NEAR = 2.0  # the line is fitted to sizes within this factor of the aim, as it bends far from there
LONGEST_STEP = 4.0
FEWEST_POINTS = 5
WIDEST_SCATTER = 0.3  # beyond which margins cannot be normal about their mean, as they are never negative
DRIFT = 0.07  # the standard deviation of the slow drift in margin, which the trials on one plant all share
TEST_LEVEL = 0.005


def aimed_size(sizes: Array, margins: Array) -> float:
    """Estimate the size that gives the aimed margin, by taking margins near it as proportional to size."""
    aim = float(sizes[-1])
    for _ in range(4):
        distances = np.abs(np.log(sizes / aim))
        near = distances <= max(np.log(NEAR), distances.min())
        factor = np.clip(margins[near].mean() / AIMED_MARGIN, 1 / LONGEST_STEP, LONGEST_STEP)
        aim = float(sizes[near].mean() / factor)
    return aim


@dataclass(frozen=True, eq=False)
class Line:
    """The least-squares line through the trials near the aimed size, which are worth `effective` independent ones.

    `drift` is the scatter from one search to another that these trials cannot show.
    """

    sizes: Array
    margins: Array
    effective: float
    slope: float
    deviation: float
    drift: float

    @classmethod
    def near_aim(
        cls, sizes: Array, margins: Array, independent: float = np.inf, one_plant: bool = False
    ) -> Self | None:
        """Return None if too few trials lie near the aim."""
        if not len(sizes):
            return None
        near = np.abs(np.log(sizes / aimed_size(sizes, margins))) <= np.log(NEAR)
        sizes, margins = sizes[near], margins[near]
        if len(sizes) < FEWEST_POINTS or len(set(sizes)) < 3:
            return None
        fitted = np.polyfit(sizes, margins, 1)
        deviation = np.linalg.norm(margins - np.polyval(fitted, sizes)) / np.sqrt(len(sizes) - 2)
        effective = min(len(sizes), independent)
        return cls(sizes, margins, effective, float(fitted[0]), max(float(deviation), 1e-6), DRIFT * one_plant)

    def _margin(self, size: Array | float) -> Array:
        return np.asarray(self.margins.mean() + self.slope * (size - self.sizes.mean()))

    def _error(self, size: Array | float) -> Array:
        """Return the line's standard error at that size, as a multiple of the deviation."""
        leverage = (size - self.sizes.mean()) ** 2 / (len(self.sizes) * self.sizes.var())
        return np.asarray(np.sqrt(1 / self.effective + leverage))

    @property
    def misfit(self) -> str:
        """Why the line cannot be trusted. It is empty if it can."""
        count = len(self.sizes)
        if 2 * len(set(self.margins.round(6))) <= count:
            return "its statistic jumps or saturates"
        if self.slope * np.sqrt(count) * self.sizes.std() < self.deviation * scipy.special.stdtrit(count - 2, 0.975):
            return "its statistic does not clearly grow with the size"
        residuals = self.margins - self._margin(self.sizes)
        if self.deviation > WIDEST_SCATTER or _least_p(residuals, np.eye(count), self.sizes) * count < TEST_LEVEL:
            return "some trials lie far off the line"
        if _least_p(residuals, self.sizes[:, None] ** 2, self.sizes) < TEST_LEVEL:
            return "its statistic bends away from a straight line"
        return ""

    def a90(self, confidence: float = 0.5) -> float:
        """Return the smallest size at which, with that confidence, 90 % of margins are over 1. It may be infinite."""
        sizes = np.geomspace(self.sizes.min() / NEAR, self.sizes.max() * NEAR, 60)
        error = self._error(sizes)
        factor = scipy.special.nctdtrit(len(self.sizes) - 2, Z90 / error, confidence)
        own = self.deviation * (error * factor - Z90)
        allowance = np.copysign(np.hypot(own, scipy.special.ndtri(confidence) * self.drift), own)
        low = self._margin(sizes) - Z90 * np.hypot(self.deviation, self.drift) - allowance
        return float(np.interp(1.0, np.maximum.accumulate(low), sizes, right=np.inf))

    def bound(self) -> float:
        """Return a90/95."""
        return self.a90(0.95) if self.effective >= FEWEST_STRETCHES else np.inf

    def pod(self, size: float) -> tuple[float, float, float]:
        """Return the POD at that size: the low end of its 95 % interval, its estimate, and the high end."""
        scatter = np.hypot(self.deviation, self.drift)
        error = np.hypot(self.deviation * self._error(size), self.drift) / scatter
        z = np.clip((self._margin(size) - 1) / scatter, -8, 8)
        ends = scipy.special.nctdtrinc(len(self.sizes) - 2, np.array([0.975, 0.5, 0.025]), z / error) * error
        low, middle, high = scipy.special.ndtr(ends).tolist()
        return low, middle, high


def _least_p(residuals: Array, terms: Array, sizes: Array) -> float:
    """Return the least two-sided p-value of adding one column of `terms` to the line."""
    basis, _ = np.linalg.qr(np.vander(sizes, 2))
    terms = terms - basis @ (basis.T @ terms)
    explained = np.max((residuals @ terms) ** 2 / np.maximum(np.sum(terms**2, axis=0), 1e-300))
    freedom = len(sizes) - 3
    t = np.sqrt(explained * freedom / max(residuals @ residuals - explained, 1e-12))
    return float(2 * scipy.special.stdtr(freedom, -t))
