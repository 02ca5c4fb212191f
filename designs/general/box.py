"""Solver-free designs for a box support: `X = Q + Σβ_j·r_j·r_jᵀ` in whitened coordinates, r_j being `rows[j]`."""

from collections.abc import Callable

import numpy as np
import scipy

from designs.general.ambiguity import AmbiguitySet
from designs.general.bounds import allowance, largest_share, share_at
from designs.general.certificates import SolverError
from models.base import Array

# In log det. A Frank-Wolfe gap this small proves that the optimum was reached.
OPTIMALITY_GAP = 2e-5
NEGLIGIBLE_PART = 1e-9


def frobenius_design(fault: Array, rows: Array, noise: AmbiguitySet, far: float) -> tuple[Array, Array]:
    """Return the X and β that maximise `tr(FᵀXF)`: one direction for Q, and one face for the whole share."""
    directions, gains, _ = np.linalg.svd(fault, full_matrices=False)
    face_gains = np.sum((rows @ fault) ** 2, axis=1)
    face, alpha = int(face_gains.argmax()), noise.alpha
    # The allowance is concave, so the best share is where its slope equals this rate of exchange.
    exchange, top = face_gains[face] * noise.gamma2 / gains[0] ** 2, largest_share(far, alpha)
    if exchange <= -allowance(far, alpha)[1]:
        share = 0.0
    elif alpha is None or exchange >= alpha / (alpha + 2):
        share = top
    else:
        share = share_at((1 - far * alpha / (alpha + 2) / exchange) ** (-2 / alpha), alpha)
    beta = np.zeros(len(rows))
    beta[face] = share
    Q = max(allowance(far, alpha, share)[0], 0) / noise.gamma2 * np.outer(directions[:, 0], directions[:, 0])
    return Q + share * np.outer(rows[face], rows[face]), beta


def _water_level(floors: Array, volume: float) -> float:
    """The level that `volume` reaches when poured over ascending floors."""
    return float(np.min((volume + np.cumsum(floors)) / np.arange(1, len(floors) + 1)))


def _feasible(parts: Array) -> Array:
    parts = parts.clip(0)
    return np.asarray(parts / max(1.0, parts.sum()))


def _is_optimal(parts: Array, gradient: Callable[[Array], Array]) -> bool:
    slopes = gradient(parts)
    return bool(slopes @ parts - min(0.0, slopes.min()) < OPTIMALITY_GAP)


def _polished(parts: Array, gradient: Callable[[Array], Array]) -> Array:
    """The point near `parts` where all faces in use are worth the same.

    A search that compares losses finds only half the digits of the optimum, too few for the proof with many faces.
    """
    used = parts > NEGLIGIBLE_PART
    if not used.any():
        return parts
    all_spent = parts.sum() > 1 - NEGLIGIBLE_PART

    def whole(values: Array) -> Array:
        spread = np.zeros(len(parts))
        spread[used] = values
        return _feasible(spread)

    def imbalance(values: Array) -> Array:
        slopes = gradient(whole(values))[used]
        return np.append(np.diff(slopes), values.sum() - 1 if all_spent else slopes[0])

    return whole(scipy.optimize.root(imbalance, parts[used]).x)


def pdet_design(basis: Array, rows: Array, noise: AmbiguitySet, far: float) -> tuple[Array, Array]:
    """Return the X and β that maximise `log det(UᵀXU)`. Q is a water-filling, which leaves a concave problem in β."""
    top = largest_share(far, noise.alpha)
    faces = rows @ basis

    def fill(parts: Array) -> tuple[Array, Array, float, float]:
        floors, axes = np.linalg.eigh(faces.T * (top * parts) @ faces)
        volume, slope = allowance(far, noise.alpha, top * min(float(parts.sum()), 1.0))
        return floors, axes, max(_water_level(floors, max(volume, 0) / noise.gamma2), 1e-14), slope

    def loss(parts: Array) -> tuple[float, Array]:
        floors, axes, level, slope = fill(parts)
        filled = np.maximum(floors, level)
        gains = (faces @ axes) ** 2 @ (1 / filled) + slope / noise.gamma2 / level
        return -float(np.log(filled).sum()), -top * gains

    def gradient(parts: Array) -> Array:
        return loss(parts)[1]

    count = len(rows)
    within_top = {"type": "ineq", "fun": lambda parts: 1 - parts.sum(), "jac": lambda parts: -np.ones(count)}
    parts = np.full(count, 0.5 / count)
    for _ in range(6):
        options = {"ftol": 1e-14, "maxiter": 200 + 10 * count}
        search = scipy.optimize.minimize(
            loss, parts, jac=True, method="SLSQP", bounds=[(0, 1)] * count, constraints=within_top, options=options
        )
        parts = _feasible(search.x)
        if _is_optimal(parts, gradient):
            break
        if _is_optimal(polished := _polished(parts, gradient), gradient):
            parts = polished
            break
        parts = 0.99 * parts + 0.005 / count
    else:
        raise SolverError("the search over the box's faces did not converge")
    floors, axes, level, _ = fill(parts)
    spanned = basis @ axes
    return spanned * np.maximum(level - floors, 0) @ spanned.T + rows.T * (top * parts) @ rows, top * parts
