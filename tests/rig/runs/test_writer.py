"""A log that another program meddles with loses nothing."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import wait_until

from rig import Rig, load_run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows itself guards an open file")
LOG = Path("run/samples.csv")


def save_as_an_editor_does(old):
    Path("new").write_bytes(old)
    os.replace("new", LOG)


MEDDLING = {
    "replaced": save_as_an_editor_does,
    "overwritten": LOG.write_bytes,
    "deleted": lambda _: LOG.unlink(),
    "events deleted": lambda _: Path("run/events.jsonl").unlink(),
    "folder moved": lambda _: Path("run").rename("elsewhere"),
    "folder deleted": lambda _: shutil.rmtree("run", ignore_errors=True),
}


@pytest.mark.parametrize("how", MEDDLING)
def test_the_log_is_written_again_whole(how, caplog):
    with Rig(speed="max", out="run") as rig:
        rig.run(5)
        old = LOG.read_bytes()
        rig.run(5)
        MEDDLING[how](old)
        rig.run(15)
    with Rig(speed="max", out="undisturbed") as rig:
        rig.run(25)
    assert LOG.read_bytes() == Path("undisturbed/samples.csv").read_bytes()
    assert load_run("run").events[0].kind == "start"
    assert "another program changed, moved or deleted" in caplog.text
    if how in ("replaced", "overwritten"):
        assert Path("run/samples-replaced.csv").read_bytes() == old


def test_it_is_noticed_during_the_run_and_noted_in_the_log(caplog):
    with Rig(speed="max", out="run") as rig:
        rig.run(5)
        LOG.unlink()
        wait_until(lambda: "samples.csv" in caplog.text)
        assert len(load_run("run")) == 5
    assert [event.data["about"] for event in load_run("run").events if event.kind == "warning"] == ["log"]
