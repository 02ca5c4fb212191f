"""Every way of ending, with real processes, judged by the device's registers."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import tankrig_process, wait_until

from rig import ApparatusError, Emulator, Leak, Rig, load_run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


@pytest.fixture
def no_watchdog():
    """So that only tankrig itself can have turned the pumps off."""
    Path("held.toml").write_text(
        'format = 1\nextends = "dts200"\nname = "held"\n[watchdog]\non_expiry = "hold"\narm = []\nclear = []'
    )
    return "held.toml"


def recording(device, profile, **options):
    flags = ["--period", 0.1, "--leak", "3:0.5@1", "--profile", profile, "--allow-unsafe-watchdog"]
    return tankrig_process("record", "--out", "run", "--port", device.url, *flags, **options)


def rows():
    return Path("run/samples.csv").read_text().count("\n") - 1


@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", "pty"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_signals_turn_everything_off(no_watchdog, listen, name):
    def default_signals():
        for number in (signal.SIGINT, signal.SIGHUP):  # a CI runner may ignore them, and children inherit that
            signal.signal(number, signal.SIG_DFL)

    with Emulator(no_watchdog, listen) as device, recording(device, no_watchdog, preexec_fn=default_signals) as process:
        wait_until(lambda: device.outputs["leak3"] and device.outputs["u1"])
        process.send_signal(getattr(signal, name))
        assert process.wait(30) == 130
        assert "Traceback" not in process.stderr.read()
        assert not any(device.outputs.values())
    assert load_run("run").events[-1].kind == "end"


def test_a_kill_leaves_a_whole_log_no_lock_and_a_watchdog():
    with Emulator() as device, recording(device, "dts200") as process:
        wait_until(lambda: device.outputs["leak3"] and rows() > 5)
        with pytest.raises(ApparatusError, match="another tankrig"):
            Rig(device.url)
        written = rows()
        process.kill()
        process.wait()
        assert device.outputs["u1"] > 0
        wait_until(lambda: not any(device.outputs.values()))
        assert len(load_run("run")) >= written
        with Rig(device.url, speed="max") as rig:
            assert rig.run(2).flows[0] > 0


def test_a_full_disk_stops_the_pumps(no_watchdog):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    with Emulator(no_watchdog) as device:
        flags = ["--port", device.url, "--profile", no_watchdog, "--allow-unsafe-watchdog", "--speed", "max"]
        with tankrig_process("record", "--out", "run", *flags, preexec_fn=small_disk) as process:
            assert process.wait(30) == 3
            assert "cannot be written" in process.stderr.read()
        assert not any(device.outputs.values())
    assert len(load_run("run")) > 100


@pytest.mark.parametrize("where", ["script", "listener", "controller"])
def test_an_exception_turns_everything_off(no_watchdog, where):
    class Failing:
        def start(self, *_):
            pass

        def step(self, levels, setpoint):
            fail("controller")
            return setpoint

    def fail(here):
        if here == where and rig.samples > 2:
            raise ZeroDivisionError

    with Emulator(no_watchdog) as device:
        rig = Rig(device.url, no_watchdog, speed="max", controller=Failing(), allow_unsafe_watchdog=True)
        with pytest.raises(ZeroDivisionError), rig:
            rig.subscribe(lambda _: fail("listener"))
            rig.inject(Leak(tank=1, opening=1))
            rig.run(5)
            fail("script")
        assert rig.samples > 2
        assert not any(device.outputs.values())


def test_a_script_that_forgets_to_close_is_safe_too(no_watchdog):
    with Emulator(no_watchdog) as device:
        script = f"import rig; print(rig.Rig({device.url!r}, 'held.toml', allow_unsafe_watchdog=True).run(1).flows[0])"
        assert float(subprocess.check_output([sys.executable, "-c", script])) > 0
        assert not any(device.outputs.values())


def test_repeated_ctrl_c_gives_no_traceback(no_watchdog):
    def default_signal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with Emulator(no_watchdog) as device, recording(device, no_watchdog, preexec_fn=default_signal) as process:
        wait_until(lambda: device.outputs["u1"])
        wait_until(lambda: process.send_signal(signal.SIGINT) or process.poll() is not None)
        assert "Traceback" not in process.stderr.read()
        assert process.returncode == 130
        assert not any(device.outputs.values())
    assert load_run("run").events[-1].kind == "end"
