"""What campaigns print, report and draw, against tests/approved."""

import shutil
from pathlib import Path

import pytest

from rig.campaigns.plan import load_plan

pytestmark = pytest.mark.figures
SHORT = {"designs": ["leak", "DR1-U"], "healthy_samples": 30, "faulty_samples": 30}
LEAK = {"kind": "leak", "tank": 3}
CONTROLLER = """
class Tight:
    def start(self, levels, setpoint, flows, period_s):
        self.bias = flows

    def step(self, levels, setpoint):
        return self.bias + 20 * (setpoint - levels[..., :2])
"""


def run(shell, plan, options="--batch --jobs 1"):
    load_plan(plan).save("plan.toml")
    shell(f"campaign plan.toml --dry-run {options}")
    shell(f"campaign plan.toml --out c {options}")
    shell.show("c/report.html")
    shell.show_figures()


def test_a_grid_with_limits(shell):
    limits = {"min_fdr": 0.5, "max_far": 0.05, "max_delay_s": 60, "min_right_tank": 0.9, "min_pod": 0.9}
    faults = [LEAK | {"flow_cm3s": [0.2, 0.7, 1.2, 5]}, {"kind": "none"}]
    run(shell, SHORT | {"repeats": 8, "limits": limits, "fault": faults, "notes": "A note."})
    shell.list("c")
    for name in ("trials.csv", "diagnoses.csv"):
        shell.show(f"c/{name}", 4)
    shell.approve()


def test_the_files_of_an_export(shell):
    load_plan(SHORT | {"repeats": 3, "fault": [LEAK | {"flow_cm3s": [0.7, 5]}]}).save("plan.toml")
    shell("campaign plan.toml --out c --batch --jobs 1 --json")
    shell("report c --export parts")
    shell.list("parts")
    for file in sorted([*Path("parts").glob("detection*.[ct][se][vx]"), *Path("parts").glob("false*.tex")]):
        shell.show(file, 20)
    shell.show_figures()
    shell.approve()


@pytest.mark.parametrize("method", ["signal", "hit-miss"])
def test_a_search(shell, method):
    search = {"between": [0.2, 15], "most_trials": 16, "method": method}
    run(shell, {"designs": ["leak"], "search": search, "within_s": 120, "fault": [LEAK]})
    shell.approve()


def test_controllers_through_a_move(shell):
    Path("mine.py").write_text(CONTROLLER)
    moves = [{"after_s": 20, "setpoint": [43, 16]}]
    plan = SHORT | {"designs": ["leak"], "repeats": 3, "moves": moves, "fault": [LEAK | {"flow_cm3s": 6}]}
    run(shell, plan, "--batch --jobs 1 --controller PI --controller mine.py:Tight")
    shell.approve()


def test_many_kinds_of_fault_on_other_plants(shell):
    faults = [
        {"kind": "clog", "pipe": "1-3", "blockage": 0.3, "by": "software"},
        {"kind": "pump-loss", "pump": 1, "loss": 0.3},
        {"kind": "sensor-bias", "tank": 2, "bias_cm": 2, "with": [LEAK | {"flow_cm3s": 5, "after_samples": 5}]},
        {"kind": "pump-stuck", "pump": 1, "flow_cm3s": 100},
    ]
    plan = SHORT | {"designs": ["leak"], "repeats": 2, "mismatch": [0, 1], "noise": "laplace", "probe": True}
    run(shell, plan | {"fault": faults})
    shell.approve()


def test_through_modbus_and_rescored(shell):
    faults = [LEAK | {"opening": 0.2, "by": ["valve", "software"]}]
    run(shell, SHORT | {"designs": ["leak"], "repeats": 1, "fault": faults}, "--keep-data")
    shell.show("c/trials.csv")
    shell("rescore c --design GLRT --out again")
    shell("report c --design GLRT")
    shell.approve()


def test_over_a_recording(shell, recorded):
    shutil.copytree(recorded / "steady", "steady")
    run(shell, SHORT | {"designs": ["leak"], "repeats": 4, "fault": [LEAK | {"flow_cm3s": 3}]}, "--on steady --jobs 1")
    shell.approve()


def test_previews_for_hardware(shell):
    plans = (
        SHORT | {"repeats": 50, "most_hours": 1, "fault": [LEAK | {"opening": [0.1, 0.2]}]},
        SHORT | {"repeats": 9, "precision": 0.2, "zero": True, "designs": ["leak"], "fault": [LEAK | {"opening": 0.3}]},
        {"designs": ["leak"], "search": {"between": [0.2, 15]}, "fault": [LEAK | {"by": "software"}]},
    )
    for plan, profile in zip(plans, ("dts200", "worn-manual", "worn"), strict=True):
        load_plan(plan).save("plan.toml", overwrite=True)
        shell(f"campaign plan.toml --dry-run --port COM9 --profile {profile} --json")
    shell.approve()
