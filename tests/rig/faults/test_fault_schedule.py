"""When faults begin and end, what the operator is asked, and what is refused. No rig is needed."""

import numpy as np
import pytest
from helpers import changed

from models import InputError
from rig import (
    Clog,
    Leak,
    PumpLoss,
    PumpStuck,
    SensorBias,
    SensorFreeze,
    SensorNoise,
    SensorReplay,
    SignalFault,
    load_profile,
)
from rig.faults import checks
from rig.faults.checks import Means, means_of
from rig.faults.kinds import ValveSetting
from rig.faults.schedule import FaultSchedule
from rig.faults.timing import TimedFault
from rig.faults.trial_faults import TrialFaults
from rig.link.inputs import MotorFeedback

PROFILE = load_profile()
LEVELS, FLOWS = PROFILE.plant.equilibrium(45, 15)
FULL_LEAK = PROFILE.plant.leak_flow(1, LEVELS[2])
MANUAL = changed(channels={name: {"kind": "manual"} for name in ("leak3", "clog13")})
UNWIRED = PROFILE.model_copy(update={"channels": PROFILE.channels.model_copy(update={"leak3": None})})


def schedule_of(profile, *faults, emulated=True):
    told = []
    schedule = FaultSchedule(profile, 5.0, lambda kind, text, **facts: told.append((kind, text)), emulated, None)
    for fault, wait, samples in faults:
        schedule.add(fault, means_of(fault, profile, emulated), wait, samples)
    return schedule, told


def advanced(schedule, count, name="faulty"):
    return [schedule.advance() or getattr(schedule, name) for _ in range(count)]


def test_a_fault_waits_acts_for_its_samples_and_is_told_once():
    leak = Leak(tank=3, opening=0.2, shape="intermittent", cycle_samples=2)
    schedule, told = schedule_of(PROFILE, (leak, 2, 3))
    assert advanced(schedule, 7) == [0, 0, 1, 0, 1, 0, 0]
    assert told == [("fault", str(leak)), ("fault_end", f"end of {leak}")] and not schedule.faults


def test_faults_end_by_part_by_object_or_all_at_once():
    faults = [SensorBias(tank=tank, bias_cm=1) for tank in (1, 2, 3)]
    schedule, told = schedule_of(PROFILE, *[(each, 0, None) for each in faults], (PumpLoss(pump=1, loss=1), 9, None))
    assert advanced(schedule, 1, "faults") == [tuple(faults)]
    schedule.end("sensor2")
    schedule.end_fault(SensorBias(tank=3, bias_cm=1))
    assert advanced(schedule, 1, "faults") == [(faults[0], faults[2])]
    schedule.end_fault(faults[2])
    assert advanced(schedule, 1, "faults") == [(faults[0],)]
    schedule.abandon()
    assert not schedule.faulty and not any(advanced(schedule, 12)) and len(told) == 6


def test_a_manual_valve_counts_from_its_confirmation():
    schedule, told = schedule_of(MANUAL, (Leak(tank=3, opening=0.25), 0, 2), (Clog(pipe="1-3", blockage=1), 0, 2))
    assert advanced(schedule, 5) == [0] * 5
    asked = "Set the leak valve of tank 3 to about 25 % open. Close the valve between tanks 1 and 3."
    assert schedule.prompt == asked and told.count(("prompt", asked)) == 1
    assert [each.split()[-1] for each in schedule.left_turned] == ["open", "closed"]
    schedule.confirm()
    assert schedule.valves == schedule.hand_valves == [0, 0, 0.25, 1, 0, 0] and schedule.leaks == [0, 0, 0.25]
    back = "Close the leak valve of tank 3. Fully open the valve between tanks 1 and 3."
    assert advanced(schedule, 3, "prompt") == [None, None, back] and schedule.faulty
    schedule.confirm()
    assert not schedule.faulty and not schedule.left_turned and told[-1] == ("confirm", f"confirmed: {back}")


def test_an_emulator_is_told_of_a_valve_that_has_no_wire():
    schedule, _ = schedule_of(UNWIRED, (Leak(tank=3, opening=0.12344), 0, None))
    schedule.advance()
    assert schedule.hand_valves[2] == 0.12344 and schedule.valves[2] == 0.1234


