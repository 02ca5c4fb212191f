import json
from pathlib import Path

import numpy as np
import pytest
import scipy
from benchmarks.paper_route import paper_design
from hypothesis import given, settings
from hypothesis import strategies as st

from designs import (
    AmbiguitySet,
    Box,
    Ellipsoids,
    Polytope,
    SolverError,
    detectability,
    safe_threshold,
    synthesize,
    worst_case_far,
)
from designs.general import sdp
from models import InputError
from rig import design_detector

PROBLEMS = json.loads((Path(__file__).parents[1] / "data" / "reference-designs.json").read_text())
CASES = [(problem, row) for problem in PROBLEMS for row in problem["expected"]]
SMALL = PROBLEMS[0]
S, V, WIDTHS = (np.array(SMALL[key]) for key in ("S", "V", "box"))


def noise_for(problem, kind, unit=1.0):
    return AmbiguitySet(
        np.array(problem["S"]) * unit**2,
        gamma2=problem["gamma2"],
        alpha=problem["alpha"] if "alpha" in kind else None,
        support=Box(np.array(problem["box"]) * unit) if "B" in kind else None,
    )


@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e4])
@pytest.mark.parametrize(("problem", "row"), CASES)
def test_reference_values_in_any_unit(problem, row, unit):
    fault = np.array(problem["V"]) * unit
    for scheme, expected in row["rho"].items():
        metric, noise = "frobenius" if "DR1" in scheme else "pdet", noise_for(problem, scheme, unit)
        P = synthesize(fault, noise, row["far"], metric)
        tolerance = {"rel": 1e-4} if metric == "frobenius" else {"abs": 1e-4}
        assert detectability(P, fault, metric) == pytest.approx(expected, **tolerance), scheme
        if unit == 1:
            assert worst_case_far(P.T @ P, noise) <= row["far"], scheme
        else:
            plain = synthesize(problem["V"], noise_for(problem, scheme), row["far"], metric)
            np.testing.assert_allclose(P.T @ P * unit**2, plain.T @ plain, atol=1e-3 * np.abs(plain.T @ plain).max())
    for kind, expected in row["threshold_for_identity_M"].items():
        threshold = safe_threshold(np.eye(len(fault)), noise_for(problem, kind, unit), row["far"])
        assert threshold / unit**2 == pytest.approx(expected, rel=1e-4), kind


@pytest.mark.parametrize("metric", ["frobenius", "pdet"])
def test_at_least_as_good_as_the_papers_sdp(metric):
    noise = noise_for(SMALL, "B-alpha")
    ours, theirs = detectability(synthesize(V, noise, 0.05, metric), V, metric), paper_design(V, noise, 0.05, metric)
    assert theirs - 1e-4 <= ours <= theirs + 0.02


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0.005, 0.8), st.sampled_from(["frobenius", "pdet"]))
def test_each_assumption_can_only_help(seed, far, metric):
    random = np.random.default_rng(seed)
    root, fault = random.normal(size=(4, 8)), random.normal(size=(4, 2))
    box = Box(random.uniform(1.5, 5, 4) * np.linalg.norm(root, axis=1))

    def value(**assumed):
        return detectability(synthesize(fault, AmbiguitySet(root @ root.T, **assumed), far, metric), fault, metric)

    plain, peaked, bounded, both = value(), value(alpha=4), value(support=box), value(alpha=4, support=box)
    assert plain <= min(peaked, bounded) + 1e-4
    assert max(peaked, bounded) <= both + 1e-4


@pytest.mark.parametrize("alpha", [None, 3])
def test_a_box_gives_the_same_design_however_it_is_written(alpha):
    def value(support, **options):
        P = synthesize(V, AmbiguitySet(S, gamma2=1.1, alpha=alpha, support=support), 0.05, **options)
        return detectability(P, V)

    faces = [np.diag(np.eye(3)[axis] / WIDTHS[axis] ** 2) for axis in range(3)]
    expected = value(Box(WIDTHS))
    assert value(Ellipsoids(faces)) == pytest.approx(expected, rel=1e-3)
    assert value(Ellipsoids(faces, np.full((3, 3), 1e-9))) == pytest.approx(expected, rel=1e-3)
    assert value(Box(WIDTHS), W=-np.eye(3)) == pytest.approx(expected, rel=1e-3)
    assert value(Polytope(np.vstack([np.eye(3), -np.eye(3)]), np.tile(WIDTHS, 2))) >= expected * (1 - 1e-3)


def test_an_off_centre_bound_covers_the_worst_two_point_noise():
    # On [-1, 3] with variance 1/4 and mean 0, Cantelli's two points put 1/17 of the mass at 2.
    noise = AmbiguitySet([[0.25]], support=Ellipsoids([[[0.25]]], [[1.0]]))
    assert 1 / 17 <= worst_case_far([[0.25]], noise) < 1 / 16 - 1e-4  # and Chebyshev gives 1/16
    shifted = AmbiguitySet([[0.25]], gamma1=0.5, support=noise.support)
    assert worst_case_far([[0.25]], shifted) == pytest.approx(1 / 16, rel=1e-3)


