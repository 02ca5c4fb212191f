"""`leak` on rough rigs: its threshold, drift and the zero."""

import json
from pathlib import Path

import numpy as np
import pytest
from benchmarks.healthy import closed_loop, healthy_series, toured, trained
from benchmarks.rough import DRIFT_CM3S, MOVES, ONSET, alarm_rate, leaking, on_outside_logs, power, unit

from designs import load_design
from designs.design import STORED
from designs.recipe import Recipe
from designs.residuals import volume
from designs.zeroing import ZeroRefusedError, zeroed
from models import InputError
from models.drift import Drift
from models.series import Series


@pytest.fixture(scope="module")
def tour():
    return toured(unit(0), [1], 1200)[0]


@pytest.fixture(scope="module")
def design(tour):
    return trained(tour, Recipe(window=60), profile="rough")


@pytest.fixture(scope="module")
def later():
    """A day with nearly all the drift that is allowed."""
    plant = unit(0).true_plant
    drifted = plant.model_copy(update={"pump_gain": tuple(np.multiply(plant.pump_gain, [0.962, 1.038]))})
    return unit(0).model_copy(update={"emulator": unit(0).emulator.model_copy(update={"plant": drifted})})


def zero(design, run, drift=None):
    return zeroed(design, [run], design.training.apparatus, ["zero"], drift)


def thresholds(design, run):
    scales = design.generator.features(run.levels, run.flows).scales_cm3s
    return np.median(scales, axis=0) / [each.P[0][0] for each in design.statistics]


def test_twenty_minutes_find_small_leaks_and_keep_the_promise(design):
    healthy = closed_loop(unit(0), [2, 3], 1200, MOVES)
    assert alarm_rate(design, healthy) <= 0.05
    assert power(design, healthy) <= 1
    for tank, (runs, flow) in enumerate(zip(leaking(unit(0), (4, 4, 1.5), 10), (4, 4, 1.5), strict=True), 1):
        assert alarm_rate(design, runs, ONSET) >= 0.9
        verdicts = design.verdicts(runs[0].levels[ONSET:], runs[0].flows[ONSET:])
        assert np.mean(verdicts.tank == tank) > 0.95
        assert np.median(verdicts.flow_cm3s) == pytest.approx(flow, rel=0.25)


def test_the_threshold_widens_away_from_the_data_and_with_less_of_them(tour, design):
    (steady,) = closed_loop(unit(0), [4], 600)
    narrow = trained(steady, Recipe(window=60), profile="rough")
    away = closed_loop(unit(0), [5], 600, [(30, 25)])[0]
    assert (thresholds(narrow, away) > 3 * thresholds(narrow, steady)).all()
    assert alarm_rate(narrow, [tour]) <= 0.05
    short = trained(tour.only(np.arange(1200) < 240), Recipe(window=60), profile="rough")
    assert short.statistics[0].gamma2 > 1.2 * design.statistics[0].gamma2
    assert (thresholds(short, tour) > 1.5 * thresholds(design, tour)).all()
    assert alarm_rate(short, [tour]) <= 0.05


def test_the_doubt_about_a_sensor_is_local(design):
    """So the jump in sensor 3, which the tour passes, costs nothing at the set point."""
    assert design.smallest_leak_cm3s[2] < 1.3
    plant = design.residual.model.plant
    seen, unseen = (design.generator.scales_at_rest(np.hstack(plant.equilibrium(*at))) for at in ((45, 15), (14, 5)))
    assert unseen[2] > 2 * seen[2]


def test_one_window_is_judged_exactly_as_among_many(tour, design):
    rows = np.arange(0, 1100, 37)
    alone = [design.statistic(tour.levels[row : row + 60], tour.flows[row : row + 60]) for row in rows]
    np.testing.assert_array_equal(alone, design.verdicts(tour.levels, tour.flows).J[rows])


def test_a_released_design_can_still_be_zeroed():
    (minutes,) = healthy_series(1, 60)
    zero(load_design("leak"), minutes).save("today.json")
    assert load_design("today.json").smallest_leak_cm3s[2] < 1.5


