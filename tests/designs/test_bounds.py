import numpy as np
import pytest

from designs import (
    AmbiguitySet,
    Box,
    Ellipsoids,
    hypercube_bound,
    improvement_factor,
    safe_threshold,
    synthesize,
    worst_case_draws,
    worst_case_far,
)
from designs.general.bounds import allowance, largest_share, tail_bound
from designs.general.certificates import Majorant, SolverError, Split, safe_scale, tangent_constant
from designs.general.guarantee import tightened
from models import InputError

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


@pytest.mark.parametrize("alpha", [1, 3])
@pytest.mark.parametrize("share", [0, 0.3, 0.9, 1.2])
@pytest.mark.parametrize("spread", [0.01, 0.2, 3])
def test_the_tail_bound_is_the_best_of_all_two_point_mixtures(spread, share, alpha):
    """The noise is uniform^(1/α) times a length, which is 0 but for the chance p."""
    p = np.linspace(1e-5, 1, 100_000)
    chances = p * (1 - np.maximum(spread * (alpha + 2) / alpha / p + share, 1) ** (-alpha / 2))
    assert tail_bound(spread, alpha, share) == pytest.approx(chances.max(), rel=1e-4)


@pytest.mark.parametrize("alpha", [None, 1, 3])
@pytest.mark.parametrize(("far", "share"), [(0.05, 0.2), (0.05, 0.9), (0.6, 0.5)])
def test_the_allowance_undoes_the_tail_bound(far, share, alpha):
    spread, slope = allowance(far, alpha, share)
    assert tail_bound(spread, alpha, share) == pytest.approx(far)
    assert slope == pytest.approx((allowance(far, alpha, share + 1e-6)[0] - spread) / 1e-6, rel=1e-3)
    assert allowance(far, alpha, largest_share(far, alpha))[0] == pytest.approx(0)


def test_a_support_that_takes_all_leaves_no_room_for_noise():
    assert [tail_bound(*each) for each in ((0, None, 1), (0.01, None, 1), (0, None, 1.1))] == [0, 1, 1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hypercube_bound(0), "kappa is 0"),
        (lambda: hypercube_bound(np.inf), "kappa is inf"),
        (lambda: hypercube_bound(0.1, 0), "alpha"),
        (lambda: improvement_factor(-1), "alpha"),
        (lambda: safe_threshold(S, AmbiguitySet(S), 1), "far|tolerance"),
        (lambda: safe_threshold(0 * S, AmbiguitySet(S)), "M is zero"),
        (lambda: worst_case_draws(S, AmbiguitySet(S, support=Box([9, 9, 9])), 1), "unbounded"),
    ],
)
def test_what_has_no_bound_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_one_variable_has_chebyshevs_threshold_unless_its_box_is_nearer():
    assert safe_threshold([[3]], AmbiguitySet([[2]], gamma2=1.5)) == pytest.approx(3 * 2 * 1.5 / 0.05)
    boxed = AmbiguitySet([[1]], support=Box([2]))
    assert safe_threshold([[1]], boxed) == pytest.approx(4, rel=1e-4)
    assert worst_case_far([[0.2499]], boxed) == worst_case_far([[0]], boxed) == 0
    assert worst_case_far([[0.5]], boxed) == pytest.approx(0.5, abs=1e-4)
    assert not worst_case_draws(0 * S, AmbiguitySet(S), 5).any()


def test_a_solver_is_aimed_ever_lower_but_never_over_1_percent_under_the_tolerance():
    aims = []

    def failing(aim):
        aims.append(aim)
        raise SolverError

    with pytest.raises(SolverError):
        tightened(failing, 0.05)
    assert 0.05 > aims[0] > aims[1] > aims[2] > aims[3] == 0.05 * 0.99


def test_a_detector_is_shrunk_by_what_rounding_left_over_and_by_no_more():
    def scale(excess):
        return safe_scale(np.array([[0.05 * (1 + excess)]]), AmbiguitySet([[1]]), 0.05, Split(), 1e-6)

    assert [scale(0), scale(1.5e-6), scale(0.008), scale(0.012)] == [1 - 1e-6, 1 - 2e-6, 1 - 8192e-6, 0]


@pytest.mark.parametrize("alpha", [1, 4])
def test_the_tangent_constant_gives_the_maximum_over_s(alpha):
    s, p = np.linspace(0.5, 50, 200_000), 2 / (alpha + 2)
    most = np.max(2 * (1 - s ** (-alpha / 2)) - 0.1 * s)
    assert most == pytest.approx(2 - tangent_constant(alpha) * 2**p * 0.1 ** (1 - p))


