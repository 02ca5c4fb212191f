"""A user's own module may have the name of one of tankrig's packages."""

import subprocess
import sys
from pathlib import Path

import pytest


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("own", "imported"), [("models.py", "rig"), ("models/__init__.py", "designs"), ("designs.py", "rig")]
)
def test_a_module_that_hides_a_package_is_named(own, imported):
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("raise SystemExit('it was run')")
    Path("script.py").write_text(f"import {imported}")
    status, text = python("script.py")
    assert status == 1 and f"{Path(own).absolute()} hides tankrig's own package" in text and "rename it" in text


def test_under_pytest_only_the_tests_that_use_tankrig_meet_it():
    Path("models.py").write_text("MINE = 1")
    Path("test_mine.py").write_text("import models\ndef test_a(): assert models.MINE\ndef test_b(emulated_rig): pass")
    _, text = python("-m", "pytest", "-q", "-p", "no:pytest-qt")
    assert "1 passed" in text and "models.py hides tankrig's own package 'models'" in text


def test_a_folder_of_files_called_models_hides_nothing():
    Path("models").mkdir()
    assert python("-c", "from rig import Leak") == (0, "")


def test_importing_the_products_name_says_what_to_import():
    assert "from rig import Rig" in python("-c", "import tankrig")[1]
