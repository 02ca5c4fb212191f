"""What each trip and danger tells the operator, and what programs can read from it."""

from types import SimpleNamespace

import numpy as np
import pytest

from models.plant import NO_FAULTS
from rig import load_profile
from rig.safety import dangers, trips
from rig.safety.high_level import HighLevel
from rig.safety.interlocks import Interlocks

PROFILE = load_profile()


def causes(tank, surplus=0, jump_cm=0, held_back=0, watched_s=10):
    balance = SimpleNamespace(
        raw_readings=[58.5] * 3,
        watched_s=watched_s,
        elapsed_s=0.5,
        pumps=[40, 40],
        fed=[40 + jump_cm * 154 / 0.5] * 2,
        pumps_by_tank=[SimpleNamespace(value=40 + surplus)] * 2,
        pipes=[50, 0],
        pipes_by_tank3=[SimpleNamespace(value=50 - held_back), None],
    )
    trip = HighLevel(PROFILE).trip(balance, tank - 1)
    assert trip.facts == {"tank": tank, "level_cm": 58.5}
    return trip.seen.partition("either ")[2].split(", or ")


@pytest.mark.parametrize(
    ("case", "likeliest"),
    [
        ({"tank": 1, "watched_s": 0}, "it was that full before Start"),
        ({"tank": 3}, "sensor 3 reads high"),
        ({"tank": 2, "jump_cm": 2.6}, "sensor 2 reads high"),
        ({"tank": 2, "jump_cm": 2.4}, "the pumps were asked for too much"),
        ({"tank": 1, "surplus": 19}, "the pumps were asked for too much"),
        ({"tank": 1, "surplus": 22, "held_back": 10}, "pump 1 is stuck on"),
        ({"tank": 1, "surplus": 22, "held_back": 12}, "a valve is shut"),
        ({"tank": 2, "surplus": 22}, "a valve is shut"),
    ],
)
def test_a_high_level_names_its_likeliest_cause_first(case, likeliest):
    assert causes(**case)[0] == likeliest


@pytest.mark.parametrize(
    ("readings", "kind", "facts"),
    [
        ((57.9, -3, 30), None, None),
        ((45, 58, 30), "high_level", {"tank": 2, "level_cm": 58}),
        ((45, 15, 65), "high_level", {"tank": 3, "level_cm": 65}),
        ((45, 15, 65.1), "sensor_range", {"sensor": 3}),
        ((59, -3.1, 30), "sensor_range", {"sensor": 2}),
        ((np.nan, 15, 30), "sensor_range", {"sensor": 1}),
    ],
)
def test_the_first_poll_trips_on_the_limit_and_on_the_sensors_range(readings, kind, facts):
    interlocks = Interlocks(PROFILE)
    assert bool(interlocks.check(np.array(readings, float), np.zeros(2), NO_FAULTS, 0)) == bool(kind)
    if kind:
        assert (interlocks.trip().kind, interlocks.trip().facts) == (kind, facts)


def test_after_a_pause_the_checks_begin_from_the_new_readings():
    interlocks = Interlocks(PROFILE)
    levels, flows = PROFILE.plant.equilibrium(45, 15)
    for _ in range(3):
        interlocks.check(levels, flows, NO_FAULTS, 1)
    assert interlocks.balance.watched_s == 2
    interlocks.pause()
    assert not any(interlocks.check(levels / 2, flows, NO_FAULTS, 1) for _ in range(3))
    assert interlocks.balance.watched_s == 2


def test_only_failures_of_the_link_or_the_computer_are_mishaps():
    silences = [make(2.12345, 2) for make in (trips.link_down, trips.stalled, trips.slept)]
    assert [each.facts for each in silences] == [{"gap_s": 2.123}] * 3
    mishaps = [trips.WATCHDOG_EXPIRED, trips.DIED, trips.GUARDIAN_ENDED, trips.fell_silent(2), trips.log_failed("full")]
    assert all(each.mishap for each in [*silences, *mishaps, trips.emulator_down(2, OSError())])
    others = trips.CUT_OFF, trips.latched("old"), trips.jammed(["stuck"]), trips.late_code("mine", 1)
    assert not any(each.mishap for each in others)


def test_a_trip_adds_what_tankrig_was_doing_to_its_remedy():
    assert str(trips.Trip("k", "seen").during([])) == "seen"
    assert str(trips.Trip("k", "seen").during(["a", "b"])) == "seen. At the time, a and b"
    assert str(trips.Trip("k", "seen", "Look").during(["a"])) == "seen. Look. At the time, a"


def test_a_danger_names_each_output_in_the_operators_words():
    text = dangers.unconfirmed_text(["u2", "leak1", "leak2", "leak3", "clog13", "clog20"])
    valves = "leak valve 1, leak valve 2, leak valve 3, the blockage of pipe 1-3, the blockage of the outlet"
    assert text.endswith(f"off: pump 2, {valves}")
    settings = "pump 1 is set to 40 cm³/s, leak valve 3 is set to 25%"
    assert f"an output: {settings}." in dangers.overwritten_text({"u1": 40, "leak3": 0.25}, 1)
    assert "an output, 2 times so far:" in dangers.overwritten_text({"u1": 40}, 2)
