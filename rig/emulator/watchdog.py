"""The emulated device's watchdog, as firmware runs it or as a PLC program does."""

import time
from collections.abc import Iterable

from rig.emulator.memory import Memory
from rig.emulator.quirks import Quirks
from rig.profiles.channels import Location, Span, Write
from rig.profiles.profile import Profile


class EmulatedWatchdog:
    """The emulator's watchdog. `reported` is what the status says, which on a PLC is a scan behind `tripped`."""

    def __init__(self, profile: Profile, memory: Memory, quirks: Quirks) -> None:
        self._profile = profile
        self._settings = profile.watchdog
        self._memory = memory
        self._quirks = quirks
        self._times = [write for write in self._settings.arm if write.seconds_per_count]
        self._clearing = self._settings.clear[-1] if self._settings.clear else None
        self._outputs = profile.true_channels.outputs
        sequence = profile.sequence
        self._switched: list[Location] = [*profile.channels.motor_lines.values(), *sequence.start, *sequence.stop]
        self._timeout_s = 0.0 if self._settings.on_expiry == "hold" else self._settings.timeout_s
        self._timeout_s = quirks.kept_time_s or self._timeout_s
        self._is_active = False
        self.fed_at: float | None = None  # it starts at the first write
        self.tripped = self.reported = False
        for write in self._times:
            memory.put(write, write.words(quirks.kept_time_s or self._settings.timeout_s))
        self.force_outputs(raw_zero=False)
        self._before_expiry: dict[Span, list[int]] = {}
        self._scanned_at = time.monotonic()
        self._scanned_feeds = self._feeds()
        self._scanned_clearing = memory.words(self._clearing) if self._clearing else None

    def locks_out(self, span: Span) -> bool:
        if not (self.tripped and self._quirks.lockout):
            return False
        own = (*self._settings.arm, *self._settings.feed, *self._settings.clear)
        return not any(span == self._profile.span(write) for write in own)

    def refuses(self, span: Span) -> bool:
        if self._quirks.kept_time_s and self._is_active and self._is_among(span, self._times):
            return True
        return self._quirks.strict_clear and not self.tripped and self._is_among(span, self._settings.clear)

    def _is_among(self, span: Span, locations: Iterable[Location]) -> bool:
        return any(span.overlaps(self._profile.span(each)) for each in locations)

    def note_write(self, span: Span) -> None:
        self._is_active |= self._is_among(span, self._outputs.values())
        if self._quirks.scan_s:
            return
        self.fed_at = time.monotonic()
        for write in self._settings.arm:
            if span.overlaps(self._profile.span(write)):
                self._take_time(write)
        clearing = self._clearing
        if clearing is None or (span.overlaps(self._profile.span(clearing)) and self._memory.holds(clearing)):
            self._clear()
        if self.tripped:
            self._fall_back()
        self.reported = self.tripped

    def keep_time(self, now: float) -> bool:
        """Catch up with the clock, and return whether it has just expired."""
        if self._quirks.scan_s:
            if now < self._scanned_at + self._quirks.scan_s:
                return False
            self._scan(now)
        if self.tripped or not (self._timeout_s and self.fed_at and now - self.fed_at > self._timeout_s):
            return False
        self.tripped = True
        if not self._quirks.scan_s:
            self.reported = True
        spans = map(self._profile.span, (*self._outputs.values(), *self._switched))
        self._before_expiry = {span: self._memory.load(span) for span in spans}
        self._fall_back()
        return True

    def power_cycle(self) -> None:
        self._is_active = False
        self.tripped = self.reported = False
        self._timeout_s = 0.0 if self._settings.arm else self._timeout_s
        for write in self._settings.arm:
            self._memory.put(write, write.pack(0))
        self.force_outputs(raw_zero=True)

    def force_outputs(self, raw_zero: bool) -> None:
        for output in self._outputs.values():
            self._memory.put(output, output.pack(0) if raw_zero else output.encode(0.0))
        for location in self._switched:
            self._memory.put(location, location.pack(0))
        if not raw_zero:
            for write in self._profile.sequence.stop:
                self._memory.put(write, write.words(self._settings.timeout_s))

    def _scan(self, now: float) -> None:
        self._scanned_at = now
        self.reported = self.tripped
        for write in self._times:
            self._take_time(write)
        if self._feeds() != self._scanned_feeds:
            self._scanned_feeds = self._feeds()
            self.fed_at = now
        if self._clearing and self._memory.words(self._clearing) != self._scanned_clearing:
            self._scanned_clearing = self._memory.words(self._clearing)
            if self._memory.holds(self._clearing):
                self.fed_at = now
                self._clear()
        if self.tripped:
            self._fall_back()

    def _feeds(self) -> list[list[int]]:
        return [self._memory.words(write) for write in self._settings.feed]

    def _take_time(self, write: Write) -> None:
        if write.seconds_per_count:
            self._timeout_s = self._memory.raw(write) * write.seconds_per_count
        elif not self._times and self._settings.on_expiry != "hold":
            self._timeout_s = self._settings.timeout_s

    def _clear(self) -> None:
        if self.tripped:
            self._is_active = False
        if self.tripped and self._quirks.lockout:
            for span, words in self._before_expiry.items():
                self._memory.store(span, words)
        self.tripped = False

    def _fall_back(self) -> None:
        if self._settings.on_expiry != "hold":
            self.force_outputs(raw_zero=self._settings.on_expiry == "raw-zero")
