"""Opens a file of any known format as a `Table`."""

from pathlib import Path

from designs.files import PathLike, naming, read_bytes
from models.base import InputError
from rig.tables.formats import KNOWN_FORMATS, format_of
from rig.tables.packed import unpacked
from rig.tables.table import MAX_TABLE_MB, Source, Table


def read_table(
    path: PathLike, *, sheet: str | None = None, may_be_empty: bool = False, encoding: str | None = None
) -> Table:
    data = read_bytes(path, MAX_TABLE_MB)
    with naming(path):
        content, name = unpacked(data, Path(path).name)
        source = Source(content, Path(path) if content is data else None, sheet, encoding)
        table = format_of(content, Path(name).suffix.lower()).read(source)
        if not len(table.lines) and not may_be_empty:
            found = "".join(f"{remark}; " for remark in table.remarks[:5])
            raise InputError(f"holds no table of numbers; {found}give one of these: {KNOWN_FORMATS}")
    return table