@pytest.mark.parametrize("kind", ["U-alpha", "B-alpha"])
def test_the_mix_beats_both_pure_designs_on_its_own_objective(kind):
    noise = noise_for(SMALL, kind)
    mixed, *pure = (detectability(synthesize(V, noise, 0.05, m), V, "mix") for m in ("mix", "frobenius", "pdet"))
    assert mixed >= max(pure) - 1e-4


def test_a_wide_w_is_safe_and_tight():
    W, noise = np.array([[1, 0.5, 0], [0, 1, -2]]), noise_for(SMALL, "B-alpha")
    P = synthesize([[1.0], [0.3]], noise, 0.2, W=W) @ W
    assert 0.19 < worst_case_far(P.T @ P, noise) <= 0.2


def test_a_wrong_answer_from_the_solver_is_never_a_design(monkeypatch):
    honest = sdp.best_design

    def doubled(*arguments):
        X, certificate = honest(*arguments)
        return 2 * X, certificate

    monkeypatch.setattr(sdp, "best_design", doubled)
    with pytest.raises(SolverError):
        synthesize(V, AmbiguitySet(S, alpha=3, support=Ellipsoids([np.eye(3) / 9])))


@pytest.mark.parametrize(
    ("attempt", "word"),
    [
        (lambda: AmbiguitySet(np.ones((2, 2))), "singular"),
        (lambda: AmbiguitySet([[1, 0.5], [0, 1]]), "asymmetric"),
        (lambda: AmbiguitySet([[np.nan]]), "NaN"),
        (lambda: AmbiguitySet(S, alpha=0), "alpha"),
        (lambda: AmbiguitySet(S, gamma2=0.9), "gamma2"),
        (lambda: AmbiguitySet(S, gamma1=2, gamma2=1.5), "gamma2"),
        (lambda: AmbiguitySet(S, support=Box([1, 1])), "shapes differ"),
        (lambda: Box([1, 0]), "excludes 0"),
        (lambda: Ellipsoids([np.eye(2)], [[2, 0]]), "excludes 0"),
        (lambda: Polytope(np.eye(2), [1, -1]), "excludes 0"),
        (lambda: synthesize(V, AmbiguitySet(S), far=1), "far"),
        (lambda: synthesize(V[:2], AmbiguitySet(S)), "shapes differ"),
        (lambda: synthesize(0 * V, AmbiguitySet(S)), "cannot see"),
        (lambda: synthesize(V, AmbiguitySet(S), metric="trace"), "metric"),
    ],
)
def test_bad_input_is_refused_by_name(attempt, word):
    with pytest.raises(InputError, match=word):
        attempt()


@pytest.mark.parametrize("alpha", [None, 3])
def test_a_search_that_stops_just_short_is_finished_without_the_sdp(monkeypatch, alpha):
    """With many faces, rounding stops it there by itself, and the SDP would then take minutes."""
    random = np.random.default_rng(0)
    root, fault = random.normal(size=(12, 24)), random.normal(size=(12, 4))
    noise = AmbiguitySet(root @ root.T, alpha=alpha, support=Box(4 * np.linalg.norm(root, axis=1)))
    best = detectability(synthesize(fault, noise, 0.005, "pdet"), fault, "pdet")
    minimize = scipy.optimize.minimize

    def stopping_short(*arguments, **options):
        result = minimize(*arguments, **options)
        nudged = result.x * (1 + 1e-3 * random.normal(size=len(result.x)))
        result.x = nudged * result.x.sum() / nudged.sum()
        return result

    monkeypatch.setattr(scipy.optimize, "minimize", stopping_short)
    monkeypatch.setattr(sdp, "best_design", lambda *_: pytest.fail("it fell back on the SDP"))
    assert detectability(synthesize(fault, noise, 0.005, "pdet"), fault, "pdet") == pytest.approx(best, abs=1e-6)


def test_an_ambiguity_set_from_samples_is_that_of_our_own_designs(steady):
    design = design_detector(steady, "DR1-B-alpha")
    samples = design.generator.samples([steady.healthy_series()]) + 7.0
    made = AmbiguitySet.from_samples(samples, block=24, unimodal=True, bounded=True)
    own = design.statistics[0]
    assert [made.gamma1, made.gamma2, made.alpha] == pytest.approx([own.gamma1, own.gamma2, 9])
    np.testing.assert_allclose(made.covariance, np.cov(samples.T))
    np.testing.assert_allclose(made.support.half_widths, own.box)


@pytest.mark.parametrize(
    ("samples", "block", "cause"),
    [(np.ones((50, 2)), 1, "constant"), (np.eye(3), 1, "need 8"), ([1, np.nan] * 9, 1, "NaN"), (range(9), 0, "block")],
)
def test_samples_that_bound_nothing_are_refused(samples, block, cause):
    with pytest.raises(InputError, match=cause):
        AmbiguitySet.from_samples(samples, block=block)
