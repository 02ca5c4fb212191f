"""Digests a user's detector, controller or fault, so that a change to its code or its settings shows."""

import ast
import hashlib
import inspect
import sys
import sysconfig
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from pydantic import BaseModel

_LIBRARY_FOLDERS = (
    *{Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")},
    *(Path(__file__).resolve().parents[1] / package for package in ("rig", "designs", "models")),
)
_PLAIN = (bool, int, float, complex, str, bytes, type(None), Path, np.generic)
_DEEPEST = 12


def fingerprint(thing: object) -> str:
    """Digest the values that it holds, and the user's code that it runs. Comments and layout do not count."""
    return hashlib.sha256("\0".join(_parts(thing, {}, 0)).encode(errors="replace")).hexdigest()[:16]


def _is_users(file: str | None) -> bool:
    if file is None or file.startswith("<frozen"):
        return False
    return not any(map(Path(file).resolve().is_relative_to, _LIBRARY_FOLDERS))


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or module.__name__ == "__main__" or _is_users(getattr(module, "__file__", None))


def _source(code: CodeType | ModuleType) -> str:
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code))))
    except (OSError, SyntaxError, TypeError):  # typed at a prompt, or a lambda in the middle of a line
        if isinstance(code, ModuleType):
            return code.__name__
        constants = [_source(each) if isinstance(each, CodeType) else each for each in code.co_consts]
        return f"{code.co_code.hex()} {code.co_names} {constants}"


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _parts(thing: Any, seen: dict[int, object], depth: int) -> Iterator[str]:
    if isinstance(thing, _PLAIN):
        yield str(thing)
    elif isinstance(thing, np.ndarray) and thing.dtype.kind in "biuf":
        # Single precision, since a fit that is repeated may differ in its last digits.
        yield f"{thing.shape} {hashlib.sha256(thing.astype(np.float32).tobytes()).hexdigest()}"
    elif id(thing) not in seen and depth < _DEEPEST:
        seen[id(thing)] = thing
        for member in _members(thing):
            yield from _parts(member, seen, depth + 1)


def _members(thing: Any) -> list[object]:
    """Return what decides how it behaves. Of a library's object, that is its name and its public values."""
    match thing:
        case Mapping():
            return [each for key in sorted(thing, key=str) for each in (key, thing[key])]
        case list() | tuple():
            return list(thing)
        case set() | frozenset():
            return [sorted(map(str, thing))]
        case ModuleType():
            return [_source(thing) if _is_users(getattr(thing, "__file__", None)) else thing.__name__]
        case FunctionType() if _is_users(thing.__code__.co_filename):
            used = {name: thing.__globals__[name] for name in _names(thing.__code__) & thing.__globals__.keys()}
            enclosed = inspect.getclosurevars(thing).nonlocals
            return [_source(thing.__code__), thing.__defaults__, thing.__kwdefaults__, used, enclosed]
        case staticmethod() | classmethod() | property():
            return [getattr(thing, "fget", None) or thing.__func__]  # type: ignore[union-attr]
        case type():
            own = [each for each in thing.__mro__ if _is_users_class(each)]
            return [thing.__name__, *({k: v for k, v in vars(each).items() if _is_written(k, v)} for each in own)]
        case BaseModel():
            return [type(thing), thing.model_dump(exclude={"format"}, exclude_defaults=True)]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    is_own = _is_users_class(type(thing)) or isinstance(thing, SimpleNamespace)
    values = {key: value for key, value in getattr(thing, "__dict__", {}).items() if is_own or key[0] != "_"}
    return [type(thing), getattr(thing, "__name__", ""), values]


def _is_written(name: str, member: object) -> bool:
    """Return whether the user wrote this member of a class. Python and its libraries add others, by version."""
    if isinstance(member, FunctionType):
        return Path(member.__code__.co_filename).suffix == ".py" or not name.startswith("__")
    return not name.startswith(("__", "_abc", "model_"))
