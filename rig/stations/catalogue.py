"""A list of the runs in the data folders, made without reading their samples."""

import contextlib
import functools
import json
import os
from dataclasses import dataclass
from pathlib import Path

from designs.files import decode_text, read_bytes, read_document
from models.base import InputError
from rig.reports.tables import TextTable, duration
from rig.runs.run import EVENTS_FILE, INFO_FILE, SAMPLES_FILE
from rig.stations.places import STATIONS, data_folders
from rig.stations.record import shown_time
from rig.tables.reading import MAX_TABLE_MB

_TAIL_BYTES = 2000


@dataclass(frozen=True)
class RunEntry:
    """`alarms` are those that were logged, trips included. `problem` says why a run cannot be read."""

    folder: Path
    name: str
    apparatus: str
    date: str = ""
    length_s: float = 0.0
    alarms: int = 0
    notes: str = ""
    problem: str = ""

    def cells(self) -> list[str]:
        if self.problem:
            return [self.name, self.apparatus, "", "", "", f"✖ {self.problem}"]
        return [self.name, self.apparatus, shown_time(self.date), duration(self.length_s), str(self.alarms), self.notes]

    def matches(self, search: str) -> bool:
        """Whether each word occurs in its name, apparatus, date or notes."""
        text = " ".join((self.name, self.apparatus, shown_time(self.date), self.notes)).casefold()
        return all(word in text for word in search.casefold().split())


def runs_table(entries: list[RunEntry]) -> TextTable:
    return TextTable(["Name", "Apparatus", "Date", "Length", "Alarms", "Notes"], [each.cells() for each in entries])


def listed_runs(station_name: str | None = None) -> list[RunEntry]:
    """Newest first, of one apparatus or of all. A campaign's trials are left to its report."""
    entries = []
    for data in data_folders():
        places = {each: each.name for each in (data / STATIONS).glob("*") if station_name in (None, each.name)}
        if station_name is None:
            places[data] = ""  # where the first release kept them
        for place, owner in places.items():
            for file in (*place.glob(f"runs/*/{INFO_FILE}"), *place.glob(f"commissioning/*/*/{INFO_FILE}")):
                entries.append(_entry(file.parent, owner, _stamp(file.parent)))
    return sorted(entries, key=lambda each: (each.date, each.name), reverse=True)


def _stamp(folder: Path) -> tuple[int, ...]:
    files = [folder / name for name in (INFO_FILE, SAMPLES_FILE, EVENTS_FILE)]
    return tuple(file.stat().st_size if file.exists() else -1 for file in files)


@functools.lru_cache(maxsize=20_000)
def _entry(folder: Path, owner: str, stamp: tuple[int, ...]) -> RunEntry:
    """`stamp` changes as the run grows, so that only such a run is read again."""
    name = folder.name if folder.parent.name == "runs" else f"{folder.parent.name} commissioning: {folder.name}"
    try:
        info = read_document(folder / INFO_FILE, "JSON")
        kind = info["apparatus"]["kind"]
        apparatus = owner or str(info["apparatus"]["name"])
        if kind != "hardware" and kind not in apparatus.lower():
            apparatus += f" ({kind})"
        length_s = _last_time_s(folder / SAMPLES_FILE, float(info["period_s"]))
        return RunEntry(folder, name, apparatus, str(info.get("created", "")), length_s, *_alarms_and_notes(folder))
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


def _alarms_and_notes(folder: Path) -> tuple[int, str]:
    alarms = 0
    notes = []
    file = folder / EVENTS_FILE
    for line in decode_text(read_bytes(file, MAX_TABLE_MB)).split("\n") if file.exists() else ():
        with contextlib.suppress(
            ValueError, LookupError, TypeError, RecursionError
        ):  # opening the run names a bad line
            event = json.loads(line)
            alarms += event["kind"] in ("alarm", "trip")
            if event["kind"] == "note":
                notes.append(str(event["text"]))
    return alarms, "; ".join(notes)
