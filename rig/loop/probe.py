"""A short pause of one pump. A leak goes on through it, and a weak pump's shortfall does not."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from designs.detector import AnyDetector, window_of
from models.base import Array, InputError

PROBE_S = 25.0
LONGEST_PROBE_S = 30.0


class Probe(NamedTuple):
    """A pause of one pump, for `paused` samples from row `start`. Nothing is scored until every window is clear."""

    pump: int
    start: int
    paused: int
    unscored: int

    @classmethod
    def at(cls, pump: int, start: int, seconds: float, period_s: float, detectors: Sequence[AnyDetector]) -> Self:
        if pump not in (1, 2) or not 0 < seconds <= LONGEST_PROBE_S or period_s > LONGEST_PROBE_S:
            raise InputError(f"a probe pauses pump 1 or 2, for at least a sample and at most {LONGEST_PROBE_S:g} s")
        paused = max(int(seconds / period_s + 1e-9), 1)
        return cls(pump, start, paused, paused + max(map(window_of, detectors), default=1))

    def applied(self, flows: Array, row: int) -> Array:
        if self.start <= row < self.start + self.paused:
            return np.asarray(flows * (np.arange(1, 3) != self.pump))
        return flows

    def covers(self, row: int) -> bool:
        return self.start <= row < self.start + self.unscored
