"""What is still there after a restart, and keeping house among the runs."""

import shutil

import pytest

from designs import load_design
from gui.settings import Settings
from rig import State, Station, load_run
from rig.link.claim import state_folder
from rig.procedures.audit_log import latest_audit
from rig.stations.catalogue import listed_runs


@pytest.mark.long
def test_design_shows_the_last_commissioning_after_a_restart(user):
    def shown():
        view = user.go("Design")
        user.wait(lambda: view.made)
        user.idle()
        assert view.overview.isVisible()
        tables = view.overview.table, view.table, view.fit, view.plots.checks
        return [each.content for each in tables], view.overview.findings.lines, view.overview.headline.text()

    user.press("Commission", user.go("Set up"))
    user.follow_through()
    before = shown()
    assert "is found within ten minutes, with at most one false alarm a day" in before[2]
    user.window.close()
    shutil.rmtree(state_folder() / "audits")  # as after a release that kept none
    user.launch()
    user.idle()
    assert shown() == before
    assert len(user.session.station.kept_designs) == 4


def test_a_run_is_renamed_remarked_on_and_deleted(user, recorded):
    runs = user.session.station.folder / "runs"
    for name in ("leak", "steady"):
        shutil.copytree(recorded / name, runs / name)
    user.wait(lambda: user.session.rig.samples > 3)
    view = user.go("Review")
    listing = view.runs
    user.wait(lambda: len(listing.table.content.rows) == 3 and listing.name.text())
    assert (listing.chosen.folder, listing.delete.isEnabled()) == (user.session.rig.folder, False)
    user.type(listing.search, "sum(a1)")
    user.press("Open", view)
    user.press("◂ All runs")
    for name, refusal in (("steady", "already a run"), ("../away", "cannot be a folder's name")):
        user.type(listing.name, name)
        user.press("Save the changes")
        user.told(refusal)
    user.type(listing.remark, "<b>for chapter 4</b>")
    user.type(listing.name, "Figure 7")
    user.press("Save the changes")
    user.wait(lambda: listing.chosen and listing.chosen.name == "Figure 7")
    assert view.title.text().startswith("Figure 7")
    assert [each.name for each in listed_runs() if each.matches("chapter 4</b>")] == ["Figure 7"]
    assert load_run(runs / "Figure 7").events == load_run(recorded / "leak").events
    user.session.refresh()
    user.press("Delete")
    user.press("No, go on")
    assert (runs / "Figure 7").exists()
    user.press("Delete")
    user.press("Yes, delete")
    assert ((runs / "Figure 7").exists(), (runs / "steady").exists(), view.result) == (False, True, None)


def test_an_empty_run_is_not_kept_unless_it_has_a_note(user):
    session, view = user.session, user.window.operate
    user.wait(lambda: session.rig.samples)
    first = session.rig.folder.name
    user.press("■ STOP")
    user.wait(lambda: session.state == State.STOPPED)
    session.keeper.connected().set_speed(0.001)  # a stopped rig goes on logging
    folders = []
    for name in ("empty", "noted"):
        user.type(view.run_name, name)
        user.press("New run")
        user.wait(lambda name=name: session.rig.folder.name.endswith(name))
        folders.append(session.rig.folder)
    session.rig.note("the outlet drips")
    user.window.close()
    assert {each.name for each in (Station("Emulator").folder / "runs").iterdir()} == {first, folders[1].name}


def test_an_audit_that_release_1_2_kept_in_the_apps_settings_is_still_known(newcomer):
    """The key is the one that release made for the stored `leak` design."""
    Settings().set(f"audits/{3348207111:08x}", ["2026-03-02T14:05:09+01:00", False, "the noise has grown"])
    newcomer.launch()
    newcomer.fast()
    assert not latest_audit(load_design("leak")).passed
    assert 'The last audit failed for the detector "leak"' in newcomer.footer.cautions.text
