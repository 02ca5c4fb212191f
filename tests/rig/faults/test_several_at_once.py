"""Faults and checks that concern one part among several."""

import numpy as np
import pytest

from models.plant import NO_FAULTS
from rig import Rig, SensorBias, SensorFreeze, load_profile, load_run
from rig.safety.dangers import astray_text
from rig.safety.screening import Screen


def test_only_the_frozen_sensor_stands_still():
    with Rig(out="run", speed="max") as rig:
        rig.run(5)
        rig.inject(SensorFreeze(tank=2))
        rig.run(12)
    assert (np.ptp(load_run("run").levels[-10:], axis=0) > 0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ({"shape": "ramp", "ramp_samples": 4}, [0.25, 0.5, 0.75, 1, 1, 1]),
        ({"shape": "intermittent", "cycle_samples": 4}, [1, 1, 0, 0, 1, 1]),
    ],
)
def test_a_shape_reaches_the_fault_s_size_and_no_more(shape, expected):
    assert SensorBias(tank=1, bias_cm=2, **shape).strength(np.arange(6), 5.0).tolist() == expected


def test_the_operator_is_told_how_many_valves_are_astray():
    assert astray_text(["a is shut"]).startswith("Turn the valve back")
    assert astray_text(["a is shut", "b is open"]).startswith("Turn the valves back")


@pytest.mark.parametrize(("jump_cm", "held"), [(9, False), (11, True)])
def test_after_a_long_wait_a_level_may_have_moved_half_a_centimetre_a_second(jump_cm, held):
    profile = load_profile("dts200")
    screen, empty = Screen(profile, emulated=False), np.zeros(3)
    screen.take(empty, lambda: empty, np.zeros(2), NO_FAULTS, 0.25)
    jumped = np.array([jump_cm, 0.0, 0.0])
    assert screen.take(jumped, lambda: jumped, np.zeros(2), NO_FAULTS, 20.0)[0] == (0 if held else jump_cm)
