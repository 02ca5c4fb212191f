"""Saves a whole run: as a run folder, or as one file for MATLAB, Excel or anything that reads CSV."""

import contextlib
import itertools
import math
import re
import unicodedata
from collections.abc import Container, Mapping
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import scipy

from designs.files import PathLike, json_text, write_text, writing
from models.base import Array, InputError
from rig.importing.recognition import EXPORTED_CLOCK as CLOCK
from rig.replaying import Replay, replay
from rig.runs.run import EVENTS_FILE, INFO_FILE, SAMPLES_FILE, Run
from rig.runs.samples_file import COLUMNS
from rig.runs.signals_file import SIGNALS_FILE, signals_text
from rig.runs.writer import check_new_folder, event_line

EXCEL_ROWS = 1_048_575
CHUNK_ROWS = 10_000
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


def export_run(run: Run | Replay | PathLike, path: PathLike, *, overwrite: bool = False) -> None:
    """The file's ending chooses the format: .csv, .xlsx or .mat.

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
        write(judged.run, _columns(judged), temporary)


def _columns(judged: Replay) -> dict[str, Array]:
    """All are numbers, so that any program reads them. The clock is Unix time."""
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
    """When t was 0. An imported run was created later than it was logged, so only its events can tell."""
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


def _csv(run: Run, columns: Mapping[str, Array], path: Path) -> None:
    """The same text as `csv_line` gives, but made a column at a time, which is much faster."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(run), CHUNK_ROWS):
            cells = [_texts(values[start : start + CHUNK_ROWS]) for values in columns.values()]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _texts(values: Array) -> list[str]:
    distinct, places = np.unique(values, return_inverse=True)
    texts = [repr(value).removesuffix(".0") if value == value else "" for value in distinct.tolist()]
    return list(np.array(texts, object)[places].tolist())


def _mat(run: Run, columns: Mapping[str, Array], path: Path) -> None:
    events = np.array([[event.t, event.kind, event.text] for event in run.events], object).reshape(-1, 3)
    units = f"t in s, h in cm, u in cm^3/s, {CLOCK} in Unix seconds"
    extras = {"period_s": run.period_s, "units": units, "events": events}
    scipy.io.savemat(path, {**columns, **extras}, oned_as="column", do_compression=True)


def _xlsx(run: Run, columns: Mapping[str, Array], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    samples = book.create_sheet("samples")
    events = book.create_sheet("events")

    def text(words: str) -> object:
        cell = WriteOnlyCell(events, re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", words)[:32_000])
        cell.data_type = "s"  # never a formula
        return cell

    units = {"t": " [s]", "u": " [cm³/s]", "h": " [cm]", "sp": " [cm]", "added": " [cm]"}
    units |= {"lost": " [cm³/s]", "withheld": " [cm³/s]"}
    began = None if CLOCK in run.signals else _began(run)
    if began:  # in a narrow column a date shows as ####
        samples.column_dimensions[get_column_letter(list(columns).index(CLOCK) + 1)].width = 20
    samples.freeze_panes = "A2"
    samples.append([name + (units.get(name.rstrip("123"), "") if name in COLUMNS else "") for name in columns])
    for t, row in zip(run.t.tolist(), np.column_stack(list(columns.values())), strict=True):
        cells = {
            name: value if math.isfinite(value) else None for name, value in zip(columns, row.tolist(), strict=True)
        }
        if began:  # Excel's dates have no zone, so they stay in the one that the run began in
            cells[CLOCK] = began.replace(tzinfo=None) + timedelta(seconds=t)
        samples.append(list(cells.values()))
    events.append(["t [s]", "kind", "text"])
    for event in run.events:
        events.append([event.t, text(event.kind), text(event.text)])
    book.save(path)
