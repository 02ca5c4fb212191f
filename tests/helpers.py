"""Shared by the tests: real processes, waiting, and changed profiles."""

import contextlib
import subprocess
import sys
import time

from rig import load_profile
from rig.profiles.storage import revised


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
