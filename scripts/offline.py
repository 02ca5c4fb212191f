"""Makes a folder that installs tankrig on a 64-bit Windows PC that has Python and no network.

Run it on any connected computer. The folder is a copy of the project with a folder `wheels`, from which
`scripts/run.py` and `scripts/start.pyw` then install.
"""

import argparse
import email
import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from environment import BUILD_TOOLS, CONSTRAINTS, PYTHON, PYTHONS, PYTHONS_FILE, ROOT, THIS_PYTHON, WHEELS, prepare
from platforms import WINDOWS

_COPIED = (
    *(
        "README.md",
        "CHANGELOG.md",
        "pyproject.toml",
        CONSTRAINTS.name,
        "tankrig.py",
        "tankrig_names.py",
        "tankrig_pytest.py",
    ),
    *("designs", "docs", "gui", "models", "rig", "scripts"),
)


def conditional_requirements(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        name = next(name for name in archive.namelist() if re.fullmatch(r"[^/]+\.dist-info/METADATA", name))
        metadata = email.message_from_bytes(archive.read(name))
    return [str(line) for line in metadata.get_all("Requires-Dist", []) if ";" in str(line)]


def project_requirements(with_tests: bool) -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = [*project["dependencies"], *BUILD_TOOLS]
    if with_tests:
        wanted += project["optional-dependencies"]["test"] + project["optional-dependencies"]["cluster"]
    return [each for each in wanted if not each.startswith(f"{project['name']}[")]


def download(wanted: set[str], python: str, folder: Path) -> None:
    if complaint := WINDOWS.download(wanted, python, folder):
        sys.exit(f"{complaint}\nCannot get the Windows wheels for Python {python}; pip's message above says why.")


def gather_wheels(requirements: list[str], python: str, folder: Path) -> None:
    """Again and again, until no wheel asks for a further one that only Windows needs."""
    wanted = WINDOWS.applicable(requirements, python)
    with tempfile.TemporaryDirectory() as temporary:
        while True:
            download(wanted, python, Path(temporary))
            further = [line for wheel in Path(temporary).glob("*.whl") for line in conditional_requirements(wheel)]
            missing = WINDOWS.applicable(further, python) - wanted
            if not missing:
                break
            wanted |= missing
        shutil.copytree(temporary, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)


def make_folder(folder: Path, pythons: list[str], with_tests: bool) -> None:
    """`folder` appears only once it is complete."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".tankrig-", dir=folder.parent) as temporary:
        draft = Path(temporary) / "draft"
        draft.mkdir()
        unwanted = shutil.ignore_patterns("__pycache__", ".*")
        for name in (*_COPIED, "tests") if with_tests else _COPIED:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, draft / name, ignore=unwanted)
            else:
                shutil.copyfile(ROOT / name, draft / name)
        for python in pythons:
            print(f"Getting the wheels for Python {python}.", file=sys.stderr)
            gather_wheels(project_requirements(with_tests), python, draft / WHEELS.name)
        (draft / WHEELS.name / PYTHONS_FILE).write_text(" ".join(pythons))
        draft.chmod(0o755)
        draft.rename(folder)


def _python_version(text: str) -> str:
    if (version := ".".join(text.split(".")[:2])) not in PYTHONS:
        known = ", ".join(PYTHONS)
        raise argparse.ArgumentTypeError(f"'{text}' is not one of {known}; `py --version` on the lab PC tells it")
    return version


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder")
    versions = f"the lab PC's version, by default {THIS_PYTHON}; repeat it for more"
    parser.add_argument("--python", action="append", type=_python_version, metavar="3.N", help=versions)
    parser.add_argument("--with-tests", action="store_true", help="so that scripts/test.py works there too")
    options = parser.parse_args()
    if options.folder.exists():
        parser.error(f"{options.folder} already exists; choose another name")
    if not importlib.util.find_spec("packaging"):
        prepare()  # which has it
        sys.exit(subprocess.call([PYTHON, *sys.argv]))
    pythons = options.python or [THIS_PYTHON]
    try:
        make_folder(options.folder.absolute(), pythons, options.with_tests)
    except OSError as error:
        sys.exit(f"{options.folder}: cannot be written ({error.strerror or error}); check the place and the space.")
    print(
        f"Copy {options.folder} to a Windows PC with 64-bit Python {' or '.join(pythons)}. "
        "There, double-click scripts\\start.pyw."
    )


if __name__ == "__main__":
    main()
