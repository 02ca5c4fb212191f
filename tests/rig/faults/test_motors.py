import numpy as np
import pytest
from helpers import changed, expire, patient, registers, spy_on_writes, wait_until

from models import InputError
from rig import ApparatusError, Campaign, Clog, Emulator, Leak, Rig, TripError, load_profile, load_run
from rig.emulator.quirks import Quirks
from rig.faults.motors import Motor
from rig.link.inputs import MotorFeedback
from rig.profiles.channels import Span

MOTORS = patient("dts200-motor")
FEEDBACK = {"switches": {"position": None}, "potentiometer": {"opened": None, "closed": None}, "both": {}}


def with_leak3(feedback, travel_s=9.0, **sections):
    valve = MOTORS.channels.leak3.model_dump() | FEEDBACK[feedback] | {"travel_s": travel_s}
    return changed(MOTORS, channels={"leak3": valve}, **sections)


def lines(device):
    return registers(device, "coil", 1, 12)


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_a_valve_goes_where_it_is_sent_and_its_travel_is_not_scored(feedback):
    profile = with_leak3(feedback)
    with Emulator(profile) as device, Rig(device.url, profile, speed="max", out="run") as rig:
        rig.inject(Leak(tank=3, opening=0.73), after=3, samples=4)
        rig.run(8)
        assert device.outputs["leak3"] == pytest.approx(0.73, abs=0.002)
        rig.run(6)
        assert device.outputs["leak3"] == 0
        assert not any(lines(device))
    run = load_run("run")
    assert run.scored.tolist() == [True] * 4 + [False] * 2 + [True] * 4 + [False] * 2 + [True] * 2
    assert run.fault.tolist() == [False] * 5 + [True] * 6 + [False] * 3
    assert run.leaks[3:7, 2] == pytest.approx([0, 0, 0.73, 0.73], abs=0.002)
    assert np.diff(run.levels[5:9, 2]).max() < 0


@pytest.mark.parametrize("single_writes", [False, True])
def test_a_reversal_passes_through_both_lines_off(single_writes):
    profile = changed(MOTORS, link={"single_writes": single_writes})
    with Emulator(profile) as device, Rig(device.url, profile, speed="max") as rig:
        rig.inject(Clog(pipe="1-3", blockage=1))
        rig.run(2)
        assert 0.3 < device.outputs["clog13"] < 0.7
        rig.clear_faults()
        rig.run(4)
        assert device.outputs["clog13"] == 0  # the emulated motor burns out with both lines on


@pytest.mark.parametrize("true_travel_s", [7.5, 11])
def test_a_potentiometer_makes_up_for_a_wrong_travel_time(true_travel_s):
    with Emulator(with_leak3("both", true_travel_s)) as device, Rig(device.url, MOTORS, speed="max") as rig:
        rig.inject(Leak(tank=3, opening=0.4))
        rig.run(3)
        assert device.outputs["leak3"] == pytest.approx(0.4, abs=0.02)


def test_a_line_whose_write_was_not_confirmed_counts_as_on():
    motor = Motor("leak3", MOTORS.channels.leak3)
    motor.aim(0.9)
    motor.observe(MotorFeedback(False, False, 0.5), 0.0)
    assert motor.steer() == 1
    motor.aim(0.1)
    assert [motor.steer(), motor.steer()] == [0, 0]
    motor.note_lines(0)
    assert motor.steer() == -1


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_a_jam_trips_and_the_exit_says_what_is_left_open(feedback):
    profile, quirks = with_leak3(feedback, travel_s=4), Quirks()
    with Emulator(profile, link_faults=quirks) as device:
        rig = Rig(device.url, profile, speed="max")
        rig.inject(Leak(tank=3, opening=0.5), samples=2)
        rig.run(2)
        quirks.jammed = ["leak3"]
        with pytest.raises(TripError, match="the leak valve of tank 3 is jammed"):
            rig.run(10)
        with pytest.raises(ApparatusError, match="COULD NOT CONFIRM that the leak valve of tank 3 is closed"):
            rig.close()
        assert (device.outputs["u1"], any(lines(device))) == (0, False)


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_a_valve_that_never_leaves_its_seat_is_no_leak(feedback):
    profile = with_leak3(feedback)
    device = Emulator(profile, link_faults=Quirks(jammed=["leak3"]))
    with device, Rig(device.url, profile, speed="max", out="run") as rig, pytest.raises(TripError, match="jammed"):
        rig.inject(Leak(tank=3, opening=0.15))
        rig.run(10)
    assert not load_run("run").fault.any()


