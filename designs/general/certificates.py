"""Proofs of a false-alarm bound that are checked with one eigendecomposition and no solver.

A solver or optimiser only ever proposes the numbers. Whatever they are, the bound computed from them is true.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from designs.general.ambiguity import AmbiguitySet
from designs.general.bounds import tail_bound
from designs.general.supports import Box
from models.base import Array


class SolverError(RuntimeError):
    """The optimiser gave no answer that could be verified."""


@dataclass(frozen=True, eq=False)
class Split:
    """A certificate for a centred support: `M ⪯ Q + Σβ_jΘ_j`, Q being the positive part of what is uncovered."""

    beta: Array | None = None

    def bound(self, M: Array, noise: AmbiguitySet, scale: float = 1.0) -> float:
        """The worst-case `P(scale·ξᵀMξ > 1)`."""
        if self.beta is None:
            return tail_bound(scale * noise.gamma2 * float(np.sum(M * noise.covariance)), noise.alpha)
        beta = np.maximum(self.beta, 0)
        if isinstance(noise.support, Box):
            uncovered = noise.whiten(M - np.diag(beta / noise.support.half_widths**2))
        else:
            uncovered = noise.whiten(M) - np.tensordot(beta, noise.whitened_forms[:, :-1, :-1], 1)
        spread = noise.gamma2 * float(np.maximum(np.linalg.eigvalsh(uncovered), 0).sum())
        return tail_bound(scale * spread, noise.alpha, scale * float(beta.sum()))


def tangent_constant(alpha: float) -> float:
    """Return K in `max over s of η(1 − s^(−α/2)) − μs = η − K·η^p·μ^(1−p)`, with p = 2/(α+2).

    This maximum is the paper's constraint at its best τ₀ = (αη/2μ)^(1/(α+2)), so no grid is needed.
    """
    return float((1 + 2 / alpha) * (alpha / 2) ** (2 / (alpha + 2)))


def moment_weights(noise: AmbiguitySet) -> tuple[float, float]:
    """The weights of tr Q and ‖q‖ in the expected value of a quadratic, in whitened coordinates."""
    inverse = 0.0 if noise.alpha is None else 1 / noise.alpha
    return noise.gamma2 * (1 + 2 * inverse), 2 * (1 + inverse) * math.sqrt(noise.gamma1)


@dataclass(frozen=True, eq=False)
class Majorant:
    """A certificate for any support: `[z; 1]ᵀ·quadratic·[z; 1]` lies above η times the chance of an alarm."""

    quadratic: Array
    eta: float
    beta: Array
    beta_floor: Array

    def bound(self, M: Array, noise: AmbiguitySet, scale: float = 1.0) -> float:
        # Shrinking M shrinks the quadratic with it and frees some of the corner entry, which η takes up.
        quadratic, eta = scale * self.quadratic, scale * self.eta + (1 - scale)
        if not eta > 0:
            return 1.0
        forms, alpha = scale * noise.whitened_forms, noise.alpha
        above_alarm = quadratic + np.tensordot(np.maximum(self.beta, 0), forms, 1)
        above_alarm[:-1, :-1] -= scale * noise.whiten(M)
        above_alarm[-1, -1] += (1 if alpha is None else tangent_constant(alpha) * eta ** (2 / (alpha + 2))) - eta
        above_zero = quadratic + np.tensordot(np.maximum(self.beta_floor, 0), forms, 1)
        # Lift the quadratic by whatever rounding left the three inequalities short of.
        lift = max(0.0, *(-np.linalg.eigvalsh(part)[0] for part in (above_alarm, above_zero, quadratic[:-1, :-1])))
        lifted = quadratic + lift * np.eye(len(quadratic))
        second, first = moment_weights(noise)
        expected = second * np.trace(lifted[:-1, :-1]) + first * np.linalg.norm(lifted[:-1, -1]) + lifted[-1, -1]
        return float(np.clip(expected / eta, 0, 1))


Certificate: TypeAlias = Split | Majorant


def safe_scale(M: Array, noise: AmbiguitySet, far: float, certificate: Certificate, margin: float) -> float:
    """A factor just under 1 that the certificate proves safe for M; 0 if there is none."""
    for shortfall in margin * 2.0 ** np.arange(40):
        if shortfall < 0.01 and certificate.bound(M, noise, 1 - shortfall) <= far * (1 - 1e-13):
            return float(1 - shortfall)
    return 0.0
