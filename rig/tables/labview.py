"""LabVIEW's measurement files: .lvm, which is text, and .tdms."""

import io
import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, left_out, warning
from rig.tables.cells import CellReader
from rig.tables.clocks import dated_column, seconds_since_1970
from rig.tables.table import Column, Source, Table, check_size, check_unpacked_size, refusing_damage
from rig.tables.text import read_lines

_FIX = "copy it again from the logger"


def read_lvm(source: Source) -> Table:
    import lvm_read

    lines, remarks = read_lines(source)
    ends_in_a_row = bool(lines[-1].strip())
    while len(lines) > 1 and not lines[-1].strip("\t, "):
        lines.pop()
    separator = "," if re.search(r"(?m)^Separator,|^LabVIEW Measurement,", "\n".join(lines[:20])) else "\t"
    if separator == "\t" and not any(line.startswith("Decimal_Separator") for line in lines[:30]):
        # Before version 2 the mark is not stated. Between tabs, a comma within a number can only be that.
        lines = [re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines]
    with refusing_damage("a LabVIEW measurement file", _FIX):
        # Never lvm_read.read: it loads a pickle that lies beside the file, even when told not to.
        content = lvm_read.read_lines((line + "\n" for line in lines), separator)
        segments = [content[index] for index in range(content["Segments"]) if len(content[index]["data"])]
        if not segments:
            raise InputError(f"is cut short: it ends before its data; {_FIX}")
        promised = np.nanmax(segments[-1].get("Samples", [0]))
        rows = len(segments[-1]["data"])
        short_row = rows > 1 and lines[-1].count(separator) < min(lines[-2].count(separator), segments[-1]["Channels"])
        if ends_in_a_row and (rows < promised or short_row):
            raise InputError(f"is cut short within a row; {_FIX}, or delete its last line to import what there is")
        if rows < promised:
            remarks.append(warning(f"the header promises {promised:.0f} samples and {rows} follow; is it cut short?"))
        columns = _lvm_columns(segments, content.get("X_Columns") != "No", remarks)
    return Table(columns, np.arange(len(columns[0].values)) + 1, remarks)


def _lvm_columns(segments: list[dict[str, Any]], has_times: bool, remarks: list[Notice]) -> list[Column]:
    first = segments[0]
    if any(segment["Channel names"] != first["Channel names"] for segment in segments):
        raise InputError("its segments hold different channels; save each kind of segment in a file of its own")
    names = [name.strip() for name in first["Channel names"]]
    if "comments" in first:
        names.pop()
        if any(any(segment["comments"]) for segment in segments):
            remarks.append(left_out("the column 'Comment': it holds text"))
    names = names if has_times else ["X_Value", *names]
    check_size(sum(len(segment["data"]) for segment in segments), len(names))
    if sum(name != "X_Value" for name in names) < first["Channels"]:
        raise InputError(f"names fewer than its {first['Channels']} channels; {_FIX}")

    def cells(segment: Mapping[str, Any], index: int) -> Array:
        data = segment["data"]
        position = index if has_times else index - 1
        return np.asarray(data[:, position]) if 0 <= position < data.shape[1] else np.full(len(data), np.nan)

    columns = list[Column]()
    time_index = 0
    for index, name in enumerate(names):
        if name == "X_Value":
            time_index = index
            columns.append(_lvm_time(segments, [cells(segment, index) for segment in segments], index))
            continue
        time = columns[time_index]
        if not has_times and _property(first, "Delta_X", index) != _property(first, "Delta_X", 1):
            time = _lvm_time(segments, [cells(segment, 0) for segment in segments], index - 1)
        values = np.concatenate([cells(segment, index) for segment in segments])
        unit = _property(first, "Y_Unit_Label", index) or ""
        columns.append(Column(index + 1, (name,), values, unit=unit, time=time))
    return columns


def _property(segment: Mapping[str, Any], key: str, index: int) -> Any:
    """What a segment's header says above the column of this index."""
    values = segment.get(key, [])
    return values[index - 1] if 0 < index <= len(values) else None


