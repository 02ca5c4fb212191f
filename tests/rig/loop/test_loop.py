import subprocess
import time

import numpy as np
import pytest
from helpers import changed, tankrig_process

from designs import SCHEMES
from models import InputError
from rig import Clog, Emulator, Leak, Rig, Sample, StoppedError, load_run, replay


def test_the_seed_alone_decides_the_samples():
    def levels(port):
        with Rig(port, speed="max") as rig:
            return rig.run(30).levels

    with Emulator(seed=5) as device:
        assert levels("emulator://?seed=5") == levels(device.url) != levels("emulator://?seed=6")


def test_replay_gives_the_live_statistics_exactly():
    heard = []
    with Rig(speed="max", out="run", detectors=SCHEMES) as rig:
        rig.subscribe(lambda message: isinstance(message, Sample) and heard.append(message))
        rig.inject(Leak(tank=3, opening=0.3), after=480, samples=60)
        rig.run(600)
    result = replay("run")
    assert list(result.scores) == rig.scores()
    for name in SCHEMES:
        live = [sample.verdicts[name].J if name in sample.verdicts else np.nan for sample in heard]
        np.testing.assert_array_equal(result.verdicts[name].J, live)


def test_control_from_empty_does_not_wind_up():
    with Rig("emulator://?start=empty", changed(plant={"pump_max_cm3s": 50}), speed="max", out="run") as rig:
        assert rig.run(500).levels[:2] == pytest.approx((45, 15), abs=0.3)
    run = load_run("run")
    assert np.sum(run.flows[:, 0] > 49.5) > 30
    assert run.levels[:, 0].max() < 47


def test_the_return_from_manual_flows_is_bumpless(emulated_rig):
    emulated_rig.set_flows(30, 25)
    levels = emulated_rig.run(100).levels
    emulated_rig.set_setpoint(*levels[:2])
    assert emulated_rig.run(1).flows == pytest.approx((30, 25), abs=0.2)


def test_nothing_moves_before_start_and_hardware_has_no_speed():
    with Emulator(as_hardware=True) as device:
        with pytest.raises(InputError, match="only on the emulator"):
            Rig(device.url, speed=10)
        with Rig(device.url, detectors=["leak"], out="run") as rig:
            assert not any(device.outputs.values())
            with pytest.raises(InputError, match="cannot produce"):
                rig.inject(Clog(pipe="outlet", blockage=0.5))
            rig.run(1)
    assert any("guarantee does not hold" in event.text for event in load_run("run").events)


def test_samples_between_prompt_and_confirmation_are_not_scored(caplog):
    with Rig(profile="worn-manual", speed="max", period_s=0.1, out="run") as rig:
        rig.inject(Leak(tank=3, opening=0.5), after=5)
        rig.run(9)
        assert rig.prompt == "Set the leak valve of tank 3 to about 50 % open."
        rig.confirm()
        rig.run(4)
    run = load_run("run")
    assert run.scored.tolist() == [True] * 6 + [False] * 4 + [True] * 3
    assert run.leaks[:, 2].tolist() == [0] * 9 + [0.5] * 4
    assert run.flows[:, 0].all()
    assert "may still be open" in caplog.text


def test_an_unanswered_prompt_stops_the_pumps():
    with Rig(profile=changed("worn-manual", limits={"prompt_timeout_s": 0.2}), speed="max") as rig:
        rig.inject(Leak(tank=1, opening=1))
        with pytest.raises(StoppedError, match="nobody answered"):
            rig.run(100)


def test_enter_confirms_a_valve_in_the_terminal():
    flags = ["--profile", "worn-manual", "--speed", "max", "--samples", 30, "--leak", "3:1@10"]
    with tankrig_process("record", "--out", "run", *flags, stdin=subprocess.PIPE) as process:
        assert "Fully open the leak valve of tank 3" in process.stderr.readline()
        assert "turn it back by hand" in process.communicate("\n", 30)[1]
    assert load_run("run").leaks[-1, 2] == 1


def test_a_late_tick_is_logged_and_the_run_goes_on():
    with Rig(period_s=0.05, out="run") as rig:
        rig.run(2)
        rig._inbox.call(lambda: time.sleep(0.3))
        rig.run(10)
    run = load_run("run")
    assert "late" in {event.kind for event in run.events}
    assert np.isnan(run.levels[:, 0]).sum() >= 5
    assert not run.valid[np.isnan(run.levels[:, 0])].any()


def test_a_detector_from_another_apparatus_is_warned_of_when_it_is_added(caplog):
    with Rig("emulator://", "rough", period_s=5, speed="max", out="run") as rig:
        rig.run(2)
        assert "guarantee does not hold" not in caplog.text
        rig.set_detectors(["leak"])
    assert "the FAR guarantee does not hold here" in caplog.text
