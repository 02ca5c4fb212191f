"""The check on readings that stand still, against the tank's equation solved by scipy."""

import itertools
import math

import numpy as np
import pytest
from helpers import changed
from scipy.integrate import solve_ivp

from models.plant import NO_FAULTS
from rig import load_profile
from rig.safety.balance import Balance
from rig.safety.frozen import FrozenSensors

PROFILE = load_profile()
LEVELS, FLOWS = PROFILE.plant.equilibrium(45, 15)


def watch(readings, flows, profile=PROFILE, step_s=0.25, seconds=400):
    """Return when a sensor is found frozen, and the trip. Both inputs may be functions of time."""

    def at(signal, t):
        return np.array(signal(t) if callable(signal) else signal, float)

    balance = Balance(profile, at(readings, 0))
    check = FrozenSensors(profile)
    check.restart(balance)
    assert not check.find(balance)
    for t in np.arange(step_s, seconds, step_s).tolist():
        balance.advance(at(readings, t), at(flows, t), NO_FAULTS, step_s)
        for index in itertools.compress(range(3), check.find(balance)):
            return t, check.trip(balance, index)
    return None, None


def seconds_to_move(change_cm, extra_cm3s):
    def rate(t, h):
        return (FLOWS[0] * (1 - np.sqrt((h - LEVELS[2]) / (45 - LEVELS[2]))) + extra_cm3s) / 154

    return solve_ivp(rate, (0, 400), [45.0], events=lambda t, h: h[0] - 45 - change_cm, rtol=1e-8).t_events[0][0]


def pump_1(extra_cm3s, from_s=0):
    return lambda t: FLOWS + np.array([extra_cm3s * (t > from_s), 0])


@pytest.mark.parametrize("extra_cm3s", [6, 30, -6, -30])
def test_it_trips_when_the_water_must_have_moved_3_cm(extra_cm3s):
    found_s, trip = watch(LEVELS, pump_1(extra_cm3s, 10))
    assert found_s - 10 == pytest.approx(seconds_to_move(math.copysign(3, extra_cm3s), extra_cm3s), rel=0.015, abs=0.3)
    assert trip.facts == {"sensor": 1} and "h1 stays at 45.0 cm whatever is pumped: sensor 1 is probably" in trip.seen


def test_a_level_that_fails_to_fall_counts_only_after_a_clear_cut_and_while_a_pump_runs():
    strict = changed(limits={"frozen_margin_cm": 1})
    assert watch(LEVELS, pump_1(-5.5, 10), strict)[0]
    assert not watch(LEVELS, pump_1(-4.5, 10), strict)[0]
    assert not watch(LEVELS, pump_1(-30), strict)[0]
    assert not watch(LEVELS, lambda t: FLOWS * (t < 10), strict)[0]
    assert watch(LEVELS, lambda t: FLOWS * [1, t < 10], strict)[1].facts == {"sensor": 2}


def flickering_until(last_s, by_cm=0.04):
    return lambda t: LEVELS + np.array([by_cm * (t < last_s and round(4 * t) % 2), 0, 0])


def test_a_cut_counts_from_the_last_move_of_the_reading():
    assert watch(flickering_until(6), pump_1(-30, 7))[1].facts == {"sensor": 1}
    assert watch(flickering_until(6), pump_1(-30, 2))[0] is None


def test_a_reading_that_moves_teaches_the_model_a_leak_within_30_s():
    found_s, _ = watch(flickering_until(30), pump_1(30))
    assert found_s - 30 == pytest.approx(seconds_to_move(3, 30 / math.e), rel=0.04)
    assert watch(flickering_until(400), pump_1(30))[0] is None
    assert watch(flickering_until(400, 0.03), pump_1(30))[0] == pytest.approx(seconds_to_move(3, 30), abs=0.5)


def test_one_long_poll_trips_only_if_the_water_may_be_at_the_limit():
    assert watch(LEVELS, pump_1(60), step_s=35)[0] == 70  # the model is at 58.6 cm after one poll
    assert watch(LEVELS, pump_1(60), step_s=37)[0] == 37
    rushing = watch(LEVELS, lambda t: FLOWS + np.array([20 if t < 11 else 50, 0]), step_s=10)[0]
    assert rushing == 20 and watch(LEVELS, lambda t: FLOWS + np.array([10 if t < 11 else 50, 0]), step_s=10)[0] == 30


@pytest.mark.parametrize(("fall_cm", "trips"), [(5.5, False), (6.0, True)])
def test_a_fall_that_no_water_can_make_is_no_move(fall_cm, trips):
    """Four wide-open valves lower a full tank by 2.7 cm a second, and the margin is 3 cm."""
    _, trip = watch(lambda t: LEVELS - np.array([fall_cm * (t > 1), 0, 0]), FLOWS, step_s=1, seconds=5)
    assert bool(trip) == trips
    assert not trips or "faster than water can move" in trip.seen


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        ((0.4, 1.4, 0.4), "every tank reads empty"),
        ((0.4, 1.6, 0.4), "h1 reads empty while"),
        ((0.6, 1.6, 0.6), "probably frozen"),
    ],
)
def test_the_trip_tells_a_dry_reservoir_from_a_dead_sensor_and_a_frozen_one(readings, words):
    assert words in watch(readings, (60, 0))[1].seen


def test_noise_in_an_empty_tank_is_no_move():
    assert watch(lambda t: (0.3 * (round(4 * t) % 2), 0, 0), (60, 0))[1].facts == {"sensor": 1}


def test_the_outlet_may_keep_an_empty_tank_2_empty():
    assert watch((0, 0, 0), (0, 50))[0] is None  # it may suck 53 cm³/s
    assert watch((0, 0, 0), (0, 100))[1].facts == {"sensor": 2}
    assert watch((0.6, 0.6, 0.6), (0, 50))[1].facts == {"sensor": 2}


def test_pump_1_alone_is_enough_for_the_check_to_act():
    assert watch([20, 20, 20], [60, 0], changed(plant={"outlet_shut": True}))[1].facts == {"sensor": 1}
