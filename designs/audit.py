"""Checks a design's guarantee, and whether its assumptions hold on healthy data."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from designs.ambiguity import is_singular
from designs.bounds import worst_case_draws
from designs.design import Design, Statistic, storable
from designs.detector import AnyDetector, promises, window_of
from designs.judging import judge
from designs.protocols import Check, ChecksAssumptions, ProvesGuarantee
from designs.sequential import DAY_S, independence_check
from models.base import Array, InputError
from models.series import Series

# Each of the four statistical tests may fail a healthy run this often, which keeps the total under 5 %.
FALSE_FAILURE = 0.0075
SECOND_MOMENT = "second moment"
FEWEST_WINDOWS = 3
# The squares of overlapping windows' residuals stay correlated for about this share of a window.
MEMORY = 0.6
DRAWS = 200_000
SEES_A_LEAK = "sees a leak"  # the name of a check


@dataclass(frozen=True)
class Audit:
    """Whether a design's guarantee stands, check by check."""

    design: str
    checks: tuple[Check, ...]

    @classmethod
    def impossible(cls, design: str, reason: str) -> "Audit":
        """A failed audit, for data that cannot be judged."""
        return cls(design, (Check("data", False, 0, 0, reason),))

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        """The failed checks in words, or that there are none."""
        failed = [check.text for check in self.checks if not check.passed]
        return "; ".join(failed) if failed else "every check passed"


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
    checks = []
    apart = math.ceil(design.window * len(noise) / len(centred))  # rows of `noise` that share no sample
    for statistic in design.statistics:
        xi = statistic.project(centred)
        where = f" ({statistic.label})" if statistic.tank else ""
        model_error = float(np.sum(statistic.project(np.diag(np.sqrt(lasting))) ** 2))
        found = [
            _moment_check(statistic, statistic.project(noise), len(centred), design, level),
            _offset_check(statistic, xi, model_error, design, level),
        ]
        if design.sequential:
            found.append(independence_check(_separate_windows(design, statistic, data), level))
        elif statistic.box is not None:
            found.append(_support_check(np.abs(xi) > statistic.box, design, level))
        if statistic.alpha is not None and not design.sequential:
            found.append(_unimodality_check(statistic.value(noise)[::apart], statistic.alpha, level))
        checks += [Check(c.name + where, bool(c.passed), float(c.value), float(c.limit), c.text + where) for c in found]
    return checks


def _separate_windows(design: Design, statistic: Statistic, data: Sequence[Series]) -> list[Array]:
    """Return Pξ of each stretch's windows that do not overlap, scaled so that its square is the sequential test's x."""
    scale = np.array(statistic.P).T / np.sqrt(statistic.largest_mean)
    centred = (design.judged_generator.samples([each]) - design.mean for each in data)
    return [statistic.project(each[:: design.window]) @ scale for each in centred]


def _alarm_check(detector: AnyDetector, data: Sequence[Series]) -> Check:
    """No allowance for chance: a run that broke the promise does not confirm it."""
    J = np.concatenate([judge(detector, each.levels, each.flows, each.valid, each.period_s).J for each in data])
    if np.isnan(J).all():
        raise InputError(f"too few healthy samples to audit {detector.name}; give a longer run")
    rate = float(np.mean(J[~np.isnan(J)] > 1))
    limit = promises(detector)[0] or 0.0
    text = f"{rate:.1%} of these healthy samples alarm, {'within' if rate <= limit else 'ABOVE'} the tolerance"
    return Check("false alarms", rate <= limit, rate, limit, f"{text} of {limit:.1%}")


def _freedom(samples: int, design: Design) -> float:
    """How many independent samples so many overlapping windows are worth."""
    return max(samples / max(MEMORY * design.window, 1.0), 1.0)


