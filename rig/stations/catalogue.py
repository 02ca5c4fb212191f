"""A list of the runs in the data folders, made without reading their samples, and keeping house in it."""

import contextlib
import functools
import json
import os
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from designs.files import decode_text, read_bytes, read_document, write_text
from models.base import InputError
from rig.reports.tables import TextTable, duration
from rig.runs.run import EVENTS_FILE, INFO_FILE, SAMPLES_FILE
from rig.stations.places import STATIONS, checked_name, data_folders
from rig.stations.record import shown_time
from rig.tables.table import MAX_TABLE_MB

REMARK_FILE = "remark.txt"
_TAIL_BYTES = 2000


@dataclass(frozen=True)
class RunEntry:
    """A run in a list. `alarms` counts those logged, trips included, and `problem` says why it cannot be read."""

    folder: Path
    name: str
    apparatus: str
    date: str = ""
    length_s: float = 0.0
    alarms: int = 0
    notes: str = ""
    problem: str = ""
    remark: str = ""
    """Written about the whole run afterwards. It also comes first in `notes`."""
    faults: int = 0
    has_ended: bool = True

    @property
    def is_empty(self) -> bool:
        return not (self.length_s or self.alarms or self.notes or self.problem)

    @property
    def stands_alone(self) -> bool:
        """Whether it is no part of a commissioning, which needs its runs under their own names."""
        return self.folder.parent.name == "runs"

    def cells(self) -> list[str]:
        if self.problem:
            return [self.name, self.apparatus, "", "", "", "", f"✖ {self.problem}"]
        notes = self.notes if self.has_ended else f"⚠ No proper end: it crashed, or is still going. {self.notes}"
        counts = str(self.faults), str(self.alarms)
        return [self.name, self.apparatus, shown_time(self.date), duration(self.length_s), *counts, notes.strip()]

    def matches(self, search: str) -> bool:
        """Whether each word occurs in its name, apparatus, date or notes."""
        text = " ".join((self.name, self.apparatus, shown_time(self.date), self.notes)).casefold()
        return all(word in text for word in search.casefold().split())


def runs_table(entries: list[RunEntry]) -> TextTable:
    return TextTable(
        ["Name", "Apparatus", "Date", "Length", "Faults", "Alarms", "Notes"], [each.cells() for each in entries]
    )


def listed_runs(station_name: str | None = None) -> list[RunEntry]:
    """List the runs of one apparatus or of all, newest first. A campaign's trials are left to its report."""
    entries = []
    for data in data_folders():
        places = {each: each.name for each in (data / STATIONS).glob("*") if station_name in (None, each.name)}
        if station_name is None:
            places[data] = ""  # where the first release kept them
        for place, owner in places.items():
            for file in (*place.glob(f"runs/*/{INFO_FILE}"), *place.glob(f"commissioning/*/*/{INFO_FILE}")):
                entries.append(_entry(file.parent, owner, _stamp(file.parent)))
    return sorted(entries, key=lambda each: (each.date, each.name), reverse=True)


def rename_run(folder: Path, name: str) -> Path:
    renamed = folder.with_name(checked_name(name))
    if renamed.exists() and not renamed.samefile(folder):
        raise InputError(f"there is already a run '{renamed.name}'; choose another name")
    return folder.rename(renamed)


def remark_on_run(folder: Path, text: str) -> None:
    """Save a remark in a file of its own, so that the log stays as it was recorded."""
    if text.strip():
        write_text(folder / REMARK_FILE, f"{text.strip()}\n", overwrite=True)
    else:
        (folder / REMARK_FILE).unlink(missing_ok=True)


def delete_run(folder: Path) -> None:
    if not (folder / INFO_FILE).is_file():
        raise InputError(f"{folder}: is not a run, and is left alone")
    shutil.rmtree(folder)


def discard_if_empty(folder: Path) -> None:
    """Delete a run that has no sample, alarm, trip or note, and no file that someone else put there."""
    with contextlib.suppress(OSError):  # it never began, or another program holds it
        only_ours = {each.name for each in folder.iterdir()} <= {INFO_FILE, SAMPLES_FILE, EVENTS_FILE}
        with (folder / SAMPLES_FILE).open("rb") as stream:
            only_a_header = len(stream.read(_TAIL_BYTES).splitlines()) <= 1
        if only_ours and only_a_header and _entry(folder, "", _stamp(folder)).is_empty:
            shutil.rmtree(folder)


def _stamp(folder: Path) -> tuple[int, ...]:
    files = [folder / name for name in (INFO_FILE, SAMPLES_FILE, EVENTS_FILE, REMARK_FILE)]
    states = [file.stat() for file in files if file.exists()]
    return tuple(number for each in states for number in (each.st_size, each.st_mtime_ns))


@functools.lru_cache(maxsize=20_000)
def _entry(folder: Path, owner: str, stamp: tuple[int, ...]) -> RunEntry:
    """Read a run's entry. `stamp` changes as the run grows, so that only such a run is read again."""
    name = folder.name if folder.parent.name == "runs" else f"{folder.parent.name} commissioning: {folder.name}"
    try:
        info = read_document(folder / INFO_FILE, "JSON")
        kind = info["apparatus"]["kind"]
        apparatus = owner or str(info["apparatus"]["name"])
        if kind != "hardware" and kind not in apparatus.lower():
            apparatus += f" ({kind})"
        length_s = _last_time_s(folder / SAMPLES_FILE, float(info["period_s"]))
        kinds, alarms, notes = _events(folder)
        remark = _text_of(folder / REMARK_FILE).strip()
        notes = "; ".join(filter(None, (remark, notes)))
        has_ended = kind == "imported" or "end" in kinds
        created = str(info.get("created", ""))
        return RunEntry(
            folder, name, apparatus, created, length_s, alarms, notes, "", remark, kinds["fault"], has_ended
        )
    except (InputError, OSError) as error:
        return RunEntry(folder, name, owner, problem=str(error))
    except (LookupError, TypeError, ValueError):
        return RunEntry(folder, name, owner, problem=f"{INFO_FILE} is damaged")


def _last_time_s(file: Path, period_s: float) -> float:
    with file.open("rb") as stream:
        head = stream.read(_TAIL_BYTES).splitlines()[1:]
        stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        tail = stream.read().split(b"\n")[1:-1]  # both ends may be torn
    if not head or not tail:
        return 0.0
    with contextlib.suppress(ValueError):
        return float(tail[-1].partition(b",")[0]) - float(head[0].partition(b",")[0]) + period_s
    return 0.0


def _text_of(file: Path) -> str:
    return decode_text(read_bytes(file, MAX_TABLE_MB)) if file.exists() else ""


def _events(folder: Path) -> tuple[Counter[str], int, str]:
    """Return the number of events of each kind, the number of alarms, and the notes."""
    kinds = Counter[str]()
    alarms = set()  # several detectors may raise one alarm, under its number
    notes = []
    for index, line in enumerate(_text_of(folder / EVENTS_FILE).split("\n")):
        with contextlib.suppress(
            ValueError, LookupError, TypeError, RecursionError
        ):  # opening the run names a bad line
            event = json.loads(line)
            kinds[event["kind"]] += 1
            if event["kind"] in ("alarm", "trip"):
                alarms.add(event.get("alarm", -index))
            if event["kind"] == "note":
                notes.append(str(event["text"]))
    return kinds, len(alarms), "; ".join(notes)
