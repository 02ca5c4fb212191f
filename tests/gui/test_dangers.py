"""What people do out of order, and what must then stay in sight."""

import pytest
from helpers import patient
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from gui.wording import in_app_words
from models.notices import about, refusal
from rig import Emulator, LinkFaults, State, Station, load_profile, save_profile
from rig.profiles.storage import revised


def test_the_end_of_one_danger_does_not_hide_another(user):
    faults, profile = LinkFaults(), patient(link={"poll_s": 0.05, "timeout_s": 0.1})
    save_profile(profile, "rig.toml")
    with Emulator(profile, link_faults=faults, empty=True) as device:
        user.connect(device.url, "rig.toml")
        user.press("▶ Start")
        user.wait(lambda: device.outputs["u1"])
        device.fail_pump(1, stuck_cm3s=100)
        user.press("■ STOP")
        user.wait(lambda: "STILL RISING" in user.header.danger.text)
        user.header.speed.setCurrentText("1× real time")
        user.wait(lambda: not user.session.rig._engine.time.clock.water_waits)
        faults.unplugged = True
        user.press("■ STOP")
        user.wait(lambda: "COULD NOT CONFIRM" in user.header.danger.text)
        assert "leak valve 1" in user.header.danger.text
        faults.unplugged = False
        user.wait(lambda: "COULD NOT CONFIRM" not in user.header.danger.text)
        assert "STILL RISING" in user.header.danger.text
        assert any("STILL RISING" in remark for remark in user.session.close())


def test_a_procedures_danger_is_shown_and_the_override_is_what_it_shows(user):
    unsafe = revised(load_profile("dts200-factory"), watchdog={"pumps_cut_by": None, "timeout_s": 10})
    save_profile(unsafe, "unsafe.toml")
    with Emulator(unsafe, empty=True) as device:
        user.connect(device.url, "unsafe.toml")
        for _ in range(2):
            user.press("Allow Start")
        user.press("▶ Start")
        user.told('tick "Allow Start without a safe watchdog"')
        assert user.session.state == State.IDLE
        user.session.told.emit("", "")
        user.press("Test the wiring", user.go("Set up"))
        user.follow_through()
        assert "sets pump 1 to 50 cm³/s, not to off; switch the pumps off now" in user.header.danger.text
        user.window.close()


def test_real_pumps_never_start_on_one_click_and_a_failed_test_is_recalled(user):
    with Emulator(as_hardware=True) as device:
        user.connect(device.url)
        Station("lab").mark("watchdog", passed=False)
        user.wait(lambda: "or its watchdog test" in user.footer.cautions.text)
        user.window.campaign.form.picker.display(["leak"])
        user.make_detectors()
        for view, action in (("Design", "Start recording"), ("Campaign", "Start campaign"), ("Set up", "Commission")):
            user.press(action, user.go(view))
            user.wait(lambda: user.footer.question.text or user.session.state == State.RUNNING)
            assert "starts the pumps" in user.footer.question.text
            user.press("Cancel")
            user.idle()
            assert user.session.state == State.IDLE
        assert not any(device.outputs.values())
        user.window.close()


def test_a_change_from_the_command_line_is_noticed_and_never_undone(user, cli):
    save_profile(revised(load_profile(), limits={"level_cm": 55}), "low.toml")
    cli("apparatus", "Emulator", "--profile", "low.toml")
    view = user.window.operate
    view.steering.setCurrentWidget(view.controller)
    user.wait(lambda: view.controller.fields["gain_cm2s"][0].text() == "5")
    for field in view.controller.fields["gain_cm2s"]:
        user.type(field, "4")
    user.press("Keep")
    user.wait(lambda: len(user.session.station.history) == 3)
    profile = Station("Emulator").profile
    assert (profile.limits.level_cm, profile.controller.gain_cm2s) == (55, 4)
    user.wait(lambda: "profile has changed since connecting" in user.footer.cautions.text)
    with user.session.keeper.lent() as rig:
        assert rig.profile == profile


def test_a_double_click_counts_once(user):
    button, clicks = user.window.operate.new_run, []
    button.clicked.connect(lambda: clicks.append(True))
    left, kinds = Qt.MouseButton.LeftButton, QEvent.Type
    for kind in (kinds.MouseButtonPress, kinds.MouseButtonRelease, kinds.MouseButtonDblClick, kinds.MouseButtonRelease):
        at = QPointF(button.rect().center())
        QApplication.sendEvent(button, QMouseEvent(kind, at, at, left, left, Qt.KeyboardModifier.NoModifier))
    assert len(clicks) == 1


def test_only_its_button_closes_the_window_over_costly_work(user):
    class ByHand:
        accepted = None

        def spontaneous(self):
            return True

        def ignore(self):
            self.accepted = False

    user.session.begin("The campaign", lambda task: task.confirm("waiting"), loss="A trial is lost.")
    for event in (ByHand(), ByHand()):
        user.window.closeEvent(event)
        assert event.accepted is False
    assert user.session.state == State.RUNNING
    user.press("Stop and close")
    assert not user.window.isVisible()


@pytest.mark.parametrize(
    ("source", "key", "words"),
    [
        ("dts200", "controller.period_s", 'dts200: "Period": wrong'),
        ("plan", "fault[1].with[2].after_samples", "plan: fault 1, with 2, after samples: wrong"),
        ("lab.toml", "controller.period_s", "lab.toml: controller.period_s: wrong"),
    ],
)
def test_keys_become_words_except_in_a_users_own_file(source, key, words):
    assert in_app_words(about(source, refusal(key, "wrong"))) == words
