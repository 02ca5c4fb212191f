"""A schedule: stages of set points or flows, with test signals and faults. It is data, and never loads code."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from designs.files import FORMAT, Format, PathLike, naming, read_document, toml_text, validate
from models.base import Array, InputError, Schema
from rig.control.schedule_table import table_stages
from rig.control.signals import AddedSignal
from rig.faults.base import BaseFault
from rig.faults.kinds import FaultEntry, NoFault, fault_kind
from rig.faults.timing import TimedFault
from rig.loop.course import Course
from rig.profiles.profile import Profile

MAX_STAGES = 50_000
MAX_SAMPLES = 5_000_000
MAX_ADDED = 8

OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
AddedSignals: TypeAlias = Annotated[list[AddedSignal], OneOrMore, Field(max_length=MAX_ADDED)]
Number: TypeAlias = Annotated[float, Field(strict=True)]


class Stage(Schema):
    """A stage of a schedule. With no `setpoint` or `flows` it keeps the last ones, and its faults end with it."""

    name: str | None = Field(default=None, max_length=200)
    seconds: float = Field(gt=0, le=1e9, strict=True)
    setpoint: tuple[Number, Number] | None = None
    flows: tuple[Number, Number] | None = None
    add: AddedSignals = Field(default=[])
    fault: Annotated[list[FaultEntry], OneOrMore] = Field(default=[], max_length=MAX_ADDED)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.setpoint and self.flows:
            raise ValueError("has both a set point and flows; give one of them")
        self.faults()
        return self

    def faults(self) -> list[BaseFault]:
        faults = []
        for entry in self.fault:
            with naming("fault.kind"):
                kind = fault_kind(entry.get("kind"))
            faults.append(validate(kind, entry, "fault"))
        return [fault for fault in faults if not isinstance(fault, NoFault)]


class Schedule(Schema):
    """What a run does over time. `load_schedule` makes one, and `run_schedule` runs it."""

    format: Format = FORMAT
    name: str | None = Field(default=None, max_length=200)
    stage: Annotated[list[Stage], OneOrMore] = Field(min_length=1, max_length=MAX_STAGES)

    @property
    def seconds(self) -> float:
        """How long it lasts."""
        return sum(stage.seconds for stage in self.stage)

    def text(self) -> str:
        """Return it as a TOML file."""
        return toml_text({"format": FORMAT} | self.model_dump(mode="json", exclude_defaults=True))

    def course(self, profile: Profile, period_s: float) -> Course:
        """Its target at each sample. Refuses, naming the stage, whatever this apparatus cannot be asked for."""
        ends = [round(end / period_s) for end in itertools.accumulate(stage.seconds for stage in self.stage)]
        if ends[-1] > MAX_SAMPLES:
            raise InputError(f"it lasts {ends[-1]:,} samples and the limit is {MAX_SAMPLES:,}; shorten it")
        targets = np.empty((ends[-1], 2))
        by_flows = np.empty(ends[-1], bool)
        titles = {}
        faults: list[TimedFault] = []
        held = Stage(seconds=1, setpoint=profile.controller.setpoint_cm)
        for number, (stage, first, end) in enumerate(zip(self.stage, [0, *ends], ends, strict=False), 1):
            place = f"stage {number}" + (f" ({stage.name})" if stage.name else "")
            held = stage if stage.setpoint or stage.flows else held
            with naming(place):
                if end == first:
                    raise InputError(f"no sample falls in its {stage.seconds:g} s; make it at least {period_s:g} s")
                rows = targets[first:end]
                rows[:] = held.flows or held.setpoint
                for signal in stage.add:
                    rows[:, signal.to - 1] += signal.values(len(rows), period_s)
                (_check_flows if held.flows else _check_setpoints)(rows, profile)
            by_flows[first:end] = bool(held.flows)
            titles[first] = f"{place}: {_described(stage, held)}"
            _add_faults(faults, stage, first, end)
            held = _after_ramps(held, stage, end - first, period_s)
        return Course(targets, by_flows, titles, faults, self.text())


ScheduleSource: TypeAlias = Schedule | Mapping[str, Any] | PathLike


def load_schedule(source: ScheduleSource) -> Schedule:
    """Read a TOML file of stages or a spreadsheet's table of times and values, or check a dictionary of stages."""
    if isinstance(source, Schedule):
        return source
    if isinstance(source, Mapping):
        return validate(Schedule, source, "schedule")
    if Path(source).suffix.lower() == ".toml":
        return validate(Schedule, read_document(source, "TOML"), source)
    return validate(Schedule, {"stage": table_stages(source, MAX_STAGES)}, source)


def example_schedule(setpoint: Sequence[float]) -> Schedule:
    """Return a step of tank 1 down from that set point, and back."""
    h1, h2 = setpoint
    levels = (h1, round(h1 - (h1 - h2) / 6, 1), h1)
    return Schedule(stage=[Stage(seconds=s, setpoint=(h, h2)) for s, h in zip((60, 600, 600), levels, strict=True)])


def _after_ramps(held: Stage, stage: Stage, samples: int, period_s: float) -> Stage:
    """Return what a next stage keeps: the values at which this one's ramps end."""
    values = list(held.flows or held.setpoint or ())
    for signal in stage.add:
        if signal.signal == "ramp":
            values[signal.to - 1] += float(signal.values(samples, period_s)[-1])
    return held.model_copy(update={"flows" if held.flows else "setpoint": tuple(values)})


def _described(stage: Stage, held: Stage) -> str:
    if held.flows:
        words = ["flows {:g}, {:g} cm³/s".format(*held.flows)]
    else:
        words = ["set point {:g}, {:g} cm".format(*held.setpoint or ())]
    words += [f"a {signal} on {'pump' if held.flows else 'tank'} {signal.to}" for signal in stage.add]
    return " with ".join([*words, *map(str, stage.faults())])


def _check_flows(flows: Array, profile: Profile) -> None:
    for pump, (asked, most) in enumerate(zip(flows.T, profile.max_flows, strict=True), 1):
        for flow in (asked.min(), asked.max()):
            if not -1e-9 <= flow <= most + 1e-9:
                raise InputError(f"asks pump {pump} for {flow:g} cm³/s; keep it in 0..{most:g}")


def _check_setpoints(setpoints: Array, profile: Profile) -> None:
    """The extremes, and one of each that differ by a millimetre."""
    rows = {*setpoints.argmin(axis=0).tolist(), *setpoints.argmax(axis=0).tolist()}
    for row in sorted(rows):
        profile.steady_flows(*setpoints[row].tolist())
    if len(rows) > 1:
        for row in np.unique(setpoints.round(1), axis=0, return_index=True)[1].tolist():
            profile.steady_flows(*setpoints[row].tolist())


def _add_faults(faults: list[TimedFault], stage: Stage, first: int, end: int) -> None:
    """A fault that the stage before had too goes on, so that no valve is turned back in between."""
    for fault in stage.faults():
        for index, earlier in enumerate(faults):
            if earlier.fault == fault and earlier.after + earlier.samples == first:
                faults[index] = earlier._replace(samples=end - earlier.after)
                break
        else:
            faults.append(TimedFault(fault, first, end - first))
