"""Searches a serial port for devices, at the usual settings. It only reads."""

import contextlib
import itertools
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace

from models.base import InputError, Progress, no_progress
from rig.doctor.causes import LIKELY_UNITS
from rig.errors import LinkError, RefusedError
from rig.link import line
from rig.link.modbus import ModbusLink
from rig.link.ports import Port, parse_port
from rig.loop.connection import open_link
from rig.profiles.channels import Span
from rig.profiles.profile import Profile

BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 4800, 2400, 1200)
PARITIES_AND_STOP_BITS = (("N", 1), ("E", 1), ("N", 2), ("O", 1))  # the standard asks for two with no parity
LONGEST_WAIT_S = 0.15
"""For a reply from a unit that the profile does not name, beside its time on the wire."""
_EXCHANGE_BITS = 11 * 20


@dataclass(frozen=True)
class Found:
    port: str
    units: list[int]


def search_line(port: str, profile: Profile, progress: Progress = no_progress) -> Found | None:
    """The first settings at which anything answers, with every likely unit that answers there."""
    address = parse_port(port)
    if address.scheme != "rtu":
        raise InputError(f"--search is for a serial port, such as COM3 or /dev/ttyUSB0, and {address} is not one")
    named = list(dict.fromkeys(profile.span(location).unit for location in profile.locations.values()))
    others = [unit for unit in LIKELY_UNITS if unit not in named]
    usual = (
        replace(address, baud=baud, parity=parity, stopbits=stop_bits)
        for parity, stop_bits in PARITIES_AND_STOP_BITS
        for baud in BAUD_RATES
    )
    settings = list(dict.fromkeys([address, *usual]))
    with ExitStack() as stack:
        searcher = _Searcher(open_link(replace(address, parity="N"), profile, stack), profile)
        time.sleep(line.WAKE_S / 2)  # opening the port restarts some devices
        # The profile's own units first, at every setting, since they are the likeliest.
        rounds = list(itertools.product((named, others), settings))
        for done, (units, setting) in enumerate(rounds):
            progress("Searching", done, len(rounds))
            if searcher.tune(setting) and any(searcher.answers(unit, unit in named) for unit in units):
                found = [unit for unit in sorted(named + others) if searcher.answers(unit, unit in named)]
                if found:  # or the reply was a late one, from the setting before
                    return Found(str(setting), found)
    return None


class _Searcher:
    def __init__(self, link: ModbusLink, profile: Profile) -> None:
        self._link = link
        self._profile = profile
        self._wire_s = 0.0

    def tune(self, port: Port) -> bool:
        """Give the serial line these settings. Return False if the adapter does not have them."""
        self._wire_s = _EXCHANGE_BITS / port.baud
        try:
            self._link.line.retune(port, self._link.timeout_s)
        except OSError:
            return False
        return True

    def answers(self, unit: int, is_named: bool) -> bool:
        """Return whether that unit answers. A refusal is an answer too."""
        profile = self._profile
        timeout_s = profile.link.timeout_s if is_named else min(profile.link.timeout_s, LONGEST_WAIT_S)
        self._link.timeout_s = timeout_s + self._wire_s
        self._link.line.pause_s = max(profile.link.pause_s, 0.05)
        spans: list[Span] = [profile.span(location) for location in profile.locations.values()]
        span = next((each for each in spans if each.unit == unit), spans[0]._replace(unit=unit))
        with contextlib.suppress(LinkError):
            with contextlib.suppress(RefusedError):
                self._link.read(span)
            return True
        return False
