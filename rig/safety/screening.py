"""Keeps wild readings from the interlocks, the controller and the detectors, for one rig or for a batch."""

from collections.abc import Callable

import numpy as np

from models.base import Array
from models.plant import Quantity, Valves, columns, join, net_inflow
from rig.profiles.profile import Profile

SUSPICIOUS_SHARE = 0.4  # of a wild jump: enough to be worth another read
UNFORESEEN_CMS = 0.5  # how fast a level may part from the model's, which matters after a long wait
EMULATED_SIGMAS = 50.0  # a seed must keep its samples, however noisy its profile
MOST_REREADS = 2  # with the first, enough for a majority
MOST_HELD_POLLS = 2  # after that even a restless reading must reach the interlocks


class Screen:
    """A reading that neither the last one nor the model accounts for is read again at once.

    A device may give the same wild value until it next converts. So a wild jump that the second read repeats is
    held back for one poll, with the model's level in its place, and believed if the next poll agrees with it.
    """

    def __init__(self, profile: Profile, emulated: bool) -> None:
        self._plant = profile.plant
        self._range_cm = profile.limits.sensor_range_cm
        self._wild_cm = profile.limits.wild_cm
        if emulated:
            self._wild_cm = max(self._wild_cm, EMULATED_SIGMAS * profile.emulator.level_noise_cm)
        self._last = np.empty(0)
        self._suspects = np.zeros(3)
        self._held_polls: Array | None = None
        self.held: Quantity = False
        """Whether the latest levels include a stand-in."""
        self.wild: Array | None = None
        """Which sensors (..., 3) the latest poll has shown to have given a wild reading, if any."""

    def take(
        self, readings: Array, read_again: Callable[[], Array], flows: Array, valves: Valves, elapsed_s: float
    ) -> Array:
        """The readings (..., 3) to act on. `flows` and `valves` are what has acted since the last call."""
        self.wild = None
        wild_cm = max(self._wild_cm, UNFORESEEN_CMS * elapsed_s)
        suspicious_cm = SUSPICIOUS_SHARE * wild_cm
        with np.errstate(invalid="ignore", over="ignore"):
            if not self._last.size:
                readings = self._voted(readings, read_again, suspicious_cm)
            elif self._held_polls is not None or not np.abs(readings - self._last).max() <= suspicious_cm:
                readings = self._judged(readings, read_again, self._foreseen(flows, valves, elapsed_s), wild_cm)
        self._last = readings
        return readings

    def _voted(self, first: Array, read_again: Callable[[], Array], suspicious_cm: float) -> Array:
        """Return the first readings. With no past to go by, two reads must agree, or a third decides."""
        second = read_again()
        agreed = np.abs(first - second) <= suspicious_cm
        if agreed.all():
            return first
        self.wild = ~agreed
        return np.where(agreed, first, np.sort([first, second, read_again()], axis=0)[1])

    def _foreseen(self, flows: Array, valves: Valves, elapsed_s: float) -> Array:
        plant = self._plant
        last = np.clip(self._last, *self._range_cm)
        inflow = net_inflow(
            columns(np.maximum(last, 0.0)),
            columns(plant.delivered(flows)),
            plant.conductances(valves),
            law=plant.flow_law,
        )
        return np.where(np.isnan(join(inflow)), last, last + join(inflow) * elapsed_s / plant.tank_area_cm2)

    def _judged(self, readings: Array, read_again: Callable[[], Array], foreseen: Array, wild_cm: float) -> Array:
        last = self._last
        suspicious_cm = SUSPICIOUS_SHARE * wild_cm

        def miss_cm(values: Array) -> Array:
            return np.asarray(np.nan_to_num(np.minimum(np.abs(values - last), np.abs(values - foreseen)), nan=np.inf))

        wild = np.zeros(readings.shape, bool)
        unsure = miss_cm(readings) > suspicious_cm
        if self._held_polls is None and not unsure.any():
            return readings
        for _ in range(MOST_REREADS):
            if not unsure.any():
                break
            again = read_again()
            refuted = unsure & ~_alike(again, readings, suspicious_cm)
            wild |= refuted
            readings = np.where(refuted, again, readings)
            unsure = refuted & (miss_cm(readings) > suspicious_cm)

        jumped = (miss_cm(readings) > wild_cm) & np.isfinite(last)
        held = jumped
        held_polls = np.zeros(readings.shape, int) if self._held_polls is None else self._held_polls
        if self._held_polls is not None:
            confirmed = (held_polls > 0) & _alike(readings, self._suspects, wild_cm)
            held = jumped & ~confirmed & (held_polls < MOST_HELD_POLLS)
            wild |= (held_polls > 0) & (held | ~jumped)
        self._suspects = readings
        self._held_polls = np.where(held, held_polls + 1, 0) if held.any() else None
        self.held = held.any(axis=-1)
        self.wild = wild if wild.any() else None
        return np.asfortranarray(np.where(held, foreseen, readings))


def _alike(one: Array, other: Array, within_cm: float) -> Array:
    return np.asarray((np.abs(one - other) <= within_cm) | ~(np.isfinite(one) | np.isfinite(other)))
