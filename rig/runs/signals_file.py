"""A controller's own signals in a run folder: a line for each value, since they may change with the controller."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from designs.files import decode_text, read_bytes
from models.base import Array, InputError
from rig.tables.table import MAX_TABLE_MB

SIGNALS_FILE = "signals.csv"
SIGNALS_HEADER = "t,signal,value\n"
MAX_SIGNALS = 12
MOST_IN_A_RUN = 10 * MAX_SIGNALS
_NAME = re.compile(r"[A-Za-z]\w{0,39}", re.ASCII)  # what MATLAB takes for a variable
_TAKEN = re.compile(
    r"t|(u|sp|withheld)[12]|(h|leak|added|lost)[123]|valid|fault|scored|software|period_s|units|events"
)  # in an export


def check_signal_name(name: object) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(f"signal {name!r:.60} needs a name of up to 40 letters, digits and _, such as 'leak_cm3s'")
    if _TAKEN.fullmatch(name):
        raise InputError(f"signal '{name}' has the name of one of the run's own columns; choose another")


def signal_lines(t: float, signals: Mapping[str, float]) -> str:
    return "".join(f"{t!r},{name},{value!r}\n" for name, value in signals.items() if math.isfinite(value))


def signals_text(t: Array, signals: Mapping[str, Array]) -> str:
    rows = np.column_stack([t, *signals.values()]).tolist()
    return SIGNALS_HEADER + "".join(signal_lines(row[0], dict(zip(signals, row[1:], strict=True))) for row in rows)


def read_signals(path: Path, t: Array, period_s: float) -> dict[str, Array]:
    """Read a controller's signals at the times `t`. What follows the last line break is torn, or being written."""
    if not path.exists() or not len(t):
        return {}
    signals: dict[str, Array] = {}
    lines = decode_text(read_bytes(path, MAX_TABLE_MB)).split("\n")
    separator = next((each for each in ";\t" if each in lines[0]), ",")  # as a spreadsheet may have saved it

    def cells(line: str) -> list[str]:
        return [cell.strip().strip('"').strip() for cell in line.split(separator)][:3]

    if len(lines) > 1 and cells(lines[0].lower()) != SIGNALS_HEADER.strip().split(","):
        raise InputError(f"{path}: must begin with the line {SIGNALS_HEADER.strip()}; restore it, or delete the file")
    for number, line in enumerate(lines[1:-1], 2):
        if not any(cells(line)) or "\0" in line:  # a power cut can leave NULs in place of rows
            continue
        try:
            time, name, value = (cell.replace(",", ".") for cell in cells(line))
            if name not in signals:
                check_signal_name(name)
                if len(signals) == MOST_IN_A_RUN:
                    raise ValueError("too many")
                signals[name] = np.full(len(t), np.nan)
            if 0 <= (row := round((float(time) - t[0]) / period_s)) < len(t):
                signals[name][row] = float(value or "nan")
        except (ValueError, OverflowError):
            raise InputError(f"{path}: line {number} is damaged; correct or delete that line") from None
    return signals
