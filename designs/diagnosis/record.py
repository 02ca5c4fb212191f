"""A stretch of samples as a short vector of water balances, with the covariance that a healthy rig would give it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from designs.diagnosis.faults import FAULTS, LEAKS, SENSORS, patterns
from models.base import Array
from models.plant import Plant
from models.volume import VolumeBalance, interval_weights, volume_doubts

MOST_WINDOW_ROWS = 60  # faster samples are averaged down to this many in a window
FEWEST_WINDOW_ROWS = 12
BLOCKS_A_WINDOW = 6
FLOW_MEMORY = 1 / 4  # how long noise in a flow lasts, as a share of the window
LEAST_FLOW_SHARE = 0.3  # of a tank's variance that is put down to its flows, and not to its sensor
ROUGH_SHARE = 0.03  # of A·dh/dt, which a sensor's uneven slope may add


class HealthyModel(NamedTuple):
    """What a design knows. `sigma_cm3s` (3,) is each tank's noise over its `window`, and `covariance` the fit's."""

    plant: Plant
    covariance: Array
    sigma_cm3s: Array
    window: int
    period_s: float
    curves_cm: Array | None = None


class Blocks(NamedTuple):
    """The latest samples in blocks that overlap by half. `spans` has each block's rows, and `balance` its water."""

    readings: Array
    commands: Array
    stride: int
    first: int
    spans: Array
    balance: VolumeBalance

    @classmethod
    def of(cls, rig: HealthyModel, readings: Array, commands: Array) -> "Blocks | None":
        stride = -(-rig.window // MOST_WINDOW_ROWS)
        half = round(max(rig.window / stride, FEWEST_WINDOW_ROWS) / BLOCKS_A_WINDOW)
        blocks = (len(readings) // stride - 1) // half - 1
        if blocks < 3:
            return None
        rows = (blocks + 1) * half + 1
        first = len(readings) - rows * stride
        readings = readings[first:]
        commands = commands[first:]
        if stride > 1:
            # A mean level belongs to the middle of its rows, so the flows are taken from middle to middle.
            later = np.pad(commands[stride // 2 :], ((0, stride // 2), (0, 0)), "edge")
            readings = readings.reshape(rows, stride, 3).mean(1)
            commands = later.reshape(rows, stride, 2).mean(1)
        period_s = stride * rig.period_s
        spans = half * np.arange(blocks)[:, None] + np.arange(2 * half + 1)
        balance = VolumeBalance.over(rig.plant, readings[spans], commands[spans], period_s, 2 * half + 1, rig.curves_cm)
        return cls(readings, commands, stride, first, spans, balance)


@dataclass(frozen=True, eq=False)
class Record:
    """A stretch of data, ready to diagnose. Each sample stands for `stride` of the caller's, from row `first` on."""

    rig: HealthyModel
    readings: Array
    commands: Array
    stride: int
    first: int
    weights: Array  # (blocks, intervals)
    residuals: Array  # (3·blocks,)
    covariance: Array

    @classmethod
    def of(cls, rig: HealthyModel, readings: Array, commands: Array) -> "Record | None":
        """Return None if there are too few samples to tell anything."""
        if (blocks := Blocks.of(rig, readings, commands)) is None:
            return None
        readings, commands, stride, first, spans, balance = blocks
        weights = np.zeros((len(spans), len(readings) - 1))
        np.put_along_axis(weights, spans[:, :-1], interval_weights(spans.shape[1]), axis=1)
        phi = balance.sensitivities().reshape(3 * len(spans), -1)
        covariance = phi @ rig.covariance @ phi.T
        for tank, noise in enumerate(_autocovariances(rig, readings, stride)):
            covariance[tank::3, tank::3] += weights @ scipy.linalg.toeplitz(noise) @ weights.T
        own = (ROUGH_SHARE * balance.stored) ** 2
        if (doubts := volume_doubts(rig.plant, readings[spans], spans.shape[1])) is not None:
            own = own + doubts**2
        covariance += np.diag(own.ravel())
        return cls(rig, readings, commands, stride, first, weights, balance.residuals.ravel(), covariance)

    @property
    def intervals(self) -> int:
        return len(self.readings) - 1

    def interval_after(self, row: int) -> int:
        """The record's interval for the caller's row, or the first or last if it lies outside."""
        return min(max((row - self.first) // self.stride, 0), self.intervals - 1)

    def row_before(self, interval: int) -> int:
        return self.first + interval * self.stride

    def signatures(self, biases_cm: Array) -> tuple[Array, Array]:
        """Return what a unit step and ramp add to the residuals (faults, 2, onsets, 3·blocks), and `patterns`.

        Onset 0 stands for any time before the record.
        """
        plant = self.rig.plant
        count = self.intervals
        lasting = patterns(plant, self.readings, self.commands, biases_cm)
        # Blocks and tanks share the last axis, as numpy is slow along an axis of three.
        both = np.empty((len(FAULTS), 2, count, len(self.residuals)))
        steps = both[:, 0]
        ramps = both[:, 1]
        np.multiply(np.tile(lasting, len(self.weights)), np.repeat(self.weights.T, 3, axis=1), out=steps)
        _from_each_onset(steps, out=steps)
        _from_each_onset(steps, out=ramps)
        # A reading that moves looks like water that came from nowhere.
        jumps = self.weights.T * (plant.tank_area_cm2 / (self.stride * self.rig.period_s))
        drifts = _from_each_onset(jumps, out=np.empty_like(jumps))
        for tank, index in enumerate(range(len(FAULTS))[SENSORS]):
            steps[index, 1:, tank::3] -= jumps[1:]
            ramps[index, :, tank::3] -= drifts
        ramps /= (count - np.arange(count))[:, None]
        at_onset = np.maximum(lasting[[0, 1, 2], :, [0, 1, 2]], 0.5)
        steps[LEAKS] /= at_onset[:, :, None]
        ramps[LEAKS] /= at_onset[:, -1, None, None]
        lasting[LEAKS] /= at_onset[:, -1, None, None]
        return both, lasting


def _from_each_onset(values: Array, out: Array) -> Array:
    """Sum (..., onsets, k) from each row to the last, into `out`."""
    np.cumsum(values[..., ::-1, :], axis=-2, out=out[..., ::-1, :])
    return out


def _autocovariances(rig: HealthyModel, readings: Array, stride: int) -> list[Array]:
    """Return each tank's balance's autocovariance, from white noise in its level and slower noise in its flows.

    The first is measured here, and the second makes up the rest of what the design found.
    """
    bends = np.abs(np.diff(readings, 2, axis=0))
    level_variances = np.mean(np.minimum(bends, 2 * np.quantile(bends, 0.9, axis=0)) ** 2, axis=0) / 6
    rows = max(round(rig.window / stride), 2)
    lags = np.arange(max(len(readings) - 1, rows - 1))
    differenced = (
        np.select([lags == 0, lags == 1], [2.0, -1.0]) * (rig.plant.tank_area_cm2 / stride / rig.period_s) ** 2
    )
    fading = np.exp(-lags / (FLOW_MEMORY * max(rows, FEWEST_WINDOW_ROWS)))
    weights = interval_weights(rows)
    of_levels, of_flows = (
        weights @ scipy.linalg.toeplitz(each[: rows - 1]) @ weights for each in (differenced, fading)
    )
    flow_variances = np.maximum(rig.sigma_cm3s**2 - level_variances * of_levels, LEAST_FLOW_SHARE * rig.sigma_cm3s**2)
    return [
        (level * differenced + flow / of_flows * fading)[: len(readings) - 1]
        for level, flow in zip(level_variances, flow_variances, strict=True)
    ]
