"""Parts of the app that need no window."""

import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from qtpy.QtCore import Qt

from gui import app, display, shortcut
from gui.history import History
from gui.loop_warnings import LoopWarnings
from gui.own_detectors import OwnDetectors
from gui.parts.numbers import NumberField
from gui.parts.widgets import Table
from gui.session import Session
from gui.settings import Settings
from gui.tasks import Task
from models.base import InputError
from rig import Leak, PIController, Station
from rig.errors import ApparatusError, StoppedError
from rig.events import Event
from rig.reports.tables import TextTable


@pytest.mark.parametrize(
    ("platform", "screen", "status", "stderr", "said"),
    [
        ("win32", "", 1, "", None),
        ("linux", ":9", 0, "", None),
        ("linux", "", 0, "", "there is no display (DISPLAY is not set)"),
        ("linux", ":9", 1, "no plugin\nreinstall", "Qt could not start (no plugin)"),
        ("linux", ":9", 1, "Traceback\nImportError: x", "Qt could not start (ImportError: x)"),
    ],
)
def test_the_app_says_why_it_cannot_open(monkeypatch, platform, screen, status, stderr, said):
    monkeypatch.setattr(display, "sys", SimpleNamespace(platform=platform, executable="python"))
    monkeypatch.setattr(display, "os", SimpleNamespace(environ={"DISPLAY": screen}))
    monkeypatch.setattr(display, "LIBRARIES", {"libnone": "libnone.so.0"})
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(returncode=status, stderr=stderr))
    remedy = "system packages are missing; on Debian or Ubuntu run: sudo apt install libnone"
    assert display.display_problem() == (said and f"The app cannot open: {said}, and {remedy}")


def test_the_program_refuses_with_status_2(monkeypatch, capsys):
    monkeypatch.setattr(app, "display_problem", lambda: "no display")
    monkeypatch.setattr(shortcut.shutil, "which", lambda *_, **__: None)
    with pytest.raises(SystemExit):
        app.main(["--apparatus", "a", "--port", "COM1"])
    assert (app.main([]), app.main(["--shortcut"])) == (2, 2)
    said = capsys.readouterr().err
    assert all(words in said for words in ("has its own port", "no display", "install tankrig first"))


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_the_program_closes_its_window_however_it_ends(monkeypatch, is_interrupted):
    qt, window, handlers = mock.Mock(), mock.Mock(), []
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    for name, stand_in in {"display_problem": None, "application": qt, "_opened_window": window}.items():
        monkeypatch.setattr(app, name, mock.Mock(return_value=stand_in))
    monkeypatch.setattr(app, "shorten_pauses", shorten := mock.Mock())
    monkeypatch.setattr(app, "signal", SimpleNamespace(SIGINT=2, signal=lambda _, handler: handlers.append(handler)))
    qt.exec.side_effect = lambda: (sys.excepthook(None, "an error", None), is_interrupted and handlers[0]())
    assert app.main([]) == 130 * is_interrupted
    window.session.fail.assert_called_once_with("an error")
    qt.aboutToQuit.connect.assert_called_once_with(window.close)
    qt.setFallbackSessionManagementEnabled.assert_called_once_with(False)
    assert window.session.post.call_count == is_interrupted and len(handlers) == 1
    assert window.show.called and window.close.called and shorten.called


