"""What the loop, replay and campaigns need of a detector."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from models.base import Array, InputError
from models.parity import MAX_WINDOW
from models.series import stacked_windows


@runtime_checkable
class Detector(Protocol):
    """Anything with these three members can run live, in replay and in campaigns."""

    @property
    def name(self) -> str: ...

    @property
    def window(self) -> int:
        """How many samples each decision looks at."""

    def statistic(self, levels: Array, flows: Array) -> Array:
        """J (...) from levels (..., window, 3) in cm and pump commands (..., window, 2) in cm³/s, oldest first.

        J above 1 is an alarm. Keep no state between calls: the leading axes hold many windows at once.
        """


class Verdicts(NamedTuple):
    """A value for each full window. `tank` is 1..3, or 0 with `flow_cm3s` NaN if the detector cannot tell."""

    J: Array
    tank: Array
    flow_cm3s: Array

    @classmethod
    def unlocated(cls, J: Array) -> "Verdicts":
        return cls(J, np.zeros(J.shape, np.int8), J * np.nan)


def check_detector(detector: Detector) -> None:
    if not isinstance(detector, Detector) or not isinstance(detector.name, str):
        raise InputError(f"{detector!r} is not a detector; it needs name, window and statistic(levels, flows)")
    if not isinstance(detector.window, int) or not 1 <= detector.window <= MAX_WINDOW:
        raise InputError(f"detector {detector.name}: window must be a whole number from 1 to {MAX_WINDOW}")


def plain_verdicts(detector: Detector, levels: Array, flows: Array) -> Verdicts:
    """Run `detector.statistic` over every full window of levels (..., n, 3) and flows (..., n, 2)."""
    views = []
    for rows in (levels, flows):
        stacked = stacked_windows(rows, detector.window)
        stacked.flags.writeable = False
        views.append(stacked.reshape(*stacked.shape[:-1], detector.window, rows.shape[-1]))
    J = np.asarray(detector.statistic(*views), dtype=float)
    if J.shape != views[0].shape[:-2]:
        raise InputError(
            f"detector {detector.name}: statistic gave shape {J.shape} for levels of shape {views[0].shape}; "
            "give one value for each window, indexing as levels[..., sample, tank]"
        )
    return Verdicts.unlocated(J)
