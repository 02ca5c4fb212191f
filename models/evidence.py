"""Healthy data cut into windows, and what their water balance says about the plant's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from models.base import Array
from models.curves import Passage
from models.plant import Plant
from models.series import Series, whole_window
from models.volume import VolumeBalance, passage, volume_doubts

MOST_WINDOWS = 4000
INDEPENDENT_PER_WINDOW = 1.2  # readings' worth in a window's length, for white noise in a flow
# Windows in a row whose levels stay this close are one visit to one operating point. They count as one reading, and
# this share of its variance never averages out. Otherwise a long steady run would fit the controller's answer to the
# noise, and be far too sure of it.
SAME_POINT_CM = 1.0
LASTING_SHARE = 0.1
IDLE_PUMP_WEIGHT = 0.1


class Windows:
    """Wholly valid windows of about `length_s`, each starting `1/overlap` of that after the last.

    `starts_s` counts through all the series, one after another.
    """

    def __init__(self, data: Sequence[Series], length_s: float, overlap: int = 2) -> None:
        self._stretches: list[tuple[Array, Array, float]] = []
        starts_s = [np.zeros(0)]
        sources = [np.zeros(0, int)]
        before_s = 0.0
        self.length_s = length_s
        self.step_s = max(length_s / overlap, healthy_seconds(data) / MOST_WINDOWS, *(each.period_s for each in data))
        for number, series in enumerate(data):
            rows = max(round(length_s / series.period_s), 1) + 1
            starts = _spaced(whole_window(series.valid, rows)[rows - 1 :], round(self.step_s / series.period_s))
            if len(starts):
                picked = starts[:, None] + np.arange(rows)
                self._stretches.append((series.levels[picked], series.flows[picked], series.period_s))
            starts_s.append(before_s + starts * series.period_s)
            sources.append(np.full(len(starts), number))
            before_s += len(series.valid) * series.period_s
        self.starts_s = np.concatenate(starts_s)
        self.sources = np.concatenate(sources)

    def __len__(self) -> int:
        return len(self.starts_s)

    @property
    def worth(self) -> float:
        """What each window counts for, as an independent reading."""
        return min(INDEPENDENT_PER_WINDOW * self.step_s / self.length_s, 1.0)

    def balance(self, plant: Plant, curves_cm: Array | None = None) -> VolumeBalance:
        parts = [VolumeBalance.over(plant, h, u, period_s, h.shape[1]).means for h, u, period_s in self._stretches]
        means = np.concatenate(parts, axis=1)[..., 0]
        if curves_cm is None:
            return VolumeBalance(plant, means)
        passages = [passage(plant, levels, period_s, levels.shape[1]) for levels, _, period_s in self._stretches]
        return VolumeBalance(plant, means, curves_cm, Passage.joined(passages))

    def soundness(self, balance: VolumeBalance) -> Array:
        """How much each window (windows, 3) tells of the noise: little where a head is tiny, or the pump is off."""
        return np.asarray(np.maximum(balance.running, IDLE_PUMP_WEIGHT) / (1 + self.doubts(balance.plant) ** 2))

    def doubts(self, plant: Plant) -> Array:
        found = [(volume_doubts(plant, levels, levels.shape[1]), len(levels)) for levels, _, _ in self._stretches]
        return np.concatenate([np.zeros((count, 3)) if doubt is None else doubt[:, 0] for doubt, count in found])

    @cached_property
    def points(self) -> Array:
        """Each window's mean (h1, h2, h3, u1, u2)."""
        return np.concatenate([np.hstack([h.mean(axis=1), u.mean(axis=1)]) for h, u, _ in self._stretches])

    @cached_property
    def visits(self) -> Array:
        """The number of each window's visit to an operating point."""
        levels = self.points[:, :3]
        numbers = np.zeros(len(self), int)
        first = 0
        for index in range(1, len(self)):
            moved = np.abs(levels[index] - levels[first]).max() > SAME_POINT_CM
            first = index if moved or self.sources[index] != self.sources[first] else first
            numbers[index] = numbers[index - 1] + (first == index)
        return numbers

    def whitener(self, spread_cm3s: Array, chosen: Array | None = None) -> "Whitener":
        """Return what whitens the `chosen` windows, whose residuals have the deviations `spread_cm3s` (windows, 3)."""
        index = np.arange(len(self)) if chosen is None else np.flatnonzero(chosen)
        _, visit, counts = np.unique(self.visits[index], return_inverse=True, return_counts=True)
        share = 1 / counts / np.sqrt(1 / (self.worth * counts) + LASTING_SHARE)
        merge = scipy.sparse.csr_array((share[visit], (visit, index)), shape=(len(counts), len(self)))
        return Whitener(merge, spread_cm3s)


class Whitener(NamedTuple):
    merge: "scipy.sparse.csr_array"
    spread_cm3s: Array

    def __call__(self, values: Array) -> Array:
        """Turn residuals (windows, 3), or their sensitivities, into rows (3·visits, …) whose noise has variance 1."""
        scaled = values.reshape(len(values), 3, -1) / self.spread_cm3s[..., None]
        return np.asarray(self.merge @ scaled.reshape(len(values), -1)).reshape(-1, *values.shape[2:])


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian over the parameters. `shift` counts from the plant that the residuals were taken with.

    Its covariance is `root @ root.T`, and `root` is lower triangular.
    """

    shift: Array
    root: Array

    @cached_property
    def covariance(self) -> Array:
        return np.asarray(self.root @ self.root.T)

    def variances(self, sensitivities: Array) -> Array:
        """Return `φᵀCφ` for each φ on the last axis."""
        seen = sensitivities.reshape(-1, len(self.root)) @ self.root
        return np.asarray(np.vecdot(seen, seen)).reshape(sensitivities.shape[:-1])

    def updated(self, residuals: Array, sensitivities: Array) -> "Belief":
        """Return the belief after whitened residuals, which are taken as linear in the parameters."""
        seen = sensitivities @ self.root
        # Factored from the last row up, so that the new root is lower triangular too.
        upper = np.linalg.cholesky((np.eye(len(self.root)) + seen.T @ seen)[::-1, ::-1])[::-1, ::-1]
        root = scipy.linalg.solve_triangular(upper, self.root.T).T
        pull = sensitivities.T @ (residuals + sensitivities @ self.shift)
        return Belief(self.shift - root @ (root.T @ pull), root)


def healthy_seconds(data: Sequence[Series]) -> float:
    return float(sum(series.valid.sum() * series.period_s for series in data))


def _spaced(allowed: Array, step: int) -> Array:
    """Return the indices where `allowed` is set, at least `step` apart, and as early as possible."""
    candidates = np.flatnonzero(allowed)
    chosen = []
    position = 0
    while position < len(candidates):
        chosen.append(candidates[position])
        position = int(np.searchsorted(candidates, candidates[position] + step))
    return np.array(chosen, int)
