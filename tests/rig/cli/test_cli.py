import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from designs.schemes import PAPER_SCHEMES


@pytest.mark.long
def test_the_demo_keeps_every_guarantee(cli):
    scores = {each["name"]: each for each in cli("demo", "--json").json["designs"]}
    for name in ("leak", *PAPER_SCHEMES):
        assert scores[name]["far"] <= scores[name]["far_limit"] == 0.1
        assert scores[name]["fdr"] >= scores[name.removesuffix("-alpha")]["fdr"]
    assert scores["leak"]["fdr"] > 0.9
    assert Path("tankrig-demo/statistics.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in cli("demo", "--out", "tankrig-demo", status=2).err


def test_model(cli):
    assert cli("model", "--json").json["sensors"] == ["h1", "h2", "h3"]
    model = cli("model", "--sensors", "h1,h3", "--json").json
    assert (model["residuals"], np.shape(model["A"]), model["C"]) == (9, (3, 3), [[1, 0, 0], [0, 0, 1]])


def test_design_audit_replay_and_report(cli, recorded):
    made = cli("design", recorded / "tour", "--out", "mine.json", "--json").json
    assert made["scheme"] == "leak"
    assert made["smallest_leak_cm3s"][2] < 1.5
    assert "--force" in cli("design", recorded / "tour", "--out", "mine.json", status=2).err
    cli("audit", "mine.json", recorded / "steady")
    assert "tank 3" in cli("replay", recorded / "leak", "--design", "mine.json", "--trace", "trace.csv").out
    with open("trace.csv") as file:
        last = list(csv.DictReader(file))[-1]
    assert list(last) == ["t", "design", "J", "alarm", "tank", "flow"]
    assert (last["design"], last["alarm"], last["tank"]) == ("mine", "1", "3")
    cli("report", recorded / "leak", "--out", "run.html")
    assert "&lt;b&gt;é" in Path("run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("record --out r --setpoint 10,40", "unreachable"),
        ("record --out r --leak 4:0.2@1", "tank"),
        ("record --out r --leak 3:2@1", "opening"),
        ("record --out r --period 2 --design leak", "period"),
        ("record --out r --port ftp://x", "not usable"),
        ("record --out r --speed 0", "speed"),
        ("model --window 1", "too short"),
        ("model --sensors h4", "sensors"),
        ("design {}/leak --out d.json", "contains a fault"),
        ("design {}/steady --out d.json --window 400", "too few"),
        ("design {}/steady --out d.json --far 1", "far"),
        ("design {}/steady --out d.json --scheme best", "unknown"),
        ("replay {}/leak --design nothing", "neither a file"),
        ("replay nowhere", "no such file"),
        ("export {}/leak --out run.doc", ".mat, .xlsx or .csv"),
        ("record", "--out"),
        ("recrod", "No such command"),
    ],
)
def test_bad_input_gets_one_line(cli, recorded, command, cause):
    result = cli(*(word.format(recorded) for word in command.split()), "--json", status=2)
    assert cause in result.json["error"]
    assert result.err.count("\n") == 1
    assert not Path("r").exists()


def test_constant_training_data_are_refused(cli):
    Path("flat.csv").write_text("t,u1,u2,h1,h2,h3\n" + "".join(f"{5 * k},39,12,45,15,30\n" for k in range(900)))
    assert "constant" in cli("design", "flat.csv", "--out", "d.json", status=2).err


def test_a_torn_last_line_is_dropped(cli, recorded):
    samples = Path(shutil.copytree(recorded / "leak", "run")) / "samples.csv"
    samples.write_bytes(samples.read_bytes()[:-30])
    assert cli("replay", "run", "--json").json["samples"] == 199


def test_the_command_line_loads_nothing_heavy_and_needs_no_qt():
    script = "import sys, rig.cli; rig.cli.main(['--help']); print(*sys.modules)"
    loaded = {name.split(".")[0] for name in subprocess.check_output([sys.executable, "-c", script], text=True).split()}
    assert "typer" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "qtpy", "PyQt5", "PySide6", "pyqtgraph"}


@pytest.mark.parametrize("command", [[], ["record"], ["campaign"]])
def test_the_help_gives_no_flag_a_value(cli, command):
    shown = cli(*command, "--help").out
    assert "--help" in shown
    assert "bool" not in shown.lower()


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_help_whose_reader_has_gone_ends_in_silence():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "rig", "--help"], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.stderr == ""
