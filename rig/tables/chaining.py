"""Puts the consecutive files of one log end to end, as if they were one."""

import collections
import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, note
from rig.tables.clocks import Times, read_times, shifts_s, time_columns
from rig.tables.mending import turns_between
from rig.tables.table import NO_WORD, Column, Table, check_size
from rig.tables.tags import is_called_value, untimed_columns


class _Part(NamedTuple):
    """One file. `shift_s` puts its dates on the clock of the first that was given."""

    file: str
    table: Table
    clock: Times
    shift_s: float
    start_s: float
    end_s: float


def chained(tables: Mapping[str, Table], remarks: list[Notice]) -> dict[str, Table]:
    """Join the tables with the same columns that follow one another, under the first one's file name."""
    alike = collections.defaultdict(list)
    for file, table in tables.items():
        alike[_layout(table) or file].append(file)
    result: dict[str, Table] = {}
    for files in alike.values():
        parts = _in_order({file: tables[file] for file in files}) if len(files) > 1 else None
        if parts is None:
            result |= {file: tables[file] for file in files}
            continue
        remarks.append(note(f"{', '.join(part.file for part in parts)} follow one another, and are read as one log"))
        result[parts[0].file] = _one_table(parts)
    return result


def _time_of(table: Table) -> Column | None:
    own = [column.time for column in table.columns if column.time]
    return next(iter(own or sorted(time_columns(table), key=lambda column: not column.origins_s)), None)


def _layout(table: Table) -> Hashable:
    """Return a key that is equal for files that may belong to one log, or None for one that cannot be chained."""
    time = _time_of(table)
    signals = untimed_columns(table)
    if time is None or (len(signals) == 1 and is_called_value(signals[0])):  # then the file's name is the signal's
        return None
    if any(len(column.values) != len((column.time or time).values) for column in signals):
        return None
    if all(column.is_tag for column in signals):  # a tag that did not change may be in one file only
        return time.label, "tags"
    return frozenset(_by_name(table))


def _by_name(table: Table) -> dict[tuple[str, str, int], Column]:
    seen = collections.Counter[str]()
    columns = {}
    for column in table.columns:
        seen[column.label] += 1
        columns[column.label, column.unit, seen[column.label]] = column
    return columns


def _in_order(tables: Mapping[str, Table]) -> list[_Part] | None:
    """Order files by name, as the clock may wrap between two, or else by time. Return None if they overlap."""
    try:
        clocks = [read_times(time, None, []) for table in tables.values() if (time := _time_of(table))]
    except InputError:
        return None
    if any(np.isnan(clock.seconds).all() for clock in clocks) or len({bool(each.origins_s) for each in clocks}) > 1:
        return None
    shifts = shifts_s(clocks, []) if clocks[0].origins_s else [0.0] * len(clocks)
    parts = []
    for (file, table), clock, shift_s in zip(tables.items(), clocks, shifts, strict=True):
        seconds = clock.seconds[~np.isnan(clock.seconds)] + shift_s
        if np.sum(np.diff(seconds) < 0) > len(seconds) / 5:
            seconds = np.sort(seconds)
        parts.append(_Part(file, table, clock, shift_s, seconds[0], seconds[-1]))
    for order in (sorted(parts, key=_numbered_name), sorted(parts, key=lambda part: part.start_s)):
        if all(_follows(*pair) for pair in itertools.pairwise(order)):
            return order
    return None


def _numbered_name(part: _Part) -> str:
    """Return a file's name with its numbers padded, so that log9 sorts before log10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), part.file)


def _follows(earlier: _Part, later: _Part) -> bool:
    if later.start_s == earlier.start_s:
        return False
    shorter_s = min(abs(part.end_s - part.start_s) for part in (earlier, later))
    overlaps_little = later.start_s >= earlier.end_s - shorter_s / 2
    return overlaps_little or turns_between(earlier.clock, earlier.end_s, later.start_s)


def _one_table(parts: Sequence[_Part]) -> Table:
    pieces = collections.defaultdict(list)
    for part in parts:
        for key, column in _by_name(part.table).items():
            pieces[key].append((part.file, column))
    made: dict[tuple[Column, ...], Column] = {}

    def one_column(own: Sequence[tuple[str, Column]]) -> Column:
        """Join the files' parts of a column, only once, as several signals may share a time."""
        key = tuple(column for _, column in own)
        if key not in made:
            made[key] = whole = _end_to_end(own)
            if all(column.time for column in key):
                whole.time = one_column([(file, column.time) for file, column in own if column.time])
            whole.parts = tuple(
                one_column([(file, column.parts[index]) for file, column in own])
                for index in range(min(len(column.parts) for column in key))
            )
        return made[key]

    lines = np.concatenate([part.table.lines for part in parts])
    check_size(len(lines), len(pieces))
    columns = [one_column(own) for own in pieces.values()]
    for number, column in enumerate(columns, 1):
        column.number = number if column.is_tag else column.number
    return Table(columns, lines)


def _end_to_end(pieces: Sequence[tuple[str, Column]]) -> Column:
    files = [file for file, _ in pieces]
    columns = [column for _, column in pieces]
    starts = np.cumsum([0, *(len(column.values) for column in columns[:-1])]).tolist()
    flaws = [
        (start + column.flaw[0], f"{file}, {column.flaw[1]}")
        for start, file, column in zip(starts, files, columns, strict=True)
        if column.flaw
    ]
    words = list(dict.fromkeys(word for column in columns for word in column.words))
    return replace(
        columns[0],
        values=np.concatenate(_on_one_clock(columns)),
        lines=np.concatenate([column.line_numbers() for column in columns]),
        flaw=next(iter(flaws), None),
        words=tuple(words),
        codes=np.concatenate([_codes_among(words, column) for column in columns]) if words else None,
        chained=tuple(zip(starts, files, strict=True)),
    )


def _on_one_clock(columns: Sequence[Column]) -> list[Array]:
    """Return the files' times on one clock, since dates count from each file's own first day."""
    if not all(column.clock and column.origins_s for column in columns):
        return [column.values for column in columns]
    clocks = [Times(column, column.values, "clock", False, column.origins_s, True) for column in columns]
    return [column.values + shift_s for column, shift_s in zip(columns, shifts_s(clocks, []), strict=True)]


def _codes_among(words: Sequence[str], column: Column) -> Array:
    if column.codes is None:
        return np.full(len(column.values), NO_WORD)
    places = {word: place for place, word in enumerate(words)}
    return np.array([*(places[word] for word in column.words), NO_WORD])[column.codes]
