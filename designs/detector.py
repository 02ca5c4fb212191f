"""Asks any detector what it can do. No other module looks for the optional members of `designs.protocols`."""

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from designs.diagnosis import FAULTS, Candidate, Diagnoser
from designs.protocols import (
    ChecksAssumptions,
    Detector,
    DetectorWithMemory,
    FollowsFaults,
    HoldsLocally,
    NamesFaults,
    NeedsPeriod,
    Zeroes,
)
from models.base import Array, InputError

AnyDetector: TypeAlias = Detector | DetectorWithMemory


def has_memory(detector: object) -> bool:
    # This and the next are asked at every sample, and `isinstance` with a protocol is slow.
    return hasattr(detector, "start") and hasattr(detector, "step")


def judges_stretches(detector: object) -> bool:
    return hasattr(detector, "verdicts")


def window_of(detector: AnyDetector) -> int:
    """The samples that it takes to give a verdict. One with memory needs the first to start on."""
    window = int(getattr(detector, "window", 1))
    return max(window, 2) if has_memory(detector) else window


def promises(detector: AnyDetector) -> tuple[float | None, float | None]:
    """Its tolerance and its guaranteed FAR."""
    return getattr(detector, "far_limit", None), getattr(detector, "guaranteed_far", None)


def period_needed_s(detector: AnyDetector) -> float | None:
    return detector.period_s if isinstance(detector, NeedsPeriod) else None


def names_tanks(detector: AnyDetector) -> bool:
    return bool(getattr(detector, "names_tanks", judges_stretches(detector)))


def diagnoser_of(detector: AnyDetector) -> Diagnoser | None:
    return detector.diagnoser if isinstance(detector, FollowsFaults) else None


def names_faults(detector: AnyDetector) -> bool:
    able = isinstance(detector, NamesFaults) or diagnoser_of(detector) is not None
    return able and bool(getattr(detector, "names_faults", True))


def named_faults(detector: AnyDetector, levels: Array, flows: Array, alarm_row: int) -> tuple[Candidate, ...]:
    """The answer of one that `names_faults`, checked."""
    if not isinstance(detector, NamesFaults):
        diagnoser = diagnoser_of(detector)
        assert diagnoser is not None
        return diagnoser.candidates(levels, flows, alarm_row)
    answer = detector.diagnose(levels.copy(), flows.copy(), alarm_row)
    listed: Sequence[Any] = answer if isinstance(answer, list | tuple) else [answer]
    candidates = tuple(Candidate(each) if isinstance(each, str) else each for each in listed)
    if not all(isinstance(each, Candidate) and each.fault in FAULTS for each in candidates):
        raise InputError(
            f"detector {detector.name}: diagnose gave {answer!r:.80}; give a list from {', '.join(FAULTS)}"
        )
    return candidates


def holds_locally(detector: AnyDetector) -> bool:
    return bool(getattr(detector, "linear", True)) and isinstance(detector, HoldsLocally)


def covered(detector: AnyDetector, levels: Array) -> Array:
    """Whether it holds at each of levels (..., 3). One that does not say holds everywhere."""
    if not holds_locally(detector):
        return np.ones(levels.shape[:-1], bool)
    answer = np.asarray(cast(HoldsLocally, detector).covers(levels.copy()))
    if answer.dtype != bool or answer.shape != levels.shape[:-1]:
        raise InputError(
            f"detector {detector.name}: covers gave {answer.dtype} values of shape {answer.shape}; "
            f"give booleans of shape {levels.shape[:-1]}, indexing as levels[..., tank]"
        )
    return answer


def checks_assumptions(detector: AnyDetector) -> bool:
    return isinstance(detector, ChecksAssumptions)


def can_zero(detector: AnyDetector) -> bool:
    return isinstance(detector, Zeroes) and bool(getattr(detector, "can_zero", True))
