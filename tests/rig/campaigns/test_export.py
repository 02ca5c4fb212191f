"""What a report exports for a paper."""

import base64
import csv
import re
import subprocess
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import changed

from rig import Campaign, PIController, export_run, replay
from rig.reports.table_files import latex_text
from rig.reports.tables import TextTable, amount, percent

LEAK = {"kind": "leak", "tank": 3}
PLAN = {"designs": ["leak", "GLRT"], "seed": 7, "repeats": 3, "healthy_samples": 40, "faulty_samples": 30}

pytestmark = pytest.mark.figures


@pytest.mark.long
def test_an_export_runs_again_and_fits_a_journal(cli, tool):
    profile = changed(controller={"gain_cm2s": 6.0})
    for sizes in ([1.0], [1.0, 4.0]):
        Campaign(PLAN | {"fault": [LEAK | {"flow_cm3s": sizes}]}, "out", profile=profile).run_batch()
    cli("report", "out", "--export", "paper")
    cli("campaign", "paper/plan.toml", "--batch", "--out", "again")
    assert (
        Path("again/trials.csv").read_text()
        == Path("out/trials.csv").read_text()
        == Path("paper/trials.csv").read_text()
    )
    assert "Seed: 7\n" in Path("paper/README.txt").read_text("utf-8")
    for figure in Path("paper").glob("*.pdf"):
        content = figure.read_bytes()
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1]) <= 3.35 * 72
        assert b"/Type3" not in content
        assert all(Path(f"paper/{figure.stem}-{end}").read_text("utf-8") for end in ("caption.txt", "curves.csv"))
    with open("paper/detection-curves.csv", encoding="utf-8-sig") as file:
        points = {(row["Curve"], row["Case"]): row["Detected within 150 s (%)"] for row in csv.DictReader(file)}
    assert points["leak", "leak in tank 3, 4 cm³/s"] == "100"

    Path("paper/odd.tex").write_text(latex_text(TextTable(["Name", "N"], [["水 $x^$ _a ð" * 9, "1"]] * 30)), "utf-8")
    inputs = "\n".join(rf"\input{{{file.as_posix()}}}\clearpage" for file in Path("paper").glob("*.tex"))
    Path("all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}")
    done = subprocess.run(
        [tool("pdflatex"), "-halt-on-error", "all.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout[-500:]
    assert b"Overfull" not in done.stdout


def test_latex_has_units_in_its_header_and_equal_decimals():
    rows = [["a", amount(12.5, "s"), percent(0.5, (0.25, 0.75))], ["b", amount(-3.0, "s"), percent(1.0)]]
    text = latex_text(TextTable(["Name", "Delay", "POD"], rows))
    assert r"\begin{tabular}{lrrr}" in text
    assert "Delay" in text.partition("(s)")[0]
    assert "a & 12.5 & 50.0 & (25.0, 75.0) \\\\\nb & $-$3.0 & 100.0 & " in text


def test_odd_names_stay_in_figures_and_exports(recorded):
    def named(name):
        return SimpleNamespace(name=name, window=1, statistic=lambda levels, _: 30.3 - levels[..., 0, 2])

    controller = PIController(changed())
    controller.name = "cost $x^$"
    detectors = [named("_a"), named("水位"), named("ถัง")]
    plan = PLAN | {"designs": [], "fault": [LEAK | {"flow_cm3s": 9.0}]}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        Campaign(plan, "out", detectors=detectors, controller=[None, controller]).run_batch()
    images = re.findall(r"base64,([^\"]+)", Path("out/report.html").read_text("utf-8"))
    drawn = b"".join(map(base64.b64decode, images)).decode()
    assert ">_a<" in drawn
    assert "cost $x^$" in drawn
    assert "水位" in drawn or "[U+6C34][U+4F4D]" in drawn
    export_run(replay(recorded / "leak", detectors), "run.csv")
    assert "J_a,alarm_a,J_u6c34u4f4d,alarm_u6c34u4f4d,J_u0e16" in Path("run.csv").read_text()
