import json

import control
import numpy as np
import pandas as pd
import pytest
from benchmarks.plants import DC_MOTOR, TWO_MASSES
from scipy import signal

from designs import LinearMonitor
from designs.general.statistic import METHODS
from models import InputError, LinearSystem

HEALTHY = [DC_MOTOR.run(seed, 1200) for seed in range(3)]
FRESH = DC_MOTOR.run(9, 2000)
FAULTY = np.arange(2000) >= 1000
DISCRETE = DC_MOTOR.system.to_discrete(DC_MOTOR.period_s)
MATRICES = DISCRETE.A, DISCRETE.B, DISCRETE.C, DISCRETE.D


def with_offset(run, offset):
    outputs, _ = run
    return np.split(np.hstack(run) + np.outer(FAULTY, offset), [outputs.shape[1]], axis=1)


@pytest.fixture(scope="module")
def monitor():
    return LinearMonitor.fit(HEALTHY, period_s=DC_MOTOR.period_s)


@pytest.mark.parametrize("plant", [DC_MOTOR, TWO_MASSES], ids=lambda each: each.name)
@pytest.mark.parametrize("residual", [None, "parity", "observer"])
def test_an_offset_on_any_signal_is_found_and_named(plant, residual):
    settings = {"system": plant.system, "residual": residual} if residual else {}
    made = LinearMonitor.fit([plant.run(seed, 1200) for seed in range(3)], period_s=plant.period_s, **settings)
    fresh = plant.run(9, 2000)
    assert made.guaranteed
    for name, offset in zip(made.signals, 12 * np.diag(plant.scales), strict=True):
        score = made.score(*with_offset(fresh, offset), FAULTY)
        assert (score.suspect, score.far <= 0.05, score.fdr > 0.9) == (name, True, True)


def test_the_threshold_is_gauss_s_bound_with_a_share_of_the_tolerance(monitor):
    for each in monitor.statistics:
        assert 4 / 9 * each.gamma2 * each.S[0][0] * each.P[0][0] ** 2 == pytest.approx(0.05 / 3)


def test_every_way_to_give_a_system_makes_the_same_monitor():
    continuous = DC_MOTOR.system.A, DC_MOTOR.system.B, DC_MOTOR.system.C, DC_MOTOR.system.D
    systems = [
        MATRICES[:3],
        (*continuous, 0),
        DISCRETE,
        DC_MOTOR.system,
        control.ss(*continuous),
        control.ss(*MATRICES, 0.05),
        LinearSystem(*MATRICES),
    ]
    expected = LinearMonitor.fit(HEALTHY, MATRICES).statistic(*FRESH)
    for system in systems:
        assert LinearMonitor.fit(HEALTHY, system, period_s=0.05).statistic(*FRESH) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("library", [control.tf, signal.TransferFunction])
def test_a_transfer_function_will_do(library):
    runs = [(outputs[:, 0], inputs) for outputs, inputs in HEALTHY]
    made = LinearMonitor.fit(runs, library([2], [1, 12, 20.02]), period_s=0.05)
    assert made.score(FRESH[0][:, 0] + 0.2 * FAULTY, FRESH[1], FAULTY)[:2] == pytest.approx((0, 1), abs=0.02)


def test_the_parity_residual_ignores_the_state_and_the_inputs():
    made = LinearMonitor.fit(HEALTHY, MATRICES)
    inputs = np.random.default_rng(0).normal(size=(12, 1)) * 100
    _, outputs, _ = signal.dlsim(DISCRETE, inputs, x0=[50, -70])
    assert np.array(made.matrix) @ np.hstack([outputs, inputs]).ravel() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("scheme", METHODS)
def test_the_paper_s_schemes(scheme):
    made = LinearMonitor.fit(HEALTHY, MATRICES, window=4, scheme=scheme, fault="y1")
    score = made.score(*with_offset(FRESH, [0.6, 0, 0]), FAULTY)
    assert score.fdr > 0.9 or scheme.startswith("DR1")  # which is tuned for the fault's strongest shape alone
    assert made.guaranteed == (scheme != "GLRT") == (made.objective is not None)
    assert score.far <= 0.05 or not made.guaranteed


