"""Tries tankrig on Windows CPython under Wine, installed from an offline folder whose path has a space.

xvfb-run -a python scripts/check_wine.py [--keep FOLDER]

It needs micromamba and Debian's wine, wine64, fonts-wine and binutils-mingw-w64-x86-64, and takes 3 GB.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import offline
from environment import ROOT

PYTHON = "3.11"
STEP_TIMEOUT_S = 1200
# What differs on Windows. None of it depends on how busy the machine is.
TESTS_ON_WINDOWS = (
    "tests/windows",
    "tests/designs/test_held.py",
    "tests/rig/runs/test_held_files.py",
    "tests/rig/campaigns/test_held_files.py",
    "tests/rig/link/test_windows_ports.py",
    "tests/rig/loop/test_guardian.py",
)


class Wine:
    """A Windows of its own in `folder`, with Python and no package index."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = folder / "python"
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")} | {
            "WINEPREFIX": str(folder / "prefix"),
            "WINEDEBUG": "-all",
            "WINEPATH": f"Z:{self.python};Z:{self.python}/Library/bin",
            # Wine's own ucrtbase lacks crealf, which numpy calls. Without winedbg, a crash waits on no dialog.
            # Its wintab32, which Qt loads, has a window that refuses every logging off.
            "WINEDLLOVERRIDES": "mscoree=;mshtml=;winemenubuilder.exe=d;winedbg.exe=d;wintab32=d;ucrtbase=n,b",
            "LC_ALL": "C.UTF-8",
            "PIP_COMPILE": "no",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def run(self, *command: str | Path, cwd: Path | None = None) -> str:
        """Through a pipe, since Wine 8 cannot give Python a Unix file as a stream."""
        print("wine", *command, flush=True)
        done = subprocess.run(
            ["wine", *command],
            cwd=cwd,
            env=self.environment,
            input="",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            timeout=STEP_TIMEOUT_S,
        )
        if done.returncode:
            sys.exit(f"{done.stdout}\nThat failed with status {done.returncode}.")
        return done.stdout

    def install(self) -> None:
        packages = ["--platform", "win-64", "-c", "conda-forge", f"python={PYTHON}"]
        places: list[str | Path] = ["--root-prefix", self.folder / "mamba", "--prefix", self.python]
        subprocess.run(["micromamba", "create", "--quiet", "--yes", *places, *packages], check=True)
        (self.folder / "prefix").mkdir()
        # These come first and stay, or Wine's own services would inherit a step's pipe and hold it open.
        for command in (["wineserver", "--persistent"], ["wine", "wineboot", "-i"], ["wine", "winecfg", "-v", "win10"]):
            self._quietly(*command)
        # Without this, Qt's default font falls back to one that is made for formulas.
        fonts = r"HKCU\Software\Wine\Fonts\Replacements"
        self._quietly("wine", "reg", "add", fonts, "/v", "MS Shell Dlg 2", "/d", "DejaVu Sans", "/f")
        self._add_missing_library()

    def stop(self) -> None:
        self._quietly("wineserver", "--kill")
        self._quietly("wineserver", "--wait")

    def _quietly(self, *command: str) -> None:
        nowhere = subprocess.DEVNULL
        subprocess.run(
            command, env=self.environment, stdin=nowhere, stdout=nowhere, stderr=nowhere, timeout=STEP_TIMEOUT_S
        )

    def _add_missing_library(self) -> None:
        """Wine 8 has no bcryptprimitives.dll, which pydantic-core imports. This forwards its one function."""
        exports = "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
        (self.folder / "forward.def").write_text(exports)
        library = "prefix/drive_c/windows/system32/bcryptprimitives.dll"
        subprocess.run(["x86_64-w64-mingw32-as", "-o", "empty.o", os.devnull], cwd=self.folder, check=True)
        link = ["x86_64-w64-mingw32-ld", "--shared", "-e", "0", "-o", library, "empty.o", "forward.def"]
        subprocess.run(link, cwd=self.folder, check=True)


def _let_pyserial_load(project: Path) -> None:
    """Wine 8 has no CM_MapCrToWin32Err, which pyserial looks up at import."""
    file = project / ".venv/Lib/site-packages/serial/tools/list_ports_windows.py"
    stand_in = r"\1ctypes.WINFUNCTYPE(DWORD, DWORD, DWORD)(lambda code, default: default)"
    file.write_text(re.sub(r"(?m)^(CM_MapCrToWin32Err = )cfgmgr32.*", stand_in, file.read_text()))


def check(wine: Wine) -> None:
    project = wine.folder / "lab pc é"
    python = wine.python / "python.exe"
    offline.make_folder(project, [PYTHON], with_tests=True)
    wine.run(python, "-c", "import environment; environment.prepare('test')", cwd=project / "scripts")
    _let_pyserial_load(project)
    demo = wine.run(python, project / "scripts/run.py", "demo", "--out", "démo", "--json", cwd=project)
    document = next(line for line in demo.splitlines() if line.startswith("{"))
    print(f"The demo scored {len(json.loads(document)['designs'])} designs.")
    print(wine.run(python, project / "scripts/test.py", "--numprocesses=0", *TESTS_ON_WINDOWS, cwd=project))
    from_outside = [sys.executable, "-m", "pytest", "-q", "tests/wine"]
    environment = wine.environment | {"TANKRIG_UNDER_WINE": str(project)}
    if status := subprocess.run(from_outside, cwd=ROOT, env=environment, timeout=STEP_TIMEOUT_S).returncode:
        sys.exit(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder to work in, which is left there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="tankrig-", ignore_cleanup_errors=True) as temporary:
        if options.keep:
            options.keep.mkdir()
        wine = Wine((options.keep or Path(temporary)).absolute())
        try:
            wine.install()
            check(wine)
        finally:
            wine.stop()


if __name__ == "__main__":
    main()
