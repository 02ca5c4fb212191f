"""`leak` where it cannot form the water balances: a linear residual, matched to a lasting leak in each tank."""

import numpy as np

from designs.general.statistic import Statistic
from designs.recipe import Recipe
from designs.schemes.linear import LinearResiduals, LinearScheme
from designs.statistics import tank_statistic
from models.base import InputError


class MatchedScheme(LinearScheme):
    WINDOW = 24
    LEARNS = True

    def statistics(self, residuals: LinearResiduals, recipe: Recipe) -> list[Statistic]:
        return [self._matched(tank, residuals, recipe) for tank in recipe.tanks]

    def _matched(self, tank: int, residuals: LinearResiduals, recipe: Recipe) -> Statistic:
        """The generalised least-squares estimate of one tank's leak, with its share of the tolerance."""
        signature = residuals.lasting[tank - 1]
        learnt = residuals.learnt
        weights = np.linalg.solve(learnt.T @ learnt / len(learnt), signature)
        if not weights @ signature > 1e-8:
            raise InputError(
                f"the residual cannot see a lasting leak in tank {tank}; add a sensor or lengthen the window"
            )
        weights /= weights @ signature
        noise = self.ambiguity((residuals.centred @ weights)[:, None], recipe)
        return tank_statistic(tank, weights, noise.covariance[0, 0], noise.gamma2, recipe.far / len(recipe.tanks))
