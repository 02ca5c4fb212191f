"""A monitor's variables as a matrix with no gaps: a row that lacks a reading is left out, and named."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, left_out, warning
from rig.tables.alignment import aligned_rows
from rig.tables.labels import faults_marked
from rig.tables.missing import far_rows, lines_of, question_far, readings, refuse_text, without_wild
from rig.tables.table import Column

MOST_LOST_SHARE = 0.1  # of a table's rows, without a warning


@dataclass(frozen=True)
class Choice:
    """The user's say. `columns` and `exclude` hold names, numbers, ranges such as 2-9 and patterns such as temp*."""

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    label: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    healthy_labels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Samples:
    """A table's complete rows. `values` has a column for each of `columns`, and `faulty` comes from a label.

    `rows` are the samples' places in the table, counting those that were left out.
    """

    values: Array
    rows: Array
    columns: list[Column]
    faulty: Array | None
    remarks: list[Notice]
    in_file: list[Column]


def healthy_samples(
    kept: list[Column], label: Column | None, in_file: list[Column], choice: Choice, remarks: list[Notice]
) -> Samples:
    """Return the samples for training, without wild values, which would widen every limit. Faulty rows keep them."""
    values = {column: _readings(column, choice, remarks) for column in kept}
    faults = faults_marked(label, choice.healthy_labels, remarks) if label else None
    for column, own in values.items():
        is_faulty = faults == 1 if faults is not None and len(faults) == len(own) else np.zeros(len(own), bool)
        tamed = without_wild(column, np.where(is_faulty, np.nan, own), choice.missing, remarks)
        values[column] = np.where(is_faulty, own, tamed)
    return _complete_rows(values, label, faults, in_file, remarks)


def samples_to_test(
    kept: list[Column],
    label: Column | None,
    in_file: list[Column],
    choice: Choice,
    remarks: list[Notice],
    healthy: Samples,
) -> Samples:
    """Return the samples to test, with any wild values, as they may be the fault."""
    values = {column: _readings(column, choice, remarks) for column in kept}
    for column, own in values.items():
        remarks += question_far(column, own, np.concatenate(far_rows(own)))
    is_settled = healthy.faulty is not None
    faults = faults_marked(label, choice.healthy_labels, remarks, is_settled) if label else None
    return _complete_rows(values, label, faults, in_file, remarks)


def _readings(column: Column, choice: Choice, remarks: list[Notice]) -> Array:
    refuse_text(column, choice.missing)
    is_empty = np.isnan(column.values) & (column.codes is None or column.codes < 0)
    if is_empty.any():
        remarks.append(left_out(f"{lines_of(column, np.flatnonzero(is_empty))}: {column.title} is empty or NaN"))
    return readings(column, choice.missing, remarks)


def _complete_rows(
    values: dict[Column, Array],
    label: Column | None,
    faults: Array | None,
    in_file: list[Column],
    remarks: list[Notice],
) -> Samples:
    every = dict(values)
    if label and faults is not None:
        every[label] = faults
        if len(unlabelled := np.flatnonzero(np.isnan(faults))):
            remarks.append(left_out(f"{lines_of(label, unlabelled)}: {label.title} has no label"))
    rows = aligned_rows(list(every), remarks)
    matrix = np.column_stack([own[wanted] for own, wanted in zip(every.values(), rows, strict=True)])
    gaps = np.isnan(matrix)
    complete = ~gaps.any(axis=1)
    if np.mean(~complete) > MOST_LOST_SHARE:
        worst = list(every)[gaps.sum(axis=0).argmax()]
        problem = f"{np.sum(~complete)} of {len(matrix)} rows lack a value, most often in {worst.title}"
        advice = "--exclude leaves a variable out, and --missing none keeps numbers that look like codes"
        if not complete.any():
            raise InputError(f"{problem}; {advice}")
        remarks.append(warning(f"{problem}, and are left out; {advice}"))
    faulty = matrix[complete, -1] != 0 if label else None
    return Samples(matrix[complete, : len(values)], np.flatnonzero(complete), list(values), faulty, remarks, in_file)
