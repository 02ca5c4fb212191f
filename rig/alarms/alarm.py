"""One alarm, and how it is put in words."""

import enum
from dataclasses import asdict, dataclass
from typing import Any

from designs.diagnosis import Candidate

_PLACES = {"clog13": "pipe 1-3", "clog32": "pipe 3-2", "clog20": "the outlet"}
MOST_NAMED_PLAINLY = 3
MOST_NAMED = 6


class Priority(enum.StrEnum):
    """How urgent an alarm is."""

    LOW = "low"  # a statistic that is only just over its threshold, or from a design that does not hold there
    HIGH = "high"  # at least twice the threshold in size
    CRITICAL = "critical"  # a trip

    @property
    def rank(self) -> int:
        """Its place among the priorities, from 0 for the lowest, for sorting."""
        return list(Priority).index(self)


@dataclass(frozen=True)
class Alarm:
    """One alarm. Times are the run's seconds. `design` is None for a trip, and `end_s` while the alarm lasts.

    `candidates` are the faults that fit, best first. Once it is `diagnosed`, none means that no fault or pair does.
    `injected` says that tankrig itself had put a fault in. One fault is one alarm: `designs` are all that saw it,
    and `repeats` counts how often it came back after it had cleared.
    """

    number: int
    design: str | None
    start_s: float
    priority: Priority
    finding: str
    tank: int | None = None
    end_s: float | None = None
    diagnosed: bool = False
    candidates: tuple[Candidate, ...] = ()
    acknowledged: bool = False
    shelved_until_s: float | None = None
    injected: bool = False
    designs: tuple[str, ...] = ()
    repeats: int = 0

    @property
    def active(self) -> bool:
        """Whether it has yet to end."""
        return self.end_s is None

    @property
    def needs_attention(self) -> bool:
        """Whether it is neither acknowledged nor shelved."""
        return not self.acknowledged and self.shelved_until_s is None

    @property
    def state(self) -> str:
        """Its state in the words of ISA-18.2."""
        if self.shelved_until_s is not None:
            return f"shelved until {self.shelved_until_s:g} s"
        return ("active" if self.active else "cleared") + ("" if self.acknowledged else ", unacknowledged")

    @property
    def raised_by(self) -> str:
        """The detectors that saw it, with its repeats."""
        names = ", ".join(f'"{name}"' for name in self.designs or filter(None, [self.design])) or "trip"
        return names + (f" ({self.repeats} repeat{'s' * (self.repeats > 1)})" if self.repeats else "")

    @property
    def pump_to_probe(self) -> int | None:
        """The pump whose pause would tell its weakness from a leak, if both fit."""
        return pump_to_probe(self.candidates)

    @property
    def text(self) -> str:
        """What was found, or the faults that fit once it is diagnosed."""
        if not self.diagnosed:
            return self.finding
        if not self.candidates:
            return f"{self.finding}, and no single fault explains it"
        explanations = _explanations(self.candidates)
        named = ", or ".join(explanations[:MOST_NAMED])
        if len(explanations) > MOST_NAMED:
            return f"{self.finding}; among other things, it could be that {named}"
        if len(explanations) > MOST_NAMED_PLAINLY:
            return f"{self.finding}; it could be that {named}"
        return named if len(explanations) == 1 else f"either {named}"

    def document(self) -> dict[str, Any]:
        """Return its fields for JSON."""
        fields = {name: getattr(self, name) for name in ("number", "design", "start_s", "end_s", "priority", "tank")}
        candidates = [asdict(each) for each in self.candidates]
        flags = {"diagnosed": self.diagnosed, "acknowledged": self.acknowledged, "repeats": self.repeats}
        return fields | flags | {"designs": list(self.designs), "candidates": candidates, "text": self.text}


def pump_to_probe(candidates: tuple[Candidate, ...]) -> int | None:
    faults = {each.fault for each in candidates}
    return next((pump for pump in (1, 2) if {f"leak{pump}", f"pump{pump}"} <= faults), None)


def _explanations(candidates: tuple[Candidate, ...]) -> list[str]:
    """Each fault that fits alone, and each pair once."""
    texts = []
    for index, first in enumerate(candidates):
        if not first.partners:
            texts.append(candidate_text(first))
        seconds = [each for each in candidates[index + 1 :] if each.fault in first.partners]
        if len(first.partners) == 1 and seconds and len(seconds[0].partners) == 1:
            texts.append(f"{candidate_text(first)} and {candidate_text(seconds[0])}")
        else:  # a fault's size depends on its partner
            texts += [" and ".join(candidate_text(Candidate(one.fault)) for one in (first, each)) for each in seconds]
    return texts


def candidate_text(candidate: Candidate) -> str:
    fault = candidate.fault
    size = candidate.size
    number = fault[-1]

    def amount(factor: float, digits: int, unit: str) -> str:
        if size is None:
            return ""
        low, high = sorted(factor * each for each in candidate.interval or (size, size))
        spread = f" ({low:.{digits}f} to {high:.{digits}f})" if candidate.interval else ""
        return f"{factor * size:.{digits}f} {unit}{spread} "

    if fault.startswith("leak"):
        return f"tank {number} is losing {amount(1, 1, 'cm³/s') or 'water '}through a leak"
    if fault.startswith("pump"):
        return f"pump {number} gives {amount(100, 0, '%')}too little"
    if fault in _PLACES:
        return f"{_PLACES[fault]} is {amount(100, 0, '%')}blocked"
    if size is None:
        return f"sensor {number} reads wrongly"
    return f"sensor {number} reads {amount(1 if size > 0 else -1, 1, 'cm')}too {'high' if size > 0 else 'low'}"
