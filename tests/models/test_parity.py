import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import InputError, LinearSystem, Plant, linearise, parity_space

PAPER = linearise(Plant(), *Plant().equilibrium(45, 15), sensors=["h1", "h3"])


def simulate(system, x, u, d, f):
    outputs = []
    for now in zip(u, d, f, strict=True):
        outputs.append(system.C @ x + np.hstack([system.D, system.D_d, system.D_f]) @ np.concatenate(now))
        x = system.A @ x + np.hstack([system.B, system.B_d, system.B_f]) @ np.concatenate(now)
    return np.array(outputs)


@given(st.integers(0, 10**6))
def test_the_papers_nine_residuals_are_zero_from_any_state(seed):
    random = np.random.default_rng(seed)
    u = random.normal(0, 10, (20, 2))
    y = simulate(PAPER, random.normal(0, 10, 3), u, np.zeros((20, 0)), np.zeros((20, 3)))
    residuals = parity_space(PAPER, 6).residuals(y, u)
    assert residuals.shape == (15, 9)
    assert np.abs(residuals).max() < 1e-10


@given(st.integers(0, 10**6), st.integers(4, 8))
def test_any_system_gives_w_d_plus_v_f(seed, window):
    draw = np.random.default_rng(seed).standard_normal
    extras = {"B_d": draw((4, 2)), "D_d": draw((2, 2)), "B_f": draw((4, 1)), "D_f": draw((2, 1))}
    system = LinearSystem(draw((4, 4)) / 3, draw((4, 3)), draw((2, 4)), draw((2, 3)), **extras)
    space, (u, d, f) = parity_space(system, window), (draw((window, width)) for width in (3, 2, 1))
    residual = space.residuals(simulate(system, draw(4), u, d, f), u)[0]
    np.testing.assert_allclose(residual, space.W @ d.ravel() + space.V @ f.ravel(), atol=1e-8)


def test_short_windows_and_blind_sensors_are_refused():
    with pytest.raises(InputError, match="too short"):
        parity_space(PAPER, 1)
    with pytest.raises(InputError, match="unobservable"):
        parity_space(LinearSystem(np.diag([0.5, 0.9]), [1, 1], [1, 0]), 6)
