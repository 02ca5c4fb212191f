"""Turns other people's logs into runs."""

import logging
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from designs.apparatus import Apparatus
from designs.files import PathLike, naming, validate
from models.base import Array, InputError
from models.notices import Level, Notice, left_out, note, warning
from rig.events import Event
from rig.importing.column_report import describe_faults, describe_file, describe_signals, describe_unused
from rig.importing.conversion import Scale, Signal, convert, parse_scale
from rig.importing.joining import Joined, join, logged_on_change
from rig.importing.mapping import LogMapping
from rig.importing.obstacles import first_within
from rig.importing.plausibility import impossible_rows, question_gaps, question_period, question_values, question_valves
from rig.importing.recognition import FLOWS, LEAKS, LEVELS, NEEDED, VALVES, find_columns, find_times
from rig.importing.tracks import Track, build_tracks
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile
from rig.runs.run import INFO_FILE, SAMPLES_FILE, Run, RunInfo, load_run
from rig.tables.clocks import Times, read_times
from rig.tables.logs import Log, Paths, log_files, open_log
from rig.tables.misreads import frozen_rows
from rig.tables.table import Column

MarkedLeak = tuple[int, float, float]
"""A tank, and when its leak began and ended."""
MOST_WARNED = 8


class Imported(NamedTuple):
    """An imported run. `start_s` is its first sample's time, in the log's own seconds from its first row."""

    run: Run
    remarks: list[Notice]
    start_s: float

    def texts(self, level: Level) -> list[str]:
        return [remark for remark in self.remarks if remark.level == level]

    def warn(self) -> None:
        for text in self.texts("warning"):
            logging.getLogger("tankrig").warning(f"{self.run.name}: {text}")


def open_run(
    source: Run | PathLike, period_s: float | None = None, profile: Profile | PathLike = DEFAULT_PROFILE
) -> Run:
    """A run folder, or a log as `import_log` reads it unaided. `period_s` and `profile` apply to a log only."""
    if isinstance(source, Run):
        return source
    path = Path(source)
    if path.name == INFO_FILE:
        return load_run(path.parent)
    if not path.is_file() and not _is_folder_of_logs(path):
        return load_run(source)
    imported = interpret(open_log(path), mapping_from(period_s=period_s), profile)
    imported.warn()
    if unused := imported.texts("left out"):  # nobody sees this run's events
        more = f"; and {len(unused) - MOST_WARNED} more, which import lists" if len(unused) > MOST_WARNED else ""
        logging.getLogger("tankrig").warning(f"{path}: {'; '.join(unused[:MOST_WARNED])}{more}")
    return imported.run


def _is_folder_of_logs(path: Path) -> bool:
    ours = (INFO_FILE, SAMPLES_FILE, "campaign.json")
    return path.is_dir() and not any((path / name).exists() for name in ours) and bool(log_files(path))


def import_log(
    path: Paths,
    *,
    mapping: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    period_s: float | None = None,
    time_scale: float = 1.0,
    leaks: Sequence[MarkedLeak] = (),
    sheet: str | None = None,
    profile: Profile | PathLike = DEFAULT_PROFILE,
    from_s: float = 0.0,
    until_s: float = math.inf,
    scales: Mapping[str, Scale] | None = None,
    encoding: str | None = None,
    saved_mapping: PathLike | None = None,
    missing: Sequence[str | float] = (),
    healthy_labels: Sequence[str | float] = (),
) -> Run:
    """Read a log: a file, a folder, or a list of files to be joined on time or chained.

    The run's "import" events say what was understood and what was left out. Warnings are logged too.
    True time is the logged time times `time_scale`. Each of `leaks` is (tank, start, end), in the log's own seconds.
    `from_s` and `until_s` cut a stretch, in the log's own seconds from its first row. The run still begins at t = 0.
    `scales` converts raw signals: {"h": [(0, 0), (10, 60)]} gives two (raw, cm) points, and {"h": "profile"} takes the
    profile's calibration. `missing` are the logger's codes for no reading, beside the usual ones, and `healthy_labels`
    what its column of faults holds in health. The other arguments overrule the file `saved_mapping`.
    """
    choices = mapping_from(
        saved_mapping, mapping, units, scales, period_s, time_scale, sheet, encoding, missing, healthy_labels
    )
    imported = interpret(open_log(path, choices.sheet, choices.encoding), choices, profile, leaks, from_s, until_s)
    imported.warn()
    return imported.run


def mapping_from(
    saved: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    scales: Mapping[str, Scale | str] | None = None,
    period_s: float | None = None,
    time_scale: float = 1.0,
    sheet: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str | float] = (),
    healthy_labels: Sequence[str | float] = (),
) -> LogMapping:
    """A saved mapping, if any, with these choices laid over it."""
    if not 0 < time_scale < math.inf or (period_s is not None and not 0 < period_s < math.inf):
        raise InputError("--time-scale and --period must be numbers above 0")
    content = {
        "columns": {signal: str(wanted) for signal, wanted in (columns or {}).items()},
        "units": units or {},
        "scales": {key: parse_scale(key, s) if isinstance(s, str) else s for key, s in (scales or {}).items()},
        "period_s": period_s,
        "time_scale": time_scale,
        "sheet": sheet,
        "encoding": encoding,
        "missing": _texts(missing),
        "healthy_labels": _texts(healthy_labels),
    }
    given = validate(LogMapping, content)
    return given if saved is None else LogMapping.load(saved).overruled_by(given)


