"""Results that were once wrong in silence, and failures that once gave a traceback."""

import csv
import json
import os
import shutil
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from models import InputError
from rig import ApparatusError, Campaign, SignalFault, load_run, replay, rescore
from rig.campaigns import runner, sampling
from rig.campaigns.backends import workers
from rig.campaigns.backends.base import Backend
from rig.campaigns.report.charts import roc_curves
from rig.campaigns.sampling.choice import in_turn
from rig.campaigns.store import info
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.fingerprints import fingerprint
from rig.own_code import chosen_detector
from rig.runs.run import RunInfo
from rig.runs.writer import RunWriter

pytestmark = pytest.mark.usefixtures("no_campaign_report")

INPUTS = Path(__file__).parents[2] / "data/inputs"
LEAK = {"kind": "leak", "tank": 3, "flow_cm3s": 10.0}
PLAN = {"repeats": 2, "healthy_samples": 15, "faulty_samples": 12, "recovery_samples": 1, "fault": [LEAK]}
LOW = SimpleNamespace(name="low", window=1, statistic=lambda levels, _: 30.33 - levels[..., 0, 2])
OWN = """
import helper

class Low:
    name = "low"
    window = 1

    def __init__(self, scale=1.0):
        self.scale = scale

    def statistic(self, levels, flows):
        return self.scale * helper.below(levels[..., 0, 2])
"""
HELPER = "def below(level):\n    return 30.33 - level\n"


