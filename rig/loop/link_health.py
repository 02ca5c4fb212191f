"""All that the loop knows of the link: whether it answers, when it last fed the watchdog, and whether "off" arrived."""

import time
from collections.abc import Callable
from typing import TypeVar

from rig.errors import LinkError
from rig.link.device import Device
from rig.loop.clocks import Uptime
from rig.safety import trips
from rig.safety.dangers import unconfirmed_text
from rig.safety.trips import Trip

Result = TypeVar("Result")
FEWEST_ATTEMPTS = 4


class LinkHealth:
    def __init__(self, device: Device, uptime: Uptime, report: Callable[..., None]) -> None:
        self._device = device
        self._report = report
        self._timeout_s = device.profile.watchdog.timeout_s
        self._uptime = uptime
        self._fed_at_s = uptime.now_s()
        self._slept_when_fed_s = 0.0
        self._asked_at_s = self._fed_at_s
        self._longest_pause_s = 0.0
        self._silence: Trip | None = None
        self.lost = False
        self.unconfirmed: list[str] = []
        """The outputs that may not be off, though they should be."""

    def note_request(self) -> None:
        """Note a request's time. They go on while the link is down, so a long pause is the computer's doing."""
        now_s = self._uptime.now_s()
        self._longest_pause_s = max(self._longest_pause_s, now_s - self._asked_at_s)
        self._asked_at_s = now_s

    @property
    def starved(self) -> bool:
        """Whether the device's watchdog has had time to expire."""
        return self._silence is not None or self._uptime.now_s() - self._fed_at_s > self._timeout_s

    def silence(self) -> Trip | None:
        """Return the trip for a watchdog that has `starved`, which says whose fault that was."""
        if self._silence or not self.starved:
            return self._silence
        self.note_request()
        gap_s = self._asked_at_s - self._fed_at_s
        if self._uptime.slept_s > self._slept_when_fed_s:
            return trips.slept(gap_s, self._timeout_s)
        longest_request_s = 2 * self._device.profile.link.timeout_s
        if self.lost and self._longest_pause_s < self._timeout_s + longest_request_s:
            return trips.link_down(gap_s, self._timeout_s)
        return trips.stalled(gap_s, self._timeout_s)

    def note_fed(self) -> None:
        """Note that the watchdog was fed. A write that came too late does not undo the silence before it."""
        silence = self.silence()
        self.forget_silence()
        self._silence = silence

    def forget_silence(self) -> None:
        self._silence = None
        self._fed_at_s = self._asked_at_s = self._uptime.now_s()
        self._slept_when_fed_s = self._uptime.slept_s
        self._longest_pause_s = 0.0

    def note_started(self) -> None:
        self.lost = False
        self.unconfirmed = []
        self.forget_silence()

    def note_lost(self, text: str) -> None:
        if not self.lost:
            self.lost = True
            self._report("link_lost", text)

    def note_back(self) -> None:
        if self.lost:
            self.lost = False
            self._report("link_back", "the link is back")

    def persist(self, request: Callable[[], Result]) -> Result:
        """Repeat a request for the watchdog time, and several times at least: one attempt may span a long stall."""
        deadline = time.monotonic() + self._timeout_s
        attempts = 0
        while True:
            try:
                return request()
            except LinkError:
                attempts += 1
                if attempts >= FEWEST_ATTEMPTS and time.monotonic() >= deadline:
                    raise
                time.sleep(0.002)

    def turn_off(self, patience_s: float) -> None:
        doubted = bool(self.unconfirmed)
        self.unconfirmed = self._device.make_safe(patience_s)
        if doubted and not self.unconfirmed:
            self._report("safe", "the pumps are now confirmed off", about="outputs")

    def doubt_outputs(self) -> None:
        if not self.unconfirmed:
            self.unconfirmed = list(self._device.profile.channels.outputs)
            self.tell_unconfirmed()

    def tell_unconfirmed(self) -> None:
        if self.unconfirmed:
            self._report("danger", unconfirmed_text(self.unconfirmed), about="outputs")
