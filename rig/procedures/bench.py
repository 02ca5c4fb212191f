"""The apparatus driven directly, at low levels and with a person present, for tests that the loop cannot run."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.base import Array, Progress
from models.notices import Notice
from models.plant import NO_FAULTS, Plant
from rig.errors import ApparatusError, TripError
from rig.events import Reading
from rig.link.device import EXIT_PATIENCE_S, Device
from rig.link.inputs import Inputs, screened
from rig.link.modbus import retried
from rig.loop.connection import Connection
from rig.loop.signals import ending_signals
from rig.procedures.operator import Operator, SeesWater
from rig.profiles.profile import Profile
from rig.profiles.scaling import fill_time_s
from rig.safety.dangers import unconfirmed_text
from rig.safety.screening import Screen
from rig.safety.trips import open_interlock

ABORT_ABOVE = 0.75  # of the level limit
POLL_S = 0.05
LOCK_STEP_S = 0.2
DRAIN_STEP_S = 2.0
DRAIN_TIMEOUT_S = 900.0
FILLING_CM = 3.0  # of the three levels together
FEWEST_READINGS = 5


@dataclass(frozen=True)
class Proportions:
    """An apparatus against the DTS200, for which the tests' heights, flows and times are stated."""

    heights: float
    flows: float
    times: float

    @classmethod
    def of(cls, profile: Profile) -> "Proportions":
        usual = Plant()
        plant = profile.plant.model_copy(update={"pump_max_cm3s": float(profile.max_flows.min())})
        return cls(
            heights=plant.height_cm / usual.height_cm,
            flows=plant.pump_max_cm3s / usual.pump_max_cm3s,
            times=fill_time_s(plant) / fill_time_s(usual),
        )


@dataclass(frozen=True)
class LevelTrend:
    """Readings (n, 3), and the straight line through each sensor's."""

    times_s: Array
    levels: Array
    tank_area_cm2: float

    @cached_property
    def _line(self) -> tuple[Array, Array]:
        slope, start = np.polyfit(self.times_s, self.levels, 1)
        misses = self.levels - start - np.outer(self.times_s, slope)
        return slope, misses.std(axis=0, ddof=2) / (self.times_s.std() * math.sqrt(len(self.times_s)))

    @property
    def gain_cm3s(self) -> Array:
        return self.tank_area_cm2 * self._line[0]

    @property
    def error_cm3s(self) -> Array:
        return self.tank_area_cm2 * self._line[1]

    @property
    def total_rise_cm(self) -> tuple[float, float]:
        """The three levels' rise together, with its standard error."""
        slope, error = self._line
        return float(slope.sum() * self.times_s[-1]), float(np.linalg.norm(error) * self.times_s[-1])


