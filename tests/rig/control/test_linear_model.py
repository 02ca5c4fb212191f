import json
from pathlib import Path

import control
import numpy as np
import pytest
import scipy

from models.integration import advance
from models.plant import NO_FAULTS
from rig import load_profile, save_profile
from rig.control.linear_model import linear_model
from rig.profiles.storage import revised


@pytest.fixture(scope="module")
def fitted():
    """`rough`, as a perfect fit would give it."""
    rough = load_profile("rough")
    return revised(rough, plant=rough.true_plant.model_dump() | {"pump_lag_s": 1.5})


def test_the_operating_point_is_where_the_sensors_read_the_set_point(fitted):
    model = linear_model(fitted)
    assert model.readings[:2] == pytest.approx([45, 15])
    assert model.flows == pytest.approx(fitted.steady_flows(45, 15))
    assert model.states == ("h1", "h2", "h3", "q1", "q2")
    assert np.diag(model.C) == pytest.approx(fitted.plant.sensor_span, abs=0.01)
    assert min(control.poles(linear_model(fitted, continuous=True).to_control()).real) == pytest.approx(-1 / 1.5)


def test_the_discrete_model_is_python_controls_sampling_of_the_continuous_one(fitted):
    sampled = linear_model(fitted, continuous=True).to_control(faults=True).sample(2.0)
    discrete = linear_model(fitted, period_s=2.0).to_control(faults=True)
    assert discrete.dt == 2
    for name in "ABCD":
        assert getattr(discrete, name) == pytest.approx(getattr(sampled, name))


@pytest.mark.parametrize("fault", ["leak1", "leak2", "leak3", "clog13", "clog32", "clog20", "pump1", "pump2"])
def test_each_faults_input_moves_the_levels_as_the_fault_does(fitted, fault):
    profile = revised(fitted, plant={"pump_lag_s": 0.0})
    plant = profile.plant
    model = linear_model(profile)
    column = model.faults.index(fault)
    size = share = 0.001
    valves = [share * (index == column) for index in range(6)]
    if fault.startswith("leak"):
        size = plant.leak_flow(share, model.levels[column])
    commands = model.flows * [1 - share * (fault == pump) for pump in ("pump1", "pump2")]
    healthy = advance(plant, model.levels, plant.delivered(model.flows), 1.0, NO_FAULTS)[0]
    faulty = advance(plant, model.levels, plant.delivered(commands), 1.0, valves)[0]
    expected = model.B_faults[:, column] * size
    assert faulty - healthy == pytest.approx(expected, abs=0.002 * abs(expected).max())


def test_it_is_saved_for_matlab_and_python(cli, fitted):
    save_profile(fitted, "fitted.toml")
    cli("model", "--profile", "fitted.toml", "--out", "model.mat")
    saved = scipy.io.loadmat("model.mat", simplify_cells=True)
    assert saved["A"] == pytest.approx(linear_model(fitted).A)
    assert (saved["C"].shape, saved["D"].shape, saved["Ts"]) == ((3, 5), (3, 2), 1)
    assert saved["D_faults"][:, list(saved["faults"]).index("sensor2")].tolist() == [0, 1, 0]
    cli("model", "--out", "model.json", "--continuous", "--sensors", "h1,h3")
    saved = json.loads(Path("model.json").read_text())
    assert (saved["Ts"], saved["sensors"]) == (0, ["h1", "h3"])
    assert "already exists" in cli("model", "--out", "model.mat", status=2).err
    assert ".mat or .json" in cli("model", "--out", "model.txt", status=2).err
