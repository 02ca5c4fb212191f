"""Compressed files, unpacked no further than the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from models.base import InputError
from rig.tables.table import check_unpacked_size, refusing_damage

BLOCK_BYTES = 1 << 22


def _stream(opener: Callable[[Any], Any]) -> Callable[[bytes, str], tuple[bytes, str]]:
    return lambda data, name: (_limited(lambda: opener(io.BytesIO(data))), Path(name).stem)


def _limited(open_stream: Callable[[], Any]) -> bytes:
    """Unpack a stream, measuring it first, so that a file which is too large never fills the memory."""
    size = 0
    with open_stream() as stream:
        while block := stream.read(BLOCK_BYTES):
            size += len(block)
            check_unpacked_size(size)
    with open_stream() as stream:
        return bytes(stream.read())


def _zip(data: bytes, name: str) -> tuple[bytes, str]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if any(entry.startswith("xl/") for entry in archive.namelist()):
        return data, name  # a workbook, which its own reader unpacks
    if "mimetype" in archive.namelist():
        raise InputError("is an OpenDocument file; save it as .xlsx or .csv")
    files = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX")]
    check_unpacked_size(sum(each.file_size for each in files))
    if len(files) != 1:
        raise InputError(f"is an archive of {len(files)} files; unpack it, and give the files or their folder")
    return _limited(lambda: archive.open(files[0])), files[0].filename


PACKINGS = {
    ".gz": (rb"\x1f\x8b", _stream(gzip.open)),
    ".bz2": (rb"BZh\d1AY", _stream(bz2.open)),
    ".xz": (rb"\xfd7zXZ", _stream(lzma.open)),
    ".zip": (rb"PK\x03\x04", _zip),
}


def unpacked(data: bytes, name: str) -> tuple[bytes, str]:
    """The content and name of the file inside, or those given if it is not packed."""
    for signature, unpack in PACKINGS.values():
        if re.match(signature, data):
            with refusing_damage("a whole compressed file or workbook", "copy or save it again"):
                return unpack(data, name)
    return data, name
