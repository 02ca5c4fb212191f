"""The worst-case false-alarm rate, and the safe threshold, of a given quadratic index."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from designs.general.ambiguity import AmbiguitySet, check_far
from designs.general.bounds import allowance
from designs.general.certificates import Certificate, SolverError, Split, safe_scale
from designs.general.supports import Box, symmetric
from models.base import InputError

EXACT_MARGIN = 1e-10
# Where a detector leans on the support alone, the worst case jumps from 0 to far above the tolerance.
SUPPORT_MARGIN = 2e-6

Result = TypeVar("Result")


def tightened(attempt: Callable[[float], Result], far: float) -> Result:
    """Aim a solver slightly under the tolerance, and lower each time that its answer fails the check."""
    for slack in (5e-6, 1e-4, 1e-3):
        try:
            return attempt(far * (1 - slack))
        except SolverError:
            continue
    return attempt(far * 0.99)


def worst_case_far(M: ArrayLike, noise: AmbiguitySet) -> float:
    """A verified upper bound on `P(ξᵀMξ > 1)` over all of `noise`. It is attained if the support is unbounded."""
    matrix = symmetric("M", M, noise.dimension)
    certificates: list[Certificate] = [Split()]
    if isinstance(noise.support, Box):
        # Exact for a diagonal M at the jump, where a solver's rounding would matter most.
        certificates.append(Split(np.diag(matrix) * noise.support.half_widths**2 * (1 + 1e-9)))
    if noise.support is not None and matrix.any():
        from designs.general import sdp

        certificates.append(sdp.best_certificate(matrix, noise))
    return min(certificate.bound(matrix, noise) for certificate in certificates)


def safe_threshold(M: ArrayLike, noise: AmbiguitySet, far: float = 0.05) -> float:
    """The lowest limit that `ξᵀMξ` provably passes with a chance of at most `far`, over all of `noise`."""
    check_far(far)
    matrix = symmetric("M", M, noise.dimension)
    if not matrix.any():
        raise InputError("M is zero, so the index never moves; give a non-zero matrix")
    spread = noise.gamma2 * float(np.sum(matrix * noise.covariance))
    unbounded = spread / allowance(far, noise.alpha)[0] * (1 + 1e-13)
    if noise.support is None:
        return unbounded
    from designs.general import sdp

    def attempt(aim: float) -> float:
        multiple, certificate = sdp.largest_multiple(matrix, noise, aim)
        multiple *= safe_scale(multiple * matrix, noise, far, certificate, SUPPORT_MARGIN)
        if not multiple > 0:
            raise SolverError("the threshold failed the check of its false-alarm bound; try no support")
        return 1 / multiple

    return min(unbounded, tightened(attempt, far))
