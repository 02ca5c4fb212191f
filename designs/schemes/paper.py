"""The paper's eight schemes and the classical test, applied to the linearised three-tank plant."""

from dataclasses import dataclass

from designs.general.statistic import METHODS, Method, Statistic
from designs.recipe import Recipe
from designs.schemes.linear import LinearResiduals, LinearScheme


@dataclass(frozen=True)
class PaperScheme(LinearScheme):
    method: Method

    @property
    def guaranteed(self) -> bool:
        return self.method.metric is not None

    def check_knobs(self, recipe: Recipe) -> None:
        self.method.check(recipe.knobs)

    def statistics(self, residuals: LinearResiduals, recipe: Recipe) -> list[Statistic]:
        assert recipe.window is not None
        noise = self.method.noise(residuals.centred, recipe.window, recipe.knobs, recipe.seed)
        windows = len(residuals.centred) / residuals.window
        return [self.method.statistic(noise, residuals.fault_matrix(recipe.tanks), recipe.far, windows)]


def _description(method: Method) -> str:
    if method.metric is None:
        return "The classical test. It assumes Gaussian noise and has no guarantee."
    goal = "Most sensitive in one direction" if method.metric == "frobenius" else "Sensitive in every direction"
    assumed = "its spread" + (", a single peak" if method.unimodal else "") + (", bounds" if method.bounded else "")
    return f"{goal}, near one set point. Assumes of the noise: {assumed}."


*PAPER, GLRT = (PaperScheme(name, _description(method), method) for name, method in METHODS.items())
