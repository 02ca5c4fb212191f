import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from models import InputError, Plant, advance, balance_residual, linearise
from rig import load_profile

PLANT = Plant()


def slopes(h, u, leaks=(0, 0, 0)):
    """The plant's equations, written out again."""

    def root(x):
        return 0.5 * np.sign(x) * np.sqrt(2 * 981 * abs(x))

    q13, q32, q20 = 0.46 * root(h[0] - h[2]), 0.45 * root(h[2] - h[1]), 0.6 * root(max(h[1], 0))
    lost = np.array(leaks) * 0.6 * root(np.maximum(h, 0))
    return (np.array([u[0] - q13, u[1] + q32 - q20, q13 - q32]) - lost) / 154


def test_equilibrium_and_matrices_match_the_published_values():
    levels, flows = PLANT.equilibrium(45, 15)
    system = linearise(PLANT, levels, flows)
    assert levels[2] == pytest.approx(30.329631, abs=1e-6)
    assert flows == pytest.approx([39.020952, 12.444570], abs=1e-6)
    A = [[0.958621, 0.000828, 0.040536], [0.000828, 0.908315, 0.037760], [0.040536, 0.037760, 0.920620]]
    np.testing.assert_allclose(system.A, A, atol=1e-6)
    np.testing.assert_allclose(system.B, [[0.031786, 9e-6], [9e-6, 0.030951], [0.000672, 0.000632]], atol=1e-6)
    np.testing.assert_allclose(system.B_f[:, 2], [-0.000672, -0.000632, -0.031152], atol=1e-6)


@pytest.mark.parametrize(("h1", "h2", "period_s"), [(45, 15, 5), (30, 20, 1), (55, 40, 20)])
def test_linearisation_matches_python_control(h1, h2, period_s):
    levels, flows = PLANT.equilibrium(h1, h2)
    model = control.nlsys(lambda t, h, u, _: slopes(h, u), states=3, inputs=2, outputs=3)
    expected, ours = model.linearize(levels, flows).sample(period_s), linearise(PLANT, levels, flows, period_s)
    np.testing.assert_allclose(ours.A, expected.A, atol=1e-7)
    np.testing.assert_allclose(ours.B, expected.B, atol=1e-7)


@pytest.mark.parametrize(
    ("start", "flows", "leaks"),
    [
        ([45, 15, 30], [60, 0], [0, 0, 0.2]),
        ([20, 20, 20], [10, 80], [0, 0, 0]),
        ([10, 30, 20], [90, 0], [0, 0, 0]),
        ([0, 0, 0], [50, 20], [0, 0, 0]),
        ([3, 1, 2], [0, 0], [1, 1, 1]),
        ([60, 40, 50], [100, 100], [0, 0, 0]),
    ],
    ids=["ordinary", "equal", "crossing", "empty", "emptying", "full"],
)
def test_integrator_matches_solve_ivp(start, flows, leaks):
    def capped(t, h):
        rates = slopes(h, flows, leaks)
        return np.where((h >= 62) & (rates > 0), 0, rates)

    times = np.arange(5, 151, 5.0)
    expected, levels = solve_ivp(capped, (0, 150), start, t_eval=times, max_step=0.1).y.T, np.array(start, float)
    for row in expected:
        levels, _ = advance(PLANT, levels, np.array(flows, float), 5.0, [*map(float, leaks), 0.0, 0.0, 0.0])
        assert levels == pytest.approx(row, abs=0.01)


@given(st.lists(st.floats(0, 62), min_size=3, max_size=3), st.lists(st.floats(0, 100), min_size=2, max_size=2))
def test_water_is_conserved(start, flows):
    levels, spilled = advance(PLANT, np.array(start), np.array(flows), 60.0, [0.0] * 5 + [1.0])
    assert 154 * (levels.sum() - sum(start)) + spilled == pytest.approx(60 * sum(flows), abs=0.05)
    assert ((levels >= 0) & (levels <= 62 + 1e-9)).all()


def test_a_batch_steps_like_its_members():
    random = np.random.default_rng(0)
    levels, flows = random.uniform(0, 62, (30, 3)), random.uniform(0, 100, (30, 2))
    alone = [advance(PLANT, h, u, 5.0)[0] for h, u in zip(levels, flows, strict=True)]
    np.testing.assert_allclose(advance(PLANT, levels, flows, 5.0)[0], alone, atol=1e-10)


