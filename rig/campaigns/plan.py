"""The plan file, and the cases that its sweeps stand for."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from designs.files import FORMAT, Format, PathLike, read_document, toml_text, validate, write_text
from designs.schemes import find_scheme
from models.base import InputError, Schema
from rig.emulator.physics import MAX_MISMATCH
from rig.faults.kinds import FAULT_KINDS, Fault
from rig.faults.timing import TimedFault
from rig.loop.settling import SETTLE_TIMEOUT_S
from rig.profiles.profile import NoiseFamily
from rig.replaying import MAX_DETECTORS

MAX_CASES = 10_000
MAX_TRIALS = 2_000_000
MAX_STRETCH_SAMPLES = 100_000
MAX_COMPANIONS = 8


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _listed_pairs(value: Any) -> Any:
    return [value] if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple) else value


Sweep = BeforeValidator(_listed)
Rate = Annotated[float, Field(ge=0, le=1)]


class Limits(Schema):
    """Each applies to the measured value, for every design in `designs` and every fault of at least `from_size`."""

    max_far: Rate | None = None
    min_fdr: Rate | None = None
    max_delay_s: float | None = Field(default=None, gt=0)
    min_right_tank: Rate | None = None
    max_spoilt: Rate | None = None
    designs: list[str] | None = Field(default=None, min_length=1)
    from_size: float = 0.0

    def covers(self, fault: Fault) -> bool:
        """A gain's size is its distance from 1, and a freeze has none, so it always counts."""
        size = float(abs(fault.effect()).max())
        return size > 0 and (fault.size is None or size >= self.from_size - 1e-9)


class Move(Schema):
    """A new set point, from that many samples into each trial."""

    after_samples: int = Field(ge=1, strict=True)
    setpoint: tuple[float, float]


class Companion(NamedTuple):
    """A further fault, which begins that long after the first and ends with it."""

    fault: Fault
    after_samples: int

    def __str__(self) -> str:
        return str(self.fault) + (f" from sample {self.after_samples}" if self.after_samples else "")


class Case(NamedTuple):
    fault: Fault
    setpoint: tuple[float, float] | None
    noise: NoiseFamily | None
    mismatch: float
    companions: tuple[Companion, ...] = ()

    @property
    def faults(self) -> list[Companion]:
        return [Companion(self.fault, 0), *self.companions]

    @property
    def title(self) -> str:
        """Without the first fault's size."""
        return " with ".join([self.fault.title, *map(str, self.companions)])

    @property
    def conditions(self) -> str:
        parts = [self.setpoint and "at {:g}/{:g} cm".format(*self.setpoint), self.noise and f"{self.noise} noise"]
        return ", ".join(part for part in (*parts, self.mismatch and f"mismatch {self.mismatch:g}") if part)

    @property
    def what(self) -> str:
        return " with ".join(map(str, self.faults))

    def timed(self, plan: "Plan") -> list[TimedFault]:
        """The faults of each of its trials. All end together."""
        return [
            TimedFault(fault, plan.healthy_samples + after, plan.faulty_samples - after)
            for fault, after in self.faults
            if fault.part
        ]

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.what, self.conditions)))


