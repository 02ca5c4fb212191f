"""Sets the limit on a residual's second moment from data that played no part in fitting it."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from designs.general.slow_data import memory_rows
from models.base import Array

PARTS_OF_ONE_RUN = 4
MOST_FOLDS = 8
CONFIDENCE = 0.95


def folds(runs: Sequence[Array]) -> Iterator[tuple[list[Array], list[Array]]]:
    """Yield the stretches to fit to, and those left out: whole runs, or the parts of a single one."""
    parts = list(runs) if len(runs) > 1 else np.array_split(runs[0], PARTS_OF_ONE_RUN)
    count = min(len(parts), MOST_FOLDS)
    for fold in range(count):
        yield [each for number, each in enumerate(parts) if number % count != fold], parts[fold::count]


def effective_rows(stretches: Sequence[Array]) -> float:
    """Return how many independent rows the stretches (n, k) are worth, within themselves."""
    return sum(len(each) / memory_rows(each) for each in stretches if np.ptp(each))


def _upper_factor(freedom: float) -> float:
    return float(freedom / scipy.special.chdtri(freedom, CONFIDENCE))


def second_moment_limit(stretches: Sequence[Array]) -> float:
    """Return an upper limit on the mean of ‖ξ‖² in a new stretch, from stretches (n, k) that were each left out.

    Their means show how stretches differ, which only as many values tell as there are stretches.
    """
    between = np.mean([np.sum(each.mean(axis=0) ** 2) for each in stretches])
    within = np.mean([np.sum(each.var(axis=0)) for each in stretches])
    limit = within * _upper_factor(max(effective_rows(stretches), 1.0)) + between * _upper_factor(len(stretches))
    return float(max(limit, *(np.mean(np.sum(each**2, axis=1)) for each in stretches)))
