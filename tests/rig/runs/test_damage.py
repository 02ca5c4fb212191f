"""Damage to a log costs only its own rows, and work that could not be saved is refused before it begins."""

import errno
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import Obliging

from models import InputError
from rig import Emulator, Leak, Rig, Station, export_run, load_run, replay
from rig.stations.steps import STEPS, Job, Request
from rig.tables.reading import read_table


@pytest.fixture
def whole():
    with Rig(speed="max", out="run") as rig:
        rig.inject(Leak(tank=3, opening=0.2), after=100)
        for _ in range(20):
            rig.note("still fine")
            rig.run(10)
    return load_run("run")


def zero(path, start, length):
    data = bytearray(Path(path).read_bytes())
    lines = data[start : start + length].count(b"\n") + 1
    data[start : start + length] = bytes(length)
    Path(path).write_bytes(data)
    return lines


@pytest.mark.parametrize("start", [0, 512, 8192])
def test_a_block_of_nuls_costs_only_its_rows(whole, start, caplog):
    lines = zero("run/samples.csv", start, 1024)
    run = load_run("run")
    assert np.array_equal(run.t, whole.t)
    assert (~run.valid).sum() == lines - (start == 0)
    assert np.array_equal(run.levels[run.valid], whole.levels[run.valid])
    assert np.isnan(run.levels[~run.valid]).all()
    assert np.array_equal(run.fault, whole.fault)
    assert "NUL" in caplog.text
    assert replay("run", ["leak"]).scores[0].fdr > 0.9


def test_rows_that_are_missing_elsewhere_are_still_refused(whole):
    zero("run/samples.csv", 512, 512)
    lines = Path("run/samples.csv").read_text().splitlines(keepends=True)
    Path("run/samples.csv").write_text("".join(lines[:100] + lines[101:]))
    with pytest.raises(InputError, match="line 101: t is out of step"):
        load_run("run")


def test_a_block_of_nuls_costs_only_its_events(whole, caplog):
    lines = zero("run/events.jsonl", 512, 512)
    assert len(load_run("run").events) == len(whole.events) - lines
    assert "events.jsonl" in caplog.text


def test_a_note_with_a_noncharacter_does_not_spoil_a_workbook():
    with Rig(speed="max", out="run") as rig:
        rig.note("a\uffffb\ufffec")
        rig.run(1)
    export_run("run", "run.xlsx")
    assert openpyxl.load_workbook("run.xlsx")["events"]["C2"].value == "a b c"


def test_too_many_rows_are_refused_before_they_are_read():
    Path("long.csv").write_bytes(b"t,h\n" + b"1,2\n" * 5_000_001)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 5,000,000 rows"):
            read_table("long.csv")
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def refuse_writes(monkeypatch):
    """Permissions would not stop a test that runs as root."""

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    return lambda: monkeypatch.setattr(Path, "write_bytes", refuse)


@pytest.mark.parametrize(
    "command",
    [
        "calibrate --out new.toml",
        "calibrate --valves --out new.toml",
        "wiring-test",
        "wiring-test --out new.toml",
        "commission --out new",
        "zero leak --out new.json",
        "record --out new --samples 1",
    ],
)
def test_a_command_that_could_not_save_moves_no_water(cli, refuse_writes, command):
    refuse_writes()
    with Emulator(empty=True) as device:
        assert "cannot be written" in cli(*command.split(), "--port", device.url, status=2).err
        assert device.peak_cm == 0


@pytest.mark.parametrize("step", STEPS)
def test_a_set_up_step_that_could_not_save_does_not_begin(refuse_writes, step):
    station = Station.create("lab", "emulator://", "dts200")
    refuse_writes()
    with pytest.raises(InputError, match="cannot be written"):
        STEPS[step].carry_out(Job(Request(station, "emulator://", station.profile), Obliging(), print))


def test_sys_exit_in_a_detector_is_an_error_in_a_replay(whole, cli):
    class Leaving:
        name = "leaving"
        window = 1

        def statistic(self, levels, flows):
            sys.exit(0)

    with pytest.raises(InputError, match=r"detector leaving called sys\.exit\(0\)"):
        replay("run", [Leaving()])
    Path("own.py").write_text("class D:\n    def __init__(self):\n        raise SystemExit(0)\n    statistic = None\n")
    assert "error" in cli("replay", "run", "--design", "own.py:D", status=2).err
