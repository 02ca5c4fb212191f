"""Where the user's data are kept. The app and the command line share it."""

import os
import re
import shutil
import unicodedata
from datetime import datetime
from pathlib import Path

import platformdirs
from pydantic import Field

from designs.files import FORMAT, Format, PathLike, json_text, read_document, validate, write_text
from models.base import InputError, Schema
from rig.link.claim import state_folder
from rig.runs.writer import unused_name

STATIONS = "apparatus"
RECORD_FILE = "apparatus.json"
PROFILES = "profiles"
DESIGNS = "designs"
_POINTER_FILE = "data-folders.json"
_NAME = re.compile(r"\w([\w .,()+-]{0,58}[\w)])?")
_RESERVED_BY_WINDOWS = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


class _Pointer(Schema):
    format: Format = FORMAT
    folders: list[str] = Field(min_length=1, description="the present one first")


def data_folders() -> list[Path]:
    """The present data folder, then the earlier ones, whose runs and campaigns are still listed."""
    if chosen := os.environ.get("TANKRIG_DATA_DIR"):
        return [Path(chosen).absolute()]
    if (file := state_folder() / _POINTER_FILE).exists():
        return list(map(Path, validate(_Pointer, read_document(file, "JSON"), file).folders))
    return [Path(platformdirs.user_documents_dir()) / "tankrig"]


def data_folder() -> Path:
    return data_folders()[0]


def change_data_folder(folder: PathLike) -> None:
    """Each apparatus's record, profiles and designs are copied there. Its runs stay where they are."""
    new = Path(folder).absolute()
    old = data_folders()
    if new == old[0]:
        return
    if os.environ.get("TANKRIG_DATA_DIR"):
        raise InputError("the variable TANKRIG_DATA_DIR decides the data folder; change or remove that")
    records = {record: new / STATIONS / record.parent.name for record in (old[0] / STATIONS).glob(f"*/{RECORD_FILE}")}
    for place in records.values():
        if new not in old and (place / RECORD_FILE).exists():
            raise InputError(f"{place}: is another apparatus of the same name; rename that folder, or choose another")
    try:
        for record, place in records.items():
            place.mkdir(parents=True, exist_ok=True)
            for part in (PROFILES, DESIGNS):
                if (record.parent / part).is_dir():
                    shutil.copytree(record.parent / part, place / part, dirs_exist_ok=True)
            shutil.copyfile(record, place / RECORD_FILE)
    except OSError as error:
        raise InputError(f"{new}: cannot be written ({error.strerror or error}); choose another folder") from None
    pointer = _Pointer(folders=[str(each) for each in dict.fromkeys([new, *old])])
    write_text(state_folder() / _POINTER_FILE, json_text(pointer.model_dump()), overwrite=True)


def set_aside(folder: Path) -> Path:
    """Move an apparatus's folder out of the list, and return its new place."""
    place = dated(data_folder() / "removed", folder.name)
    place.parent.mkdir(exist_ok=True)
    return folder.rename(place)


def checked_name(name: str) -> str:
    """One that can be a folder's on any system."""
    name = unicodedata.normalize("NFC", name.strip())
    # Hindi and Thai write vowels as marks, which a pattern does not count as letters.
    letters = "".join(
        "a" if index and unicodedata.category(each)[0] == "M" else each for index, each in enumerate(name)
    )
    if not _NAME.fullmatch(letters) or _RESERVED_BY_WINDOWS.fullmatch(name):
        raise InputError(f"'{name[:70]}' cannot be a folder's name; use up to 60 letters, digits, spaces and dashes")
    return name


def dated(folder: Path, name: str = "", ending: str = "") -> Path:
    """A new path such as folder/2026-03-02 14-05-09 name."""
    stem = f"{datetime.now():%Y-%m-%d %H-%M-%S} {name}".strip()
    return unused_name(folder / stem, ending)
