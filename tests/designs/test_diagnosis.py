"""Diagnosis, on faults that scipy's integration of the equations has made."""

import numpy as np
import oracle
import pytest

from designs import FAULTS, load_design
from designs.diagnosis import Trace
from designs.diagnosis.faults import patterns
from models import Plant

SIZES = {"leak": 8.0, "clog": 0.25, "pump": 0.4, "sens": 1.5}
ONSET = 30


def with_faults(*faults, rows=60, seed=0):
    """Each fault is (name, size, first row, last row). The commands wander, as under a controller."""
    random = np.random.default_rng(seed)
    commands = oracle.HOME_CM3S + random.normal(0, 0.3, (rows, 2))
    levels, readings = np.array(oracle.HOME_CM), []
    for row in range(rows):
        now, before = np.zeros((2, len(FAULTS)))
        for name, size, first, last in faults:
            now[FAULTS.index(name)] = size * (first <= row < last)
            before[FAULTS.index(name)] = size * (first < row <= last)
        readings.append(levels + before[8:] + random.normal(0, 0.04, 3))
        openings = now[:3] / oracle.torricelli(0.6, np.array(oracle.HOME_CM))
        levels = oracle.after(5, levels, commands[row] * (1 - now[6:8]), leaks=openings, clogs=now[3:6])
    return np.array(readings), commands


@pytest.fixture(scope="module")
def diagnoser():
    return load_design("leak").diagnoser


def test_each_pattern_is_the_water_that_its_fault_takes():
    levels, commands = np.array(oracle.HOME_CM), np.array(oracle.HOME_CM3S)
    found = patterns(Plant(), np.tile(levels, (2, 1)), np.tile(commands, (2, 1)), np.full(3, 2.0))[:, 0]
    healthy = oracle.net_flows(levels, commands)
    per_root_cm = 1 / oracle.torricelli(0.6, 1.0)
    faulty = [oracle.net_flows(levels, commands, leaks=per_root_cm * unit) for unit in np.eye(3)]
    faulty += [oracle.net_flows(levels, commands, clogs=unit) for unit in np.eye(3)]
    faulty += [oracle.net_flows(levels, commands * (1 - unit)) for unit in np.eye(2)]
    by_sensor = [(healthy - oracle.net_flows(levels - 2 * unit, commands)) / 2 for unit in np.eye(3)]
    assert found == pytest.approx(np.vstack([healthy - np.array(faulty), by_sensor]))


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_sized_and_timed(diagnoser, fault):
    size = SIZES[fault[:4]]
    explanation = diagnoser.diagnose(*with_faults((fault, size, ONSET, 99)), range(ONSET + 6))
    twins = {fault, f"leak{fault[-1]}", f"pump{fault[-1]}"} if fault[:4] in ("leak", "pump") else {fault}
    assert fault in {each.fault for each in explanation.candidates} <= twins
    (own,) = (each for each in explanation.candidates if each.fault == fault)
    assert own.size == pytest.approx(size, rel=0.1)
    assert 0.6 * size < own.interval[0] < size < own.interval[1] < 1.4 * size
    (trace,) = (each for each in explanation.traces if each.fault == fault)
    assert (trace.onset, trace.ramp) == (pytest.approx(ONSET, abs=1), False)


def test_a_sensor_that_reads_low_has_a_negative_size(diagnoser):
    (found,) = diagnoser.candidates(*with_faults(("sensor2", -3, ONSET, 99)), ONSET + 3)
    assert (found.fault, found.size) == ("sensor2", pytest.approx(-3, rel=0.1))


def test_two_faults_at_once_are_named_as_partners(diagnoser):
    found = diagnoser.candidates(*with_faults(("leak3", 8, ONSET, 99), ("clog20", 0.3, ONSET, 99)), ONSET + 3)
    by_name = {each.fault: each for each in found}
    assert "clog20" in by_name["leak3"].partners
    assert (by_name["leak3"].size, by_name["clog20"].size) == pytest.approx((8, 0.3), rel=0.15)


def test_the_unexplained_flow_is_the_leak(diagnoser):
    readings, commands = with_faults(("leak3", 8, 0, 99), rows=13)
    leak_now = 8 * np.sqrt(readings[:, 2].mean() / oracle.HOME_CM[2])
    assert diagnoser.flows(readings, commands)[-1] == pytest.approx([0, 0, leak_now], abs=0.3)


def test_a_change_after_a_known_fault_is_a_second_fault_its_end_or_nothing(diagnoser):
    def change(*faults):
        return diagnoser.change(*with_faults(*faults), range(30, 50), [Trace("leak3", 10)])

    assert change(("leak3", 8, 10, 99)) is None
    second = change(("leak3", 8, 10, 99), ("clog20", 0.3, 40, 99))
    assert (second.trace.fault, second.trace.onset, second.undone) == ("clog20", pytest.approx(40, abs=1), None)
    ended = change(("leak3", 8, 10, 40))
    assert (ended.trace.fault, ended.undone) == ("leak3", pytest.approx(8, rel=0.15))


def test_too_few_samples_give_no_diagnosis(diagnoser):
    assert diagnoser.diagnose(*with_faults(rows=6), range(5)) is None
