import csv
import json
import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import tankrig_process, wait_until

from designs import load_design
from models import InputError
from rig import Campaign, Emulator, Event, Rig, StoppedError, TripError, load_run, rescore
from rig.campaigns.backends import workers
from rig.campaigns.experiment import Experiment
from rig.campaigns.plan import load_plan

LEAKS = {"kind": "leak", "tank": 3, "opening": [0.02, 0.2]}
PLAN = {"designs": ["leak", "DR1-U"], "repeats": 3, "healthy_samples": 30, "faulty_samples": 30, "fault": [LEAKS]}
EVERY_FAULT = [
    {"kind": "leak", "tank": 1, "opening": 0.2, "shape": "ramp", "ramp_samples": 20},
    {"kind": "leak", "tank": 1, "opening": 0.2, "shape": "intermittent", "cycle_samples": 10},
    {"kind": "clog", "pipe": ["1-3", "outlet"], "blockage": 0.4},
    {"kind": "pump-loss", "pump": 1, "loss": 0.3},
    {"kind": "sensor-bias", "tank": 1, "bias_cm": [2.0, -25.0]},
    {"kind": "sensor-drift", "tank": 2, "cm_per_min": 1.0},
    {"kind": "sensor-gain", "tank": 3, "gain": 1.1},
    {"kind": "sensor-freeze", "tank": 2},
    {"kind": "leak", "tank": 3, "flow_cm3s": 4.0, "by": "software"},
    {"kind": "sensor-noise", "tank": 3, "noise_cm": 0.3},
]


def saved(**changes):
    load_plan(PLAN | changes).save("plan.toml", overwrite=True)
    return "plan.toml"


def trials(folder):
    with open(f"{folder}/trials.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [{"fault": EVERY_FAULT}, {"noise": "skewed", "mismatch": [0.5], "setpoint": [[45, 15], [30, 20]]}],
    ids=["faults", "sweeps"],
)
def test_a_batch_agrees_with_modbus(changes, request):
    plan = PLAN | {"repeats": 1} | changes
    summary = Campaign(plan, "modbus").run()
    request.getfixturevalue("no_campaign_report")  # the same figures need not be drawn twice
    Campaign(plan, "batch").run_batch()
    assert trials("batch") == trials("modbus")
    if "fault" in changes:
        tripped = next(each for each in summary.results if each.size == -25)
        assert (summary.spoilt, tripped.spoilt, tripped.misses, tripped.fdr) == ({"trip": 1}, 1, 0, None)


@pytest.mark.usefixtures("no_campaign_report")
def test_noise_that_looks_wild_spoils_a_batch_trial_as_it_does_through_modbus(monkeypatch):
    # At its 76th sample this seed's Student-t noise puts h3 2.7 cm too high.
    monkeypatch.setattr(Experiment, "seed", lambda *_: 2 << 32 | 25712)
    plan = PLAN | {"repeats": 1, "retries": 0, "fault": [LEAKS | {"opening": 0.05}]}
    assert Campaign(plan, "batch").run_batch().spoilt == Campaign(plan, "modbus").run().spoilt == {"gap": 1}
    assert np.flatnonzero(~load_run("modbus/runs/trial-00001").valid).tolist() == [75]


@pytest.mark.long
@pytest.mark.usefixtures("no_campaign_report")
def test_workers_and_chunks_do_not_matter(monkeypatch):
    distributed = pytest.importorskip("distributed")
    Campaign(PLAN, "whole").run_batch()
    monkeypatch.setattr(workers, "MOST_CHUNK_TRIALS", 1)
    Campaign(PLAN, "cores").run_batch(jobs=2)
    local = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(processes=False, protocol="tcp", **local) as cluster:
        Campaign(PLAN, "cluster").run_batch(scheduler=cluster.scheduler_address)
    assert trials("whole") == trials("cores") == trials("cluster")


@pytest.mark.long
@pytest.mark.usefixtures("no_campaign_report")
def test_killed_and_resumed_equals_left_alone(cli):
    plan, journal = saved(repeats=5), Path("killed/journal.jsonl")
    with tankrig_process("campaign", plan, "--out", "killed") as process:
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") >= 3)
        process.kill()
    with journal.open("a") as file:
        file.write('{"first":')
    assert len(trials("killed")) < 20
    assert "seed is different" in cli("campaign", saved(repeats=5, seed=2), "--out", "killed", status=2).err
    cli("campaign", saved(repeats=5), "--out", "killed")
    cli("campaign", plan, "--out", "alone")
    assert Path("killed/trials.csv").read_bytes() == Path("alone/trials.csv").read_bytes()


