"""The names of Windows's serial ports, and its coarse clock."""

import math
import os
from types import SimpleNamespace

import pytest

from rig.link import line, ports, streams
from rig.link.claim import Adapter, endpoint
from rig.link.ports import Port, parse_port


@pytest.mark.parametrize("text", ["COM12", "com12", r"\\.\COM12", "//./COM12", r"rtu://\\.\COM12", "rtu://COM12"])
def test_each_spelling_is_the_same_port(text):
    port = parse_port(f"{text}?baud=9600")
    assert (port.device.upper(), port.baud) == ("COM12", 9600)
    assert parse_port(str(port)) == port
    assert endpoint(port) == endpoint(parse_port("COM12")) != endpoint(parse_port("COM1"))


def test_a_virtual_port_keeps_its_prefix():
    assert parse_port(str(parse_port(r"\\.\CNCA0"))).device == r"\\.\CNCA0"


def test_no_port_is_opened_to_learn_its_name(monkeypatch):
    """Asking the file system about COM7 opens it, and a Bluetooth port then gives error 121."""

    def guarded(ask):
        def answer(path, *arguments, **options):
            assert "COM" not in str(path)
            return ask(path, *arguments, **options)

        return answer

    for module, name in ((os, "stat"), (os.path, "realpath"), (os.path, "exists")):
        monkeypatch.setattr(module, name, guarded(getattr(module, name)))
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [SimpleNamespace(device="COM7", description="Bluetooth")])
    assert ports.serial_ports() == {"COM7": "Bluetooth"}
    assert endpoint(parse_port("COM7"))
    adapter = Adapter.of(parse_port("COM3"), "lab", "")
    assert not adapter.may_be(Adapter("COM7", "lab", ""))
    assert adapter.may_be(Adapter("COM8", "lab", ""))  # which has been unplugged


@pytest.mark.parametrize(("pause_s", "least_s"), [(0.0, 0.002), (0.01, 0.01)])
def test_no_gap_is_too_short_when_monotonic_moves_in_steps(monkeypatch, pause_s, least_s):
    now = SimpleNamespace(s=0.0)

    def sleep(seconds):
        now.s += seconds

    def monotonic():
        return math.floor(now.s * 64) / 64

    wire = SimpleNamespace(baudrate=19200, in_waiting=1, read=lambda _: b"x", write=lambda _: None)
    monkeypatch.setattr(streams.SerialStream, "_hold_alone", lambda *_: None)
    monkeypatch.setattr(streams.serial, "Serial", lambda *_, **__: wire)
    for module in (line, streams):
        clock = SimpleNamespace(sleep=sleep, monotonic=monotonic, perf_counter=lambda: now.s)
        monkeypatch.setattr(module, "time", clock)
    link = line.Line(Port("rtu", device="COM3"), pause_s)
    link.open(1)
    for _ in range(200):
        link.receive(1)
        heard_s = now.s
        sleep(0.0007)
        link.send(b"x", 1, discard_stale=False)
        assert now.s - heard_s >= least_s - 1e-9
