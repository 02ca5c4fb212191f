"""What an export holds beside the run's own columns."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io

from designs import load_design
from rig import export_run, import_log, load_run, replay, save_run
from rig.importing.importer import open_run


def read(name):
    if name.endswith(".mat"):
        return scipy.io.loadmat(name, squeeze_me=True)
    if name.endswith(".csv"):
        table = np.genfromtxt(name, delimiter=",", names=True)
        return {key: table[key] for key in table.dtype.names}
    header, *rows = openpyxl.load_workbook(name)["samples"].values
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    columns["clock_time"] = [moment.timestamp() for moment in columns["clock_time"]]
    return {key: np.array(values, float) for key, values in columns.items()}


@pytest.mark.parametrize("name", ["run.csv", "run.mat", "run.xlsx"])
def test_an_export_has_each_detector_and_the_clock(cli, recorded, caplog, name):
    cli("export", recorded / "leak", "--out", name)
    columns = read(name)
    result = replay(recorded / "leak")
    for detector, key in (("leak", "leak"), ("DR1-U", "DR1_U")):
        np.testing.assert_allclose(columns[f"J_{key}"], result.verdicts[detector].J)
        np.testing.assert_array_equal(columns[f"alarm_{key}"], result.verdicts[detector].J > 1)
    assert columns["alarm_leak"][-1] == 1
    assert columns["clock_time"] - columns["clock_time"][0] == pytest.approx(result.run.t, abs=0.01)
    assert columns["clock_time"][0] == pytest.approx(
        datetime.fromisoformat(result.run.info.created).timestamp(), abs=600
    )
    caplog.clear()
    assert len(open_run(name)) == 200 and not caplog.text


def test_other_detectors_get_names_of_their_own(cli, steady):
    cli("export", steady.name, "--out", "one.csv", "--design", "DR2-U")
    assert list(read("one.csv"))[-2:] == ["J_DR2_U", "alarm_DR2_U"]
    designs = [load_design("GLRT").model_copy(update={"name": name}) for name in ("=a,b", "a b", "液位")]
    export_run(replay(steady, designs), "three.mat")
    assert [key for key in read("three.mat") if key[:2] == "J_"] == ["J_a_b", "J_a_b_2", "J_u6db2u4f4d"]


@pytest.mark.parametrize(
    ("layout", "first"),
    [
        ("%Y-%m-%d %T", "2026-03-04 10:00:20"),
        ("%FT%T+02:00", "2026-03-04 08:00:20Z"),
        ("%d/%m/%Y %T", None),
        ("%T", None),
    ],
)
def test_an_imported_run_has_its_logs_clock_or_none(layout, first):
    stamps = [(datetime(2026, 3, 4, 10) + timedelta(seconds=k)).strftime(layout) for k in range(40)]
    Path("log.csv").write_text("t,u1,u2,h1,h2,h3\n" + "".join(f"{each},30,20,40,15,27\n" for each in stamps))
    save_run(import_log("log.csv", from_s=20), "run")
    export_run("run", "run.csv")
    assert read("run.csv").get("clock_time", [None])[0] == (first and datetime.fromisoformat(first).timestamp())


def test_a_saved_run_has_the_text_of_a_recorded_one(recorded):
    save_run(load_run(recorded / "leak"), "again")
    assert Path("again/samples.csv").read_text() == (recorded / "leak/samples.csv").read_text()