@pytest.mark.long
def test_pause_abort_resume_and_rescore(request):
    campaign, seen = Campaign(PLAN, "out"), []

    def steer(task, done, total):
        seen.append(task)
        if task == "Paused":
            campaign.abort()
        elif done == 2 and not task.startswith("Auditing"):
            campaign.pause()

    with pytest.raises(StoppedError):
        campaign.run(progress=steer)
    request.getfixturevalue("no_campaign_report")  # only an unfinished campaign's is of interest here
    assert "Paused" in seen
    assert not json.loads(Path("out/summary.json").read_text())["complete"]
    campaign.resume()
    summary = campaign.run()
    assert [audit.design for audit in summary.audits] == PLAN["designs"]
    assert len(load_run("out/runs/trial-00006")) > 60
    assert rescore("out", ["leak"], "again").results == summary.results[:2]


def test_limits_set_the_exit_status_and_names_stay_text(cli):
    name = '=cmd|<script>"é"&'
    load_design("leak").model_copy(update={"name": name}).save("odd.json")
    plan = saved(name=name, notes=name, designs=["odd.json", "DR1-U"], limits={"min_fdr": 0.9, "from_size": 0.1})
    cli("campaign", plan, "--out", "out", "--batch", status=1)
    cases = ElementTree.parse("out/junit.xml").iter("testcase")
    assert [(case.get("classname"), len(case)) for case in cases] == [
        ("campaign", 0),
        ("campaign", 0),
        (name, 0),
        ("DR1-U", 1),
    ]
    assert trials("out")[0]["design"] == "'" + name
    Path("out/report.html").unlink()
    cli("report", "out")
    html = Path("out/report.html").read_text("utf-8")
    assert "<script" not in html
    assert "are drawn" not in html
    assert html.index("Failed") < html.index("ROC curves") < html.index("To repeat it")


def test_a_report_says_when_its_figures_leave_cases_out(monkeypatch):
    monkeypatch.setattr("rig.reports.page.MOST_SHOWN_PANELS", 1)
    Campaign(PLAN | {"noise": ["gaussian", "skewed"]}, "out").run_batch()
    html = Path("out/report.html").read_text("utf-8")
    assert html.count("Only 1 of the 2 pairs of fault and conditions are drawn.</figcaption>") == 2
    assert "Only 1 of the 4 cases are drawn" in html


def test_a_dry_run_touches_nothing_and_foresees_a_trip(cli):
    plan = saved(fault=[LEAKS, {"kind": "sensor-bias", "tank": 1, "bias_cm": -25.0}])
    result = cli("campaign", plan, "--out", "out", "--dry-run", "--profile", "worn-manual", "--json", status=1).json
    assert result["trials"] == 9
    assert "would trip" in result["broken_limits"][0]
    assert "cannot run unattended" in result["warnings"][0]
    assert not Path("out").exists()


@pytest.mark.usefixtures("no_campaign_report")
def test_manual_valves_prompt_and_notify():
    script = "import os; open('news', 'a').write(os.environ['TANKRIG_EVENT'] + ' ')"
    campaign = Campaign(PLAN | {"repeats": 1}, "out", profile="worn-manual", notify=[sys.executable, "-c", script])
    with campaign.connect() as rig:
        rig.subscribe(lambda message: isinstance(message, Event) and message.kind == "prompt" and rig.confirm())
        summary = campaign.run(rig)
    news = sorted(Path("news").read_text().split())
    assert news[-5:] == ["finish"] + ["prompt"] * 4
    assert set(news[:-5]) == {"alarm"}  # the stored designs do not fit this plant, and alarm with no fault
    assert summary.complete
    assert any('the detector "leak" FAILED its audit' in warning for warning in summary.warnings)


def test_a_trip_on_a_separate_device_waits_for_a_person():
    plan = PLAN | {"fault": [{"kind": "sensor-bias", "tank": 1, "bias_cm": -25.0}]}
    with Emulator() as device, pytest.raises(TripError):
        Campaign(plan, "out").run(device.url)
    assert [row["status"] for row in trials("out")] == ["trip", "trip"]


