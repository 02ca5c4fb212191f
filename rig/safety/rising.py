"""Warns that a tank is heading for the level limit, while there is still time to act."""

import math
from collections.abc import Callable

from models.base import Array
from rig.profiles.profile import Profile

SMOOTHING_S = 1.0  # halves the noise at four polls a second
MARK_SHARE = 0.01  # of the limit: a rise that noise does not make, and whose timing gives the rate
NOTICE_S = 30.0  # time to look up, and to reach STOP
HIGH_SHARE = 0.8  # of the limit: lower down, a controller has yet to ease off a quick fill
NEAR_SHARE = 0.965  # of the limit: this near, even a slow rise is told
RESTED_S = 120.0  # with no further mark for so long, the rise is over


class _Tank:
    """Times each rise by one mark, so the rate is as sure for a creep as for a rush."""

    def __init__(self, reading_cm: float, mark_cm: float) -> None:
        self.level_cm = reading_cm
        self.rate_cms = 0.0
        self._mark_cm = mark_cm
        self._marked_cm = reading_cm
        self._since_s = 0.0

    def passes_mark(self, reading_cm: float, share: float, elapsed_s: float) -> bool:
        self.level_cm += share * (reading_cm - self.level_cm)
        self._since_s += elapsed_s
        change_cm = self.level_cm - self._marked_cm
        if abs(change_cm) < self._mark_cm:
            if self._since_s > RESTED_S:
                self.rate_cms = 0.0
            return False
        self.rate_cms = change_cm / self._since_s
        self._marked_cm = self.level_cm
        self._since_s = 0.0
        return True


class RisingWatch:
    """Warns of a rise towards the limit, again whenever the time left has halved, and says when it is over."""

    def __init__(self, profile: Profile, report: Callable[..., None]) -> None:
        self._limit_cm = profile.limits.level_cm
        self._report = report
        self._tanks: list[_Tank] = []
        self._told_s: dict[int, float] = {}

    def restart(self) -> None:
        """Call off any warning, when the pumps stop, or the emulated water is put somewhere else."""
        self._tanks = []
        for index in list(self._told_s):
            self._call_off(index)

    def observe(self, readings: Array, elapsed_s: float) -> None:
        """Take in readings that the interlocks have passed."""
        if not self._tanks:
            self._tanks = [_Tank(each, MARK_SHARE * self._limit_cm) for each in readings.tolist()]
            return
        share = 1 - math.exp(-elapsed_s / SMOOTHING_S)
        for index, reading_cm in enumerate(readings.tolist()):
            tank = self._tanks[index]
            if tank.passes_mark(reading_cm, share, elapsed_s) and tank.rate_cms > 0:
                self._consider(index, reading_cm, tank.rate_cms)
            elif index in self._told_s and tank.rate_cms <= 0:
                self._call_off(index)

    def _consider(self, index: int, level_cm: float, rate_cms: float) -> None:
        left_s = (self._limit_cm - level_cm) / rate_cms
        soon = left_s <= NOTICE_S and level_cm >= HIGH_SHARE * self._limit_cm
        near = level_cm >= NEAR_SHARE * self._limit_cm
        if (soon or near) and left_s < self._told_s.get(index, math.inf) / 2:
            self._told_s[index] = left_s
            text = (
                f"lower the flows, or open the valves: tank {index + 1} is at {level_cm:.1f} cm and "
                f"rising, and the rig will trip at {self._limit_cm:g} cm in about {math.ceil(left_s)} s"
            )
            self._report("warning", text, about="rising", tank=index + 1, seconds_left=round(left_s, 1))

    def _call_off(self, index: int) -> None:
        del self._told_s[index]
        if not self._told_s:
            self._report("safe", "no tank is heading for the level limit any more", about="rising")
