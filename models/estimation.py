"""The most probable plant, given healthy data and a prior, and how sure that is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from models.base import Array, InputError
from models.curves import KNOTS
from models.evidence import Belief, Whitener, Windows, healthy_seconds
from models.noise import Noise, likeliest_noise
from models.parameters import FIRST, HIGH, LOW, NAMED, WIDENED, prior_root, to_plant, to_vector
from models.plant import Plant
from models.series import Series
from models.volume import VolumeBalance

# A minute's window cancels most of the level noise. Short data get shorter ones, so that there are enough.
LONGEST_WINDOW_S = 60.0
WINDOWS_WANTED = 12
FEWEST_WINDOWS = 6
FOLDS = 6
FIRST_NOISE_SHARE = 0.03  # of a pump's range
SHUT_BELOW = 0.08  # an outlet coefficient
WIDTHS_TRIED = np.geomspace(1, 20, 50)  # never narrower: a tour sees too little to prove a sensor smooth
WIDTH_SPREAD = 0.7  # of its logarithm, before any data
_ROUNDS = 10


class Capacities(NamedTuple):
    """How far the water that a cm holds may differ from nominal, as a logarithm: in all tanks alike, and in each.

    A wrong clock looks like the first. To be seen at all, either needs pumps that deliver what they are asked for.
    """

    alike: float = 0.0
    each: float = 0.0


AS_NOMINAL = Capacities()


@dataclass(frozen=True, eq=False)
class Estimation:
    """A fit of the plant. `widths` scale the prior of each of `WIDENED`, and `capacity` is a share of nominal."""

    nominal: Plant
    plant: Plant
    windows: Windows
    noise: Noise
    curves_cm: Array = field(default_factory=lambda: np.zeros((3, KNOTS)))
    widths: Array = field(default_factory=lambda: np.ones(len(WIDENED)))
    capacity: Array = field(default_factory=lambda: np.ones(3))

    @cached_property
    def balance(self) -> VolumeBalance:
        return self.windows.balance(self.plant, self.curves_cm)

    @cached_property
    def residuals(self) -> Array:
        return np.asarray(self.balance.residuals + (1 - self.capacity) * self.balance.stored)

    @cached_property
    def sensitivities(self) -> Array:
        return self.balance.sensitivities()

    @cached_property
    def spreads_cm3s(self) -> Array:
        return self.noise.spreads(self.balance, self.windows.doubts(self.plant))

    @cached_property
    def prior(self) -> Belief:
        departure = np.append(to_vector(self.plant) - to_vector(self.nominal), self.curves_cm)
        return Belief(-departure, prior_root(self.nominal, self.widths))

    def belief(self, chosen: Array | None = None) -> Belief:
        """Return the posterior from the prior and the `chosen` windows, by default all."""
        whiten = self.windows.whitener(self.spreads_cm3s, chosen)
        return self.prior.updated(whiten(self.residuals), whiten(self.sensitivities))

    @cached_property
    def posterior(self) -> Belief:
        return self.belief()

    @cached_property
    def _folds(self) -> list[tuple[float, Belief]]:
        """Where each stretch of the data ends, and what is believed without it."""
        starts_s = self.windows.starts_s
        length_s = self.windows.length_s
        folds = []
        for part in np.array_split(starts_s, FOLDS):
            apart = (starts_s + length_s <= part[0]) | (starts_s >= part[-1] + length_s)
            folds.append((part[-1] + (length_s + self.windows.step_s) / 2, self.belief(apart)))
        return folds

    def held_out(self, windows: Windows) -> tuple[Array, Array]:
        """Each window's residuals (windows, 3) and `φᵀCφ`, from a fit that did not see its stretch of the data."""
        balance = windows.balance(self.plant, self.curves_cm)
        residuals = balance.residuals
        sensitivities = balance.sensitivities()
        variances = np.empty_like(residuals)
        fold = np.searchsorted([end_s for end_s, _ in self._folds[:-1]], windows.starts_s + windows.length_s / 2)
        for number, (_, belief) in enumerate(self._folds):
            phi = sensitivities[fold == number]
            residuals[fold == number] += phi @ belief.shift
            variances[fold == number] = belief.variances(phi)
        return residuals, variances

    @property
    def implausibility(self) -> float:
        """The data's −2 log likelihood, up to a constant that is the same for other readings of the same data."""
        departure = np.linalg.solve(self.prior.root, self.prior.shift)
        misfit = (self.residuals / self.spreads_cm3s) ** 2 + 2 * np.log(self.spreads_cm3s / self.capacity)
        readings = min(len(self.windows) * self.windows.worth, self.windows.visits[-1] + 1)
        learnt = 2 * np.log(np.diag(self.prior.root) / np.diag(self.posterior.root)).sum()
        return float(departure @ departure + readings * misfit.mean(axis=0).sum() + learnt)


def estimate_plant(
    data: Sequence[Series], nominal: Plant, free: Capacities = AS_NOMINAL, longest_s: float = LONGEST_WINDOW_S
) -> Estimation:
    """What the data cannot determine stays near `nominal`, and stays uncertain. It finds out if the outlet is shut."""
    windows = _fitting_windows(data, longest_s)
    estimation = _solve(windows, nominal.model_copy(update={"outlet_shut": False}), free)
    if estimation.plant.a20 < SHUT_BELOW * estimation.plant.pump_gain[1]:
        return _solve(windows, nominal.model_copy(update={"outlet_shut": True}), free)
    return estimation


