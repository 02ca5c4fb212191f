"""What every kind of residual offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from designs.general.statistic import Matrix
from models.base import Array, Schema, finite_array
from models.notices import Notice
from models.parity import MAX_WINDOW
from models.plant import Plant
from models.series import Series, whole_window


class Frame(NamedTuple):
    """What a residual reads: `window` samples of these sensors."""

    sensors: Sequence[str]
    window: int
    period_s: float


class Features(NamedTuple):
    """A row (..., windows, k) for each full window.

    `doubts` is how far each value may be off where the model is unsound, or None if it never is.
    `scales_cm3s` is the flow that a value of 1 stands for, or None if the values are not scaled.
    """

    values: Array
    doubts: Array | None = None
    scales_cm3s: Array | None = None


class BalanceModel(NamedTuple):
    """A fitted plant, with its parameters' covariance. The scales (3,) turn a statistic's unit into cm³/s."""

    plant: Plant
    covariance: Array
    noise_scales_cm3s: Array
    typical_scales_cm3s: Array
    curves_cm: Array | None = None


class Generator(ABC):
    """A residual at work. It is `v = matrix @ features − offset`."""

    def __init__(self, frame: Frame, matrix: Array, offset: Array) -> None:
        self.frame = frame
        self.matrix = matrix
        self.offset = offset

    @abstractmethod
    def features(self, levels: Array, flows: Array) -> Features:
        """Return what the residual is linear in, for each window of levels (..., n, 3) and flows (..., n, 2)."""

    def whole_windows(self, series: Series) -> Array:
        return whole_window(series.valid, self.frame.window)[self.frame.window - 1 :]

    def samples(self, data: Sequence[Series]) -> Array:
        """Return v for every wholly valid window of the data."""
        kept = [self.features(each.levels, each.flows).values[self.whole_windows(each)] for each in data]
        return np.asarray(np.concatenate(kept) @ self.matrix.T - self.offset)

    def noise(self, data: Sequence[Series]) -> Array:
        """Return the samples of v, less any error of the model that the design allows for."""
        return self.samples(data)

    def allowing_lasting_error(self) -> "Generator":
        """Return the generator for a test that adds up many windows, over which the model's error lasts."""
        return self

    def lasting_variance(self, data: Sequence[Series]) -> Array:
        """How much of each coordinate's second moment is the model's error, which does not average out."""
        return np.zeros(len(self.matrix))


class BaseResidual(Schema):
    LINEAR: ClassVar[bool] = False
    """Does it hold only near one operating point?"""
    FITTED: ClassVar[bool] = False
    """Does it carry a fit of its own, with that fit's doubt? Its values are then in standard deviations."""
    LONGEST_WINDOW: ClassVar[int] = MAX_WINDOW

    @property
    def runnable(self) -> bool:
        return True

    def drift_caution(self, day: str) -> str | None:
        """What to do on a day other than the `day` that it was made on."""
        problem = f"made on {day}, and drift since then can raise false alarms"
        return Notice("design-unaudited", problem, "audit it on a healthy run")

    def notes(self, zeroed_on: Sequence[str]) -> list[str]:
        """What a report should add, each to follow the detector's name."""
        return []

    def balance_model(self) -> "BalanceModel | None":
        """What a diagnosis needs, if this residual is a water balance."""
        return None

    @abstractmethod
    def generator(self, frame: Frame) -> Generator:
        """Return what computes this residual. Raise ValueError if it does not fit the frame."""


def check_shape(name: str, values: Matrix, rows: int | None, width: int) -> int:
    """The number of rows."""
    shape = finite_array(name, values, 2).shape
    if shape != (rows or shape[0], width):
        raise ValueError(f"{name} has shape {shape}, which does not fit the rest; make the design again")
    return int(shape[0])
