import csv
import json
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
from helpers import changed

from designs import load_design
from gui.views.campaign.asking import Means
from gui.views.campaign.pickers import OptionCard
from gui.views.campaign.results import finishing_text
from rig import Emulator, Leak, Rig, SignalFault, State, Station, load_profile
from rig.campaigns.plan import load_plan
from rig.campaigns.report.sentences import comparison_text, concluded
from rig.campaigns.runner import Runner
from rig.campaigns.store.info import read_info
from rig.profiles.storage import revised
from rig.reports.tables import duration

PLAN = {
    "name": "<i>mine</i>",
    "designs": ["leak"],
    "repeats": 1,
    "healthy_samples": 40,
    "faulty_samples": 40,
    "noise": ["laplace"],
    "limits": {"min_fdr": 0.12345, "max_delay_s": 60},
    "fault": [{"kind": "leak", "tank": [3], "opening": [0.1, 0.2], "shape": "ramp", "ramp_samples": 5}],
}
EXAMPLES = Path(__file__).parents[2] / "scripts" / "examples"
DATA = Path(__file__).parents[1] / "data"
OWN_CONTROLLER = """
class Tight:
    def start(self, levels, setpoint, flows, period_s):
        self.bias = flows

    def step(self, levels, setpoint):
        return self.bias + 20 * (setpoint - levels[..., :2])
"""


class Ripple(SignalFault):
    depth_cm: float

    def readings(self, levels, moment):
        return levels + self.depth_cm


def choose(user, title):
    cards = user.window.campaign.findChildren(OptionCard)
    (card,) = (each for each in cards if each.accessibleName() == title and each.isVisible())
    card.click()
    return card


def previewed(user):
    asking = user.window.campaign.asking
    user.session.refresh()
    user.wait(lambda: not asking.is_previewing)
    return asking


def run(user):
    user.press("Start campaign")
    user.idle()
    assert user.window.campaign.summary, user.texts()
    return user.window.campaign.results


def column(table, title):
    return [cells[table.content.header.index(title)] for cells in table.content.rows]


def sizes_tried(view):
    return sorted(each.size for each in view.summary.results if each.design == "leak")


def open_plan(user, plan=PLAN):
    load_plan(plan).save("plan.toml", overwrite=True)
    view = user.go("Campaign")
    user.press("Open a plan")
    user.pick(Path("plan.toml").absolute())
    return view


def start_paused(user):
    """After the first trial, however slow the window is."""
    wait_while_paused = Runner._wait_while_paused

    def pausing(runner):
        if runner.folder.done == 1:
            runner._switches.paused = True
        return wait_while_paused(runner)

    with mock.patch.object(Runner, "_wait_while_paused", pausing):
        user.press("Start campaign")
        user.wait(lambda: user.session.rig_task.step == "Paused")


@pytest.mark.long
def test_a_campaign_pauses_asks_before_it_aborts_and_resumes(user):
    view = open_plan(user)
    user.wait(lambda: "2 trials" in view.asking.outlook.text())
    start_paused(user)
    user.wait(lambda: (view.results.bar.value(), view.results.bar.maximum()) == (1, 2))
    user.press("Abort")
    assert view.running
    user.press("Yes, cancel")
    user.wait(lambda: not view.running and user.session.state == State.STOPPED)
    user.wait(lambda: view.results.verdict.text() == "It stopped after 1 of 2 trials.")
    user.press("Resume")
    user.wait(lambda: view.summary.complete and view.report.isEnabled())
    user.wait(lambda: view.results.verdict.text().startswith("Passed"))
    assert not view.results.failures.isVisible()
    assert [each.name for each in user.session.rig.detectors] == ["leak", "DR1-B-alpha"]


def test_closing_mid_campaign_is_safe_and_it_resumes_after_a_change_of_profile(user):
    with Emulator() as device:
        user.connect(device.url)
        view = open_plan(user)
        start_paused(user)
        user.window.close()
        assert not any(device.outputs.values())
        assert not json.loads((view.folder / "summary.json").read_text())["complete"]
        Station("lab").use_profile(fitted := revised(load_profile(), plant={"a13": 0.47}))
        view = user.launch().campaign
        user.wait(lambda: "at 1 of 2 trials" in user.footer.offer.text)
        user.press("Go on with it")
        user.wait(lambda: "starts the pumps" in user.footer.question.text)
        user.follow_through()
        assert view.summary.complete
        assert user.session.rig.profile == fitted
        user.window.close()


@pytest.mark.long
def test_an_offer_that_was_turned_down_does_not_come_back(user):
    open_plan(user)
    start_paused(user)
    user.launch()
    user.press("Leave it")
    user.launch()
    user.fast()
    assert user.session.offer is None
    assert user.go("Set up").campaigns.content.rows[0][1:] == ["1 of 2", "<i>mine</i>"]