def _lengths_s(data: Sequence[Series], longest_s: float) -> Iterator[float]:
    shortest_s = 2 * max(series.period_s for series in data)
    length_s = min(longest_s, LONGEST_WINDOW_S, healthy_seconds(data) / WINDOWS_WANTED)
    while length_s > shortest_s:
        yield length_s
        length_s /= 2
    yield shortest_s


def _fitting_windows(data: Sequence[Series], longest_s: float) -> Windows:
    for length_s in _lengths_s(data, longest_s):
        windows = Windows(data, length_s)
        if len(windows) * windows.step_s > healthy_seconds(data) / 2:  # or gaps cut too many of them
            break
    if len(windows) < FEWEST_WINDOWS:
        samples = sum(int(series.valid.sum()) for series in data)
        raise InputError(
            f"too few samples to fit the plant or bound its error: {samples} valid, and it takes "
            f"{FEWEST_WINDOWS + 2} in a row; record two healthy minutes or more"
        )
    return windows


def _solve(windows: Windows, nominal: Plant, free: Capacities) -> Estimation:
    """The noise and the widths decide how far the data outweigh the prior, and follow from the fit. So alternate."""
    noise = Noise(at_rest_cm3s=[FIRST_NOISE_SHARE * nominal.pump_max_cm3s] * 3, moving_share=[0.0] * 3)
    fit = _most_probable(Estimation(nominal, nominal, windows, noise), free)
    for _ in range(_ROUNDS):
        followed = fit.posterior.variances(fit.sensitivities) / fit.spreads_cm3s**2
        noise = likeliest_noise(fit.balance, fit.residuals, followed, windows.worth * windows.soundness(fit.balance))
        widths = _likeliest_widths(fit)
        changes = np.append(np.divide(noise.at_rest_cm3s, fit.noise.at_rest_cm3s), widths / fit.widths)
        fit = _most_probable(replace(fit, noise=noise, widths=widths), free)
        if np.allclose(changes, 1, atol=0.1):
            break
    return fit


def _likeliest_widths(fit: Estimation) -> Array:
    """Return the priors' widths after one of MacKay's steps towards the greatest marginal likelihood."""
    departures = np.linalg.solve(fit.prior.root, fit.prior.shift) ** 2
    fixed = 1 - np.sum(np.linalg.solve(fit.prior.root, fit.posterior.root) ** 2, axis=1)
    logs = np.log(WIDTHS_TRIED)
    widths = []
    for group, width in zip(WIDENED, fit.widths, strict=True):
        misfit = departures[group].sum() * (width / WIDTHS_TRIED) ** 2 + 2 * fixed[group].sum() * logs
        widths.append(WIDTHS_TRIED[np.argmin(misfit + (logs / WIDTH_SPREAD) ** 2)])
    return np.array(widths)


def _most_probable(last: Estimation, free: Capacities) -> Estimation:
    """Solve for the named parameters and the capacities, in prior standard deviations.

    The balance is linear in the sensors' curves, so they are allowed for in the noise, and solved for afterwards.
    """
    windows = last.windows
    centre = to_vector(last.nominal)
    root = last.prior.root
    scale = np.diag(root)[:NAMED].copy()
    to_capacity = np.column_stack([np.full(3, free.alike), free.each * np.eye(3)])
    if free != AS_NOMINAL:
        scale[FIRST["pump_gain"] :][:2] /= 10
    whiten: Whitener = windows.whitener(last.spreads_cm3s)
    by_curves, strengths, to_curves = np.linalg.svd(whiten(last.sensitivities)[:, NAMED:] @ root[NAMED:, NAMED:], False)
    absorbed = 1 - 1 / np.hypot(1, strengths)

    def beyond_curves(rows: Array) -> Array:
        return np.asarray(rows - (by_curves * absorbed) @ (by_curves.T @ rows))

    def candidate(unknowns: Array) -> tuple[VolumeBalance, Array]:
        plant = to_plant(last.nominal, centre + scale * unknowns[:NAMED])
        return windows.balance(plant), np.exp(to_capacity @ unknowns[NAMED:])

    def whitened(unknowns: Array) -> Array:
        balance, capacity = candidate(unknowns)
        return whiten(balance.residuals + (1 - capacity) * balance.stored)

    def misfit(unknowns: Array) -> Array:
        return np.concatenate([beyond_curves(whitened(unknowns)), unknowns])

    def slopes(unknowns: Array) -> Array:
        balance, capacity = candidate(unknowns)
        by_capacity = -(capacity * balance.stored)[..., None] * to_capacity
        columns = np.concatenate([balance.sensitivities() * scale, by_capacity], axis=-1)
        return np.vstack([beyond_curves(whiten(columns)), np.eye(len(unknowns))])

    low = np.append((LOW - centre) / scale, np.full(4, -5))
    high = np.append((HIGH - centre) / scale, np.full(4, 5))
    start = np.append((to_vector(last.plant) - centre) / scale, np.linalg.pinv(to_capacity) @ np.log(last.capacity))
    inside = np.clip(start, low + 0.01, high - 0.01)
    best = scipy.optimize.least_squares(misfit, inside, slopes, (low, high), ftol=1e-3, max_nfev=30).x
    balance, capacity = candidate(best)
    curves = -root[NAMED:, NAMED:] @ to_curves.T @ (strengths / (1 + strengths**2) * (by_curves.T @ whitened(best)))
    return replace(last, plant=balance.plant, curves_cm=curves.reshape(3, KNOTS), capacity=capacity)
