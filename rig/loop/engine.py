"""One poll of the loop, and the changes of state between polls. Only the loop's thread calls this."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from models.base import Array, InputError
from models.notices import Key, Notice
from models.plant import NO_FAULTS
from rig.errors import ApparatusError, LinkError, StoppedError, TripError
from rig.events import Reading, Sample, State
from rig.faults.schedule import FaultSchedule
from rig.link.inputs import Inputs
from rig.link.readback import outputs_not_off
from rig.loop.clocks import Tick
from rig.loop.connection import Connection
from rig.loop.controller import Controller
from rig.loop.link_health import LinkHealth
from rig.loop.motor_drive import MotorDrive
from rig.loop.pacer import Pacer
from rig.loop.phases import Change, Phase
from rig.loop.pumps import Steering
from rig.loop.recorder import Recorder
from rig.loop.sample_fit import PollFit
from rig.safety import dangers, trips
from rig.safety.flood import FloodWatch
from rig.safety.interlocks import Interlocks
from rig.safety.overflow import setpoint_warning
from rig.safety.sensing import Sensing
from rig.safety.trips import Trip

Result = TypeVar("Result")
OFF_PATIENCE_S = 1.0
EXIT_PATIENCE_S = 3.0
_UNKNOWN = np.full(3, np.nan)


class Engine:
    def __init__(self, connection: Connection, recorder: Recorder, controller: Controller, setpoint: Array) -> None:
        self.connection = connection
        self.recorder = recorder
        self.profile = connection.device.profile
        self.period_s = recorder.period_s
        self._report = recorder.report
        self.schedule = FaultSchedule(self.profile, self.period_s, self._report)
        self.steering = Steering(self.profile, controller, self.schedule, recorder, setpoint)
        self.drive = MotorDrive(connection, self.schedule.motors, self.period_s)
        self.pacer = Pacer(connection, self.drive, self.period_s)
        self.link = LinkHealth(connection.device, self._report)
        self.sensing = Sensing(self.profile, connection.controls is not None, self._report)
        self.flood = FloodWatch(self.profile, self._report)
        self.reason = connection.latch.reason()
        self.trip = None if self.reason is None else trips.latched(self.reason)
        self.phase = Phase.LISTENING if self.reason is None else Phase.LATCHED
        if self.reason is not None:
            recorder.alarms.hear("trip", self.reason, 0.0)
        self.scoring = True
        self.astray: list[str] = []
        """The motor valves that closing could not bring back."""
        self._has_motors = bool(self.schedule.motors)
        self._valves = self._hand_valves = list(NO_FAULTS)
        self._polls = PollFit()
        self._interlocks: Interlocks | None = None
        self._elapsed_s = 0.0
        self._jam_told = False
        # Each spoils the sample under way.
        self._disturbed = self._prompted = False
        self.found_on = outputs_not_off(connection.device.link, self.profile, connection.levels)
        if self.found_on:
            self._report("warning", dangers.not_off_text(self.found_on), about="outputs", outputs=self.found_on)
        self._warn_of_setpoint()

    @property
    def running(self) -> bool:
        return self.phase is Phase.RUNNING

    def set_speed(self, speed: float) -> None:
        self.pacer.speed = speed
        if not self.phase.samples or self.pacer.lock_step:  # a plant in real time can be halted only at a sample
            self._choose_clock()

    def _choose_clock(self) -> None:
        if self.pacer.choose_clock(self.phase.samples):
            self.link.note_fed()
            if not self.phase.samples:  # the emulator may have begun afresh
                self.sensing.restart()
                self.flood.restart()

    def set_target(self, setpoint: Array, manual_flows: Array | None) -> None:
        self.steering.set_target(setpoint, manual_flows, self.running)
        if manual_flows is None:
            self._warn_of_setpoint()

    def _warn_of_setpoint(self) -> None:
        if warning := setpoint_warning(self.profile, self.steering.setpoint.tolist()):
            self._report("warning", warning)

    def plant_was_reset(self) -> None:
        self.steering.restart()
        self.sensing.restart()
        self.flood.restart()
        self._interlocks = None
        self.pacer.step_owed = self._disturbed = False

    def check_start(self, allow_unsafe_watchdog: bool) -> None:
        if self.phase.state == State.TRIPPED:
            problem = "the rig is tripped: $reason"
            raise TripError(Notice("tripped", problem, "then acknowledge the trip", reason=self.reason))
        if (hazard := self.profile.watchdog_hazard) and not allow_unsafe_watchdog:
            problem = f"profile {self.profile.name}: $key: $hazard"
            remedy = "fix that, or fit a hardware cut-off and start with allow_unsafe_watchdog=True"
            raise InputError(Notice("unsafe-watchdog", problem, remedy, key=Key("watchdog.on_expiry"), hazard=hazard))

    def start(self) -> None:
        if self.profile.watchdog_hazard:
            self._report(
                "warning",
                f"started by override although {self.profile.watchdog_hazard}",
                about="override",
                override=True,
            )
        self.pacer.tell_emulator()
        first = not self.phase.samples
        self.phase = self.phase.after(Change.ARM)
        self._release()
        if first:
            self.pacer.sample_from_now()
        self.phase = self.phase.after(Change.START)
        self.reason = None
        self.link.note_started()
        self.steering.restart()
        if self.flood.danger:
            self._report("safe", "the leak valves are shut again, as the rig was started", about="water")
        self.flood.restart()
        if self._interlocks:
            self._interlocks.pause()
        self._report("start", "started")

    def _release(self) -> None:
        """No relay is closed while an interlock is open, nor left closed by a Start that fails."""
        device = self.connection.device
        inputs = device.arm()
        if inputs.open_interlocks:
            self._trip(trips.open_interlock(inputs))
            raise TripError(f"tripped: {self.reason}")
        try:
            device.release()
        except LinkError as error:
            self.reason = f"the start sequence failed: {error}"
            self._halt(Change.STOP)
            raise
        self.drive.begin(inputs)

    def stop(self, reason: str) -> None:
        """Writes "off" in every phase: something else may have turned the outputs on."""
        was_stopped = self.phase.writes and not self.running
        if self.phase in (Phase.RUNNING, Phase.STARTING):
            self.reason = reason
        first_write = not self.phase.writes
        if first_write:
            self.connection.device.adopt_shared_registers(attempts=1)
        self._halt(Change.STOP)
        if first_write and self.profile.watchdog.on_expiry == "raw-zero" and self.profile.watchdog_hazard:
            self._report("warning", f"switch the pumps off before leaving tankrig: {self.profile.watchdog_hazard}")
        if not was_stopped:
            self._report("stop", reason)

    def _trip(self, trip: Trip) -> None:
        self.trip = trip
        self.reason = reason = str(trip)
        self._halt(Change.TRIP)
        self.connection.latch.set(reason)
        self._report("trip", reason)
        if self.steering.drop_manual_flows():
            self._report("flows", "manual flows 0, 0 cm³/s, so that Start does not repeat those that tripped the rig")

    def acknowledge(self) -> None:
        if self.phase.state == State.TRIPPED:
            self.connection.latch.clear()
            self._report("acknowledge", f"trip acknowledged: {self.reason}")
            self.phase = self.phase.after(Change.ACKNOWLEDGE)
            self.trip = None
            self.reason = "the trip was acknowledged"

    def _halt(self, change: Change, patience_s: float | None = None) -> None:
        self._disturbed |= self.running
        was_sampling = self.phase.samples
        self.phase = self.phase.after(change)
        self.link.turn_off(OFF_PATIENCE_S if patience_s is None else patience_s)
        self.steering.halt()
        self.schedule.abandon()
        if was_sampling:
            self.drive.halted(confirmed=not self.link.unconfirmed)
        self._jam_told = False
        self.link.tell_unconfirmed()

    def shut_down(self) -> None:
        was_sampling = self.phase.samples
        try:
            if self.phase is Phase.TRIPPED:
                self._see_the_water_fall()
        finally:
            if self.phase.writes:
                # If the outputs have long been out of reach, a longer wait would only delay the warning.
                self._halt(Change.CLOSE, 0.0 if self.link.unconfirmed else EXIT_PATIENCE_S)
            self.phase = self.phase.after(Change.CLOSE)
        if was_sampling:
            self._bring_motors_back()
            for valve in self.schedule.left_turned:
                self._report("warning", f"{valve}; turn it back by hand")
        if self.flood.danger:
            self._report(
                "danger", f"tankrig is exiting, so no leak valve is held open. {self.flood.danger}", about="water"
            )
        self.sensing.tell_counts()
        if (controls := self.connection.controls) and not self.link.unconfirmed:
            with contextlib.suppress(LinkError):
                if any(self._hand_valves):
                    controls.set_hand_valves(NO_FAULTS)
                if self.pacer.lock_step:
                    controls.set_lock_step(None)

    def _see_the_water_fall(self) -> None:
        """A command ends with its trip, and would otherwise leave a pump that is stuck on unannounced."""
        while self.flood.needs_watching and not self.link.unconfirmed:
            if not self.pacer.lock_step:
                time.sleep(self.profile.link.poll_s)
            if (inputs := self._read(sampling=True)) is None:
                return
            self._watch_flood(inputs)
            self._write(blind=False)

    def _bring_motors_back(self) -> None:
        motors = self.schedule.motors
        if motors.astray and not self.link.unconfirmed:
            self.drive.bring_back()
            self.link.turn_off(OFF_PATIENCE_S)
            self.link.tell_unconfirmed()
        self.astray = motors.astray
        if self.astray:
            self._report_astray()

    def poll(self, pace: float) -> Sample | None:
        """link.read → screen → interlocks → controller and fault schedule → link.write → detectors → log."""
        tick = self.pacer.clock.tick(pace)
        sampling = self.phase.samples and tick.samples > 0
        if sampling:
            self._begin_sample(tick)
        inputs = self._read(sampling)
        if self._has_motors and self.phase.samples:
            self._watch_motors(inputs)
        if self.running:
            self._check(inputs)
        if inputs is not None and self.phase.writes and not self.running:
            self._watch_flood(inputs)
        readings = _UNKNOWN if inputs is None else inputs.levels
        # An emulator's sample is one reading, so that its designs hold alike in real time, lock-step and batches.
        if self.phase.samples and inputs is not None and not self.connection.controls:
            self._polls.add(self.pacer.clock.now_s(), readings)
        sampled = self._polls.take(readings) if sampling else readings
        levels = self.steering.decide(sampled, self.running) if sampling else readings
        # With no reading there is no write: a watchdog must not be fed by a loop that is blind.
        written = self.phase.writes and (inputs is not None or not self.running) and self._write(inputs is None)
        if inputs is not None:
            if written or not self.running:
                self.link.note_back()
            self.recorder.outbox.append(
                Reading(tuple(readings.tolist()), tuple(self.steering.sent.tolist()), tuple(self._valves))
            )
        if not sampling:
            return None
        # A stand-in for a wild reading is a measurement only if the poll before it is recent.
        measured = inputs is not None and not (self.sensing.held and not 0 < self._elapsed_s <= self.period_s / 4)
        sound = written and measured and tick.on_time and self.phase is not Phase.TRIPPED
        sample = self._record(levels, sampled, valid=sound and not self._disturbed)
        self._disturbed = False
        if self.pacer.speed != 1 and not self.pacer.lock_step:
            with contextlib.suppress(LinkError):
                self._choose_clock()
        return sample

    def _begin_sample(self, tick: Tick) -> None:
        missed = tick.samples - 1
        for _ in range(missed):
            self.recorder.begin_sample()
            self._record(_UNKNOWN, _UNKNOWN, valid=False)
            if self.running:
                self.schedule.advance()
        self.recorder.begin_sample()
        if (missed or not tick.on_time) and not self.link.lost:
            text = f"a sample came {tick.late_s * 1000:.0f} ms late, after {missed} missed"
            self._report("late", text, late_s=tick.late_s, missed=missed)

    def _watch_motors(self, inputs: Inputs | None) -> None:
        motors = self.schedule.motors
        self.drive.observe(inputs)
        if self.running:
            return
        self.drive.clear_the_way(inputs)
        if motors.jams and not motors.travelling and not self._jam_told:
            self._jam_told = True
            self._report_astray()

    def _report_astray(self) -> None:
        motors = self.schedule.motors
        self._report("danger", dangers.astray_text(motors.astray, motors.jams), about="valves")

    def _watch_flood(self, inputs: Inputs) -> None:
        self.flood.observe(inputs.levels, self._elapsed_s)
        if self.flood.danger and inputs.watchdog_tripped:  # which would hold the leak valves shut
            with contextlib.suppress(ApparatusError):
                self.connection.device.arm(patience_s=0.0)

    def _request(self, request: Callable[[], Result]) -> Result:
        """In lock-step the water waits, so a failed request is simply made again."""
        patient = self.pacer.lock_step and self.running
        try:
            return self.link.persist(request) if patient else request()
        except LinkError as error:
            if patient:
                self._trip(trips.emulator_down(self.profile.watchdog.timeout_s, error))
            else:
                locked_out = self.connection.device.is_locked_out(error) and not self.running
                self.link.note_lost(f"{error}; Start clears that" if locked_out else str(error))
            raise

    def _read(self, sampling: bool) -> Inputs | None:
        """The levels that it gives have been screened."""
        try:
            if self.pacer.lock_step and self.phase.samples:
                self.pacer.move_plant(self._request, sampling, self.running)
            inputs = self._request(self.connection.device.read)
            elapsed_s = self.pacer.elapsed_s
            levels = self.sensing.take(inputs.levels, self._read_again, self.steering.sent, self._valves, elapsed_s)
        except LinkError:
            return None
        self.pacer.note_reading(elapsed_s)
        self._elapsed_s = elapsed_s
        return inputs if levels is inputs.levels else replace(inputs, levels=levels)

    def _read_again(self) -> Array:
        return self._request(self.connection.device.read).levels

    def _write(self, blind: bool) -> bool:
        controls, hand_valves = self.connection.controls, self.schedule.hand_valves
        if self.link.unconfirmed:
            self.link.turn_off(0.0)
        self._valves = list(self.flood.valves or self.schedule.valves)
        try:
            if self.phase.samples:
                self._request(lambda: self.drive.write(self.steering.sent.tolist(), self._valves, blind))
            else:  # no motor moves before Start
                self._request(lambda: self.connection.device.write((0.0, 0.0), self._valves))
            if controls and hand_valves != self._hand_valves:
                self._request(lambda: controls.set_hand_valves(hand_valves))
                self._hand_valves = hand_valves
        except LinkError:
            # After a watchdog expiry the device may have moved the outputs since they were confirmed.
            if not self.running and self.profile.watchdog_hazard:
                self.link.doubt_outputs()
            return False
        self.pacer.lock_step_lost |= self.link.starved
        self.link.note_fed()
        if self._has_motors and self.phase.samples and not (self.pacer.lock_step or blind):
            self.drive.stop_on_time()
        return True

    def _check(self, inputs: Inputs | None) -> None:
        prompt_timeout_s = self.profile.limits.prompt_timeout_s
        if not self.pacer.lock_step and self.link.starved:
            self._trip(
                (trips.link_down if self.link.lost else trips.stalled)(
                    self.link.unfed_s, self.profile.watchdog.timeout_s
                )
            )
        elif self.recorder.writer and self.recorder.writer.failure:
            self._trip(trips.log_failed(self.recorder.writer.failure))
        elif inputs is not None and (reason := self._unsafe(inputs)):
            self._trip(reason)
        elif self._has_motors and (jams := self.schedule.motors.jams):
            self._trip(trips.jammed(jams))
        elif self.schedule.prompt and time.monotonic() - self.schedule.prompted_at > prompt_timeout_s:
            self.stop(f"nobody answered within {prompt_timeout_s:g} s: {self.schedule.prompt}")

    def _unsafe(self, inputs: Inputs) -> Trip | None:
        if inputs.open_interlocks:
            return trips.open_interlock(inputs)
        self._interlocks = self._interlocks or Interlocks(self.profile)
        if self._interlocks.check(inputs.levels, self.steering.sent, self._valves, self._elapsed_s):
            return self._interlocks.trip()
        if inputs.cut_off:
            return trips.CUT_OFF
        return trips.WATCHDOG_EXPIRED if inputs.watchdog_tripped else None

    def _record(self, levels: Array, readings: Array, valid: bool) -> Sample:
        steering = self.steering
        prompted = self._prompted
        self._prompted = self.schedule.prompt is not None
        travelled = self._has_motors and self.drive.take_travelled()
        probed = steering.probe is not None and steering.probe.covers(self.recorder.samples)
        return self.recorder.add_sample(
            tuple(levels.tolist()),
            tuple(steering.flows.tolist()),
            valid,
            leaks=tuple(self._valves[:3] if self.flood.danger else self.schedule.leaks),
            setpoint=tuple(steering.setpoint.tolist()) if steering.manual_flows is None else (math.nan, math.nan),
            added_cm=(0.0, 0.0, 0.0) if levels is readings else tuple((levels - readings).round(6).tolist()),
            fault=self.schedule.faulty,
            scored=self.scoring and self.running and not (prompted or travelled or probed),
        )

    def failure(self) -> ApparatusError | None:
        """Why samples cannot be waited for now, if they cannot."""
        if self.phase.state == State.TRIPPED:
            return TripError(f"tripped: {self.reason}")
        return None if self.running else StoppedError(f"stopped: {self.reason or 'the rig was closed'}")
