"""The paper's parity residual, about one operating point."""

from typing import Literal

import numpy as np

from designs.general.statistic import Matrix
from designs.residuals.base import BaseResidual, Features, Frame, Generator, check_shape
from models.base import Array
from models.linear import linearise, sensor_indices
from models.parity import parity_space
from models.plant import Plant
from models.series import stacked_windows


class ParityResidual(BaseResidual):
    """The residual `v = N(Y − H_u·U)`, Y and U being the window's departures from the operating point."""

    LINEAR = True
    kind: Literal["parity"] = "parity"
    levels_cm: tuple[float, float, float]
    flows_cm3s: tuple[float, float]
    N: Matrix
    H_u: Matrix

    def generator(self, frame: Frame) -> Generator:
        window = frame.window
        sensors = sensor_indices(frame.sensors)
        size = check_shape("residual.N", self.N, None, window * len(sensors))
        check_shape("residual.H_u", self.H_u, window * len(sensors), 2 * window)
        N = np.array(self.N)
        per_sample = np.zeros((size, window, 5))
        per_sample[:, :, sensors] = N.reshape(size, window, len(sensors))
        per_sample[:, :, 3:] = -(N @ np.array(self.H_u)).reshape(size, window, 2)
        matrix = per_sample.reshape(size, -1)
        return StackedSamples(frame, matrix, matrix @ np.tile([*self.levels_cm, *self.flows_cm3s], window))


class StackedSamples(Generator):
    """Any residual that is linear in a window's (h1, h2, h3, u1, u2), oldest first."""

    def features(self, levels: Array, flows: Array) -> Features:
        return Features(stacked_windows(np.concatenate((levels, flows), axis=-1), self.frame.window))


def parity_residual(plant: Plant, readings: Array, commands: Array, frame: Frame) -> tuple[ParityResidual, Array]:
    """The residual about an operating point, and its response (r, window, 3) to each tank's leak at each sample."""
    system = linearise(plant, plant.true_levels(readings), commands, frame.period_s, frame.sensors)
    space = parity_space(system, frame.window)
    residual = ParityResidual(
        levels_cm=readings.tolist(), flows_cm3s=commands.tolist(), N=space.N.tolist(), H_u=space.H_u.tolist()
    )
    return residual, space.V.reshape(len(space.V), frame.window, 3)
