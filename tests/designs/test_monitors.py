import numpy as np
import pytest
from scipy.stats import chi2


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
    found = limits(cli("threshold", data / "d00.dat", "--index", index, "--components", 11, *tests, "--json"))
    for rule, (threshold, *rates) in expected.items():
        assert found[rule][0] == pytest.approx(threshold, abs=0.006)
        assert 100 * np.array(found[rule][1:]) == pytest.approx(rates, abs=0.06)


def test_a_given_matrix_on_a_transposed_table(cli):
    rows = np.random.default_rng(0).normal(size=(2000, 3))
    np.savetxt("healthy.txt", rows.T)
    np.savetxt("test.csv", rows + 2, delimiter=",", header="a,b,c", comments="")
    np.savetxt("M.txt", np.linalg.inv(np.cov(rows.T)))
    found = limits(cli("threshold", "healthy.txt", "--index", "M.txt", "--test", "test.csv", "--json"))
    assert found["chi2"][0] == pytest.approx(chi2.ppf(0.95, 3))
    assert found["chebyshev"][0] == pytest.approx(3 / 0.05)
    assert found["bounded"][0] <= found["gauss"][0] < found["chebyshev"][0]
    assert found["chi2"][1] > found["gauss"][1]


def test_a_constant_column_is_named(cli):
    np.savetxt("flat.txt", np.column_stack([np.arange(50), np.ones(50)]))
    assert "column 2 is constant" in cli("threshold", "flat.txt", status=2).err


def test_columns_are_matched_by_name_and_time_is_no_variable(cli):
    table = np.column_stack([np.arange(500), np.random.default_rng(0).normal([0, 10, 20], 1, (500, 3))])
    np.savetxt("healthy.csv", table, delimiter=",", header="Time,a,b,c", comments="")
    np.savetxt("turned.csv", table[:, :0:-1], delimiter=",", header="C,B,A", comments="")
    found = limits(cli("threshold", "healthy.csv", "--test", "healthy.csv", "--test", "turned.csv", "--json"))
    assert found["chi2"][0] == pytest.approx(chi2.ppf(0.95, 3))
    assert found["chi2"][1] == found["chi2"][2] < 0.1
