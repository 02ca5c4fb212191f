"""The overflow guard, the dry check and the screen, on many emulated rigs at once. Failures here are real ones."""

from types import SimpleNamespace

import numpy as np
import pytest
from benchmarks.safety import Cases, simulate, unprotected
from helpers import changed

from models.plant import NO_FAULTS
from rig import load_profile
from rig.emulator.physics import Physics, emulated
from rig.loop.controller import PIController, commanded
from rig.procedures import recording
from rig.safety.interlocks import Interlocks
from rig.safety.screening import Screen

EMPTY, USUAL = (0, 0), (45, 15)
STEADY = np.array([45.0, 15.0, 30.33]), np.array([39.02, 12.44])
# kind, place, size within its range, onset, start, set point, and the set point a minute after the onset
SENSOR_FAILURES = [
    ("stuck", 0, 0, 100, USUAL, USUAL, (50, 15)),
    ("stuck", 0, 0, 0, (30, 10), USUAL, USUAL),
    ("scaled", 0, 0.4, 100, USUAL, USUAL, USUAL),
    ("scaled", 0, 0.4, 0, USUAL, USUAL, USUAL),
    ("scaled", 0, 0.4, 0, EMPTY, USUAL, USUAL),
    ("scaled", 0, 0.4, 0, EMPTY, (50, 25), (50, 25)),
    ("offset", 0, 0.25, 100, USUAL, (50, 15), (50, 15)),
    ("offset", 0, 0.25, 0, USUAL, USUAL, USUAL),
    ("drifting", 0, 0.25, 100, USUAL, (50, 15), (50, 15)),
]
HARMLESS = [
    ("healthy", 0, 0, 0, EMPTY, (50, 15), (50, 15)),
    ("healthy", 0, 0, 0, EMPTY, (30, 10), (30, 10)),
    ("healthy", 0, 0, 200, USUAL, (20, 15), (50, 45)),
    *[(kind, place, 1, 150, USUAL, (50, 15), (50, 15)) for kind in ("leak", "clog", "weak pump") for place in range(3)],
]
NO_WATER = [
    ("dry", 0, 0, 100, USUAL, USUAL, USUAL),
    ("dry", 0, 0, 100, (20, 15), (20, 15), (20, 15)),
    ("dry", 0, 0, 0, EMPTY, USUAL, USUAL),
    ("dead pump", 0, 0, 100, USUAL, USUAL, USUAL),
]


@pytest.fixture(scope="module", params=["dts200", "worn", "rough"])
def outcome(request):
    rows = SENSOR_FAILURES + HARMLESS + NO_WATER
    kind, place, size, onset_s, start, first, second = map(np.array, zip(*rows, strict=True))
    cases = Cases(kind, kind, place, size, onset_s, start.astype(float), (first * 1.0, second * 1.0), onset_s + 60)
    results = simulate(unprotected(request.param), cases, np.random.default_rng(1), duration_s=700)

    def of(some):
        chosen = [rows.index(row) for row in some]
        after_s = (results.trip_s - onset_s)[chosen]
        return results.peak_cm[chosen], after_s, results.cause[chosen], results.named[chosen]

    return of


def test_a_sensor_that_reads_low_is_named_before_the_brim(outcome):
    peak_cm, _, cause, named = outcome(SENSOR_FAILURES)
    assert peak_cm.max() < 62
    assert set(cause) <= {"overflow", "frozen"}
    assert not named.any()


def test_fills_leaks_clogs_weak_pumps_and_wild_readings_trip_nothing(outcome):
    assert np.isinf(outcome(HARMLESS)[1]).all()


def test_pumps_that_deliver_nothing_are_stopped_within_a_minute(outcome):
    _, after_s, cause, _ = outcome(NO_WATER)
    assert after_s.max() <= 60
    assert cause[0] == "dry"


def blamed(interlocks):
    trip = interlocks.trip()
    return trip.kind, next(iter(trip.facts.values())) - 1


def first_trip(profile, flows, start_cm, fail=lambda failures: None, onset_s=100, valves=NO_FAULTS):
    """Under manual flows. Gives the cause, its place, the seconds since the onset and the highest true level."""
    physics, interlocks = Physics(emulated(profile), 1, np.array(start_cm, float)), Interlocks(profile)
    failures, flows = physics.begin_failures(), np.array(flows, float)
    for time_s in range(0, 1500, 2):
        if interlocks.check(physics.readings, flows, valves, 2.0):
            return *blamed(interlocks), time_s - onset_s, physics.levels.max()
        if time_s == onset_s:
            fail(failures)
        physics.advance(flows, valves, 2.0)
    return None


