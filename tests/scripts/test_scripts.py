import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from designs import SCHEMES, load_design

SCRIPTS = Path(__file__).parents[2] / "scripts"


def script(name, *arguments):
    return subprocess.check_output([sys.executable, SCRIPTS / name, *arguments], text=True, timeout=240)


def test_own_parts_score_alike_in_a_batch_and_through_modbus():
    made = runpy.run_path(str(SCRIPTS / "examples/own_parts.py"))
    assert made["batch"].results == made["modbus"].results
    assert [each.design for each in made["batch"].results if each.fdr > 0.5] == ["leak", "middle level"]


def test_a_fitted_design_beats_the_stored_one_on_the_worn_rig():
    summary = runpy.run_path(str(SCRIPTS / "examples/worn_campaign.py"))["summary"]
    far = {each.name: each.far for each in summary.designs}
    assert far["fitted"] <= 0.05 < far["leak"]


@pytest.mark.parametrize("plan", sorted(SCRIPTS.glob("examples/*.toml")), ids=lambda plan: plan.stem)
def test_the_example_plans_run(cli, plan):
    cli("campaign", plan, "--out", "out", "--batch", "--jobs", 1)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["complete"]
    assert not summary["spoilt"]


def test_the_paper_figures_are_drawn():
    script("paper_figures.py", "--out", "figures")
    assert [file.read_bytes()[:4] for file in Path("figures").iterdir()] == [b"\x89PNG"] * 3


def test_the_stored_designs_come_from_their_seed():
    script("stored_designs.py", "--out", "made")
    for scheme in SCHEMES:
        made, stored = load_design(f"made/{scheme}.json"), load_design(scheme)
        assert made.training == stored.training
        assert made.smallest_leak_cm3s[2] == pytest.approx(stored.smallest_leak_cm3s[2], rel=0.02)


def test_benchmarks_print_their_tables():
    assert script("benchmark.py", "loop", "clock", "--quick").count("| --- |") >= 2
