"""What the Operate view shows, step by step, against tests/approved."""

from pathlib import Path

import pytest
from qtpy.QtCore import QPoint, Qt, QUrl
from qtpy.QtWidgets import QFileDialog
from screen import described

from designs import load_design
from gui.parts.lock_dialog import LockDialog
from gui.session import Session
from models.base import InputError
from rig import Clog, Leak, PumpLoss, SensorBias
from rig.errors import TripError

EXAMPLES = Path(__file__).parents[2] / "scripts" / "examples"
CONTROLLERS = """
class Held:
    signals = {"effort": 2.0}

    def start(self, levels, setpoint, flows, period_s):
        self.flows = flows

    def step(self, levels, setpoint):
        return self.flows


class Other(Held):
    pass
"""


def test_the_window_as_it_opens(onlooker):
    window = onlooker.window
    tabs = window.tabs
    onlooker.notes += [
        window.windowTitle(),
        f"{tabs.cornerWidget().text()} {window.centralWidget().layout().spacing()}",
    ]
    onlooker.notes += [f"{tabs.tabText(each)} {tabs.tabToolTip(each)}" for each in range(tabs.count())]
    onlooker.notes += described(onlooker.header) + described(onlooker.footer)
    onlooker.look("Operate", whole=True)
    for index in (1, 2, 3):
        window.operate.steering.setCurrentIndex(index)
        onlooker.look(window.operate.steering.tabText(index))
    onlooker.approve()


def test_a_leak_and_its_alarm(onlooker, qtbot):
    view = onlooker.visit("Operate")
    onlooker.run(30)
    qtbot.mouseClick(view.drawing, Qt.MouseButton.LeftButton, pos=view.drawing.position("leak1"))
    onlooker.open_menu(view.faults.menu, "Inject")
    onlooker.enter(view.note, "valve opened")
    qtbot.keyClick(view.note, Qt.Key.Key_Return)
    onlooker.run(20)
    onlooker.click("History")
    onlooker.click("Shelve")
    onlooker.click("Acknowledge all")
    view.results.setCurrentIndex(1)
    onlooker.look("The scores")
    view.faults.offer("leak1", QPoint())
    onlooker.open_menu(view.faults.menu, "End this fault")
    onlooker.enter(view.run_name, "second")
    qtbot.keyClick(view.run_name, Qt.Key.Key_Return)
    onlooker.run(2)
    onlooker.approve()


def test_each_kind_of_fault_in_the_form_and_the_drawing(onlooker, qtbot):
    view = onlooker.visit("Operate")
    faults, rig = view.faults, onlooker.session.rig
    onlooker.cover(view.plots)
    onlooker.run(2)
    onlooker.click("Size as valve opening")
    onlooker.click("In software")
    qtbot.mouseMove(view.drawing, view.drawing.position("clog13"))
    faults.offer("clog13", QPoint())
    onlooker.open_menu(faults.menu, "Another size")
    for title in ("Weak pump 1", "Drift on sensor 2", "Frozen sensor 2"):
        onlooker.select(faults.what, title)
    faults.offer("sensor3", QPoint())
    onlooker.open_menu(faults.menu, "Inject: bias")
    rig.inject(Leak(tank=2, flow_cm3s=4, by="software"))
    rig.inject(PumpLoss(pump=1, loss=0.3))
    rig.inject(Clog(pipe="3-2", blockage=0.4))
    onlooker.run(3)
    onlooker.press("End all faults")
    onlooker.run(1)
    onlooker.approve()


