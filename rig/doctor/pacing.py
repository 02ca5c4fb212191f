"""Finds the header, timeout and pause with which a device answers, and the profile's keys that would give them."""

import math
import statistics
import time
from collections.abc import Iterator

from rig.doctor.causes import try_read
from rig.errors import LinkError
from rig.link import line
from rig.link.device import Device
from rig.link.requests import is_final
from rig.procedures.findings import Finding

TIMED_READS = 9
IN_A_ROW = 3
PAUSES_S = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.25, 0.4, 0.6)
BUSIEST_SHARE = 0.6
"""Of a poll's time, for its requests."""


def _rounded_up(seconds: float, step_s: float) -> float:
    return round(math.ceil(seconds / step_s - 1e-9) * step_s, 3)


class Pacing:
    """Finds the timeout and the pause that a link needs, and leaves it so, so that the other checks can go on."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._link = device.link
        self._settings = device.profile.link
        self._timeout_s = device.link.timeout_s
        self._pause_s = device.link.line.pause_s
        self._span = device.reads[0]
        self._header: Finding | None = None
        self.round_trip_s: float | None = None

    def make_contact(self) -> None:
        """Get a first answer. Raise LinkError if no data come, however long it waits."""
        link = self._link
        framing = self._link.framing
        deadline = time.monotonic() + line.WAKE_S
        link.timeout_s = max(self._timeout_s, line.WAKE_S / 2)
        try:
            while True:
                began_at = time.monotonic()
                try:
                    link.read(self._span)
                    break
                except LinkError as error:
                    link.line.pause_s = PAUSES_S[-1]
                    if framing.seen.wrong_header and not framing.loose_header:
                        framing.loose_header = True
                        text = f"replies have a wrong header, with {framing.seen.wrong_header}"
                        self._header = Finding("problem", "header", f"{text}; set link.loose_header = true")
                    elif is_final(error) or time.monotonic() > deadline:
                        raise
                    time.sleep(0.05)
        finally:
            link.line.pause_s = self._pause_s
            link.timeout_s = self._timeout_s
        link.timeout_s = max(self._timeout_s, min(3 * (time.monotonic() - began_at), line.WAKE_S / 2))

    def _timed_read(self, pause_s: float) -> float | None:
        self._link.line.pause_s = pause_s
        time.sleep(pause_s)
        began_at = time.perf_counter()
        if try_read(self._link, self._span, attempts=1):
            return time.perf_counter() - began_at
        self._link.line.pause_s = PAUSES_S[-1]
        try_read(self._link, self._span, attempts=1)  # so that the next read again follows a reply
        return None

    def _series(self, pause_s: float) -> list[float | None]:
        times: list[float | None] = []
        while len(times) < TIMED_READS and times != [None] * IN_A_ROW:
            times.append(self._timed_read(pause_s))
        return times

    def _needed_pause_s(self) -> float | None:
        """Find the pause between requests, with a margin over the shortest that works."""
        longer = [pause_s for pause_s in PAUSES_S if pause_s > self._pause_s]
        shortest_s = None
        while longer:
            middle = len(longer) // 2
            if all(self._timed_read(longer[middle]) for _ in range(IN_A_ROW)):
                shortest_s = longer[middle]
                longer = longer[:middle]
            else:
                longer = longer[middle + 1 :]
        return None if shortest_s is None else _rounded_up(1.2 * shortest_s, 0.01)

    def findings(self) -> Iterator[Finding]:
        if self._header:
            yield self._header
        pause_s = self._pause_s
        times = self._series(self._pause_s)
        if not any(times) and (needed_s := self._needed_pause_s()):
            pause_s = needed_s
            times = self._series(needed_s)
        self._link.line.pause_s = pause_s
        answered = [seconds for seconds in times if seconds]
        if failed := len(times) - len(answered):
            text = f"{failed} of {len(times)} reads failed; check the cable and termination"
            yield Finding("warning" if answered else "problem", "link", text)
        if not answered:
            return
        self.round_trip_s = round_trip_s = statistics.median(answered)
        is_slow = round_trip_s > 0.8 * self._timeout_s
        self._link.timeout_s = _rounded_up(2 * round_trip_s, 0.1) if is_slow else self._timeout_s
        requests = len(self._device.reads) + len(self._device.writes)
        cycle_s = requests * (round_trip_s + pause_s)
        advice = self._advice(self._link.timeout_s if is_slow else self._settings.timeout_s, pause_s, cycle_s)
        if pause_s != self._pause_s:
            yield Finding(
                "problem", "pause", f"the device ignores a request that comes too soon after a reply; {advice}"
            )
        if is_slow:
            text = (
                f"replies are slow: they take {round_trip_s:.2f} s, and tankrig waits {self._timeout_s:g} s; {advice}"
            )
            yield Finding("problem", "timeout", text)
        share = cycle_s / self._settings.poll_s
        text = f"a round trip takes {1000 * round_trip_s:.1f} ms, so each poll's {requests} requests use {share:.0%}"
        text += f" of its {self._settings.poll_s:g} s"
        if share < BUSIEST_SHARE:
            yield Finding("ok", "timing", text)
        else:
            faster = ", or raise the baud rate" if self._link.port.device else ""
            yield Finding("problem" if share >= 1 else "warning", "timing", f"{text}; {advice}{faster}")

    def _advice(self, timeout_s: float, pause_s: float, cycle_s: float) -> str:
        """All the keys that must change together for the profile to load and the watchdog to be fed in time."""
        settings = self._settings
        watchdog_s = self._device.profile.watchdog.timeout_s
        poll_s = settings.poll_s
        if cycle_s >= BUSIEST_SHARE * poll_s:
            poll_s = min(_rounded_up(1.2 * cycle_s / BUSIEST_SHARE, 0.05), 2.0)
        shortest_watchdog_s = _rounded_up(poll_s + max(timeout_s, cycle_s) + 0.01, 0.5)
        changes = {
            "link.timeout_s": (settings.timeout_s, timeout_s),
            "link.pause_s": (self._pause_s, pause_s),
            "link.poll_s": (settings.poll_s, poll_s),
            "watchdog.timeout_s": (watchdog_s, min(max(watchdog_s, shortest_watchdog_s), 10.0)),
        }
        steps = [f"{key} = {new:g}" for key, (old, new) in changes.items() if new != old]
        return "set " + " and ".join(steps) if steps else "the link is too slow for any setting"
