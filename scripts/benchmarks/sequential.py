"""Commissioning's `leak` and its sequential test on new rough units, and limits on tables that change slowly."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from benchmarks.healthy import closed_loop
from benchmarks.rough import MOVES, healthy_runs, power, unit
from benchmarks.tools import Table, Target, percent
from designs import Design
from designs.general import monitors
from designs.judging import judge
from designs.zeroing import ZERO_S, zeroed
from models.base import Array
from models.series import Series
from rig import Rig
from rig.alarms.timing import Timing
from rig.procedures.commissioning import commission

UNITS = range(401, 421)  # the constants were chosen on units 1 to 20
ONSET = 100
WITHIN = 600
TRIALS = 10
SIZES_CM3S = np.outer([1.0, 1.0, 0.4], 1.2 ** np.arange(10))
GOALS = (0.75, 0.75, 0.9)
FAR = 0.05


class Unit(NamedTuple):
    a90: Array  # of `leak` and of the sequential test, in each tank
    stated: Sequence[float | None]
    hours: float
    false_alarms: int
    bound: float


def raised(design: Design, runs: Sequence[Series]) -> Array:
    levels, flows = np.array([run.levels for run in runs]), np.array([run.flows for run in runs])
    J = judge(design, levels, flows, runs[0].valid, design.period_s).J
    return Timing.of(design, design.period_s).rule.raised(J)


def a90(design: Design, runs: Sequence[Series]) -> list[float]:
    shares = raised(design, runs)[:, ONSET:].any(axis=1).reshape(*SIZES_CM3S.shape, -1).mean(axis=-1)
    rising = np.minimum.accumulate(shares[:, ::-1], axis=1)[:, ::-1] + 1e-9 * np.arange(shares.shape[1])
    return [float(np.interp(0.9, each, sizes, right=np.inf)) for each, sizes in zip(rising, SIZES_CM3S, strict=True)]


def one_unit(number: int, quick: bool) -> Unit:
    today, later, seed = unit(number), unit(number, day=1), 1000 * number
    with Rig(f"emulator://?seed={seed}", today, speed="max", quiet=True) as rig:
        leak, sequential = commission(rig, f"unit{number}", schemes=["leak"]).designs
    plant = today.true_plant
    h1, h2, _ = plant.true_levels(np.array([45.0, 15.0, 0.0]))
    depths = h1, h2, plant.middle_level(h1, h2)
    valves = [np.eye(6)[n] * flow / plant.leak_flow(1, depths[n]) for n in range(3) for flow in SIZES_CM3S[n]]
    repeated = np.repeat(valves, 1 if quick else TRIALS, axis=0)
    leaks = closed_loop(
        today, range(seed + 100, seed + 100 + len(repeated)), ONSET + WITHIN, valves=repeated, onset=ONSET
    )
    sharp = zeroed(sequential, closed_loop(later, [seed + 1], round(ZERO_S)), sequential.training.apparatus, [])
    samples, count = (600, 1) if quick else (3 * 3600, 9)
    alarms = raised(sequential, closed_loop(today, range(seed + 2, seed + 2 + count), samples, MOVES)).sum()
    alarms += raised(sharp, closed_loop(later, range(seed + 30, seed + 30 + count), samples, MOVES[::-1])).sum()
    bound = FAR * max(power(leak, [run]) for run in healthy_runs(today, seed + 20))
    found = np.array([a90(each, leaks) for each in (leak, sequential)])
    return Unit(found, sequential.smallest_leak_cm3s, 2 * count * samples / 3600, int(alarms), bound)


def rough_units(quick: bool) -> Table:
    units = [one_unit(number, quick) for number in UNITS[: 1 if quick else None]]
    found = np.array([each.a90 for each in units])
    ratios = found[:, 1] / found[:, 0]
    hours, alarms = sum(each.hours for each in units), sum(each.false_alarms for each in units)
    over = [each.bound for each in units if each.bound > FAR]

    def by_tank(values: Array) -> str:
        return ", ".join(f"{each:.2f}" for each in values)

    figures: dict[str, str | Target] = {
        "a90 of leak: median": by_tank(np.median(found[:, 0], axis=0)),
        "a90 of the sequential test: median": by_tank(np.median(found[:, 1], axis=0)),
        "Its worst": by_tank(found[:, 1].max(axis=0)),
        "What it stated: median": by_tank(np.median(np.array([each.stated for each in units], float), axis=0)),
        "Over leak's: median": Target(by_tank(np.median(ratios, axis=0)), all(np.median(ratios, axis=0) <= GOALS)),
        "Over leak's: worst": by_tank(ratios.max(axis=0)),
        "False alarms": Target(f"{alarms} in {hours:.0f} hours", alarms <= hours / 24),
        "Units whose bound of leak is over ε": Target(
            f"{len(over)} ({percent(max(over, default=None))})", len(over) <= 1
        ),
    }
    return [{"Figure": name, "Tanks 1, 2 and 3": value} for name, value in figures.items()]


def slow_row(correlation: float, tables: int) -> dict[str, str | Target]:
    """Each table has 300 rows of 4 variables, and is followed by 30,000 more."""
    random = np.random.default_rng(round(1000 * correlation))
    guaranteed = broken = 0
    for _ in range(tables):
        rows = scipy.signal.lfilter([1], [1, -correlation], random.normal(size=(33_300, 4)), axis=0)[3000:]
        healthy = rows[:300]
        monitor = monitors.pca_monitor(healthy, "t2", None)
        gamma2 = monitors.estimated_gamma2(monitor, healthy, lambda half: monitors.pca_monitor(half, "t2", None))
        if monitors.why_not_guaranteed(monitor, healthy, gamma2) is None:
            (gauss,) = (e for e in monitors.monitor_limits(monitor, healthy, FAR, gamma2, None) if e.rule == "gauss")
            guaranteed += 1
            broken += int(np.mean(monitor.index(rows[300:]) > gauss.threshold) > FAR)
    cells: dict[str, str | Target] = {
        "Guaranteed": f"{guaranteed} of {tables}",
        "Broken": Target(str(broken), broken <= FAR * guaranteed),
    }
    return {"Correlation": f"{correlation:g}", **cells}


def measure(quick: bool) -> Iterator[Table]:
    yield [slow_row(each, 1 if quick else 150) for each in (0, 0.5, 0.9, 0.95, 0.98, 0.99, 0.998)]
    yield rough_units(quick)
