"""The one rule for alarms, against a plain loop."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rig.alarms.rule import AlarmRule, LiveAlarm

RUNS = st.lists(st.tuples(st.sampled_from([0.0, 1.0, 1.5, 4.0, np.nan]), st.integers(1, 7)), min_size=1, max_size=30)


def by_hand(J, on_delay, off_delay):
    over = under = 0
    stands = False
    for value in J:
        over = over + 1 if value > 1 else 0
        under = 0 if value > 1 else under + (value <= 1)
        stands = over >= on_delay or (stands and under < off_delay)
        yield stands


@given(RUNS, st.integers(1, 5), st.integers(1, 8))
def test_arrays_and_single_samples_give_the_same_alarms(runs, on_delay, off_delay):
    J = np.concatenate([np.full(count, value) for value, count in runs])
    rule = AlarmRule(on_delay, off_delay)
    expected = list(by_hand(J, on_delay, off_delay))
    assert rule.standing(J).tolist() == list(map(LiveAlarm(rule).step, J)) == expected
    assert rule.raised(np.array([J, 0 * J])).sum() == np.count_nonzero(np.diff(expected, prepend=0) > 0)
    assert (rule.held(J).max() > 1) == any(expected)
    assert rule.standing(J, np.array([[1.0], [2.0]]))[1].tolist() == list(by_hand(J / 2, on_delay, off_delay))
