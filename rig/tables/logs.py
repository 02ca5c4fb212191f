"""Opens files and folders of readings, and works out each table's layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from designs.files import PathLike, naming
from models.base import InputError
from models.notices import Notice, about, left_out, warning
from rig.tables.chaining import chained
from rig.tables.clocks import join_clock_parts, pair_with_times, pair_within_matrices, rises, time_columns
from rig.tables.formats import ENDINGS, KNOWN_FORMATS
from rig.tables.reading import read_table
from rig.tables.table import MAX_TABLE_MB, Column, Table, check_unpacked_size
from rig.tables.tags import spread_tags, untimed_columns, value_column

MAX_FILES = 200
Paths: TypeAlias = PathLike | Sequence[PathLike]


@dataclass(frozen=True, eq=False)
class Log:
    """One file, or several that belong together."""

    paths: list[Path]
    tables: list[Table]
    remarks: list[Notice]

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.paths))

    @property
    def columns(self) -> list[Column]:
        return [column for table in self.tables for column in table.columns]


def log_files(folder: Path) -> list[Path]:
    return [file for file in _visible(folder) if file.is_file() and file.suffix.lower() in ENDINGS]


def _visible(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check its permissions") from None


def open_log(paths: Paths, sheet: str | None = None, encoding: str | None = None) -> Log:
    listed = paths if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]
    given = list(dict.fromkeys(map(Path, listed)))
    remarks: list[Notice] = []
    files = list(dict.fromkeys(file for path in given for file in _files(path, remarks)))
    if not 1 <= len(files) <= MAX_FILES:
        raise InputError(
            f"{len(files)} files were given; give the files of one run, from 1 to the limit of {MAX_FILES}"
        )
    several = len(files) > 1
    if several and sum(file.stat().st_size for file in files if file.is_file()) > 1e6 * MAX_TABLE_MB:
        raise InputError(f"{given[0]}: together the files exceed the limit of {MAX_TABLE_MB} MB; give fewer")
    names = _short_names(files)
    tables: dict[str, Table] = {}
    for file in files:
        table = read_table(file, sheet=sheet, encoding=encoding, may_be_empty=several and file not in given)
        if not len(table.lines):
            remarks.append(left_out(f"the file {file.name}: it holds no table of numbers"))
            continue
        with naming(file):
            table = _arranged(table)
            if several:
                _name_first_column(table)
                every = (*tables.values(), table)
                check_unpacked_size(sum(column.values.nbytes for each in every for column in each.columns))
        remarks += [about(file.name, each) if several else each for each in table.remarks]
        tables[names[file]] = table
    if not tables:
        raise InputError(f"{given[0]}: holds no table of numbers; give one of these: {KNOWN_FORMATS}")
    if several:
        tables = chained(tables, remarks)
        for name, table in tables.items():
            _name_after(table, name)
    return Log(given, list(tables.values()), remarks)


def _short_names(files: Sequence[Path]) -> dict[Path, str]:
    for names in ([file.name for file in files], [f"{file.parent.name}/{file.name}" for file in files]):
        if len(set(names)) == len(files):
            return dict(zip(files, names, strict=True))
    return {file: file.as_posix() for file in files}


def _files(path: Path, remarks: list[Notice]) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = log_files(path)
    if not files:
        raise InputError(f"{path}: this folder holds no log; give one of these: {KNOWN_FORMATS}")
    for entry in _visible(path):
        if entry not in files and entry.suffix != ".tdms_index":
            remarks.append(left_out(f"{entry.name}: it is a folder, or has no log's ending; name it to have it read"))
    return files


def _arranged(table: Table) -> Table:
    if table.torn:
        table.remarks.append(warning(f"left out line {table.lines[-1]}, which seems cut short; if it is whole, end it"))
        table.lines = table.lines[:-1]
        for column in table.columns:
            column.values = column.values[:-1]
            column.lines = table.lines
            column.codes = None if column.codes is None else column.codes[:-1]
            column.flaw = column.flaw if column.flaw and column.flaw[0] < len(table.lines) else None
    join_clock_parts(table)
    pair_with_times(table)
    pair_within_matrices(table)
    return spread_tags(table)


def _name_first_column(table: Table) -> None:
    """Take a first column that rises for the time, in a file with no header, since files are matched by time."""
    first = table.columns[0]
    if len(table.columns) > 1 and not time_columns(table) and not any(c.names for c in table.columns) and rises(first):
        first.names = ("time",)


def _name_after(table: Table, file: str) -> None:
    """A file with one signal lends it its name."""
    for column in table.columns:
        column.file = file
        if column.time:
            column.time.file = file
    if value := value_column(untimed_columns(table)):
        value.aliases += (Path(file).name.partition(".")[0], file)
