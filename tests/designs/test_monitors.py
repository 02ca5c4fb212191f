from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.stats import chi2

AS_EXACT = "--gamma2", 1, "--json"  # the expected values take the covariance as exact


def limits(result):
    return {each["rule"]: [each["threshold"], *each["alarm_rates"].values()] for each in result.json["limits"]}


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        ("t2", {"chi2": [19.68, 9.2, 99.4, 26.9], "chebyshev": [220, 0, 95.9, 0], "gauss": [156.54, 0, 98.5, 0]}),
        ("spe", {"chi2": [35.34, 20.2, 99.9, 100], "gauss": [410.52, 0, 12.2, 0]}),
    ],
)
def test_tennessee_eastman(cli, shared, index, expected):
    data = shared / "data" / "tennessee-eastman"
    tests = [f"--test={data / name}" for name in ("d00_te.dat", "d01_te.dat@161", "d04_te.dat@161")]
    found = limits(cli("threshold", data / "d00.dat", "--index", index, "--components", 11, *tests, *AS_EXACT))
    for rule, (threshold, *rates) in expected.items():
        assert found[rule][0] == pytest.approx(threshold, abs=0.006)
        assert 100 * np.array(found[rule][1:]) == pytest.approx(rates, abs=0.06)


def test_a_given_matrix_on_a_transposed_table(cli):
    rows = np.random.default_rng(0).normal(size=(2000, 3))
    np.savetxt("healthy.txt", rows.T)
    np.savetxt("test.csv", rows + 2, delimiter=",", header="a,b,c", comments="")
    np.savetxt("M.txt", np.linalg.inv(np.cov(rows.T)))
    found = limits(cli("threshold", "healthy.txt", "--index", "M.txt", "--test", "test.csv", *AS_EXACT))
    assert found["chi2"][0] == pytest.approx(chi2.ppf(0.95, 3))
    assert found["chebyshev"][0] == pytest.approx(3 / 0.05)
    assert found["bounded"][0] <= found["gauss"][0] < found["chebyshev"][0]
    assert found["chi2"][1] > found["gauss"][1]


def test_a_constant_column_is_named(cli):
    np.savetxt("flat.txt", np.column_stack([np.arange(50), np.ones(50)]))
    assert "column 2: it is constant" in cli("threshold", "flat.txt", status=2).err


def test_columns_are_matched_by_name_and_time_is_no_variable(cli):
    table = np.column_stack([np.arange(500), np.random.default_rng(0).normal([0, 10, 20], 1, (500, 3))])
    np.savetxt("healthy.csv", table, delimiter=",", header="Time,a,b,c", comments="")
    np.savetxt("turned.csv", table[:, :0:-1], delimiter=",", header="C,B,A", comments="")
    found = limits(cli("threshold", "healthy.csv", "--test", "healthy.csv", "--test", "turned.csv", "--json"))
    assert found["chi2"][0] == pytest.approx(chi2.ppf(0.95, 3))
    assert found["chi2"][1] == found["chi2"][2] < 0.1


RANDOM = np.random.default_rng(3)
VARIABLES = dict(zip("pqT", RANDOM.normal([12, 30, 21], 0.1, (80, 3)).round(3).T, strict=True))


def write(name, columns):
    rows = zip(*([str(cell) for cell in column] for column in columns.values()), strict=True)
    Path(name).write_text("".join(",".join(row) + "\n" for row in [columns, *rows]))
    return name


@pytest.fixture
def monitored(cli, monkeypatch):
    """The variables that `threshold` takes from a file, with what it said."""
    monkeypatch.setattr("designs.general.monitors.MAX_BOUNDED_DIMENSION", 0)  # the one limit that needs a solver

    def run(*arguments):
        result = cli("threshold", *arguments, "--json")
        return result.json, result.err

    return run


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("", RANDOM.permutation(500)[:80], "counter"),
        ("Unnamed: 0", np.sort(RANDOM.permutation(500)[:80]), "counter"),
        ("heartbeat", np.arange(80) % 32, "counter"),
        ("uptime", np.cumsum(RANDOM.integers(990, 1010, 80)), "counter"),
        ("Time (s)", np.cumsum(RANDOM.uniform(0.5, 1.5, 80)), "time"),
        ("faultNumber", np.repeat([0, 3], 40), "label"),
        ("operator", ["A", "B"] * 40, "text"),
        ("setpoint", np.full(80, 4.5), "constant"),
    ],
)
def test_counters_clocks_and_labels_are_no_variables(monitored, name, values, reason):
    result, _ = monitored(write("healthy.csv", {name: values} | VARIABLES))
    assert result["variables"] == ["p", "q", "T"]
    (text,) = result["left_out"]
    assert "column 1" in text and reason in text


