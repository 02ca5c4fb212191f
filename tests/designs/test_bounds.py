import numpy as np
import pytest

from designs import AmbiguitySet, hypercube_bound, improvement_factor, synthesize, worst_case_draws

S = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])


@pytest.mark.parametrize("metric", ["frobenius", "pdet"])
@pytest.mark.parametrize(("alpha", "far"), [(None, 0.05), (3, 0.05), (3, 0.8), (1, 0.2), (1, 0.5)])
def test_the_worst_noise_alarms_at_exactly_the_tolerance(alpha, far, metric):
    noise, count = AmbiguitySet(S, gamma2=1.2, alpha=alpha), 200_000
    P = synthesize([[1, 0], [1, 1], [0, 2]], noise, far, metric)
    draws = worst_case_draws(P.T @ P, noise, count, seed=1)
    assert np.mean(np.sum((draws @ P.T) ** 2, axis=1) > 1) == pytest.approx(far, abs=4 * np.sqrt(far / count))
    np.testing.assert_allclose(draws.T @ draws / count, 1.2 * S, atol=0.15)


def test_the_classical_inequalities():
    assert hypercube_bound(3) == pytest.approx(1 / 9)
    assert hypercube_bound(3, 1) == pytest.approx(4 / 81)
    assert hypercube_bound(1, 1) == pytest.approx(1 - 1 / np.sqrt(3))
    assert hypercube_bound(0.5) == 1
    assert hypercube_bound(3, alpha=2) == pytest.approx(1 / 18)
    assert improvement_factor(1e6) == pytest.approx(1, abs=1e-4)
