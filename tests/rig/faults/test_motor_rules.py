"""One motor valve's rules, against a valve of ten lines that takes 10 s from end to end."""

import math

import pytest

from rig import load_profile
from rig.faults.motors import Motor, Motors
from rig.link.inputs import MotorFeedback

PROFILE = load_profile("dts200-motor")
STEP_S = 0.01


class Valve:
    """`speed` is a share of the stated one, and `coast` is how far it goes on once its line is off."""

    def __init__(self, switches=True, potentiometer=True, name="leak3", opening=0.0, speed=1.0, coast=0.0):
        unwired = ({} if potentiometer else {"position": None}) | ({} if switches else {"opened": None, "closed": None})
        self.motor = Motor(name, PROFILE.channels.leak3.model_copy(update={"travel_s": 10.0} | unwired))
        self.switches, self.potentiometer = switches, potentiometer
        self.opening, self.speed, self.coast = opening, speed, coast
        self.lines = []

    def feedback(self):
        ends = (self.opening >= 1, self.opening <= 0) if self.switches else (None, None)
        return MotorFeedback(*ends, self.opening if self.potentiometer else None)

    def run(self, share=None, seconds=60):
        """Return the seconds until it has arrived or jammed."""
        motor = self.motor
        if share is not None:
            motor.aim(share)
        for step in range(round(seconds / STEP_S)):
            motor.observe(self.feedback(), STEP_S)
            before, line = motor.direction, motor.steer()
            motor.note_lines(line)
            self.lines += [line] * (line != before)
            moved = line * self.speed * STEP_S / 10 if line else before * self.coast
            self.opening = min(max(self.opening + moved, 0), 1)
            if motor.arrived or motor.jam:
                return step * STEP_S
        return None


FEEDBACK = pytest.mark.parametrize("wired", [(True, False), (False, True), (True, True)], ids=str)


@FEEDBACK
@pytest.mark.parametrize(("name", "rest"), [("leak3", 0), ("clog13", 1)])
def test_it_goes_to_each_target_in_one_move(wired, name, rest):
    valve = Valve(*wired, name, opening=rest)
    assert valve.run() == 0
    for share, seconds in ((0.7, 7), (0.3, 4), (1, 7), (0, 10)):
        valve.lines.clear()
        seating_s = 0.3 * (share in (0, 1) and not valve.switches)
        assert valve.run(share) == pytest.approx(seconds + seating_s, abs=0.06)
        assert valve.opening == pytest.approx(abs(rest - share), abs=0.003) and len(valve.lines) == 2
        assert valve.motor.held_share == valve.motor.share == pytest.approx(share, abs=0.003)
        assert valve.run(share) == 0


def test_with_switches_alone_it_first_finds_itself_at_its_rest():
    valve = Valve(potentiometer=False, opening=0.4)
    assert valve.motor.share == 0
    assert valve.run(0.2) == pytest.approx(4 + 2, abs=0.06) and valve.lines == [-1, 0, 1, 0]


@pytest.mark.parametrize(
    ("potentiometer", "moving", "lost"), [(False, True, True), (False, False, False), (True, True, False)]
)
def test_a_gap_in_the_link_loses_only_a_timed_valve_that_was_moving(potentiometer, moving, lost):
    valve = Valve(potentiometer=potentiometer)
    valve.run(0.5, 2 if moving else 9)
    valve.motor.lose_track()
    assert (valve.motor.opening is None) == lost
    valve.run()
    assert valve.opening == pytest.approx(0.5, abs=0.003) and (-1 in valve.lines) == lost


def test_it_says_when_its_line_must_go_off():
    valve = Valve()
    assert valve.motor.stop_in_s == math.inf
    valve.run(0.8, 3)
    assert valve.motor.stop_in_s == pytest.approx(5, abs=0.02)
    valve.run(0.1, 1)
    assert valve.motor.stop_in_s == pytest.approx(1, abs=0.03)
    valve.run(1, 1)
    assert valve.motor.stop_in_s == math.inf


@pytest.mark.parametrize(
    ("options", "seconds", "words"),
    [
        ({"speed": 0.5}, 1.5 * 10 + 1, "has not arrived after 16.0 s"),
        ({"speed": 0}, 1 + 1.5 * (0.04 + 0.1) * 10, "does not follow its motor, and is 0 % open"),
        ({"speed": 0.12}, 3.1, "does not follow its motor, and is 4 % open"),
        ({"speed": 0.14}, 16, "has not arrived"),
        ({"speed": 0, "potentiometer": False}, 1 + 0.1 * 10, "does not leave its limit switch"),
        ({"speed": 0, "potentiometer": False, "name": "clog13", "opening": 1}, 2, "does not leave its limit switch"),
    ],
)
def test_a_slow_or_stuck_valve_is_a_jam_until_it_is_tried_again(options, seconds, words):
    valve = Valve(**options)
    assert valve.run(1) == pytest.approx(seconds, abs=0.03)
    assert words in valve.motor.jam and valve.motor.direction == 0 and not valve.motor.arrived
    valve.speed = 1
    valve.motor.try_again()
    valve.run()
    assert valve.motor.arrived and valve.motor.jam is None


@pytest.mark.parametrize(
    ("feedback", "words"),
    [
        ((True, True, 0.5), "both of its limit switches"),
        ((False, False, 1.26), "position reads 1.26"),
        ((False, False, -0.26), "position reads -0.26"),
        ((False, False, math.nan), "position reads nan"),
        ((False, False, 1.24), None),
        ((False, False, -0.24), None),
    ],
)
def test_impossible_feedback_is_a_jam(feedback, words):
    motor = Valve().motor
    motor.observe(MotorFeedback(*feedback), STEP_S)
    assert words in motor.jam if words else (motor.jam, motor.opening) == (None, round(feedback[2]))


