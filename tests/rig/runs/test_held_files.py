"""A file of a run that another program holds trips nothing, and loses nothing."""

import json
from pathlib import Path

import pytest
from helpers import wait_until

from designs.held import HeldError
from rig import Rig, load_run
from rig.runs.writer import set_aside

LOG = Path("run/samples.csv")


def designs_in(name):
    return [each["name"] for each in json.loads(Path("run", name).read_text("utf-8"))["designs"]]


@pytest.mark.parametrize("released", [True, False])
def test_a_held_description_is_written_later_or_beside(excel, caplog, released):
    with Rig(speed="max", out="run") as rig:
        rig.run(2)
        excel.hold("run/run.json")
        rig.set_detectors(["GLRT"])
        wait_until(Path("run/run.tankrig-new.json").exists)
        rig.run(5)
        if released:
            excel.release()
    assert len(load_run("run")) == 7
    assert "GLRT" in designs_in("run.json" if released else "run.tankrig-new.json")
    assert ("run.tankrig-new.json" in caplog.text) != released
    assert Path("run/run.tankrig-new.json").exists() != released


@pytest.mark.parametrize("released", [True, False])
def test_a_log_that_an_editor_overwrites_and_holds_is_written_again(excel, caplog, released):
    with Rig(speed="max", out="run") as rig:
        rig.run(5)
        wait_until(lambda: LOG.read_bytes().count(b"\n") == 6)
        log = rig._recorder._log.writer._samples
        with log._lock:  # so that it is not restored between the two
            LOG.write_bytes(b"saved by an editor")
            excel.hold(LOG, shared=True)
        wait_until(lambda: log._file.closed)
        rig.run(15)
        if released:
            excel.release()
    with Rig(speed="max", out="undisturbed") as rig:
        rig.run(20)
    whole = "samples.csv" if released else "samples.tankrig-new.csv"
    assert Path("run", whole).read_bytes() == Path("undisturbed/samples.csv").read_bytes()
    assert whole in caplog.text


def test_a_folder_that_cannot_be_set_aside_is_named(excel):
    LOG.parent.mkdir()
    LOG.touch()
    excel.hold(LOG)
    with pytest.raises(HeldError, match=r"run: has a file that is open in another program.*close it"):
        set_aside(LOG.parent)
