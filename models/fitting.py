"""A fitted plant as people read it: each parameter with its error, what is suspect, and what more data would help."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.advice import more_data
from models.base import Array
from models.estimation import estimate_plant
from models.log_warnings import log_warnings
from models.parameters import NAMED, PARAMETERS, to_vector
from models.plant import Plant
from models.series import Series

DETERMINED_BELOW = 0.8  # of the prior's standard deviation


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter. `uncertainty` is one deviation, and so is `error`, unless the data add little: then None."""

    name: str
    nominal: float
    value: float
    error: float | None
    uncertainty: float


@dataclass(frozen=True)
class Fit:
    """A fitted plant. Its errors are each tank's RMS cm³/s over windows of `window_s`, on data left out of the fit."""

    plant: Plant
    estimates: tuple[Estimate, ...]
    error_before_cm3s: tuple[float, ...]
    error_after_cm3s: tuple[float, ...]
    warnings: tuple[str, ...]
    advice: tuple[str, ...]
    window_s: float


def identify_plant(data: Sequence[Series], nominal: Plant, names: Sequence[str]) -> Fit:
    """Fit the plant to healthy data. `names` are the series', for the warnings."""
    estimation = estimate_plant(data, nominal)
    windows = estimation.windows
    held_out, variances = estimation.held_out(windows)
    # A model is never exact, so the errors grow if it does worse on held-out data than it expects to.
    surprise = np.average(held_out**2 / (estimation.spreads_cm3s**2 + variances))
    priors = np.diag(estimation.prior.root)[:NAMED]
    uncertainties = np.sqrt(max(surprise, 1.0) * np.diag(estimation.posterior.covariance)[:NAMED])
    table = np.column_stack(
        [to_vector(nominal), to_vector(estimation.plant), np.minimum(uncertainties, priors), priors]
    )
    estimates = []
    for parameter, (before, value, uncertainty, prior) in zip(PARAMETERS, table.tolist(), strict=True):
        if parameter.field != "drains" or before:
            error = uncertainty if uncertainty < DETERMINED_BELOW * prior else None
            estimates.append(Estimate(parameter.name, before, value, error, uncertainty))
    return Fit(
        estimation.plant,
        tuple(estimates),
        _rms(windows.balance(nominal).residuals),
        _rms(held_out),
        log_warnings(data, estimation, names),
        more_data(data, estimation),
        windows.length_s,
    )


def _rms(residuals: Array) -> tuple[float, ...]:
    return tuple(np.sqrt(np.mean(residuals**2, axis=0)).tolist())
