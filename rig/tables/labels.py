"""Reads a column that marks faulty rows, and asks which label is healthy where that is not plain."""

from collections.abc import Sequence

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, warning
from rig.tables.cells import CellReader
from rig.tables.missing import readings
from rig.tables.names import named
from rig.tables.table import Column

EMPTY = "empty"
"""How the user names a cell with no label."""

_HEALTHY_LABELS = ("0", "normal", "ok", "healthy", "good", "nominal", "benign", "no fault", "fault-free", "fault free")
_NAMES_OF_HEALTH = {"normal", "ok", "healthy", "health", "good", "valid", "pass", "inlier", "is"}
MOST_LISTED = 8


def faults_marked(label: Column, healthy: Sequence[str], remarks: list[Notice], is_settled: bool = False) -> Array:
    """Return 1 for a faulty row, 0 for a healthy one, and NaN for one with no label.

    `healthy` are the user's labels for health. It `is_settled` once another table has shown that the usual ones apply.
    """
    is_healthy = _rows_with(label, healthy or _HEALTHY_LABELS)
    is_text = np.zeros(len(is_healthy), bool) if label.codes is None else label.codes >= 0
    numbers = readings(label, (), [])
    is_labelled = is_healthy | is_text | ~np.isnan(numbers)
    found = _labels_in(label)
    listed = ", ".join(found[:MOST_LISTED]) + (" …" if len(found) > MOST_LISTED else "")
    if not healthy:
        may_be_reversed = named(label, _NAMES_OF_HEALTH) and not is_text.any()
        has_both_signs = (numbers < 0).any() and (numbers > 0).any()
        is_unknown = len(found) > 1 and (has_both_signs or not is_settled)
        if may_be_reversed or (is_unknown and not is_healthy.any()):
            raise InputError(f"{label.title} holds {listed}; say which is healthy with --healthy-label VALUE")
    if not is_healthy.any() and not is_settled:
        finding = f"{label.title} holds only {listed}, so every row counts as faulty"
        remarks.append(warning(f"{finding}; if some are healthy, give their label with --healthy-label VALUE"))
    return np.where(is_labelled, ~is_healthy, np.nan)


def _rows_with(label: Column, wanted: Sequence[str]) -> Array:
    texts = [text.strip().lower() for text in wanted]
    rows = np.zeros(len(label.values), bool)
    if label.codes is not None:
        rows |= np.array([*(word.lower() in texts for word in label.words), False])[label.codes]
    for text in texts:
        try:
            number = np.nan if text == EMPTY else CellReader(".").read(text)
        except ValueError:
            continue  # a word
        rows |= _is_empty(label) if np.isnan(number) else label.values == number
    return rows


def _is_empty(label: Column) -> Array:
    return np.asarray(np.isnan(label.values) & (label.codes is None or label.codes < 0))


def _labels_in(label: Column) -> list[str]:
    numbers = np.unique(label.values[~np.isnan(label.values)])
    found = [*(f"{number:g}" for number in numbers[: MOST_LISTED + 1]), *(word[:30] for word in label.words)]
    return [*found, EMPTY] if _is_empty(label).any() else found
