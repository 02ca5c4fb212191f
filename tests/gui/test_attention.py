"""Dangers, alarms and warnings: wholly in view, gone with their cause, and each with something to press."""

import re
from datetime import datetime

import pytest
from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint

from designs import load_design
from gui.cautions import Remedy, cautions
from gui.parts.alarms import AlarmTable
from gui.parts.look import TONES
from gui.session import Session
from rig import Event, State
from rig.alarms.alarm import Alarm, Priority
from rig.safety.dangers import astray_text, unconfirmed_text


def warn(user, about, **data):
    user.session._hear_event(Event(0, "warning", f"about {about}", {"about": about, **data}), current=True)


def test_dangers_are_wholly_in_view_beside_a_trip_and_stop_stays_put(user):
    header = user.header
    user.window.resize(1100, 700)
    user.session.command(lambda rig: rig.set_flows(100, 100))
    user.wait(lambda: header.trip.text and "will trip" not in user.footer.cautions.text)
    user.session.told.emit("alarm", "The pumps went on when the computer fell silent. " * 12)
    stop = header.stop.mapTo(user.window, QPoint())
    outputs = ["u1", "u2", "leak1", "leak2", "leak3", "clog13", "clog32", "clog20"]
    user.session.dangers |= {"outputs": unconfirmed_text(outputs), "valves": astray_text(["a valve is shut"] * 9)}
    user.qtbot.wait(350)
    for banner in (header.danger, header.trip, user.footer.message):
        assert banner.isVisible()
        assert banner.findChild(W.QScrollArea).verticalScrollBar().maximum() == 0
    assert header.stop.mapTo(user.window, QPoint()) == stop
    user.press("Acknowledge danger")
    user.wait(lambda: not header.danger.isVisible())
    texts = [each.text().replace("&", "") for each in user.window.findChildren(W.QPushButton)]
    assert not [text for text in texts if re.match(r"The \w+ (is|are) ", text)]


def test_a_new_alarm_scrolls_into_view_with_its_colour_and_the_time_of_day(user, monkeypatch):
    view = user.window.operate
    table = view.findChild(AlarmTable).table
    alarms = [Alarm(n, "leak", 10.0 * n, Priority.LOW, "old", end_s=999.0, acknowledged=True) for n in range(1, 20)]
    monkeypatch.setattr(Session, "alarms", property(lambda _: tuple(alarms)))
    user.session.refresh()
    table.selectRow(18)
    table.scrollToBottom()
    assert table.rowAt(0) > 0
    for priority, tone in ((Priority.LOW, "low"), (Priority.HIGH, "high")):
        view.results.setCurrentWidget(view.scores)
        before = datetime.now()
        alarms.append(Alarm(len(alarms) + 1, "leak", 500.0, priority, "new"))
        user.session.refresh()
        assert (table.isVisible(), table.rowAt(0), user.header.alarm.tone) == (True, 0, tone)
        assert table.item(0, 1).background().color().name() == TONES[tone].background
        raised = user.session.raised_at(alarms[-1])
        assert before <= raised <= datetime.now()
        assert f"{raised:%H:%M:%S}" in table.item(0, 0).text()
        assert f"{raised:%H:%M:%S}" in user.header.alarm.text
    assert set(table.tones) == {(0, 1), (1, 1)}


def test_an_old_error_never_covers_stale_data_and_goes_with_the_next_action(user, monkeypatch):
    pumps, footer = user.window.operate.pumps, user.footer
    user.type(pumps.levels[0], "5\r")
    user.told("unreachable")
    with monkeypatch.context() as patch:
        patch.setattr(Session, "reading_age_s", 30.0)
        user.session.refresh()
        assert ("stale" in footer.cautions.urgent[0].text, footer.cautions.urgent[0].isVisible()) == (True, True)
        assert set(user.header.gauges.values.values()) == {"no data"}
        user.press("Check the link")
        assert user.window.connection.isVisible()
    user.go("Review")  # which lists the runs by itself
    user.go("Operate")
    user.wait(footer.message.isVisible)
    user.type(pumps.levels[0], "44\r")
    assert not footer.message.text


def test_each_warning_of_the_loop_has_an_action_and_goes_with_its_cause(user, monkeypatch):
    session, window = user.session, user.window
    opened = []
    monkeypatch.setattr("gui.window.open_outside", opened.append)
    user.press("■ STOP")
    user.wait(lambda: session.state == State.STOPPED and not cautions(session))
    effects = {
        "rising": window.operate.pumps.isVisible,
        "sensor": window.connection.isVisible,
        "detector": window.operate.picker.menu().isVisible,
        "hung": window.connection.isVisible,
        "log": lambda: opened == [session.rig.folder],
        "fault-size": window.setup.isVisible,
        "hand-valves": lambda: window.manual.visited == ["safety.md"],
    }
    for about, took_effect in effects.items():
        user.go("Wiring")
        warn(user, about, detector="leak")
        (caution,) = cautions(session)
        user.press(caution.remedy, user.footer)
        assert took_effect(), about
        window.operate.picker.menu().hide()
        user.press("Dismiss", user.footer)
        assert not cautions(session)
    for about, ending in (("rising", "safe"), ("rising", "trip"), ("fault-size", "fault_end"), ("log", "end")):
        warn(user, about)
        session._hear_event(Event(0, ending, "", {"about": about}), current=True)
        assert not cautions(session), about
    warn(user, "sensor", sensor=1, stale=True)  # which is not stale now
    warn(user, "detector", detector="taken away")
    warn(user, "setpoint")
    assert not cautions(session)
    warn(user, "hung")
    warn(user, "hand-valves")
    session.warnings.forget_connection()
    assert [each.text for each in cautions(session)] == ["About hand-valves."]


@pytest.mark.parametrize("passes", [True, False])
def test_a_design_of_another_day_is_audited_from_its_warning(user, passes):
    session = user.session
    design = load_design(session.station.designs[1])
    yesterday = design.training.apparatus.model_copy(update={"day": "day 1"})
    changes = {"training": design.training.model_copy(update={"apparatus": yesterday})}
    if not passes:
        changes["mean"] = [each + 1 for each in design.mean]
    design.model_copy(update=changes).save("old.json")
    session.command(lambda _: session.keeper.apply_designs(["old.json"]))
    user.wait(lambda: [each.remedy for each in cautions(session)] == [Remedy.AUDIT])
    user.press("Audit now", user.footer)
    user.idle()
    user.wait(lambda: "Not watching" not in user.footer.cautions.text)
    assert ("✓ passed" if passes else "✖ FAILED") in user.window.design.overview.table.content.rows[0][-1]
    assert [each.remedy for each in cautions(session) if each.remedy] == ([] if passes else [Remedy.SET_UP])
