"""What the commands print and write, against tests/approved."""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from approval import digest
from helpers import MAT_IO_FILES, needs_mat_io

from models.base import InputError
from rig import load_profile, load_run
from rig.cli.app import program
from rig.cli.terminal import Terminal
from rig.tables.logs import open_log
from rig.tables.variables import Choice, read_healthy

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
EXAMPLES = Path(__file__).parents[3] / "scripts" / "examples"
SCHEDULE = """
[[stage]]
seconds = 60
setpoint = [45, 15]
[[stage]]
seconds = 400
setpoint = [42, 17]
"""


@pytest.fixture
def runs(recorded):
    for name in ("steady", "tour", "leak"):
        shutil.copytree(recorded / name, name)


def test_every_option_and_its_default(approved):
    lines = []
    for name, command in program().commands.items():
        options = []
        for each in command.params:
            limits = [getattr(getattr(each, "type", each), end, None) for end in ("min", "max")]
            default = "" if each.default is None else f"={each.default}"
            options.append(f"{each.opts[0]}{default}{limits if any(limits) else ''}")
        lines.append(f"{name} {' '.join(options)}")
    approved(lines)


def test_recording(shell):
    Path("steps.toml").write_text(SCHEDULE)
    shell("record --out a --samples 60 --speed max --design leak --leak 3:8cm3/s@20-50 --in-software")
    shell("record --out b --samples 50 --speed max --design leak --leak 1:0.2@20 --json")
    shell.show("b/events.jsonl")
    shell.show("b/samples.csv", 4)
    shell("record --out c --samples 3 --speed max --flows 30,20 --period 2")
    shell.show("c/samples.csv")
    shell("record --schedule steps.toml --dry-run")
    shell("record --schedule steps.toml --dry-run --json")
    shell("record --out d --schedule steps.toml --samples 20 --speed max --controller PI(gain_cm2s=8)")
    Path("flood.toml").write_text(f"{SCHEDULE}[[stage]]\nseconds = 900\nflows = [100, 100]\n")
    shell("record --schedule flood.toml --dry-run")
    shell("record --out e --samples 200 --speed max --flows 100,100")
    shell("record --out f --samples 200 --speed max --flows 100,0 --json")
    shell.approve()


def test_commands_that_are_refused(shell, runs):
    Path("plan.toml").write_text('[[fault]]\nkind = "none"\n')
    for command in (
        *(f"record --out x --leak {leak}" for leak in ("3", "3:2@5", "3:0.1@2000", "3:0.1@5-5", "3:0.1@1.5")),
        *(f"record --out x {more}" for more in ("--dry-run", "--in-software", "--tour --flows 1,1", "--setpoint 4")),
        *(f"record --out x {more}" for more in ("--flows 1,1 --controller PI", "--speed fast", "--controller mine")),
        *("record --out x --tour --samples 5 --speed max", "record", "record --apparatus a --port COM1"),
        *("doctor --search", "doctor --port emulator:// --search --try-writes", "apparatus --port COM1"),
        *("zero", "zero leak", "zero leak --out x", "zero leak steady --out x --speed 2", "zero leak --apparatus a"),
        *("calibrate", "calibrate --by-hand --valves", "commission", "commission --out x --samples 5"),
        *(f"campaign plan.toml {more}" for more in ("", "--on steady --speed 2", "--jobs 2", "--batch --port COM1")),
        *(f"campaign plan.toml --out x {more}" for more in ("--batch --stop-if-audit-fails", "--notify no-such")),
        *(f"import steady/samples.csv --out x {more}" for more in ("--leak 3", "--scale h", "--map h1", "--unit h")),
        *(f"import steady/samples.csv --out x {more}" for more in ("--period -1", "--map h1=h2 --map h2=h2")),
        *(f"import steady/samples.csv --out x {more}" for more in ("--unit h=mm --scale h=0:0,1:1", "--period 0.01")),
        *(f"design steady --out x {more}" for more in ("--tank 4", "--seed -1", "--window 1", "--alpha 2")),
        *(f"design steady --out x --scheme DR1-U {more}" for more in ("--alpha 2", "--box-factor 2", "--window 999")),
        *("design steady --out x --scheme GLRT --gamma2 2", "design steady --out x --alarms-per-day 1e9"),
        *("replay steady", "model --window 1", "model --period 0", "demo --seed -1", "monitor", "rescore leak --out x"),
        *("emulate --listen emulator://", "emulate --seed -1", "emulate --link-faults 2"),
        *("emulate --quirk busy_code=1", "emulate --quirk zero_transaction=1", "emulate --quirk open_interlocks=x"),
        *("export leak --out leak/samples.csv --force", "replay nowhere --json"),
    ):
        shell(command)
    shell.approve()


