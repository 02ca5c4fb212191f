"""Reads a run's samples.csv, even one that is torn or has lost a block."""

import logging
from pathlib import Path

import numpy as np

from designs.files import naming
from models.base import Array, InputError
from rig.events import Sample
from rig.tables.reading import read_table
from rig.tables.table import ZEROED_LINES, Table, check_size

REQUIRED_COLUMNS = ("t", "u1", "u2", "h1", "h2", "h3", "leak1", "leak2", "leak3", "valid")
COLUMNS = (
    *REQUIRED_COLUMNS,
    *("sp1", "sp2", "added1", "added2", "added3", "fault", "scored"),
    *("lost1", "lost2", "lost3", "withheld1", "withheld2", "software"),
)
_FLAGS = ("valid", "fault", "scored")
_MEASURED = ("u1", "u2", "h1", "h2", "h3")


def row_of(sample: Sample) -> tuple[float, ...]:
    """Return a sample's values in the order of `COLUMNS`."""
    measured = (sample.t, *sample.flows, *sample.levels, *sample.leaks, int(sample.valid), *sample.setpoint)
    injected = (*sample.leak_cm3s, *sample.withheld_cm3s, int(sample.in_software))
    return (*measured, *sample.added_cm, int(sample.fault), int(sample.scored), *injected)


def read_samples(path: Path, period_s: float) -> dict[str, Array]:
    """Read and check those of `COLUMNS` that the file has. An empty file has the required ones."""
    table = read_table(path, may_be_empty=True)
    if not table.columns:
        return {name: np.zeros(0) for name in REQUIRED_COLUMNS}
    damage = [remark for remark in table.remarks if remark.kind == ZEROED_LINES]
    with naming(path):
        columns = _named_columns(table, header_may_be_lost=bool(damage))
        lines = table.lines[: len(columns["t"])]
        _check_values(columns, lines)
        places = _places(columns["t"], lines, period_s, bool(damage))
    if not damage:
        return columns
    logging.getLogger("tankrig").warning(f"{path}: {damage[0]}; they count as a gap")
    return _with_gaps(columns, places, period_s)


def _named_columns(table: Table, header_may_be_lost: bool) -> dict[str, Array]:
    named = {column.names[-1].lower(): column for column in table.columns if column.names}
    if header_may_be_lost and not named:
        named = dict(zip(COLUMNS, table.columns, strict=False))  # each format has only added columns
    if missing := [name for name in REQUIRED_COLUMNS if name not in named]:
        raise InputError(f"column {missing[0]} is missing; restore the header {','.join(COLUMNS)}")
    # The last of our columns is a one-digit flag, so a last row that has it is whole.
    last_flag = next(named[name] for name in ("software", "scored", "valid") if name in named)
    rows = len(table.lines)
    if rows and np.isnan(last_flag.values[-1]):
        rows -= 1
    return {name: named[name].numbers(rows) for name in COLUMNS if name in named}


def _refuse(wrong: Array | np.bool, lines: Array, problem: str) -> None:
    if wrong.any():
        raise InputError(f"line {lines[wrong.argmax()]}: {problem}; restore the file, or import it as a log")


def _check_values(columns: dict[str, Array], lines: Array) -> None:
    def together(*names: str) -> Array:
        return np.array([columns[name] for name in names if name in columns])

    _refuse(~np.isin(together(*_FLAGS), (0, 1)).all(axis=0), lines, "valid, fault and scored must each be 0 or 1")
    measured = (np.abs(together(*_MEASURED)) < 1e6).all(axis=0)
    _refuse((columns["valid"] == 1) & ~measured, lines, "a valid row lacks a level or a flow")
    leaks = together("leak1", "leak2", "leak3")
    _refuse(~((leaks >= 0) & (leaks <= 1)).all(axis=0), lines, "a leak opening is not in 0..1")


def _places(t: Array, lines: Array, period_s: float, damaged: bool) -> Array:
    """Each row's number in the run. Rows may be missing only where a damaged line was left out."""
    steps = np.ones(len(t))
    steps[:1] = 0
    start_s = t[:1]
    if damaged:
        after_damage = np.diff(lines, prepend=-1) > 1  # the first row too
        start_s = start_s - period_s * np.rint(start_s / period_s)
        stated = np.rint(np.diff(t, prepend=start_s) / period_s)
        steps = np.where(after_damage & (stated >= 1), stated, steps)
    places = np.cumsum(steps)
    _refuse(~(np.abs(t - start_s - period_s * places) < period_s / 100), lines, "t is out of step")
    check_size(int(places.max(initial=0)), 0)
    return places.astype(int)


def _with_gaps(columns: dict[str, Array], places: Array, period_s: float) -> dict[str, Array]:
    """Fill in lost rows, which are invalid and have no levels or flows. The rest is as in the row before."""
    if not len(places):
        return columns
    rows = np.arange(places[-1] + 1)
    before = np.maximum(np.searchsorted(places, rows, side="right") - 1, 0)
    lost = places[before] != rows
    filled = {name: values[before] for name, values in columns.items()}
    filled["t"] = np.round(filled["t"] + (rows - places[before]) * period_s, 6)
    filled["valid"][lost] = 0
    for name in _MEASURED:
        filled[name][lost] = np.nan
    return filled
