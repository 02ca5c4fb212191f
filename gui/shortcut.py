"""A shortcut on the desktop that opens the app with no console."""

import re
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from qtpy.QtCore import QFile, QStandardPaths

from designs.files import write_text
from models.base import InputError

_DESKTOP_ENTRY = """[Desktop Entry]
Type=Application
Name=tankrig
Comment=The front panel of the three-tank apparatus
Exec="{program}"
Terminal=false
"""


def desktop() -> Path:
    return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DesktopLocation))


def make_shortcut() -> Path:
    """Make a shortcut to the app, and return its path. An earlier one is replaced, as the app may have moved."""
    program = shutil.which("tankrig-gui", path=sysconfig.get_path("scripts")) or shutil.which("tankrig-gui")
    if program is None:
        raise InputError("there is no program tankrig-gui for a shortcut to open; install tankrig first")
    if sys.platform == "win32":
        shortcut = desktop() / "tankrig.lnk"
        if not QFile.link(program, str(shortcut)):
            raise InputError(f"{shortcut}: cannot be written; make a shortcut to {program} by hand")
        return shortcut
    if sys.platform == "darwin":
        shortcut = desktop() / "tankrig.command"
        text = f"#!/bin/sh\nexec {shlex.quote(program)}\n"
    else:
        shortcut = desktop() / "tankrig.desktop"
        text = _DESKTOP_ENTRY.format(program=_escaped(program))
    write_text(shortcut, text, overwrite=True)
    shortcut.chmod(0o755)
    return shortcut


def _escaped(program: str) -> str:
    """A desktop entry undoes backslashes twice: once for any value, and once inside quotes."""
    return re.sub(r'["`$\\]', r"\\\g<0>", program).replace("\\", "\\\\").replace("%", "%%")
