"""A schedule as the loop follows it: a target for each sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from models.base import Array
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
