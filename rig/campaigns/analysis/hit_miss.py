"""The probability of detection (POD) against a fault's size, from trials that each hit or missed.

POD(a) = c + (1 − c)·Φ(z₉₀ + ln(a/a90)/σ), where c is the chance of an alarm with no fault. So at a90 the fault itself
is found in 90 % of the trials, and false alarms earn nothing. The posterior is kept on a grid of ln a90 and ln σ.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from models.base import Array
from rig.campaigns.analysis.detection import Chance

Z90 = 1.2815515655446004
REACH = 4.0  # a90 may lie this factor beyond either end of the sizes
SPREADS = (0.03, 1.0)  # of σ: from nearly a step, to a rise over a factor of 13
FEWEST_STRETCHES = 3
_SIZE_POINTS = 120
_SPREAD_POINTS = 12
_CHANCE_LEVELS = (np.arange(6) + 0.5) / 6
_NEGLIGIBLE = 1e-6


class Tried(NamedTuple):
    """For each size above 0, the trials and how many of them hit."""

    sizes: Array
    hits: Array
    trials: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """`weights` (sizes, spreads, chances) add up to 1. The priors of ln a90 and ln σ are flat."""

    log_a90: Array
    spreads: Array
    chances: Array
    weights: Array

    @classmethod
    def of(cls, tried: Tried, chance: Chance, span: tuple[float, float]) -> Self:
        """`span` is the range of sizes."""
        chances = chance.quantiles(_CHANCE_LEVELS)
        size_ends = np.log([span[0] / REACH, span[1] * REACH])
        spread_ends = np.log(SPREADS)
        while True:  # many trials leave a peak that is narrower than the grid's step, so close in on it
            log_a90 = _midpoints(size_ends, _SIZE_POINTS)
            log_spreads = _midpoints(spread_ends, _SPREAD_POINTS)
            even = cls(log_a90, np.exp(log_spreads), chances, np.zeros(0))
            log_weights = even._log_likelihood(tried)
            weights = np.exp(log_weights - log_weights.max())
            new_size_ends = _occupied(size_ends, weights.max(axis=(1, 2)))
            new_spread_ends = _occupied(spread_ends, weights.max(axis=(0, 2)))
            if np.ptp(new_size_ends) > np.ptp(size_ends) / 3 and np.ptp(new_spread_ends) > np.ptp(spread_ends) / 3:
                return cls(log_a90, even.spreads, chances, weights / weights.sum())
            size_ends = new_size_ends
            spread_ends = new_spread_ends

    def _pod(self, size: float) -> Array:
        own = scipy.special.ndtr(Z90 + (np.log(size) - self.log_a90[:, None]) / self.spreads)
        return np.asarray(self.chances + (1 - self.chances) * own[..., None])

    def _log_likelihood(self, tried: Tried) -> Array:
        total = np.zeros((len(self.log_a90), len(self.spreads), len(self.chances)))
        for size, hits, trials in zip(*tried, strict=True):
            pod = np.clip(self._pod(size), 1e-12, 1 - 1e-12)
            total += hits * np.log(pod) + (trials - hits) * np.log1p(-pod)
        return total

    def _cumulative(self) -> tuple[Array, Array]:
        """The edges of the grid's cells in ln a90, and the weight below each."""
        half_step = (self.log_a90[1] - self.log_a90[0]) / 2
        edges = np.append(self.log_a90 - half_step, self.log_a90[-1] + half_step)
        return edges, np.append(0.0, np.cumsum(self.weights.sum(axis=(1, 2))))

    def a90(self, quantile: float = 0.5) -> float:
        edges, below = self._cumulative()
        return float(np.exp(np.interp(quantile, below, edges)))

    def bound(self, independent: float = np.inf) -> float | None:
        """a90/95, from trials that share that many independent stretches of a recording.

        However many trials are laid over a stretch, it shows one size from which the fault is found. Those sizes
        leave the doubt of a normal tolerance limit, which is added to the trials' own.
        """
        if independent == np.inf:
            return self.a90(0.95)
        if independent < FEWEST_STRETCHES:
            return None
        spread = float(self.weights.sum(axis=(0, 2)) @ self.spreads)
        root = np.sqrt(independent)
        factor = scipy.special.nctdtrit(independent - 1, Z90 * root, 0.95) / root
        own = np.log(self.a90(0.95) / self.a90())
        return float(self.a90() * np.exp(np.hypot(own, (factor - Z90) * spread)))

    def share_below(self, size: float) -> float:
        """The probability that a90 is under that size."""
        return float(np.interp(np.log(size), *self._cumulative()))

    def pod(self, size: float) -> tuple[float, float, float]:
        """The low end of its 95 % interval, its mean, and the high end."""
        likely = self.weights > _NEGLIGIBLE * self.weights.max()
        values = self._pod(size)[likely]
        weights = self.weights[likely]
        low, high = np.quantile(values, (0.025, 0.975), weights=weights, method="inverted_cdf").tolist()
        mean = float(np.average(values, weights=weights))
        return min(low, mean), mean, max(high, mean)


def _midpoints(ends: Array, count: int) -> Array:
    return np.asarray(ends[0] + (np.arange(count) + 0.5) / count * np.ptp(ends))


def _occupied(ends: Array, weights: Array) -> Array:
    """The part of a range that holds any weight, with a cell to spare on each side."""
    edges = np.linspace(ends[0], ends[1], len(weights) + 1)
    cells = np.flatnonzero(weights > _NEGLIGIBLE)
    return edges[[max(cells[0] - 1, 0), min(cells[-1] + 2, len(weights))]]