def test_a_campaign_scores_the_applied_designs_even_if_its_plan_names_the_stored_one(user):
    load_design("leak").model_copy(update={"far_limit": 0.049}).save("mine.json")
    user.session.command(lambda _: user.session.keeper.apply_designs([str(Path("mine.json").absolute()), "GLRT"]))
    view = user.go("Campaign")
    user.wait(lambda: 'the detectors "leak" and "GLRT" (made on the emulator' in view.asking.outlook.text())
    open_plan(user)
    choose(user, "As a fast simulation")
    user.press("Start campaign")
    user.idle()
    assert read_info(view.folder).setup.designs == [load_design("mine.json")]
    assert user.session.state == State.RUNNING


@pytest.mark.long
def test_a_foreign_design_and_a_failed_audit_each_stop_to_ask(user):
    user.go("Connect").use_profile("worn")
    user.idle()
    view = open_plan(user, PLAN | {"noise": None})
    user.press("Start campaign")
    user.wait(lambda: 'the detector "leak" was calibrated on' in user.footer.question.text)
    user.press("Go on")
    user.wait(lambda: "opening audit failed" in user.footer.question.text)
    assert (user.session.state, user.session.rig_task.done) == (State.STOPPED, 0)
    user.press("Go on")
    user.idle()
    assert view.summary.complete


def test_the_form_keeps_every_plan_and_builds_the_new_kinds(locale, user):
    form = user.go("Campaign").form
    twice = {"kind": "clog", "pipe": "1-3", "blockage": 1 / 3, "shape": ["step", "ramp"]}
    twice["with"] = {"kind": "sensor-freeze", "tank": [1, 2], "after_samples": [0, 5]}
    leak = {"kind": "leak", "tank": 3, "flow_cm3s": [2.0, 4.0]}
    plans = [
        {"fault": [twice], "equal_far": 0.01, "probe": True},
        {"fault": [leak, leak | {"by": ["valve", "software"]}, {"kind": "Ripple", "depth_cm": 1.0}]},
        {"search": {"between": [1, 9], "design": "leak"}, "faulty_s": 90, "fault": [{"kind": "leak", "tank": 3}]},
        *(DATA / release / "plan.toml" for release in ("format-1", "format-2")),
    ]
    for plan in (PLAN, EXAMPLES / "every-fault.toml", {}, *plans):
        form.display(load_plan(plan))
        assert form.plan() == load_plan(plan)

    form.display(load_plan(PLAN))
    first = form.faults.rows[0]
    first.shape.setCurrentText("on and off")
    user.type(first.sizes, "2,5 7.5")
    user.press("with…")
    user.type(first.companions.rows[0].after, "10")
    user.press("Add a fault")
    form.faults.rows[1].kind.setCurrentText("healthy only")
    user.press("Add a set-point move")
    user.press("Zero first")
    plan = form.plan()
    second = "with clogged pipe 1-3, blockage 0.3 from sample 10"
    leaks = [f"leak in tank 3 (cycle of 40), opening {size} {second}" for size in (0.025, 0.075)]
    assert [case.what for case in plan.cases()] == [*leaks, "no fault"]
    assert (plan.zero, plan.moves[0].setpoint) == (True, (40, 15))
    for text, words in (("10 150", "150 is out of range"), ("0.1,0.2", "put spaces")):
        user.type(first.sizes, text)
        user.wait(lambda words=words: words in user.window.campaign.asking.notice.text)


def test_it_starts_from_the_question_and_each_keeps_its_own_faults(user):
    view = user.go("Campaign")
    form = view.form
    assert (form.plan().search.between, form.plan().cases()[0].by) == ((0.2, 15), "software")
    assert not form.counts["repeats"].isVisible()
    form.faults.rows[0].kind.setCurrentText("sensor bias")
    user.type(form.between[1], "3")
    user.type(form.notify, "tell 'me now")
    assert "quote is not closed" in previewed(user).notice.text
    form.notify.clear()

    choose(user, "Measure these faults")
    user.type(form.faults.rows[0].sizes, "1,5")
    assert [case.fault for case in form.plan().cases()] == [Leak(tank=3, flow_cm3s=1.5, by="software")]
    choose(user, "By the valves")
    assert [case.fault for case in form.plan().cases()] == [Leak(tank=3, flow_cm3s=1.5)]
    choose(user, "Find the smallest leak")
    assert (form.plan().fault[0]["kind"], form.plan().search.between) == ("sensor-bias", (0.2, 3))

    choose(user, "Compare")
    form.picker.display(["leak"])
    assert "nothing to compare" in previewed(user).notice.text
    user.press("Start campaign")
    user.told("nothing to compare")
    user.wait(view.asking.isVisible)
    plan = form.plan()
    form = user.launch().campaign.form
    assert (form.question, form.plan()) == ("compare", plan)


