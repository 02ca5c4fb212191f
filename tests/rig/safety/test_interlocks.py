import numpy as np
import pytest
from helpers import changed

from models.plant import NO_FAULTS
from rig import Clog, Emulator, Leak, Rig, SensorBias, State, TripError, load_profile, load_run, tour
from rig.safety.interlocks import Interlocks

UNPROTECTED = changed(emulator={"cutoff": False})
FILLS = {
    "both": lambda rig: rig.set_flows(100, 100),
    "gentle": lambda rig: rig.set_flows(62, 30),
    "pump 2": lambda rig: rig.set_flows(0, 100),
    "control": lambda rig: rig.set_setpoint(56, 50),
}


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("state", ["frozen", "dead"])
@pytest.mark.parametrize("tank", [1, 2, 3])
def test_a_stuck_sensor_trips_before_any_overflow(tank, state, fill):
    with Emulator(UNPROTECTED) as device, Rig(device.url, UNPROTECTED, speed="max") as rig:
        rig.run(10)
        device.set_sensor(tank, state)
        FILLS[fill](rig)
        with pytest.raises(TripError):
            rig.run(600)
        assert device.peak_cm < 62
        assert not any(device.outputs.values())


@pytest.mark.parametrize("profile", ["dts200", "worn"])
def test_leaks_clogs_and_wear_never_look_like_a_stuck_sensor(profile):
    faults = [Leak(tank=tank, opening=1) for tank in (1, 2, 3)]
    faults += [Clog(pipe=pipe, blockage=share) for pipe, share in (("1-3", 1), ("3-2", 1), ("outlet", 0.5))]
    with Rig("emulator://?start=empty", profile, speed="max") as rig:
        tour(rig, 480)
        for fault in faults:
            rig.inject(fault, samples=120)
            rig.run(200)
        assert rig.state == State.RUNNING


def test_repeated_readings_alone_are_normal():
    quiet = changed(emulator={"level_noise_cm": 0, "pump_noise_cm3s": 0})
    with Rig(profile=quiet, speed="max") as rig:
        assert rig.run(300).levels == rig.run(300).levels


def test_the_limit_trips_on_true_readings_and_latches():
    with Rig(profile=UNPROTECTED, speed="max", out="run") as rig:
        rig.inject(SensorBias(tank=1, bias_cm=-20))
        with pytest.raises(TripError, match=r"tank 1 reached 5[89]"):
            rig.run(200)
        with pytest.raises(TripError, match="acknowledge"):
            rig.start()
        rig.acknowledge()
        assert rig.state == State.STOPPED
    assert load_run("run").levels[:-1, 0].max() < 46


def test_in_real_time_the_limit_acts_between_samples():
    near = changed(emulator={"start_cm": [57.7, 40]})
    with Emulator(near) as device, Rig(device.url, near, period_s=30) as rig:
        rig.set_flows(100, 0)
        with pytest.raises(TripError):
            rig.run(2)
        assert rig.samples == 1
        assert device.peak_cm < 58.5


def test_record_exits_3_on_a_trip(cli):
    result = cli("record", "--out", "run", "--flows", "100,100", "--speed", "max", "--json", status=3).json
    assert "limit is 58 cm" in result["error"]
    assert len(load_run("run")) == result["samples"]


def test_each_trial_of_a_batch_is_told_its_own_objector():
    interlocks = Interlocks(load_profile())
    readings = np.array([[59.0, 15, 30], [45, 59, 30], [45, 15, -20], [45, 15, 30]])
    assert interlocks.check(readings, np.zeros((4, 2)), NO_FAULTS, 0.0).tolist() == [True, True, True, False]
    objectors = [interlocks.objector(trial) for trial in range(3)]
    assert [(check.KIND, index) for check, index in objectors] == [
        ("high_level", 0),
        ("high_level", 1),
        ("sensor_range", 2),
    ]
