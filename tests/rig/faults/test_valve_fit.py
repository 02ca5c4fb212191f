"""The fit of a valve's flows, on water whose true flows are known."""

import numpy as np
import pytest
from approval import digest

from models import Plant, advance
from rig.faults.valve_fit import Flows, Visit, heads_cm, rising_curve, scatter_cm3s, visit_flows

PLANT = Plant()
VISITS = [Visit(0.05, 40, 80), Visit(0.4, 110, 135), Visit(0.05, 170, 210)]


def measured(index, noise_cm):
    """Each visit's true flow at the fit's head, and the fit. A valve takes three samples to travel."""
    chance = np.random.default_rng(index)
    levels, rest = PLANT.equilibrium(45, 15)
    aims = np.zeros(250)
    for visit in VISITS:
        aims[visit.first : visit.last] = visit.position
    positions = np.convolve(aims, np.ones(3) / 3)[:250]
    rows, pumps = [], []
    for position in positions:
        rows.append(levels + noise_cm * chance.normal(size=3))
        pumps.append(np.clip(rest + 5 * ([45, 15] - rows[-1][:2]), 0, 100))
        levels, _ = advance(PLANT, levels, pumps[-1], 1.0, (position * (np.arange(6) == index)).tolist())
    unknown = np.arange(250) == 60
    fit = visit_flows(PLANT, index, np.array(rows), np.array(pumps), 1.0, VISITS, ~np.isclose(positions, aims), unknown)
    section = PLANT.pipe_area_cm2 * np.sqrt(2 * 981 * fit.head_cm)
    whole = PLANT.leak_flow(1.0, fit.head_cm) if index < 3 else (0.46, 0.45, 0.6)[index - 3] * section
    return whole * fit.positions, fit


@pytest.mark.parametrize("index", range(6))
def test_each_valves_flows_are_found_within_their_errors(index):
    true, fit = measured(index, 0.0)
    assert fit.cm3s == pytest.approx(true, rel=0.05)
    true, fit = measured(index, 0.05)
    assert np.all(np.abs(fit.cm3s - true) < 3 * fit.errors_cm3s + 0.05 * true)


def test_the_fits_and_their_errors(approved):
    fits = [measured(index, noise_cm)[1] for index, noise_cm in [(0, 0.0), *((index, 0.05) for index in range(6))]]
    approved(f"{digest(fit.cm3s)} ± {digest(fit.errors_cm3s)} under {fit.head_cm} cm" for fit in fits)


def test_the_head_across_each_valve():
    assert [heads_cm(PLANT, index, np.array([45.0, 14.0, 30.0])) for index in range(6)] == [45, 14, 30, 15, 16, 14]


def flows(positions, cm3s, error=1.0):
    return Flows(np.array(positions), np.array(cm3s, float), np.full(len(cm3s), error), 30.0)


def test_a_curve_never_falls_and_noise_does_not_bend_it():
    knots, curve = rising_curve(flows([0.25, 0.5, 1.0], [10, 6, 20]), smooth=False)
    assert knots.tolist() == [0, 0.25, 0.5, 1] and curve == pytest.approx([0, 8, 8, 20])
    # The penalty on the bend is ((b - a) / 0.5 - a / 0.5) / 10, for rises to a and b.
    wanted = np.linalg.lstsq([[1 / 4, 0], [0, 1 / 4], [-0.4, 0.2]], [8 / 4, 10 / 4, 0], rcond=None)[0]
    assert rising_curve(flows([0.5, 1.0], [8, 10], 4.0))[1][1:] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("cm3s", "variance"),
    [
        ([10, 13.5, 40, 60, 99], 1 / 2),  # chance explains that, and large flows do not count
        ([10, 13.7, 40, 60, 99], 3.7**2 / 2 - 1 + 3.7**2 / 4),
        ([10, 10, 29, 29, 99], 1 / 4),
        ([31, 31, 40, 60, 99], 1 / 2),
    ],
)
def test_only_scatter_beyond_the_errors_is_the_valves_own(cm3s, variance):
    assert scatter_cm3s(flows([0.1, 0.1, 0.5, 0.5, 1.0], cm3s)) ** 2 == pytest.approx(variance)
