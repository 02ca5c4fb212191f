"""`LinearMonitor` beside static T² and SPE: python scripts/other_plants.py [--tep FOLDER] [--skab FOLDER]

The two simulated plants need no files. --tep has Braatz's Tennessee Eastman files, and --skab is the data folder of
github.com/waico/SKAB. It exits 1 if a guaranteed FAR is exceeded on a run that played no part in the fit.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from benchmarks.plants import DC_MOTOR, TWO_MASSES, Simulated
from benchmarks.tools import Target, percent, print_table

from designs import LinearMonitor
from designs.general import monitors
from models.base import Array

FAR = 0.05
WINDOW = 12


class Case(NamedTuple):
    """Samples have the outputs and then the inputs. Each test is (samples, faulty)."""

    name: str
    outputs: int
    healthy: list[Array]
    tests: list[tuple[Array, Array]]
    period_s: float
    system: object = None


def simulated(plant: Simulated) -> Case:
    """Offsets of 1, 2 and 4 standard deviations of the noise, on each signal."""
    healthy = [np.hstack(plant.run(seed)) for seed in range(100, 104)]
    faulty = np.arange(len(healthy[0])) >= len(healthy[0]) // 2
    offsets = [size * each for size in (1, 2, 4) for each in np.diag(plant.scales)]
    tests = [(np.hstack(plant.run(200 + n)) + np.outer(faulty, each), faulty) for n, each in enumerate(offsets)]
    return Case(plant.name, len(plant.C), healthy, tests, plant.period_s, plant.system)


def tennessee_eastman(folder: Path) -> Case:
    tests = [
        (np.loadtxt(path), np.arange(960) >= (960 if path.name == "d00_te.dat" else 160))
        for path in sorted(folder.glob("d*_te.dat"))
    ]
    return Case("Tennessee Eastman", 41, [np.loadtxt(folder / "d00.dat").T], tests, 180.0)


def skab(folder: Path) -> Case:
    """Every other valve experiment trains, by its rows before the fault. The rest are the tests."""
    tables = [pd.read_csv(path, sep=";") for path in sorted(folder.glob("valve*/*.csv"))]
    runs = [(each.iloc[:, 1:9].to_numpy(), each["anomaly"].to_numpy() > 0) for each in tables]
    # The rig has not recovered when a label ends, so each run is cut there.
    runs = [(rows[: faulty.nonzero()[0][-1]], faulty[: faulty.nonzero()[0][-1]]) for rows, faulty in runs]
    return Case("SKAB", 8, [rows[: faulty.argmax()] for rows, faulty in runs[::2]], runs[1::2], 1.0)


def _static_alarms(static: monitors.Monitor, threshold: float, rows: Array) -> Array:
    return static.index(rows) > threshold


def _alarms(made: LinearMonitor, rows: Array) -> Array:
    return made.statistic(*np.split(rows, [made.outputs], axis=1)) > 1


def detectors(case: Case) -> Iterator[tuple[str, bool, Callable[[Array], Array]]]:
    """Yield each one's name, whether it claims a guarantee, and its alarms from the first full window on."""
    healthy = np.concatenate(case.healthy)
    for index in ("t2", "spe"):
        fit = partial(monitors.pca_monitor, index=index, components=None)
        static = fit(healthy)
        limits = monitors.monitor_limits(static, healthy, FAR, monitors.estimated_gamma2(static, healthy, fit), None)
        limit = next(each for each in limits if each.rule == "gauss")
        yield index, limit.guaranteed, partial(_static_alarms, static, limit.threshold)
    runs = [np.split(each, [case.outputs], axis=1) for each in case.healthy]
    ways: dict[str, dict[str, Any]] = {"from logs": {}, "from logs, one alarm a day": {"alarms_per_day": 1}}
    if case.system:
        ways |= {residual: {"system": case.system, "residual": residual} for residual in ("parity", "observer")}
    for name, settings in ways.items():
        made = LinearMonitor.fit(runs, window=WINDOW, far=FAR, period_s=case.period_s, **settings)
        yield name, made.guaranteed, partial(_alarms, made)


def rows_of(case: Case) -> Iterator[dict[str, str | Target]]:
    for name, guaranteed, alarms in detectors(case):
        results = [(found := alarms(rows), faulty[len(faulty) - len(found) :]) for rows, faulty in case.tests]
        fars = [found[~faulty].mean() for found, faulty in results]
        fdrs = [found[faulty].mean() for found, faulty in results if faulty.any()]
        yield {
            "Plant": case.name,
            "Detector": name,
            "Guaranteed": "yes" if guaranteed else "no",
            "FAR: all": percent(np.concatenate([found[~faulty] for found, faulty in results]).mean()),
            "Worst run": Target(percent(max(fars)), not guaranteed or max(fars) <= FAR),
            "FDR: mean": percent(np.mean(fdrs)),
            "Worst fault": percent(min(fdrs)),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tep", type=Path)
    parser.add_argument("--skab", type=Path)
    arguments = parser.parse_args()
    cases = [simulated(DC_MOTOR), simulated(TWO_MASSES)]
    cases += [read(folder) for read, folder in ((tennessee_eastman, arguments.tep), (skab, arguments.skab)) if folder]
    sys.exit(not print_table([row for case in cases for row in rows_of(case)]))


if __name__ == "__main__":
    main()
