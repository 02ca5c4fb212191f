"""`leak` from a 20-minute tour of 20 rough units, from quick commissioning, with --drift, and after a zero."""

import math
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
from models.base import Array
from models.series import Series
from rig import Profile, Rig, design_detector, import_log, load_profile
from rig.procedures.commissioning import commission
from rig.profiles.storage import revised

FAR = 0.05
WINDOW = 60
TOUR_S = 1200
ONSET = 100
FAULTY = 300
TRIALS = 5
MOVES = ((35, 15), (35, 25), (45, 25), (45, 15))
DRIFT_CM3S = (9.0, 9.0, 5.0)
LEAKS_TRIED_CM3S = np.outer([2.0, 2.0, 0.6], 1.09 ** np.arange(22))
MEDIAN_GOAL_CM3S = np.array([3.3, 3.3, 1.2])
WORST_GOAL_CM3S = np.array([5.0, 5.5, 1.8])
MOST_OVER = 2  # units whose bound may be over the tolerance
OUTSIDE_LOGS = ROOT.parent / "shared" / "logs" / "rough"


class Scores(NamedTuple):
    far: float
    measured_cm3s: Sequence[float]
    stated_cm3s: Sequence[float | None]
    bounds: Sequence[float]


def unit(number: int, day: int = 0) -> Profile:
    return revised(load_profile("rough"), emulator={"unit": number, "day": day})


def alarm_rate(design: Design, runs: Sequence[Series], first: int = 0) -> float:
    """Over the windows that begin at sample `first` or later."""
    return float(np.mean([design.verdicts(run.levels[first:], run.flows[first:]).J > 1 for run in runs]))


def power(design: Design, runs: Sequence[Series]) -> float:
    """The second moment of new data, as a share of what the guarantee allows, over the three tanks."""
    return float(np.mean(design.generator.samples(runs) ** 2 / [each.gamma2 for each in design.statistics]))


def _leaky_runs(profile: Profile, flows_cm3s: Array, seed: int, onset: int) -> list[Series]:
    """TRIALS runs for each of flows (3, sizes), which is what that tank loses at the onset."""
    plant = profile.true_plant
    h1, h2, _ = plant.true_levels(np.array([45.0, 15.0, 0.0]))
    depths = h1, h2, plant.middle_level(h1, h2)
    valves = [np.eye(6)[n] * flow / plant.leak_flow(1, depths[n]) for n in range(3) for flow in flows_cm3s[n]]
    seeds = range(seed, seed + TRIALS * len(valves))
    return closed_loop(profile, seeds, onset + FAULTY, valves=np.repeat(valves, TRIALS, axis=0), onset=onset)


def leaking(profile: Profile, flows_cm3s: Sequence[float], seed: int) -> list[list[Series]]:
    """TRIALS runs for each tank."""
    runs = _leaky_runs(profile, np.array(flows_cm3s)[:, None], seed, ONSET)
    return [runs[tank * TRIALS : (tank + 1) * TRIALS] for tank in range(3)]


def smallest_found(design: Design, leaks: Sequence[Series]) -> list[float]:
    """For each tank, the flow from which on 90 % of full windows alarm. `leaks` are those of LEAKS_TRIED_CM3S."""
    J = design.verdicts(np.array([run.levels for run in leaks]), np.array([run.flows for run in leaks])).J
    found = []
    for flows, rates in zip(LEAKS_TRIED_CM3S, (J > 1).reshape(*LEAKS_TRIED_CM3S.shape, -1).mean(axis=-1), strict=True):
        last = max(np.flatnonzero(rates < 0.9), default=0)
        around = slice(last, last + 2)
        found.append(math.inf if rates[-1] < 0.9 else float(np.interp(0.9, rates[around], flows[around])))
    return found


def scored(design: Design, healthy: Sequence[Series], leaks: Sequence[Series]) -> Scores:
    return Scores(
        max(alarm_rate(design, [run]) for run in healthy),
        smallest_found(design, leaks),
        design.smallest_leak_cm3s,
        [FAR * power(design, [run]) for run in healthy],
    )


