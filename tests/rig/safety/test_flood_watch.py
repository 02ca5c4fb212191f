import numpy as np

from rig import load_profile
from rig.safety.flood import FloodWatch


def test_low_water_that_is_still_rising_has_not_drained():
    kinds = []
    watch = FloodWatch(load_profile(), lambda kind, text, **data: kinds.append(kind))
    for level in np.arange(0, 2.9, 0.05):
        watch.observe(np.array([level, 0, 0]), 0.5)
    assert kinds == ["danger"]
    for level in np.arange(2.9, 0, -0.05):
        watch.observe(np.array([level, 0, 0]), 0.5)
    assert kinds == ["danger", "safe"]
