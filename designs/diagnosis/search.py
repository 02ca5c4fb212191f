"""Chooses the faults, or pairs of faults, that explain a record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designs.diagnosis.faults import FAULTS, SENSORS, Candidate, Trace
from designs.diagnosis.fits import (
    FITS_WITHIN,
    INTERVAL_WITHIN,
    PATTERN_ERROR,
    RAMP_COST,
    SIZE_ERROR,
    TWINS,
    Fits,
    candidate_of,
    fitted,
)
from designs.diagnosis.pairs import best_pairs, paired_candidates
from designs.diagnosis.record import Blocks, HealthyModel, Record
from models.base import Array
from models.volume import VolumeBalance

# Differences in χ², as `FITS_WITHIN` is.
PAIR_POSSIBLE = 8.0  # a pair that does this much better than the best single fault is named beside it,
PAIR_CLEAR = 20.0  # and one that does this much better is named in its place
CLEAR_CHANGE = 40.0
WORST_FIT = 2.0  # nothing explains a record if the best leaves this reduced χ²
# A leak and a weak pump differ only as the command moves, so one is ruled out only if it explains this much less.
TWIN_SHARE = 0.05
PAUSED_SHARE = 0.3  # of the usual command
LINEAR_BIAS_CM = 1.0
LEAST_SECOND_SHARE = 0.2  # of the flow that is already unexplained
LEAST_SECOND_BIAS_CM = 0.7


class Explanation(NamedTuple):
    """The faults that fit, best first, and none if no fault or pair does. `traces` then cover whatever happened."""

    candidates: tuple[Candidate, ...]
    traces: tuple[Trace, ...]


class FaultChange(NamedTuple):
    """Something new after the known faults. If it only takes one of them back, `undone` is that one's size."""

    trace: Trace
    undone: float | None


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
        """The fault, or two, that began in `onsets`, besides the `known` ones. None if there are too few samples."""
        if (record := Record.of(self._rig, readings, commands)) is None:
            return None
        fits = fitted(record, onsets, known, np.full(3, LINEAR_BIAS_CM))
        best = np.unravel_index(fits.gains.argmax(), fits.norms.shape)
        if best[0] >= SENSORS.start and abs(fits.sizes[best]) > LINEAR_BIAS_CM:
            fits = fitted(record, onsets, known, np.full(3, fits.sizes[best]))
        gains = fits.gains
        gains[[fault not in among for fault in FAULTS]] = -np.inf
        gain = float(gains.max())
        scores = gains - np.array([0, RAMP_COST * fits.scale(gain)])[:, None]
        singles = _singles(fits, scores, gain, among) if _explains(fits, gain) else Explanation((), ())

        pairs = best_pairs(fits, scores, PAIR_POSSIBLE + PATTERN_ERROR * gain)
        if pairs and _explains(fits, pairs[0].gain):
            scale = fits.scale(pairs[0].gain)
            lead = (pairs[0].score - scores.max() - PATTERN_ERROR * gain) / scale
            if lead > PAIR_CLEAR:
                singles = Explanation((), ())
            if lead > PAIR_POSSIBLE or not singles.candidates:
                alone = {FAULTS.index(each.fault) for each in singles.candidates}
                close = [each for each in pairs if each.score >= pairs[0].score - FITS_WITHIN * scale]
                candidates, traces = paired_candidates(fits, [each for each in close if alone.isdisjoint(each.faults)])
                return Explanation(singles.candidates + candidates, singles.traces + traces)
        if singles.candidates:
            return singles
        onset = fits.trace(*np.unravel_index(scores.argmax(), scores.shape)).onset
        return Explanation((), tuple(Trace(fault, onset, ramp) for fault in FAULTS for ramp in (False, True)))

    def step_filters(self, readings: Array, commands: Array, onsets: range, known: Sequence[Trace]) -> Array | None:
        """Return the filters by which `change` tests these samples for a step, for `is_steady` to use on later ones."""
        if (record := Record.of(self._rig, readings, commands)) is None:
            return None
        fits = fitted(record, onsets, known, np.full(3, LINEAR_BIAS_CM))
        return np.concatenate(fits.seen[:, 0] / np.sqrt(fits.norms[:, 0, :, None])) @ fits.whiten

    def is_steady(self, readings: Array, commands: Array, filters: Array) -> bool:
        """Return whether no step comes near to a clear change. That takes a tenth of the time of `change`."""
        blocks = Blocks.of(self._rig, readings, commands)
        if blocks is None or 3 * len(blocks.spans) != filters.shape[1]:
            return False
        return bool(np.abs(filters @ blocks.balance.residuals.ravel()).max() ** 2 < CLEAR_CHANGE / 2)

    def change(self, readings: Array, commands: Array, onsets: range, known: Sequence[Trace]) -> FaultChange | None:
        """A step in `onsets` that the `known` faults cannot explain, if one is clear and large enough to alarm."""
        if (record := Record.of(self._rig, readings, commands)) is None:
            return None
        fits = fitted(record, onsets, known, np.full(3, LINEAR_BIAS_CM))
        gains = fits.gains[:, 0]
        free_sizes = (fits.products / fits.norms)[:, 0]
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


def _explains(fits: Fits, gain: float) -> bool:
    return fits.misfit - gain <= WORST_FIT * fits.freedom + PATTERN_ERROR * gain


def _singles(fits: Fits, scores: Array, gain: float, among: Sequence[str]) -> Explanation:
    """The faults that come close to the best, which has that `gain`."""
    record = fits.record
    sizes = fits.sizes
    scale = fits.scale(gain)
    best_of = scores.max(axis=(1, 2))
    fitting = best_of >= best_of.max() - FITS_WITHIN * scale
    for pump, (leak, weak) in enumerate(TWINS):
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
    candidates = []
    traces = []
    for fault in [each for each in np.argsort(-best_of, kind="stable").tolist() if fitting[each]]:
        shape, onset = np.unravel_index(scores[fault].argmax(), scores[fault].shape)
        slack = INTERVAL_WITHIN * scale - (best_of[fault] - scores[fault])
        near = slack >= 0
        reach = np.hypot(np.sqrt(slack[near] / fits.norms[fault][near]), SIZE_ERROR * sizes[fault][near])
        low = np.min(sizes[fault][near] - reach)
        high = np.max(sizes[fault][near] + reach)
        candidates.append(candidate_of(fault, sizes[fault, shape, onset], low, high))
        traces.append(fits.trace(fault, int(shape), int(onset)))
    return Explanation(tuple(candidates), tuple(traces))
