"""The guided test that lets the device's watchdog expire, and looks at what the water does."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from models.base import Array, Progress, no_progress
from models.plant import columns, net_inflow
from rig.errors import LinkError
from rig.link.ports import parse_port
from rig.loop.connection import Connection
from rig.procedures.bench import Bench, LevelTrend, attended
from rig.procedures.operator import Operator
from rig.profiles.profile import Profile

PUMP_SHARE = 0.6
START_BELOW = 0.45  # of the level limit
SPIN_UP_S = 1.5
WATCH_S = 3.0
RUN_DOWN_S = 4.0  # a real pump takes seconds to stand


@dataclass(frozen=True)
class WatchdogResult:
    passed: bool
    text: str
    inflow_before_cm3s: tuple[float, ...]
    inflow_after_cm3s: tuple[float, ...]


def try_watchdog(port: str, profile: Profile, operator: Operator, progress: Progress = no_progress) -> WatchdogResult:
    """Test that the pumps stop when tankrig falls silent. It runs outside the loop, which always feeds the watchdog."""
    address = parse_port(port)
    connection = Connection(replace(address, empty=address.scheme == "emulator"), profile)
    flows = PUMP_SHARE * profile.max_flows
    notice = (
        "This test runs both pumps at a low level, then goes silent as a crashed computer would. "
        "Keep a hand on the pumps' power switch."
    )

    def pumping() -> None:
        progress("Pumping", 1, 3)  # here and in the silence, so that cancelling acts at once

    def silent() -> None:
        progress("Silent, so that the watchdog expires", 2, 3)

    with attended(connection, operator, notice, lock_step=False) as bench:
        bench.drain(START_BELOW * profile.limits.level_cm, progress)
        bench.start()
        bench.watch(SPIN_UP_S, flows, pumping)
        pumped = bench.watch(WATCH_S, flows, pumping)
        before = _inflow(profile, pumped)
        after = _inflow_after_silence(bench, pumped, silent)
    return verdict(before, after, profile.plant.delivered(flows))


def verdict(before: Array, after: Array, expected: Array) -> WatchdogResult:
    """Judge the watchdog from each pump's inflow by the nominal model, in cm³/s."""
    # No pump draws water out. At a low level a real outlet takes far more than the model, before the silence too.
    before = before - np.minimum(after, 0)
    after = np.maximum(after, 0)
    figures = f"{before[0]:.0f} and {before[1]:.0f} cm³/s before the silence, {after[0]:.0f} and {after[1]:.0f} after"
    least = 0.4 * expected
    if (before < least).any() and (after < least).all():
        passed = False
        text = f"No verdict: a pump hardly ran ({figures}). Run the wiring test."
    elif (after < 0.35 * before).all():
        passed = True
        text = f"The water stopped when the watchdog expired: inflows were {figures}."
    else:
        passed = False
        text = f"THE WATER DID NOT STOP: inflows were {figures}. Do not leave this rig unattended."
    return WatchdogResult(passed, text, tuple(before.tolist()), tuple(after.tolist()))


def _piped(profile: Profile, levels: Array) -> Array:
    plant = profile.plant
    true_levels = columns(np.maximum(plant.true_levels(levels), 0.0))
    return np.asarray(np.mean(net_inflow(true_levels, (0.0, 0.0), plant.conductances(), law=plant.flow_law), axis=1))


def _inflow(profile: Profile, stretch: LevelTrend) -> Array:
    """What the pumps must be giving, by the water balance."""
    return np.asarray(stretch.gain_cm3s - _piped(profile, stretch.levels))[:2]


def _keep_silent(seconds: float, meanwhile: Callable[[], None]) -> None:
    """Send nothing for that long: not even reads, which feed some watchdogs."""
    for _ in range(round(10 * seconds)):
        meanwhile()
        time.sleep(0.1)


def _inflow_after_silence(bench: Bench, pumped: LevelTrend, meanwhile: Callable[[], None]) -> Array:
    profile = bench.device.profile
    silent_at = time.monotonic()
    timeout_s = profile.watchdog.timeout_s
    _keep_silent(timeout_s + RUN_DOWN_S, meanwhile)
    try:
        return _inflow(profile, bench.watch(WATCH_S, None, meanwhile))
    except LinkError as error:
        if not bench.device.is_locked_out(error):
            raise
    # It shows no level until it is cleared, so compare the levels then with those at the expiry.
    _keep_silent(WATCH_S, meanwhile)
    expired_s = time.monotonic() - silent_at - timeout_s
    last = bench.checked(bench.device.arm())
    rise_cms = pumped.gain_cm3s / pumped.tank_area_cm2
    at_expiry = pumped.levels.mean(axis=0) + rise_cms * (pumped.times_s[-1] - pumped.times_s.mean() + timeout_s)
    return _inflow(
        profile, LevelTrend(np.linspace(0, expired_s, 5), np.linspace(at_expiry, last, 5), pumped.tank_area_cm2)
    )
