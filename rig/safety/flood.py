"""Watches the water once the pumps have been told to stop."""

import math
from collections.abc import Callable

from models.base import Array
from models.plant import NO_FAULTS, Valves
from rig.profiles.channels import DrivenValve
from rig.profiles.profile import Profile
from rig.safety.dangers import SWITCH_OFF

RUN_DOWN_S = 2.0  # a device's scan, and the water still in the hoses
SMOOTHING_S = 1.0  # halves the noise at four polls a second
RISE_CM = 1.0  # over five times a real sensor's noise, and under two seconds of a full pump
LEVEL_WITH_CM = 0.5  # of the highest tank: a neighbour this near can hardly be filling it
ABOVE_TANK3_CM = 2.0  # more than two sensors' offsets, so the water does run away from it
DRAINED_CM = 3.0  # no pump that is still on would let the tanks get this low
NEAR_LIMIT_CM = 2.0  # a trip at a lower level is not about too much water
FALLEN_CM = 0.4  # clear of the smoothed noise
EXIT_WATCH_S = 10.0  # a full tank falls by several times that much in this time


class FloodWatch:
    """Finds a pump that is stuck on: water runs downhill, so a tank over its neighbour cannot rise without one."""

    def __init__(self, profile: Profile, report: Callable[..., None]) -> None:
        self._report = report
        self._limit_cm = profile.limits.level_cm
        self._run_down_s = RUN_DOWN_S + 2 * profile.plant.pump_lag_s
        leaks = [float(isinstance(valve, DrivenValve)) for valve in profile.channels.valves[:3]]
        self._relief = [*leaks, *NO_FAULTS[3:]]
        self.restart()

    def restart(self) -> None:
        """Forget the levels, at Start, and when the pumps are turned off."""
        self._age_s = 0.0
        self._first_top_cm = 0.0
        self._peak_cm = 0.0
        self._levels: list[float] = []
        self._lowest_cm = [math.inf, math.inf]
        self.danger: str | None = None

    @property
    def valves(self) -> Valves | None:
        """What the valves must do in place of resting, if anything."""
        return self._relief if self.danger else None

    @property
    def needs_watching(self) -> bool:
        """Whether an exit should wait a short while, as the water is near the limit and has not begun to fall."""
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
                self._tell_danger(index + 1, level)

    def _tell_danger(self, tank: int, level_cm: float) -> None:
        self.danger = (
            f"{SWITCH_OFF}: THE WATER IS STILL RISING with the pumps told to stop, "
            f"and tank {tank} is at {level_cm:.1f} cm, so pump {tank} is probably stuck on"
        )
        relief = "Open the leak valves"
        if any(self._relief):
            relief = "The driven leak valves are open until tankrig exits or starts"
        self._report("danger", f"{self.danger}. {relief}", about="water")
