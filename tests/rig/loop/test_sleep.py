"""A computer that sleeps or stalls is blamed, and not the cable or the water."""

import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import patient, unprotected, wait_until

from rig import Emulator, Rig, TripError, load_run
from rig.errors import LinkError

PROFILE = unprotected()


@pytest.fixture
def clock(monkeypatch):
    """A sleep moves the wall clock alone, and a stall moves both."""
    ahead = SimpleNamespace(slept_s=0.0, stalled_s=0.0)
    fake = SimpleNamespace(
        time=lambda: time.time() + ahead.slept_s + ahead.stalled_s,
        monotonic=lambda: time.monotonic() + ahead.stalled_s,
        sleep=time.sleep,
    )
    monkeypatch.setattr("rig.loop.clocks.time", fake)
    return ahead


@pytest.mark.parametrize("moment", ["read", "write"])
@pytest.mark.parametrize("network_is_down", [False, True])
@pytest.mark.parametrize("gap, kind", [("slept_s", "sleep"), ("stalled_s", "stall")])
def test_the_computer_is_blamed_and_the_log_shows_the_gap(clock, monkeypatch, gap, kind, network_is_down, moment):
    options = {"period_s": 0.1, "out": "run", "allow_unsafe_watchdog": True}
    with Emulator(PROFILE, as_hardware=True) as device, Rig(device.url, PROFILE, **options) as rig:
        rig.run(2)
        request = getattr(rig._connection.device, moment)

        def interrupted(*arguments):
            monkeypatch.setattr(rig._connection.device, moment, request)
            setattr(clock, gap, 60.0)
            device.fail_sensor(1, offset_cm=-20)  # the water has moved meanwhile
            if network_is_down:
                raise LinkError("no reply")
            return request(*arguments)

        monkeypatch.setattr(rig._connection.device, moment, interrupted)
        with pytest.raises(TripError, match="this computer"):
            rig.run()
        assert rig.trip.kind == kind
        assert rig.trip.facts["gap_s"] >= 60
        assert not any(device.outputs.values())
        wait_until(lambda: rig.samples > 600)
    assert np.isnan(load_run("run").levels[:, 0]).sum() >= 590


def test_a_clock_that_is_set_back_trips_nothing(clock):
    with Rig(profile=patient(), period_s=0.05) as rig:
        rig.run(2)
        clock.slept_s = -3600
        assert rig.run(3).t < 30


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has a call for it")
def test_the_computer_is_kept_awake_while_real_pumps_run(monkeypatch, tmp_path):
    inhibitor = Path("systemd-inhibit")
    inhibitor.write_text('#!/bin/sh\necho "$@" > held\ncat\nrm held\n')
    inhibitor.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with Emulator(patient(), as_hardware=True) as device, Rig(device.url, patient()) as rig:
        assert not Path("held").exists()
        rig.start()
        wait_until(lambda: Path("held").exists() and "--what=sleep" in Path("held").read_text())
        rig.stop()
        wait_until(lambda: not Path("held").exists())
