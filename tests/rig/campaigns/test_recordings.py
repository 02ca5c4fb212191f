"""Faults laid over recorded runs."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from designs.apparatus import Apparatus
from models import InputError
from rig import Campaign, load_profile
from rig.campaigns.plan import load_plan
from rig.loop.controller import PIController

LEAK = {"kind": "leak", "tank": 3, "flow_cm3s": [0.1, 5.0]}
PLAN = {"designs": ["leak"], "repeats": 4, "healthy_samples": 20, "faulty_samples": 40, "fault": [LEAK]}


@pytest.fixture(autouse=True)
def quick(request):
    if "report" not in request.node.name:
        request.getfixturevalue("no_campaign_report")


def test_leaks_over_a_recording_are_found_sized_and_named_in_the_report(cli, recorded):
    load_plan(PLAN).save("plan.toml")
    assert "need no rig" in cli("campaign", "plan.toml", "--on", recorded / "steady", "--dry-run").out
    summary = cli("campaign", "plan.toml", "--on", recorded / "steady", "--out", "out", "--json").json
    small, large = summary["results"]
    assert (small["pod"], large["pod"], large["made"], large["answers"]) == (0, 1, "recording", {"leak3": 4})
    assert large["diagnosed_size"] == pytest.approx(5, rel=0.15)
    assert (summary["rig_time_s"], summary["control"]) == (5000, [])
    assert "over a recording" in Path("out/report.html").read_text("utf-8")
    assert (
        "recording is different"
        in cli("campaign", "plan.toml", "--on", recorded / "tour", "--out", "out", status=2).err
    )


def test_more_trials_over_the_same_stretches_narrow_no_interval(steady):
    short = replace(steady, scored=np.arange(len(steady)) < 270)
    plan = PLAN | {"designs": ["GLRT"], "fault": [LEAK | {"flow_cm3s": 30.0}]}
    few, many = (Campaign(plan | {"repeats": n}, f"out{n}", on=short).run_batch().results[0] for n in (30, 300))
    for key in ("pod_interval", "fdr_interval", "far_interval", "miss_rate_interval"):
        assert np.ptp(getattr(many, key)) == pytest.approx(np.ptp(getattr(few, key)), rel=0.2)
    assert many.detected + many.already_standing == 300
    assert many.pod_interval[0] < 0.7


def test_no_trial_lies_over_a_gap_or_the_zero_and_a_search_works(steady):
    valid = np.arange(len(steady)) % 200 != 199
    gappy = replace(steady, valid=valid, levels=np.where(valid[:, None], steady.levels, np.nan))
    plan = {"designs": ["leak"], "zero": True, "within_s": 120, "fault": [{"kind": "leak", "tank": 3}]}
    campaign = Campaign(plan | {"search": {"between": [0.2, 15], "most_trials": 12}}, "out", on=[gappy], keep_data=True)
    (found,) = campaign.run_batch().searches
    assert 0.5 < found.a90 < 2
    assert campaign._recordings.starts.min() == 60
    with np.load("out/data.npz") as data:
        assert np.isfinite(data["levels"][data["scored"]]).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"setpoint": [30, 20]}, "setpoint: a recording cannot give"),
        ({"probe": True}, "probe: a recording cannot give"),
        ({"noise": "laplace"}, "noise: a recording cannot give"),
        ({"faulty_samples": 2000}, "is too short: .* 5000 s"),
        ({"fault": [LEAK | {"tank": 1, "flow_cm3s": 500.0}]}, "would need .* from pump 1"),
        ({"fault": [{"kind": "pump-stuck", "pump": 1}]}, "a recording cannot give"),
    ],
)
def test_what_a_recording_cannot_give_is_refused(steady, changes, cause):
    with pytest.raises(InputError, match=cause):
        Campaign(PLAN | changes, "out", on=steady)


def test_a_controller_a_faulty_run_and_a_run_given_twice_are_refused(steady, recorded):
    with pytest.raises(InputError, match="another controller"):
        Campaign(PLAN, "out", on=steady, controller=PIController(load_profile("dts200")))
    with pytest.raises(InputError, match="contains a fault"):
        Campaign(PLAN, "out", on=recorded / "leak")
    with pytest.raises(InputError, match="give each once"):
        Campaign(PLAN, "out", on=[steady, steady])


def test_a_doubtful_recording_is_warned_of(steady):
    info = steady.info.model_copy(update={"apparatus": Apparatus(kind="imported", name="logs")})
    leaking = replace(steady, info=info, flows=steady.flows + np.array([8, 0]), scored=np.arange(len(steady)) < 100)
    Campaign(PLAN, "out", on=leaking).run_batch()
    warnings = " ".join(json.loads(Path("out/summary.json").read_text())["warnings"])
    for cause in ("may not be healthy", "has not been fitted", "too short for some intervals"):
        assert cause in warnings
