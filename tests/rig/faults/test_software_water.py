"""The water of a fault in software, against the equations."""

import numpy as np
import oracle
import pytest

from models import Plant
from models.plant import NO_FAULTS
from rig.faults.software import SoftwareWater, commands_for, holding_flows

HOME = np.array(oracle.HOME_CM)
FREE = np.full(2, -100.0), np.full(2, 100.0)
PINNED = np.zeros(2), np.zeros(2)


def shares(index, size):
    return (size * np.eye(6)[index]).tolist()


def test_a_leak_in_a_pumped_tank_is_flow_withheld_from_its_pump():
    water = SoftwareWater(Plant(), 5)
    withheld = water.advance(HOME, shares(0, 0.1), NO_FAULTS, *FREE)
    assert withheld == pytest.approx([0.1 * oracle.torricelli(0.6, 45), 0], abs=1e-9)
    assert water.shown(HOME) == pytest.approx(HOME)


@pytest.mark.parametrize("index", range(6))
def test_with_pumps_that_cannot_give_way_the_levels_are_those_of_the_real_fault(index):
    water = SoftwareWater(Plant(), 5)
    for _ in range(12):
        water.advance(HOME, shares(index, 0.2), NO_FAULTS, *PINNED)
    real = oracle.after(60, leaks=shares(index, 0.2)[:3], clogs=shares(index, 0.2)[3:])
    assert water.shown(HOME) == pytest.approx(real, abs=0.005)


def test_a_false_level_fades_in_20_s_once_its_pump_can_give_way():
    water = SoftwareWater(Plant(), 1)
    for _ in range(30):
        water.advance(HOME, shares(0, 0.2), NO_FAULTS, *PINNED)
    false_cm = water.shown(HOME)[0] - 45
    for _ in range(20):
        water.advance(HOME, shares(0, 0.2), NO_FAULTS, *FREE)
    assert false_cm < -2
    assert water.shown(HOME)[0] - 45 == pytest.approx(false_cm * 0.95**20, rel=1e-3)


def test_the_difference_is_forgotten_only_when_it_has_faded():
    water = SoftwareWater(Plant(), 5)
    water.advance(HOME, shares(2, 0.2), NO_FAULTS, *FREE)
    last_cm = []
    while water.differs:
        last_cm.append(np.abs(water.shown(HOME) - HOME).max())
        water.advance(HOME, NO_FAULTS, NO_FAULTS, *FREE)
    assert last_cm[-1] == pytest.approx(0.002, rel=0.1)


def test_noise_in_the_readings_is_smoothed_over_4_s_before_it_reaches_a_pump():
    water = SoftwareWater(Plant(), 1)
    water.advance(HOME, shares(0, 0.1), NO_FAULTS, *FREE)
    withheld = water.advance(HOME + np.array([10, 0, 0]), shares(0, 0.1), NO_FAULTS, *FREE)
    assert withheld[0] == pytest.approx(0.1 * oracle.torricelli(0.6, 55 - 10 * np.exp(-1 / 4)))


def test_a_second_clog_takes_its_share_of_what_a_real_one_leaves():
    withheld = SoftwareWater(Plant(), 1).advance(HOME, shares(5, 0.5), shares(5, 0.2), *FREE)
    assert withheld[1] == pytest.approx(-0.5 * 0.8 * oracle.torricelli(0.6, 15))


def test_the_command_for_a_flow_allows_for_the_dead_band_gain_and_curvature():
    plant = Plant(pump_dead_band_cm3s=(6, 4), pump_gain=(1.2, 1), pump_curvature=(-0.2, 0))
    assert commands_for(plant, np.array([1.2 * 50 * 0.9, 10])) == pytest.approx([56, 14])
    assert commands_for(plant, np.array([0.0, -3])).tolist() == [0, 0]


def test_the_flows_that_hold_the_levels():
    assert holding_flows(Plant(), 45, 15) == pytest.approx(oracle.HOME_CM3S)
    assert holding_flows(Plant(), 45, 15, shares(3, 1)) == pytest.approx([0, oracle.torricelli(0.6, 15)], abs=0.01)
