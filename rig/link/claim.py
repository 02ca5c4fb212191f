"""What this computer remembers of a port: who is using it, and a trip that nobody has acknowledged."""

import contextlib
import hashlib
import json
import os
import socket
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import filelock
import platformdirs

from designs.files import check_writable
from designs.held import patiently
from models.base import InputError
from rig.errors import ApparatusError
from rig.link.ports import Port, is_plugged_in, stable_name, true_name

LOCK_FILE = ".lock"


def state_folder() -> Path:
    return Path(os.environ.get("TANKRIG_STATE_DIR") or platformdirs.user_state_dir("tankrig", appauthor=False))


def endpoint(port: Port) -> str:
    """One name for all the ways of writing the same port."""
    if port.scheme == "rtu":
        return true_name(port.device)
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


@contextlib.contextmanager
def held_folder(folder: Path, marker: str) -> Iterator[None]:
    """Lock a folder for work that can be resumed. It must be new, or empty, or have that work's `marker` file."""
    has_files = folder.is_dir() and any(not each.name.startswith(".") for each in folder.iterdir())
    if folder.is_file() or (has_files and not (folder / marker).exists()):
        raise InputError(f"{folder}: already exists, and is never overwritten; choose another name")
    check_writable(folder)
    lock = try_lock(
        folder / LOCK_FILE, f"another tankrig is working in {folder}; wait for it, or choose another folder"
    )
    try:
        yield
    finally:
        lock.release()


def claim(port: Port) -> filelock.BaseFileLock:
    return try_lock(_state_file(endpoint(port), ".lock"), f"another tankrig is using {port}; stop it first")


class Adapter(NamedTuple):
    """A serial port: its most lasting name, and the rig that was behind it."""

    lasting_name: str
    profile: str
    emulator: str

    @classmethod
    def of(cls, port: Port, profile: str, emulator: str) -> Self:
        return cls(stable_name(port.device), profile, emulator)

    def may_be(self, earlier: "Adapter | None") -> bool:
        if earlier is None or earlier.emulator != self.emulator:
            return False
        if earlier.lasting_name == self.lasting_name:
            return True
        return earlier.profile == self.profile and not is_plugged_in(earlier.lasting_name)


class TripLatch:
    """Keeps a trip across restarts, so that a script that starts tankrig again cannot clear it. No key, no file.

    A serial adapter may come back under another name, so the trip of one also follows its `adapter`.
    """

    def __init__(self, key: str | None, adapter: Adapter | None = None) -> None:
        self._file = None if key is None else _state_file(key, ".trip")
        self._adapter = adapter

    @classmethod
    def of(cls, port: Port, profile_name: str, emulator_instance: int | None = None) -> Self:
        """Return a port's latch.

        A restarted emulator is a new apparatus, and the built-in one never outlives its trip.
        """
        if port.scheme == "emulator":
            return cls(None)
        instance = "" if emulator_instance is None else str(emulator_instance)
        return cls(f"{endpoint(port)} {instance}", Adapter.of(port, profile_name, instance) if port.device else None)

    def _trips(self) -> list[Path]:
        files = [self._file] if self._file else []
        if self._adapter:
            notes = sorted(state_folder().glob("*.adapter"))
            files += [note.with_suffix(".trip") for note in notes if self._adapter.may_be(_noted_adapter(note))]
        return [file for file in files if file.exists()]

    def reason(self) -> str | None:
        for file in self._trips():
            return file.read_text(encoding="utf-8", errors="replace") or "reason not recorded"
        return None

    def set(self, reason: str) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # a full disk must not get in the way of stopping
                self._file.write_text(reason, encoding="utf-8")
                if self._adapter:
                    self._file.with_suffix(".adapter").write_text(json.dumps(self._adapter), encoding="utf-8")

    def clear(self) -> None:
        for file in self._trips():
            for each in (file, file.with_suffix(".adapter")):
                patiently(partial(each.unlink, missing_ok=True), each)


def _noted_adapter(note: Path) -> Adapter | None:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return Adapter(*map(str, json.loads(note.read_text(encoding="utf-8"))))
    return None
