"""Two faults at once. Each fault's own best course is tried beside every course of every other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designs.diagnosis.faults import FAULTS, Candidate, Trace
from designs.diagnosis.fits import (
    INTERVAL_WITHIN,
    LEAST_SIZES,
    MOST_SIZES,
    RAMP_COST,
    SIZE_ERROR,
    TWINS,
    Fits,
    candidate_of,
)
from models.base import Array

_PASSES = 2  # the second starts from the courses that the first found
_MAY_PAIR = ~np.eye(len(FAULTS), dtype=bool)
for _leak, _pump in TWINS:
    _MAY_PAIR[_leak, _pump] = _MAY_PAIR[_pump, _leak] = False


class Pair(NamedTuple):
    """A fit of two faults at once.

    A course counts through the steps' onsets, and then the ramps'. `score` is the `gain`, less any ramp's cost.
    """

    faults: tuple[int, int]
    courses: tuple[int, int]
    sizes: tuple[float, float]
    variances: tuple[float, float]
    gain: float
    score: float


def best_pairs(fits: Fits, scores: Array, least_lead: float) -> list[Pair]:
    """Return the pairs that fit, best first, if one beats the best single fault by half of `least_lead`."""
    scores = scores.reshape(len(FAULTS), -1)
    allowed = np.isfinite(scores[:, 0])
    courses = scores.argmax(axis=1)
    found: dict[frozenset[int], Pair] = {}
    for _ in range(_PASSES):
        pairs = _beside(fits, courses, _MAY_PAIR & allowed & allowed[:, None], scores.max() + least_lead / 2)
        for pair in sorted(pairs, key=lambda each: each.score):
            courses[pair.faults[1]] = pair.courses[1]
            key = frozenset(pair.faults)
            if key not in found or pair.score > found[key].score:
                found[key] = pair
        if not found:
            break
    return sorted(found.values(), key=lambda each: -each.score)


def _beside(fits: Fits, courses: Array, allowed: Array, least_score: float) -> list[Pair]:
    """Fit pairs, with each first fault on its given course and each second on its best."""
    count = len(FAULTS)
    seen = fits.seen.reshape(count, -1, fits.seen.shape[-1])
    products = fits.products.reshape(count, -1)
    norms = fits.norms.reshape(count, -1)
    costs = np.repeat([0, RAMP_COST], len(fits.onsets))
    given = np.arange(count), courses
    first_product = products[given][:, None, None]
    first_norm = norms[given][:, None, None]
    shared = (seen[given] @ seen.reshape(-1, seen.shape[-1]).T).reshape(count, count, -1)
    determinant = np.maximum(first_norm * norms - shared**2, 1e-9 * first_norm * norms)
    second = (first_norm * products - shared * first_product) / determinant
    second = np.clip(second, LEAST_SIZES[:, None], MOST_SIZES[:, None])
    first = (first_product - shared * second) / first_norm
    first = np.clip(first, LEAST_SIZES[:, None, None], MOST_SIZES[:, None, None])
    gains = first * (2 * (first_product - shared * second) - first * first_norm)
    gains += second * (2 * products - second * norms)
    scores = gains - costs - costs[courses][:, None, None]
    best = scores.argmax(axis=2)
    best_scores = np.where(allowed, scores.max(axis=2), -np.inf)
    if best_scores.max() < least_score:
        return []
    pairs = []
    for a, b in np.argwhere(allowed).tolist():
        at = a, b, best[a, b]
        if first[at] and second[at]:
            variances = norms[at[1:]] / determinant[at], first_norm.flat[a] / determinant[at]
            pairs.append(Pair((a, b), (courses[a], at[2]), (first[at], second[at]), variances, gains[at], scores[at]))
    return pairs


def paired_candidates(fits: Fits, pairs: Sequence[Pair]) -> tuple[tuple[Candidate, ...], tuple[Trace, ...]]:
    """Each fault once, with its size in the first pair that has it."""
    candidates = []
    traces = []
    for fault in dict.fromkeys(fault for pair in pairs for fault in sorted(pair.faults)):
        own = [pair for pair in pairs if fault in pair.faults]
        pair = own[0]
        side = pair.faults.index(fault)
        size = pair.sizes[side]
        reach = np.hypot(np.sqrt(INTERVAL_WITHIN * fits.scale(pair.gain) * pair.variances[side]), SIZE_ERROR * size)
        partners = [other for each in own for other in each.faults if other != fault]
        candidates.append(candidate_of(fault, size, size - reach, size + reach, partners))
        traces.append(fits.trace(fault, *divmod(int(pair.courses[side]), len(fits.onsets))))
    return tuple(candidates), tuple(traces)
