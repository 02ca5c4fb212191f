"""A case is a fault under some conditions. This expands a plan's `[[fault]]` entries, whose values may be lists."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from designs.files import naming, validate
from models.base import InputError
from rig.faults.base import BaseFault
from rig.faults.kinds import Leak, SensorGain, WaterFault, fault_kind
from rig.faults.timing import TimedFault
from rig.profiles.profile import NoiseFamily

MAX_COMPANIONS = 8


class Companion(NamedTuple):
    """A further fault, which begins that long after the first and ends with it."""

    fault: BaseFault
    after_samples: int

    def __str__(self) -> str:
        return str(self.fault) + (f" from sample {self.after_samples}" if self.after_samples else "")


class Family(NamedTuple):
    """What cases share if they differ only in the first fault's size."""

    title: str
    conditions: str
    size_key: str | None
    by: str
    lowers: bool  # a negative bias, or a gain under 1


class Case(NamedTuple):
    fault: BaseFault
    setpoint: tuple[float, float] | None
    noise: NoiseFamily | None
    mismatch: float
    companions: tuple[Companion, ...] = ()
    controller: str | None = None  # named only where a campaign has several

    @property
    def faults(self) -> list[Companion]:
        return [Companion(self.fault, 0), *self.companions]

    @property
    def title(self) -> str:
        """Its faults in words, without the first fault's size."""
        return " with ".join([self.fault.title, *map(str, self.companions)])

    @property
    def conditions(self) -> str:
        parts = []
        if self.setpoint:
            parts.append("at {:g}/{:g} cm".format(*self.setpoint))
        if self.noise:
            parts.append(f"{self.noise} noise")
        if self.mismatch:
            parts.append(f"mismatch {self.mismatch:g}")
        if self.controller:
            parts.append(f"under {self.controller}")
        return ", ".join(parts)

    @property
    def what(self) -> str:
        return " with ".join(map(str, self.faults))

    @property
    def departure(self) -> float:
        """How far the first fault's size is from health, with its sign. It is 0 for one that has no size."""
        return 0.0 if self.fault.size is None else self.fault.size - healthy_size(type(self.fault))

    @property
    def size_unit(self) -> str:
        """The unit of the first fault's size as a plan has it, where shares and gains have none."""
        sizing = self.fault.sizing
        return "" if sizing is None or sizing.title == self.fault.size_key else sizing.unit

    @property
    def by(self) -> str:
        """A fault of a pump or a sensor is always made in software."""
        needs_valve = any(isinstance(fault, WaterFault) and fault.by == "valve" for fault, _ in self.faults)
        return "valve" if needs_valve else "software"

    @property
    def family(self) -> Family:
        return Family(self.title, self.conditions, self.fault.size_key, self.by, self.departure < 0)

    def timed(self, healthy_samples: int, faulty_samples: int) -> list[TimedFault]:
        """The faults of each of its trials. All end together."""
        return [
            TimedFault(fault, healthy_samples + after, faulty_samples - after)
            for fault, after in self.faults
            if fault.kind_name() != "none"
        ]

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.what, self.conditions)))


def healthy_size(kind: type[BaseFault]) -> float:
    """The size at which a fault of this kind does nothing."""
    return 1.0 if kind is SensorGain else 0.0


def searched_key(kind: type[BaseFault]) -> str | None:
    """The size that a search chooses."""
    return "flow_cm3s" if kind is Leak else kind.SIZE


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def sweep_size(entry: Any) -> int:
    """How many cases an entry stands for, without making them."""
    if not isinstance(entry, Mapping):
        return 1
    own = math.prod(len(as_list(value)) for key, value in entry.items() if key != "with")
    return own * math.prod(map(sweep_size, as_list(entry.get("with", []))))


def kind_named(entry: Mapping[str, Any], where: str) -> type[BaseFault]:
    with naming(f"{where}.kind"):
        return fault_kind(entry.get("kind"))


def swept(entry: Mapping[str, Any], where: str, plan_keys: Sequence[str]) -> list[tuple[Companion, ...]]:
    """Each combination of the entry's fault and those that go `with` it."""
    own = {key: value for key, value in entry.items() if key != "with"}
    choices = [[Companion(fault, 0) for fault in _swept_fault(own, where, plan_keys)]]
    others = as_list(entry.get("with", []))
    if len(others) > MAX_COMPANIONS or not all(isinstance(other, Mapping) for other in others):
        raise InputError(f'{where}.with: give up to {MAX_COMPANIONS} faults, such as [{{ kind = "clog", … }}]')
    for number, other in enumerate(others, 1):
        place = f"{where}.with[{number}]"
        delays = as_list(other.get("after_samples", 0))
        if not delays or not all(type(after) is int and after >= 0 for after in delays):
            raise InputError(f"{place}.after_samples: give a whole number from 0")
        own = {key: value for key, value in other.items() if key != "after_samples"}
        choices.append([Companion(fault, after) for fault in _swept_fault(own, place, plan_keys) for after in delays])
    return list(itertools.product(*choices))


def _swept_fault(entry: Mapping[str, Any], where: str, plan_keys: Sequence[str]) -> list[BaseFault]:
    for key, value in entry.items():
        if key in plan_keys:
            raise InputError(f"{where}.{key}: belongs to the whole plan; move it above the first [[fault]] or [limits]")
        if not as_list(value):
            raise InputError(f"{where}.{key}: the sweep is empty; give at least one value")
    kind = kind_named(entry, where)
    for key, shape in (("ramp_samples", "ramp"), ("cycle_samples", "intermittent")):
        if key in entry and shape not in as_list(entry.get("shape", [])):
            raise InputError(f'{where}.{key}: has no effect; add shape = "{shape}"')
    combinations = itertools.product(*map(as_list, entry.values()))
    return [validate(kind, dict(zip(entry, values, strict=True)), where) for values in combinations]
