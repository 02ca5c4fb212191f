"""Draws the paper's three result figures from emulator data: python scripts/paper_figures.py [--out DIR]"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from environment import ROOT
from matplotlib.figure import Figure

from designs import AmbiguitySet, Design, detectability, improvement_factor, load_design, synthesize
from designs.residuals import ParityResidual
from designs.schemes import PAPER_SCHEMES
from designs.synthesis import Metric
from models import Plant, linearise, parity_space
from models.base import Array
from rig import replay
from rig.plotting import panels, styles
from rig.procedures.demo import run_demo

METRICS: dict[str, tuple[Metric, str]] = {"DR1": ("frobenius", "ρ₁ (trace)"), "DR2": ("pdet", "ρ₂ (log det)")}


def improvement_figure() -> Figure:
    figure, (axes,) = panels(1, 1, 3.0)
    alphas = np.geomspace(0.1, 1000, 200)
    axes.semilogx(alphas, [improvement_factor(alpha) for alpha in alphas], **next(styles()) | {"marker": ""})
    axes.set(xlabel="Degree of unimodality α", ylabel="Gauss bound / Chebyshev bound", ylim=(0, 1))
    return figure


def leak_matrix(design: Design) -> Array:
    """V for a leak in tank 3, at a parity design's own operating point."""
    assert isinstance(design.residual, ParityResidual)
    point = np.array(design.residual.levels_cm), np.array(design.residual.flows_cm3s)
    return parity_space(linearise(Plant(), *point, design.period_s, design.sensors), design.window).V[:, 2::3]


def objectives_figure(V: Array, noises: dict[str, AmbiguitySet]) -> Figure:
    figure, both = panels(2, 2, 3.2)
    tolerances = np.geomspace(0.002, 0.5, 25)
    for axes, (family, (metric, title)) in zip(both, METRICS.items(), strict=True):
        for scheme, style in zip((name for name in noises if name.startswith(family)), styles(), strict=False):
            values = [detectability(synthesize(V, noises[scheme], far, metric), V, metric) for far in tolerances]
            axes.semilogx(tolerances, values, label=scheme, **style)
        axes.set(xlabel="Tolerance ε", ylabel=title, yscale="log" if metric == "frobenius" else "linear")
        axes.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="tankrig-") as temporary:
        folder = run_demo(Path(temporary) / "demo").folder
        designs = [load_design(folder / "designs" / f"{scheme}.json") for scheme in PAPER_SCHEMES]
        traces = replay(folder / "trial", designs).plot()
    objectives = objectives_figure(leak_matrix(designs[0]), {each.name: each.statistics[0].noise() for each in designs})
    for name, figure in {"improvement": improvement_figure(), "objectives": objectives, "traces": traces}.items():
        figure.savefig(out / f"paper-{name}.png", dpi=90)
        print(out / f"paper-{name}.png")


if __name__ == "__main__":
    main()
