"""Reads a device's outputs back: before tankrig has written anything, and to notice another master."""

import contextlib
import time
from collections.abc import Mapping

from models.base import Array
from rig.errors import LinkError
from rig.link.image import OutputImage
from rig.link.modbus import ModbusLink
from rig.link.requests import refusal_code
from rig.profiles.channels import Output, Span
from rig.profiles.profile import Profile

OFF_SHARE = 0.01
MIRRORED_CM = 1.0
LINK_SHARE = 0.1  # of the link's time, at most, goes to reading outputs back
MOST_UNHELD = 3  # writes in a row that do not read back, before a register is taken to be write-only


class Readback:
    """Finds the outputs that no longer hold what was written. `spans` are those that the device lets be read."""

    def __init__(self, link: ModbusLink, spans: list[Span]) -> None:
        self._link = link
        self._spans = spans
        self._unheld: dict[str, int] = {}
        self._due_at = 0.0

    def changed(self, profile: Profile, image: OutputImage) -> dict[str, float]:
        """Return the setting of each such output, and write its own again."""
        began_at = time.perf_counter()
        if began_at < self._due_at:
            return {}
        blocks = {span: self._link.read(span) for span in self._spans}
        self._due_at = began_at + (time.perf_counter() - began_at) / LINK_SHARE
        changed = {}
        for name, output in profile.channels.outputs.items():
            cell = profile.span(output)
            span = next((span for span in blocks if span.overlaps(cell)), None)
            if span is None or self._unheld.get(name, 0) >= MOST_UNHELD:
                continue
            held = blocks[span][cell.address - span.address : cell.end - span.address]
            if _differ(output, held, image[cell]):
                # Some devices read 0 there, or an input. So only one that now holds the value has lost it.
                self._link.write(cell, image[cell])
                if _differ(output, self._link.read(cell), image[cell]):
                    self._unheld[name] = self._unheld.get(name, 0) + 1
                else:
                    self._unheld[name] = 0
                    changed[name] = output.decode(held)
        return changed


def _differ(output: Output, one: list[int], other: list[int]) -> bool:
    return not abs(output.decode(one) - output.decode(other)) <= OFF_SHARE * output.value_range[1]


def outputs_not_off(link: ModbusLink, profile: Profile, levels: Array | None) -> dict[str, float]:
    """Read back the outputs that are on. One that cannot be read is passed over, and silence ends the asking."""
    held = {}
    with contextlib.suppress(LinkError):
        for name, output in profile.channels.outputs.items():
            try:
                held[name] = link.read(profile.span(output))
            except LinkError as error:
                if refusal_code(error) is not None:
                    continue
                link.read(next(iter(link.framing.answered_reads)))  # keeps a gateway's only connection open
                break
    return not_off(profile, held, levels)


def not_off(profile: Profile, held: Mapping[str, list[int]], levels: Array | None) -> dict[str, float]:
    """The settings of those outputs whose words are not "off"."""
    found = {}
    for name, words in held.items():
        output = profile.channels.outputs[name]
        value = output.decode(words)
        if value > OFF_SHARE * output.value_range[1] and not _mirrors_a_level(profile, output, words, levels):
            found[name] = value
    return found


def _mirrors_a_level(profile: Profile, output: Output, words: list[int], levels: Array | None) -> bool:
    """Return whether an output reads as a level does. Some couplers answer with the input at the same address."""
    if levels is None:
        return False
    place = profile.span(output)._replace(table="input")
    return any(
        profile.span(sensor) == place and abs(sensor.decode(words) - level) < MIRRORED_CM
        for sensor, level in zip(profile.channels.levels, levels, strict=True)
    )
