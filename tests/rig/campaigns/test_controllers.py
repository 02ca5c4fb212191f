import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy

from models import InputError
from rig import Campaign, PIController, load_profile
from rig.campaigns.store.folder import CampaignFolder
from rig.own_code import own_controller

EXAMPLES = Path(__file__).parents[3] / "scripts" / "examples"
BIAS = {"kind": "sensor-bias", "tank": 1, "bias_cm": 3}
PLAN = {"designs": ["leak"], "repeats": 1, "healthy_samples": 30, "faulty_samples": 40, "fault": [BIAS]}


def quick():
    return own_controller("PI(gain_cm2s=12, setpoint_weight=1)", load_profile())


def test_the_worked_example(cli):
    shutil.copy(EXAMPLES / "controllers.py", ".")
    plan = (EXAMPLES / "controllers.toml").read_text("utf-8")
    Path("controllers.toml").write_text(plan.replace("repeats = 5", "repeats = 1"))
    command = " ".join(line.strip("# \\") for line in plan.splitlines()[2:4]).split()
    summary = cli(*command[1:], "--json").json
    error = {(each["fault"], each["controller"]): each["error_cm_s"] for each in summary["control"]}
    leak, bias = "leak in tank 1", "bias on sensor 1"
    assert error[leak, "MPC"] < 0.5 * error[leak, "PI"]
    assert error[leak, "FaultTolerant"] == error[leak, "PI"]
    assert error[bias, "FaultTolerant"] < 0.4 * min(error[bias, "PI"], error[bias, "MPC"])
    rise_s = {each["controller"]: each["rise_s"] for each in summary["steps"]}
    assert rise_s["MPC"] < 0.3 * rise_s["PI"]
    report = Path("compared/report.html").read_text("utf-8")
    assert "FaultTolerant less PI" in report and "Rise time" in report


def test_controllers_meet_the_trials_that_each_would_alone_and_are_paired(no_campaign_report):
    plan = PLAN | {"repeats": 6}
    Campaign(plan | {"repeats": 4}, "both", controller=[None, quick()]).run_batch()
    both = Campaign(plan, "both", controller=[None, quick()]).run_batch()
    errors = []
    for index, controller in enumerate((None, quick())):
        Campaign(plan | {"repeats": 4}, f"alone{index}", controller=controller).run_batch()
        (alone,) = Campaign(plan, f"alone{index}", controller=controller).run_batch().control
        assert both.control[index].controller == alone.controller
        assert both.control[index].error_cm_s == pytest.approx(alone.error_cm_s)
        folder = CampaignFolder(f"alone{index}")
        errors.append(folder.outcomes().control[np.argsort(folder.experiment.order), 0])
    with open("both/trials.csv", encoding="utf-8") as file:
        trials = list(csv.DictReader(file))
    for first, second in zip(trials[::2], trials[1::2], strict=True):
        assert first["seed"] == second["seed"] and {first["controller"], second["controller"]} == {"PI", quick().name}
    (paired,) = both.control_comparisons
    assert (paired.against, paired.pairs) == ("PI", 6)
    assert paired.error_interval == pytest.approx(scipy.stats.ttest_rel(errors[1], errors[0]).confidence_interval())
    with pytest.raises(InputError, match="controller"):
        Campaign(plan, "both", controller=[None, own_controller("PI(gain_cm2s=9)", load_profile())]).run_batch()


def test_a_batch_and_modbus_agree_on_moves_and_on_what_a_controller_hears(no_campaign_report):
    sine = {"signal": "sine", "to": 2, "amplitude": 1, "period_s": 60}
    moves = [{"after_samples": 2, "setpoint": [44, 15]}, {"after_samples": 25, "setpoint": [44, 15], "add": sine}]
    controllers = [quick(), own_controller(f"{EXAMPLES}/controllers.py:FaultTolerant", load_profile())]
    batch = Campaign(PLAN | {"moves": moves}, "batch", controller=controllers, keep_data=True).run_batch()
    modbus = Campaign(PLAN | {"moves": moves}, "modbus", controller=controllers).run()
    assert (batch.control, batch.steps) == (modbus.control, modbus.steps)
    assert [step.at_s for step in batch.steps] == [10, 10]
    assert np.ptp(np.load("batch/data.npz")["setpoints"][..., 1]) == pytest.approx(2)


def test_controllers_that_cannot_be_compared_are_refused():
    with pytest.raises(InputError, match="two controllers are called PI"):
        Campaign(PLAN, "out", controller=[None, PIController(load_profile(), gain_cm2s=9)])
    search = {"designs": ["leak"], "search": {"between": [1, 9]}, "fault": [{"kind": "leak", "tank": 1}]}
    with pytest.raises(InputError, match="cannot be paired"):
        Campaign(search, "out", controller=[None, quick()])
