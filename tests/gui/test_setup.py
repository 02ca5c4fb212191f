import math

import pytest
from helpers import patient
from qtpy.QtCore import QPoint, Qt

from gui.parts.look import TONES
from rig import Emulator


@pytest.mark.parametrize("step", ["wiring", "watchdog"])
def test_a_test_asks_under_its_own_button_and_shows_the_water(user, step):
    view, gauges = user.go("Set up"), user.header.gauges
    button = view.rows[step].button
    user.wait(button.isEnabled)
    button.click()
    user.wait(lambda: view.question.isVisible() and user.footer.question.text)
    user.qtbot.wait(150)
    below = view.question.mapTo(view, QPoint()).y() - button.mapTo(view, QPoint(0, button.height())).y()
    assert (0 <= below < 40, user.footer.question.isVisible()) == (True, False)
    user.go("Review")
    user.wait(user.footer.question.isVisible)
    user.go("Set up")
    task = user.session.rig_task
    see, held = task.see, []

    def hold_while_pumping(reading):
        see(reading)
        if not held and max(reading.flows) > 0 and max(reading.levels) > 1:
            held.append(reading)
            task.confirm("held")

    task.see = hold_while_pumping
    user.press("Go on", view)
    user.wait(lambda: view.question.text == "held" and user.session.reading is held[0])
    assert user.session.rig is None
    view.drawing.grab()
    for tank, level in enumerate(held[0].levels, 1):
        assert math.isfinite(level)
        assert f"{level:.1f} cm" in view.drawing.texts
        assert gauges.values[f"Tank {tank}"] in (f"{level:.1f} cm", "no data")  # on a busy machine it has aged
    assert gauges.isVisible()
    user.press("Cancel")
    user.idle()


def test_failed_and_done_differ_at_a_glance_and_the_title_names_the_apparatus(user):
    station = user.session.station
    station.mark("wiring")
    station.mark("calibration", passed=False)
    view = user.go("Set up")
    chips = [view.rows[name].chip for name in ("wiring", "watchdog", "calibration", "commissioning")]
    assert [each.text() for each in chips] == ["✓ Done", "☛ Next", "✖ Failed", "– To do"]
    colours = [each.grab().toImage().pixelColor(4, each.height() // 2) for each in chips]
    assert [each.hsvSaturation() > 20 for each in colours] == [False, True, True, False]
    assert colours[2].name() == TONES["error"].background
    user.add_apparatus("tcp://127.0.0.1:1", "Room 12")
    assert user.window.windowTitle() == "Room 12 – not connected – tankrig"


def test_start_asks_first_on_an_untested_apparatus_and_never_takes_the_space_bar(user):
    assert user.header.start.focusPolicy() == Qt.FocusPolicy.NoFocus
    with Emulator(patient(), as_hardware=True) as device:
        user.connect(device.url, patient())
        user.press("▶ Start")
        user.wait(lambda: "has not passed its wiring test" in user.footer.question.text)
        assert not any(device.outputs.values())
        user.press("Go on")
        user.wait(lambda: device.outputs["u1"])
        user.session.keeper.release()


def test_a_higher_level_limit_is_saved_only_once_it_is_confirmed(user):
    user.press("■ STOP")
    view = user.go("Wiring")
    view.table.selectRow([row[0] for row in view.table.content.rows].index("Limits"))
    user.type(view.form.fields["level_cm"], "60")
    user.press("Save and connect")
    user.wait(lambda: "rise to 60 cm" in user.footer.confirmation.text)
    assert user.session.station.profile.limits.level_cm == 58
    user.press("Yes, save it")
    assert user.session.station.profile.limits.level_cm == 60
