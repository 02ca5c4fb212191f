"""Real processes that die or fall silent, on a device with no watchdog that passes for hardware."""

import contextlib
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import changed, patient, spy_on_writes, unprotected, wait_until

from rig import ApparatusError, Emulator, Rig, State, TripError, save_profile
from rig.emulator.quirks import Quirks
from rig.errors import LinkError
from rig.loop import guardian

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals and pseudo-terminals")
RELAY = {"table": "coil", "address": 0}
HELD = unprotected(sequence={"start": [RELAY | {"value": 1}], "stop": [RELAY | {"value": 0}]})
PROGRAM = """
import ctypes, pathlib, sys
from rig import Leak, Rig, TripError

class Holding:
    "Holds the GIL in one C call, once it is told to."
    name, window = "holding", 1
    def statistic(self, levels, flows):
        if pathlib.Path("hold").exists():
            (ctypes.PyDLL("kernel32").Sleep if sys.platform == "win32" else ctypes.PyDLL(None).sleep)(600_000)
        return 0 * levels[..., 0, 0]

with Rig(sys.argv[1], "profile.toml", period_s=0.25, detectors=[Holding()], allow_unsafe_watchdog=True) as rig:
    rig.inject(Leak(tank=3, opening=0.5))
    try:
        rig.run()
    except TripError:
        print(rig.trip.kind)
"""


@contextlib.contextmanager
def pumping(profile=HELD, listen="tcp://127.0.0.1:0", quirks=None):
    """Gives the device, tankrig's process and its guardian's."""
    save_profile(profile, "profile.toml")
    with Emulator(profile, listen, as_hardware=True, link_faults=quirks) as device:
        command = [sys.executable, "-c", PROGRAM, device.url]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
            try:
                wait_until(lambda: device.outputs["u1"] and device.outputs["leak3"] > 0.4, 120)
                yield device, process, guardian_of(process.pid)
            finally:
                process.kill()


def guardian_of(pid):
    children = psutil.Process(pid).children(recursive=True)
    return [each for each in children if not has_ended(each) and "guardian_process" in " ".join(each.cmdline())][-1]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def latched(device, profile=HELD):
    with Rig(device.url, profile) as rig:
        assert rig.state == State.TRIPPED
        return rig.reason


@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", pytest.param("pty", marks=POSIX)])
def test_after_a_kill_it_turns_everything_off_latches_a_trip_and_ends(listen):
    with pumping(listen=listen) as (device, process, guard):
        assert not any("Qt" in each.path for each in guard.memory_maps())
        process.kill()
        wait_until(lambda: has_ended(guard))
        assert not any(device.outputs.values())
        assert not device._device._memory.raw(HELD.sequence.start[0])
        assert "crashed or was killed" in latched(device)


@POSIX
@pytest.mark.parametrize(
    ("listen", "quirks"), [("tcp://127.0.0.1:0", Quirks(one_connection=True)), ("pty", None)], ids=["tcp", "serial"]
)
def test_a_suspended_tankrig_loses_the_port_and_cannot_turn_the_pumps_on_again(listen, quirks):
    with pumping(listen=listen, quirks=quirks) as (device, process, guard):
        process.send_signal(signal.SIGSTOP)
        wait_until(lambda: has_ended(guard))
        assert not any(device.outputs.values())
        writes = spy_on_writes(device)
        process.send_signal(signal.SIGCONT)
        assert process.communicate(timeout=120)[0].strip() == "silence"
        assert writes
        assert not any(any(outputs.values()) for *_, outputs in writes)
        assert "fell silent" in latched(device)


def test_a_detector_that_holds_the_gil_does_not_keep_the_pumps_on():
    with pumping() as (device, _, guard):
        Path("hold").touch()
        wait_until(lambda: has_ended(guard))
        assert not any(device.outputs.values())


def test_it_closes_a_motor_valve():
    motors = patient("dts200-motor")
    motors = changed(
        motors, channels={name: each.model_dump() | {"travel_s": 2} for name, each in motors.channels.motors.items()}
    )
    with pumping(motors) as (device, process, guard):
        process.kill()
        wait_until(lambda: has_ended(guard))
        assert not any(device.outputs.values())
        assert "COULD NOT" not in latched(device, motors)


@pytest.fixture
def running():
    with Emulator(HELD, as_hardware=True) as device, Rig(device.url, HELD, allow_unsafe_watchdog=True) as rig:
        rig.run(1)
        yield device, rig


def test_it_ends_with_the_connection(running):
    guard = guardian_of(psutil.Process().pid)
    running[1].close()
    wait_until(lambda: has_ended(guard))
    with Rig(running[0].url, HELD) as rig:
        assert rig.state == State.IDLE


def test_the_rig_trips_if_its_guardian_is_killed_and_gets_a_new_one(running):
    device, rig = running
    guardian_of(psutil.Process().pid).kill()
    with pytest.raises(TripError, match="guardian process has ended"):
        rig.run()
    assert not any(device.outputs.values())
    rig.acknowledge()
    rig.start()
    assert not has_ended(guardian_of(psutil.Process().pid))


def test_a_link_thread_that_hangs_silences_the_heartbeat(running):
    device, rig = running
    rig._connection.guardian.longest_idle_s = 0.5
    release = threading.Event()
    rig._inbox.submit(release.wait)
    try:
        wait_until(lambda: not any(device.outputs.values()))
    finally:
        release.set()
    wait_until(lambda: rig.trip)
    assert rig.trip.kind == "silence"


def test_no_request_is_sent_once_the_heartbeat_has_lapsed(running):
    connection = running[1]._connection

    def ask_after_a_silence():
        with connection.guardian._sending:
            connection.guardian._driving_at = time.monotonic() - 2.01
            connection.device.write((50.0, 50.0))

    with pytest.raises(LinkError, match="fell silent"):
        running[1]._inbox.call(ask_after_a_silence)


def test_a_stopped_rig_is_at_rest_and_may_stall(running):
    rig = running[1]
    assert rig._connection.guardian.is_driving()
    rig.stop()
    wait_until(lambda: rig._connection.guardian._driving_at is None)


def test_nothing_starts_without_a_guardian(monkeypatch):
    monkeypatch.setattr(guardian, "_PROGRAM", "raise SystemExit")
    with Emulator(HELD, as_hardware=True) as device, Rig(device.url, HELD, allow_unsafe_watchdog=True) as rig:
        writes = spy_on_writes(device)
        with pytest.raises(ApparatusError, match="did not start"):
            rig.start()
        assert writes == []


def test_a_device_that_does_not_stop_its_own_pumps_gets_two_seconds_whatever_its_profile_says():
    assert (guardian.silence_s(HELD), guardian.silence_s(patient()), guardian.silence_s(changed())) == (2, 10, 2)