def healthy_runs(profile: Profile, seed: int) -> list[Series]:
    return closed_loop(profile, [seed], 1200) + closed_loop(profile, [seed + 1], 1200, MOVES)


def one_unit(number: int) -> dict[str, Scores | None]:
    today = unit(number)
    later = unit(number, day=1)
    seed = 1000 * number
    (tour,) = toured(today, [seed], TOUR_S)
    plain = trained(tour, Recipe(window=WINDOW), profile=today)
    wide = trained(tour, Recipe(window=WINDOW, hold_drift=True), profile=today)
    with Rig(f"emulator://?seed={seed + 2}", today, speed="max") as rig:
        quick = commission(rig, f"unit{number}", schemes=["leak"])
    try:
        sharp = zeroed(plain, closed_loop(later, [seed + 1], round(ZERO_S)), plain.training.apparatus, [])
    except ZeroRefusedError:
        sharp = None
    same_day = healthy_runs(today, seed + 20), _leaky_runs(today, LEAKS_TRIED_CM3S, seed + 100, 0)
    other_day = healthy_runs(later, seed + 10), _leaky_runs(later, LEAKS_TRIED_CM3S, seed + 500, 0)
    return {
        "A 20-minute tour": scored(plain, *same_day),
        "Quick commissioning": scored(quick.designs[0], *same_day) if quick.passed else None,
        "Another day, zeroed": scored(sharp, *other_day) if sharp else None,
        "Another day, `--drift`": scored(wide, *other_day),
        "Another day, as it was": scored(plain, *other_day),
    }


def row(name: str, found: Sequence[Scores | None], slack: float | None) -> dict[str, str | Target]:
    """`slack` multiplies the goals for the smallest leaks. With None, nothing is promised."""
    scores = [each for each in found if each]
    far = max(each.far for each in scores)
    measured = np.array([each.measured_cm3s for each in scores])

    def flows(values: Array, goals: Array | float = math.inf) -> Target:
        return Target(", ".join(f"{each:.2f}" for each in values), slack is None or all(values <= slack * goals))

    cells: dict[str, str | Target] = {
        "Design": name,
        "Units that passed": Target(str(len(scores)), len(scores) == len(found)),
        "Smallest leaks: median": flows(np.median(measured, axis=0), MEDIAN_GOAL_CM3S),
        "Worst": flows(measured.max(axis=0), WORST_GOAL_CM3S),
        "Median stated": flows(np.median(np.array([each.stated_cm3s for each in scores], float), axis=0)).text,
        "Worst FAR": Target(percent(far), far <= FAR or slack is None),
    }
    for kind, bounds in zip(("steady", "moves"), np.array([each.bounds for each in scores]).T, strict=True):
        over = int(np.sum(bounds > FAR))
        text = f"{over} ({percent(float(bounds.max()))})"
        cells[f"Units with a bound over ε, {kind}"] = Target(text, over <= MOST_OVER or slack is None)
    return cells


def on_outside_logs(logs: Path) -> Table:
    def series(*names: str) -> list[Series]:
        return [import_log(logs / f"{name}.csv").healthy_series() for name in names]

    plain, wide = (design_detector(logs / "tour.csv", window=WINDOW, drift=drift) for drift in (False, True))
    sharp = zeroed(plain, series("later-zero"), plain.training.apparatus, [])
    today = series("steady", "moves")
    later = series("later-steady", "later-moves")
    cases = (
        ("The same day", plain, today, ("leak1_4", "leak2_4", "leak3_1.5")),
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
    slacks = (1.0, 1.3, 1.3, math.inf, None)
    yield [row(name, [each[name] for each in found], slack) for name, slack in zip(found[0], slacks, strict=True)]
    if OUTSIDE_LOGS.is_dir() and not quick:
        yield on_outside_logs(OUTSIDE_LOGS)
