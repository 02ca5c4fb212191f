"""Saves the demo's figures for the manual: python scripts/paper_figures.py [--out DIR]"""

import argparse
import tempfile
from pathlib import Path

from environment import ROOT

from designs import load_design
from designs.schemes import PAPER_SCHEMES
from models import Plant
from rig import replay
from rig.procedures.demo import run_demo
from rig.reports.drawing import figure_of
from rig.reports.paper import improvement_chart, objectives_chart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="tankrig-") as temporary:
        folder = run_demo(Path(temporary) / "demo").folder
        designs = [load_design(folder / "designs" / f"{scheme}.json") for scheme in PAPER_SCHEMES]
        figures = {"traces": replay(folder / "trial", designs).plot()}
    figures["improvement"] = figure_of(improvement_chart().panels)
    figures["objectives"] = figure_of(objectives_chart(designs, Plant()).panels)
    for name, figure in figures.items():
        figure.savefig(out / f"paper-{name}.png", dpi=90)
        print(out / f"paper-{name}.png")


if __name__ == "__main__":
    main()
