"""Holds a file as Excel does: truly on Windows, and elsewhere by simulating the rules of NTFS."""

import errno
import io
import os
import sys
from pathlib import Path

from designs import held

if sys.platform == "win32":
    import _winapi


def _refusal(path):
    return PermissionError(errno.EACCES, "Access is denied", os.fspath(path))


class Holder:
    """The rule for folders is simulated on Windows too, since Wine does not enforce it."""

    def __init__(self, monkeypatch):
        self._held = {}
        self._opened = []
        monkeypatch.setattr(held, "FILES_CAN_BE_HELD", True)
        monkeypatch.setattr(held, "PATIENCE_S", 0.1)
        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, name, self._guarded(getattr(os, name)))
        real_open = io.open

        def guarded_open(file, mode="r", *arguments, **options):
            if isinstance(file, int):
                return real_open(file, mode, *arguments, **options)
            if sys.platform != "win32" and Path(file).absolute() in self._held and set(mode) & set("wa+"):
                raise _refusal(file)
            opened = real_open(file, mode, *arguments, **options)
            self._opened.append((Path(file).absolute(), opened))
            return opened

        monkeypatch.setattr(io, "open", guarded_open)

    def _guarded(self, change):
        def guarded(*paths, **options):
            in_use = [*self._held, *(path for path, file in tuple(self._opened) if not file.closed)]
            for path in (Path(each).absolute() for each in paths):
                is_simulated = sys.platform != "win32" or path.is_dir()
                if is_simulated and any(each.is_relative_to(path) for each in in_use):
                    raise _refusal(path)
            return change(*paths, **options)

        return guarded

    def hold(self, path, shared=False):
        """A `shared` file can still be written to on Windows, as one that tankrig has open must be."""
        handle = None
        if sys.platform == "win32":
            sharing = 3 if shared else 1  # FILE_SHARE_READ, and FILE_SHARE_WRITE
            handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, sharing, 0, _winapi.OPEN_EXISTING, 0, 0)
        self._held[Path(path).absolute()] = handle

    def release(self):
        handles, self._held = self._held.values(), {}
        for handle in filter(None, handles):
            _winapi.CloseHandle(handle)
