"""One rig's sensors: screens their readings, and says when one is often wild or has gone stale."""

from collections.abc import Callable

import numpy as np

from models.base import Array
from models.plant import Valves
from rig.profiles.profile import Profile
from rig.safety.frozen import EMPTY_CM
from rig.safety.screening import Screen

MANY_WILD = 10  # a warning comes at each power of this, so a bad connector never floods the log
FEWEST_TURNS = 10  # before that, too little has been seen to call a sensor noisy
LEAST_TURN_SHARE = 0.1  # of readings; a level that moves with no noise never turns round
STALE_READINGS = 12  # a noisy sensor never repeats itself so often by chance
STALE_FACTOR = 4  # times the longest rest that the sensor has shown
STALE_S = 10.0  # longer than any device takes between conversions


class Liveliness:
    """Whether a reading that used to flicker has stopped."""

    def __init__(self) -> None:
        self._last_cm = self._last_step_cm = 0.0
        self._readings = self._turns = 0
        self._repeats = self._most_repeats = 0
        self.still_s = 0.0
        self.stale = False

    def add(self, reading_cm: float, elapsed_s: float) -> None:
        step_cm = reading_cm - self._last_cm
        if step_cm:
            if not self.stale:
                self._readings += self._repeats + 1
                self._most_repeats = max(self._most_repeats, self._repeats)
            self._turns += step_cm * self._last_step_cm < 0
            self._last_cm = reading_cm
            self._last_step_cm = step_cm
            self._repeats = 0
            self.still_s = 0.0
            self.stale = False
        elif reading_cm > EMPTY_CM:  # an empty tank's noise may be cut off at zero
            self._repeats += 1
            self.still_s += elapsed_s
            was_noisy = self._turns >= max(FEWEST_TURNS, LEAST_TURN_SHARE * self._readings)
            too_many = self._repeats >= STALE_READINGS + STALE_FACTOR * self._most_repeats
            self.stale = was_noisy and too_many and self.still_s >= STALE_S


class Sensing:
    def __init__(self, profile: Profile, emulated: bool, report: Callable[..., None]) -> None:
        self._profile = profile
        self._emulated = emulated
        self._report = report
        self.wild_counts = [0, 0, 0]
        self._polls = 0
        self.sensors = [Liveliness() for _ in range(3)]
        self.restart()

    def restart(self) -> None:
        """Start the screen afresh, for when the emulated water has been put somewhere else."""
        self._screen = Screen(self._profile, self._emulated)
        self._raw = self._levels = np.empty(0)

    @property
    def held(self) -> bool:
        return bool(self._screen.held)

    @property
    def stale(self) -> bool:
        return any(sensor.stale for sensor in self.sensors)

    def take(
        self, raw: Array, read_again: Callable[[], Array], flows: Array, valves: Valves, elapsed_s: float
    ) -> Array:
        if not elapsed_s and np.array_equal(raw, self._raw, equal_nan=True):
            return self._levels  # lock-step, and the plant has not moved
        self._levels = self._screen.take(raw, read_again, flows, valves, elapsed_s)
        self._raw = raw
        self._polls += 1
        if self._screen.wild is not None:
            for index in np.flatnonzero(self._screen.wild).tolist():
                self._count_wild(index)
        if elapsed_s:
            self._watch_noise(elapsed_s)
        return self._levels

    def _count_wild(self, index: int) -> None:
        self.wild_counts[index] += 1
        count, tank = self.wild_counts[index], index + 1
        if count == 1:
            self._report("wild", f"h{tank} gave a wild reading, which was left out", sensor=tank, count=count)
        elif count in (MANY_WILD**power for power in range(1, 9)):
            text = (
                f"h{tank} has given {count} wild readings in {self._polls} polls. They were left out, "
                f"but check sensor {tank}'s connector and shielding"
            )
            self._report("warning", text, about="sensor", sensor=tank, count=count)

    def _watch_noise(self, elapsed_s: float) -> None:
        for tank, (sensor, level) in enumerate(zip(self.sensors, self._levels.tolist(), strict=True), 1):
            was_stale = sensor.stale
            sensor.add(level, elapsed_s)
            if sensor.stale and not was_stale:
                text = (
                    f"h{tank} is stale: it has read exactly {level:g} cm for {sensor.still_s:.0f} s, without its usual "
                    f"noise, so those samples are a gap. Check that the device still updates its inputs"
                )
                self._report("warning", text, about="sensor", sensor=tank, stale=True)
            elif was_stale and not sensor.stale:
                self._report("fresh", f"h{tank} is no longer stale", sensor=tank)

    def tell_counts(self) -> None:
        if any(self.wild_counts):
            counts = ", ".join(f"{count} of h{tank}" for tank, count in enumerate(self.wild_counts, 1) if count)
            self._report("wild", f"wild readings left out in {self._polls} polls: {counts}", counts=self.wild_counts)
