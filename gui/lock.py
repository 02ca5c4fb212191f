"""The supervisor's lock. It prevents mistakes, and is no security boundary: the settings file holds it."""

import hashlib
import secrets
from collections.abc import Mapping

import numpy as np

from gui.settings import Settings
from models.base import InputError
from rig.profiles.profile import PerLoop

SHORTEST_PIN = 4
BOUNDED = {
    "gain_cm2s": ("Gain", "cm²/s"),
    "integral_time_s": ("Integral time", "s"),
    "setpoint_cm": ("Set point", "cm"),
}
"""What a supervisor sets bounds on, with its title and its unit."""


def _digest(pin: str, salt: str) -> str:
    return hashlib.pbkdf2_hmac("sha256", pin.strip().encode(), salt.encode(), 20_000).hex()


class Lock:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @property
    def is_on(self) -> bool:
        return bool(self._settings.get("lock/pin", ""))

    def bounds(self, key: str) -> tuple[float, float] | None:
        """Return the least and the largest value that were last allowed for one of `BOUNDED`."""
        match self._settings.get(f"lock/{key}", []):
            case [int(low) | float(low), int(high) | float(high)]:
                return low, high
        return None

    def lock(self, pin: str, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.refuse("set a new PIN")
        if len(pin.strip()) < SHORTEST_PIN:
            raise InputError(f"the PIN needs at least {SHORTEST_PIN} characters")
        for key, (low, high) in bounds.items():
            if low > high:
                raise InputError(f"{BOUNDED[key][0]}: give the lower bound first")
            self._settings.set(f"lock/{key}", [low, high])
        salt = secrets.token_hex(8)
        self._settings.set("lock/pin", f"{salt}:{_digest(pin, salt)}")
        self._settings.save()

    def unlock(self, pin: str) -> None:
        salt, _, digest = self._settings.get("lock/pin", "").partition(":")
        if _digest(pin, salt) != digest:
            raise InputError("that is not the PIN; ask your supervisor")
        self._settings.set("lock/pin", "")
        self._settings.save()

    def refuse(self, what: str) -> None:
        """Raise InputError while the lock is on."""
        if self.is_on:
            raise InputError(f"the app is locked, so you cannot {what}; ask your supervisor")

    def check(self, **values: PerLoop) -> None:
        """Raise InputError, while the lock is on, for a value outside the supervisor's bounds."""
        for key, (title, unit) in BOUNDED.items():
            if self.is_on and key in values and (bounds := self.bounds(key)):
                low, high = bounds
                if np.min(values[key]) < low or np.max(values[key]) > high:
                    raise InputError(f"{title}: your supervisor allows {low:g} to {high:g} {unit}")