def test_the_margin_covers_the_error_of_a_short_training():
    """Without γ₂'s margin about half of such designs would understate the noise."""
    fresh = healthy_series(4, 1000, seed=100)
    designs = [trained(series, Recipe(window=12)) for series in healthy_series(10, 200)]
    ratios = [power(design, fresh) for design in designs]
    assert np.mean(np.array(ratios) > 1) <= 0.1


def test_the_default_window_suits_the_period_and_the_data(tour):
    every_fifth = Series(tour.levels[::5], tour.flows.reshape(-1, 5, 2).mean(axis=1), tour.valid[::5], 5.0)
    assert 30 <= trained(tour, Recipe(), profile="rough").window <= 60
    assert 6 <= trained(every_fifth, Recipe(), profile="rough").window <= 12
    assert trained(tour.only(np.arange(1200) < 100), Recipe(), profile="rough").window <= 30
    with pytest.raises(InputError, match="shorten the window"):
        trained(tour.only(np.arange(1200) < 100), Recipe(window=60), profile="rough")


def test_drift_holds_on_another_day_and_a_zero_is_sharp_again(tour, design, later):
    wide = trained(tour, Recipe(window=60, hold_drift=True), profile="rough")
    healthy = closed_loop(later, [6], 1200, MOVES)
    assert power(design, healthy) > 1.5
    assert alarm_rate(wide, healthy) <= 0.05
    assert min(alarm_rate(wide, runs, ONSET) for runs in leaking(later, DRIFT_CM3S, 20)) >= 0.9
    (minutes,) = closed_loop(later, [7], 300)
    sharp = zero(design, minutes)
    assert alarm_rate(sharp, healthy) <= 0.05
    assert (thresholds(sharp, minutes) < 1.3 * thresholds(design, minutes)).all()
    assert np.abs(sharp.verdicts(minutes.levels, minutes.flows).flow_cm3s).mean() < 0.6
    (drifted,) = sharp.residual.drifted
    pumps = [float(drifted.partition(f"pump {pump}'s flow ")[2].split()[0]) for pump in (1, 2)]
    assert pumps[0] == pytest.approx(-3.8, abs=1.5)
    assert pumps[1] > 0.5
    assert zero(wide, minutes).residual == zero(sharp, minutes).residual == sharp.residual


def test_a_zero_refuses_an_open_valve(design):
    for tank, runs in enumerate(leaking(unit(0), (5, 6, 2.5), 30), 1):
        with pytest.raises(ZeroRefusedError, match=f"tank {tank} loses"):
            zero(design, runs[0].only(np.arange(ONSET + 300) >= ONSET))
    with pytest.raises(ZeroRefusedError, match="unsteady"):
        zero(design, leaking(unit(0), (4, 1, 1), 30)[0][0].only(np.arange(ONSET + 300) < 2 * ONSET))


def test_a_tighter_allowance_refuses_what_the_default_accepts(design, later):
    with pytest.raises(ZeroRefusedError, match=r"±0\.5 %"):
        zero(design, closed_loop(later, [7], 300)[0], Drift(pump_gain=0.005, outflow=0, sensor_offset_cm=0))


def test_a_long_run_is_judged_in_parts_with_the_same_result(monkeypatch, tour, design):
    whole = design.verdicts(tour.levels, tour.flows)
    monkeypatch.setattr(volume, "_MOST_ROWS_AT_ONCE", 400)
    np.testing.assert_array_equal(design.verdicts(tour.levels, tour.flows), whole)


def test_a_damaged_covariance_is_refused():
    content = json.loads((STORED / "leak.json").read_text())
    content["residual"]["model"]["covariance"][0][0] = -1
    Path("bad.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"bad\.json: residual.*covariance"):
        load_design("bad.json")


@pytest.mark.parametrize("damage", [{"root": [[1.0]]}, {"curves_cm": None}, {"curves_cm": [[0.0]]}])
def test_damaged_curves_are_refused(design, damage):
    content = design.model_dump(mode="json")
    content["residual"]["model"] |= damage
    Path("bad.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"bad\.json: residual"):
        load_design("bad.json")


def test_the_rough_outside_logs(shared):
    cells = [cell for row in on_outside_logs(shared / "logs" / "rough") for cell in row.values()]
    assert [cell.text for cell in cells if not getattr(cell, "met", True)] == []
