"""The loop's reads and writes: screened levels in, and pumps, valves and motor lines out."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from models.base import Array
from models.plant import NO_FAULTS, Valves
from rig.errors import LinkError
from rig.faults.motors import Motors
from rig.link.inputs import Inputs, screened
from rig.loop.clocks import Timekeeper
from rig.loop.connection import Connection
from rig.loop.link_health import LinkHealth
from rig.loop.motor_drive import MotorDrive
from rig.loop.phases import Phase
from rig.profiles.valves import flow_shares
from rig.safety import trips
from rig.safety.dangers import overwritten_text
from rig.safety.sensing import Sensing
from rig.safety.trips import Trip

Result = TypeVar("Result")


class Exchange:
    """A request that fails raises nothing here: `inputs` is None, or `write` gives False."""

    def __init__(self, connection: Connection, motors: Motors, period_s: float, report: Callable[..., None]) -> None:
        self._device = connection.device
        self._controls = connection.controls
        profile = self._device.profile
        self.time = Timekeeper(period_s, profile.link.poll_s, self._controls)
        self.link = LinkHealth(self._device, self.time.uptime, report)
        self.drive = MotorDrive(self._device, motors, self.time, period_s)
        self.sensing = Sensing(profile, self._controls is not None, report)
        self.inputs: Inputs | None = None
        """From the latest read."""
        self.elapsed_s = 0.0
        """The water's time between the last two readings."""
        self.valves = list(NO_FAULTS)
        self._hand_valves = list(NO_FAULTS)
        self._has_motors = bool(motors)
        self._phase = Phase.LISTENING
        self._emulator_down: Trip | None = None
        self._report = report
        self._overwritten = False
        self._overwrites = 0

    @property
    def flow_shares(self) -> Valves:
        """What the valves pass where they were last sent, by any measured curves."""
        profile = self._device.profile
        return flow_shares(profile.valves, profile.plant, self.valves)

    def _request(self, request: Callable[[], Result]) -> Result:
        patient = self.time.clock.water_waits and self._phase is Phase.RUNNING
        self.link.note_request()
        try:
            return self.link.persist(request) if patient else request()
        except LinkError as error:
            if patient:
                self._emulator_down = trips.emulator_down(self._device.profile.watchdog.timeout_s, error)
            elif self._device.is_locked_out(error) and self._phase is not Phase.RUNNING:
                self.link.note_lost(f"{error}; Start clears that")
            else:
                self.link.note_lost(str(error))
            raise

    def take_trip(self) -> Trip | None:
        """Return a trip if the link or the computer has failed for too long while running."""
        trip = self._emulator_down if self.time.clock.water_waits else self.link.silence()
        self._emulator_down = None
        return trip

    def read(self, phase: Phase, sampling: bool, flows: Array) -> Inputs | None:
        """Read and screen the inputs. `flows` are those that have acted since the last read."""
        self._phase = phase
        self.inputs = None
        with contextlib.suppress(LinkError):
            if phase.samples and self.time.clock.water_waits:
                self._step(sampling)
            replies = [self._request(self._device.read)]

            def read_again() -> Array:
                replies.append(self._request(self._device.read))
                return replies[-1].levels

            elapsed_s = self.time.unread_s
            levels = self.sensing.take(replies[0].levels, read_again, flows, self.flow_shares, elapsed_s)
            self.time.note_reading(elapsed_s)
            self.elapsed_s = elapsed_s
            self.inputs = screened(replies, levels, self.sensing.held)
            if phase is Phase.RUNNING and not (self.time.clock.water_waits or self.inputs.watchdog_tripped):
                self._look_for_other_master()
        return self.inputs

    def _step(self, sampling: bool) -> None:
        clock = self.time.clock
        if self.link.starved:
            self._request(clock.announce)
            self.link.forget_silence()
        if self._has_motors and (clock.will_move_water(sampling) or self._phase is not Phase.RUNNING):
            self.drive.travel(self._request)
        clock.move_water(self._request, sampling)

    def _look_for_other_master(self) -> None:
        if changed := self._device.overwritten_outputs():
            self._overwritten = True
            self._overwrites += 1
            if self._overwrites in (10**power for power in range(9)):
                text = overwritten_text(changed, self._overwrites)
                self._report("warning", text, about="overwritten", outputs=changed, count=self._overwrites)

    def take_overwritten(self) -> bool:
        """Return whether something else has changed an output since this was last asked."""
        overwritten = self._overwritten
        self._overwritten = False
        return overwritten

    def write(self, phase: Phase, flows: Array, valves: Valves, hand_valves: list[float]) -> bool:
        """Write the outputs. `hand_valves` are for an emulator, which has no wire to them."""
        self._phase = phase
        blind = self.inputs is None
        if self.link.unconfirmed:
            self.link.turn_off(0.0)
        self.valves = list(valves)
        try:
            if phase.samples:
                self._request(lambda: self.drive.write(flows.tolist(), self.valves, blind))
            else:  # no motor moves before Start
                self._request(lambda: self._device.write((0.0, 0.0), self.valves))
            self._turn_hand_valves(hand_valves)
        except LinkError:
            # After a watchdog expiry the device may have moved the outputs since they were confirmed.
            if phase is not Phase.RUNNING and self._device.profile.watchdog_hazard:
                self.link.doubt_outputs()
            return False
        self.link.note_fed()
        if self._has_motors and phase.samples and not (self.time.clock.water_waits or blind):
            self.drive.stop_on_time()
        return True

    def _turn_hand_valves(self, hand_valves: list[float]) -> None:
        if (controls := self._controls) and hand_valves != self._hand_valves:
            self._request(lambda: controls.set_hand_valves(hand_valves))
            self._hand_valves = hand_valves

    def leave_emulator(self) -> None:
        """Leave an emulator as it was found: in real time, with its hand valves at rest."""
        if self._controls and not self.link.unconfirmed:
            with contextlib.suppress(LinkError):
                if any(self._hand_valves):
                    self._controls.set_hand_valves(NO_FAULTS)
                if self.time.clock.water_waits:
                    self._controls.set_lock_step(None)
