"""Shared by the tests: real processes, waiting, and changed profiles."""

import contextlib
import importlib.util
import subprocess
import sys
import time

import pytest

from rig import load_profile
from rig.profiles.channels import Span
from rig.profiles.storage import revised

MAT_IO_FILES = ("timetable.mat", "timeseries.mat", "v73.mat")
needs_mat_io = pytest.mark.skipif(not importlib.util.find_spec("matio"), reason="mat-io has no wheel for this system")


@contextlib.contextmanager
def tankrig_process(*arguments, **options):
    command = [sys.executable, "-m", "rig", *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def changed(name="dts200", **sections):
    return revised(load_profile(name), **sections)


def patient(name="dts200", **sections):
    """A profile whose watchdog outlasts a busy machine."""
    return changed(name, **sections | {"watchdog": {"timeout_s": 10} | sections.get("watchdog", {})})


def unprotected(**sections):
    """A device with no watchdog, no cut-off and no status, so that only tankrig can keep the water in."""
    profile = changed(
        watchdog={"on_expiry": "hold", "arm": [], "clear": [], "timeout_s": 10} | sections.pop("watchdog", {}),
        emulator={"cutoff": False},
        **sections,
    )
    return profile.model_copy(update={"channels": profile.channels.model_copy(update={"status": None})})


def expire(device):
    """Let an emulator's watchdog run out, as it does some time after every run, without waiting for it."""
    watchdog = device._device._watchdog

    def age():
        watchdog.fed_at = (watchdog.fed_at or time.monotonic()) - 100
        return watchdog.reported

    wait_until(lambda: device._call(age))


def registers(device, table, address, size=1):
    return device._call(lambda: device._device.read(Span(1, table, address, size)))


def spy_on_writes(device):
    """A list that grows by (table, address, words, outputs afterwards) with each write that an emulator takes."""
    writes, inner = [], device._device
    write = inner.write

    def spy(span, words):
        taken = write(span, words)
        if span.address < 100:
            writes.append((span.table, span.address, list(words), inner.outputs))
        return taken

    inner.write = spy
    return writes


class Obliging:
    def confirm(self, text):
        pass

    def number(self, text, suggested):
        return suggested
