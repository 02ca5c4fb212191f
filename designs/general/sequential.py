"""A sequential test whose mean time to a false alarm is guaranteed: a CUSUM of e-values.

It takes each statistic once a window, scaled to x, whose mean in health is at most 1 whatever came before. Then
`S = max(S, 0) + ln(1 − λ + λx)` alarms over ln N no sooner than once in N windows, on average. See Shin, Ramdas and
Rinaldo, "E-detectors: a nonparametric framework for sequential change detection".
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from pydantic import Field

from designs.general.checks import Check
from models.base import Array, InputError, Schema

DAY_S = 86_400
FOUND_WITHIN_S = 600.0
BET = 0.9  # λ
CARRIED = 1.5  # times the threshold, at most, so that the sum comes down again after a fault
MOST_LONG_RUN_POWER = 2.0  # Gaussian noise at its limit keeps the guarantee up to a correlation of about 1/3
_PATHS = 1000


class SequentialTest(Schema):
    alarms_per_day: float = Field(gt=0)
    guaranteed: bool = True

    def sums(self, window_s: float, statistics: int) -> "Sums":
        """Return the test for so many statistics, which share its false alarms, on windows of that length."""
        windows = statistics * DAY_S / window_s / self.alarms_per_day
        if not math.e < windows < 1e15:
            most = statistics * DAY_S / window_s / 3
            raise InputError(f"alarms_per_day is {self.alarms_per_day:g}; give from 1e-6 to {most:.0f}, such as 1")
        return Sums(math.log(windows), window_s)


def check_alarms_per_day(alarms_per_day: float | None) -> None:
    if alarms_per_day is not None and not 0 < alarms_per_day < math.inf:
        raise InputError(f"alarms_per_day is {alarms_per_day:g}; give a number above 0, such as 1")


class Sums(NamedTuple):
    threshold: float
    window_s: float

    def after(self, sums: Array | float, x: Array) -> Array:
        """Return the sums after one more window."""
        return np.asarray(np.clip(sums, 0.0, CARRIED * self.threshold) + np.log(1 - BET + BET * x))

    def statistic(self, sums: Array) -> Array:
        """Return J, which is over 1 where a sum is over the threshold."""
        return np.asarray((np.maximum(sums, 0.0) / self.threshold) ** 2)

    def share_found(self, x: Array) -> float:
        """Return how often it alarms within ten minutes, on windows drawn from x (n, statistics)."""
        windows = max(round(FOUND_WITHIN_S / self.window_s) - 1, 1)  # the fault begins within the first
        random = np.random.default_rng(0)
        sums = np.zeros((_PATHS, x.shape[1]))
        found = np.zeros(_PATHS, bool)
        for _ in range(windows):
            sums = self.after(sums, x[random.integers(len(x), size=_PATHS)])
            found |= (sums > self.threshold).any(axis=1)
        return float(found.mean())


def independence_check(stretches: list[Array], level: float) -> Check:
    """Test that one window tells too little about the next to matter.

    Each stretch (windows, k) has a residual of successive windows that do not overlap, scaled so that its square is x.
    """
    pairs = np.concatenate([np.stack([each[:-1], each[1:]], axis=1) for each in stretches])
    if len(pairs) < 2:
        return Check("independence", True, 0, MOST_LONG_RUN_POWER, "the windows are too few to test their independence")
    power = float(np.mean(np.sum(pairs**2, axis=-1)))
    correlation = float(np.mean(np.sum(pairs[:, 0] * pairs[:, 1], axis=-1))) / max(power, 1e-300)
    least = math.tanh(math.atanh(np.clip(correlation, -0.999, 0.999)) + scipy.special.ndtri(level) / len(pairs) ** 0.5)
    long_run = min(power, 1.0) * (1 + least) / (1 - least)
    text = f"one window's residual has a correlation of {correlation:.2f} with the next, which "
    if long_run <= MOST_LONG_RUN_POWER:
        return Check("independence", True, long_run, MOST_LONG_RUN_POWER, f"{text}does no harm at its size")
    return Check(
        "independence", False, long_run, MOST_LONG_RUN_POWER, f"{text}voids the guarantee; use a longer window"
    )
