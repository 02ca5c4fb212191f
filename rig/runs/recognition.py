"""Works out which column of someone's log is which signal, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.base import Array, InputError
from rig.tables.table import Column, Table

NEEDED = ("u1", "u2", "h1", "h2", "h3")
OPTIONAL = ("t", "leak1", "leak2", "leak3", "valid", "fault", "scored")

# Factors to s, cm, cm³/s and openings of 0..1. The first is assumed where a column names no unit.
UNITS: dict[str, dict[str, float]] = {
    "t": {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600},
    "h": {"cm": 1, "mm": 0.1, "m": 100},
    "u": {"cm3/s": 1, "ml/s": 1, "cc/s": 1, "ml/min": 1 / 60, "cm3/min": 1 / 60, "l/s": 1000, "l/min": 1000 / 60}
    | {"lpm": 1000 / 60, "l/h": 1 / 3.6, "m3/s": 1e6, "m3/h": 1e6 / 3600},
    "leak": {"0..1": 1, "%": 0.01},
}
# A name must have one of the first words, and no word outside the two sets.
_WORDS = {
    "leak": ({"leak", "leck"}, {"tank", "valve", "opening", "t"}),
    "u": (
        {"u", "q", "qin", "pump", "pumpe", "flow", "inflow", "flowrate", "zufluss"},
        {"in", "rate", "command", "cmd", "input"},
    ),
    "h": (
        {"h", "l", "level", "lvl", "height", "tank", "fullstand", "fuellstand", "niveau", "y", "x"},
        {"water", "of", "in", "t"},
    ),
    "t": (
        {"t", "time", "zeit", "timestamp", "datetime", "seconds", "elapsed", "tout", "clock"},
        {"date", "stamp", "of", "day"},
    ),
}


@dataclass(frozen=True, eq=False)
class Signal:
    """`values` are in s, cm or cm³/s. `unit` is the file's, and `assumed` says that the file named none."""

    column: Column
    values: Array
    unit: str
    assumed: bool


def _kind(signal: str) -> str:
    return signal.rstrip("123")


def _plain(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).lower().strip()


def _unit_key(text: str) -> str:
    """The same for l/min, L per min and l_min."""
    return re.sub(r"per|[\s_/^*()\[\]]", "", _plain(text)).replace("sec", "s")


_KNOWN_UNITS = {_unit_key(unit) for units in UNITS.values() for unit in units}


def _name_and_unit(column: Column) -> tuple[list[str], str | None]:
    """The header texts that may be the column's name, and the unit that any of them states."""
    names, unit = [], None
    for index, text in enumerate(column.names):
        if bracketed := re.fullmatch(r"(.*?)[\[(]([^\])]*)[\])]\s*", text):
            text, unit = bracketed[1], bracketed[2]
        elif index and (_unit_key(text) in _KNOWN_UNITS or text in ("V", "mV", "mA", "in", "gpm")):
            text, unit = "", text
        else:
            cuts = [cut.end() for cut in re.finditer(r"[\s_/,]+(in )?", text)]
            if cut := next((cut for cut in cuts if _unit_key(text[cut:]) in _KNOWN_UNITS | {"v", "ma"}), None):
                text, unit = re.sub(r"[\s_/,]+(in )?$", "", text[:cut]), text[cut:]
        if text.strip():
            names.append(text.strip())
    return [*reversed(names), " ".join(names)], (unit if unit and unit.strip() not in ("-", "") else None)


def recognise(name: str) -> str | None:
    """The signal that a column of this name usually holds."""
    text = _plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    words, digits = set(re.findall("[a-z]+", text)), "".join(re.findall(r"\d", text)).lstrip("0")
    if text in OPTIONAL:
        return text
    for kind, (telling, allowed) in _WORDS.items():
        if words & telling and words <= telling | allowed and kind + digits in NEEDED + OPTIONAL:
            return kind + digits
    return None


def _mapped(table: Table, signal: str, wanted: str) -> Column:
    key = _plain(wanted)
    for matches in (
        [c for c in table.columns if key == _plain(c.label)],
        [c for c in table.columns if key in map(_plain, (*c.names, *_name_and_unit(c)[0]))],
        [c for c in table.columns if key == str(c.number)],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"--map {signal}={wanted}: no single column has that name; give a name or number from {_listing(table)}"
    )


def _listing(table: Table) -> str:
    return ", ".join(f"{c.number} '{c.label[:30]}'" if c.names else str(c.number) for c in table.columns[:20])


def find_signals(table: Table, mapping: Mapping[str, str], units: Mapping[str, str]) -> dict[str, Signal]:
    """`mapping` names a column for a signal. `units` is keyed by signal, or by "h" or "u" for all of a kind."""
    for option, keys, known in (
        ("--map", mapping, NEEDED + OPTIONAL),
        ("--unit", units, (*NEEDED, "t", "h", "u", "leak")),
    ):
        if unknown := set(keys) - set(known):
            raise InputError(f"{option} {min(unknown)}: no such signal; choose from {', '.join(known)}")
    chosen = {signal: _mapped(table, signal, wanted) for signal, wanted in mapping.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("--map gives one column to two signals; give each its own")
    taken = list(chosen.values())
    for column in table.columns:
        signal = next(filter(None, map(recognise, _name_and_unit(column)[0])), None)
        if signal is None or signal in mapping or column in taken:
            continue
        if signal == "t" and "t" in chosen and chosen["t"].clock != column.clock:
            column = chosen["t"] if column.clock else column  # elapsed time is finer than a clock
        elif signal in chosen:
            raise InputError(
                f"both '{chosen[signal].label}' and '{column.label}' could be {signal}; "
                f"choose with --map {signal}=NUMBER"
            )
        chosen[signal] = column
    if "t" not in chosen and len(clocks := [column for column in table.columns if column.clock]) == 1:
        chosen["t"] = clocks[0]
    if missing := [signal for signal in NEEDED if signal not in chosen]:
        raise InputError(
            f"no column was recognised as {', '.join(missing)}; use --map {missing[0]}=COLUMN, from {_listing(table)}"
        )
    return {name: _converted(name, chosen[name], units) for name in ("t", *NEEDED, *OPTIONAL[1:]) if name in chosen}


def _converted(signal: str, column: Column, units: Mapping[str, str]) -> Signal:
    kind, values = _kind(signal), column.numbers()
    values = np.where(np.isfinite(values), values, np.nan)
    if column.clock and kind != "t":
        raise InputError(f"'{column.label}' holds clock times, so it cannot be {signal}; check --map")
    if column.clock or kind not in UNITS:
        return Signal(column, values, "clock" if column.clock else "flag", False)
    stated = units.get(signal) or units.get(kind) or _name_and_unit(column)[1]
    unit = next((name for name in UNITS[kind] if stated is None or _unit_key(name) == _unit_key(stated)), None)
    if unit is None:
        raise InputError(
            f"'{column.label}': unit '{stated}' is unknown; give --unit {kind}=UNIT, from {', '.join(UNITS[kind])}"
        )
    return Signal(column, values * UNITS[kind][unit], unit, stated is None)
