import importlib
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import benchmark
import failure_modes
import numpy as np
import pytest
import real_logs
import scipy.io
from benchmarks import healthy
from helpers import changed

from designs import SCHEMES, load_design

SCRIPTS = Path(__file__).parents[2] / "scripts"


def script(name, *arguments):
    return subprocess.check_output([sys.executable, SCRIPTS / name, *arguments], text=True, timeout=240)


@pytest.mark.long
@pytest.mark.usefixtures("no_campaign_report")
def test_own_parts_score_alike_in_a_batch_and_through_modbus():
    made = runpy.run_path(str(SCRIPTS / "examples/own_parts.py"))
    assert made["batch"].results == made["modbus"].results
    assert [each.design for each in made["batch"].results if each.fdr > 0.5] == ["leak", "middle level"]


@pytest.mark.long
@pytest.mark.usefixtures("no_campaign_report")
def test_a_fitted_design_beats_the_stored_one_on_the_worn_rig():
    summary = runpy.run_path(str(SCRIPTS / "examples/worn_campaign.py"))["summary"]
    far = {each.name: each.far for each in summary.designs}
    assert far["fitted"] <= 0.05 < far["leak"]


@pytest.mark.long
@pytest.mark.parametrize("plan", sorted(SCRIPTS.glob("examples/*.toml")), ids=lambda plan: plan.stem)
def test_the_example_plans_run(cli, plan, request):
    if plan.stem == "every-fault":  # the campaigns' own tests draw every kind of fault
        request.getfixturevalue("no_campaign_report")
    cli("campaign", plan, "--out", "out", "--batch", "--jobs", 1)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["complete"]
    assert not summary["spoilt"]


@pytest.mark.long
def test_the_paper_figures_are_drawn():
    script("paper_figures.py", "--out", "figures")
    assert [file.read_bytes()[:4] for file in Path("figures").iterdir()] == [b"\x89PNG"] * 3


@pytest.mark.long
def test_the_stored_designs_come_from_their_seed():
    script("stored_designs.py", "--out", "made")
    for scheme in SCHEMES[1:]:  # the stored `leak` is a released design, which keeps its J
        made, stored = load_design(f"made/{scheme}.json"), load_design(scheme)
        assert made.training == stored.training
        assert made.smallest_leak_cm3s[2] == pytest.approx(stored.smallest_leak_cm3s[2], rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("name", ["redraw", "app"])
def test_the_benchmark_command_prints_a_table(name):
    """Each gets a process of its own, or it would restyle every window that the app's tests have left."""
    assert "| --- |" in script("benchmark.py", name, "--quick")


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in benchmark.NAMES if name not in ("redraw", "app")])
def test_every_benchmark_runs(name, capsys, monkeypatch, no_campaign_report):
    """Its targets are not checked: the sizes are tiny, and the machine may be busy."""
    module = importlib.import_module(f"benchmarks.{name}")
    monkeypatch.setattr(healthy, "WARM_UP_S", 20)
    monkeypatch.setattr(module, "in_new_process", lambda work, *arguments: work(*arguments), raising=False)
    benchmark.report(name, quick=True)
    assert re.search(r"^\| --- .*\n\| .*\d", capsys.readouterr().out, re.MULTILINE)


def test_every_benchmark_is_named():
    files = SCRIPTS.glob("benchmarks/*.py")
    assert {file.stem for file in files if "\ndef measure(" in file.read_text("utf-8")} == set(benchmark.NAMES)


def test_the_failure_modes_replace_their_table(monkeypatch):
    page = Path("safety.md")
    old = "| Old | row | here |\n\n"
    last = failure_modes.PROCESS_HEADER + old
    page.write_text(f"Before\n\n{failure_modes.HEADER}{old}{failure_modes.COMPUTER_HEADER}{old}{last}After\n")
    monkeypatch.setattr(failure_modes, "FAILURES", {})
    monkeypatch.setattr(failure_modes, "MODES", failure_modes.MODES[:2])
    monkeypatch.setattr(failure_modes, "TROUBLES", {"Stop": lambda rig, _: rig.stop()})
    for name, value in {"PAGE": page, "HEALTHY_SAMPLES": 3, "FAULTY_SAMPLES": 3, "AFTERMATH_SAMPLES": 1}.items():
        monkeypatch.setattr(failure_modes, name, value)
    monkeypatch.setattr(sys, "argv", ["failure_modes.py", "--write"])
    failure_modes.main()
    before, table, troubles, _, after = page.read_text("utf-8").split("\n\n")
    assert (before, after) == ("Before", "After\n")
    assert troubles.splitlines()[-1].startswith("| Stop | 4")
    assert re.findall(r"^\| (.*?) \|", table, re.MULTILINE) == ["Fault", *(mode.title for mode in failure_modes.MODES)]


@pytest.mark.long
@pytest.mark.parametrize(("tank", "status"), [(1, 0), (3, 1)])
def test_the_real_logs_script_wants_the_leak_in_tank_1(tank, status, capsys, monkeypatch, no_campaign_report):
    """On emulated runs with the files' names and channels, as the real ones may not be copied."""
    profile = changed(controller={"period_s": real_logs.PERIOD_S})
    monkeypatch.setattr(healthy, "WARM_UP_S", 5)
    monkeypatch.setattr(real_logs, "LEAK_LOGGED_S", (95, 190))  # cleaner data get a longer window, which must fill
    for name, value in {"LAID_CM3S": (30.0,), "LAID_REPEATS": 1, "LAID_S": 5.0}.items():
        monkeypatch.setattr(real_logs, name, value)
    valves = np.zeros((len(real_logs.FILES), 6))
    valves[-1, tank - 1] = 0.6
    onset = round(real_logs.LEAK_LOGGED_S[0] * real_logs.TIME_SCALE / real_logs.PERIOD_S)
    runs = healthy.closed_loop(profile, range(len(valves)), 200, valves=valves, onset=onset)
    Path("plotData").mkdir()
    for (name, (variable, pump)), run in zip(real_logs.FILES.items(), runs, strict=True):
        time = np.arange(len(run.levels))[:, None] * real_logs.PERIOD_S / real_logs.TIME_SCALE
        values = np.hstack([run.levels, np.zeros((len(time), pump - 4)), run.flows])
        scipy.io.savemat(f"plotData/{name}.mat", {variable: {"time": time, "signals": {"values": values}}})
    monkeypatch.setattr(sys, "argv", ["real_logs.py", ".", "--out", "out"])
    with pytest.raises(SystemExit) as ending:
        real_logs.main()
    assert ending.value.code == status
    printed = capsys.readouterr().out
    assert f"{100 * (tank == 1):.1f} % of the alarms name tank 1" in printed
    assert "leak in tank 3, 30 cm³/s: FDR" in printed
    assert load_design("out/leak.json").period_s == real_logs.PERIOD_S
