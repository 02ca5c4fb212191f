"""Statistical tests of what a statistic assumes of its noise, and the audit that gathers them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from designs.general.ambiguity import is_singular
from designs.general.statistic import Statistic
from models.base import Array

# Each of the four statistical tests may fail a healthy run this often, which keeps the total under 5 %.
FALSE_FAILURE = 0.0075
SECOND_MOMENT = "second moment"
FEWEST_WINDOWS = 3
# The squares of overlapping windows' residuals stay correlated for about this share of a window.
MEMORY = 0.6


@dataclass(frozen=True)
class Check:
    """One test of an audit: the value found, its limit, and the finding in words."""

    name: str
    passed: bool
    value: float
    limit: float
    text: str


@dataclass(frozen=True)
class Audit:
    """Whether a design's guarantee stands, check by check."""

    design: str
    checks: tuple[Check, ...]

    @classmethod
    def impossible(cls, design: str, reason: str) -> "Audit":
        """A failed audit, for data that cannot be judged."""
        return cls(design, (Check("data", False, 0, 0, reason),))

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        """The failed checks in words, or that there are none."""
        failed = [check.text for check in self.checks if not check.passed]
        return "; ".join(failed) if failed else "every check passed"


class Calibration(NamedTuple):
    """The length of a statistic's windows, and how many overlapping ones it was calibrated on."""

    window: int
    samples: int


def _freedom(samples: int, basis: Calibration) -> float:
    """How many independent samples so many overlapping windows are worth."""
    return max(samples / max(MEMORY * basis.window, 1.0), 1.0)


def moment_check(statistic: Statistic, xi: Array, samples: int, basis: Calibration, level: float) -> Check:
    white = xi @ np.linalg.inv(statistic.noise().root).T
    moment = white.T @ white / len(white)
    if is_singular(moment):
        return Check(SECOND_MOMENT, False, 0, 0, "the residuals do not vary: a sensor is stuck")
    largest = float(np.linalg.eigvalsh(moment)[-1])
    freedom = min(_freedom(samples, basis), len(white))
    # A variance's sampling error, and how far beyond that the largest of several strays.
    new_root = np.sqrt(scipy.special.chdtri(freedom, level) / freedom) + np.sqrt((len(moment) - 1) / len(white))
    new_error = 2 * np.log(new_root)
    # S is an estimate too, from about one independent sample a window. Its error remains however long the audit is.
    windows = max(basis.samples / basis.window, FEWEST_WINDOWS)
    own_error = -np.log(scipy.special.chdtri(windows, 1 - level) / windows)
    limit = float(np.exp(max(np.log(statistic.gamma2) + new_error, np.hypot(own_error, new_error))))
    relation = "within" if largest <= limit else "over"
    text = f"the noise power is {largest:.2f} times the calibrated one, {relation} the {limit:.2f} allowed"
    return Check(SECOND_MOMENT, largest <= limit, largest, limit, f"{text} for {samples} samples")


def offset_check(statistic: Statistic, xi: Array, model_error: float, basis: Calibration, level: float) -> Check:
    """Test the residual's mean. `model_error` is the variance that does not average out."""
    offset = float(np.linalg.norm(np.linalg.solve(statistic.noise().root, xi.mean(axis=0))))
    variance = statistic.gamma2 * (basis.window / len(xi) + model_error)
    limit = np.sqrt(statistic.gamma1) + np.sqrt(variance * scipy.special.chdtri(1, level))
    text = f"the mean is {offset:.2f} standard deviations off"
    if offset > limit:
        text += f", over the {limit:.2f} allowed"
    return Check("mean offset", offset <= limit, offset, limit, text)


def support_check(outside: Array, basis: Calibration, level: float) -> Check:
    rows = np.flatnonzero(outside.any(axis=1))
    # One outlier stays in a whole window, so count separate excursions.
    excursions = 0
    free_from = 0
    for row in rows.tolist():
        if row >= free_from:
            excursions += 1
            free_from = row + basis.window
    # By symmetry, the number of new samples above an old maximum is geometric; there is one maximum a coordinate.
    chance = basis.samples / (basis.samples + len(outside))
    allowed = float(np.ceil(scipy.special.nbdtrik(1 - level, outside.shape[1], chance)))
    text = f"{len(rows) / len(outside):.2%} of samples lie outside the box"
    if excursions > allowed:
        text += f": {excursions} excursions where chance explains {allowed:.0f}"
    return Check("support", excursions <= allowed, excursions, allowed, text)


def _concavity_gap(values: Array) -> float:
    """Return √n times the largest gap between the empirical distribution and its least concave majorant."""
    points, counts = np.unique(values, return_counts=True)
    widths = np.maximum(np.diff(points, prepend=0.0), 1e-300)
    slopes = scipy.optimize.isotonic_regression(counts / widths, weights=widths, increasing=False).x
    return float(np.max(np.cumsum(slopes * widths) - np.cumsum(counts) + counts) / np.sqrt(len(values)))


@functools.cache
def _critical_gap(level: float) -> float:
    """Return the test's limit, from the uniform distribution: of all that should pass, it is nearest to failing."""
    random = np.random.default_rng(0)
    return float(np.quantile([_concavity_gap(random.random(200)) for _ in range(2000)], 1 - level))


def unimodality_check(J: Array, alpha: float, level: float) -> Check:
    gap = _concavity_gap((J / max(J.max(), 1e-300)) ** (alpha / 2))
    limit = _critical_gap(level)
    text = "the noise has one peak, at 0" if gap <= limit else "the noise does not peak at 0 as unimodality assumes"
    return Check("unimodality", gap <= limit, gap, limit, text)