def test_the_log_has_each_leaks_flow_unless_its_valve_was_never_measured():
    faults = (Leak(tank=3, flow_cm3s=5, by="software"), 0, None), (Leak(tank=3, opening=0.1), 0, None)
    for emulated, flow in ((True, 5 + 0.1 * FULL_LEAK), (False, np.nan)):
        schedule, told = schedule_of(PROFILE, *faults, faults[1], emulated=emulated)
        assert schedule.logged_leaks((0, 0, 0)) == ((0, 0, 0), (0, 0, 0))
        schedule.advance()
        openings, flows = schedule.logged_leaks((0, 0, 0.1))
        assert openings == pytest.approx([0, 0, 0.1 + 5 / FULL_LEAK]) and schedule.in_software
        assert flows == pytest.approx([0, 0, flow], abs=5e-4, nan_ok=True)
        assert [kind for kind, _ in told].count("warning") == 2 * (not emulated)
        assert told[-1][1].endswith("(size assumed)") != emulated


def test_a_leak_that_begins_in_low_water_is_warned_of():
    schedule, told = schedule_of(PROFILE, (Leak(tank=3, flow_cm3s=40), 0, None))
    schedule.shown(np.array([4.0, 4, 4]))
    schedule.shown(np.full(3, np.nan))
    schedule.advance()
    assert "may not have its size" in told[-1][1] and "fully open, leak3 gives 26.6 cm³/s" in told[-1][1]


class Forgetful(SignalFault):
    samples: int = 1
    where: str | None = None

    remembered_samples = property(lambda self: self.samples)
    part = property(lambda self: self.where)


@pytest.mark.parametrize(
    ("profile", "fine", "means", "refused", "words"),
    [
        (PROFILE, Forgetful(samples=3600), "SOFTWARE", Forgetful(samples=3601), "must be 1 to 3600"),
        (PROFILE, Forgetful(), "SOFTWARE", Forgetful(samples=0), "must be 1 to 3600"),
        (PROFILE, Forgetful(where="pump2"), "SOFTWARE", Forgetful(where="pump3"), "part 'pump3' is unknown"),
        (PROFILE, PumpStuck(pump=2, flow_cm3s=100), "SOFTWARE", PumpStuck(pump=2, flow_cm3s=101), "100 cm³/s at most"),
        (PROFILE, Leak(tank=3, flow_cm3s=73), "DRIVEN", Leak(tank=3, flow_cm3s=74), "gives 73.2 cm³/s"),
        (
            PROFILE,
            Leak(tank=1, flow_cm3s=60, by="software"),
            "SOFTWARE",
            Leak(tank=1, flow_cm3s=62, by="software"),
            "would need 101 cm³/s from pump 1",
        ),
        (UNWIRED, Leak(tank=3, opening=0), "SOFTWARE", Leak(tank=3, opening=0.1), "has no channels.leak3"),
        (MANUAL, Leak(tank=3, opening=0.1), "MANUAL", Leak(tank=3, opening=0.1, shape="ramp"), "turned by hand"),
    ],
)
def test_what_an_apparatus_can_make_and_what_it_cannot(profile, fine, means, refused, words):
    assert means_of(fine, profile, emulated=False) == Means[means]
    with pytest.raises(InputError, match=words):
        means_of(refused, profile, emulated=False)


def test_what_a_recording_can_give():
    levels, flows = np.tile(LEVELS, (3, 1)), np.tile([40.0, 12], (3, 1))
    for fine in (PumpLoss(pump=1, loss=0.59), PumpLoss(pump=2, loss=0.87), Leak(tank=1, flow_cm3s=60)):
        checks.check_over_recording(fine, PROFILE, levels, flows)
    for refused in (PumpLoss(pump=1, loss=0.61), PumpStuck(pump=1), Leak(tank=1, flow_cm3s=62)):
        with pytest.raises(InputError):
            checks.check_over_recording(refused, PROFILE, levels, flows)
    checks.check_remembered(SensorReplay(), 29)
    with pytest.raises(InputError, match="there would be 29"):
        checks.check_remembered(SensorReplay(), 28)


