"""MATLAB files as a `Table`: arrays, structs, cells, scope and dSPACE records, `timeseries`, `table`, `timetable`."""

import collections
import importlib.util
import io
import math
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from models.base import Array, InputError
from models.notices import Notice, left_out
from rig.tables.clocks import dated_column, is_time, rises
from rig.tables.matlab_checks import check_matlab_file, is_hdf5
from rig.tables.table import UNREAD, Column, Source, Table, check_size, check_unpacked_size, refusing_damage
from rig.tables.units import usual_unit

_VALUE_FIELDS = ("values", "Values", "Data", "data")
_WRAPPERS = ("signals", "values", "Values", "Data")  # fields that add nothing to their variable's name
_NAME_FIELDS = ("label", "Name", "name", "title", "Label")
_UNIT_FIELDS = ("Unit", "unit", "Units", "units")
_BOOKKEEPING = ("blockName", "dimensions", "plotStyle", "XIndex")  # Simulink's and dSPACE's notes on a signal
_OBJECTS = "__function_workspace__"  # scipy's name for the part of a file that holds its objects


def read_matlab(source: Source) -> Table:
    with refusing_damage("a MATLAB file", "save it again from MATLAB"):
        check_matlab_file(source.data)
        walk = _Walk()
        found = walk.columns("", "", _loaded(source))
    labels = collections.Counter(column.label for column in found)
    for column in found:
        if labels[column.label] > 1 and column.aliases and not is_time(column):
            column.names = column.aliases[:1]
    # The longest come first and an object's time after them, so that its channel k is also column k.
    rows = max((len(column.values) for column in found), default=0)
    return Table.of(sorted([*found, *walk.clocks], key=lambda column: len(column.values) != rows), walk.remarks)


def _loaded_by_scipy(data: bytes) -> Any:
    """Read the files that do not need mat-io, which has no wheel for some Pythons and computers."""
    if not is_hdf5(data) and _OBJECTS not in (variables := scipy.io.loadmat(io.BytesIO(data))):
        return variables
    raise InputError(
        "is of version 7.3, or holds objects such as a table or a timeseries. Those need the package mat-io, which is "
        "not installed; save plain arrays with save(..., '-v7') or writetable, or see docs/installing.md for mat-io"
    )


def _loaded(source: Source) -> Any:
    if not importlib.util.find_spec("matio"):
        return _loaded_by_scipy(source.data)
    import matio  # it brings pandas and h5py, which are slow to load

    if source.path:
        return matio.load_from_mat(source.path, add_table_attrs=True)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "unpacked.mat").write_bytes(source.data)
        return matio.load_from_mat(path, add_table_attrs=True)


def _text(value: Any) -> str:
    return "".join(value.ravel().tolist()).strip() if isinstance(value, np.ndarray) and value.dtype.kind == "U" else ""


def _first_text(fields: Mapping[str, Any], keys: tuple[str, ...]) -> str:
    return next(filter(None, (_text(fields.get(key)) for key in keys)), "")


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiub"


def _records(value: Any) -> list[dict[str, Any]]:
    """The elements of a struct array."""
    if not isinstance(value, np.ndarray) or not value.dtype.names:
        return []
    return [{key: element[key] for key in value.dtype.names} for element in value.ravel(order="F")]


def _signal_values(fields: Mapping[str, Any]) -> Array | None:
    """The samples, if these fields describe one signal and hold no other."""
    arrays = [
        key for key, value in fields.items() if key not in _BOOKKEEPING and not _text(value) and np.size(value) > 1
    ]
    numeric = [key for key in arrays if _is_numeric(fields[key])]
    if len(numeric) == 1 and numeric[0] in _VALUE_FIELDS and any(key in fields for key in _NAME_FIELDS):
        return np.asarray(fields[numeric[0]])
    return None


