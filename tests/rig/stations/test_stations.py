import json
import math
import re
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from helpers import changed
from hypothesis import given
from hypothesis import strategies as st

from designs import load_design
from models import InputError
from rig import Campaign, Emulator, Leak, Station, StoppedError, audit, load_profile, load_run, save_profile
from rig.campaigns.plan import load_plan
from rig.procedures.commissioning import commission
from rig.procedures.zeroing import record_zero
from rig.profiles.storage import revised
from rig.stations.campaigning import campaign_on, unfinished_campaigns
from rig.stations.catalogue import listed_runs
from rig.stations.places import change_data_folder, data_folder
from rig.stations.steps import STEPS, Request
from rig.typed import typed_number, typed_numbers

PLAN = {
    "repeats": 3,
    "healthy_samples": 30,
    "faulty_samples": 30,
    "fault": [{"kind": "leak", "tank": 3, "opening": 0.2}],
}
YESTERDAY = (datetime.now().astimezone() - timedelta(days=1)).isoformat(timespec="seconds")


def states(station):
    return [step.state for step in station.checklist().steps]


def stop_after(count, of=None):
    def progress(task, done, total):
        if done >= count and of in (None, total):
            raise StoppedError("cut short")

    return progress


@given(st.decimals(-1000, 1000, places=3))
def test_both_decimal_separators_mean_the_same(number):
    assert typed_number(str(number)) == typed_number(str(number).replace(".", ",")) == float(number)


@pytest.mark.parametrize("text", ["", "1.000,5", "1,000.5", "1 000", "1_0", "nan", "inf", "1e999", "7,5,", "٧", "5 kg"])
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(InputError, match="not a number"):
        typed_number(text, "cm")


def test_lists_need_spaces():
    assert typed_numbers("0,5 1.5; 2, 3") == [0.5, 1.5, 2, 3]
    with pytest.raises(InputError, match="put spaces"):
        typed_numbers("0.1,0.2")


@pytest.mark.parametrize("name", ["", "../up", "a/b", "a\\b", "COM3", "nul.txt", "rig.", "x" * 61, "a:b", ".hidden"])
def test_a_name_must_suit_any_file_system(name):
    with pytest.raises(InputError, match="folder's name"):
        Station.create(name)


def test_names_are_unique_whatever_their_case():
    Station.create("Prüfstand 1")
    assert Station("prüfstand 1").name == "Prüfstand 1"
    with pytest.raises(InputError, match="already"):
        Station.create("PRÜFSTAND 1")
    with pytest.raises(InputError, match="choose from Prüfstand 1"):
        Station("other")


def test_a_port_finds_its_apparatus_again():
    first = Station.at("COM3?baud=9600", "worn")
    assert (Station.at("COM3?baud=19200").name, Station.at("COM4").name) == (first.name, "Rig at COM4")
    applied = list(Station.at().loaded_designs().values())
    assert (first.designs, [each.name for each in applied]) == ([], ["leak", "DR1-B-alpha"])
    assert max(each.smallest_leak_cm3s[2] for each in applied) < 1.5


def test_profiles_are_copied_and_an_edited_original_is_followed():
    save_profile(load_profile(), "mine.toml")
    station = Station.create("lab", "COM3", "mine.toml")
    assert station.follow_origin() is None
    save_profile(changed(limits={"level_cm": 55}), "mine.toml", overwrite=True)
    assert "has changed" in station.follow_origin()
    Path("mine.toml").unlink()
    again = Station("lab")
    assert (again.follow_origin(), again.profile.limits.level_cm) == (None, 55)
    again.use_profile(again.folder / again.history[0].file)
    assert (again.profile.limits.level_cm, len(again.history)) == (58, 3)


def test_two_programs_do_not_undo_each_other():
    one, other = Station.create("lab", "COM3", "dts200"), Station("lab")
    one.mark("wiring")
    other.mark("watchdog")
    assert states(Station("lab"))[:2] == ["done", "done"]


