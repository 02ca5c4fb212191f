"""The handle through which scripts, the command line and the app drive an apparatus."""

import atexit
import contextlib
import logging
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self, TypeAlias, TypeVar

import numpy as np

from designs.apparatus import Apparatus
from designs.detector import AnyDetector
from designs.files import PathLike
from models.base import Array, InputError
from rig.alarms.alarm import Alarm
from rig.emulator.physics import MAX_MISMATCH
from rig.errors import ApparatusError, StoppedError
from rig.events import Message, Sample, State
from rig.faults.base import BaseFault
from rig.faults.checks import Means, check_remembered, means_of, readings_at
from rig.faults.kinds import PART_TITLES, WaterFault
from rig.faults.plain import plain_fault
from rig.faults.timing import TimedFault
from rig.link.ports import DEFAULT_PORT, MAX_SEED, parse_port
from rig.loop.connection import Connection
from rig.loop.controller import Controller, KnownController, PIController, chosen_controller, controller_name
from rig.loop.course import Course, CourseUnderWay
from rig.loop.engine import Engine
from rig.loop.inbox import Inbox, result_of
from rig.loop.probe import PROBE_S, Probe
from rig.loop.recorder import Recorder
from rig.loop.signals import ending_signals
from rig.loop.thread import LoopThread
from rig.loop.waits import Wait
from rig.loop.workers import WorkerPool
from rig.profiles.profile import NOISE_FAMILIES, NoiseFamily, PerLoop, Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile, revised
from rig.replaying import DetectorSource, check_periods, claimed_on, for_the_day, foreign_warnings, load_detectors
from rig.runs.run import RunInfo
from rig.runs.scoring import Score
from rig.runs.writer import RunWriter, check_new_folder
from rig.safety.dangers import astray_text, unconfirmed_text
from rig.safety.trips import Trip

Speed: TypeAlias = float | Literal["max"]
Result = TypeVar("Result")
HEARING_S = 1.0  # how long a command waits for the listeners and the log to take in what it did


def _speed_factor(speed: Speed) -> float:
    if speed == "max":
        return math.inf
    if isinstance(speed, str) or not speed > 0:
        raise InputError(f"speed is {speed}; give a factor above 0, such as 20, or 'max'")
    return float(speed)


def _controller_text(controller: Controller) -> str:
    if type(controller) is PIController:
        return f"the built-in PI ({controller})"
    return f"controller {controller_name(controller)}"


