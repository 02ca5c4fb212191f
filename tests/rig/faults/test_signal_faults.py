"""Faults that bring their own code: the three built in, and users' own."""

import sys
import threading

import numpy as np
import pytest
import scipy

from models import InputError
from rig import Campaign, PumpStuck, Rig, SensorNoise, SensorReplay, SignalFault, TripError, load_profile, load_run
from rig.faults.kinds import fault_kind
from rig.faults.signal_fault import Moment
from rig.faults.timing import TimedFault
from rig.faults.trial_faults import TrialFaults
from tests.helpers import changed


class Attack(SignalFault):
    """Steals from pump 1, and hides the fall from sensor 1."""

    SIZE = "stolen_cm3s"
    stolen_cm3s: float

    def commands(self, flows, moment):
        flows[..., 0] -= self.stolen_cm3s
        return flows

    def readings(self, levels, moment):
        levels[..., 0] = moment.levels_before[..., -1, 0] + 0.05 * moment.noise[..., 0]
        return levels


def run_with(fault, samples=60, out="run", **options):
    with Rig("emulator://", speed="max", out=out) as rig:
        rig.inject(fault, after=20, samples=30, **options)
        rig.run(samples)
    return load_run(out)


def test_noise_has_its_size_and_follows_the_seed():
    run = run_with(SensorNoise(tank=2, noise_cm=0.5))
    assert np.flatnonzero(run.added_cm[:, 1]).tolist() == list(range(21, 51))
    assert run.added_cm[21:51].std(axis=0) == pytest.approx([0, 0.5, 0], abs=0.15)
    assert (run_with(SensorNoise(tank=2, noise_cm=0.5), out="again").levels == run.levels).all()
    assert (run_with(SensorNoise(tank=2, noise_cm=0.5), out="other", seed=5).levels != run.levels).any()


def test_the_noise_is_normal_and_white():
    ages, seeds = np.meshgrid(np.arange(100), np.arange(100, dtype=np.uint64))
    noise = Moment(ages, 1.0, None, None, None, seeds).noise
    assert scipy.stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    for axis in range(3):
        assert abs(np.mean(noise * np.roll(noise, 1, axis))) < 0.03


def test_a_replay_repeats_the_old_readings():
    run = run_with(SensorReplay(replay_samples=10))
    assert run.levels[21:51] == pytest.approx(np.tile(run.levels[11:21], (3, 1)))
    assert not run.added_cm[51:].any()
    with pytest.raises(InputError, match="needs 30 readings from before its onset, and there would be 21"):
        run_with(SensorReplay(), out="early")


def test_a_stuck_pump_keeps_its_flow_until_the_real_level_trips_the_rig():
    run = run_with(PumpStuck(pump=1))
    assert (run.flows - run.withheld_cm3s)[20:50, 0] == pytest.approx(run.flows[20, 0])
    with Rig("emulator://", speed="max") as rig:
        rig.inject(SensorReplay(replay_samples=1))
        rig.inject(PumpStuck(pump=1, flow_cm3s=100))
        with pytest.raises(TripError, match="tank 1 reached"):
            rig.run(100)
        assert not rig.faults


@pytest.mark.parametrize(
    "fault", [Attack(stolen_cm3s=3), SensorNoise(tank=1, noise_cm=0.3), SensorReplay(replay_samples=7)]
)
def test_a_batch_does_to_each_trial_what_a_rig_does(fault):
    run = run_with(fault, seed=9)
    batch = TrialFaults(load_profile(), 5.0, [[], [TimedFault(fault, 20, 30)]], np.array([0, 1]), 60, [8, 9])
    for row, readings in enumerate((run.levels - run.added_cm).round(6)):
        assert batch.shown(np.tile(readings, (2, 1))) == pytest.approx(np.array([readings, run.levels[row]]), abs=1e-5)
        sent, _ = batch.act(np.full(2, row), np.tile(run.flows[row], (2, 1)))
        assert sent == pytest.approx(np.array([run.flows[row], run.flows[row] - run.withheld_cm3s[row]]), abs=1e-5)
    assert run.added_cm.any()


def test_an_own_fault_is_known_by_its_name_and_logged_with_its_fields():
    assert fault_kind("Attack") is Attack
    (event,) = [each for each in run_with(Attack(stolen_cm3s=3)).events if each.kind == "fault"]
    assert event.text == "Attack, stolen_cm3s 3"
    assert event.data["fault"]["stolen_cm3s"] == 3


def test_a_plan_sweeps_an_own_fault_in_a_batch_as_on_a_rig(no_campaign_report):
    plan = {"designs": ["leak"], "repeats": 2, "healthy_samples": 30, "faulty_samples": 30}
    plan["fault"] = [{"kind": "Attack", "stolen_cm3s": [0.1, 8]}]
    batch = Campaign(plan, "batch").run_batch()
    live = Campaign(plan, "live").run("emulator://")
    assert [each.fdr for each in batch.results] == [each.fdr for each in live.results]
    assert batch.results[0].fdr < 0.3 < batch.results[1].fdr


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        (lambda flows: 1 / 0, "failed .ZeroDivisionError"),
        (lambda flows: sys.exit(0), "failed .SystemExit"),
        (lambda flows: flows * np.nan, "must give finite numbers"),
        (lambda flows: None, "must give finite numbers"),
    ],
)
def test_a_broken_fault_is_named_and_ends_the_run(answer, told):
    class Broken(SignalFault):
        def commands(self, flows, moment):
            return answer(flows)

    with pytest.raises(InputError, match=f"fault Broken: commands {told}"):
        run_with(Broken())


def test_a_fault_that_hangs_trips_the_rig_and_is_named():
    released = threading.Event()

    class Hanging(SignalFault):
        def readings(self, levels, moment):
            released.wait()
            return levels

    profile = changed(watchdog={"timeout_s": 3}, controller={"period_s": 0.1})
    try:
        with Rig("emulator://", profile) as rig:
            rig.inject(Hanging())
            with pytest.raises(TripError, match="fault Hanging"):
                rig.run(10_000)
    finally:
        released.set()


class Counting(SignalFault):
    """Adds its age in seconds to h1, and the count of its calls to h2."""

    spoils_h3: bool = False

    def readings(self, levels, moment):
        assert moment.memory.shape[-1] == 8
        moment.memory[..., 0] += 1
        return levels + np.stack([moment.age_s, moment.memory[..., 0], moment.age_s * np.nan**self.spoils_h3], axis=-1)


def test_an_own_fault_has_its_age_in_seconds_and_a_memory_that_begins_at_zero():
    with Rig("emulator://", speed="max", period_s=2, out="run") as rig:
        rig.inject(fault := Counting(), after=2)
        rig.run(6)
        assert rig.faults[0] is fault
    assert load_run("run").added_cm[2:6, :2] == pytest.approx(np.array([[0, 0], [0, 1], [2, 2], [4, 3]]), abs=1e-3)
    assert str(fault) == "Counting, spoils_h3 False"


def test_one_reading_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="fault Counting: readings must give finite numbers"):
        run_with(Counting(spoils_h3=True))
