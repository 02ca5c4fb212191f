"""Runs the tests in a temporary environment that has the lowest version of everything that pyproject.toml declares.

python scripts/check_lowest.py [PYTEST ARGUMENTS]

Run it with the lowest Python that the project allows: old releases have no wheels for a newer one.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from environment import PARALLEL_TESTS, QUICK_TESTS, ROOT

_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(?P<extras>\[.*?\])?(?P<versions>[^;]*)(?P<marker>;.*)?")


def floors(requirements: Iterable[str], project: str) -> Iterator[str]:
    """Each requirement, pinned to its lower bound. The project's own extras are left out."""
    for requirement in requirements:
        parts = _REQUIREMENT.fullmatch(requirement)
        if parts and parts["name"] == project:
            continue
        floor = re.search(r"[>=~]=\s*([\w.]+)", parts["versions"]) if parts else None
        if not (parts and floor):
            sys.exit(f"pyproject.toml: '{requirement}' has no lowest version; give it one with >=")
        yield f"{parts['name']}{parts['extras'] or ''}=={floor[1]}{parts['marker'] or ''}"


def pins(pyproject: dict[str, Any]) -> list[str]:
    project = pyproject["project"]
    groups = [
        pyproject["build-system"]["requires"],
        project["dependencies"],
        *project["optional-dependencies"].values(),
    ]
    return [pin for group in groups for pin in floors(group, project["name"])]


def main() -> None:
    wanted = pins(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8")))
    with tempfile.TemporaryDirectory(prefix="tankrig-") as temporary:
        python = Path(temporary) / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

        def run(*command: str | Path) -> None:
            if status := subprocess.run(command, cwd=ROOT).returncode:
                sys.exit(status)

        install = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check")
        run(sys.executable, "-m", "venv", temporary)
        run(python, *install, *wanted)
        # Without isolation, so that the lowest build backend builds it. The backend needs `editables` for that.
        run(python, *install, "editables")
        run(python, *install, "--no-deps", "--no-build-isolation", "--editable", ROOT)
        run(python, "-m", "pip", "check")
        run(python, "-P", *PARALLEL_TESTS, *QUICK_TESTS, *sys.argv[1:])


if __name__ == "__main__":
    main()
