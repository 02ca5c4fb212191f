"""A small file of each kind that labs have, with its right result."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import needs_mat_io

from rig import import_log, load_run
from rig.importing.importer import open_run

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
LOG = np.arange(40)[:, None] * [5, 0.25, 0.5, 0.1, 0.05, 0.04] + [0, 30, 20, 40, 15, 27]
NAMES = ["u1", "u2", "h1", "h2", "h3"]


def maps(columns):
    return " ".join(f"--map {name}={column}" for name, column in zip(NAMES, columns, strict=True))


@pytest.fixture
def imported(cli):
    def run(arguments, samples=40):
        file, *options = arguments.split()
        result = cli("import", INPUTS / file, "--out", "run", *options)
        run = load_run("run")
        np.testing.assert_allclose(np.column_stack([run.t, run.flows, run.levels]), LOG[:samples], atol=1e-6)
        return run, result

    return run


@pytest.mark.parametrize(
    "arguments",
    [
        *("ref_log.csv", "twincat.csv", "scope_log.mat", "dspace.mat", "two_structs.mat"),
        *("labview.lvm", "labview.tdms", "old.xls", "long_format.csv", "split_clock.csv", "per_signal"),
        "twincat.csv --map t=1 " + maps([2, 4, 6, 8, 10]),
        pytest.param("timetable.mat", marks=needs_mat_io),
        pytest.param("v73.mat", marks=needs_mat_io),
        pytest.param("timeseries.mat " + maps(f"y{number}" for number in range(1, 6)), marks=needs_mat_io),
        "volts.csv --scale h=0:0,1:10 --scale u=0:0,1:10",
        "long_names.csv " + maps(range(2, 7)),
        "gbk.csv --encoding gbk --map t=时间 " + maps(["流量1", "流量2", "液位1", "液位2", "液位3"]),
    ],
    ids=lambda arguments: arguments[:22],
)
def test_it_gives_the_log_with_no_warning(imported, arguments):
    run, result = imported(arguments)
    assert not run.fault.any()
    assert (result.err, "left out" in result.out) == ("", False)


def test_excels_day_numbers(imported):
    assert "Excel day numbers" in imported("serial_days.csv")[1].err


def test_inputs_one_sample_short(imported):
    assert "first 39 of 40 rows" in imported("short_inputs.mat", 39)[1].err


@pytest.mark.parametrize(("file", "samples"), [("short_leak.mat", 39), ("leak_name.csv", 40)])
def test_a_leak_column_labels_the_fault(imported, file, samples):
    run, result = imported(file, samples)
    assert run.t[run.fault].tolist() == run.t[run.leaks[:, 2] > 0].tolist() == LOG[20:samples, 0].tolist()
    assert ("'leak3'" in result.err) == (samples == 39)


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        ("volts.csv", "--scale u="),
        ("volts.csv --unit h=cm --unit u=cm3/s", "--scale u="),
        ("long_names.csv", "scope_PumpA', 3 'Bench_model_subsystem_outputs_scope_PumpB'"),
        ("gbk.csv", "1 '时间', 2 '流量1'"),
    ],
)
def test_a_refusal_shows_the_way(cli, arguments, shown):
    file, *options = arguments.split()
    assert shown in cli("import", INPUTS / file, "--out", "run", *options, status=2).err


@pytest.mark.parametrize(
    ("files", "alarms", "notice"),
    [
        ("ref_healthy.csv ref_fresh.csv ref_faulty.csv", [0, 59 / 60], ""),
        ("scope_table.mat ref_faulty.csv", [59 / 60], "'time': it is a time"),
        ("unit_in_cells.csv unit_in_cells_faulty.csv", [59 / 60], ""),
        ("index_healthy.csv index_fresh.csv", [0], "column 1: it is a counter"),
        ("bare_time_healthy.txt bare_time_fresh.txt", [0], "column 1: it is a counter or a clock"),
        ("numbered_header.csv ref_fresh.csv", [0], "taken as the header"),
        ("numbered_header_index.csv index_fresh.csv", [0], "column 1: it is a counter"),
        ("label_column.csv ref_fresh.csv", [0], "column 5 'anomaly': it is a label"),
        ("train.mat test.mat", [0], "by position"),
    ],
)
def test_it_gives_the_table(cli, files, alarms, notice):
    healthy, *tests = (INPUTS / name for name in files.split())
    result = cli("threshold", healthy, *(f"--test={file}" for file in tests), "--gamma2", 1, "--json")
    limits = {each["rule"]: each for each in result.json["limits"]}
    assert (result.json["samples"], len(result.json["variables"])) == (60, 3)
    found = [limits[rule]["threshold"] for rule in ("chi2", "empirical", "chebyshev")]
    assert found == pytest.approx([7.8147, 7.9419, 60], abs=1e-4)
    assert list(limits["chebyshev"]["alarm_rates"].values()) == pytest.approx(alarms)
    assert notice in result.err if notice else not result.err


def test_a_variable_one_sample_short(cli):
    result = cli("threshold", INPUTS / "short_vector_table.mat")
    assert "59 samples of 3 variables" in result.out and "standardised" in result.out
    assert "'p'" in result.err


def test_other_commands_warn_of_what_a_log_loses_and_only_then(cli, caplog):
    cli("export", INPUTS / "leak_name.csv", "--out", "own.mat")
    cli("export", INPUTS / "leak_name.csv", "--out", "own.xlsx")
    for clean in (INPUTS / "ref_log.csv", INPUTS / "per_signal", "own.mat", "own.xlsx"):
        assert len(open_run(clean)) == 40
    assert not caplog.text
    Path("log.csv").write_text((INPUTS / "leak_name.csv").read_text().replace("Leak3Pos", "Hand valve"))
    assert not open_run("log.csv").fault.any()
    assert "left out column 7 'Hand valve'" in caplog.text and "may mark a fault" in caplog.text
    assert import_log("log.csv", mapping={"leak3": "Hand valve"}).fault.sum() == 20


def test_help_and_a_csv_load_no_reader_library():
    script = (
        "import sys, rig.cli; rig.cli.main(['--help']); rig.cli.main(['import', '--help']);"
        "rig.import_log(sys.argv[1]); print(*sys.modules)"
    )
    words = set(subprocess.check_output([sys.executable, "-c", script, INPUTS / "ref_log.csv"], text=True).split())
    assert "TDMS" in words
    assert not words & {"pandas", "h5py", "matio", "nptdms", "lvm_read", "python_calamine", "charset_normalizer"}
