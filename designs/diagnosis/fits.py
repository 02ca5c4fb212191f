"""Every fault, shape and onset, fitted to a record one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from designs.diagnosis.faults import FAULTS, SENSORS, SHARES, Candidate, Trace
from designs.diagnosis.record import Record
from models.base import Array

# These are differences in χ², and grow with the best fit's reduced χ² when that is over 1.
FITS_WITHIN = 12.0
RAMP_COST = 6.0  # a ramp is the rarer shape
INTERVAL_WITHIN = 4.0
PATTERN_ERROR = 0.004  # the share of the χ² that a fault explains, which it may leave as well
SIZE_ERROR = 0.06  # a pattern's own error, as a share of the size
LARGEST_SHARE = 1.15
TWINS = [[FAULTS.index(f"leak{tank}"), FAULTS.index(f"pump{tank}")] for tank in (1, 2)]
LEAST_SIZES = np.zeros(len(FAULTS))
LEAST_SIZES[SENSORS] = -np.inf
MOST_SIZES = np.full(len(FAULTS), np.inf)
MOST_SIZES[SHARES] = LARGEST_SHARE


@dataclass(frozen=True, eq=False)
class Fits:
    """Each fault's fit to a record, as (faults, step or ramp, onsets). `gains` is its fall in χ² from `misfit`.

    `seen` has each one's signature on a further axis, after the matrix `whiten`.
    """

    record: Record
    onsets: Array
    patterns: Array
    whiten: Array
    seen: Array
    products: Array
    norms: Array
    misfit: float
    freedom: int

    @cached_property
    def sizes(self) -> Array:
        return np.asarray(np.clip(self.products / self.norms, LEAST_SIZES[:, None, None], MOST_SIZES[:, None, None]))

    @property
    def gains(self) -> Array:
        return np.asarray(2 * self.sizes * self.products - self.sizes**2 * self.norms)

    def scale(self, gain: float) -> float:
        return max((self.misfit - gain) / self.freedom, 1.0)

    def trace(self, fault: int, shape: int, onset: int) -> Trace:
        return Trace(FAULTS[fault], self.record.row_before(int(self.onsets[onset])), bool(shape))


def fitted(record: Record, onsets: range, known: Sequence[Trace], biases_cm: Array) -> Fits:
    signatures, patterns = record.signatures(biases_cm)
    root = scipy.linalg.cholesky(record.covariance, lower=True)
    whiten = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    freedom = len(root) - 1
    if known:  # whatever size they have now is projected out
        # An onset that is a little out leaves a spike, which must not pass for another fault.
        theirs = [
            signatures[FAULTS.index(t.fault), int(t.ramp), record.interval_after(t.onset + shift * record.stride)]
            for t in known
            for shift in ((0,) if t.ramp else (-1, 0, 1))
        ]
        # A ramp that began before the record is a step and a ramp within it.
        theirs += [signatures[FAULTS.index(t.fault), 0, 0] for t in known if t.ramp and t.onset < record.first]
        basis = scipy.linalg.orth(whiten @ np.array(theirs).T, 1e-6)
        whiten -= basis @ (basis.T @ whiten)
        freedom = max(freedom - basis.shape[1], 1)
    tried = np.arange(record.interval_after(onsets.start), record.interval_after(onsets.stop - 1) + 1)
    residuals = whiten @ record.residuals
    seen = signatures[:, :, tried[0] : tried[-1] + 1] @ np.ascontiguousarray(whiten.T)
    norms = np.maximum(np.vecdot(seen, seen), 1e-9)
    return Fits(record, tried, patterns, whiten, seen, seen @ residuals, norms, float(residuals @ residuals), freedom)


def candidate_of(fault: int, size: float, low: float, high: float, partners: Sequence[int] = ()) -> Candidate:
    least = LEAST_SIZES[fault]
    most = 1.0 if SHARES.start <= fault < SHARES.stop else np.inf
    size, low, high = (float(f"{each:.4g}") for each in np.clip([size, low, high], least, most))
    return Candidate(FAULTS[fault], size, (low, high), tuple(FAULTS[each] for each in partners))
