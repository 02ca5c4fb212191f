"""Runs any detector over samples, and checks that it keeps to its protocol."""

import copy
import math
from typing import Any, cast

import numpy as np

from designs.detector import AnyDetector, has_memory, judges_stretches, promises, window_of
from designs.protocols import Detector, DetectorWithMemory, NamesTanks, Verdicts
from designs.residuals import VolumeResidual
from models.base import Array, InputError, exit_error
from models.series import whole_window, window_views

MAX_WINDOW = VolumeResidual.LONGEST_WINDOW
_TRIAL_CALLS = 6


def check_detector(detector: AnyDetector) -> None:
    if isinstance(detector, type):
        raise InputError(f"detector {detector.__name__} is a class; give an instance, {detector.__name__}()")
    if not isinstance(detector, Detector | DetectorWithMemory) or not isinstance(detector.name, str):
        raise InputError(
            f"{detector!r} is not a detector; it needs name, window and statistic(levels, flows), "
            "or name, start(levels, flows, period_s) and step(levels, flows)"
        )
    window = getattr(detector, "window", 1)
    if not isinstance(window, int) or not 1 <= window <= MAX_WINDOW:
        raise InputError(f"detector {detector.name}: window must be a whole number from 1 to {MAX_WINDOW}")
    limit, guaranteed = promises(detector)
    if limit is not None and not 0 < limit < 1:
        raise InputError(f"detector {detector.name}: far_limit is {limit}; give a fraction, such as 0.05")
    if guaranteed is not None and not 0 <= guaranteed <= 1:
        raise InputError(f"detector {detector.name}: guaranteed_far is {guaranteed}; give a fraction, or None")
    if not has_memory(detector) and not judges_stretches(detector) and _hides_state(cast(Detector, detector)):
        raise InputError(
            f"detector {detector.name}: statistic depends on its earlier calls, so replay and campaigns would misjudge "
            "it; give it start(levels, flows, period_s) and step(levels, flows) in place of window and statistic"
        )


def _hides_state(detector: Detector) -> bool:
    """Do copies that have seen different pasts answer one window differently? A merely random one does not count."""
    random = np.random.default_rng(0)
    shape = (_TRIAL_CALLS + 1, 1, detector.window, 5)
    calm = random.normal([45, 15, 30, 39, 12], 0.05, shape)
    wild = calm + random.normal(0, 3, shape) - np.array([6, 4, 6, -20, -20])

    def answers_after(past: Array) -> Array:
        copied = copy.deepcopy(detector)
        answers = []
        for last in (calm[-1], wild[-1]):
            for rows in past:
                copied.statistic(rows[..., :3], rows[..., 3:])
            answers.append(copied.statistic(last[..., :3], last[..., 3:]))
        return np.array(answers, float)

    try:
        first = answers_after(calm[:-1])
        repeated = answers_after(calm[:-1])
        after_other_past = answers_after(wild[:-1])
    except (Exception, SystemExit):  # real use will show that, with the samples that caused it
        return False
    is_random = not np.array_equal(first, repeated, equal_nan=True)
    return not is_random and not np.allclose(first, after_other_past, 1e-9, 0, equal_nan=True)


def own_copy(detector: AnyDetector) -> Any:
    """Copy a detector, so that judging never disturbs the state of one that is running live."""
    try:
        return copy.deepcopy(detector)
    except Exception as error:
        raise InputError(
            f"detector {detector.name}: cannot be copied ({error}); open files and locks in start"
        ) from None


def verdicts_of(detector: AnyDetector, levels: Array, flows: Array, valid: Array | bool = True) -> Verdicts:
    """Judge every full window of levels (..., n, 3) and flows (..., n, 2) by a detector with no memory.

    The `valid` windows must all get a number: leaving some out would flatter the rates.
    """
    window = window_of(detector)
    shape = (*levels.shape[:-2], levels.shape[-2] - window + 1)
    try:
        if judges_stretches(detector):
            answer = cast(NamesTanks, detector).verdicts(levels, flows)
            return _checked_verdicts(detector, "verdicts", answer, shape, valid)
        J = cast(Detector, detector).statistic(window_views(levels, window), window_views(flows, window))
    except SystemExit as ending:
        raise exit_error(f"detector {detector.name}", ending) from None
    return Verdicts.unlocated(_checked(detector, "statistic", J, shape, valid))


def stepped(detector: DetectorWithMemory, levels: Array, flows: Array) -> Verdicts:
    """Give a detector with memory one more sample (..., 3), and return its checked verdicts."""
    try:
        answer = detector.step(levels.copy(), flows.copy())
    except SystemExit as ending:
        raise exit_error(f"detector {detector.name}", ending) from None
    if isinstance(answer, Verdicts):
        return _checked_verdicts(detector, "step", answer, levels.shape[:-1], True)
    return Verdicts.unlocated(_checked(detector, "step", answer, levels.shape[:-1], True))