def _texts(values: Sequence[str | float]) -> list[str]:
    return [str(values)] if isinstance(values, str | int | float) else list(map(str, values))


def interpret(
    log: Log,
    choices: LogMapping,
    profile: Profile | PathLike = DEFAULT_PROFILE,
    leaks: Sequence[MarkedLeak] = (),
    from_s: float = 0.0,
    until_s: float = math.inf,
) -> Imported:
    """The run in a log that is already open. It leaves the log as it was, so it can be tried with other choices."""
    profile = load_profile(profile)
    remarks = list[Notice]()
    with naming(log.name), np.errstate(over="ignore", invalid="ignore"):
        columns = find_columns(log, choices.columns)
        signals = convert(columns, choices, profile, remarks)
        times = _times(log, columns, choices, remarks)
        tracks, first_s, began, obstacles, restarts = build_tracks(signals, times, choices, remarks)
        if problem := first_within(obstacles, first_s, from_s, until_s):
            raise InputError(problem)
        if problem := first_within([restarts], first_s, from_s, until_s):
            remarks.append(warning(problem))
        _check_leaks(leaks, tracks)
        tracks = [_usable(track, profile, remarks) for track in _cut(tracks, first_s, from_s, until_s, remarks)]
        remarks += question_values(tracks, signals, profile)
        tracks += _marked(leaks, tracks, remarks)
        joined = join(tracks, choices.period_s, choices.time_scale, remarks)
        remarks += question_period(joined.grid.period_s, times["h1"])
        remarks += question_gaps(joined.valid, joined.grid.period_s / choices.time_scale, joined.start_s - first_s)
        remarks += question_valves(joined.values, signals)
    remarks = list(dict.fromkeys(_account(log, signals, times, joined, remarks)))
    start_s = joined.start_s - first_s
    is_clock_whole = not (restarts.before_s - first_s < start_s).any() and choices.time_scale == 1
    clock = began + timedelta(seconds=start_s) if began and is_clock_whole else None
    return Imported(_run(log, joined, profile, remarks, clock), remarks, start_s)


def _times(log: Log, columns: Mapping[str, Column], choices: LogMapping, remarks: list[Notice]) -> dict[str, Times]:
    found = find_times(log, columns, choices.columns.get("t"))
    stated = dict.fromkeys(time for time in found.values() if time)
    read = {time: read_times(time, choices.units.get("t"), remarks) for time in stated}
    untimed = [columns[name] for name, time in found.items() if time is None]
    if not untimed:
        return {name: read[time] for name, time in found.items() if time}
    if choices.period_s is None:
        where = f" in {untimed[0].file}" if untimed[0].file else ""
        raise InputError(
            f"no column{where} was recognised as time; use --map t=COLUMN, or --period S for evenly spaced rows"
        )
    seconds = np.arange(max(len(column.values) for column in untimed)) * choices.period_s / choices.time_scale
    counted = Times(Column(0, ("rows",), seconds), seconds, "s", False, (), False)
    return {name: read[time] if time else counted for name, time in found.items()}


def _check_leaks(leaks: Sequence[MarkedLeak], tracks: Sequence[Track]) -> None:
    times = next(track.times_s for track in tracks if track.levels)
    for tank, start_s, end_s in leaks:
        if tank not in (1, 2, 3) or not ((times >= start_s) & (times < end_s)).any():
            raise InputError(
                f"--leak {tank}@{start_s:g}: give tank 1, 2 or 3 and a time from {times[0]:.10g} to {times[-1]:.10g} s"
            )


def _cut(tracks: list[Track], first_s: float, from_s: float, until_s: float, remarks: list[Notice]) -> Iterator[Track]:
    """Cut the levels to that stretch. Commands stay whole, since one from before the cut may still hold."""
    for track in tracks:
        elapsed = (track.times_s - first_s).round(6)
        kept = ((elapsed >= from_s) & (elapsed <= until_s)) | (not track.levels)
        if track.levels and (not 0 <= from_s < until_s or kept.sum() < 2):
            cut = f"--from {from_s:g}" + (f" --until {until_s:g}" if until_s != math.inf else "")
            raise InputError(
                f"{cut} leaves nothing; give a stretch within {elapsed[0]:g} to {elapsed[-1]:g} s, "
                "counted from the log's first row"
            )
        if not kept.all():
            remarks.append(note(f"kept {kept.sum()} of {len(kept)} rows, as --from and --until ask"))
        yield track.rows(kept)


