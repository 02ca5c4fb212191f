"""Detectors with memory, users' own residuals, and the paper's other two."""

import csv
from pathlib import Path

import numpy as np
import pytest

from designs import load_design
from models import InputError, Plant, balance_residual
from rig import Campaign, Leak, Rig, audit, design_detector, load_run, replay
from rig.own_code import chosen_detector

CODE = """
import numpy as np

class Cusum:
    name, far_limit = "cusum", 0.05

    def start(self, levels, flows, period_s):
        self.usual, self.total = levels[..., 2], 0 * levels[..., 2]

    def step(self, levels, flows):
        self.usual = self.usual + (levels[..., 2] - self.usual) / 50
        self.total = np.maximum(self.total + self.usual - levels[..., 2] - 0.1, 0)
        return self.total / 2

    def diagnose(self, levels, flows, alarm_row):
        return ["leak3"]

class Hiding:
    name, window, total = "hiding", 1, 0.0

    def statistic(self, levels, flows):
        self.total = np.maximum(self.total + 30.2 - levels[..., -1, 2], 0)
        return self.total
"""
PLAN = {
    "repeats": 1,
    "healthy_samples": 30,
    "faulty_samples": 30,
    "fault": [{"kind": "leak", "tank": 3, "opening": 0.1}],
}


@pytest.fixture
def cusum():
    Path("mine.py").write_text(CODE)
    return chosen_detector("mine.py:Cusum")


def test_memory_gives_the_same_statistic_live_and_replayed_and_starts_again_after_a_gap(cusum):
    live = []
    with Rig(speed="max", out="run", detectors=[cusum]) as rig:
        rig.inject(Leak(tank=3, opening=0.1), after=20)
        live += [rig.run(1) for _ in range(50)]
        assert [each.fault for each in rig.alarms[0].candidates] == ["leak3"]
        rig.stop()
        rig.start()
        live += [rig.run(1) for _ in range(10)]
    J = [sample.verdicts["cusum"].J if sample.verdicts else np.nan for sample in live]
    np.testing.assert_array_equal(replay("run", [cusum]).verdicts["cusum"].J, J)
    assert np.flatnonzero(np.isnan(J)).tolist() == [0, 50, 51]
    assert J[52] < 1 < J[49]


def test_memory_scores_alike_through_modbus_and_in_a_batch_from_the_command_line(cli, cusum):
    Campaign(PLAN, "unused", detectors=[cusum]).plan.save("plan.toml")
    result = cli("campaign", "plan.toml", "--out", "modbus", "--design", "mine.py:Cusum", "--json").json["results"][0]
    cli("campaign", "plan.toml", "--out", "batch", "--design", "mine.py:Cusum", "--batch")
    assert Path("batch/trials.csv").read_text() == Path("modbus/trials.csv").read_text()
    assert result["fdr"] > 0.7
    assert (result["named_alone"], result["answers"]) == (1, {"leak3": 1})
    with open("batch/diagnoses.csv") as file:
        assert [(row["true_faults"], row["candidates"]) for row in csv.DictReader(file)] == [("leak3", "leak3")]
    cli("report", "modbus/runs/trial-00001")
    assert "cusum&#34;, as a run keeps no code" in Path("modbus/runs/trial-00001/report.html").read_text("utf-8")


def test_state_hidden_in_statistic_is_caught_and_a_coin_is_not(cusum):
    with pytest.raises(InputError, match=r"hiding: statistic depends on its earlier calls.*step\(levels, flows\)"):
        chosen_detector("mine.py:Hiding")

    class Coin:
        name, window, random = "coin", 1, np.random.default_rng(0)

        def statistic(self, levels, flows):
            return self.random.random(levels.shape[:-2]) / 0.95

    (result,) = Campaign(PLAN | {"repeats": 20}, "out", detectors=[Coin()]).run_batch().results
    assert result.beats_chance is False
    assert result.roc_area == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mine.py", "mine.py:Name"),
        ("mine.py:Other", "are Cusum, Hiding"),
        ("none.py:A", "no such file"),
        ("bad.py:A", "line 2"),
    ],
)
def test_a_bad_python_file_gets_one_line(cli, recorded, cusum, text, cause):
    Path("bad.py").write_text("a = 1\nb = 1 / 0\n")
    assert cause in cli("replay", recorded / "leak", "--design", text, status=2).err


def test_a_plan_never_loads_code():
    Path("mine.py").write_text("open('ran', 'w')")
    with pytest.raises(InputError, match="never loads code"):
        Campaign(PLAN | {"designs": ["mine.py:Name"]}, "out")
    assert not Path("ran").exists()


def test_an_own_detector_is_audited_by_its_alarms(cli, recorded, cusum):
    assert cli("audit", "mine.py:Cusum", recorded / "steady", "--json").json["passed"]
    assert not audit(cusum, recorded / "tour").passed
    with pytest.raises(InputError, match="give a healthy run"):
        audit(cusum)


@pytest.mark.parametrize("residual", ["observer", "subspace"])
@pytest.mark.parametrize("scheme", ["DR1-U-alpha", "DR2-B-alpha", "leak"])
def test_the_other_residuals_keep_their_promise_and_see_a_leak(cli, recorded, residual, scheme):
    options = ["--residual", residual, "--scheme", scheme, "--sensors", "h1,h2,h3", "--window", 6]
    cli("design", recorded / "steady", "--out", "d.json", *options)
    design = load_design("d.json")
    assert design.residual.kind == residual
    assert audit(design).passed
    (score,) = replay(recorded / "leak", [design]).scores
    assert score.far <= 0.05
    assert score.fdr > 0.7
    if scheme == "leak":  # the size is right only if the residual's response to a leak is
        assert replay(recorded / "leak", [design]).verdicts["d"].flow_cm3s[112] == pytest.approx(14, rel=0.25)


class Balance:
    window = 8

    def residual(self, levels, flows):
        return balance_residual(Plant(), levels, flows, 5.0).mean(axis=-2)


def test_an_own_residual_gets_a_design_an_audit_and_a_campaign(steady):
    design = design_detector(steady, "DR1-U-alpha", residual=Balance())
    assert design.guaranteed_far == pytest.approx(0.05)
    assert 1 < design.smallest_leak_cm3s[2] < 3
    assert audit(design, steady).passed
    assert Campaign(PLAN | {"repeats": 3}, "out", detectors=[design]).run_batch().results[0].fdr > 0.9
    with Rig(speed="max", out="run", detectors=[design]) as rig:
        rig.run(10)
    assert "left out" in replay(load_run("run")).warnings[0]
    design.save("own.json")
    with pytest.raises(InputError, match="Python code"):
        load_design("own.json")
