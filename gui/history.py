"""What the plots draw from. Drawing any span costs the same, and memory does not grow with the run."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Self

import numpy as np

from models.base import Array
from rig.events import Event, Sample
from rig.replaying import Replay

LIVE_ROWS = 8192
MOST_BUCKETS = 512
MOST_MARKS = 2000
SIGNALS = ("h1", "h2", "h3", "u1", "u2", "r1", "r2", "fault")
MARKED_EVENTS = ("note", "trip", "stop")


class Pyramid:
    """Layer k keeps the least and greatest value of the latest `capacity` blocks of 2^k rows."""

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
        """Row numbers and values of a line that covers those rows and keeps every peak."""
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

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def end_s(self) -> float:
        return self.start_s + max(len(self) - 1, 0) * self.period_s

    @classmethod
    def of(cls, replay: Replay) -> Self:
        run = replay.run
        history = cls(run.period_s, len(run), run.info.profile.limits.level_cm)
        history.start_s = float(run.t[0]) if len(run) else 0.0
        history.signals.extend(np.column_stack([run.levels, run.flows, run.setpoints, run.fault]))
        for name, verdicts in replay.verdicts.items():
            history.statistics[name] = Pyramid(1, len(run))
            history.statistics[name].extend(verdicts.J[:, None])
        for name, values in run.signals.items():
            history.own_signals[name] = Pyramid(1, len(run))
            history.own_signals[name].extend(values[:, None])
        history.marks.extend(event for event in run.events if event.kind in MARKED_EVENTS)
        return history

    def add(self, samples: Sequence[Sample], detectors: Sequence[str]) -> None:
        kept = self.statistics
        self.statistics = {name: kept[name] if name in kept else Pyramid(1, LIVE_ROWS, len(self)) for name in detectors}
        if samples:
            for name in dict.fromkeys(name for each in samples for name in each.signals):
                self.own_signals.setdefault(name, Pyramid(1, LIVE_ROWS, len(self)))
            for name, pyramid in self.own_signals.items():
                pyramid.extend(np.array([[each.signals.get(name, np.nan)] for each in samples]))
            self.signals.extend(np.array([(*each.levels, *each.flows, *each.setpoint, each.fault) for each in samples]))
            for name, pyramid in self.statistics.items():
                pyramid.extend(np.array([[s.verdicts[name].J if name in s.verdicts else np.nan] for s in samples]))

    def outline(self, pyramid: Pyramid, start_s: float, end_s: float) -> tuple[Array, Array]:
        rows, values = pyramid.outline(*((t - self.start_s) / self.period_s for t in (start_s, end_s)))
        return self.start_s + rows * self.period_s, values
