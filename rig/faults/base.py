"""What all faults share. Each is one vector of effects, so that a batch can mix them freely."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field

from designs.files import validated
from models.base import Array, Schema
from models.plant import VALVE_NAMES, Quantity

# The entries of an effect. Flow shares are explained in rig/profiles/valves.py.
VALVES = slice(0, 6)  # each leak valve's opening, and the share of its flow that each pipe loses
PUMP_LOSS = slice(6, 8)
BIAS = slice(8, 11)
GAIN_ERROR = slice(11, 14)
FROZEN = slice(14, 17)
LEAK_SHARES = slice(17, 20)  # flow shares, for which the leak valves' curves give the openings
IN_SOFTWARE = slice(20, 26)  # flow shares of leaks and clogs that no valve makes
SIGNALS = slice(26, 27)  # a fault that brings its own code is acting
PIPE_POSITIONS = slice(27, 30)  # how far each pipe's valve is shut, whatever it then passes
EFFECT_SIZE = 30

_SENSORS = ("sensor1", "sensor2", "sensor3")
_PARTS = (
    *VALVE_NAMES,
    *("pump1", "pump2"),
    *(*_SENSORS, *_SENSORS, *_SENSORS),
    *VALVE_NAMES[:3],
    *VALVE_NAMES,
    None,
    *VALVE_NAMES[3:],
)
"""What each entry of an effect acts on."""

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
        """Return the shapes in time that this kind can have."""
        return get_args(cls.model_fields["shape"].annotation)

    @classmethod
    def size_range(cls, key: str | None = None) -> tuple[float, float]:
        """The least and the greatest value of a field, by default `SIZE`."""
        schema = cls.model_json_schema()["properties"][key or cls.SIZE]
        number = schema.get("anyOf", [schema])[0]
        return number["minimum"], number["maximum"]

    @classmethod
    def sizings(cls) -> dict[str, Sizing]:
        """Each field by which this kind can be sized, the one that forms offer first leading."""
        return {cls.SIZE: cls.SIZING} if cls.SIZE and cls.SIZING else {}

    @classmethod
    def kind_name(cls) -> str:
        """Its `kind` in a plan or a log. For a user's own fault that is the name of the class."""
        return str(cls.model_fields["kind"].default) if "kind" in cls.model_fields else cls.__name__

    @property
    def size_key(self) -> str | None:
        """The field that gives its size."""
        return self.SIZE

    @property
    def sizing(self) -> Sizing | None:
        """How that size is put to a person."""
        return self.sizings().get(self.size_key or "")

    @property
    def size(self) -> float | None:
        """How bad it is, in its own unit, or None if it has no size."""
        return None if self.size_key is None else float(getattr(self, self.size_key))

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

    def described(self) -> dict[str, Any]:
        """Its `kind` and its fields, as a plan or a log has them."""
        return {"kind": self.kind_name()} | self.model_dump(mode="json", exclude_none=True)

    def effect(self) -> Array:
        """What it does at full strength, as a vector over the valves, pumps and sensors.

        A leak in cm³/s has that figure here, until the level at its onset turns it into a flow share.
        """
        index, value = self._target()
        return np.where(np.arange(EFFECT_SIZE) == index, float(value), 0.0)

    def strength(self, age_samples: Quantity, period_s: float) -> Quantity:
        """The multiple of `effect` that acts from that sample to the next."""
        if self.shape == "ramp":
            return np.minimum((age_samples + 1) / self.ramp_samples, 1.0)
        if self.shape == "intermittent":
            return np.where(age_samples % self.cycle_samples < self.cycle_samples / 2, 1.0, 0.0)
        return np.ones(np.shape(age_samples))

    def __str__(self) -> str:
        if self.size is None:
            return self.title
        if self.sizing is None or self.sizing.title == self.size_key:  # the number as a plan has it
            return f"{self.title}, {self.size_key} {self.size:g}"
        return f"{self.title}, {self.sizing.text(self.size)}"


def leaks_in(effect: Array) -> Array:
    """Return (..., 3), above 0 for each tank that leaks, however that is made."""
    leaks = slice(0, 3)
    by_valve = effect[..., VALVES][..., leaks] + effect[..., LEAK_SHARES]
    return np.asarray(by_valve + effect[..., IN_SOFTWARE][..., leaks])
