"""When water that is kept from trial to trial has recovered from the last one.

No pump holds tank 3, so after a leak it is still filling long after tanks 1 and 2 are back at the set point.
"""

from collections import deque

import numpy as np

from models.base import Array
from models.plant import net_inflow
from rig.campaigns.experiment import Experiment
from rig.loop.settling import BLOCK_SAMPLES, NEAR_SETPOINT_CM, Settling

STILL_CM = 0.1


def long_block_samples(experiment: Experiment) -> int:
    """Return tank 3's time constant in samples, so that a block's move is about what it has yet to move."""
    plant = experiment.profile.plant
    h1, h2 = experiment.setpoint(experiment.cases[0])
    low, high = (
        float(
            net_inflow(
                (h1, h2, plant.middle_level(h1, h2) + step), (0.0, 0.0), plant.conductances(), law=plant.flow_law
            )[2]
        )
        for step in (-0.5, 0.5)
    )
    seconds = min(plant.tank_area_cm2 / max(low - high, 1e-9), experiment.plan.settle_timeout_s / 4)
    return max(round(seconds / experiment.period_s), BLOCK_SAMPLES // 2)


class Recovery(Settling):
    """Tanks 1 and 2 are at the set point, and tank 3 is as near `rest_cm`, or has stood still for two long blocks.

    In the second case `rest_cm` becomes the level at which it stands. It takes a batch too.
    """

    def __init__(self, setpoint: Array, long_block: int, rest_cm: Array | float = np.nan) -> None:
        super().__init__(setpoint)
        self.rest_cm = np.asarray(rest_cm)
        self._target = setpoint
        self._long = long_block
        self._seen = 0
        self._recent: deque[Array] = deque(maxlen=2 * self._long)

    def settled(self, levels: Array) -> Array:
        """Call once a sample. An unknown level spoils the blocks that it is in."""
        self._recent.append(levels)
        self._seen += 1
        if self._seen < BLOCK_SAMPLES:
            return np.zeros(self._target.shape[:-1], bool)
        now = np.mean([self._recent[-age] for age in range(1, BLOCK_SAMPLES + 1)], axis=0)
        near = self._is_near(now)
        back = np.abs(now[..., 2] - self.rest_cm) < NEAR_SETPOINT_CM
        if self._seen < 2 * self._long or self._seen % max(self._long // 10, 1):  # the long blocks cost more
            return np.asarray(near & back)
        recent = np.array(self._recent)
        earlier = recent[: self._long].mean(axis=0)
        later = recent[self._long :].mean(axis=0)
        # Tank 3 also stands still for a moment at the top of a swing, while tanks 1 and 2 pass the set point.
        still = near & self._is_near(later) & (np.abs(later[..., 2] - earlier[..., 2]) < STILL_CM)
        self.rest_cm = np.where(still, later[..., 2], self.rest_cm)
        return np.asarray(still | (near & back))

    def _is_near(self, means: Array) -> Array:
        return np.asarray(np.abs(means[..., :2] - self._target).max(axis=-1) < NEAR_SETPOINT_CM)
