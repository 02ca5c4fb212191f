"""The list itself. Every step of every alarm goes through here, and is reported as an event."""

import functools
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, TypeVar

from designs.diagnosis import Candidate
from models.base import InputError
from rig.alarms.alarm import Alarm, Priority

LONGEST_SHELF_S = 8 * 3600.0
MOST_FINISHED = 1000  # cleared and acknowledged. The log keeps them all
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _one_at_a_time(
    method: Callable[Concatenate["AlarmList", Arguments], Result],
) -> Callable[Concatenate["AlarmList", Arguments], Result]:
    @functools.wraps(method)
    def locked(self: "AlarmList", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with self.lock:
            return method(self, *arguments, **keywords)

    return locked


class AlarmList:
    """Any thread may read it or change it. Nothing unacknowledged ever leaves it."""

    def __init__(self, report: Callable[..., None], most_finished: float = MOST_FINISHED) -> None:
        self._report = report
        self._most_finished = most_finished
        self._alarms: dict[int, Alarm] = {}
        self._shelved: set[int] = set()
        self._count = 0
        self.lock = threading.RLock()

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """Oldest first."""
        return tuple(self._alarms.copy().values())

    def __getitem__(self, number: int) -> Alarm:
        if number not in self._alarms:
            raise InputError(f"there is no alarm {number}; give the number of one in the list")
        return self._alarms[number]

    def _change(self, number: int, kind: str, what: str, **fields: Any) -> None:
        alarm = self._alarms[number] = replace(self[number], **fields)
        what = what or alarm.text
        self._report(kind, f"{alarm.design or 'trip'}: {what}", what=what, **_event_data(alarm))

    @_one_at_a_time
    def add(self, /, **fields: Any) -> Alarm:
        """Without an event of its own, as a trip already has one."""
        self._count += 1
        self._alarms[self._count] = Alarm(self._count, **fields)
        if len(self._alarms) > 2 * self._most_finished:
            finished = [each.number for each in self._alarms.values() if each.acknowledged and not each.active]
            for number in finished[: -int(self._most_finished)]:
                del self._alarms[number]
        return self._alarms[self._count]

    @_one_at_a_time
    def raise_alarm(self, /, figures: dict[str, Any], **fields: Any) -> int:
        alarm = self.add(**fields)
        self._report("alarm", f"{alarm.design}: {alarm.text}", what=alarm.text, **_event_data(alarm) | figures)
        return alarm.number

    @_one_at_a_time
    def escalate(self, number: int) -> None:
        """It is news again, even if it was acknowledged or shelved while it was small."""
        self._shelved.discard(number)
        what = f"alarm {number} has grown: {self[number].text}"
        self._change(number, "alarm_escalated", what, priority=Priority.HIGH, acknowledged=False, shelved_until_s=None)

    @_one_at_a_time
    def diagnose(self, number: int, candidates: tuple[Candidate, ...], last: bool) -> None:
        """A small change of size is kept, but reported only if it is the `last`."""
        old = self[number]
        if old.diagnosed and (old.candidates == candidates or (not last and _agree(old.candidates, candidates))):
            self._alarms[number] = replace(old, candidates=candidates)
        else:
            self._change(number, "alarm_diagnosed", "", diagnosed=True, candidates=candidates)

    @_one_at_a_time
    def clear(self, number: int, end_s: float, why: str = "") -> None:
        self._change(number, "alarm_cleared", f"alarm {number} is over{why and ', as ' + why}", end_s=end_s)

    @_one_at_a_time
    def acknowledge(self, number: int, by: str = "the operator") -> None:
        if not self[number].acknowledged:
            self._change(number, "alarm_acknowledged", f"alarm {number} was acknowledged by {by}", acknowledged=True)

    @_one_at_a_time
    def shelve(self, number: int, now_s: float, seconds: float) -> None:
        if self[number].design is None or not 0 < seconds <= LONGEST_SHELF_S:
            raise InputError(f"a trip cannot be shelved, and any other alarm for at most {LONGEST_SHELF_S:g} s")
        self._shelved.add(number)
        what = f"alarm {number} is shelved for {seconds:g} s"
        self._change(number, "alarm_shelved", what, shelved_until_s=now_s + seconds)

    @_one_at_a_time
    def wake(self, now_s: float) -> None:
        """An alarm that outlasts its shelving must be acknowledged again."""
        for number in sorted(self._shelved):
            if (alarm := self._alarms.get(number)) is None or now_s >= (alarm.shelved_until_s or 0):
                self._shelved.remove(number)
                if alarm:
                    fields = {"shelved_until_s": None, "acknowledged": alarm.acknowledged and not alarm.active}
                    self._change(number, "alarm_unshelved", f"alarm {number} is back: {alarm.text}", **fields)

    @_one_at_a_time
    def hear(self, kind: str, text: str, t: float) -> None:
        """Trips are raised and acknowledged by the loop's own events."""
        if kind == "trip":
            self.add(design=None, start_s=t, priority=Priority.CRITICAL, finding=text)
        elif kind == "acknowledge":
            for alarm in self.alarms:
                if alarm.design is None and alarm.active:
                    self._alarms[alarm.number] = replace(alarm, end_s=t, acknowledged=True)


def _event_data(alarm: Alarm) -> dict[str, Any]:
    data = alarm.document()
    del data["text"]
    data["alarm"] = data.pop("number")
    return data | {"injected": alarm.injected}


def _agree(old: tuple[Candidate, ...], new: tuple[Candidate, ...]) -> bool:
    """The same faults, each with a size inside its earlier interval."""
    intervals = {each.fault: each.interval for each in old}
    if set(intervals) != {each.fault for each in new}:
        return False
    return all(not (was := intervals[each.fault]) or was[0] <= (each.size or 0) <= was[1] for each in new)