def test_a_size_is_assumed_only_for_a_valve_that_is_partly_moved():
    partly = [Leak(tank=3, opening=1), Clog(pipe="1-3", blockage=0.5)]
    others = [Clog(pipe="1-3", blockage=1), Leak(tank=3, opening=0), Leak(tank=3, opening=1, by="software")]
    assert [checks.size_is_assumed(each, PROFILE, False) for each in partly + others] == [1, 1, 0, 0, 0]


def test_the_readings_at_rest_have_the_sensors_errors():
    fitted = changed(plant={"sensor_offset_cm": [1, -1, 2]})
    assert checks.readings_at(fitted, (46, 14)) == pytest.approx(LEVELS + np.array([1, -1, 2]))


def test_each_trial_of_a_batch_has_its_own_cases_faults():
    leak, bias = Leak(tank=3, flow_cm3s=7.32), SensorBias(tank=1, bias_cm=2)
    cases = [[TimedFault(leak, 1, 2), TimedFault(bias, 2, 2)], [TimedFault(Leak(tank=1, opening=0), 0, 5)]]
    faults = TrialFaults(PROFILE, 5.0, cases, np.array([0, 1, 0]), 5, [1, 2, 3])
    assert faults.faulty.tolist() == [[0, 1, 1, 1, 0], [0] * 5] and faults.falsifies
    assert np.argwhere(faults.leaking).tolist() == [[0, 1, 2], [0, 2, 2]]
    biases, openings = [], []
    for row in range(7):
        biases.append(faults.shown(np.tile(LEVELS, (3, 1)))[:, 0] - 45)
        _, valves = faults.act(np.array([row, row, row - 2]), np.tile(FLOWS, (3, 1)))
        openings.append(valves[2] + np.zeros(3))
    assert np.transpose(biases).tolist() == [[0, 0, 0, 2, 2, 0, 0], [0] * 7, [0, 0, 0, 0, 0, 2, 2]]
    assert np.transpose(openings).round(3).tolist() == [[0, 0.1, 0.1, 0, 0, 0, 0], [0] * 7, [0, 0, 0, 0.1, 0.1, 0, 0]]
    assert not TrialFaults(PROFILE, 5.0, [cases[0][:1]], np.array([0]), 5, [1]).falsifies


def test_a_seed_decides_the_noise_and_each_fault_has_its_own():
    def noise(seed, *tanks):
        schedule, _ = schedule_of(PROFILE)
        for tank in tanks:
            schedule.add(SensorNoise(tank=tank, noise_cm=1), Means.SOFTWARE, 0, None, seed)
        levels = []
        for _ in range(3):
            levels.append(schedule.shown(LEVELS)[0])
            schedule.advance()
            schedule.sent(FLOWS)
        return np.round(np.subtract(levels[1:], 45), 5).tolist()

    assert noise(7, 1) == noise(7, 1, 2) != noise(7, 2, 1)
    assert noise(None, 1) != noise(None, 1) and len(set(noise(7, 1))) == 2


@pytest.mark.parametrize("ending", ["end", "abandon"])
def test_a_leak_in_software_fades_after_its_end_but_is_gone_at_once_if_abandoned(ending):
    schedule, _ = schedule_of(PROFILE, (Leak(tank=3, flow_cm3s=10, by="software"), 0, None))

    def sample():
        h3 = schedule.shown(LEVELS)[2]
        schedule.advance()
        return h3 < LEVELS[2], schedule.sent(FLOWS)[0] < FLOWS[0] - 0.01

    sample()
    schedule.forget_software_water()
    assert sample() == (True, True) and schedule.logged_leaks((0, 0, 0))[1][2] == pytest.approx(10, rel=0.01)
    getattr(schedule, ending)()
    sample()
    assert sample() == (ending == "end",) * 2 and not schedule.in_software


