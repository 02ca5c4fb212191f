"""The pytest plug-in, as a user's own tests meet it."""

import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

USERS_TESTS = """
import sys

LOADED = {name.partition(".")[0] for name in sys.modules}

def test_nothing_was_loaded_before_coverage_could_start(pytestconfig):
    assert pytestconfig.pluginmanager.has_plugin("tankrig")
    assert not LOADED & {"rig", "designs", "models", "numpy"}

def test_the_fixture_runs(emulated_rig):
    assert emulated_rig.run(3).valid
    assert (emulated_rig.folder / "samples.csv").exists()
"""


def test_it_is_found_by_itself_and_imports_nothing_until_it_is_used():
    Path("test_mine.py").write_text(USERS_TESTS)
    # Other plug-ins are beside the point, and slow to load.
    others = [f"-pno:{each.name}" for each in entry_points(group="pytest11") if each.name != "tankrig"]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "pytest", "--basetemp=own", *others], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 passed" in done.stdout
