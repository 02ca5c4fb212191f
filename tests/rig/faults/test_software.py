"""Leaks and clogs with no valve, against the real ones."""

from pathlib import Path

import numpy as np
import pytest

from models import InputError
from rig import Clog, Leak, PumpLoss, Rig, load_profile, load_run
from rig.faults.checks import fault_warnings
from rig.faults.timing import TimedFault
from rig.faults.trial_faults import TrialFaults
from rig.reports.leaks import leaks_table
from rig.safety.interlocks import Interlocks
from tests.helpers import changed

QUIET = changed(emulator={"level_noise_cm": 0, "quantum_cm": 0, "pump_noise_cm3s": 0}, controller={"period_s": 2})


def run_with(fault, name, samples=110, prepare=lambda rig: None):
    with Rig("emulator://", QUIET, speed="max", out=name) as rig:
        prepare(rig)
        rig.inject(fault, after=5, samples=70)
        rig.run(samples)
    return load_run(name)


@pytest.mark.parametrize(
    "fault",
    [
        Leak(tank=1, flow_cm3s=6),
        Leak(tank=2, flow_cm3s=6, shape="intermittent"),
        Leak(tank=3, flow_cm3s=10, shape="ramp", ramp_samples=20),
        Clog(pipe="1-3", blockage=0.4),
        Clog(pipe="3-2", blockage=0.3),
        Clog(pipe="outlet", blockage=0.2),
    ],
    ids=str,
)
def test_the_log_shows_what_a_real_fault_would_while_it_acts_and_after(fault):
    real = run_with(fault, "real")
    made = run_with(fault.model_copy(update={"by": "software"}), "made")
    assert np.ptp(real.levels, axis=0).max() > 0.7
    assert made.levels == pytest.approx(real.levels, abs=0.06)
    assert made.flows == pytest.approx(real.flows, abs=0.4)
    assert made.leak_cm3s == pytest.approx(real.leak_cm3s, abs=0.05)
    assert (made.fault == real.fault).all()
    assert (made.in_software == real.fault).all()
    assert not real.in_software.any()
    assert not real.withheld_cm3s.any()


def test_a_pump_that_cannot_give_way_and_a_probe_show_the_leak_in_the_level():
    def prepare(rig):
        rig.set_flows(4, 20)

    real = run_with(Leak(tank=1, opening=0.15), "real", 60, prepare)
    made = run_with(Leak(tank=1, opening=0.15, by="software"), "made", 60, prepare)
    assert made.added_cm[:, 0].min() < -2
    assert made.levels == pytest.approx(real.levels, abs=0.25)


def test_the_interlocks_and_the_log_have_the_real_water_and_commands(monkeypatch):
    checked = []
    check = Interlocks.check

    def spy(self, readings, flows, valves, elapsed_s):
        checked.extend([(*readings, *flows, *valves)] * bool(elapsed_s))
        return check(self, readings, flows, valves, elapsed_s)

    monkeypatch.setattr(Interlocks, "check", spy)
    with Rig("emulator://", QUIET, speed="max", out="run") as rig:
        rig.inject(Leak(tank=3, flow_cm3s=10, by="software"))
        rig.run(100)
        true_levels = rig.true_levels()
    run = load_run("run")
    seen = np.array(checked)
    assert run.levels[-1, 2] < 27
    assert true_levels[2] == pytest.approx(30.3, abs=0.5)
    assert run.withheld_cm3s[-1].sum() == pytest.approx(run.leak_cm3s[-1, 2], abs=0.5)
    assert seen[:, :3] == pytest.approx((run.levels - run.added_cm)[1:], abs=1e-5)
    assert seen[:, 3:5] == pytest.approx((run.flows - run.withheld_cm3s)[:-1], abs=1e-5)
    assert not seen[:, 5:].any()


def test_the_interlocks_take_a_measured_valve_at_its_real_flow(monkeypatch):
    shares = []
    monkeypatch.setattr(Interlocks, "check", lambda self, readings, flows, valves, elapsed_s: shares.append(valves[2]))
    curve = {"points": [(0, 0), (0.5, 2), (1, 60)], "head_cm": 30}
    with Rig("emulator://", changed(valves={"leak3": curve}), speed="max") as rig:
        rig.inject(Leak(tank=3, opening=0.5))
        rig.run(3)
    assert shares[-1] == pytest.approx(2 / rig.profile.plant.leak_flow(1, 30))


def test_a_stop_and_unscored_samples_show_the_real_levels_at_once():
    with Rig("emulator://", QUIET, speed="max") as rig:
        rig.inject(Leak(tank=3, flow_cm3s=10, by="software"), samples=30)
        assert rig.run(35).added_cm[2] < -1
        rig.set_scoring(False)
        assert rig.run(1).added_cm == (0, 0, 0)
        rig.inject(Leak(tank=3, flow_cm3s=10, by="software"))
        assert rig.run(30).added_cm[2] < -1
        rig.stop()
        rig.start()
        assert rig.run(1).added_cm == (0, 0, 0)


