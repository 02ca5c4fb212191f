"""A later day on the rough emulator, by command and in a campaign."""

import json
from datetime import date, timedelta
from pathlib import Path

import pytest
from benchmarks.healthy import toured, trained
from benchmarks.rough import unit

from designs import load_design
from designs.apparatus import Apparatus
from designs.recipe import Recipe
from models import InputError
from rig import Campaign, Emulator, Rig, load_run, rescore, save_profile
from rig.replaying import foreign_warnings


@pytest.fixture(scope="module")
def design():
    return trained(toured(unit(0), [1], 1200)[0], Recipe(window=60), profile="rough")


@pytest.fixture
def files(design):
    design.save("leak.json")
    save_profile(unit(0, day=3), "later.toml")


def test_zero_live_ends_the_warning_about_another_day(cli, files):
    trial = ["--profile", "later.toml", "--samples", 2, "--speed", "max", "--json"]
    (warning,) = cli("record", "--out", "before", "--design", "leak.json", *trial).json["warnings"]
    assert "is from day 0" in warning
    assert load_run("before").info.designs[0].residual.basis == "drift"
    assert "tankrig zero" in warning
    result = cli("zero", "leak.json", "--port", "emulator", "--profile", "later.toml", "--out", "today.json", "--json")
    assert (result.json["run"], result.json["warnings"]) == ("today-run", [])
    assert "The likeliest drift is pump" in result.json["drifted"][0]
    assert cli("record", "--out", "after", "--design", "today.json", *trial).json["warnings"] == []
    cli("zero", "leak.json", "today-run", "--out", "again.json")
    assert load_design("again.json") == load_design("today.json")


def test_the_day_on_hardware_is_the_date(design):
    with Emulator(as_hardware=True) as device, Rig(device.url) as rig:
        today = rig.apparatus
    assert date.today() - date.fromisoformat(today.day) <= timedelta(1)

    def warnings(made_on, basis):
        training = design.training.model_copy(update={"apparatus": Apparatus(**dict(today) | {"day": made_on})})
        residual = design.residual.model_copy(update={"basis": basis})
        return foreign_warnings([design.model_copy(update={"training": training, "residual": residual})], today)

    assert "zeroed on 2001-02-03" in warnings("2001-02-03", "zero")[0]
    assert warnings(today.day, "fit") == warnings("2001-02-03", "drift") == warnings("", "fit") == []


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("zero leak.json --out new.json", "either a healthy RUN"),
        ("zero DR1-U {}/steady --out new.json", "no model to zero"),
        ("zero leak {}/leak --out new.json", "contains a fault"),
        ("zero leak.json {}/steady --out new.json", "period"),
        ("design {}/steady --scheme GLRT --drift --out new.json", "leave out --drift"),
    ],
)
def test_a_zero_that_cannot_work_says_why(cli, files, recorded, command, cause):
    assert cause in cli(*command.format(recorded).split(), status=2).err
    assert not Path("new.json").exists()


def test_design_takes_the_allowance_from_the_profile(cli, recorded):
    Path("wide.toml").write_text('format = 1\nextends = "dts200"\nname = "wide"\n[drift]\npump_gain = 0.2\n')
    usual = cli("design", recorded / "tour", "--drift", "--out", "usual.json")
    assert "pump gains ±4 %" in usual.out
    cli("design", recorded / "tour", "--drift", "--profile", "wide.toml", "--out", "wide.json")
    assert load_design("wide.json").smallest_leak_cm3s[0] > 3 * load_design("usual.json").smallest_leak_cm3s[0]


@pytest.mark.long
def test_a_campaign_zeroes_once_and_alike_through_modbus_in_a_batch_and_rescored(design):
    fault = {"kind": "leak", "tank": 3, "opening": 0.05}
    plan = {"zero": True, "repeats": 1, "healthy_samples": 70, "faulty_samples": 100, "fault": [fault]}
    options = {"profile": unit(0, day=3), "detectors": [design]}
    assert Campaign(plan, "modbus", **options).run().warnings == []
    Campaign(plan, "batch", **options).run_batch()
    Campaign(plan, "batch", **options).run_batch()
    rescore("modbus", [design], "rescored")
    assert len({Path(folder, "trials.csv").read_text() for folder in ("modbus", "batch", "rescored")}) == 1
    entries = map(json.loads, Path("batch/journal.jsonl").read_text().splitlines())
    assert sum("zeroed" in entry for entry in entries) == 1
    assert "was zeroed on zero" in Path("batch/report.html").read_text("utf-8")
    Campaign(plan | {"zero": False}, "plain", **options).run_batch()
    assert "holds from day to day" in Path("plain/report.html").read_text("utf-8")
    with pytest.raises(InputError, match="zero: none of these designs"):
        Campaign(plan | {"designs": ["GLRT"]}, "unused")
