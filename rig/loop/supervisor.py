"""The rig's state, and every change of it: start, stop, trip and exit. Only the link's thread calls this."""

import contextlib
import time
from functools import partial

from models.base import InputError
from models.notices import Key, Notice
from rig.errors import ApparatusError, LinkError, StoppedError, TripError
from rig.events import State
from rig.faults.schedule import FaultSchedule
from rig.link.device import EXIT_PATIENCE_S, OFF_PATIENCE_S
from rig.link.inputs import Inputs
from rig.link.readback import outputs_not_off
from rig.loop.awake import KeepAwake
from rig.loop.connection import Connection
from rig.loop.exchange import Exchange
from rig.loop.phases import Phase, Transition
from rig.loop.pumps import Steering
from rig.loop.recorder import Recorder
from rig.loop.workers import WorkerPool
from rig.safety import dangers, trips
from rig.safety.flood import FloodWatch
from rig.safety.interlocks import Interlocks
from rig.safety.rising import RisingWatch
from rig.safety.trips import Trip


class Supervisor:
    def __init__(
        self,
        connection: Connection,
        exchange: Exchange,
        steering: Steering,
        schedule: FaultSchedule,
        recorder: Recorder,
        pool: WorkerPool,
    ) -> None:
        self._connection = connection
        self._device = connection.device
        self._profile = connection.device.profile
        self._exchange = exchange
        self._link = exchange.link
        self._steering = steering
        self._schedule = schedule
        self._recorder = recorder
        self._report = recorder.report
        self._system = pool.worker("the state folder")
        self._awake = KeepAwake()
        self._interlocks = Interlocks(self._profile)
        self._rising = RisingWatch(self._profile, self._report)
        self.flood = FloodWatch(self._profile, self._report)
        self.reason = connection.latch.reason()
        self.trip = None if self.reason is None else trips.latched(self.reason)
        self.phase = Phase.LISTENING if self.reason is None else Phase.LATCHED
        if self.reason is not None:
            recorder.detection.alarms.hear("trip", self.reason, 0.0)
        self.halts = 0
        """How often the outputs have been turned off."""
        self._halting = self._has_started = False
        self.interrupted = False
        """Whether the pumps were halted during the sample under way."""
        self.astray: list[str] = []
        """The motor valves that closing could not bring back."""
        self._jam_told = False
        self._guardian = connection.guardian
        self._guardian.is_driving = self._is_driving
        self.found_on = outputs_not_off(self._device.link, self._profile, connection.levels)
        if self.found_on:
            self._report("warning", dangers.not_off_text(self.found_on), about="outputs", outputs=self.found_on)

    @property
    def running(self) -> bool:
        return self.phase is Phase.RUNNING

    def _is_driving(self) -> bool:
        """Tell the guardian, on its own thread, whether anything would be left on if tankrig died now."""
        if self.phase in (Phase.STARTING, Phase.RUNNING) or self._halting:
            return True
        return self._has_started and bool(self._link.unconfirmed or self.flood.danger or self._schedule.motors.astray)

    def heed_guardian(self) -> None:
        """Trip if the guardian has taken the port, or could have, and have the port back."""
        if (trip := self._guardian.take_back()) is None:
            return
        silence = self._link.silence()
        if self.phase in (Phase.STARTING, Phase.RUNNING, Phase.STOPPED):
            self.trip_for(silence if silence and silence.kind == "sleep" else trip)

    def failure(self) -> ApparatusError | None:
        """Why samples cannot be waited for now, if they cannot."""
        if self.phase.state == State.TRIPPED:
            return TripError(f"tripped: {self.reason}")
        return None if self.running else StoppedError(f"stopped: {self.reason or 'the rig was closed'}")

    def check_start(self, allow_unsafe_watchdog: bool) -> None:
        if self.phase.state == State.TRIPPED:
            problem = "the rig is tripped: $reason"
            raise TripError(Notice("tripped", problem, "then acknowledge the trip", reason=self.reason))
        if (hazard := self._profile.watchdog_hazard) and not allow_unsafe_watchdog:
            problem = f"profile {self._profile.name}: $key: $hazard"
            remedy = "fix that, or fit a hardware cut-off and start with allow_unsafe_watchdog=True"
            raise InputError(Notice("unsafe-watchdog", problem, remedy, key=Key("watchdog.on_expiry"), hazard=hazard))

    def start(self) -> None:
        self._guardian.check_watching()
        if hazard := self._profile.watchdog_hazard:
            self._report("warning", f"started by override although {hazard}", about="override", override=True)
        clock = self._exchange.time.clock
        clock.announce()
        first = not self.phase.samples
        self._has_started = True
        self.phase = self.phase.after(Transition.ARM)
        self._release()
        if first:
            clock.begin_sampling()
        self.phase = self.phase.after(Transition.START)
        self.reason = None
        self._link.note_started()
        self._steering.restart()
        if self.flood.danger:
            self._report("safe", "the leak valves are shut again, as the rig was started", about="water")
        self.flood.restart()
        self._interlocks.pause()
        if self._connection.controls is None:
            self._system.submit(self._awake.hold)
        self._report("start", "started")

    def _release(self) -> None:
        """Arm the device and close its relays: none while an interlock is open, and none stays if the Start fails."""
        inputs = self._device.arm()
        if inputs.open_interlocks:
            self.trip_for(trips.open_interlock(inputs))
            raise TripError(f"tripped: {self.reason}")
        try:
            self._device.release()
        except LinkError as error:
            self.reason = f"the start sequence failed: {error}"
            self._halt(Transition.STOP)
            raise
        self._exchange.drive.begin(inputs)

    def stop(self, reason: str) -> None:
        """Stop the rig. It writes "off" in every phase, as something else may have turned the outputs on."""
        self.heed_guardian()
        was_stopped = self.phase.writes and not self.running
        if self.phase in (Phase.RUNNING, Phase.STARTING):
            self.reason = reason
        first_write = not self.phase.writes
        if first_write:
            self._device.adopt_shared_registers(attempts=1)
        self._halt(Transition.STOP)
        hazard = self._profile.watchdog_hazard
        if first_write and hazard and self._profile.watchdog.on_expiry == "raw-zero":
            self._report("warning", f"switch the pumps off before leaving tankrig: {hazard}", about="leaving")
        if not was_stopped:
            self._report("stop", reason)

    def trip_for(self, trip: Trip) -> None:
        self.trip = trip
        self.reason = str(trip)
        self._halt(Transition.TRIP)
        self._system.submit(partial(self._connection.latch.set, self.reason))
        self._report("trip", self.reason, cause=trip.kind)
        if self._steering.drop_manual_flows():
            self._report("flows", "manual flows 0, 0 cm³/s, so that Start does not repeat those that tripped the rig")

    def acknowledge(self) -> None:
        if self.phase.state == State.TRIPPED:
            self._system.submit(self._connection.latch.clear)
            self._report("acknowledge", f"trip acknowledged: {self.reason}")
            self.phase = self.phase.after(Transition.ACKNOWLEDGE)
            self.trip = None
            self.reason = "the trip was acknowledged"

    def _halt(self, transition: Transition, patience_s: float | None = None) -> None:
        self.halts += 1
        self.interrupted |= self.running
        was_sampling = self.phase.samples
        self._halting = True
        self.phase = self.phase.after(transition)
        self._link.turn_off(OFF_PATIENCE_S if patience_s is None else patience_s)
        self._halting = False
        self._steering.halt()
        self._schedule.abandon()
        if was_sampling:
            self._exchange.drive.halted(confirmed=not self._link.unconfirmed)
        self._jam_told = False
        self._link.tell_unconfirmed()
        self._rising.restart()
        self._system.submit(self._awake.release)

    def forget_the_water(self) -> None:
        """Start the checks afresh, for when the emulated water has been put somewhere else."""
        self._exchange.sensing.restart()
        self.flood.restart()
        self._rising.restart()
        self._interlocks = Interlocks(self._profile)
        self.interrupted = False

    def check(self, inputs: Inputs | None) -> None:
        """Check one read. Trip or stop a rig that is running, and watch the water of one that is not."""
        self.heed_guardian()
        if self._schedule.motors and self.phase.samples:
            self._watch_motors(inputs)
        if self.running:
            if trip := self._reason_to_trip(inputs):
                self.trip_for(trip)
            else:
                self._check_prompt()
        if inputs is not None and self.phase.writes and not self.running:
            self._watch_flood(inputs)

    def _reason_to_trip(self, inputs: Inputs | None) -> Trip | None:
        """The link and the computer come first: after a silence, the readings would blame the water."""
        if trip := self._exchange.take_trip():
            return trip
        if failure := self._recorder.log_failure():
            return trips.log_failed(failure)
        if inputs is not None and (trip := self._unsafe(inputs)):
            return trip
        motors = self._schedule.motors
        return trips.jammed(motors.jams) if motors and motors.jams else None

    def _unsafe(self, inputs: Inputs) -> Trip | None:
        if inputs.open_interlocks:
            return trips.open_interlock(inputs)
        elapsed_s = self._exchange.elapsed_s
        if self._interlocks.check(inputs.levels, self._steering.sent, self._exchange.flow_shares, elapsed_s):
            return self._interlocks.trip().during(self._steering.circumstances())
        if inputs.cut_off:
            return trips.CUT_OFF
        if inputs.watchdog_tripped:
            return trips.WATCHDOG_EXPIRED
        if elapsed_s:
            self._rising.observe(inputs.levels, elapsed_s)
        return None

    def _check_prompt(self) -> None:
        prompt = self._schedule.prompt
        timeout_s = self._profile.limits.prompt_timeout_s
        if prompt and time.monotonic() - self._schedule.prompted_at > timeout_s:
            self.stop(f"nobody answered within {timeout_s:g} s: {prompt}")

    def _watch_motors(self, inputs: Inputs | None) -> None:
        motors = self._schedule.motors
        self._exchange.drive.observe(inputs)
        if self.running:
            return
        self._exchange.drive.clear_the_way(inputs)
        if motors.jams and not motors.travelling and not self._jam_told:
            self._jam_told = True
            self._report_astray()

    def _report_astray(self) -> None:
        motors = self._schedule.motors
        self._report("danger", dangers.astray_text(motors.astray, motors.jams), about="valves")

    def _watch_flood(self, inputs: Inputs) -> None:
        self.flood.observe(inputs.levels, self._exchange.elapsed_s)
        if self.flood.danger and inputs.watchdog_tripped:  # which would hold the leak valves shut
            with contextlib.suppress(ApparatusError):
                self._device.arm(patience_s=0.0)

    def write(self) -> bool:
        """Send the outputs, in any phase that writes. Says whether they arrived."""
        # With no reading there is no write: a watchdog must not be fed by a loop that is blind.
        if not self.phase.writes or (self.running and self._exchange.inputs is None):
            return False
        valves = self.flood.valves or self._schedule.valves
        written = self._exchange.write(self.phase, self._steering.sent, valves, self._schedule.hand_valves)
        self.heed_guardian()
        if not written and self.running and (trip := self._exchange.take_trip()):
            self.trip_for(trip)
        return written

    def shut_down(self) -> None:
        was_sampling = self.phase.samples
        try:
            self.heed_guardian()
            if self.phase is Phase.TRIPPED:
                self._see_the_water_fall()
        finally:
            if self.phase.writes:
                # If the outputs have long been out of reach, a longer wait would only delay the warning.
                self._halt(Transition.CLOSE, 0.0 if self._link.unconfirmed else EXIT_PATIENCE_S)
            self.phase = self.phase.after(Transition.CLOSE)
        if was_sampling:
            self._bring_motors_back()
            for valve in self._schedule.left_turned:
                self._report("warning", f"{valve}; turn it back by hand", about="hand-valves")
        if self.flood.danger:
            text = f"{self.flood.danger}. tankrig is exiting, so no leak valve is held open"
            self._report("danger", text, about="water")
        self._exchange.sensing.tell_counts()
        self._exchange.leave_emulator()

    def _see_the_water_fall(self) -> None:
        """Watch high water until it falls. A command ends with its trip, and would miss a pump that is stuck on."""
        while self.flood.needs_watching and not self._link.unconfirmed:
            if not self._exchange.time.clock.water_waits:
                time.sleep(self._profile.link.poll_s)
            inputs = self._exchange.read(self.phase, sampling=True, flows=self._steering.sent)
            if inputs is None:
                return
            self._watch_flood(inputs)
            self.write()
            self._recorder.deliver()

    def _bring_motors_back(self) -> None:
        motors = self._schedule.motors
        if motors.astray and not self._link.unconfirmed:
            self._exchange.drive.bring_back()
            self._link.turn_off(OFF_PATIENCE_S)
            self._link.tell_unconfirmed()
        self.astray = motors.astray
        if self.astray:
            self._report_astray()
