"""MATLAB's objects, cutting a stretch, and thinning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import needs_mat_io
from hypothesis import given
from hypothesis import strategies as st

from rig import import_log, load_run

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
CHANNELS = {name: f"y{number}" for number, name in enumerate(["u1", "u2", "h1", "h2", "h3"], 1)}


def table(run):
    return np.column_stack([run.t, run.flows, run.levels])


def write(t, flows, levels):
    np.savetxt("log.csv", np.column_stack([t, flows, levels]), "%.9g", ",", header="t,u1,u2,h1,h2,h3", comments="")


@needs_mat_io
@pytest.mark.parametrize(("file", "mapping"), [("timeseries.mat", CHANNELS), ("timetable.mat", {}), ("v73.mat", {})])
def test_matlab_objects_give_the_reference_log(file, mapping):
    expected = table(import_log(INPUTS / "ref_log.csv"))
    assert expected[-1].tolist() == [195, 39.75, 39.5, 43.9, 16.95, 28.56]
    np.testing.assert_allclose(table(import_log(INPUTS / file, mapping=mapping)), expected, atol=1e-6)


@needs_mat_io
@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2026-03-01 23:59")], ids=["durations", "dates"])
def test_a_timetables_units_are_honoured(monkeypatch, start):
    import matio

    expected = table(import_log(INPUTS / "ref_log.csv"))
    frame = pd.DataFrame(expected[:, 1:] * [1e-3, 1e-3, 10, 10, 10], columns=["Q1", "Q2", "h1", "h2", "h3"])
    frame.index = (start + pd.to_timedelta(expected[:, 0], "s")).as_unit("s").rename("Time")
    matio.save_to_mat("log.mat", {"log": frame}, version="v7")
    content = matio.load_from_mat("log.mat", add_table_attrs=True)
    content["log"].attrs["varUnits"] = ["l/s", "l/s", "mm", "mm", "mm"]  # mat-io reads units, but cannot write them
    monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: content)
    np.testing.assert_allclose(table(import_log("log.mat")), expected, atol=1e-6)


def test_a_cut_counts_from_the_first_row_on_the_logs_own_clock(cli):
    rows = table(import_log(INPUTS / "ref_log.csv"))
    write(1000 + 2 * rows[:, 0], rows[:, 1:3], rows[:, 3:])
    cli("import", "log.csv", "--out", "run", "--from", 100, "--until", 300, "--time-scale", 0.5, "--leak", "3@1200")
    run = load_run("run")
    np.testing.assert_allclose(table(run), rows[10:31] - [50, 0, 0, 0, 0, 0])
    assert run.t[run.fault][0] == 50


@pytest.mark.parametrize(
    "cut", ["--from 500", "--from 100 --until 50", "--from 1 --until 2", "--from -5", "--from nan"]
)
def test_a_cut_that_leaves_nothing_is_refused(cli, cut):
    assert "within 0 to 195 s" in cli("import", INPUTS / "ref_log.csv", "--out", "run", *cut.split(), status=2).err
    assert not Path("run").exists()


def test_thinning_uses_every_reading_and_keeps_levels_in_step_with_flows():
    t = np.arange(12_000) / 100
    pumped = np.where(t // 10 % 2, 80.0, 0.0)
    true = 10 + np.append(0, np.cumsum(pumped[:-1])) / 100 / 154
    write(t, np.tile(pumped, (2, 1)).T, true[:, None] + np.random.default_rng(0).normal(0, 0.1, (len(t), 3)))
    run = import_log("log.csv", period_s=1)
    errors = run.levels - true[::100, None]
    assert errors[run.t % 10 > 0].std() < 0.015  # away from the corners; one reading has 0.1
    assert errors[run.flows[:, 0] > 0].mean() == pytest.approx(0, abs=0.02)  # half a period late would be 0.26


@given(st.integers(0, 1000), st.floats(0.3, 6))
def test_thinning_is_exact_on_a_ramp_whatever_the_spacing_and_gaps(seed, period_s):
    random = np.random.default_rng(seed)
    t = np.cumsum(random.uniform(0.02, 0.3, 400) + 9 * (random.random(400) < 0.01))
    write(t, np.full((400, 2), 30), [40, 15, 27] + 0.05 * (t - t[0])[:, None])
    run = import_log("log.csv", period_s=period_s)
    assert run.levels[run.valid, 0] == pytest.approx(
        40 + 0.05 * run.t[run.valid], abs=1e-3 * period_s
    )  # a row that near counts as on time
