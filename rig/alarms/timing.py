"""When a detector's statistic becomes an alarm, and when that is diagnosed. All are in samples."""

import math
from typing import NamedTuple, Self

from designs.detector import AnyDetector, diagnoser_of, window_of
from rig.alarms.rule import AlarmRule

FEWEST_ON = 3
LONGEST_ON_S = 15.0
SHORTEST_SPAN = 12
OWN_DETECTORS_SPAN_S = 60.0


class Timing(NamedTuple):
    """The times of a detector's alarms, in samples. `span` is its window, or a minute if that says little."""

    on_delay: int
    span: int

    @classmethod
    def of(cls, detector: AnyDetector, period_s: float) -> Self:
        window = window_of(detector)
        on_delay = max(FEWEST_ON, min(window // 4, math.ceil(LONGEST_ON_S / period_s)))
        diagnoser = diagnoser_of(detector)
        span = diagnoser.window if diagnoser else round(OWN_DETECTORS_SPAN_S / period_s)
        return cls(on_delay, max(span, window, SHORTEST_SPAN))

    @property
    def rule(self) -> AlarmRule:
        return AlarmRule(self.on_delay, off_delay=self.span)

    @property
    def review(self) -> int:
        """The samples between two looks at the data."""
        return self.span // 3

    @property
    def horizon(self) -> int:
        """How far before the alarm a diagnosis looks, and how long after it the diagnosis goes on sharpening."""
        return 3 * self.span

    @property
    def record(self) -> int:
        return 2 * self.horizon + 1
