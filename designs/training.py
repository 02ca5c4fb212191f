"""From healthy data to a `Design`, for every scheme."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designs.ambiguity import MAX_DIMENSION, AmbiguitySet, check_far, is_singular
from designs.bootstrap import gammas
from designs.certificates import Split
from designs.design import SCHEMES, Apparatus, Design, Statistic, Training
from designs.residuals import BalanceResidual, Generator, Residual, parity_residual
from designs.supports import Box
from designs.synthesis import certified_design, gaussian_design
from models.base import Array, InputError
from models.fitting import fit_plant
from models.linear import sensor_indices
from models.parity import MAX_WINDOW, rank_of
from models.plant import LEVEL_NAMES, Plant
from models.series import Series, alternate_blocks

BOX_MARGIN = 1.2
BLOCK_WINDOWS = 4
# Sensors drift, so a leak estimate's mean may wander by one standard deviation. The bound does not depend on γ₁,
# and up to there the magnitude of a bell-shaped estimate still peaks at 0.
LEAK_GAMMA1 = 1.0
DETECTION_GOAL = 0.9
LARGEST_LEAK_CM3S = 200.0


@dataclass(frozen=True)
class Recipe:
    """What to design. Unset fields take the scheme's defaults: the paper's set-up, or all sensors and 12 for `leak`."""

    scheme: str = "leak"
    far: float = 0.05
    sensors: Sequence[str] | None = None
    window: int | None = None
    tanks: Sequence[int] | None = None
    seed: int = 0

    def resolved(self) -> tuple[str, list[str], int, list[int]]:
        scheme = next((name for name in SCHEMES if name.lower() == self.scheme.lower()), None)
        if scheme is None:
            raise InputError(f"scheme '{self.scheme}' is unknown; choose from {', '.join(SCHEMES)}")
        check_far(self.far)
        leak = scheme == "leak"
        sensors = list(self.sensors if self.sensors is not None else LEVEL_NAMES if leak else ("h1", "h3"))
        complete = len(sensor_indices(sensors)) == 3
        # Fewer sensors cannot tell the tanks' leaks apart, so they watch tank 3 unless asked otherwise.
        tanks = sorted(set(self.tanks or ((1, 2, 3) if leak and complete else (3,))))
        if not set(tanks) <= {1, 2, 3}:
            raise InputError(f"tanks {tanks} do not exist; choose from 1, 2 and 3")
        window = self.window if self.window is not None else 6 if not leak else 12 if complete else 24
        if not 2 <= window <= MAX_WINDOW:
            raise InputError(
                f"window {window} is too {'short' if window < 2 else 'long'}; use 2 to {MAX_WINDOW} samples"
            )
        if self.seed < 0:
            raise InputError("seed must not be negative")
        return scheme, sensors, window, tanks


def train(
    data: Sequence[Series], plant: Plant, recipe: Recipe, apparatus: Apparatus, sources: Sequence[str], name: str | None
) -> Design:
    """Design from fault-free data, `plant` being the nominal model."""
    scheme, sensors, window, tanks = recipe.resolved()
    period_s = data[0].period_s
    levels = np.concatenate([series.levels[series.valid] for series in data])
    flows = np.concatenate([series.flows[series.valid] for series in data])
    balance = scheme == "leak" and len(sensors) == 3
    dimension = 3 * (window - 1) if balance else max(window * len(sensors) - 3, 1)
    if dimension > MAX_DIMENSION:
        raise InputError(f"window {window} gives {dimension} residuals and the limit is {MAX_DIMENSION}; shorten it")
    needed = max(100, 10 * dimension, 16 * window) * (2 if scheme == "leak" else 1)
    if len(levels) < needed:
        raise InputError(f"too few training samples: {len(levels)} valid, {needed} needed; record a longer healthy run")
    for sensor, index in zip(sensors, sensor_indices(sensors), strict=True):
        if np.ptp(levels[:, index]) == 0:
            raise InputError(f"{sensor} is constant in the training samples; check the sensor and record again")

    fitting = calibration = data
    if scheme == "leak":
        # The bound is honest only on samples that played no part in the fit or in the choice of direction.
        halves = [(series, alternate_blocks(len(series.valid), 6 * window)) for series in data]
        fitting, calibration = [series.only(half) for series, half in halves], [s.only(~half) for s, half in halves]
    residual: Residual
    if balance:
        residual = BalanceResidual(plant=fit_plant(fitting, plant)[0])
        response = np.tile(np.eye(3), (window - 1, 1))[:, None, :]
    else:
        point = np.median(levels, axis=0), np.median(flows, axis=0)
        residual, response = parity_residual(plant, *point, sensors, window, period_s)
    generator = Generator(residual, sensors, window, period_s)
    signatures = response.sum(axis=1).T  # of a lasting leak of 1 cm³/s in each tank

    mean, centred = _centred(generator.samples(calibration), needed // 4)
    if scheme == "leak":
        _, for_direction = _centred(generator.samples(fitting), needed // 4)
        statistics = [
            _matched(tank, signatures[tank - 1], for_direction, centred, recipe, len(tanks)) for tank in tanks
        ]
    else:
        V = response[:, :, [tank - 1 for tank in tanks]].reshape(len(response), -1)
        statistics = [_statistic(scheme, centred, V, recipe.far, recipe, label="residual")]
    return Design(
        name=name or scheme,
        scheme=scheme,
        period_s=period_s,
        sensors=sensors,
        window=window,
        far_limit=recipe.far,
        guaranteed_far=None if scheme == "GLRT" else sum(statistic.bound() for statistic in statistics),
        smallest_leak_cm3s=tuple(smallest_leak(statistics, centred, signature) for signature in signatures),
        training=Training(
            apparatus=apparatus,
            sources=list(sources),
            samples=len(centred),
            seed=recipe.seed,
            lowest_cm=np.quantile(levels, 0.02, axis=0).round(2).tolist(),
            highest_cm=np.quantile(levels, 0.98, axis=0).round(2).tolist(),
        ),
        residual=residual,
        mean=mean.tolist(),
        statistics=statistics,
    )


def _centred(samples: Array, needed: int) -> tuple[Array, Array]:
    if len(samples) < needed:
        raise InputError(f"too few training samples: gaps leave {len(samples)} whole windows; record a longer run")
    mean = samples.mean(axis=0)
    centred = samples - mean
    if np.std(centred) < 1e-9 or is_singular(centred.T @ centred):
        raise InputError("the training residuals are constant or dependent (singular covariance); use noisy, real data")
    return mean, centred


def _matched(
    tank: int, signature: Array, for_direction: Array, centred: Array, recipe: Recipe, tanks: int
) -> Statistic:
    """The generalised least-squares estimate of one tank's leak, with its share of the tolerance."""
    weights = np.linalg.solve(for_direction.T @ for_direction / len(for_direction), signature)
    if not weights @ signature > 1e-8:
        raise InputError(f"the residual cannot see a lasting leak in tank {tank}; add a sensor or lengthen the window")
    weights /= weights @ signature
    estimates, far = (centred @ weights)[:, None], recipe.far / tanks
    fields = {"label": f"tank {tank}", "tank": tank, "projection": [weights.tolist()]}
    statistic = _statistic("DR1-U-alpha", estimates, np.ones((1, 1)), far, recipe, **fields)
    return statistic.model_copy(update={"gamma1": max(statistic.gamma1, LEAK_GAMMA1)})


