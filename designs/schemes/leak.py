"""The `leak` scheme: fit the plant, then earn each tank's margin on data that the fit did not see."""

from dataclasses import replace

import numpy as np

from designs.design import Design
from designs.drifting import drifting, wandering
from designs.leak_sensitivity import leaking_balance, rest_point
from designs.margin import FEWEST_WINDOWS_WORTH, Margin, earned_margin
from designs.recipe import HealthyData, Recipe
from designs.residuals import Frame, VolumeResidual
from designs.residuals.volume import ScaledFlows, UncertainPlant
from designs.schemes.base import Scheme
from designs.schemes.matched import MatchedScheme
from designs.statistics import smallest_leak, tank_statistic
from models.base import InputError
from models.drift import Drift
from models.evidence import healthy_seconds
from models.notices import Notice
from models.plant import LEVEL_NAMES

LONGEST_DEFAULT_S = 60.0
LONGEST_DEFAULT_SAMPLES = 12  # if that is longer
SHARES_TRIED = (1, 1 / 2, 1 / 4, 1 / 12)
DELAY_COST = 0.2  # a window twice as long alarms later, so it must lower the thresholds by 2^0.2, or 15 %


class LeakScheme(Scheme):
    def _fallback(self, recipe: Recipe) -> MatchedScheme | None:
        """Return the scheme to use instead for fewer than three sensors, or another residual."""
        if recipe.residual is None and len(recipe.sensors) == len(LEVEL_NAMES):
            return None
        return MatchedScheme(self.name, self.description)

    def completed(self, recipe: Recipe) -> Recipe:
        recipe = replace(recipe, sensors=recipe.sensors or LEVEL_NAMES)
        if matched := self._fallback(recipe):
            return matched.completed(recipe)
        recipe.check_window(VolumeResidual.LONGEST_WINDOW)
        return replace(recipe, tanks=sorted(set(recipe.tanks)) or [1, 2, 3])

    def steady_samples(self, recipe: Recipe) -> int | None:
        matched = self._fallback(recipe)
        return matched.steady_samples(recipe) if matched else None

    def train(self, healthy: HealthyData, recipe: Recipe) -> Design:
        if matched := self._fallback(recipe):
            return matched.train(healthy, recipe)
        data = healthy.series
        drift = recipe.drift or Drift()
        margin = _chosen_margin(healthy, recipe)
        fit = margin.fit
        fitted = wandering(UncertainPlant.of(fit.plant, fit.curves_cm, fit.posterior.root, margin.noise))
        model = drifting(fitted, drift, margin.gamma2) if recipe.hold_drift else fitted
        frame = Frame(recipe.sensors, margin.window, healthy.period_s)
        generator = ScaledFlows(frame, model)
        centred = generator.samples(data)
        point = rest_point(generator, data, healthy.setpoint_cm)
        residual = VolumeResidual(
            kind="volume-curves",
            basis="drift" if recipe.hold_drift else "fit",
            model=model,
            fitted=fitted if recipe.hold_drift else None,
            drift=drift,
            typical_scale_cm3s=generator.scales_at_rest(point).tolist(),
        )
        far = recipe.far / len(recipe.tanks)
        statistics = [tank_statistic(tank, np.eye(3)[tank - 1], 1.0, margin.gamma2, far) for tank in recipe.tanks]
        leaks = leaking_balance(generator, point, centred)
        return self.design(
            healthy,
            recipe,
            samples=len(centred),
            smallest_leak_cm3s=[smallest_leak(statistics, each) for each in leaks],
            window=frame.window,
            residual=residual,
            mean=[0.0] * 3,
            statistics=statistics,
            guaranteed_far=sum(each.bound() for each in statistics),
        )


LEAK = LeakScheme("leak", "Names the tank and sizes a lasting leak, at any level. Best for most uses.")


def _chosen_margin(healthy: HealthyData, recipe: Recipe) -> Margin:
    """Choose the window and its margin. Unless the recipe gives one, shorter ones are tried while they pay."""
    period_s = healthy.period_s
    longest = min(max(round(LONGEST_DEFAULT_S / period_s), LONGEST_DEFAULT_SAMPLES), VolumeResidual.LONGEST_WINDOW)
    tried = [recipe.window] if recipe.window else [max(round(share * longest), 3) for share in SHARES_TRIED]

    def cost(margin: Margin) -> float:
        sigmas_cm3s = margin.typical_sigma_cm3s[np.subtract(recipe.tanks, 1)]
        return float(np.log(sigmas_cm3s).mean() + DELAY_COST * np.log(margin.window))

    best = None
    for window in dict.fromkeys(tried):
        if (margin := earned_margin(healthy.series, healthy.plant, window, recipe.tanks, recipe.confidence)) is None:
            continue
        if best is not None and cost(margin) >= cost(best):
            break
        best = margin
    if best is None:
        problem = (
            f"too few training samples to bound the noise: {healthy_seconds(healthy.series):g} healthy seconds do not "
            f"hold {FEWEST_WINDOWS_WORTH + 1} whole windows of {tried[-1] * period_s:g} s"
        )
        raise InputError(Notice("too-few-windows", problem, "record more, or shorten the window"))
    return best
