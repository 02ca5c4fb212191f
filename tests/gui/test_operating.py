import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import changed, wait_until
from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint, Qt

from designs.apparatus import Apparatus
from designs.design import load_design
from gui.parts.tanks import suspects
from gui.views.operate.fault_form import FAULTS_OF
from rig import Clog, Emulator, Leak, LinkFaults, State, load_run, save_profile
from rig.stations.catalogue import listed_runs


def click_part(user, part):
    drawing = user.window.operate.drawing
    user.wait(lambda: user.session.reading and user.window.operate.faults.isEnabled())
    user.qtbot.mouseClick(drawing, Qt.MouseButton.LeftButton, pos=drawing.position(part))
    return user.window.operate.faults.menu


def test_a_newcomer_catches_a_leak(user):
    view, alarm = user.window.operate, user.header.alarm
    assert view.isVisible()
    assert "EMULATOR" in user.header.badge.text()
    user.wait(lambda: alarm.text == "No alarm.")
    user.qtbot.keyClicks(view.note, "<b>{valve}</b>\r")
    user.press("Open leak")
    user.wait(lambda: "tank 3 is losing" in alarm.text and alarm.tone == "high")
    assert suspects(user.session) == {"leak3": True}
    user.wait(lambda: any("tank 3 is losing" in row[2] for row in view.alarms.table.content.rows))
    user.press("End all faults")
    user.wait(lambda: "now over" in alarm.text)
    assert suspects(user.session) == {}
    user.press("Acknowledge", user.header)
    user.wait(lambda: "tank 3" not in alarm.text)
    assert [each.acknowledged for each in user.session.rig.alarms if each.design == "leak"] == [True]
    view.alarms.table.selectRow(['"leak"' in row[4] for row in view.alarms.table.content.rows].index(True))
    user.press("History")
    user.wait(lambda: "Alarm acknowledged" in str(view.alarms.steps.content.rows))
    steps = list(dict.fromkeys(row[2] for row in view.alarms.steps.content.rows if row[2] != "Alarm escalated"))
    assert steps == ["Alarm", "Alarm diagnosed", "Alarm cleared", "Alarm acknowledged"]
    user.wait(lambda: alarm.text == "No alarm.")
    folder = user.session.rig.folder
    user.window.close()
    run = load_run(folder)
    assert run.fault.any()
    assert "<b>{valve}</b>" in [event.text for event in run.events]
    assert run.events[-1].kind == "end"


def test_every_part_of_the_drawing_takes_each_of_its_faults(user):
    rig = user.session.rig
    user.header.speed.setCurrentText("50× real time")
    for part, faults in FAULTS_OF.items():
        before = rig.faults
        menu = click_part(user, part)
        assert [each.text().partition(",")[0] for each in menu.actions()[: len(faults)]] == [
            f"Inject: {each.title}" for each in faults
        ]
        assert rig.faults == before
        menu.hide()
    user.choose(click_part(user, "clog20"), "Inject")
    user.choose(click_part(user, "sensor3"), "Inject: bias")
    user.wait(lambda: [each.part for each in rig.faults] == ["clog20", "sensor3"])
    user.choose(click_part(user, "sensor3"), "End this fault")
    user.wait(lambda: rig.faults == (Clog(pipe="outlet", blockage=0.3),))


@pytest.mark.long
def test_the_probe_in_the_alarm_list_tells_a_weak_pump_from_a_leak(user):
    user.wait(lambda: "leak" in ((user.session.sample and user.session.sample.verdicts) or ()))
    user.session.command(lambda _: user.session.keeper.apply_designs(["leak"]))
    user.choose(click_part(user, "pump2"), "Inject")
    user.wait(lambda: suspects(user.session) == {"leak2": False, "pump2": False})
    # With so little flow one probe in ten leaves both open, and the moment of a click decides which.
    for _ in range(10):
        user.window.operate.alarms.probe.click()
        over_at = user.session.rig.samples + 40
        user.wait(lambda over_at=over_at: user.session.rig.samples > over_at)
        if suspects(user.session) == {"pump2": True}:
            break
    user.wait(lambda: suspects(user.session) == {"pump2": True})


