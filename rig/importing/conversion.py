"""Turns a column into a signal in cm, cm³/s or an opening of 0..1, by its unit or from raw values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.base import Array, InputError
from rig.importing.recognition import FLAGS, NEEDED, VALVES, check_signal_names, kind_of
from rig.profiles.channels import Channel, MotorValve
from rig.profiles.profile import Profile
from rig.tables.names import stated_unit
from rig.tables.table import Column, Remark, doubt, note
from rig.tables.units import RAW_UNITS, UNITS, usual_unit

Scale: TypeAlias = Literal["profile"] | Sequence[tuple[float, float]]
"""Two (raw, value) points, or the calibration in the profile."""

# The first unit of each is assumed where a column names none.
UNITS_OF = {"t": UNITS["time"], "h": UNITS["level"], "u": UNITS["flow"]}
UNITS_OF |= dict.fromkeys(("leak", "clog", "pipe"), UNITS["opening"])
SCALED = (*NEEDED, *VALVES, "h", "u", "leak", "clog", "pipe")
BY_PROFILE = "raw, by the profile's calibration"
VALVE_SLACK = 0.05  # how far past its ends a position may read
VALVE_NOISE = 0.02
_EXAMPLES = {"h": "0:0,10:60", "u": "0:0,10:100"}
_STATES = {"open": 1.0, "opened": 1.0, "on": 1.0, "auf": 1.0, "closed": 0.0, "shut": 0.0, "off": 0.0, "zu": 0.0}


@dataclass(frozen=True, eq=False)
class Signal:
    """`unit` is the file's, and `assumed` says that nobody stated it."""

    column: Column
    values: Array
    unit: str
    assumed: bool = False


def scale_advice(kind: str) -> str:
    example = _EXAMPLES.get(kind, "0:0,10:1")
    return (
        f"convert it with --scale {kind}=RAW:VALUE,RAW:VALUE, such as {kind}={example} "
        f"in {next(iter(UNITS_OF[kind]))}, or with --scale {kind}=profile"
    )


def parse_scale(signal: str, text: str) -> Scale:
    if text.lower() == "profile":
        return "profile"
    try:
        return [(float(raw), float(value)) for raw, value in (point.split(":") for point in text.split(","))]
    except ValueError:
        raise InputError(f"--scale {signal}={text}: write two points such as 0:0,10:60, or the word profile") from None


def convert(
    columns: Mapping[str, Column],
    units: Mapping[str, str],
    scales: Mapping[str, Scale],
    profile: Profile,
    remarks: list[Remark],
) -> dict[str, Signal]:
    """`units` and `scales` are keyed by a signal such as "h1", or by a kind such as "h"."""
    check_signal_names("--unit", units, ("t", *SCALED))
    check_signal_names("--scale", scales, SCALED)
    if both := set(units) & set(scales):
        raise InputError(f"{min(both)} has both --unit and --scale; give one, with --scale's values in cm or cm³/s")
    signals = {}
    for name, column in columns.items():
        if column.clock:
            raise InputError(f"{column.title} holds clock times, so it cannot be {name}; check --map")
        values = _numbers(name, column)
        key = name if name in units or name in scales else kind_of(name)
        if name in FLAGS:
            signal = Signal(column, values, "flag")
        elif key in scales:
            signal = _scaled(name, column, values, scales[key], profile)
        else:
            signal = _in_unit(name, column, values, units.get(key), remarks)
        signals[name] = _as_position(name, signal, remarks) if name in VALVES else signal
    return signals


def _numbers(name: str, column: Column) -> Array:
    words = [word.lower() for word in column.words]
    if kind_of(name) in ("leak", "pipe") and column.codes is not None and set(words) <= set(_STATES):
        return np.where(column.codes >= 0, np.array([_STATES[word] for word in words])[column.codes], column.values)
    values = column.numbers()
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def _in_unit(name: str, column: Column, values: Array, given: str | None, remarks: list[Remark]) -> Signal:
    kind = kind_of(name)
    stated = stated_unit(column)
    known = UNITS_OF[kind]
    in_file = usual_unit(stated or "")
    if in_file in RAW_UNITS or (in_file == "%" and name in NEEDED):
        raise InputError(f"{column.title}: unit '{stated}' is a raw signal's; {scale_advice(kind)}")
    if not (text := given or stated):
        unit = next(iter(known))
        if name in VALVES and np.nanmax(values, initial=0) > 1.5:
            unit = "%"
            remarks.append(doubt(f"{column.title} passes 1, so it was read in per cent; --unit {name}=% confirms that"))
        return Signal(column, values * known[unit], unit, assumed=True)
    if (unit := usual_unit(text) or "") not in known:
        unused = "" if name in NEEDED else f", or leave it out with --map {name}=none"
        raise InputError(
            f"{column.title}: unit '{text}' is unknown; give --unit {kind}=UNIT, from {', '.join(known)}, "
            f"or {scale_advice(kind)}{unused}"
        )
    if in_file in known and known[in_file] != known[unit]:
        remarks.append(doubt(f"{column.title} states {stated}, but was read in {unit}, as --unit asks"))
    return Signal(column, values * known[unit], unit)


def _scaled(name: str, column: Column, values: Array, scale: Scale, profile: Profile) -> Signal:
    if isinstance(scale, str):
        scale = parse_scale(name, scale)
    if isinstance(scale, str):
        channel = getattr(profile.channels, name, None)
        channel = channel.position if isinstance(channel, MotorValve) else channel
        if not isinstance(channel, Channel):
            raise InputError(f"profile {profile.name} has no calibration for {name}; give two points with --scale")
        return Signal(column, np.asarray(channel.to_value(values)), BY_PROFILE)
    if len(scale) != 2 or not all(math.isfinite(number) for point in scale for number in point):
        raise InputError(f"--scale for {name} needs two points of finite numbers, such as 0:0,10:60")
    (raw, value), (other_raw, other_value) = scale
    if raw == other_raw or value == other_value:
        raise InputError(f"--scale for {name} needs two points that differ in both the raw and the true value")
    converted = value + (values - raw) * ((other_value - value) / (other_raw - raw))
    return Signal(column, converted, f"raw, where {raw:g} is {value:g} and {other_raw:g} is {other_value:g}")


def _as_position(name: str, signal: Signal, remarks: list[Remark]) -> Signal:
    """From 0 when healthy to 1, so a pipe's opening becomes its blockage."""
    values = signal.values
    title = signal.column.title
    if ((values < -VALVE_SLACK) | (values > 1 + VALVE_SLACK)).any():
        raise InputError(
            f"{title} is outside 0..1 as a valve's position; give --unit {name}=%, {scale_advice(kind_of(name))}, "
            f"or leave it out with --map {name}=none"
        )
    values = np.clip(values, 0, 1)
    if kind_of(name) == "pipe":
        widest = np.nanmax(values, initial=0)
        if widest < 1 - VALVE_NOISE:
            remarks.append(doubt(f"{title} is never more than {widest:.0%} open, which is taken as healthy"))
        values = (widest - values) / (widest or 1)
    if _jitters_at_rest(values):
        remarks.append(note(f"{title} is noisy, so positions within {VALVE_NOISE:.0%} of healthy count as healthy"))
        values = np.where(values < VALVE_NOISE, 0.0, values)
    return Signal(signal.column, values, signal.unit, signal.assumed)


def _jitters_at_rest(values: Array) -> bool:
    """A measured position wavers about its rest. A small opening that was commanded holds still."""
    steps = np.diff(values[values < VALVE_NOISE])
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return bool(turns > max(3, len(steps) / 10))
