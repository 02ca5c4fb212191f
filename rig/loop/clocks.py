"""When to poll and when to sample, and how far the water has moved: in real time, or in lock-step."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

from rig.link.controls import EmulatorControls

Requester: TypeAlias = Callable[[Callable[[], Any]], Any]
"""Makes a request, and may repeat it."""
LEAST_SLEEP_S = 1.0  # a time server's corrections are smaller


class Uptime:
    """Monotonic time, with the sleeps put back in that Linux and macOS leave out of it."""

    def __init__(self) -> None:
        self.slept_s = 0.0
        self._offset_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        before_s = time.monotonic()
        wall_s = time.time()
        now_s = time.monotonic()
        if now_s - before_s < LEAST_SLEEP_S / 10:  # or a stall between those lines would pass for a sleep
            jump_s = wall_s - now_s - self._offset_s
            self._offset_s += jump_s
            if jump_s > LEAST_SLEEP_S:
                self.slept_s += jump_s
        return now_s + self.slept_s


class Tick(NamedTuple):
    samples: int
    """Sampling instants since the last tick: 0 for a plain poll, and more than 1 if some were missed."""
    late_s: float = 0.0
    slack_s: float = math.inf
    """How much later still the sample's commands may go out, and be those that act for its period."""

    @property
    def on_time(self) -> bool:
        return self.slack_s >= 0


class Clock(Protocol):
    water_waits: bool
    """If so, nothing has a deadline, and a request that fails is simply made again."""

    def wait_s(self, pace: float) -> float:
        """Return the time until the next poll. At pace 0, water that can wait does so."""

    def tick(self, pace: float) -> Tick: ...

    def begin_sampling(self) -> None: ...

    def announce(self) -> None:
        """Tell any emulator which clock this is. It goes back to real time whenever its watchdog expires."""

    def will_move_water(self, sampling: bool) -> bool:
        """Whether `move_water` has a step to make."""

    def move_water(self, request: Requester, sampling: bool) -> None:
        """Move emulated water on, before each read, once sampling has begun."""

    def water_s(self) -> float:
        """The water's time."""

    def let_valves_move(self, seconds: float, request: Requester) -> None: ...

    def valves_s(self) -> float:
        """The motor valves' time."""


class RealTime:
    """The clock for real water. Deadlines are counted from the start, so lateness never adds up."""

    water_waits = False

    def __init__(
        self, period_s: float, poll_s: float, uptime: Uptime, controls: EmulatorControls | None, sampling: bool
    ) -> None:
        self._polls = math.ceil(period_s / poll_s - 1e-9)
        self._period_s = period_s
        self._poll_s = period_s / self._polls
        self._uptime = uptime
        self._controls = controls
        self._origin_s = uptime.now_s()
        self._slot = 1 if sampling else 0  # a run that is under way has just had a sample

    def wait_s(self, pace: float) -> float:
        return self._origin_s + self._slot * self._poll_s - self._uptime.now_s()

    def tick(self, pace: float) -> Tick:
        elapsed_s = self._uptime.now_s() - self._origin_s
        slot = max(self._slot, int(elapsed_s / self._poll_s))
        samples = slot // self._polls - (self._slot - 1) // self._polls
        self._slot = slot + 1
        late_s = elapsed_s - slot // self._polls * self._period_s
        return Tick(samples, late_s, max(self._period_s / 10, self._poll_s / 2) - late_s)

    def begin_sampling(self) -> None:
        self._origin_s = self._uptime.now_s()
        self._slot = 0

    def announce(self) -> None:
        if self._controls:
            self._controls.set_lock_step(None)

    def will_move_water(self, sampling: bool) -> bool:
        return False

    def move_water(self, request: Requester, sampling: bool) -> None:
        """Do nothing, as the water moves by itself."""

    def water_s(self) -> float:
        return self._uptime.now_s()

    def let_valves_move(self, seconds: float, request: Requester) -> None:
        time.sleep(seconds)

    def valves_s(self) -> float:
        return self._uptime.now_s()


class LockStep:
    """The emulator moves one period for each sample. Between samples, polls only feed the watchdog."""

    water_waits = True

    def __init__(self, period_s: float, poll_s: float, controls: EmulatorControls, sampling: bool) -> None:
        self._period_s = period_s
        self._poll_s = poll_s
        self._controls = controls
        self._sampled_at = -math.inf
        self._polled_at = -math.inf
        self._step_owed = sampling  # the first sample shows the plant as it is
        self._steps = 0
        self._valves_s = 0.0

    def _sample_due_at(self, pace: float) -> float:
        return self._sampled_at + self._period_s / pace if pace else math.inf

    def wait_s(self, pace: float) -> float:
        return min(self._sample_due_at(pace), self._polled_at + self._poll_s) - time.monotonic()

    def tick(self, pace: float) -> Tick:
        self._polled_at = time.monotonic()
        due_at = self._sample_due_at(pace)
        if self._polled_at < due_at:
            return Tick(0)
        self._sampled_at = max(due_at, self._polled_at - self._period_s / pace / 2)
        return Tick(1)

    def begin_sampling(self) -> None:
        self._step_owed = False

    def announce(self) -> None:
        self._controls.set_lock_step(self._period_s)

    def will_move_water(self, sampling: bool) -> bool:
        return sampling and self._step_owed

    def move_water(self, request: Requester, sampling: bool) -> None:
        if self.will_move_water(sampling):
            request(self._controls.step)
            self._steps += 1
        self._step_owed |= sampling

    def water_s(self) -> float:
        return self._steps * self._period_s

    def let_valves_move(self, seconds: float, request: Requester) -> None:
        request(lambda: self._controls.move_valves(seconds))
        self._valves_s += seconds

    def valves_s(self) -> float:
        return self._valves_s


class Timekeeper:
    """Holds the clock that the speed asks for, and measures the time between readings by it."""

    def __init__(self, period_s: float, poll_s: float, controls: EmulatorControls | None) -> None:
        self.speed = 1.0
        self.uptime = Uptime()
        self._period_s = period_s
        self._poll_s = poll_s
        self._controls = controls
        self._use(RealTime(period_s, poll_s, self.uptime, controls, sampling=False))

    def _use(self, clock: Clock) -> None:
        self.clock = clock
        self._read_at_s = clock.water_s()
        self._valves_seen_s = clock.valves_s()

    @property
    def change_is_due(self) -> bool:
        return self._controls is not None and (self.speed != 1) != self.clock.water_waits

    def change_clock(self, sampling: bool) -> None:
        clock: Clock
        if self._controls and self.speed != 1:
            clock = LockStep(self._period_s, self._poll_s, self._controls, sampling)
        else:
            clock = RealTime(self._period_s, self._poll_s, self.uptime, self._controls, sampling)
        clock.announce()
        self._use(clock)

    @property
    def unread_s(self) -> float:
        """The water's time since the last reading."""
        return round(self.clock.water_s() - self._read_at_s, 9)

    def note_reading(self, unread_s: float) -> None:
        self._read_at_s = self.clock.water_s() if self.clock.water_waits else self._read_at_s + unread_s

    def take_valve_time(self) -> float:
        """How long the motor valves have had since this was last asked."""
        before_s = self._valves_seen_s
        self._valves_seen_s = self.clock.valves_s()
        return round(self._valves_seen_s - before_s, 9)
