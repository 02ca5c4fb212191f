"""Keeps a command from overwriting its own input, even with --force."""

import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from models.base import InputError

_OUTPUTS = ("out", "trace", "save_mapping", "export", "report")
# These write a newer version of the file that they read, which a user may well want in its place.
_UPDATES = {("zero", "design"), *((name, "profile") for name in ("identify", "calibrate", "wiring_test"))}
_RECORDS = {
    *("samples.csv", "events.jsonl", "run.json", "signals.csv", "schedule.toml", "remark.txt"),
    *("campaign.json", "journal.jsonl", "trials.csv", "data.npz"),
}


def _existing(value: object) -> Iterator[Path]:
    for each in value if isinstance(value, list | tuple) else [value]:
        if isinstance(each, str | Path):
            file = str(each).partition(".py:")[0] + (".py" if ".py:" in str(each) else "")
            if os.path.exists(file):
                yield Path(file)


def sparing_inputs(command: Callable[..., object]) -> Callable[..., object]:
    @functools.wraps(command)
    def checked(**given: Any) -> object:
        names = [name for name in given if name not in _OUTPUTS and (command.__name__, name) not in _UPDATES]
        inputs = [path for name in names for path in _existing(given[name])] if given.get("force") else []
        for output in (path for name in _OUTPUTS for path in _existing(given.get(name))):
            for path in inputs:
                is_its_record = output.name.lower() in _RECORDS and output.resolve().is_relative_to(path.resolve())
                if is_its_record or output.samefile(path):
                    raise InputError(f"{output}: is an input of this command; choose another name")
        return command(**given)

    return checked
