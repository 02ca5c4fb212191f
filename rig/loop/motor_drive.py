"""Runs the motor valves over the link, by the wall clock or in lock-step with the emulator."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from models.plant import NO_FAULTS, Valves
from rig.errors import ApparatusError, LinkError
from rig.faults.motors import GRACE_S, LATE_FACTOR, Motors
from rig.link.device import Device
from rig.link.inputs import Inputs
from rig.loop.clocks import Requester, Timekeeper

EXIT_POLL_S = 0.1
SHORTEST_WAIT_S = 0.001


def _once(request: Callable[[], Any]) -> Any:
    return request()


class MotorDrive:
    """Drives the motor valves. Every write of the loop goes through `write`, so that they know their lines."""

    def __init__(self, device: Device, motors: Motors, timekeeper: Timekeeper, period_s: float) -> None:
        self.motors = motors
        self._device = device
        self._time = timekeeper
        self._period_s = period_s
        self._profile = device.profile
        self._observed_at = time.monotonic()
        self._outputs: tuple[list[float], Valves] = [0.0, 0.0], NO_FAULTS
        self._travelled = False
        self._clearing_owed = False
        longest_s = max((valve.travel_s for valve in self._profile.channels.motors.values()), default=0.0)
        self.longest_return_s = LATE_FACTOR * longest_s + 5 * GRACE_S

    def begin(self, inputs: Inputs) -> None:
        """Take up the valves at Start, when every line has just been turned off."""
        self._lines_went_off(confirmed=True)
        self._clearing_owed = False
        self.observe(inputs)
        self.motors.steer()
        self._travelled = self.motors.travelling

    def halted(self, confirmed: bool) -> None:
        """Note that all was made safe. The valves head back to rest with the polls that follow."""
        self._lines_went_off(confirmed)
        self._clearing_owed = bool(self.motors.astray)

    def _lines_went_off(self, confirmed: bool) -> None:
        self._outputs = [0.0, 0.0], NO_FAULTS
        self.motors.lose_track()
        if confirmed:
            self.motors.note_lines({})
        self.motors.try_again()

    def observe(self, inputs: Inputs | None) -> None:
        if inputs is None:
            self.motors.lose_track()
            return
        self._observed_at = time.monotonic()
        self.motors.observe(inputs.motors, self._time.take_valve_time())
        self._travelled |= self.motors.travelling

    def write(self, flows: list[float], valves: Valves, blind: bool = False) -> None:
        self._outputs = flows, valves
        directions = {} if blind else self.motors.steer()
        try:
            self._device.write(flows, valves, directions)
        except LinkError:
            if not self._time.clock.water_waits:
                self.motors.lose_track()
            raise
        self.motors.note_lines(directions)

    def clear_the_way(self, inputs: Inputs | None) -> None:
        """Clear an expired watchdog while the pumps are off, as it would hold the valves' lines off too."""
        in_doubt = self._clearing_owed or inputs is None or inputs.watchdog_tripped
        self._clearing_owed = in_doubt and self.motors.travelling
        if self._clearing_owed:
            with contextlib.suppress(ApparatusError):
                self._device.arm(patience_s=0.0)
                self._time.clock.announce()
                self._lines_went_off(confirmed=True)
                self._clearing_owed = False

    def take_travelled(self) -> bool:
        """Whether a valve has been on its way at any time since this was last asked."""
        travelled = self._travelled
        self._travelled = self.motors.travelling
        return travelled

    def stop_on_time(self) -> None:
        """Wait, in real time, for a valve that is due to stop before the next poll."""
        poll_s = self._profile.link.poll_s
        until = time.monotonic() + poll_s
        with contextlib.suppress(LinkError):
            while (due_at := self._observed_at + self.motors.stop_in_s) < until and time.monotonic() < until:
                self._poll_after(max(due_at - time.monotonic(), SHORTEST_WAIT_S), _once)

    def travel(self, request: Requester) -> None:
        """Make the polls that would fall within one lock-step sample, with the water standing still."""
        seconds = self._period_s
        while self.motors.travelling and seconds > 0 and not self._clearing_owed:
            wait_s = max(round(min(self._profile.link.poll_s, self.motors.stop_in_s, seconds), 3), SHORTEST_WAIT_S)
            self._poll_after(wait_s, request)
            seconds -= wait_s

    def _poll_after(self, wait_s: float, request: Requester) -> None:
        self._time.clock.let_valves_move(wait_s, request)
        self.observe(request(self._device.read))
        request(lambda: self.write(*self._outputs))

    def bring_back(self) -> None:
        """Drive the valves to rest at an exit, with the pumps off. Give up on a jam, or when the link stays down."""
        heard_at = time.monotonic()
        deadline = heard_at + self.longest_return_s
        self.clear_the_way(None)
        while self.motors.travelling and time.monotonic() < min(deadline, heard_at + self._profile.watchdog.timeout_s):
            try:
                self._poll_after(min(EXIT_POLL_S, self._profile.link.poll_s), _once)
                heard_at = time.monotonic()
            except LinkError:
                self.motors.lose_track()
