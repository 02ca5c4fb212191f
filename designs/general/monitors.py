"""Safe limits for anyone's quadratic monitor: Hotelling's T², the squared prediction error, or a given matrix."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from designs.general.ambiguity import BOX_MARGIN, MAX_DIMENSION, AmbiguitySet, check_far
from designs.general.guarantee import safe_threshold
from designs.general.slow_data import FEWEST_EFFECTIVE_ROWS, halves, memory_rows, more_rows_needed
from designs.general.supports import Box, share_outside_box, symmetric
from models.base import Array, InputError
from models.notices import Notice

EXPLAINED_BY_DEFAULT = 0.9
MAX_BOUNDED_DIMENSION = 100
MOST_INFLATION = 1.25  # of the index on new rows, beyond γ₂, for a limit to be called guaranteed
FEWEST_GUARANTEED_ROWS = 60  # with fewer, even one variable's variance is often far too low


@dataclass(frozen=True)
class Limit:
    rule: str
    threshold: float
    guaranteed: bool
    assumes: str


@dataclass(frozen=True, eq=False)
class Monitor:
    """The index `ξᵀMξ` with `ξ = (x − mean) @ projection`."""

    mean: Array
    projection: Array
    M: Array
    components: int | None = None

    def scores(self, rows: Array) -> Array:
        return np.asarray((rows - self.mean) @ self.projection)

    def index(self, rows: Array) -> Array:
        xi = self.scores(rows)
        return np.asarray(np.vecdot(xi @ self.M, xi))


def _check_table(healthy: Array) -> None:
    rows, columns = healthy.shape
    if columns > MAX_DIMENSION:
        raise InputError(f"{columns} columns is over the limit of {MAX_DIMENSION}; is the table transposed?")
    if rows < columns + 10:
        raise InputError(f"too few samples: {rows} rows for {columns} columns; give at least {columns + 10}")
    if not np.ptp(healthy, axis=0).all():
        raise InputError("a column is constant, so the covariance is singular; remove it")


def matrix_monitor(healthy: Array, M: Array) -> Monitor:
    _check_table(healthy)
    size = healthy.shape[1]
    return Monitor(healthy.mean(axis=0), np.eye(size), symmetric("the index's matrix", M, size))


def pca_monitor(healthy: Array, index: str, components: int | None, titles: Sequence[str] = ()) -> Monitor:
    """Fit T² or SPE on standardised columns. By default T² keeps all components, and SPE 90 % of the variance."""
    _check_table(healthy)
    mean = healthy.mean(axis=0)
    scale = healthy.std(axis=0, ddof=1)
    size = healthy.shape[1]
    _, singular, axes = np.linalg.svd((healthy - mean) / scale, full_matrices=False)
    variances = singular**2 / (len(healthy) - 1)
    most = size if index == "t2" else size - 1
    if components is None:
        enough = int(np.searchsorted(np.cumsum(variances), EXPLAINED_BY_DEFAULT * size)) + 1
        components = size if index == "t2" else min(enough, most)
    if not 1 <= components <= most:
        raise InputError(f"components is {components}; with {size} columns give 1 to {most}")
    kept = np.arange(components) if index == "t2" else np.arange(components, size)
    if variances[kept].min() < 1e-14:
        tied = [title for title, weight in zip(titles, axes[-1], strict=False) if abs(weight) > 1e-6]
        which = ", ".join(tied[:10]) or "some columns"
        problem = f"the covariance is singular: {which} are combinations of one another"
        raise InputError(Notice("singular", problem, "leave one out"))
    weights = 1 / variances[kept] if index == "t2" else np.ones(len(kept))
    return Monitor(mean, axes[kept].T / scale[:, None], np.diag(weights), components)


def estimated_gamma2(monitor: Monitor, healthy: Array, fit: Callable[[Array], Monitor]) -> float:
    """Return the most by which the index's mean grows, when `fit` to one half of the rows and tried on the other."""
    ratios = [1.0]
    for fitted, tested in halves(healthy):
        try:
            half = fit(fitted)
        except InputError:  # too short or too even to fit to, so at least its spread is compared
            half = replace(monitor, mean=fitted.mean(axis=0))
        ratios.append(float(half.index(tested).mean() / max(half.index(fitted).mean(), 1e-12)))
    return max(ratios)


