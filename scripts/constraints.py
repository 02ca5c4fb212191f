"""Refreshes constraints.txt to the newest versions that pyproject.toml allows. Run .ci/run before committing it.

It then checks that every version has a wheel for each supported Python and computer.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import BUILD_TOOLS, CONSTRAINTS, PYTHONS, ROOT
from platforms import pins, platforms

HEADING = "# The tested version of every package. `python scripts/constraints.py` refreshes this file.\n"


def refresh() -> None:
    """Resolve once for all platforms, with one version for all Pythons wherever that is possible."""
    options = ["--all-extras", "--universal", f"--python-version={PYTHONS[0]}", "--fork-strategy=fewest"]
    plain = ["--no-header", "--no-annotate", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        (tools := Path(folder) / "tools.in").write_text("\n".join(BUILD_TOOLS))
        command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", str(tools), *options, *plain]
        CONSTRAINTS.write_text(HEADING + subprocess.check_output(command, cwd=ROOT, text=True), "utf-8", newline="\n")


def has_wheels() -> bool:
    complaints = []
    with tempfile.TemporaryDirectory() as folder:
        for python in PYTHONS:
            for name, platform in platforms(python).items():
                complaint = platform.download(platform.applicable(pins(), python), python, Path(folder), "--no-deps")
                print(f"Python {python} on {name}: {complaint or 'every package has a wheel'}", flush=True)
                complaints.append(complaint)
    return not any(complaints)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only check the wheels")
    if not parser.parse_args().check:
        refresh()
    sys.exit(0 if has_wheels() else 1)


if __name__ == "__main__":
    main()
