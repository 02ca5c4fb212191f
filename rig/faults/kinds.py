"""The faults that can be injected, and their names."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from models.base import InputError
from models.notices import Notice
from models.plant import VALVE_NAMES, Quantity
from rig.faults.base import (
    BIAS,
    FROZEN,
    GAIN_ERROR,
    IN_SOFTWARE,
    LEAK_SHARES,
    PIPE_POSITIONS,
    PUMP_LOSS,
    VALVES,
    BaseFault,
    Share,
    Sizing,
    Tank,
)
from rig.faults.signal_fault import own_kinds
from rig.faults.signal_kinds import PumpStuck, SensorNoise, SensorReplay
from rig.profiles.valves import LEAK_VALVES

VALVE_TITLES = (
    *(f"the leak valve of tank {tank}" for tank in (1, 2, 3)),
    "the valve between tanks 1 and 3",
    "the valve between tanks 3 and 2",
    "the outlet valve",
)

PART_TITLES = {
    **{f"leak{tank}": f"leak in tank {tank}" for tank in (1, 2, 3)},
    "clog13": "clogged pipe 1-3",
    "clog32": "clogged pipe 3-2",
    "clog20": "clogged outlet",
    **{f"pump{pump}": f"weak pump {pump}" for pump in (1, 2)},
    **{f"sensor{tank}": f"faulty sensor {tank}" for tank in (1, 2, 3)},
}
"""Each answer that a diagnosis can give, in words."""

SHAPE_TITLES = {"step": "at once", "ramp": "as a ramp", "intermittent": "on and off"}

FLOW_SIZING = Sizing("flow", "cm³/s", 1, 10.0)
MOST_LEAK_CM3S = 1000.0


class WaterFault(BaseFault):
    """A leak or a clog, made `by` a valve or in software."""

    by: Literal["valve", "software"] = "valve"

    @property
    def valve_index(self) -> int:
        """The place in VALVE_NAMES of the valve that makes it, or would."""
        raise NotImplementedError

    def __str__(self) -> str:
        return super().__str__() + (", in software" if self.by == "software" else "")


class Leak(WaterFault):
    """A leak from `tank` of `flow_cm3s` at the onset, and less as the level falls. Or give the `opening`, 0..1."""

    SIZE = "opening"
    SIZING = Sizing("opening", "%", 100, 0.2)
    kind: Literal["leak"] = "leak"
    tank: Tank
    opening: Share | None = None
    flow_cm3s: float | None = Field(default=None, ge=0, le=MOST_LEAK_CM3S, strict=True)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.opening is None and self.flow_cm3s is None:
            raise ValueError("flow_cm3s: is missing; add it, or the valve's opening")
        if self.opening is not None and self.flow_cm3s is not None:
            raise ValueError("flow_cm3s: give either this or opening, not both")
        return self

    @property
    def size_key(self) -> str:
        """The field that gives its size."""
        return "opening" if self.flow_cm3s is None else "flow_cm3s"

    @classmethod
    def sizings(cls) -> dict[str, Sizing]:
        """Its flow, and its valve's opening."""
        return {"flow_cm3s": FLOW_SIZING} | super().sizings()

    @property
    def valve_index(self) -> int:
        """The place in VALVE_NAMES of the valve that makes it, or would."""
        return self.tank - 1

    @property
    def _what(self) -> str:
        return f"leak in tank {self.tank}"

    def _target(self) -> tuple[int, float]:
        entries = VALVES if self.flow_cm3s is None else LEAK_SHARES
        if self.by == "software":
            entries = IN_SOFTWARE
        return entries.start + self.valve_index, self.size or 0.0


class Clog(WaterFault):
    """A pipe loses the share `blockage` of its flow."""

    SIZE = "blockage"
    SIZING = Sizing("blockage", "%", 100, 0.3)
    PLACE = "pipe"
    PLACES = ("1-3", "3-2", "outlet")
    kind: Literal["clog"] = "clog"
    pipe: Literal["1-3", "3-2", "outlet"]
    blockage: Share

    @property
    def _what(self) -> str:
        return "clogged outlet" if self.pipe == "outlet" else f"clogged pipe {self.pipe}"

    @property
    def valve_index(self) -> int:
        """The place in VALVE_NAMES of the valve that makes it, or would."""
        return VALVE_NAMES.index({"1-3": "clog13", "3-2": "clog32", "outlet": "clog20"}[self.pipe])

    def _target(self) -> tuple[int, float]:
        entries = IN_SOFTWARE if self.by == "software" else VALVES
        return entries.start + self.valve_index, self.blockage


class ValveSetting(WaterFault):
    """A valve goes that far from its rest, whatever it then passes. For measuring it, and in no plan."""

    SIZE = "position"
    valve: str
    position: Share
    mark: str | None = None

    @property
    def _what(self) -> str:
        return f"measurement of {VALVE_TITLES[self.valve_index]}"

    @property
    def valve_index(self) -> int:
        return VALVE_NAMES.index(self.valve)

    def _target(self) -> tuple[int, float]:
        if self.valve in LEAK_VALVES:
            return VALVES.start + self.valve_index, self.position
        return PIPE_POSITIONS.start + self.valve_index - len(LEAK_VALVES), self.position