def test_a_fault_laid_over_a_recording_is_that_of_a_controller_which_holds_the_levels():
    profile = load_profile()
    levels, flows = profile.plant.equilibrium(45, 15)
    faults = [Leak(tank=1, flow_cm3s=5), Leak(tank=3, flow_cm3s=5), PumpLoss(pump=2, loss=0.2)]
    cases = [[TimedFault(fault, 10, 290)] for fault in faults]
    laid = TrialFaults(profile, 5.0, cases, np.arange(3), 300, [1, 2, 3])
    shown, asked = laid.laid_over(np.tile(levels, (3, 300, 1)), np.tile(flows, (3, 300, 1)))
    assert (asked[:, :10] == flows).all()
    assert asked[0, -1] == pytest.approx(flows + np.array([5, 0]))
    assert asked[2, -1] == pytest.approx(flows / [1, 0.8])
    with Rig("emulator://", changed(emulator=QUIET.emulator.model_dump()), speed="max") as rig:
        rig.inject(faults[1])
        settled = rig.run(200)
    assert shown[1, -1] == pytest.approx(settled.levels, abs=0.02)
    assert asked[1, -1] == pytest.approx(settled.flows, abs=0.1)


def test_more_than_a_pump_can_give_is_refused_before_the_start():
    with Rig("emulator://") as rig:
        with pytest.raises(InputError, match="would need 109 cm³/s from pump 1, which gives 100"):
            rig.inject(Leak(tank=1, flow_cm3s=70, by="software"))
        with pytest.raises(InputError, match="leave out by_hand"):
            rig.inject(Leak(tank=1, flow_cm3s=5, by="software"), by_hand=True)


def test_an_unfitted_profile_is_warned_of():
    leak = Leak(tank=3, flow_cm3s=2, by="software")
    assert [each.kind for each in fault_warnings(leak, load_profile(), emulated=False)] == ["unfitted"]
    assert not fault_warnings(leak, changed(plant={"pump_gain": (1.02, 0.97)}), emulated=False)
    assert not fault_warnings(leak, load_profile(), emulated=True)


def test_record_takes_a_flow_and_makes_it_in_software_on_a_rig_with_hand_valves(cli):
    record = ("record", "--samples", 60, "--speed", "max", "--profile", "worn-manual", "--design", "leak")
    result = cli(*record, "--out", "run", "--leak", "3:6cm3/s@25", "--in-software", "--json")
    assert "has not been fitted" in result.err
    assert result.json["designs"][0]["delay_s"] < 60
    run = load_run("run")
    assert run.leak_cm3s[24:26].tolist() == [[0, 0, 0], [0, 0, 6]]
    cli("report", "run", "--out", "report.html")
    assert "in software" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--leak", "3:2@5"], "write 2cm3/s"),
        (["--leak", "3:cm3/s@5"], "TANK:SIZE@SAMPLE"),
        (["--leak", "3:-2cm3/s@5"], "flow_cm3s"),
        (["--leak", "3:nancm3/s@5"], "flow_cm3s"),
        (["--leak", "3:200cm3/s@5"], "--in-software"),
        (["--in-software"], "without a --leak"),
    ],
)
def test_record_refuses_a_leak_that_cannot_be(cli, arguments, told):
    assert told in cli("record", "--out", "run", *arguments, status=2).err
    assert not Path("run").exists()


def test_a_size_is_marked_as_assumed_and_checked_against_the_balance(cli):
    record = ("record", "--samples", 240, "--speed", "max", "--profile", "rough-valves", "--out", "run")
    assert "are assumed" in cli(*record, "--leak", "3:13.4cm3/s@150").err
    (event,) = [each for each in load_run("run").events if each.kind == "fault"]
    assert (event.text, event.data["assumed"]) == ("leak in tank 3, 13.4 cm³/s (size assumed)", True)
    (row,) = leaks_table(load_run("run")).rows
    assert (row[3], row[4]) == ("by a valve, size assumed", "–")
    assert abs(float(row[5].split()[0])) < 1.5


def test_the_balance_shows_a_leak_that_is_real(recorded):
    (row,) = leaks_table(load_run(recorded / "leak")).rows
    assert float(row[5].split()[0]) == pytest.approx(float(row[4]), rel=0.03)
    assert float(row[4]) == pytest.approx(14.6, abs=0.1)


def test_a_torn_row_is_left_out_wherever_it_ends():
    run_with(Leak(tank=1, flow_cm3s=5.125, by="software"), "run", 10)
    whole = Path("run/samples.csv").read_bytes()
    for lost in range(2, 25):
        Path("run/samples.csv").write_bytes(whole[:-lost])
        assert len(load_run("run")) == 9


def test_a_reset_emulator_has_no_water_left_of_a_fault_in_software():
    def after_reset(fault):
        with Rig("emulator://", QUIET, speed="max") as rig:
            rig.inject(fault, samples=20)
            rig.run(22)
            rig.reset_emulator(5)
            return rig.run(2).levels

    small, large = (after_reset(Leak(tank=3, flow_cm3s=flow, by="software")) for flow in (1, 15))
    assert large == pytest.approx(small, abs=1e-3)
