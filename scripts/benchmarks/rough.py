"""`leak` from a 20-minute tour of 20 rough units: the same day, another day with --drift, and after a zero."""

import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from environment import ROOT

from benchmarks.healthy import closed_loop, toured, trained
from benchmarks.tools import Table, Target, percent
from designs import Design
from designs.recipe import Recipe
from designs.zeroing import ZERO_S, ZeroRefusedError, zeroed
from models.series import Series
from rig import Profile, design_detector, import_log, load_profile
from rig.profiles.storage import revised

FAR, WINDOW, TOUR_S = 0.05, 60, 1200
ONSET, FAULTY, TRIALS = 100, 300, 5
MOVES = ((35, 15), (35, 25), (45, 25), (45, 15))
SHARP_CM3S, DRIFT_CM3S = (4.0, 4.0, 2.5), (9.0, 9.0, 5.0)
OUTSIDE_LOGS = ROOT.parent / "shared" / "logs" / "rough"


class Scores(NamedTuple):
    far: float
    fdr: Sequence[float]
    smallest_cm3s: Sequence[float | None]
    bounds: Sequence[float]


def unit(number: int, day: int = 0) -> Profile:
    return revised(load_profile("rough"), emulator={"unit": number, "day": day})


def alarm_rate(design: Design, runs: Sequence[Series], first: int = 0) -> float:
    """Over the windows that begin at sample `first` or later."""
    return float(np.mean([design.verdicts(run.levels[first:], run.flows[first:]).J > 1 for run in runs]))


def power(design: Design, runs: Sequence[Series]) -> float:
    """The second moment of new data, as a share of what the guarantee allows, over the three tanks."""
    return float(np.mean(design.generator.samples(runs) ** 2 / [each.gamma2 for each in design.statistics]))


def leaking(profile: Profile, flows_cm3s: Sequence[float], seed: int) -> list[list[Series]]:
    """TRIALS runs for each tank, which loses that much at the onset."""
    plant = profile.true_plant
    h1, h2, _ = plant.true_levels(np.array([45.0, 15.0, 0.0]))
    depths = h1, h2, plant.middle_level(h1, h2)
    openings = [flow / plant.leak_flow(1, depth) for flow, depth in zip(flows_cm3s, depths, strict=True)]
    valves = np.repeat(np.eye(3, 6) * np.array(openings)[:, None], TRIALS, axis=0)
    runs = closed_loop(profile, range(seed, seed + len(valves)), ONSET + FAULTY, valves=valves, onset=ONSET)
    return [runs[tank * TRIALS : (tank + 1) * TRIALS] for tank in range(3)]


def scored(design: Design, healthy: Sequence[Series], leaks: Sequence[Sequence[Series]]) -> Scores:
    far = max(alarm_rate(design, [run]) for run in healthy)
    return Scores(
        far,
        [alarm_rate(design, runs, ONSET) for runs in leaks],
        design.smallest_leak_cm3s,
        [FAR * power(design, [run]) for run in healthy],
    )


def healthy_runs(profile: Profile, seed: int) -> list[Series]:
    return closed_loop(profile, [seed], 1200) + closed_loop(profile, [seed + 1], 1200, MOVES)


def one_unit(number: int) -> dict[str, Scores | None]:
    today, later, seed = unit(number), unit(number, day=1), 1000 * number
    (tour,) = toured(today, [seed], TOUR_S)
    plain = trained(tour, Recipe(window=WINDOW), profile=today)
    wide = trained(tour, Recipe(window=WINDOW, hold_drift=True), profile=today)
    healthy, leaks = healthy_runs(later, seed + 10), leaking(later, SHARP_CM3S, seed + 100)
    try:
        sharp = zeroed(plain, closed_loop(later, [seed + 1], round(ZERO_S)), plain.training.apparatus, [])
    except ZeroRefusedError:
        sharp = None
    return {
        "The same day": scored(plain, healthy_runs(today, seed + 20), leaking(today, SHARP_CM3S, seed + 200)),
        "Another day, as it was": scored(plain, healthy, []),
        "Another day, `--drift`": scored(wide, healthy, leaking(later, DRIFT_CM3S, seed + 300)),
        "Another day, zeroed": scored(sharp, healthy, leaks) if sharp else None,
    }


def row(name: str, found: Sequence[Scores | None]) -> dict[str, str | Target]:
    scores = [each for each in found if each]
    far, promised = max(each.far for each in scores), bool(scores[0].fdr)
    cells: dict[str, str | Target] = {
        "Design": name,
        "Units": Target(str(len(scores)), len(scores) == len(found)),
        "Worst FAR": Target(percent(far), far <= FAR or not promised),
    }
    for tank in range(3):
        rates = [each.fdr[tank] for each in scores if each.fdr]
        reached = sum(rate >= 0.9 for rate in rates)
        text = f"{percent(statistics.median(rates))}, {percent(min(rates))}, {reached}" if rates else ""
        cells[f"Tank {tank + 1}: median FDR, worst, units with 90 %"] = Target(text, reached == len(rates))
    for kind, bounds in zip(("steady", "moves"), np.array([each.bounds for each in scores]).T, strict=True):
        cells[f"Units with a bound over ε, {kind}"] = f"{np.sum(bounds > FAR)} ({percent(float(bounds.max()))})"
    stated = np.median(np.array([each.smallest_cm3s for each in scores], float), axis=0)
    return cells | {"Median stated smallest leaks": ", ".join(f"{flow:.1f}" for flow in stated)}


def on_outside_logs(logs: Path) -> Table:
    def series(*names: str) -> list[Series]:
        return [import_log(logs / f"{name}.csv").healthy_series() for name in names]

    plain, wide = (design_detector(logs / "tour.csv", window=WINDOW, drift=drift) for drift in (False, True))
    sharp = zeroed(plain, series("later-zero"), plain.training.apparatus, [])
    today, later = series("steady", "moves"), series("later-steady", "later-moves")
    cases = (
        ("The same day", plain, today, ("leak1_4", "leak2_4", "leak3_2.5")),
        ("Another day, `--drift`", wide, later, ("later-leak3_5",)),
        ("Another day, zeroed", sharp, later, ("later-leak3_2.5",)),
    )
    rows: list[dict[str, str | Target]] = []
    for name, design, healthy, leaks in cases:
        far = max(alarm_rate(design, [run]) for run in healthy)
        for leak in leaks:
            fdr = alarm_rate(design, series(leak), 300)
            cells = {"Worst FAR": Target(percent(far), far <= FAR), "FDR": Target(percent(fdr), fdr >= 0.9)}
            rows.append({"Design": name, "Log": leak, **cells})
    return rows


def measure(quick: bool, units: range = range(1, 21)) -> Iterator[Table]:
    found = [one_unit(number) for number in units[: 1 if quick else None]]
    yield [row(name, [each[name] for each in found]) for name in found[0]]
    if OUTSIDE_LOGS.is_dir() and not quick:
        yield on_outside_logs(OUTSIDE_LOGS)
