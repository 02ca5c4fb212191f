"""Bounded, unimodal designs against the paper's SDP on a 20-point grid of τ₀."""

from collections.abc import Iterator

from benchmarks.healthy import healthy_series, trained
from benchmarks.paper_route import paper_design
from benchmarks.tools import Table, Target, timed
from designs import AmbiguitySet, detectability, synthesize
from designs.general.statistic import METHODS, Knobs
from designs.general.synthesis import Metric
from designs.recipe import Recipe
from models.base import Array
from rig.reports.paper import leak_matrix

FAR = 0.005  # low enough for the box to matter; above about 0.01 the design is the unbounded closed form
SET_UPS = {9: (["h1", "h3"], 6), 33: (["h1", "h2", "h3"], 12), 90: (["h1", "h2", "h3"], 31)}
LARGEST_SDP = 33  # the solver's work grows with the sixth power of the dimension
GOALS: dict[str, tuple[Metric, int]] = {"DR1-B-alpha": ("frobenius", 100), "DR2-B-alpha": ("pdet", 10)}


def problem(sensors: list[str], window: int) -> tuple[Array, AmbiguitySet]:
    """V for a leak in tank 3, and the noise of 2,000 healthy samples."""
    (series,) = healthy_series(1, 2000)
    design = trained(series, Recipe("DR1-B-alpha", FAR, sensors, window))
    centred = design.generator.samples([series]) - design.mean
    return leak_matrix(design), METHODS["DR1-B-alpha"].noise(centred, window, Knobs(), 0)


def measure(quick: bool) -> Iterator[Table]:
    rows: list[dict[str, str | Target]] = []
    for size in (9,) if quick else SET_UPS:
        V, noise = problem(*SET_UPS[size])
        for scheme, (metric, goal) in GOALS.items():
            seconds, P = timed(synthesize, V, noise, FAR, metric, repeats=9)
            ours = detectability(P, V, metric)
            row: dict[str, str | Target] = {"Dimensions": str(size), "Scheme": f"`{scheme}`"}
            row |= {"tankrig": f"{1000 * seconds:.1f} ms", "Paper's route": "not run", "Ratio": ""}
            row |= {"Objective": f"{ours:.6g}", "Paper's objective": ""}
            if size <= LARGEST_SDP:
                baseline_s, theirs = timed(paper_design, V, noise, FAR, metric, 2 if quick else 20)
                row["Paper's route"], row["Paper's objective"] = f"{baseline_s:.2f} s", f"{theirs:.6g}"
                row["Ratio"] = Target(f"{baseline_s / seconds:,.0f}×", baseline_s / seconds >= goal)
                # The safety margin on P costs a few parts in a million.
                row["Objective"] = Target(f"{ours:.6g}", ours >= theirs - 1e-5 * abs(theirs))
            rows.append(row)
    yield rows
