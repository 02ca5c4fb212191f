"""The statistics behind a campaign's numbers, against scipy.stats, simulation and counts by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from rig.campaigns.analysis.comparison import Resampled, sketch
from rig.campaigns.analysis.detection import Chance, chance_alarms
from rig.campaigns.analysis.hit_miss import Posterior, Tried
from rig.campaigns.analysis.rates import mean_interval, trial_weight
from rig.campaigns.analysis.signal_response import Line, aimed_size

NO_CHANCE = Chance(0, 1e9, 10)


def test_the_interval_of_a_mean_is_students():
    values = np.array([3.0, 5, 4, 9, 6])
    wanted = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values, 0, 0, np.inf) == pytest.approx(wanted)
    assert mean_interval(values, 0, 3, 7) == (3, 7)
    assert mean_interval(values, 0, 6, 5) == (5.4, 5.4)
    assert mean_interval(values[:3], 0, 0, np.inf) and mean_interval(values[:2], 0, 0, np.inf) is None


def test_copies_of_a_stretch_narrow_no_interval():
    values = np.array([3.0, 5, 4, 9, 6])
    assert mean_interval(np.tile(values, 9), 0, 0, np.inf, 5) == pytest.approx(mean_interval(values, 0, 0, np.inf))
    assert (trial_weight(45, 5), trial_weight(3, 5), trial_weight(1, 0.5), trial_weight(0, 0.5)) == (1 / 9, 1, 0.5, 0.5)


def test_equal_values_still_have_their_least_spread():
    assert mean_interval(np.full(4, 10.0), 2, 0, 20) == pytest.approx(stats.t.interval(0.95, 3, 10, 1))


def test_the_chance_of_an_alarm_is_poissons():
    chance = Chance(6, 2000, 50)
    assert chance.value == pytest.approx(stats.poisson.sf(0, 6 / 40))
    levels = np.array([0.05, 0.5, 0.95])
    assert chance.quantiles(levels) == pytest.approx(stats.poisson.sf(0, stats.gamma.ppf(levels, 6.5) / 40.5))
    assert Chance(0, 0, 50).value is None


@pytest.mark.parametrize("raised", range(8))
def test_beating_chance_is_a_one_sided_binomial_test(raised):
    p = stats.binomtest(raised, raised + 6, 200 / 2200, "greater").pvalue
    assert Chance(6, 2000, 50).is_beaten_by(raised, 200) == (p < 0.025)
    assert not Chance(0, 0, 50).is_beaten_by(raised, 200)


@pytest.mark.parametrize("seed", range(5))
def test_healthy_stretches_are_watched_until_their_first_alarm(seed):
    random = np.random.default_rng(seed)
    raised = random.random((4, 40)) < 0.08
    healthy = (random.random((4, 40)) < 0.9) & (np.arange(40) < 36)
    healthy[:, :3], healthy[0, 3] = False, True
    wanted = np.zeros((2, 4))
    for trial in range(4):
        for first in range(3, 40, 7):
            for row in np.flatnonzero(healthy[trial, first : first + 7]) + first:
                wanted[:, trial] += raised[trial, row], 1
                if raised[trial, row]:
                    break
    assert np.array_equal(chance_alarms(raised, healthy, 7), wanted)


def test_a_resampled_rate_has_students_interval_for_its_independent_trials():
    draws = np.random.default_rng(0).normal(0.5, 0.05, 100)
    spread = math.hypot(draws.std(ddof=1) * math.sqrt(16 / 4), 0.01 / 4)
    assert Resampled(0.5, draws, 16, 5).interval() == pytest.approx(stats.t.interval(0.95, 4, 0.5, spread))
    assert Resampled(0.99, draws, 3).interval()[1] == 1 and Resampled(0.01, draws, 3).interval()[0] == 0
    assert Resampled(0.5, draws, 16, 2.9).interval() is None


def test_differences_are_paired_and_means_pool_their_freedom():
    draws = np.random.default_rng(0).normal(0.5, 0.05, 100)
    better, worse = Resampled(0.6, draws + 0.1, 16, 9), Resampled(0.5, draws, 16, 5)
    assert better.minus(worse).interval() == pytest.approx(stats.t.interval(0.95, 4, 0.1, 0.01 / 4))
    pooled = Resampled.mean([better, worse])
    assert (pooled.value, pooled.trials) == (0.55, 31) and pooled.resampled == pytest.approx(draws + 0.05)


def test_sketches_of_many_trials_favour_no_part_of_the_values():
    values = np.random.default_rng(0).permutation(3200).astype(float)
    sketches = np.array([sketch(values, slot) for slot in range(200)])
    assert (np.diff(sketches) == 100).all() and stats.kstest(sketches[:, 0] / 100, "uniform").statistic < 0.02
    assert np.isnan(sketch(np.zeros(0), 0)).all()
    assert sketch(np.array([3.0, 1, 2]), 7, 40)[:4] == pytest.approx([1, 2, 3, np.nan], nan_ok=True)


SIZES = np.array([8.0, 9, 10, 11, 12, 8.5, 9.5, 10.5, 11.5, 10])
MARGINS = 0.115 * SIZES + np.random.default_rng(3).normal(0, 0.05, 10)


def test_the_aim_is_the_size_whose_margin_is_that_at_a90():
    assert aimed_size(SIZES, SIZES / 8) == pytest.approx(8 * 1.15)
    assert aimed_size(np.array([10.0]), np.array([0.0])) == 40
    assert aimed_size(np.array([10.0]), np.array([99.0])) == 2.5


def test_the_line_is_that_of_least_squares_through_the_trials_near_the_aim():
    line = Line.near_aim(np.append([4.5, 21], SIZES), np.append([0, 9], MARGINS))
    fit = stats.linregress(SIZES, MARGINS)
    assert (line.slope, line.deviation) == pytest.approx((fit.slope, fit.stderr * math.sqrt(10) * SIZES.std()))
    assert not line.misfit and Line.near_aim(SIZES[:5], MARGINS[:5]) and not Line.near_aim(SIZES[:4], MARGINS[:4])
    assert Line.near_aim(np.tile([9.0, 10, 11], 2), MARGINS[:6]) and not Line.near_aim(np.tile([9.0, 11], 5), MARGINS)


@pytest.mark.parametrize("independent", [np.inf, 4])
def test_a90_95_is_where_the_lines_tolerance_limit_reaches_the_threshold(independent):
    line = Line.near_aim(SIZES, MARGINS, independent)
    fit, size = stats.linregress(SIZES, MARGINS), line.bound()
    error = math.sqrt(1 / min(10, independent) + (size - 10) ** 2 / np.sum((SIZES - 10) ** 2))
    factor = stats.nct.ppf(0.95, 8, stats.norm.ppf(0.9) / error) * error
    assert fit.intercept + fit.slope * size - factor * line.deviation == pytest.approx(1, abs=2e-4)
    assert line.pod(line.a90(0.975))[0] == pytest.approx(0.9, abs=0.002)
    assert line.pod(line.a90(0.5))[1] == pytest.approx(0.9, abs=0.002)
    assert line.pod(line.a90(0.025))[2] == pytest.approx(0.9, abs=0.002)
    assert Line.near_aim(SIZES, MARGINS, 2.9).bound() == np.inf


def test_on_one_plant_the_drift_alone_sets_the_bound_of_an_exact_line():
    line = Line.near_aim(SIZES, 0.115 * SIZES, one_plant=True)
    assert 0.115 * line.bound() == pytest.approx(1 + 0.07 * (stats.norm.ppf(0.9) + stats.norm.ppf(0.95)), abs=1e-4)


def posterior(ceiling=1.0, trials=4000, **options):
    """Fitted to the expected hits of a curve that has a90 = 10 and σ = 0.3, but for its ceiling."""
    sizes = np.geomspace(3, 40, 9)
    hits = trials * ceiling * stats.norm.cdf(stats.norm.ppf(0.9) + np.log(sizes / 10) / 0.3)
    return Posterior.of(Tried(sizes, hits, np.full(9, trials)), NO_CHANCE, (3, 40), **options)


def test_many_trials_give_the_true_curve_and_its_ceiling():
    fit = posterior()
    assert fit.a90() == pytest.approx(10, rel=0.005) and fit.levels_off < 1e-6
    assert fit.pod(10 * math.exp(-0.3 * stats.norm.ppf(0.9))) == pytest.approx([0.5] * 3, abs=0.015)
    assert fit.share_below(fit.a90(0.8)) == pytest.approx(0.8) and fit.bound() == fit.a90(0.95)
    later = 10 * math.exp(0.3 * (stats.norm.ppf(0.9 / 0.93) - stats.norm.ppf(0.9)))
    assert posterior(0.93).a90() == pytest.approx(later, rel=0.01)
    low = posterior(0.7)
    assert (low.ceiling, low.levels_off, low.a90()) == (pytest.approx(0.7), pytest.approx(1), np.inf)


def test_over_a_recording_a90_95_is_a_normal_tolerance_limit():
    # 3.407 is the tabled one-sided factor for 90 % of a population, with 95 % confidence, from five values.
    assert posterior().bound(5) == pytest.approx(10 * math.exp(0.3 * (3.407 - stats.norm.ppf(0.9))), rel=0.02)
    assert posterior().bound(2.9) == np.inf


def test_a_detector_that_was_once_blind_is_sooner_taken_to_level_off():
    assert posterior(0.8, 4).levels_off < 0.5 < posterior(0.8, 4, was_blind=True).levels_off


@pytest.mark.parametrize("trials", [20, 4000, 100_000])
def test_a90_95_is_over_the_true_a90_as_often_as_it_says_however_many_the_trials(trials):
    random, sizes = np.random.default_rng(1), np.geomspace(3, 40, 9)
    covered = 0
    for a90, spread in random.uniform([7, 0.15], [15, 0.6], (80, 2)):
        hits = random.binomial(trials, stats.norm.cdf(stats.norm.ppf(0.9) + np.log(sizes / a90) / spread))
        fit = Posterior.of(Tried(sizes, hits, np.full(9, trials)), NO_CHANCE, (3, 40))
        assert abs(math.log(fit.a90() / a90)) < 2 / math.sqrt(trials)
        covered += fit.bound() >= a90
    assert covered >= stats.binom.ppf(0.005, 80, 0.95)
