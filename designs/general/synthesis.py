"""The most sensitive detector `‖Pv‖² > 1` whose false-alarm rate is safe for a whole ambiguity set."""

import contextlib
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from designs.general import box
from designs.general.ambiguity import AmbiguitySet, check_far
from designs.general.bounds import allowance
from designs.general.certificates import Certificate, SolverError, Split, safe_scale
from designs.general.guarantee import EXACT_MARGIN, SUPPORT_MARGIN, tightened, worst_case_far
from designs.general.supports import Box
from models.base import Array, InputError, finite_array
from models.parity import rank_of

Metric: TypeAlias = Literal["frobenius", "pdet", "mix"]


def _fault_factor(V: ArrayLike) -> tuple[Array, Array]:
    """Return U₁ and Λ of V's compact singular value decomposition."""
    directions, gains, _ = np.linalg.svd(finite_array("V", V, 2), full_matrices=False)
    if not gains[0] > 0:
        raise InputError("V is zero: the residual cannot see this fault; change the sensors or the window")
    rank = rank_of(gains)
    return directions[:, :rank], gains[:rank]


def _frobenius_weight(metric: str, weight: float) -> float:
    if metric not in ("frobenius", "pdet", "mix"):
        raise InputError(f"metric '{metric}' is unknown; use 'frobenius', 'pdet' or 'mix'")
    if not 0 <= weight <= 1:
        raise InputError(f"weight is {weight:g}; give the Frobenius metric's share, from 0 to 1")
    return {"frobenius": 1.0, "pdet": 0.0, "mix": weight}[metric]


def detectability(P: ArrayLike, V: ArrayLike, metric: Metric = "frobenius", *, weight: float = 0.5) -> float:
    """Return `ρ₁ = tr(FᵀPᵀPF)`, `ρ₂ = log det(FᵀPᵀPF)` or `weight·ρ₁ + (1 − weight)·ρ₂`. F is U₁Λ of V's SVD."""
    share, (directions, gains) = _frobenius_weight(metric, weight), _fault_factor(V)
    matrix = finite_array("P", np.atleast_2d(P), 2)
    if matrix.shape[1] != len(directions):
        raise InputError(f"the shapes differ: P has {matrix.shape[1]} columns and V has {len(directions)} rows")
    seen = matrix @ directions
    value = share * float(np.sum((seen * gains) ** 2))
    if share < 1:
        singular = np.linalg.svd(seen, compute_uv=False)
        full = len(singular) == len(gains) and singular[-1] > 0
        value += (1 - share) * (2 * float(np.log(singular * gains).sum()) if full else -np.inf)
    return value


@dataclass(frozen=True, eq=False)
class _Whitened:
    """The problem in coordinates where the residual's covariance is I. `PᵀP = to_whiteᵀ·X·to_white`."""

    W: Array
    to_white: Array
    rotation: Array  # whitened noise to whitened residual, transposed
    fault: Array
    basis: Array

    @classmethod
    def of(cls, V: ArrayLike, noise: AmbiguitySet, W: ArrayLike | None) -> "_Whitened":
        directions, gains = _fault_factor(V)
        identity = np.eye(noise.dimension)
        coupling = identity if W is None else finite_array("W", W, 2)
        if coupling.shape != (len(directions), noise.dimension):
            given = "" if W is None else f", W is {coupling.shape}"
            raise InputError(
                f"the shapes differ: V has {len(directions)} rows{given} and the covariance has {noise.dimension}"
            )
        if np.array_equal(coupling, identity):
            to_white, rotation = np.linalg.inv(noise.root), identity
        else:
            shaped = coupling @ noise.root
            norms = np.linalg.norm(shaped, axis=1)
            norms[norms == 0] = 1
            left, singular, right = np.linalg.svd(shaped / norms[:, None], full_matrices=False)
            rank, scaled = rank_of(singular), directions / norms[:, None]
            left = left[:, :rank]
            if np.linalg.norm(scaled - left @ (left.T @ scaled)) > 1e-8 * np.linalg.norm(scaled):
                raise InputError(
                    "W·S·Wᵀ is singular along the fault, so sensitivity has no limit; add noise there to W"
                )
            to_white, rotation = (left / singular[:rank]).T / norms, right[:rank].T
        seen = to_white @ directions
        return cls(coupling, to_white, rotation, seen * gains, np.linalg.qr(seen)[0])

    def detector(self, X: Array) -> Array:
        values, axes = np.linalg.eigh(X)
        kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
        P = (axes[:, kept] * np.sqrt(values[kept])).T @ self.to_white
        return np.asarray(P * np.sign(P[np.arange(len(P)), np.abs(P).argmax(axis=1)])[:, None])

    def verified(self, X: Array, noise: AmbiguitySet, far: float, certificate: Certificate, margin: float) -> Array:
        """Return P for X, shrunk until the bound recomputed from P itself is within the tolerance."""
        P = self.detector(X)
        coupled = P @ self.W
        scale = safe_scale(coupled.T @ coupled, noise, far, certificate, margin)
        if not scale or not len(P):
            raise SolverError("the design failed the check of its false-alarm bound; try a box or no support")
        return np.asarray(P * np.sqrt(scale))


