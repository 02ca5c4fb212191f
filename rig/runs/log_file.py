"""A file that only grows, and can be put back whole if another program meddles with it."""

import contextlib
import errno
import os
import shutil
import tempfile
import threading
from pathlib import Path
from typing import IO

SPARE_IN_MEMORY_BYTES = 4_000_000


class LogFile:
    """An editor that saves it leaves us writing to a file with no name, or past the end of a shorter one.

    So a spare copy is kept, which goes when the file is closed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._size = 0
        self._closed = False
        self._spare: IO[bytes] | None = tempfile.SpooledTemporaryFile(SPARE_IN_MEMORY_BYTES)  # noqa: SIM115
        self._open()

    def _open(self) -> None:
        self._file = self.path.open("xb")
        self._cut = False
        # Some network drives give a file no lasting identity.
        self._has_identity = self._is_at_its_path()

    def _is_at_its_path(self) -> bool:
        return os.path.samestat(os.fstat(self._file.fileno()), os.stat(self.path))

    def _has_our_size(self) -> bool:
        return os.fstat(self._file.fileno()).st_size == self._size

    def append(self, text: str) -> None:
        data = text.encode()
        with self._lock:
            if self._closed:
                return
            self._keep_spare(data)
            # Writing past the end of a file that was cut short would hide the cut under zeros.
            self._cut = self._cut or not self._has_our_size()
            self._size += len(data)
            if not self._cut:
                self._file.write(data)
                self._file.flush()

    def _keep_spare(self, data: bytes) -> None:
        try:
            if self._spare:
                self._spare.write(data)
        except OSError:  # no room for a spare is no reason to stop the run
            self._spare = None

    def is_intact(self) -> bool:
        with self._lock:
            if self._cut or not self._has_our_size() or not self.path.exists():
                return False
            return not self._has_identity or self._is_at_its_path()

    def restore(self, aside: Path) -> bool:
        """Write it again. Any other file at its path is moved `aside`; says whether there was one."""
        with self._lock:
            if self._spare is None:
                raise OSError(errno.ENOSPC, "another program changed it, and there was no room for a spare copy")
            self._file.close()
            self._cut = True
            self.path.parent.mkdir(parents=True, exist_ok=True)
            taken = self.path.exists()
            if taken:
                self.path.rename(aside)  # if this fails, the spare goes on growing until the next try
            self._write_again()
            return taken

    def move_to(self, path: Path) -> None:
        """Write the log again at a new path, when another program holds what is at the old one."""
        with self._lock:
            self.path = path
            self._write_again()

    def _write_again(self) -> None:
        assert self._spare
        self._open()
        self._spare.seek(0)
        shutil.copyfileobj(self._spare, self._file)
        self._file.flush()

    def sync(self) -> None:
        if not self._file.closed:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._lock, contextlib.ExitStack() as files:
            self._closed = True
            files.callback(self._file.close)
            if self._spare:
                files.callback(self._spare.close)
