"""Each tank's unexplained flow over a window, and how it depends on the plant's parameters.

The unexplained volume is `z = ∫ modelled net inflow − A·h`. Its least-squares slope over the window is the leak flow.
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.balance import balance_doubt
from models.base import Array
from models.curves import KNOTS, PARTS, Passage, in_knots
from models.linear import flow_slopes_at, outlet_slope
from models.parameters import FIRST, FULL, NAMED
from models.plant import DRY_CM, REFERENCE_HEAD_CM, Plant, columns, join, pipe_flows, signed_root, tank_gains
from models.series import stacked_windows

SMALLEST_HEAD_CM = 0.25  # a flow's slope is taken here for any smaller head, where it would be infinite
_SHORT_WINDOW = 22  # numpy correlates quickest with up to 11 weights, so a short window is done in two halves
_CHUNK = 1024  # windows whose numbers stay in the processor's cache
# The rows of `VolumeBalance.means`.
_PIPED = slice(0, 3)
_LEVELS = slice(3, 6)
_RISES = slice(6, 9)
_BEYOND = slice(9, 11)
_BEYOND_SQUARED = slice(11, 13)
_RUNNING = slice(13, 15)
_PUMP_RISES = slice(15, 17)
_DRAINED = slice(17, 20)  # only for a plant that has drains


def interval_weights(window: int) -> Array:
    """Return the parabolic weights of the steps between samples, whose sum is the least-squares slope."""
    steps = np.arange(1, window)
    return np.asarray(steps * (window - steps) / np.sum(steps * (window - steps)))


@functools.lru_cache(32)
def _filters(window: int, period_s: float) -> Array:
    """Return the weights of a window's samples, for each row of `means`."""
    weights = interval_weights(window)
    opening = np.append(weights, 0.0)  # of the interval that a sample opens
    closing = np.append(0.0, weights)
    trapezoid = (opening + closing) / 2
    slope = (closing - opening) / period_s
    later = np.append(0.0, opening[1:])  # the command before the window is not known, so its first step is left out
    pump_rise = (later - np.append(later[1:], 0.0)) / period_s
    return np.array([trapezoid] * 6 + [slope] * 3 + [opening] * 6 + [pump_rise] * 2 + [trapezoid] * 3)


def _filtered(signals: Array, filters: Array) -> Array:
    """Each of signals (k, ..., n) through its own filter (k, window), for every full window.

    Unlike a matrix product, both ways round alike for one window and for many, so replay is exact.
    """
    window = filters.shape[1]
    count = max(signals.shape[-1] - window + 1, 0)
    if window > _SHORT_WINDOW or not count:
        shaped = filters.reshape(len(filters), *[1] * (signals.ndim - 1), window)
        return np.asarray(np.vecdot(stacked_windows(signals[..., None], window), shaped))
    # Laid end to end, the runs make one long row. The windows that straddle two of them are dropped afterwards.
    half = window // 2
    sums = np.empty(signals.shape)
    for row, signal, weights in zip(sums.reshape(len(sums), -1), signals.reshape(len(sums), -1), filters, strict=True):
        early = np.correlate(signal[: half - window], weights[:half])
        late = np.correlate(signal[half:], weights[half:])
        row[: len(late)] = early + late
    return sums[..., :count]


