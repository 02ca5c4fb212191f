"""Everything that one poll reads, in as few requests as the profile allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from models.base import Array
from rig.link.modbus import ModbusLink
from rig.profiles.channels import MotorValve, merge_spans
from rig.profiles.profile import Profile


class MotorFeedback(NamedTuple):
    """A motor valve's switches and position, each None if it is not wired."""

    opened: bool | None
    closed: bool | None
    position: float | None


@dataclass(frozen=True)
class Inputs:
    levels: Array
    watchdog_tripped: bool
    cut_off: bool
    open_interlocks: tuple[str, ...] = ()
    motors: Mapping[str, MotorFeedback] = field(default_factory=dict)


def screened(replies: Sequence[Inputs], levels: Array, in_doubt: bool) -> Inputs:
    """Combine one poll's replies, with the `levels` that the screen has made of them.

    A reply with wild levels may have a wild status too, so a flag counts only if every reply has it. While the levels
    are still `in_doubt`, the status waits for the next poll: the device has by then stopped the pumps itself.
    """
    if len(replies) == 1 and levels is replies[0].levels:
        return replies[0]
    return replace(
        replies[-1],
        levels=levels,
        watchdog_tripped=not in_doubt and all(each.watchdog_tripped for each in replies),
        cut_off=not in_doubt and all(each.cut_off for each in replies),
        open_interlocks=tuple(
            name for name in replies[0].open_interlocks if all(name in each.open_interlocks for each in replies)
        ),
    )


class InputReader:
    def __init__(self, profile: Profile) -> None:
        self._channels = profile.channels
        self._motors = profile.channels.motors
        self._interlocks = profile.interlock_inputs
        spans = {name: profile.span(at) for name, at in (profile.channels.inputs | self._interlocks).items()}
        merged = merge_spans(list(spans.values()), profile.link.max_read_gap)
        self.reads = sorted(merged, key=lambda read: not read.overlaps(spans["h1"]))
        self._read_from = {
            name: (index, slice(span.address - read.address, span.end - read.address))
            for name, span in spans.items()
            for index, read in enumerate(self.reads)
            if read.overlaps(span)
        }

    def read_words(self, link: ModbusLink) -> dict[str, list[int]]:
        return self.words_of([link.read(span) for span in self.reads])

    def words_of(self, blocks: list[list[int]]) -> dict[str, list[int]]:
        """Each input's words, from the reply to each of `reads`."""
        return {name: blocks[index][part] for name, (index, part) in self._read_from.items()}

    def decode(self, words: Mapping[str, list[int]]) -> Inputs:
        channels = self._channels
        status = self._channels.status
        levels = [channels.h1.decode(words["h1"]), channels.h2.decode(words["h2"]), channels.h3.decode(words["h3"])]
        return Inputs(
            np.array(levels),
            watchdog_tripped=status is not None and _is_set(words["status"][0], status.watchdog_bit),
            cut_off=status is not None and _is_set(words["status"][0], status.cutoff_bit),
            open_interlocks=tuple(
                each.name for key, each in self._interlocks.items() if each.unpack(words[key]) != each.healthy
            ),
            motors={name: _feedback(name, valve, words) for name, valve in self._motors.items()},
        )


def _is_set(word: int, bit: int | None) -> bool:
    return bit is not None and bool(word >> bit & 1)


def _feedback(name: str, valve: MotorValve, words: Mapping[str, list[int]]) -> MotorFeedback:
    return MotorFeedback(
        opened=valve.opened.is_active(words[f"{name}.opened"]) if valve.opened else None,
        closed=valve.closed.is_active(words[f"{name}.closed"]) if valve.closed else None,
        position=valve.position.decode(words[f"{name}.position"]) if valve.position else None,
    )
