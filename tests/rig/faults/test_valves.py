"""Valve curves: measuring them, and sizing faults by them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import InputError
from rig import Campaign, Clog, Emulator, Leak, Rig, Sample, Station, TripError, load_profile, measure_valves
from rig.emulator.physics import Physics
from rig.events import Event
from rig.faults.checks import fault_warnings, means_of
from rig.faults.valve_fit import Flows, scatter_cm3s
from rig.procedures import valve_measuring
from rig.profiles.storage import revised, save_profile
from rig.profiles.valves import ValveCurve, flow_share, position_for
from tests.helpers import changed

CRUDE = load_profile("rough-valves").emulator.valves
MARKED = {"points": [(0, 0), (0.3, 4), (0.6, 12)], "head_cm": 30, "marks": {"A": 0.3, "B": 0.6}}


def with_curves(name="dts200", **curves):
    return changed(name, valves=curves)


def crude(name="rough"):
    """Valves that move at once, which are quicker to emulate than motors."""
    return changed(name, emulator={"valves": CRUDE})


def really_lost_cm3s(profile, leak):
    with Rig("emulator://", profile, speed="max") as rig:
        rig.run(2)
        rig.inject(leak)
        opening = rig.run(until=lambda sample: sample.fault).leaks[leak.tank - 1]
        level_cm = rig.true_levels()[leak.tank - 1]
    return CRUDE[f"leak{leak.tank}"].flow_cm3s(opening) * np.sqrt(level_cm / 30)


@pytest.mark.long
def test_measured_motor_valves_make_leaks_of_the_size_asked_for(cli):
    assert really_lost_cm3s("rough-valves", Leak(tank=3, flow_cm3s=13.4)) < 1
    result = cli("calibrate", "--valve", "leak3", "--profile", "rough-valves", "--out", "measured.toml", "--json")
    assert 0.5 < result.json["valves"]["leak3"]["smallest_cm3s"] < 5
    for flow in (5, 13.4, 40):
        assert really_lost_cm3s("measured.toml", Leak(tank=3, flow_cm3s=flow)) == pytest.approx(flow, rel=0.2)


def test_a_pumped_tank_and_a_pipe_are_measured_with_an_unfitted_profile():
    outlet = {"kind": "proportional", "table": "holding", "address": 8, "points": [[0, 0], [10000, 1]]}
    with Rig("emulator://", revised(crude(), channels={"clog20": outlet}), speed="max") as rig:
        heard = []
        rig.subscribe(heard.append)
        result = measure_valves(rig, ["leak1", "clog20"])
        assert rig.state == "stopped"
    assert rig.samples < 30 * 60
    assert max(max(each.levels) for each in heard if isinstance(each, Sample)) < 50
    assert really_lost_cm3s(result.profile, Leak(tank=1, flow_cm3s=8)) == pytest.approx(8, rel=0.2)
    plant = result.profile.plant
    for blockage in (0.1, 0.3, 0.8):
        position = position_for(result.profile.valves, plant, 5, blockage)
        assert flow_share(CRUDE, plant, 5, position) == pytest.approx(blockage, abs=0.05)


def test_a_hand_valve_is_measured_at_its_marks_and_then_asked_for_by_them():
    def operated(profile):
        rig = Rig("emulator://", profile, speed="max")

        def obey(message):
            if isinstance(message, Event) and message.kind == "prompt":
                prompts.append(message.text)
                rig.confirm()

        rig.subscribe(obey)
        return rig

    prompts = []
    with operated(revised(crude(), channels={"leak3": {"kind": "manual"}})) as rig:
        profile = measure_valves(rig, marks={"leak3": ["32%", "40%"]}).profile
    assert prompts[:2] == ["Set the leak valve of tank 3 to the mark 32%.", "Close the leak valve of tank 3."]
    assert profile.valves["leak3"].flow_cm3s([0.32, 0.4]) == pytest.approx([5.0, 13.9], rel=0.12)
    with operated(profile) as rig:
        with pytest.raises(InputError, match=r"can give only .* software"):
            rig.inject(Leak(tank=3, flow_cm3s=9))
        rig.inject(Leak(tank=3, flow_cm3s=13))
        rig.run(3)
        assert prompts[-1] == "Set the leak valve of tank 3 to the mark 40%."


def test_a_valve_that_does_nothing_is_named_and_gets_no_curve(cli):
    dead = {"points": [(0, 0), (1, 0.01)], "head_cm": 30}
    save_profile(changed(emulator={"valves": {"leak2": dead}}), "dead.toml")
    result = cli("calibrate", "--valve", "leak2", "--profile", "dead.toml", "--out", "out.toml", status=1)
    assert "leak2 changes no flow" in result.out
    assert "Nothing was saved" in result.out


def test_finished_valves_outlive_a_trip_and_the_checklist_follows(cli, monkeypatch):
    measure = valve_measuring._Valve.measure

    def trips_on_the_second(self, marks):
        if self._name == "leak2":
            raise TripError("tripped: a test")
        return measure(self, marks)

    monkeypatch.setattr(valve_measuring._Valve, "measure", trips_on_the_second)
    cli("apparatus", "lab", "--port", "emulator://", "--profile", "dts200")
    result = cli("calibrate", "--valves", "--apparatus", "lab", "--out", "part.toml", status=3)
    assert "so far is in part.toml" in result.err
    assert list(load_profile("part.toml").valves) == ["leak1"]
    steps = Station("lab").checklist()
    assert (steps.steps[-1].text, steps.steps[-1].minutes) == ("Optional. Not measured: leak2, leak3", 24)
    assert steps.minutes_left == sum(step.minutes for step in steps.steps[:-1])


def test_the_emulator_keeps_its_own_valves_but_becomes_the_twin_of_any_other_apparatus():
    with Rig("emulator://", period_s=1, speed="max") as rig:
        save_profile(measure_valves(rig, ["leak3"]).profile, "own.toml")
    assert list(load_profile("own.toml").valves) == ["leak3"]
    assert not load_profile("own.toml").true_valves
    with Emulator(crude("dts200"), "tcp://127.0.0.1:0") as device, Rig(device.url, period_s=1, speed="max") as rig:
        measured = measure_valves(rig, ["leak3"]).profile
    assert measured.true_valves["leak3"].flow_cm3s(0.25) < 1
    with Rig("emulator://", measured, speed="max") as rig:
        rig.inject(Leak(tank=3, flow_cm3s=5))
        before = rig.run(1).levels[2]
        assert before - rig.run(4).levels[2] == pytest.approx(0.55, abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--valves", "--profile", "worn-manual"], "drives no valve"),
        (["--valve", "leak4"], "is unknown"),
        (["--valve", "clog13"], "channels.clog13: is missing"),
        (["--valve", "leak1=A"], "has no marks"),
        (["--valve", "leak1", "--profile", "worn-manual"], "different marks"),
        (["--valve", "leak1=A,A", "--profile", "worn-manual"], "different marks"),
        (["--valves", "--by-hand"], "--by-hand is for the sensors"),
    ],
)
def test_what_cannot_be_measured_is_refused(cli, arguments, told):
    assert told in cli("calibrate", "--out", "out.toml", *arguments, status=2).err


def test_a_valve_that_scatters_repeats_only_larger_leaks():
    positions = np.array([0.2, 0.3, 0.2, 0.3, 0.2])
    steady = Flows(positions, np.array([5.2, 9.1, 4.8, 8.8, 5.1]), np.full(5, 0.3), 30)
    slack = steady._replace(cm3s=np.array([3, 11, 7, 7.5, 5]))
    assert scatter_cm3s(steady) == pytest.approx(0.3 / np.sqrt(5))
    assert scatter_cm3s(slack) > 2


@pytest.mark.parametrize(
    ("profile", "fault", "told"),
    [
        (load_profile(), Leak(tank=2, flow_cm3s=60), "fully open, leak2 gives 51.5"),
        (
            with_curves(leak3={"points": [(0, 0), (1, 60)], "head_cm": 30, "smallest_cm3s": 3}),
            Leak(tank=3, flow_cm3s=2),
            "can repeat is 3",
        ),
        (with_curves(leak3=CRUDE["leak3"]), Leak(tank=3, opening=0.2), "passes nothing"),
        (load_profile("dts200-motor"), Leak(tank=3, flow_cm3s=1), "tolerance"),
        (load_profile("worn-manual"), Leak(tank=3, flow_cm3s=5, shape="ramp"), "turned by hand"),
        (load_profile(), Clog(pipe="1-3", blockage=0.5), "no channels.clog13"),
    ],
)
def test_what_a_valve_cannot_make_is_refused_and_points_to_software(profile, fault, told):
    with pytest.raises(InputError, match=f"{told}.*in software"):
        means_of(fault, profile, emulated=False)


def test_sizes_are_assumed_on_hardware_until_the_valve_is_measured():
    leak = Leak(tank=3, flow_cm3s=5)
    assert [each.kind for each in fault_warnings(leak, load_profile(), emulated=False)] == ["assumed-size"]
    assert fault_warnings(leak, load_profile("rough-valves"), emulated=True)
    assert not fault_warnings(leak, load_profile(), emulated=True)
    assert not fault_warnings(leak, with_curves(leak3=MARKED), emulated=False)
    assert fault_warnings(Leak(tank=3, opening=0.9), with_curves(leak3=MARKED), emulated=False)


@pytest.mark.parametrize(
    "points", [[(0, 0), (0.5, 5)], [(0.1, 0), (1, 5)], [(0, 0), (0.5, 6), (1, 5)], [(0, 0), (1, 0)]]
)
def test_an_impossible_curve_is_refused(points):
    with pytest.raises(InputError, match=r"valves\.leak1"):
        with_curves(leak1={"points": points, "head_cm": 30})


@given(st.lists(st.sampled_from([0, 0.5, 7, 30]), min_size=1, max_size=6).filter(any), st.floats(0.001, 1))
def test_the_opening_for_a_flow_passes_that_flow(rises, share):
    flows = np.cumsum([0, *rises])
    curve = ValveCurve(points=list(zip(np.linspace(0, 1, len(flows)), flows, strict=True)), head_cm=30)
    assert curve.flow_cm3s(curve.opening_for(share * flows[-1])) == pytest.approx(share * flows[-1])


@pytest.mark.parametrize(("visit", "stuck_at"), [(1, 1.0), (4, 0.0), (4, 0.3), (12, 0.0)])
def test_a_valve_that_sticks_while_it_is_measured_gets_no_curve(monkeypatch, visit, stuck_at):
    advance, visit_valve, visits = Physics.advance, valve_measuring._Valve._visit, []

    def counted(*arguments):
        visits.append(1)
        visit_valve(*arguments)

    def sticking(physics, commands, valves, seconds):
        advance(physics, commands, [0.0, 0.0, stuck_at, 0.0, 0.0, 0.0] if len(visits) >= visit else valves, seconds)

    monkeypatch.setattr(valve_measuring._Valve, "_visit", counted)
    monkeypatch.setattr(Physics, "advance", sticking)
    monkeypatch.setattr(valve_measuring, "LONGEST_REST_S", 5)
    with Rig(speed="max", period_s=1) as rig:
        result = measure_valves(rig, ["leak3"])
    assert (result.curves, result.failed) == ({}, ("leak3",))


def test_each_finished_valve_is_on_the_disk_before_the_next_begins(cli, monkeypatch):
    on_disk = []

    def measure(valve, marks):
        on_disk.append((list(Station("lab").profile.valves), Path("out.toml").exists()))
        return ValveCurve(points=[(0, 0), (1, 50)], head_cm=30)

    monkeypatch.setattr(valve_measuring._Valve, "measure", measure)
    cli("apparatus", "lab", "--port", "emulator://", "--profile", "dts200")
    cli("calibrate", "--valves", "--apparatus", "lab", "--out", "out.toml")
    assert on_disk == [([], False), (["leak1"], True), (["leak1", "leak2"], True)]


def test_the_flow_of_an_unmeasured_valve_is_unknown_and_no_campaign_guesses_it():
    leak = {"kind": "leak", "tank": 3, "flow_cm3s": 13.4}
    with Rig(profile=crude(), speed="max") as rig:
        rig.inject(Leak(**leak))
        rig.inject(Leak(tank=1, flow_cm3s=2, by="software"))
        assert rig.run(1).leak_cm3s == pytest.approx((2, 0, np.nan), nan_ok=True)
    for plan in ({"fault": [leak]}, {"fault": [{"kind": "leak", "tank": 3}], "search": {"between": [1, 9]}}):
        with pytest.raises(InputError, match="has not been measured"):
            Campaign(plan | {"designs": ["leak"]}, "out", profile=crude()).run()
    with pytest.raises(InputError, match="has not been measured"):
        Campaign({"fault": [leak], "designs": ["leak"]}, "out").preview(hardware=True)
