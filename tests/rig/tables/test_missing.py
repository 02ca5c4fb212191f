"""Codes for no reading, wild values and labels, as `threshold` meets them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from rig.tables.missing import readings, without_wild
from rig.tables.samples import Choice
from rig.tables.table import Column
from rig.tables.variables import read_healthy, read_like

NAMES = ["level", "flow", "pressure"]
RANDOM = np.random.default_rng(5)
HEALTHY = RANDOM.normal([50, 20, 5], 1, (300, 3)).round(3)
FRESH = RANDOM.normal([50, 20, 5], 1, (200, 3)).round(3)
FAULTY = FRESH + np.array([15, 0, 0])
LAST_QUARTER = np.arange(200) >= 150
CODES = ["-9999", "9999", "-999.25", "-99", "32767", "-32768", "65535", "1e30", "-3.4028235e38", "9.9E+37", "inf"]
WORDS = ["", "NaN", "#N/A", "#DIV/0!", "Bad Input", "I/O Timeout", "****", "-1.#IND", "OVER"]


def write(name, rows, cells=(), **more):
    """`cells` are (row, column, text) to put in."""
    table = [[*map(str, row), *(str(each[index]) for each in more.values())] for index, row in enumerate(rows)]
    for row, column, text in cells:
        table[row][column] = text
    Path(name).write_text("".join(",".join(row) + "\n" for row in [[*NAMES, *more], *table]))
    return name


@pytest.fixture(autouse=True)
def no_solver(monkeypatch):
    monkeypatch.setattr("designs.general.monitors.MAX_BOUNDED_DIMENSION", 0)


def gauss(result, rate):
    (limit,) = (each for each in result.json["limits"] if each["rule"] == "gauss")
    return next(iter(limit[rate].values()))


@pytest.mark.parametrize("cell", ["-9999.0", "", "0", "1234.5"])
def test_one_bad_cell_is_named_and_blinds_nothing(cli, cell):
    result = cli("threshold", write("a.csv", HEALTHY, [(77, 0, cell)]), "--test", write("b.csv", FAULTY), "--json")
    (text,) = result.json["left_out"]
    assert "line 79" in text and "'level'" in text
    assert (result.json["samples"], gauss(result, "alarm_rates")) == (299, 1)


@given(
    st.dictionaries(st.integers(0, 299), st.tuples(st.integers(0, 2), st.sampled_from(CODES + WORDS)), max_size=40),
    st.integers(0, 40),
    st.sampled_from(CODES),
)
def test_exactly_the_rows_with_a_code_are_left_out(spoilt, outage, code):
    spoilt |= dict.fromkeys(range(100, 100 + outage), (1, code))
    write("a.csv", HEALTHY, [(row, *cell) for row, cell in spoilt.items()])
    healthy = read_healthy("a.csv", Choice())
    np.testing.assert_array_equal(healthy.values, np.delete(HEALTHY, list(spoilt), axis=0))
    np.testing.assert_array_equal(read_like("a.csv", healthy, Choice()).values, healthy.values)


@given(st.integers(0, 10_000))
def test_true_readings_are_kept(seed):
    """A heavy tail, values that pass through 999, and a pump that is off for a while."""
    random = np.random.default_rng(seed)
    pump = np.where(np.arange(300) // 50 == 2, 0, random.normal(50, 0.5, 300))
    rows = np.column_stack([random.laplace(size=300), random.normal(996, 2, 300).round(), pump])
    assert len(read_healthy(write("a.csv", rows), Choice()).values) == 300


def test_the_user_has_the_last_word(cli):
    write("a.csv", HEALTHY, [(5, 0, "-9999"), (9, 1, "kaputt"), *((row, 0, "0") for row in range(100, 130))])
    assert "--missing TEXT" in cli("threshold", "a.csv", status=2).err
    assert "give --missing=0" in cli("threshold", "a.csv", "--missing=kaputt").err
    assert cli("threshold", "a.csv", "--missing=kaputt", "--missing=0", "--json").json["samples"] == 268
    assert cli("threshold", "a.csv", "--missing=kaputt", "--missing=none", "--json").json["samples"] == 299


def test_a_wild_value_under_test_is_an_alarm_and_rows_keep_their_numbers(cli):
    write("b.csv", FRESH, [(3, 1, "-9999"), (4, 1, ""), (100, 0, "500")])
    result = cli("threshold", write("a.csv", HEALTHY), "--test", "b.csv@101", "--json")
    assert gauss(result, "alarm_rates") == 1 / 100
    assert "line 102: 500 in column 1" in result.json["warnings"][0]


def test_a_column_with_few_readings_or_one_value_costs_no_rows(cli):
    write("a.csv", HEALTHY, [(7, 4, "-9999")], lab=np.where(np.arange(300) % 10, -9999, HEALTHY[:, 0]), set=[4] * 300)
    result = cli("threshold", "a.csv", "--json").json
    assert (result["samples"], result["variables"]) == (300, NAMES)


@pytest.mark.parametrize(
    ("name", "healthy", "faulty"),
    [("attack", 1, -1), ("attack", -1, 1), ("state", 1, 2), ("state", "run", "trip"), ("normal", 1, 0), ("x", "", 1)],
)
def test_it_asks_which_label_is_healthy(cli, name, healthy, faulty):
    rows = np.where(LAST_QUARTER[:, None], FAULTY, FRESH)
    write("b.csv", rows, **{name: [faulty if each else healthy for each in LAST_QUARTER]})
    command = ["threshold", write("a.csv", HEALTHY), "--test", "b.csv", "--label", name, "--json"]
    assert "which is healthy with --healthy-label" in cli(*command, status=2).err
    result = cli(*command, "--healthy-label", healthy or "empty")
    assert (gauss(result, "detection_rates"), gauss(result, "false_alarm_rates")) == (1, 0)
    if healthy:
        assert "check --healthy-label" in cli(*command, "--healthy-label", faulty).err


def test_a_table_with_one_label_is_questioned(cli):
    write("b.csv", FAULTY, attack=[1] * 200)
    result = cli("threshold", write("a.csv", HEALTHY), "--test", "b.csv", "--label", "attack", "--json")
    assert gauss(result, "detection_rates") == 1 and "every row counts as faulty" in result.err


@pytest.mark.parametrize("layout", ["rows", "columns", "time first", "no time", "a cell each"])
def test_matlab_cells_keep_their_names(layout):
    cells = np.empty((3, 3), object)
    for index, name in enumerate(NAMES):
        cells[index, 0] = name
        cells[index, 1] = HEALTHY[:, index]
        cells[index, 2] = np.arange(300.0)
    nested = np.empty(3, object)
    for index in range(3):
        nested[index] = cells[index]
    layouts = {"rows": cells, "columns": cells.T, "time first": cells[:, ::-1], "no time": cells[:, :2]}
    scipy.io.savemat("a.mat", {"log": layouts.get(layout, nested)})
    samples = read_healthy("a.mat", Choice())
    assert [column.label for column in samples.columns] == NAMES
    np.testing.assert_array_equal(samples.values, HEALTHY)


def kept(values):
    column = Column(1, ("x",), np.array(values, float))
    return without_wild(column, readings(column, [], []), [], [])


def test_minus_one_is_a_code_only_for_a_quantity_that_is_never_near_it():
    level = 30 + np.arange(60) / 10
    level[20:30] = -1  # too long to pass for a wild value
    assert np.flatnonzero(np.isnan(kept(level))).tolist() == list(range(20, 30))
    assert not np.isnan(kept(np.arange(-1, 59))).any()


def test_a_heavy_tail_is_kept_and_only_a_value_far_beyond_it_is_wild():
    """The usual step is 0.01, and the largest among the sound readings is 0.1."""
    values = 30 + 0.01 * (np.arange(200) % 2)
    values[50] += 0.1
    values[100] += 0.4
    values[150] += 0.8
    assert np.flatnonzero(np.isnan(kept(values))).tolist() == [150]
