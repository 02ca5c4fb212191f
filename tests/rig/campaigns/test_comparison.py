"""What a campaign can hold, and how its detectors are compared."""

import csv
import json
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

from models import InputError
from rig import Campaign, Sample, load_run, replay, rescore
from rig.campaigns.analysis.comparison import at_equal_far, sketch
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Outcomes
from rig.loop.controller import PIController
from rig.reports.page import Page
from rig.reports.tables import TextTable

LEAK = {"kind": "leak", "tank": 3, "opening": 0.2}
PLAN = {"designs": ["leak"], "repeats": 1, "healthy_samples": 20, "faulty_samples": 40, "fault": [LEAK]}


@pytest.fixture(autouse=True)
def no_report(request, monkeypatch):
    """Drawing takes most of a small campaign's time."""
    if "report" not in request.node.name:
        request.getfixturevalue("no_campaign_report")


def test_equal_far_matches_the_gaussian_values_and_its_intervals_cover_them():
    experiment = Campaign(PLAN | {"repeats": 20}, "unused")._experiment
    random, true, covered, found = np.random.default_rng(0), scipy.stats.norm.sf(1.645 - 1.5), [], []
    for _ in range(100):
        outcomes = Outcomes.blank(20, 1)
        for slot in range(20):  # each trial has an offset of its own, as from drift
            values = np.sqrt(0.1) * random.normal() + np.sqrt(0.9) * random.normal(size=(2, 100)) + [[0], [1.5]]
            outcomes.sketches[slot] = np.array([[sketch(each, slot) for each in values]])
        equal = at_equal_far(experiment, outcomes)
        low, high = equal.fdr[0, 0].interval()
        covered.append(low <= true <= high)
        found.append((equal.fdr[0, 0].value, equal.roc_area[0, 0].value))
    assert np.mean(found, axis=0) == pytest.approx([true, scipy.stats.norm.cdf(1.5 / np.sqrt(2))], abs=0.015)
    assert np.mean(covered) >= 0.9


@pytest.mark.usefixtures("no_campaign_report")
def test_the_verdict_ranks_at_equal_far_and_a_constant_is_no_better_than_chance():
    never = SimpleNamespace(name="never", window=1, statistic=lambda levels, _: np.zeros(levels.shape[:-2]))
    plan = PLAN | {"designs": ["GLRT", "leak"], "repeats": 20, "healthy_samples": 100, "faulty_samples": 100}
    summary = Campaign(plan | {"fault": [LEAK | {"tank": 1, "opening": 0.02}]}, "out", detectors=[never]).run_batch()
    glrt, leak, constant = summary.results
    assert glrt.fdr > leak.fdr
    assert list(summary.ranking) == ["leak", "GLRT", "never"]
    assert summary.comparisons[0].clear
    assert "ranks them: leak" in " ".join(summary.verdict)
    assert (constant.fdr_at_equal_far, constant.roc_area) == pytest.approx((0.05, 0.5))
    assert [each.beats_chance for each in summary.results] == [True, True, False]
    assert json.loads(Path("out/summary.json").read_text())["results"][1]["fdr_at_equal_far"] == leak.fdr_at_equal_far
    assert len(repr(summary)) < 100
    assert summary.to_frame().fdr.tolist() == [each.fdr for each in summary.results]
    assert summary.plot().axes


@pytest.mark.usefixtures("no_campaign_report")
def test_delays_are_seconds_and_alarm_events_are_per_hour():
    class Clockwork:
        name = "clockwork"

        def start(self, levels, flows, period_s):
            self.count = 0

        def step(self, levels, flows):
            self.count += 1
            return np.full(levels.shape[:-1], 2.0 * (self.count % 10 == 5))

    plan = PLAN | {"designs": [], "repeats": 3, "healthy_samples": 120}
    summary = Campaign(plan, "out", detectors=[Clockwork()]).run_batch()
    with open("out/trials.csv") as file:
        onsets = [float(row["settle_s"]) / 5 + 120 for row in csv.DictReader(file) if row["size"]]
    assert summary.results[0].delay_s == pytest.approx(5 * np.mean([(4 - onset) % 10 + 1 for onset in onsets]))
    assert (summary.designs[0].false_alarms_per_hour, summary.designs[0].alarms_raised_per_hour) == (72, 0)


def test_one_trial_gets_no_interval_in_the_report():
    (result,) = Campaign(PLAN, "out").run_batch().results
    assert (result.fdr_interval, result.fdr_at_equal_far_interval, result.beats_chance) == (None, None, None)
    assert "too few trials" in Path("out/report.html").read_text("utf-8")


