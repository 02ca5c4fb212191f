import numpy as np
import pytest

from rig.loop.sample_fit import PollFit


def sampled(polls, random):
    """The error of one sample of a level that rises by 2 cm in the period."""
    fit, times = PollFit(), np.linspace(0, 5, polls + 1)[1:]
    for time_s in times:
        fit.add(time_s, latest := 20 + 0.4 * time_s + random.normal(0, 0.15, 3))
    return fit.take(latest) - 22


def test_twenty_polls_halve_the_noise_and_are_not_late():
    random = np.random.default_rng(0)
    errors = np.array([sampled(20, random) for _ in range(300)])
    assert errors.mean() == pytest.approx(0, abs=0.01)
    assert errors.std() < 0.15 / 2


def test_few_polls_or_no_reading_are_left_alone():
    fit = PollFit()
    for polls, latest in ((4, np.ones(3)), (20, np.full(3, np.nan))):
        for time_s in range(polls):
            fit.add(time_s, np.zeros(3))
        assert fit.take(latest) is latest