def test_the_paper_s_knobs_are_used():
    knobs = {"alpha": 3.0, "gamma1": 0.01, "gamma2": 2.0}
    made = LinearMonitor.fit(HEALTHY, MATRICES, window=4, scheme="DR1-U-alpha", fault=[1, 0], **knobs)
    assert made.statistics[0].model_dump(include=set(knobs)) == knobs
    looser = LinearMonitor.fit(HEALTHY, MATRICES, window=4, scheme="DR1-U-alpha", fault="y1", **knobs | {"gamma2": 4})
    assert made.objective == pytest.approx(2 * looser.objective)


def test_runs_that_differ_raise_the_threshold():
    shifts = np.random.default_rng(3).normal(size=(30, 2)) * [0.1, 0.5]
    runs = [(y + shift, u) for shift, (y, u) in zip(shifts, (DC_MOTOR.run(n, 400) for n in range(30)), strict=True)]
    across, within = LinearMonitor.fit(runs[:8], MATRICES), LinearMonitor.fit(runs[:1], MATRICES)
    assert np.mean([across.score(*run).far for run in runs[8:]]) <= 0.05
    assert np.mean([within.score(*run).far for run in runs[8:]]) > 0.4
    assert "across 8 runs" in across.notes[0]
    assert "within one run" in within.notes[0]
    assert not within.audit(runs[8:]).passed


def test_slow_residuals_have_no_guarantee():
    walk = np.cumsum(np.random.default_rng(0).normal(size=(1200, 2)), axis=0)
    made = LinearMonitor.fit([(HEALTHY[0][0] + walk, HEALTHY[0][1])], MATRICES)
    assert not made.guaranteed
    assert not made.audit([FRESH]).passed


def test_it_is_saved_loaded_and_audited(monitor):
    monitor.save("motor.json")
    loaded = LinearMonitor.load("motor.json")
    assert (loaded.statistic(*FRESH) == monitor.statistic(*FRESH)).all()
    assert loaded.audit([FRESH]).passed
    assert not loaded.audit([(FRESH[0] + np.random.default_rng(0).normal(size=(2000, 2)) * 0.05, FRESH[1])]).passed
    with pytest.raises(InputError, match="motor"):
        monitor.save("motor.json")


def test_the_score_counts_whole_windows(monitor):
    outputs, inputs = with_offset(FRESH, [5, 0, 0])
    outputs[1500] = np.nan
    J = monitor.statistic(outputs, inputs)
    assert np.flatnonzero(np.isnan(J)).tolist() == list(range(1489, 1501))
    score = monitor.score(outputs, inputs, FAULTY)
    assert score.far == np.mean(J[:989] > 1)
    assert score.fdr == np.sum(J[989:] > 1) / 988
    assert score.delay_samples == np.argmax(J[989:] > 1)


def test_the_sequential_test_finds_a_smaller_offset(monitor):
    sequential = LinearMonitor.fit(HEALTHY, period_s=0.05, alarms_per_day=1)
    small = with_offset(FRESH, [0.02, 0, 0])
    assert sequential.score(*small, FAULTY).far == 0
    assert sequential.score(*small, FAULTY).fdr > 0.8 > 0.4 > monitor.score(*small, FAULTY).fdr


Y, U = HEALTHY[0]


