"""Rewrites what a serial monitor or a PLC's trace saved as a plain delimited table."""

import itertools
import re

from rig.tables.cells import is_value
from rig.tables.rows import HEAD_ROWS

_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d{3}) -> ?")  # the Arduino IDE's
_LABELLED = re.compile(r"([^\W\d][\w./\[\]]{0,60}) ?[:=] ?([-+]?[\d.]+(?:[eE][-+]?\d+)?|nan|ovf)[,;\s]*")
_TRACE_TIME = re.compile(r"\bX\((\w+)\) \[[^\]]*\]")  # TIA Portal's


def _are_mostly(lines: list[str], pattern: re.Pattern[str], least: int) -> bool:
    head = [line[:2000] for line in lines[:HEAD_ROWS] if line.strip()]
    return 2 * sum(bool(pattern.match(line)) and len(pattern.findall(line)) >= least for line in head) > len(head)


def without_stamps(lines: list[str]) -> list[str]:
    """Take a serial monitor's time stamps off the lines, and return them. There are none if it wrote none."""
    if not _are_mostly(lines, _STAMP, 1):
        return []
    stamps = [match[1] if (match := _STAMP.match(line)) else "" for line in lines]
    lines[:] = [_STAMP.sub("", line, count=1) for line in lines]
    return stamps


def with_stamps(lines: list[str], stamps: list[str], delimiter: str) -> list[str]:
    """Put the stamps back as a last column, so that the others keep their numbers."""
    stamped = []
    for line, stamp in itertools.zip_longest(lines, stamps, fillvalue=""):
        cells = line.split(None if delimiter == " " else delimiter)
        cell = stamp if any(map(is_value, cells)) else "clock"
        stamped.append(f"{line}{delimiter}{cell}" if stamp and len(cells) > 1 else line)
    return stamped


def labelled_header(lines: list[str]) -> list[str]:
    """Turn lines such as `h1:45.0,h2:15.1` into plain rows, and return their names. Other lines become empty."""
    if not _are_mostly(lines, _LABELLED, 2):
        return []
    found = [_LABELLED.findall(line) for line in lines[:HEAD_ROWS]]
    names = list(dict.fromkeys(name for pairs in found if len(pairs) > 1 for name, _ in pairs))
    for index, line in enumerate(lines):
        values = dict(_LABELLED.findall(line[:20_000])) if line else {}
        lines[index] = ",".join(values.get(name, "") for name in names) if values else ""
    return names


def name_trace_time(lines: list[str]) -> None:
    lines[0] = _TRACE_TIME.sub(r"time [\1]", lines[0], count=1)
