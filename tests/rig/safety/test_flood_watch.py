import numpy as np
import pytest
from helpers import changed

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


def watched(readings, seconds, profile=None, step_s=0.05):
    """Return the watch, and the time and text of what it told."""
    told = []
    watch = FloodWatch(profile or load_profile(), lambda kind, text, **data: told.append((t, text)))
    for t in np.arange(0, seconds, step_s).tolist():
        watch.observe(np.array(readings(t), float), step_s)
    return watch, told


@pytest.mark.parametrize(("lag_s", "from_s"), [(0, 2), (3, 8)])
def test_a_rise_of_1_cm_after_the_pumps_have_run_down_is_a_danger(lag_s, from_s):
    watch, told = watched(lambda t: (20, 30 + 0.1 * t, 25), 30, changed(plant={"pump_lag_s": lag_s}))
    ((told_s, text),) = told
    assert told_s == pytest.approx(from_s + 10 + np.exp(-from_s), abs=0.11)  # the smoothing lags by 1 s
    assert f"tank 2 is at {30 + 0.1 * (told_s - 1):.1f} cm, so pump 2 is probably stuck on" in text
    assert text.endswith("The driven leak valves are open until tankrig exits or starts")
    assert watch.valves == [1, 1, 1, 0, 0, 0]
    watch.restart()
    assert watch.valves is None


def test_valves_that_are_turned_by_hand_are_asked_for():
    manual = changed(channels={f"leak{tank}": {"kind": "manual"} for tank in (1, 2, 3)})
    assert watched(lambda t: (30 + t, 0, 0), 9, manual)[1][0][1].endswith("Open the leak valves")


@pytest.mark.parametrize(
    ("h2", "h3", "is_pumped"), [(0.4, 0.4, True), (0.6, 0.6, False), (9, -2.1, True), (9, -1.9, False)]
)
def test_a_tank_that_a_neighbour_could_be_filling_is_no_danger(h2, h3, is_pumped):
    _, told = watched(lambda t: np.array([0, h2, h3]) + 20 + 0.2 * t, 20)
    assert any("pump 1" in text for _, text in told) == is_pumped


def test_the_danger_ends_under_3_cm():
    told = watched(lambda t: (min(8 + t, 14 - (t - 6) / 2), 0, 0), 40)[1]
    assert told[1][0] == pytest.approx(6 + 22 + 1, abs=0.11)


def test_a_lost_reading_does_not_blind_the_watch():
    assert watched(lambda t: (np.nan if t < 1 else 30 + t, 0, 0), 9)[1]


@pytest.mark.parametrize(
    ("first_cm", "then_cm", "seconds", "needed"),
    [
        (56.1, 56.1, 11.9, True),
        (56.1, 56.1, 12.2, False),
        (55.9, 55.9, 5, False),
        (58, 57.65, 9, True),
        (58, 57.55, 9, False),
        (58, 58, 0, False),
    ],
)
def test_an_exit_waits_until_water_near_the_limit_falls(first_cm, then_cm, seconds, needed):
    assert watched(lambda t: (then_cm if t else first_cm, 0, 0), seconds)[0].needs_watching == needed
