"""The emulated water, pumps and sensors, against scipy's integration and sums done by hand."""

import numpy as np
import oracle
import pytest
from helpers import changed
from scipy import stats

from models.plant import NO_FAULTS
from rig import load_profile
from rig.emulator.physics import Physics, emulated, fingerprint
from rig.profiles.profile import NOISE_FAMILIES

QUIET = {"level_noise_cm": 0, "pump_noise_cm3s": 0, "quantum_cm": 0}
HOME = np.array(oracle.HOME_CM3S)


def physics(seeds=1, start=(45.0, 15.0), **settings):
    start_cm = np.array(start) if isinstance(seeds, int) else np.tile(start, (len(seeds), 1))
    return Physics(emulated(changed(emulator=QUIET | settings)), seeds, start_cm)


def stored_cm3(water):
    return oracle.AREA_CM2 * water.levels.sum(axis=-1)


@pytest.mark.parametrize("valve", range(6))
def test_each_valve_moves_the_water_as_the_equations_say(valve):
    water = physics()
    valves = 0.4 * np.eye(6)[valve]
    water.advance(np.array([60.0, 5.0]), valves.tolist(), 60)
    assert water.levels == pytest.approx(oracle.after(60, pumps=(60, 5), leaks=valves[:3], clogs=valves[3:]), abs=1e-4)
    assert water.readings == pytest.approx(water.levels)


def test_a_pump_has_its_dead_band_gain_and_curvature():
    water = physics(plant={"pump_gain": [1.2, 1], "pump_curvature": [-0.2, 0], "pump_dead_band_cm3s": [10, 10]})
    water.advance(np.array([60.0, 9.0]), NO_FAULTS, 20)
    assert water.levels == pytest.approx(oracle.after(20, pumps=(1.2 * 50 * 0.9, 0)), abs=1e-4)


def test_a_lagging_pump_withholds_the_lag_times_its_step():
    water = physics(start=(20.0, 20.0), pump_lag_s=4, plant={"outlet_shut": True})
    water.advance(np.zeros(2), NO_FAULTS, 1)
    before = stored_cm3(water)
    for _ in range(3):
        water.advance(np.array([50.0, 0.0]), NO_FAULTS, 2)
    assert stored_cm3(water) - before == pytest.approx(50 * (6 - 4 * (1 - np.exp(-6 / 4))))


def test_what_is_pumped_past_the_rim_is_spilled_until_the_cut_off_acts():
    spilling, guarded = (physics(start=(61.0, 61.0), cutoff=on, plant={"outlet_shut": True}) for on in (False, True))
    before = stored_cm3(spilling)
    for _ in range(20):
        for water in (spilling, guarded):
            water.advance(np.array([100.0, 0.0]), NO_FAULTS, 1)
    assert stored_cm3(spilling) - before + spilling.spilled_cm3 == pytest.approx(2000, rel=0.01)
    assert (spilling.levels.max(), spilling.cut_off) == (62, False)
    assert guarded.spilled_cm3 < spilling.spilled_cm3 / 2


def test_a_sensor_has_its_offset_span_bow_jump_and_step():
    plant = {"sensor_offset_cm": [1, 0, 0], "sensor_span": [1, 1.1, 1], "sensor_bow_cm": [0, 0, 0.5]}
    assert physics(start=(31.0, 31.0), plant=plant).readings == pytest.approx([32, 34.1, 31.5])
    assert physics(start=(31.0, 31.0), sensor3_jump_cm=[30, 0.2]).readings == pytest.approx([31, 31, 31.2])
    assert physics(start=(29.0, 29.0), sensor3_jump_cm=[30, 0.2]).readings == pytest.approx([29, 29, 29])
    assert physics(start=(45.2, 14.9), quantum_cm=0.5).readings == pytest.approx([45, 15, 30.5])


