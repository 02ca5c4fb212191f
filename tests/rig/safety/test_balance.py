"""The flows that the checks share, against sums done by hand."""

import math

import numpy as np
import pytest
from helpers import changed

from models.plant import NO_FAULTS
from rig import load_profile
from rig.safety.balance import Balance

LEVELS, FLOWS = load_profile().plant.equilibrium(45, 15)
WIDE_OPEN = 0.6 * 0.5 * math.sqrt(2 * 981)  # a leak valve or the outlet, in cm³/s for each √cm


def after(seconds, readings=lambda t: LEVELS, flows=FLOWS, valves=NO_FAULTS, profile=None, step_s=0.5):
    balance = Balance(profile or load_profile(), readings(0))
    for step in range(1, round(seconds / step_s) + 1):
        balance.advance(readings(step * step_s), flows, valves, step_s)
    return balance


def test_at_rest_every_balance_gives_the_flow_that_is_pumped():
    balance = after(60)
    assert balance.watched_s == 60
    assert [each.value for each in balance.pumps_by_tank] == pytest.approx(FLOWS, abs=1e-4)
    assert [each.value for each in balance.pipes_by_tank3] == pytest.approx([FLOWS[0]] * 2, abs=1e-4)
    assert balance.inflows == pytest.approx([0, 0, 0], abs=1e-9)
    assert balance.outlet_doubt_cm3s == pytest.approx(4 * WIDE_OPEN)


def test_flows_pass_two_lags_of_three_seconds():
    assert after(3, step_s=0.01).pumps_by_tank[0].value == pytest.approx((1 - 2 / math.e) * FLOWS[0], rel=0.01)


def test_before_any_time_has_passed_nothing_flows():
    balance = after(0)
    balance.advance(LEVELS + 1, FLOWS, NO_FAULTS, 0)
    assert balance.readings == (LEVELS + 1).tolist() and balance.levels == LEVELS.tolist()
    flows = [*balance.commands, *balance.pumps, *balance.pipes, *balance.inflows, *balance.fed]
    assert not any([*flows, balance.watched_s, balance.elapsed_s, balance.pipes_by_tank3[0].value])


def test_water_that_tank_3_gains_came_through_one_pipe_or_was_held_back_in_the_other():
    balance = after(60, lambda t: LEVELS + np.array([0, 0, 1]) * (t - 60) / 1540)
    assert balance.fed[2] == pytest.approx(0.1)
    rising = after(60, lambda t: LEVELS + (t - 60) / 15.4)
    assert rising.fed == pytest.approx([FLOWS[0] + 10, FLOWS[1] + 10, 10])
    assert [each.value for each in rising.pipes_by_tank3] == pytest.approx([FLOWS[0] + 10, FLOWS[0] - 10], abs=1e-3)


@pytest.mark.parametrize("tank", [0, 1, 2])
def test_a_leak_that_tankrig_opened_is_allowed_for(tank):
    valves = [0.25 * (index == tank) for index in range(6)]
    lost = 0.25 * WIDE_OPEN * math.sqrt(LEVELS[tank]) * np.eye(3)[tank]
    assert after(1, valves=valves).inflows == pytest.approx(-lost, abs=1e-9)


def test_a_fitted_model_corrects_the_sensors_and_the_pumps():
    fitted = changed(plant={"sensor_offset_cm": [1, 2, 3], "pump_gain": [0.5, 2]})
    balance = after(1, lambda t: LEVELS + np.array([1, 2, 3]), profile=fitted)
    assert balance.levels == pytest.approx(LEVELS)
    assert balance.pumps == pytest.approx(FLOWS * [0.5, 2])


def test_impossible_readings_are_brought_into_the_sensors_range():
    balance = after(1, lambda t: np.array([900, np.nan, -900]))
    assert balance.readings == [65, 0, -3] and balance.raw_readings[0] == 900
    assert not balance.within_limits and after(1).within_limits