def test_modelling_and_designing(shell, runs):
    shell("model")
    shell("model --sensors h1,h3 --window 3 --period 2 --setpoint 40,20 --continuous --out m.json")
    shell("identify tour --out fitted.toml")
    shell("design steady --out a.json --scheme DR1-B-alpha --far 0.1")
    shell("design steady --out b.json --scheme DR2-U --sensors h1,h2,h3 --window 3 --tank 1 --json")
    shell("design steady --out c.json --scheme DR1-U --tank 2")
    shell("audit a.json")
    shell("audit a.json tour")
    shell("audit leak steady --json")
    shell.approve()


def test_a_leak_design_and_its_zero(shell, runs):
    shell("design tour steady --out a.json --json")
    shell("zero a.json steady --out b.json")
    shell("zero leak --port emulator://?seed=3 --out c.json --json")
    shell("design steady --out d.json --alarms-per-day 2")
    shell("audit d.json steady")
    shell.approve()


@pytest.mark.figures
def test_a_runs_report_and_exports(shell, runs):
    shell("replay leak --trace trace.csv")
    shell.show("trace.csv", 14)
    shell("replay leak --design GLRT --json")
    shell("export leak --out leak.csv")
    shell.show("leak.csv", 3)
    shell("report leak --export parts")
    shell.show("leak/report.html")
    shell.show_figures()
    shell.list("parts")
    for name in ("detection.tex", "detection.csv", "leaks.tex", "designs.tex"):
        shell.show(f"parts/{name}")
    shell.approve()


@pytest.mark.figures
def test_the_report_of_a_schedule_with_faults_that_come_and_go(shell):
    Path("steps.toml").write_text(SCHEDULE)
    own = f"--controller {shutil.copy(EXAMPLES / 'controllers.py', '.')}:FaultTolerant"
    leaks = "--leak 3:0.3@20-30 --leak 3:0.001@45-50 --leak 1:0.4@70-80"
    shell(f"record --out a --schedule steps.toml --speed max --design leak {own} {leaks}")
    shell("report a --design leak --design GLRT --design DR1-U --design DR2-U --design DR2-B")
    shell.show("a/report.html")
    shell.show_figures()
    shell.approve()


@pytest.mark.figures
def test_the_demo(shell, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **options: Path(path).touch())
    monkeypatch.setattr("rig.reports.paper.TOLERANCES", [0.01, 0.1])
    shell("demo --samples 600")
    shell.list("tankrig-demo")
    shell.show("tankrig-demo/report.html")
    shell.show_figures()
    shell.approve()


def test_a_named_apparatus(shell, monkeypatch):
    monkeypatch.setattr("rig.cli.checking.serial_ports", lambda: {"COM7": "an adapter"})
    monkeypatch.setattr("rig.cli.stations.MOST_RUNS_SHOWN", 0)  # their order depends on the second of each
    for command in (
        *("apparatus", "profile", "profile tts20 --out mine.toml", "doctor", "doctor --profile rs485-modules"),
        *("apparatus lab --port emulator://?seed=2 --profile worn", "zero --apparatus lab"),
        *("commission --apparatus lab --scheme leak --alarms-per-day 0", "zero --apparatus lab"),
        *("record --apparatus lab --samples 20 --speed max", "apparatus lab", "apparatus", "apparatus --json"),
    ):
        shell(command)
    (report,) = Path("data").glob("apparatus/lab/commissioning/*/report.html")
    shell.show(report)
    shell.approve()


def test_measuring_a_valve(shell):
    shell("calibrate --valve leak3 --profile rough-valves --out measured.toml --speed max")
    shell.approve()


def test_the_wiring_test_and_a_calibration(shell, monkeypatch):
    def answer(_, question):
        shell.notes.append(f"? {question}")
        return "1" if "1 or 2" in question else ""

    monkeypatch.setattr(Terminal, "_ask", answer)
    shell("wiring-test --port emulator://?start=empty")
    shell("calibrate --profile worn --out calibrated.toml --speed max")
    profile = load_profile("calibrated.toml")
    shell.notes += [digest(each.points) for each in (*profile.channels.levels, *profile.channels.pumps)]
    shell.approve()


