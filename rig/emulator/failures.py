"""Sensors and pumps that have really failed, unknown to tankrig. None of this draws a random number."""

from dataclasses import dataclass, field

import numpy as np

from models.base import Array


@dataclass
class Failures:
    """Broken sensors (..., 3) and pumps (..., 2) of the emulator. They may change at any step."""

    gain: Array = field(default_factory=lambda: np.ones(3))
    offset_cm: Array = field(default_factory=lambda: np.zeros(3))
    drift_cms: Array = field(default_factory=lambda: np.zeros(3))
    stuck: Array = field(default_factory=lambda: np.zeros(3, bool))
    """It keeps its value, and its noise."""
    pump_share: Array = field(default_factory=lambda: np.ones(2))
    pump_least_cm3s: Array = field(default_factory=lambda: np.zeros(2))
    """A pump that is stuck on gives this, whatever it is told."""
    _drifted_cm: Array = field(default_factory=lambda: np.zeros(3))
    _shown: Array | None = None

    def sensed(self, sound: Array, seconds: float) -> Array:
        """What the sensors give before their noise, `seconds` after the last time."""
        self._drifted_cm = np.where(self.drift_cms == 0, 0.0, self._drifted_cm + self.drift_cms * seconds)
        shown = self.gain * sound + self.offset_cm + self._drifted_cm
        self._shown = shown if self._shown is None else np.where(self.stuck, self._shown, shown)
        return self._shown

    def pumped(self, sound: Array) -> Array:
        return np.asarray(np.maximum(sound * self.pump_share, self.pump_least_cm3s))
