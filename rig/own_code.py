"""Users' code from a Python file. Only a person's own choice, on the command line or in the app, leads here."""

import ast
import contextlib
import copy
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from designs.detector import AnyDetector, has_memory
from designs.judging import check_detector
from models.base import InputError
from rig.errors import OWN_CODE_MODULE
from rig.faults.signal_fault import own_kinds
from rig.loop.controller import BUILT_IN, Controller, PIController, chosen_controller, commanded, signals_of
from rig.profiles.profile import Profile
from rig.replaying import DetectorSource

_IN_FILE = re.compile(r"(?P<file>.+?\.py):(?P<call>\w.*)", re.DOTALL)


class Call(NamedTuple):
    """A call such as `Name` or `Name(1, weight=[2, 3])`. Its arguments are plain, so reading it runs nothing."""

    name: str
    positional: list[Any]
    named: dict[str, Any]

    @classmethod
    def of(cls, text: str) -> "Call":
        try:
            node = ast.parse(text.strip(), mode="eval").body
            if isinstance(node, ast.Name):
                return cls(node.id, [], {})
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                named = {str(each.arg): ast.literal_eval(each.value) for each in node.keywords}
                return cls(node.func.id, [ast.literal_eval(each) for each in node.args], named)
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            pass
        raise InputError(f"{text:.100}: write Name, or Name(gain=8, mode='fast') with plain numbers, lists and texts")

    @property
    def has_arguments(self) -> bool:
        return bool(self.positional or self.named)


def chosen_detector(text: str) -> DetectorSource:
    """Load `FILE.py:Name` as that class's instance, or that object. Anything else is left for `load_design`."""
    if not (text.endswith(".py") or _IN_FILE.fullmatch(text)):
        return text
    detector: AnyDetector = _made(text, "detector", _judges)
    check_detector(detector)
    return detector


def own_controller(text: str, profile: Profile) -> Controller:
    """Load `FILE.py:Name`, or `PI` for the built-in one. Arguments become part of its name in results."""
    in_file = _IN_FILE.fullmatch(text)
    if in_file or text.endswith(".py"):
        controller = chosen_controller(_made(text, "controller", _controls), profile)
        _try_out(controller, profile, in_file["file"] if in_file else text)
    elif text.partition("(")[0] == BUILT_IN and not Call.of(text).positional:
        controller = PIController(profile, **Call.of(text).named)
    else:
        raise InputError(f"{text}: give a controller as FILE.py:Name, or as PI or PI(gain_cm2s=8) for the built-in one")
    call = in_file["call"] if in_file else text
    if Call.of(call).has_arguments and not (in_file and hasattr(controller, "name")):
        with contextlib.suppress(AttributeError):  # it may be frozen
            controller.name = call  # type: ignore[attr-defined]
    return controller


def _try_out(controller: Controller, profile: Profile, file: str) -> None:
    """One step on paper, so that a mistake shows before any pump runs, and slow first calls are behind it."""
    with contextlib.suppress(Exception):  # what a step leaves in it may be unfit to send to a batch's workers
        controller = copy.deepcopy(controller)
    setpoint = np.array(profile.controller.setpoint_cm)
    levels = np.array([*setpoint, profile.plant.middle_level(*setpoint)])
    with _blaming(f"{file}: {type(controller).__name__}", file):
        controller.start(levels.copy(), setpoint.copy(), profile.steady_flows(*setpoint), profile.controller.period_s)
        commanded(controller, levels, setpoint, profile)
        signals_of(controller)


def own_fault_file(path: Path) -> None:
    """Run a file that defines kinds of `SignalFault`, so that a plan or a schedule can name them."""
    if not any(isinstance(each, type) and each in own_kinds().values() for each in _run(path).values()):
        raise InputError(f"{path}: defines no fault; derive a class from rig.SignalFault in it")


def detectors_in(path: Path) -> list[str]:
    return _names(_run(path), _judges)


def controllers_in(path: Path) -> list[str]:
    return _names(_run(path), _controls)


def _judges(value: Any) -> bool:
    return hasattr(value, "statistic") or (has_memory(value) and hasattr(value, "name"))


def _controls(value: Any) -> bool:
    """A detector with memory has the same two methods, but its `start` takes no set point."""
    code = getattr(getattr(value, "start", None), "__code__", None)
    return hasattr(value, "step") and code is not None and code.co_argcount > 4


def _made(text: str, what: str, suits: Callable[[Any], bool]) -> Any:
    if not (match := _IN_FILE.fullmatch(text)):
        raise InputError(f"{text}: say which {what} in it, as {text}:Name")
    file = match["file"]
    call = Call.of(match["call"])
    members = _run(Path(file))
    if call.name not in members:
        raise InputError(f"{file}: has no '{call.name}'; its {what}s are {', '.join(_names(members, suits)) or 'none'}")
    found = members[call.name]
    if not (isinstance(found, type) or call.has_arguments):
        return found
    remedy = f"correct it, or give its arguments as {call.name}(name=value)"
    with _blaming(f"{file}: {call.name}", file, remedy):
        return found(*call.positional, **call.named)


def _names(members: dict[str, Any], suits: Callable[[Any], bool]) -> list[str]:
    def imported(value: Any) -> bool:
        return isinstance(value, type) and value.__module__ != members["__name__"]

    return [name for name, value in members.items() if suits(value) and not imported(value) and name[0] != "_"]


def _run(path: Path) -> dict[str, Any]:
    """Run a user's file. It is not imported as a module, so that a batch's workers are sent its classes whole."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    folder = path.resolve().parent
    for name in cloudpickle.list_registry_pickle_by_value():  # an earlier file's neighbours may have been edited
        if module := sys.modules.get(name):
            cloudpickle.unregister_pickle_by_value(module)
            del sys.modules[name]
    known = set(sys.modules)
    sys.path.append(str(folder))  # last, so that a user's models.py hides nothing
    try:
        with _blaming(f"{path}:", str(path)):
            return runpy.run_path(str(path), run_name=OWN_CODE_MODULE + path.stem)
    finally:
        sys.path.remove(str(folder))
        for name in set(sys.modules) - known:
            if (folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file():
                cloudpickle.register_pickle_by_value(sys.modules[name])  # a batch's workers cannot import it


@contextlib.contextmanager
def _blaming(who: str, file: str, remedy: str = "correct it") -> Iterator[None]:
    """Turn whatever goes wrong in a user's code into one sentence, with the line of their file."""
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be a JSON document
            yield
    except (Exception, SystemExit) as error:
        places = [(each.filename, each.lineno) for each in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        lines = [line for name, line in places if Path(name).resolve() == Path(file).resolve()]
        if isinstance(error, InputError) and not lines:
            raise InputError(f"{file}: {error}") from None
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"{who} failed{where} ({type(error).__name__}: {error}); {remedy}") from None
