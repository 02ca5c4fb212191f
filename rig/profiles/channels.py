"""Where a signal lives on the bus, how it is encoded, and how it is calibrated."""

import itertools
import struct
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from models.base import Schema
from models.plant import Quantity

Table: TypeAlias = Literal["coil", "discrete", "input", "holding"]
ByteOrder: TypeAlias = Literal["ABCD", "CDAB", "BADC", "DCBA"]

_REFERENCE_TABLES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
# struct code, lowest and highest raw value
_TYPES = {
    "int16": ("h", -(2**15), 2**15 - 1),
    "uint16": ("H", 0, 2**16 - 1),
    "int32": ("i", -(2**31), 2**31 - 1),
    "uint32": ("I", 0, 2**32 - 1),
    "float32": ("f", -3e38, 3e38),
    "coil": ("H", 0, 1),
}


class Span(NamedTuple):
    """Consecutive registers or bits, by wire address."""

    unit: int
    table: Table
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size

    def overlaps(self, other: "Span") -> bool:
        return self[:2] == other[:2] and self.address < other.end and other.address < self.end

    def __str__(self) -> str:
        return f"unit {self.unit} {self.table} {self.address}" + (f"..{self.end - 1}" if self.size > 1 else "")


def merge_spans(spans: Sequence[Span], gap: int, most: int = 120) -> list[Span]:
    """Return as few requests as cover `spans`, bridging at most `gap` unused addresses at a time."""
    merged: list[Span] = []
    for span in sorted(spans):
        last = merged[-1] if merged else None
        if last and last[:2] == span[:2] and span.address <= last.end + gap and span.end - last.address <= most:
            merged[-1] = last._replace(size=max(last.end, span.end) - last.address)
        else:
            merged.append(span)
    return merged


def _is_reference(text: str) -> bool:
    return text.isdecimal() and len(text) in (5, 6) and text[0] in _REFERENCE_TABLES and int(text[1:]) > 0


