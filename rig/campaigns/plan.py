"""The plan file."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from designs.files import FORMAT, Format, PathLike, read_document, toml_text, validate, write_text
from designs.schemes import find_scheme
from models.base import InputError, Schema
from models.notices import Notice
from rig.campaigns.cases import Case, as_list, healthy_size, kind_named, searched_key, sweep_size, swept
from rig.control.schedule import AddedSignals
from rig.emulator.physics import MAX_MISMATCH
from rig.faults.base import BaseFault
from rig.faults.kinds import FaultEntry
from rig.loop.settling import SETTLE_TIMEOUT_S
from rig.profiles.profile import NoiseFamily
from rig.replaying import MAX_DETECTORS

MAX_CASES = 10_000
MAX_TRIALS = 2_000_000
MAX_SEARCH_TRIALS = 1000
MAX_STRETCH_SAMPLES = 100_000
MAX_STRETCH_S = 1_000_000
WIDEST_SEARCH = 10_000  # the ratio of its ends
SIZES_A_DECADE = 48  # so a search's sizes lie 5 % apart
SEARCH_WITHIN_S = 120.0
SIGNAL_HEALTHY_SAMPLES = 12  # the fewest, since they also serve the audit and show the chance of an alarm
STRETCHES = ("healthy", "faulty", "recovery")
_FAULT_LENGTHS = ("ramp", "cycle", "after")


def _as_pairs(value: Any) -> Any:
    return [value] if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple) else value


Sweep = BeforeValidator(as_list)
Rate = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(gt=0, le=MAX_STRETCH_S, strict=True)]


class Limits(Schema):
    """Each applies to the measured value, for every design in `designs` and every fault of at least `from_size`."""

    max_far: Rate | None = None
    min_pod: Rate | None = None
    min_fdr: Rate | None = None
    max_delay_s: float | None = Field(default=None, gt=0)
    min_right_tank: Rate | None = None
    max_spoilt: Rate | None = None
    designs: list[str] | None = Field(default=None, min_length=1)
    from_size: float = 0.0

    def covers(self, fault: BaseFault) -> bool:
        """Return whether the limits apply to a fault.

        A gain's size is its distance from 1, and a freeze always counts.
        """
        if fault.size is None:
            return fault.kind_name() != "none"
        size = abs(fault.size - healthy_size(type(fault)))
        return size > 0 and size >= self.from_size - 1e-9


class Move(Schema):
    """A new set point, from that many samples or seconds into each trial, with any signals added to it."""

    after_samples: int = Field(default=1, ge=1, strict=True)
    after_s: Seconds | None = None
    setpoint: tuple[float, float]
    add: AddedSignals = Field(default=[])

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        if ("after_samples" in self.model_fields_set) == (self.after_s is not None):
            raise ValueError("after_samples: give either this or after_s")
        return self

    @model_serializer(mode="wrap")
    def _one_time(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        time = {"after_samples": self.after_samples} if self.after_s is None else {"after_s": self.after_s}
        return time | {key: value for key, value in dump(self).items() if key in ("setpoint", "add") and value}


class Search(Schema):
    """The campaign chooses each trial's size, to find the smallest fault that `design` detects."""

    between: tuple[float, float]
    most_trials: int = Field(default=30, ge=3, le=MAX_SEARCH_TRIALS, strict=True, description="for each fault")
    design: str | None = Field(default=None, description="by default the first")
    method: str = Field(default="signal", description="a key of `sampling.SAMPLERS`")

    def sizes(self, kind: type[BaseFault]) -> list[float]:
        """Return the sizes that it may choose. They come from one fixed scale, so a wider range keeps them."""
        healthy = healthy_size(kind)
        ends = np.subtract(self.between, healthy)
        if ends.prod() <= 0 or ends[0] == ends[1]:
            example = [healthy + 0.1, healthy + 0.5]
            raise InputError(f"search.between: give two sizes on one side of {healthy:g}, such as {example}")
        low, high = sorted(np.abs(ends).tolist())
        if high > WIDEST_SEARCH * low:
            raise InputError(f"search.between: one end may be at most {WIDEST_SEARCH:,} times the other; narrow it")
        steps = range(math.floor(SIZES_A_DECADE * math.log10(low)), math.ceil(SIZES_A_DECADE * math.log10(high)))
        scale = (float(f"{10 ** (step / SIZES_A_DECADE):.3g}") for step in steps)
        distances = [low, *(each for each in scale if low < each < high), high]
        return [round(healthy + math.copysign(each, ends[0]), 12) for each in distances]


