from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta, norm

from rig.runs.intervals import Rate
from rig.runs.scoring import Scorer, Truth


def score(fault, alarms, valid=None, window=3, cuts=()):
    fault, J = np.array(fault, bool), 2.0 * np.array(alarms)
    everywhere = np.ones(len(J), bool)
    truth = Truth(everywhere if valid is None else np.array(valid, bool), everywhere, fault, 3 * fault)
    scorer = Scorer(SimpleNamespace(name="d", window=window), 5.0)
    for rows in np.split(np.arange(len(J)), sorted(cuts)):
        scorer.add(Truth(*(part[rows] for part in truth)), J[rows], 0 * J[rows], J[rows])
    return scorer.score()


def test_which_samples_count():
    fault = [0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 0]
    alarm = [1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 1, 1, 0, 0]
    result = score(fault, alarm)
    assert (result.healthy_samples, result.far) == (6, 1 / 6)
    assert (result.faulty_samples, result.fdr, result.delay_s) == (4, 3 / 4, 10)


def test_a_miss_has_no_delay_and_no_samples_give_no_rate():
    missed = score([0, 0, 0, 1, 1, 1], [0] * 6)
    assert (missed.misses, missed.delay_s, missed.fdr) == (1, None, 0)
    assert missed.far_interval[1] > 0
    assert score([0] * 6, [1] * 6, valid=[1, 1, 0, 1, 1, 0]).far is None


@given(st.integers(0, 10**6), st.lists(st.integers(0, 300), max_size=5))
def test_chunks_do_not_matter(seed, cuts):
    random = np.random.default_rng(seed)
    rows = np.repeat(random.random(20) < 0.4, 15), random.random(300) < 0.3, random.random(300) < 0.97
    assert score(*rows, cuts=cuts) == score(*rows)


@pytest.mark.parametrize(("threshold", "trials"), [(0.0, 5), (1.5, 20), (2.3, 20)])
def test_intervals_cover_a_correlated_rate(threshold, trials):
    noise = np.random.default_rng(0).normal(size=(500, trials, 212)).cumsum(axis=-1)
    alarms = ((noise[..., 12:] - noise[..., :-12]) / np.sqrt(12) > threshold).sum(axis=-1)
    intervals = np.array([Rate(12).plus(counts, np.full(trials, 200)).interval for counts in alarms])
    assert 0.92 <= np.mean((intervals[:, 0] <= norm.sf(threshold)) & (norm.sf(threshold) <= intervals[:, 1])) <= 0.99


def test_with_no_alarm_a_whole_window_counts_as_one_sample():
    silent = np.zeros(10), np.full(10, 120)
    assert Rate(12).plus(*silent).interval[1] == pytest.approx(beta.ppf(0.975, 0.5, 100.5))


def test_each_opening_has_its_own_delay_or_miss():
    fault = [0, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 1, 1, 0]
    alarm = [0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    result = score(fault, alarm, window=1)
    assert (result.faults, result.misses, result.delay_s) == (3, 1, 10)
