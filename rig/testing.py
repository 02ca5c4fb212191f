"""A pytest plug-in, found by itself wherever tankrig is installed."""

from collections.abc import Iterator
from pathlib import Path

import pytest

from rig.loop.rig import Rig


@pytest.fixture
def emulated_rig(tmp_path: Path) -> Iterator[Rig]:
    """A `Rig` on the built-in emulator with seed 1, at full speed, logging to a temporary folder."""
    with Rig(speed="max", out=tmp_path / "emulated-run") as rig:
        yield rig