@pytest.mark.parametrize(
    ("options", "variables"),
    [
        ("--columns p,T", "p T"),
        ("--columns 2-4 --exclude q", "p T"),
        ("--exclude 2 --exclude flow*", "q T"),
        ("--columns n,p", "n p"),
    ],
)
def test_columns_are_chosen_and_excluded(monitored, options, variables):
    write("healthy.csv", {"n": np.arange(80)} | VARIABLES | {"flow1": RANDOM.random(80)})
    assert monitored("healthy.csv", *options.split())[0]["variables"] == variables.split()


@pytest.mark.parametrize("words", [(0, 1), ("Normal", "Attack")])
def test_a_label_scores_false_alarms_and_detection_apart(monitored, words):
    labelled, shifted = np.arange(80) >= 60, np.arange(80) >= 65
    shifted[:3] = True
    write("test.csv", VARIABLES | {"p": VARIABLES["p"] + 5 * shifted, "state": np.array(words)[1 * labelled]})
    result, _ = monitored(write("healthy.csv", VARIABLES), "--test", "test.csv", "--label", "state")
    (limit,) = (each for each in result["limits"] if each["rule"] == "chebyshev")
    assert (limit["false_alarm_rates"], limit["detection_rates"]) == ({"test.csv": 3 / 60}, {"test.csv": 15 / 20})
    assert monitored("test.csv", "--label", "state", "--missing", "none")[0]["samples"] == 60


def test_a_header_of_numbers_beside_a_name_is_no_sample(monitored):
    result, _ = monitored(write("a.csv", {"time": np.arange(80)} | dict(zip("012", VARIABLES.values(), strict=True))))
    assert (result["samples"], len(result["variables"])) == (80, 3)


def test_readings_with_any_unit_are_monitored_and_unreadable_ones_warned_of(monitored):
    cells = {name: [f"{value} mS/cm" for value in values] for name, values in VARIABLES.items()}
    result, _ = monitored(write("a.csv", cells | {"r": [f"r={value}" for value in VARIABLES["p"]]}))
    assert result["variables"] == ["p", "q", "T"]
    assert "column 4 'r' is not monitored" in result["warnings"][0]


def test_healthy_rows_that_break_the_guarantee_are_explained(monitored):
    write("test.csv", VARIABLES | {"q": VARIABLES["q"] + 5, "anomaly": np.zeros(80)})
    assert "column 2 'q' has moved" in monitored(write("a.csv", VARIABLES), "--test=test.csv", "--label=anomaly")[1]


def test_a_test_tables_units_are_converted_or_refused(cli, monitored):
    write("healthy.csv", {"p [kPa]": VARIABLES["p"], "q": VARIABLES["q"]})
    write("bar.csv", {"q": VARIABLES["q"], "p": [f"{value / 100} bar" for value in VARIABLES["p"]]})
    rates = monitored("healthy.csv", "--test=healthy.csv", "--test=bar.csv")[0]["limits"][1]["alarm_rates"]
    assert rates["bar.csv"] == rates["healthy.csv"] == 0.05
    write("volts.csv", {"p [V]": VARIABLES["p"], "q": VARIABLES["q"]})
    assert "'p [V]' is in V" in cli("threshold", "healthy.csv", "--test=volts.csv", status=2).err


def test_variables_with_their_own_rates_are_read_at_the_slowest(monitored):
    content = {
        "p": {"time": np.arange(80.0), "signals": {"values": VARIABLES["p"]}},
        "q": {"time": 2 * np.arange(40.0), "signals": {"values": VARIABLES["q"][::2]}},
    }
    scipy.io.savemat("rates.mat", content)
    write("same.csv", {name: VARIABLES[name][::2] for name in "pq"})
    assert monitored("rates.mat")[0]["limits"] == monitored("same.csv")[0]["limits"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"q": ["oops", *VARIABLES["q"][1:]]}, "", "line 2: 'oops' in column 3 'q'"),
        ({"q": ["1 bar", *(f"{v} kPa" for v in VARIABLES["q"][1:])]}, "", "in column 3 'q'"),
        ({"q": 2 * VARIABLES["T"]}, "", "column 3 'q', column 4 'T' are combinations"),
        ({}, "--exclude r", "choose from 1 'time', 2 'p'"),
        ({}, "--label r", "no table has that column"),
    ],
)
def test_a_message_gives_the_columns_name_and_number(cli, changes, options, message):
    write("healthy.csv", {"time": np.arange(80)} | VARIABLES | changes)
    assert message in cli("threshold", "healthy.csv", *options.split(), status=2).err