@pytest.mark.parametrize("ending", ["stop", "expiry", "exception"])
def test_every_ending_drives_the_valves_back(ending):
    with Emulator(MOTORS) as device:
        with pytest.raises(ZeroDivisionError), Rig(device.url, MOTORS, speed="max") as rig:
            rig.inject(Leak(tank=1, opening=0.3))
            rig.inject(Clog(pipe="outlet", blockage=0.3))
            rig.run(3)
            assert device.outputs["clog20"] == pytest.approx(0.3, abs=0.002)
            if ending == "stop":
                rig.stop()
            elif ending == "expiry":
                rig._inbox.call(lambda: expire(device))
            if ending != "exception":
                wait_until(lambda: not any(device.outputs.values()))
            raise ZeroDivisionError
        assert not any(device.outputs.values())
        assert not any(lines(device))


def test_in_real_time_the_exit_waits_for_the_valve_with_the_pumps_off():
    profile = with_leak3("switches", travel_s=0.5, link={"poll_s": 0.05})
    with Emulator(profile, as_hardware=True) as device:
        with Rig(device.url, profile, period_s=0.1) as rig:
            rig.inject(Leak(tank=3, opening=1))
            rig.run(until=lambda sample: sample.fault)
            assert device.outputs["leak3"] == 1
            writes = spy_on_writes(device)
        assert not any(device.outputs.values())
    assert not any(outputs["u1"] for *_, outputs in writes if outputs["leak3"] < 1)


def test_a_valve_that_a_killed_run_left_open_is_closed_at_start():
    profile = with_leak3("switches")
    with Emulator(profile) as device:

        def leave_open():
            device._device._memory.store(Span(1, "coil", 5, 1), [1])
            device._device._motors.move(6.0)
            device._device._memory.store(Span(1, "coil", 5, 1), [0])

        device._call(leave_open)
        with Rig(device.url, profile, speed="max", out="run") as rig:
            rig.run(4)
            assert device.outputs["leak3"] == 0
    assert load_run("run").scored.tolist() == [False, False, False, True]


def test_faults_that_a_motor_cannot_make_are_refused():
    with Rig(profile="dts200-motor") as rig:
        for fault, message in [(Leak(tank=1, opening=1, shape="ramp"), "step"), (Leak(tank=1, opening=0.01), "toler")]:
            with pytest.raises(InputError, match=message):
                rig.inject(fault)


@pytest.mark.usefixtures("no_campaign_report")
def test_a_campaign_with_motor_valves_runs_unattended():
    faults = [{"kind": "leak", "tank": 3, "opening": 0.2}, {"kind": "clog", "pipe": "1-3", "blockage": 0.5}]
    plan = {"designs": ["leak"], "repeats": 1, "healthy_samples": 20, "faulty_samples": 20, "fault": faults}
    campaign = Campaign(plan, "campaign", profile=load_profile("dts200-motor"))
    assert {each.kind for each in campaign.preview(hardware=True).warnings} == {"assumed-size"}
    campaign.run()
    runs = [load_run(folder) for folder in sorted(campaign.folder.glob("runs/*")) if folder.name != "audit"]
    assert [int(np.sum(run.scored[1:] & run.fault[:-1])) for run in runs] == [20, 20]
    assert (campaign.folder / "trials.csv").read_text().count(",ok,") == 2
