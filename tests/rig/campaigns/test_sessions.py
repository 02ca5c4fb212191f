"""A campaign over time: retries, resuming, extending, budgets, and water that is kept."""

import csv
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import changed

from models import InputError
from rig import Campaign, Sample, load_run, rescore
from rig.campaigns.backends import live as on_rig
from rig.campaigns.store.folder import CampaignFolder
from rig.runs.scoring import Truth
from rig.safety import trips

pytestmark = pytest.mark.usefixtures("no_campaign_report")

REST_CM = changed().plant.middle_level(45, 15)
LEAK = {"kind": "leak", "tank": 3, "flow_cm3s": 10.0}
PLAN = {"repeats": 1, "healthy_samples": 15, "faulty_samples": 10, "recovery_samples": 1, "fault": [LEAK]}
LOW = SimpleNamespace(name="low", window=1, statistic=lambda levels, _: REST_CM - levels[..., 0, 2])


def trials(folder):
    with open(f"{folder}/trials.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run_with(campaign, when, spoil):
    """Calls `spoil(rig)` once in each run folder for which `when(rig, sample)` comes true, until it is set aside."""
    spoilt = set()

    def listen(message):
        if isinstance(message, Sample) and rig.folder and rig.folder not in spoilt and when(rig, message):
            spoilt.add(rig.folder)
            spoil(rig)

    with campaign.connect() as rig:
        rig.subscribe(listen)
        return campaign.run(rig)


def trip_with(trip):
    return lambda rig: rig._call(lambda: rig._supervisor.trip_for(trip))


@pytest.mark.parametrize(
    ("trip", "retried"),
    [
        (trips.link_down(3, 2), 1),
        (trips.stalled(3, 2), 1),
        (trips.Trip("interlock", "interlock 'pump stalled' is not healthy: the link was down"), 0),
    ],
    ids=["link", "stall", "interlock"],
)
def test_only_a_trip_from_the_link_or_the_computer_is_tried_again(trip, retried):
    summary = run_with(Campaign(PLAN, "out", detectors=[LOW]), lambda _, sample: sample.fault, trip_with(trip))
    assert (summary.retried, summary.spoilt) == (retried, {} if retried else {"trip": 1})


@pytest.mark.parametrize(
    "spoil", [lambda rig: setattr(rig._supervisor, "interrupted", True), "trip"], ids=["gap", "trip"]
)
def test_an_outage_in_the_zero_or_the_audit_is_tried_again(spoil):
    def in_an_opening(rig, sample):
        return sample.scored and rig.folder.name in ("zero", "audit") and rig.samples > 40

    campaign = Campaign(PLAN | {"designs": ["leak"], "zero": True}, "out")
    summary = run_with(campaign, in_an_opening, trip_with(trips.link_down(3, 2)) if spoil == "trip" else spoil)
    assert (summary.passed, summary.retried) == (True, 2)
    assert [retry.trial for retry in CampaignFolder("out").retries] == [None, None]
    assert all(load_run(f"out/runs/{name}").valid[1:].all() for name in ("zero", "audit"))


def test_resuming_with_a_changed_profile_is_refused():
    Campaign(PLAN, "out", detectors=[LOW]).run_batch()
    with pytest.raises(InputError, match="the profile is different"):
        Campaign(PLAN, "out", detectors=[LOW], profile=changed(controller={"gain_cm2s": 6.0})).run_batch()


def test_a_window_that_spans_a_faults_closing_counts_in_no_rate():
    fault = np.array([0, 0, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0], bool)
    everywhere = np.ones(len(fault), bool)
    healthy, faulty = Truth(everywhere, everywhere, fault, np.zeros(len(fault), int)).classes(window=4)
    assert np.flatnonzero(faulty).tolist() == [4, 5, 6, 10, 11, 12]
    assert np.flatnonzero(healthy).tolist() == [3, 16]


def test_a_lost_journal_never_costs_the_trials(cli):
    campaign = Campaign(PLAN, "out", detectors=[LOW])
    campaign.run_batch()
    kept = Path("out/trials.csv").read_text()
    Path("out/journal.jsonl").unlink()
    assert "journal.jsonl: is missing" in cli("report", "out", status=2).err
    assert Path("out/trials.csv").read_text() == kept
    campaign.run_batch()
    assert Path("out/trials-earlier.csv").read_text() == kept


def test_a_campaign_gains_repeats_and_sizes_and_keeps_its_trials():
    Campaign(PLAN | {"repeats": 2}, "out", detectors=[LOW], keep_data=True).run_batch()
    before = trials("out")
    more = PLAN | {"repeats": 3, "fault": [LEAK | {"flow_cm3s": [1.0, 10.0]}]}
    summary = Campaign(more, "out", detectors=[LOW]).run_batch()
    assert {each.size: each.trials for each in summary.results} == {1: 3, 10: 3}
    assert trials("out")[:2] == before
    assert len({row["seed"] for row in trials("out")}) == 6
    with np.load("out/data.npz") as data:
        assert data["size"].tolist() == [float(row["size"]) for row in trials("out")]
    with pytest.raises(InputError, match="can only gain trials"):
        Campaign(PLAN | {"repeats": 3}, "out", detectors=[LOW]).run_batch()


def test_a_campaign_stops_at_its_hours_or_its_precision():
    plan = PLAN | {"repeats": 200}
    summary = Campaign(plan | {"most_hours": 0.3}, "out", detectors=[LOW]).run_batch()
    assert (summary.complete, summary.ending, summary.trials_done) == (True, "hours", 4)
    assert summary.rig_time_s == 4 * 5 * (24 + 26 + 1)
    summary = Campaign(plan | {"precision": 0.1}, "out", detectors=[LOW]).run_batch()
    low, high = summary.results[0].pod_interval
    assert (summary.ending, high - low <= 0.2, summary.trials_done < 20) == ("precision", True, True)


def test_kept_water_recovers_before_the_next_trial_and_the_hours_are_foreseen():
    plan = {"keep_plant": True, "repeats": 3, "healthy_s": 10, "faulty_s": 60, "recovery_s": 1}
    plan["fault"] = [LEAK | {"flow_cm3s": 6.0}]
    campaign = Campaign(plan, "out", detectors=[LOW], profile=changed(controller={"period_s": 1.0}))
    summary = campaign.run()
    runs = [load_run(f"out/runs/trial-0000{number}") for number in (1, 2, 3)]
    assert runs[1].levels[0, 2] < 29  # the plant was kept
    assert max(abs(run.levels[run.scored & ~run.fault][:10, 2].mean() - REST_CM) for run in runs) < 0.35
    assert summary.designs[0].far == 0
    assert summary.results[0].lost_cm3s == pytest.approx(6, rel=0.15)
    assert Path("out/leaks.csv").read_text().count("\n") == 4
    preview = campaign.preview()
    assert preview.expected_hours == pytest.approx(summary.rig_time_s / 3600, rel=0.35)
    assert sum(preview.hours_spent.values()) == pytest.approx(preview.expected_hours)
    assert preview.hours_by_means["software"] < preview.hours_by_means["valve"]


def test_a_campaign_that_outlasts_the_day_zeroes_again(monkeypatch):
    monkeypatch.setattr(on_rig, "DAY_S", 1700)
    plan = PLAN | {"designs": ["leak"], "zero": True, "keep_plant": True, "repeats": 2}
    summary = Campaign(plan, "out").run()
    first, second = CampaignFolder("out").zeros
    assert (first.done, second.done, second.run) == (0, 1, "zero-2")
    assert first.designs != second.designs
    assert rescore("out", ["leak"], "again").results == summary.results


def test_an_unfinished_campaign_of_format_2_goes_on_and_gains_repeats():
    old = Path(shutil.copytree(Path(__file__).parents[2] / "data/format-2", "old"))
    before = trials(old / "campaign")
    plan = Campaign(old / "plan.toml", "unused").plan
    summary = Campaign(plan.model_copy(update={"repeats": plan.repeats + 1}), old / "campaign").run_batch()
    assert trials(old / "campaign")[: len(before)] == before
    assert {(each.trials, each.pod) for each in summary.results} == {(plan.repeats + 1, None)}


class Zeroing:
    """Alarms until it has learnt where tank 3 rests."""

    name = "own"
    window = 1
    far_limit = 0.05

    def __init__(self, rest_cm=40.0):
        self.rest_cm = rest_cm

    def statistic(self, levels, flows):
        return self.rest_cm - levels[..., 0, 2]

    def zeroed(self, healthy, occasion):
        return Zeroing(healthy[0].levels[healthy[0].valid, 2].mean())


def test_a_users_detector_is_zeroed_and_audited_and_still_zeroed_after_a_resume():
    first = Campaign(PLAN | {"zero": True}, "out", detectors=[Zeroing()]).run()
    assert [(audit.design, audit.passed) for audit in first.audits] == [("own", True)]
    (result,) = Campaign(PLAN | {"zero": True, "repeats": 2}, "out", detectors=[Zeroing()]).run().results
    assert (result.trials, result.far, result.pod) == (2, 0, 1)