@pytest.mark.parametrize(
    ("runs", "settings", "words"),
    [
        ([(Y[:, :1], U)], {"system": (np.eye(2) / 2, np.ones((2, 1)), [[1, 0]])}, "observable"),
        ([(Y[:, :1], U)], {"system": MATRICES}, "the system has 2 outputs and 1 inputs"),
        ([(Y, U)], {"system": (np.eye(2), np.ones((3, 1)), np.eye(2))}, "B"),
        ([(Y, U)], {"system": DC_MOTOR.system}, "give period_s"),
        ([(Y, U, 0.1)], {"system": DISCRETE}, "period of 0.05 s and the runs 0.1 s"),
        ([(Y, U, 0.1), (Y, U, 0.2)], {}, "periods from 0.1 to 0.2 s"),
        ([(Y, U[1:])], {}, "1200 rows and inputs 1199"),
        ([(Y, U), (Y, None)], {}, "run 2 has other columns"),
        ([(Y.T, None)], {}, "1200 signals"),
        ((Y, U), {}, "a list of"),
        ([(Y * [1, 0], U)], {}, "y2 is constant"),
        ([(np.column_stack([Y, Y.sum(axis=1)]), U)], {}, "y1, y2, y3 are collinear"),
        ([(Y[:100], U[:100])], {}, "too few rows"),
        ([(Y, U)], {"scheme": "DR1-U"}, "needs a fault"),
        ([(Y, U)], {"scheme": "DR1-U", "fault": "speed"}, "choose from y1, y2, u1"),
        ([(Y, U)], {"gamma2": 2}, "choose from DR1-U"),
        ([(Y, U)], {"residual": "observer"}, "with a system"),
        ([(Y, U)], {"alarms_per_day": 1}, "give period_s"),
        ([(Y, U)], {"window": 0}, "window is 0"),
    ],
)
def test_bad_input_names_its_cause(runs, settings, words):
    with pytest.raises(InputError, match=words):
        LinearMonitor.fit(runs, **settings)


def write_table(name, run, period_s=0.05, **more):
    columns = {"time_s": np.arange(len(run[1])) * period_s, "volts": run[1][:, 0]}
    pd.DataFrame(columns | {"speed": run[0][:, 0], "<b>amps": run[0][:, 1]} | more).to_csv(name, index=False)


def test_the_command_gives_what_python_does(cli, monitor, tmp_path):
    for number, run in enumerate(HEALTHY):
        write_table(f"healthy{number}.csv", run)
    faulty = with_offset(FRESH, [0, 0.5, 0])
    write_table("faulty.csv", faulty, anomaly=FAULTY.astype(int))
    write_table("fresh.csv", FRESH)
    write_table("slow.csv", FRESH, 0.1)
    files = [f"healthy{number}.csv" for number in range(3)]
    cli("monitor", *files, "--inputs", "volts", "--out", "motor.json")
    expected = monitor.score(*faulty, FAULTY)._asdict() | {"suspect": "<b>amps"}
    for arguments in (["faulty.csv@1001"], ["faulty.csv", "--label", "anomaly"]):
        said = cli("monitor", "--load", "motor.json", "--test", *arguments, "--json", "--report", "r.html", "--force")
        assert json.loads(said.out)["tests"] == {arguments[0]: pytest.approx(expected)}
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;amps" in page
    assert "<b>amps" not in page
    assert "passed its audit" in cli("monitor", "fresh.csv", "--load", "motor.json").out
    assert "FAILED its audit" in cli("monitor", "faulty.csv", "--load", "motor.json", status=1).out
    assert "periods from 0.05 to 0.1" in cli("monitor", "fresh.csv", "slow.csv", status=2).err
    assert "resample it" in cli("monitor", "--load", "motor.json", "--test", "slow.csv", status=2).err
    assert "tankrig monitor" in cli("import", "fresh.csv", "--out", "run", status=2).err


def test_the_command_takes_a_system(cli, tmp_path):
    write_table("healthy.csv", HEALTHY[0])
    (tmp_path / "motor.json").write_text(json.dumps({"A": DC_MOTOR.A, "B": DC_MOTOR.B, "C": DC_MOTOR.C, "dt": 0}))
    cli("monitor", "healthy.csv", "--inputs", "volts", "--system", "motor.json", "--out", "made.json")
    expected = LinearMonitor.fit(HEALTHY[:1], MATRICES).statistic(*FRESH)
    assert LinearMonitor.load("made.json").statistic(*FRESH) == pytest.approx(expected, rel=1e-5)