def trials(folder):
    with open(f"{folder}/trials.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def own_files():
    Path("code").mkdir()
    Path("code/own.py").write_text(OWN)
    Path("code/helper.py").write_text(HELPER)


def test_a_detector_that_only_counts_samples_is_no_better_than_chance(cli):
    command = ("campaign", INPUTS / "timer.toml", "--design", f"{INPUTS / 'timer.py'}:Timer", "--batch", "--json")
    summary = cli(*command, "--out", "out", status=1).json
    assert [each["beats_chance"] for each in summary["results"] if each["design"] == "timer" and each["size"]] == [
        False
    ] * 2
    assert not any(each["passed"] for each in summary["limits"])
    assert summary["designs"][1]["far"] > 0.85
    assert list(summary["ranking"]) == ["leak", "timer"]
    assert len({row["settle_s"] for row in trials("out")}) > 30


class Ageing:
    """Quiet until it has seen 60 samples."""

    name = "ageing"

    def start(self, levels, flows, period_s):
        self.count = 0

    def step(self, levels, flows):
        self.count += 1
        return np.full(levels.shape[:-1], self.count / 60)


@pytest.mark.parametrize("way", ["run", "run_batch", "recording"])
def test_health_is_judged_at_the_ages_of_the_faults(way, steady):
    plan = PLAN | {"healthy_samples": 20, "faulty_samples": 60, "repeats": 4}
    campaign = Campaign(plan, "out", detectors=[Ageing()], on=steady if way == "recording" else ())
    summary = campaign.run() if way == "run" else campaign.run_batch()
    assert summary.results[0].far == pytest.approx(summary.results[0].fdr, abs=0.25)
    assert summary.results[0].far > 0.5
    assert summary.results[0].beats_chance is False
    if way == "run":
        assert Campaign(plan, "batch", detectors=[Ageing()]).run_batch().results == summary.results


def test_a_rescored_detector_with_memory_gets_no_far_from_the_wrong_ages():
    Campaign(PLAN, "out", detectors=[LOW]).run()
    summary = rescore("out", [Ageing()], "again")
    assert (summary.designs[0].far, summary.ranking) == (None, {})
    assert "needs trials with no fault" in summary.warnings[0]


@pytest.mark.long
def test_a_stalled_disk_changes_no_result(monkeypatch):
    expected = Campaign(PLAN, "plain", detectors=[LOW]).run().results
    add_samples = RunWriter.add_samples
    scored = threading.Event()

    def stalling(writer, rows):
        if any(row.fault for row in rows):
            scored.wait(60)
        add_samples(writer, rows)

    monkeypatch.setattr(RunWriter, "add_samples", stalling)
    monkeypatch.setattr("rig.loop.rig.HEARING_S", 0.01)
    summary = Campaign(PLAN, "out", detectors=[LOW]).run(on_results=lambda _: scored.set())
    assert (summary.results, expected[0].pod) == (expected, 1)


def test_hits_are_the_alarms_in_the_logs_even_for_a_random_detector():
    random = np.random.default_rng(0)
    noisy = SimpleNamespace(name="noisy", window=4, statistic=lambda levels, _: 1.6 * random.random(levels.shape[:-2]))
    (result,) = Campaign(PLAN | {"repeats": 16}, "out", detectors=[noisy]).run().results
    for row in trials("out"):
        run = load_run(f"out/runs/trial-{int(row['trial']):05d}")
        ages = [event.t - run.t[run.fault][0] for event in run.events if event.kind == "alarm"]
        assert row["raised_s"] == next((f"{age:g}" for age in ages if 0 < age <= 60), "")
    assert result.detected
    assert result.already_standing


def test_a_detector_that_answers_late_spoils_its_trial(monkeypatch):
    judge = "rig.loop.detector_runner.DetectorRunner._verdict"
    monkeypatch.setattr(judge, lambda *_: None)
    assert Campaign(PLAN | {"retries": 0}, "out", detectors=[LOW]).run().spoilt == {"gap": 2}


def test_changed_code_or_arguments_are_not_pooled():
    own_files()

    def extend(repeats, call="Low"):
        detector = chosen_detector(f"code/own.py:{call}")
        return Campaign(PLAN | {"repeats": repeats}, "out", detectors=[detector]).run_batch()

    extend(1)
    Path("code/own.py").write_text(OWN.replace("    window", "    # a comment\n    window"))
    assert extend(2).results[0].trials == 2
    with pytest.raises(InputError, match='other code or settings for the detector "low"'):
        extend(3, "Low(scale=0.1)")
    Path("code/helper.py").write_text(HELPER.replace("30.33", "3"))
    with pytest.raises(InputError, match="cannot be pooled"):
        extend(3)
    assert len(trials("out")) == 2


def test_fingerprints_see_closures_arrays_and_faults():
    def scaled(factor):
        return SimpleNamespace(statistic=lambda levels, _: factor * levels)

    def ripple(sign):
        class Wobble(SignalFault):
            def readings(self, levels, moment):
                return levels + sign

        return Wobble

    assert fingerprint(scaled(np.ones(3))) == fingerprint(scaled(np.ones(3))) != fingerprint(scaled(np.zeros(3)))
    assert fingerprint(ripple(1)) == fingerprint(ripple(1)) != fingerprint(ripple(-1))


def test_a_run_that_lost_its_last_rows_says_so_and_is_not_rescored(caplog):
    Campaign(PLAN, "out", detectors=[LOW]).run()
    assert load_run("out/runs/trial-00002").lost_rows == 0
    samples = Path("out/runs/trial-00001/samples.csv")
    samples.write_text("".join(samples.read_text().splitlines(keepends=True)[:-12]))
    replay(samples.parent, ["leak"])
    assert "has lost its last 12 rows" in caplog.text
    with pytest.raises(InputError, match="has lost its last 12 rows"):
        rescore("out", [LOW], "again")
    assert not Path("again").exists()


def test_an_older_journal_costs_no_trials_and_lost_data_cost_no_report(cli):
    Campaign(PLAN, "out", detectors=[LOW], keep_data=True).run_batch()
    older = Path("out/journal.jsonl").read_text()
    Campaign(PLAN | {"repeats": 5}, "out", detectors=[LOW]).run_batch()
    Path("out/data.npz").unlink()
    assert "is not written" in cli("report", "out").err
    Path("out/journal.jsonl").write_text(older)
    assert "has fewer trials than trials.csv" in cli("report", "out", status=2).err
    assert len(trials("out")) == 5


@pytest.mark.parametrize(
    "command",
    [
        "replay run --trace run/samples.csv",
        "export run --out run/../run/samples.csv",
        "report run --out run/events.jsonl",
        "design run --out run/run.json",
        "replay log.csv --design leak --trace log.csv",
    ],
)
def test_no_command_overwrites_its_input(cli, recorded, command):
    shutil.copytree(recorded / "leak", "run")
    shutil.copy("run/samples.csv", "log.csv")
    before = {path: path.read_bytes() for path in (*Path("run").iterdir(), Path("log.csv"))}
    assert "is an input of this command" in cli(*command.split(), "--force", status=2).err
    assert before == {path: path.read_bytes() for path in before}


def test_the_roc_curve_and_the_table_agree_and_the_best_detector_leads():
    plan = {"designs": ["DR1-U", "leak"], "repeats": 8, "fault": [LEAK | {"flow_cm3s": [0.2, 3.0]}]}
    summary = Campaign(plan, "out").run_batch()
    for case, panel in enumerate(roc_curves(summary, CampaignFolder("out")).panels):
        for curve in panel.curves:
            (tabled,) = (each for each in summary.results if (each.design, each.case) == (curve.label, case))
            assert np.interp(5, curve.places[::-1], curve.values[::-1]) == pytest.approx(100 * tabled.fdr_at_equal_far)
            assert np.diff(curve.values).max() < 3
    assert summary.verdict[0].startswith('The detector "leak"')
    assert not any(each.beats_chance for each in summary.results if not each.detected)


def test_a_parallel_batch_takes_a_neighbouring_file_and_survives_a_killed_worker(monkeypatch):
    own_files()
    monkeypatch.setattr(workers, "MOST_CHUNK_TRIALS", 1)
    assert Campaign(PLAN, "out", detectors=[chosen_detector("code/own.py:Low")]).run_batch(jobs=2).results[0].pod == 1
    parent = os.getpid()
    fatal = SimpleNamespace(
        name="fatal", window=1, statistic=lambda h, _: h[..., 0, 0] if os.getpid() == parent else os._exit(9)
    )
    with pytest.raises(ApparatusError, match="a worker was killed"):
        Campaign(PLAN, "killed", detectors=[fatal]).run_batch(jobs=2)


def test_a_cluster_with_no_workers_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "SCHEDULER_TIMEOUT_S", 2)
    local = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(**local) as cluster, pytest.raises(ApparatusError, match="has no workers"):
        Campaign(PLAN, "out", detectors=[LOW]).run_batch(scheduler=cluster.scheduler_address)


