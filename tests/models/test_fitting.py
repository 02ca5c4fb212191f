import dataclasses

import numpy as np
import pytest
from benchmarks.healthy import closed_loop, toured
from benchmarks.rough import unit

from models import InputError, Plant
from models.curves import KNOTS
from models.fitting import identify_plant
from models.parameters import NAMED, PARAMETERS, PRIOR, to_plant, to_vector
from models.plant import NO_FAULTS
from models.series import Series
from models.volume import VolumeBalance
from rig.emulator.physics import Physics, emulated
from rig.procedures.recording import tour_setpoints
from rig.profiles.storage import revised


def fitted(*data):
    return identify_plant(data, Plant(), ["run"] * len(data))


def stepped(profile, start_cm, commands, seconds):
    """Open loop, with each pair of commands held for that long."""
    physics, rows = Physics(emulated(profile), 1, np.array(start_cm, float)), []
    for flows in np.repeat(np.array(commands, float), seconds, axis=0):
        rows.append(np.hstack([physics.readings, flows]))
        physics.advance(flows, NO_FAULTS, 1.0)
    rows = np.array(rows)
    return Series(rows[:, :3], rows[:, 3:], np.ones(len(rows), bool), 1.0)


@pytest.fixture(scope="module")
def tour():
    return toured(unit(3), [3], 1200)[0]


def test_the_residual_is_the_least_squares_slope_of_the_unexplained_volume(tour):
    plant, levels, flows = Plant(), tour.levels[140:170], tour.flows[140:170]
    root = 0.5 * np.sqrt(2 * 981 * (levels[:, 0] - levels[:, 2]))
    inflow = flows[:-1, 0] - 0.46 * (root[1:] + root[:-1]) / 2
    unexplained = np.append(0, np.cumsum(inflow)) - 154 * levels[:, 0]
    slope = np.polyfit(np.arange(30), unexplained, 1)[0]
    assert VolumeBalance.over(plant, levels, flows, 1.0, 30).residuals[0, 0] == pytest.approx(slope)


def test_the_sensitivities_match_finite_differences(tour):
    plant = unit(3).true_plant.model_copy(update={"pump_lag_s": 1.0, "drains": (0.1, 0.2, 0.1)})

    def balance(step):
        return VolumeBalance.over(to_plant(plant, to_vector(plant) + step), tour.levels, tour.flows, 1.0, 20)

    for index, step in enumerate(np.diag(PRIOR * 1e-4)):
        numeric = (balance(step).residuals - balance(-step).residuals) / (2 * step[index])
        error = balance(0 * step).sensitivities()[..., index] - numeric
        assert np.linalg.norm(error) < 0.07 * np.linalg.norm(numeric), PARAMETERS[index].name


def test_the_curves_act_as_their_sensitivities_say_and_as_a_sensors_error_does(tour):
    plant = unit(3).true_plant
    knots_cm = np.linspace(0, plant.height_cm, KNOTS)
    curves = 0.1 * np.sin(knots_cm / 3 + np.arange(3)[:, None])
    flat, curved = (VolumeBalance.over(plant, tour.levels, tour.flows, 1.0, 60, each) for each in (0 * curves, curves))
    effect = curved.residuals - flat.residuals
    np.testing.assert_allclose(flat.sensitivities()[..., NAMED:] @ curves.ravel(), effect, atol=1e-9)
    errors = np.transpose([np.interp(tour.levels[:, n], knots_cm, curves[n]) for n in range(3)])
    exact = VolumeBalance.over(plant, tour.levels - errors, tour.flows, 1.0, 60).residuals - flat.residuals
    assert np.linalg.norm(effect - exact) < 0.1 * np.linalg.norm(exact)


def test_a_tour_gives_the_true_plant_within_its_stated_errors(tour):
    fit = fitted(tour)
    truth = to_vector(unit(3).true_plant.model_copy(update={"pump_lag_s": 1.5}))[:-3]  # it has no drains
    assert max(abs(each.value - true) / each.uncertainty for each, true in zip(fit.estimates, truth, strict=True)) < 4
    assert max(fit.error_after_cm3s) < 1 < 5 < max(fit.error_before_cm3s)
    assert not fit.warnings
    assert not fit.plant.outlet_shut


def test_two_minutes_give_a_usable_and_more_uncertain_model(tour):
    short, long = fitted(stepped(unit(3), (30, 10), [(85, 0), (0, 85), (50, 50), (10, 20)], 30)), fitted(tour)
    assert short.estimates[0].uncertainty > 2 * long.estimates[0].uncertainty
    assert any("longer run" in text for text in short.advice)
    before, after = (VolumeBalance.over(p, tour.levels, tour.flows, 1.0, 60).residuals for p in (Plant(), short.plant))
    assert np.sqrt(np.mean(after**2)) < np.sqrt(np.mean(before**2)) / 2


def test_a_shut_outlet_and_a_dead_band_are_found_from_empty():
    plant = unit(0).emulator.plant.model_dump() | {"outlet_shut": True}
    profile = revised(unit(0), emulator={"plant": plant, "level_noise_cm": 0.01, "splash_cm": 0})
    fit = fitted(stepped(profile, (0, 0), [(80, 0), (10, 0), (0, 60), (20, 10), (40, 20), (0, 90)], 40))
    assert fit.plant.outlet_shut
    for estimate, true in zip((each for each in fit.estimates if "dead_band" in each.name), (5.5, 4.5), strict=True):
        assert estimate.value == pytest.approx(true, abs=3 * estimate.uncertainty)
        assert estimate.value > estimate.error
    assert not any("clock" in text or "swapped" in text for text in fit.warnings)


def test_only_data_that_bound_nothing_are_refused(tour):
    assert fitted(tour.only(np.arange(1200) // 12 == 13)).estimates[0].uncertainty > 0.03
    with pytest.raises(InputError, match="too few samples"):
        fitted(tour.only(np.arange(1200) < 5))


@pytest.mark.parametrize("period_s", [4.0, 0.4])
def test_a_wrong_clock_is_named_with_its_correction(tour, period_s):
    (warning,) = fitted(dataclasses.replace(tour, period_s=period_s)).warnings
    assert "clock" in warning
    assert float(warning.split()[3]) == pytest.approx(1 / period_s, rel=0.2)


def test_an_unmarked_leak_is_named_with_its_tank_and_time():
    valves = np.array([[0, 0, 0.05, 0, 0, 0]])
    (warning,) = fitted(*closed_loop(unit(3), [1], 1200, tour_setpoints(unit(3)), valves, 600)).warnings
    assert warning.startswith("tank 3")
    assert float(warning.partition("about ")[2].split()[0]) == pytest.approx(600, abs=60)


def test_one_drain_is_no_unexplained_loss():
    plant = Plant(drains=(0, 0, 0.3))
    levels, flows = (np.tile(each, (30, 1)) for each in plant.equilibrium(40, 15))
    assert VolumeBalance.over(plant, levels, flows, 1.0, 30).residuals[0] == pytest.approx([0, 0, 0], abs=1e-6)
