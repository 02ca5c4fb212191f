import control
import numpy as np
import pytest

from rig.runs.step_response import step_responses

T = np.arange(1200.0)
SYSTEMS = [control.tf(1, [40, 1]), control.tf(1, [900, 18, 1]), control.tf(0.8, [400, 28, 1])]


def response(system, step=5.0, noise=0.0, samples=None, seed=0):
    """Ten samples at rest, and then the step."""
    level = 40 + step * np.concatenate([np.zeros(10), control.step_response(system, T).outputs])[:samples]
    level += noise * np.random.default_rng(seed).standard_normal(len(level))
    stepped = np.arange(len(level)) >= 10
    setpoints = np.column_stack([40 + step * stepped, np.full(len(level), 15.0)])
    flows = np.column_stack([30 + 7.0 * stepped, np.zeros(len(level))])
    levels = np.column_stack([level, setpoints[:, 1], level])
    (found,) = step_responses(levels, flows, setpoints, np.ones(len(level), bool), np.zeros(len(level), bool), 1.0)
    return found


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("step", [5.0, -8.0])
def test_the_figures_are_those_of_python_control(system, step):
    found = response(system, step)
    info = control.step_info(system, T)
    assert (found.tank, found.at_s, found.effort_cm3s) == (1, 10, 7)
    assert (found.rise_s, found.settling_s) == (info["RiseTime"], info["SettlingTime"])
    assert 100 * found.overshoot == pytest.approx(info["Overshoot"], abs=0.01)
    assert found.steady_error_cm == pytest.approx(step * (1 - info["SteadyStateValue"]), abs=1e-3)


@pytest.mark.parametrize("system", SYSTEMS)
def test_noise_is_not_taken_for_overshoot_or_for_never_settling(system):
    info = control.step_info(system, T)
    for seed in range(10):
        found = response(system, noise=0.05, seed=seed)
        assert found.rise_s == pytest.approx(info["RiseTime"], rel=0.12)
        assert 100 * found.overshoot == pytest.approx(info["Overshoot"], abs=1.5)
        assert found.settling_s == pytest.approx(info["SettlingTime"], rel=0.3)


def test_a_level_that_is_still_on_its_way_has_no_figures_yet():
    found = response(SYSTEMS[0], samples=70)
    assert (found.rise_s, found.settling_s, found.steady_error_cm, found.overshoot) == (None, None, None, 0)


def test_a_fault_or_a_stop_ends_a_step():
    level = 45 - 5 * np.exp(-T / 40) - 2 * (T >= 600)
    signals = np.column_stack([level] * 3), np.zeros((1200, 2)), np.tile([45.0, 40.0], (1200, 1))
    never = np.zeros(1200, bool)
    for running, fault in ((T < 600, never), (~never, T >= 600)):
        (found,) = step_responses(*signals, running, fault, 1.0)
        assert (found.settling_s, found.steady_error_cm) == (157, pytest.approx(0, abs=1e-3))


def test_stray_readings_do_not_decide_when_a_quick_step_has_settled():
    random = np.random.default_rng(1)
    times = []
    for _ in range(50):
        level = 45 - 3 * np.exp(-T[:120] / 2) + 0.04 * random.standard_t(5, 120)
        signals = np.column_stack([level] * 3), np.zeros((120, 2)), np.tile([45.0, 42.0], (120, 1))
        times.append(step_responses(*signals, np.ones(120, bool), np.zeros(120, bool), 1.0)[0].settling_s or 120)
    assert np.percentile(times, 90) <= 8