def test_a_step_is_outdated_only_by_what_it_depends_on():
    station = Station.create("lab", "COM3", "dts200")
    assert station.checklist().text == "Next: wiring test. About 64 min of set-up left."
    for step in ("wiring", "watchdog", "calibration", "commissioning"):
        station.mark(step)
    assert station.checklist().next is None
    station.use_profile(revised(station.profile, plant={"a13": 0.5}, controller={"gain_cm2s": 4}))
    assert station.checklist().next is None
    station.use_profile(revised(station.profile, watchdog={"timeout_s": 3}))
    assert states(station)[:5] == ["done", "outdated", "done", "done", "done"]
    h1 = station.profile.channels.h1.model_dump()
    station.use_profile(revised(station.profile, channels={"h1": h1 | {"points": [(0, 0), (6100, 62)]}}))
    assert states(station)[:5] == ["done", "outdated", "outdated", "outdated", "to do"]
    station.use_profile(revised(station.profile, channels={"h1": h1 | {"address": 9}}))
    assert states(station)[0] == "outdated"
    station.mark("wiring", passed=False)
    assert states(station)[0] == "failed"


def test_the_zero_is_due_on_each_later_day():
    station = Station.create("lab", "COM3", "dts200")
    for step in ("wiring", "watchdog", "calibration", "commissioning", "zero"):
        station.mark(step, date=YESTERDAY)
    assert (station.checklist().next.name, station.checklist().minutes_left) == ("zero", 7)
    station.mark("zero")
    assert station.checklist().next is None


def test_applied_designs_outlive_their_files_and_an_emulators_never_watch_hardware(caplog):
    load_design("leak").model_copy(update={"name": "mine"}).save("mine.json")
    station = Station.create("desk", "emulator://")
    station.use_profile("dts200")
    station.apply(["mine.json"])
    station.apply(["mine.json", "GLRT"])
    Path("mine.json").unlink()
    assert len(list((station.folder / "designs").iterdir())) == 2  # beside the one that the emulator began with
    with station.connect() as rig:
        assert [each.name for each in rig.detectors] == ["mine", "GLRT"]
    with Emulator(as_hardware=True) as device:
        station.set_port(device.url)
        with station.connect() as rig:
            assert rig.detectors == ()
    assert 'left out: the detector "mine"' in caplog.text


def test_runs_are_listed_and_searched(recorded):
    station = Station.at()
    with station.connect("first try", speed="max") as rig:
        rig.note("valve 3 is stiff")
        rig.inject(Leak(tank=3, opening=0.2), after=40)
        rig.run(100)
    shutil.copytree(recorded / "steady", data_folder() / "runs" / "old")
    shutil.copytree(recorded / "steady", data_folder() / "runs" / "broken")
    (data_folder() / "runs" / "broken" / "run.json").write_text("{")
    new, old, broken = listed_runs()
    assert (new.apparatus, new.length_s, new.alarms) == ("Emulator", 5 * len(load_run(rig.folder)), len(rig.alarms))
    assert new.alarms and new.name.endswith("first try")
    assert (old.name, old.apparatus, old.length_s) == ("old", "dts200 (emulator)", 5000)
    assert "damaged" in broken.problem
    assert [each for each in listed_runs() if each.matches("STIFF first")] == listed_runs("Emulator") == [new]


def test_another_data_folder_keeps_the_apparatus_and_its_earlier_runs(monkeypatch, tmp_path):
    monkeypatch.delenv("TANKRIG_DATA_DIR")
    monkeypatch.setattr("platformdirs.user_documents_dir", lambda: str(tmp_path / "documents"))
    station = Station.at()
    station.apply([load_design("leak")])
    with station.connect(speed="max") as rig:
        rig.run(5)
    change_data_folder("elsewhere")
    assert [each.folder for each in listed_runs()] == [rig.folder]
    shutil.rmtree("documents")
    with Station("Emulator").connect() as rig:
        assert rig.folder.is_relative_to(tmp_path / "elsewhere")
        assert [each.name for each in rig.detectors] == ["leak"]


