import pytest
from helpers import patient
from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint, QRect, Qt

from rig import Emulator, State
from rig.profiles.channels import Span
from rig.profiles.storage import save_profile


def test_the_app_says_that_a_pump_is_on_and_stop_works_before_start(user):
    save_profile(patient(), "patient.toml")
    with Emulator(patient(watchdog={"on_expiry": "hold", "arm": [], "clear": []}), as_hardware=True) as device:
        device._call(lambda: device._device.write(Span(1, "holding", 0, 1), [6000]))
        user.connect(device.url, "patient.toml")
        user.wait(lambda: "pump 1 is set to 60" in user.footer.cautions.text)
        user.press("Turn the outputs off")
        user.wait(lambda: not device.outputs["u1"] and "pump 1" not in user.footer.cautions.text)
        assert user.session.state == State.IDLE
        user.session.keeper.release()


def test_stop_turns_a_pump_off_while_the_wiring_editor_has_the_port(user):
    save_profile(patient(), "patient.toml")
    with Emulator(patient(watchdog={"on_expiry": "hold", "arm": [], "clear": []}), as_hardware=True) as device:
        device._call(lambda: device._device.write(Span(1, "holding", 0, 1), [6000]))
        user.connect(device.url, "patient.toml")
        view = user.go("Wiring")
        user.wait(lambda: view.live)
        assert (view.live["channels.u1"].value, user.session.keeper.rig) == (60, None)
        user.press("■ STOP")
        user.wait(lambda: not device.outputs["u1"])
        user.window.close()


def test_stop_says_when_it_can_reach_nothing(user):
    user.press("Disconnect", user.go("Connect"))
    user.idle()
    user.press("■ STOP")
    user.told("cannot reach the pumps")


def test_stop_cancels_a_watchdog_test_at_once(user):
    with Emulator(empty=True) as device:
        user.connect(device.url)
        user.press("Test the watchdog", user.go("Set up"))
        user.press("Go on")
        user.wait(lambda: device.outputs["u1"])
        user.press("■ STOP")
        user.wait(lambda: "cancelled" in user.footer.message.text and user.session.state == State.IDLE)
        assert not any(device.outputs.values())
        assert user.session.station.checklist().steps[1].state == "to do"
        user.window.close()


def test_the_stop_key_works_while_a_dialog_is_open(user):
    user.press("From a folder", user.go("Review"))
    dialog = user.window.findChild(W.QFileDialog)
    assert not dialog.isModal()
    user.qtbot.keyClick(dialog, Qt.Key.Key_F12)
    user.wait(lambda: user.session.state == State.STOPPED and user.session.reading.flows == (0, 0))


@pytest.mark.parametrize("size", [(1366, 700), (895, 432)], ids=["100 %", "150 %"])
def test_stop_is_in_sight_in_every_view_of_a_small_screen(user, size):
    """1366×768, less a task bar and the window's frame."""
    window, stop = user.window, user.header.stop
    window.resize(*size)
    user.session.dangers["water"] = "a long warning " * 50
    user.session.told.emit("error", "a long message " * 50)
    for title in window.views:
        user.go(title)
        user.qtbot.wait(30)
        assert (window.width(), window.height()) == size
        assert window.rect().contains(QRect(stop.mapTo(window, QPoint()), stop.sizeHint()))
    user.press("Import a log")
    covered = window.findChild(W.QFileDialog).frameGeometry()
    assert not covered.intersects(QRect(stop.mapToGlobal(QPoint()), stop.size()))
