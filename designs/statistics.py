"""From what is assumed of a residual to its `Statistic`."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from designs.general.ambiguity import AmbiguitySet
from designs.general.sequential import Sums
from designs.general.statistic import Statistic, robust_statistic
from models.base import Array

# Sensors drift, so a leak estimate's mean may wander by one standard deviation. The bound does not depend on γ₁,
# and up to there the magnitude of a bell-shaped estimate still peaks at 0.
LEAK_GAMMA1 = 1.0
DETECTION_GOAL = 0.9
LARGEST_LEAK_CM3S = 200.0
_LEAKS_TRIED_CM3S = LARGEST_LEAK_CM3S / 2.0 ** np.arange(11, -1, -1)
Leaking: TypeAlias = Callable[[float], Array]
"""The residuals of the healthy data, had one tank been losing that many cm³/s."""


def tank_statistic(tank: int, weights: Array, variance: float, gamma2: float, far: float) -> Statistic:
    """Design the statistic for the estimate `weights·v` of one tank's leak."""
    noise = AmbiguitySet([[variance]], gamma1=LEAK_GAMMA1, gamma2=gamma2, alpha=1.0)
    fields = {"label": f"tank {tank}", "tank": tank, "projection": [weights.tolist()]}
    return robust_statistic(noise, np.ones((1, 1)), far, "frobenius", **fields)


def thinned(rows: Array) -> Array:
    """An even choice that is ample for `smallest_leak`, which goes over it some thirty times."""
    return rows[:: max(1, len(rows) // 5000)]


def shifted_by(centred: Array, signature: Array) -> Leaking:
    """Return the residuals as a function of a lasting leak, of which each cm³/s adds `signature`."""
    sample = thinned(centred)
    return lambda flow_cm3s: sample + flow_cm3s * signature


def smallest_leak(statistics: Sequence[Statistic], leaking: Leaking, sums: Sums | None = None) -> float | None:
    """Return the lasting leak that lifts 90 % of the residuals, or of the `sums`, over the threshold."""

    def detected(flow: float) -> bool:
        sample = leaking(flow)
        if sums:
            x = np.column_stack([each.value(sample) / each.largest_mean for each in statistics])
            return sums.share_found(x) >= DETECTION_GOAL
        return bool(np.mean(np.max([each.value(sample) for each in statistics], axis=0) > 1) >= DETECTION_GOAL)

    # Upwards, since a larger leak can take the rig to where a design sees less.
    low = 0.0
    high = next((float(flow) for flow in _LEAKS_TRIED_CM3S if detected(flow)), None)
    if high is None:
        return None
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (low, middle) if detected(middle) else (middle, high)
    return float(f"{high:.3g}")
