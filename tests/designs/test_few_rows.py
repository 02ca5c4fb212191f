"""What a limit from few rows may claim."""

import numpy as np
import pytest
from benchmarks.healthy import healthy_series, trained

from designs import AmbiguitySet, Box, load_design, safe_threshold
from designs.general import monitors
from designs.general.supports import share_outside_box
from designs.recipe import Recipe
from rig import design_detector


def test_few_rows_earn_no_guarantee(cli):
    random = np.random.default_rng(0)
    np.savetxt("few.txt", random.normal(size=(34, 24)))
    np.savetxt("fresh.txt", random.normal(size=(500, 24)))
    result = cli("threshold", "few.txt", "--test", "fresh.txt", "--json")
    assert not any(each["guaranteed"] for each in result.json["limits"])
    assert result.json["limits"][-1]["alarm_rates"]["fresh.txt"] < 0.05
    assert "34 rows are too few" in result.err
    assert "give 134 rows or more" in cli("threshold", "few.txt", "--gamma2", 1).err


def test_the_rows_needed_keep_new_rows_near_the_table():
    random = np.random.default_rng(0)
    tables = random.normal(size=(100, monitors.rows_needed(12, 1.0), 12))
    means = [monitors.pca_monitor(each, "t2", None).index(random.normal(size=(200, 12))).mean() for each in tables]
    assert np.mean(means) / 12 == pytest.approx(monitors.MOST_INFLATION, abs=0.04)
    assert monitors.rows_needed(1, 5.0) == 60


def test_new_rows_leave_a_box_as_often_as_stated():
    largest = np.random.default_rng(0).random((5000, 200, 3)).max(axis=1)
    shares_outside = 1 - largest.prod(axis=1)
    assert np.mean(shares_outside > share_outside_box([200] * 3)) == pytest.approx(0.05, abs=0.01)


def test_the_share_outside_the_box_comes_off_the_tolerance():
    def bounded_and_gauss(rows):
        *_, gauss, bounded = monitors.monitor_limits(monitors.matrix_monitor(rows, np.eye(2)), rows, 0.05, 1.0, None)
        assert bounded.guaranteed == (len(rows) >= 60)
        return bounded.threshold, gauss.threshold

    rows = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    rows -= rows.mean(axis=0)
    noise = AmbiguitySet(np.cov(rows.T), alpha=2, support=Box(1.2 * np.abs(rows).max(axis=0)))
    bounded, gauss = bounded_and_gauss(rows)
    assert safe_threshold(np.eye(2), noise, 0.05 - share_outside_box([150] * 2)) <= bounded * (1 + 1e-6) < gauss
    for too_few in (rows[:35], np.repeat(rows[:20], 10, axis=0)):
        bounded, gauss = bounded_and_gauss(too_few)
        assert bounded == gauss


@pytest.fixture(scope="module")
def even():
    """Noise that a box bounds closely."""
    return healthy_series(1, 6000, noise="uniform")[0]


def test_a_bounded_design_counts_what_its_box_may_add(even):
    made = trained(even, Recipe("DR1-B", 0.02))
    assert made.outside_box_far == pytest.approx(3 / (made.training.samples / made.window + 1), rel=0.01)
    assert made.guaranteed_far == pytest.approx(made.statistics[0].bound() + made.outside_box_far)
    assert load_design("DR1-U").outside_box_far == 0


@pytest.mark.parametrize("scheme", ["DR1-B", "DR2-B"])
def test_a_design_with_too_few_windows_for_its_box_does_without(steady, scheme):
    made = design_detector(steady, scheme=scheme, far=0.001)
    assert (made.statistics[0].box, made.outside_box_far) == (None, 0)
    assert made.guaranteed_far <= 0.001 and made.guarantee_checks()[0].passed


@pytest.mark.parametrize("scheme", ["DR1-B", "DR2-B"])
def test_a_design_that_leans_on_its_box_alone_passes_its_audit(even, scheme):
    made = trained(even, Recipe(scheme, 0.02))
    assert sum(made.statistics[0].beta) == pytest.approx(1)
    assert made.guaranteed_far <= 0.02 and made.guarantee_checks()[0].passed
