"""Fits every fault, shape and onset to a record, and keeps those that explain it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from designs.diagnosis.faults import FAULTS, SENSORS, SHARES, Candidate, Trace
from designs.diagnosis.record import HealthyModel, Record
from models.base import Array
from models.volume import VolumeBalance

# These are differences in χ², and grow with the best fit's reduced χ² when that is over 1.
FITS_WITHIN = 12.0
RAMP_COST = 6.0  # a ramp is the rarer shape
INTERVAL_WITHIN = 4.0
CLEAR_CHANGE = 40.0
# No single fault explains a record if the best leaves this reduced χ², beyond this share of what it does explain.
WORST_FIT, PATTERN_ERROR = 2.0, 0.004
SIZE_ERROR = 0.06  # a pattern's own error, as a share of the size
# A leak and a weak pump differ only as the command moves, so one is ruled out only if it explains this much less.
TWIN_SHARE = 0.05
PAUSED_SHARE = 0.3  # of the usual command
_TWINS = [[FAULTS.index(f"leak{tank}"), FAULTS.index(f"pump{tank}")] for tank in (1, 2)]
LARGEST_SHARE = 1.15
LINEAR_BIAS_CM = 1.0
LEAST_SECOND_SHARE = 0.2  # of the flow that is already unexplained
LEAST_SECOND_BIAS_CM = 0.7


class Explanation(NamedTuple):
    """The faults that fit, best first, and none if no single fault does. `traces` then cover whatever happened."""

    candidates: tuple[Candidate, ...]
    traces: tuple[Trace, ...]


class FaultChange(NamedTuple):
    """Something new after the known faults. If it only takes one of them back, `undone` is that one's size."""

    trace: Trace
    undone: float | None


@dataclass(frozen=True, eq=False)
class _Fits:
    """Arrays are (faults, step or ramp, onsets). `gains` is how far each fit lowers χ² from `misfit`."""

    record: Record
    onsets: Array
    patterns: Array
    products: Array
    norms: Array
    misfit: float
    freedom: int

    @property
    def sizes(self) -> Array:
        sizes = self.products / self.norms
        sizes[: SENSORS.start] = np.maximum(sizes[: SENSORS.start], 0.0)
        sizes[SHARES] = np.minimum(sizes[SHARES], LARGEST_SHARE)
        return np.asarray(sizes)

    @property
    def gains(self) -> Array:
        sizes = self.sizes
        return np.asarray(2 * sizes * self.products - sizes**2 * self.norms)

    def scale(self, gain: float) -> float:
        return max((self.misfit - gain) / self.freedom, 1.0)

    def trace(self, fault: int, shape: int, onset: int) -> Trace:
        return Trace(FAULTS[fault], self.record.row_before(int(self.onsets[onset])), bool(shape))