@pytest.mark.parametrize("alpha", [None, 2])
def test_a_certificate_of_any_numbers_never_claims_less_than_the_truth(alpha):
    random = np.random.default_rng(0)
    noise = AmbiguitySet([[1.0]], gamma1=0.1, gamma2=1.2, alpha=alpha, support=Box([30]))
    truth = tail_bound(0.9 * 0.1 * 1.2, alpha)
    for _ in range(300):
        square, cross, corner, first, second = random.normal(0, 0.05, 5)
        quadratic = np.array([[0.1 + square, cross], [cross, corner]])
        betas = np.array([first]), np.array([second])
        assert Majorant(quadratic, random.normal(1, 1), *betas).bound(np.array([[0.1]]), noise, 0.9) >= truth
        assert Majorant(quadratic, -1, *betas).bound(np.array([[0.1]]), noise) == 1
        assert Split(betas[0]).bound(np.array([[0.1]]), noise, 0.9) >= truth * (1 - 1e-9)


def test_a_certificate_of_a_box_is_that_of_the_same_ellipsoids():
    M, beta = np.array([[0.3, 0.1], [0.1, 0.2]]), np.array([0.2, 0.3])
    covariance, sides = np.array([[0.02, 0.01], [0.01, 0.05]]), np.array([2.0, 3.0])
    slabs = Ellipsoids([np.diag(np.eye(2)[axis] / sides**2) for axis in (0, 1)])
    uncovered = np.linalg.eigvals((M - np.diag(beta / sides**2)) @ covariance).clip(0).sum()
    for support in (Box(sides), slabs):
        noise = AmbiguitySet(covariance, gamma2=1.5, support=support)
        assert Split(beta).bound(M, noise, 0.8) == pytest.approx(0.8 * 1.5 * uncovered / (1 - 0.8 * beta.sum()))


def test_a_certificate_with_no_weight_on_the_alarm_proves_nothing():
    noise = AmbiguitySet(np.eye(1), support=Box([1.0]))
    for eta in (0.0, -1.0):
        assert Majorant(np.zeros((2, 2)), eta, np.zeros(1), np.zeros(1)).bound(np.eye(1), noise) == 1


def test_a_solver_that_fails_is_asked_again_for_a_stricter_tolerance():
    asked = []

    def attempt(far):
        asked.append(1 - far / 0.05)
        raise SolverError

    with pytest.raises(SolverError):
        tightened(attempt, 0.05)
    assert asked == pytest.approx([5e-6, 1e-4, 1e-3, 1e-2])


def test_a_majorants_expected_value_counts_its_whole_linear_term():
    noise = AmbiguitySet(np.eye(2), gamma1=0.04, gamma2=1.0, support=Box([9.0, 9.0]))
    quadratic = np.array([[0.2, 0, 0.03], [0, 0.2, 0.04], [0.03, 0.04, 0.1]])
    bound = Majorant(quadratic, 1.0, np.zeros(2), np.zeros(2)).bound(0.01 * np.eye(2), noise)
    assert bound == pytest.approx(0.4 + 2 * 0.2 * 0.05 + 0.1)
    assert Majorant(9 * quadratic, 1.0, np.zeros(2), np.zeros(2)).bound(0.01 * np.eye(2), noise) == 1


def test_a_majorant_may_be_negative_only_outside_the_support():
    # 0.3·z² − 0.05 dips under 0 inside the box, so no multiple of the box's form may excuse it.
    noise = AmbiguitySet([[1.0]], support=Box([2.0]))
    dipping = Majorant(np.diag([0.3, -0.05]), 0.5, np.zeros(1), np.array([0.05]))
    assert dipping.bound(np.array([[0.01]]), noise) == pytest.approx((0.3 - 0.05 + 2 * 0.1) / 0.5)


def test_an_index_that_its_box_keeps_under_the_limit_never_alarms():
    noise = AmbiguitySet(np.eye(2), support=Box([2.0, 3.0]))
    assert worst_case_far(np.diag([0.5 / 4, 0.49999999 / 9]), noise) == 0


def test_a_threshold_is_only_what_its_certificate_proves(monkeypatch):
    noise = AmbiguitySet([[1.0]], support=Box([3.0]))
    monkeypatch.setattr("designs.general.sdp.largest_multiple", lambda *_: (1.002 / 9, Split(np.array([1.002]))))
    assert 9 <= safe_threshold([[1.0]], noise) < 9.03
    monkeypatch.setattr("designs.general.sdp.largest_multiple", lambda *_: (1 / 4, Split(np.ones(1))))
    with pytest.raises(SolverError, match="failed the check"):
        safe_threshold([[1.0]], noise)


@pytest.mark.parametrize("alpha", [0, -1])
def test_no_improvement_is_given_for_a_meaningless_alpha(alpha):
    with pytest.raises(InputError, match="alpha"):
        improvement_factor(alpha)
