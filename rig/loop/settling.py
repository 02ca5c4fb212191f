"""Has the rig come to rest at its set point?"""

import numpy as np

from models.base import Array

BLOCK_SAMPLES = 12
NEAR_SETPOINT_CM = 0.3
STEADY_TANK3_CM = 0.15
SETTLE_TIMEOUT_S = 1800.0


class Settling:
    """Judges block means: h1 and h2 near the set point, and tank 3 where it was a block ago. It takes a batch too."""

    def __init__(self, setpoint: Array) -> None:
        self._setpoint = setpoint
        self._count = 0
        self._sum = np.zeros((*setpoint.shape[:-1], 3))
        self._before = self._sum + np.nan

    def settled(self, levels: Array) -> Array:
        """Call once a sample. An unknown level spoils its block."""
        self._sum = self._sum + levels
        self._count += 1
        if self._count % BLOCK_SAMPLES:
            return np.zeros(self._setpoint.shape[:-1], bool)
        mean = self._sum / BLOCK_SAMPLES
        before = self._before
        self._sum = np.zeros_like(mean)
        self._before = mean
        near = np.abs(mean[..., :2] - self._setpoint).max(axis=-1) < NEAR_SETPOINT_CM
        return np.asarray(near & (np.abs(mean[..., 2] - before[..., 2]) < STEADY_TANK3_CM))


def settle_limit(timeout_s: float, period_s: float) -> int:
    """Return the most samples to wait."""
    return max(round(timeout_s / period_s), 2 * BLOCK_SAMPLES)