def test_tank_2_is_guarded_too():
    shut = (0.0,) * 5 + (1.0,)
    cause, sensor, _, peak_cm = first_trip(
        unprotected("worn"), (0, 100), (5, 5), lambda failures: failures.gain.put(1, 0.6), onset_s=0, valves=shut
    )
    assert (cause, sensor) == ("overflow", 1)
    assert peak_cm < 62


def test_tank_2_is_guarded_by_its_neighbour_alone():
    """The outlet is shut by hand, so the pump's witness thinks that the water drains."""
    profile = unprotected("dts200")
    physics = Physics(emulated(profile), 1, np.array([2.0, 2.0]))
    physics.begin_failures().gain[1] = 0.5
    interlocks = Interlocks(profile)
    flows = np.array([0.0, 40.0])
    while not interlocks.check(physics.readings, flows, NO_FAULTS, 2.0):
        physics.advance(flows, (0.0,) * 5 + (1.0,), 2.0)
    guard, _ = interlocks.objector()
    assert blamed(interlocks) == ("overflow", 1)
    assert guard.by_pump[1] < 35
    assert physics.levels.max() < 62


def test_pump_2_is_found_dry_alone():
    found = first_trip(load_profile(), (0, 60), (35, 35), lambda failures: failures.pump_share.put(1, 0))
    assert found[:2] == ("dry", 1)
    assert found[2] <= 60


def trip_of(profile, *, flows=None, valves=NO_FAULTS, error_cm=lambda: 0.0):
    """For what a hand does after 20 s, unknown to the interlocks. Without `flows`, under control."""
    physics = Physics(emulated(profile), 1, np.array(USUAL, float))
    interlocks, controller, setpoint = Interlocks(profile), PIController(profile), np.array(USUAL, float)
    sent = STEADY[1]
    controller.start(physics.readings, setpoint, sent, 2.0)
    for step in range(900):
        readings = physics.readings + (error_cm() if step > 10 else 0.0)
        if interlocks.check(readings, sent, NO_FAULTS, 2.0):
            return str(interlocks.trip())
        sent = commanded(controller, readings, setpoint, profile) if flows is None else np.array(flows, float)
        physics.advance(sent, valves if step > 10 else NO_FAULTS, 2.0)
    return None


@pytest.mark.parametrize(
    ("done", "cause"),
    [
        ({"valves": (0.0, 0.0, 0.0, 0.0, 1.0, 0.0)}, "either the valve between tanks 3 and 2 is shut"),
        ({"valves": (0.0, 0.0, 0.0, 1.0, 0.0, 0.0), "flows": (39, 12)}, "either a valve is shut"),
        ({"valves": (0.5, 0.0, 0.0, 0.0, 0.0, 0.0), "flows": (39, 12)}, "or tank 1's leak valve is open"),
        ({"flows": (100, 100)}, "either the pumps were asked for too much"),
        ({"error_cm": lambda: np.array([15, 0, 0])}, "either sensor 1 reads high"),
    ],
)
def test_a_trip_names_the_true_cause(done, cause):
    said = trip_of(unprotected("dts200"), **done)
    assert cause in said
    assert "probably" not in said


def test_a_noisy_sensor_is_not_said_to_stand_still():
    random = np.random.default_rng(0)
    said = trip_of(unprotected("dts200"), error_cm=lambda: np.array([random.normal(0, 2.5), 0, 0]))
    assert "sensor 1 is probably noisy" in said
    assert "stays" not in said


def test_a_middle_sensor_that_reads_high_is_not_blamed_on_another():
    found = first_trip(load_profile(), STEADY[1], USUAL, lambda failures: failures.offset_cm.put(2, 15))
    assert found[:2] == ("overflow", 2)


def test_a_dry_reservoir_is_found_under_manual_flows():
    cause, _, after_s, _ = first_trip(load_profile(), STEADY[1], USUAL, lambda failures: failures.pump_share.fill(0))
    assert cause == "dry"
    assert after_s <= 60


def test_a_fitted_model_is_used():
    odd = load_profile().plant.model_dump() | {"a13": 0.9, "pump_gain": [0.9, 0.9]}
    flows = changed(plant=odd).steady_flows(50, 20)
    assert first_trip(changed(emulator={"plant": odd}), flows, (50, 20))[0] == "overflow"
    assert first_trip(changed(plant=odd), flows, (50, 20)) is None


