"""The smallest fault: the curve's mathematics, and campaigns that search for it."""

import csv
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

from models import InputError
from rig import Campaign, StoppedError, load_profile, load_run, rescore
from rig.alarms.rule import AlarmRule
from rig.campaigns.analysis.detection import Chance, ages, chance_alarms, detected_at
from rig.campaigns.analysis.hit_miss import Posterior, Tried

REST_CM = load_profile("dts200").plant.middle_level(45, 15)
BIAS = {"kind": "sensor-bias", "tank": 3}
SEARCH = {"within_s": 25, "fault": [BIAS], "search": {"between": [0.1, 10], "most_trials": 12, "method": "hit-miss"}}


def judging(name, statistic):
    return SimpleNamespace(name=name, window=1, statistic=lambda levels, _: statistic(levels[..., 0, 2]))


OVER_1_CM = judging("high", lambda h3: np.abs(h3 - REST_CM))


def trials(folder):
    with open(f"{folder}/trials.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def quick(request):
    if "report" not in request.node.name:
        request.getfixturevalue("no_campaign_report")


@pytest.mark.parametrize("chance", [0, 0.3])
def test_many_trials_give_the_true_a90_whatever_the_chance_of_an_alarm(chance):
    sizes = np.geomspace(0.5, 8, 9)
    true = scipy.stats.lognorm(0.3, scale=2)
    tried = Tried(sizes, np.rint(1e4 * (chance + (1 - chance) * true.cdf(sizes))), np.full(9, 1e4))
    posterior = Posterior.of(tried, Chance(-1e4 * np.log(1 - chance), 1e5, 10), (0.5, 8))
    assert posterior.a90() == pytest.approx(true.ppf(0.9), rel=0.01)
    assert posterior.a90() < posterior.bound() < 1.03 * posterior.a90()
    # With ten independent stretches, the one-sided tolerance factor for 90 % at 95 % is 2.355.
    assert posterior.bound(10) == pytest.approx(2 * np.exp(2.355 * 0.3), rel=0.02)


def test_a_stray_sample_or_a_late_alarm_is_no_detection():
    age = ages(np.array([[0, 1, 1, 1, 1, 1, 1, 1, 0]], bool))
    J = 2.0 * np.array([[1, 1, 0, 0, 1, 1, 1, 0, 0]])
    assert detected_at(AlarmRule(3, 12).raised(J), age, 7) == 5
    assert np.isnan(detected_at(AlarmRule(3, 12).raised(J), age, 4))
    assert np.isnan(detected_at(AlarmRule(4, 12).raised(J), age, 7))
    assert np.isnan(detected_at(AlarmRule(2, 12).raised(J), age, 7))  # it already stood


def test_the_chance_of_an_alarm_is_that_of_a_healthy_stretch_as_long():
    raised = AlarmRule(3, 12).raised(2.0 * (np.random.default_rng(0).random((4000, 160)) < 0.25))[:, 100:]
    counted = chance_alarms(raised, np.ones_like(raised), 20)
    true = np.mean(~np.isnan(detected_at(raised, np.arange(60), 20)))
    assert Chance(counted.raised.sum(), counted.watched.sum(), 20).value == pytest.approx(true, abs=0.015)


@pytest.mark.long
@pytest.mark.figures
def test_a_search_finds_a_known_threshold_alike_in_a_batch_and_through_modbus_and_its_report_leads_with_it():
    statuses = []
    news = [sys.executable, "-c", "import os; open('news', 'a').write(os.environ['TANKRIG_MESSAGE'] + '\\n')"]
    campaign = Campaign(SEARCH | {"notify_every_s": 2500}, "rig", detectors=[OVER_1_CM], notify=news)
    summary = campaign.run(on_status=statuses.append)
    (found,) = summary.searches
    assert 1 < found.a90 < 1.6
    assert found.a90 < found.a90_95
    assert (summary.outcome, summary.passed, summary.verdict[0]) == ("finished", True, summary.answer)
    html = Path("rig/report.html").read_text("utf-8")
    assert html.index("(a90/95)") < html.index("<img") < html.index("Delay against false alarms")

    runs = [load_run(folder) for folder in Path("rig/runs").iterdir()]
    assert summary.rig_time_s == pytest.approx(5 * sum(map(len, runs)), rel=0.03)
    for row in trials("rig"):  # a hit ends at its alarm
        fault_samples = load_run(f"rig/runs/trial-{int(row['trial']):05d}").fault.sum()
        assert fault_samples == min(float(row["raised_s"] or 25) / 5 + 1, 5)
    during = [each for each in statuses if each.case]
    assert len(during) == 12
    assert during[0].time_left_s > during[-1].time_left_s > 0
    assert json.loads(Path("rig/status.json").read_text())["searches"][0]["a90"] == found.a90
    assert "of rig time left" in Path("news").read_text()
    with pytest.raises(InputError, match="search again"):
        rescore("rig", ["leak"], "again")

    def abort_halfway(task, done, total):
        if done == 5 and not Path("aborted").exists():
            Path("aborted").touch()
            batch.abort()

    batch = Campaign(SEARCH, "batch", detectors=[OVER_1_CM], keep_data=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rig.campaigns.report.files.write_campaign_report", lambda *_: None)
        with pytest.raises(StoppedError):
            batch.run_batch(progress=abort_halfway)
        assert batch.run_batch().searches == summary.searches
    assert trials("batch") == trials("rig")


@pytest.mark.parametrize(
    ("detector", "between", "finding", "words"),
    [
        (judging("never", np.zeros_like), [0.1, 2], "never", "larger"),
        (judging("always", np.abs), [0.1, 2], "always", "alarms with no fault"),
        (OVER_1_CM, [-0.1, -0.5], "never", "larger"),
        (OVER_1_CM, [2, 4], "below", "smaller"),
    ],
)
@pytest.mark.parametrize("method", ["signal", "hit-miss"])
def test_a_search_that_cannot_answer_ends_early_and_says_why(detector, between, finding, words, method):
    summary = Campaign(
        SEARCH | {"search": {"between": between, "method": method}}, "out", detectors=[detector]
    ).run_batch()
    (result,) = summary.searches
    assert (result.finding, result.a90, result.a90_95) == (finding, None, None)
    assert (summary.complete, summary.outcome, summary.passed) == (True, "unanswered", False)
    assert summary.trials_done < 15
    assert words in summary.verdict[0]


def test_a_grid_that_brackets_the_answer_gives_it_too():
    plan = {"within_s": 25, "healthy_s": 100, "faulty_s": 25, "repeats": 30}
    plan["fault"] = [BIAS | {"bias_cm": [0.8, 0.95, 1.0, 1.05, 1.1, 1.4]}]
    summary = Campaign(plan, "out", detectors=[OVER_1_CM]).run_batch()
    (found,) = summary.searches
    assert 1.0 < found.a90 < found.a90_95 < 1.2
    assert (summary.results[0].pod, summary.results[-1].pod, summary.results[-1].raised_s) == (0, 1, 15)


def test_a_search_stops_at_its_precision_and_can_be_widened():
    plan = SEARCH | {"precision": 0.8, "search": {"between": [0.5, 5], "most_trials": 40, "method": "hit-miss"}}
    first = Campaign(plan, "out", detectors=[OVER_1_CM]).run_batch()
    assert first.searches[0].a90_95 <= 1.8 * first.searches[0].a90
    assert (first.ending, first.trials_done < first.trials_planned) == ("answered", True)
    before = trials("out")
    wider = plan | {"precision": 0.4, "search": {"between": [0.2, 8], "most_trials": 40, "method": "hit-miss"}}
    assert Campaign(wider, "out", detectors=[OVER_1_CM]).run_batch().trials_done > first.trials_done
    assert trials("out")[: len(before)] == before


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"fault": [BIAS | {"bias_cm": 1.0}]}, "the search chooses the size"),
        ({"fault": [{"kind": "sensor-freeze", "tank": 1}]}, "has a size"),
        ({"search": {"between": [-1, 1]}}, "search.between: give two sizes on one side"),
        ({"search": {"between": [1, 100]}}, "search.between: 100 is out of range"),
        ({"search": {"between": [1, 2], "design": "other"}}, "search.design"),
        ({"search": {"between": [1, 2], "method": "grid"}}, "search.method: .* choose from hit-miss, signal"),
        ({"repeats": 3}, "repeats: has no effect"),
        ({"within_s": 5}, "within_s: an alarm takes 15 s"),
        ({"faulty_s": 20}, "within_s: the fault lasts only"),
        ({"faulty_s": 50, "faulty_samples": 10}, "faulty_s: give either"),
        ({"limits": {"min_pod": 0.9}}, "limits.min_pod"),
    ],
)
def test_a_bad_search_is_refused_by_field(changes, field):
    with pytest.raises(InputError, match=field):
        Campaign(SEARCH | changes, "out", detectors=[OVER_1_CM])
