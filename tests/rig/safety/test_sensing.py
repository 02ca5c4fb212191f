"""Wild and stale readings, just on either side of each limit. A wild jump is 2.5 cm."""

import numpy as np
import pytest
from helpers import changed

from models.plant import NO_FAULTS
from rig import load_profile
from rig.safety.screening import Screen
from rig.safety.sensing import Liveliness, Sensing

PROFILE = load_profile()
LEVELS, FLOWS = PROFILE.plant.equilibrium(45, 15)


def off_by(error_cm):
    return LEVELS + np.array([error_cm, 0, 0])


def poll(screen, *errors_cm, flows=FLOWS, elapsed_s=0.25):
    """Return the error of the h1 that is acted on, whether it is held, and whether one was wild. All must be read."""
    reads = [off_by(each) for each in errors_cm]
    levels = screen.take(reads.pop(0), lambda: reads.pop(0), flows, NO_FAULTS, elapsed_s)
    assert not reads
    return round(levels[0] - 45, 3), bool(screen.held), screen.wild is not None and screen.wild.tolist() == [1, 0, 0]


def settled(profile=PROFILE, emulated=False):
    screen = Screen(profile, emulated)
    assert poll(screen, 0, 0) == (0, False, False)
    return screen


def test_with_no_past_two_reads_must_agree_or_the_middle_of_three_counts():
    assert poll(Screen(PROFILE, False), 0, 0.9) == (0, False, False)
    assert poll(Screen(PROFILE, False), 0, 1.1, 5) == (1.1, False, True)


@pytest.mark.parametrize(
    ("reads", "result"),
    [
        ((0.9,), (0.9, False, False)),
        ((1.1, 1.2), (1.1, False, False)),
        ((1.5, 0.2), (0.2, False, True)),
        ((9, -9, 0.2), (0.2, False, True)),
        ((9, -9, 5), (0, True, True)),
        ((2.4, 2.4), (2.4, False, False)),
        ((2.6, 2.6), (0, True, False)),
        ((np.nan, np.nan), (0, True, False)),
        ((np.nan, 0.1), (0.1, False, True)),
    ],
)
def test_a_jump_is_read_again_and_held_if_it_is_wild(reads, result):
    assert poll(settled(), *reads) == result


def test_a_held_reading_is_believed_if_it_lasts_and_a_restless_one_after_two_polls():
    def polls(*errors_cm):
        screen = settled()
        return [poll(screen, *[each] * (1 + (abs(each) > 1))) for each in errors_cm]

    assert polls(9, 11)[1] == (11, False, False)
    assert polls(9, 0.1)[1] == (0.1, False, True)
    assert polls(9, -9, 15)[1:] == [(0, True, True), (15, False, False)]


def test_a_jump_that_the_pumps_explain_is_not_read_again():
    assert poll(settled(), 1.9, flows=FLOWS + np.array([60, 0]), elapsed_s=4.9) == (1.9, False, False)
    assert poll(settled(), -9, -9, flows=FLOWS + np.array([61.6, 0]), elapsed_s=2) == (0.8, True, False)


def test_only_an_emulators_own_noise_widens_the_screen():
    noisy = changed(emulator={"level_noise_cm": 0.1})
    assert not poll(settled(noisy, True), 4.9, 4.9)[1]
    assert poll(settled(noisy, True), 5.1, 5.1)[1]
    assert poll(settled(noisy, False), 4.9, 4.9)[1]


def repeats_until_stale(history, step_s=1.0):
    sensor = Liveliness()
    for reading in history:
        sensor.add(reading, step_s)
    assert not sensor.stale
    for repeat in range(1, 200):
        sensor.add(history[-1], step_s)
        if sensor.stale:
            return repeat
    return None


def flicker(turns, about_cm=20):
    return [about_cm + 0.01 * (index % 2 == 0) for index in range(turns + 1)]


@pytest.mark.parametrize(
    ("history", "step_s", "repeats"),
    [
        (flicker(10), 1, 12),
        (flicker(9), 1, None),
        (flicker(10), 0.25, 40),
        ([19] * 4 + flicker(10), 1, 12 + 4 * 3),
        ([*np.linspace(1, 19, 88), *flicker(10)], 1, 12),
        ([*np.linspace(1, 19, 92), *flicker(10)], 1, None),
        ([*np.repeat(np.linspace(1, 19, 46), 2), *flicker(10)], 1, None),
        (flicker(10, 0.6), 1, 12),
        (flicker(10, 0.4), 1, None),
    ],
)
def test_a_reading_is_stale_once_it_has_lost_the_noise_that_it_had(history, step_s, repeats):
    assert repeats_until_stale(history, step_s) == repeats


def test_a_stale_spell_is_told_once_and_teaches_no_patience():
    told = []
    sensing = Sensing(PROFILE, False, lambda kind, text, **facts: told.append((kind, facts)))

    def take(*errors_cm):
        for each in errors_cm:
            sensing.take(off_by(each), lambda: LEVELS, FLOWS, NO_FAULTS, 1)
        return sensing.stale

    assert not take(*flicker(12, 0), *[0.2] * 12)
    assert take(0.2) and take(*[0.2] * 50)
    assert not take(*[0.1] * 12) and take(0.1)
    stale = ("warning", {"about": "sensor", "sensor": 1, "stale": True})
    assert told == [stale, ("fresh", {"sensor": 1}), stale]


def test_wild_readings_are_told_at_the_first_and_at_each_power_of_ten():
    told = []
    sensing = Sensing(PROFILE, False, lambda kind, text, **facts: told.append((kind, facts.get("count"), text)))
    sensing.tell_counts()
    for error_cm in [0, *[9] * 120]:
        sensing.take(LEVELS + np.array([0, error_cm, 0]), lambda: LEVELS, FLOWS, NO_FAULTS, 1)
    sensing.tell_counts()
    assert [each[:2] for each in told] == [("wild", 1), ("warning", 10), ("warning", 100), ("wild", None)]
    assert told[0][2].startswith("h2 gave a wild reading")
    assert told[-1][2] == "wild readings left out in 121 polls: 120 of h2"


def test_in_lock_step_a_poll_of_unmoved_water_is_not_screened_again():
    sensing = Sensing(PROFILE, True, lambda *told, **facts: None)
    sensing.take(LEVELS, lambda: LEVELS, FLOWS, NO_FAULTS, 1)
    for elapsed_s in (1, 0, 0):
        levels = sensing.take(off_by(np.nan), lambda: off_by(np.nan), FLOWS, NO_FAULTS, elapsed_s)
        assert sensing.held and levels == pytest.approx(LEVELS)


@pytest.mark.parametrize(("jump_cm", "held"), [(4.9, False), (5.1, True)])
def test_after_a_long_wait_a_level_may_have_moved_half_a_centimetre_a_second(jump_cm, held):
    assert poll(settled(), jump_cm, jump_cm, elapsed_s=10)[1] == held