class Diagnoser:
    """Takes readings (n, 3) and pump commands (n, 2) with no gap. Rows count from the first of them."""

    def __init__(self, rig: HealthyModel, thresholds_cm3s: Array) -> None:
        self._rig = rig
        self.window = rig.window
        self.thresholds_cm3s = thresholds_cm3s

    def flows(self, readings: Array, commands: Array) -> Array:
        """Each tank's unexplained cm³/s over every full window."""
        rig = self._rig
        return VolumeBalance.over(rig.plant, readings, commands, rig.period_s, rig.window, rig.curves_cm).residuals

    def candidates(self, readings: Array, commands: Array, alarm_row: int) -> tuple[Candidate, ...]:
        """The faults that fit, and began by `alarm_row`."""
        diagnosis = self.diagnose(readings, commands, range(alarm_row + 1))
        return diagnosis.candidates if diagnosis else ()

    def diagnose(
        self,
        readings: Array,
        commands: Array,
        onsets: range,
        known: Sequence[Trace] = (),
        among: Sequence[str] = FAULTS,
    ) -> Explanation | None:
        """The fault that began in `onsets`, besides the `known` ones. None if there are too few samples."""
        if (record := Record.of(self._rig, readings, commands)) is None:
            return None
        fits = _fitted(record, onsets, known, np.full(3, LINEAR_BIAS_CM))
        best = np.unravel_index(fits.gains.argmax(), fits.norms.shape)
        if best[0] >= SENSORS.start and abs(fits.sizes[best]) > LINEAR_BIAS_CM:
            fits = _fitted(record, onsets, known, np.full(3, fits.sizes[best]))
        gains, sizes = fits.gains, fits.sizes
        gains[[fault not in among for fault in FAULTS]] = -np.inf
        gain = float(gains.max())
        scale = fits.scale(gain)
        scores = gains - np.array([0, RAMP_COST * scale])[:, None]
        if fits.misfit - gain > WORST_FIT * fits.freedom + PATTERN_ERROR * gain:
            onset = fits.trace(*np.unravel_index(scores.argmax(), scores.shape)).onset
            anything = (Trace(fault, onset, ramp) for fault in FAULTS for ramp in (False, True))
            return Explanation((), tuple(anything))

        candidates, traces, best_of = [], [], scores.max(axis=(1, 2))
        fitting = best_of >= best_of.max() - FITS_WITHIN * scale
        for pump, (leak, weak) in enumerate(_TWINS):
            # A loss that grows as the controller answers it may be a valve that opens slowly. Only a pause can tell.
            onset = np.unravel_index(scores[weak].argmax(), scores[weak].shape)[1]
            since = record.commands[fits.onsets[onset] :, pump]
            twins = best_of[[leak, weak]]
            if np.sum(since < PAUSED_SHARE * np.median(since)) >= 2:
                # The pause asks one question with two answers, so the intervals' 95 % is enough.
                close = twins >= twins.max() - INTERVAL_WITHIN * scale - PATTERN_ERROR * gain
                fitting[[leak, weak]] = fitting[[leak, weak]].any() & close
            else:
                fitting[leak] |= fitting[weak] and FAULTS[leak] in among
                fitting[weak] |= fitting[leak] and twins[1] >= best_of.max() - TWIN_SHARE * gain
        for fault in [each for each in np.argsort(-best_of, kind="stable").tolist() if fitting[each]]:
            shape, onset = np.unravel_index(scores[fault].argmax(), scores[fault].shape)
            slack = INTERVAL_WITHIN * scale - (best_of[fault] - scores[fault])
            near = slack >= 0
            reach = np.hypot(np.sqrt(slack[near] / fits.norms[fault][near]), SIZE_ERROR * sizes[fault][near])
            low, high = np.min(sizes[fault][near] - reach), np.max(sizes[fault][near] + reach)
            candidates.append(_candidate(fault, sizes[fault, shape, onset], low, high))
            traces.append(fits.trace(fault, int(shape), int(onset)))
        return Explanation(tuple(candidates), tuple(traces))

    def change(self, readings: Array, commands: Array, onsets: range, known: Sequence[Trace]) -> FaultChange | None:
        """A step in `onsets` that the `known` faults cannot explain, if one is clear and large enough to alarm."""
        if (record := Record.of(self._rig, readings, commands)) is None:
            return None
        fits = _fitted(record, onsets, known, np.full(3, LINEAR_BIAS_CM))
        gains, free_sizes = fits.gains[:, 0], (fits.products / fits.norms)[:, 0]
        is_known = np.array([any(trace.fault == fault for trace in known) for fault in FAULTS])
        may_undo = is_known[:, None] & ((free_sizes < 0) | (np.arange(len(FAULTS)) >= SENSORS.start)[:, None])
        undoing = np.where(may_undo, free_sizes * fits.products[:, 0], 0.0)
        gain = max(gains.max(), undoing.max())
        if gain < CLEAR_CHANGE * fits.scale(gain):
            return None
        if undoing.max() > gain - FITS_WITHIN * fits.scale(gain):
            fault, onset = map(int, np.unravel_index(undoing.argmax(), undoing.shape))
            return FaultChange(fits.trace(fault, 0, onset), -float(free_sizes[fault, onset]))
        fault, onset = map(int, np.unravel_index(gains.argmax(), gains.shape))
        size = fits.sizes[fault, 0, onset]
        before = np.abs(np.median(record.residuals.reshape(-1, 3)[-9:], axis=0) - size * fits.patterns[fault, -1]).max()
        flows = np.abs(size * fits.patterns[fault, -1])
        alarming = (flows > np.maximum(self.thresholds_cm3s, LEAST_SECOND_SHARE * before)).any()
        if alarming or (fault >= SENSORS.start and abs(size) > LEAST_SECOND_BIAS_CM):
            return FaultChange(fits.trace(fault, 0, onset), None)
        return None


def _fitted(record: Record, onsets: range, known: Sequence[Trace], biases_cm: Array) -> _Fits:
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
    residuals, seen = whiten @ record.residuals, signatures[:, :, tried] @ whiten.T
    norms = np.maximum(np.vecdot(seen, seen), 1e-9)
    return _Fits(record, tried, patterns, seen @ residuals, norms, float(residuals @ residuals), freedom)


def _candidate(fault: int, size: float, low: float, high: float) -> Candidate:
    least = -np.inf if fault >= SENSORS.start else 0.0
    most = 1.0 if SHARES.start <= fault < SHARES.stop else np.inf
    size, low, high = (float(f"{each:.4g}") for each in np.clip([size, low, high], least, most))
    return Candidate(FAULTS[fault], size, (low, high))