def test_a_campaign_resumes_after_a_new_fit_and_new_designs_but_not_after_rewiring(monkeypatch):
    monkeypatch.setattr(
        "rig.campaigns.runner.STATUS_EVERY_S", 0.05
    )  # the audit's samples are told too, as if it were slow
    station, plan = Station.at(), load_plan(PLAN)
    folder = station.new_path("campaigns")
    with pytest.raises(StoppedError):
        campaign_on(station, plan, folder).run(progress=stop_after(1, of=3))
    first = station.profile
    station.use_profile(revised(first, limits={"level_cm": 55}))
    with pytest.raises(InputError, match="change to the limits"):
        campaign_on(station, plan, folder)
    station.use_profile(revised(first, plant={"a13": 0.5}, controller={"gain_cm2s": 4}))
    applied = list(station.loaded_designs().values())
    station.apply(["GLRT"])
    assert [(each.folder, each.done) for each in unfinished_campaigns(station)] == [(folder, 1)]
    summary = campaign_on(station, plan, folder).run()
    whole = Campaign(PLAN, "whole", detectors=applied).run_batch(jobs=1)
    assert summary.results == whole.results
    assert unfinished_campaigns(station) == []


@pytest.mark.long
def test_a_day_by_command(cli):
    cli("apparatus", "lab", "--port", "emulator://?seed=3", "--profile", "rough")
    station = Station("lab")
    with station.connect(speed="max", out=None, detectors=[]) as rig, pytest.raises(StoppedError):
        folder, _ = station.commissioning_folder(["leak"], 0.05, None)
        commission(rig, folder, schemes=["leak"], progress=stop_after(900))
    assert "Unfinished: 69 % is recorded" in cli("apparatus", "lab").out
    assert cli("commission", "--apparatus", "lab", "--scheme", "leak", "--json").json["folder"] == str(folder)
    cli("zero", "--apparatus", "lab")
    shown = cli("apparatus", "lab", "--json").json
    assert [step["state"] for step in shown["steps"][:5]] == ["to do", "to do", "to do", "done", "done"]
    zeroed = list(map(load_design, shown["designs"]))
    assert [(each.name, each.residual.basis) for each in zeroed] == [("leak", "zero"), ("leak-sequential", "zero")]

    recorded = cli("record", "--apparatus", "lab", "--samples", 40, "--speed", "max", "--json").json
    assert load_run(recorded["run"]).info.designs == zeroed
    load_plan(PLAN | {"designs": ["leak"], "repeats": 1, "healthy_samples": 60}).save("plan.toml")
    result = cli("campaign", "plan.toml", "--apparatus", "lab", "--json").json
    setup = json.loads((Path(result["folder"]) / "campaign.json").read_text())["setup"]
    assert setup["designs"] == [zeroed[0].model_dump(mode="json")]


def test_a_failed_opening_audit_can_stop_a_campaign(cli):
    load_plan(PLAN | {"designs": ["leak"], "repeats": 1}).save("plan.toml")
    command = ("campaign", "plan.toml", "--profile", "rough", "--out", "c", "--json")
    assert "opening audit failed" in cli(*command, "--stop-if-audit-fails", status=1).json["error"]
    assert json.loads(Path("c/summary.json").read_text())["trials_done"] == 0
    assert cli(*command).json["trials_done"] == 1


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("record --apparatus lab --profile dts200", "has its own profile"),
        ("record --apparatus other", "choose from lab"),
        ("record --apparatus lab", "not described yet"),
        ("record", "--out"),
        ("calibrate", "--out"),
        ("commission", "--out"),
        ("zero leak --port emulator://", "--out"),
        ("apparatus lab --port tcp://127.0.0.1:1 --design nothing.json", "nothing.json"),
    ],
)
def test_a_wrong_command_changes_nothing(cli, command, words):
    Station.create("lab", "emulator://")
    assert words in cli(*command.split(), status=2).err
    assert Station("lab").built_in
    assert listed_runs() == []