class _Walk:
    """Visits every variable. `name` is what a value's columns are called, and `path` is its place in the file."""

    def __init__(self) -> None:
        self.remarks: list[Notice] = []
        self.clocks: list[Column] = []
        self._cells = 0

    def columns(self, name: str, path: str, value: Any) -> list[Column]:
        if isinstance(value, Mapping):
            return self._struct(name, path, value)
        if hasattr(value, "iloc"):
            return self._table(path, value)
        if str(getattr(value, "classname", "")).lower().endswith("timeseries"):
            return self._timeseries(name, path, value.properties)
        if records := _records(value):
            return self._struct_array(name, path, records)
        if _is_numeric(value) and value.size > 1 and value.squeeze().ndim <= 2:
            return self._channels(name, path, _upright(value))
        if isinstance(value, np.ndarray) and value.dtype.kind in "mM" and value.size == max(value.shape) > 1:
            return [dated_column(name, value.ravel())]
        if isinstance(value, np.ndarray) and value.dtype == object and any(map(_holds_samples, value.flat)):
            return self._cell_array(name, path, value)
        self.remarks.append(left_out(f"variable '{path}': {_why_unusable(value)}", UNREAD + path))
        return []

    def _cell_array(self, name: str, path: str, cells: Array) -> list[Column]:
        if (groups := _named_groups(cells)) is None:
            numbered = enumerate(cells.ravel(order="F"), 1)
            return [each for n, cell in numbered for each in self.columns(f"{name}{n}", f"{path}{{{n}}}", cell)]
        return [each for group in groups for each in self._named_cells(path, group)]

    def _named_cells(self, path: str, group: Array) -> list[Column]:
        """A name with its values, and perhaps their times and unit."""
        name, *other_texts = filter(None, map(_text, group))
        place = f"{path}.{name}"
        arrays = [cell for cell in group if _holds_samples(cell)]
        found = [each for cell in arrays for each in self.columns(name, place, cell)]
        if time := _time_among(found) if len(arrays) == 2 else None:
            found.remove(time)
            time = self._shared(replace(time, names=("Time",), aliases=(), matrix=""))
        for column in found:
            column.time = time or column.time
            column.unit = column.unit or next(filter(usual_unit, other_texts), "")
            column.matrix = column.matrix if len(found) > 1 else ""
        return found

    def _struct(self, name: str, path: str, fields: Mapping[str, Any]) -> list[Column]:
        axes = _records(fields.get("X"))
        signals = _records(fields.get("Y"))
        is_dspace = bool(axes and signals) and all("Data" in record for record in axes + signals)
        found = self._dspace(path, axes, signals) if is_dspace else []
        for key, value in fields.items():
            if key.startswith("__") or (path and key in _BOOKKEEPING) or (is_dspace and key in ("X", "Y")):
                continue
            if key == "time" and path and not np.size(value):
                continue  # Simulink's "structure" without time
            found += self.columns(name if key in _WRAPPERS and path else key, f"{path}.{key}".lstrip("."), value)
        untimed = [column for column in found if column.time is None]
        times = [column for column in untimed if is_time(column) and all(column is not c.time for c in found)]
        if path and len(times) == 1:
            for column in untimed:
                column.time = None if column is times[0] else times[0]
        return found

    def _struct_array(self, name: str, path: str, records: list[dict[str, Any]]) -> list[Column]:
        if len(records) > 1 and not any(_holds_samples(value) for record in records for value in record.values()):
            return self._struct(name, path, {key: _gathered(records, key) for key in records[0]})  # a record a sample
        found: list[Column] = []
        for index, record in enumerate(records, 1):
            place = path if len(records) == 1 else f"{path}({index})"
            label = _first_text(record, _NAME_FIELDS)
            if (values := _signal_values(record)) is not None:
                signal = self._signal(name, place, record, values)
                if not label and len(records) > 1:
                    for number, column in enumerate(signal, len(found) + 1):
                        column.names = (f"{name}{number}",)
                found += signal
            else:
                found += self._named_struct(label or name, place, record)
        return found

    def _named_struct(self, name: str, path: str, record: dict[str, Any]) -> list[Column]:
        """A struct with a name or a unit beside its time and values is one signal."""
        key = next((key for key in (*_VALUE_FIELDS, "value", "Value") if _holds_samples(record.get(key))), None)
        others = [each for each, value in record.items() if each != key and _holds_samples(value)]
        if key is None or len(others) != 1 or not _first_text(record, _NAME_FIELDS + _UNIT_FIELDS):
            return self._struct(name, path, record)
        found = self._struct(name, path, {others[0]: record[others[0]], "values": record[key]})
        for column in found:
            if column.time:
                column.unit = _first_text(record, _UNIT_FIELDS)
        return found

    def _signal(self, name: str, path: str, record: Mapping[str, Any], values: Array) -> list[Column]:
        label = _first_text(record, _NAME_FIELDS).strip("<>")
        found = self.columns(label or name, path, values)
        for column in found:
            column.unit = _first_text(record, _UNIT_FIELDS)
            column.matrix = "" if label else name
            if block := _text(record.get("Path")):
                column.aliases = (f"{block}/{column.label}", block)
        return found

    def _dspace(self, path: str, axes: list[dict[str, Any]], signals: list[dict[str, Any]]) -> list[Column]:
        times = [
            self._shared(
                Column(0, ("Time",), np.ravel(axis["Data"]).astype(float), unit=_text(axis.get("Unit")) or "s")
            )
            for axis in axes
        ]
        found = []
        for index, record in enumerate(signals, 1):
            for column in self._signal(f"Y{index}", f"{path}.Y({index})", record, record["Data"]):
                column.time = times[int(np.ravel(record.get("XIndex", 1))[0]) - 1]
                found.append(column)
        return found

    def _channels(self, name: str, path: str, samples: Array) -> list[Column]:
        """Split a matrix into columns. Those of `h` are h1, h2 and so on."""
        check_size(*samples.shape)
        self._cells += samples.size
        check_unpacked_size(8 * self._cells)
        suffixes = [""] if samples.shape[1] == 1 else range(1, samples.shape[1] + 1)
        return [
            Column(0, (f"{name}{suffix}",), values.astype(float), aliases=(f"{path}{suffix}",), matrix=name)
            for suffix, values in zip(suffixes, samples.T, strict=True)
        ]

    def _shared(self, time: Column) -> Column:
        """Return one shared column for all objects with the same times."""
        for known in self.clocks:
            alike = known.unit == time.unit and known.origins_s == time.origins_s
            if alike and np.array_equal(known.values, time.values, equal_nan=True):
                return known
        self.clocks.append(time)
        return time

    def _timeseries(self, name: str, path: str, series: Mapping[str, Any]) -> list[Column]:
        clock = series["TimeInfo"].properties
        data = np.asarray(series["Data_"])
        if data.size == 0 or not _is_numeric(data):
            return self.columns(name, path, data)
        if not np.all(series.get("IsTimeFirst_", data.ndim < 3)):
            data = np.moveaxis(data, -1, 0)
        stored = (clock.get("Time_"), series.get("Time_"))
        stamps = next((each for each in stored if each is not None and each.size), None)
        if stamps is None:  # even times are stored as a start and a step
            stamps = clock["Start_"].item() + clock["Increment_"].item() * np.arange(len(data))
        if stamps.size != len(data):
            raise InputError(f"{name} has {stamps.size} times for {len(data)} samples; save it again from MATLAB")
        time = self._shared(Column(0, ("Time",), stamps.ravel().astype(float), unit=_text(clock.get("Units")) or "s"))
        found = self._channels(name, path, data.reshape(len(data), -1, order="F"))
        for column in found:
            column.unit = _text(getattr(series.get("DataInfo"), "properties", {}).get("Units"))
            column.time = time
        return found

    def _table(self, path: str, frame: Any) -> list[Column]:
        found = []
        for index, (name, unit) in enumerate(zip(map(str, frame.columns), _table_units(frame), strict=True)):
            for column in self.columns(name, f"{path}.{name}", frame.iloc[:, index].to_numpy()):
                column.unit = column.unit or unit
                column.matrix = ""
                found.append(column)
        if frame.index.dtype.kind in "mM":
            time = self._shared(dated_column("Time", frame.index.values))
        else:
            times = [column for column in found if is_time(column)]
            if len(times) != 1:
                return found
            time = times[0]
        for column in found:
            column.time = None if column is time else time
        return found


