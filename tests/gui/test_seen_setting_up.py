"""What Connect, Wiring, Set up and Design show, step by step, against tests/approved."""

import shutil
from pathlib import Path

import pytest
from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from rig import load_profile
from rig.doctor.search import Found
from rig.profiles.storage import revised, save_profile


@pytest.mark.parametrize("title", ["Connect", "Wiring", "Set up", "Design", "Campaign", "Review"])
def test_each_view_as_it_opens(onlooker, title):
    onlooker.go(title)
    onlooker.look(title, whole=True)
    onlooker.approve()


def test_a_new_apparatus_and_its_port(onlooker, qtbot, monkeypatch):
    view = onlooker.visit("Connect")
    onlooker.type(view.name, "lab")
    qtbot.keyClick(view.name, Qt.Key.Key_Return)
    onlooker.look("Add lab")
    for found in (None, Found("rtu:///dev/ttyUSB7?baud=9600&parity=E&stopbits=2", (3, 4))):
        monkeypatch.setattr("gui.views.connect.view.search_line", lambda *_, found=found: found)
        onlooker.click("Search")
    onlooker.notes.append(view.port.url())
    view.port.device.setCurrentText("")
    onlooker.click("Connect", view)
    onlooker.click("Network")
    for host in ("", "emulator://"):
        view.port.host.setText(host)
        onlooker.click("Connect", view)
    for host in ("plc:503", "::1", "rtu+tcp://gate:4001"):
        view.port.host.setText(host)
        view.port.display(view.port.url())
        onlooker.look(view.port.url())
    onlooker.click("■ STOP")
    onlooker.click("Remove…")
    onlooker.click("No, go on")
    onlooker.select(view.stations, "Emulator")
    onlooker.approve()


def test_profiles_and_the_data_folder(onlooker, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("TANKRIG_DATA_DIR")
    onlooker.launch()
    view = onlooker.visit("Connect")
    onlooker.cover(view.findings)
    onlooker.give("Save a copy", "copy.toml")
    save_profile(revised(load_profile("copy.toml"), watchdog={"on_expiry": "hold"}), "unsafe.toml")
    onlooker.open_menu(view.profiles.menu(), "From a file")
    onlooker.give(None, "unsafe.toml")
    onlooker.click("Allow Start")
    view.history.selectRow(1)
    onlooker.click("Go back to this one")
    onlooker.click("Disconnect")
    Path("elsewhere").mkdir()
    onlooker.give("Change…", "elsewhere")
    onlooker.approve()


def choose_part(onlooker, title):
    table = onlooker.window.wiring.table
    table.selectRow([cells[0] for cells in table.content.rows].index(title))
    onlooker.look(title)
    return onlooker.window.wiring.form


def test_the_form_of_each_part(onlooker):
    onlooker.visit("Wiring")
    for title in ("Pump 1", "Leak valve 1", "Outlet valve", "Status register", "Watchdog"):
        choose_part(onlooker, title)
    for title in ("Link", "Tanks", "Limits", "Sampling and set point"):
        choose_part(onlooker, title)
    onlooker.approve()


def test_changing_the_wiring(onlooker):
    view = onlooker.visit("Wiring")
    onlooker.click("Take raw now")
    onlooker.click("Add a point")
    onlooker.press("✕", view.form)
    onlooker.select(view.form.fields["type"], "32-bit floating")
    onlooker.click("Undo changes")
    choose_part(onlooker, "Outlet valve")
    for kind in ("driven, to any", "driven, open", "a motor"):
        onlooker.select(view.form.fields["kind"], kind)
    onlooker.open_menu(view.adding.menu(), "Outlet valve: potentiometer")
    onlooker.click("Remove", view)
    onlooker.choose(view.adding.menu(), "Interlock")
    onlooker.select(view.form.fields["table"], "holding")
    onlooker.choose(view.adding.menu(), "Write at every stop")
    onlooker.look("A write at every stop")
    onlooker.select(view.form.fields["value"].findChild(W.QComboBox), "a counter")
    onlooker.select(view.form.fields["value"], "this number")
    choose_part(onlooker, "Status register")
    onlooker.click("Remove", view)
    onlooker.open_menu(view.adding.menu(), "Status register")
    onlooker.approve()


def test_saving_the_wiring_asks_about_what_it_would_lose(onlooker):
    view = onlooker.visit("Wiring")
    onlooker.cover(view.table)
    onlooker.open_menu(view.examples.menu(), "dts200-")
    onlooker.click("Save and connect")
    onlooker.click("No, go on")
    onlooker.click("Undo changes")
    form = choose_part(onlooker, "Limits")
    onlooker.enter(form.fields["level_cm"], "59")
    onlooker.click("Save and connect")
    onlooker.visit("Set up")
    onlooker.visit("Wiring")
    onlooker.press("Save and connect")
    onlooker.click("Yes, save it")
    onlooker.approve()


def test_commissioning_and_what_design_then_shows(onlooker):
    view = onlooker.visit("Set up")
    onlooker.cover(view.drawing)
    onlooker.click("Also the paper's")
    onlooker.click("Commission", view)
    while onlooker.session.tasks:
        onlooker.click("Go on", view)
    view = onlooker.go("Design")
    onlooker.look("Design", whole=True)
    onlooker.click("Open the report")
    view.pages.setCurrentIndex(1)
    onlooker.look("Make and compare")
    for index in (1, 2):
        view.details.setCurrentIndex(index)
        onlooker.look(view.details.tabText(index))
    onlooker.click("Open report")
    view.results.setCurrentIndex(1)
    onlooker.look("The model")
    onlooker.give("Save the fitted profile", "fitted.toml")
    onlooker.give("Save the model", "model.json")
    assert load_profile("fitted.toml").plant == onlooker.session.station.profile.plant and Path("model.json").exists()
    onlooker.approve()


def test_designing_by_hand(onlooker, recorded):
    view = onlooker.visit("Design")
    onlooker.click("Audit now")
    view.pages.setCurrentIndex(1)
    onlooker.look(None)
    onlooker.click("with a tour")
    onlooker.enter(view.samples, "100")
    onlooker.click("Start recording")
    onlooker.click("Clear")
    onlooker.give("Add a log file", shutil.copy(recorded / "tour" / "samples.csv", "tour.csv"))
    onlooker.click("Clear")
    onlooker.give("Add a run", shutil.copytree(recorded / "steady", "steady"))
    for name in ("leak", "DR1-B-alpha"):
        view.schemes[name].click()
    onlooker.click("Design", view)
    for name in ("GLRT", "DR1-U"):
        view.schemes[name].click()
    view.sensors.setCurrentText("h1, h2")
    onlooker.type(view.window_samples, "4")
    onlooker.type(view.far, "10")
    onlooker.click("Design", view)
    view.details.setCurrentIndex(0)
    view.table.selectRow(1)
    onlooker.look("The second design")
    onlooker.select(view.plots.second, view.plots.first.currentText())
    onlooker.click("Apply to the rig")
    onlooker.give("Save…", "mine.json")
    assert Path("mine.json").exists()
    onlooker.approve()
