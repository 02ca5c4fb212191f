"""Double-click this on Windows to open the app, with no console. The first time, a console shows the set-up."""

import subprocess
import sys
from pathlib import Path

from environment import PYTHON, is_prepared

if not is_prepared():
    with_console = Path(sys.executable).with_name("python.exe")
    set_up = [with_console, Path(__file__).with_name("environment.py")]
    if status := subprocess.call(set_up, creationflags=subprocess.CREATE_NEW_CONSOLE):
        sys.exit(status)
sys.exit(subprocess.call([PYTHON.with_name("pythonw.exe"), "-P", "-m", "gui", *sys.argv[1:]]))