def plant_table(path, seed, rows, offset=0.0, **more):
    """Two first-order lags in a row. The second output has an offset from the middle on."""
    noise = np.random.default_rng(seed).normal(size=(rows, 3))
    x = np.zeros((rows, 2))
    for k in range(1, rows):
        x[k] = 0.6 * x[k - 1] + [noise[k - 1, 0], 0.3 * x[k - 1, 0]]
    faulty = (np.arange(rows) >= rows // 2) * bool(offset)
    columns = {"time": 0.5 * np.arange(rows), "drive": noise[:, 0], "a": x[:, 0] + 0.1 * noise[:, 1]}
    columns |= {"b": x[:, 1] + 0.1 * noise[:, 2] + offset * faulty, "bad": faulty} | more
    np.savetxt(path, np.column_stack(list(columns.values())), "%.6g", ",", header=",".join(columns), comments="")


@pytest.fixture
def tables():
    plant_table("healthy.csv", 1, 1500)
    plant_table("fresh.csv", 2, 600)
    plant_table("faulty.csv", 3, 300, 2.0)


@pytest.mark.figures
def test_a_monitor_of_any_plant(shell, tables):
    Path("system.json").write_text(json.dumps({"A": [[0.6, 0], [0.3, 0.6]], "B": [[1], [0]], "C": np.eye(2).tolist()}))
    Path("part.json").write_text('{"A": [[1]]}')
    plant_table("slow.csv", 4, 100, time=np.arange(100))
    plant_table("shifted.csv", 5, 600, b=np.random.default_rng(5).normal(3, 1, 600))
    usual = "monitor healthy.csv --inputs drive --label bad --test faulty.csv"
    shell(f"{usual} --out m.json --report m.html")
    shell.show("m.html")
    shell.show_figures()
    shell(f"{usual} --system system.json --residual observer --window 4 --json")
    shell(f"{usual} --system system.json --scheme DR1-U --fault b --window 4 --json")
    shell(f"{usual} --alarms-per-day 24")
    shell(f"{usual} --system part.json")
    shell("monitor fresh.csv --load m.json --test faulty.csv@100 --json")
    shell("monitor shifted.csv --load m.json")
    shell("monitor --load m.json --test slow.csv")
    shell.approve()


def test_limits_for_a_quadratic_monitor(shell, tables):
    Path("matrix.csv").write_text("1,0\n0,2\n")
    plant_table("shifted.csv", 5, 200, b=np.random.default_rng(5).normal(30, 1, 200))
    plant_table("constant.csv", 6, 200, b=np.ones(200))
    plant_table("large.csv", 7, 200, 30.0)
    usual = "threshold healthy.csv --columns a,b"
    shell(f"{usual} --label bad --test faulty.csv --test shifted.csv")
    shell("threshold healthy.csv --exclude bad --index spe --test fresh.csv@301 --gamma2 1 --json")
    shell(f"{usual} --index matrix.csv --far 0.1 --alpha 3")
    shell("threshold faulty.csv --columns a,b --label bad --gamma2 1")
    shell(f"{usual} --label bad --test large.csv --healthy-label 0 --gamma2 1 --json")
    for more in ("--healthy-label 1", "--label none", "--gamma2 x", "--test fresh.csv@9999", "--components 5"):
        shell(f"{usual} {more}")
    shell(f"{usual} --label bad --healthy-label 1")
    shell("threshold constant.csv --columns a,b")
    shell.approve()


LOGS = sorted(each.name for each in INPUTS.iterdir() if each.suffix not in (".py", ".toml") and each.name[0] != "_")
PLAIN_LOGS = [name for name in LOGS if name not in MAT_IO_FILES]


@pytest.mark.parametrize(
    "names", [*(PLAIN_LOGS[part::4] for part in range(4)), pytest.param(MAT_IO_FILES, marks=needs_mat_io)], ids=range(5)
)
def test_what_each_sample_file_is_read_as(shell, names):
    for name in names:
        (shutil.copy if (INPUTS / name).is_file() else shutil.copytree)(INPUTS / name, name)
        shell(f"import {name} --out {name}-run")
        if Path(f"{name}-run").exists():
            run = load_run(f"{name}-run")
            shell.notes.append(" ".join(map(digest, (run.t, run.levels, run.flows, run.valid, run.fault))))
        with contextlib.suppress(InputError):
            shell.notes += [f"{each.title} {digest(each.values)}" for each in open_log([name]).columns[:9]]
        with contextlib.suppress(InputError):
            table = read_healthy(name, Choice())
            shell.notes += [f"As a table: {table.values.shape} {digest(table.rows)}", *table.remarks[:9]]
    shell.approve()