class PumpLoss(BaseFault):
    """A pump gives less than it is asked for, by the share `loss`."""

    SIZE = "loss"
    SIZING = Sizing("loss", "%", 100, 0.3)
    PLACE = "pump"
    PLACES = (1, 2)
    kind: Literal["pump-loss"] = "pump-loss"
    pump: int = Field(ge=1, le=2, strict=True)
    loss: Share

    @property
    def _what(self) -> str:
        return f"weak pump {self.pump}"

    def _target(self) -> tuple[int, float]:
        return PUMP_LOSS.start + self.pump - 1, self.loss


class SensorBias(BaseFault):
    """The sensor of `tank` reads `bias_cm` too high."""

    SIZE = "bias_cm"
    SIZING = Sizing("bias", "cm", 1, 2.0)
    kind: Literal["sensor-bias"] = "sensor-bias"
    tank: Tank
    bias_cm: float = Field(ge=-30, le=30, strict=True)

    @property
    def _what(self) -> str:
        return f"bias on sensor {self.tank}"

    def _target(self) -> tuple[int, float]:
        return BIAS.start + self.tank - 1, self.bias_cm


class SensorDrift(BaseFault):
    """The error of the sensor of `tank` grows by `cm_per_min`."""

    SIZE = "cm_per_min"
    SIZING = Sizing("drift", "cm/min", 1, 0.5)
    kind: Literal["sensor-drift"] = "sensor-drift"
    tank: Tank
    cm_per_min: float = Field(ge=-10, le=10, strict=True)

    @property
    def _what(self) -> str:
        return f"drift on sensor {self.tank}"

    def _target(self) -> tuple[int, float]:
        return BIAS.start + self.tank - 1, self.cm_per_min

    def strength(self, age_samples: Quantity, period_s: float) -> Quantity:
        return (age_samples + 1) * period_s / 60 * super().strength(age_samples, period_s)


class SensorGain(BaseFault):
    """The sensor of `tank` reads `gain` times the level."""

    SIZE = "gain"
    SIZING = Sizing("gain", "×", 1, 1.1)
    kind: Literal["sensor-gain"] = "sensor-gain"
    tank: Tank
    gain: float = Field(ge=0, le=3, strict=True)

    @property
    def _what(self) -> str:
        return f"gain error on sensor {self.tank}"

    def _target(self) -> tuple[int, float]:
        return GAIN_ERROR.start + self.tank - 1, self.gain - 1


class SensorFreeze(BaseFault):
    """The sensor of `tank` repeats its last reading."""

    kind: Literal["sensor-freeze"] = "sensor-freeze"
    shape: Literal["step", "intermittent"] = "step"
    tank: Tank

    @property
    def _what(self) -> str:
        return f"frozen sensor {self.tank}"

    def _target(self) -> tuple[int, float]:
        return FROZEN.start + self.tank - 1, 1.0


class NoFault(BaseFault):
    """The absence of a fault, for a trial that stays healthy."""

    PLACE = None
    PLACES = ()
    kind: Literal["none"] = "none"

    @property
    def _what(self) -> str:
        return "no fault"

    @property
    def part(self) -> None:
        return None

    def _target(self) -> tuple[int, float]:
        return 0, 0.0


_BUILT_IN: tuple[type[BaseFault], ...] = (
    Leak,
    Clog,
    PumpLoss,
    PumpStuck,
    SensorBias,
    SensorDrift,
    SensorGain,
    SensorFreeze,
    SensorNoise,
    SensorReplay,
    NoFault,
)
FAULT_KINDS = {kind.kind_name(): kind for kind in _BUILT_IN}


def fault_kind(name: object) -> type[BaseFault]:
    """The class for a plan's `kind`. A user's own is known by its class's name, once that is defined."""
    known = own_kinds() | FAULT_KINDS
    if not isinstance(name, str) or name not in known:
        remedy = "for a kind of your own, define its class first"
        raise InputError(Notice("unknown-fault", "must be one of $kinds", remedy, kinds=", ".join(FAULT_KINDS | known)))
    return known[name]


def _with_usual_spelling(entry: dict[str, Any]) -> dict[str, Any]:
    entry = dict(entry)
    name = entry.get("kind")
    if isinstance(name, str) and name not in own_kinds():
        usual = re.sub(r"[ _]", "-", name.strip().lower())
        entry["kind"] = usual if usual in FAULT_KINDS else name
    if isinstance(others := entry.get("with"), dict):
        entry["with"] = _with_usual_spelling(others)
    elif isinstance(others, list):
        entry["with"] = [_with_usual_spelling(each) if isinstance(each, dict) else each for each in others]
    return entry


FaultEntry: TypeAlias = Annotated[dict[str, Any], AfterValidator(_with_usual_spelling)]
"""A fault as a plan or a schedule gives it. Its kind may be typed as `Leak` or `pump_loss`."""


def usual_fault(kind: type[BaseFault], place: int | str) -> BaseFault:
    """One of that kind, at one of its `PLACES`, for a form to begin with."""
    fields: dict[str, Any] = {kind.PLACE: place} if kind.PLACE else {}
    if kind.SIZE and kind.SIZING:
        fields[kind.SIZE] = kind.SIZING.usual
    return kind(**fields)