@pytest.mark.long
def test_every_new_kind_of_plan_agrees_through_modbus_and_in_a_batch_with_its_data():
    weak = {"kind": "pump-loss", "pump": 1, "loss": 0.2}
    faults = [
        {"kind": "none"},
        weak,
        LEAK | {"with": [{"kind": "sensor-bias", "tank": 2, "bias_cm": 1.0, "after_samples": 10}]},
        {"kind": "clog", "pipe": "1-3", "blockage": 0.4, "shape": "intermittent", "cycle_samples": 30},
        {"kind": "sensor-gain", "tank": 3, "gain": 1.1, "shape": "ramp", "ramp_samples": 20},
    ]
    plan = PLAN | {
        "fault": faults,
        "faulty_samples": 60,
        "probe": True,
        "moves": {"after_samples": 70, "setpoint": [42, 16]},
    }
    modbus, batch = Campaign(plan, "modbus", keep_data=True).run(), Campaign(plan, "batch", keep_data=True).run_batch()
    assert (modbus.results, modbus.control) == (batch.results, batch.control)
    healthy, probed, *_, intermittent, _ = batch.results
    assert (healthy.fdr, healthy.misses, healthy.far) == (None, 0, 0)
    assert probed.answers == {"pump1": 1}
    assert (intermittent.openings, intermittent.openings_detected) == (2, 2)
    assert intermittent.fdr > 0.8
    with np.load("modbus/data.npz") as through, np.load("batch/data.npz") as data:
        for name in data.files:
            np.testing.assert_array_equal(through[name], data[name], name)
        assert (data["levels"].shape, data["flows"].shape, data["fault"].dtype) == ((5, 81, 3), (5, 81, 2), bool)
        row = data["fault_name"].tolist().index("leak3+sensor2")
        assert (data["size"][row], data["fault"][row].argmax(), data["fault"][row].sum()) == (0.2, 20, 60)
        assert (data["levels"] - data["true_levels"])[row, 31:, 1].mean() == pytest.approx(1, abs=0.05)
        assert data["setpoints"][row, 69:71].tolist() == [[45, 15], [42, 16]]
        errors = np.abs(data["true_levels"][row, 21:, :2] - data["setpoints"][row, 21:]).sum() * 5
        assert batch.control[2].error_cm_s == pytest.approx(errors, rel=0.05)
    assert not Path("batch/data-parts").exists()


@pytest.mark.usefixtures("no_campaign_report")
def test_a_perfect_detector_scores_full_marks_on_an_intermittent_fault():
    perfect = SimpleNamespace(name="perfect", window=1, statistic=lambda levels, _: (levels[..., 0, 2] - 30.3) / 2)
    fault = {"kind": "sensor-bias", "tank": 3, "bias_cm": 4.0, "shape": "intermittent", "cycle_samples": 10}
    (result,) = Campaign(PLAN | {"designs": [], "fault": [fault]}, "out", detectors=[perfect]).run_batch().results
    assert (result.fdr, result.far, result.openings, result.openings_detected) == (1, 0, 4, 4)


class Tolerant(PIController):
    """Lowers the set point while `leak` alarms."""

    def start(self, levels, setpoint, flows, period_s):
        super().start(levels, setpoint, flows, period_s)
        self.alarm = np.zeros(levels.shape[:-1], bool)

    def hear(self, verdicts):
        self.alarm = verdicts["leak"].J > 1 if "leak" in verdicts else self.alarm

    def step(self, levels, setpoint):
        return super().step(levels, setpoint - np.multiply.outer(self.alarm, [10, 0]))


@pytest.mark.usefixtures("no_campaign_report")
def test_a_controller_hears_the_alarms_and_is_used_on_any_rig(emulated_rig):
    plain = Campaign(PLAN, "plain").run_batch().control
    batch = Campaign(PLAN, "batch", controller=Tolerant(emulated_rig.profile)).run_batch().control
    assert Campaign(PLAN, "given", controller=Tolerant(emulated_rig.profile)).run(emulated_rig).control == batch
    assert batch[0].error_cm_s > 3 * plain[0].error_cm_s
    assert Campaign(PLAN, "after").run(emulated_rig).control == plain


@pytest.mark.usefixtures("no_campaign_report")
def test_rescoring_keeps_a_limit_that_the_new_designs_cannot_meet():
    assert Campaign(PLAN | {"limits": {"min_right_tank": 0.9}}, "out").run().passed
    summary = rescore("out", ["DR1-U"], "again")
    assert not summary.passed
    assert "min_right_tank" in summary.limits[0].name