def test_a_motor_valves_fault_counts_from_its_arrival():
    profile = load_profile("dts200-motor")
    schedule, _ = schedule_of(profile, (Leak(tank=3, opening=0.5), 0, 2))

    def sample(opening):
        schedule.advance()
        openings = {name: float(name[0] == "c") for name in profile.channels.motors} | {"leak3": opening}
        for _ in range(2):
            schedule.motors.observe({name: MotorFeedback(at == 1, at == 0, at) for name, at in openings.items()}, 0.1)
            schedule.motors.note_lines(schedule.motors.steer())
        return schedule.valves[2], schedule.leaks[2], schedule.faulty, bool(schedule.faults)

    assert [sample(each) for each in (0.2, 0.4)] == [(0.2, 0, False, True), (0.4, 0, False, True)]
    assert [sample(0.5) for _ in range(3)] == [(0.5, 0.5, True, True)] * 3
    assert [sample(each) for each in (0.3, 0)] == [(0.3, 0.5, True, False), (0, 0, False, False)]


def test_a_valve_that_was_asked_back_is_left_turned_until_that_is_confirmed():
    schedule, _ = schedule_of(MANUAL, (ValveSetting(valve="leak3", position=0.3, mark="B"), 0, 0))
    schedule.add(ValveSetting(valve="clog13", position=0.25, mark="A"), Means.MANUAL, 1, 1)
    advanced(schedule, 2)
    assert schedule.prompt == "Set the valve between tanks 1 and 3 to the mark A."
    schedule.confirm()
    advanced(schedule, 2)
    assert schedule.prompt.startswith("Fully open") and len(schedule.left_turned) == 1


def test_leaks_that_add_up_are_logged_as_no_more_than_wide_open():
    schedule, _ = schedule_of(PROFILE, (Leak(tank=3, opening=0.3, by="software"), 0, None))
    schedule.advance()
    assert schedule.logged_leaks((0, 0, 0.9))[0] == (0, 0, 1)


def test_a_fault_that_no_software_makes_is_not_said_to_be():
    schedule, _ = schedule_of(PROFILE, (Leak(tank=3, opening=0.3), 0, None))
    schedule.advance()
    assert schedule.faulty and not schedule.in_software


def test_a_valve_is_left_turned_until_its_return_is_confirmed():
    schedule, _ = schedule_of(MANUAL, (Leak(tank=3, opening=0.25), 0, 1))
    schedule.advance()
    schedule.confirm()
    assert advanced(schedule, 2, "prompt")[-1] == "Close the leak valve of tank 3."
    assert schedule.left_turned == ["the leak valve of tank 3 is manual and may still be open"]


def test_a_valve_whose_prompt_was_never_confirmed_is_still_asked_back():
    schedule, _ = schedule_of(MANUAL, (Leak(tank=3, opening=0.25), 0, None))
    schedule.advance()
    schedule.abandon()
    assert schedule.prompt == "Close the leak valve of tank 3." and schedule.left_turned


def test_the_levels_at_rest_are_those_that_the_sensors_read():
    profile = changed(plant={"sensor_offset_cm": (1.0, -0.5, 0.3)})
    true = profile.plant.middle_level(44, 15.5)
    assert checks.readings_at(profile) == pytest.approx([45, 15, true + 0.3])


def on_off():
    coil = {"kind": "on-off", "table": "coil", "address": 9}
    return PROFILE.model_validate(PROFILE.model_dump() | {"channels": PROFILE.channels.model_dump() | {"leak3": coil}})


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"opening": 1}, None),
        ({"opening": 0.9}, "is an on-off valve"),
        ({"opening": 1, "shape": "ramp"}, "is an on-off valve"),
        ({"flow_cm3s": FULL_LEAK / 1.19}, None),
        ({"flow_cm3s": FULL_LEAK / 1.21}, f"can give only {FULL_LEAK:.3g}"),
    ],
)
def test_an_on_off_valve_makes_only_leaks_within_a_fifth_of_its_own(keys, reason):
    leak = Leak(tank=3, **keys)
    if reason:
        with pytest.raises(InputError, match=reason):
            means_of(leak, on_off(), emulated=False)
    else:
        schedule, _ = schedule_of(on_off(), (leak, 0, None))
        assert advanced(schedule, 1, "leaks") == [[0, 0, 1]]