@pytest.mark.parametrize(("coast", "moves", "jams"), [(0.015, 1, False), (0.04, 3, False), (0.06, 7, True)])
def test_a_motor_that_coasts_is_corrected_a_few_times(coast, moves, jams):
    valve = Valve(coast=coast)
    valve.run(0.5)
    assert (sum(map(abs, valve.lines)), bool(valve.motor.jam)) == (moves, jams)


@pytest.mark.parametrize(
    ("wired", "share", "moved_to", "slipped"),
    [
        ((False, True), 0.5, 0.55, False),
        ((False, True), 0.5, 0.57, True),
        ((True, True), 0, 0.01, True),
        ((True, False), 0.15, 0, True),
        ((True, False), 0.85, 1, True),
        ((True, False), 0.05, 0, False),
    ],
)
def test_a_valve_that_has_slipped_is_driven_back(wired, share, moved_to, slipped):
    valve = Valve(*wired)
    valve.run(share)
    valve.opening = moved_to
    valve.run()
    assert valve.opening == pytest.approx(share if slipped else moved_to, abs=0.003)


def test_a_short_move_that_never_leaves_the_switch_is_a_jam():
    valve = Valve(potentiometer=False, speed=0)
    assert valve.run(0.15) == pytest.approx(1.5, abs=0.03) and "does not leave" in valve.motor.jam


def test_all_of_a_profiles_motors_are_aimed_and_watched_together():
    motors = Motors(PROFILE)
    resting = {
        name: MotorFeedback(name[0] == "c", name[0] == "l", float(name[0] == "c")) for name in PROFILE.channels.motors
    }

    def poll(**feedback):
        motors.observe(resting | feedback, STEP_S)
        motors.note_lines(lines := motors.steer())
        return {name: line for name, line in lines.items() if line}

    assert motors and not Motors(load_profile())
    assert not poll() and not motors.travelling and not motors.astray and motors.stop_in_s == math.inf
    motors.aim([0, 0, 0.5, 1, 0, 0])
    assert poll(leak3=MotorFeedback(False, False, 0.25)) == {"leak3": 1, "clog13": -1}
    assert motors.travelling and motors.shares == [0, 0, 0.25, 0, 0, 0] and not any(motors.held_shares)
    assert motors.stop_in_s == pytest.approx(0.25 * PROFILE.channels.leak3.travel_s)
    assert motors.astray == ["the leak valve of tank 3 is closed", "the valve between tanks 1 and 3 is open"]
    broken = MotorFeedback(True, True, 0.5)
    assert not poll(leak3=broken, clog13=broken) and len(motors.jams) == 2 and not motors.travelling
    motors.try_again()
    assert not motors.jams


def test_a_reversal_waits_until_both_lines_are_known_to_be_off():
    valve = Valve()
    valve.run(1, 5)
    valve.motor.aim(0)
    assert [valve.motor.steer() for _ in range(3)] == [0, 0, 0]
    valve.motor.note_lines(0)
    assert valve.motor.steer() == -1


def test_a_timed_valve_that_overshoots_is_not_tried_again():
    valve = Valve(potentiometer=False)
    valve.run(0.5, 4.9)
    valve.motor.observe(valve.feedback(), 0.3)
    valve.run()
    assert valve.lines == [1, 0] and valve.motor.held_share == pytest.approx(0.52, abs=0.002)


def test_a_valve_that_has_arrived_away_from_its_rest_is_astray_and_the_others_are_not():
    only_leak3 = {name: None for name in PROFILE.channels.motors if name != "leak3"}
    motors = Motors(PROFILE.model_copy(update={"channels": PROFILE.channels.model_copy(update=only_leak3)}))
    assert motors.astray and not any(motors.held_shares)
    motors.aim([0, 0, 1, 0, 0, 0])
    motors.observe({"leak3": MotorFeedback(True, False, 0.99)}, STEP_S)
    assert motors.steer() == {"leak3": 0} and len(motors.astray) == 1
    assert motors.shares == motors.held_shares == [0, 0, 1, 0, 0, 0]


def test_a_gap_in_the_link_makes_every_timed_valve_find_itself_again():
    timed = PROFILE.channels.leak3.model_copy(update={"position": None})
    motors = Motors(PROFILE.model_copy(update={"channels": PROFILE.channels.model_copy(update={"leak3": timed})}))
    names = PROFILE.channels.motors

    def poll(leak3):
        rest = {name: MotorFeedback("clog" in name, "leak" in name, float("clog" in name)) for name in names}
        motors.observe(rest | {"leak3": leak3}, 0.5)
        motors.note_lines(lines := motors.steer())
        return lines["leak3"]

    motors.aim([0, 0, 0.5, 0, 0, 0])
    between = MotorFeedback(False, False, None)
    assert [poll(MotorFeedback(False, True, None)), poll(between)] == [1, 1]
    motors.lose_track()
    assert [poll(between), poll(between)] == [0, -1]


def test_a_pipes_valve_that_is_lost_finds_itself_by_opening():
    valve = Valve(potentiometer=False, name="clog13", opening=0.5)
    valve.run(0.3)
    assert valve.lines == [1, 0, -1, 0] and valve.opening == pytest.approx(0.7, abs=0.003)