class Location(Schema):
    """Give `table` and the wire `address`, or a `reference` such as "40001". Nothing is inferred from a number."""

    unit: int | None = Field(default=None, ge=0, le=255)
    table: Table
    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "coil"] = "uint16"
    order: ByteOrder = "ABCD"
    bit: int | None = Field(default=None, ge=0, le=15, description="one bit of a register, which others may share")

    @model_validator(mode="before")
    @classmethod
    def _resolve_reference(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "reference" in data:
            data = dict(data)
            text = str(data.pop("reference"))
            if "address" in data or "table" in data:
                raise ValueError("give either reference, or table and address, not both")
            if not _is_reference(text):
                raise ValueError(f'reference "{text}" is not like "00001", "10001", "30001", "40001" or "400001"')
            data |= {"table": _REFERENCE_TABLES[text[0]], "address": int(text[1:]) - 1}
        if isinstance(address := data.get("address"), int) and address > 65535 and _is_reference(str(address)):
            raise ValueError(
                f'address {address} is manual notation; write reference = "{address}" in place of table and address'
            )
        return {"type": "coil"} | data if data.get("table") in ("coil", "discrete") else data

    @model_validator(mode="after")
    def _check_type(self) -> Self:
        if (self.type == "coil") != (self.table in ("coil", "discrete")):
            raise ValueError(f"type {self.type} does not fit the {self.table} table")
        if self.size == 1 and self.order != "ABCD":
            raise ValueError("order applies to 32-bit types only; remove it")
        if self.bit is not None and self.type != "uint16":
            raise ValueError(f"bit picks one from a uint16 register, and this is a {self.type}; remove it")
        if self.address + self.size > 65536:
            raise ValueError("address leaves no room for the second word")
        return self

    @property
    def size(self) -> int:
        return 2 if self.type.endswith("32") else 1

    @property
    def raw_range(self) -> tuple[float, float]:
        return _TYPES[self.type][1:] if self.bit is None else (0, 1)

    @property
    def is_binary(self) -> bool:
        return self.type == "coil" or self.bit is not None

    @property
    def mask(self) -> int:
        """The bits of each word that are this signal's."""
        return 0xFFFF if self.bit is None else 1 << self.bit

    def span(self, default_unit: int) -> Span:
        return Span(default_unit if self.unit is None else self.unit, self.table, self.address, self.size)

    def _reorder(self, data: bytes) -> bytes:
        # Each of the four orders is its own inverse.
        return data if self.order == "ABCD" else bytes(data["ABCD".index(letter)] for letter in self.order)

    def merged(self, present: Sequence[int], words: list[int]) -> list[int]:
        """Its own `words`, with the bits that are not its own kept from `present`."""
        return words if self.bit is None else [present[0] & ~self.mask | words[0]]

    def pack(self, raw: float) -> list[int]:
        if self.bit is not None:
            return [int(raw > 0.5) << self.bit]
        code, low, high = _TYPES[self.type]
        raw = min(max(raw, low), high)
        if code in "hH" and self.order == "ABCD":  # the usual case, at every poll
            return [round(raw) & 0xFFFF]
        data = self._reorder(struct.pack(">" + code, raw if code == "f" else round(raw)))
        return list(struct.unpack(f">{len(data) // 2}H", data))

    def unpack(self, words: Sequence[int]) -> float:
        if self.bit is not None:
            return float(words[0] >> self.bit & 1)
        if self.type == "uint16" and self.order == "ABCD":
            return float(words[0])
        data = self._reorder(struct.pack(f">{len(words)}H", *words))
        return float(struct.unpack(">" + _TYPES[self.type][0], data)[0])


def _interpolate(x: Quantity, xs: Sequence[float], ys: Sequence[float]) -> Quantity:
    """Interpolate linearly through ascending `xs`, with the end segments extended."""
    if len(xs) == 2:
        return ys[0] + (x - xs[0]) * ((ys[1] - ys[0]) / (xs[1] - xs[0]))
    below = (x - xs[0]) * (x < xs[0]) * (ys[1] - ys[0]) / (xs[1] - xs[0])
    above = (x - xs[-1]) * (x > xs[-1]) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(x, xs, ys) + below + above


class Channel(Location):
    """A signal with its calibration: `points` are (raw, value) pairs joined by straight lines."""

    points: list[tuple[float, float]] = Field(min_length=2, max_length=200)

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        steps = [(b[0] - a[0], b[1] - a[1]) for a, b in itertools.pairwise(sorted(self.points))]
        if not all(raw > 0 for raw, _ in steps) or not all(value * steps[0][1] > 0 for _, value in steps):
            raise ValueError("points are not monotonic; the value must rise throughout, or fall throughout, with raw")
        low, high = self.raw_range
        if not all(low <= raw <= high for raw, _ in self.points):
            raise ValueError(f"points has a raw value outside {self.type} ({low:g}..{high:g}); check the type")
        return self

    @cached_property
    def _by_raw(self) -> tuple[tuple[float, ...], ...]:
        return tuple(zip(*sorted(self.points), strict=True))

    @cached_property
    def _by_value(self) -> tuple[tuple[float, ...], ...]:
        return tuple(zip(*sorted((value, raw) for raw, value in self.points), strict=True))

    @property
    def value_range(self) -> tuple[float, float]:
        return self._by_value[0][0], self._by_value[0][-1]

    def to_raw(self, value: Quantity) -> Quantity:
        return _interpolate(value, *self._by_value)

    def to_value(self, raw: Quantity) -> Quantity:
        # Rounded to a millionth, so that logs hold 45.05 and not 45.050000000000004.
        return np.rint(_interpolate(raw, *self._by_raw) * 1e6) / 1e6

    def encode(self, value: float) -> list[int]:
        return self.pack(self.to_raw(value))

    def decode(self, words: Sequence[int]) -> float:
        return float(self.to_value(self.unpack(words)))

    def carried(self, value: Quantity, receiver: "Channel | None" = None) -> Quantity:
        """The value as it arrives at the other end of the wire, which may be calibrated differently."""
        raw = self.to_raw(value)
        sent = np.asarray(raw, np.float32).astype(float) if self.type == "float32" else np.rint(raw)
        return (receiver or self).to_value(sent)


class Output(Channel):
    """A pump or valve. Its lowest point must be the value 0, so that "off" is calibrated and never assumed."""

    table: Literal["holding", "coil"]

    @model_validator(mode="after")
    def _check_off(self) -> Self:
        if self.value_range[0] != 0:
            raise ValueError("points must have 0 (off) as their lowest value, with the raw value that gives it")
        return self


class DrivenValve(Output):
    kind: Literal["proportional", "on-off"]

    @model_validator(mode="before")
    @classmethod
    def _default_points(cls, data: Any) -> Any:
        """A coil or a bit is on at 1, unless its points say otherwise."""
        if isinstance(data, dict) and (data.get("table") == "coil" or data.get("bit") is not None):
            return {"points": [(0, 0), (1, 1)]} | data
        return data

    @model_validator(mode="after")
    def _check_travel(self) -> Self:
        if self.value_range[1] != 1:
            raise ValueError("a valve's points must run from the value 0 to the value 1")
        if self.is_binary and self.kind != "on-off":
            raise ValueError('a valve on a coil or a bit needs kind = "on-off"')
        return self


class ManualValve(Schema):
    kind: Literal["manual"]


class MotorLine(Location):
    """One of a motor's two lines. It is on at 1, so that a watchdog which zeroes the outputs stops the motor."""

    table: Literal["holding", "coil"]

    @model_validator(mode="after")
    def _check_binary(self) -> Self:
        if self.size > 1:
            raise ValueError("a line is a coil, a bit or one register; remove type")
        return self


class LimitSwitch(Location):
    active: Literal[0, 1] = Field(default=1, description="what it reads when the valve is at that end")

    def is_active(self, words: Sequence[int]) -> bool:
        return bool(self.unpack(words)) == bool(self.active)


class MotorValve(Schema):
    """One line opens it and another closes it. Its position runs from 0, shut, to 1, fully open."""

    kind: Literal["motor"]
    open: MotorLine
    close: MotorLine
    travel_s: float = Field(ge=0.5, le=120, description="from one end to the other")
    opened: LimitSwitch | None = None
    closed: LimitSwitch | None = None
    position: Channel | None = None
    tolerance: float = Field(default=0.02, ge=0.002, le=0.2, description="how near the potentiometer must come")

    @model_validator(mode="after")
    def _check_feedback(self) -> Self:
        if self.position is None and not (self.opened and self.closed):
            raise ValueError("a motor valve needs position, or both limit switches, opened and closed; add them")
        if self.position and (self.position.value_range != (0, 1) or self.position.is_binary):
            raise ValueError("position must be a register whose points run from the value 0 (shut) to 1 (open)")
        return self

    @property
    def feedback(self) -> dict[str, Location]:
        named = {"opened": self.opened, "closed": self.closed, "position": self.position}
        return {name: location for name, location in named.items() if location}


Valve: TypeAlias = Annotated[DrivenValve | ManualValve | MotorValve, Field(discriminator="kind")]


class Status(Location):
    type: Literal["uint16", "coil"] = "uint16"
    watchdog_bit: int | None = Field(default=None, ge=0, le=15)
    cutoff_bit: int | None = Field(default=None, ge=0, le=15)

    @property
    def mask(self) -> int:
        return sum(1 << bit for bit in {self.watchdog_bit, self.cutoff_bit} if bit is not None)


class Interlock(Location):
    """An input, such as a float switch, that trips the rig whenever it does not read `healthy`."""

    name: str = Field(min_length=1, max_length=100)
    type: Literal["uint16", "int16", "coil"] = "uint16"
    healthy: int

    @model_validator(mode="after")
    def _check_healthy(self) -> Self:
        low, high = self.raw_range
        if not low <= self.healthy <= high:
            raise ValueError(f"healthy is {self.healthy}, which this input can never read; give {low:g} to {high:g}")
        return self


class Write(Location):
    """One write of the watchdog or the sequence: a number, a counter, or the watchdog time in some unit."""

    table: Literal["holding", "coil"]
    value: float | Literal["counter", "timeout_ms", "timeout_100ms", "timeout_s"]

    @property
    def seconds_per_count(self) -> float | None:
        return {"timeout_ms": 0.001, "timeout_100ms": 0.1, "timeout_s": 1.0}.get(str(self.value))

    def words(self, timeout_s: float, counter: int = 0) -> list[int]:
        if self.seconds_per_count:
            return self.pack(timeout_s / self.seconds_per_count)
        return self.pack(counter % (2 if self.is_binary else 2**15) if isinstance(self.value, str) else self.value)
