"""The residual of `leak`: each tank's unexplained flow, as a multiple of what noise and the model's doubt allow."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from designs.residuals.base import BalanceModel, BaseResidual, Features, Frame, Generator, Matrix, check_shape
from models.base import Array, Schema
from models.drift import Drift
from models.evidence import Belief, Windows, spreads
from models.notices import Notice
from models.parameters import PARAMETERS, to_plant, to_vector
from models.plant import Plant
from models.series import Series
from models.volume import VolumeBalance, volume_doubts

Flow = Annotated[float, Field(gt=0, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1e6)]
_MOST_ROWS_AT_ONCE = 100_000


class Noise(Schema):
    """What no choice of the parameters explains in each tank. A rough sensor adds a share of A·dh/dt."""

    at_rest_cm3s: tuple[Flow, Flow, Flow]
    moving_share: tuple[Share, Share, Share]

    def variances(self, balance: VolumeBalance) -> Array:
        return np.asarray(np.square(self.at_rest_cm3s) + (balance.stored * self.moving_share) ** 2)

    def spreads(self, balance: VolumeBalance, doubts: Array) -> Array:
        return spreads(np.sqrt(self.variances(balance)), doubts)


class UncertainPlant(Schema):
    """A plant, its noise, and the covariance of its parameters in the order of `models.parameters.PARAMETERS`."""

    plant: Plant
    covariance: Matrix
    noise: Noise

    @model_validator(mode="after")
    def _check_covariance(self) -> Self:
        check_shape("covariance", self.covariance, len(PARAMETERS), len(PARAMETERS))
        matrix = np.array(self.covariance)
        if not np.allclose(matrix, matrix.T) or np.abs(matrix).max() > 1e6 or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("covariance is not that of any fit; make the design again")
        return self

    def updated(self, windows: Windows) -> "UncertainPlant":
        """After seeing more healthy data."""
        balance = windows.balance(self.plant)
        whiten = windows.whitener(self.noise.spreads(balance, windows.doubts(self.plant)))
        before = Belief(np.zeros(len(PARAMETERS)), np.array(self.covariance))
        after = before.updated(whiten(balance.residuals), whiten(balance.sensitivities()))
        plant = to_plant(self.plant, to_vector(self.plant) + after.shift)
        return UncertainPlant(plant=plant, covariance=after.covariance.tolist(), noise=self.noise)


class VolumeResidual(BaseResidual):
    """`vᵢ = rᵢ/√(sᵢ² + φᵢᵀCφᵢ)`, with the flow r, its sensitivity φ, C and the noise s all from `model`."""

    FITTED = True
    LONGEST_WINDOW = 12_000
    kind: Literal["volume"] = "volume"
    basis: Literal["fit", "drift", "zero"] = Field(description="`model` is the fit, widened for drift, or zeroed")
    model: UncertainPlant
    fitted: UncertainPlant = Field(description="as first fitted; every zero starts from here, so none adds to another")
    drift: Drift
    typical_scale_cm3s: tuple[Flow, Flow, Flow] = Field(description="the median of the root over the healthy data")

    def drift_caution(self, day: str) -> str | None:
        if self.basis == "drift":
            return None
        return Notice(
            "design-outdated",
            f"{'zeroed' if self.basis == 'zero' else 'made'} on {day}, and drift since then can raise false alarms",
            "zero it for today, or make a design that allows for drift",
        )

    def notes(self, zeroed_on: Sequence[str]) -> list[str]:
        notes = []
        if self.basis == "drift":
            notes.append(f"holds from day to day, within {self.drift}")
        if self.basis == "zero":
            notes.append(f"was zeroed on {', '.join(zeroed_on)}, and holds for that day")
        if self.model.plant.outlet_shut:
            notes.append("was made with the outlet shut, and takes an open one for a leak in tank 2")
        return notes

    def balance_model(self) -> BalanceModel:
        noise, typical = np.array(self.model.noise.at_rest_cm3s), np.array(self.typical_scale_cm3s)
        return BalanceModel(self.model.plant, np.array(self.model.covariance), noise, typical)

    def generator(self, frame: Frame) -> "ScaledFlows":
        if len(frame.sensors) != 3:
            raise ValueError("sensors: this residual needs h1, h2 and h3; make the design again")
        return ScaledFlows(frame, self.model)


class ScaledFlows(Generator):
    def __init__(self, frame: Frame, model: UncertainPlant) -> None:
        super().__init__(frame, np.eye(3), np.zeros(3))
        self._model, self._noise = model, model.noise
        self._covariance = np.array(model.covariance)

    def features(self, levels: Array, flows: Array) -> Features:
        window, count = self.frame.window, levels.shape[-2]
        if count > _MOST_ROWS_AT_ONCE:
            return self._in_halves(levels, flows)
        balance = VolumeBalance.over(self._model.plant, levels, flows, self.frame.period_s, window)
        scales = np.sqrt(self._noise.variances(balance) + balance.variances(self._covariance))
        doubts = volume_doubts(self._model.plant, levels, window)
        return Features(balance.residuals / scales, None if doubts is None else doubts / scales, scales)

    def _in_halves(self, levels: Array, flows: Array) -> Features:
        middle = levels.shape[-2] // 2
        cuts = slice(middle + self.frame.window - 1), slice(middle, None)
        halves = [self.features(levels[..., cut, :], flows[..., cut, :]) for cut in cuts]
        filled = [half if half.doubts is not None else half._replace(doubts=0 * half.values) for half in halves]
        return Features(*(np.concatenate(parts, axis=-2) for parts in zip(*filled, strict=True)))

    def windows(self, data: Sequence[Series], overlap: int = 2) -> Windows:
        return Windows(data, (self.frame.window - 1) * self.frame.period_s, overlap)

    def noise(self, data: Sequence[Series]) -> Array:
        """The flows that the model leaves once it has learnt what it may from these data, in units of s.

        A long run gives an even choice of its windows.
        """
        plant = self._model.updated(self.windows(data)).plant
        windows = self.windows(data, overlap=self.frame.window)
        balance = windows.balance(plant)
        return np.asarray(balance.residuals / self._noise.spreads(balance, 2 * windows.doubts(plant)))

    def lasting_variance(self, data: Sequence[Series]) -> Array:
        windows = self.windows(data)
        balance = windows.balance(self._model.plant)
        variances = balance.variances(self._covariance)
        unsound = windows.doubts(self._model.plant) ** 2
        return np.asarray(np.mean((variances + unsound) / (self._noise.variances(balance) + variances), axis=0))
