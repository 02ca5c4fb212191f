"""Verdicts that must not mislead."""

import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest

from designs import load_design
from rig import Campaign
from rig.campaigns.report.charts import size_chart
from rig.campaigns.report.tables import means_table, results_rows
from rig.reports.table_files import csv_text

pytestmark = pytest.mark.usefixtures("no_campaign_report")

LEAK = {"kind": "leak", "tank": 3}
PLAN = {"designs": ["GLRT"], "healthy_samples": 100, "faulty_samples": 40}


def test_stray_samples_are_no_detections_and_misses_break_a_limit_on_delay():
    plan = PLAN | {"repeats": 300, "fault": [LEAK | {"opening": 0.0001}], "limits": {"max_delay_s": 200}}
    campaign = Campaign(plan, "out")
    summary = campaign.run_batch()
    (result,) = summary.results
    assert result.misses < 150 < 300 - result.detected
    assert result.pod_interval[0] < result.chance < result.pod_interval[1]
    assert (result.beats_chance, result.delay_s < 200, summary.outcome) == (False, True, "failed")
    (panel,) = size_chart(summary, campaign.plan.cases(), "delay").panels
    assert np.isnan(panel.curves[0].values).all()
    allowed = plan | {"limits": {"max_delay_s": 200, "min_pod": 0.01}}
    pod, delay = Campaign(allowed, "allowed").run_batch().limits
    assert (delay.passed, pod.passed, "no better than chance" in pod.text) == (True, False, True)


def test_a_fault_found_at_once_in_three_trials_beats_chance_however_soon_its_alarm_fades():
    brief = SimpleNamespace(name="brief", window=4, statistic=lambda levels, _: np.ptp(levels[..., 2], axis=-1))
    plan = {"repeats": 3, "fault": [{"kind": "sensor-bias", "tank": 3, "bias_cm": 2.0}]}
    summary = Campaign(plan, "out", detectors=[brief]).run_batch()
    (result,) = summary.results
    assert (result.fdr < 0.02, result.pod, result.raised_s, result.beats_chance) == (True, 1, 15, True)
    assert "in 3 of 3 trials, and detected 90 % or more in 1 of 1 case." in summary.verdict[0]


def test_the_fdr_at_a_low_far_equals_a_recount_or_is_not_given():
    plan = PLAN | {"equal_far": 0.001, "repeats": 120, "fault": [LEAK | {"opening": 0.1}]}
    (result,) = Campaign(plan, "out", keep_data=True).run_batch().results
    design = load_design("GLRT")
    with np.load("out/data.npz") as data:
        J = design.verdicts(data["levels"], data["flows"]).J
    healthy = np.sort(J[:, :-40].ravel())
    recount = np.mean(J[:, -40:] > healthy[-1 - int(0.001 * len(healthy))])
    assert 0.02 < recount < 0.98
    assert result.fdr_at_equal_far == pytest.approx(recount, abs=1e-3)
    few = Campaign(plan | {"repeats": 20}, "few").run_batch()
    assert (few.results[0].fdr_at_equal_far, few.ranking) == (None, {})
    assert "too few" in few.warnings[0]


def test_ways_of_making_a_leak_stand_side_by_side_and_tables_export_as_numbers():
    plan = PLAN | {"designs": ["leak"], "repeats": 3, "fault": [LEAK | {"flow_cm3s": 4.0, "by": ["valve", "software"]}]}
    summary = Campaign(plan, "out").run_batch()
    assert [(each.made, each.by, each.pod) for each in summary.results] == [
        ("simulated", "valve", 1),
        ("simulated", "software", 1),
    ]
    assert len(means_table(summary).rows) == 1
    row, _ = csv.DictReader(io.StringIO(csv_text(results_rows(summary).table)))
    first = summary.results[0]
    assert (row["Size (cm³/s)"], row["Detected"], row["Detected, out of"]) == ("4", "3", "3")
    shown = [float(row[key]) / 100 for key in ("FDR (%)", "FDR, low (%)", "FDR, high (%)")]
    assert shown == pytest.approx([first.fdr, *first.fdr_interval])
