"""Works out which column of someone's log is which signal."""

import re
from collections.abc import Iterable, Mapping, Sequence

from models.base import InputError
from rig.tables.clocks import time_columns, time_of
from rig.tables.logs import Log
from rig.tables.names import bare_names, listing, matching, stated_unit, words_of
from rig.tables.table import ENCODING, Column
from rig.tables.units import RAW_UNITS, plain, usual_unit

FLOWS = ("u1", "u2")
LEVELS = ("h1", "h2", "h3")
LEAKS = ("leak1", "leak2", "leak3")
CLOGS = ("clog13", "clog32", "clog20")  # how far a pipe is blocked
PIPES = ("pipe13", "pipe32", "pipe20")  # how far its valve is open
FLAGS = ("valid", "fault", "scored")
NEEDED = FLOWS + LEVELS
VALVES = LEAKS + CLOGS + PIPES
SIGNALS = ("t", *NEEDED, *VALVES, *FLAGS)
NO_COLUMN = "none"
EXPORTED_CLOCK = "clock_time"

_NOT_CHAINED = "import the files one at a time: only those with the same columns, at successive times, are chained"
_POSITION = {"valve", "ventil", "v", "opening", "open", "pos", "position", "stellung", "state", "tank", "t"}
_OUTLET = {"outlet", "out", "outflow", "drain"}
# A name must have one of the first words, and no word outside the two sets.
_WORDS = {
    "leak": ({"leak", "leck", "leakage", "leckage"}, _POSITION),
    "clog": ({"clog", "clogging", "clogged", "blockage", "block", "verstopfung"}, _POSITION | _OUTLET | {"pipe"}),
    "pipe": ({"pipe", "valve", "ventil", "v", "connection"}, _POSITION | _OUTLET),
    "u": (
        {"u", "q", "qin", "pump", "pumpe", "flow", "inflow", "flowrate", "zufluss"},
        {"in", "rate", "command", "cmd", "input"},
    ),
    "h": (
        {"h", "l", "level", "lvl", "height", "tank", "fullstand", "fuellstand", "niveau", "y", "x"},
        {"water", "of", "in", "t"},
    ),
}
_PORT = re.compile(r"(?i)[./:](pv|val|value|in1|out1)$")  # what a historian or Simulink adds to a signal's name
_SAME_PIPE = {"31": "13", "23": "32"}


def kind_of(signal: str) -> str:
    return signal.rstrip("0123")


def recognise(name: str) -> str | None:
    """The signal, other than the time, that a column of this name usually holds."""
    if plain(name) in FLAGS:
        return plain(name)
    words = words_of(name)
    digits = "".join(re.findall(r"\d", plain(name))).lstrip("0")
    for kind, (telling, allowed) in _WORDS.items():
        is_outlet = kind in ("clog", "pipe") and words & _OUTLET and digits in ("", "2")
        signal = kind + ("20" if is_outlet else _SAME_PIPE.get(digits, digits))
        if words & telling and words <= telling | allowed and signal in NEEDED + VALVES:
            return signal
    return None


def _guess(column: Column) -> tuple[str, int] | None:
    """The signal, and a rank that is lower for a surer match."""
    is_raw = usual_unit(stated_unit(column) or "") in RAW_UNITS
    names = bare_names(column)
    for name in names:
        if signal := recognise(name):
            return signal, int(is_raw or (signal in VALVES and plain(name) != signal))
    # The end of a path such as MAIN.fLevel1, without the letters that give its type.
    paths = [_PORT.sub("", name.replace('"', "")) for name in (*names, *column.aliases)]
    ends = [re.split(r"[./\\:]", path)[-1] for path in paths]
    for end in ends:
        for name in bare_names(Column(0, (end,), column.values)):
            if signal := recognise(name) or recognise(re.sub(r"^(f|r|lr|n|i|b)(?=[A-Z])", "", name)):
                return signal, 2
    return None


