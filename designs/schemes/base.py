"""What every scheme offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designs.design import Design, Training
from designs.general.statistic import Knobs
from designs.recipe import HealthyData, Recipe
from models.base import InputError
from models.series import valid_rows


@dataclass(frozen=True)
class Scheme(ABC):
    """A method of making a design. `description` is shown in the app."""

    name: str
    description: str

    @abstractmethod
    def completed(self, recipe: Recipe) -> Recipe:
        """Return the recipe with this scheme's defaults filled in. Raise InputError for what it cannot make."""

    @abstractmethod
    def train(self, healthy: HealthyData, recipe: Recipe) -> Design:
        """Make a design from a `completed` recipe."""

    def check_knobs(self, recipe: Recipe) -> None:
        if recipe.knobs != Knobs():
            raise InputError(f"alpha, gamma1, gamma2 and box_factor are for the paper's schemes, and not {self.name}")

    def steady_samples(self, recipe: Recipe) -> int | None:
        """The fewest that it needs at one set point, or None if it learns from a tour."""
        return None

    def design(
        self,
        healthy: HealthyData,
        recipe: Recipe,
        samples: int,
        smallest_leak_cm3s: Sequence[float | None],
        **fields: Any,
    ) -> Design:
        """Make a design of the `fields` (window, residual, mean, statistics, guaranteed_far) and its training."""
        levels, _ = valid_rows(healthy.series)
        training = Training(
            apparatus=healthy.apparatus,
            sources=list(healthy.sources),
            samples=samples,
            seed=recipe.seed,
            lowest_cm=np.quantile(levels, 0.02, axis=0).round(2).tolist(),
            highest_cm=np.quantile(levels, 0.98, axis=0).round(2).tolist(),
        )
        return Design(
            name=recipe.name or self.name,
            scheme=self.name,
            period_s=healthy.period_s,
            sensors=list(recipe.sensors),
            far_limit=recipe.far,
            smallest_leak_cm3s=tuple(smallest_leak_cm3s),
            training=training,
            **fields,
        )
