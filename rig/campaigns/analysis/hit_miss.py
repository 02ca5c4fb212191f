"""Fits the probability of detection (POD) against a fault's size to trials that each hit or missed.

POD(a) = c + (1 − c)·p·Φ(z₉₀ + ln(a/m)/σ). c is the chance of an alarm with no fault, so false alarms earn nothing.
p is the ceiling at which detection levels off. a90 is where p·Φ reaches 90 %, which is m if p is 1.
The posterior is kept on a grid.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from models.base import Array
from rig.campaigns.analysis.detection import Chance

Z90 = 1.2815515655446004
REACH = 4.0  # m may lie this factor beyond either end of the sizes
SPREADS = (0.03, 2.0)  # of σ: from nearly a step, to a rise from 10 to 90 % over a factor of 170
CEILINGS = np.array([1.0, 0.97, 0.93, 0.87, 0.8, 0.7, 0.55, 0.4])
CEILING_PRIOR = np.array([0.94, 0.02, 0.01, 0.01, 0.008, 0.005, 0.004, 0.003])
FEWEST_STRETCHES = 3
_SIZE_POINTS = 120
_SPREAD_POINTS = 12
_CHANCE_LEVELS = (np.arange(3) + 0.5) / 3
_NEGLIGIBLE = 1e-6


class Tried(NamedTuple):
    """The trials and the hits at each size above 0."""

    sizes: Array
    hits: Array
    trials: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The POD curve's posterior: `weights` (m, σ, ceilings, chances) add up to 1. Priors are flat in ln m and √σ."""

    log_sizes: Array
    spreads: Array
    chances: Array
    weights: Array

    @classmethod
    def of(cls, tried: Tried, chance: Chance, span: tuple[float, float], was_blind: bool = False) -> Self:
        """Fit trials over a `span` of sizes. For a detector that `was_blind` in one, all ceilings are as likely."""
        ceiling_prior = np.ones(len(CEILINGS)) if was_blind else CEILING_PRIOR
        chances = chance.quantiles(_CHANCE_LEVELS)
        size_ends = np.log([span[0] / REACH, span[1] * REACH])
        spread_ends = np.log(SPREADS)
        while True:  # many trials leave a peak that is narrower than the grid's step, so close in on it
            log_sizes = _midpoints(size_ends, _SIZE_POINTS)
            spreads = np.exp(_midpoints(spread_ends, _SPREAD_POINTS))
            log_weights = cls(log_sizes, spreads, chances, np.zeros(0))._log_likelihood(tried)
            log_weights += np.log(np.outer(np.sqrt(spreads), ceiling_prior))[..., None]
            log_weights -= log_weights.max()
            by_size = log_weights.max(axis=(1, 2, 3))
            by_spread = log_weights.max(axis=(0, 2, 3))
            # m and σ lie along a ridge. The true peak may be anywhere on it between the best cell's neighbours.
            beside_best = min(_beside_best(by_size), _beside_best(by_spread))
            least = min(np.log(_NEGLIGIBLE), beside_best)
            new_size_ends = _occupied(size_ends, by_size >= least)
            new_spread_ends = _occupied(spread_ends, by_spread >= least)
            kept = min(np.ptp(new_size_ends) / np.ptp(size_ends), np.ptp(new_spread_ends) / np.ptp(spread_ends))
            if kept > (2 / 3 if least == beside_best else 1 / 3):
                weights = np.exp(log_weights)
                return cls(log_sizes, spreads, chances, weights / weights.sum())
            size_ends = new_size_ends
            spread_ends = new_spread_ends

    def _pod(self, size: float) -> Array:
        rise = scipy.special.ndtr(Z90 + (np.log(size) - self.log_sizes[:, None]) / self.spreads)
        return np.asarray(self.chances + np.multiply.outer(rise, np.outer(CEILINGS, 1 - self.chances)))

    def _log_likelihood(self, tried: Tried) -> Array:
        total = np.zeros((len(self.log_sizes), len(self.spreads), len(CEILINGS), len(self.chances)))
        for size, hits, trials in zip(*tried, strict=True):
            pod = np.clip(self._pod(size), 1e-12, 1 - 1e-12)
            if hits:
                total += hits * np.log(pod)
            if trials > hits:
                total += (trials - hits) * np.log(1 - pod)
        return total

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        """The distribution function of ln a90, as values and weights.

        Ceilings under 90 % have none, so it ends below 1.
        """
        reaching = CEILINGS > 0.9
        shifts = np.outer(self.spreads, scipy.special.ndtri(0.9 / CEILINGS[reaching]) - Z90)
        step = self.log_sizes[1] - self.log_sizes[0]
        edges = np.arange(self.log_sizes[0] - step / 2, self.log_sizes[-1] + shifts.max() + step, step)
        weights = self.weights[:, :, reaching].sum(axis=-1)
        counts, _ = np.histogram(np.add.outer(self.log_sizes, shifts), edges, weights=weights)
        return edges, np.append(0.0, np.cumsum(counts))

    def a90(self, quantile: float = 0.5) -> float:
        """Return that quantile of a90. It is infinite where detection levels off under 90 %."""
        edges, below = self._cumulative
        return float(np.exp(np.interp(quantile, below, edges, right=np.inf)))

    @property
    def levels_off(self) -> float:
        """The probability that detection levels off under 90 %."""
        return float(1 - self._cumulative[1][-1])

    @property
    def ceiling(self) -> float:
        """The mean of the ceiling."""
        return float(self.weights.sum(axis=(0, 1, 3)) @ CEILINGS)

    def bound(self, independent: float = np.inf) -> float:
        """Return a90/95, from trials that share that many independent stretches of a recording.

        However many trials are laid over a stretch, it shows one size from which the fault is found. Those sizes
        leave the uncertainty of a normal tolerance limit, which is added to that of the trials.
        """
        if independent == np.inf or self.a90(0.95) == np.inf:
            return self.a90(0.95)
        if independent < FEWEST_STRETCHES:
            return np.inf
        spread = float(self.weights.sum(axis=(0, 2, 3)) @ self.spreads)
        root = np.sqrt(independent)
        factor = scipy.special.nctdtrit(independent - 1, Z90 * root, 0.95) / root
        own = np.log(self.a90(0.95) / self.a90())
        return float(self.a90() * np.exp(np.hypot(own, (factor - Z90) * spread)))

    def share_below(self, size: float) -> float:
        """Return the probability that a90 is under that size."""
        return float(np.interp(np.log(size), *self._cumulative))

    def pod(self, size: float) -> tuple[float, float, float]:
        """Return the POD at that size: the low end of its 95 % interval, its mean, and the high end."""
        likely = self.weights > 100 * _NEGLIGIBLE * self.weights.max()
        values = self._pod(size)[likely]
        weights = self.weights[likely]
        low, high = np.quantile(values, (0.025, 0.975), weights=weights, method="inverted_cdf").tolist()
        mean = float(np.average(values, weights=weights))
        return min(low, mean), mean, max(high, mean)


def _midpoints(ends: Array, count: int) -> Array:
    return np.asarray(ends[0] + (np.arange(count) + 0.5) / count * np.ptp(ends))


def _beside_best(log_weights: Array) -> float:
    """Return the lower of the values on either side of the highest."""
    best = int(log_weights.argmax())
    return float(log_weights[max(best - 1, 0) : best + 2].min())


def _occupied(ends: Array, is_likely: Array) -> Array:
    """Return the part of a range that holds the likely cells, with one to spare on each side."""
    edges = np.linspace(ends[0], ends[1], len(is_likely) + 1)
    cells = np.flatnonzero(is_likely)
    return edges[[max(cells[0] - 1, 0), min(cells[-1] + 2, len(is_likely))]]