class Rig:
    """A connected apparatus. Nothing moves before `start` or `run`, and closing it turns everything off.

    Use it in a `with` block. Its methods may be called from any thread, and from listeners.
    Any `speed` but 1 runs the emulator in lock-step, where the seed alone decides the samples.
    Warnings and dangers go to the `logging` logger "tankrig", unless it is `quiet`.
    """

    def __init__(
        self,
        port: str = DEFAULT_PORT,
        profile: Profile | PathLike = DEFAULT_PROFILE,
        *,
        out: PathLike | None = None,
        detectors: Sequence[DetectorSource] = (),
        controller: Controller | None = None,
        setpoint: Sequence[float] | None = None,
        period_s: float | None = None,
        speed: Speed = 1,
        allow_unsafe_watchdog: bool = False,
        quiet: bool = False,
    ) -> None:
        self.profile = load_profile(profile)
        self.period_s = self.profile.controller.period_s if period_s is None else period_s
        self.profile.check_period(self.period_s)
        target = self._checked_setpoint(setpoint or self.profile.controller.setpoint_cm)
        loaded = load_detectors(detectors)
        check_periods(loaded, self.period_s)
        controller = chosen_controller(controller, self.profile)
        self._check_gain(controller)
        factor = _speed_factor(speed)
        address = parse_port(port)
        self._out = None if out is None else check_new_folder(out)
        self.port = str(address)
        self._seed = address.seed if address.scheme == "emulator" else None
        self.allow_unsafe_watchdog = allow_unsafe_watchdog
        self.before_start: Callable[[], None] = lambda: None
        """Called on the caller's thread before the pumps start. It may ask a person, and raise to refuse."""
        self._cleanup = contextlib.ExitStack()
        self._close_told = False
        self._logging = False
        self._changing_run = threading.RLock()
        with contextlib.ExitStack() as undo:
            self._connection = Connection(address, self.profile)
            undo.callback(self._connection.close)
            self._inbox = Inbox()
            self._pool = WorkerPool(self._inbox.wake, self._inbox.fail)
            undo.callback(self._pool.close)
            self._recorder = Recorder(self._pool, self.period_s, None if quiet else logging.getLogger("tankrig"))
            self._recorder.set_detectors(for_the_day(loaded, self.apparatus, self.profile))
            known = KnownController.of(controller)
            self._engine = Engine(self._connection, self._recorder, self._inbox, self._pool, known, target)
            if factor != 1:
                self._connection.emulator("speed")
            self._engine.set_speed(factor)
            undo.pop_all()
        self._supervisor = self._engine.supervisor
        self._steering = self._engine.steering
        self._alarms = self._recorder.detection.alarms
        self._recorder.deliver()
        self._loop = LoopThread(self._engine, self._pool)
        atexit.register(self._loop.close)
        self._recorder.catch_up(HEARING_S)

    def _call(self, work: Callable[[], Result]) -> Result:
        """Have the link's thread do it."""
        try:
            return self._inbox.call(work)
        finally:
            self._recorder.catch_up(HEARING_S)

    def __enter__(self) -> Self:
        self._cleanup.enter_context(ending_signals())
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self._close_told |= kind is not None  # never hide the error that is already on its way
        with self._cleanup:
            self.close()

    @property
    def state(self) -> State:
        """Whether it is idle, running, stopped, tripped or closed."""
        return self._supervisor.phase.state

    @property
    def reason(self) -> str | None:
        """Why the rig is stopped or tripped."""
        return self._supervisor.reason

    @property
    def trip(self) -> Trip | None:
        """The present trip, if any: its `kind`, its `facts`, and whether it was a `mishap`."""
        return self._supervisor.trip

    @property
    def apparatus(self) -> Apparatus:
        """What is connected: its kind, its calibration and the day."""
        return self._connection.apparatus

    @property
    def detectors(self) -> tuple[AnyDetector, ...]:
        """The detectors that judge each sample."""
        return self._recorder.detectors

    @property
    def setpoint(self) -> tuple[float, ...]:
        """The set point, h1 and h2 in cm. It is kept, but not followed, under manual flows."""
        return tuple(self._steering.setpoint.tolist())

    @property
    def manual_flows(self) -> tuple[float, ...] | None:
        """The flows in cm³/s that the pumps are held at, or None under the controller."""
        flows = self._steering.manual_flows
        return None if flows is None else tuple(flows.tolist())

    @property
    def controller(self) -> Controller:
        """The one that follows the set point."""
        return self._steering.controller

    @property
    def stage(self) -> str | None:
        """The stage that a schedule is in, in words, or None if none is under way."""
        course = self._steering.course
        return course.stage if course else None

    @property
    def readings(self) -> tuple[float, ...] | None:
        """The latest levels in cm, free of any injected fault. None if the device has given none yet."""
        inputs = self._engine.exchange.inputs
        levels = inputs.levels if inputs else self._connection.levels
        return None if levels is None else tuple(levels.tolist())

    @property
    def faults(self) -> tuple[BaseFault, ...]:
        """The injected faults that have begun."""
        return self._engine.schedule.faults

    @property
    def prompt(self) -> str | None:
        """What the operator must do to a manual valve, and then `confirm`."""
        return self._engine.schedule.prompt

    @property
    def travelling(self) -> bool:
        """Whether a motor valve is on its way."""
        return self._supervisor.phase.samples and self._engine.schedule.motors.travelling

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The alarm list, oldest first. It goes on through new runs."""
        return self._alarms.alarms

    @property
    def outputs_found_on(self) -> dict[str, float]:
        """The pumps and driven valves that were not off at connection, with their settings."""
        return dict(self._supervisor.found_on)

    @property
    def wild_readings(self) -> tuple[int, ...]:
        """How many readings of each sensor have been left out since connecting."""
        return tuple(self._engine.exchange.sensing.wild_counts)

    @property
    def stale_sensors(self) -> tuple[int, ...]:
        """The numbers of the sensors whose readings have lost their usual noise."""
        return tuple(tank for tank, sensor in enumerate(self._engine.exchange.sensing.sensors, 1) if sensor.stale)

    @property
    def samples(self) -> int:
        """How many the present run has."""
        return self._recorder.samples

    @property
    def folder(self) -> Path | None:
        """Where the present run is logged."""
        return self._out

    def subscribe(self, listener: Callable[[Message], None]) -> Callable[[], None]:
        """Tell `listener` of every Reading, Sample and Event, on a thread of its own. Returns the way to stop.

        One that falls behind misses readings. An error in it closes the rig.
        """
        return self._recorder.listeners.add(listener)

    def start(self) -> None:
        """Arm the watchdog and run the pumps."""
        self._start(then=lambda: None)

    def check_start(self) -> None:
        """Raise what `start` would for a trip, an unsafe watchdog or a missing test, and move nothing."""
        self._supervisor.check_start(self.allow_unsafe_watchdog)
        if self.state != State.CLOSED:
            self.before_start()

    def _start(self, then: Callable[[], None]) -> None:
        halts = self._supervisor.halts
        self.check_start()
        with self._changing_run:
            if not self._logging and self.state != State.CLOSED:
                self._open_log(self._out)
                self._warn_if_foreign(self.detectors)

        def start() -> None:
            self._supervisor.heed_guardian()
            if not self._supervisor.running:
                self._supervisor.check_start(self.allow_unsafe_watchdog)
                if self._supervisor.halts != halts:  # a slow disk must not let Start overtake a later STOP
                    raise StoppedError("stopped: STOP came before the start was complete")
                self._supervisor.start()
            then()

        with self._connection.guardian.starting():
            self._call(start)

    def _warn_if_foreign(self, detectors: Sequence[AnyDetector]) -> None:
        for warning in foreign_warnings(detectors, self.apparatus):
            self._report("warning", warning, about="design")

    def run(
        self,
        samples: int | None = None,
        *,
        until: Callable[[Sample], bool] | None = None,
        last: bool = False,
        waiting: Callable[[int], None] | None = None,
    ) -> Sample:
        """Wait for that many samples, or until `until(sample)`, and give the latest. Starts a rig that is idle.

        With `last`, the rig closes on that very sample. `waiting` is told the count so far, on the caller's thread,
        a few times a second. Raises TripError or StoppedError if the rig halts first.
        """
        if samples is not None and samples < 1:
            raise InputError(f"samples is {samples}; give 1 or more")
        if self._pool.inside:
            raise InputError("run cannot be called from a listener, which would wait for itself")
        wait = Wait(self._pool, samples, until, last)

        def tell_count() -> None:
            if waiting:
                waiting(self._recorder.samples_ever - wait.start)

        try:
            if self._supervisor.phase.samples or self.state == State.CLOSED:
                self._inbox.call(lambda: self._loop.add_wait(wait))
            else:
                self._start(then=lambda: self._loop.add_wait(wait))
            return result_of(wait.done, tell_count)
        finally:
            wait.drop()
            if wait.done.done():
                self._recorder.catch_up()

    def stop(self, reason: str = "by the operator") -> None:
        """Turn the pumps off and end every fault. Logging goes on, and `start` resumes.

        It writes "off" in every state, before `start` too.
        """
        self._call(lambda: self._supervisor.stop(reason))

    def acknowledge(self) -> None:
        """Clear a trip, once a person has checked the apparatus. The pumps stay off until `start`."""
        self._call(self._supervisor.acknowledge)

    def acknowledge_alarm(self, number: int, by: str = "the operator") -> None:
        """Say that someone has seen that alarm. A trip needs `acknowledge`."""

        def mark() -> None:
            if self._alarms[number].design is None:
                raise InputError(f"alarm {number} is a trip; check the apparatus, then acknowledge the trip itself")
            self._alarms.acknowledge(number, by)

        self._call(mark)

    def shelve_alarm(self, number: int, seconds: float) -> None:
        """Quieten that one alarm for so long in the run's time. It comes back sooner if it grows."""
        self._call(lambda: self._alarms.shelve(number, self._recorder.t, seconds))

    def probe(self, pump: int, seconds: float = PROBE_S) -> None:
        """Pause a pump, for at most 30 s, to tell its weakness from a leak in its tank. No such sample is scored."""

        planned = Probe.at(pump, 0, seconds, self.period_s, self.detectors)

        def begin() -> None:
            probe = planned._replace(start=self.samples)
            earlier = self._steering.probe
            if error := self._supervisor.failure():
                raise error
            if earlier and earlier.covers(self.samples):
                raise InputError("a probe is still under way; wait for it to end")
            self._steering.probe = probe
            paused_s = probe.paused * self.period_s
            self._recorder.report("probe", f"pump {pump} is paused for {paused_s:g} s", pump=pump, seconds=paused_s)

        self._call(begin)

    def _checked_setpoint(self, setpoint: Sequence[float]) -> Array:
        if len(setpoint) != 2:
            raise InputError("a set point is two levels, h1 and h2, such as 45,15")
        self.profile.steady_flows(*setpoint)
        return np.array(setpoint, float)

    def set_setpoint(self, h1: float, h2: float) -> None:
        """Control the levels, in cm, from the next sample. The change from manual flows is bumpless."""
        target = self._checked_setpoint((h1, h2))
        self._call(lambda: self._steering.set_target(target, None, self._supervisor.running))
        self._report("setpoint", f"set point {h1:g}, {h2:g} cm")

    def set_flows(self, u1: float, u2: float) -> None:
        """Hold the pumps at these cm³/s from the next sample. The interlocks still act."""
        flows = np.array([u1, u2], float)
        most = self.profile.max_flows
        if not np.all((flows >= 0) & (flows <= most)):
            raise InputError(
                f"flows {u1:g},{u2:g} are out of range; the pumps give 0..{most[0]:g} and 0..{most[1]:g} cm³/s"
            )
        carried = self.profile.carried_flows(flows)
        self._call(lambda: self._steering.set_target(self._steering.setpoint, carried, self._supervisor.running))
        self._report("flows", f"manual flows {u1:g}, {u2:g} cm³/s")

    def inject(
        self,
        fault: BaseFault,
        *,
        after: int = 0,
        samples: int | None = None,
        by_hand: bool = False,
        seed: int | None = None,
    ) -> None:
        """Begin `fault` once `after` more samples have passed, for `samples` samples or until `clear_faults`.

        `by_hand` prompts for the valve even if the profile does not list it as manual. `seed` decides any noise that
        the fault draws, and by default follows from the emulator's.
        """
        if after < 0 or (samples is not None and samples < 1):
            raise InputError("inject needs after ≥ 0 and samples ≥ 1")
        means = self._means_of(fault, by_hand)
        check_remembered(fault, self._engine.schedule.injector.remembered_samples + after)
        plain = plain_fault(fault)

        def add() -> None:
            if self._supervisor.phase.samples and (error := self._supervisor.failure()):
                raise error
            self._engine.schedule.add(plain, means, after, samples, self._fault_seed(after) if seed is None else seed)

        self._call(add)

    def _fault_seed(self, after: int) -> int | None:
        return None if self._seed is None else self._seed + ((self.samples + after) << 24)

    def follow(self, course: Course) -> None:
        """Follow a schedule's `course` from the next sample, without waiting or a preview. See `run_schedule`."""
        given = course.faults
        course = replace(course, faults=[timed._replace(fault=plain_fault(timed.fault)) for timed in given])
        means = {
            plain: self._means_of(timed.fault, by_hand=False) for timed, plain in zip(given, course.faults, strict=True)
        }
        injections = self._engine.schedule
        for timed in course.faults:
            check_remembered(timed.fault, injections.injector.remembered_samples + timed.after)

        def inject(timed: TimedFault) -> None:
            injections.add(timed.fault, means[timed], 0, timed.samples, self._fault_seed(0))

        def begin() -> None:
            if self._supervisor.phase.samples and (error := self._supervisor.failure()):
                raise error
            self._steering.abandon_course()
            self._recorder.report("schedule", f"a schedule of {len(course):,} samples begins", schedule=course.text)
            self._steering.course = CourseUnderWay(course, inject, injections.end_fault, self._recorder.report)

        self._call(begin)

    def end_schedule(self) -> None:
        """End any schedule, with its faults. The present set point or flows stay."""
        self._call(self._steering.abandon_course)

    def check_fault(self, fault: BaseFault) -> None:
        """Raise what `inject` would for a fault that this apparatus cannot make, and move nothing."""
        self._means_of(fault, by_hand=False)

    def _means_of(self, fault: BaseFault, by_hand: bool) -> Means:
        if not isinstance(fault, BaseFault):
            raise InputError("inject needs a fault such as Leak(tank=3, flow_cm3s=5)")
        if by_hand and not (isinstance(fault, WaterFault) and fault.by == "valve"):
            raise InputError(f"{fault}: no valve makes this; leave out by_hand")
        if by_hand:
            return Means.MANUAL
        readings = self._engine.schedule.readings if self.manual_flows else readings_at(self.profile, self.setpoint)
        return means_of(fault, self.profile, self.apparatus.kind == "emulator", readings)

    def clear_faults(self, part: str | None = None) -> None:
        """End every injected fault at the next sample, or only those of one `part`, such as "leak3" or "sensor1"."""
        if part is not None and part not in PART_TITLES:
            raise InputError(f"part '{part}' is unknown; choose from {', '.join(PART_TITLES)}")
        self._call(lambda: self._engine.schedule.end(part))

    def confirm(self) -> None:
        """Say that the `prompt` has been carried out."""
        self._call(self._engine.schedule.confirm)

    def note(self, text: str) -> None:
        """Put a remark in the run's log."""
        self._report("note", text)

    def _report(self, kind: str, text: str, **data: object) -> None:
        self._call(lambda: self._recorder.report(kind, text, **data))

    def set_detectors(self, detectors: Sequence[DetectorSource], *, as_given: bool = False) -> None:
        """Change the detectors while running. Those that stay keep their scores.

        A `leak` design from another day is widened to allow for drift, unless it is to be used `as_given`.
        """
        loaded = load_detectors(detectors)
        loaded = loaded if as_given else for_the_day(loaded, self.apparatus, self.profile)
        check_periods(loaded, self.period_s)
        added = [each for each in loaded if each not in self.detectors]
        names = ", ".join(each.name for each in loaded) or "none"

        def change() -> None:
            self._recorder.set_detectors(loaded, added)
            self._recorder.report("detectors", f"detectors: {names}")

        with self._changing_run:
            self._call(change)
            if self._logging:
                self._warn_if_foreign(added)

    def set_controller(self, controller: Controller | None) -> Controller:
        """Hand the pumps to another controller, or to the built-in PI. Returns the one that had them."""
        chosen = chosen_controller(controller, self.profile)
        before = self._steering.controller
        self._check_gain(chosen)
        known = KnownController.of(chosen)
        self._call(lambda: self._steering.set_controller(known, self._supervisor.running))
        if _controller_text(chosen) != _controller_text(before):
            self._report_controller()
        return before

    def _check_gain(self, controller: Controller) -> None:
        if type(controller) is PIController:
            self.profile.model_copy(update={"controller": controller.settings}).check_period(self.period_s)

    def _report_controller(self) -> None:
        kind = "tuning" if type(self.controller) is PIController else "controller"
        self._report(kind, f"{_controller_text(self.controller)} has the pumps")

    def tune(self, gain_cm2s: PerLoop, integral_time_s: PerLoop) -> None:
        """Hand the pumps, without a jump, to the built-in PI with these settings. `profile` then holds them."""
        tuned = revised(self.profile, controller={"gain_cm2s": gain_cm2s, "integral_time_s": integral_time_s})
        self.set_controller(PIController(tuned))
        self.profile = tuned

    def set_scoring(self, scoring: bool) -> None:
        """Turn scoring on or off.

        Samples taken while this is off are logged, but count in no rate and train no design.
        """
        self._call(lambda: setattr(self._engine, "scoring", scoring))

    def set_speed(self, speed: Speed, *, free_running: bool = False) -> None:
        """Set the emulator's speed. In lock-step the emulator moves only during `run`, unless it is `free_running`."""
        factor = _speed_factor(speed)
        if factor != 1:
            self._connection.emulator("speed")
        self._call(lambda: self._engine.set_speed(factor))
        self._loop.free_running = free_running
        self._inbox.wake()

    def scores(self) -> list[Score]:
        """Each detector's FAR, FDR and delay in this run so far. It works after closing too."""
        self._recorder.catch_up()
        return claimed_on(self.apparatus, self._recorder.detection.scores(), self.detectors)

    def new_run(self, out: PathLike | None) -> None:
        """End the present run and begin another, with time and scores from 0. The pumps go on as they are."""
        folder = None if out is None else check_new_folder(out)
        with self._changing_run:
            if self.state == State.CLOSED:
                raise self._inbox.ending()
            if self._logging:
                self._open_log(folder)
                self._recorder.wait_for_log()  # the caller may read the run that has ended
            else:
                self._out = folder

    def _open_log(self, folder: Path | None) -> None:
        """Open a run's folder, on the caller's thread, as the disk may be slow."""
        info = RunInfo.new(self.period_s, self.apparatus, self.profile, self.port, self._seed)
        writer = None if folder is None else RunWriter(folder, info, self.detectors)

        def begin() -> None:
            self._steering.probe = None  # it counts in the old run's rows
            self._out = folder  # only now, so that a note for that folder goes into it
            self._recorder.begin_run(writer)

        try:
            self._inbox.call(begin)
        except Exception:
            if writer:
                writer.close()
            raise
        self._logging = True
        if _controller_text(self.controller) != _controller_text(PIController(self.profile)):
            self._report_controller()  # run.json names only the profile's
        self._recorder.catch_up()

    def reset_emulator(self, seed: int, *, noise: NoiseFamily | None = None, mismatch: float = 0.0) -> None:
        """Restart the emulated plant at the set point with a new seed, noise family and share of `worn` mismatch."""
        controls = self._connection.emulator("this")
        if not (0 <= seed <= MAX_SEED and 0 <= mismatch <= MAX_MISMATCH and noise in (None, *NOISE_FAMILIES)):
            raise InputError(
                f"give a seed from 0, a mismatch in 0..{MAX_MISMATCH:g} and one of {', '.join(NOISE_FAMILIES)}"
            )

        def reset() -> None:
            controls.reset(seed, self._steering.setpoint.tolist(), noise, mismatch)
            self._connection.apparatus = self._connection.identify()
            self._seed = seed
            self._engine.plant_was_reset()

        self._call(reset)

    def true_levels(self) -> Array:
        """The emulator's water levels in cm, free of noise and offsets."""
        return self._call(self._connection.emulator("this").true_levels)

    def close(self) -> None:
        """Turn the pumps off, close the valves and finish the log. Raises if any of that is in doubt."""
        finished = self._loop.close()
        if self._pool.inside:  # a listener cannot wait for its own end
            return
        atexit.unregister(self._loop.close)  # only now, as an interrupt may come at any line
        link = self._engine.exchange.link
        if not finished:
            link.unconfirmed = ["the pumps"]
            logging.getLogger("tankrig").critical(unconfirmed_text(link.unconfirmed))
        if self._close_told:
            return
        self._close_told = True
        if link.unconfirmed:
            raise ApparatusError(unconfirmed_text(link.unconfirmed))
        if self._supervisor.flood.danger:
            raise ApparatusError(self._supervisor.flood.danger)
        if self._supervisor.astray:
            raise ApparatusError(astray_text(self._supervisor.astray))
        if self._inbox.error:
            raise self._inbox.error
        if self._loop.log_failure:
            raise ApparatusError(self._loop.log_failure)
