"""One poll of the loop. Only the link's thread calls this."""

import contextlib
import math
import time
from collections.abc import Callable
from types import MappingProxyType
from typing import TypeVar

import numpy as np

from models.base import Array
from rig.errors import LinkError
from rig.events import Reading, Sample
from rig.faults.schedule import FaultSchedule
from rig.loop.clocks import Tick
from rig.loop.connection import Connection
from rig.loop.controller import KnownController
from rig.loop.exchange import Exchange
from rig.loop.inbox import Inbox
from rig.loop.phases import Phase
from rig.loop.pumps import Steering
from rig.loop.recorder import Recorder
from rig.loop.sample_fit import PollFit
from rig.loop.supervisor import Supervisor
from rig.loop.workers import WorkerPool
from rig.safety import trips

Result = TypeVar("Result")
MOST_MISSED_ROWS = 100_000  # for one gap: a clock that is set forward by years must not fill the disk
_UNKNOWN = np.full(3, np.nan)


class _HaltedError(Exception):
    """The rig was stopped, tripped or closed while a user's code was awaited."""


class Engine:
    def __init__(
        self,
        connection: Connection,
        recorder: Recorder,
        inbox: Inbox,
        pool: WorkerPool,
        controller: KnownController,
        setpoint: Array,
    ) -> None:
        self.connection = connection
        self.recorder = recorder
        self.inbox = inbox
        self.profile = connection.device.profile
        self.period_s = recorder.period_s
        emulated = connection.controls is not None
        self.schedule = FaultSchedule(self.profile, self.period_s, recorder.report, emulated, self._await)
        self.exchange = Exchange(connection, self.schedule.motors, self.period_s, recorder.report)
        self.time = self.exchange.time
        self.steering = Steering(self.profile, controller, self.schedule, recorder, pool, setpoint)
        self.supervisor = Supervisor(connection, self.exchange, self.steering, self.schedule, recorder, pool)
        self.steering.warn_of_setpoint()
        self.scoring = True
        self._polls = PollFit()
        self._prompted = False
        self._overrun_samples = 0
        self._slow_answers = 0
        self._awaited_s = 0.0
        self._awaited_who = ""

    def poll(self, pace: float) -> None:
        """Do one poll: read, screen, check, steer and inject, write, and hand over to the log and the detectors."""
        tick = self.time.clock.tick(pace)
        if self.supervisor.phase.samples and tick.samples:
            self._take_sample(tick)
            self.recorder.tell_troubles()
            self.recorder.deliver()
        else:
            self.safety_poll()

    def safety_poll(self) -> None:
        """One between samples: it runs the interlocks and feeds the watchdog."""
        self._read_and_check(sampling=False)
        self._write()
        self.recorder.flush()
        self.recorder.tell_troubles()
        self.recorder.deliver()

    def _read_and_check(self, sampling: bool) -> Array:
        self.supervisor.heed_guardian()
        phase = self.supervisor.phase
        inputs = self.exchange.read(phase, sampling, self.steering.sent)
        self.supervisor.check(inputs)
        if inputs is None:
            return _UNKNOWN
        # An emulator's sample is one reading, so that its designs hold alike in real time, lock-step and batches.
        if phase.samples and not self.connection.controls:
            self._polls.add(self.time.clock.water_s(), inputs.levels)
        return inputs.levels

    def _write(self) -> bool:
        written = self.supervisor.write()
        if inputs := self.exchange.inputs:
            if written or not self.supervisor.running:
                self.exchange.link.note_back()
            levels = tuple(inputs.levels.tolist())
            self.recorder.add_reading(Reading(levels, tuple(self.steering.sent.tolist()), tuple(self.exchange.valves)))
        return written

    def _take_sample(self, tick: Tick) -> None:
        self._log_lateness(tick)
        readings = self._polls.take(self._read_and_check(sampling=True))
        measured = self._was_measured()
        if not self.scoring:  # nobody would learn from how the faulty rig recovers
            self.schedule.forget_software_water()
        self._awaited_s = 0.0
        try:
            levels = self.steering.decide(readings, self.supervisor.running, self._await)
        except _HaltedError:
            levels = readings
            measured = False
        written = self._write()
        halted = self.supervisor.interrupted or self.supervisor.phase is Phase.TRIPPED
        self.supervisor.interrupted = False
        valid = measured and written and tick.on_time and not halted and self._decided_in_time(tick)
        valid = not self.exchange.take_overwritten() and valid
        self.recorder.add_sample(self._sample(levels, readings, valid), patient=self.time.clock.water_waits)
        if self.time.change_is_due:  # a plant in real time can be halted only at a sample
            with contextlib.suppress(LinkError):
                self._change_clock()

    def _decided_in_time(self, tick: Tick) -> bool:
        """Return whether a user's code answered in time. The pumps keep their last flows while it works."""
        if self._awaited_s <= tick.slack_s:
            return True
        self._slow_answers += 1
        if self._slow_answers in (10**power for power in range(9)):
            text = (
                f"{self._awaited_who} took {self._awaited_s:.2f} s of a {self.period_s:g} s period, so its flows came "
                f"late. Such samples, {self._slow_answers} so far, are logged as invalid. Make it quicker, or sample "
                "less often"
            )
            self.recorder.report("warning", text, about="slow", who=self._awaited_who, samples=self._slow_answers)
        return False

    def _was_measured(self) -> bool:
        """Return whether the levels are a measurement: not stale, and no stand-in unless the poll before is recent."""
        if self.exchange.inputs is None or self.exchange.sensing.stale:
            return False
        return not self.exchange.sensing.held or 0 < self.exchange.elapsed_s <= self.period_s / 4

    def _log_lateness(self, tick: Tick) -> None:
        missed = tick.samples - 1 + self._overrun_samples
        self._overrun_samples = 0
        link = self.exchange.link
        if missed:
            self.recorder.add_gap(self._sample(_UNKNOWN, _UNKNOWN, valid=False), min(missed, MOST_MISSED_ROWS))
        self.recorder.begin_sample()
        if self.supervisor.running and not link.starved:  # or it is about to trip
            for _ in range(missed):
                self.steering.follow_course()
                self.schedule.advance()
        if (missed or not tick.on_time) and not link.lost:
            text = f"a sample came {tick.late_s * 1000:.0f} ms late, after {missed} missed"
            self.recorder.report("late", text, late_s=tick.late_s, missed=missed)

    def _await(self, who: str, work: Callable[[], Result]) -> Result:
        """Have a user's code run on its worker. Meanwhile the polls, the interlocks and all commands go on."""
        answer = self.steering.ask(who, work, has_deadline=not self.time.clock.water_waits)
        answer.add_done_callback(lambda _: self.inbox.wake())
        deadline_s = max(self.period_s, self.profile.watchdog.timeout_s)
        asked_at = time.monotonic()
        halts = self.supervisor.halts
        while not answer.done():
            self.inbox.serve(self.time.clock.wait_s(0.0), self.recorder.deliver)
            if not answer.done() and not self.inbox.closing and self.time.clock.wait_s(0.0) <= 0:
                self._overrun_samples += self.time.clock.tick(0.0).samples
                self.safety_poll()
                overdue = time.monotonic() - asked_at > deadline_s and not self.time.clock.water_waits
                if overdue and self.supervisor.halts == halts and self.supervisor.running:
                    self.supervisor.trip_for(trips.late_code(who, deadline_s))
            if self.inbox.closing or self.supervisor.halts != halts:
                raise _HaltedError
        self._awaited_s += time.monotonic() - asked_at
        self._awaited_who = who
        return answer.result()

    def _sample(self, levels: Array, readings: Array, valid: bool) -> Sample:
        steering = self.steering
        supervisor = self.supervisor
        prompted = self._prompted
        self._prompted = self.schedule.prompt is not None
        travelled = bool(self.schedule.motors) and self.exchange.drive.take_travelled()
        probed = steering.probe is not None and steering.probe.covers(self.recorder.samples)
        leaks, leak_cm3s = self.schedule.logged_leaks(
            self.exchange.valves[:3] if supervisor.flood.danger else self.schedule.leaks
        )
        is_sent = steering.sent is steering.flows
        return Sample(
            t=self.recorder.t,
            levels=tuple(levels.tolist()),
            flows=tuple(steering.flows.tolist()),
            leaks=leaks,
            setpoint=tuple(steering.setpoint.tolist()) if steering.manual_flows is None else (math.nan, math.nan),
            added_cm=(0.0, 0.0, 0.0) if levels is readings else tuple((levels - readings).round(6).tolist()),
            valid=valid,
            fault=self.schedule.faulty,
            scored=self.scoring and supervisor.running and not (prompted or travelled or probed),
            verdicts=MappingProxyType({}),
            signals=MappingProxyType(steering.signals if valid else {}),
            leak_cm3s=leak_cm3s,
            withheld_cm3s=(0.0, 0.0) if is_sent else tuple((steering.flows - steering.sent).round(6).tolist()),
            in_software=self.schedule.in_software,
        )

    def set_speed(self, speed: float) -> None:
        self.time.speed = speed
        at_once = not self.supervisor.phase.samples or self.time.clock.water_waits
        if self.time.change_is_due and at_once:
            self._change_clock()

    def _change_clock(self) -> None:
        sampling = self.supervisor.phase.samples
        self.time.change_clock(sampling)
        self.exchange.link.forget_silence()
        if not sampling:  # the emulator may have begun afresh
            self.supervisor.forget_the_water()

    def plant_was_reset(self) -> None:
        self.steering.restart()
        self.schedule.injector.water.forget()
        self.supervisor.forget_the_water()
        if self.time.clock.water_waits:
            self.time.clock.begin_sampling()