def _unbounded(problem: _Whitened, budget: float, weight: float) -> Array:
    if weight == 0:
        return np.asarray(budget / problem.basis.shape[1] * problem.basis @ problem.basis.T)
    axes, gains, _ = np.linalg.svd(problem.fault, full_matrices=False)
    if weight == 1:
        return np.asarray(budget * np.outer(axes[:, 0], axes[:, 0]))
    # Stationarity gives each direction budget/(price + gap), the price making the shares sum to 1.
    gaps = budget * weight / (1 - weight) * (gains[0] ** 2 - gains**2)
    price = scipy.optimize.brentq(lambda price: np.sum(1 / (price + gaps)) - 1, 0.5, len(gaps) + 1, xtol=1e-15)
    return np.asarray(axes * (budget / (price + gaps)) @ axes.T)


def _bounded(problem: _Whitened, noise: AmbiguitySet, far: float, weight: float) -> tuple[Array, Certificate]:
    if isinstance(noise.support, Box) and weight in (0, 1) and np.array_equal(problem.W, np.eye(noise.dimension)):
        rows = noise.root / noise.support.half_widths[:, None]
        design, target = (box.frobenius_design, problem.fault) if weight else (box.pdet_design, problem.basis)
        with contextlib.suppress(SolverError):  # the optimum can sit on a kink; the SDP has no trouble there
            X, beta = design(target, rows, noise, far)
            return problem.verified(X, noise, far, Split(beta), SUPPORT_MARGIN), Split(beta)
    from designs.general import sdp

    def attempt(aim: float) -> tuple[Array, Certificate]:
        X, certificate = sdp.best_design(problem.fault, problem.basis, problem.rotation, noise, aim, weight)
        P = problem.verified(X, noise, far, certificate, SUPPORT_MARGIN)
        # A user's own check starts from scratch, and must come out under the tolerance too.
        if worst_case_far(problem.W.T @ P.T @ P @ problem.W, noise) > far:
            raise SolverError("the design's false-alarm bound could not be confirmed; try a box or no support")
        return P, certificate

    return tightened(attempt, far)


def certified_design(
    V: ArrayLike, noise: AmbiguitySet, far: float, metric: Metric, W: ArrayLike | None = None, weight: float = 0.5
) -> tuple[Array, Certificate]:
    """Return the P of `synthesize`, with the certificate of the result's bound."""
    check_far(far)
    share, problem = _frobenius_weight(metric, weight), _Whitened.of(V, noise, W)
    X = _unbounded(problem, allowance(far, noise.alpha)[0] / noise.gamma2, share)
    candidates: list[tuple[Array, Certificate]] = [(problem.verified(X, noise, far, Split(), EXACT_MARGIN), Split())]
    if noise.support is not None:
        candidates.append(_bounded(problem, noise, far, share))
    return max(candidates, key=lambda candidate: detectability(candidate[0], V, metric, weight=weight))


def synthesize(
    V: ArrayLike,
    noise: AmbiguitySet,
    far: float = 0.05,
    metric: Metric = "frobenius",
    *,
    W: ArrayLike | None = None,
    weight: float = 0.5,
) -> Array:
    """Return the P that maximises `detectability` for `v = Wξ + Vf`, with `P(‖PWξ‖² > 1) ≤ far` over `noise`.

    V is (r, faults) and W is (r, n), by default I. `weight` applies to the metric "mix" only.
    """
    return certified_design(V, noise, far, metric, W, weight)[0]


def gaussian_design(V: ArrayLike, noise: AmbiguitySet, far: float) -> Array:
    """The likelihood-ratio test. It keeps `far` only if the noise is Gaussian with exactly this covariance."""
    check_far(far)
    problem = _Whitened.of(V, noise, None)
    return problem.detector(problem.basis @ problem.basis.T / scipy.special.chdtri(problem.basis.shape[1], far))
