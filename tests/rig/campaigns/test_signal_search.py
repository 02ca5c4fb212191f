"""The search by signal response: its line, its audit, and answers that it must not give."""

import csv
import json
import shutil
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

from designs import load_design
from rig import Campaign, audit, load_run, rescore
from rig.campaigns.analysis.signal_response import Line
from rig.campaigns.backends import openings
from rig.own_code import chosen_detector
from rig.procedures.audit_log import audits_of_today

pytestmark = pytest.mark.usefixtures("no_campaign_report")

DATA = Path(__file__).parents[2] / "data"
LEAK = {"kind": "leak", "tank": 3, "by": "software"}
SEARCH = {"designs": ["leak"], "search": {"between": [0.2, 15]}, "fault": [LEAK]}
SIZES = np.tile([1.0, 1.3, 0.7, 1.15, 0.85], 2)


def test_the_line_covers_as_its_theory_says():
    random = np.random.default_rng(0)
    lines = [Line.near_aim(SIZES, 0.2 + 0.95 * SIZES + random.normal(0, 0.1, 10)) for _ in range(600)]
    true = (0.8 + 0.1 * scipy.stats.norm.ppf(0.9)) / 0.95
    assert np.median([line.a90() for line in lines]) == pytest.approx(true, rel=0.01)
    assert np.mean([line.bound() >= true for line in lines]) == pytest.approx(0.95, abs=0.025)
    assert np.mean([bool(line.misfit) for line in lines]) < 0.03
    bands = np.array([line.pod(true) for line in lines])
    assert np.mean((bands[:, 0] < 0.9) & (bands[:, 2] > 0.9)) == pytest.approx(0.95, abs=0.025)
    kept = Line.near_aim(SIZES, lines[0].margins, one_plant=True)
    assert kept.bound() > lines[0].bound() + 0.05
    assert kept.pod(kept.a90())[1] == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize(
    ("margins", "why"),
    [
        (np.where(SIZES > 0.9, 1.4, 0.8), "jumps or saturates"),
        (np.full(10, 1.15), "jumps or saturates"),
        (1.15 + 0.01 * np.arange(10) * (-1) ** np.arange(10), "does not clearly grow"),
        (1.15 * SIZES + 0.003 * np.arange(10) - 0.4 * (np.arange(10) == 0), "far off the line"),
        (1.25 + (SIZES - 1) - 2 * (SIZES - 1) ** 2 + 0.001 * np.arange(10), "bends"),
    ],
)
def test_a_line_that_does_not_fit_says_why(margins, why):
    assert why in Line.near_aim(SIZES, margins).misfit


def test_one_plan_searches_three_tanks_in_about_ten_trials_each():
    summary = Campaign(SEARCH | {"fault": [LEAK | {"tank": [1, 2, 3]}]}, "out").run_batch()
    assert [(each.fault, each.method) for each in summary.searches] == [(f"leak in tank {n}", "signal") for n in "123"]
    assert all(10 <= each.trials <= 16 and each.a90 < each.a90_95 <= 1.3 * each.a90 for each in summary.searches)
    plan = {"designs": ["leak"], "healthy_s": 60, "faulty_s": 120, "repeats": 300}
    plan["fault"] = [LEAK | {"flow_cm3s": summary.searches[2].a90 * np.array([0.85, 1.15])[n].item()} for n in (0, 1)]
    low, high = Campaign(plan, "grid").run_batch().results
    assert low.pod < 0.9 < high.pod


def test_a_kept_plant_is_audited_between_its_trials_and_can_be_rescored():
    campaign = Campaign(SEARCH | {"keep_plant": True}, "out")
    summary = campaign.run()
    assert summary.rig_time_s < 50 * 60
    assert 1 / 1.3 < 3600 * campaign.preview().expected_hours / summary.rig_time_s < 1.3
    assert not Path("out/runs/audit").exists()
    assert [(each.design, each.passed) for each in summary.audits] == [("leak", True)]
    assert summary.audit_basis == f"{25 * summary.trials_done} healthy samples between the trials"
    again = rescore("out", ["leak"], "again")
    assert (again.searches, again.audits, again.passed) == (summary.searches, summary.audits, True)


def test_a_short_search_records_what_its_audit_lacks_and_a_stop_on_failure_audits_first():
    plan = SEARCH | {"keep_plant": True, "search": {"between": [0.2, 15], "most_trials": 3}}
    assert Campaign(plan, "out").run().audit_basis.startswith("75 healthy samples between the trials and 30 healthy")
    assert Campaign(plan, "first").run(on_failed_audit=print).audit_basis.startswith("300 healthy samples recorded")