def _checked_verdicts(
    detector: AnyDetector, method: str, given: object, shape: tuple[int, ...], valid: Array | bool
) -> Verdicts:
    who = f"detector {detector.name}: {method}"
    if not isinstance(given, tuple) or len(given) != len(Verdicts._fields):
        raise InputError(f"{who} gave a {type(given).__name__}; give Verdicts(J, tank, flow_cm3s)")
    J = _checked(detector, method, given[0], shape, valid)
    tank = np.asarray(given[1])
    flow_cm3s = np.asarray(given[2])
    if tank.shape != shape or flow_cm3s.shape != shape or flow_cm3s.dtype.kind not in "fiu":
        raise InputError(f"{who} must give a tank and a flow for each J, in shape {shape}")
    if tank.dtype.kind not in "iu" or not _are_tanks(tank):
        raise InputError(f"{who} gave a tank that does not exist; give the whole numbers 1, 2 or 3, or 0 for none")
    return Verdicts(J, tank, flow_cm3s)


def _are_tanks(tank: Array) -> bool:
    if tank.size == 1:  # a live rig asks at every sample, and numpy is slow on one number
        return bool(0 <= tank.item() <= 3)
    return not ((tank < 0) | (tank > 3)).any()


def _checked(detector: AnyDetector, method: str, given: object, shape: tuple[int, ...], valid: Array | bool) -> Array:
    answer = np.asarray(given)
    who = f"detector {detector.name}: {method} gave"
    if answer.dtype.kind not in "fiu":
        raise InputError(f"{who} {answer.dtype} values; give numbers, over 1 to alarm")
    if answer.shape != shape:
        index = "levels[..., tank]" if method == "step" else "levels[..., sample, tank]"
        raise InputError(
            f"{who} shape {answer.shape} where {shape} is needed; give one value each, indexing as {index}"
        )
    may_have_nan = answer.size != 1 or math.isnan(answer.item())
    if may_have_nan and (np.isnan(answer) & valid).any():
        raise InputError(f"{who} NaN; give a number every time, 0 for no alarm")
    return answer.astype(float)


class Follower:
    """Judges one sample at a time, as it is taken."""

    def __init__(self, detector: AnyDetector, period_s: float) -> None:
        self.detector = detector
        self.window = window_of(detector)
        self._period_s = period_s
        self._remembering: Any = detector if has_memory(detector) else None
        self._remembered_rows = 0

    def latest(self, rows: Array, valid_rows: int) -> Verdicts | None:
        """Judge the last of rows (..., n, 5), each h1, h2, h3, u1, u2. The last `valid_rows` have no gap."""
        if self._remembering is not None:
            return self._step(rows[..., -1, :], valid_rows)
        if valid_rows < self.window:
            return None
        return verdicts_of(self.detector, rows[..., -self.window :, :3], rows[..., -self.window :, 3:])

    def _step(self, row: Array, valid_rows: int) -> Verdicts | None:
        self._remembered_rows = self._remembered_rows + 1 if valid_rows else 0
        if self._remembered_rows == 1:
            self._remembering.start(row[..., :3].copy(), row[..., 3:].copy(), self._period_s)
        if self._remembered_rows <= 1:
            return None
        verdicts = stepped(self._remembering, row[..., :3], row[..., 3:])
        if self._remembered_rows < self.window:
            return None
        return Verdicts(*(np.array(part)[..., None] for part in verdicts))


def judge(detector: AnyDetector, levels: Array, flows: Array, valid: Array, period_s: float) -> Verdicts:
    """A verdict for every sample of levels (..., n, 3). `valid` is (n,), and J is NaN where the window is not."""
    window = window_of(detector)
    whole = whole_window(valid, window)
    judged = Verdicts.unlocated(np.full(levels.shape[:-1], np.nan))

    def keep(rows: slice, verdicts: Verdicts) -> None:
        for kept, part in zip(judged, verdicts, strict=True):
            kept[..., rows] = part

    if has_memory(detector):
        follower = Follower(own_copy(detector), period_s)
        samples = np.concatenate([levels, flows], axis=-1)
        for row, sound in enumerate(valid.tolist()):
            if verdicts := follower.latest(samples[..., row : row + 1, :], sound):
                keep(slice(row, row + 1), verdicts)
    elif len(valid) >= window:
        if not valid.all():
            levels = np.nan_to_num(levels)
            flows = np.nan_to_num(flows)
        full = slice(window - 1, None)
        keep(full, verdicts_of(detector, levels, flows, whole[full]))
    np.copyto(judged.J, np.nan, where=~whole)
    return judged
