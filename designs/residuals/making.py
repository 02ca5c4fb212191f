"""Each way to make a linear residual about an operating point, declared once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from designs.residuals import Residual, innovations, parity_residual
from designs.residuals.base import Frame
from designs.residuals.innovations import InnovationResidual
from designs.residuals.own import OwnResidual, ResidualFunction, evaluated
from models.base import Array, InputError
from models.linear import linearise
from models.plant import Plant
from models.series import Series
from models.systems import LinearSystem

_PROBING_LEAK_CM3S = 0.1


class Maker(NamedTuple):
    """A way to make a linear residual.

    `make` takes the plant, the operating point's readings and commands, the frame that it stacks, and the data. It
    gives the residual, and its response (r, samples, 3) to each tank's leak after each sample. It reads `lead_samples`
    more than it stacks. If it `learns` from data, the design is calibrated on other samples. One that `follows_state`
    also feels the levels that a leak left before the window, so its response tells too little.
    """

    make: Callable[[Plant, Array, Array, Frame, Sequence[Series]], tuple[Residual, Array]]
    dimension: Callable[[Frame], int]
    lead_samples: int = 0
    learns: bool = False
    follows_state: bool = False


def _system(plant: Plant, readings: Array, commands: Array, frame: Frame) -> LinearSystem:
    return linearise(plant, plant.true_levels(readings), commands, frame.period_s, frame.sensors)


def _parity(
    plant: Plant, readings: Array, commands: Array, frame: Frame, _: Sequence[Series]
) -> tuple[Residual, Array]:
    return parity_residual(plant, readings, commands, frame)


def _innovations(
    kind: str, plant: Plant, readings: Array, commands: Array, frame: Frame, data: Sequence[Series]
) -> tuple[Residual, Array]:
    system = _system(plant, readings, commands, frame)
    if kind == "observer":
        matrix = innovations.observer_matrix(system, data, frame.sensors, frame.window)
    else:
        matrix = innovations.subspace_matrix(data, frame.sensors, frame.window)
    point = {"levels_cm": readings.tolist(), "flows_cm3s": commands.tolist()}
    rows = matrix.shape[1] // 5
    leaks = innovations.leak_windows(system, rows).reshape(rows, 3, -1)
    residual = InnovationResidual.model_validate({"kind": kind, "matrix": matrix.tolist(), **point})
    return residual, (leaks @ matrix.T).transpose(2, 0, 1)


def _stacked(frame: Frame) -> int:
    return frame.window * len(frame.sensors)


MAKERS = {
    "parity": Maker(_parity, lambda frame: max(_stacked(frame) - 3, 1)),
    # The observer fits only the one ratio of its noises, which is too little to count as learning.
    "observer": Maker(partial(_innovations, "observer"), _stacked, innovations.WARM_UP_SAMPLES),
    "subspace": Maker(partial(_innovations, "subspace"), _stacked, innovations.PAST_SAMPLES, learns=True),
}


def own_maker(function: ResidualFunction) -> Maker:
    """Wrap a user's residual. Its response to a leak is found by trying it on the linear model's."""

    def make(
        plant: Plant, readings: Array, commands: Array, frame: Frame, _: Sequence[Series]
    ) -> tuple[Residual, Array]:
        at_rest = np.tile(np.append(readings, commands), (function.window, 1))
        leaks = _PROBING_LEAK_CM3S * innovations.leak_windows(
            _system(plant, readings, commands, frame), function.window
        )
        more, less = (evaluated(function, rows[..., :3], rows[..., 3:]) for rows in (at_rest + leaks, at_rest - leaks))
        if not np.isfinite(response := (more - less) / (2 * _PROBING_LEAK_CM3S)).all():
            raise InputError(f"{type(function).__name__}.residual gave NaN or infinity at the operating point")
        return OwnResidual.of(function, response.shape[-1]), response.transpose(2, 0, 1)

    def dimension(frame: Frame) -> int:
        at_rest = np.tile([45.0, 15, 30, 39, 12], (1, function.window, 1))
        return int(evaluated(function, at_rest[..., :3], at_rest[..., 3:]).shape[-1])

    return Maker(make, dimension, follows_state=True)


def maker_for(residual: str | ResidualFunction | None) -> Maker:
    if residual is None:
        return MAKERS["parity"]
    if isinstance(residual, str) and residual.lower() in MAKERS:
        return MAKERS[residual.lower()]
    if isinstance(residual, ResidualFunction) and not isinstance(residual, type) and isinstance(residual.window, int):
        return own_maker(residual)
    raise InputError(
        f"residual {residual!r} is unknown; choose from {', '.join(MAKERS)}, "
        "or from Python give an object with window and residual(levels, flows)"
    )
