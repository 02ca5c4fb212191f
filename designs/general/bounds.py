"""Closed-form tail bounds. Throughout, `spread` is t = γ₂·tr(QS) and `share` is b, the part left to the support."""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from designs.general.ambiguity import AmbiguitySet, check_alpha
from designs.general.supports import symmetric
from models.base import Array, InputError


def improvement_factor(alpha: float) -> float:
    """Return `c = (2/(α+2))^(2/α)`: the Gauss bound as a fraction of Chebyshev's, far out in the tail."""
    check_alpha(alpha)
    return float((2 / (alpha + 2)) ** (2 / alpha))


def hypercube_bound(kappa: float, alpha: float | None = None) -> float:
    """The worst-case chance of leaving a cube of half-width κσ about the mean, σ² being the total variance."""
    check_alpha(alpha)
    if not 0 < kappa < math.inf:
        raise InputError(f"kappa is {kappa:g}; give a number of standard deviations above 0")
    return tail_bound(kappa**-2, alpha)


def share_at(height: float, alpha: float) -> float:
    """The share for which the tangent to `1 − y^(−α/2)` at y = `height` passes through (share, 0)."""
    return height - height * math.expm1(alpha / 2 * math.log(height)) / (alpha / 2)


def _tangent_height(share: float, alpha: float) -> float:
    top = 1 / improvement_factor(alpha)
    if share <= max(0.0, share_at(top, alpha)):
        return top
    return float(scipy.optimize.brentq(lambda height: share_at(height, alpha) - share, 1.0, top, xtol=1e-15))


def tail_bound(spread: float, alpha: float | None, share: float = 0.0) -> float:
    """The worst-case `P(ξᵀQξ + share > 1)`."""
    if alpha is None:
        if share >= 1:
            return 0.0 if share == 1 and spread == 0 else 1.0
        return min(1.0, spread / (1 - share))
    mixed = spread * (alpha + 2) / alpha
    if share < 1 and mixed + share <= (height := _tangent_height(share, alpha)):
        return float(mixed * alpha / 2 * height ** (-alpha / 2 - 1))
    return float(1 - (mixed + share) ** (-alpha / 2))


def largest_share(far: float, alpha: float | None) -> float:
    return 1.0 if alpha is None else float(math.exp(min(-2 / alpha * math.log1p(-far), 600)))


def allowance(far: float, alpha: float | None, share: float = 0.0) -> tuple[float, float]:
    """Return a(b), the largest spread that keeps `tail_bound` at `far`, and its slope in b.

    It is concave: `a(b) = α/(α+2)·min over p in (ε, 1] of p·((1 − ε/p)^(−2/α) − b)`, a minimum of lines.
    """
    if alpha is None:
        return far * (1 - share), -far
    scale = alpha / (alpha + 2)
    if share < 1:
        height = _tangent_height(share, alpha)
        if far <= (chance := 1 - height ** (-alpha / 2)):
            return scale * far * 2 / alpha * height ** (alpha / 2 + 1), -scale * far / chance
    return scale * (largest_share(far, alpha) - share), -scale


def worst_case_draws(M: ArrayLike, noise: AmbiguitySet, count: int, seed: int = 0) -> Array:
    """Draw samples (count, n) of the distribution in `noise` that attains the bound on `P(ξᵀMξ > 1)`."""
    if noise.support is not None:
        raise InputError("the worst-case distribution is known only for an unbounded support; pass support=None")
    random = np.random.default_rng(seed)
    alpha = noise.alpha
    stretch = noise.gamma2 * (1 if alpha is None else (alpha + 2) / alpha)
    values, axes = np.linalg.eigh(stretch * noise.whiten(symmetric("M", M, noise.dimension)))
    # Without unimodality the mass must sit just outside the threshold, not on it.
    chance = min(1.0, values.sum() * (1 - 1e-9 if alpha is None else improvement_factor(alpha)))
    if chance <= 0:
        return np.zeros((count, noise.dimension))
    corners = random.choice([-1.0, 1.0], (count, noise.dimension)) @ (noise.root @ axes).T
    length = (random.random(count) < chance) * math.sqrt(stretch / chance)
    if alpha is not None:
        length = length * random.random(count) ** (1 / alpha)
    return np.asarray(corners * length[:, None])
