"""How soon the guardian stops the pumps of a device that has no watchdog, after each way in which tankrig can fail."""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.tools import Table, Target
from rig import Emulator, Profile, load_profile, save_profile
from rig.profiles.storage import revised

MOST_S = 3.0
PATIENCE_S = 60.0
_PROGRAM = """
import ctypes, signal, sys
from rig import Rig

signal.signal(signal.SIGUSR1, lambda *_: ctypes.PyDLL(None).sleep(600))  # keeps the GIL
with Rig(sys.argv[1], sys.argv[2], allow_unsafe_watchdog=True) as rig:
    rig.run()
"""


def no_watchdog() -> Profile:
    return revised(load_profile(), watchdog={"on_expiry": "hold", "arm": [], "clear": []})


def _seconds_until(condition: Callable[[], object]) -> float:
    began_at = time.monotonic()
    while not condition() and time.monotonic() < began_at + PATIENCE_S:
        time.sleep(0.005)
    return time.monotonic() - began_at


def seconds_to_off(listen: str, failure: signal.Signals) -> float:
    with tempfile.TemporaryDirectory() as folder, Emulator(no_watchdog(), listen, as_hardware=True) as device:
        save_profile(no_watchdog(), profile := Path(folder) / "profile.toml")
        command = [sys.executable, "-c", _PROGRAM, device.url, str(profile)]
        with subprocess.Popen(command, env=os.environ | {"TANKRIG_STATE_DIR": folder}, stderr=subprocess.PIPE) as rig:
            _seconds_until(lambda: device.outputs["u1"])
            rig.send_signal(failure)
            seconds = _seconds_until(lambda: not any(device.outputs.values()))
            rig.kill()
            rig.communicate()  # until the guardian, which shares that pipe, has ended too
    return seconds


def measure(quick: bool) -> Iterator[Table]:
    failures = {"kill -9": signal.SIGKILL}
    if not quick:
        failures |= {"A crash": signal.SIGSEGV, "SIGSTOP": signal.SIGSTOP, "The GIL is held": signal.SIGUSR1}
    rows: Table = []
    for name, failure in failures.items():
        row: dict[str, str | Target] = {"Failure": name}
        for link, listen in {"TCP": "tcp://127.0.0.1:0", "Serial": "pty"}.items():
            seconds = [seconds_to_off(listen, failure) for _ in range(1 if quick else 5)]
            text = f"{statistics.median(seconds):.2f}, {max(seconds):.2f} s"
            row[f"{link}: median, worst"] = Target(text, max(seconds) <= MOST_S)
        rows.append(row)
    yield rows
