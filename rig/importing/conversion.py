"""Turns a column into a signal in cm, cm³/s or an opening of 0..1, by its unit or from raw values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, note, warning
from rig.importing.mapping import LogMapping
from rig.importing.recognition import FLAGS, LEVELS, NEEDED, VALVES, check_signal_names, kind_of
from rig.profiles.channels import Channel, MotorValve
from rig.profiles.profile import Profile
from rig.tables.labels import EMPTY, faults_marked
from rig.tables.missing import NO_GUESSING, readings, refuse_text, unreadable_rows, without_wild
from rig.tables.names import stated_unit
from rig.tables.table import Column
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
    """A signal read from a column. `unit` is the file's, unless it is `assumed`. `unreadable` rows are NaN."""

    column: Column
    values: Array
    unit: str
    assumed: bool = False
    unreadable: Array = field(default_factory=lambda: np.zeros(0, int))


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
    columns: Mapping[str, Column], choices: LogMapping, profile: Profile, remarks: list[Notice]
) -> dict[str, Signal]:
    """The units and scales in `choices` are keyed by a signal such as "h1", or by a kind such as "h"."""
    units = choices.units
    scales = choices.scales
    # In tankrig's own export every number is a reading, though a sensor's fault may make it wild.
    codes = [*choices.missing, NO_GUESSING] if "scored" in columns else choices.missing
    check_signal_names("--unit", units, ("t", *SCALED))
    check_signal_names("--scale", scales, SCALED)
    if both := set(units) & set(scales):
        raise InputError(f"{min(both)} has both --unit and --scale; give one, with --scale's values in cm or cm³/s")
    signals = {}
    for name, column in columns.items():
        if column.clock:
            raise InputError(f"{column.title} holds clock times, so it cannot be {name}; check --map")
        if name == "fault":
            signals[name] = Signal(column, _faults(column, choices.healthy_labels, remarks), "flag")
            continue
        values, unreadable = _numbers(name, column, codes, remarks)
        key = name if name in units or name in scales else kind_of(name)
        if name in FLAGS:
            signal = Signal(column, values, "flag")
        elif key in scales:
            signal = _scaled(name, column, values, scales[key], profile)
        else:
            signal = _in_unit(name, column, values, units.get(key), remarks)
        if name in VALVES:
            signal = _as_position(name, signal, remarks)
        signals[name] = replace(signal, unreadable=unreadable)
    return signals


def _faults(column: Column, healthy: Sequence[str], remarks: list[Notice]) -> Array:
    """A column that is filled only during a fault is healthy where it is empty."""
    is_empty = np.isnan(column.values) & (column.codes is None or column.codes < 0)
    if not healthy and not column.words and is_empty.any() and not (column.values == 0).any():
        healthy = [EMPTY]
    return faults_marked(column, healthy, remarks)


def _numbers(name: str, column: Column, codes: Sequence[str], remarks: list[Notice]) -> tuple[Array, Array]:
    """Return a column's values, with NaN for no reading, and the rows with text that could not be read."""
    words = [word.lower() for word in column.words]
    if kind_of(name) in ("leak", "pipe") and column.codes is not None and set(words) <= set(_STATES):
        states = np.array([_STATES[word] for word in words])
        return np.where(column.codes >= 0, states[column.codes], column.values), np.zeros(0, int)
    if column.is_blank:
        refuse_text(column, codes)
    values = readings(column, codes, remarks)
    if name in NEEDED and not column.is_blank and np.isnan(values).all():
        raise InputError(
            f"{column.title} holds only codes for no reading, such as {np.nanmin(column.values):.10g}; "
            f"choose another column with --map {name}=COLUMN, or give --missing {NO_GUESSING} if they are readings"
        )
    if name in LEVELS:  # unlike a pump or a valve, water cannot jump
        started = np.cumsum(np.nan_to_num(values) != 0) > 0  # zeros at start-up have a rule of their own
        values = np.where(started, without_wild(column, np.where(started, values, np.nan), codes, remarks), values)
    return values, unreadable_rows(column, codes)


def _in_unit(name: str, column: Column, values: Array, given: str | None, remarks: list[Notice]) -> Signal:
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
            remarks.append(warning(f"{column.title} passes 1, so was read in per cent; --unit {name}=% confirms that"))
        return Signal(column, values * known[unit], unit, assumed=True)
    if (unit := usual_unit(text) or "") not in known:
        unused = "" if name in NEEDED else f", or leave it out with --map {name}=none"
        raise InputError(
            f"{column.title}: unit '{text}' is unknown; give --unit {kind}=UNIT, from {', '.join(known)}, "
            f"or {scale_advice(kind)}{unused}"
        )
    if in_file in known and known[in_file] != known[unit]:
        remarks.append(warning(f"{column.title} states {stated}, but was read in {unit}, as --unit asks"))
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


def _as_position(name: str, signal: Signal, remarks: list[Notice]) -> Signal:
    """Scale a valve's signal from 0 when healthy to 1, so a pipe's opening becomes its blockage."""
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
            remarks.append(warning(f"{title} is never more than {widest:.0%} open, which is taken as healthy"))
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