def test_the_balance_residual_is_the_leak_flow_away_from_equilibrium():
    levels, flows = [np.array([50.0, 12, 25])], np.tile([20.0, 50], (10, 1))
    for _ in range(9):
        levels.append(advance(PLANT, levels[-1], flows[0], 5.0, [0.0, 0.0, 0.1, 0.0, 0.0, 0.0])[0])
    expected = [[0, 0, PLANT.leak_flow(0.1, row[2])] for row in levels[1:]]
    np.testing.assert_allclose(balance_residual(PLANT, np.array(levels), flows, 5.0), expected, atol=0.05)


@pytest.mark.parametrize(("h1", "h2"), [(15, 45), (55, 2), (70, 15)])
def test_unreachable_set_points_are_refused(h1, h2):
    with pytest.raises(InputError, match="unreachable"):
        PLANT.equilibrium(h1, h2)


def test_no_linear_model_at_equal_levels():
    with pytest.raises(InputError, match="slope is infinite"):
        linearise(PLANT, *PLANT.equilibrium(20, 20))


ROUGH = load_profile("rough").true_plant


def rough_slopes(h, u):
    """The equations of docs/model.md, written out again."""
    full, n = 0.5 * np.sqrt(2 * 981), ROUGH.pipe_exponent
    q13, q32 = (
        a * full * np.sqrt(15) * np.sign(x) * abs(x / 15) ** n for a, x in ((0.49, h[0] - h[2]), (0.43, h[2] - h[1]))
    )
    v = np.maximum(u - np.array([5.5, 4.5]), 0)
    pumped = np.array([1.1, 1.02]) * v * (1 + np.array([-0.12, -0.08]) * v / 100)
    return np.array([pumped[0] - q13, pumped[1] + q32 - 0.72 * full * np.sqrt(h[1] + 5), q13 - q32]) / 154


def test_a_rough_plant_matches_solve_ivp_and_python_control():
    start, commands = np.array([20.0, 25, 35]), np.array([70.0, 3])
    expected = solve_ivp(lambda t, h: rough_slopes(h, commands), (0, 60), start, max_step=0.1).y[:, -1]
    assert advance(ROUGH, start, ROUGH.delivered(commands), 60.0)[0] == pytest.approx(expected, abs=0.01)
    levels, flows = ROUGH.equilibrium(45, 15)
    assert rough_slopes(levels, flows) == pytest.approx(0, abs=1e-9)
    model = control.nlsys(lambda t, h, u, _: rough_slopes(h, u), states=3, inputs=2, outputs=3)
    expected, ours = model.linearize(levels, flows).sample(5), linearise(ROUGH, levels, flows)
    np.testing.assert_allclose(ours.A, expected.A, atol=1e-7)
    np.testing.assert_allclose(ours.B, expected.B, atol=1e-7)


def test_the_head_below_the_outlet_takes_no_water_from_an_empty_tank():
    levels, _ = advance(ROUGH, np.zeros(3), np.array([0.0, 20.0]), 120.0)
    assert 0 < levels[1] < 1


@given(st.lists(st.floats(0, 62), min_size=3, max_size=3))
def test_true_levels_undo_the_sensors(levels):
    readings = ROUGH.sensed(np.array(levels)) + ROUGH.sensor_offset_cm
    assert ROUGH.true_levels(readings) == pytest.approx(levels, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "setpoint"),
    [({"drains": (0.2, 0, 0.2)}, (30, 20)), ({"drains": (0, 0, 0.6), "outlet_shut": True}, (24, 25))],
)
def test_a_rig_with_drains_rests_at_its_equilibrium(settings, setpoint):
    plant = Plant(**settings)
    levels, flows = plant.equilibrium(*setpoint)
    assert advance(plant, levels, flows, 500.0)[0] == pytest.approx(levels, abs=1e-6)
    coefficients = np.add(plant.drains, [0, 0 if plant.outlet_shut else plant.a20, 0])
    assert flows.sum() == pytest.approx(coefficients @ (0.5 * np.sqrt(2 * 981 * levels)))
    assert plant.leak_flow(0.5, 20) == Plant().leak_flow(0.5, 20)
    with pytest.raises(InputError, match="pump 2 alone"):
        plant.equilibrium(1, 30)
