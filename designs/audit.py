"""Checks a design's guarantee, and whether its assumptions hold on healthy data."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from designs.ambiguity import is_singular
from designs.bootstrap import moment_errors
from designs.bounds import worst_case_draws
from designs.design import Design, Statistic
from models.base import Array, InputError
from models.series import Series

# Each of the four tests on data may fail a healthy run this often, which keeps the total under 5 %.
FALSE_FAILURE = 0.0075
FEWEST_WINDOWS = 12
DRAWS = 200_000


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    value: float
    limit: float
    text: str


@dataclass(frozen=True)
class Audit:
    design: str
    checks: tuple[Check, ...]

    @classmethod
    def impossible(cls, design: str, reason: str) -> "Audit":
        return cls(design, (Check("data", False, 0, 0, reason),))

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        failed = [check.text for check in self.checks if not check.passed]
        return "; ".join(failed) if failed else "every check passed"


def audit_design(design: Design, data: Sequence[Series] = ()) -> Audit:
    return Audit(design.name, (*_guarantee_checks(design), *(assumption_checks(design, data) if data else ())))


def _guarantee_checks(design: Design) -> Iterator[Check]:
    bound, limit = min(1.0, sum(each.bound() for each in design.statistics)), design.far_limit
    if design.guaranteed_far is None:
        text = f"{design.scheme} has no guarantee: it aims at {limit:.1%} but its worst case is {bound:.1%}"
        yield Check("guarantee", False, bound, limit, text)
        return
    holds = bound <= min(limit, design.guaranteed_far + 1e-7) * (1 + 1e-9)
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


def fewest_samples(design: Design) -> int:
    """The shortest healthy run on which the assumptions can be tested."""
    return max(FEWEST_WINDOWS * design.window, 4 * max(len(each.S) for each in design.statistics)) + design.window


def assumption_checks(design: Design, data: Sequence[Series]) -> list[Check]:
    centred = design.generator.samples(data) - design.mean
    if len(centred) < fewest_samples(design) - design.window:
        raise InputError(f"too few healthy samples to audit {design.name}; give {fewest_samples(design)} or more")
    level, checks = FALSE_FAILURE / len(design.statistics), []
    for statistic in design.statistics:
        xi, where = statistic.project(centred), f" ({statistic.label})" if statistic.tank else ""
        found = list(_moment_checks(statistic, xi, design, level))
        if statistic.box is not None:
            found.append(_support_check(np.abs(xi) > statistic.box, design, level))
        if statistic.alpha is not None:
            found.append(_unimodality_check(statistic.value(centred)[:: design.window], statistic.alpha, level))
        checks += [Check(c.name + where, bool(c.passed), float(c.value), float(c.limit), c.text + where) for c in found]
    return checks


def _moment_checks(statistic: Statistic, xi: Array, design: Design, level: float) -> Iterator[Check]:
    window = design.window
    white = xi @ np.linalg.inv(statistic.noise().root).T
    moment = white.T @ white / len(white)
    if is_singular(moment):
        yield Check("second moment", False, 0, 0, "the residuals do not vary: a sensor is stuck")
        return
    offsets, ratios = moment_errors(white, 2 * window, seed=0)
    # Few blocks make the bootstrap too sure of itself; Student's t says by how much.
    blocks = len(white) // (2 * window)
    widen = scipy.special.stdtrit(blocks - 1, level) / scipy.special.ndtri(level)
    largest = float(np.linalg.eigvalsh(moment)[-1])
    # S is an estimate too, from about one independent sample a window. Its error remains however long the audit is.
    own_error = -np.log(scipy.special.chdtri(windows := design.training.samples / window, 1 - level) / windows)
    new_error = widen * np.log(np.quantile(ratios, 1 - level))
    limit = float(np.exp(max(np.log(statistic.gamma2) + new_error, np.hypot(own_error, new_error))))
    text = f"the noise power is {largest:.2f} times the calibrated one"
    text += (
        f", within sampling error of γ₂ = {statistic.gamma2:.2f}"
        if largest <= limit
        else f", over the {limit:.2f} allowed"
    )
    yield Check("second moment", largest <= limit, largest, limit, text)

    offset = float(np.linalg.norm(white.mean(axis=0)))
    limit = np.sqrt(statistic.gamma1) + widen * np.sqrt(largest * np.quantile(offsets, 1 - level))
    text = f"the mean is {offset:.2f} standard deviations off" + (
        "" if offset <= limit else f", over the {limit:.2f} allowed"
    )
    yield Check("mean offset", offset <= limit, offset, limit, text)


def _support_check(outside: Array, design: Design, level: float) -> Check:
    rows = np.flatnonzero(outside.any(axis=1))
    # One outlier stays in a whole window, so count separate excursions.
    excursions, free_from = 0, 0
    for row in rows.tolist():
        if row >= free_from:
            excursions, free_from = excursions + 1, row + design.window
    # By symmetry, the number of new samples above an old maximum is geometric; there is one maximum a coordinate.
    chance = design.training.samples / (design.training.samples + len(outside))
    allowed = float(np.ceil(scipy.special.nbdtrik(1 - level, outside.shape[1], chance)))
    text = f"{len(rows) / len(outside):.2%} of samples lie outside the box, which can add as much to the FAR"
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
    gap, limit = _concavity_gap((J / max(J.max(), 1e-300)) ** (alpha / 2)), _critical_gap(level)
    text = "the noise has one peak, at 0" if gap <= limit else "the noise does not peak at 0 as unimodality assumes"
    return Check("unimodality", gap <= limit, gap, limit, text)
