"""What the pumps are told: the controller's answer or the manual flows, with any probe and injected fault."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from models.base import Array
from rig.events import Sample
from rig.faults.schedule import FaultSchedule
from rig.loop.controller import KnownController, PIController, commanded, signals_of, tell
from rig.loop.course import CourseUnderWay
from rig.loop.probe import Probe
from rig.loop.recorder import Recorder
from rig.loop.workers import WorkerPool
from rig.profiles.profile import Profile
from rig.safety.overflow import setpoint_warning

Result = TypeVar("Result")
MOST_SAMPLES_UNHEARD = 100


class Awaiter(Protocol):
    """Runs a user's code off the link's thread, against a deadline. `who` names it in a trip."""

    def __call__(self, who: str, work: Callable[[], Result]) -> Result: ...


class Steering:
    """Decides the pumps' flows. `flows` is what the log shows, and `sent` what an injected fault makes of it."""

    def __init__(
        self,
        profile: Profile,
        controller: KnownController,
        schedule: FaultSchedule,
        recorder: Recorder,
        pool: WorkerPool,
        setpoint: Array,
    ) -> None:
        self._profile = profile
        self.controller, self._name, self._hears = controller
        self._schedule = schedule
        self._recorder = recorder
        self.setpoint = setpoint
        self.manual_flows: Array | None = None
        self.probe: Probe | None = None
        self.course: CourseUnderWay | None = None
        self.signals: dict[str, float] = {}
        self.flows = self.sent = np.zeros(2)
        self._take_over_from: Array | None = None
        self._pool = pool
        self._worker = pool.worker("the controller", watched=False)
        recorder.feedback = self._tell

    @property
    def _who(self) -> str:
        return f"controller {self._name}"

    def ask(self, who: str, work: Callable[[], Result], has_deadline: bool) -> Future[Result]:
        """Begin a user's code that has a say in the flows."""
        worker = self._worker
        worker.watched = not has_deadline

        def named() -> Result:
            worker.working_for(who)
            return work()

        return worker.ask(named)

    def _tell(self, sample: Sample) -> None:
        """Tell the controller the verdicts, on its worker, so that it has heard before its next step."""
        controller = self.controller
        has_started = self._take_over_from is None
        if self._hears and has_started and self._worker.backlog < MOST_SAMPLES_UNHEARD:
            self._worker.submit(partial(tell, controller, sample), awaited=True)

    def set_controller(self, known: KnownController, running: bool) -> None:
        if known.controller is not self.controller and running and self._take_over_from is None:
            self._take_over_from = self.flows  # bumpless
        self.controller, self._name, self._hears = known
        if self._worker.backlog:  # the one before may never return
            self._worker.close()
            self._worker = self._pool.worker(self._who, watched=False)

    def restart(self) -> None:
        self._take_over_from = self._profile.steady_flows(*self.setpoint)

    def halt(self) -> None:
        self.flows = self.sent = np.zeros(2)
        self.probe = None
        self.abandon_course()

    def set_target(self, setpoint: Array, manual_flows: Array | None, running: bool) -> None:
        """A person's own choice, which ends any schedule."""
        self.abandon_course()
        self._aim(setpoint, manual_flows, running)
        if manual_flows is None:
            self.warn_of_setpoint()

    def _aim(self, setpoint: Array, manual_flows: Array | None, running: bool) -> None:
        if manual_flows is None and self.manual_flows is not None and running:
            self._take_over_from = self.flows  # bumpless
        elif self._take_over_from is not None:
            self._take_over_from = self._profile.steady_flows(*setpoint)
        self.setpoint = setpoint
        self.manual_flows = manual_flows

    def abandon_course(self) -> None:
        if self.course:
            self.course.abandon()
            self.course = None

    def follow_course(self) -> None:
        """Move the schedule on. Call it once for each sample while running, even one that was missed."""
        if (course := self.course) is None:
            return
        stage = course.stage
        target, by_flows = course.next_target()
        if by_flows:
            self._aim(self.setpoint, self._profile.carried_flows(target), running=True)
        elif self.manual_flows is not None or not np.array_equal(target, self.setpoint):
            self._aim(target, None, running=True)
            if course.stage != stage or course.rows_done == 1:
                self.warn_of_setpoint()
        if course.finished:
            self.course = None
            self._recorder.report("schedule_end", "the schedule is complete")

    def warn_of_setpoint(self) -> None:
        if warning := setpoint_warning(self._profile, self.setpoint.tolist()):
            self._recorder.report("warning", warning, about="setpoint")

    def circumstances(self) -> list[str]:
        """What tankrig itself was doing that may explain a trip."""
        doings = [f"a {fault} was being injected" for fault in self._schedule.plain_faults]
        if self.manual_flows is not None:
            u1, u2 = self.manual_flows.tolist()
            doings.append(f"the pumps were held at {u1:.3g} and {u2:.3g} cm³/s")
        elif type(self.controller) is not PIController:
            doings.append(f"{self._who} had the pumps")
        return doings

    def drop_manual_flows(self) -> bool:
        """Zero any manual flows, and return whether there were some. The rig stays under manual control."""
        if self.manual_flows is None or not self.manual_flows.any():
            return False
        self.manual_flows = np.zeros(2)
        return True

    def decide(self, readings: Array, running: bool, outside: Awaiter) -> Array:
        """Set the flows and faults for the coming period. Gives the levels as any injected fault shows them."""
        levels = self._schedule.shown(readings)
        self.signals = {}
        if not running:
            return levels
        self.follow_course()
        if not math.isnan(readings[0]):
            self.flows = self._controlled(levels, outside) if self.manual_flows is None else self.manual_flows
            if self.probe:
                self.flows = self.probe.applied(self.flows, self._recorder.samples)
        self._schedule.advance()
        self.sent = self._schedule.sent(self.flows)
        return levels

    def _controlled(self, levels: Array, outside: Awaiter) -> Array:
        controller = self.controller
        setpoint = self.setpoint
        taken_over = self._take_over_from
        self._take_over_from = None

        def step() -> tuple[Array, dict[str, float]]:
            if taken_over is not None:
                controller.start(levels.copy(), setpoint.copy(), taken_over.copy(), self._recorder.period_s)
            return commanded(controller, levels, setpoint, self._profile), signals_of(controller)

        flows, self.signals = step() if type(controller) is PIController else outside(self._who, step)
        return flows