def test_an_audit_counts_again_only_for_the_same_design_apparatus_and_day(steady, monkeypatch):
    today = steady.info.apparatus.model_copy(update={"kind": "hardware", "day": date.today().isoformat()})
    design = load_design("leak")
    shutil.copytree(steady.name, "real")
    info = json.loads(Path("real/run.json").read_text()) | {"apparatus": today.model_dump()}
    Path("real/run.json").write_text(json.dumps(info))
    audit(design, steady)
    assert audits_of_today([design], today) == []
    passed = audit(design, load_run("real"))
    assert audits_of_today([design], today) == [passed]
    assert audits_of_today([design, load_design("DR1-U")], today) == []
    assert audits_of_today([design], today.model_copy(update={"fingerprint": "other"})) == []
    monkeypatch.setattr("rig.procedures.audit_log.date", SimpleNamespace(today=lambda: date(2099, 1, 1)))
    assert audits_of_today([design], today) == []

    monkeypatch.setattr("rig.campaigns.backends.live.audits_of_today", lambda *_: [passed])
    monkeypatch.setattr(openings, "LEAST_AUDIT_SAMPLES", 10**9)
    summary = Campaign({"designs": ["leak"], "repeats": 1, "healthy_samples": 12}, "out").run()
    assert (summary.audits, "earlier audit" in summary.audit_basis) == ([passed], True)


def test_a_detector_that_jumps_is_searched_by_hit_or_miss():
    jumps = SimpleNamespace(name="jumps", window=1, statistic=lambda levels, _: 2.0 * (levels[..., 0, 2] > 31.33))
    plan = {"within_s": 25, "search": {"between": [0.1, 10]}, "fault": [{"kind": "sensor-bias", "tank": 3}]}
    summary = Campaign(plan, "out", detectors=[jumps]).run_batch()
    (found,) = summary.searches
    assert (found.method, found.trials, 1 < found.a90 < 1.4) == ("hit-miss", 30, True)
    assert "went by hit or miss, as " in summary.answer


@pytest.mark.long
def test_a_detector_that_levels_off_has_no_a90():
    spells = chosen_detector(f"{DATA}/inputs/blind_spells.py:Spells")
    summary = Campaign(DATA / "inputs/pod_plateau.toml", "out", detectors=[spells]).run_batch()
    (found,) = summary.searches
    assert (found.finding, found.a90, found.a90_95) == ("levels off", None, None)
    assert "at most about 80 %" in summary.answer
    plan = Campaign(DATA / "inputs/pod_plateau_search.toml", "unused", detectors=[spells]).plan
    for seed in (1, 3):
        searched = Campaign(plan.model_copy(update={"seed": seed}), f"seed{seed}", detectors=[spells]).run_batch()
        assert searched.searches[0].a90_95 is None


def test_another_detector_gets_no_a90_from_the_few_trials_of_a_search_that_ended_early():
    never = SimpleNamespace(name="never", window=1, statistic=lambda levels, _: 0 * levels[..., 0, 0])
    for method in ("signal", "hit-miss"):
        plan = SEARCH | {"search": {"between": [0.2, 15], "design": "never", "method": method}}
        assert [each.design for each in Campaign(plan, method, detectors=[never]).run_batch().searches] == ["never"]


def test_a_search_whose_alarms_all_come_by_chance_says_so():
    random = np.random.default_rng(0)
    dice = SimpleNamespace(name="dice", window=1, statistic=lambda levels, _: 1.25 * random.random(levels.shape[:-2]))
    (found,) = Campaign(SEARCH | {"designs": [], "healthy_s": 300}, "out", detectors=[dice]).run_batch().searches
    assert (found.finding, found.a90) == ("chance", None)


def test_a_batch_that_kept_its_data_is_rescored():
    plan = {"repeats": 5, "healthy_samples": 40, "faulty_samples": 30, "fault": [LEAK | {"flow_cm3s": [0.7, 4.0]}]}
    Campaign(plan | {"designs": ["GLRT"]}, "out", keep_data=True).run_batch()
    fresh = Campaign(plan | {"designs": ["leak"]}, "fresh").run_batch()
    again = rescore("out", ["leak"], "again")
    assert (again.results, again.control) == (fresh.results, fresh.control)


def test_detectors_are_compared_at_an_equal_rate_of_false_alarms():
    def lowered(name, gain):
        return SimpleNamespace(name=name, window=1, statistic=lambda h, _: np.exp(gain * (30.33 - h[..., 0, 2])))

    plan = {"repeats": 40, "within_s": 60, "faulty_s": 60, "equal_alarms_per_hour": 2}
    plan["fault"] = [{"kind": "sensor-bias", "tank": 3, "bias_cm": [-0.00001, -0.5]}]
    results = Campaign(plan, "out", detectors=[lowered("one", 30), lowered("two", 60)]).run_batch().results
    for nothing, plain in (results[:2], results[2:]):
        assert nothing.pod_at_equal_alarms < 0.12  # two an hour is 3 % a minute
        assert plain.pod_at_equal_alarms > 0.85
        assert plain.raised_s_at_equal_alarms == pytest.approx(15, abs=1)
    with open("out/trials.csv") as file:
        assert sum(row["detected"] == "1" for row in csv.DictReader(file)) < 100  # their own thresholds suit neither
