"""The pytest plug-in, found by itself wherever tankrig is installed.

It lies outside `rig` because pytest loads it on every run, before coverage starts and before any conftest.py.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

import tankrig_names

if TYPE_CHECKING:
    from rig import Rig


@pytest.fixture
def emulated_rig(tmp_path: Path) -> Iterator["Rig"]:
    """A `Rig` on the built-in emulator with seed 1, at full speed, logging to a temporary folder."""
    tankrig_names.check_not_hidden("rig")
    from rig import Rig

    with Rig(speed="max", out=tmp_path / "emulated-run") as rig:
        yield rig
