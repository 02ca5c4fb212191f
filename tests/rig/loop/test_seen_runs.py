"""Each event and row that a seeded run logs, against tests/approved."""

import pytest
from approval import digest
from shell import outline

from rig import (
    ApparatusError,
    Clog,
    Leak,
    PIController,
    PumpLoss,
    Rig,
    SensorBias,
    SensorDrift,
    SensorFreeze,
    SensorGain,
    SensorNoise,
    load_run,
    run_schedule,
)


def is_seeded(event):
    """A busy computer may add others."""
    return event.kind not in ("late", "link_lost", "link_back") and event.data.get("about") != "hung"


def logged(*folders):
    lines = []
    for run in map(load_run, folders):
        lines.append(f"\n## {run.name}")
        for event in filter(is_seeded, run.events):
            data = {key: value for key, value in event.data.items() if key not in ("clock", "what", "schedule")}
            lines += [f"{event.t:g} {event.kind}: {event.text}", *(outline(data) if data else [])]
        names = [
            "t",
            "levels",
            "flows",
            "setpoints",
            "leaks",
            "leak_cm3s",
            "added_cm",
            "withheld_cm3s",
            "valid",
            "fault",
            "scored",
        ]
        lines += [f"{name} {digest(getattr(run, name))}" for name in names]
    return lines


def test_an_operators_session(approved):
    with Rig(speed="max", out="first", detectors=["leak"]) as rig:
        rig.note("before Start")
        rig.run(20)
        rig.set_flows(40, 12)
        rig.run(3)
        rig.set_setpoint(44, 15)
        rig.set_controller(PIController(rig.profile, gain_cm2s=(8, 5), setpoint_weight=0.5))
        rig.run(5)
        rig.tune(6, 80)
        rig.set_detectors(["leak", "GLRT"])
        rig.inject(Leak(tank=1, flow_cm3s=12), after=2)
        rig.run(20)
        rig.probe(1, 10)
        rig.shelve_alarm(1, 20)
        rig.run(6)
        rig.new_run("second")
        rig.run(15)
        rig.acknowledge_alarm(1, "a script")
        rig.set_scoring(False)
        rig.run(2)
        rig.stop("for tea")
        rig.stop("again")
        rig.set_scoring(True)
        rig.start()
        rig.set_setpoint(54, 20)
        rig.set_detectors([])
        rig.reset_emulator(5, noise="uniform", mismatch=0.5)
        rig.run(3, last=True)
    approved(logged("first", "second"))


def test_a_trip_its_latch_and_a_new_start(approved):
    with Rig(speed="max", out="run") as rig:
        rig.set_flows(100, 60)
        with pytest.raises(ApparatusError):
            rig.run(500)
        rig.acknowledge()
        rig.start()
        rig.run(3)
    approved(logged("run"))


FAULTS = {
    "clog": [(Clog(pipe="1-3", blockage=0.5), 30, 40)],
    "software ramp": [(Leak(tank=2, flow_cm3s=9, by="software", shape="ramp", ramp_samples=10), 30, 50)],
    "second leak": [(Leak(tank=3, flow_cm3s=8), 30, 150), (Leak(tank=2, flow_cm3s=12), 85, 45)],
    "second sensor": [(PumpLoss(pump=1, loss=0.3), 30, 150), (SensorBias(tank=3, bias_cm=-3), 85, 45)],
    "both at once": [(Leak(tank=3, flow_cm3s=8), 30, None), (Clog(pipe="outlet", blockage=0.4), 30, None)],
    "marginal": [(Leak(tank=3, flow_cm3s=0.7), 30, 150)],
    "sensors": [(SensorDrift(tank=1, cm_per_min=1), 20, 20), (SensorGain(tank=2, gain=1.2), 70, 9)],
    "frozen and noisy": [(SensorFreeze(tank=3), 20, 20), (SensorNoise(tank=1, noise_cm=0.5), 70, 20)],
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_alarms_of_faults_that_come_and_go(approved, name):
    with Rig("emulator://?seed=4", speed="max", out="run", detectors=["leak"]) as rig:
        for fault, after, samples in FAULTS[name]:
            rig.inject(fault, after=after, samples=samples)
        rig.run(max(after + (samples or 0) for _, after, samples in FAULTS[name]) + 45)
    approved(logged("run"))


@pytest.mark.parametrize("profile", ["dts200-motor", "worn-manual", "rough"])
def test_valves_and_a_schedule_on_other_rigs(approved, profile):
    leak = {"kind": "leak", "tank": 3, "opening": 0.2}
    stages = [{"seconds": 30, "setpoint": [44, 15], "fault": [leak]}, {"seconds": 30, "flows": [35, 15]}]
    with Rig(profile=profile, speed="max", out="run", quiet=True) as rig:
        rig.subscribe(lambda message: getattr(message, "kind", "") == "prompt" and rig.confirm())
        run_schedule(rig, {"stage": stages})
        rig.inject(Leak(tank=1, opening=0.3))
        rig.run(4)
    approved(logged("run"))
