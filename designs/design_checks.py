"""What a design checks of itself: its bound, and its assumptions on healthy data."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from designs.detector import AnyDetector, window_of
from designs.general.bounds import worst_case_draws
from designs.general.checks import (
    FALSE_FAILURE,
    FEWEST_WINDOWS,
    Calibration,
    Check,
    moment_check,
    offset_check,
    support_check,
    unimodality_check,
)
from designs.general.sequential import DAY_S, independence_check
from designs.general.statistic import Statistic
from models.base import Array, InputError
from models.series import Series

if TYPE_CHECKING:
    from designs.design import Design

DRAWS = 200_000
SEES_A_LEAK = "sees a leak"  # the name of a check


def guarantee_checks(design: "Design") -> Iterator[Check]:
    if not any(design.smallest_leak_cm3s):
        yield Check(SEES_A_LEAK, False, 0, 1, "it sees no leak of any size, so its lack of false alarms means nothing")
    bound = min(1.0, sum(each.bound() for each in design.statistics) + design.outside_box_far)
    limit = design.far_limit
    if not design.is_guaranteed:
        text = f"{design.scheme} has no guarantee: it aims at {limit:.1%} but its worst case is {bound:.1%}"
        if design.scheme != "GLRT":
            text = "it was made with no guarantee, as its model did not fit its data or it saw no leak"
        yield Check("guarantee", False, bound, limit, text)
        return
    if sums := design.sums:
        rate = len(design.statistics) * DAY_S / sums.window_s / math.exp(sums.threshold)
        yield Check("guarantee", True, rate, rate, f"its threshold allows at most {rate:.3g} false alarms a day")
        return
    holds = bound <= min(limit, (design.guaranteed_far or 0) + 1e-7) * (1 + 1e-9)
    text = f"the recomputed worst-case FAR is {bound:.3%}, " + ("within" if holds else "ABOVE the file's claim or")
    yield Check("guarantee", holds, bound, limit, f"{text} the tolerance of {limit:.3%}")
    if all(each.box is None for each in design.statistics):
        rate = 0.0
        for seed, each in enumerate(design.statistics):
            P = np.array(each.P)
            draws = worst_case_draws(P.T @ P, each.noise(), DRAWS, seed)
            rate += float(np.mean(np.sum((draws @ P.T) ** 2, axis=1) > 1))
        allowed = limit + 4 * np.sqrt(limit / DRAWS)
        text = f"the worst noise allowed alarms in {rate:.2%} ± {2 * np.sqrt(limit / DRAWS):.2%} of random draws"
        yield Check("worst case", bool(rate <= allowed), rate, allowed, text)


def fewest_samples(detector: AnyDetector) -> int:
    """The shortest healthy run on which its assumptions can be tested."""
    window = window_of(detector)
    own = getattr(detector, "statistics", None)
    dimensions = [len(each.S) for each in own if isinstance(each, Statistic)] if isinstance(own, list) else []
    return max(FEWEST_WINDOWS * window, 4 * max(dimensions, default=1) + window)


def noise_checks(design: "Design", data: Sequence[Series]) -> list[Check]:
    """Test a design's assumptions on healthy data. No limit depends on the samples' values."""
    generator = design.generator
    centred = generator.samples(data) - design.mean
    if len(centred) <= fewest_samples(design) - design.window:
        raise InputError(f"too few healthy samples to audit {design.name}; give {fewest_samples(design)} or more")
    noise = generator.noise(data) - design.mean
    lasting = generator.lasting_variance(data)
    level = FALSE_FAILURE / len(design.statistics)
    basis = Calibration(design.window, design.training.samples)
    checks = []
    apart = math.ceil(design.window * len(noise) / len(centred))  # rows of `noise` that share no sample
    for statistic in design.statistics:
        xi = statistic.project(centred)
        where = f" ({statistic.label})" if statistic.tank else ""
        model_error = float(np.sum(statistic.project(np.diag(np.sqrt(lasting))) ** 2))
        found = [
            moment_check(statistic, statistic.project(noise), len(centred), basis, level),
            offset_check(statistic, xi, model_error, basis, level),
        ]
        if design.sequential:
            found.append(independence_check(_separate_windows(design, statistic, data), level))
        elif statistic.box is not None:
            found.append(support_check(np.abs(xi) > statistic.box, basis, level))
        if statistic.alpha is not None and not design.sequential:
            found.append(unimodality_check(statistic.value(noise)[::apart], statistic.alpha, level))
        checks += [Check(c.name + where, bool(c.passed), float(c.value), float(c.limit), c.text + where) for c in found]
    return checks


def _separate_windows(design: "Design", statistic: Statistic, data: Sequence[Series]) -> list[Array]:
    centred = (design.judged_generator.samples([each]) - design.mean for each in data)
    return [statistic.e_roots(each[:: design.window]) for each in centred]
