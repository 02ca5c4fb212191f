"""The alarm list and its diagnoses, live and replayed."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from designs import load_design
from designs.diagnosis import Diagnoser
from models import InputError
from rig import (
    Clog,
    Leak,
    Priority,
    PumpLoss,
    Rig,
    SensorBias,
    SensorDrift,
    TripError,
    design_detector,
    load_run,
    replay,
)
from rig.alarms.following import FaultTracker, RecentSamples
from rig.alarms.listing import AlarmList
from rig.alarms.timing import Timing
from rig.alarms.watch import Watch
from rig.events import Verdict

OLD_LEAK = Path(__file__).parents[2] / "data" / "format-1" / "leak.json"


def faults(alarm):
    return [each.fault for each in alarm.candidates]


@pytest.fixture
def rig():
    with Rig(speed="max", out="run", detectors=["leak"]) as rig:
        rig.run(40)
        yield rig


@pytest.mark.parametrize(
    ("fault", "name", "size", "words"),
    [
        (Leak(tank=3, opening=0.2), "leak3", 14.6, "tank 3 is losing 14."),
        (Clog(pipe="1-3", blockage=0.2), "clog13", 0.2, "pipe 1-3 is "),
        (Clog(pipe="outlet", blockage=0.2), "clog20", 0.2, "the outlet is "),
        (SensorBias(tank=3, bias_cm=-2.0), "sensor3", -2, ") too low"),
    ],
)
def test_each_fault_is_named_and_sized_cautiously_at_first(cli, rig, fault, name, size, words):
    rig.inject(fault)
    rig.run(45, last=True)
    (alarm,) = rig.alarms
    assert faults(alarm) == [name]
    assert words in alarm.text
    events = [event for event in load_run("run").events if event.kind.startswith("alarm")]
    assert "something is wrong near tank" in events[0].text
    assert all("clock" in event.data for event in events)
    for event in events:
        for low, high in (each["interval"] for each in event.data["candidates"] if each["fault"] == name):
            assert low <= size <= high
    (replayed,) = cli("replay", "run", "--json").json["alarms"]
    assert (replayed["design"], replayed["start_s"], replayed["end_s"]) == ("leak", alarm.start_s, None)
    assert replayed["candidates"][0]["size"] == alarm.candidates[0].size == pytest.approx(size, rel=0.05)
    assert "leak found" not in cli("replay", "run").out.lower()
    assert faults(replay("run", [OLD_LEAK]).alarms[0]) == [name]


def diagnosed_after_three_minutes(rig, fault):
    rig.inject(fault)
    rig.run(37)
    run = load_run("run")
    return load_design("leak").diagnose(run.levels, run.flows, alarm_row=50)


def test_a_drifting_sensor_is_sized_by_its_present_error(rig):
    (found,) = diagnosed_after_three_minutes(rig, SensorDrift(tank=3, cm_per_min=1.0))
    assert (found.fault, found.size) == ("sensor3", pytest.approx(3, rel=0.1))


def test_a_growing_leak_is_sized_by_its_present_flow(rig):
    (found,) = diagnosed_after_three_minutes(rig, Leak(tank=3, opening=0.2, shape="ramp", ramp_samples=72))
    torricelli_cm3s = 0.1 * 0.6 * 0.5 * np.sqrt(2 * 981 * rig.true_levels()[2])  # at half of the ramp
    assert (found.fault, found.size) == ("leak3", pytest.approx(torricelli_cm3s, rel=0.1))


def test_two_faults_at_once_are_named_as_a_pair(rig):
    rig.inject(Leak(tank=3, opening=0.1))
    rig.inject(Clog(pipe="outlet", blockage=0.3))
    rig.run(45)
    (alarm,) = rig.alarms
    leak, clog = alarm.candidates
    assert (leak.partners, clog.partners) == (("clog20",), ("leak3",))
    assert (leak.size, clog.size) == pytest.approx((7.3, 0.3), rel=0.1)
    assert "through a leak and the outlet is" in alarm.text


def test_three_faults_at_once_have_no_explanation(rig):
    for fault in (Leak(tank=3, opening=0.2), Clog(pipe="outlet", blockage=0.4), SensorBias(tank=1, bias_cm=3.0)):
        rig.inject(fault)
    rig.run(45)
    assert (rig.alarms[0].diagnosed, rig.alarms[0].candidates) == (True, ())
    assert "no single fault" in rig.alarms[0].text


def test_both_pipes_shut_during_a_fill_are_not_taken_for_one_fault():
    inputs = Path(__file__).parents[2] / "data" / "inputs"
    design = design_detector([inputs / "fill_a.csv", inputs / "fill_b.csv"], window=20)
    (alarm,) = replay(inputs / "both_pipes_shut.csv", [design]).alarms
    assert faults(alarm) == ["clog13", "clog32"]


@pytest.mark.parametrize("apart", [16, 70])
@pytest.mark.parametrize(
    ("second", "name"), [(Leak(tank=3, opening=0.3), "leak3"), (Clog(pipe="outlet", blockage=0.2), "clog20")]
)
def test_a_second_fault_is_a_new_alarm(rig, apart, second, name):
    rig.inject(Leak(tank=3, opening=0.06))
    rig.run(apart)
    rig.acknowledge_alarm(1)
    rig.inject(second)
    rig.run(60)
    first, later = rig.alarms
    assert (faults(first), first.acknowledged, first.active) == (["leak3"], True, True)
    assert (faults(later), later.acknowledged) == ([name], False)
    assert [(each.candidates, each.acknowledged) for each in replay("run").alarms] == [
        (first.candidates, True),
        (later.candidates, False),
    ]


def test_one_of_two_faults_clears_by_itself(rig):
    rig.inject(Clog(pipe="outlet", blockage=0.2))
    rig.run(60)
    rig.inject(Leak(tank=3, opening=0.2), samples=50)
    rig.run(80)
    assert [(faults(alarm), alarm.active) for alarm in rig.alarms] == [(["clog20"], True), (["leak3"], False)]


def test_a_fault_that_the_onset_ruled_out_does_not_come_back(rig):
    """Once settled, a biased sensor 1 and a clog have the same pattern."""
    rig.inject(SensorBias(tank=1, bias_cm=2.0))
    rig.run(40)
    run = load_run("run")
    diagnoser, alarms = load_design("leak").diagnoser, AlarmList(lambda *_, **__: None)
    episode = alarms.raise_alarm({}, design="leak", start_s=0, priority=Priority.HIGH, finding="")
    tracker, number = FaultTracker(diagnoser, Timing(3, 12), alarms, episode, 41), episode.number
    tracker.review(RecentSamples(run.levels[:60], run.flows[:60], 0), scored=True)
    assert faults(alarms[number]) == ["sensor1"]
    late = RecentSamples(run.levels[44:77], run.flows[44:77], 44)
    assert "clog13" in [each.fault for each in diagnoser.candidates(late.levels, late.flows, 0)]
    tracker.review(late, scored=True)
    assert faults(alarms[number]) == ["sensor1"]


def test_a_fault_that_ends_soon_or_meets_a_new_set_point_stays_one_alarm(rig):
    rig.inject(Leak(tank=3, opening=0.2), samples=14)
    rig.run(60)
    rig.inject(Clog(pipe="3-2", blockage=0.3))
    rig.run(40)
    rig.set_setpoint(35, 20)
    rig.run(80)
    over, lasting = rig.alarms
    assert (faults(over), over.active, over.state) == (["leak3"], False, "cleared, unacknowledged")
    assert (faults(lasting), lasting.active) == (["clog32"], True)


@pytest.mark.parametrize("wait", [20, 100], ids=["soon", "late"])
@pytest.mark.parametrize(
    ("fault", "name"), [(Leak(tank=1, opening=0.09), "leak1"), (PumpLoss(pump=1, loss=0.2), "pump1")]
)
def test_a_probe_tells_a_leak_from_a_weak_pump(rig, wait, fault, name):
    rig.inject(fault)
    rig.run(wait)
    assert (set(faults(rig.alarms[0])), rig.alarms[0].pump_to_probe) == ({"leak1", "pump1"}, 1)
    counted = rig.scores()[0].faulty_samples
    with pytest.raises(InputError, match="at most 30 s"):
        rig.probe(1, 31)
    rig.probe(1)
    rig.run(17)
    assert rig.scores()[0].faulty_samples == counted
    rig.run(20)
    assert [faults(alarm) for alarm in rig.alarms] == [[name]]
    run = load_run("run")
    assert 0 < 5 * np.sum(run.flows[:, 0] == 0) <= 30
    assert "probe" in [event.kind for event in run.events]


def test_a_trip_is_in_the_list_and_is_neither_shelved_nor_passed_over(rig):
    rig.set_flows(100, 0)
    with pytest.raises(TripError):
        rig.run(100)
    (trip,) = (alarm for alarm in rig.alarms if alarm.design is None)
    assert (trip.priority, trip.needs_attention) == (Priority.CRITICAL, True)
    for refused in (lambda: rig.shelve_alarm(trip.number, 60), lambda: rig.acknowledge_alarm(trip.number)):
        with pytest.raises(InputError, match="trip"):
            refused()
    rig.acknowledge()
    rig.new_run(None)
    assert rig.alarms[trip.number - 1].state == "cleared"


class Scripted:
    def __init__(self, detector=None):
        self.events, self.row = [], 0
        self.list = AlarmList(lambda kind, *_, **__: self.events.append(kind), most_finished=2)
        detector = detector or SimpleNamespace(name="d", window=12)
        self.watch = Watch(detector, self.list, 5.0, lambda count: (np.ones((count, 3)), np.ones((count, 2))))

    def feed(self, J, count, scored=True):
        for self.row in range(self.row + 1, self.row + 1 + count):  # noqa: B020
            self.watch.step(self.row, 5.0 * self.row, Verdict(J), scored, False)
            self.list.wake(5.0 * self.row)


def test_blips_stay_out_and_only_marginal_alarms_that_return_soon_are_one():
    script = Scripted()
    for J, count in ((9, 2), (0, 1), (9, 2), (0, 20)):
        script.feed(J, count)
    assert script.list.alarms == ()
    for _ in range(8):
        script.feed(2, 3)
        script.feed(0, 12)
    assert [(alarm.start_s, alarm.end_s, alarm.repeats) for alarm in script.list.alarms] == [(130, 670, 7)]
    for _ in range(7):
        script.feed(0, 380)
        script.feed(2, 3)
    assert len(script.list.alarms) == 8  # over the limit for finished ones, as none is acknowledged


def test_a_stop_neither_begins_nor_ends_an_alarm():
    script = Scripted()
    script.feed(9, 30, scored=False)
    assert script.list.alarms == ()
    script.feed(9, 3)
    script.feed(0, 30, scored=False)
    assert script.list.alarms[0].active


def test_a_shelved_alarm_comes_back_in_time_or_when_it_grows():
    script = Scripted()
    script.feed(2, 3)
    script.list.acknowledge(1)
    script.list.shelve(1, 15, 50)
    script.feed(2, 9)
    assert script.list[1].state == "shelved until 65 s"
    script.feed(2, 1)
    assert script.list[1].needs_attention
    script.list.shelve(1, 65, 5000)
    script.feed(9, 3)
    assert (script.list[1].priority, script.list[1].needs_attention) == (Priority.HIGH, True)
    steps = ["acknowledged", "shelved", "unshelved", "shelved", "escalated"]
    assert script.events == ["alarm", *(f"alarm_{step}" for step in steps)]


def test_a_linear_design_away_from_home_is_doubtful():
    script = Scripted(load_design("DR1-U"))
    script.feed(100, 10)
    assert (script.list[1].priority, "may be false" in script.list[1].text) == (Priority.LOW, True)


def test_the_rough_outside_logs_are_diagnosed(shared):
    logs = shared / "logs" / "rough"
    design = design_detector(logs / "tour.csv")
    for name in ("leak1_8", "leak3_4", "clog13_0.2", "clog32_0.2", "pump2_0.5", "sensor1_2", "sensor2_-2"):
        (alarm,), (true, size) = replay(logs / f"{name}.csv", [design]).alarms, name.split("_")
        assert set(faults(alarm)) in ({true}, {f"leak{true[-1]}", f"pump{true[-1]}"})
        assert {each.fault: each.size for each in alarm.candidates}[true] == pytest.approx(float(size), rel=0.2)


@pytest.mark.long
def test_the_quick_look_at_a_lasting_alarm_changes_no_alarm_and_spares_most_fits(monkeypatch):
    with Rig("emulator://?seed=12", speed="max", out="run", detectors=["leak"]) as rig:
        rig.inject(Leak(tank=3, flow_cm3s=4), after=40)
        rig.inject(Leak(tank=2, flow_cm3s=2.5), after=450, samples=250)
        rig.run(900)
    fits = []
    change = Diagnoser.change
    monkeypatch.setattr(Diagnoser, "change", lambda *arguments: fits.append(1) or change(*arguments))
    quick, few = replay("run").alarms, len(fits)
    monkeypatch.setattr(Diagnoser, "is_steady", lambda *_: False)
    assert replay("run").alarms == quick
    assert [each.tank for each in quick] == [3, 2]
    assert few < (len(fits) - few) / 2