def test_hardware_refuses_what_only_the_emulator_can_do():
    with Emulator(as_hardware=True) as device, pytest.raises(InputError, match="noise"):
        Campaign(PLAN | {"noise": "laplace"}, "out").run(device.url)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"repeat": 2}, "repeat: unknown key; did you mean 'repeats'"),
        ({"designs": ["best"]}, "designs: design 'best'"),
        ({"fault": [LEAKS | {"opening": 1.5}]}, r"fault\[1\]: opening"),
        ({"fault": [LEAKS | {"opening": []}]}, r"fault\[1\].opening: the sweep is empty"),
        ({"repeats": 2_000_000}, "repeats: .* over the limit"),
        ({"setpoint": [10, 40]}, "setpoint: .* unreachable"),
        ({"fault": [LEAKS | {"ramp_samples": 5}]}, "ramp_samples: has no effect"),
        ({"fault": [LEAKS | {"shape": "ramp"}]}, "the ramp never ends"),
        ({"fault": [LEAKS | {"seed": 2}]}, "seed: belongs to the whole plan"),
        ({"limits": {"min_fdr": 0.9, "from_size": 5}}, "limits.from_size"),
        ({"limits": {"min_right_tank": 0.9, "designs": ["DR1-U"]}}, "limits.min_right_tank"),
    ],
)
def test_a_bad_plan_is_refused_by_field(changes, field):
    with pytest.raises(InputError, match=field):
        Campaign(PLAN | changes, "out")


@pytest.mark.parametrize(
    ("statistic", "cause"),
    [(lambda h3: np.where(h3 < 30, 2.0, np.nan), "gave NaN"), (lambda h3: h3 < 30, "gave bool")],
)
def test_a_detector_that_gives_no_number_is_refused(statistic, cause):
    detector = SimpleNamespace(name="mine", window=1, statistic=lambda levels, flows: statistic(levels[..., -1, 2]))
    for way in ("run_batch", "run"):
        with pytest.raises(InputError, match=cause):
            getattr(Campaign(PLAN, way, detectors=[detector]), way)()


def test_a_campaign_that_measured_nothing_has_not_passed():
    summary = Campaign(PLAN | {"fault": [{"kind": "sensor-bias", "tank": 1, "bias_cm": -25.0}]}, "out").run_batch()
    assert (summary.complete, summary.spoilt, summary.passed) == (True, {"trip": 3}, False)


@pytest.mark.usefixtures("no_campaign_report")
def test_another_plant_behind_the_port_is_pointed_out():
    with Emulator("dts200") as device:
        summary = Campaign(PLAN | {"repeats": 1}, "out", profile="worn").run(device.url)
    assert any("does not simulate the plant of profile 'worn'" in warning for warning in summary.warnings)


def test_a_plan_names_no_program_but_an_old_campaign_that_did_still_opens(cli):
    tell = [sys.executable, "-c", "open('told', 'w')"]
    Path("plan.toml").write_text(f'format = 3\ndesigns = ["leak"]\nrepeats = 1\nnotify = {json.dumps(tell)}')
    assert "--notify" in cli("campaign", "plan.toml", "--out", "out", "--batch", status=2).err
    shutil.copytree(Path(__file__).parents[2] / "data/format-3/campaign", "old")
    info = json.loads(Path("old/campaign.json").read_text())
    Path("old/campaign.json").write_text(json.dumps(info | {"plan": info["plan"] | {"notify": tell}}))
    cli("report", "old")
    assert not Path("told").exists()
    Path("plan.toml").write_text('format = 3\ndesigns = ["leak"]\nrepeats = 1\nnotify = []')
    cli("campaign", "plan.toml", "--out", "out", "--batch", "--notify", shlex.join(tell))
    assert Path("told").exists()


def test_resuming_takes_away_the_pause_file():
    campaign = Campaign(PLAN, "out")
    Path("out").mkdir(exist_ok=True)
    Path("out/pause").touch()
    campaign.resume()
    assert not Path("out/pause").exists()


@pytest.mark.parametrize("other", [{"profile": "rough"}, {"period_s": 2}], ids=["profile", "period"])
def test_a_rig_that_is_not_the_plans_is_refused(other):
    with Rig(speed="max", **other) as rig, pytest.raises(InputError, match="the campaign's profile and its period"):
        Campaign(PLAN, "out").run(rig)
