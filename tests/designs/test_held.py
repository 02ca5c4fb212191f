"""Saving over a file that another program holds."""

import os
import threading
from pathlib import Path

import pytest

from designs import held
from designs.files import write_text
from designs.held import HeldError

FILE = Path("a.csv")


@pytest.fixture
def holder(excel):
    FILE.write_text("old")
    excel.hold(FILE)
    return excel


def contents():
    return {name: Path(name).read_text() for name in os.listdir()}


def test_a_scanner_is_waited_for(holder, monkeypatch):
    monkeypatch.setattr(held, "PATIENCE_S", 60)
    threading.Timer(0.1, holder.release).start()
    write_text(FILE, "new", overwrite=True)
    assert contents() == {"a.csv": "new"}


def test_the_new_file_is_kept_beside_one_that_stays_open_until_it_can_be_replaced(holder):
    with pytest.raises(HeldError, match=r"a\.csv: is open in another program.*a\.tankrig-new\.csv"):
        write_text(FILE, "new", overwrite=True)
    assert contents() == {"a.csv": "old", "a.tankrig-new.csv": "new"}
    holder.release()
    write_text(FILE, "newer", overwrite=True)
    assert contents() == {"a.csv": "newer"}


def test_the_one_beside_it_may_be_open_too(holder):
    Path("a.tankrig-new.csv").write_text("new")
    holder.hold("a.tankrig-new.csv")
    with pytest.raises(HeldError, match="new2"):
        write_text(FILE, "newer", overwrite=True)
    assert contents() == {"a.csv": "old", "a.tankrig-new.csv": "new", "a.tankrig-new2.csv": "newer"}