def passage(plant: Plant, readings: Array, period_s: float, window: int) -> Passage:
    """Return where on the sensors' curves each full window of readings (..., n, 3) lies, leading axes flattened."""
    length = max(window // PARTS, 1)
    count = max(readings.shape[-2] - window + 1, 0)
    smooth = np.array(columns(readings))
    if length > 1:
        smooth = _filtered(smooth, np.full((3, length), 1 / length))
    places = in_knots(smooth, plant.height_cm)
    starts = np.rint(np.arange(PARTS) * ((window - length) / (PARTS - 1))).astype(int)
    parts = np.array([places[..., start : start + count] for start in starts])
    return Passage.of(parts.reshape(PARTS, 3, -1), starts * period_s)


@dataclass(frozen=True, eq=False)
class VolumeBalance:
    """The water balance of windows: weighted means (rows, ...), from which residuals and sensitivities follow.

    With the sensors' `curves_cm` (3, KNOTS), the parameters are the full vector. Without, they are the named ones.
    """

    plant: Plant
    means: Array
    curves_cm: Array | None = None
    passage: Passage | None = None

    @classmethod
    def over(
        cls, plant: Plant, levels: Array, commands: Array, period_s: float, window: int, curves_cm: Array | None = None
    ) -> "VolumeBalance":
        """Every full window of readings (..., n, 3) and pump commands (..., n, 2)."""
        true = columns(plant.true_levels(levels))
        conductances = plant.conductances()
        v1, v2 = columns(np.maximum(commands - plant.pump_dead_band_cm3s, 0.0))
        piped = pipe_flows(true, conductances, plant.flow_law)
        signals = [*piped, *true, *true, v1, v2, v1 * v1, v2 * v2, v1 > 0, v2 > 0, *columns(plant.delivered(commands))]
        if any(plant.drains):
            signals += [conductances[tank] * signed_root(true[tank]) for tank in range(3)]
        means = _filtered(np.array(signals), _filters(window, period_s)[: len(signals)])
        if curves_cm is None:
            return cls(plant, means)
        return cls(plant, means, curves_cm, passage(plant, levels, period_s, window))

    @property
    def levels(self) -> Array:
        """The true levels (..., 3), averaged over each window."""
        return join(self.means[_LEVELS])

    @property
    def stored(self) -> Array:
        """The flow that each tank stores, A·dh/dt (..., 3), in cm³/s."""
        return self.plant.tank_area_cm2 * join(self.means[_RISES])

    @property
    def running(self) -> Array:
        """The share (..., 3) of each window for which the tank's pump ran. Tank 3 has none, and gets 1."""
        return join([*self.means[_RUNNING], np.ones(self.means.shape[1:])])

    @property
    def residuals(self) -> Array:
        """The flow (..., 3) in cm³/s that each tank loses, and the model cannot explain."""
        plant = self.plant
        means = self.means
        net = tank_gains(list(means[_PIPED]))
        for pump, (gain, curvature) in enumerate(zip(plant.pump_gain, plant.pump_curvature, strict=True)):
            delivered = gain * (means[_BEYOND][pump] + curvature / 100 * means[_BEYOND_SQUARED][pump])
            net[pump] = net[pump] + delivered - plant.pump_lag_s * means[_PUMP_RISES][pump]
        if any(plant.drains):
            net = list(net - means[_DRAINED])
        if self.curves_cm is not None and self.passage is not None:
            mean_cm, rise_cms = self.passage.errors(self.curves_cm)
            by_heads = sum(self._by_offsets[:, sensor] * mean_cm[sensor] for sensor in range(3))
            net = list(net + (by_heads + plant.tank_area_cm2 * rise_cms).reshape(3, *means.shape[1:]))
        return join(net) - self.stored

    @cached_property
    def _flat(self) -> Array:
        return self.means.reshape(len(self.means), -1)

    @cached_property
    def _by_offsets(self) -> Array:
        """What each tank seems to lose for each cm that a sensor reads too high, as (tanks, sensors, windows)."""
        return -flow_slopes_at(self.plant, self._flat[_LEVELS], SMALLEST_HEAD_CM, DRY_CM)

    def sensitivities(self) -> Array:
        """Return φ = ∂residual/∂parameter, as (..., 3, parameters)."""
        used, columns = self._columns(slice(None))
        phi = np.zeros((columns.shape[-1], 3, NAMED if self.passage is None else FULL))
        phi[..., used] = np.moveaxis(columns, -1, 0)
        return phi.reshape(*self.means.shape[1:], *phi.shape[1:])

    def variances(self, covariance: Array) -> Array:
        """Return `φᵀCφ` (..., 3): how unsure each residual is because the parameters are."""
        count = self._flat.shape[1]
        variances = np.empty((3, count), np.float32)  # this drops the matrix product's uneven last digits
        for first in range(0, count, _CHUNK):
            chunk = slice(first, first + _CHUNK)
            used, phi = self._columns(chunk)
            variances[:, chunk] = np.einsum("tpn,tpn->tn", covariance[used][:, used] @ phi, phi)
        return join(variances.astype(float).reshape(3, *self.means.shape[1:]))

    def _columns(self, windows: slice) -> tuple[Array, Array]:
        """The parameters that matter in these windows, which few knots do, and φ for those as (3, used, windows)."""
        by_offsets = self._by_offsets[..., windows]
        named = _sensitivities(self.plant, self._flat[:, windows], by_offsets)
        used = [np.arange(named.shape[1])]
        if self.passage is None:
            return used[0], named
        phi = [named]
        passage = self.passage.only(windows)
        for sensor in range(3):
            knots, mean, rise = passage.shares(sensor)
            used.append(NAMED + sensor * KNOTS + knots)
            phi.append(by_offsets[:, sensor, None] * mean)
            phi[-1][sensor] += self.plant.tank_area_cm2 * rise
        return np.concatenate(used), np.concatenate(phi, axis=1)


def _sensitivities(plant: Plant, means: Array, by_offsets: Array) -> Array:
    """Return the residuals' derivatives (3, named parameters, windows), less the drains if there are none."""
    phi = np.zeros((3, NAMED if any(plant.drains) else FIRST["drains"], means.shape[1]))
    q13, q32, q20 = means[_PIPED]
    levels = means[_LEVELS]
    phi[0, FIRST["a13"]] = -q13 / plant.a13
    phi[2, FIRST["a13"]] = q13 / plant.a13
    phi[1, FIRST["a32"]] = q32 / plant.a32
    phi[2, FIRST["a32"]] = -q32 / plant.a32
    phi[1, FIRST["a20"]] = -q20 / plant.a20
    phi[1, FIRST["outlet_head_cm"]] = -outlet_slope(plant, np.maximum(levels[1], DRY_CM))
    heads = np.maximum(np.abs(levels[[0, 2]] - levels[[2, 1]]), SMALLEST_HEAD_CM)
    steeper13, steeper32 = means[:2] * np.log(heads / REFERENCE_HEAD_CM)
    phi[:, FIRST["pipe_exponent"]] = -steeper13, steeper32, steeper13 - steeper32
    for tank, drain in enumerate(plant.drains):
        if drain:
            phi[tank, FIRST["drains"] + tank] = -means[_DRAINED][tank] / drain

    for pump, (gain, curvature) in enumerate(zip(plant.pump_gain, plant.pump_curvature, strict=True)):
        beyond = means[_BEYOND][pump]
        squared = means[_BEYOND_SQUARED][pump] / 100
        phi[pump, FIRST["pump_gain"] + pump] = beyond + curvature * squared
        phi[pump, FIRST["pump_curvature"] + pump] = gain * squared
        phi[pump, FIRST["pump_dead_band_cm3s"] + pump] = -gain * (means[_RUNNING][pump] + curvature / 50 * beyond)
    phi[:2, FIRST["pump_lag_s"]] = -means[_PUMP_RISES]

    # A higher offset, span or bow makes the true level lower.
    offset, span, bow = (
        phi[:, FIRST[field] :][:, :3] for field in ("sensor_offset_cm", "sensor_span", "sensor_bow_cm")
    )
    share = levels / plant.height_cm
    offset[:] = by_offsets
    span[:] = by_offsets * levels
    bow[:] = by_offsets * (4 * share * (1 - share))
    stored = plant.tank_area_cm2 * means[_RISES]
    own = [0, 1, 2]
    span[own, own] += stored
    bow[own, own] += stored * (4 - 8 * share) / plant.height_cm
    return phi


def volume_doubts(plant: Plant, levels: Array, window: int) -> Array | None:
    """Return `balance_doubt` for each full window, as (..., n − window + 1, 3)."""
    if (doubt := balance_doubt(plant, levels)) is None:
        return None
    by_tank = np.array(columns(doubt))[..., None]
    return join(np.vecdot(stacked_windows(by_tank, window - 1), interval_weights(window)))