def test_the_plots_of_what_a_fault_hides(onlooker, qtbot):
    view = onlooker.visit("Operate")
    rig, plots = onlooker.session.rig, view.plots
    onlooker.cover(view.drawing)
    rig.inject(SensorBias(tank=1, bias_cm=2), after=10, samples=10)
    rig.inject(PumpLoss(pump=2, loss=0.3), after=25)
    rig.inject(Leak(tank=3, flow_cm3s=6), after=25)
    onlooker.run(15)
    rig.note("first")
    rig.note("second")
    onlooker.run(115)
    onlooker.cover(view.results)
    onlooker.select(view.span, "10 minutes")
    onlooker.open_menu(view.traces.menu(), "tank 1")
    onlooker.open_menu(view.traces.menu(), "Fit the height")
    flows = plots.mapFromScene(plots.ci.getItem(1, 0).getViewBox().sceneBoundingRect().center())
    qtbot.mouseClick(plots.viewport(), Qt.MouseButton.LeftButton, pos=flows)
    qtbot.mouseDClick(plots.viewport(), Qt.MouseButton.LeftButton, pos=flows)
    qtbot.mouseRelease(plots.viewport(), Qt.MouseButton.LeftButton, pos=flows)
    onlooker.look("A double click on the flows")
    onlooker.click("Follow")
    onlooker.open_menu(view.traces.menu(), "Show all")
    onlooker.approve()


def test_a_probe_tells_a_leak_from_its_pump(onlooker):
    view = onlooker.visit("Operate")
    onlooker.cover(view.plots)
    onlooker.run(30)
    onlooker.session.rig.inject(PumpLoss(pump=1, loss=0.3))
    onlooker.run(40)
    onlooker.click("Probe:", onlooker.header)
    onlooker.run(20)
    onlooker.click("Acknowledge", onlooker.header)
    onlooker.approve()


def test_the_pumps_by_hand_a_trip_and_stop(onlooker, qtbot, monkeypatch):
    view = onlooker.visit("Operate")
    pumps = view.pumps
    onlooker.cover(view.plots, view.drawing)
    onlooker.run(2)
    onlooker.enter(pumps.levels[0], "4x")
    qtbot.keyClick(pumps.levels[0], Qt.Key.Key_Escape)
    qtbot.keyClick(pumps.levels[0], Qt.Key.Key_Down)
    onlooker.look("Esc, and the arrow down")
    onlooker.enter(pumps.levels[0], "30")
    qtbot.keyClick(pumps.levels[0], Qt.Key.Key_Return)
    onlooker.run(15)
    onlooker.click("Manual flow")
    onlooker.enter(pumps.flows[0], "100")
    onlooker.click("Apply", pumps)
    with pytest.raises(TripError):
        onlooker.session.rig.run(200)
    onlooker.look("The tank fills")
    onlooker.click("Acknowledge trip")
    onlooker.click("Set point")
    onlooker.click("▶ Start")
    onlooker.click("■ STOP")
    view.drawing.show()
    onlooker.look(None)
    monkeypatch.setattr(Session, "stale_s", 7.0)
    onlooker.look("No data come")
    onlooker.approve()


def test_tuning_and_an_own_controller(onlooker, qtbot):
    view = onlooker.visit("Operate")
    form = view.controller
    onlooker.cover(view.drawing)
    view.steering.setCurrentWidget(form)
    onlooker.look(None)
    onlooker.enter(form.fields["gain_cm2s"][1], "7")
    qtbot.keyClick(form.fields["gain_cm2s"][1], Qt.Key.Key_Return)
    onlooker.look("Enter")
    onlooker.click("Keep")
    onlooker.notes.append(str(onlooker.session.station.profile.controller))
    Path("empty.py").write_text("")
    Path("controllers.py").write_text(CONTROLLERS)
    for file in ("empty.py", "controllers.py"):
        onlooker.choose(form.choice.menu(), "From a file")
        onlooker.give(None, file)
    onlooker.open_menu(form.choice.menu(), "controllers.py")
    onlooker.run(3)
    onlooker.open_menu(form.choice.menu(), "The built-in PI")
    onlooker.approve()


