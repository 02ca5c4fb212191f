"""The residual generators that a design carries, so that it runs with no profile."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from models.balance import balance_doubt, balance_residual
from models.base import Array, Schema
from models.linear import linearise, sensor_indices
from models.parity import parity_space
from models.plant import Plant
from models.series import Series, stacked_windows, whole_window

Matrix: TypeAlias = list[list[float]]


class ParityResidual(Schema):
    """`v = N(Y − H_u·U)`, Y and U being the window's departures from the operating point."""

    kind: Literal["parity"] = "parity"
    levels_cm: tuple[float, float, float]
    flows_cm3s: tuple[float, float]
    N: Matrix
    H_u: Matrix


class BalanceResidual(Schema):
    """The water balance of `plant`, stacked over the window's intervals."""

    kind: Literal["balance"] = "balance"
    plant: Plant


Residual: TypeAlias = Annotated[ParityResidual | BalanceResidual, Field(discriminator="kind")]


class Generator:
    """Either kind of residual as one linear map over a window of per-sample features."""

    def __init__(self, residual: Residual, sensors: Sequence[str], window: int, period_s: float) -> None:
        self.residual, self.window, self._period_s = residual, window, period_s
        self._sensors = sensor_indices(sensors)

    @cached_property
    def matrix(self) -> Array:
        if isinstance(self.residual, BalanceResidual):
            return np.eye(3 * (self.window - 1))
        N = np.array(self.residual.N)
        per_sample = np.zeros((len(N), self.window, 5))
        per_sample[:, :, self._sensors] = N.reshape(len(N), self.window, len(self._sensors))
        per_sample[:, :, 3:] = -(N @ np.array(self.residual.H_u)).reshape(len(N), self.window, 2)
        return per_sample.reshape(len(N), -1)

    @cached_property
    def offset(self) -> Array:
        if isinstance(self.residual, BalanceResidual):
            return np.zeros(len(self.matrix))
        return np.asarray(self.matrix @ np.tile([*self.residual.levels_cm, *self.residual.flows_cm3s], self.window))

    def windows(self, levels: Array, flows: Array) -> Array:
        """Features (..., n − window + 1, k) such that `v = matrix @ features − offset`."""
        if isinstance(self.residual, BalanceResidual):
            return stacked_windows(
                balance_residual(self.residual.plant, levels, flows, self._period_s), self.window - 1
            )
        return stacked_windows(np.concatenate((levels, flows), axis=-1), self.window)

    def doubts(self, levels: Array) -> Array | None:
        """How far each of the `windows` features may be off where the model is unsound, or None if it never is."""
        doubt = balance_doubt(self.residual.plant, levels) if isinstance(self.residual, BalanceResidual) else None
        return None if doubt is None else stacked_windows(doubt, self.window - 1)

    def samples(self, data: Sequence[Series]) -> Array:
        """v for every wholly valid window of the data."""
        kept = [
            self.windows(series.levels, series.flows)[whole_window(series.valid, self.window)[self.window - 1 :]]
            for series in data
        ]
        return np.asarray(np.concatenate(kept) @ self.matrix.T - self.offset)


def parity_residual(
    plant: Plant, readings: Array, commands: Array, sensors: Sequence[str], window: int, period_s: float
) -> tuple[ParityResidual, Array]:
    """The residual about an operating point, and its response (r, window, 3) to each tank's leak at each sample."""
    system = linearise(plant, readings - plant.sensor_offset_cm, commands, period_s, sensors)
    space = parity_space(system, window)
    residual = ParityResidual(
        levels_cm=readings.tolist(), flows_cm3s=commands.tolist(), N=space.N.tolist(), H_u=space.H_u.tolist()
    )
    return residual, space.V.reshape(len(space.V), window, 3)