def _moment_check(statistic: Statistic, xi: Array, samples: int, design: Design, level: float) -> Check:
    white = xi @ np.linalg.inv(statistic.noise().root).T
    moment = white.T @ white / len(white)
    if is_singular(moment):
        return Check(SECOND_MOMENT, False, 0, 0, "the residuals do not vary: a sensor is stuck")
    largest = float(np.linalg.eigvalsh(moment)[-1])
    freedom = min(_freedom(samples, design), len(white))
    # A variance's sampling error, and how far beyond that the largest of several strays.
    new_root = np.sqrt(scipy.special.chdtri(freedom, level) / freedom) + np.sqrt((len(moment) - 1) / len(white))
    new_error = 2 * np.log(new_root)
    # S is an estimate too, from about one independent sample a window. Its error remains however long the audit is.
    windows = max(design.training.samples / design.window, FEWEST_WINDOWS)
    own_error = -np.log(scipy.special.chdtri(windows, 1 - level) / windows)
    limit = float(np.exp(max(np.log(statistic.gamma2) + new_error, np.hypot(own_error, new_error))))
    relation = "within" if largest <= limit else "over"
    text = f"the noise power is {largest:.2f} times the calibrated one, {relation} the {limit:.2f} allowed"
    return Check(SECOND_MOMENT, largest <= limit, largest, limit, f"{text} for {samples} samples")


def _offset_check(statistic: Statistic, xi: Array, model_error: float, design: Design, level: float) -> Check:
    """`model_error` is the variance that does not average out."""
    offset = float(np.linalg.norm(np.linalg.solve(statistic.noise().root, xi.mean(axis=0))))
    variance = statistic.gamma2 * (design.window / len(xi) + model_error)
    limit = np.sqrt(statistic.gamma1) + np.sqrt(variance * scipy.special.chdtri(1, level))
    text = f"the mean is {offset:.2f} standard deviations off"
    if offset > limit:
        text += f", over the {limit:.2f} allowed"
    return Check("mean offset", offset <= limit, offset, limit, text)


def _support_check(outside: Array, design: Design, level: float) -> Check:
    rows = np.flatnonzero(outside.any(axis=1))
    # One outlier stays in a whole window, so count separate excursions.
    excursions = 0
    free_from = 0
    for row in rows.tolist():
        if row >= free_from:
            excursions += 1
            free_from = row + design.window
    # By symmetry, the number of new samples above an old maximum is geometric; there is one maximum a coordinate.
    chance = design.training.samples / (design.training.samples + len(outside))
    allowed = float(np.ceil(scipy.special.nbdtrik(1 - level, outside.shape[1], chance)))
    text = f"{len(rows) / len(outside):.2%} of samples lie outside the box"
    if excursions > allowed:
        text += f": {excursions} excursions where chance explains {allowed:.0f}"
    return Check("support", excursions <= allowed, excursions, allowed, text)


def _concavity_gap(values: Array) -> float:
    """√n times the largest gap between the empirical distribution function and its least concave majorant."""
    points, counts = np.unique(values, return_counts=True)
    widths = np.maximum(np.diff(points, prepend=0.0), 1e-300)
    slopes = scipy.optimize.isotonic_regression(counts / widths, weights=widths, increasing=False).x
    return float(np.max(np.cumsum(slopes * widths) - np.cumsum(counts) + counts) / np.sqrt(len(values)))


@functools.cache
def _critical_gap(level: float) -> float:
    """From the uniform distribution, which comes closest to failing of all that should pass."""
    random = np.random.default_rng(0)
    return float(np.quantile([_concavity_gap(random.random(200)) for _ in range(2000)], 1 - level))


def _unimodality_check(J: Array, alpha: float, level: float) -> Check:
    gap = _concavity_gap((J / max(J.max(), 1e-300)) ** (alpha / 2))
    limit = _critical_gap(level)
    text = "the noise has one peak, at 0" if gap <= limit else "the noise does not peak at 0 as unimodality assumes"
    return Check("unimodality", gap <= limit, gap, limit, text)
