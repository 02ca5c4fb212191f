"""Saves a whole run: as a run folder, or as one file for MATLAB, Excel or anything that reads CSV."""

import contextlib
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Container, Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from designs.files import PathLike, json_text, write_text, writing
from models.base import Array, InputError, Progress, no_progress
from rig.importing.recognition import EXPORTED_CLOCK as CLOCK
from rig.replaying import Replay, replay
from rig.runs.run import EVENTS_FILE, INFO_FILE, SAMPLES_FILE, Run
from rig.runs.samples_file import COLUMNS
from rig.runs.signals_file import SIGNALS_FILE, signals_text
from rig.runs.writer import check_new_folder, csv_cell, event_line

EXCEL_ROWS = 1_048_575
CHUNK_ROWS = 10_000
EXCEL_DAY_0 = datetime(1899, 12, 30)
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
LONGEST_NAME = 40  # MATLAB takes 63 letters


def save_run(run: Run, folder: PathLike) -> None:
    """Write a run as a new run folder, which `load_run` reads."""
    path = check_new_folder(folder)
    with writing(path / SAMPLES_FILE, False) as temporary:
        _csv(run, {name: values for name, values in run.columns().items() if name in COLUMNS}, temporary)
    if run.signals:
        write_text(path / SIGNALS_FILE, signals_text(run.t, run.signals))
    write_text(path / EVENTS_FILE, "".join(event_line(event) for event in run.events))
    write_text(path / INFO_FILE, json_text(run.info.model_dump(mode="json")))  # last, as it marks the folder a run


