"""Fits outflow coefficients, sensor offsets and pump curves to healthy data."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from models.balance import balance_residual
from models.base import Array, InputError
from models.plant import Plant
from models.series import Series, alternate_blocks, stacked_windows, whole_window

# Averaging over a minute cancels most of the differenced level noise, which would otherwise bias the fit.
AVERAGE_S = 60.0
FEWEST_AVERAGES = 8


class _Parameter(NamedTuple):
    name: str
    useful_error: float  # a larger standard error than this is no better than the nominal value
    low: float
    high: float


# In the order in which they are let into the fit.
_PARAMETERS = (
    *(_Parameter(name, 0.03, 0.01, 2) for name in ("a13", "a32", "a20")),
    *(_Parameter(f"pump{pump}_gain", 0.04, 0.2, 5) for pump in (1, 2)),
    *(_Parameter(f"h{tank}_offset_cm", 0.6, -10, 10) for tank in (1, 2, 3)),
    *(_Parameter(f"pump{pump}_curvature", 0.05, -0.45, 1) for pump in (1, 2)),
)


@dataclass(frozen=True)
class Estimate:
    """`error` is one standard error, or None where the data cannot determine the value and it stays nominal."""

    name: str
    nominal: float
    value: float
    error: float | None


@dataclass(frozen=True)
class Fit:
    """The balance errors are per tank: the RMS of one-minute averages, in cm³/s, on data left out of the fit."""

    plant: Plant
    estimates: tuple[Estimate, ...]
    error_before_cm3s: tuple[float, ...]
    error_after_cm3s: tuple[float, ...]
    warnings: tuple[str, ...]


def _to_vector(plant: Plant) -> Array:
    return np.array([plant.a13, plant.a32, plant.a20, *plant.pump_gain, *plant.sensor_offset_cm, *plant.pump_curvature])


def _to_plant(nominal: Plant, vector: Array) -> Plant:
    a13, a32, a20, *rest = vector.tolist()
    shaped = {"pump_gain": tuple(rest[:2]), "sensor_offset_cm": tuple(rest[2:5]), "pump_curvature": tuple(rest[5:])}
    return nominal.model_copy(update={"a13": a13, "a32": a32, "a20": a20, **shaped})


class _Averages:
    """Non-overlapping valid stretches of the data, each about a minute long."""

    def __init__(self, data: Sequence[Series]) -> None:
        self._stretches = []
        for series in data:
            rows = _rows_per_average(series)
            starts, free_from = [], 0
            for start in np.flatnonzero(whole_window(series.valid, rows)[rows - 1 :]).tolist():
                if start >= free_from:
                    starts.append(start)
                    free_from = start + rows - 1
            if starts:
                levels = stacked_windows(series.levels, rows)[starts].reshape(-1, rows, 3)
                flows = stacked_windows(series.flows, rows)[starts].reshape(-1, rows, 2)
                self._stretches.append((levels, flows, series.period_s))
        count = sum(len(levels) for levels, _, _ in self._stretches)
        if count < FEWEST_AVERAGES:
            raise InputError(f"too few samples to fit the plant; record at least {3 * FEWEST_AVERAGES} healthy minutes")

    def imbalance(self, plant: Plant) -> Array:
        return np.concatenate([balance_residual(plant, *stretch).mean(axis=1) for stretch in self._stretches])

    def rms(self, plant: Plant) -> Array:
        return np.asarray(np.sqrt(np.mean(self.imbalance(plant) ** 2, axis=0)))


def _rows_per_average(series: Series) -> int:
    return max(2, round(AVERAGE_S / series.period_s)) + 1


def fit_plant(data: Sequence[Series], nominal: Plant) -> tuple[Plant, tuple[Estimate, ...]]:
    """Weighted least squares on the water balance, over the parameters that the data determine."""
    averages, start = _Averages(data), _to_vector(nominal)
    low, high = np.array([(parameter.low, parameter.high) for parameter in _PARAMETERS]).T
    useful = np.array([parameter.useful_error for parameter in _PARAMETERS])
    spread = np.ones(3)

    def weighted(vector: Array) -> Array:
        return np.asarray(averages.imbalance(_to_plant(nominal, vector)) / spread).ravel()

    def solve(free: list[int]) -> Array:
        vector = start.copy()

        def misfit(values: Array) -> Array:
            vector[free] = values
            return weighted(vector)

        if free:
            first = np.clip(start, low, high)[free]
            vector[free] = scipy.optimize.least_squares(misfit, first, bounds=(low[free], high[free])).x
        return vector

    free = [0, 1, 2]
    # The noise level decides what is determined, and is only known once the model fits, so alternate.
    for _ in range(3):
        best = solve(free)
        spread = np.maximum(averages.rms(_to_plant(nominal, best)), 1e-3)
        jacobian = scipy.optimize.approx_fprime(best, weighted, 1e-6)
        free = []
        for candidate in range(len(_PARAMETERS)):
            trial = [*free, candidate]
            if np.all(_standard_errors(jacobian[:, trial]) < useful[trial]):
                free = trial
    free = free or [0, 1, 2]  # a very poor fit determines nothing, but its coefficients still show what is wrong
    best = solve(free)
    errors = dict(zip(free, _standard_errors(jacobian[:, free]).tolist(), strict=True))
    estimates = (Estimate(p.name, float(start[i]), float(best[i]), errors.get(i)) for i, p in enumerate(_PARAMETERS))
    return _to_plant(nominal, best), tuple(estimates)


def _standard_errors(jacobian: Array) -> Array:
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(np.linalg.norm(directions / np.maximum(singular, 1e-9)[:, None], axis=0))


def identify_plant(data: Sequence[Series], nominal: Plant) -> Fit:
    """Fit on all the data. The errors come from a second fit on half of it, scored on the other half."""
    halves = [alternate_blocks(len(series.valid), 4 * _rows_per_average(series)) for series in data]
    half_fit, _ = fit_plant([series.only(half) for series, half in zip(data, halves, strict=True)], nominal)
    left_out = _Averages([series.only(~half) for series, half in zip(data, halves, strict=True)])
    plant, estimates = fit_plant(data, nominal)
    before, after = left_out.rms(nominal), left_out.rms(half_fit)
    return Fit(plant, estimates, tuple(before.tolist()), tuple(after.tolist()), _suspicions(data, nominal, plant))


def _suspicions(data: Sequence[Series], nominal: Plant, fitted: Plant) -> tuple[str, ...]:
    """Mistakes in the log that would explain the water balance better than any real apparatus."""

    def misfit(order: Sequence[int], pumps: Sequence[int]) -> float:
        rewired = _Averages([Series(s.levels[:, order], s.flows[:, pumps], s.valid, s.period_s) for s in data])
        return float(np.linalg.norm(rewired.rms(nominal)))

    wirings = list(itertools.product(map(list, itertools.permutations(range(3))), ([0, 1], [1, 0])))
    misfits = [misfit(*wiring) for wiring in wirings]
    order, pumps = wirings[int(np.argmin(misfits))]
    if min(misfits) < 0.6 * misfits[0]:
        moves = [f"h{old + 1} is really h{new + 1}" for new, old in enumerate(order) if old != new]
        moves += ["u1 and u2 are exchanged"] if pumps[0] else []
        return (f"channels look swapped: the water balances far better if {', '.join(moves)}; check the wiring or map",)
    found = []
    outflow = float(np.median(_to_vector(fitted)[:3] / _to_vector(nominal)[:3]))
    pumping = float(np.sqrt(np.prod(np.array(fitted.pump_gain) / nominal.pump_gain)))
    odd_outflow, odd_pumping = (abs(np.log(ratio)) > np.log(1.4) for ratio in (outflow, pumping))
    if odd_outflow and abs(np.log(outflow / pumping)) < np.log(1.4):
        found.append(
            f"all flows are {outflow:.2g} times nominal: the clock may be wrong; try --time-scale {outflow:.2g}"
        )
    elif odd_outflow or odd_pumping:
        found.append(f"outflows are {outflow:.2g} and pumps {pumping:.2g} times nominal: check the units and the clock")
    typical_flow = np.mean([np.mean(series.flows[series.valid]) for series in data if series.valid.any()])
    if (left := float(_Averages(data).rms(fitted).max())) > max(2.0, 0.1 * typical_flow):
        found.append(f"the fit leaves {left:.1f} cm³/s unexplained: check for a leak, a wrong unit or a wrong clock")
    return tuple(found)