def test_each_means_has_its_hours_and_says_who_must_be_there(user):
    user.session.station.use_profile(changed(channels={"leak3": {"kind": "manual"}}))
    view = user.go("Campaign")
    cards = previewed(user).cards
    hours = view.asking.order().campaign(user.session, Path("none")).preview().hours_by_means
    assert hours["valve"] > hours["software"]
    figures = [cards[means].figure.text() for means in (Means.VALVE, Means.SOFTWARE, Means.RECORDED)]
    assert figures == [duration(3600 * hours["valve"]), duration(3600 * hours["software"]), "no rig time"]
    assert cards[Means.VALVE].detail.text().startswith("Someone must turn")

    choose(user, "By the valves")
    view.form.faults.rows[0].shape.setCurrentIndex(2)
    assert "turned by hand" in previewed(user).notice.text
    assert cards[Means.VALVE].figure.text() == "not possible"
    assert "minutes" in cards[Means.SOFTWARE].figure.text()


@pytest.mark.long
def test_a_running_search_shows_its_case_its_end_and_its_curve_and_a_result_opens_its_trials(user, monkeypatch):
    view = user.go("Campaign")
    results = view.results
    user.type(view.form.counts["most_trials"], "6")
    user.type(view.form.notify, shlex.join([sys.executable, "-c", "open('told', 'w')"]))
    monkeypatch.setattr("rig.campaigns.runner.RESULTS_EVERY_S", 0)
    begin = Runner.begin

    def held(runner, stage, case=None, samples=0):
        begin(runner, stage, case, samples)
        if case and runner.folder.done in (2, 5):
            user.session.rig_task.confirm(str(case))

    monkeypatch.setattr(Runner, "begin", held)
    user.press("Start campaign")
    for done in (2, 5):
        user.wait(lambda done=done: results.verdict.text() == f"Trial {done + 1}: {user.footer.question.text}")
        marks = results.tabs.currentWidget().chart.panel.curves[0]
        assert (marks.label, list(marks.places)) == ("leak, in software", sizes_tried(view))
        assert view.summary.trials_done == done
        assert results.detail.text().startswith("So far: ")
        assert duration(view.status.time_left_s) in results.finishing.text()
        assert user.header.gauges.isVisible()
        user.wait(lambda: abs(float(next(iter(user.header.gauges.values.values())).split()[0]) - 45) < 1)
        user.press("Go on")
    late = replace(view.status, updated="2026-03-01T22:30:00+01:00", time_left_s=3600)
    assert finishing_text(late, False, True) == "Finishes at 23:30, in about 60 minutes"
    assert finishing_text(replace(late, time_left_s=7200), True, True).startswith("Finishes by 00:30 on 2026-03-02")
    user.idle()
    assert results.verdict.text() == view.summary.answer
    assert Path("told").exists()

    user.press("Show its trials")
    user.wait(view.trials.isVisible)
    with (view.folder / "trials.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["design"] == "leak"]
    assert column(view.trials.table, "Result") == [{"1": "✓ Detected", "0": "⚠ Missed"}[r["detected"]] for r in rows]
    view.trials.table.selectRow(3)
    user.press("Open its run")
    user.wait(lambda: user.window.review.isVisible() and user.window.review.result)
    assert user.window.review.result.run.name.endswith("trial-00004")


def test_failures_stand_out_and_earlier_campaigns_are_listed_by_name_and_verdict(user):
    view = user.go("Campaign")
    form = view.form
    choose(user, "Measure these faults")
    choose(user, "As a fast simulation")
    form.picker.display(["leak"])
    user.type(form.name, "<b>too small")
    user.type(form.faults.rows[0].sizes, "0.01 8")
    user.type(form.limits["min_pod"], "90")
    results = run(user)
    assert (results.outcome.tone, results.failures.tone) == ("error", "error")
    assert "0.01 cm³/s" in results.failures.text
    detection, limits = results.sections["Detection"], results.sections["The plan's limits"]
    assert detection.chart.panel.curves[0].values == [0, 100]
    assert {line for line, _ in detection.tables[0].tones} == {line for line, _ in limits.tables[0].tones} == {0}
    detection.tables[0].selectRow(1)
    user.press("Show its trials")
    user.wait(view.trials.isVisible)
    assert column(view.trials.table, "Result") == ["✓ Detected"] * 5
    assert not view.trials.open.isEnabled()

    campaigns = view.folder.parent
    for release in ("format-1", "format-2"):
        shutil.copytree(DATA / release / "campaign", campaigns / release)
    (campaigns / "torn").mkdir()
    (campaigns / "torn" / "campaign.json").write_text("{")
    user.press("Earlier campaigns")
    user.idle()
    listed = {name: rest for _, name, *rest in view.earlier.table.content.rows}
    assert listed["<b>too small"] == ["✖ Failed", "Failed: 1 of the plan's 2 limit checks were not met."]
    assert listed["fuites à débit faible"][0] == "✓ Passed"
    assert (len(listed), listed["torn"][0]) == (4, "✖ Damaged")
    view.earlier.table.selectRow(list(listed).index("fuites à débit faible"))
    user.press("Open", view.earlier)
    user.idle()
    assert (results.outcome.text(), len(detection.chart.panel.rows)) == ("✓ Passed", 2)
    user.press("Show its trials")
    user.wait(view.trials.isVisible)
    assert len(view.trials.table.content.rows) == 2


def test_a_released_campaign_resumes(user):
    folder = Path(shutil.copytree(DATA / "format-2" / "campaign", "old")).absolute()
    journal = folder / "journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))
    (folder / "trials.csv").unlink()
    view = user.go("Campaign")
    user.press("Earlier campaigns")
    user.press("From a folder", view.earlier)
    user.pick(folder)
    user.idle()
    assert view.results.outcome.text() == "⚠ Unfinished"
    user.press("Resume")
    user.follow_through()
    assert view.summary.complete


@pytest.mark.long
def test_it_compares_detectors_and_controllers_that_were_chosen_by_hand(user):
    view = user.go("Campaign")
    choose(user, "Compare")
    choose(user, "As a fast simulation")
    user.type(view.form.faults.rows[0].sizes, "4")
    results = run(user)
    best = next(iter(view.summary.ranking))
    assert results.verdict.text().startswith(f'The detector "{best}"')
    assert ", at a FAR of " in results.verdict.text()
    assert results.detail.text().startswith(f'At an equal FAR of 5.0 %, the detector "{best}"')
    assert results.sections["Ranking"].isVisible()
    results.tabs.setCurrentWidget(results.sections["At equal FAR"])
    assert results.sections["At equal FAR"].chart.isVisible()
    for interval, words in (((0.01, 0.1), "is clearly ahead of"), ((-0.01, 0.1), "cannot be told apart from")):
        gaps = [replace(each, interval=interval) for each in view.summary.comparisons]
        assert words in comparison_text(replace(view.summary, comparisons=gaps))

    Path("own.py").write_text(OWN_CONTROLLER)
    user.press("New campaign")
    user.choose(view.form.controllers.menu(), "From a file")
    user.pick(Path("own.py").absolute())
    user.idle()
    run(user)
    errors = {each.controller: each.error_cm_s for each in view.summary.control}
    assert results.verdict.text() == 'The controller "Tight" holds the levels clearly best in 1 of 1 case.'
    assert errors["Tight"] < errors["PI"]
    for interval, words in (((1, 2), 'controller "PI"'), ((-1, 2), "no controller"), (None, "no controller")):
        gaps = [replace(each, error_interval=interval) for each in view.summary.control_comparisons]
        assert words in concluded(replace(view.summary, control_comparisons=gaps), view.campaign.plan).answer
    assert {curve.label: curve.values[0] for curve in results.tabs.currentWidget().chart.panel.curves} == errors

    user.launch()
    view = user.go("Campaign")
    assert view.form.controllers.known == ["PI"]
    user.press("Earlier campaigns")
    user.wait(lambda: view.earlier.table.content.rows)
    assert column(view.earlier.table, "Verdict")[0].startswith('The controller "Tight"')
    folder = view.earlier.entries[0].folder
    view.resume_folder(folder)
    user.told("needs the controller Tight")
    user.wait(lambda: view.summary)


def test_faults_are_laid_over_a_recorded_run_with_no_rig(user):
    with Rig("emulator://?seed=5", speed="max", out=user.session.station.new_path("runs", "healthy")) as rig:
        rig.run(200)
    view = user.go("Campaign")
    choose(user, "Over recorded runs")
    user.type(view.form.counts["most_trials"], "8")
    assert "Choose the recorded runs" in previewed(user).notice.text
    assert "minutes" in view.asking.cards[Means.SOFTWARE].figure.text()
    user.choose(view.asking.runs.menu(), rig.folder.name)
    assert "over a recording" in run(user).verdict.text()
    assert user.session.state == State.RUNNING