class Plan(Schema):
    """What a campaign does. In a fault, and for `setpoint`, `noise` and `mismatch`, a list sweeps the value."""

    format: Format = FORMAT
    name: str = Field(default="campaign", min_length=1, max_length=200)
    notes: str = Field(default="", max_length=20_000)
    designs: Annotated[list[str], Sweep] = Field(default=[], max_length=MAX_DETECTORS)
    seed: int = Field(default=1, ge=0, lt=2**32 - 1, strict=True)
    repeats: int = Field(default=10, ge=1, le=MAX_TRIALS, strict=True)
    healthy_samples: int = Field(default=200, ge=1, le=MAX_STRETCH_SAMPLES, strict=True)
    faulty_samples: int = Field(default=200, ge=1, le=MAX_STRETCH_SAMPLES, strict=True)
    recovery_samples: int = Field(default=12, ge=1, le=MAX_STRETCH_SAMPLES, strict=True)
    settle_timeout_s: float = Field(default=SETTLE_TIMEOUT_S, gt=0, le=86_400)
    setpoint: Annotated[list[tuple[float, float]], BeforeValidator(_listed_pairs), Field(min_length=1)] | None = None
    noise: Annotated[list[NoiseFamily], Sweep, Field(min_length=1)] | None = None
    mismatch: Annotated[list[Annotated[float, Field(ge=0, le=MAX_MISMATCH)]], Sweep] = Field(
        default=[0.0], min_length=1
    )
    zero: bool = Field(default=False, strict=True, description="zero the leak designs on an opening stretch")
    probe: bool = Field(default=False, strict=True, description="pause a pump when a leak and its weakness both fit")
    moves: Annotated[list[Move], Sweep] = Field(default=[], max_length=100)
    equal_far: float = Field(default=0.05, ge=0.001, le=0.25, description="the FAR at which detectors are compared")
    retries: int = Field(
        default=2, ge=0, le=100, strict=True, description="of a trial that the link or computer spoilt"
    )
    notify: list[str] = Field(default=[], description="a program and its arguments")
    limits: Limits = Limits()
    fault: Annotated[list[dict[str, Any]], Sweep] = Field(default=[{"kind": "none"}], min_length=1)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        faults = sum(map(_sweep_size, self.fault))
        cases = faults * len(self.setpoint or [0]) * len(self.noise or [0]) * len(self.mismatch)
        if cases > MAX_CASES:
            raise ValueError(f"fault: the sweeps give {cases:,} cases and the limit is {MAX_CASES:,}; split the plan")
        if cases * self.repeats > MAX_TRIALS:
            raise ValueError(
                f"repeats: {cases * self.repeats:,} trials is over the limit of {MAX_TRIALS:,}; split the plan"
            )
        for number, move in enumerate(self.moves, 1):
            if move.after_samples >= self.healthy_samples + self.faulty_samples:
                raise ValueError(f"moves[{number}].after_samples: the trial has ended by then; lower it")
        if any(after >= self.faulty_samples for case in self.cases() for _, after in case.companions):
            raise ValueError(
                "fault.with.after_samples: the first fault has ended by then; keep it under faulty_samples"
            )
        return self

    @property
    def trial_samples(self) -> int:
        """With one more, which is the last that the fault affects."""
        return self.healthy_samples + self.faulty_samples + 1

    def cases(self) -> list[Case]:
        faults = [fault for number, entry in enumerate(self.fault, 1) for fault in _swept(entry, f"fault[{number}]")]
        # The emulator's register holds the mismatch in thousandths, and a batch must match it.
        mismatches = [round(value, 3) for value in self.mismatch]
        swept = itertools.product(faults, _listed(self.setpoint), _listed(self.noise), mismatches)
        cases = (Case(faults[0].fault, point, noise, mismatch, faults[1:]) for faults, point, noise, mismatch in swept)
        return list(dict.fromkeys(cases))

    def text(self) -> str:
        return toml_text(self.model_dump(mode="json", exclude_none=True))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_text(path, self.text(), overwrite)


def _sweep_size(entry: Any) -> int:
    if not isinstance(entry, Mapping):
        return 1
    own = math.prod(len(_listed(value)) for key, value in entry.items() if key != "with")
    return own * math.prod(map(_sweep_size, _listed(entry.get("with", []))))


def _swept(entry: Mapping[str, Any], where: str) -> list[tuple[Companion, ...]]:
    """Each combination of the entry's fault and those that go `with` it."""
    first = _swept_fault({key: value for key, value in entry.items() if key != "with"}, where)
    choices = [[Companion(fault, 0) for fault in first]]
    others = _listed(entry.get("with", []))
    if len(others) > MAX_COMPANIONS or not all(isinstance(other, Mapping) for other in others):
        raise InputError(f'{where}.with: give up to {MAX_COMPANIONS} faults, such as [{{ kind = "clog", … }}]')
    for number, other in enumerate(others, 1):
        place, delays = f"{where}.with[{number}]", _listed(other.get("after_samples", 0))
        if not delays or not all(type(after) is int and after >= 0 for after in delays):
            raise InputError(f"{place}.after_samples: give a whole number from 0")
        faults = _swept_fault({key: value for key, value in other.items() if key != "after_samples"}, place)
        choices.append([Companion(fault, after) for fault in faults for after in delays])
    return list(itertools.product(*choices))


def _swept_fault(entry: Mapping[str, Any], where: str) -> list[Fault]:
    for key, value in entry.items():
        if key in Plan.model_fields:
            raise InputError(f"{where}.{key}: belongs to the whole plan; move it above the first [[fault]] or [limits]")
        if not _listed(value):
            raise InputError(f"{where}.{key}: the sweep is empty; give at least one value")
    kind = entry.get("kind")
    if not isinstance(kind, str) or kind not in FAULT_KINDS:
        raise InputError(f"{where}.kind: must be one of {', '.join(FAULT_KINDS)}")
    for key, shape in (("ramp_samples", "ramp"), ("cycle_samples", "intermittent")):
        if key in entry and shape not in _listed(entry.get("shape", [])):
            raise InputError(f'{where}.{key}: has no effect; add shape = "{shape}"')
    combinations = itertools.product(*map(_listed, entry.values()))
    return [validate(FAULT_KINDS[kind], dict(zip(entry, values, strict=True)), where) for values in combinations]


def load_plan(source: Plan | Mapping[str, Any] | PathLike) -> Plan:
    """Read a plan file, or check a dictionary with the same keys. A file's design paths count from its own folder."""
    if isinstance(source, Plan):
        return source
    if isinstance(source, Mapping):
        return validate(Plan, source, "plan")
    plan = validate(Plan, read_document(source, "TOML"), source)
    designs = [name if find_scheme(name) else str(Path(source).parent / name) for name in plan.designs]
    return plan.model_copy(update={"designs": designs})
