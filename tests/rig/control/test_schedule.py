from pathlib import Path

import control
import numpy as np
import openpyxl
import pytest

from models import InputError
from rig import (
    Emulator,
    Rig,
    StoppedError,
    identify,
    linear_model,
    load_profile,
    load_run,
    load_schedule,
    preview_schedule,
    run_schedule,
    tour,
)
from rig.profiles.storage import revised

PRBS = {"signal": "prbs", "to": 1, "amplitude": 6, "period_s": 20}
LEAK = {"kind": "leak", "tank": 3, "opening": 0.1}
TEXT = """
[[stage]]
seconds = 20
setpoint = [45, 15]

[[stage]]
seconds = 500
setpoint = [42, 15]

[[stage]]
seconds = 100
flows = [39, 12]
add = { signal = "prbs", to = 1, amplitude = 6, period_s = 10 }
fault = { kind = "leak", tank = 3, opening = 0.1 }
"""


def course(*stages, period_s=5.0):
    return load_schedule({"stage": list(stages)}).course(load_profile(), period_s)


def added(seconds=1000, **signal):
    stage = {"seconds": seconds, "flows": [30, 30], "add": {"to": 1, "amplitude": 2} | signal}
    return course(stage, period_s=1.0).targets[:, 0] - 30


def test_the_signals_have_their_shapes():
    t = np.arange(1000)
    assert added(signal="sine", period_s=40) == pytest.approx(2 * np.sin(2 * np.pi * t / 40), abs=1e-9)
    assert added(signal="ramp") == pytest.approx(2 * (t + 1) / 1000)
    assert added(signal="ramp", period_s=100)[[49, 99, 999]] == pytest.approx([1, 2, 2])
    halves = np.diff(np.flatnonzero(np.diff(added(signal="chirp", period_s=50, end_period_s=10) > 0)))
    assert (halves[1], halves[-1]) == (pytest.approx(24, abs=1), pytest.approx(5, abs=1))


def test_a_prbs_is_white_and_the_two_pumps_are_unrelated():
    both = [PRBS, PRBS | {"to": 2}]
    first, second = (course({"seconds": 31 * 20, "flows": [30, 30], "add": both}).targets.T - 30) / 6
    assert (first.reshape(31, 4) == first[::4, None]).all()
    assert [first[::4] @ np.roll(first[::4], lag) for lag in range(31)] == [31] + [-1] * 30
    assert first[::4] @ second[::4] == -1


def test_stages_keep_time_values_and_faults():
    made = course({"seconds": 12, "flows": [9, 9]}, {"seconds": 12, "fault": LEAK}, {"seconds": 12, "fault": LEAK})
    assert (len(made), list(made.stages), made.by_flows.all()) == (7, [0, 2, 5], True)
    assert [(each.after, each.samples) for each in made.faults] == [(2, 5)]


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ({"flows": [97, 12], "add": PRBS}, "stage 2: asks pump 1 for 103"),
        ({"flows": [3, 12], "add": PRBS}, "stage 2: asks pump 1 for -3"),
        ({"setpoint": [52, 20], "add": PRBS}, "stage 2: set point 58,20 cm is unreachable"),
        ({"setpoint": [45, 2], "name": "low"}, r"stage 2 \(low\): .* unreachable"),
        ({"flows": [100, 100]}, "stage 2: .*would trip"),
        ({"fault": {"kind": "sensor-bias", "tank": 1, "bias_cm": -20}}, "stage 2: .*would trip"),
        ({"seconds": 1}, "stage 2: no sample"),
        ({"seconds": 1e9}, "limit"),
        ({"add": PRBS | {"period_s": 2}}, "stage 2: a period of 2 s is too short"),
        ({"add": {"signal": "sine", "to": 1, "amplitude": 1}}, r"stage\[2\].*period_s"),
        ({"setpoint": [45, 15], "flows": [1, 1]}, r"stage\[2\].*both"),
        ({"fault": LEAK | {"tank": 4}}, r"stage\[2\].*tank"),
        ({"controller": "mine.py:Name"}, "unknown key"),
    ],
)
def test_a_bad_stage_is_named(stage, words):
    with pytest.raises(InputError, match=words):
        preview_schedule({"stage": [{"seconds": 10}, {"seconds": 600} | stage, {"seconds": 10}]})


def test_record_follows_it_sample_by_sample_and_keeps_it(cli):
    Path("steps.toml").write_text(TEXT)
    result = cli("record", "--schedule", "steps.toml", "--out", "run", "--speed", "max", "--json").json
    run = load_run("run")
    assert run.setpoints[:104, 0].tolist() == [45] * 4 + [42] * 100
    assert (len(run), set(run.flows[104:, 0]), set(run.flows[104:, 1])) == (124, {33, 45}, {12})
    assert np.flatnonzero(run.fault).tolist() == list(range(104, 124))
    assert load_schedule("run/schedule.toml") == load_schedule("steps.toml")
    (step,) = result["steps"]
    assert (step["at_s"], step["to_cm"], 100 < step["rise_s"] < 300) == (20, 42, True)
    cli("report", "run", "--out", "run.html")
    assert all(words in Path("run.html").read_text("utf-8") for words in ("Rise time", "Schedule from 0 s"))


