"""The paper's eight schemes, and the classical test that it compares them with."""

from dataclasses import dataclass

from designs.ambiguity import AmbiguitySet
from designs.design import Statistic
from designs.recipe import Recipe
from designs.schemes.linear import LinearResiduals, LinearScheme
from designs.statistics import robust_statistic, statistic_of
from designs.synthesis import Metric, detectability, gaussian_design


@dataclass(frozen=True)
class RobustScheme(LinearScheme):
    metric: Metric
    unimodal: bool
    bounded: bool

    def statistics(self, residuals: LinearResiduals, recipe: Recipe) -> list[Statistic]:
        noise = self.ambiguity(residuals.centred, recipe, self.unimodal, self.bounded)
        V = residuals.fault_matrix(recipe.tanks)
        windows = len(residuals.centred) / residuals.window
        outside = 0.0
        while noise.support and outside < recipe.far:  # a smaller tolerance may lean on more sides of the box
            boxed = robust_statistic(noise, V, recipe.far - outside, self.metric, label="residual")
            if (needed := boxed.share_outside_box(windows)) <= outside:
                break
            outside = needed
        if noise.support and not outside:
            return [boxed]
        unbounded = AmbiguitySet(noise.covariance, gamma1=noise.gamma1, gamma2=noise.gamma2, alpha=noise.alpha)
        choices = [robust_statistic(unbounded, V, recipe.far, self.metric, label="residual")]
        if 0 < outside < recipe.far:
            choices.append(boxed)
        return [max(choices, key=lambda each: detectability(each.P, V, self.metric))]


class GaussianScheme(LinearScheme):
    GUARANTEED = False

    def statistics(self, residuals: LinearResiduals, recipe: Recipe) -> list[Statistic]:
        noise = self.ambiguity(residuals.centred, recipe)
        V = residuals.fault_matrix(recipe.tanks)
        return [statistic_of(gaussian_design(V, noise, recipe.far), noise, V, label="residual")]


def _of_the_paper(number: int, bounded: bool, unimodal: bool) -> RobustScheme:
    name = f"DR{number}-{'B' if bounded else 'U'}{'-alpha' if unimodal else ''}"
    goal = "Most sensitive in one direction" if number == 1 else "Sensitive in every direction"
    assumed = "its spread" + (", a single peak" if unimodal else "") + (", bounds" if bounded else "")
    description = f"{goal}, near one set point. Assumes of the noise: {assumed}."
    return RobustScheme(name, description, "frobenius" if number == 1 else "pdet", unimodal, bounded)


PAPER = [
    _of_the_paper(number, bounded, unimodal)
    for number in (1, 2)
    for bounded in (False, True)
    for unimodal in (False, True)
]
GLRT = GaussianScheme("GLRT", "The classical test. It assumes Gaussian noise and has no guarantee.")
