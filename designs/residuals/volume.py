"""The residual of `leak`: each tank's unexplained flow, as a multiple of what noise and the model's doubt allow."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from designs.general.statistic import Matrix
from designs.residuals.base import BalanceModel, BaseResidual, Features, Frame, Generator, check_shape
from models.base import Array, Schema
from models.curves import KNOTS
from models.drift import Drift
from models.evidence import Belief, Windows
from models.noise import Flow, Noise
from models.notices import Notice
from models.parameters import FIRST, FULL, NAMED, PRIOR, to_plant, to_vector
from models.plant import Plant
from models.series import Series
from models.volume import VolumeBalance, volume_doubts

LASTING_SIGMAS = 3.0
_MOST_ROWS_AT_ONCE = 100_000
_MOST_COPIED_ROWS = 500_000
_LEAST_OVERLAP = 4
_DIGITS_KEPT = 6
_WITHOUT_DRAINS = FIRST["drains"]


class UncertainPlant(Schema):
    """A plant, its sensors' curves, its noise, and how unsure the vector of `models.parameters` is.

    `root` has the rows, up to the diagonal, of that covariance's Cholesky factor. A model with straight sensors, such
    as that of the stored `leak` design, has no curves, and the `covariance` of the other parameters instead.
    """

    plant: Plant
    covariance: Matrix | None = None
    noise: Noise
    curves_cm: Matrix | None = None
    root: Matrix | None = None

    @model_validator(mode="after")
    def _check_covariance(self) -> Self:
        if self.root is None or self.curves_cm is None:
            check_shape("covariance", self.covariance or [], _WITHOUT_DRAINS, _WITHOUT_DRAINS)
            matrix = np.array(self.covariance)
            sound = np.allclose(matrix, matrix.T) and np.abs(matrix).max() < 1e6 and np.linalg.eigvalsh(matrix)[0] > 0
            sound = sound and self.root is None and self.curves_cm is None
        else:
            check_shape("curves_cm", self.curves_cm, 3, KNOTS)
            sound = [len(row) for row in self.root] == list(range(1, FULL + 1)) and np.abs(self.curves_cm).max() < 1e3
            sound = sound and all(row[-1] > 0 and max(map(abs, row)) < 1e3 for row in self.root)
        if not sound:
            raise ValueError("covariance is not that of any fit; make the design again")
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UncertainPlant) and self.model_dump() == other.model_dump()  # ignores cached arrays

    @classmethod
    def of(cls, plant: Plant, curves_cm: Array | None, root: Array, noise: Noise) -> "UncertainPlant":
        if curves_cm is None:
            covariance = (root @ root.T)[:_WITHOUT_DRAINS, :_WITHOUT_DRAINS]
            return cls(plant=plant, covariance=covariance.tolist(), noise=noise)
        # Rounded, since every run keeps a copy. Any triangle is the root of a sound covariance.
        rows = [[float(f"{each:.{_DIGITS_KEPT}g}") for each in row[: n + 1]] for n, row in enumerate(root.tolist())]
        return cls(plant=plant, curves_cm=curves_cm.round(_DIGITS_KEPT).tolist(), root=rows, noise=noise)

    @cached_property
    def curves(self) -> Array | None:
        return None if self.curves_cm is None else np.array(self.curves_cm)

    @cached_property
    def belief(self) -> Belief:
        if self.root is None:
            root = scipy.linalg.block_diag(
                np.linalg.cholesky(np.array(self.covariance)), np.diag(PRIOR[_WITHOUT_DRAINS:])
            )
            return Belief(np.zeros(NAMED), root)
        root = np.zeros((FULL, FULL))
        root[np.tril_indices(FULL)] = np.concatenate(self.root)
        return Belief(np.zeros(FULL), root)

    def balance(self, windows: Windows) -> VolumeBalance:
        return windows.balance(self.plant, self.curves)

    def widened(self, deviations: Array) -> "UncertainPlant":
        """Return a copy with the named parameters less sure by these standard deviations."""
        covariance = self.belief.covariance.copy()
        covariance[:NAMED, :NAMED] += np.diag(deviations**2)
        return self.of(self.plant, self.curves, np.linalg.cholesky(covariance), self.noise)

    def updated(self, windows: Windows) -> "UncertainPlant":
        """Return the model that follows from seeing these healthy windows too."""
        balance = self.balance(windows)
        whiten = windows.whitener(self.noise.spreads(balance, windows.doubts(self.plant)))
        after = self.belief.updated(whiten(balance.residuals), whiten(balance.sensitivities()))
        plant = to_plant(self.plant, to_vector(self.plant) + after.shift[:NAMED])
        curves_cm = None if self.curves is None else self.curves + after.shift[NAMED:].reshape(3, KNOTS)
        return self.of(plant, curves_cm, after.root, self.noise)


class VolumeResidual(BaseResidual):
    """The residual `vᵢ = rᵢ/√(sᵢ² + φᵢᵀCφᵢ)`. The flow r, its sensitivity φ, C and the noise s come from `model`."""

    FITTED = True
    LONGEST_WINDOW = 12_000
    kind: Literal["volume", "volume-curves"] = Field(description="the first has no curves, and is no longer made")
    basis: Literal["fit", "drift", "zero"] = Field(description="`model` is the fit, widened for drift, or zeroed")
    model: UncertainPlant
    fitted: UncertainPlant | None = Field(default=None, description="as first fitted, if that is not `model`")
    drift: Drift
    typical_scale_cm3s: tuple[Flow, Flow, Flow] = Field(description="the root at rest, near the set point")
    drifted: list[str] = Field(default=[], description="what the zero found, in sentences")

    @property
    def first_fit(self) -> UncertainPlant:
        """Every zero starts from here, so none adds to another."""
        return self.fitted or self.model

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
            notes += self.drifted
        if self.model.plant.outlet_shut:
            notes.append("was made with the outlet shut, and takes an open one for a leak in tank 2")
        return notes

    def balance_model(self) -> BalanceModel:
        model = self.model
        noise = np.array(model.noise.at_rest_cm3s)
        return BalanceModel(
            model.plant, model.belief.covariance, noise, np.array(self.typical_scale_cm3s), model.curves
        )

    def generator(self, frame: Frame) -> "ScaledFlows":
        if len(frame.sensors) != 3:
            raise ValueError("sensors: this residual needs h1, h2 and h3; make the design again")
        return ScaledFlows(frame, self.model)


class ScaledFlows(Generator):
    def __init__(self, frame: Frame, model: UncertainPlant) -> None:
        super().__init__(frame, np.eye(3), np.zeros(3))
        self.plant = model.plant
        self._model = model
        self._noise = model.noise
        self._covariance = model.belief.covariance if model.covariance is None else np.array(model.covariance)

    def features(self, levels: Array, flows: Array) -> Features:
        window = self.frame.window
        if levels.shape[-2] > _MOST_ROWS_AT_ONCE:
            return self._in_halves(levels, flows)
        balance = VolumeBalance.over(self.plant, levels, flows, self.frame.period_s, window, self._model.curves)
        scales = np.sqrt(self._noise.variances(balance) + balance.variances(self._covariance))
        doubts = volume_doubts(self.plant, levels, window)
        return Features(balance.residuals / scales, None if doubts is None else doubts / scales, scales)

    def allowing_lasting_error(self) -> "ScaledFlows":
        wider = ScaledFlows(self.frame, self._model)
        wider._covariance = LASTING_SIGMAS**2 * self._covariance
        return wider

    def scales_at_rest(self, point: Array) -> Array:
        """The cm³/s (3,) that a value of 1 stands for, at a steady (h1, h2, h3, u1, u2)."""
        held = np.tile(point, (2, 1))
        balance = VolumeBalance.over(self.plant, held[:, :3], held[:, 3:], self.frame.period_s, 2, self._model.curves)
        return np.asarray(np.sqrt(self._noise.variances(balance) + balance.variances(self._covariance))[0])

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
        model = self._model.updated(self.windows(data))
        # Each sample is copied once for each window that it lies in.
        most_overlap = max(_MOST_COPIED_ROWS // sum(len(each.valid) for each in data), _LEAST_OVERLAP)
        windows = self.windows(data, overlap=min(self.frame.window, most_overlap))
        balance = model.balance(windows)
        return np.asarray(balance.residuals / self._noise.spreads(balance, 2 * windows.doubts(model.plant)))

    def lasting_variance(self, data: Sequence[Series]) -> Array:
        windows = self.windows(data)
        balance = self._model.balance(windows)
        variances = balance.variances(self._covariance)
        unsound = windows.doubts(self.plant) ** 2
        return np.asarray(np.mean((variances + unsound) / (self._noise.variances(balance) + variances), axis=0))
