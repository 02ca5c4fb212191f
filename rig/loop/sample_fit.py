"""A sample's levels from all the polls since the last one."""

import numpy as np

from models.base import Array

# A line's end has about 4/n of one reading's variance, so fewer polls gain too little.
FEWEST_POLLS = 8


class PollFit:
    """A line through one sample's polls, during which the pumps are held. Its end is the level now.

    A plain mean would be quieter still, but half a period late.
    """

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._readings: list[Array] = []

    def add(self, time_s: float, readings: Array) -> None:
        self._times_s.append(time_s)
        self._readings.append(readings)

    def take(self, latest: Array) -> Array:
        """The levels at the last poll, whose readings were `latest`. The next sample starts afresh."""
        times_s = np.array(self._times_s)
        readings = np.array(self._readings)
        self._times_s = []
        self._readings = []
        if len(times_s) < FEWEST_POLLS or not np.isfinite(latest).all() or not np.isfinite(readings).all():
            return latest
        return np.asarray(np.polyfit(times_s - times_s[-1], readings, 1)[1].round(4))
