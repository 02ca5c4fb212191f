"""A residual that is a user's own Python code."""

from typing import Any, Literal, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import Field, PrivateAttr

from designs.general.ambiguity import MAX_DIMENSION
from designs.residuals.base import BaseResidual, Features, Frame, Generator
from models.base import Array, InputError
from models.series import window_views


@runtime_checkable
class ResidualFunction(Protocol):
    """Your own residual, for `design_detector(residual=…)`: any function of a window of samples."""

    @property
    def window(self) -> int:
        """How many samples it looks at."""

    def residual(self, levels: Array, flows: Array) -> Array:
        """Return (..., r) from levels (..., window, 3) in cm and commands (..., window, 2) in cm³/s, oldest first."""


def evaluated(function: ResidualFunction, levels: Array, flows: Array) -> Array:
    """Its residual, checked. A single number for each window becomes a vector of one."""
    values = np.asarray(function.residual(levels, flows), float)
    values = values[..., None] if values.shape == levels.shape[:-2] else values
    if values.shape[:-1] != levels.shape[:-2] or not 1 <= values.shape[-1] <= MAX_DIMENSION:
        raise InputError(
            f"{type(function).__name__}.residual gave shape {values.shape} for levels of shape {levels.shape}; "
            f"give up to {MAX_DIMENSION} values for each window, on the last axis"
        )
    return values


class OwnResidual(BaseResidual):
    """A user's residual. A file keeps only its name and size, so a design that is read back cannot run."""

    kind: Literal["own"] = "own"
    name: str = Field(max_length=200)
    size: int = Field(ge=1, le=MAX_DIMENSION)
    _function: Any = PrivateAttr(default=None)

    @classmethod
    def of(cls, function: ResidualFunction, size: int) -> Self:
        residual = cls(name=type(function).__name__, size=size)
        residual._function = function
        return residual

    @property
    def runnable(self) -> bool:
        return self._function is not None

    def generator(self, frame: Frame) -> Generator:
        return _OwnGenerator(frame, self)


class _OwnGenerator(Generator):
    def __init__(self, frame: Frame, residual: OwnResidual) -> None:
        super().__init__(frame, np.eye(residual.size), np.zeros(residual.size))
        self._name = residual.name
        self._function = residual._function

    def features(self, levels: Array, flows: Array) -> Features:
        if self._function is None:
            raise InputError(f"the residual {self._name} is Python code that is not at hand; make the design again")
        window = self.frame.window
        return Features(evaluated(self._function, window_views(levels, window), window_views(flows, window)))