def test_a_schedule_is_edited_saved_and_run(onlooker):
    view = onlooker.visit("Operate")
    dialog = view.schedule.dialog
    onlooker.cover(view.drawing, view.plots)
    view.steering.setCurrentWidget(view.schedule)
    onlooker.look(None)
    onlooker.click("Edit…")
    onlooker.cover(dialog.plots)
    onlooker.click("Remove the row")
    dialog.table.setCurrentCell(0, 0)
    onlooker.click("Add a row")
    dialog.table.item(1, 3).setText("30")
    onlooker.look("One flow")
    dialog.table.item(1, 4).setText("35")
    onlooker.look("Both flows")
    onlooker.give("Save…", "mine.toml", dialog)
    onlooker.notes.append(Path("mine.toml").read_text("utf-8"))
    onlooker.click("Close", dialog)
    onlooker.give("Open…", "mine.toml", view.schedule)
    onlooker.click("Run the schedule")
    onlooker.run(2)
    onlooker.click("End", view.schedule)
    onlooker.approve()


def test_a_blind_trial(onlooker):
    view = onlooker.visit("Operate")
    blind = view.blind
    onlooker.cover(view.plots)
    view.steering.setCurrentWidget(blind)
    onlooker.run(20)
    onlooker.press("Open leak")
    onlooker.run(1)
    onlooker.click("Begin")
    onlooker.press("End all faults")
    onlooker.run(20)
    onlooker.select(blind.source, "The fault set above")
    onlooker.type(blind.after, "50")
    onlooker.click("Begin")
    with pytest.raises(InputError, match="press Reveal first"):
        onlooker.window.go_to("Review")
    onlooker.run(30)
    onlooker.select(blind.guess, "Leak in tank 3")
    onlooker.click("That is it")
    onlooker.click("Reveal")
    onlooker.approve()


def test_choosing_detectors(onlooker):
    view = onlooker.visit("Operate")
    menu = view.picker.menu()
    onlooker.cover(view.drawing, view.plots)
    onlooker.open_menu(menu, "GLRT")
    load_design("leak").model_copy(update={"name": "a & b"}).save("kept/mine.json")
    Path("empty.py").write_text("")
    for file in ("kept/mine.json", "empty.py", EXAMPLES / "own_parts.py"):
        onlooker.choose(menu, "From a file")
        onlooker.give(None, file)
    onlooker.open_menu(menu, "leak")
    onlooker.run(1)
    onlooker.approve()


def test_the_lock(onlooker):
    onlooker.cover(onlooker.visit("Operate"))
    onlooker.click("Lock for a class")
    dialog = onlooker.window.findChild(LockDialog)
    for pin, again, lowest in (
        ("12", "12", "0"),
        ("1234", "1243", "0"),
        ("1234", "1234", "99"),
        ("1234", "1234", "20"),
    ):
        dialog.pin.setText(pin)
        dialog.again.setText(again)
        dialog.bounds["setpoint_cm"][0].setText(lowest)
        onlooker.click("Lock", dialog)
    onlooker.visit("Campaign")
    onlooker.click("Add a set-point move")
    Path("plan.toml").write_text("")
    onlooker.press("Save the plan")
    (saving,) = (each for each in onlooker.window.findChildren(QFileDialog) if each.isVisible())
    saving.setOption(QFileDialog.Option.DontConfirmOverwrite)
    onlooker.give(None, "plan.toml")
    onlooker.click("Locked")
    onlooker.approve()


def test_the_manual(onlooker, qtbot, monkeypatch):
    Path("a.md").write_text("# First\n\nword [on](b.md#two) word\n")
    Path("b.md").write_text("# Second\n\n## Two\n")
    monkeypatch.setattr("gui.manual.manual_folder", Path.cwd)
    onlooker.window.open_manual("Safety")
    manual = onlooker.window.manual
    onlooker.look("A page that is missing")
    onlooker.select(manual.contents, "First")
    manual.search.setText("word")
    for _ in range(3):
        qtbot.keyClick(manual.search, Qt.Key.Key_Return)
        onlooker.notes.append(f"Found at {manual.text.textCursor().selectionStart()}")
    for link in ("https://example.org/outside", "b.md#two", "#two"):
        manual.text.anchorClicked.emit(QUrl(link))
    onlooker.click("◂ Back")
    onlooker.notes.append(f"{manual.visited} {manual.text.document().documentMargin()} {manual.width()}")
    onlooker.approve()
