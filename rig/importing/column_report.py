"""Says what became of each column of a log."""

from collections.abc import Iterator, Mapping

import numpy as np

from models.base import InputError
from models.notices import Notice, left_out, note, warning
from rig.importing.conversion import Signal
from rig.importing.joining import Joined
from rig.importing.recognition import EXPORTED_CLOCK, FLOWS, VALVES
from rig.runs.samples_file import COLUMNS
from rig.tables.clocks import Times, is_time, may_be_time, read_times
from rig.tables.logs import Log
from rig.tables.mending import mended
from rig.tables.names import bare_names, reference, words_of
from rig.tables.table import UNREAD, Column

_FAULT_WORDS = {"leak", "leck", "leakage", "clog", "blockage", "valve", "ventil", "fault", "anomaly", "label"}
_EXPORTED_BESIDE_SAMPLES = tuple(UNREAD + name for name in ("period_s", "units", "events"))


def describe_signals(signals: Mapping[str, Signal], times: Mapping[str, Times]) -> Iterator[Notice]:
    def line(name: str, column: Column, unit: str, assumed: bool) -> Notice:
        place = f", {column.place}" if column.names or column.file else ""
        return note(f"{name} is '{column.label}' ({unit}{', assumed' if assumed else ''}){place}")

    for clock in times.values():
        yield line("t", clock.column, clock.unit, clock.assumed) if clock.column.number else note("t counts the rows")
    for name, signal in signals.items():
        yield line(name, signal.column, signal.unit, signal.assumed)
    yield from (note(f"{pump} is 0, as it has no column") for pump in FLOWS if pump not in signals)


def describe_file(log: Log, signals: Mapping[str, Signal]) -> Iterator[Notice]:
    """What the readers had to say. What tankrig's own exports hold beside their samples is no surprise."""
    is_export = "scored" in signals
    for remark in log.remarks:
        expected = is_export and remark.kind.startswith(_EXPORTED_BESIDE_SAMPLES)
        yield note(remark) if expected else remark


def describe_unused(log: Log, signals: Mapping[str, Signal], times: Mapping[str, Times]) -> Iterator[Notice]:
    used = {signal.column for signal in signals.values()} | {clock.column for clock in times.values()}
    used |= {part for column in used for part in column.parts}
    for column in log.columns:
        if column in used or column.parts or (column.is_blank and not column.names and not column.flaw):
            continue
        if "scored" in signals and _is_exported(column):
            yield note(f"left out {column.title}: an imported run does not keep it")
        elif column.is_blank:
            yield left_out(f"{column.title}: {'it holds text' if column.flaw else 'it is empty'}")
        elif may_be_time(column):
            yield left_out(f"{column.title}: it is another time")
            yield from _question_other_time(column, times["h1"])
        else:
            yield left_out(f"{column.title}: no signal was matched to it")
            if _may_mark_faults(column) and not set(signals) & {*VALVES, "fault"}:
                yield warning(
                    f"{column.title} may mark a fault, yet the run is labelled healthy; if it does, "
                    f'give --map "SIGNAL={reference(column, log.columns)}", with one of {", ".join(VALVES)} or fault'
                )


def _is_exported(column: Column) -> bool:
    return bare_names(column)[0] in COLUMNS or column.label.startswith((EXPORTED_CLOCK, "J_", "alarm_"))


def _question_other_time(column: Column, used: Times) -> Iterator[Notice]:
    if not is_time(column) or column.file != used.column.file or len(column.values) != len(used.seconds):
        return
    try:
        other = read_times(column, None, [])
    except InputError:
        return
    span_s = _span_s(used)
    other_s = _span_s(other)
    if abs(span_s - other_s) > 2 + 0.05 * span_s:
        yield warning(
            f"{used.column.title} spans {span_s:.6g} s, but {column.title} spans {other_s:.6g} s; "
            "if the second is right, choose it with --map t=COLUMN"
        )


def _span_s(times: Times) -> float:
    seconds = mended(times, [], []).seconds
    return float(seconds[-1] - seconds[0]) if len(seconds) else 0.0


def _may_mark_faults(column: Column) -> bool:
    return bool(words_of(column.label) & _FAULT_WORDS) and bool(np.nan_to_num(column.values).any())


def describe_faults(joined: Joined) -> Iterator[Notice]:
    for name in (*VALVES, "fault"):
        if name in joined.values and (times := joined.grid.times[joined.values[name] > 0]).size:
            size = "" if name == "fault" else f", by up to {100 * joined.values[name].max():.3g} %"
            yield note(f"{name} marks a fault in {len(times)} samples from {times[0]:g} to {times[-1]:g} s{size}")
