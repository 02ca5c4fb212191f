"""A schedule as the loop follows it: a target for each sample."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from models.base import Array
from rig.faults.base import BaseFault
from rig.faults.timing import TimedFault


@dataclass(frozen=True, eq=False)
class Course:
    """Row k of `targets` (n, 2) is a set point, or the pumps' flows where `by_flows` (n,) says so.

    `stages` has a title for each row at which one begins. `text` is the schedule, as a file would hold it.
    """

    targets: Array
    by_flows: Array
    stages: Mapping[int, str]
    faults: Sequence[TimedFault]
    text: str

    def __len__(self) -> int:
        return len(self.targets)

    def stage_at(self, row: int) -> str:
        return self.stages[max(first for first in self.stages if first <= max(row, 0))]


class CourseUnderWay:
    """Follows a course, on the link's thread. It begins faults with `inject`, and cuts them short with `end_fault`."""

    def __init__(
        self,
        course: Course,
        inject: Callable[[TimedFault], None],
        end_fault: Callable[[BaseFault], None],
        report: Callable[..., None],
    ) -> None:
        self._course = course
        self._inject = inject
        self._end_fault = end_fault
        self._report = report
        self.rows_done = 0
        self._waiting = deque(sorted(course.faults, key=lambda timed: timed.after))
        self._begun: list[TimedFault] = []
        self.stage = course.stages[0]

    @property
    def finished(self) -> bool:
        return self.rows_done == len(self._course)

    def next_target(self) -> tuple[Array, bool]:
        """Return the next target, and whether it is flows. Begin the faults that are due."""
        course = self._course
        row = self.rows_done
        self.rows_done += 1
        by_flows = bool(course.by_flows[row])
        if row in course.stages:
            self.stage = course.stages[row]
            self._report("flows" if by_flows else "setpoint", self.stage)
        while self._waiting and self._waiting[0].after == row:
            self._begun.append(self._waiting.popleft())
            self._inject(self._begun[-1])
        return course.targets[row].copy(), by_flows

    def abandon(self) -> None:
        for timed in self._begun:
            if timed.after + timed.samples >= self.rows_done:
                self._end_fault(timed.fault)
        self._report("schedule_end", f"the schedule was cut short in {self.stage}")
