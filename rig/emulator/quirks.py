"""The habits of real devices that the emulator can act out."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from models.base import InputError
from rig.emulator.faults import LinkFaults


@dataclass
class Quirks(LinkFaults):
    """Link faults, and a device's habits. Give it to `Emulator` as `link_faults`. Fields may change while it runs."""

    scan_s: float = 0.0
    """A PLC program that sees values once a scan, never writes, and whose status lags by a scan."""
    lockout: bool = False
    """An expired watchdog refuses all but its own registers, and the old outputs return when it is cleared."""
    restart_after_s: float = 0.0
    """That long after the first write it is away for `restart_s`, and comes back with its watchdog off."""
    restart_s: float = 0.5
    mute: bool = False
    """It hears and obeys, but its replies are lost."""
    single_writes: bool = False
    pause_s: float = 0.0
    """It ignores a request that comes sooner than this after its last reply."""
    deaf_s: float = 0.0
    """After each TCP connect, or after the first request on a serial line."""
    busy: int = 0
    """How many of the coming writes are answered with exception `busy_code`."""
    busy_code: int = 6
    hang_up: bool = False
    """It closes the connection after each reply."""
    one_connection: bool = False
    ignore_unknown: bool = False
    """An address that it does not have gets no reply."""
    reply_s: float = 0.0
    zero_unit: bool = False
    zero_transaction: bool = False
    baud: int = 0
    """On a pseudo-terminal, it understands only a client that is set to this rate."""
    no_release: bool = False
    """The pumps get no release signal, so they never run."""
    jammed: Sequence[str] = ()
    """Motor valves that do not move."""
    open_interlocks: Sequence[str] = ()
    """The names of interlocks that are not healthy."""
    kept_time_s: float = 0.0
    """It begins with this watchdog time, and takes no other from its first output until a trip is cleared."""
    strict_clear: bool = False
    """It refuses the writes that clear its watchdog, unless that has expired."""
    two_stop_bits: bool = False
    """On a pseudo-terminal, it understands only a client that sends two."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, default in quirk_defaults().items():
            if isinstance(default, int | float) and not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"quirk {name} must be 0 or more")
        if self.busy_code not in (5, 6, 10, 11):
            raise InputError("quirk busy_code must be 5, 6, 10 or 11")


def quirk_defaults() -> dict[str, Any]:
    inherited = {field.name for field in dataclasses.fields(LinkFaults)}
    return {field.name: field.default for field in dataclasses.fields(Quirks) if field.name not in inherited}


def as_quirks(faults: LinkFaults | None) -> Quirks:
    return faults if isinstance(faults, Quirks) else Quirks()


def parse_quirks(texts: Sequence[str]) -> dict[str, Any]:
    """Parse the command line's NAME or NAME=VALUE."""
    defaults = quirk_defaults()
    values = dict[str, Any]()
    for text in texts:
        name, _, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if name not in defaults:
            raise InputError(f"--quirk '{text}' is unknown; use one of {', '.join(defaults)}")
        default = defaults[name]
        if isinstance(default, bool):
            if value not in ("", "true"):
                raise InputError(f"--quirk {name} takes no value")
            values[name] = True
        elif isinstance(default, tuple):
            values[name] = tuple(part.strip() for part in value.split(","))
        else:
            try:
                values[name] = type(default)(value)
            except ValueError:
                raise InputError(f"--quirk '{text}' needs a number, as in {name}=1") from None
    return values
