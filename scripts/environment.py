"""Makes the project's virtual environment when it is missing or stale. Standard library only."""

import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
CONSTRAINTS = ROOT / "constraints.txt"
BUILD_TOOLS = ("hatchling", "editables")
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
NEEDED_GB = 1.5
WHEELS = ROOT / "wheels"  # in a folder that offline.py has made
PYTHONS_FILE = "pythons.txt"
THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_WORKERS = min((os.cpu_count() or 1) + 1, 4)  # one more than the cores, as many tests wait on a link
PARALLEL_TESTS = ("-m", "pytest", "-q", f"--numprocesses={_WORKERS}", "--dist=worksteal")
QUICK_TESTS = ("-m", "not long")


def _succeeds(*command: object, quiet: bool = False) -> bool:
    # Standard output is kept for the command's own result, which may be JSON.
    output = subprocess.DEVNULL if quiet else sys.stderr
    try:
        return subprocess.run([str(part) for part in command], stdout=output, stderr=output).returncode == 0
    except OSError:
        return False


def _fingerprint() -> str:
    wanted = (ROOT / "pyproject.toml").read_bytes() + CONSTRAINTS.read_bytes()
    return hashlib.sha256(wanted + os.fsencode(ROOT)).hexdigest()


def _stamp(extra: str) -> Path:
    return FOLDER / f"installed-{extra or 'base'}"


def is_prepared(extra: str = "") -> bool:
    return PYTHON.exists() and _stamp(extra).exists() and _stamp(extra).read_text() == _fingerprint()


def offline_options() -> list[object]:
    """pip's options for installing from the folder's own wheels, if it has any and this is Windows."""
    if sys.platform != "win32" or not (WHEELS / PYTHONS_FILE).exists():
        return []
    pythons = (WHEELS / PYTHONS_FILE).read_text().split()
    if THIS_PYTHON not in pythons or sysconfig.get_platform() != "win-amd64":
        sys.exit(
            f"This folder was made for Python {' or '.join(pythons)} on win-amd64, and this is Python {THIS_PYTHON} "
            f"on {sysconfig.get_platform()}. Install that Python, or make the folder again with another --python."
        )
    return ["--no-index", "--find-links", WHEELS]


def _make_path_relative() -> None:
    """pip notes the project's path in UTF-8, but Python 3.11 on Windows reads it in a code page, and loses an é."""
    for file in FOLDER.glob("Lib/site-packages/*tankrig*.pth"):
        file.write_text(os.path.relpath(ROOT, file.parent))


def _reaches_index(pip: list[object]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        options = ("--no-deps", "--no-cache-dir", "--retries=0", "--timeout=20", "--dest", folder)
        return _succeeds(*pip, "download", *options, "editables", quiet=True)


def failure_cause(pip: list[object], offline: bool) -> str:
    """Find out why pip has failed, and say what to do."""
    if (free_gb := shutil.disk_usage(ROOT).free / 1e9) < NEEDED_GB:
        return f"the disk has {free_gb:.1f} GB free, and tankrig needs {NEEDED_GB:g}. Make room"
    if not os.access(FOLDER, os.W_OK):
        return f"{FOLDER} cannot be written. Copy the project to a folder of your own"
    if offline:
        return "see pip's message above. If it names a path, copy the folder to a short one such as C:\\tankrig"
    if not _reaches_index(pip):
        return "pip cannot reach its package index. Check the network and any proxy, or see docs/windows.md"
    if THIS_PYTHON not in PYTHONS:
        return f"the tested versions are for Python {PYTHONS[0]} to {PYTHONS[-1]}, not {THIS_PYTHON}. Use one of those"
    return (
        f"the network works, and pip's message above names the package. If it has no wheel for Python {THIS_PYTHON} "
        f"on {sysconfig.get_platform()}, choose a Python or a computer that docs/installing.md lists"
    )


def prepare(extra: str = "") -> None:
    """Install the project with `extra`, at the tested versions, unless that is already done in this folder."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"tankrig needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if is_prepared(extra):
        return
    offline = offline_options()
    print(f"Setting up {FOLDER}. This takes a minute or two, once.", file=sys.stderr)
    pip: list[object] = [PYTHON, "-m", "pip"]
    if not _succeeds(*pip, "--version", quiet=True) and not _succeeds(sys.executable, "-m", "venv", FOLDER, quiet=True):
        # Debian's Python comes without ensurepip, but may have a pip of its own.
        pip = [sys.executable, "-m", "pip", "--python", PYTHON]
        made = _succeeds(sys.executable, "-m", "venv", "--without-pip", FOLDER)
        if not (made and _succeeds(*pip, "--version", quiet=True)):
            sys.exit(f"Cannot make {FOLDER}. On Debian or Ubuntu run: sudo apt install python3-venv")
    target = f"{ROOT}[{extra}]" if extra else ROOT
    install = [*pip, "install", "--quiet", "--disable-pip-version-check", "--only-binary=:all:", *offline]
    install += ["--constraint", CONSTRAINTS]
    # pip would build in an environment of its own, to which it does not apply the constraints.
    if not (_succeeds(*install, *BUILD_TOOLS) and _succeeds(*install, "--no-build-isolation", "--editable", target)):
        sys.exit(f"The installation failed: {failure_cause(pip, bool(offline))}, and run this again.")
    _make_path_relative()
    for each in {extra, ""}:
        _stamp(each).write_text(_fingerprint())


def hand_over(*arguments: str) -> None:
    """Become the environment's Python, so that signals reach the program that holds the pumps."""
    command = [str(PYTHON), "-P", *arguments]  # -P: a user's own models.py must not hide the package
    if os.name != "nt":
        os.execv(PYTHON, command)
    child = subprocess.Popen(command)
    while True:
        try:
            sys.exit(child.wait())
        except KeyboardInterrupt:
            continue  # the child has it too, and is stopping the pumps


if __name__ == "__main__":  # in the console that start.pyw opens, which would close before a failure could be read
    try:
        prepare()
    except SystemExit as failure:
        input(f"{failure}\nPress Enter to close this window.")
        sys.exit(1)
