"""A detector from a Python file. Only a person's own choice, on the command line or in the app, leads here."""

import contextlib
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from designs.detector import AnyDetector, has_memory
from designs.judging import check_detector
from models.base import InputError
from rig.replaying import DetectorSource


def chosen_detector(text: str) -> DetectorSource:
    """`FILE.py:Name` gives that class's instance, or that object. Anything else is left for `load_design`."""
    file, _, name = text.rpartition(":")
    if text.endswith(".py"):
        raise InputError(f"{text}: say which detector in it, as {text}:Name")
    if not file.endswith(".py"):
        return text
    members = _run(Path(file))
    if name not in members:
        raise InputError(f"{file}: has no '{name}'; its detectors are {', '.join(_detectors_in(members)) or 'none'}")
    try:
        detector: AnyDetector = members[name]() if isinstance(members[name], type) else members[name]
    except Exception as error:
        raise InputError(f"{text}: {name}() failed ({error}); make an instance in the file, and name that") from None
    check_detector(detector)
    return detector


def detectors_in(path: Path) -> list[str]:
    return _detectors_in(_run(path))


def _detectors_in(members: dict[str, Any]) -> list[str]:
    def judges(value: Any) -> bool:
        return hasattr(value, "statistic") or (has_memory(value) and hasattr(value, "name"))

    def imported(value: Any) -> bool:
        return isinstance(value, type) and value.__module__ != members["__name__"]

    return [name for name, value in members.items() if judges(value) and not imported(value) and name[0] != "_"]


def _run(path: Path) -> dict[str, Any]:
    """Not as a module that can be imported, so that a batch's workers are sent its classes whole."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    sys.path.append(folder := str(path.resolve().parent))  # last, so that a user's models.py hides nothing
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be a JSON document
            return runpy.run_path(str(path), run_name=f"detectors_in_{path.stem}")
    except (Exception, SystemExit) as error:
        lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"{path}: failed{where} ({type(error).__name__}: {error}); correct it") from None
    finally:
        sys.path.remove(folder)
