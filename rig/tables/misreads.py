"""Checks on a table that has been read. They see a misreading by its effect, whatever wrote the file."""

from collections.abc import Sequence

import numpy as np

from models.base import Array, InputError
from rig.tables.table import Table

ROWS_COMPARED = 10
MOST_PLACES = 100
JUMP_IN_STEPS = 10
FEWEST_FROZEN_ROWS = 6
CHANCE_OF_FROZEN = 1e-3


def check_not_shifted(table: Table, short_lines: Sequence[int]) -> None:
    """Refuse a line with too few cells, if its values carry on those of a column further right."""
    rows = np.searchsorted(table.lines, short_lines)
    rows = rows[rows < len(table.lines) - 1]  # the last may be torn
    for row in rows[np.diff(rows, prepend=0) > 1][:MOST_PLACES]:
        before = np.array([column.values[max(row - ROWS_COMPARED, 0) : row] for column in table.columns])
        now = np.array([column.values[row] for column in table.columns])
        room = JUMP_IN_STEPS * np.abs(np.diff(before)).max(axis=1, initial=0)
        has_jumped = (np.abs(now - before[:, -1]) > room) & (room > 0)
        for lost in range(1, min(int(np.isnan(now).sum()), MOST_PLACES) + 1):
            if (has_jumped[:-lost] & (np.abs(now[:-lost] - before[lost:, -1]) <= room[lost:])).any():
                raise InputError(
                    f"line {table.lines[row]} has too few cells, so its values lie in the wrong columns; "
                    "put in the missing separator, or split the file there"
                )


def check_marks(table: Table, decimal: str) -> None:
    """Refuse a column that goes from 997 to 1.046, as its decimal mark sets off thousands."""
    for column in table.columns:
        values = np.abs(column.values[np.isfinite(column.values)])
        if not len(values) or not 100 <= values.max() < 1000:
            continue
        hundreds = (values >= 100) & (values < 1000) & (values % 1 == 0)
        units = (values >= 1) & (values < 10)
        if not (hundreds | units).all() or not (values[units] % 1).any() or len(np.unique(values[hundreds])) < 3:
            continue
        if np.allclose(values[units].round(3), values[units], rtol=0):
            mark = "comma" if decimal == "," else "point"
            raise InputError(
                f"{column.title} has both {values[hundreds].max():g} and {values[units].min():.3f}, so the {mark} "
                "seems to set off thousands; save the file with no thousands mark"
            )


def frozen_rows(values: Array) -> Array:
    """Mark the rows (n, k) that repeat the one before for longer than the noise of the others allows."""
    frozen = np.zeros(len(values), bool)
    steps = np.diff(values, axis=0)
    same = ~steps.any(axis=1) & (values[1:] > 0).all(axis=1)  # an empty tank's reading may be clipped
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    for first, end in edges[np.argsort(-lengths)[:MOST_PLACES]]:
        if end - first < FEWEST_FROZEN_ROWS:
            break
        # Only the rows beside it tell whether the sensors are noisy at this level.
        beside = steps[max(first - 3 * ROWS_COMPARED, 0) : first], steps[end + 1 : end + 3 * ROWS_COMPARED]
        sides = [each for each in beside if len(each) >= ROWS_COMPARED]
        is_noisy = all(np.mean(each[1:] * each[:-1] < 0) > 0.2 for each in sides)
        chance = max((np.mean(~each.any(axis=1)) + 1 / len(each) for each in sides), default=1.0)
        if is_noisy and len(values) * min(chance, 1.0) ** (end - first) < CHANCE_OF_FROZEN:
            frozen[first + 1 : end + 1] = True
    return frozen
