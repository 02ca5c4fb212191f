"""The one rule by which a statistic becomes an alarm: live, in replays and in campaigns."""

from collections import deque
from typing import NamedTuple

import numpy as np

from models.base import Array
from models.series import whole_window
from rig.runs.scoring import delayed


class AlarmRule(NamedTuple):
    """Raise an alarm after `on_delay` samples in a row over the threshold. Clear it after `off_delay` under it.

    Samples are on the last axis. J is NaN at one that was not judged or not scored, which neither raises nor clears.
    """

    on_delay: int
    off_delay: int

    def standing(self, J: Array, threshold: Array | float = 1.0, at_first: bool = False) -> Array:
        """Mark the samples at which an alarm stands. `at_first` says that one stood before them."""
        over = threshold < J
        raises = whole_window(over, self.on_delay)
        if not (at_first or raises.any()):
            return raises
        under = np.cumsum(threshold >= J, axis=-1, dtype=np.int32)
        clears = under - np.maximum.accumulate(under * over, axis=-1) >= self.off_delay
        # Number the samples that decide, odd for a raise, so that the largest so far is the one in force.
        numbers = np.arange(2, 2 * J.shape[-1] + 2, 2, dtype=np.int32)
        latest = np.maximum.accumulate(numbers * (raises | clears) + (raises | at_first & ~clears), axis=-1)
        return np.asarray(latest & 1, bool)

    def raised(self, J: Array, threshold: Array | float = 1.0) -> Array:
        """Mark the samples at which an alarm is raised."""
        standing = self.standing(J, threshold)
        return np.asarray(standing & ~delayed(standing))

    def held(self, J: Array) -> Array:
        """Return the highest threshold that J has been at or over for the whole on-delay, at each sample."""
        lowest = known = np.fmax(J, 0.0)
        for _ in range(self.on_delay - 1):
            known = delayed(known)
            lowest = np.minimum(lowest, known)
        return np.asarray(lowest)


class LiveAlarm:
    """Applies a rule to one sample at a time."""

    def __init__(self, rule: AlarmRule) -> None:
        self._rule = rule
        self._recent: deque[float] = deque(maxlen=max(rule))
        self.stands = False

    def step(self, J: float) -> bool:
        """Return whether an alarm stands after this sample."""
        is_over = J > 1
        if self.stands and not (is_over or J <= 1):
            return True
        if is_over == self.stands:  # nothing before this sample can change the state any more
            self._recent.clear()
            return self.stands
        self._recent.append(J)
        if len(self._recent) >= min(self._rule):
            self.stands = bool(self._rule.standing(np.array(self._recent), at_first=self.stands)[-1])
        return self.stands