@pytest.mark.parametrize("reading", [-3.5, 66, np.nan, np.inf])
def test_a_reading_out_of_range_trips(reading):
    interlocks = Interlocks(load_profile())
    assert interlocks.check(np.array([45, reading, 30]), np.zeros(2), NO_FAULTS, 0.25)
    assert blamed(interlocks) == ("sensor_range", 1)


def test_a_reading_that_fails_to_fall_after_a_pump_cut_trips():
    levels, flows = STEADY
    interlocks = Interlocks(load_profile())
    assert not any(interlocks.check(levels, flows, NO_FAULTS, 1.0) for _ in range(20))
    assert any(interlocks.check(levels, flows * [0, 1], NO_FAULTS, 1.0) for _ in range(30))
    assert blamed(interlocks) == ("frozen", 0)


def screened(*polls):
    """Each poll is h1's reads in turn, the last repeated. Gives the h1 that each poll passes on."""
    screen, passed = Screen(load_profile(), emulated=False), []
    for reads in polls:
        left = list(reads)

        def read(left=left):
            return np.array([left.pop(0) if len(left) > 1 else left[0], 15, 30.33])

        passed.append(round(screen.take(read(), read, STEADY[1], NO_FAULTS, 0.25)[0], 1))
    return passed


@pytest.mark.parametrize("wild", [49, 41, 0, 300, np.nan, np.inf])
def test_one_wild_reading_is_left_out_even_if_the_device_repeats_it(wild):
    assert screened([45], [wild, 45.1], [45]) == [45, 45.1, 45]
    assert screened([45], [wild], [45.1]) == [45, 45, 45.1]
    assert screened([wild, 45], [45.1]) == [45, 45.1]


def test_a_jump_that_lasts_is_believed_at_the_second_poll():
    assert screened([45], [59], [59.1]) == [45, 45, 59.1]
    assert np.isnan(screened([45], [np.nan], [np.nan])[2])
    assert screened([45], [59], [20], [33]) == [45, 45, 45, 33]


@pytest.mark.parametrize("noise_cm", [0.05, 1.0])
def test_an_emulators_ordinary_noise_passes_untouched(noise_cm):
    profile = changed("worn", emulator={"level_noise_cm": noise_cm})
    physics, screen = Physics(emulated(profile), range(300), np.tile([45.0, 15], (300, 1))), Screen(profile, True)
    flows = np.tile(STEADY[1], (300, 1))
    for _ in range(100):
        assert (screen.take(physics.readings, lambda: physics.readings, flows, NO_FAULTS, 5) == physics.readings).all()
        physics.advance(flows, NO_FAULTS, 5)


@pytest.mark.parametrize("name", ["dts200", "worn", "rough"])
def test_a_sensor_that_has_always_read_a_fifth_low_never_spills(name):
    random = np.random.default_rng(5)
    cases = Cases.hardest(60, random)
    cases.size[:30] = np.linspace(0.42, 0.52, 30)  # 72 to 82 %, which passes for a wide pipe
    assert simulate(unprotected(name), cases, random, duration_s=700).peak_cm.max() < 62


@pytest.mark.parametrize(("fitted", "highest_cm"), [(False, 45), (True, 50)])
def test_a_tour_of_real_water_stays_where_the_guard_holds(monkeypatch, fitted, highest_cm):
    monkeypatch.setattr("models.Plant.is_fitted", fitted)
    rig = SimpleNamespace(profile=load_profile("dts200"), apparatus=SimpleNamespace(kind="hardware"))
    points = [recording.guarded_setpoint(rig, each) for each in recording.tour_setpoints(rig.profile)]
    assert np.max(points) == pytest.approx(highest_cm)


@pytest.mark.parametrize(("raw", "words"), [(65_533, "wraps round"), (30_000, "lost a wire")])
def test_a_wrapped_register_is_told_from_a_lost_wire(raw, words):
    as_hundredths = {"type": "uint16", "points": [[0, 0], [6000, 60]]}
    profile = changed(channels={"h2": load_profile().channels.h2.model_dump() | as_hundredths})
    interlocks = Interlocks(profile)
    interlocks.check(np.array([45, raw / 100, 30]), np.zeros(2), NO_FAULTS, 0.25)
    assert words in interlocks.trip().seen
