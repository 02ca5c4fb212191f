"""What the plots draw from. Drawing any span costs the same, and memory does not grow with the run."""

import bisect
import contextlib
import copy
import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Self

import numpy as np

from models.base import Array
from rig.events import Event, Sample
from rig.replaying import Replay

LIVE_ROWS = 8192
MOST_BUCKETS = 512
MOST_MARKS = 2000
# The real levels, the flows sent and the leaks are NaN except where an injected fault gives them a value of their own.
SIGNALS: tuple[str, ...] = ("h1", "h2", "h3", "u1", "u2", "r1", "r2", "real1", "real2", "real3", "sent1", "sent2")
SIGNALS += ("leak1", "leak2", "leak3", "fault")
MARKED_EVENTS = ("note", "trip", "stop")


class Pyramid:
    """Rows at many resolutions. Layer k has the extremes of the latest `capacity` blocks of 2^k rows."""

    def __init__(self, width: int, capacity: int, first: int = 0) -> None:
        self._width = width
        self._capacity = max(capacity, 2 * MOST_BUCKETS)
        self.first = first
        self._layers: list[Array] = []
        self._counts: list[int] = []

    def __len__(self) -> int:
        return self._counts[0] if self._counts else 0

    def extend(self, rows: Array) -> None:
        blocks = np.stack([rows, rows], axis=1)
        depth = 0
        while len(blocks):
            if depth == len(self._layers):
                self._layers.append(np.empty((self._capacity, 2, self._width), np.float32))
                self._counts.append(0)
            layer = self._layers[depth]
            count = self._counts[depth]
            paired = np.concatenate([layer[[(count - 1) % self._capacity]], blocks]) if count % 2 else blocks
            kept = np.arange(len(blocks))[-self._capacity :]
            layer[(count + kept) % self._capacity] = blocks[kept]
            self._counts[depth] += len(blocks)
            left = paired[: len(paired) - 1 : 2]
            right = paired[1::2]
            blocks = np.stack([np.fmin(left[:, 0], right[:, 0]), np.fmax(left[:, 1], right[:, 1])], axis=1)
            depth += 1

    def outline(self, start: float, stop: float) -> tuple[Array, Array]:
        """Return the row numbers and values of a line that covers those rows and keeps every peak."""
        start = max(start - self.first, 0)
        stop = min(stop - self.first, len(self))
        for depth, (layer, count) in enumerate(zip(self._layers, self._counts, strict=True)):
            low = int(start) >> depth
            high = min((math.ceil(stop) >> depth) + 1, count)
            if high - low <= MOST_BUCKETS * (1 if depth else 2) and low >= count - self._capacity:
                numbers = np.arange(low, high)
                values = layer[numbers % self._capacity]
                if not depth:
                    return numbers + self.first, values[:, 0]
                return np.repeat((numbers + 0.5) * 2**depth - 0.5 + self.first, 2), values.reshape(-1, self._width)
        return np.zeros(0), np.zeros((0, self._width))


def _signal_rows(logged: Array) -> Array:
    """Return the plots' signals, from logged levels, flows, set points, cm added, flows withheld, leaks and flags."""
    levels, flows, setpoints, added, withheld, leaks, fault = np.split(logged, (3, 5, 7, 10, 12, 15), axis=1)
    real = np.where(added != 0, levels - added, np.nan)
    sent = np.where(withheld != 0, flows - withheld, np.nan)
    return np.hstack([levels, flows, setpoints, real, sent, np.where(leaks > 0, leaks, np.nan), fault])


def _logged(sample: Sample) -> tuple[float, ...]:
    injected = (*sample.added_cm, *sample.withheld_cm3s, *sample.leak_cm3s)
    return (*sample.levels, *sample.flows, *sample.setpoint, *injected, sample.fault)


