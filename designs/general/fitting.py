"""Makes a residual and its statistics for any plant, from healthy runs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designs.general import residuals
from designs.general.ambiguity import MAX_DIMENSION, AmbiguitySet, is_singular
from designs.general.calibration import effective_rows, folds, second_moment_limit
from designs.general.plant_data import PlantData
from designs.general.statistic import Knobs, Method, Statistic, robust_statistic
from models.base import Array, InputError
from models.systems import LinearSystem

ROWS_A_RESIDUAL = 5
UNSEEN = 1e-8  # an offset whose effect is this small, beside that of the same offset on one sample


class Fitted(NamedTuple):
    """The residual `matrix·window − mean`, and its healthy values."""

    matrix: Array
    mean: Array
    centred: Array


class Calibrated(NamedTuple):
    fitted: Fitted
    statistics: list[Statistic]
    effective_rows: float


Fit = Callable[[Sequence[Array]], Fitted]


def residual_fitter(data: PlantData, system: LinearSystem | None, residual: str, window: int, brief: bool) -> Fit:
    """Return the way to fit the residual to some of the runs. If `brief`, many errors give way to their means."""
    if residual not in ("parity", "observer") or (system is None and residual != "parity"):
        raise InputError(f"residual '{residual}' is not possible; with a system, choose parity or observer")
    rows = sum(map(len, data.runs))
    fixed = None
    if system is not None and residual == "parity":
        fixed = residuals.parity_matrix(system, window)
    elif system is not None:
        fixed = residuals.observer_matrix(system, data.runs, window)
    past = residuals.chosen_past(data.runs, data.outputs, window) if fixed is None else 0

    def fit(runs: Sequence[Array]) -> Fitted:
        matrix = fixed
        if matrix is None:
            matrix = residuals.stacked_errors(residuals.predictor(runs, data.outputs, past), len(data.signals), window)
            if brief and len(matrix) > min(rows / window / ROWS_A_RESIDUAL, MAX_DIMENSION):
                matrix = matrix.reshape(-1, data.outputs, matrix.shape[1]).mean(axis=0)
        if len(matrix) > MAX_DIMENSION:
            raise InputError(f"the window gives {len(matrix)} residuals and the limit is {MAX_DIMENSION}; shorten it")
        values = residuals.whole_residuals(matrix, runs)
        if len(values) < ROWS_A_RESIDUAL * len(matrix):
            raise InputError(
                f"too few rows: {len(matrix)} residuals need {ROWS_A_RESIDUAL * len(matrix)} whole windows, even with "
                f"a part left out, and there are {len(values)}; record more, or shorten the window"
            )
        centred = values - values.mean(axis=0)
        if is_singular(centred.T @ centred) or centred.std() < 1e-12 * np.nanmax(np.abs(runs[0])):
            raise InputError("the residuals are constant or collinear, as in data with no noise; use measured data")
        return Fitted(matrix, values.mean(axis=0), centred)

    return fit


def _calibrated(data: PlantData, fit: Fit, rows_of: Callable[[Fitted], list[Array]]) -> tuple[list[float], float]:
    """Return each statistic's γ₂, and the fewest effective rows. `rows_of` gives the rows that make each one's ξ."""
    left_out: list[list[Array]] = []
    for kept, tested in folds(data.runs):
        fitted = fit(kept)
        scaled = [rows / np.sqrt(np.mean(np.sum((fitted.centred @ rows.T) ** 2, axis=1))) for rows in rows_of(fitted)]
        for run in tested:
            if len(values := residuals.whole_residuals(fitted.matrix, [run]) - fitted.mean) > 1:
                left_out.append([values @ rows.T for rows in scaled])
    if len(left_out) < 2:
        raise InputError("too few rows: the runs are hardly longer than a window; record more, or shorten the window")
    by_statistic = list(zip(*left_out, strict=True))
    return [max(second_moment_limit(each), 1.0) for each in by_statistic], min(map(effective_rows, by_statistic))


def for_offsets(data: PlantData, fit: Fit, far: float) -> Calibrated:
    """Match a statistic to a lasting offset on each signal that would show, and share the tolerance between them."""
    whole = fit(data.runs)
    by_signal = whole.matrix.reshape(len(whole.matrix), -1, len(data.signals))
    seen = np.flatnonzero(
        np.linalg.norm(by_signal.sum(axis=1), axis=0) > UNSEEN * np.linalg.norm(by_signal, axis=(0, 1))
    )
    if not len(seen):
        raise InputError("no lasting offset shows in this residual, as the plant integrates; give a scheme and a fault")

    def estimators(fitted: Fitted) -> list[Array]:
        """Return the rows that estimate each signal's offset by generalised least squares."""
        effects = fitted.matrix.reshape(len(fitted.matrix), -1, len(data.signals)).sum(axis=1)[:, seen]
        weights = np.linalg.solve(fitted.centred.T @ fitted.centred, effects)
        return list((weights / np.sum(weights * effects, axis=0)).T[:, None])

    gammas, effective = _calibrated(data, fit, estimators)
    statistics = []
    for signal, rows, gamma2 in zip(seen, estimators(whole), gammas, strict=True):
        noise = AmbiguitySet([[np.var(whole.centred @ rows.T)]], gamma1=1.0, gamma2=gamma2, alpha=1.0)
        fields = {"label": data.signals[signal], "projection": rows.tolist()}
        statistics.append(robust_statistic(noise, np.ones((1, 1)), far / len(seen), "frobenius", **fields))
    return Calibrated(whole, statistics, effective)


def for_fault(
    data: PlantData, fit: Fit, far: float, method: Method, effects: Callable[[int], Array], knobs: Knobs, seed: int
) -> Calibrated:
    """Design one of the paper's statistics. `effects(window)` is what the fault adds to a window, by sample."""
    whole = fit(data.runs)
    window = whole.matrix.shape[1] // len(data.signals)

    def designed(fitted: Fitted, noise: AmbiguitySet) -> Statistic:
        return method.statistic(noise, fitted.matrix @ effects(window), far, len(fitted.centred) / window)

    def rows_of(fitted: Fitted) -> list[Array]:
        return [np.array(designed(fitted, AmbiguitySet(np.atleast_2d(np.cov(fitted.centred.T)))).P)]

    (gamma2,), effective = _calibrated(data, fit, rows_of)
    noise = method.noise(whole.centred, window, knobs, seed)
    if knobs.gamma2 is None and gamma2 > noise.gamma2:
        noise = method.noise(whole.centred, window, replace(knobs, gamma2=gamma2), seed)
    return Calibrated(whole, [designed(whole, noise)], effective)
