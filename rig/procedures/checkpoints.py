"""A procedure's folder, which remembers the steps that are done so that it can go on after any ending."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pydantic import Field

from designs.files import FORMAT, Format, PathLike, json_text, read_document, validate, write_text
from models.base import InputError, Schema
from models.notices import Notice
from rig.link.claim import held_folder
from rig.runs.writer import set_aside

STEPS_FILE = "steps.json"


class _Record(Schema):
    format: Format = FORMAT
    settings: dict[str, str]
    done: list[str] = Field(default=[])
    finished: bool = False


def _read(folder: Path) -> _Record:
    file = folder / STEPS_FILE
    return validate(_Record, read_document(file, "JSON"), file) if file.is_file() else _Record(settings={})


def done_steps(folder: Path) -> list[str]:
    return _read(folder).done


def is_finished(folder: Path) -> bool:
    return _read(folder).finished


class Steps:
    """A procedure's finished steps, on disk. `settings` must stay the same for those to be of use."""

    def __init__(self, folder: PathLike, settings: Mapping[str, str]) -> None:
        self.folder = Path(folder)
        self._file = self.folder / STEPS_FILE
        self._record = _read(self.folder)
        if self._record.finished:
            raise InputError(f"{folder}: already exists and is finished, and is never overwritten; choose another name")
        if not self.done:
            self._save(_Record(settings=dict(settings)))
        for what, value in settings.items():
            if self._record.settings.get(what, value) != value:  # an earlier release may not have kept it
                problem = f"{folder}: was begun with another {what}"
                raise InputError(Notice("begun-otherwise", problem, "restore that to go on, or choose a new folder"))

    @classmethod
    @contextmanager
    def opened(cls, folder: PathLike, settings: Mapping[str, str]) -> Iterator["Steps"]:
        """Hold a new or an unfinished folder, which no other tankrig can then use."""
        with held_folder(Path(folder), STEPS_FILE):
            yield cls(folder, settings)

    @property
    def done(self) -> list[str]:
        return self._record.done

    @contextmanager
    def doing(self, name: str) -> Iterator[Path]:
        """Yield the step's own folder. It counts as done if the block ends well."""
        set_aside(self.folder / name)
        yield self.folder / name
        self._save(self._record.model_copy(update={"done": [*self.done, name]}))

    def finish(self) -> None:
        self._save(self._record.model_copy(update={"finished": True}))

    def _save(self, record: _Record) -> None:
        write_text(self._file, json_text(record.model_dump()), overwrite=True)
        self._record = record
