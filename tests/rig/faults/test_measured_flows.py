"""Flows from the water balance, on logs made by scipy with a known leak or clog."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from models.plant import Plant, net_inflow
from rig.faults.lost_flow import lost_flow, steady_mean, stretches
from rig.faults.valve_fit import Flows, Visit, heads_cm, rising_curve, scatter_cm3s, visit_flows

PLANT = Plant()
LEVELS, FLOWS = PLANT.equilibrium(45, 15)


def log(index, shares, plant=PLANT, period_s=2.0, flows=None):
    """Return levels and commands, with that valve at `shares[k]` from sample k to the next."""
    flows = np.tile(FLOWS, (len(shares), 1)) if flows is None else flows
    levels = [LEVELS]
    for share, pumps in zip(shares[:-1], flows, strict=False):
        paths = plant.conductances([float(share) * (each == index) for each in range(6)])
        step = solve_ivp(
            lambda t, h, *rest: np.divide(net_inflow(h, *rest), 154), (0, period_s), levels[-1], args=(pumps, paths)
        )
        levels.append(step.y[:, -1])
    return np.array(levels), flows


def test_a_steady_mean_is_the_slope_of_a_line_through_the_volume():
    values = np.random.default_rng(0).normal(size=12)
    rows = np.arange(12) != 4
    assert stretches(rows) == [[0, 4], [5, 12]]
    slopes = [np.polyfit(range(len(part) + 1), np.cumsum([0, *part]), 1)[0] for part in (values[:4], values[5:])]
    assert steady_mean(values, rows) == pytest.approx(np.average(slopes, weights=[4, 7]))


@pytest.mark.parametrize("tank", [1, 2, 3])
def test_a_leak_is_measured_at_its_onset_whatever_the_models_error(tank):
    rows = np.arange(120)
    strength = np.clip((rows - 39) / 20, 0, 1)
    levels, flows = log(tank - 1, 0.2 * strength)
    levels[70] = np.nan
    found = lost_flow(PLANT, levels, flows + 3, 2.0, tank, rows < 40, strength)
    assert found.cm3s == pytest.approx(PLANT.leak_flow(0.2, LEVELS[tank - 1]), rel=5e-4)
    assert found.error_cm3s < 0.005


def test_a_motor_valves_leak_is_sized_at_the_level_before_its_travel():
    rows = np.arange(60)
    levels, flows = log(2, np.clip((rows - 19) / 10, 0, 1))
    found = lost_flow(PLANT, levels, flows, 2.0, 3, rows < 20, rows >= 30)
    assert found.cm3s == pytest.approx(PLANT.leak_flow(1, LEVELS[2]), rel=5e-4)


@pytest.mark.parametrize(
    ("period_s", "before", "during", "known"),
    [
        (2, 2, 50, None),
        (2, 3, 3, False),
        (2, 9, 90, False),
        (2, 10, 39, False),
        (2, 10, 40, True),
        (20, 3, 12, True),
        (20, 3, 11, False),
    ],
)
def test_too_few_rows_give_no_flow_and_too_few_blocks_no_error(period_s, before, during, known):
    rows = np.arange(before + during + 1)
    levels, flows = np.tile(LEVELS, (len(rows), 1)), np.tile(FLOWS, (len(rows), 1))
    found = lost_flow(PLANT, levels, flows, period_s, 3, rows < before, rows >= before)
    assert (found and math.isfinite(found.error_cm3s)) == known


def test_the_stated_error_is_the_scatter_of_the_estimates():
    rows = np.arange(61)
    levels, flows = log(0, 0.3 * (rows >= 20))
    noises = np.random.default_rng(1).normal(0, 2, (400, *flows.shape))
    found = np.array([lost_flow(PLANT, levels, flows + each, 2.0, 1, rows < 20, 0.5 * (rows >= 20)) for each in noises])
    assert np.sqrt(np.mean(found[:, 1] ** 2)) == pytest.approx(found[:, 0].std(), rel=0.12)


VISITS = [Visit(0.1, 30, 60), Visit(0.4, 90, 120)]
ROWS = np.arange(150)
SHARES = sum(each.position * ((each.first <= ROWS) & (each.last > ROWS)) for each in VISITS)
NEVER = np.zeros(150, bool)


@pytest.mark.parametrize("index", range(6))
def test_each_visit_gives_its_flow_at_the_usual_head(index):
    levels, flows = log(index, SHARES)
    levels[10] = np.nan
    found = visit_flows(PLANT, index, levels, flows, 2.0, VISITS, NEVER, NEVER)
    h1, h2, h3 = levels.T
    assert found.head_cm == pytest.approx(np.nanmedian([h1, h2, h3, h1 - h3, h3 - h2, h2][index]), abs=0.11)
    assert heads_cm(PLANT, index, levels[0]) == pytest.approx([45, 15, 30.33, 14.67, 15.33, 15][index], abs=0.01)
    full = PLANT.conductances([1, 1, 1, 0, 0, 0])[index] * math.sqrt(found.head_cm)
    assert found.cm3s == pytest.approx(full * found.positions, rel=1e-3)
    assert found.errors_cm3s.tolist() == [0.02, 0.02]


def test_a_model_that_is_not_fitted_and_a_hand_on_the_valve_leave_the_flows_within_a_tenth():
    worn = Plant(a13=0.52, pump_gain=(0.85, 1))
    commands = FLOWS + np.outer(12 * np.sin(ROWS / 9), [1, 0])
    handled = (ROWS >= 70) & (ROWS < 75)
    levels, _ = log(0, SHARES + handled, worn, flows=worn.delivered(commands))
    found = visit_flows(PLANT, 0, levels, commands, 2.0, VISITS, NEVER, handled)
    true = [PLANT.leak_flow(each.position, found.head_cm) for each in VISITS]
    assert found.cm3s == pytest.approx(true, rel=0.1)  # the model misses the pipe and the pump by over 10 cm³/s


def test_what_a_wide_valve_passes_on_its_way_is_left_out():
    travelling = ((ROWS >= 86) & (ROWS < 90)) | ((ROWS >= 120) & (ROWS < 124))
    levels, flows = log(2, SHARES + 0.2 * travelling)
    found = visit_flows(PLANT, 2, levels, flows, 2.0, VISITS, travelling, NEVER)
    assert found.cm3s == pytest.approx([PLANT.leak_flow(each.position, found.head_cm) for each in VISITS], rel=1e-3)


def test_a_visits_stated_error_is_cautious_for_white_noise():
    levels, flows = log(2, SHARES)
    noises = np.random.default_rng(2).normal(0, 0.03, (150, *levels.shape))
    found = [visit_flows(PLANT, 2, levels + each, flows, 2.0, VISITS, NEVER, NEVER) for each in noises]
    ratio = np.mean([each.errors_cm3s[0] for each in found]) / np.std([each.cm3s[0] for each in found])
    assert 1.5 < ratio < 3


def measured(positions, cm3s, errors):
    return Flows(np.array(positions, float), np.array(cm3s, float), np.broadcast_to(errors, len(positions)), 30)


def test_a_curve_never_falls_and_trusts_the_surer_visit():
    knots, curve = rising_curve(measured([0.25, 0.5, 1], [12, 7, 30], [1, 2, 1]), smooth=False)
    assert knots.tolist() == [0, 0.25, 0.5, 1] and curve == pytest.approx([0, 11, 11, 30])


def test_an_unsure_point_is_drawn_towards_a_straight_line():
    """The bend at the middle is 4·(y − 20)/40, so (y − 30)²/100 + (y − 20)²/100 is least at 25."""
    assert rising_curve(measured([0.5, 1], [30, 40], [10, 1e-3]))[1] == pytest.approx([0, 25, 40])


@pytest.mark.parametrize(
    ("cm3s", "variance"),
    [
        ([4, 6, 40, 60], 1 / 2),
        ([3.25, 6.75, 40, 60], 1 / 2),
        ([3, 7, 40, 60], 7 + 8 / 2),
        ([4, 6, 28, 30], 1 / 4),
        ([40, 41, 50, 90], 1 / 2),
    ],
)
def test_a_valves_own_scatter_counts_only_if_the_noise_cannot_explain_it(cm3s, variance):
    assert scatter_cm3s(measured([0.1, 0.1, 0.5, 0.5, 1], [*cm3s, 9], 1.0)) == pytest.approx(math.sqrt(variance))