def _lvm_time(segments: list[dict[str, Any]], stated: list[Array], index: int) -> Column:
    """The times of the channel that follows column `index`, through all the segments."""
    clock = CellReader(".")
    pieces = list[Array]()
    stamps_s = list[float]()
    for segment, times in zip(segments, stated, strict=True):
        if np.isnan(times).all():
            start = _property(segment, "X0", index + 1)
            step = _property(segment, "Delta_X", index + 1)
            times = (start or 0) + (step or np.nan) * np.arange(len(times))
        try:
            stamp = f"{_property(segment, 'Date', index + 1)} {_property(segment, 'Time', index + 1)}"
            stamps_s.append(clock.read(stamp))
        except ValueError:
            stamps_s.append(np.nan)
        if pieces and times[0] <= pieces[-1][-1]:  # each segment counts from its own start
            times = times - times[0] + pieces[0][0] + stamps_s[-1] - stamps_s[0]
        pieces.append(times)
    origins_s = tuple(day and day + stamps_s[0] - pieces[0][0] for day in clock.origins_s)
    unit = _property(segments[0], "X_Unit_Label", index + 1) or "s"
    return Column(index + 1, ("X_Value",), np.concatenate(pieces), unit=unit, origins_s=origins_s)


def read_tdms(source: Source) -> Table:
    import nptdms

    nptdms.log.log_manager.set_level(logging.CRITICAL)  # it would print what is refused below
    with refusing_damage("a TDMS file", _FIX):
        _check_segments(source.data)
        outline = nptdms.TdmsFile.read_metadata(io.BytesIO(source.data))
        lengths = [len(channel) for group in outline.groups() for channel in group.channels()]
        check_size(max(lengths, default=0), len(lengths))
        check_unpacked_size(8 * sum(lengths))
        groups = nptdms.TdmsFile.read(io.BytesIO(source.data)).groups()
        columns = list[Column]()
        remarks = list[Notice]()
        clocks = dict[Any, Column]()
        for group in groups:
            for channel in group.channels():
                values = channel[:]
                about = channel.properties
                if not len(values) or values.dtype.kind not in "fiubM":
                    remarks.append(left_out(f"channel '{group.name}/{channel.name}': it holds no numbers"))
                    continue
                if values.dtype.kind == "M":
                    column = dated_column(channel.name, values)
                    column.is_utc = True
                else:
                    unit = str(about.get("unit_string") or about.get("NI_UnitDescription") or "")
                    column = Column(0, (channel.name,), values.astype(float), unit=unit)
                    column.time = _waveform_time(about, len(values), clocks)
                column.aliases = (f"{group.name}/{channel.name}",)
                columns.append(column)
    return Table.of([*columns, *clocks.values()], remarks)


def _check_segments(data: bytes) -> None:
    """Refuse a TDMS file that was cut short, which npTDMS would read in part. Each lead-in locates the next."""
    position = 0
    while position < len(data):
        lead_in = data[position : position + 28]
        if len(lead_in) == 28 and not lead_in.startswith(b"TDSm"):
            raise InputError(f"is damaged at byte {position}, or is not a TDMS file; {_FIX}")
        big_endian = len(lead_in) > 4 and lead_in[4] & 0x40
        position += 28 + int.from_bytes(lead_in[12:20], "big" if big_endian else "little")
    if position > len(data):
        raise InputError(f"is cut short, as when the logger stops before closing it; {_FIX}, or export it as CSV")


def _waveform_time(about: Mapping[str, Any], count: int, clocks: dict[Any, Column]) -> Column | None:
    """Return a waveform's time. Channels with the same times share one column, kept in `clocks`."""
    if "wf_increment" not in about:
        return None
    step = float(about["wf_increment"])
    offset = float(about.get("wf_start_offset", 0))
    start = about.get("wf_start_time")
    unit = str(about.get("wf_xunit_string") or "s")
    origins_s = (float(seconds_since_1970(start)),) if isinstance(start, np.datetime64) else ()
    key = step, offset, origins_s, count, unit
    if key not in clocks:
        clocks[key] = Column(0, ("Time",), offset + step * np.arange(count), unit=unit, origins_s=origins_s)
        clocks[key].is_utc = bool(origins_s)
    return clocks[key]
