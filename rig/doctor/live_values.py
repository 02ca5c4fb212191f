"""Reads raw values again and again while someone describes the wiring. It writes nothing."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import NamedTuple

from rig.doctor.causes import is_silence
from rig.errors import LinkError
from rig.link.ports import parse_port
from rig.loop.connection import open_link
from rig.profiles.channels import Channel, Location, Span
from rig.profiles.profile import Profile

ROUND_S = 0.25


class Draft(NamedTuple):
    """Wiring that is being edited. `profile` gives the link's settings, and the `locations` need not fit yet."""

    profile: Profile
    locations: Mapping[str, Location]


class LiveValue(NamedTuple):
    """What a location reads now. `value` is None without a calibration, and `problem` says why there is no `raw`."""

    raw: float | None = None
    value: float | None = None
    problem: str = ""


def watch(
    port: str, draft: Callable[[], Draft], tell: Callable[[dict[str, LiveValue]], None], check: Callable[[], None]
) -> None:
    """Read and `tell` the `draft`'s locations, round after round, until `check` raises."""
    while True:
        settings = draft().profile.link
        with ExitStack() as stack:
            link = open_link(parse_port(port), draft().profile, stack)
            link.line.reopens = False  # a wrong unit id is silence too
            while (now := draft()).profile.link == settings:
                replies: dict[Span, list[int] | LinkError] = {}
                silent_units: dict[int, LinkError] = {}
                for span in dict.fromkeys(map(now.profile.span, now.locations.values())):
                    check()
                    try:
                        replies[span] = silent_units.get(span.unit) or link.read(span)
                    except LinkError as error:
                        replies[span] = error
                        if is_silence(error):
                            silent_units[span.unit] = error
                tell({name: _live(at, replies[now.profile.span(at)]) for name, at in now.locations.items()})
                check()
                time.sleep(ROUND_S)


def _live(location: Location, reply: list[int] | LinkError) -> LiveValue:
    if isinstance(reply, LinkError):
        return LiveValue(problem="no answer" if is_silence(reply) else "refused")
    return LiveValue(location.unpack(reply), location.decode(reply) if isinstance(location, Channel) else None)