def _named_groups(cells: Array) -> Array | None:
    """The rows, or else the columns, of a cell array, if each has a name beside its samples."""
    if cells.ndim != 2:
        return None
    for groups in (cells, cells.T):
        if all(_is_named_group(group) for group in groups):
            return groups
    return None


def _is_named_group(group: Array) -> bool:
    names = [text for text in map(_text, group) if text]
    arrays = sum(map(_holds_samples, group))
    return bool(names) and all(map(usual_unit, names[1:])) and 1 <= arrays <= 2


def _time_among(columns: list[Column]) -> Column | None:
    """Pick the time among rising columns, such as a filling tank's: it is the one with the more even steps."""

    def unevenness(column: Column) -> float:
        steps = np.diff(column.values)
        return float(np.nanstd(steps) / np.nanmean(steps))

    return min(filter(rises, columns), key=unevenness, default=None)


def _upright(value: Array) -> Array:
    """Return a matrix with the samples down the rows."""
    matrix = np.atleast_2d(value.squeeze())
    return matrix.T if len(matrix) < matrix.shape[1] else matrix


def _holds_samples(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names) or (value.size > 1 and value.dtype.kind != "U")
    return isinstance(value, Mapping) or hasattr(value, "iloc") or hasattr(value, "classname")


def _gathered(records: list[dict[str, Any]], key: str) -> Array:
    values = [record[key] for record in records]
    if not any(map(_is_numeric, values)):
        return np.array(["text"])
    return np.array([value.item() if _is_numeric(value) and value.size else math.nan for value in values], float)


def _why_unusable(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return f"tankrig cannot read a {getattr(value, 'classname', type(value).__name__)}; save its values as arrays"
    if value.size == 0:
        return "it is empty"
    if value.dtype.kind == "c":
        return "it is complex"
    if not _is_numeric(value):
        return "it holds no series of numbers"
    return "it is a single number" if value.size == 1 else "it has more than two dimensions"


def _table_units(frame: Any) -> list[str]:
    units = [str(unit) for unit in frame.attrs.get("varUnits") or frame.attrs.get("VariableUnits") or []]
    if len(units) in (0, frame.shape[1]):
        return units or [""] * frame.shape[1]
    # A variable of several columns has one unit, and its columns come as NAME_1, NAME_2 …
    variables = [str(name).rpartition("_")[0] or str(name) for name in frame.columns]
    distinct = list(dict.fromkeys(variables))
    if len(distinct) != len(units):
        raise InputError("the table's units cannot be matched to its columns; split them with MATLAB's splitvars")
    return [units[distinct.index(variable)] for variable in variables]
