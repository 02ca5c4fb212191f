"""Can a window be opened here? Qt aborts the whole process when it cannot, so this asks without loading Qt."""

import ctypes
import os
import subprocess
import sys

# Debian's package for each library that Qt needs under X11.
LIBRARIES = {
    "libgl1": "libGL.so.1",
    "libegl1": "libEGL.so.1",
    "libglib2.0-0": "libglib-2.0.so.0",
    "libfontconfig1": "libfontconfig.so.1",
    "libdbus-1-3": "libdbus-1.so.3",
    "libx11-xcb1": "libX11-xcb.so.1",
    "libxkbcommon-x11-0": "libxkbcommon-x11.so.0",
    "libxcb-cursor0": "libxcb-cursor.so.0",
    "libxcb-icccm4": "libxcb-icccm.so.4",
    "libxcb-image0": "libxcb-image.so.0",
    "libxcb-keysyms1": "libxcb-keysyms.so.1",
    "libxcb-randr0": "libxcb-randr.so.0",
    "libxcb-render-util0": "libxcb-render-util.so.0",
    "libxcb-shape0": "libxcb-shape.so.0",
    "libxcb-xfixes0": "libxcb-xfixes.so.0",
    "libxcb-xinerama0": "libxcb-xinerama.so.0",
    "libxcb-xkb1": "libxcb-xkb.so.1",
}
_PROBE = "from qtpy.QtWidgets import QApplication; QApplication([])"


def missing_packages() -> list[str]:
    missing = []
    for package, library in LIBRARIES.items():
        try:
            ctypes.CDLL(library)
        except OSError:
            missing.append(package)
    return missing


def display_problem() -> str | None:
    """Why the app cannot open, if it cannot."""
    if not sys.platform.startswith("linux"):
        return None
    causes = []
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        causes.append("there is no display (DISPLAY is not set)")
    else:
        probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, errors="replace")
        if probe.returncode == 0:
            return None
        lines = probe.stderr.strip().splitlines() or ["no reason given"]
        causes.append(f"Qt could not start ({lines[-1] if lines[0].startswith('Traceback') else lines[0]})")
    if missing := missing_packages():
        causes.append(f"system packages are missing; on Debian or Ubuntu run: sudo apt install {' '.join(missing)}")
    return f"The app cannot open: {', and '.join(causes)}"


if __name__ == "__main__":
    sys.exit(display_problem())
