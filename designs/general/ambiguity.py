"""The set of noise distributions that a guarantee covers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from designs.general.bootstrap import gammas
from designs.general.slow_data import FEWEST_EFFECTIVE_ROWS, held_out_gamma2, memory_rows, more_rows_needed
from designs.general.supports import Box, Support, symmetric
from models.base import Array, InputError, finite_array

MAX_DIMENSION = 300
BOX_MARGIN = 1.2
FEWEST_BLOCKS = 2


def check_alpha(alpha: float | None) -> None:
    if alpha is not None and not 0 < alpha < math.inf:
        raise InputError(f"alpha is {alpha:g}; give a number above 0, or None to drop unimodality")


def check_far(far: float) -> None:
    if not 0 < far < 1:
        raise InputError(f"the tolerance far is {far:g}; give a fraction between 0 and 1, such as 0.05")


def is_singular(covariance: Array) -> bool:
    scale = np.sqrt(np.abs(np.diag(covariance)))
    return not scale.all() or bool(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-12)


@dataclass(frozen=True, init=False, eq=False)
class AmbiguitySet:
    """All distributions with `E ξξᵀ ⪯ γ₂S` and `(Eξ)ᵀS⁻¹(Eξ) ≤ γ₁`, S being `covariance`.

    With `alpha` they are α-unimodal about 0, and with `support` they lie inside it.
    """

    covariance: Array
    gamma1: float
    gamma2: float
    alpha: float | None
    support: Support | None

    def __init__(
        self,
        covariance: ArrayLike,
        *,
        gamma1: float = 0.0,
        gamma2: float = 1.0,
        alpha: float | None = None,
        support: Support | None = None,
    ) -> None:
        matrix = symmetric("covariance", covariance)
        if len(matrix) > MAX_DIMENSION:
            raise InputError(f"covariance has {len(matrix)} dimensions; the limit is {MAX_DIMENSION}")
        if is_singular(matrix):
            raise InputError("covariance is singular; drop constant or dependent coordinates, or use more samples")
        if not 0 <= gamma1 < math.inf:
            raise InputError(f"gamma1 is {gamma1:g}; give 0 or more")
        if not max(1.0, gamma1) <= gamma2 < math.inf:
            raise InputError(
                f"gamma2 is {gamma2:g}; it must be finite and at least max(1, gamma1) = {max(1, gamma1):g}"
            )
        check_alpha(alpha)
        if support is not None and not isinstance(support, Support):
            raise InputError("support must be a Box, Ellipsoids, a Polytope or None")
        if support is not None and support.dimension != len(matrix):
            raise InputError(f"the shapes differ: support has {support.dimension} dimensions, covariance {len(matrix)}")
        fields = {"covariance": matrix, "gamma1": gamma1, "gamma2": gamma2, "alpha": alpha, "support": support}
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @staticmethod
    def from_samples(
        samples: ArrayLike, *, block: int = 1, unimodal: bool = False, bounded: bool = False, seed: int = 0
    ) -> "AmbiguitySet":
        """What healthy samples (n, k), in order of time, allow one to assume of ξ = sample − their mean.

        γ₁ and γ₂ are 95 % limits from a bootstrap that resamples `block` rows at a time. Make that longer than the
        samples' memory; it is raised to the memory that they show. γ₂ also covers how far the two halves of the samples
        differ, and samples that change too slowly are refused. With `unimodal`, α is k. With `bounded`,
        each side of the box is 1.2 times the largest value seen. Some new samples will leave it, up to about
        3·k·block/n of them, and a bound on this set does not count those.
        """
        rows = finite_array("samples", samples, 2)
        count, size = rows.shape
        if not (isinstance(block, int | np.integer) and block >= 1 and seed >= 0):
            raise InputError("block must be a whole number from 1, and seed must not be negative")
        if size > MAX_DIMENSION:
            raise InputError(f"samples has {size} columns and the limit is {MAX_DIMENSION}; give a row for each sample")
        if count < (fewest := max(2 * size + 2, FEWEST_BLOCKS * block)):
            raise InputError(f"samples has {count} rows; {size} columns in blocks of {block} need {fewest} or more")
        xi = rows - rows.mean(axis=0)
        if not np.ptp(rows, axis=0).all() or is_singular(xi.T @ xi):
            raise InputError("samples has constant or dependent columns; leave those out")
        memory = memory_rows(xi)
        if (effective := count / memory) < FEWEST_EFFECTIVE_ROWS:
            raise InputError(
                f"samples change so slowly that their {count} rows are worth only {effective:.1f} independent ones, "
                f"so nothing can be guaranteed; record about {more_rows_needed(count, effective):,} more"
            )
        noise = estimated_ambiguity(xi, max(block, round(memory)), unimodal, bounded, seed)
        gamma2 = max(noise.gamma2, held_out_gamma2(xi))
        return AmbiguitySet(
            noise.covariance, gamma1=noise.gamma1, gamma2=gamma2, alpha=noise.alpha, support=noise.support
        )

    @property
    def dimension(self) -> int:
        """The length of ξ."""
        return len(self.covariance)

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor L of S. Computations use the whitened z = L⁻¹ξ, which frees them from the units."""
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def whitened_forms(self) -> Array:
        """The support's quadratic forms in z."""
        assert self.support is not None
        lift = np.eye(self.dimension + 1)
        lift[:-1, :-1] = self.root
        return np.asarray(lift.T @ self.support.forms() @ lift)

    def whiten(self, M: Array) -> Array:
        """The matrix of the form `ξᵀMξ` in the whitened coordinates z."""
        return np.asarray(self.root.T @ M @ self.root)


def estimated_ambiguity(xi: Array, block: int, unimodal: bool, bounded: bool, seed: int) -> AmbiguitySet:
    """Estimate an ambiguity set from samples that are already checked and centred."""
    gamma1, gamma2 = gammas(xi, block, seed)
    return AmbiguitySet(
        xi.T @ xi / (len(xi) - 1),
        gamma1=gamma1,
        gamma2=gamma2,
        alpha=float(xi.shape[1]) if unimodal else None,
        support=Box(BOX_MARGIN * np.abs(xi).max(axis=0)) if bounded else None,
    )
