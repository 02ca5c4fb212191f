"""When to poll and when to sample: by the wall clock, or in lock-step with the emulator."""

import math
import time
from typing import NamedTuple


class Tick(NamedTuple):
    samples: int
    """Sampling instants since the last tick: 0 for a plain poll, and more than 1 if some were missed."""
    late_s: float = 0.0
    on_time: bool = True


class RealTime:
    """Deadlines are counted from the start, so lateness never adds up."""

    def __init__(self, period_s: float, poll_s: float, sample_at_once: bool) -> None:
        self._polls = math.ceil(period_s / poll_s - 1e-9)
        self._period_s, self._poll_s = period_s, period_s / self._polls
        self._origin, self._slot = time.monotonic(), 0 if sample_at_once else 1

    def wait_s(self, speed: float) -> float:
        return self._origin + self._slot * self._poll_s - time.monotonic()

    def tick(self, speed: float) -> Tick:
        elapsed_s = time.monotonic() - self._origin
        slot = max(self._slot, int(elapsed_s / self._poll_s))
        samples = slot // self._polls - (self._slot - 1) // self._polls
        self._slot = slot + 1
        late_s = elapsed_s - slot // self._polls * self._period_s
        return Tick(samples, late_s, late_s <= max(self._period_s / 10, self._poll_s / 2))

    @staticmethod
    def now_s() -> float:
        return time.monotonic()


class LockStep:
    """The plant moves one period for each sample. At speed 0 it stands still, and polls only feed the watchdog."""

    def __init__(self, period_s: float, poll_s: float) -> None:
        self._period_s, self._poll_s = period_s, poll_s
        self._sampled_at = self._polled_at = -math.inf
        self._samples = 0

    def _sample_due_at(self, speed: float) -> float:
        return self._sampled_at + self._period_s / speed if speed else math.inf

    def wait_s(self, speed: float) -> float:
        return min(self._sample_due_at(speed), self._polled_at + self._poll_s) - time.monotonic()

    def tick(self, speed: float) -> Tick:
        self._polled_at, due_at = time.monotonic(), self._sample_due_at(speed)
        if self._polled_at < due_at:
            return Tick(0)
        self._sampled_at = max(due_at, self._polled_at - self._period_s / speed / 2)
        self._samples += 1
        return Tick(1)

    def now_s(self) -> float:
        return self._samples * self._period_s
