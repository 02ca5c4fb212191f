"""The folder for a Windows PC with no network. scripts/check_wine.py installs a real one."""

import subprocess
import sys
import zipfile
from pathlib import Path

import environment
import offline
import pytest

NEEDS = {
    "typer": ['colorama; platform_system == "Windows"', 'uvloop; sys_platform == "linux"', 'rich; extra == "all"'],
    "colorama": ['old; python_version < "3.12"'],
    "old": [],
}


@pytest.fixture
def index(monkeypatch):
    def download(wanted, python, folder):
        for name in wanted:
            with zipfile.ZipFile(folder / f"{name}.whl", "w") as wheel:
                wheel.writestr(f"{name}.dist-info/METADATA", "".join(f"Requires-Dist: {n}\n" for n in NEEDS[name]))

    monkeypatch.setattr(offline, "download", download)
    monkeypatch.setattr(offline, "project_requirements", lambda _: ["typer", 'arm; platform_machine == "aarch64"'])


@pytest.mark.parametrize(
    ("python", "wheels"), [("3.11", {"typer", "colorama", "old"}), ("3.13", {"typer", "colorama"})]
)
def test_markers_are_judged_for_the_lab_pc(index, python, wheels):
    offline.make_folder(Path("lab pc").absolute(), [python], with_tests=False)
    assert {file.stem for file in Path("lab pc/wheels").glob("*.whl")} == wheels
    assert Path("lab pc/scripts/start.pyw").exists()


def test_a_failure_leaves_no_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(offline, "download", lambda *_: sys.exit("no network"))
    with pytest.raises(SystemExit):
        offline.make_folder(tmp_path / "lab pc", ["3.11"], with_tests=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"), [(["."], "already exists"), (["new", "--python=3.9"], "is not one of 3.11")]
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    done = subprocess.run([sys.executable, offline.__file__, *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert message in done.stderr


def test_a_folder_for_another_python_says_so(monkeypatch, tmp_path):
    Path(environment.PYTHONS_FILE).write_text("3.98 3.99")
    monkeypatch.setattr(environment, "WHEELS", tmp_path)
    with monkeypatch.context() as windows, pytest.raises(SystemExit, match=r"made for Python 3\.98 or 3\.99"):
        windows.setattr(sys, "platform", "win32")
        environment.offline_options()
