import pytest
from qtpy import QtWidgets as W

from gui.views.wiring.draft import WiringDraft
from gui.views.wiring.form import PartForm
from gui.views.wiring.words import FIELDS
from models import InputError
from rig import Emulator, Station, load_profile
from rig.profiles.channels import Location
from rig.profiles.storage import revised, shipped_profiles


def part(draft, title):
    return next(each for each in draft.parts() if each.title == title)


def select(view, title):
    view.table.selectRow([row[0] for row in view.table.content.rows].index(title))
    return view.form


@pytest.mark.parametrize("name", shipped_profiles())
def test_every_wired_key_has_a_field_and_showing_it_changes_nothing(name):
    profile = load_profile(name)
    draft = WiringDraft(profile, profile)
    for each in draft.parts():
        form = PartForm(draft, each, lambda _: None, lambda: 0)
        assert all(field.valid for field in form.findChildren(W.QLineEdit) if hasattr(field, "valid"))
        if each.model and issubclass(each.model, Location):
            assert set(each.model.model_fields) - {"kind"} <= set(FIELDS)
    assert draft.profile() == profile
    assert draft.watched().locations == profile.locations


def test_a_mistake_is_named_in_the_editors_words():
    draft = WiringDraft(load_profile(), None)
    draft.set(part(draft, "Pump 2"), "address", 0)
    with pytest.raises(InputError, match=r'"Pump .": overlaps "Pump ." at'):
        draft.profile()
    draft.set(part(draft, "Pump 2"), "address", 1)
    draft.set(part(draft, "Tanks"), "height_cm", 50)
    with pytest.raises(InputError, match=r'"Limits / Level that stops the pumps".*"Tanks / Height of the tanks"'):
        draft.profile()


def test_edits_survive_a_calibration_that_was_saved_meanwhile():
    draft = WiringDraft(load_profile(), load_profile())
    draft.set(part(draft, "Link"), "pause_s", 0.01)
    draft.set_valve_kind(part(draft, "Leak valve 1"), None)
    h1 = load_profile().channels.h1.model_dump() | {"points": [(0, 0), (6100, 62)]}
    calibrated = revised(load_profile(), channels={"h1": h1}, link={"poll_s": 0.2})
    draft.rebase(calibrated)
    assert draft.profile() == revised(calibrated, link={"pause_s": 0.01}, channels={"leak1": None})


def test_parts_are_added_and_a_mistyped_number_cannot_be_saved(user):
    with Emulator("dts200-motor") as device:
        user.press("Connect", user.add_apparatus(device.url))
        view = user.window.wiring
        user.choose(view.examples.menu(), "dts200-factory")
        form = select(view, "Sensor of tank 1")
        user.wait(lambda: abs(((view.live.get("channels.h1") and view.live["channels.h1"].value) or 0) - 45) < 1)
        user.press("Take raw now", form)
        assert form.points[0][0].value() == pytest.approx(-4500, abs=300)
        user.press("Undo changes")
        user.choose(view.examples.menu(), "dts200-factory")

        user.choose(view.adding.menu(), "Interlock")
        user.type(view.form.fields["name"], "emergency stop")
        user.type(view.form.fields["address"], "4,0")
        user.session.refresh()
        assert '"Interlock 1 / Address, from 0"' in view.verdict.text()
        assert not view.save.isEnabled()
        user.type(view.form.fields["address"], "40")
        view.form.fields["table"].setCurrentText("input register (3xxxx)")
        user.type(view.form.fields["bit"], "2")
        interlock = view.draft.profile().interlock[0]
        assert (interlock.name, interlock.table, interlock.address, interlock.bit) == ("emergency stop", "input", 40, 2)
        assert user.window._losses() == ["The changes under Wiring are not saved."]
        user.press("Remove", view)
        select(view, "Outlet valve").fields["kind"].setCurrentText("a motor with two lines")
        user.choose(view.adding.menu(), "Outlet valve: potentiometer")
        assert view.part.keys == ("channels", "clog20", "position")
        select(view, "Outlet valve").fields["kind"].setCurrentText("turned by hand")
        user.press("Save and connect")
        user.told("Saved and in use")
        assert Station("lab").profile.channels == load_profile("dts200-factory").channels
        assert user.window._losses() == []
        user.window.close()