def test_a_leak_by_its_flow_and_one_by_its_opening_add_up_in_one_valve():
    faults = (Leak(tank=3, flow_cm3s=5), 0, None), (Leak(tank=3, opening=0.1), 0, None)
    schedule, _ = schedule_of(PROFILE, *faults)
    assert advanced(schedule, 1, "leaks")[0][2] == pytest.approx(0.1 + 5 / FULL_LEAK, abs=1e-4)


def test_a_leak_in_an_empty_tank_is_sized_as_under_1_cm():
    schedule, _ = schedule_of(PROFILE, (Leak(tank=3, flow_cm3s=5), 0, None))
    schedule.shown(np.array([45.0, 15.0, 0.0]))
    assert advanced(schedule, 1, "leaks")[0][2] == pytest.approx(5 / PROFILE.plant.leak_flow(1, 1), abs=1e-4)


def test_a_coarse_register_moves_its_valve_in_steps():
    coarse = changed(channels={"leak3": PROFILE.channels.leak3.model_dump() | {"points": [[0, 0], [10, 1]]}})
    schedule, _ = schedule_of(coarse, (Leak(tank=3, opening=0.23), 0, None))
    assert advanced(schedule, 1, "leaks")[0][2] == pytest.approx(0.2)


def test_a_pipes_marks_are_its_only_settings():
    curve = {"points": [(0, 0), (1, 40)], "head_cm": 15, "marks": {"A": 0.7, "B": 1.0}}
    schedule, _ = schedule_of(changed(MANUAL, valves={"clog13": curve}), (Clog(pipe="1-3", blockage=0.28), 0, None))
    assert advanced(schedule, 1, "prompt") == ["Set the valve between tanks 1 and 3 to the mark A."]


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (Leak, {"tank": True, "opening": 0.2}),
        (Leak, {"tank": 3, "opening": True}),
        (Leak, {"tank": 3, "opening": 0.2, "ramp_samples": True}),
        (PumpStuck, {"pump": 3}),
    ],
)
def test_a_slip_in_a_faults_numbers_is_refused(kind, keys):
    with pytest.raises(InputError):
        kind(**keys)


def over_recording(fault, levels, flows):
    faults = TrialFaults(PROFILE, 5.0, [[TimedFault(fault, 3, len(levels))]], np.zeros(1, int), len(levels), [1])
    return [each[0] for each in faults.laid_over(np.array([levels]), np.array([flows]))]


def test_a_replay_over_a_recording_repeats_one_sensor_alone():
    levels = LEVELS + np.arange(8)[:, None] / 10
    shown, _ = over_recording(SensorReplay(tank=2, replay_samples=2), levels, [FLOWS] * 8)
    assert shown[:, 1] == pytest.approx(levels[[0, 1, 2, 3, 2, 3, 2, 3], 1])
    assert shown[:, [0, 2]] == pytest.approx(levels[:, [0, 2]])


def test_a_weak_pump_over_a_recording_is_never_asked_for_more_than_its_range():
    shown, logged = over_recording(PumpLoss(pump=1, loss=0.8), [LEVELS] * 5, [FLOWS] * 5)
    assert logged[3] == pytest.approx([100, FLOWS[1]])
    assert LEVELS[0] - shown[4, 0] == pytest.approx((FLOWS[0] - 20) * 5 / 154, rel=0.03)


def test_a_pump_that_is_stuck_at_no_flow_is_sent_none_beside_a_leak_in_software():
    faults = (PumpStuck(pump=2, flow_cm3s=0), 0, None), (Leak(tank=1, flow_cm3s=5, by="software"), 0, None)
    schedule, _ = schedule_of(PROFILE, *faults)
    schedule.shown(LEVELS)
    schedule.advance()
    assert schedule.sent(FLOWS) == pytest.approx([FLOWS[0] - 5, 0], abs=0.01)


def test_a_lost_sample_is_not_what_a_frozen_sensor_repeats():
    schedule, _ = schedule_of(PROFILE, (SensorFreeze(tank=1), 0, None))
    schedule.shown(LEVELS)
    schedule.advance()
    assert np.isnan(schedule.shown(np.full(3, np.nan))).all()
    assert schedule.shown(LEVELS + 1) == pytest.approx(LEVELS + np.array([0, 1, 1]))
