"""Sharpens the diagnosis of a design's alarms as samples arrive, and notices when something more happens."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from designs.diagnosis import FAULTS, Diagnoser, Explanation, FaultChange, Trace
from models.base import Array
from rig.alarms.listing import AlarmList, Episode
from rig.alarms.timing import Timing

ENDED_SHARE = 0.6  # of a fault's size, that must be taken back for its alarm to clear
_NEAREST_TANK = {"clog13": 1, "clog32": 3, "clog20": 2}


class RecentSamples(NamedTuple):
    """Samples with no gap, from row `first` of the run."""

    levels: Array
    flows: Array
    first: int

    @property
    def last(self) -> int:
        return self.first + len(self.levels) - 1

    def until(self, row: int) -> "RecentSamples":
        count = max(row - self.first + 1, 0)
        return RecentSamples(self.levels[:count], self.flows[:count], self.first)


class News(NamedTuple):
    """A `second` fault near `tank`, or an alarm whose fault has `ended`."""

    second: Trace | None = None
    tank: int | None = None
    ended: Episode | None = None


@dataclass
class _Case:
    """One alarm. Its fault began in `onsets`. `views` are its diagnoses so far, each with the row it was made at."""

    episode: Episode
    onsets: range
    known: list[Trace]
    views: list[tuple[int, Explanation]] = field(default_factory=list)
    closed: bool = False


class FaultTracker:
    """Follows the faults behind a standing alarm as they come and go. Rows count from the start of the run."""

    def __init__(
        self, diagnoser: Diagnoser, timing: Timing, alarms: AlarmList, episode: Episode, alarm_row: int
    ) -> None:
        self._diagnoser = diagnoser
        self._timing = timing
        self._alarms = alarms
        self._cases = [_Case(episode, range(alarm_row - timing.horizon, alarm_row + 1), [])]
        self._endings: list[Trace] = []
        self._changed_row = self._unsteady_row = self._filters_until = alarm_row
        self._filters: Array | None = None

    def begin(self, episode: Episode, row: int, trace: Trace) -> None:
        """A second fault's alarm."""
        onsets = range(trace.onset - self._timing.span // 2, row)
        self._cases.append(_Case(episode, onsets, self._known(self._cases, row)))
        self._changed_row = row

    def review(self, recent: RecentSamples, scored: bool) -> News:
        case = self._cases[-1]
        if change := self._change(recent):
            if not case.closed and change.trace.onset < case.onsets.stop + self._timing.horizon:
                # What came after the change must not spoil its diagnosis.
                self._diagnose(case, recent.until(change.trace.onset), last=True)
            case.closed = True
            episode, share = self._taken_back(change)
            if share > 0:
                self._endings.append(change.trace)
                self._changed_row = recent.last
                return News(ended=episode if share > ENDED_SHARE else None)
            if scored:
                fault = change.trace.fault
                return News(change.trace, _NEAREST_TANK.get(fault) or int(fault[-1]))
        if not case.closed:
            left = case.onsets.stop - 1 + self._timing.horizon - recent.last
            # A probe's samples are not scored, and may settle what was open however late they come.
            if left >= 0 or (not scored and len(self._alarms.episode(case.episode).candidates) > 1):
                self._diagnose(case, recent, last=0 <= left < self._timing.review)
        return News()

    def _diagnose(self, case: _Case, recent: RecentSamples, last: bool) -> None:
        first = recent.first
        earlier = [each.fault for each in self._alarms.episode(case.episode).candidates]
        onset_seen = not case.views or case.views[-1][1].traces[0].onset > first + self._timing.span
        diagnosis = self._diagnoser.diagnose(
            recent.levels,
            recent.flows,
            range(case.onsets.start - first, case.onsets.stop - first),
            [trace.shifted(-first) for trace in case.known],
            FAULTS if onset_seen or not earlier else earlier,  # what the onset ruled out stays ruled out
        )
        if diagnosis is not None and recent.last >= case.onsets.stop - 1:
            traces = tuple(trace.shifted(first) for trace in diagnosis.traces)
            case.views.append((recent.last, diagnosis._replace(traces=traces)))
            del case.views[1:-4]
            self._alarms.diagnose(case.episode, diagnosis.candidates, last)

    def _known(self, cases: list[_Case], row: int) -> list[Trace]:
        """A diagnosis that has seen the start of a change would bend to explain it. So take an older one."""
        traces = list(self._endings)
        for case in (each for each in cases if each.views):
            old = [view for made, view in case.views if case.closed or made <= row - self._timing.span]
            traces += (old[-1] if old else case.views[0][1]).traces
        return list(dict.fromkeys(traces))

    def _change(self, recent: RecentSamples) -> FaultChange | None:
        first = recent.first
        timing = self._timing
        earliest = max(self._changed_row + timing.review // 2, recent.last - 2 * timing.span, first + timing.review)
        latest = recent.last - timing.review // 2
        if not self._cases[-1].views or earliest > latest:
            return None
        onsets = range(earliest - first, latest - first + 1)
        known = self._known(self._cases, recent.last)
        if self._is_steady(recent, onsets, known) or not self._has_moved(recent):
            return None
        change = self._diagnoser.change(recent.levels, recent.flows, onsets, [each.shifted(-first) for each in known])
        return change and change._replace(trace=change.trace.shifted(first))

    def _is_steady(self, recent: RecentSamples, onsets: range, known: list[Trace]) -> bool:
        """Take a quick look, so that an alarm that stands for days costs little."""
        if self._changed_row + self._timing.review >= recent.first or len(recent.levels) < self._timing.record:
            self._filters = None
            self._unsteady_row = recent.last - self._timing.span
            return False
        if self._filters is None or recent.last > self._filters_until:
            shifted = [each.shifted(-recent.first) for each in known]
            self._filters = self._diagnoser.step_filters(recent.levels, recent.flows, onsets, shifted)
            self._filters_until = 2 * recent.last - self._unsteady_row  # the longer the calm, the longer they serve
        if self._filters is not None and self._diagnoser.is_steady(recent.levels, recent.flows, self._filters):
            return True
        self._filters = None
        self._unsteady_row = recent.last
        return False

    def _has_moved(self, recent: RecentSamples) -> bool:
        """Return whether the unexplained flows have moved by enough to matter, or the diagnosis is still open."""
        if not self._cases[-1].closed and recent.last <= self._cases[-1].onsets.stop + self._timing.horizon:
            return True
        flows = self._diagnoser.flows(recent.levels, recent.flows)[-2 * self._timing.span :]
        return bool(len(flows) and (np.ptp(flows, axis=0) > self._diagnoser.thresholds_cm3s / 2).any())

    def _taken_back(self, change: FaultChange) -> tuple[Episode | None, float]:
        """The alarm whose fault the change takes back, and what share of it. A new fault takes back none."""
        if change.undone is None:
            return None, 0.0
        for case in reversed(self._cases):
            sizes = {each.fault: each.size for each in self._alarms.episode(case.episode).candidates}
            if size := sizes.get(change.trace.fault):
                return case.episode, change.undone / size
        return None, 1.0  # a fault that no alarm could name
