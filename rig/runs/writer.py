"""Writes a run folder as the run happens, so that a kill at any instant loses at most a torn line."""

import contextlib
import json
import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path

from designs.design import storable
from designs.detector import AnyDetector
from designs.files import PathLike, check_writable, json_text, write_text
from designs.held import HeldError, held_notice, is_held, once_released, stand_in
from models.base import InputError
from rig.events import Event, Sample
from rig.runs.log_file import LogFile
from rig.runs.run import EVENTS_FILE, INFO_FILE, SAMPLES_FILE, RunInfo
from rig.runs.samples_file import COLUMNS, row_of
from rig.runs.signals_file import SIGNALS_FILE, SIGNALS_HEADER, signal_lines

SCHEDULE_STEM = "schedule"
SYNC_EVERY_S = 0.5


def check_new_folder(path: PathLike) -> Path:
    folder = Path(path)
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(f"{path}: cannot be used ({error.strerror}); choose another folder") from None
    if taken:
        raise InputError(f"{path}: already exists, and is never overwritten; choose another name")
    check_writable(folder)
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


def set_aside(folder: Path, why: str = "interrupted", meanwhile: Callable[[], None] | None = None) -> None:
    """Make room for a new attempt. One that was cut short is kept as it is.

    With `meanwhile`, it waits for as long as another program holds one of the files.
    """
    if folder.exists():
        aside = unused_name(folder.with_name(f"{folder.name}-{why}"))
        once_released(lambda: folder.rename(aside), folder, meanwhile)


def csv_cell(value: float) -> str:
    """Return the shortest exact digits, or nothing for NaN."""
    return repr(value).removesuffix(".0") if value == value else ""


def csv_line(values: Iterable[float]) -> str:
    return ",".join(map(csv_cell, values)) + "\n"


def event_line(event: Event, clock_s: float | None = None) -> str:
    """Return an event as a line of JSON. `clock_s` is when it happened, as `time.time` gives it."""
    data = {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in event.data.items()}
    stamp = {}
    if clock_s is not None:
        stamp["clock"] = datetime.fromtimestamp(clock_s).astimezone().isoformat(timespec="milliseconds")
    return json.dumps({"t": event.t, "kind": event.kind, "text": event.text, **stamp, **data}) + "\n"


class RunWriter:
    """Writes a run's folder. Once open it never raises: `failure` says what went wrong, and the loop trips on it.

    If another program replaces, moves or deletes a file, it is written again whole, and `notices` says so.
    """

    def __init__(self, folder: Path, info: RunInfo, detectors: Sequence[AnyDetector]) -> None:
        self.failure: str | None = None
        self.notices: deque[str] = deque()
        self.folder = folder
        # The working folder may change during the run.
        self._place = check_new_folder(folder).absolute()
        self._info = _with_detectors(info, detectors)
        write_text(folder / INFO_FILE, self._info_text())
        try:
            self._samples = LogFile(self._place / SAMPLES_FILE)
            self._events = LogFile(self._place / EVENTS_FILE)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({error.strerror}); check the free space") from None
        self._signals: LogFile | None = None
        self._append(self._samples, ",".join(COLUMNS) + "\n")
        self._info_lock = threading.Lock()
        self._info_held: HeldError | None = None
        self._closing = threading.Event()
        # A slow disk may take seconds to sync, and rows must not wait for it.
        self._syncer = threading.Thread(target=self._sync, name="tankrig log", daemon=True)
        self._syncer.start()

    def _info_text(self) -> str:
        return json_text(self._info.model_dump(mode="json"))

    def add_samples(self, rows: Iterable[Sample]) -> None:
        if self.failure:  # a row after a torn one would be misread
            return
        rows = list(rows)
        if signals := "".join(signal_lines(row.t, row.signals) for row in rows if row.signals):
            self._add_signals(signals)
        self._append(self._samples, "".join(csv_line(row_of(sample)) for sample in rows))

    def _add_signals(self, lines: str) -> None:
        try:
            if self._signals is None:
                self._signals = LogFile(self._place / SIGNALS_FILE)
                self._signals.append(SIGNALS_HEADER)
            self._signals.append(lines)
        except OSError as error:
            self._fail(error)

    @property
    def _files(self) -> list[LogFile]:
        return [file for file in (self._samples, self._events, self._signals) if file]

    def add_event(self, event: Event, clock_s: float) -> None:
        self._append(self._events, event_line(event, clock_s))
        if event.kind == "schedule":
            with contextlib.suppress(InputError):  # a copy for people; the event has it too
                write_text(unused_name(self._place / SCHEDULE_STEM, ".toml"), event.data["schedule"])

    def add_detectors(self, detectors: Sequence[AnyDetector]) -> None:
        self._info = _with_detectors(self._info, detectors)
        self._write_info()

    def _write_info(self, wait: bool = False) -> None:
        with self._info_lock:
            try:
                write_text(self._place / INFO_FILE, self._info_text(), overwrite=True, wait=wait)
                self._info_held = None
            except HeldError as error:
                self._info_held = error
            except InputError as error:
                self.failure = str(error)

    def _append(self, file: LogFile, text: str) -> None:
        try:
            file.append(text)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.failure = f"the log in {self.folder} cannot be written ({error.strerror}); free some space"

    def _sync(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(SYNC_EVERY_S)
            try:
                self._repair(closing)
                for file in self._files:
                    file.sync()
            except OSError as error:
                self._fail(error)
        for file in self._files:
            with contextlib.suppress(OSError):
                file.close()

    def _repair(self, closing: bool) -> None:
        if self._info_held:
            self._write_info(wait=closing)
        if self._info_held and closing:
            logging.getLogger("tankrig").warning(f"{self._info_held}. Put that in its place")
        if self.failure:  # a torn write would pass for another program's
            return
        damaged = [file for file in self._files if not file.is_intact()]
        names = []
        if not (self._place / INFO_FILE).exists():
            names.append(INFO_FILE)
            self._write_info()
        kept = ""
        for file in damaged:
            aside = unused_name(file.path.with_name(f"{file.path.stem}-replaced"), file.path.suffix)
            try:
                if file.restore(aside):
                    kept += f" What took its place is kept as {aside.name}."
                names.append(file.path.name)
            except OSError as error:
                if not is_held(error):
                    raise
                if closing:
                    _save_beside(file)
        if names:
            self.notices.append(
                f"{self.folder}: another program changed, moved or deleted {' and '.join(names)} during the run. "
                f"The log has been written again, whole.{kept} Leave a run's folder alone until the run has ended"
            )

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()


def _save_beside(file: LogFile) -> None:
    held = file.path
    file.move_to(unused_name(stand_in(held).with_suffix(""), held.suffix))
    remedy = "it was changed during the run, so put $kept, which is whole, in its place"
    logging.getLogger("tankrig").warning(held_notice(held, remedy, kept=file.path.name))


def _with_detectors(info: RunInfo, detectors: Sequence[AnyDetector]) -> RunInfo:
    stored = storable(detectors)
    known = {*(each.name for each in stored), *info.other_detectors}
    designs = [each for each in stored if each not in info.designs]
    others = [each.name for each in detectors if each.name not in known]
    return info.model_copy(update={"designs": info.designs + designs, "other_detectors": info.other_detectors + others})
