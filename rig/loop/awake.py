"""Keeps the computer from going to sleep while real pumps run, where its system allows that."""

import contextlib
import shutil
import subprocess
import sys

_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 0x00000001
# Each holds its lock while `cat` runs, and `cat` ends with its input, so even a killed tankrig lets go.
_INHIBITORS = (
    ("systemd-inhibit", "--what=sleep:idle", "--who=tankrig", "--why=The pumps are running", "cat"),
    ("caffeinate", "-i", "cat"),
)


class KeepAwake:
    """Call it from one thread, which must live on: Windows keeps the request with the thread."""

    def __init__(self) -> None:
        self._inhibitor: subprocess.Popen[bytes] | None = None

    def hold(self) -> None:
        if sys.platform == "win32":
            _ask_windows(_CONTINUOUS | _SYSTEM_REQUIRED)
            return
        for command in _INHIBITORS:
            if self._inhibitor is None and shutil.which(command[0]):
                with contextlib.suppress(OSError):
                    self._inhibitor = subprocess.Popen(
                        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                    )

    def release(self) -> None:
        if sys.platform == "win32":
            _ask_windows(_CONTINUOUS)
        elif inhibitor := self._inhibitor:
            self._inhibitor = None
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                inhibitor.communicate(timeout=1.0)


def _ask_windows(state: int) -> None:
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(state))
