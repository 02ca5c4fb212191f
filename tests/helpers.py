"""Shared by the tests: real processes, waiting, and healthy data made quickly."""

import contextlib
import subprocess
import sys
import time

import numpy as np

from models.plant import NO_FAULTS
from models.series import Series
from rig import load_profile
from rig.emulator.physics import Physics, emulated
from rig.loop.control import PIController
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


def healthy_series(count, samples, seed=0, profile="dts200", noise=None):
    """Closed-loop runs at 45/15 cm, without Modbus."""
    profile, setpoint = load_profile(profile), np.tile([45.0, 15.0], (count, 1))
    physics = Physics(emulated(profile, noise), list(range(seed, seed + count)), setpoint)
    controller, rows = PIController(profile), []
    controller.start(physics.readings, setpoint, profile.steady_flows(45, 15), 5.0)
    for _ in range(samples + 100):
        flows = controller.step(physics.readings, setpoint)
        rows.append(np.hstack([physics.readings, flows]))
        physics.advance(flows, NO_FAULTS, 5.0)
    return [Series(run[:, :3], run[:, 3:], np.ones(samples, bool), 5.0) for run in np.stack(rows[100:], axis=1)]
