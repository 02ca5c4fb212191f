"""Watches the water once the pumps have been told to stop."""

import math
from collections.abc import Callable

from models.base import Array
from models.plant import NO_FAULTS, Valves
from rig.profiles.channels import DrivenValve
from rig.profiles.profile import Profile

RUN_DOWN_S = 2.0
SMOOTHING_S = 1.0
RISE_CM = 1.0
LEVEL_WITH_CM = 0.5
ABOVE_TANK3_CM = 2.0
DRAINED_CM = 3.0
NEAR_LIMIT_CM = 2.0
FALLEN_CM = 0.4
EXIT_WATCH_S = 10.0


class FloodWatch:
    """Water runs downhill, so a pumped tank that stands over its neighbour and still rises is being pumped into."""

    def __init__(self, profile: Profile, report: Callable[..., None]) -> None:
        self._report = report
        self._limit_cm = profile.limits.level_cm
        self._run_down_s = RUN_DOWN_S + 2 * profile.plant.pump_lag_s
        leaks = [float(isinstance(valve, DrivenValve)) for valve in profile.channels.valves[:3]]
        self._relief = [*leaks, *NO_FAULTS[3:]]
        self.restart()

    def restart(self) -> None:
        """At Start, and when the pumps are turned off."""
        self._age_s = self._first_top_cm = self._peak_cm = 0.0
        self._levels: list[float] = []
        self._lowest_cm = [math.inf, math.inf]
        self.danger: str | None = None

    @property
    def valves(self) -> Valves | None:
        """What the valves must do in place of resting, if anything."""
        return self._relief if self.danger else None

    @property
    def needs_watching(self) -> bool:
        """At an exit: whether the water is near the limit and has not begun to fall, for a short while."""
        if not self._levels or self._age_s >= self._run_down_s + EXIT_WATCH_S:
            return False
        return max(self._levels) > max(self._first_top_cm - FALLEN_CM, self._limit_cm - NEAR_LIMIT_CM)

    def observe(self, readings: Array, elapsed_s: float) -> None:
        latest = readings.tolist()
        if not self._levels or not math.isfinite(sum(self._levels)):
            self._levels = latest
            self._first_top_cm = max(latest)
            return
        self._age_s += elapsed_s
        share = 1 - math.exp(-elapsed_s / SMOOTHING_S)
        self._levels = [old + share * (new - old) for old, new in zip(self._levels, latest, strict=True)]
        if self.danger:
            self._peak_cm = max(self._peak_cm, *self._levels)
            if max(self._levels) < min(DRAINED_CM, self._peak_cm - FALLEN_CM):
                self.restart()
                self._report(
                    "safe", "the tanks have drained, so the pumps have stopped; the leak valves are shut", about="water"
                )
        elif self._age_s >= self._run_down_s:
            self._look_for_rise()

    def _look_for_rise(self) -> None:
        for index, level in enumerate(self._levels[:2]):
            uphill = level >= min(max(self._levels) - LEVEL_WITH_CM, self._levels[2] + ABOVE_TANK3_CM)
            self._lowest_cm[index] = min(self._lowest_cm[index], level) if uphill else math.inf
            if level - self._lowest_cm[index] >= RISE_CM and not self.danger:
                self.danger = (
                    f"THE WATER IS STILL RISING with the pumps told to stop: tank {index + 1} is at {level:.1f} cm, "
                    f"so pump {index + 1} is probably stuck on. Switch the pumps off at the apparatus now"
                )
                relief = "The driven leak valves are open until tankrig exits or starts"
                self._report(
                    "danger", f"{self.danger}. {relief if any(self._relief) else 'Open the leak valves'}", about="water"
                )
