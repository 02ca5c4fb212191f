"""The apparatus in physical units, as its profile wires it."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from models.base import Array
from models.plant import NO_FAULTS, VALVE_NAMES, Valves
from rig.errors import LinkError, RefusedError
from rig.link.modbus import ModbusLink
from rig.profiles.channels import Location, Span, Write, merge_spans
from rig.profiles.profile import Profile

Result = TypeVar("Result")


def retried(request: Callable[[], Result], attempts: int = 4) -> Result:
    """For requests that are harmless to repeat. A refusal is an answer, so it is not retried."""
    for _ in range(attempts - 1):
        try:
            return request()
        except RefusedError:
            raise
        except LinkError:
            continue
    return request()


@dataclass(frozen=True)
class Inputs:
    levels: Array
    watchdog_tripped: bool
    cut_off: bool


class Device:
    def __init__(self, link: ModbusLink, profile: Profile) -> None:
        self.link, self.profile = link, profile
        self._outputs = profile.channels.outputs
        self._counter = 0
        inputs = {name: profile.span(location) for name, location in profile.channels.inputs.items()}
        self.reads = merge_spans(list(inputs.values()), profile.link.max_read_gap)
        self._read_from = {
            name: (index, slice(span.address - read.address, span.end - read.address))
            for name, span in inputs.items()
            for index, read in enumerate(self.reads)
            if read.overlaps(span)
        }
        # A feed shares a request with the outputs only if it follows on, so it never goes out before them.
        self.writes: list[Span] = []
        self._written: list[list[str | Write]] = []
        ordered: list[tuple[str | Write, Location]] = [*sorted(self._outputs.items(), key=lambda x: profile.span(x[1]))]
        for source, location in ordered + [(write, write) for write in profile.watchdog.feed]:
            span = profile.span(location)
            if self.writes and (last := self.writes[-1])[:2] == span[:2] and last.end == span.address:
                self.writes[-1] = last._replace(size=last.size + span.size)
                self._written[-1].append(source)
            else:
                self.writes.append(span)
                self._written.append([source])

    def read_words(self) -> dict[str, list[int]]:
        blocks = [self.link.read(span) for span in self.reads]
        return {name: blocks[index][part] for name, (index, part) in self._read_from.items()}

    def read(self) -> Inputs:
        words, channels = self.read_words(), self.profile.channels
        levels = [channels.h1.decode(words["h1"]), channels.h2.decode(words["h2"]), channels.h3.decode(words["h3"])]
        bits = (channels.status.watchdog_bit, channels.status.cutoff_bit) if channels.status else (None, None)
        return Inputs(np.array(levels), *(bit is not None and bool(words["status"][0] >> bit & 1) for bit in bits))

    def write(self, flows: Sequence[float], valves: Valves = NO_FAULTS) -> None:
        """Set every output and feed the watchdog."""
        values = dict(zip(("u1", "u2", *VALVE_NAMES), (*flows, *valves), strict=True))
        self._counter += 1
        for span, sources in zip(self.writes, self._written, strict=True):
            words: list[int] = []
            for source in sources:
                if isinstance(source, str):
                    words += self._outputs[source].encode(values[source])
                else:
                    words += source.words(self.profile.watchdog.timeout_s, self._counter)
            self.link.write(span, words)

    def _send(self, writes: Sequence[Write]) -> None:
        for write in writes:
            self.link.write(self.profile.span(write), write.words(self.profile.watchdog.timeout_s))

    def arm(self) -> None:
        """Clear and start the watchdog. The outputs go off first, or clearing could bring old commands back."""
        with contextlib.suppress(RefusedError):
            retried(lambda: self.write((0.0, 0.0)))
        watchdog = self.profile.watchdog
        retried(lambda: self._send(watchdog.clear + [write for write in watchdog.arm if write not in watchdog.clear]))
        retried(lambda: self.write((0.0, 0.0)))

    def make_safe(self, patience_s: float) -> list[str]:
        """Turn every output off, each on its own and pumps first. Returns those that were not confirmed."""
        deadline, pending = time.monotonic() + patience_s, dict(self._outputs)
        # An expired watchdog may hold the outputs somewhere unsafe, or refuse all writes, until it is cleared.
        blocked = self.profile.watchdog_hazard is not None
        while True:
            if blocked:
                with contextlib.suppress(LinkError):
                    self._send(self.profile.watchdog.clear)
            for name, output in list(pending.items()):
                try:
                    self.link.write(self.profile.span(output), output.encode(0.0))
                except LinkError as error:
                    blocked |= isinstance(error, RefusedError)
                else:
                    del pending[name]
            if not pending or time.monotonic() >= deadline:
                return list(pending)
            time.sleep(0.02)
