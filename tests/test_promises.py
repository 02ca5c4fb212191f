"""What a release has promised: its names, its registers and its files."""

import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from benchmarks.plants import DC_MOTOR
from contract import contract, is_kept, pinned

from designs import LinearMonitor, load_design
from rig import Campaign, Rig, audit, load_profile, load_run, replay, run_schedule
from rig.campaigns.plan import Plan
from rig.link.controls import Register
from rig.replaying import foreign_warnings

DATA = Path(__file__).parent / "data"


@pytest.fixture
def old():
    return Path(shutil.copytree(DATA / "format-1", "old"))


def test_names_arguments_and_flags_are_pinned():
    lines = contract()
    broken = [line for line in pinned() if not is_kept(line, lines)]
    assert broken == [], "keep these; or put the upgrade step in CHANGELOG.md, and run python tests/contract.py"
    assert set(lines) - set(pinned()) == set(), "run python tests/contract.py"


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("f(a, b=1, c=0, *, d=2, e=3)", True),
        ("f(a, c=0, b=1, *, d=2)", False),
        ("f(a, b=9, *, d=2)", False),
        ("f(a, b=1, *, d=2, e)", False),
        ("f(a, b=1)", False),
        ("g(a, b=1, *, d=2)", False),
    ],
)
def test_a_pinned_function_may_only_gain_optional_parameters(now, kept):
    assert is_kept("f(a, b=1, *, d=2)", [now]) == kept


def test_registers_are_pinned():
    profile = load_profile("dts200")
    places = {name: (at.table, at.address) for name, at in (profile.channels.inputs | profile.channels.outputs).items()}
    assert places == {name: ("input", n) for n, name in enumerate(["h1", "h2", "h3", "status"])} | {
        name: ("holding", n) for n, name in enumerate(["u1", "u2", "leak1", "leak2", "leak3"])
    }
    assert (profile.watchdog.feed[0].address, profile.watchdog.arm[0].address) == (5, 6)
    assert list(Register) == [0, 2, 3, 5, 6, 8, 10, 14, 15, 16, 18, 20, 26, 30, 33, 34, 35]


def test_a_format_1_run_opens_and_replays(old):
    run = load_run(old / "run")
    assert (len(run), run.period_s, run.t[run.fault][0]) == (40, 5, 100)
    assert [*run.flows[0], *run.levels[0]] == [39.03, 12.44, 44.96, 15.01, 30.36]
    (alarm,) = (event for event in run.events if event.kind == "alarm")
    assert replay(run).verdicts["leak"].J[run.t == alarm.t] == pytest.approx([alarm.data["J"]])


@pytest.mark.parametrize(("file", "scheme", "window"), [("leak.json", "leak", 12), ("parity.json", "DR1-B-alpha", 6)])
def test_format_1_designs_keep_their_guarantee(old, file, scheme, window):
    design = load_design(old / file)
    assert (design.scheme, design.window, design.far_limit) == (scheme, window, 0.05)
    assert audit(design).passed


def test_a_format_1_profile_and_plan_open(old):
    profile = load_profile(old / "profile.toml")
    assert (profile.channels.leak3.kind, profile.true_plant.a20, profile.limits.level_cm) == ("manual", 0.69, 58)
    plan = Campaign(old / "plan.toml", "new").plan
    assert (plan.name, [case.fault.opening for case in plan.cases()]) == ("fuites à débit faible", [0.05, 0.2])


def test_a_format_1_campaign_rebuilds_its_results(cli, old):
    for name in ("trials.csv", "summary.json"):
        (old / "campaign" / name).unlink()
    cli("report", old / "campaign")
    assert (old / "campaign/trials.csv").read_text() == (DATA / "format-1/campaign/trials.csv").read_text()
    results = json.loads((old / "campaign/summary.json").read_text())["results"]
    assert [each["fdr"] for each in results] == [0.85, 0.95]


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("run/run.json", "replay old/run"),
        ("leak.json", "audit old/leak.json"),
        ("profile.toml", "profile old/profile.toml"),
        ("plan.toml", "campaign old/plan.toml --out new --batch"),
        ("campaign/campaign.json", "report old/campaign"),
    ],
)
def test_a_newer_format_is_refused_by_name(cli, old, file, command):
    text = (old / file).read_text("utf-8")
    (old / file).write_text(text.replace('"format": 1', '"format": 99').replace("format = 1", "format = 99"), "utf-8")
    assert "format 99" in cli(*command.split(), status=2).err


