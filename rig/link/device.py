"""The apparatus in physical units, as its profile wires it."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from models.plant import NO_FAULTS, VALVE_NAMES, Valves
from rig.errors import ApparatusError, LinkError, RefusedError
from rig.link.image import OutputImage, joined_writes
from rig.link.inputs import InputReader, Inputs
from rig.link.modbus import ModbusLink, retried
from rig.link.readback import Readback
from rig.link.requests import BAD_VALUE, DEVICE_FAILURE, is_final, refusal_code
from rig.profiles.channels import Location, Span, Write, merge_spans
from rig.profiles.profile import Profile

START_PATIENCE_S = 3.0
OFF_PATIENCE_S = 1.0
EXIT_PATIENCE_S = 3.0
"""For a device that is busy, or waking, at Start."""
SCAN_S = 0.15
"""How long a value is held for a PLC program to see it. Longer if no status can say that it has."""
UNREPORTED_SCANS = 4
STATUS_PATIENCE_S = 1.5
STOP_SEQUENCE = "sequence.stop"
_OFF = (0.0, 0.0)


def _kept_time_error(refusal: LinkError, held_s: float) -> RefusedError:
    text = (
        f"{refusal}. It keeps a watchdog time of {held_s:g} s, which it may not change while the watchdog runs; "
        "switch the device off and on, and start again"
    )
    if held_s:
        text += f", or set watchdog.timeout_s = {held_s:g}"
    return RefusedError(text, refusal_code(refusal) or BAD_VALUE)


class Device:
    def __init__(self, link: ModbusLink, profile: Profile) -> None:
        self.link = link
        self.profile = profile
        self.scan_s = SCAN_S
        self._patience_s = START_PATIENCE_S
        self.inputs = InputReader(profile)
        self.reads = self.inputs.reads
        self._outputs = profile.channels.outputs
        self._motors = profile.channels.motors
        self._lines = profile.channels.motor_lines
        self._image = OutputImage(profile.link.unit)
        self._counter = 0
        self._released_at: int | None = None  # the link's count of interruptions, while the pumps may run
        self._held: dict[Span, list[int]] = {}
        self._held_since = 0
        self._witness: Span | None = None  # a watchdog setting that reads back as it was written
        self._witnessed_at = 0.0
        self._readback = Readback(link, [])
        self._written_at_interruption: int | None = None
        self._put_all_off()
        pumps = {profile.span(pump) for pump in profile.channels.pumps}
        feeds = [profile.span(write) for write in profile.watchdog.feed]
        driven = sorted({profile.span(location) for location in (self._outputs | self._lines).values()})
        # A feed shares a request with the outputs only if it follows on, so it never goes out before them.
        cells = driven + [cell for cell in dict.fromkeys(feeds) if cell not in driven]
        self._requests = {cell: [cell] for cell in cells} if profile.link.single_writes else joined_writes(cells)
        # One request for each valve at every poll would crowd a slow line.
        self._only_on_change = set(cells) - pumps - set(feeds) if profile.link.single_writes else set()
        self.writes = [span for span in self._requests if span not in self._only_on_change]

    def recalibrate(self, profile: Profile) -> None:
        """Take other points for the same outputs. From now on "off" is this profile's."""
        self.profile = profile
        self._outputs = profile.channels.outputs

    def read_words(self) -> dict[str, list[int]]:
        return self.inputs.read_words(self.link)

    def read(self) -> Inputs:
        return self.inputs.decode(self.read_words())

    def read_past_lockout(self) -> Inputs:
        """Read the inputs even if an expired watchdog locks requests out. That may turn everything off."""
        try:
            return retried(self.read)
        except LinkError as error:
            if not self.is_locked_out(error):
                raise
        return self.arm()

    def is_locked_out(self, error: LinkError) -> bool:
        """Whether this is how a device refuses all but its watchdog's registers, once that has expired."""
        return refusal_code(error) == DEVICE_FAILURE and bool(self.profile.watchdog.clear or self.profile.watchdog.arm)

    def write(self, flows: Sequence[float], valves: Valves = NO_FAULTS, motors: Mapping[str, int] = {}) -> None:
        """Set every output and feed the watchdog. `motors` are 1 to open, -1 to close, and otherwise off."""
        values = dict(zip(("u1", "u2", *VALVE_NAMES), (*flows, *valves), strict=True))
        for name, output in self._outputs.items():
            self._image.put(output, output.encode(values[name]))
        for name, valve in self._motors.items():
            self._image.put(valve.open, valve.open.pack(motors.get(name) == 1))
            self._image.put(valve.close, valve.close.pack(motors.get(name) == -1))
        self._look_for_restart()
        if not self._may_have_restarted():
            self._write_image()
        if self._may_have_restarted():  # which that very write may have shown
            self._resume()

    def overwritten_outputs(self) -> dict[str, float]:
        """Return the settings of the outputs that something else has changed since the last write."""
        if self._written_at_interruption != self.link.line.interruptions:  # the write may not have arrived
            return {}
        changed = self._readback.changed(self.profile, self._image)
        if changed:
            self._look_for_restart(at_once=True)
        return {} if self._may_have_restarted() else changed

    def _look_for_restart(self, at_once: bool = False) -> None:
        """Count a restart if a setting has been lost. A quick one may fall between two polls, and leave no gap."""
        if self._released_at is None or self._witness is None:
            return
        if at_once or time.monotonic() >= self._witnessed_at + self.profile.watchdog.timeout_s / 2:
            if self.link.read(self._witness) != self._image[self._witness]:
                self.link.line.interruptions += 1
            self._witnessed_at = time.monotonic()

    def _find_witness(self) -> Span | None:
        """Choose a setting that would show a restart. A link with no time to spare needs none, as it shows a gap."""
        settings = [write for write in self.profile.watchdog.arm if write.bit is None]
        if not settings:
            return None
        cell = self.profile.span(min(settings, key=lambda write: not write.seconds_per_count))
        began_at = time.perf_counter()
        if self._read_if_possible(cell, attempts=2) != self._image[cell]:
            return None
        cycle_s = (time.perf_counter() - began_at) * (len(self.reads) + len(self.writes) + 1)
        return cell if cycle_s < self.profile.link.poll_s / 2 else None

    def _may_have_restarted(self) -> bool:
        return self._released_at is not None and self._released_at != self.link.line.interruptions

    def _resume(self) -> None:
        """A device that restarts may forget its watchdog and its relay. The watchdog comes first."""
        interruptions = self.link.line.interruptions
        for write in self.profile.watchdog.arm:
            self._send_setting(write)
        self._write_image()
        for write in self._paced(self.profile.sequence.start):
            self._send(write)
        self._released_at = interruptions

    def _write_image(self) -> None:
        self._counter += 1
        for write in self.profile.watchdog.feed:
            self._image.put(write, write.words(self.profile.watchdog.timeout_s, self._counter))
        if self._held_since != self.link.line.interruptions:
            self._held = {}
            self._held_since = self.link.line.interruptions
        for span, cells in self._requests.items():
            words = [word for cell in cells for word in self._image[cell]]
            if span not in self._only_on_change:
                self.link.write(span, words)
            elif self._held.get(span) != words:
                self.link.write(span, words)
                self._held[span] = words
        self._written_at_interruption = self.link.line.interruptions

    def _paced(self, writes: Sequence[Write]) -> Iterator[Write]:
        """Yield the writes, with a pause within each pulse, which a PLC would miss if it were shorter than a scan."""
        for index, write in enumerate(writes):
            place = self.profile.span(write), write.bit
            if any((self.profile.span(earlier), earlier.bit) == place for earlier in writes[:index]):
                time.sleep(self.scan_s)
            yield write

    def _send(self, write: Write, timeout_s: float | None = None, urgent: bool = False) -> None:
        words = write.words(timeout_s or self.profile.watchdog.timeout_s, self._counter)
        cell = self._image.put(write, words)
        self.link.write(cell, self._image[cell], urgent=urgent)

    def _send_setting(self, write: Write) -> None:
        """Write a watchdog's setting. Some refuse while they run, which is no matter if it is the same."""
        try:
            self._send(write)
        except LinkError as error:
            cell = self.profile.span(write)
            if not is_final(error):
                raise
            held = self._read_if_possible(cell)
            if held and held != self._image[cell] and write.seconds_per_count:
                raise _kept_time_error(error, write.unpack(held) * write.seconds_per_count) from None
            if held != self._image[cell]:
                raise

    def other_coupler_times(self) -> list[tuple[Write, float]]:
        """The watchdog times, in seconds, that are not the profile's, but for those whose write clears a trip."""
        watchdog = self.profile.watchdog
        times = []
        for write in watchdog.arm if watchdog.clear else ():
            if write.seconds_per_count and write not in watchdog.clear:
                held = self._read_if_possible(self.profile.span(write), attempts=2)
                if held and held != write.words(watchdog.timeout_s):
                    times.append((write, write.unpack(held) * write.seconds_per_count))
        return times

    def set_coupler_times(self) -> list[LinkError]:
        """Write each coupler's time, and return the refusals. A Beckhoff takes it only before its watchdog starts."""
        refusals: list[LinkError] = []
        for write, _ in self.other_coupler_times():
            try:
                retried(partial(self._send_setting, write), patience_s=self._patience_s)
            except RefusedError as error:
                refusals.append(error)
        return refusals

    def _send_clearing(self, write: Write) -> None:
        """A PFC200 refuses it when there is nothing to clear. If there is, the "off" that follows is refused too."""
        try:
            self._patiently(write, self._other_timeout_s(write))
        except RefusedError as error:
            if error.code != BAD_VALUE or write.seconds_per_count:
                raise

    def _read_if_possible(self, cell: Span, attempts: int = 4) -> list[int] | None:
        with contextlib.suppress(LinkError):
            return retried(lambda: self.link.read(cell), attempts)
        return None

    def _patiently(self, write: Write, timeout_s: float | None = None) -> None:
        retried(lambda: self._send(write, timeout_s), patience_s=self._patience_s)

    def _write_off(self, may_be_refused: bool = False) -> bool:
        """Write "off" to every output. Return False if it was refused."""
        self._held = {}  # an expired watchdog changes the outputs
        try:
            retried(lambda: self.write(_OFF), patience_s=self._patience_s)
        except LinkError as error:
            if not (may_be_refused and is_final(error)):
                raise
            return False
        return True

    def arm(self, patience_s: float = START_PATIENCE_S) -> Inputs:
        """Clear and start the watchdog, with everything off. Gives the inputs as they are then.

        "Off" goes out both before and straight after the clearing, which could otherwise bring old commands back.
        """
        watchdog = self.profile.watchdog
        self._patience_s = patience_s
        self._released_at = None
        self.adopt_shared_registers()
        self._put_all_off()
        refused_times = self.set_coupler_times()
        if not self._write_off(may_be_refused=True) and not watchdog.clear:
            self._unblock()
        # A PLC program sees values, not writes. So a time that clears is first made one count longer, never 0.
        for write in self._paced(watchdog.clear):
            self._send_clearing(write)
        if refused_times:  # the clearing may have stopped the watchdog, and "off" starts it again
            self.set_coupler_times()
        self._write_off(may_be_refused=True)
        if any(write.seconds_per_count for write in watchdog.clear):
            status = self.profile.channels.status
            is_reported = status is not None and status.watchdog_bit is not None
            self._await_clear_status(self.scan_s if is_reported else UNREPORTED_SCANS * self.scan_s)
        for write in [write for write in watchdog.clear if write.seconds_per_count]:
            self._patiently(write)
        for write in [write for write in watchdog.arm if write not in watchdog.clear]:
            retried(partial(self._send_setting, write), patience_s=self._patience_s)
        self._write_off()
        inputs = self._await_clear_status(0.0)
        if inputs.watchdog_tripped:
            raise ApparatusError(
                "the device still reports its watchdog's trip after being told to clear it, so nothing was started; "
                "check watchdog.clear and channels.status.watchdog_bit, and that the PLC is running"
            )
        self._witness = self._find_witness()
        self._witnessed_at = time.monotonic()
        self._write_off()
        return inputs

    def _other_timeout_s(self, write: Write) -> float | None:
        if not write.seconds_per_count:
            return None
        timeout_s = self.profile.watchdog.timeout_s
        longer_s = timeout_s + write.seconds_per_count
        return longer_s if write.words(longer_s) != write.words(timeout_s) else timeout_s - write.seconds_per_count

    def _await_clear_status(self, at_least_s: float) -> Inputs:
        began_at = time.monotonic()
        while True:
            try:
                inputs = retried(self.read, patience_s=self._patience_s)
            except LinkError as error:
                if not self.is_locked_out(error) or time.monotonic() > began_at + STATUS_PATIENCE_S:
                    raise
            else:
                if time.monotonic() >= began_at + (STATUS_PATIENCE_S if inputs.watchdog_tripped else at_least_s):
                    return inputs
            time.sleep(0.02)
            self._write_off(may_be_refused=True)

    def release(self) -> None:
        """Make the start sequence. From now until `make_safe`, every gap in the link is followed by arming anew."""
        outputs = merge_spans([self.profile.span(each) for each in self._outputs.values()], 0)
        self._readback = Readback(self.link, [span for span in outputs if self._read_if_possible(span, attempts=1)])
        interruptions = self.link.line.interruptions
        for write in self._paced(self.profile.sequence.start):
            self._patiently(write)
        self._released_at = interruptions

    def adopt_shared_registers(self, attempts: int = 4) -> None:
        own: dict[Span, int] = {}
        for location in (self._outputs | self._lines | self.profile.listed_writes).values():
            if location.bit is not None:
                cell = self.profile.span(location)
                own[cell] = own.get(cell, 0) | location.mask
        for cell, mask in own.items():
            if words := self._read_if_possible(cell, attempts):
                self._image.adopt(cell, words[0], mask)

    def _put_all_off(self) -> None:
        for output in self._outputs.values():
            self._image.put(output, output.encode(0.0))
        for line in self._lines.values():
            self._image.put(line, line.pack(0))
        for write in self.profile.sequence.stop:
            self._image.put(write, write.words(self.profile.watchdog.timeout_s))

    def make_safe(self, patience_s: float) -> list[str]:
        """Turn the pumps off, make the stop sequence, and turn the rest off. Returns what was not confirmed."""
        deadline = time.monotonic() + patience_s
        self._released_at = None
        self._held = {}
        self._put_all_off()
        driven: dict[str, Location] = {**self._outputs, **self._lines}
        everything = ["u1", "u2", STOP_SEQUENCE, *list(driven)[2:]]
        pending = list(everything)
        # An expired watchdog may hold the outputs somewhere unsafe, or refuse all writes, until it is cleared.
        blocked = self.profile.watchdog_hazard is not None
        unblocked = False
        while True:
            if blocked:
                self._unblock()
                unblocked = True
            for name in list(pending):
                errors = self._stop_sequence() if name == STOP_SEQUENCE else self._turn_off(driven[name])
                blocked = blocked or any(map(is_final, errors))
                if not errors:
                    pending.remove(name)
                elif blocked and not unblocked:
                    break
            if not pending or (time.monotonic() >= deadline and blocked == unblocked):
                break
            time.sleep(0.02)
        if unblocked and not pending:
            self._restore_timeout()
        return pending

    def _unblock(self) -> None:
        watchdog = self.profile.watchdog
        self._counter += 1
        with contextlib.suppress(LinkError):
            for write in watchdog.clear or watchdog.arm + watchdog.feed:
                self._send(write, self._other_timeout_s(write), urgent=True)

    def _restore_timeout(self) -> None:
        """Write "off" and the watchdog's time again, once a PLC has seen the clearing. It may have overwritten them."""
        watchdog = self.profile.watchdog
        if times := [write for write in watchdog.clear or watchdog.arm if write.seconds_per_count]:
            time.sleep(self.scan_s)
            with contextlib.suppress(LinkError):
                self._write_image()
                for write in times:
                    self._send(write)

    def _turn_off(self, location: Location) -> list[LinkError]:
        cell = self.profile.span(location)
        try:
            self.link.write(cell, self._image[cell], urgent=True)
        except LinkError as error:
            return [error]
        return []

    def _stop_sequence(self) -> list[LinkError]:
        errors = []
        for write in self.profile.sequence.stop:
            self._image.put(write, write.words(self.profile.watchdog.timeout_s, self._counter))
            errors += self._turn_off(write)
        return errors