def test_the_opening_audit_shows_its_progress(monkeypatch):
    monkeypatch.setattr(runner, "STATUS_EVERY_S", 0)
    seen = []

    def note(task, done, total):
        if task.startswith("Auditing the designs: "):
            seen.append((done, total, json.loads(Path("out/status.json").read_text())["samples_done"]))

    slow = SimpleNamespace(
        name="slow", window=1, statistic=lambda levels, _: time.sleep(0.002) or 0 * levels[..., 0, 0]
    )
    Campaign(PLAN | {"designs": ["leak"]}, "out", detectors=[slow]).run(progress=note)
    assert seen[-1] == (300, 300, 300)
    assert any(0 < done == in_file < 300 for done, _, in_file in seen)


def test_a_new_sampler_and_a_new_backend_each_need_one_entry_in_a_list(monkeypatch):
    def largest_first(folder):
        return in_turn(folder, lambda curve: curve.sizes[-1] if curve.attempts < 2 else None)

    class Spoiling(Backend):
        mode = "spoiling"

        def outcomes(self, chosen, slots):
            outcomes = Outcomes.blank(len(slots), 1)
            outcomes.status[:] = Status.TRIP
            yield outcomes

    monkeypatch.setitem(sampling.SAMPLERS, "largest", largest_first)
    monkeypatch.setitem(info.MODES, "spoiling", "simulated")
    plan = {"search": {"between": [1, 9], "method": "largest"}, "fault": [{"kind": "leak", "tank": 3}]}
    assert Campaign(plan, "out", detectors=[LOW]).run_batch().ending == "answered"
    assert [row["size"] for row in trials("out")] == ["9.0", "9.0"]
    campaign = Campaign(PLAN, "other", detectors=[LOW])
    setup = RunInfo.new(5, CampaignFolder("out").info.setup.apparatus, campaign.profile, "none")
    assert campaign.run_on(Spoiling(campaign._experiment, setup), runner.Callbacks()).spoilt == {"trip": 2}