def test_the_preview_starts_from_the_real_levels_and_a_refusal_starts_no_pump(cli):
    Path("fill.toml").write_text("[[stage]]\nseconds = 50\nflows = [100, 20]\n")
    with Emulator(as_hardware=True) as full:
        refusal = cli("record", "--schedule", "fill.toml", "--out", "run", "--port", full.url, status=2).err
        assert "fill.toml: stage 1" in refusal
        assert not any(full.outputs.values()) and not Path("run").exists()
    with Emulator(as_hardware=True, empty=True) as empty:
        assert "10 samples" in cli("record", "--schedule", "fill.toml", "--dry-run", "--port", empty.url).out


def test_a_stop_or_a_hand_ends_it_with_its_faults():
    stages = [
        {"seconds": 20, "setpoint": [44, 15], "fault": LEAK},
        {"seconds": 50, "setpoint": [40, 15], "fault": LEAK},
    ]
    with Rig(speed="max") as rig:
        for interrupt in (lambda: (rig.stop(), rig.start()), lambda: rig.set_setpoint(44, 15), rig.end_schedule):
            rig.follow(course(*stages))
            assert rig.run(2).fault and rig.stage.startswith("stage 1")
            interrupt()
            sample = rig.run(5)
            assert (sample.setpoint, sample.fault, rig.stage) == ((44, 15), False, None)
        rig.stop()
        with pytest.raises(StoppedError):
            rig.follow(course(*stages))


def test_a_spreadsheet_is_a_schedule():
    Path("table.csv").write_text("Time [min];sp1;sp2;u1 (l/min);u2 (l/min);why\n0;45;15;;;a\n0,5;;;1,8;0,6;b\n2;;;;;\n")
    book = openpyxl.Workbook()
    for row in (["t", "h1", "h2"], [0, 45, 15], [10, 40, 15]):
        book.active.append(row)
    book.save("table.xlsx")
    made = load_schedule("table.csv").course(load_profile(), 5.0)
    assert made.targets == pytest.approx(np.array([[45, 15]] * 6 + [[30, 10]] * 18))
    assert made.by_flows.tolist() == [False] * 6 + [True] * 18
    assert load_schedule("table.xlsx").course(load_profile(), 5.0).targets[:, 0].tolist() == [45, 45, 40, 40]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,sp1,sp2\n0,45,15\n20,44,15\n10,43,15\n", "line 4: its time"),
        ("t,sp1,sp2\n0,45,15\n20,44,\n30,44,15\n", "line 3: has only one"),
        ("t,sp1,sp2,leak\n0,45,15,0\n20,44,15,1\n", "'leak' is unknown"),
        ("t,sp1,sp2\n0,45,15\n20,59,15\n", r"line 3\): set point 59"),
    ],
)
def test_a_bad_row_is_named(text, words):
    Path("table.csv").write_text(text)
    with pytest.raises(InputError, match=f"table.csv: .*{words}"):
        preview_schedule("table.csv")


def test_the_exported_model_predicts_a_prbs_run_of_the_rough_rig(monkeypatch):
    monkeypatch.setattr("rig.procedures.recording.guarded_setpoint", lambda _, setpoint: setpoint)  # the whole tour
    with Rig("emulator://?seed=3", "rough", speed="max", out="tour", period_s=2) as rig:
        tour(rig, 800)
    fitted, _ = identify(["tour"])
    model = linear_model(fitted, period_s=2)
    prbs = PRBS | {"amplitude": 4, "period_s": 30}
    stages = [{"seconds": 400}, {"seconds": 500, "flows": model.flows.tolist(), "add": [prbs, prbs | {"to": 2}]}]
    # No model predicts noise, so the run that judges it has none. The fit had it all.
    still = revised(fitted, emulator={"level_noise_cm": 0.0, "splash_cm": 0.0, "pump_noise_cm3s": 0.0})
    with Rig("emulator://?seed=4", still, speed="max", out="prbs", period_s=2) as rig:
        run_schedule(rig, {"stage": stages}, preview=False)
    run = load_run("prbs")
    measured = run.levels[200:] - model.readings
    predicted = control.forced_response(model.to_control(), U=(run.flows[200:] - model.flows).T).y.T
    assert np.sqrt(((measured - predicted) ** 2).mean()) < 0.3 * measured.std()


def test_a_fault_goes_on_only_through_stages_that_follow_each_other():
    leaking = {"seconds": 50, "fault": {"kind": "leak", "tank": 3, "opening": 0.1}}
    course = load_schedule({"stage": [leaking, {"seconds": 50}, leaking, leaking]}).course(load_profile(), 5)
    assert [(each.after, each.samples) for each in course.faults] == [(0, 10), (20, 20)]