def _usable(track: Track, profile: Profile, remarks: list[Notice]) -> Track:
    """Drop the rows that cannot be used, and give the valves and flags a value in every row."""
    values = dict(track.values)
    # Where a valve's or a fault's column does say 0, a cell with no value says nothing.
    unknown = [np.isnan(values[name]) for name in values if name in (*VALVES, "fault") and (values[name] == 0).any()]
    if unscored := np.count_nonzero(np.any(unknown, axis=0)):
        values["scored"] = np.where(np.any(unknown, axis=0), 0.0, values.get("scored", 1.0))
        remarks.append(note(f"{unscored} rows do not say whether there was a fault, and count in no rate"))
    for name in set(values) - set(NEEDED):
        values[name] = np.nan_to_num(values[name], nan=name in ("valid", "scored"))
        if name not in VALVES:
            values[name] = (values[name] != 0).astype(float)
    if not track.needed:
        return Track(track.times_s, values)
    complete = np.asarray(~np.isnan(track.stacked(track.needed)).any(axis=1) & (values.pop("valid", 1) != 0))
    started: Array = np.ones(len(complete), bool)
    if len(track.levels) == len(LEVELS):
        started = np.cumsum(complete & track.stacked(LEVELS).any(axis=1)) > 0
    usable = complete & started
    impossible = impossible_rows(track, usable, profile) if usable.any() else usable
    frozen = np.zeros(len(usable), bool)
    if len(track.levels) == len(LEVELS):
        frozen = frozen_rows(track.stacked(LEVELS)) & usable
    usable = usable & ~impossible & ~frozen
    if usable.sum() < (2 if track.levels else 1):
        raise InputError(f"fewer than two rows have all of {', '.join(track.needed)}; check the file and --map")
    dropped = {
        "rows with an impossible level or flow": impossible,
        "rows in which all three levels are frozen": frozen,
        "start-up rows of zeros": complete & ~started,
        "rows that are incomplete or marked invalid": ~complete,
    }
    of = "" if len(track.levels) == len(LEVELS) < len(track.needed) else f", of {', '.join(track.needed)}"
    remarks += [left_out(f"{mask.sum()} {what}{of}") for what, mask in dropped.items() if mask.any()]
    if logged_on_change(track):  # a bad row must end the value before it
        return Track(track.times_s, {name: np.where(usable, v, 0.0) for name, v in values.items()} | {"valid": usable})
    return Track(track.times_s, values).rows(usable)


def _marked(leaks: Sequence[MarkedLeak], tracks: Sequence[Track], remarks: list[Notice]) -> list[Track]:
    """The leaks that the user marks, as one more track."""
    times = next(track.times_s for track in tracks if track.levels)
    openings: dict[str, Array] = {}
    for tank, start_s, end_s in leaks:
        during = (times >= start_s) & (times < end_s)
        openings[f"leak{tank}"] = np.maximum(openings.get(f"leak{tank}", 0.0), during)
        if not during.any():
            remarks.append(warning(f"the leak at {start_s:g} s lies outside the rows that were kept"))
    return [Track(times, openings, marked=True)] if openings else []


def _account(
    log: Log, signals: Mapping[str, Signal], times: Mapping[str, Times], joined: Joined, remarks: list[Notice]
) -> Iterator[Notice]:
    yield from describe_signals(signals, times)
    yield from describe_file(log, signals)
    yield from describe_unused(log, signals, times)
    yield from remarks
    yield from describe_faults(joined)
    gaps = "" if joined.valid.all() else f", {np.sum(~joined.valid)} of them in gaps"
    yield note(f"{len(joined.valid)} samples every {joined.grid.period_s:g} s{gaps}")


def _run(log: Log, joined: Joined, profile: Profile, remarks: Sequence[Notice], clock: datetime | None) -> Run:
    """Make the run. `clock` is when its first sample was taken, which its events keep as a recorded run's do."""
    stamp = {"clock": clock.isoformat(timespec="milliseconds")} if clock else {}
    count = len(joined.valid)

    def stacked(names: Sequence[str]) -> Array:
        columns = np.zeros((count, len(names)))
        for place, name in enumerate(names):
            if name in joined.values:
                columns[:, place] = joined.values[name]
        return columns

    # Logs in one folder are taken to come from one rig; nothing in them says otherwise.
    origin = f"{zlib.crc32(log.paths[0].resolve().parent.name.encode(errors='replace')):08x}"
    apparatus = Apparatus(kind="imported", name=profile.name, fingerprint=origin)
    return Run(
        name=log.name,
        info=RunInfo.new(joined.grid.period_s, apparatus, profile, ", ".join(path.name for path in log.paths)),
        t=joined.grid.times.round(6),
        flows=stacked(FLOWS),
        levels=np.where(joined.valid[:, None], stacked(LEVELS).round(6) + 0.0, np.nan),
        leaks=stacked(LEAKS),
        valid=joined.valid,
        setpoints=np.full((count, 2), np.nan),
        added_cm=np.zeros((count, 3)),
        fault=stacked((*VALVES, "fault")).max(axis=1) > 0,
        scored=joined.scored,
        events=tuple(Event(0.0, "import", str(remark), stamp) for remark in remarks),
    )
