import json
from pathlib import Path
from unittest import mock

from designs import load_design
from rig import Emulator, State, Station, load_profile
from rig.campaigns.folder import read_info
from rig.campaigns.plan import load_plan
from rig.campaigns.sitting import Sitting
from rig.profiles.storage import revised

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


def open_plan(user, plan=PLAN):
    load_plan(plan).save("plan.toml", overwrite=True)
    view = user.go("Campaign")
    user.press("Open a plan")
    user.pick(Path("plan.toml").absolute())
    return view


def start_paused(user):
    """After the first trial, however slow the window is."""
    next_trials = Sitting.next_trials

    def pausing(sitting, hold):
        if sitting.folder.done == 1:
            sitting._switches.paused = True
        return next_trials(sitting, hold)

    with mock.patch.object(Sitting, "next_trials", pausing):
        user.press("Start campaign")
        user.wait(lambda: user.session.rig_task.step == "Paused")


def test_a_campaign_pauses_asks_before_it_aborts_and_resumes(user):
    view = open_plan(user)
    user.wait(lambda: "2 trials" in view.duration.text())
    start_paused(user)
    user.press("Abort")
    assert view.running
    user.press("Yes, cancel")
    user.wait(lambda: not view.running and user.session.state == State.STOPPED)
    user.press("Resume")
    user.wait(lambda: view.summary.complete and view.report.isEnabled())
    assert "Passed" in view.verdict.text()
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
    user.wait(lambda: 'the detectors "leak" and "GLRT" (made on the emulator' in view.duration.text())
    open_plan(user)
    user.press("As a fast simulation")
    user.press("Start campaign")
    user.idle()
    assert read_info(view.folder).setup.designs == [load_design("mine.json")]
    assert user.session.state == State.RUNNING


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
    for plan in (PLAN, EXAMPLES / "every-fault.toml", {}, {"fault": [twice], "equal_far": 0.01, "probe": True}):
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
        user.wait(lambda words=words: words in user.window.campaign.duration.text())