class History:
    """One run's signals, statistics and marks. Live, old samples are kept in less detail; the log has them all."""

    def __init__(self, period_s: float, capacity: int = LIVE_ROWS, limit_cm: float | None = None) -> None:
        self.period_s = period_s
        self.start_s = 0.0
        self.limit_cm = limit_cm
        self.signals = Pyramid(len(SIGNALS), capacity)
        self.statistics: dict[str, Pyramid] = {}
        self.own_signals: dict[str, Pyramid] = {}
        """The controller's."""
        self.marks: deque[Event] = deque(maxlen=MOST_MARKS)
        self.shift_s = 0.0
        """How much later than its own time it is drawn, over another run."""
        self._faults: deque[Event] = deque(maxlen=MOST_MARKS)
        self._onsets_s: deque[float] = deque(maxlen=MOST_MARKS)
        self._in_fault = False
        self._stamps: deque[tuple[float, float]] = deque(maxlen=MOST_MARKS)  # the run's time, and Unix time less that

    def __len__(self) -> int:
        return len(self.signals)

    def copy(self) -> Self:
        """Return a history that goes on by itself. The events are shared, as they cannot change."""
        return copy.deepcopy(self, {id(event): event for event in (*self.marks, *self._faults)})

    @property
    def end_s(self) -> float:
        return self.start_s + max(len(self) - 1, 0) * self.period_s

    @classmethod
    def of(cls, replay: Replay, with_clock: bool = True) -> Self:
        run = replay.run
        history = cls(run.period_s, len(run), run.info.profile.limits.level_cm)
        history.start_s = float(run.t[0]) if len(run) else 0.0
        injected = run.added_cm, run.withheld_cm3s, run.leak_cm3s
        history._extend(np.column_stack([run.levels, run.flows, run.setpoints, *injected, run.fault]))
        for name, verdicts in replay.verdicts.items():
            history.statistics[name] = Pyramid(1, len(run))
            history.statistics[name].extend(verdicts.J[:, None])
        for name, values in run.signals.items():
            history.own_signals[name] = Pyramid(1, len(run))
            history.own_signals[name].extend(values[:, None])
        history.hear(run.events)
        if not with_clock:
            history._stamps.clear()
        return history

    def hear(self, events: Iterable[Event]) -> None:
        for event in events:
            with contextlib.suppress(KeyError, ValueError, OverflowError, OSError):
                self._stamp(event.t, datetime.fromisoformat(str(event.data["clock"])).timestamp())
            if event.kind in MARKED_EVENTS:
                self.marks.append(event)
            elif event.kind == "fault":
                self._faults.append(event)

    def _stamp(self, t: float, unix_s: float) -> None:
        if not self._stamps or (t > self._stamps[-1][0] and abs(unix_s - t - self._stamps[-1][1]) > 1):
            if len(self._stamps) == MOST_MARKS:  # a fast emulator's would soon push out the oldest
                self._stamps = deque(list(self._stamps)[::2], MOST_MARKS)
            self._stamps.append((t, unix_s - t))

    def clock_at(self, t: float) -> datetime | None:
        """Return the time of day at a time of the run, if that is known."""
        if not self._stamps or not self.start_s <= t <= self.end_s:
            return None
        return datetime.fromtimestamp(t + float(np.interp(t, *np.transpose(self._stamps))))

    def _extend(self, logged: Array) -> None:
        if len(logged):
            onsets = np.flatnonzero(np.diff(logged[:, -1], prepend=self._in_fault) > 0)
            self._onsets_s.extend((self.start_s + (len(self) + onsets) * self.period_s).tolist())
            self._in_fault = bool(logged[-1, -1])
            self.signals.extend(_signal_rows(logged))

    def fault_name(self, start_s: float, end_s: float) -> str:
        """Name the fault of a band as it is drawn, which may have begun out of view. An imported log may name none."""
        start_s -= self.shift_s
        end_s -= self.shift_s
        later = bisect.bisect_right(self._onsets_s, (start_s + end_s) / 2)
        onset_s = min(self._onsets_s[later - 1], start_s) if later else start_s
        names = [each.text for each in self._faults if onset_s - self.period_s <= each.t <= end_s]
        return "; ".join(dict.fromkeys(names)) or "fault"

    def add(self, samples: Sequence[Sample], detectors: Sequence[str]) -> None:
        kept = self.statistics
        self.statistics = {name: kept[name] if name in kept else Pyramid(1, LIVE_ROWS, len(self)) for name in detectors}
        if samples:
            self._stamp(samples[-1].t, time.time())
            for name in dict.fromkeys(name for each in samples for name in each.signals):
                self.own_signals.setdefault(name, Pyramid(1, LIVE_ROWS, len(self)))
            for name, pyramid in self.own_signals.items():
                pyramid.extend(np.array([[each.signals.get(name, np.nan)] for each in samples]))
            self._extend(np.array([_logged(each) for each in samples]))
            for name, pyramid in self.statistics.items():
                pyramid.extend(np.array([[s.verdicts[name].J if name in s.verdicts else np.nan] for s in samples]))

    def outline(self, pyramid: Pyramid, start_s: float, end_s: float) -> tuple[Array, Array]:
        first_s = self.start_s + self.shift_s
        rows, values = pyramid.outline(*((t - first_s) / self.period_s for t in (start_s, end_s)))
        return first_s + rows * self.period_s, values
