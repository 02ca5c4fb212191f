"""What this computer remembers of a port: who is using it, and a trip that nobody has acknowledged."""

import contextlib
import hashlib
import os
import socket
from pathlib import Path

import filelock
import platformdirs

from rig.errors import ApparatusError
from rig.link.ports import Port


def state_folder() -> Path:
    return Path(os.environ.get("TANKRIG_STATE_DIR") or platformdirs.user_state_dir("tankrig", appauthor=False))


def endpoint(port: Port) -> str:
    """One name for all the ways of writing the same port."""
    if port.scheme == "rtu":
        return os.path.normcase(os.path.realpath(port.device))
    with contextlib.suppress(OSError, UnicodeError):
        return f"{socket.gethostbyname(port.host)}:{port.number}"
    return f"{port.host}:{port.number}"


def _state_file(key: str, suffix: str) -> Path:
    return state_folder() / (hashlib.sha256(key.encode()).hexdigest()[:20] + suffix)


def try_lock(path: Path, busy: str) -> filelock.BaseFileLock:
    """The operating system drops this kind of lock when its holder dies, so it is never stale."""
    lock = filelock.FileLock(path, timeout=0, thread_local=False)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise ApparatusError(busy) from None
    except OSError as error:
        raise ApparatusError(f"cannot lock {path} ({error.strerror}); check the folder's permissions") from None
    return lock


def claim(port: Port) -> filelock.BaseFileLock:
    return try_lock(_state_file(endpoint(port), ".lock"), f"another tankrig is using {port}; stop it first")


class TripLatch:
    """Keeps a trip across restarts, so that a script that starts tankrig again cannot clear it. No key, no file."""

    def __init__(self, key: str | None) -> None:
        self._file = None if key is None else _state_file(key, ".trip")

    def reason(self) -> str | None:
        if self._file is None or not self._file.exists():
            return None
        return self._file.read_text(encoding="utf-8", errors="replace") or "reason not recorded"

    def set(self, reason: str) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # a full disk must not get in the way of stopping
                self._file.write_text(reason, encoding="utf-8")

    def clear(self) -> None:
        if self._file is not None:
            self._file.unlink(missing_ok=True)
