"""Lines up columns with different lengths or times, so that each has a row for every sample."""

from collections.abc import Sequence

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, note, warning
from rig.tables.clocks import nearly_as_long, read_times, shifts_s
from rig.tables.missing import refuse_text
from rig.tables.table import Column


def aligned_rows(columns: Sequence[Column], remarks: list[Notice]) -> list[Array]:
    """Return each column's row for each sample."""
    return _rows_by_time(columns, remarks) or _rows_by_count(columns, remarks)


def _rows_by_count(columns: Sequence[Column], remarks: list[Notice]) -> list[Array]:
    shortest = min(columns, key=lambda column: len(column.values))
    count = len(shortest.values)
    longest = max(len(column.values) for column in columns)
    if not nearly_as_long(count, longest):
        raise InputError(
            f"{shortest.title} has {count} values where others have {longest}; leave it out with --exclude"
        )
    if count < longest:
        remarks.append(warning(f"kept the first {count} of {longest} rows, as there are no more in {shortest.title}"))
    return [np.arange(count)] * len(columns)


def _rows_by_time(columns: Sequence[Column], remarks: list[Notice]) -> list[Array]:
    """Each column's latest reading at the slowest one's times. Averaging would shrink the covariance."""
    stamps = [column.time for column in columns if column.time]
    if len(stamps) < len(columns) or len(set(stamps)) == 1:
        return []
    for time in stamps:
        refuse_text(time)
    clocks = [read_times(time, None, remarks) for time in stamps]
    times = []
    rows = []
    for column, clock, shift_s in zip(columns, clocks, shifts_s(clocks, remarks), strict=True):
        timed = np.flatnonzero(~np.isnan(clock.seconds[: len(column.values)]))
        if len(timed) < 2:
            raise InputError(f"{column.title} has fewer than two readings; leave it out with --exclude")
        rows.append(timed[np.argsort(clock.seconds[timed], kind="stable")])
        times.append((clock.seconds[rows[-1]] + shift_s).round(6))
    if all(np.array_equal(each, times[0]) for each in times):
        return rows
    slowest = max(range(len(times)), key=lambda index: float(np.median(np.diff(times[index]))))
    start_s = max(each[0] for each in times)
    end_s = min(each[-1] for each in times)
    shared = times[slowest][(times[slowest] >= start_s) & (times[slowest] <= end_s)]
    if not len(shared):
        raise InputError("its variables share no stretch of time; choose some that do with --columns")
    remarks.append(note(f"the variables' times differ, so each is read at {len(shared)} of {columns[slowest].title}"))
    return [own[np.searchsorted(each, shared, "right") - 1] for own, each in zip(rows, times, strict=True)]
