"""The semidefinite programs for bounded supports, in whitened coordinates. Imported late: cvxpy is slow to load."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from designs.general.ambiguity import AmbiguitySet
from designs.general.certificates import Certificate, Majorant, SolverError, Split, moment_weights, tangent_constant
from designs.general.supports import Box, is_centred
from models.base import Array

# Past this size an interior-point step takes many seconds, and the first-order solver is quicker.
LARGEST_FOR_CLARABEL = 30
LARGEST_MU = 1e6


class _Majorisation:
    """Constraints under which `expected/η` bounds `P(zᵀ(M/μ)z > 1)`. M, η and μ may each be variables.

    A vector M stands for a diagonal matrix in a problem that is diagonal throughout.
    """

    def __init__(self, noise: AmbiguitySet, M: Any, eta: Any, mu: Any) -> None:
        size, forms = noise.dimension, noise.whitened_forms
        self._eta, self._mu, self._centred = eta, mu, is_centred(noise.support)
        self._norms = np.linalg.norm(forms, axis=(1, 2))
        forms = forms / self._norms[:, None, None]
        self._beta = cp.Variable(len(forms), nonneg=True)
        corner = mu - eta
        if noise.alpha is not None:
            power = 2 / (noise.alpha + 2)
            mean = cp.power(eta, power) if isinstance(mu, float) else cp.power(mu, 1 - power)
            corner = tangent_constant(noise.alpha) * mean - eta
        second, first = moment_weights(noise)

        def weighted(weights: Any, stack: Array) -> Any:
            return cp.reshape(stack.reshape(len(stack), -1).T @ weights, stack.shape[1:], order="C")

        if self._centred:
            q0 = cp.Variable(nonneg=True)
            if M.ndim == 1:
                Q = cp.Variable(size, nonneg=True)
                trace, covered = cp.sum(Q), Q + np.diagonal(forms, axis1=1, axis2=2)[:, :-1].T @ self._beta >= M
            else:
                Q = cp.Variable((size, size), PSD=True)
                trace, covered = cp.trace(Q), Q + weighted(self._beta, forms[:, :-1, :-1]) - M >> 0
            self.expected = second * trace + q0
            self.constraints = [covered, q0 + corner + forms[:, -1, -1] @ self._beta >= 0]
            return
        self._quadratic = quadratic = cp.Variable((size + 1, size + 1), symmetric=True)
        self._beta_floor = cp.Variable(len(forms), nonneg=True)
        slack, edge = cp.Variable((1, 1)), np.zeros((size, 1))
        self.expected = second * cp.trace(quadratic[:-1, :-1]) + quadratic[-1, -1]
        if first:
            self.expected += first * cp.norm(quadratic[:-1, -1])
        self.constraints = [
            slack <= corner,
            quadratic + weighted(self._beta, forms) + cp.bmat([[-M, edge], [edge.T, slack]]) >> 0,
            quadratic + weighted(self._beta_floor, forms) >> 0,
            quadratic[:-1, :-1] >> 0,
        ]

    def certificate(self) -> Certificate:
        eta, mu = (value if isinstance(value, float) else float(value.value) for value in (self._eta, self._mu))
        mu = max(mu, 1e-12)
        beta = self._beta.value / self._norms / mu
        if self._centred:
            return Split(beta)
        return Majorant(self._quadratic.value / mu, eta / mu, beta, self._beta_floor.value / self._norms / mu)


def _solve(objective: Any, constraints: list[Any], size: int) -> None:
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "chordal_decomposition_enable": False}
    attempts: list[dict[str, Any]] = [{"solver": "SCS", "eps": 1e-9, "max_iters": 20_000, "time_limit_secs": 300}]
    if size <= LARGEST_FOR_CLARABEL:
        attempts = [{"solver": "CLARABEL", **tight}, {"solver": "CLARABEL"}, *attempts]
    status = "failed"
    for options in attempts:
        problem = cp.Problem(objective, constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about accuracy, which the certificate judges instead
            try:
                problem.solve(**options)
            except cp.error.SolverError:
                continue
        if (status := problem.status) in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise SolverError(f"the semidefinite program was not solved ({status}); try a box or no support")


def best_certificate(M: Array, noise: AmbiguitySet) -> Certificate:
    """The certificate with the lowest bound for a given M."""
    mu = cp.Variable(nonneg=True)
    program = _Majorisation(noise, mu * noise.whiten(M), 1.0, mu)
    _solve(cp.Minimize(program.expected), [*program.constraints, mu <= LARGEST_MU], noise.dimension)
    return program.certificate()


def _maximise(objective: Any, M: Any, noise: AmbiguitySet, far: float, extra: list[Any]) -> Certificate:
    eta = cp.Variable()
    program = _Majorisation(noise, M, eta, 1.0)
    constraints = [*program.constraints, *extra, program.expected <= far * eta, eta >= 0]
    _solve(cp.Maximize(objective), constraints, noise.dimension if M.ndim == 2 else 1)
    return program.certificate()


def largest_multiple(M: Array, noise: AmbiguitySet, far: float) -> tuple[float, Certificate]:
    """The largest s for which s·M is safe, and the certificate for s·M."""
    whitened = noise.whiten(M)
    multiple, size = cp.Variable(), float(np.trace(whitened))
    unit, off_diagonal = whitened / size, ~np.eye(noise.dimension, dtype=bool)
    # Principal components give this case, in which the matrix inequality falls apart into scalar ones.
    parts = (unit, noise.root / np.diag(noise.root)[:, None])
    if isinstance(noise.support, Box) and all(np.abs(part[off_diagonal]).max(initial=0) < 1e-9 for part in parts):
        unit = np.diag(unit)
    certificate = _maximise(multiple, multiple * unit, noise, far, [])
    return float(multiple.value) / size, certificate


def best_design(
    fault: Array, basis: Array, rotation: Array, noise: AmbiguitySet, far: float, weight: float
) -> tuple[Array, Certificate]:
    """Maximise `weight·tr(FᵀXF) + (1 − weight)·log det(UᵀXU)` with `RXRᵀ` safe. U is a basis of F's columns."""
    X = cp.Variable((len(fault), len(fault)), PSD=True)
    gain, seen, extra = fault @ fault.T, basis.T @ X @ basis, []
    size = max(weight * float(np.trace(gain)), 1 - weight)
    objective = weight / size * cp.sum(cp.multiply(gain, X))
    if weight == 0:
        # The m-th root of the determinant has the same maximiser as its logarithm, and solves more accurately.
        factor = cp.Variable(seen.shape)
        diagonal = cp.hstack([factor[index, index] for index in range(seen.shape[0])])
        extra = [cp.bmat([[seen, factor], [factor.T, cp.diag(diagonal)]]) >> 0]
        extra += [cp.upper_tri(factor) == 0] if seen.shape[0] > 1 else []
        objective = cp.geo_mean(diagonal) if seen.shape[0] > 1 else diagonal[0]
    elif weight < 1:
        objective += (1 - weight) / size * cp.log_det(seen)
    certificate = _maximise(objective, rotation @ X @ rotation.T, noise, far, extra)
    return X.value, certificate