def test_ripple_repeats_every_17_cm_and_drift_every_period():
    errors = [physics(start=(h, h), sensor_ripple_cm=0.1).readings - h for h in np.arange(10, 44.1, 0.25).tolist()]
    assert errors[0] == pytest.approx(errors[68])
    assert errors[0] == pytest.approx(-errors[34])
    assert np.max(errors, axis=0) == pytest.approx([0.1] * 3, rel=0.01)
    water = physics(drift_cm=0.3, drift_period_s=400)
    drifts = []
    for _ in range(101):
        drifts.append(water.readings - water.levels)
        water.advance(HOME, NO_FAULTS, 4)
    assert drifts[0] == pytest.approx(drifts[100])
    assert drifts[0] == pytest.approx(-drifts[50])
    assert np.max(drifts, axis=0) == pytest.approx([0.3] * 3, rel=0.01)


SHAPES = {
    "student-t": stats.t(5, scale=np.sqrt(3 / 5)).cdf,
    "gaussian": stats.norm().cdf,
    "laplace": stats.laplace(scale=np.sqrt(0.5)).cdf,
    "uniform": stats.uniform(-np.sqrt(3), 2 * np.sqrt(3)).cdf,
    "skewed": stats.gamma(2, loc=-np.sqrt(2), scale=np.sqrt(0.5)).cdf,
    "two-peaked": lambda x: (stats.norm.cdf(x, -0.9, np.sqrt(0.19)) + stats.norm.cdf(x, 0.9, np.sqrt(0.19))) / 2,
}


@pytest.mark.parametrize("family", NOISE_FAMILIES)
def test_level_noise_has_its_family_and_its_size(family):
    water = physics(range(2000), noise=family, level_noise_cm=0.2)
    assert stats.kstest(((water.readings - water.levels) / 0.2).ravel(), SHAPES[family]).pvalue > 0.001


def test_splash_grows_with_the_flow_and_spares_tank_3():
    water = physics(range(3000), noise="gaussian", level_noise_cm=0.1, splash_cm=0.4)
    water.advance(np.tile([100.0, 25.0], (3000, 1)), NO_FAULTS, 1)
    assert (water.readings - water.levels).std(axis=0) == pytest.approx(np.hypot(0.1, [0.4, 0.2, 0]), rel=0.05)


def test_pump_noise_has_its_size_and_its_correlation_over_5_s():
    water = physics(range(3000), start=(20.0, 20.0), pump_noise_cm3s=2, plant={"outlet_shut": True})
    stored = [stored_cm3(water)]
    for _ in range(3):
        water.advance(np.tile([30.0, 0.0], (3000, 1)), NO_FAULTS, 2.5)
        stored.append(stored_cm3(water))
    flows = np.diff(stored, axis=0) / 2.5
    assert flows.mean(axis=1) == pytest.approx([30] * 3, abs=0.15)
    assert flows.std(axis=1) == pytest.approx([2] * 3, rel=0.05)
    assert np.corrcoef(flows[0], flows[2])[0, 1] == pytest.approx(0.8, abs=0.03)


def test_failed_sensors_and_pumps():
    water = physics()
    failures = water.begin_failures()
    failures.gain[0], failures.offset_cm[0], failures.drift_cms[1], failures.stuck[2] = 0.5, 2, -0.1, True
    failures.pump_share[0], failures.pump_least_cm3s[1] = 0.25, 70
    water.advance(np.array([80.0, 0.0]), NO_FAULTS, 10)
    h1, h2, _ = oracle.after(10, pumps=(20, 70))
    assert water.readings == pytest.approx([h1 / 2 + 2, h2 - 1, oracle.HOME_CM[2]], abs=1e-4)


def test_a_mismatch_of_1_is_the_worn_rig_and_only_the_plant_and_noise_make_a_fingerprint():
    worn = emulated(load_profile("worn"))
    mismatched = emulated(load_profile(), mismatch=1)
    assert (mismatched.plant.a20, mismatched.pump_lag_s, mismatched.drift_cm) == pytest.approx((0.69, 1, 0.05))
    assert fingerprint(worn) == fingerprint(worn.model_copy(update={"day": 3, "cutoff": False}))
    assert fingerprint(worn) != fingerprint(worn.model_copy(update={"unit": 3}))
