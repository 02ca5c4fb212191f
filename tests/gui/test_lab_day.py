import json
import sys
from pathlib import Path

import numpy as np
import pytest
from qtpy import QtWidgets as W

from designs import load_design
from gui.views.importing import ImportDialog
from rig import Emulator, State, import_log, load_run
from rig.campaigns.plan import load_plan

PLAN = {
    "name": "<i>mine</i>",
    "designs": ["leak"],
    "repeats": 6,
    "healthy_samples": 100,
    "faulty_samples": 100,
    "noise": ["laplace"],
    "limits": {"min_fdr": 0.12345, "max_delay_s": 60},
    "fault": [{"kind": "leak", "tank": [3], "opening": [0.1, 0.2], "shape": "ramp", "ramp_samples": 5}],
}


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_calibrate_commission_detect_and_export_over_rtu(user):
    session, header = user.session, user.header
    with Emulator("worn", "pty") as device:
        user.connect(device.url, "worn-manual")
        assert session.state == State.IDLE
        view = user.go(user.window.design)
        for procedure in ("Calibrate", "Commission"):
            user.press(procedure)
            user.wait(lambda: header.question.text)
            while session.tasks:
                user.wait(lambda: header.question.text or not session.tasks, 180)
                header.question.findChild(W.QPushButton).click()
                user.qtbot.wait(150)
            assert header.message.tone != "error", header.message.text
        assert [each.design.name for each in view.made] == ["leak", "DR1-B-alpha"]
        user.go(user.window.operate)
        user.press("▶ Start")
        user.wait(lambda: header.alarm.text and session.sample.verdicts)
        user.press("Open leak")
        user.wait(lambda: "leak valve of tank 3" in header.prompt.text)
        user.press("Done")
        user.wait(lambda: "tank 3 is losing" in header.alarm.text and session.sample.fault)
        assert "guarantee does not hold" not in user.window.operate.cautions.text
        user.press("The present run", user.go(user.window.review))
        user.press("Export data")
        user.pick(Path("day.xlsx").absolute())
        user.wait(lambda: "Saved" in header.message.text)
        assert any("turn it back by hand" in remark for remark in session.close())
    assert import_log("day.xlsx").leaks[-1, 2] == 0.2


def test_record_identify_design_and_apply_without_stopping(user):
    view = user.go(user.window.design)
    view.samples.setValue(800)
    user.press("Start recording")
    user.press("Identify")
    user.wait(lambda: view.fit.content.rows)
    view.far.setValue(2)
    user.press("Design", view)
    user.press("Apply to the rig")
    user.wait(lambda: [each.far_limit for each in user.session.rig.detectors] == [0.02, 0.02])
    assert user.session.state == State.RUNNING
    assert view.plots.first.count() == 3
    user.press("Save…")
    user.pick(Path("kept").absolute())
    assert load_design("kept.json") == view.made[0].design


def test_stop_cancels_a_watchdog_test_at_once(user):
    with Emulator(empty=True) as device:
        user.connect(device.url)
        user.press("Test watchdog", user.go(user.window.design))
        while not device.outputs["u1"]:
            user.header.question.findChild(W.QPushButton).click()
            user.qtbot.wait(50)
        user.press("■ STOP")
        user.wait(lambda: "cancelled" in user.header.message.text and user.session.state == State.IDLE)
        assert not any(device.outputs.values())
        assert device.peak_cm < 2
        user.window.close()


def open_plan(user):
    load_plan(PLAN).save("plan.toml")
    view = user.go(user.window.campaign)
    user.press("Open a plan")
    user.pick(Path("plan.toml").absolute())
    return view


def test_a_campaign_pauses_aborts_and_resumes(user):
    view = open_plan(user)
    assert view.form.plan() == load_plan(PLAN)
    user.wait(lambda: "12 trials" in view.duration.text())
    user.press("Start campaign")
    user.wait(lambda: view.results.content.rows)
    user.press("Pause")
    user.wait(lambda: user.session.rig_task.step == "Paused")
    user.press("Abort")
    user.wait(lambda: not view.running and user.session.state == State.STOPPED)
    user.press("Resume")
    user.wait(lambda: view.summary.complete and view.report.isEnabled())
    assert "Passed" in view.verdict.text()
    assert [each.name for each in user.session.rig.detectors] == ["leak", "DR1-B-alpha"]


def test_closing_mid_campaign_is_safe_and_it_resumes_next_time(user):
    with Emulator() as device:
        user.connect(device.url)
        view = open_plan(user)
        user.press("Start campaign")
        user.wait(lambda: view.summary)
        user.window.close()
        assert not any(device.outputs.values())
        folder = view.campaign.folder
        assert not json.loads((folder / "summary.json").read_text())["complete"]
        view = user.go(user.launch(device.url).campaign)
        user.wait(lambda: user.session.state == State.IDLE and not user.session.tasks)
        user.press("Earlier campaign", user.go(view))
        user.pick(folder)
        user.press("Resume")
        user.wait(lambda: view.summary.complete)
        user.window.close()


def test_a_batch_leaves_the_rig_running_and_a_bad_plan_is_named(user):
    view = user.go(user.window.campaign)
    view.form.faults[0].sizes.setText("0,1 1,5")
    user.wait(lambda: "opening" in view.duration.text() and "1.5" in view.duration.text())
    view.form.faults[0].sizes.setText("0.1,0.2")
    user.press("As a fast simulation")
    user.press("Start campaign")
    user.wait(lambda: view.summary and view.summary.complete)
    assert [each.size for each in view.summary.results] == [0.1, 0.2]
    assert user.session.state == State.RUNNING


def test_import_replay_zoom_and_picture(user, recorded):
    run, view = load_run(recorded / "leak"), user.go(user.window.review)
    np.savetxt(
        "log.csv", np.c_[run.t, run.flows, run.levels], delimiter=",", header="t,u1,u2,h1,h2,middle", comments=""
    )
    user.press("Import a log")
    user.pick(Path("log.csv").absolute())
    dialog = view.findChild(ImportDialog)
    user.press("Import", dialog)
    user.wait(lambda: "h3" in dialog.problem.text())
    dialog.columns["h3"].setText("middle")
    dialog.tank.setCurrentIndex(3)
    dialog.onset.setValue(500)
    user.press("Import", dialog)
    user.wait(lambda: view.result)
    view.picker.menu().aboutToShow.emit()
    view.picker.menu().actions()[0].trigger()
    user.wait(lambda: view.result.scores)
    assert view.result.scores[0].tank == 3
    view.cursor_s.setValue(750)
    assert f"{run.levels[150, 2]:.2f} cm" in view.values.text()
    user.press("Zoom in")
    assert np.mean(view.plots.span_s) == pytest.approx(750)
    user.press("Save picture")
    user.pick(Path("plots").absolute())
    assert Path("plots.png").read_bytes().startswith(b"\x89PNG")


def test_every_view_fits_a_small_screen(user):
    for index in range(user.window.tabs.count()):
        user.window.tabs.setCurrentIndex(index)
        user.qtbot.wait(120)
        assert (user.window.width(), user.window.height()) == (1366, 700)
