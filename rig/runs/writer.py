"""Writes a run folder as the run happens, so that a kill at any instant loses at most a torn line."""

import contextlib
import json
import math
import os
import threading
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TextIO

from designs.design import storable
from designs.detector import AnyDetector
from designs.files import PathLike, json_text, write_text
from models.base import InputError
from rig.events import Event, Sample
from rig.runs.run import COLUMNS, EVENTS_FILE, INFO_FILE, SAMPLES_FILE, RunInfo

SYNC_EVERY_S = 0.5


def check_new_folder(path: PathLike) -> Path:
    folder = Path(path)
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(f"{path}: cannot be used ({error.strerror}); choose another folder") from None
    if taken:
        raise InputError(f"{path}: already exists, and is never overwritten; choose another name")
    return folder


def unused_name(stem: PathLike, ending: str = "") -> Path:
    """The first of stem, stem-2, stem-3 … that does not exist, each with that `ending`, such as ".toml"."""
    first = Path(stem)
    candidate = first.with_name(first.name + ending)
    number = 1
    while candidate.exists():
        number += 1
        candidate = first.with_name(f"{first.name}-{number}{ending}")
    return candidate


def set_aside(folder: Path, why: str = "interrupted") -> None:
    """Make room for a new attempt. One that was cut short is kept as it is."""
    if folder.exists():
        folder.rename(unused_name(folder.with_name(f"{folder.name}-{why}")))


def csv_line(values: Iterable[float]) -> str:
    """Shortest exact digits, with NaN as an empty cell."""
    return ",".join([repr(value).removesuffix(".0") if value == value else "" for value in values]) + "\n"


def event_line(event: Event, clock: bool = True) -> str:
    data = {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in event.data.items()}
    stamp = {"clock": datetime.now().astimezone().isoformat(timespec="milliseconds")} if clock else {}
    return json.dumps({"t": event.t, "kind": event.kind, "text": event.text, **stamp, **data}) + "\n"


class RunWriter:
    """Never raises once open: `failure` says what went wrong, and the loop trips on it."""

    def __init__(self, folder: Path, info: RunInfo, detectors: Sequence[AnyDetector]) -> None:
        self.failure: str | None = None
        self._folder, self._info = check_new_folder(folder), _with_detectors(info, detectors)
        write_text(folder / INFO_FILE, json_text(self._info.model_dump(mode="json")))
        try:
            self._samples, self._events = (
                (folder / name).open("x", encoding="utf-8", newline="\n") for name in (SAMPLES_FILE, EVENTS_FILE)
            )
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({error.strerror}); check the free space") from None
        self._append(self._samples, ",".join(COLUMNS) + "\n")
        self._closing = threading.Event()
        # A slow disk may take seconds to sync, and the loop must not wait for it.
        self._syncer = threading.Thread(target=self._sync, name="tankrig log", daemon=True)
        self._syncer.start()

    def add_sample(self, row: Sample) -> None:
        values = (row.t, *row.flows, *row.levels, *row.leaks, int(row.valid), *row.setpoint, *row.added_cm)
        if not self.failure:  # a row after a torn one would be misread
            self._append(self._samples, csv_line((*values, int(row.fault), int(row.scored))))

    def add_event(self, event: Event) -> None:
        self._append(self._events, event_line(event))

    def add_detectors(self, detectors: Sequence[AnyDetector]) -> None:
        self._info = _with_detectors(self._info, detectors)
        try:
            write_text(self._folder / INFO_FILE, json_text(self._info.model_dump(mode="json")), overwrite=True)
        except InputError as error:
            self.failure = str(error)

    def _append(self, file: TextIO, line: str) -> None:
        try:
            file.write(line)
            file.flush()
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.failure = f"the log in {self._folder} cannot be written ({error.strerror}); free some space"

    def _sync(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(SYNC_EVERY_S)
            for file in (self._samples, self._events):
                try:
                    os.fsync(file.fileno())
                except OSError as error:
                    self._fail(error)
        for file in (self._samples, self._events):
            with contextlib.suppress(OSError):
                file.close()

    def close(self, wait: bool = True) -> None:
        self._closing.set()
        if wait:
            self._syncer.join()


def _with_detectors(info: RunInfo, detectors: Sequence[AnyDetector]) -> RunInfo:
    stored = storable(detectors)
    known = {*(each.name for each in stored), *info.other_detectors}
    designs = [each for each in stored if each not in info.designs]
    others = [each.name for each in detectors if each.name not in known]
    return info.model_copy(update={"designs": info.designs + designs, "other_detectors": info.other_detectors + others})