def export_run(
    run: Run | Replay | PathLike, path: PathLike, *, overwrite: bool = False, progress: Progress = no_progress
) -> None:
    """Save a run as one file, whose ending chooses the format: .csv, .xlsx or .mat.

    After the run's columns come `clock_time`, and `J_NAME` and `alarm_NAME` for each design that it was recorded with.
    For other detectors, give their `replay`.
    """
    write = {".csv": _csv, ".xlsx": _xlsx, ".mat": _mat}.get(Path(path).suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in .mat, .xlsx or .csv")
    judged = run if isinstance(run, Replay) else replay(run)
    count = len(judged.run)
    if write is _xlsx and count > EXCEL_ROWS:
        raise InputError(f"{path}: Excel holds {EXCEL_ROWS:,} rows and the run has {count:,}; use .mat or .csv")
    with writing(path, overwrite) as temporary:
        write(judged.run, _columns(judged), temporary, progress)


def _columns(judged: Replay) -> dict[str, Array]:
    """Return the columns to export, all as numbers so that any program reads them. The clock is Unix time."""
    run = judged.run
    columns = run.columns()
    if (began := _began(run)) and CLOCK not in columns:
        columns[CLOCK] = (began.timestamp() + run.t).round(3)
    for detector, verdicts in judged.verdicts.items():
        name = _free_name(detector, columns)
        columns[f"J_{name}"] = verdicts.J
        columns[f"alarm_{name}"] = (verdicts.J > 1).astype(float)
    return columns


def _began(run: Run) -> datetime | None:
    """Return when t was 0. An imported run was created later than it was logged, so only its events can tell."""
    stamps = [(event.data["clock"], event.t) for event in run.events if "clock" in event.data][:1]
    if run.info.apparatus.kind != "imported":
        stamps.append((run.info.created, 0.0))
    for stamp, t in stamps:
        with contextlib.suppress(ValueError, OverflowError):
            return datetime.fromisoformat(str(stamp)) - timedelta(seconds=t)
    return None


def _free_name(detector: str, taken: Container[str]) -> str:
    """Return a name that MATLAB takes for a variable. A letter of another script becomes its number, as in u6c34."""
    spelt = re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", unicodedata.normalize("NFC", detector))
    plain = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")[:LONGEST_NAME] or "detector"
    names = itertools.chain([plain], (f"{plain}_{number}" for number in itertools.count(2)))
    return next(name for name in names if f"J_{name}" not in taken and f"alarm_{name}" not in taken)


def _chunks(columns: Mapping[str, Array], progress: Progress) -> Iterator[list[Array]]:
    count = len(columns["t"])
    for start in range(0, count, CHUNK_ROWS):
        progress("Writing the rows", start, count)
        yield [values[start : start + CHUNK_ROWS] for values in columns.values()]


def _csv(run: Run, columns: Mapping[str, Array], path: Path, progress: Progress = no_progress) -> None:
    """Write the same text as `csv_line` gives, but a column at a time, which is much faster."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(columns) + "\n")
        for chunk in _chunks(columns, progress):
            file.write(_rows_text(chunk, ["{}"] * len(chunk), ",", "{}\n"))


def _rows_text(chunk: list[Array], cells: list[str], separator: str, row: str) -> str:
    """Put each value into its column's pattern in `cells`, and each row of those into `row`. NaN is left empty."""
    varying = []
    patterns = []
    for values, cell in zip(chunk, cells, strict=True):
        is_constant = (values == values[0]).all() or np.isnan(values).all()
        patterns.append(cell.format(csv_cell(values[0].item()) if is_constant else "%s"))
        if not is_constant:
            varying.append(_texts(values))
    pattern = row.format(separator.join(patterns))
    return "".join(map(pattern.__mod__, zip(*varying, strict=True))) if varying else pattern * len(chunk[0])


def _texts(values: Array) -> list[Any]:
    if (np.abs(values) < 1e15).all() and (values == (whole := values.astype(np.int64))).all():
        return list(whole.tolist())
    distinct, places = np.unique(values, return_inverse=True)
    return list(np.array(list(map(csv_cell, distinct.tolist())), object)[places].tolist())


def _mat(run: Run, columns: Mapping[str, Array], path: Path, progress: Progress) -> None:
    events = np.array([[event.t, event.kind, event.text] for event in run.events], object).reshape(-1, 3)
    units = f"t in s, h in cm, u in cm^3/s, {CLOCK} in Unix seconds"
    extras = {"period_s": run.period_s, "units": units, "events": events}
    scipy.io.savemat(path, {**columns, **extras}, oned_as="column", do_compression=True)


def _xlsx(run: Run, columns: Mapping[str, Array], path: Path, progress: Progress) -> None:
    """Write a workbook. openpyxl makes it, and the rows are put into it as text, which is ten times faster."""
    began = None if CLOCK in run.signals else _began(run)
    if began:  # Excel's dates have no zone, so they stay in the one that the run began in
        first_day = (began.replace(tzinfo=None) - EXCEL_DAY_0) / timedelta(days=1)
        columns = {**columns, CLOCK: first_day + run.t / 86_400}
    book, date_style = _book_without_rows(run, list(columns))
    dated = f'<c s="{date_style}"><v>{{}}</v></c>'
    cells = [dated if began and name == CLOCK else "<c><v>{}</v></c>" for name in columns]
    with zipfile.ZipFile(book) as bare, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as whole:
        for name in bare.namelist():
            head, end, tail = bare.read(name).partition(b"</sheetData>")
            with whole.open(name, "w") as part:
                part.write(head)
                for chunk in _chunks(columns, progress) if name.endswith("/sheet1.xml") else ():
                    finite = [np.where(np.isinf(each), np.nan, each) for each in chunk]
                    part.write(_rows_text(finite, cells, "", "<row>{}</row>").replace("<v></v>", "").encode())
                part.write(end + tail)


def _book_without_rows(run: Run, names: list[str]) -> tuple[io.BytesIO, int]:
    """Return a workbook with the samples' header and the events, and the number of its style for dates."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    samples = book.create_sheet("samples")
    events = book.create_sheet("events")

    def text(words: str) -> object:
        cell = openpyxl.cell.WriteOnlyCell(events, _NOT_IN_XML.sub(" ", words)[:32_000])
        cell.data_type = "s"  # never a formula
        return cell

    units = {"t": " [s]", "u": " [cm³/s]", "h": " [cm]", "sp": " [cm]", "added": " [cm]"}
    units |= {"lost": " [cm³/s]", "withheld": " [cm³/s]"}
    if CLOCK in names:  # in a narrow column a date shows as ####
        samples.column_dimensions[openpyxl.utils.get_column_letter(names.index(CLOCK) + 1)].width = 20
    samples.freeze_panes = "A2"
    samples.append([name + (units.get(name.rstrip("123"), "") if name in COLUMNS else "") for name in names])
    events.append(["t [s]", "kind", "text"])
    for event in run.events:
        events.append([event.t, text(event.kind), text(event.text)])
    date_style = openpyxl.cell.WriteOnlyCell(samples, EXCEL_DAY_0).style_id
    book.save(saved := io.BytesIO())
    return saved, date_style
