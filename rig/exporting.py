"""Saves a whole run: as a run folder, or as one file for MATLAB, Excel or anything that reads CSV."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from designs.files import PathLike, json_text, write_text, writing
from models.base import InputError
from rig.importing.importer import open_run
from rig.runs.run import COLUMNS, EVENTS_FILE, INFO_FILE, SAMPLES_FILE, Run
from rig.runs.signals_file import SIGNALS_FILE, signals_text
from rig.runs.writer import check_new_folder, csv_line, event_line

EXCEL_ROWS = 1_048_575


def save_run(run: Run, folder: PathLike) -> None:
    """Write a run as a new run folder, which `load_run` reads."""
    path = check_new_folder(folder)
    export_run(replace(run, signals={}), path / SAMPLES_FILE)
    if run.signals:
        write_text(path / SIGNALS_FILE, signals_text(run.t, run.signals))
    write_text(path / EVENTS_FILE, "".join(event_line(event) for event in run.events))
    write_text(path / INFO_FILE, json_text(run.info.model_dump(mode="json")))  # last, as it marks the folder a run


def export_run(run: Run | PathLike, path: PathLike, *, overwrite: bool = False) -> None:
    """The file's ending chooses the format: .csv, .xlsx or .mat."""
    write = {".csv": _csv, ".xlsx": _xlsx, ".mat": _mat}.get(Path(path).suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in .mat, .xlsx or .csv")
    run = open_run(run)
    if write is _xlsx and len(run) > EXCEL_ROWS:
        raise InputError(f"{path}: Excel holds {EXCEL_ROWS:,} rows and the run has {len(run):,}; use .mat or .csv")
    with writing(path, overwrite) as temporary:
        write(run, temporary)


def _csv(run: Run, path: Path) -> None:
    rows = np.column_stack(list(run.columns().values()))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(run.columns()) + "\n")
        for start in range(0, len(rows), 10_000):
            file.writelines(map(csv_line, rows[start : start + 10_000].tolist()))


def _mat(run: Run, path: Path) -> None:
    events = np.array([[event.t, event.kind, event.text] for event in run.events], object).reshape(-1, 3)
    extras = {"period_s": run.period_s, "units": "t in s, h in cm, u in cm^3/s", "events": events}
    scipy.io.savemat(path, run.columns() | extras, oned_as="column", do_compression=True)


def _xlsx(run: Run, path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    samples, events = book.create_sheet("samples"), book.create_sheet("events")

    def text(words: str) -> object:
        cell = WriteOnlyCell(events, re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", words)[:32_000])
        cell.data_type = "s"  # never a formula
        return cell

    units = {"t": " [s]", "u": " [cm³/s]", "h": " [cm]", "sp": " [cm]", "added": " [cm]"}
    units |= {"lost": " [cm³/s]", "withheld": " [cm³/s]"}
    samples.freeze_panes = "A2"
    samples.append([name + (units.get(name.rstrip("123"), "") if name in COLUMNS else "") for name in run.columns()])
    for row in np.column_stack(list(run.columns().values())):
        samples.append([value if np.isfinite(value) else None for value in row.tolist()])
    events.append(["t [s]", "kind", "text"])
    for event in run.events:
        events.append([event.t, text(event.kind), text(event.text)])
    book.save(path)
