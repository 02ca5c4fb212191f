"""The list itself. Every step of every alarm goes through here, and is reported as an event."""

import functools
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from designs.diagnosis import Candidate
from models.base import InputError
from rig.alarms.alarm import Alarm, Priority

LONGEST_SHELF_S = 8 * 3600.0
MOST_FINISHED = 1000  # cleared and acknowledged. The log keeps them all
REPEAT_S = 1800.0  # a marginal alarm that comes back this soon is the same one
TOGETHER_S = 120.0  # detectors that alarm this close together see one fault, whichever tank they name
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Episode(NamedTuple):
    """Finds an episode: by its entry's `number`, and its `place` among that entry's."""

    number: int
    place: int


def _one_at_a_time(
    method: Callable[Concatenate["AlarmList", Arguments], Result],
) -> Callable[Concatenate["AlarmList", Arguments], Result]:
    @functools.wraps(method)
    def locked(self: "AlarmList", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with self.lock:
            return method(self, *arguments, **keywords)

    return locked


class AlarmList:
    """The list of alarms. Any thread may read it or change it, and nothing unacknowledged ever leaves it.

    Each time that a detector raises an alarm is an episode. The episodes of one fault share an entry of the list.
    """

    def __init__(self, report: Callable[..., None], most_finished: float = MOST_FINISHED) -> None:
        self._report = report
        self._most_finished = most_finished
        self._alarms: dict[int, Alarm] = {}
        self._episodes: dict[int, list[Alarm]] = {}  # by the number of their entry
        self._closed: set[int] = set()  # entries of an earlier run
        self._shelved: set[int] = set()
        self._count = 0
        self.lock = threading.RLock()

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The alarms, oldest first."""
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
        """Add an alarm without an event of its own, as a trip already has one."""
        self._count += 1
        self._alarms[self._count] = Alarm(self._count, **fields)
        if len(self._alarms) > 2 * self._most_finished:
            finished = [each.number for each in self._alarms.values() if each.acknowledged and not each.active]
            for number in finished[: -int(self._most_finished)]:
                del self._alarms[number]
                self._episodes.pop(number, None)
                self._closed.discard(number)
        return self._alarms[self._count]

    def episode(self, key: Episode) -> Alarm:
        return self._episodes[key.number][key.place]

    def _entry_for(self, new: Alarm) -> Alarm | None:
        """Return the entry that is about the same fault, if there is one."""
        for entry in reversed(self.alarms[-20:]):
            episodes = self._episodes.get(entry.number, [])
            if (
                entry.number in self._closed
                or not episodes
                or any(e.active and e.design == new.design for e in episodes)
            ):
                continue
            same_tank = None in (entry.tank, new.tank) or entry.tank == new.tank
            if entry.end_s is None and (same_tank or abs(new.start_s - entry.start_s) <= TOGETHER_S):
                return entry
            is_marginal = entry.priority == Priority.LOW and entry.injected == new.injected
            if entry.end_s is not None and is_marginal and same_tank and new.start_s - entry.end_s <= REPEAT_S:
                return entry
        return None

    def _merged(self, number: int) -> dict[str, Any]:
        """Return an entry's fields. It speaks with the words of the episode that knows most."""
        episodes = self._episodes[number]
        lead = max(episodes, key=lambda each: (each.tank is not None, each.diagnosed, each.active))
        counts = Counter(str(each.design) for each in episodes)
        return {name: getattr(lead, name) for name in ("design", "finding", "tank", "diagnosed", "candidates")} | {
            "priority": max((each.priority for each in episodes), key=lambda priority: priority.rank),
            "end_s": None if any(each.active for each in episodes) else max(each.end_s or 0 for each in episodes),
            "injected": all(each.injected for each in episodes),
            "designs": tuple(counts),
            "repeats": max(counts.values()) - 1,
        }

    def _revise(self, key: Episode, **fields: Any) -> tuple[Alarm, Alarm]:
        """Change an episode. Return its entry as it was, and as it now is."""
        self._episodes[key.number][key.place] = replace(self.episode(key), **fields)
        old = self[key.number]
        new = replace(old, **self._merged(key.number))
        if new.priority.rank > old.priority.rank or (old.tank is None and new.tank):  # which is news again
            self._shelved.discard(key.number)
            new = replace(new, acknowledged=False, shelved_until_s=None)
        self._alarms[key.number] = new
        return old, new

    @_one_at_a_time
    def raise_alarm(self, /, figures: dict[str, Any], **fields: Any) -> Episode:
        """Add a detector's episode to its alarm, or to a new one, and report it under that alarm's number."""
        episode = Alarm(0, **fields)
        number = (self._entry_for(episode) or self.add(**fields)).number
        episodes = self._episodes.setdefault(number, [])
        episodes.append(episode)
        key = Episode(number, len(episodes) - 1)
        _, entry = self._revise(key, number=number)
        own = replace(self.episode(key), designs=entry.designs, repeats=entry.repeats, acknowledged=entry.acknowledged)
        self._report("alarm", f"{own.design}: {own.text}", what=own.text, **_event_data(own) | figures)
        return key

    @_one_at_a_time
    def escalate(self, key: Episode) -> None:
        """Raise an alarm's priority. It is news again, even if it was acknowledged or shelved while it was small."""
        old, new = self._revise(key, priority=Priority.HIGH)
        if old.priority != new.priority:
            self._change(key.number, "alarm_escalated", f"alarm {key.number} has grown: {new.text}")

    @_one_at_a_time
    def diagnose(self, key: Episode, candidates: tuple[Candidate, ...], last: bool) -> None:
        """Set an episode's diagnosis. A small change of size is kept, but reported only if it is the `last`."""
        old, new = self._revise(key, diagnosed=True, candidates=candidates)
        is_known = old.candidates == new.candidates or (not last and _agree(old.candidates, new.candidates))
        if new.diagnosed and not (old.diagnosed and is_known):
            self._change(key.number, "alarm_diagnosed", "")

    @_one_at_a_time
    def clear(self, key: Episode, end_s: float, why: str = "") -> None:
        if not self._revise(key, end_s=end_s)[1].active:
            self._change(key.number, "alarm_cleared", f"alarm {key.number} is over{why and ', as ' + why}")

    @_one_at_a_time
    def close_entries(self) -> None:
        """Let no later episode join an entry that has cleared, as when time begins again."""
        self._closed |= {each.number for each in self.alarms if not each.active}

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
        """Raise or acknowledge a trip's alarm, on the loop's event."""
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
