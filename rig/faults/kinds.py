"""The faults that can be injected, each as one vector of effects, so that a batch can mix them freely."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from pydantic import Field

from designs.files import validated
from models.base import Array, Schema
from models.plant import VALVE_NAMES, Quantity

EFFECT_SIZE = 17
VALVES = slice(0, 6)
PUMP_LOSS = slice(6, 8)
BIAS = slice(8, 11)
GAIN_ERROR = slice(11, 14)
FROZEN = slice(14, 17)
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

_PARTS = (*VALVE_NAMES, "pump1", "pump2", *("sensor1", "sensor2", "sensor3") * 3)  # of each entry of the effect

Tank = Annotated[int, Field(ge=1, le=3, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Samples = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]


class Sizing(NamedTuple):
    """How a fault's size is put to a person: multiplied by `scale`, in `unit`. Forms begin with the `usual` size."""

    title: str
    unit: str
    scale: float
    usual: float

    def text(self, size: float) -> str:
        return f"{size * self.scale:g} {self.unit}".strip()

    def size(self, shown: float) -> float:
        return round(shown / self.scale, 10)


class BaseFault(Schema):
    """A ramp reaches its size after `ramp_samples`. An intermittent fault acts for the first half of each cycle."""

    SIZE: ClassVar[str | None] = None
    """The field that says how bad the fault is."""
    SIZING: ClassVar[Sizing | None] = None
    PLACE: ClassVar[str | None] = "tank"
    """The field that says where it is."""
    PLACES: ClassVar[tuple[int | str, ...]] = (1, 2, 3)

    shape: Literal["step", "ramp", "intermittent"] = "step"
    ramp_samples: Samples = 100
    cycle_samples: Annotated[Samples, Field(ge=2)] = 40

    def __init__(self, **fields: Any) -> None:
        with validated(type(self)):
            super().__init__(**fields)

    # Pydantic's mark for "validate nested models without calling __init__", which keeps the field's path in errors.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def shapes(cls) -> tuple[str, ...]:
        """Those that this kind can have."""
        return get_args(cls.model_fields["shape"].annotation)

    @classmethod
    def size_range(cls) -> tuple[float, float]:
        """The least and the greatest size of a kind that has one."""
        schema = cls.model_json_schema()["properties"][cls.SIZE]
        return schema["minimum"], schema["maximum"]

    @property
    def size(self) -> float | None:
        """How bad it is, in its own unit, or None if it has no size."""
        return None if self.SIZE is None else float(getattr(self, self.SIZE))

    @property
    def title(self) -> str:
        """What and where, without the size."""
        shapes = {"ramp": f" (ramp of {self.ramp_samples})", "intermittent": f" (cycle of {self.cycle_samples})"}
        return self._what + shapes.get(self.shape, "")

    @property
    def _what(self) -> str:
        raise NotImplementedError

    @property
    def part(self) -> str | None:
        """The name that a right diagnosis gives it."""
        return _PARTS[self._target()[0]]

    def _target(self) -> tuple[int, float]:
        """Which entry of the effect vector this fault sets, and to what."""
        raise NotImplementedError

    def effect(self) -> Array:
        """What it does at full strength, as a vector over the valves, pumps and sensors."""
        index, value = self._target()
        return np.where(np.arange(EFFECT_SIZE) == index, float(value), 0.0)

    def strength(self, age_samples: Quantity, period_s: float) -> Quantity:
        """The multiple of `effect` that acts from that sample to the next."""
        if self.shape == "ramp":
            return np.minimum((age_samples + 1) / self.ramp_samples, 1.0)
        return 1.0 * ((age_samples % self.cycle_samples < self.cycle_samples / 2) | (self.shape == "step"))

    def __str__(self) -> str:
        if self.SIZING is None or self.size is None:
            return self.title
        if self.SIZING.title == self.SIZE:  # a plain word, with the number as a plan has it
            return f"{self.title}, {self.SIZE} {self.size:g}"
        return f"{self.title}, {self.SIZING.text(self.size)}"


class Leak(BaseFault):
    """The leak valve of `tank` is open by the share `opening`."""

    SIZE = "opening"
    SIZING = Sizing("opening", "%", 100, 0.2)
    kind: Literal["leak"] = "leak"
    tank: Tank
    opening: Share

    @property
    def _what(self) -> str:
        return f"leak in tank {self.tank}"

    def _target(self) -> tuple[int, float]:
        return self.tank - 1, self.opening


class Clog(BaseFault):
    """The share `blockage` of a pipe's cross-section is closed."""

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

    def _target(self) -> tuple[int, float]:
        return VALVE_NAMES.index({"1-3": "clog13", "3-2": "clog32", "outlet": "clog20"}[self.pipe]), self.blockage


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
    """For a trial that stays healthy."""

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


Fault: TypeAlias = Leak | Clog | PumpLoss | SensorBias | SensorDrift | SensorGain | SensorFreeze | NoFault
FAULT_KINDS: dict[str, type[Fault]] = {kind.model_fields["kind"].default: kind for kind in get_args(Fault)}


def usual_fault(kind: type[Fault], place: int | str) -> Fault:
    """One of that kind, at one of its `PLACES`, for a form to begin with."""
    fields: dict[str, Any] = {kind.PLACE: place} if kind.PLACE else {}
    if kind.SIZE and kind.SIZING:
        fields[kind.SIZE] = kind.SIZING.usual
    return kind(**fields)


def falsified(readings: Array, previous: Array, effect: Array) -> Array:
    """The levels that the controller, the detectors and the log see. Interlocks never do."""
    if not effect[..., BIAS.start :].any():
        return readings
    wrong = np.rint((readings * (1 + effect[..., GAIN_ERROR]) + effect[..., BIAS]) * 1e6) / 1e6
    return np.where(effect[..., FROZEN] > 0, previous, wrong)


def weakened(commands: Array, effect: Array) -> Array:
    """What is sent to the pumps in place of the logged commands."""
    return np.asarray(commands * np.maximum(1 - effect[..., PUMP_LOSS], 0.0))
