from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta, norm, t

from designs import Verdicts
from rig.runs.intervals import Rate
from rig.runs.scoring import Marks, Scorer, Truth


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


def test_the_tank_the_flow_and_the_false_alarms_an_hour():
    J = np.array([2, 2, 0, 1, 2, 0, 2, 2, 2, 2, 2, 2.0])
    tank = np.array([2, 2, 2, 2, 2, 0, 3, 1, 3, 3, 0, 1])
    leaks = np.zeros((12, 3))
    leaks[5:, 2] = leaks[10:, 0] = 0.1
    everywhere = np.ones(12, bool)
    scorer = Scorer(SimpleNamespace(name="d", window=1), 5.0)
    scorer.add(Truth.of(everywhere, everywhere, leaks.any(axis=1), leaks), J, tank, np.arange(12.0) ** 2)
    result = scorer.score()
    assert (result.far, result.false_alarms_per_hour) == (3 / 6, 2 * 3600 / 30)
    assert (result.right_tank, result.tank, result.flow_cm3s) == (3 / 4, 3, 64)
    assert repr(result) == "<Score d: FAR 50.0%, FDR 100.0%>"


def test_a_sample_with_no_verdict_counts_in_no_rate():
    result = score([0, 0, 0, 1, 1, 1], [0, np.nan, 1, 0, np.nan, 1], window=1)
    assert (result.healthy_samples, result.faulty_samples, result.delay_s) == (3, 1, 10)


@pytest.mark.parametrize(("window", "block"), [(1, 48), (20, 80)])
def test_a_runs_interval_comes_from_blocks_of_four_windows_and_at_least_48_samples(window, block):
    alarms = np.random.default_rng(3).random(500) < 0.2
    blocks = np.split(alarms[window - 1 :], range(block, 501 - window, block))
    expected = Rate(window).plus([each.sum() for each in blocks], [len(each) for each in blocks]).interval
    assert score([0] * 500, alarms, window=window).far_interval == pytest.approx(expected)


@pytest.mark.parametrize(
    ("window", "alarms", "inflation"),
    [
        (2, [10, 30, 50], 400 / 21),
        (60, [10, 30, 50], (2 * 400 / 21 + 30) / 3),
        (2, [30, 30, 30], 1),
        (12, [0, 0, 3], (300 / 99 + 6) / 2),
        (12, [100, 100, 97], (300 / 99 + 6) / 2),
    ],
)
def test_the_interval_is_jeffreys_for_as_many_samples_as_the_spread_shows(window, alarms, inflation):
    rate = np.mean(alarms) / 100
    worth = 300 / inflation * (norm.ppf(0.975) / t.ppf(0.975, 2)) ** 2
    expected = beta.ppf([0.025, 0.975], rate * worth + 0.5, (1 - rate) * worth + 0.5)
    assert Rate(window).plus([*alarms, 0], [100, 100, 100, 0]).interval == pytest.approx(expected)


def test_groups_that_share_their_samples_count_for_less():
    assert Rate(4).plus([1, 1, 5, 5], [9] * 4, 0.5).interval == pytest.approx(Rate(4).plus([1, 5], [9, 9]).interval)
    assert Rate(50).plus([0], [10]).interval == (0, pytest.approx(beta.ppf(0.975, 0.5, 1.5)))


def test_a_window_that_holds_the_end_of_an_earlier_fault_counts_in_no_rate():
    fault = [0, 0, 0, 1, 1, 0, 1, 1, 1, 1, 1]
    assert [score(fault, [0] * 11, window=window).faulty_samples for window in (2, 3, 4)] == [6, 5, 4]


def test_a_fault_from_the_first_sample_is_one_opening():
    result = score([1, 1, 1, 1], [0, 0, 1, 1], window=1)
    assert (result.faults, result.misses, result.delay_s) == (1, 0, 10)


def test_each_trial_of_a_batch_is_tallied_by_itself():
    leaks = np.zeros((2, 4, 3))
    leaks[0, 1:, 0] = leaks[1, 2:, 1] = 1
    everywhere = np.ones((2, 4), bool)
    verdicts = Verdicts(np.full((2, 4), 2.0), np.ones((2, 4), int), np.zeros((2, 4)))
    tally = Marks.of(Truth.of(everywhere, everywhere, leaks.any(axis=-1), leaks), verdicts, 1).tally(5.0)
    assert np.array([tally.false_events, tally.located, tally.right_tank]).tolist() == [[1, 1], [2, 1], [2, 0]]


def test_the_flow_is_the_median_of_the_estimates_for_the_tank_that_is_named():
    everywhere = np.ones(4, bool)
    scorer = Scorer(SimpleNamespace(name="d", window=1), 5.0)
    scorer.add(Truth(everywhere, everywhere, everywhere, np.ones(4, int)), np.full(4, 2.0), np.ones(4), np.arange(4.0))
    assert (scorer.score().tank, scorer.score().flow_cm3s) == (1, 2)


def test_a_group_with_one_alarm_is_evidence():
    """Ten equal groups have no spread, so only the doubt about the window widens the interval."""
    worth = 100 / ((9 + 6) / 10) / (t.ppf(0.975, 9) / norm.ppf(0.975)) ** 2
    wanted = beta.ppf([0.025, 0.975], 0.1 * worth + 0.5, 0.9 * worth + 0.5)
    assert Rate(12).plus(np.ones(10), np.full(10, 10)).interval == pytest.approx(wanted)
