import json
from pathlib import Path

import numpy as np
import pytest
from helpers import changed

from designs import load_design
from models import InputError
from rig import Leak, Rig, Sample, StoppedError, audit, load_profile, load_run, save_profile
from rig.procedures.commissioning import DEFAULT_SCHEMES, commission, timetable
from rig.procedures.commissioning_tour import tour_legs
from rig.safety.overflow import highest_guarded_cm


def test_commissioning_ends_with_audited_designs(cli):
    result = cli("commission", "--out", "rig", "--json").json
    assert [design["name"] for design in result["designs"]] == ["leak", "DR1-B-alpha", "leak-sequential"]
    assert "commissioned" in Path("rig/report.html").read_text("utf-8")
    flags = ["--profile", "rig/profile.toml", "--port", "emulator://?seed=2", "--json"]
    flags += ["--design", "rig/leak.json", "--design", "rig/DR1-B-alpha.json"]
    trial = cli("record", "--out", "run", "--samples", 200, "--leak", "3:0.1@100", "--speed", "max", *flags).json
    assert trial["warnings"] == []
    assert min(each["fdr"] for each in trial["designs"]) > 0.9
    assert json.loads(Path("run/run.json").read_text())["seed"] == 2
    rig_samples = sum(len(load_run(f"rig/{name}")) for name in ("tour", "steady", "check"))
    assert 5 * rig_samples <= 45 * 60
    assert "never overwritten" in cli("commission", "--out", "rig", status=2).err


@pytest.mark.parametrize("profile", ["dts200", "rough"])
def test_the_default_takes_45_minutes(profile):
    loaded = load_profile(profile)
    period_s = loaded.controller.period_s
    assert timetable(loaded, period_s, DEFAULT_SCHEMES, 0.05, None).seconds(period_s) <= 45 * 60


@pytest.mark.parametrize("name", ["bench", "bench-tiny", "bench-fast"])
def test_leak_alone_takes_20_minutes_under_the_overflow_guard(name):
    profile = load_profile(Path(__file__).parents[2] / "data" / "inputs" / f"{name}.toml")
    with Rig(profile=profile, speed="max") as rig:
        result = commission(rig, "rig", schemes=["leak"])
    assert (result.passed, result.warnings) == (True, ())
    assert sum(len(run) * run.period_s for run in result.runs) <= 20 * 60
    assert result.runs[0].levels.max() < highest_guarded_cm(profile)
    assert np.ptp(result.runs[0].levels[:, :2], axis=0).min() > 0.15 * profile.plant.height_cm
    assert max(result.designs[0].smallest_leak_cm3s) < 0.12 * profile.plant.pump_max_cm3s


def test_a_slow_rig_gets_smaller_moves():
    usual, slow = (np.ptp(tour_legs(changed(plant={"tank_area_cm2": area}), 820), axis=0) for area in (154, 1000))
    assert slow.max() < 6 < 20 < usual.min()


def test_a_design_that_sees_no_leak_does_not_pass(cli):
    save_profile(changed(plant={"a_leak": 0.002}), "pinholes.toml")
    told = cli("commission", "--out", "rig", "--scheme", "leak", "--profile", "pinholes.toml", status=1).out
    assert "wide-open leak valve would raise no alarm" in told
    assert not audit(load_design("leak").model_copy(update={"smallest_leak_cm3s": (None, None, None)})).passed


def test_it_goes_on_from_its_last_finished_step():
    told = []
    with Rig(speed="max") as rig, pytest.raises(StoppedError):
        rig.subscribe(lambda _: rig.folder == Path("rig/steady") and rig.samples == 20 and rig.stop())
        commission(rig, "rig", progress=lambda task, *_: told.append(task))
    assert "Touring set points; 40 min of rig time left" in told
    toured = Path("rig/tour/samples.csv").read_bytes()
    with Rig(profile="worn", speed="max") as rig, pytest.raises(InputError, match="another apparatus"):
        commission(rig, "rig")
    with Rig(speed="max") as rig:
        assert commission(rig, "rig").designs[0].name == "leak"
    assert Path("rig/tour/samples.csv").read_bytes() == toured
    assert len(load_run("rig/steady-interrupted")) >= 20


def test_a_valve_left_open_or_opened_meanwhile_costs_only_its_own_rows():
    def meddle(message):
        if isinstance(message, Sample) and rig.folder == Path("rig/tour") and rig.samples == 100:
            rig.inject(Leak(tank=3, opening=0.5), samples=3)

    with Rig(speed="max") as rig:
        rig.inject(Leak(tank=1, opening=0.5))
        rig.run(3)
        rig.subscribe(meddle)
        result = commission(rig, "rig", schemes=["leak"])
    assert result.warnings == ("3 samples were taken during an injected fault, and are left out",)
    assert result.designs[0].smallest_leak_cm3s[2] < 2  # the leak was 60 cm³/s


@pytest.mark.parametrize(
    ("sections", "cause"),
    [({"controller": {"setpoint_cm": (20, 20)}}, "no linear model"), ({"plant": {"outlet_shut": True}}, "outlet")],
)
def test_what_would_fail_at_the_end_is_refused_at_the_start(cli, sections, cause):
    save_profile(changed(**sections), "lab.toml")
    assert cause in cli("commission", "--out", "rig", "--profile", "lab.toml", status=2).err
    assert not Path("rig").exists()
