from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy

from models import InputError
from rig import (
    Emulator,
    Leak,
    PIController,
    Rig,
    SensorBias,
    export_run,
    load_profile,
    load_run,
    preview_schedule,
    save_run,
)
from rig.own_code import chosen_detector, controllers_in, own_controller
from rig.profiles.storage import revised

CODE = """
class Proportional:
    def __init__(self, gain=8):
        self.gain = gain

    def start(self, levels, setpoint, flows, period_s):
        self.bias = flows

    def step(self, levels, setpoint):
        error = setpoint - levels[..., :2]
        self.signals = {"error_cm": error[..., 0]}
        return self.bias + self.gain * error


class Low:
    name, window = "low", 1

    def __init__(self, limit_cm):
        self.limit_cm = limit_cm

    def statistic(self, levels, flows):
        return self.limit_cm / levels[..., -1, 2]
"""


def steps(**settings):
    schedule = {"stage": [{"seconds": 20}, {"seconds": 1000, "setpoint": [47, 17]}]}
    profile = revised(load_profile(), emulator={"level_noise_cm": 0.0, "pump_noise_cm3s": 0.0})
    return preview_schedule(schedule, profile, controller=PIController(profile, **settings))


def test_the_gain_speeds_up_a_step_only_with_a_set_point_weight_and_each_loop_has_its_own():
    usual = steps().steps()
    assert steps(gain_cm2s=15).steps()[0].rise_s > 0.8 * usual[0].rise_s
    run = steps(gain_cm2s=[15, 5], setpoint_weight=[1, 0])
    assert run.steps()[0].rise_s < 0.25 * usual[0].rise_s
    assert run.flows[4] - run.flows[3] == pytest.approx([15 * 2 * (1 + 5 / 100), 5 * 2 * 5 / 100], abs=0.02)


@pytest.mark.parametrize("setting", ["gain_cm2s=[1, 2, 3]", "gain_cm2s=[5, 0]", "setpoint_weight=2", "gain=3"])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=setting.partition("=")[0]):
        own_controller(f"PI({setting})", load_profile())


def test_an_own_controller_takes_arguments_and_its_signals_are_kept_and_exported(cli):
    Path("mine.py").write_text(CODE)
    assert controllers_in(Path("mine.py")) == ["Proportional"]
    assert chosen_detector("mine.py:Low(limit_cm=29.5)").limit_cm == 29.5
    short = "--samples", 12, "--out", "run", "--speed", "max"
    cli("record", "--controller", "mine.py:Proportional(gain=20)", "--setpoint", "44,15", *short)
    run = load_run("run")
    error = 44 - run.levels[:, 0]
    assert run.signals["error_cm"] == pytest.approx(error)
    assert np.diff(run.flows[:, 0]) == pytest.approx(20 * np.diff(error), abs=0.02)
    assert "controller Proportional(gain=20) has the pumps" in [event.text for event in run.events]
    assert run.plot().axes[-1].get_ylabel() == "error_cm"
    for ending in ("mat", "xlsx", "csv"):
        export_run(run, f"run.{ending}")
    assert scipy.io.loadmat("run.mat")["error_cm"].ravel() == pytest.approx(error)
    assert "error_cm" in next(openpyxl.load_workbook("run.xlsx")["samples"].values)
    assert np.genfromtxt("run.csv", delimiter=",", names=True)["error_cm"] == pytest.approx(error)
    save_run(run, "copy")
    with Path("copy/signals.csv").open("a") as torn:
        torn.write("55,error_cm,1")
    assert load_run("copy").signals["error_cm"] == pytest.approx(error)
    Path("copy/signals.csv").write_text("t;signal;value;\n5;error_cm;1,5;\n;;;\n")
    assert load_run("copy").signals["error_cm"][1] == 1.5
    Path("copy/signals.csv").write_text("value,signal,t\n5,error_cm,10\n")
    with pytest.raises(InputError, match="must begin with"):
        load_run("copy")


@pytest.mark.parametrize(
    ("old", "new", "call", "words"),
    [
        ("self.gain = gain", "self.gain = (", "", "line 4"),
        ("self.gain = gain", "self.gain = gian", "", "line 4"),
        ("self.bias = flows", "raise SystemExit", "", "line 7"),
        ("self.gain * error", "self.gain * eror", "", "line 12"),
        ("self.bias + self.gain * error", "levels", "", "shape"),
        ('"error_cm"', '"h1"', "", "own columns"),
        ("", "", "(gian=3)", "gian"),
        ("", "", "(open('ran', 'w'))", "plain numbers"),
    ],
)
def test_a_failing_file_gives_its_line_and_no_pump_starts(cli, old, new, call, words):
    Path("mine.py").write_text(CODE.replace(old, new))
    with Emulator() as device:
        arguments = "--controller", f"mine.py:Proportional{call}", "--port", device.url, "--out", "run"
        assert words in cli("record", *arguments, status=2).err
        assert not any(device.outputs.values())
    assert not Path("run").exists() and not Path("ran").exists()


def test_a_later_failure_gives_its_line_too(cli):
    Path("mine.py").write_text(CODE.replace("return self.bias +", "return 0 / int(setpoint[0] - 44) + self.bias +"))
    arguments = "--controller", "mine.py:Proportional", "--setpoint", "44,15", "--out", "run", "--speed", "max"
    assert "mine.py: failed at line 12 (ZeroDivisionError" in cli("record", *arguments, status=2).err


class Listener(PIController):
    def hear(self, verdicts):
        self.heard = verdicts.get("leak")


@pytest.mark.parametrize(
    ("fault", "tank", "size"), [(SensorBias(tank=1, bias_cm=3), 0, 3), (Leak(tank=3, flow_cm3s=6), 3, 6)]
)
def test_a_controller_hears_the_diagnosis_that_the_alarm_has(fault, tank, size):
    listener = Listener(load_profile())
    with Rig(speed="max", detectors=["leak"], controller=listener) as rig:
        rig.inject(fault, after=50)
        rig.run(50)
        assert (listener.heard.fault, listener.heard.alone) == ("", False)
        rig.run(50)
        (alarm,) = rig.alarms
    J, heard_tank, _ = heard = listener.heard
    assert (J > 1, heard_tank, heard.fault, heard.alone) == (True, tank, fault.part, True)
    assert heard.size == alarm.candidates[0].size == pytest.approx(size, rel=0.15)