class Plan(Schema):
    """What a campaign does. In a fault, and for `setpoint`, `noise` and `mismatch`, a list sweeps the value.

    A length may be given in seconds. Only the plan that `in_samples` gives has every length in samples.
    """

    format: Format = FORMAT
    name: str = Field(default="campaign", min_length=1, max_length=200)
    notes: str = Field(default="", max_length=20_000)
    designs: Annotated[list[str], Sweep] = Field(default=[], max_length=MAX_DETECTORS)
    profile: str | None = Field(default=None, description="used unless another is given")
    extends: Annotated[list[str], Sweep] = Field(default=[], max_length=100, description="plans whose trials go first")
    seed: int = Field(default=1, ge=0, lt=2**32 - 1, strict=True)
    repeats: int = Field(default=10, ge=1, le=MAX_TRIALS, strict=True)
    healthy_samples: int = Field(default=200, ge=1, le=MAX_STRETCH_SAMPLES, strict=True)
    faulty_samples: int = Field(default=200, ge=1, le=MAX_STRETCH_SAMPLES, strict=True)
    recovery_samples: int = Field(default=12, ge=1, le=MAX_STRETCH_SAMPLES, strict=True)
    healthy_s: Seconds | None = None
    faulty_s: Seconds | None = None
    recovery_s: Seconds | None = None
    within_s: Seconds | None = Field(default=None, description="an alarm raised this soon is a detection")
    settle_timeout_s: float = Field(default=SETTLE_TIMEOUT_S, gt=0, le=86_400)
    most_hours: float | None = Field(default=None, gt=0, le=1e6, strict=True, description="of rig time")
    precision: float | None = Field(default=None, gt=0, le=1, strict=True, description="at which it may stop early")
    setpoint: Annotated[list[tuple[float, float]], BeforeValidator(_as_pairs), Field(min_length=1)] | None = None
    noise: Annotated[list[NoiseFamily], Sweep, Field(min_length=1)] | None = None
    mismatch: Annotated[list[Annotated[float, Field(ge=0, le=MAX_MISMATCH)]], Sweep] = Field(
        default=[0.0], min_length=1
    )
    keep_plant: bool = Field(default=False, strict=True, description="the emulator's water goes on between trials")
    zero: bool = Field(default=False, strict=True, description="zero the leak designs on an opening stretch")
    probe: bool = Field(default=False, strict=True, description="pause a pump when a leak and its weakness both fit")
    moves: Annotated[list[Move], Sweep] = Field(default=[], max_length=100)
    equal_far: float = Field(default=0.05, ge=0.001, le=0.25, description="the FAR at which detectors are compared")
    equal_alarms_per_hour: float = Field(default=1.0, gt=0, le=1000, description="the same, by raised alarms")
    retries: int = Field(
        default=2, ge=0, le=100, strict=True, description="of a trial that the link or computer spoilt"
    )
    notify_every_s: Seconds = Field(default=3600.0, description="of rig time, between reports of progress")
    limits: Limits = Limits()
    search: Search | None = None
    fault: Annotated[list[FaultEntry], Sweep] = Field(default=[{"kind": "none"}], min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _refuse_a_program(cls, content: Any) -> Any:
        """Refuse `notify`, as plans are shared and hold only data.

        Earlier releases saved `notify = []` in every one.
        """
        if not isinstance(content, Mapping):
            return content
        if content.get("notify"):
            remedy = "remove it, and give the program to Campaign as notify=[…]"
            raise InputError(Notice("notify-in-plan", "notify: a plan can no longer name a program", remedy))
        return {key: value for key, value in content.items() if key != "notify"}

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        cases = sum(map(sweep_size, self._sized_faults())) * self._conditions
        if cases > MAX_CASES:
            raise ValueError(f"fault: the sweeps give {cases:,} cases and the limit is {MAX_CASES:,}; split the plan")
        if not self.search and cases * self.repeats > MAX_TRIALS:
            raise ValueError(
                f"repeats: {cases * self.repeats:,} trials is over the limit of {MAX_TRIALS:,}; split the plan"
            )
        for stretch in STRETCHES:
            if getattr(self, f"{stretch}_s") and f"{stretch}_samples" in self.model_fields_set:
                raise ValueError(f"{stretch}_s: give either this or {stretch}_samples, not both")
        if self.search and "repeats" in self.model_fields_set:
            raise ValueError("repeats: has no effect in a search; remove it, and set search.most_trials")
        if self.keep_plant and len(as_list(self.noise)) * len(self.mismatch) > 1:
            raise ValueError("keep_plant: one plant has one noise and one mismatch; remove it, or those sweeps")
        self.cases()  # which checks each fault
        return self

    @model_serializer(mode="wrap")
    def _without_unused_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out defaults that have no effect, which would count as given once they were written."""
        unused = {f"{stretch}_samples" for stretch in STRETCHES if self.search or getattr(self, f"{stretch}_s")}
        if self.search:
            unused.add("repeats")
        unused -= self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in unused}

    @property
    def _conditions(self) -> int:
        return len(as_list(self.setpoint)) * len(as_list(self.noise)) * len(self.mismatch)

    @property
    def method(self) -> str:
        """The name of the sampler that chooses its trials."""
        return self.search.method if self.search else "grid"

    def keeping_method_of(self, begun: "Plan") -> "Plan":
        """Return the plan with the search method of a campaign that has begun."""
        if not (self.search and begun.search):
            return self
        return self.model_copy(update={"search": self.search.model_copy(update={"method": begun.search.method})})

    @property
    def trial_samples(self) -> int:
        """The samples of one trial. The last is one more, which the fault still affects."""
        return self.healthy_samples + self.faulty_samples + 1

    def in_samples(self, period_s: float, longest_window: int) -> "Plan":
        """Return the plan with every length in samples. A search's trials are by default as short as can be."""
        content = self.model_dump()
        if self.search:
            within_s = self.within_s or self.faulty_s
            if not within_s and "faulty_samples" not in content:
                within_s = SEARCH_WITHIN_S
            content["within_s"] = within_s
            faulty_samples = _samples(within_s, period_s) if within_s else content["faulty_samples"]
            healthy_samples = max(longest_window, SIGNAL_HEALTHY_SAMPLES if self.method == "signal" else 1)
            shortest = {"healthy_samples": healthy_samples, "faulty_samples": faulty_samples, "recovery_samples": 1}
            if self._conditions > 1:  # the opening stretch shows the chance of an alarm under the first alone
                shortest["healthy_samples"] += faulty_samples
            content = shortest | content
        for stretch in STRETCHES:
            if seconds := content.pop(f"{stretch}_s"):
                content[f"{stretch}_samples"] = _samples(seconds, period_s)
                if content[f"{stretch}_samples"] > MAX_STRETCH_SAMPLES:
                    raise InputError(f"{stretch}_s: must be at most {MAX_STRETCH_SAMPLES:,} periods of {period_s:g} s")
        content["within_s"] = content["within_s"] or min(content["faulty_samples"] * period_s, MAX_STRETCH_S)
        content["moves"] = [_entry_in_samples(move, period_s, "moves") for move in content["moves"]]
        content["fault"] = [_entry_in_samples(entry, period_s, "fault") for entry in self.fault]
        return validate(Plan, content, "lengths")

    def cases(self) -> list[Case]:
        """Return its cases: in a search, one for each size. Seconds count as samples, except after `in_samples`."""
        faults = []
        for number, entry in enumerate(self._sized_faults(), 1):
            where = f"fault[{number}]"
            faults += swept(_entry_in_samples(entry, 1.0, where), where, list(Plan.model_fields))
        # The emulator's register holds the mismatch in thousandths, and a batch must match it.
        mismatches = [round(value, 3) for value in self.mismatch]
        combinations = itertools.product(faults, as_list(self.setpoint), as_list(self.noise), mismatches)
        cases = (
            Case(first.fault, setpoint, noise, mismatch, tuple(others))
            for (first, *others), setpoint, noise, mismatch in combinations
        )
        return list(dict.fromkeys(cases))

    def _sized_faults(self) -> list[dict[str, Any]]:
        if self.search is None:
            return self.fault
        entries = []
        for number, entry in enumerate(self.fault, 1):
            kind = kind_named(entry, f"fault[{number}]")
            key = searched_key(kind)
            if key is None:
                raise InputError(f"search: needs a [[fault]] that has a size, and '{entry['kind']}' has none")
            if given := {key, kind.SIZE}.intersection(entry):
                raise InputError(f"fault[{number}].{given.pop()}: the search chooses the size; remove it")
            for size in self.search.between:
                if not kind.size_range(key)[0] <= size <= kind.size_range(key)[1]:
                    raise InputError(f"search.between: {size:g} is out of range for {key}; narrow it")
            entries.append(entry | {key: self.search.sizes(kind)})
        return entries

    def text(self) -> str:
        return toml_text(self.model_dump(mode="json", exclude_none=True))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_text(path, self.text(), overwrite)


def _samples(seconds: float, period_s: float) -> int:
    """Return the fewest samples that last that long."""
    return math.ceil(seconds / period_s - 1e-9)


def _entry_in_samples(entry: Any, period_s: float, where: str) -> Any:
    """A fault or a move, with `ramp_s` as `ramp_samples` and so on."""
    if not isinstance(entry, Mapping):
        return entry
    entry = dict(entry)
    for length in _FAULT_LENGTHS:
        if (given := entry.pop(f"{length}_s", None)) is None:
            continue
        if f"{length}_samples" in entry:
            raise InputError(f"{where}.{length}_s: give either this or {length}_samples, not both")
        if not all(type(each) in (int, float) and 0 <= each <= MAX_STRETCH_S for each in as_list(given)):
            raise InputError(f"{where}.{length}_s: give seconds from 0 to {MAX_STRETCH_S:,}")
        samples = [_samples(each, period_s) for each in as_list(given)]
        entry[f"{length}_samples"] = samples if isinstance(given, list | tuple) else samples[0]
    if "with" in entry:
        entry["with"] = [_entry_in_samples(each, period_s, f"{where}.with") for each in as_list(entry["with"])]
    return entry


def load_plan(source: Plan | Mapping[str, Any] | PathLike) -> Plan:
    """Read a plan file, or check a dictionary with the same keys. A file's paths count from its own folder."""
    if isinstance(source, Plan):
        return source
    if isinstance(source, Mapping):
        return validate(Plan, source, "plan")
    plan = validate(Plan, read_document(source, "TOML"), source)
    folder = Path(source).parent
    paths: dict[str, Any] = {"extends": [str(folder / name) for name in plan.extends]}
    paths["designs"] = [name if find_scheme(name) else str(folder / name) for name in plan.designs]
    if plan.profile and Path(plan.profile).suffix:
        paths["profile"] = str(folder / plan.profile)
    return plan.model_copy(update={key: value for key, value in paths.items() if value})