@pytest.mark.parametrize(
    ("profile", "fingerprints", "checksum"),
    [("dts200", ("08ef19d6", "f732e45a"), 3087862045), ("worn", ("d7072625", "31c79950"), 707089239)],
)
def test_a_seed_gives_the_samples_and_fingerprints_of_format_1(profile, fingerprints, checksum):
    with Rig("emulator://?seed=5&start=empty", profile, speed="max", out="run") as rig:
        plain = rig.apparatus.fingerprint
        rig.run(60)
        rig.reset_emulator(3, mismatch=1.5)
        rig.set_setpoint(30, 20)
        rig.run(60)
    run = load_run("run")
    assert (plain[:8], rig.apparatus.fingerprint[:8]) == fingerprints
    assert zlib.crc32(np.hstack([run.levels, run.flows]).tobytes()) == checksum


def test_a_format_1_design_is_at_home_on_its_emulator_and_gives_the_same_statistic(old):
    result = replay(old / "run", [old / "leak.json", old / "parity.json"])
    assert [np.nansum(each.J) for each in result.verdicts.values()] == pytest.approx(
        [3328.65641271594, 29.34940883837571], rel=1e-9
    )
    with Rig(speed="max") as rig:
        assert foreign_warnings(result.detectors, rig.apparatus) == []


def test_an_unfinished_format_1_campaign_resumes_with_its_own_designs(cli, old):
    (old / "campaign/journal.jsonl").unlink()
    plan = Plan.model_validate(json.loads((old / "campaign/campaign.json").read_text())["plan"] | {"designs": ["leak"]})
    plan.save("plan.toml")
    assert load_design("leak") != load_design(old / "leak.json")
    assert "its own" in cli("campaign", "plan.toml", "--out", old / "campaign", "--batch").err
    assert (old / "campaign/trials.csv").read_text() == (DATA / "format-1/campaign/trials.csv").read_text()


def test_format_2_files_open_and_give_the_same_results(cli):
    kept = Path(shutil.copytree(DATA / "format-2", "kept"))
    result = replay(kept / "run", [kept / "leak.json", kept / "subspace.json"])
    assert [np.nansum(each.J) for each in result.verdicts.values()] == pytest.approx(
        [1993.4301004880595, 5400.049644955854], rel=1e-9
    )
    with Rig("emulator://?seed=5", kept / "profile.toml", speed="max", out="run") as rig:
        rig.run(40)
    run = load_run("run")
    assert zlib.crc32(np.hstack([run.levels, run.flows]).tobytes()) == 1183634756
    for name in ("trials.csv", "diagnoses.csv"):
        (kept / "campaign" / name).unlink()
    cli("campaign", kept / "plan.toml", "--out", kept / "campaign", "--batch")
    for name in ("trials.csv", "diagnoses.csv"):
        assert (kept / "campaign" / name).read_text() == (DATA / "format-2/campaign" / name).read_text()


@pytest.mark.usefixtures("no_campaign_report")
def test_format_3_files_open_and_give_the_same_results(cli):
    kept = Path(shutil.copytree(DATA / "format-3", "kept"))
    run = load_run(kept / "run")
    assert (list(run.signals), run.in_software.sum(), run.leak_cm3s[20].tolist()) == (["error1_cm"], 20, [0, 0, 4])
    J = replay(run, [kept / "leak.json"]).verdicts["leak"].J
    assert np.nansum(J) == pytest.approx(118.03127557849116, rel=1e-9)
    with Rig("emulator://?seed=5", kept / "profile.toml", speed="max", out="run") as rig:
        run_schedule(rig, kept / "schedule.toml")
    run = load_run("run")
    assert zlib.crc32(np.hstack([run.levels, run.flows]).tobytes()) == 1323344726
    journal = kept / "campaign/journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-2]))
    (kept / "campaign/trials.csv").unlink()
    cli("campaign", kept / "plan.toml", "--out", kept / "campaign", "--profile", kept / "profile.toml", "--batch")
    now, then = ((folder / "campaign/trials.csv").read_text().splitlines() for folder in (kept, DATA / "format-3"))
    assert (now[:3], len(now)) == (then[:3], len(then))  # the later sizes come from today's posterior
    assert json.loads((kept / "campaign/summary.json").read_text())["searches"][0]["method"] == "hit-miss"


@pytest.mark.usefixtures("no_campaign_report")
def test_format_4_files_open_and_give_the_same_results(cli):
    kept = Path(shutil.copytree(DATA / "format-4", "kept"))
    for detectors in ((), ([kept / "sequential.json"],)):
        assert np.nansum(replay(kept / "run", *detectors).verdicts["leak"].J) == pytest.approx(144.12443848602862)
    monitor = LinearMonitor.load(kept / "monitor.json")
    assert monitor.statistic(*DC_MOTOR.run(1, 100)).sum() == pytest.approx(6.004935138321618)
    journal = kept / "campaign/journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-2]))
    (kept / "campaign/trials.csv").unlink()
    cli("campaign", kept / "plan.toml", "--out", kept / "campaign", "--batch")
    assert (kept / "campaign/trials.csv").read_text() == (DATA / "format-4/campaign/trials.csv").read_text()