def test_a_format_2_apparatus_opens_with_its_steps_still_done():
    samples, folder = Path(__file__).parents[2] / "data" / "format-2", data_folder() / "apparatus" / "lab"
    record = json.loads((samples / "apparatus.json").read_text())
    files = {"apparatus.json": "apparatus.json", record["profiles"][0]["file"]: "profile.toml"}
    for place, sample in (files | {record["designs"][0]: "leak.json"}).items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(samples / sample, folder / place)
    station = Station("lab")
    assert (station.port, station.profile) == ("rtu://COM3?baud=9600&parity=E", load_profile(samples / "profile.toml"))
    assert list(map(load_design, station.designs)) == [load_design(samples / "leak.json")]
    assert states(station)[:5] == ["done", "done", "done", "unfinished", "to do"]


def test_a_campaign_goes_on_only_on_its_own_apparatus():
    station, other = Station.at(), Station.create("other", "emulator://?seed=2", "dts200")
    with pytest.raises(StoppedError):
        campaign_on(station, load_plan(PLAN), folder := station.new_path("campaigns")).run(progress=stop_after(0))
    with pytest.raises(InputError, match="was begun on Emulator"):
        campaign_on(other, load_plan(PLAN), folder)


def test_a_lost_design_is_named_and_blocks_no_other():
    station = Station.at()
    station.apply([load_design("leak")])
    Path(station.designs[0]).unlink()
    with pytest.raises(InputError, match="cannot be read; apply others"):
        campaign_on(station, load_plan(PLAN), "c")
    load_design("GLRT").save("other.json")
    assert [each.name for each in campaign_on(station, load_plan(PLAN | {"designs": "other.json"}), "c").detectors] == [
        "GLRT"
    ]


def test_a_zero_is_undone_by_applying_designs_that_lack_it():
    station = Station.at()
    for step in ("commissioning", "zero"):
        station.mark(step, date=YESTERDAY if step == "commissioning" else None)
    assert states(station)[4] == "done"
    station.apply(["leak"])
    assert states(station)[4] == "to do"


def test_a_zero_that_is_cut_short_leaves_the_alarms_working():
    with Station.at().connect(speed="max") as rig:
        with pytest.raises(StoppedError):
            record_zero(rig, load_design("leak"), "zero", stop_after(0))
        rig.inject(Leak(tank=3, opening=0.2))
        rig.run(40)
        assert rig.alarms


def test_a_failed_watchdog_test_is_recalled_by_every_command(cli):
    with Emulator() as emulator:
        Station.create("lab", emulator.url, "dts200").mark("watchdog", passed=False)
        assert "watchdog test, so its tanks could overflow" in cli("doctor", "--apparatus", "lab").err


def test_the_checklist_gives_the_time_that_commissioning_announces():
    station = Station.create("lab", "emulator://", "rough")
    (step,) = (each for each in station.checklist().steps if each.name == "commissioning")
    announced = STEPS["commissioning"].announce(Request(station, "emulator://", station.profile))
    assert step.minutes == math.ceil(float(re.search(r"([\d.]+) minutes", announced)[1]))


def test_a_failed_audit_is_known_to_commands_and_scripts(cli, steady, caplog):
    station = Station.create("desk", "emulator://", "dts200")
    station.apply(["leak"])
    noisy = replace(steady, levels=steady.levels + np.random.default_rng(1).normal(0, 0.3, steady.levels.shape))
    assert not audit("leak", noisy).passed
    shown = cli("apparatus", "desk")
    assert 'the detector "leak" FAILED its audit' in shown.err
    station.connect().close()
    assert "FAILED its audit" in caplog.text
    assert audit("leak", steady).passed
    assert "FAILED" not in cli("apparatus", "desk").err
