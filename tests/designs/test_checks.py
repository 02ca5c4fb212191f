"""Each check of an audit, against values from scipy.stats or from a plainer way of working them out."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from benchmarks.healthy import healthy_series
from scipy import stats
from scipy.spatial import ConvexHull

from designs import load_design
from designs.design_checks import fewest_samples, noise_checks
from designs.general.checks import Calibration, moment_check, offset_check, support_check, unimodality_check

LEVEL = 0.01


def statistic(root=((2.0,),), gamma1=0.0, gamma2=1.1):
    return SimpleNamespace(noise=lambda: SimpleNamespace(root=np.array(root)), gamma1=gamma1, gamma2=gamma2)


def signs(count):
    return (-1.0) ** np.arange(count)[:, None]


def test_after_a_long_calibration_the_limit_on_the_power_is_that_of_a_sample_variance():
    check = moment_check(statistic(), 3 * signs(600), 600, Calibration(10, 10**7), LEVEL)
    assert (check.value, check.passed) == (pytest.approx(9 / 4), False)
    assert check.limit == pytest.approx(1.1 * stats.chi2.isf(LEVEL, 100) / 100)


@pytest.mark.parametrize(("samples", "windows"), [(80, 8), (10, 3)])
def test_the_error_of_a_short_calibration_remains_however_long_the_audit(samples, windows):
    check = moment_check(statistic(), signs(600), 600, Calibration(10, samples), LEVEL)
    errors = np.log([stats.chi2.ppf(LEVEL, windows) / windows, stats.chi2.isf(LEVEL, 100) / 100])
    assert check.limit == pytest.approx(np.exp(np.linalg.norm(errors)))


def test_a_residual_that_does_not_vary_fails():
    check = moment_check(statistic(np.eye(2)), signs(50) * [1, 0], 50, Calibration(1, 1000), LEVEL)
    assert not check.passed and "stuck" in check.text


@pytest.mark.parametrize(("share", "passed"), [(0.99, True), (1.01, False)])
def test_the_mean_may_be_off_by_what_chance_and_the_model_explain(share, passed):
    limit = 0.2 + stats.norm.isf(LEVEL / 2) * math.sqrt(1.1 * (10 / 400 + 0.03))
    xi = 2 * share * limit + signs(400)
    check = offset_check(statistic(gamma1=0.04), xi, 0.03, Calibration(10, 1000), LEVEL)
    assert (check.passed, check.limit) == (passed, pytest.approx(limit))


def test_one_outlier_is_one_excursion_however_many_windows_hold_it():
    outside = np.zeros((500, 2), bool)
    outside[0:10, 0] = outside[10, 1] = outside[100:125, 1] = True
    check = support_check(outside, Calibration(10, 1000), LEVEL)
    assert (check.value, check.limit) == (5, stats.nbinom.ppf(1 - LEVEL, 2, 1000 / 1500))


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_in_unimodality_is_that_to_the_convex_hull(seed):
    radii = np.sort(np.abs(np.random.default_rng(seed).normal(1, 0.6, 60)))
    corners = np.column_stack([[0, *radii], np.arange(61) / 60])
    on_hull = np.sort(ConvexHull([*corners, (radii[-1], 0)]).vertices)[:-1]
    gaps = np.interp(radii, *corners[on_hull].T) - np.arange(60) / 60
    assert unimodality_check(radii**2, 1, LEVEL).value == pytest.approx(math.sqrt(60) * gaps.max())


def test_each_tanks_checks_are_named_and_share_the_chance_of_a_false_failure():
    design = load_design("leak")
    checks = [each for each in noise_checks(design, healthy_series(1, 600)) if each.name.startswith("second moment")]
    assert [each.name for each in checks] == [f"second moment ({each.label})" for each in design.statistics]
    rows = design.generator.noise(healthy_series(1, 600))
    first, basis = design.statistics[0], Calibration(design.window, design.training.samples)
    alone = moment_check(first, first.project(rows - design.mean), 601 - design.window, basis, 0.0075 / 3)
    assert (checks[0].value, checks[0].limit) == pytest.approx((alone.value, alone.limit))


def test_an_audit_needs_three_windows_and_four_samples_for_each_dimension():
    assert fewest_samples(SimpleNamespace(name="own", window=10)) == 30
    design = load_design("DR1-U")
    assert fewest_samples(design) == 4 * len(design.statistics[0].S) + design.window
