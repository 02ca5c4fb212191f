"""Checks a design's guarantee, and whether its assumptions hold on healthy data."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from designs.design import Design, storable
from designs.detector import AnyDetector, promises, window_of
from designs.general.bounds import worst_case_draws
from designs.general.checks import (
    FALSE_FAILURE,
    FEWEST_WINDOWS,
    Audit,
    Calibration,
    Check,
    moment_check,
    offset_check,
    support_check,
    unimodality_check,
)
from designs.general.sequential import DAY_S, independence_check
from designs.general.statistic import Statistic
from designs.judging import judge
from designs.protocols import ChecksAssumptions, ProvesGuarantee
from models.base import Array, InputError
from models.series import Series

DRAWS = 200_000
SEES_A_LEAK = "sees a leak"  # the name of a check


def audit_detector(detector: AnyDetector, data: Sequence[Series] = ()) -> Audit:
    """Whatever the detector lets be checked: its bound, and on `data` its rate of alarms and its assumptions."""
    checks = []
    if isinstance(detector, ProvesGuarantee):
        checks += _as_checks(detector, "guarantee_checks", detector.guarantee_checks())
    if data:
        checks += assumption_checks(detector, data)
    if checks:
        return Audit(detector.name, tuple(checks))
    if promises(detector)[0] is None and not isinstance(detector, ChecksAssumptions):
        raise InputError(f"detector {detector.name} promises nothing to audit; give it a far_limit, such as 0.05")
    raise InputError(f"detector {detector.name} has no bound to recompute; give a healthy run to count its alarms on")


def assumption_checks(detector: AnyDetector, data: Sequence[Series]) -> list[Check]:
    checks = []
    if isinstance(detector, ChecksAssumptions):
        checks = _as_checks(detector, "assumption_checks", detector.assumption_checks(data))
    if promises(detector)[0] is None:
        return checks
    return [_alarm_check(detector, data), *checks]


def _as_checks(detector: AnyDetector, method: str, answer: object) -> list[Check]:
    """With plain numbers, which a campaign's journal can hold."""
    if not isinstance(answer, list | tuple) or not all(isinstance(each, Check) for each in answer):
        raise InputError(f"detector {detector.name}: {method} gave {answer!r:.40}; give a list of designs.Check")
    return [Check(each.name, bool(each.passed), float(each.value), float(each.limit), each.text) for each in answer]


def guarantee_checks(design: Design) -> Iterator[Check]:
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
    dimensions = [len(each.S) for design in storable([detector]) for each in design.statistics]
    return max(FEWEST_WINDOWS * window, 4 * max(dimensions, default=1) + window)


def noise_checks(design: Design, data: Sequence[Series]) -> list[Check]:
    """Every limit comes from the design and the number of samples, and none from the samples' values."""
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


def _separate_windows(design: Design, statistic: Statistic, data: Sequence[Series]) -> list[Array]:
    centred = (design.judged_generator.samples([each]) - design.mean for each in data)
    return [statistic.e_roots(each[:: design.window]) for each in centred]


def _alarm_check(detector: AnyDetector, data: Sequence[Series]) -> Check:
    """No allowance for chance: a run that broke the promise does not confirm it."""
    J = np.concatenate([judge(detector, each.levels, each.flows, each.valid, each.period_s).J for each in data])
    if np.isnan(J).all():
        raise InputError(f"too few healthy samples to audit {detector.name}; give a longer run")
    rate = float(np.mean(J[~np.isnan(J)] > 1))
    limit = promises(detector)[0] or 0.0
    text = f"{rate:.1%} of these healthy samples alarm, {'within' if rate <= limit else 'ABOVE'} the tolerance"
    return Check("false alarms", rate <= limit, rate, limit, f"{text} of {limit:.1%}")
