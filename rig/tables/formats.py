"""The formats that tankrig reads. Help, messages and file dialogs all follow from these two tables."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from models.base import InputError
from rig.tables import excel, labview, matlab, text, twincat
from rig.tables.packed import PACKINGS
from rig.tables.table import Source, Table


@dataclass(frozen=True)
class FileFormat:
    """A format, known by a file's first bytes, since loggers give any ending. One `by_ending` is also known by that."""

    name: str
    endings: tuple[str, ...]
    signature: bytes  # a pattern
    read: Callable[[Source], Table]
    by_ending: bool = False


FORMATS = (
    FileFormat("Excel", (".xlsx", ".xlsm"), rb"PK\x03\x04", excel.read_workbook),
    FileFormat("Excel 97", (".xls",), rb"\xd0\xcf\x11\xe0", excel.read_workbook),
    FileFormat("MATLAB", (".mat",), rb"MATLAB \d\.\d MAT", matlab.read_matlab, by_ending=True),
    FileFormat("LabVIEW", (".lvm",), rb"LabVIEW Measurement", labview.read_lvm),
    FileFormat("TDMS", (".tdms",), rb"TDSm", labview.read_tdms, by_ending=True),
    FileFormat("TwinCAT Scope", (".csv",), twincat.SIGNATURE, twincat.read_twincat),
    FileFormat("text", (".csv", ".tsv", ".txt", ".dat", ".log", ".asc"), rb"", text.read_text),
)
ENDINGS = tuple(sorted({ending for each in FORMATS for ending in each.endings} | set(PACKINGS)))
KNOWN_FORMATS = ", ".join(f"{each.name} ({each.endings[0]})" for each in reversed(FORMATS))


def format_of(data: bytes, ending: str) -> FileFormat:
    head = data[:20_000]
    # Without its mark and its zeros, the start of a UTF-16 file reads as ASCII.
    plain = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    for each in FORMATS:
        if each.signature and (re.match(each.signature, head) or re.match(each.signature, plain)):
            return each
    if head.startswith(b"PAR1") and data.endswith(b"PAR1"):
        raise InputError("is a Parquet file, which tankrig does not read; save it as CSV")
    binary = FORMATS if b"\0" in head else ()  # MATLAB's save -ascii writes text under its own ending
    return next((each for each in binary if each.by_ending and ending in each.endings), FORMATS[-1])
