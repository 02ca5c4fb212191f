"""What the wiring and watchdog tests see of the levels, when a sensor gives wild readings."""

import contextlib
import itertools

import numpy as np
import pytest
from helpers import Obliging, patient

from rig import ApparatusError, Emulator
from rig.link.ports import parse_port
from rig.loop.connection import Connection
from rig.procedures.bench import attended
from rig.procedures.wiring import try_wiring

PROFILE = patient()
FLOWS = np.array([60.0, 60.0])


@contextlib.contextmanager
def started():
    with Emulator(PROFILE, empty=True) as device:
        connection = Connection(parse_port(device.url), PROFILE)
        with attended(connection, Obliging(), "", lock_step=True) as bench:
            bench.start()
            yield device, bench


def at_call(number, action):
    calls = itertools.count(1)
    return lambda *_: next(calls) == number and action()


@pytest.mark.parametrize("errors_cm", [(-4,), (4,), (60,), (-4, -4), (60, 60)])
def test_a_wild_reading_leaves_the_measured_inflow_alone(errors_cm):
    with started() as (_, bench):
        sound = bench.watch(3, FLOWS, lambda: None)
    with started() as (device, bench):
        spoilt = bench.watch(3, FLOWS, at_call(14, lambda: device.spoil_readings(1, *errors_cm)))
    assert sound.gain_cm3s[0] > 30
    assert spoilt.gain_cm3s == pytest.approx(sound.gain_cm3s, abs=2)


def test_a_wild_reading_does_not_abandon_the_wiring_test():
    with Emulator(PROFILE, empty=True) as device:
        assert try_wiring(device.url, PROFILE, Obliging(), at_call(20, lambda: device.spoil_readings(1, 60))).passed


def test_a_jump_that_lasts_is_believed_and_no_stand_in_is_given():
    with started() as (device, bench):
        bench.watch(1, FLOWS, lambda: None)
        device.spoil_readings(1, *[10] * 20)
        assert bench.levels()[0] > 10


def test_a_true_high_level_still_ends_the_test():
    with pytest.raises(ApparatusError, match="abandoned: the levels read"), started() as (device, bench):
        bench.watch(3, FLOWS, at_call(3, lambda: device.fail_sensor(1, offset_cm=50)))


def test_the_pumps_and_the_watchdog_are_served_while_a_jump_is_in_doubt():
    with started() as (device, bench):
        device.spoil_readings(1, 10, 10)
        bench.levels(FLOWS)
        assert device.outputs["u1"] > 0