def effective_rows(monitor: Monitor, healthy: Array) -> float:
    return len(healthy) / memory_rows(monitor.scores(healthy))


def why_not_guaranteed(monitor: Monitor, healthy: Array, gamma2: float) -> str | None:
    rows, variables = healthy.shape
    if rows < (needed := rows_needed(variables, gamma2)):
        return (
            f"{rows} rows are too few to know the covariance of {variables} variables, so no limit is guaranteed; "
            f"give {needed} rows or more"
        )
    if (effective := effective_rows(monitor, healthy)) < FEWEST_EFFECTIVE_ROWS:
        return (
            f"the data change so slowly that {rows} rows are worth only {effective:.1f} independent ones, so no limit "
            f"is guaranteed; record about {more_rows_needed(rows, effective):,} more rows"
        )
    return None


def rows_needed(variables: int, gamma2: float) -> int:
    """Return the rows that a guarantee needs. On new data, T² from n rows of d variables grows (n+1)/(n−d−2)-fold."""
    allowed = MOST_INFLATION * gamma2
    return max(FEWEST_GUARANTEED_ROWS, math.ceil((allowed * (variables + 2) + 1) / (allowed - 1)))


def _independent_rows(xi: Array) -> Array:
    """What each coordinate's rows are worth, given how much each resembles the one before."""
    correlation = np.clip(np.sum(xi[1:] * xi[:-1], axis=0) / np.sum(xi**2, axis=0), 0, 1)
    return np.asarray(len(xi) * (1 - correlation) / (1 + correlation))


def monitor_limits(monitor: Monitor, healthy: Array, far: float, gamma2: float, alpha: float | None) -> list[Limit]:
    """The classical limits beside the robust ones. α defaults to the dimension of ξ."""
    check_far(far)
    xi = monitor.scores(healthy)
    covariance = np.atleast_2d(np.cov(xi.T))
    size = xi.shape[1]
    alpha = size if alpha is None else alpha

    def safe(tolerance: float, unimodal: float | None = None, support: Box | None = None) -> float:
        noise = AmbiguitySet(covariance, gamma2=gamma2, alpha=unimodal, support=support)
        return safe_threshold(monitor.M, noise, tolerance)

    chebyshev = safe(far)
    gauss = safe(far, alpha)
    is_supported = why_not_guaranteed(monitor, healthy, gamma2) is None
    robust = [
        Limit("chebyshev", chebyshev, is_supported, f"second moment within γ₂ = {gamma2:.3g} times the table's"),
        Limit("gauss", gauss, is_supported, f"also unimodal, α = {alpha:g}"),
    ]
    if size <= MAX_BOUNDED_DIMENSION:
        outside = share_outside_box(_independent_rows(xi))
        bounded = gauss
        assumes = "as gauss, since the rows are too few for a box"
        if outside < far:
            box = Box(BOX_MARGIN * np.abs(xi).max(axis=0))
            bounded = min(gauss, safe(far - outside, alpha, box))
            assumes = f"also within {BOX_MARGIN} times the largest values seen, but for {100 * outside:.2g} % of rows"
        robust.append(Limit("bounded", bounded, is_supported, assumes))
    # Box's approximation: the multiple of a χ² variable with the index's Gaussian mean and variance.
    weighted = monitor.M @ covariance
    scale = np.trace(weighted @ weighted) / np.trace(weighted)
    degrees = np.trace(weighted) / scale
    return [
        Limit("chi2", float(scale * scipy.special.chdtri(degrees, far)), False, "Gaussian noise"),
        Limit("empirical", float(np.quantile(monitor.index(healthy), 1 - far)), False, "the future repeats the table"),
        *robust,
    ]
