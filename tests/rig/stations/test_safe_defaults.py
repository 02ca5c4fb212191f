"""A set-up step belongs to its device, an untested apparatus does not start unasked, and no change is lost."""

import contextlib
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import Obliging, changed, patient, spy_on_writes

from designs import load_design
from models import InputError
from models.base import no_progress
from rig import Emulator, Station, StoppedError, load_profile, load_run
from rig.procedures.checkpoints import Steps
from rig.stations.steps import CALIBRATION, COMMISSIONING, ZERO, Job, Outcome, Request

PROFILE = patient()
RECALIBRATED = {"h1": PROFILE.channels.h1.model_dump() | {"points": [[0, 1], [6200, 61]]}}


def states(station):
    return {step.name: step.state for step in station.checklist().steps}


def carry_out(station, step, outcome, meanwhile=lambda: None):
    def run(job):
        meanwhile()
        return outcome

    replace(step, run=run).carry_out(Job(Request(station, station.port, station.profile), Obliging(), no_progress))


def rehearsed(port):
    """A station whose tests and calibration were done on the emulator at that port."""
    station = Station.create("lab", port, PROFILE)
    station.connect().close()
    for step in ("wiring", "watchdog"):
        station.mark(step)
    carry_out(station, CALIBRATION, Outcome("passed", "", profile=changed(PROFILE, channels=RECALIBRATED)))
    station.use_profile(changed(station.profile, limits={"level_cm": 54}))
    assert set(list(states(station).values())[:3]) == {"done"}
    return station


def test_steps_and_calibration_do_not_follow_the_port_away_from_an_emulator():
    station = rehearsed("emulator://")
    station.set_port("tcp://127.0.0.1:1")
    assert set(list(states(station).values())[:3]) == {"outdated"}
    assert "but on the emulator" in station.checklist().steps[0].text
    assert station.profile == changed(PROFILE, limits={"level_cm": 54})


def test_nor_do_they_hold_when_hardware_takes_the_emulators_address():
    with Emulator(PROFILE) as device:
        station = rehearsed(device.url)
    with Emulator(PROFILE, device.url, as_hardware=True):
        with pytest.raises(InputError, match="is now hardware"):
            station.connect()
        with station.connect() as rig:
            assert rig.profile.fingerprint == PROFILE.fingerprint
    assert states(station)["wiring"] == "outdated"


@pytest.fixture
def hardware():
    with Emulator(PROFILE, as_hardware=True) as device:
        yield Station.create("lab", device.url, PROFILE), spy_on_writes(device)


def test_a_script_must_accept_the_risk_of_an_untested_apparatus(hardware, cli, caplog):
    station, writes = hardware
    with station.connect() as rig, pytest.raises(InputError, match=r"wiring test or its watchdog test.*accept_risk"):
        rig.start()
    assert "has not passed" in caplog.text
    station.mark("wiring")
    station.mark("watchdog", passed=False)
    Path("plan.toml").write_text('format = 3\ndesigns = ["leak"]')
    for command in ("record", "commission", "calibrate --valves", "campaign plan.toml"):
        assert "--accept-risk" in cli(*command.split(), "--apparatus", "lab", status=2).err
    assert writes == []
    run = cli("record", "--apparatus", "lab", "--accept-risk", "--samples", 1, "--json").json["run"]
    assert any("started although lab has not passed its watchdog" in each.text for each in load_run(run).events)


def test_a_person_is_asked_once_and_not_at_all_once_the_tests_are_passed(hardware):
    station, writes = hardware
    asked = []

    def confirm(question):
        asked.append(question)
        if len(asked) == 1:
            raise StoppedError("no")

    with station.connect(confirm=confirm) as rig:
        with pytest.raises(StoppedError):
            rig.start()
        assert writes == []
        for _ in range(2):
            rig.start()
            rig.stop()
    assert len(asked) == 2
    station.mark("wiring")
    station.mark("watchdog")
    with station.connect() as rig:
        rig.check_start()


@pytest.mark.parametrize(
    ("change", "state"),
    [
        ({"limits": {"level_cm": 59}}, "outdated"),
        ({"plant": {"height_cm": 63}}, "outdated"),
        ({"limits": {"level_cm": 54}}, "done"),
    ],
)
def test_letting_the_water_rise_higher_outdates_the_wiring_test(hardware, change, state):
    station, _ = hardware
    station.mark("wiring")
    station.use_profile(changed(PROFILE, **change))
    assert states(station)["wiring"] == state


def test_a_limit_that_is_tightened_during_a_step_stays():
    station = Station.create("lab", "emulator://", PROFILE)
    fitted = Outcome("passed", "", profile=changed(PROFILE, plant={"a13": 0.4}))
    carry_out(
        station, COMMISSIONING, fitted, lambda: Station("lab").use_profile(changed(PROFILE, limits={"level_cm": 54}))
    )
    assert (station.profile.limits.level_cm, station.profile.plant.a13) == (54, 0.4)


def test_a_design_that_is_applied_during_a_zero_stays():
    station = Station.create("lab", "emulator://", PROFILE)
    station.apply(["leak"])
    zeroed = load_design("leak").model_copy(update={"far_limit": 0.04})
    carry_out(station, ZERO, Outcome("passed", "", designs=[zeroed]), lambda: Station("lab").apply(["leak", "GLRT"]))
    assert {each.name: each.far_limit for each in station.loaded_designs().values()} == {"leak": 0.04, "GLRT": 0.05}


def test_a_commissioning_that_is_killed_as_it_ends_is_kept_by_the_next(cli, monkeypatch):
    Station.create("lab", "emulator://", PROFILE)
    command = ("commission", "--apparatus", "lab", "--scheme", "leak", "--out", "made")
    with monkeypatch.context() as patch, contextlib.suppress(ZeroDivisionError):
        patch.setattr(Station, "keep_measured", lambda *_: 1 / 0)
        cli(*command)
    tour = Path("made/tour/samples.csv").read_bytes()
    cli(*command)
    assert Station("lab").profile == load_profile("made/profile.toml")
    assert states(Station("lab"))["commissioning"] == "done"
    assert Path("made/tour/samples.csv").read_bytes() == tour
    assert "is finished" in cli(*command, status=2).err


def test_two_commissionings_cannot_share_a_folder(cli):
    with Steps.opened("made", {}):
        assert "another tankrig is working in made" in cli("commission", "--out", "made", status=3).err


def test_an_old_record_keeps_its_steps_on_its_own_port():
    folder = Station.create("lab", "emulator://", PROFILE).folder
    shutil.copy(Path(__file__).parents[2] / "data/format-2/apparatus.json", folder)
    record = Station("lab")._record
    assert record.steps
    assert all(each.device.may_be(record.device) for each in record.steps.values())
