"""What the loop tells its log and its listeners. All are immutable."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from designs.diagnosis import Candidate


class State(enum.StrEnum):
    """What a `Rig` is doing."""

    IDLE = "idle"  # connected, and nothing has been written
    RUNNING = "running"
    STOPPED = "stopped"
    TRIPPED = "tripped"
    CLOSED = "closed"


class Verdict(NamedTuple):
    """One detector on one sample. `tank` and `flow_cm3s` are None if it cannot tell."""

    J: float
    tank: int | None = None
    flow_cm3s: float | None = None

    @property
    def alarm(self) -> bool:
        """Whether J is above 1."""
        return self.J > 1


@dataclass(frozen=True)
class Reading:
    """One poll: true readings in cm, and the flows and valve positions as sent."""

    levels: tuple[float, ...]
    flows: tuple[float, ...]
    valves: tuple[float, ...]


@dataclass(frozen=True)
class Sample:
    """One row of the log: the levels at `t` seconds, and the flows, leaks and fault held until the next row.

    `verdicts` lacks a detector that is still filling its window. `setpoint` is NaN under manual flows.
    The real readings are `levels` less `added_cm`, and the real commands `flows` less `withheld_cm3s`.
    `signals` are the controller's own. `diagnoses` has the faults that fit each detector's standing alarm.
    `waiting` names the detectors that wait for their operating point, and give no verdict until then.
    """

    t: float
    levels: tuple[float, ...]
    flows: tuple[float, ...]
    leaks: tuple[float, ...]
    setpoint: tuple[float, ...]
    added_cm: tuple[float, ...]
    valid: bool
    fault: bool
    scored: bool
    verdicts: Mapping[str, Verdict]
    leak_cm3s: tuple[float, ...] = (0.0, 0.0, 0.0)
    withheld_cm3s: tuple[float, ...] = (0.0, 0.0)
    in_software: bool = False
    signals: Mapping[str, float] = field(default_factory=dict)
    diagnoses: Mapping[str, tuple[Candidate, ...]] = field(default_factory=dict)
    waiting: tuple[str, ...] = ()


@dataclass(frozen=True)
class Event:
    """Anything else that happened, in words and with its figures in `data`."""

    t: float
    kind: str
    text: str
    data: Mapping[str, Any] = field(default_factory=dict)


Message: TypeAlias = Reading | Sample | Event