def check_signal_names(option: str, given: Iterable[str], known: Sequence[str]) -> None:
    if unknown := set(given) - set(known):
        raise InputError(f"{option} {min(unknown)}: no such signal; choose from {', '.join(known)}")


def mapped_columns(log: Log, signal: str, wanted: str) -> list[Column]:
    """One column, or for the time one in each file. There is none if the user says so."""
    found = matching(log.columns, wanted)
    if not found and plain(wanted) == NO_COLUMN:
        return []
    if len(found) == 1 or (signal == "t" and found and len({column.file for column in found}) == len(found)):
        return found
    raise InputError(
        f"--map {signal}={wanted}: no single column has that name; give a name or number from {listing(log.columns)}"
    )


def recognised_columns(log: Log, taken: Sequence[Column] = ()) -> dict[str, list[Column]]:
    """Return the columns that match each signal best."""
    ranked: dict[str, dict[int, list[Column]]] = {}
    for column in log.columns:
        if column not in taken and not column.clock and (guess := _guess(column)):
            ranked.setdefault(guess[0], {}).setdefault(guess[1], []).append(column)
    return {signal: ranks[min(ranks)] for signal, ranks in ranked.items()}


def find_columns(log: Log, mapping: Mapping[str, str]) -> dict[str, Column]:
    """Every signal's column but the time's. `mapping` overrules what the names suggest."""
    check_signal_names("--map", mapping, SIGNALS)
    mapped = {signal: mapped_columns(log, signal, wanted) for signal, wanted in mapping.items()}
    taken = [column for columns in mapped.values() for column in columns]
    if len(set(taken)) < len(taken):
        raise InputError("--map gives one column to two signals; give each its own")
    chosen = {}
    for signal, columns in (recognised_columns(log, taken) | mapped).items():
        if len(columns) > 1 and signal != "t":
            first, second = columns[:2]
            how = "NUMBER" if not first.file else f"FILE:NUMBER, or {_NOT_CHAINED}"
            raise InputError(
                f"both {first.title} and {second.title} could be {signal}; choose with --map {signal}={how}"
            )
        if columns:
            chosen[signal] = columns[0]
    absent = [pump for pump in FLOWS if mapped.get(pump) == []]
    if missing := [signal for signal in NEEDED if signal not in (*chosen, *absent)]:
        clues = [str(remark) for remark in log.remarks if remark.level != "note" or remark.kind == ENCODING]
        if len(missing) == 1 and missing[0] in FLOWS:
            clues.insert(0, f"if that pump was never on, give --map {missing[0]}={NO_COLUMN}")
        raise InputError(
            f"no column was recognised as {', '.join(missing)}. For a plant that is not three tanks, use "
            f"`tankrig monitor`; otherwise use --map {missing[0]}=COLUMN, "
            f"from {listing(log.columns)}" + "".join(f"; {clue}" for clue in clues[:5])
        )
    return {signal: chosen[signal] for signal in SIGNALS[1:] if signal in chosen}


def find_times(log: Log, chosen: Mapping[str, Column], wanted: str | None) -> dict[str, Column | None]:
    """Each signal's column of times. `wanted` is the user's choice."""
    mapped = mapped_columns(log, "t", wanted) if wanted else None
    times: dict[str, Column | None] = {}
    for table in log.tables:
        own = [column for column in mapped or () if column in table.columns]
        candidates = own or [column for column in time_columns(table) if column not in chosen.values()]
        if "scored" in chosen and not own:  # tankrig's own export has the clock beside t
            candidates = [column for column in candidates if column.label != EXPORTED_CLOCK] or candidates
        # Naming one of the times that the file itself pairs with its signals does not undo that pairing.
        overruled = bool(own) and all(column.time is not own[0] for column in table.columns)
        for signal, column in chosen.items():
            if column not in table.columns:
                continue
            if mapped == []:
                times[signal] = None
            else:
                times[signal] = own[0] if overruled else time_of(column, candidates)
    return {signal: times[signal] for signal in chosen}
