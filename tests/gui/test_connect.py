import shutil
from pathlib import Path

import pytest

from designs import load_design
from rig import Emulator, State, Station, load_profile
from rig.stations.places import data_folder

RELEASED = Path(__file__).parents[1] / "data" / "format-1"


def test_a_closed_port_is_explained_and_the_apparatus_is_remembered(user):
    with Emulator() as device:
        url = device.url
    user.connect(url)
    assert "port is closed" in user.footer.message.text
    window = user.launch()
    assert window.connection.isVisible()
    assert (window.session.station.name, window.connection.port.url(), window.session.tasks) == ("lab", url, {})


def test_an_earlier_profile_can_be_gone_back_to(user):
    view = user.go("Connect")
    user.choose(view.profiles.menu(), "rough")
    user.idle()
    assert (user.session.rig.period_s, user.session.rig.detectors) == (1, ())
    assert "An applied design is left out" in user.footer.cautions.text
    view.history.selectRow(1)
    user.press("Go back")
    user.idle()
    assert (user.session.rig.profile, len(user.session.rig.detectors)) == (load_profile(), 2)


@pytest.mark.long
def test_a_damaged_record_is_named_and_another_apparatus_can_be_chosen(user):
    Station.create("lab", "COM3", "dts200")
    user.launch(apparatus="lab")
    user.window.close()
    (data_folder() / "apparatus" / "lab" / "apparatus.json").write_text("{")
    view = user.launch().connection
    user.told("apparatus.json")
    for title in user.window.views:
        user.go(title)
    user.idle()
    user.go("Connect")
    view.stations.setCurrentText("Emulator")
    view.stations.activated.emit(0)
    user.wait(lambda: user.session.state == State.RUNNING)


def released_lab(tmp_path, monkeypatch):
    """The settings are as release 1.0 wrote them after commissioning, but for the data folder's path."""
    monkeypatch.delenv("TANKRIG_DATA_DIR")
    monkeypatch.setattr("platformdirs.user_documents_dir", lambda: str(tmp_path / "documents"))
    data = tmp_path / "lab"
    (commissioned := data / "commissioning" / "2026-12-24 09-58-51").mkdir(parents=True)
    for old, new in (("profile.toml",) * 2, ("leak.json",) * 2, ("parity.json", "DR1-B-alpha.json")):
        shutil.copy(RELEASED / old, commissioned / new)
    shutil.copytree(RELEASED / "run", data / "runs" / "old")
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "app.ini").write_text(
        (RELEASED / "app.ini").read_text().replace("/lab/data", data.as_posix())
    )
    return commissioned


def test_released_settings_and_data_are_taken_over_whole(newcomer, tmp_path, monkeypatch):
    commissioned = released_lab(tmp_path, monkeypatch)
    for _ in range(2):
        window = newcomer.launch()
        station = window.session.station
        assert (station.port, station.profile) == ("tcp://127.0.0.1:15502", load_profile(commissioned / "profile.toml"))
        assert list(map(load_design, station.designs)) == [
            load_design(RELEASED / n) for n in ("leak.json", "parity.json")
        ]
        assert (data_folder(), Station.names()) == (tmp_path / "lab", ["Emulator", "Rig at 127.0.0.1 15502"])
        assert Station("Emulator").profile == load_profile()
        assert (str(window.operate.faults.fault()), window.session.keeper.speed) == (
            "leak in tank 1, opening 0.075",
            50,
        )
        assert (window.design.far.value(), window.design.samples.value()) == (2.5, 900)
        assert window.campaign.form.plan().repeats == 2
        assert (window.session.tasks, window.footer.message.text) == ({}, "")
    table = newcomer.go("Review").runs.table
    newcomer.wait(lambda: [row[0] for row in table.content.rows] == ["old"])


def test_what_cannot_be_taken_over_is_named(newcomer, tmp_path, monkeypatch):
    commissioned = released_lab(tmp_path, monkeypatch)
    (commissioned / "leak.json").unlink()
    station = newcomer.launch().session.station
    newcomer.told("leak.json")
    assert len(station.designs) == 1