class Bench:
    def __init__(self, connection: Connection, lock_step: bool, onlooker: SeesWater | None = None) -> None:
        self._onlooker = onlooker
        self.device = connection.device
        self._guardian = connection.guardian
        self._guardian.is_driving = lambda: self.moved
        self._guardian.longest_idle_s = math.inf  # the watchdog test falls silent on purpose
        self.size = Proportions.of(self.device.profile)
        self.moved = False
        self.off_in_doubt = False
        self._controls = connection.controls if lock_step else None
        self._step_s = self._stepped_s = 0.0
        self._screen = Screen(self.device.profile, emulated=connection.controls is not None)
        self._screened_at_s = self.now_s()

    def now_s(self) -> float:
        return self._stepped_s if self._controls else time.perf_counter()

    def _wait(self, seconds: float, lock_step_s: float) -> None:
        if self._controls:
            if lock_step_s != self._step_s:
                self._controls.set_lock_step(lock_step_s)
                self._step_s = lock_step_s
            retried(self._controls.step)
            self._stepped_s += lock_step_s
        else:
            time.sleep(seconds)

    def _hold(self, flows: Array | None, seconds: float) -> None:
        if flows is not None:
            retried(lambda: self.device.write(flows.tolist()))
        self._wait(seconds, max(LOCK_STEP_S * min(self.size.times, 1.0), POLL_S))

    def _read(self) -> Inputs:
        return retried(self.device.read) if self.moved else self.device.read_past_lockout()

    def _screened(self, inputs: Inputs) -> Array:
        replies = [inputs]

        def read_again() -> Array:
            replies.append(self._read())
            return replies[-1].levels

        before_s = self._screened_at_s
        self._screened_at_s = self.now_s()
        # What the pumps give is the very thing in doubt, so the screen is told of no flow.
        levels = self._screen.take(inputs.levels, read_again, np.zeros(2), NO_FAULTS, self._screened_at_s - before_s)
        inputs = screened(replies, levels, bool(self._screen.held))
        if inputs.open_interlocks or inputs.cut_off:
            cause = "the apparatus's cut-off has acted" if inputs.cut_off else str(open_interlock(inputs))
            raise ApparatusError(f"the test was abandoned: {cause}")
        return levels

    def checked(self, inputs: Inputs, flows: Array | None = None) -> Array:
        """The levels, without wild readings. Any `flows` are kept up while a jump waits to be confirmed."""
        profile = self.device.profile
        levels = self._screened(inputs)
        while self._screen.held:  # the model's stand-in is no evidence of what the water does
            self._hold(flows, profile.link.poll_s)
            levels = self._screened(self._read())
        self._show(levels, flows)
        highest_cm = ABORT_ABOVE * profile.limits.level_cm if self.moved else math.inf
        # Before calibration an empty tank may read a little under the sensor's range.
        if not all(profile.limits.sensor_range_cm[0] - 2 <= level <= highest_cm for level in levels):
            raise ApparatusError(f"the test was abandoned: the levels read {levels.round(1).tolist()} cm")
        return levels

    def _show(self, levels: Array, flows: Array | None) -> None:
        if self._onlooker:
            sent = (math.nan, math.nan) if flows is None else tuple(flows.tolist())
            self._onlooker.see(Reading(tuple(levels.tolist()), sent, (0.0,) * len(self.device.profile.channels.valves)))

    def levels(self, flows: Array | None = None) -> Array:
        return self.checked(self._read(), flows)

    def drain(self, below_cm: float, progress: Progress) -> None:
        deadline = self.now_s() + DRAIN_TIMEOUT_S * max(self.size.times, 1.0)
        first = self.levels()
        task = f"Draining{'' if self._controls else ', in real time,'} from {first.max():.0f} to {below_cm:.0f} cm"
        while (levels := self.levels()).max() > below_cm:
            progress(task, max(round(first.max() - levels.max()), 0), math.ceil(abs(first.max() - below_cm)))
            if levels.sum() > first.sum() + FILLING_CM:
                raise ApparatusError(
                    "the readings rise while the tanks should drain. Switch the pumps off at the apparatus now, and "
                    "try again once the tanks are empty. If the water is falling, the sensors' points are inverted"
                )
            if self.now_s() > deadline:
                raise ApparatusError(
                    "the tanks do not drain; open the outlet, switch the pumps off until they are empty, and try again"
                )
            self._wait(0.2, DRAIN_STEP_S)

    def start(self) -> None:
        with self._guardian.starting():
            self.moved = True
        self.checked(self.device.arm())
        self.device.release()

    def recalibrate(self, profile: Profile) -> None:
        """Take other points for the same outputs. From now on "off" is this profile's, for the guardian too."""
        self.device.recalibrate(profile)
        self._guardian.send_profile()

    def make_safe(self) -> list[str]:
        """Turn everything off, and return the outputs for which that was not confirmed."""
        self._guardian.take_back()
        return self.device.make_safe(EXIT_PATIENCE_S) if self.moved else []

    def watch(
        self, seconds: float, flows: Array | None, meanwhile: Callable[[], None], until_rise_cm: float = math.inf
    ) -> LevelTrend:
        """Hold the pumps at `flows`, or with None write nothing."""
        times_s = [0.0]
        rows = [self.levels(flows)]
        began_s = self.now_s()
        while len(rows) < FEWEST_READINGS or (times_s[-1] < seconds and (rows[-1] - rows[0]).sum() < until_rise_cm):
            meanwhile()  # it raises to cancel
            self._hold(flows, POLL_S)
            rows.append(self.levels(flows))
            times_s.append(self.now_s() - began_s)
        return LevelTrend(np.array(times_s), np.array(rows), self.device.profile.plant.tank_area_cm2)


@contextlib.contextmanager
def attended(connection: Connection, operator: Operator, notice: str, lock_step: bool) -> Iterator[Bench]:
    """Yield a bench for an attended test. However it ends, the pumps are turned off and `connection` is closed."""
    bench = Bench(connection, lock_step, operator if isinstance(operator, SeesWater) else None)
    with ending_signals(), contextlib.ExitStack() as steps:
        steps.callback(connection.close)
        if reason := connection.latch.reason():
            raise TripError(f"the rig is tripped: {reason}; check it, then acknowledge the trip")
        operator.confirm(notice)
        if controls := connection.controls:
            controls.set_lock_step(LOCK_STEP_S if lock_step else None)
            steps.callback(_quietly, lambda: controls.set_lock_step(None))
        steps.callback(_finish, bench, connection.device)
        yield bench


def expiry_turns_outputs_on(profile: Profile) -> bool:
    return profile.watchdog.on_expiry == "raw-zero" and profile.watchdog_hazard is not None


def _quietly(step: Callable[[], None]) -> None:
    with contextlib.suppress(ApparatusError):
        step()


def _finish(bench: Bench, device: Device) -> None:
    unconfirmed = bench.make_safe()
    if bench.off_in_doubt:
        logging.getLogger("tankrig").critical('this profile\'s "off" does not stop the pumps; switch them off now')
    elif bench.moved and expiry_turns_outputs_on(device.profile):
        hazard = device.profile.watchdog_hazard
        logging.getLogger("tankrig").critical(Notice("pumps-on", "$hazard", "switch the pumps off now", hazard=hazard))
    if unconfirmed:
        raise ApparatusError(unconfirmed_text(unconfirmed))
