"""A row that is marked valid tells the truth, and no object of the user's is touched on the link's thread."""

import contextlib
import os
import socket
import sys
import threading
import time

import numpy as np
import pytest
from helpers import patient, wait_until

from rig import Emulator, Event, Leak, Rig, SignalFault, State, load_run, run_schedule
from rig.errors import LinkError
from rig.link.inputs import Inputs, screened
from rig.link.modbus import ModbusLink
from rig.link.ports import parse_port
from rig.link.streams import SerialStream
from rig.profiles.channels import Span

PROFILE = patient()
THREADS = set()


@contextlib.contextmanager
def connected(profile=PROFILE, **options):
    """Gives the device, the rig and its warnings."""
    warnings = []
    with Emulator(profile) as device, Rig(device.url, profile, out="run", **options) as rig:
        rig.subscribe(
            lambda each: warnings.append(each) if isinstance(each, Event) and each.kind == "warning" else None
        )
        yield device, rig, warnings


class Watched:
    def __getattribute__(self, name):
        THREADS.add(threading.current_thread().name)
        return super().__getattribute__(name)


class Steady:
    name = "steady"
    takes_s = 0.0

    def start(self, levels, setpoint, flows, period_s):
        pass

    def step(self, levels, setpoint):
        time.sleep(self.takes_s)
        return np.array([39.0, 12.0])


class WatchedController(Watched, Steady):
    def hear(self, verdicts):
        pass


class WatchedDetector(Watched):
    name, window = "watched", 1

    def statistic(self, levels, flows):
        return levels[..., 0, 0]


class WatchedFault(Watched, SignalFault):
    def readings(self, levels, moment):
        return levels + 1


class WatchedLeak(Watched, Leak):
    pass


def test_the_links_thread_touches_no_attribute_of_a_users_object():
    fault = WatchedFault()
    with Rig(speed="max", controller=WatchedController(), detectors=[WatchedDetector()], out="run") as rig:
        rig.inject(fault)
        rig.inject(WatchedLeak(tank=3, opening=0.1))
        assert rig.run(3).added_cm == (1, 1, 1)
        assert rig.faults[0] is fault
        rig.set_controller(WatchedController())
        rig.clear_faults()
        run_schedule(rig, {"stage": [{"seconds": 15, "fault": {"kind": "WatchedFault"}}]}, preview=False)
        rig.inject(WatchedFault())
        rig.run(2)
        assert rig._call(rig._steering.circumstances) == [
            "a WatchedFault was being injected",
            "controller steady had the pumps",
        ]
    assert "MainThread" in THREADS
    assert "tankrig loop" not in THREADS


def test_flows_that_come_late_in_their_period_are_not_valid():
    slow = Steady()
    slow.takes_s = 0.4
    with connected(controller=slow, period_s=0.5) as (_, rig, warnings):
        rig.run(4)
        assert not load_run("run").valid.any()
        slow.takes_s = 0
        rig.run(until=lambda sample: sample.valid)
    assert [each.data["who"] for each in warnings if each.data["about"] == "slow"][:1] == ["controller steady"]


def test_frozen_readings_are_a_gap_from_when_they_froze():
    with connected(speed="max") as (device, rig, _):
        rig.run(60)
        for tank in (1, 2, 3):
            device.set_sensor(tank, "frozen")
        rig.set_flows(39, 12.4)
        assert not rig.run(40).valid
        for tank in (1, 2, 3):
            device.set_sensor(tank, "working")
        assert rig.run(10).valid
    assert np.flatnonzero(~load_run("run").valid).tolist() == list(range(60, 100))


def overwrite_pump_1(device, words):
    device._call(lambda: device._device.write(Span(1, "holding", 0, 1), words))


def test_another_masters_write_is_named_and_is_a_gap():
    with connected(period_s=0.25) as (device, rig, warnings):
        rig.run(2)
        wait_until(lambda: overwrite_pump_1(device, [2000]) or warnings)
        wait_until(lambda: rig.run(1).valid)
        assert rig.state == State.RUNNING
    assert "another Modbus master" in warnings[0].text
    assert warnings[0].data["outputs"] == {"u1": 20}
    run = load_run("run")
    assert not run.valid[np.abs(run.t - warnings[0].t) <= 0.25].all()


def test_outputs_that_always_read_zero_are_not_taken_for_overwritten():
    with connected(period_s=0.1) as (device, rig, warnings):
        read = device._device.read
        device._device.read = lambda span: (
            [0] * span.size if span.table == "holding" and span.address < 5 else read(span)
        )
        rig.run(10)
    assert [each for each in warnings if each.data["about"] == "overwritten"] == []


def test_a_wild_reply_does_not_trip_the_rig_by_its_status():
    with connected(speed="max") as (device, rig, _):
        rig.run(5)
        read, wild = device._device.read, [[6000, 100, 100, 3]]
        sound = read(Span(1, "input", 0, 4))

        def wild_once(span):
            words = read(span)
            return wild.pop() if wild and span.table == "input" and words != sound else words

        device._device.read = wild_once
        rig.run(5)
        assert (wild, rig.wild_readings) == ([], (1, 1, 1))


def test_a_flag_counts_if_every_reply_has_it_and_the_levels_are_believed():
    levels = np.zeros(3)
    on, off = Inputs(levels, True, True, ("float",)), Inputs(levels, False, False)

    def flags(replies, in_doubt=False):
        inputs = screened(replies, levels.copy(), in_doubt)
        return inputs.watchdog_tripped, inputs.cut_off, inputs.open_interlocks

    assert flags([on, on]) == (True, True, ("float",))
    assert flags([on, off]) == flags([off, on]) == (False, False, ())
    assert flags([on, on], in_doubt=True) == (False, False, ("float",))


def test_an_abandoned_connection_is_reset_so_that_nothing_old_is_delivered():
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = ModbusLink(parse_port(f"tcp://127.0.0.1:{server.getsockname()[1]}"), 0.01)
        link.open(5)
        link.line.note_answer()
        with server.accept()[0] as silent:
            for _ in range(3):
                with pytest.raises(LinkError):
                    link.write(Span(1, "holding", 0, 1), [5000])
            with pytest.raises(ConnectionResetError):
                while silent.recv(4096):
                    pass


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's ioctl")
def test_a_serial_port_is_held_exclusively_until_it_is_closed():
    import fcntl

    near, far = os.openpty()

    def is_exclusive():
        return any(fcntl.ioctl(far, 0x80045440, bytes(4)))

    stream = SerialStream(parse_port(os.ttyname(far)))
    assert is_exclusive()
    stream.close()
    assert not is_exclusive()
    os.close(near)
    os.close(far)
