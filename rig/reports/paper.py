"""The paper's tables and figures, from a run of its experiment."""

from pathlib import Path

import numpy as np

from designs.design import Design, storable
from designs.general.bounds import improvement_factor
from designs.general.statistic import METHODS
from designs.residuals import ParityResidual
from models.base import Array
from models.linear import linearise
from models.parity import parity_space
from models.plant import Plant
from rig.replaying import Replay
from rig.reports import tables
from rig.reports.charts import Axis, Chart, Curve, Panel
from rig.reports.page import Page, Picture

TOLERANCES = np.geomspace(0.005, 0.5, 13).tolist()


def leak_matrix(design: Design, plant: Plant | None = None) -> Array:
    """Return V for a leak in tank 3, at a parity design's own operating point."""
    assert isinstance(design.residual, ParityResidual)
    point = np.array(design.residual.levels_cm), np.array(design.residual.flows_cm3s)
    system = linearise(plant or Plant(), *point, design.period_s, design.sensors)
    return parity_space(system, design.window).V[:, 2::3]


def improvement_chart() -> Chart:
    alphas = np.geomspace(0.1, 1000, 100).tolist()
    curve = Curve("Gauss bound / Chebyshev bound", alphas, list(map(improvement_factor, alphas)), look="sweep")
    panel = Panel("", Axis("Degree of unimodality α", is_log=True), Axis("Ratio of the bounds", 0, 1), [curve])
    return Chart([panel], "How much a single peak tightens the bound on false alarms.")


def objectives_chart(designs: list[Design], plant: Plant) -> Chart:
    panels = []
    for metric, axis in (("frobenius", Axis("ρ₁ (trace)", is_log=True)), ("pdet", Axis("ρ₂ (log det)"))):
        curves = []
        for style, design in enumerate(each for each in designs if METHODS[each.scheme].metric == metric):
            V, noise = leak_matrix(design, plant), design.statistics[0].noise()
            windows = design.training.samples / design.window
            values = [METHODS[design.scheme].statistic(noise, V, far, windows).objective or 0.0 for far in TOLERANCES]
            curves.append(
                Curve(design.scheme.replace(design.scheme[:3], "DR"), TOLERANCES, values, (), style, "joined")
            )
        panels.append(Panel("DR1" if metric == "frobenius" else "DR2", Axis("Tolerance ε", is_log=True), axis, curves))
    return Chart(panels, "Each scheme's objective against the tolerance. A box that does not pay is left out.")


def write_paper_report(trial: Replay, path: Path) -> None:
    designs = [each for each in storable(trial.detectors) if each.scheme in METHODS]
    objectives = [[each.name, tables.amount(each.objective)] for each in designs if each.objective is not None]
    page = Page("The paper's case study", trial.run.info.apparatus.kind)
    page.section("False alarms and detection", tables.scores_table(trial.scores), *tables.score_notes(trial.scores))
    page.section("Statistics", Picture(trial.plot(), "Each scheme's statistic through the leak. Above 1 is an alarm."))
    chart = objectives_chart(designs, trial.run.info.profile.plant)
    page.section("Objectives", tables.TextTable(["Scheme", "Objective"], objectives), chart)
    page.section("Unimodality", improvement_chart())
    page.save(path)
