import ctypes
import re
import select
import socket
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import changed, tankrig_process, wait_until

from rig import ApparatusError, Emulator, LinkFaults, Rig, TripError, load_run
from rig.emulator.faults import LINK_FAULTS
from rig.emulator.wire import Wire
from rig.errors import LinkError
from rig.link.modbus import ModbusLink
from rig.link.ports import parse_port
from rig.profiles.channels import Span

PTY = pytest.param("pty", marks=pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals"))
TCP = "tcp://127.0.0.1:0"


@pytest.mark.parametrize("listen", [TCP, PTY])
def test_mbpoll_reads_levels_and_drives_a_pump(tool, listen):
    with tankrig_process("emulate", "--listen", listen, "--empty") as process:
        port = parse_port(process.stdout.readline().removeprefix("listening on "))
        mode = ["-m", "rtu", "-b", "19200", "-P", "none"] if port.device else ["-m", "tcp", "-p", str(port.number)]

        def mbpoll(options, *values):
            command = [tool("mbpoll"), *mode, "-a", "1", "-0", "-1", *options.split(), port.device or port.host]
            text = subprocess.check_output([*command, *values], text=True)
            return [int(signed or word) for word, signed in re.findall(r"\]:\s+(\d+)(?: \((-\d+)\))?", text)]

        assert np.abs(mbpoll("-t 3 -r 0 -c 3")).max() < 50
        mbpoll("-t 4 -r 6", "0")
        mbpoll("-t 4 -r 0", "10000")
        wait_until(lambda: mbpoll("-t 3 -r 0 -c 3")[0] > 80)
        mbpoll("-t 4 -r 6", "100")
        wait_until(lambda: mbpoll("-t 3 -r 3") == [1])
        assert mbpoll("-t 4 -r 0 -c 2") == [0, 0]


@pytest.mark.parametrize("listen", [TCP, "rtu+tcp://127.0.0.1:0", PTY])
def test_a_faulty_link_gives_the_samples_of_a_sound_one(listen):
    profile = changed(link={"timeout_s": 0.03}, watchdog={"timeout_s": 10})
    faults = LinkFaults(0.12, delay_s=0.05)
    device = Emulator(profile, listen, seed=3, link_faults=faults)
    with device, Rig(device.url, profile, speed="max", out="faulty") as rig:
        rig.run(150)
    with Rig("emulator://?seed=3", speed="max", out="sound") as rig:
        rig.run(150)
    assert set(faults.counts) == set(LINK_FAULTS)
    np.testing.assert_array_equal(load_run("faulty").levels, load_run("sound").levels)


@pytest.mark.parametrize("listen", [TCP, PTY])
def test_a_late_reply_never_answers_the_next_request(listen):
    faults = LinkFaults(1.0, ["delay"], delay_s=0.3)
    with Emulator(listen=listen, link_faults=faults) as device:
        link = ModbusLink(parse_port(device.url), 0.2)
        with pytest.raises(LinkError):
            link.read(Span(1, "holding", 6, 1))  # holds 2000
        faults.rate, link.timeout_s = 0.0, 2.0
        assert link.read(Span(1, "holding", 0, 1)) == [0]
        link.close()


def test_a_reply_that_nobody_waited_for_does_not_put_the_emulators_later_replies_behind():
    """As when two requests have queued while the emulator was held up."""
    near, far = socket.socketpair()
    near.settimeout(60)
    line = SimpleNamespace(write=far.sendall, close=far.close)
    line.read = lambda timeout_s: far.recv(99) if select.select([far], [], [], timeout_s)[0] else b""
    with socket.create_server(("127.0.0.1", 0)) as listener, near:
        wire = Wire(listener.getsockname(), LinkFaults(), 1, True, None, lambda: False)
        wire.attach(line)
        with listener.accept()[0] as server:
            server.sendall(b"a stale reply")
            near.sendall(b"a request")
            assert server.recv(99) == b"a request"
            server.sendall(b"its own reply")
            assert near.recv(99) == b"its own reply"
            wire.close()


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_in_lock_step_a_computer_that_stalls_past_the_watchdog_loses_nothing():
    profile = changed(link={"poll_s": 0.05, "timeout_s": 0.1}, watchdog={"timeout_s": 1.0})
    with Emulator(profile, "pty", seed=3) as device, Rig(device.url, profile, speed="max", out="held") as rig:
        rig.run(20)
        holding = threading.Timer(0.05, ctypes.PyDLL(None).usleep, [1_500_000])  # keeps the GIL, as a collection does
        holding.start()
        rig.run(200)
        holding.join()
        rig.run(20)
    with Rig("emulator://?seed=3", speed="max", out="sound") as rig:
        rig.run(240)
    np.testing.assert_array_equal(load_run("held").levels, load_run("sound").levels)


def test_a_short_gap_is_ridden_out_and_a_long_one_latches(cli):
    profile, faults = changed(link={"poll_s": 0.05, "timeout_s": 0.05}, watchdog={"timeout_s": 1.5}), LinkFaults()
    with Emulator(profile, link_faults=faults) as device:
        with Rig(device.url, profile, period_s=0.1, out="run") as rig:
            rig.run(3)
            faults.unplugged = True
            rig.run(3)
            faults.unplugged = False
            rig.run(until=lambda sample: sample.valid)
            faults.unplugged = True
            with pytest.raises(TripError, match="link was down"):
                rig.run(100)
            faults.unplugged = False
        run = load_run("run")
        assert np.isnan(run.levels[~run.valid]).any()
        assert not np.isnan(run.levels[run.valid]).any()
        assert {"link_lost", "link_back", "trip", "danger"} <= {event.kind for event in run.events}
        again = ["record", "--port", device.url, "--samples", 2, "--speed", "max", "--out", "again"]
        assert "tripped" in cli(*again, status=3).err
        cli(*again, "--acknowledge")


def test_pumps_that_cannot_be_reached_at_the_end_are_shouted_about():
    faults = LinkFaults()
    with Emulator(link_faults=faults) as device:
        rig = Rig(device.url, changed(link={"timeout_s": 0.1}), speed="max")
        rig.run(2)
        faults.unplugged = True
        with pytest.raises(ApparatusError, match=r"COULD NOT CONFIRM.*pump 1, pump 2"):
            rig.close()


@pytest.mark.parametrize("listen", [PTY])
def test_a_paced_line_takes_its_wire_time(listen):
    with Emulator(listen=listen, pace_baud=1200) as device:
        link, start = ModbusLink(parse_port(device.url), 2.0), time.monotonic()
        link.read(Span(1, "input", 0, 4))
        link.close()
    assert time.monotonic() - start > (8 + 13) * 11 / 1200


def test_a_closed_port_is_an_apparatus_fault(cli):
    with Emulator() as device:
        url = device.url
    assert "the port is closed" in cli("record", "--out", "run", "--port", url, status=3).err


def test_lock_step_returns_after_the_emulators_watchdog_has_expired():
    profile, faults = changed(watchdog={"timeout_s": 0.6}), LinkFaults()
    with Emulator(profile, link_faults=faults) as device, Rig(device.url, profile) as rig:
        rig.set_speed(200, free_running=True)
        rig.run(5)
        faults.unplugged = True
        wait_until(lambda: rig.state == "tripped")
        faults.unplugged, before = False, rig.samples
        wait_until(lambda: rig.samples > before + 80)
        assert device.levels_cm[0] < 30  # 400 logged seconds with the pumps off
