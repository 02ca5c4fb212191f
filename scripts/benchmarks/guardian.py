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
FAILURES = {"kill -9": "SIGKILL", "A crash": "SIGSEGV", "SIGSTOP": "SIGSTOP", "The GIL is held": "SIGUSR1"}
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


def fail_once(listen: str, failure: str) -> tuple[float, str]:
    """Return the seconds until every output was off, and what the guardian said."""
    with tempfile.TemporaryDirectory() as folder, Emulator(no_watchdog(), listen, as_hardware=True) as device:
        save_profile(no_watchdog(), profile := Path(folder) / "profile.toml")
        command = [sys.executable, "-c", _PROGRAM, device.url, str(profile)]
        with subprocess.Popen(command, env=os.environ | {"TANKRIG_STATE_DIR": folder}, stderr=subprocess.PIPE) as rig:
            _seconds_until(lambda: device.outputs["u1"])
            rig.send_signal(signal.Signals[failure])
            seconds = _seconds_until(lambda: not any(device.outputs.values()))
            rig.kill()
            _, said = rig.communicate()  # until the guardian, which shares that pipe, has ended too
    return seconds, said.decode().splitlines()[-1]


def measure(quick: bool) -> Iterator[Table]:
    rows = []
    for name, failure in list(FAILURES.items())[: 1 if quick else None]:
        row: dict[str, str | Target] = {"Failure": name}
        for link, listen in {"TCP": "tcp://127.0.0.1:0", "Serial": "pty"}.items():
            seconds = [fail_once(listen, failure)[0] for _ in range(1 if quick else 5)]
            text = f"{statistics.median(seconds):.2f}, {max(seconds):.2f} s"
            row[f"{link}: median, worst"] = Target(text, max(seconds) <= MOST_S)
        rows.append(row)
    yield rows
