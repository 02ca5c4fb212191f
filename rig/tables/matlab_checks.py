"""Checks a MATLAB file before it is loaded: its size once unpacked, and damage that would crash scipy."""

import io
import math
import zlib
from typing import Any, Literal

from models.base import InputError
from rig.tables.packed import BLOCK_BYTES
from rig.tables.table import check_unpacked_size

MOST_NESTED = 50
_HEADER_BYTES = 128
_INT32 = 5
_MATRIX = 14
_COMPRESSED = 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS = 5
_PLAIN_CLASSES = range(4, 16)  # text, sparse and numbers, which hold no other matrix
_COMPLEX_FLAG = 0x800
_Order = Literal["little", "big"]


def is_hdf5(data: bytes) -> bool:
    return data[512:516] == b"\x89HDF"


def check_matlab_file(data: bytes) -> None:
    if is_hdf5(data):
        _check_hdf5(data)
    elif data[126:_HEADER_BYTES] in (b"IM", b"MI"):
        _check_version_5(data)


def _check_version_5(data: bytes) -> None:
    order: _Order = "little" if data[126:_HEADER_BYTES] == b"IM" else "big"
    position = _HEADER_BYTES
    size = 0
    while position < len(data):
        kind = int.from_bytes(data[position : position + 4], order)
        start = position + 8
        position = start + int.from_bytes(data[position + 4 : start], order)
        if position > len(data):
            raise InputError("is cut short within a variable; copy it again, or save it again from MATLAB")
        if kind != _COMPRESSED:
            _check_matrix(data, start, position, order)
            size += position - start
            continue
        stream = zlib.decompressobj()
        unpacked = bytearray()
        for block in range(start, position, BLOCK_BYTES // 100):  # a byte unpacks to a thousand at most
            unpacked += stream.decompress(data[block : min(block + BLOCK_BYTES // 100, position)])
            check_unpacked_size(size + len(unpacked))
        size += len(unpacked)
        _check_matrix(unpacked, 8, len(unpacked), order)


def _check_matrix(data: bytes | bytearray, position: int, end: int, order: _Order, depth: int = 0) -> None:
    """Refuse a wrong part's type, which scipy takes on trust, and deep nesting. Either would end the process."""
    if depth > MOST_NESTED:
        raise InputError(f"has cells or structs nested over the limit of {MOST_NESTED} deep; save plain arrays")
    first = position
    flags = int.from_bytes(data[position + 8 : position + 12], order)
    kinds = []
    while position + 8 <= end:
        kind = int.from_bytes(data[position : position + 4], order)
        size = 0 if kind >> 16 else int.from_bytes(data[position + 4 : position + 8], order)  # small ones fit the tag
        kinds.append(kind & 0xFFFF)
        if kind == _MATRIX and position + 8 + size <= end:
            _check_matrix(data, position + 8, position + 8 + size, order, depth + 1)
        position += 8 + size + -size % 8
    is_whole = position < end + 8 and set(kinds) <= _NUMBER_TYPES | {_MATRIX}
    if kinds and flags & 0xFF in _PLAIN_CLASSES:
        parts = (6 if flags & 0xFF == _SPARSE_CLASS else 4) + bool(flags & _COMPLEX_FLAG)
        is_whole = is_whole and len(kinds) >= parts and _MATRIX not in kinds
    if kinds[1:2] == [_INT32] and flags & 0xFF != _SPARSE_CLASS:
        size = int.from_bytes(data[first + 20 : first + 24], order)
        shape = [int.from_bytes(data[at : at + 4], order) for at in range(first + 24, first + 24 + min(size, 128), 4)]
        is_whole = is_whole and math.prod(shape) <= end - first
    if not is_whole:
        raise InputError(f"is damaged near byte {first}; copy it again, or save it again from MATLAB")


def _check_hdf5(data: bytes) -> None:
    import h5py

    sizes: list[int] = []

    def measure(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            sizes.append(item.nbytes)

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(measure)
    check_unpacked_size(sum(sizes))