@pytest.mark.parametrize(("gaps", "status", "passed"), [(2, "ok", True), (3, "gap", False)])
def test_a_trial_with_a_gap_is_run_again_a_stated_number_of_times(gaps, status, passed):
    campaign, spoilt = Campaign(PLAN, "out"), []

    def spoil(message):
        if isinstance(message, Sample) and message.fault and len(spoilt) < gaps and rig.samples % 30 == 0:
            spoilt.append(message.t)
            rig._supervisor.interrupted = True  # as a late sample would

    with campaign.connect() as rig:
        rig.subscribe(spoil)
        summary = campaign.run(rig)
    with open("out/trials.csv") as file:
        assert [row["status"] for row in csv.DictReader(file)] == [status]
    assert (summary.retried, summary.passed) == (2, passed)
    assert CampaignFolder("out").retries == [(1, "a gap in the data")] * 2
    assert not load_run("out/runs/trial-00001-spoilt").valid.all()


def test_a_mostly_spoilt_campaign_fails():
    faults = [LEAK, {"kind": "sensor-bias", "tank": 1, "bias_cm": [-25.0, -28.0]}]
    summary = Campaign(PLAN | {"fault": faults}, "out").run_batch()
    assert (summary.spoilt, summary.passed) == ({"trip": 2}, False)
    assert Campaign(PLAN | {"fault": faults, "limits": {"max_spoilt": 0.7}}, "allowed").run_batch().passed


@pytest.mark.usefixtures("no_campaign_report")
def test_only_an_alarm_that_the_plan_did_not_cause_is_notified_and_left_unacknowledged():
    script = "import os; open('news', 'a').write(os.environ['TANKRIG_EVENT'] + ' ')"
    always = SimpleNamespace(name="always", window=1, statistic=lambda levels, _: np.full(levels.shape[:-2], 2.0))
    campaign = Campaign(PLAN, "out", detectors=[always], notify=[sys.executable, "-c", script])
    with campaign.connect() as rig:
        campaign.run(rig)
    assert sorted(Path("news").read_text().split()) == ["alarm", "alarm", "finish"]  # in the audit and in the trial
    assert {("always" in alarm.designs, alarm.acknowledged) for alarm in rig.alarms} == {(True, False)}
    campaign = Campaign(PLAN, "alone")
    with campaign.connect() as rig:
        campaign.run(rig)
    assert {(alarm.design, alarm.acknowledged) for alarm in rig.alarms} == {("leak", True)}


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"fault": [LEAK | {"with": [LEAK | {"after_samples": 40}]}]}, "after_samples"),
        ({"fault": [LEAK | {"with": [{"kind": "clog"}]}]}, r"fault\[1\].with\[1\]"),
        ({"fault": [{"kind": "sensor-freeze", "tank": 1, "shape": "ramp"}]}, "shape"),
        ({"fault": [{"kind": "none"}], "limits": {"min_fdr": 0.9}}, "need a fault"),
        ({"moves": [{"after_samples": 5, "setpoint": [10, 40]}]}, "moves: .*unreachable"),
        ({"moves": [{"after_samples": 500, "setpoint": [40, 20]}]}, r"moves\[1\]"),
        ({"probe": True, "designs": ["GLRT"]}, "probe: none of these"),
    ],
)
def test_a_bad_plan_is_refused_by_field(changes, field):
    with pytest.raises(InputError, match=field):
        Campaign(PLAN | changes, "out")


def test_a_report_exports_its_figures_and_tables_with_names_as_text(cli, recorded):
    cli("report", recorded / "leak", "--out", "run.html", "--export", "paper")
    assert Path("paper/detection.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in Path("paper/detection.svg").read_text("utf-8")
    assert "tank 3 is losing" in Path("paper/alarms.csv").read_text("utf-8")
    page = Page("t", "emulator")
    page.section("Names", TextTable(["Name"], [[r"=\input{x} 5% a_b"]]))
    page.export("odd")
    assert r"=\textbackslash{}input\{x\} 5\% a\_b \\" in Path("odd/names.tex").read_text("utf-8")
    assert "'=" in Path("odd/names.csv").read_text("utf-8")


def test_runs_and_replays_are_short_to_print_and_give_frames_and_plots(recorded):
    result = replay(recorded / "leak")
    assert (
        max(len(repr(each)) - len(str(recorded)) for each in (result, result.run, *result.scores, *result.detectors))
        < 90
    )
    np.testing.assert_array_equal(result.to_frame()["leak"], result.verdicts["leak"].J)
    np.testing.assert_array_equal(result.run.to_frame().h3, result.run.levels[:, 2])
    assert (len(result.plot().axes), len(result.run.plot().axes)) == (2, 2)


def test_the_worked_example(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "scripts/examples/compare.py"))["main"](Path("out"), repeats=10)
    results = json.loads(Path("out/comparison/summary.json").read_text())["results"]
    own = [each for each in results if each["design"] in ("Kalman CUSUM", "classifier") and each["size"]]
    assert len(own) == 6
    assert all(each["beats_chance"] and each["fdr_at_equal_far"] > 0.7 for each in own)
    assert "What classifier answered" in capsys.readouterr().out