def test_a_shortcut_on_a_mac(monkeypatch, tmp_path):
    monkeypatch.setattr(shortcut, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(shortcut, "desktop", lambda: tmp_path)
    monkeypatch.setattr(shortcut.shutil, "which", lambda *_, **__: "/my apps/tankrig-gui")
    shortcut.make_shortcut()
    assert shortcut.make_shortcut().read_text() == "#!/bin/sh\nexec '/my apps/tankrig-gui'\n"


def test_the_arrow_keys_step_a_number_within_its_range(qtbot):
    field, seen = NumberField(4, 1, 5), []
    field.step = 2
    for key in (Qt.Key.Key_Up, Qt.Key.Key_Down, Qt.Key.Key_Down, Qt.Key.Key_Down):
        qtbot.keyClick(field, key)
        seen.append(field.value())
    assert seen == [5, 3, 1, 1]


def test_a_long_table_says_what_it_leaves_out(qtbot):
    table = Table("Rows")
    table.display(TextTable(["a", "b"], [["1", "2"]] * 503))
    table.selectRow(500)
    assert table.rowCount() == 501 and table.item(500, 1).text() == "3 more rows are not shown"
    assert table.chosen_line() is None


def test_a_plan_that_named_a_program_hands_it_to_the_settings(qtbot):
    Settings().set("campaign/plan", {"seed": 2, "notify": ["mail", "a b"]})
    assert (Settings().get("campaign/plan", {}), Settings().get("campaign/notify", "")) == ({"seed": 2}, "mail 'a b'")


def test_a_file_of_detectors_is_loaded_only_once_allowed_and_again_when_chosen_again(monkeypatch):
    monkeypatch.setattr("gui.own_detectors.chosen_detector", mock.Mock(side_effect=[1, 2, 3]))
    own = OwnDetectors()
    assert own.resolved(["a"]) == ["a"]
    own.allow(["a", "b"])
    assert own.resolved(["a", "b", "c"]) == own.resolved(["a", "b", "c"]) == [1, 2, "c"]
    own.allow(["b"])
    assert own.resolved(["a", "b"]) == [1, 3] and own.sources == ["b", "a"]


def test_each_warning_stands_until_its_own_end():
    def event(kind, about, text="", **data):
        return Event(0, kind, text, {"about": about, **data})

    def standing(rig=None):
        return [each.data["about"] for each in warnings.standing(rig)]

    warnings = LoopWarnings()
    for each in (
        *(event("warning", about) for about in ("rising", "log", "design", "leaving")),
        *(event("warning", "hand-valves", text) for text in "ab"),
        *(event("warning", "sensor", sensor=1, stale=True), event("warning", "detector", detector="a")),
    ):
        warnings.hear(each, current=True)
    warnings.hear(event("warning", "hung"), current=False)
    lasting = ["hand-valves", "hand-valves", "leaving"]
    assert standing() == ["detector", "sensor", *lasting, "log", "rising"]
    warnings.hear(event("stop", None), current=True)
    assert standing(SimpleNamespace(detectors=[], stale_sensors=())) == [*lasting, "log"]
    assert len(standing(SimpleNamespace(detectors=[SimpleNamespace(name="a")], stale_sensors=(1,)))) == 6
    warnings.forget_connection()
    warnings.hear(event("safe", "leaving"), current=True)
    warnings.dismiss(event("warning", "hand-valves", "a"))
    assert standing() == ["hand-valves"]


def test_the_time_of_day_follows_a_pause_in_a_run():
    history = History(10.0)
    history.signals.extend(np.zeros((11, 16)))
    clocks = {0: "10:00:00", 40: "10:00:40", 50: "10:30:50"}
    history.hear(Event(t, "start", "", {"clock": f"2026-03-02T{clock}"}) for t, clock in clocks.items())
    assert [f"{history.clock_at(t):%H:%M:%S}" for t in (0, 50, 100)] == ["10:00:00", "10:30:50", "10:31:40"]
    assert history.clock_at(-1) is history.clock_at(101) is None


def test_a_task_keeps_its_progress_its_error_and_its_cancelling():
    task = Task("Work", lambda _: sys.exit(2), uses_rig=False, disposable=False)
    assert (task.step, task.done, task.total, task.is_quiet) == ("Work", 0, 0, False)
    task.thread.start()
    task.thread.join()
    assert isinstance(task.error, InputError) and task.thread.daemon
    task.cancel()
    with pytest.raises(StoppedError):
        task.progress("Step", 1, 2)
    assert not task.is_quiet and task.done == 0


@pytest.fixture
def session(qtbot):
    session = Session()
    session.said = []
    session.told.connect(lambda *message: session.said.append(message))
    yield session
    session.close()


def test_stop_overtakes_the_command_under_way_and_drops_those_that_wait(session):
    session.keeper.rig = rig = mock.Mock()
    session._timer.stop()
    queued = []
    session._commands = mock.Mock(submit=queued.append)
    session.command(lambda rig: setattr(session, "_stops", session._stops + 1))
    session.command(lambda rig: rig.start())
    for run in queued:
        run()
    assert [name for name, *_ in rig.method_calls] == ["stop"]


def test_an_unexpected_error_stops_the_pumps_and_a_refusal_does_not(session, monkeypatch, capsys):
    monkeypatch.setattr(session, "stop", stop := mock.Mock())
    for error in (InputError("too high"), InputError("a.csv: empty"), StoppedError("stopped"), KeyError("x")):
        session.fail(error)
    stop.assert_called_once_with(for_error=True)
    assert session.said[:3] == [("error", "Too high"), ("error", "a.csv: empty"), ("info", "Stopped")]
    assert session.said[3][1].startswith("tankrig met an error (KeyError") and "KeyError" in capsys.readouterr().err


def test_one_task_has_the_rig_and_its_last_error_is_told_at_closing(session):
    def work(task):
        try:
            task.confirm("Go on?")
        finally:
            raise ApparatusError("the pumps may be on")

    session.begin("First", work, uses_rig=True)
    with pytest.raises(InputError, match=r"busy \(First\)"):
        session.begin("Second", work, uses_rig=True)
    assert session.close() == ["The pumps may be on"]


def test_a_procedure_gets_the_rig_as_its_profile_has_it_and_gives_it_back(session):
    keeper = session.keeper
    keeper.choose(Station.at())
    rig = keeper.open()
    rig.set_controller(PIController(rig.profile, gain_cm2s=9))
    rig.set_setpoint(40, 20)
    rig.inject(Leak(tank=3, opening=0.2))
    with pytest.raises(KeyError), keeper.lent() as lent:
        sample = lent.run(3)
        found = lent.controller.settings, sample.setpoint, sample.fault
        folder = lent.folder
        lent.set_setpoint(40, 20)
        lent.set_detectors([])
        raise KeyError
    assert lent is rig and found == (rig.profile.controller, (45, 15), False)
    assert (rig.reason, rig.setpoint, len(rig.detectors)) == ("the procedure did not finish", (45, 15), 2)
    assert rig.folder != folder
    keeper.close()
    with pytest.raises(StoppedError):
        keeper.open()


def test_a_change_from_the_command_line_reaches_the_app(session):
    session.keeper.choose(Station.at())
    Station.at().apply(["GLRT"])
    session.refresh()
    assert len(session.station.designs) == 1
