"""What the schemes on a linear residual share. Each adds only its `statistics`."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from designs.design import Design
from designs.general.ambiguity import MAX_DIMENSION, AmbiguitySet, estimated_ambiguity, is_singular
from designs.general.statistic import BLOCK_WINDOWS, Statistic
from designs.leak_sensitivity import leaking_samples
from designs.recipe import HealthyData, Recipe
from designs.residuals import Frame
from designs.residuals.making import maker_for
from designs.schemes.base import Scheme
from designs.statistics import shifted_by, smallest_leak
from models.base import Array, InputError
from models.notices import Notice
from models.parity import MAX_WINDOW
from models.series import alternate_blocks, valid_rows, whole_window

PROBING_CM3S = 0.1


class LinearResiduals(NamedTuple):
    """Healthy residuals (n, r) less their mean: `centred` to calibrate on, and `learnt` to choose a direction on.

    `response` (r, samples, 3) is to each tank's leak after each sample, and `lasting` (3, r) to one that has lasted.
    """

    centred: Array
    learnt: Array
    response: Array
    lasting: Array
    window: int

    def fault_matrix(self, tanks: Sequence[int]) -> Array:
        """The paper's V."""
        return self.response[:, :, [tank - 1 for tank in tanks]].reshape(len(self.response), -1)


class LinearScheme(Scheme):
    WINDOW: ClassVar[int] = 6
    LEARNS: ClassVar[bool] = False
    """Does it choose its direction on `learnt`? The bound is honest only on samples that played no part in that."""

    @property
    def guaranteed(self) -> bool:
        return True

    @abstractmethod
    def statistics(self, residuals: LinearResiduals, recipe: Recipe) -> list[Statistic]:
        """Design the statistics, whose false-alarm rates must add up to no more than `recipe.far`."""

    def completed(self, recipe: Recipe) -> Recipe:
        maker = maker_for(recipe.residual)
        window = getattr(recipe.residual, "window", recipe.window)
        if recipe.window not in (None, window):
            raise InputError(f"window is {recipe.window}, and the residual has its own of {window}; leave it out")
        if recipe.hold_drift:
            problem = "drift needs the scheme leak with all three sensors, as only that has a model to widen"
            raise InputError(Notice("drift-needs-model", problem, "use that, or allow for no drift"))
        recipe = replace(
            recipe,
            sensors=recipe.sensors or ("h1", "h3"),
            window=self.WINDOW if window is None else window,
            tanks=sorted(set(recipe.tanks)) or [3],
        )
        recipe.check_window(MAX_WINDOW - maker.lead_samples)
        return recipe

    def steady_samples(self, recipe: Recipe) -> int:
        """Return the fewest steady samples from which the residuals' covariance has a trustworthy bound."""
        assert recipe.window is not None
        maker = maker_for(recipe.residual)
        dimension = maker.dimension(Frame(recipe.sensors, recipe.window, 1.0))
        if dimension > MAX_DIMENSION:
            raise InputError(
                f"window {recipe.window} gives {dimension} residuals and the limit is {MAX_DIMENSION}; shorten it"
            )
        fewest = max(100, 10 * dimension, 16 * recipe.window) + maker.lead_samples
        return 2 * fewest if self.LEARNS or maker.learns else fewest

    def train(self, healthy: HealthyData, recipe: Recipe) -> Design:
        assert recipe.window is not None
        maker = maker_for(recipe.residual)
        valid = len(valid_rows(healthy.series)[0])
        needed = self.steady_samples(recipe)
        if valid < needed:
            raise InputError(
                f"too few training samples: {valid} valid, {needed} needed; record a longer healthy run, "
                "or use the scheme leak with all three sensors, which needs far fewer"
            )
        stacked = Frame(recipe.sensors, recipe.window, healthy.period_s)
        frame = stacked._replace(window=recipe.window + maker.lead_samples)
        learning = calibration = healthy.series
        if self.LEARNS or maker.learns:
            halves = [(series, alternate_blocks(len(series.valid), 6 * frame.window)) for series in healthy.series]
            learning = [series.only(half) for series, half in halves]
            calibration = [series.only(~half) for series, half in halves]
        if sum(int(whole_window(series.valid, frame.window).sum()) for series in learning) < needed // 4:
            raise InputError("too few training samples: gaps leave too few whole windows; record a longer run")

        readings, commands = (np.median(each, axis=0) for each in valid_rows(healthy.series))
        residual, response = maker.make(healthy.plant, readings, commands, stacked, learning)
        generator = residual.generator(frame)
        mean, centred = _centred(generator.samples(calibration), needed // 4)
        learnt = _centred(generator.samples(learning), needed // 4)[1] if self.LEARNS else centred
        if maker.follows_state:
            leaks = leaking_samples(generator, mean, healthy.plant, calibration)
            lasting = np.array([each(PROBING_CM3S).mean(axis=0) / PROBING_CM3S for each in leaks])
        else:
            lasting = response.sum(axis=1).T
            leaks = [shifted_by(centred, each) for each in lasting]
        statistics = self.statistics(LinearResiduals(centred, learnt, response, lasting, frame.window), recipe)
        bound = sum(each.bound() + each.share_outside_box(len(centred) / frame.window) for each in statistics)
        return self.design(
            healthy,
            recipe,
            samples=len(centred),
            smallest_leak_cm3s=[smallest_leak(statistics, each) for each in leaks],
            window=frame.window,
            residual=residual,
            mean=mean.tolist(),
            statistics=statistics,
            guaranteed_far=bound if self.guaranteed else None,
        )

    @staticmethod
    def ambiguity(centred: Array, recipe: Recipe, unimodal: bool = False, bounded: bool = False) -> AmbiguitySet:
        assert recipe.window is not None
        return estimated_ambiguity(centred, BLOCK_WINDOWS * recipe.window, unimodal, bounded, recipe.seed)


def _centred(samples: Array, needed: int) -> tuple[Array, Array]:
    if len(samples) < needed:
        raise InputError(f"too few training samples: gaps leave {len(samples)} whole windows; record a longer run")
    if not np.isfinite(samples).all():
        raise InputError("the residual is NaN or infinite on some healthy samples; it must be a number on all of them")
    mean = samples.mean(axis=0)
    centred = samples - mean
    if np.std(centred) < 1e-9 or is_singular(centred.T @ centred):
        raise InputError("the training residuals are constant or dependent (singular covariance); use noisy, real data")
    return mean, centred
