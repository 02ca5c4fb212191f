"""tankrig under Wine, against a device outside it. scripts/check_wine.py installs it, and then runs these."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest
from helpers import unprotected, wait_until

from rig import Emulator, load_run, save_profile

PROJECT = os.environ.get("TANKRIG_UNDER_WINE")
pytestmark = pytest.mark.skipif(not PROJECT, reason="scripts/check_wine.py runs these")

PROFILE = unprotected(link={"timeout_s": 5})
PATIENCE_S = 300
APP_THAT_STARTS = """
import sys, gui.app, gui.window
from qtpy.QtCore import QTimer
show = gui.window.MainWindow.show
def show_and_start(window):
    show(window)
    def start():
        if window.session.rig:
            window.timer.stop()
            for step in ("wiring", "watchdog"):  # or Start would ask first
                window.session.station.mark(step)
            window.session.rig.start()
    window.timer = QTimer(interval=200, timeout=start)
    window.timer.start()
gui.window.MainWindow.show = show_and_start
gui.app.main(sys.argv[1:])
"""


@contextlib.contextmanager
def under_wine(program, *arguments):
    command = ["wine", f"{PROJECT}/.venv/Scripts/{program}", *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    environment = {name: value for name, value in os.environ.items() if name != "QT_QPA_PLATFORM"}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def log_off(process):
    """Until it has ended, as Wine is slow to make the first window."""
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    for _ in range(10):
        subprocess.run(["wine", "wineboot", "--end-session"], timeout=PATIENCE_S, **quiet)
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.wait(15)
    return pytest.fail("it did not end")


def test_a_recording_over_a_com_port_ends_safely_at_logging_off():
    save_profile(PROFILE, "lab.toml")
    with Emulator(PROFILE, "pty", as_hardware=True) as device:
        com = Path(os.environ["WINEPREFIX"], "dosdevices/com12")
        com.unlink(missing_ok=True)
        com.symlink_to(device.url.removeprefix("rtu://").partition("?")[0])
        record = ["record", "--port", r"\\.\COM12", "--profile", "lab.toml", "--out", "run", "--period", "0.5"]
        # A busy machine may need longer than Windows would allow.
        program = "import rig.cli, rig.loop.signals; rig.loop.signals.LAST_WORDS_S = 60; rig.cli.main()"
        with under_wine("python.exe", "-c", program, *record, "--allow-unsafe-watchdog") as process:
            wait_until(lambda: device.outputs["u1"] > 0 or process.poll() is not None, PATIENCE_S)
            assert process.poll() is None, process.stdout.read()
            log_off(process)
        assert not any(device.outputs.values())
    assert load_run("run").events[-1].kind == "end"


def test_the_app_turns_the_pumps_off_at_logging_off():
    # The app starts only a rig that has a watchdog, so the profile claims one that the device lacks.
    save_profile(unprotected(link={"timeout_s": 5}, watchdog={"on_expiry": "off"}), "lab.toml")
    with Emulator(PROFILE, as_hardware=True) as device:
        options = ["--port", device.url, "--profile", "lab.toml"]
        with under_wine("pythonw.exe", "-c", APP_THAT_STARTS, *options) as process:
            wait_until(lambda: device.outputs["u1"] > 0 or process.poll() is not None, PATIENCE_S)
            assert process.poll() is None, process.stdout.read()
            log_off(process)
        assert not any(device.outputs.values())