def _statistic(scheme: str, xi: Array, V: Array, far: float, recipe: Recipe, **fields: Any) -> Statistic:
    gamma1, gamma2 = gammas(xi, BLOCK_WINDOWS * recipe.resolved()[2], recipe.seed)
    box = BOX_MARGIN * np.abs(xi).max(axis=0) if "-B" in scheme else None
    alpha = float(xi.shape[1]) if scheme.endswith("-alpha") else None
    support = None if box is None else Box(box)
    noise = AmbiguitySet(xi.T @ xi / (len(xi) - 1), gamma1=gamma1, gamma2=gamma2, alpha=alpha, support=support)
    beta = None
    if scheme == "GLRT":
        P = gaussian_design(V, noise, far)
    else:
        P, certificate = certified_design(V, noise, far, "frobenius" if scheme.startswith("DR1") else "pdet")
        assert isinstance(certificate, Split)
        beta = certificate.beta
    return Statistic(
        P=P.tolist(),
        S=noise.covariance.tolist(),
        gamma1=gamma1,
        gamma2=gamma2,
        alpha=alpha,
        box=None if box is None else box.tolist(),
        beta=None if beta is None else beta.tolist(),
        fault_rank=rank_of(np.linalg.svd(V, compute_uv=False)),
        **fields,
    )


def smallest_leak(statistics: Sequence[Statistic], centred: Array, signature: Array) -> float | None:
    """The lasting leak flow that lifts 90 % of these healthy residuals over the threshold, if any does."""
    sample = centred[:: max(1, len(centred) // 5000)]

    def detected(flow: float) -> bool:
        shifted = sample + flow * signature
        return bool(np.mean(np.max([each.value(shifted) for each in statistics], axis=0) > 1) >= DETECTION_GOAL)

    low, high = 0.0, LARGEST_LEAK_CM3S
    if not detected(high):
        return None
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (low, middle) if detected(middle) else (middle, high)
    return float(f"{high:.3g}")
