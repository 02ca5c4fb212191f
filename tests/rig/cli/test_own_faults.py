"""A user's own kinds of fault, given to the commands with --fault."""

from pathlib import Path

import numpy as np
import pytest

from models import InputError
from rig import Leak, Rig, SignalFault, load_run, run_schedule
from rig.faults import signal_fault

FAULTS = """
from rig import SignalFault

class Siphon(SignalFault):
    stolen_cm3s: float

    def commands(self, flows, moment):
        flows[..., 0] -= self.stolen_cm3s
        return flows

class PumpSiphon(Siphon):
    @property
    def part(self):
        return "pump1"
"""
PLAN = """
format = 3
name = "own faults"
designs = ["leak"]
repeats = 1
healthy_samples = 20
faulty_samples = 50
fault = [{ kind = "Siphon", stolen_cm3s = 10 }, { kind = "PumpSiphon", stolen_cm3s = 10 }]
"""
SCHEDULE = """
stage = [
    { seconds = 50, fault = { kind = "none" } },
    { seconds = 100, fault = { kind = "Siphon", stolen_cm3s = 10 } },
]
"""


@pytest.fixture(autouse=True)
def forget_kinds(monkeypatch):
    """Call it to start as a new process would."""
    kinds = {}
    monkeypatch.setattr(signal_fault, "_OWN_KINDS", kinds)
    Path("own.py").write_text(FAULTS)
    return kinds.clear


def test_a_schedule_injects_a_fault_that_has_no_part(cli):
    Path("schedule.toml").write_text(SCHEDULE)
    command = ("record", "--schedule", "schedule.toml", "--out", "run", "--speed", "max")
    assert "--fault FILE.py" in cli(*command, status=2).err
    (score,) = cli(*command, "--fault", "own.py", "--design", "leak", "--json").json["designs"]
    assert score["fdr"] > 0.5
    levels = load_run("run").levels[:, 0]
    assert levels[:10].mean() - levels[-10:].mean() > 0.7


def test_a_campaign_scores_a_diagnosis_only_for_a_fault_with_a_part_and_opens_again(cli, forget_kinds):
    Path("plan.toml").write_text(PLAN)
    summary = cli("campaign", "plan.toml", "--fault", "own.py", "--out", "c", "--keep-data", "--json").json
    assert [(each["diagnosed"], each["among_candidates"]) for each in summary["results"]] == [(1, None), (1, 1.0)]
    with np.load("c/data.npz") as data:
        assert sorted(data["fault_name"]) == ["Siphon", "pump1"]

    for command in (("report", "c"), ("rescore", "c", "--design", "leak", "--out", "again")):
        forget_kinds()
        assert "--fault FILE.py" in cli(*command, status=2).err
        cli(*command, "--fault", "own.py")


def test_a_schedule_that_is_cut_short_ends_only_its_own_faults():
    class Quiet(SignalFault):
        def readings(self, levels, moment):
            return levels

    leak = Leak(tank=3, opening=0.05)
    seen = []

    def cut_short(_):
        if len(rig.faults) == 2 and not seen:
            seen.append(rig.end_schedule())

    with Rig(speed="max") as rig:
        rig.inject(leak)
        rig.subscribe(cut_short)
        run_schedule(rig, {"stage": [{"seconds": 100, "fault": {"kind": "Quiet"}}]})
        rig.run(2)
        assert seen
        assert rig.faults == (leak,)


def test_a_misspelt_part_is_refused():
    class Misspelt(SignalFault):
        @property
        def part(self):
            return "pump 1"

        def commands(self, flows, moment):
            return flows

    with Rig(speed="max") as rig, pytest.raises(InputError, match="part 'pump 1' is unknown"):
        rig.inject(Misspelt())