@pytest.mark.parametrize("separator", ".,")
def test_either_separator_means_the_same_in_any_locale(locale, user, separator):
    view, rig = user.window.operate, user.session.rig
    user.type(view.faults.sizes["flow_cm3s"], f"2{separator}5")
    user.press("Open leak")
    user.wait(lambda: rig.faults)
    assert rig.faults == (Leak(tank=3, flow_cm3s=2.5),)
    user.press("Manual flow")
    user.type(view.pumps.flows[0], f"7{separator}5\r")
    user.wait(lambda: rig.manual_flows[0] == 7.5)
    assert not user.window.findChildren(W.QAbstractSpinBox)


def test_a_doubtful_number_is_refused_and_moves_nothing(locale, user):
    view = user.window.operate
    for text in ("1.000,5", "2 5", "2500", ""):
        user.session.told.emit("", "")
        user.type(view.faults.sizes["flow_cm3s"], text)
        user.press("Open leak")
        assert user.footer.message.text.startswith("Flow: ")
    user.type(user.go("Campaign").form.counts["most_trials"], "1.000")
    user.wait(lambda: "whole number" in user.window.campaign.asking.notice.text)
    assert not user.session.rig.faults


def test_a_typed_value_looks_different_until_it_is_live(user):
    pumps, rig = user.window.operate.pumps, user.session.rig
    field = pumps.levels[0]
    user.wait(lambda: field.text() == "45")
    live_look = field.grab().toImage().pixel(3, 3)
    user.type(field, "5")
    user.press("Apply")
    user.told("unreachable")
    assert (field.pending, rig.setpoint) == (True, (45, 15))
    assert field.grab().toImage().pixel(3, 3) != live_look
    user.qtbot.keyClick(field, Qt.Key.Key_Escape)
    assert field.text() == "45"
    user.type(field, "44,5\r")
    user.wait(lambda: not field.pending)
    assert field.grab().toImage().pixel(3, 3) == live_look
    assert rig.setpoint == (44.5, 15)
    plots = user.window.operate.plots
    user.wait(lambda: plots._panels[0]._curves[3].yData[-1] == 44.5)
    assert (plots.limit.isVisible(), plots.limit.value()) == (True, 58)


def test_manual_flows_are_bumpless_and_a_trip_latches(user):
    pumps, session = user.window.operate.pumps, user.session
    user.wait(lambda: session.sample)
    user.press("Manual flow")
    user.wait(lambda: session.rig.manual_flows)
    assert session.rig.manual_flows == pytest.approx((39, 12.4), abs=2)
    user.type(pumps.flows[0], "100")
    user.press("Apply")
    user.wait(lambda: "limit is 58 cm" in user.header.trip.text)
    assert not user.header.start.isEnabled()
    user.press("Set point")
    user.press("Acknowledge trip")
    user.wait(lambda: session.reading.levels[0] < 55)
    user.press("▶ Start")
    user.wait(lambda: session.state == State.RUNNING)
    user.type(pumps.levels[0], "30\r")
    user.wait(lambda: 'away from the operating point of the detector "DR1-B-alpha"' in user.footer.cautions.text)


def test_banners_never_move_the_controls(user):
    def places():
        user.session.refresh()
        user.qtbot.wait(20)
        buttons = [*user.window.operate.findChildren(W.QAbstractButton), user.header.stop]
        return [each.mapTo(user.window, QPoint()) for each in buttons if each.isVisible()]

    user.press("■ STOP")
    user.wait(lambda: user.session.state == State.STOPPED)
    before = places()
    user.session.dangers["outputs"] = "COULD NOT CONFIRM " * 10
    task = user.session.begin("Asking", lambda task: task.number("What does the ruler show?", None))
    user.session.told.emit("error", "a long message\n" * 20)
    user.wait(lambda: user.footer.question.isVisible())
    assert places() == before
    user.press("1 more")
    assert user.footer.message.isVisible()
    task.cancel()


@pytest.mark.parametrize("state", [State.RUNNING, State.STOPPED, State.TRIPPED])
def test_a_new_run_resets_the_scores_in_every_state(user, state):
    view, session = user.window.operate, user.session
    user.press("Open leak")
    user.wait(lambda: session.scores and session.scores[0].fdr)
    if state == State.TRIPPED:
        session.command(lambda rig: rig.set_flows(100, 100))
    else:
        user.press("End all faults" if state == State.RUNNING else "■ STOP")
    user.wait(lambda: session.state == state and not session.rig.faults)
    user.type(view.run_name, "second try")
    user.press("New run")
    user.wait(
        lambda: session.rig.folder.name.endswith("second try") and session.scores and session.scores[0].fdr is None
    )
    user.wait(lambda: [row[3] for row in view.scores.content.rows] == ["–", "–"])


