"""The paper's own route to a bounded, unimodal design: its SDP as printed, on a grid of τ₀."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from designs import AmbiguitySet, Box
from models.base import Array


def paper_design(V: Array, noise: AmbiguitySet, far: float, metric: str, points: int = 20) -> float:
    """The best objective on the grid. The problem is compiled once, which is the fairest baseline."""
    assert isinstance(noise.support, Box)
    assert noise.alpha is not None
    size, alpha, scale = noise.dimension, noise.alpha, np.sqrt(np.diag(noise.covariance))
    S, faces = noise.covariance / np.outer(scale, scale), (scale / noise.support.half_widths) ** 2
    U, gains, _ = np.linalg.svd(V, full_matrices=False)
    F = (U * gains)[:, gains > 1e-10 * gains[0]] / scale[:, None]
    # log det(FᵀMF) is a constant away from its value on an orthonormal basis, which is far better conditioned.
    basis, triangle = np.linalg.qr(F)
    constant = 2 * np.log(np.abs(np.diag(triangle))).sum()

    M, Q = cp.Variable((size, size), PSD=True), cp.Variable((size, size), PSD=True)
    q, q0, eta = cp.Variable((size, 1)), cp.Variable((1, 1)), cp.Variable(nonneg=True)
    beta, floor = cp.Variable(size, nonneg=True), cp.Variable(size, nonneg=True)
    height, slope = cp.Parameter(), cp.Parameter()
    zeros, one = np.zeros((size, 1)), np.ones((1, 1))
    cross = -eta * slope * one
    alarm: list[list[Any]] = [
        [Q - M + cp.diag(cp.multiply(faces, beta)), q, zeros],
        [q.T, q0 - eta + eta * height - cp.sum(beta), cross],
        [zeros.T, cross, one],
    ]
    problem = cp.Problem(
        cp.Maximize(cp.trace(F.T @ M @ F) if metric == "frobenius" else cp.log_det(basis.T @ M @ basis) + constant),
        [
            noise.gamma2 * (alpha + 2) / alpha * cp.trace(Q @ S) + q0 <= far * eta,
            cp.bmat(alarm) >> 0,
            cp.bmat([[Q + cp.diag(cp.multiply(faces, floor)), q], [q.T, q0 - cp.sum(floor)]]) >> 0,
        ],
    )
    best = -np.inf
    # The best τ₀ lies between 1 and the point where the unbounded bound touches.
    for tau in np.linspace(1, ((alpha + 2) / 2) ** (1 / alpha), points):
        height.value, slope.value = (alpha + 1) / tau**alpha, alpha / 2 / tau ** (alpha + 1)
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(solver="CLARABEL")
            except cp.error.SolverError:
                continue
        best = max(best, problem.value) if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else best
    assert np.isfinite(best), "no point of the grid was solved"
    return float(best)
