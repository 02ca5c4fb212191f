import sys
from pathlib import Path

import pytest
from helpers import changed

from designs import load_design
from gui.parts.tanks import suspects
from gui.views.wiring.words import VALVES
from rig import Emulator, State, Station, import_log
from rig.doctor.live_values import LiveValue

POINTS = [[9000, 0], [-9000, 60]]
HAND_VALVES = ("leak1", "leak2", "leak3")


def states(user):
    return [step.state for step in user.session.station.checklist().steps]


def select(user, title):
    view = user.window.wiring
    view.table.selectRow([row[0] for row in view.table.content.rows].index(title))
    return view.form


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
@pytest.mark.parametrize("locale", ["de_DE"], indirect=True)
def test_a_day_from_an_undescribed_rig_with_hand_valves_to_its_smallest_leak(locale, user):
    """A rough rig on a serial line, with its sensors at other addresses and in millivolts. Nobody turns a valve."""
    prompts = set()
    user.session.refreshed.connect(lambda: prompts.add(user.footer.prompt.text))
    sensors = {f"h{n}": {"table": "input", "address": 9 + n, "type": "int16", "points": POINTS} for n in (1, 2, 3)}
    truth = changed("rough", channels=sensors | {name: {"kind": "manual"} for name in HAND_VALVES})
    with Emulator(truth, "pty", empty=True) as device:
        user.press("Connect", user.add_apparatus(device.url, "Prüfstand"))
        wiring = user.window.wiring
        user.wait(lambda: wiring.isVisible() and wiring.table.content.rows[0][2] == "✖ refused")
        for tank, address in ((1, "11"), (2, "10"), (3, "12")):  # two of them swapped
            form = select(user, f"Sensor of tank {tank}")
            user.type(form.fields["address"], address)
            for field, text in zip((*form.points[0], *form.points[1]), ("9000", "0", "-9000", "60,0"), strict=True):
                user.type(field, text)
        user.wait(lambda: all(abs(wiring.live.get(f"channels.h{n}", LiveValue()).value or 9) < 2 for n in (1, 2, 3)))
        for name in HAND_VALVES:
            select(user, VALVES[name]).fields["kind"].setCurrentText("turned by hand")
        user.type(select(user, "Sampling and set point").fields["period_s"], "2,5")
        assert not any(device.outputs.values())
        user.press("Save and connect")
        user.wait(user.window.setup.isVisible)

        for _ in range(7):  # the watchdog test runs in real time, and its noise may once leave it with no verdict
            if step := user.session.station.checklist().next:
                user.wait(user.window.setup.rows[step.name].button.isEnabled)
                user.window.setup.rows[step.name].button.click()
                user.follow_through()
        assert states(user) == ["done"] * 6  # no driven leak valve is left to measure
        history = [each.why for each in user.session.station.history]
        assert history == [
            "described under Wiring",
            "corrected by the wiring test",
            "calibrated",
            "fitted by commissioning",
        ]
        assert user.session.rig.profile == Station("Prüfstand").profile

        view = user.go("Operate")
        user.press("▶ Start")
        user.wait(lambda: user.header.alarm.text == "No alarm." and not user.footer.cautions.text)
        view.faults.what.setCurrentText("Clogged outlet")
        user.press("In software")
        user.press("Inject the fault")
        user.wait(lambda: suspects(user.session) == {"clog20": True} and "the outlet is" in user.header.alarm.text)
        user.press("Open the present run", user.go("Review"))
        user.press("Export data")
        user.pick(Path("day.xlsx").absolute())
        user.told("Saved")
        assert import_log("day.xlsx").fault[-1]

        view = user.go("Campaign")
        user.wait(lambda: view.asking.cards["valve"].detail.text().startswith("Someone must turn"))
        user.type(view.form.counts["most_trials"], "12")
        user.type(view.form.within, "60")
        user.press("Start campaign")
        user.follow_through()
        search = view.summary.searches[0]
        assert (view.summary.outcome, search.made) == ("finished", "software")
        assert search.trials <= 12  # it stops once its bound is close enough
        assert 0.5 < search.a90 < 6
        assert f"from {search.a90:.3g} cm³/s (a90)" in view.results.verdict.text()
        assert prompts == {""}
        assert not any(device.outputs.values())
        assert not user.session.close()


def test_a_hand_valve_is_asked_for_and_recalled_at_closing(user):
    user.go("Connect").use_profile("worn-manual")
    user.idle()
    user.go("Operate")
    user.wait(lambda: user.session.state == State.RUNNING)
    user.press("Open leak")
    user.wait(lambda: "leak valve" in user.footer.prompt.text)
    user.press("Done")
    user.wait(lambda: user.session.sample and any(user.session.sample.leaks))
    assert any("turn it back by hand" in remark for remark in user.session.close())


@pytest.mark.long
def test_commissioning_asks_before_it_is_cancelled_and_is_offered_on_reopening(user, monkeypatch):
    from gui.tasks import Task

    def hold_in_the_steady_run(task, step, done, total, progress=Task.progress):
        progress(task, step, done, total)
        if "steady run" in step:
            task.confirm("held")

    with monkeypatch.context() as patch:
        patch.setattr(Task, "progress", hold_in_the_steady_run)
        user.press("Commission", user.go("Set up"))
        user.press("Go on")
        user.wait(lambda: user.footer.question.text == "held")
        user.press("Cancel")
        user.press("No, go on")
        assert not user.session.rig_task.cancelled
        user.press("Cancel")
        user.press("Yes, cancel")
        user.idle()
    assert user.session.state == State.STOPPED
    folder = user.session.station.folder / user.session.station.unfinished_commissioning.folder
    tour = (folder / "tour" / "samples.csv").read_bytes()

    user.launch()
    user.fast()
    assert "unfinished work: its commissioning" in user.footer.offer.text
    user.press("Go on with it")
    user.follow_through()
    # It has finished. Whether the audit passes is chance's affair: this seed's check run has two wild readings.
    assert states(user)[3] in ("done", "failed")
    assert user.session.offer is None
    assert (folder / "report.html").exists()
    assert (folder / "tour" / "samples.csv").read_bytes() == tour

    user.press("Zero", user.go("Set up"))
    user.follow_through()
    assert [getattr(each.residual, "basis", None) for each in user.session.rig.detectors] == ["zero", None, "zero"]
    assert user.session.state == State.RUNNING


@pytest.mark.long
def test_a_design_goes_live_only_when_it_is_applied(user):
    view = user.make_detectors()
    user.type(view.samples, "800")
    user.press("Start recording")
    user.press("Identify")
    user.wait(lambda: view.fit.content.rows)
    user.type(view.far, "2")
    user.press("Design", view)
    before = [(each.name, each.far_limit) for each in user.session.rig.detectors]
    for _ in range(2):
        user.press("Apply to the rig")
        user.told("Now watching")
    after = [*before, ("leak-2", 0.02)]
    assert [(each.name, each.far_limit) for each in user.session.rig.detectors] == after
    assert user.session.state == State.RUNNING
    assert view.plots.first.count() == 3
    user.press("Save…")
    user.pick(Path("kept").absolute())
    assert load_design("kept.json") == view.made[0].design

    user.type(view.far, "3")
    view.schemes["GLRT"].click()
    user.press("Design", view)
    user.wait(lambda: len(view.made) == 3)
    user.launch()
    user.fast()
    assert [(each.name, each.far_limit) for each in user.session.rig.detectors] == after
    assert len(user.session.station.kept_designs) == 7