def test_hardware_waits_for_start_and_a_pulled_link_shows(user):
    faults, profile = LinkFaults(), changed(link={"poll_s": 0.1, "timeout_s": 0.1})
    save_profile(profile, "rig.toml")
    leak = load_design("leak")
    elsewhere = leak.training.model_copy(update={"apparatus": Apparatus(kind="hardware", name="other")})
    leak.model_copy(update={"training": elsewhere}).save("other.json")
    with Emulator(profile, link_faults=faults, as_hardware=True) as device:
        user.connect(device.url, "rig.toml")
        user.wait(lambda: "REAL HARDWARE" in user.header.badge.text())
        assert (user.session.state, user.header.speed.isVisible()) == (State.IDLE, False)
        assert not any(device.outputs.values())
        view, cautions = user.go("Operate"), user.footer.cautions
        user.wait(lambda: "No detector is applied" in cautions.text)
        user.choose(view.picker.menu(), "leak (stored")
        user.told("Not applied")
        user.session.refresh()
        user.choose(view.picker.menu(), "From a file")
        user.pick(Path("other.json").absolute())
        user.press("▶ Start")
        user.wait(lambda: "has not passed its wiring test" in user.footer.question.text)
        user.press("Go on")
        user.wait(lambda: "guarantee does not hold" in cautions.text and "Not watching yet" in cautions.text)
        assert cautions.text.count("leak") == cautions.text.count('the detector "leak"') == 2
        link = user.go("Connect")
        user.wait(lambda: "is answering" in link.link.text() and link.channels.content.rows[0][2].endswith("cm"))
        faults.unplugged = True
        user.wait(lambda: "stale" in cautions.text and "COULD NOT CONFIRM" in user.header.danger.text)
        assert (link.link.text()[:11], link.channels.content.rows[0][2]) == ("✖ No answer", "no data")
        faults.unplugged = False
        user.wait(lambda: not user.header.danger.text)
        assert "link was down" in user.header.trip.text
        assert not any(device.outputs.values())
        user.window.close()


_APP = """
import sys
from qtpy.QtCore import QTimer
from gui import app, window

class Window(window.MainWindow):
    def showEvent(self, event):
        self.timer = QTimer(interval=50, timeout=self.act)
        self.timer.start()

    def act(self):
        if sys.argv[1] == "error" and len(self.session.history) > 3 and self.session.state == "running":
            raise ZeroDivisionError("in a view")
        if self.session.state == "idle":
            self.header.start.click()
        if self.session.state == "stopped":
            print(self.footer.message.text, flush=True)
            self.close()

window.MainWindow = Window
sys.exit(app.main(sys.argv[2:]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("ending", ["error", "signal"])
def test_an_exception_or_a_signal_leaves_the_rig_safe(ending):
    with Emulator() as device:
        command = [sys.executable, "-c", _APP, ending, "--port", device.url]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                if ending == "signal":
                    wait_until(lambda: device.outputs["u1"])
                    process.send_signal(signal.SIGTERM)
                said = process.communicate(timeout=60)[0]
            finally:
                process.kill()
        assert not any(device.outputs.values())
    assert (process.returncode, "pumps were stopped" in said) == ((0, True) if ending == "error" else (130, False))
    assert load_run(listed_runs()[0].folder).events[-1].kind == "end"


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="X11")
def test_a_real_window_under_xvfb(tool):
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb", "QT_SCALE_FACTOR": "2"}
    screen = ["-a", "-s", "-screen 0 2732x1536x24"]
    subprocess.run(
        [tool("xvfb-run"), *screen, sys.executable, "-c", _APP, "error"], env=environment, check=True, timeout=90
    )
    assert len(load_run(listed_runs()[0].folder)) > 3


@pytest.mark.skipif(sys.platform != "linux", reason="X11")
def test_with_no_display_it_says_why():
    environment = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    result = subprocess.run([sys.executable, "-m", "gui"], env=environment, capture_output=True, text=True)
    assert (result.returncode, "there is no display" in result.stderr) == (2, True)
