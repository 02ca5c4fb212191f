"""Each way in which Windows ends a program, with real processes, judged by a device that has no watchdog."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import unprotected, wait_until

from rig import Emulator, load_run, save_profile
from rig.loop.windows import WINDOW_NAME

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="for Windows")

PROFILE = unprotected(link={"timeout_s": 5})
WM_ENDSESSION = 0x0016
RECORD = """
from rig.cli import main
main(["record", "--port", port, "--profile", "lab.toml", "--out", "run", "--period=0.2", "--allow-unsafe-watchdog"])
"""
SLEEPING_SCRIPT = """
from rig import Rig
with Rig(port, "lab.toml", out="run", period_s=0.2, allow_unsafe_watchdog=True) as rig:
    rig.start()
    time.sleep(600)
"""
# Windows tells of a closed console on a new thread, which runs the handlers and then ends the process.
# Wine's console does not, so the program starts that thread itself when it is asked to.
PRELUDE = """
import ctypes, os, sys, threading, time
port = sys.argv[1]
def close_console():
    while not os.path.exists("close"):
        time.sleep(0.02)
    ctypes.WinDLL("kernelbase").CtrlRoutine(2)
    os._exit(1)
threading.Thread(target=close_console, daemon=True).start()
with open("pid", "w") as file:
    file.write(str(os.getpid()))
"""


def close_console():
    Path("close").touch()


def window_of(process_id):
    window = None
    while window := ctypes.windll.user32.FindWindowExW(None, window, WINDOW_NAME, None):
        owner = ctypes.c_ulong()
        ctypes.windll.user32.GetWindowThreadProcessId(window, ctypes.byref(owner))
        if owner.value == process_id:
            return window
    return None


def log_off():
    """Tells the program's window, and no other program's."""
    process_id = int(Path("pid").read_text())
    wait_until(lambda: window_of(process_id), 120)
    ctypes.windll.user32.SendMessageW(window_of(process_id), WM_ENDSESSION, 1, 0)
    with contextlib.suppress(OSError):
        os.kill(process_id, signal.SIGTERM)


@pytest.mark.parametrize(
    ("program", "ending"),
    [(RECORD, close_console), (RECORD, log_off), (SLEEPING_SCRIPT, close_console)],
    ids=["record, console", "record, log off", "script, console"],
)
def test_the_pumps_are_turned_off(program, ending):
    save_profile(PROFILE, "lab.toml")
    # A busy machine may need longer than Windows would allow.
    patience = "import rig.loop.signals; rig.loop.signals.LAST_WORDS_S = 20\n"
    with Emulator(PROFILE, as_hardware=True) as device:
        command = [sys.executable, "-c", PRELUDE + patience + program, device.url]
        process = subprocess.Popen(command, creationflags=subprocess.CREATE_NO_WINDOW)
        try:
            wait_until(lambda: device.outputs["u1"] > 0, 180)
            ending()
            process.wait(120)
        finally:
            process.kill()
        assert not any(device.outputs.values())
    assert "stop" in [event.kind for event in load_run("run").events]
