"""The guided test that lets the device's watchdog expire, and looks at what the water does."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from models.base import Array, Progress, no_progress
from models.plant import columns, net_inflow
from rig.errors import ApparatusError, TripError
from rig.link.device import retried
from rig.link.ports import parse_port
from rig.loop.connection import Connection
from rig.loop.engine import EXIT_PATIENCE_S, unconfirmed_text
from rig.loop.signals import ending_signals
from rig.procedures.operator import Operator
from rig.profiles.profile import Profile

PUMP_SHARE = 0.6
START_BELOW, ABORT_ABOVE = 0.45, 0.75  # of the level limit
SPIN_UP_S, WATCH_S, DRAIN_TIMEOUT_S = 1.5, 3.0, 900.0


@dataclass(frozen=True)
class WatchdogResult:
    passed: bool
    text: str
    inflow_before_cm3s: tuple[float, ...]
    inflow_after_cm3s: tuple[float, ...]


def try_watchdog(port: str, profile: Profile, operator: Operator, progress: Progress = no_progress) -> WatchdogResult:
    """It has the port to itself, outside the loop, because the loop never stops feeding the watchdog."""
    address = parse_port(port)
    connection = Connection(replace(address, empty=address.scheme == "emulator"), profile)
    device, limit_cm = connection.device, profile.limits.level_cm
    flows, moved = PUMP_SHARE * profile.max_flows, False

    def levels() -> Array:
        readings = retried(device.read).levels
        if not all(
            profile.limits.sensor_range_cm[0] <= h <= (ABORT_ABOVE * limit_cm if moved else np.inf) for h in readings
        ):
            raise ApparatusError(f"the test was abandoned: the levels read {readings.round(1).tolist()} cm")
        return readings

    def inflow(seconds: float, keep_up: Callable[[], None]) -> Array:
        """What the pumps must be giving, by the water balance."""
        times, rows = [time.monotonic()], [levels()]
        while times[-1] < times[0] + seconds:
            keep_up()
            time.sleep(0.05)
            times.append(time.monotonic())
            rows.append(levels())
        piped = np.mean(net_inflow(columns(np.maximum(rows, 0.0)), (0.0, 0.0), profile.plant.conductances()), axis=1)
        rise = np.polyfit(np.array(times) - times[0], np.array(rows), 1)[0]
        return np.asarray(profile.plant.tank_area_cm2 * rise - piped)[:2]

    def pump() -> None:
        progress("Pumping", 1, 3)  # here and in the silence, so that cancelling acts at once
        retried(lambda: device.write(flows.tolist()))

    def keep_silent() -> None:
        progress("Silent, so that the watchdog expires", 2, 3)

    with ending_signals():
        try:
            if reason := connection.latch.reason():
                raise TripError(f"the rig is tripped: {reason}; check it, then acknowledge the trip")
            operator.confirm(
                "This test runs both pumps at a low level, then goes silent as a crashed computer would. "
                "Keep a hand on the pumps' power switch."
            )
            if connection.controls:
                connection.controls.set_lock_step(None)
            deadline = time.monotonic() + DRAIN_TIMEOUT_S
            first_cm, start_cm = levels().max(), START_BELOW * limit_cm
            while (highest_cm := levels().max()) > start_cm:
                task = f"Draining, in real time, from {first_cm:.0f} to {start_cm:.0f} cm"
                progress(task, max(round(first_cm - highest_cm), 0), math.ceil(abs(first_cm - start_cm)))
                if time.monotonic() > deadline:
                    raise ApparatusError("the tanks do not drain; open the outlet and try again")
                time.sleep(0.2)
            moved = True
            device.arm()
            inflow(SPIN_UP_S, pump)
            before = inflow(WATCH_S, pump)
            for _ in range(round(10 * (profile.watchdog.timeout_s + SPIN_UP_S))):
                keep_silent()  # not even reads, which feed some watchdogs
                time.sleep(0.1)
            after = inflow(WATCH_S, keep_silent)
        finally:
            unconfirmed = device.make_safe(EXIT_PATIENCE_S) if moved else []
            connection.close()
            if unconfirmed:
                raise ApparatusError(unconfirmed_text(unconfirmed))
    figures = f"{before[0]:.0f} and {before[1]:.0f} cm³/s before the silence, {after[0]:.0f} and {after[1]:.0f} after"
    if (before < 0.4 * flows).any():
        passed, text = False, f"No verdict: a pump hardly ran ({figures}). Check the pumps and the calibration."
    elif (after < 0.35 * before).all():
        passed, text = True, f"The water stopped when the watchdog expired: inflows were {figures}."
    else:
        passed, text = False, f"THE WATER DID NOT STOP: inflows were {figures}. Do not leave this rig unattended."
    return WatchdogResult(passed, text, tuple(before.tolist()), tuple(after.tolist()))
