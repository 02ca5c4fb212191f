"""Each rule of the overflow guard, just on either side of its limit. The brim is at 62 cm, and the limit at 58."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import changed

from models.plant import NO_FAULTS
from rig import load_profile
from rig.safety.arithmetic import arithmetic_for
from rig.safety.balance import Balance
from rig.safety.overflow import OverflowGuard, setpoint_warning
from rig.safety.pipe_ratio import PipeRatio

PROFILE = load_profile()
K13, K32, K20 = PROFILE.plant.conductances()[3:]


def root(head_cm):
    return math.copysign(abs(head_cm) ** 0.5, head_cm)


def balance_of(reading, by_pump, by_neighbour, tank=1, h3=30.0, fitted=True, arriving=1.0, watched_s=0):
    """A rig at rest, whose pump and pipe put that tank at the two levels."""
    levels = [reading, 15.0, h3] if tank == 1 else [h3, reading, h3]
    pumps = [K13 * root(by_pump - h3), 0] if tank == 1 else [0, K32 * root(by_pump - h3) + K20 * root(by_pump)]
    pipes = [K13 * root(levels[0] - h3), K32 * root(h3 - levels[1])]
    seen = [K13 * root(by_neighbour - h3), pipes[1]] if tank == 1 else [pipes[0], K32 * root(h3 - by_neighbour)]
    given = [arriving * pumps[0] - seen[0] + pipes[0], pumps[1]]
    return SimpleNamespace(
        ops=arithmetic_for(np.zeros(3)),
        law=PROFILE.plant.flow_law,
        conductances=PROFILE.plant.conductances(),
        elapsed_s=0.5,
        watched_s=watched_s,
        fitted=fitted,
        levels=levels,
        readings=levels,
        pumps=pumps,
        pipes=pipes,
        fed=[given[0], given[1], seen[0] - pipes[0]],
        pipes_by_tank3=[SimpleNamespace(value=each) for each in seen],
        pumps_by_tank=[SimpleNamespace(value=each) for each in given],
    )


def guard_for(balance):
    guard = OverflowGuard(PROFILE)
    guard.restart(balance)
    return guard


def watch(reading, by_pump, by_neighbour, tank=1, **more):
    balance = balance_of(reading, by_pump, by_neighbour, tank, **more)
    guard = guard_for(balance)
    guard.by_pump[tank - 1] = by_pump
    for poll in range(1, 40):
        if guard.find(balance)[tank - 1]:
            return poll / 2, guard.trip(balance, tank - 1)
    return None, None


UNFITTED = {"reading": 47, "by_pump": 58.5, "by_neighbour": 51.5, "fitted": False}
DEEP = {"reading": 50, "by_pump": 50, "by_neighbour": 56.5, "tank": 2, "h3": 35.5}
RULES = {
    "the pump's witness is halfway to the brim": (
        {"reading": 40, "by_pump": 51.5, "by_neighbour": 55},
        {"by_pump": 50.5},
    ),
    "so is the neighbour's": ({"reading": 40, "by_pump": 55, "by_neighbour": 51.5}, {"by_neighbour": 50.5}),
    "and 3 cm over the reading": ({"reading": 57.5, "by_pump": 61, "by_neighbour": 60.7}, {"by_neighbour": 60.3}),
    "unfitted, lower witnesses do": (UNFITTED, {"fitted": True}),
    "unfitted, the pump's is at 58": (UNFITTED, {"by_pump": 57.5}),
    "unfitted, the neighbour's is at 51": (UNFITTED, {"by_neighbour": 50.5}),
    "unfitted, it is 3 cm over the reading": (UNFITTED | {"reading": 48.3}, {"reading": 48.7}),
    "unfitted, the water arrives": (UNFITTED | {"arriving": 0.72}, {"arriving": 0.68}),
    "tank 2 has both witnesses": ({"reading": 20, "by_pump": 42, "by_neighbour": 42, "tank": 2}, {"by_pump": 40}),
    "tank 2 stands over tank 3": (
        {"reading": 10, "by_pump": 42, "by_neighbour": 41, "tank": 2, "h3": 40},
        {"by_neighbour": 39},
    ),
    "tank 3 is deep": (DEEP, {"h3": 34}),
    "tank 2 is near the limit": (DEEP | {"reading": 45, "by_pump": 45}, {"by_neighbour": 55.5}),
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_trips_after_5_s_on_one_side_of_its_limit_only(rule):
    full, change = RULES[rule]
    assert watch(**full)[0] == 5.5
    assert watch(**full | change)[0] is None


def test_the_trip_gives_the_level_and_the_sensor():
    _, trip = watch(40, 55, 53)
    assert "h1 reads 40.0 cm, but the flows put tank 1 near 53 cm" in trip.seen and trip.facts == {"sensor": 1}
    assert "near 62 cm" in watch(40, 55, 80)[1].seen
    assert watch(10, 45, 42.5, 2, h3=40)[1].facts == {"sensor": 2, "pipe": "3-2"}
    assert watch(10, 45, 43.5, 2, h3=40)[1].facts == {"sensor": 2}


@pytest.mark.parametrize(
    ("lost", "gained", "blamed"),
    [((20, 11), 31, 2), ((20, 9), 29, 0), ((44, 16), 60, 2), ((46, 14), 60, 0), ((20, 20), 29, 0), ((20, 9), 60, 0)],
)
def test_water_from_both_sides_blames_sensor_3(lost, gained, blamed):
    balance = balance_of(40, 55, 53)
    balance.pumps_by_tank = [SimpleNamespace(value=pump - each) for pump, each in zip(balance.pumps, lost, strict=True)]
    balance.pipes_by_tank3[0].value = balance.pipes[0] + gained
    guard = guard_for(balance)
    assert guard.suspect(0) == blamed
    assert guard.trip(balance, 0).facts == {"sensor": blamed + 1}


def test_one_long_poll_is_not_enough_and_its_water_is_followed_in_short_steps():
    balance = balance_of(40, 60, 60)
    balance.elapsed_s = 300
    guard = guard_for(balance)
    assert not guard.find(balance)[0]
    level = 40
    for _ in range(60):
        level += 5 * (balance.pumps[0] - K13 * root(level - 30)) / 154
    assert guard.by_pump[0] == pytest.approx(level)
    balance.pumps[0] = 100
    assert guard.find(balance)[0] and guard.by_pump[0] == 62


@pytest.mark.parametrize("exponent", [0.5, 0.7])
@pytest.mark.parametrize(("clog", "as_if"), [(0, 1), (0.6, 0.4), (0.9, 0.25)])
def test_the_neighbours_witness_inverts_the_pipes_law(exponent, clog, as_if):
    profile = changed(plant={"pipe_exponent": exponent})
    balance = Balance(profile, np.array([45.0, 15, 30]))
    balance.advance(np.array([45.0, 15, 30]), np.zeros(2), (*NO_FAULTS[:3], clog, clog, 0), 1)
    for smoothed, conductance in zip(balance.pipes_by_tank3, (K13, K32), strict=True):
        smoothed.value = as_if * conductance * 15**0.5 * (20 / 15) ** exponent
    guard = OverflowGuard(profile)
    guard.restart(balance)
    assert [guard.by_neighbour(0), guard.by_neighbour(1)] == pytest.approx([50, 10])


def test_a_set_point_over_50_cm_is_warned_of():
    assert setpoint_warning(PROFILE, [50, 15]) is None
    assert "at or under 50 cm" in setpoint_warning(PROFILE, [15, 50.1])


def wider_by(ratio, head_cm=10, fitted=False, arriving=1.0, watched_s=13):
    level = 30 + head_cm * ratio**2
    return balance_of(30 + head_cm, level, level, fitted=fitted, arriving=arriving, watched_s=watched_s)


def learnt(*balances, polls=200):
    pipes = PipeRatio(PROFILE.plant)
    for balance in balances:
        for _ in range(polls):
            pipes.learn(balance)
    return pipes


@pytest.mark.parametrize(
    ("balance", "ratio"),
    [
        (wider_by(1.2), 0.96 * 1.2),
        (wider_by(0.8), 0.96 * 0.8),
        (wider_by(0.7), 1),
        (wider_by(1.45), 1.3),
        (wider_by(1.55), 1),
        (wider_by(1.2, fitted=True), 1),
        (wider_by(1.2, arriving=0.88), 1.1),
        (wider_by(1.2, arriving=0.92), 0.96 * 1.2),
        (wider_by(1.2, head_cm=6.9), 1),
        (wider_by(1.2, head_cm=7.1), 0.96 * 1.2),
    ],
)
def test_a_pipes_width_is_learnt_cautiously_and_only_if_it_is_plausible(balance, ratio):
    assert learnt(balance).ratio == pytest.approx(ratio)


def test_the_width_is_learnt_from_the_first_10_cm_of_water_alone():
    polls = math.ceil(10 * 154 / (K13 * 10**0.5) / 0.5)
    assert learnt(wider_by(1.2), wider_by(0.8), polls=polls).ratio == pytest.approx(0.96 * 1.2)
    assert learnt(wider_by(1.2), wider_by(0.8), polls=polls // 2).ratio == pytest.approx(0.96, abs=0.005)


def test_a_flow_that_outgrows_the_learnt_width_is_judged_by_the_model():
    pipes = learnt(wider_by(1.25))
    most = 1.1 * 1.2 + 2 / (K13 * 10**0.5)
    assert pipes.present(wider_by(most - 0.01)) == pytest.approx(1.2)
    assert pipes.present(wider_by(most + 0.01)) == 1


@pytest.mark.parametrize(("watched_s", "level_cm"), [(11, 30 + 10 * 1.25**2), (13, 30 + 10 / 0.96**2)])
def test_the_guard_learns_the_width_once_the_flows_have_settled(watched_s, level_cm):
    balance = wider_by(1.25, watched_s=watched_s)
    guard = guard_for(balance)
    guard.find(balance)
    assert guard.by_neighbour(0) == pytest.approx(level_cm)
    assert guard.by_neighbour(0, learnt=False) == pytest.approx(30 + 10 * 1.25**2)


@pytest.mark.parametrize(("by_pump", "trips"), [(55, False), (56, True)])
def test_a_wide_pipe_lowers_the_pumps_witness_by_a_tenth_in_width_at_most(by_pump, trips):
    """The level halfway to the brim is 51 cm, and 30 + 21 × 1.1² = 55.4."""
    balance = wider_by(1.25)
    guard = guard_for(balance)
    for _ in range(200):
        guard.find(balance)
    vars(balance).update(vars(balance_of(40, by_pump, 60)))
    guard.by_pump[0] = by_pump
    assert [guard.find(balance)[0] for _ in range(12)][-1] == trips
