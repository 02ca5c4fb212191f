"""Errors and warnings that each front end can word for itself, without reading their text."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from string import Template
from typing import Any, Literal, Self, TypeAlias

from models.base import InputError

Level: TypeAlias = Literal["note", "left out", "warning"]
"""A note says what was understood, and a warning what may be wrong."""


class Key(str):
    """A place in a profile or plan, as the file spells it: "limits.level_cm". A form may show its own title."""


class Notice(str):
    """A whole sentence, "problem; remedy", that also knows its kind and its facts. Raise it or warn with it:

        raise InputError(Notice("exists", "$path: already exists", "choose another name", path=path))

    `$name` stands for a fact, which may be a `Key` or another notice. The remedy given here is for a Python
    user. The command line and the app have their own, by kind, in `rig/cli/wording.py` and `gui/wording.py`.
    A notice that is stored, or put into another string, becomes plain text.
    """

    kind: str
    problem: str
    remedy: str
    facts: dict[str, Any]
    level: Level = "warning"

    def __new__(cls, kind: str, problem: str, remedy: str = "", **facts: Any) -> Self:
        notice = super().__new__(cls, _sentence(problem, remedy, facts))
        notice.kind = kind
        notice.problem = problem
        notice.remedy = remedy
        notice.facts = facts
        return notice

    def __getnewargs_ex__(self) -> tuple[tuple[str, str, str], dict[str, Any]]:
        return (self.kind, self.problem, self.remedy), self.facts


def _sentence(problem: str, remedy: str, facts: Mapping[str, Any]) -> str:
    return Template(f"{problem}; {remedy}" if remedy else problem).safe_substitute(facts)


def message_of(told: object) -> str:
    """The notice that an exception carries, or else its text."""
    if isinstance(told, BaseException) and len(told.args) == 1 and isinstance(told.args[0], Notice):
        return told.args[0]
    return told if isinstance(told, str) else str(told)


def kind_of(told: object) -> str | None:
    """Return the kind of an exception or a warning, or None if it is plain text."""
    message = message_of(told)
    return message.kind if isinstance(message, Notice) else None


def at_level(level: Level, text: str, kind: str = "other") -> Notice:
    """Return a notice with that text, which may hold a user's words."""
    notice = Notice(kind, "$text", text=text)
    notice.level = level
    return notice


def note(text: str) -> Notice:
    return at_level("note", text)


def warning(text: str) -> Notice:
    return at_level("warning", text)


def left_out(what: str, kind: str = "other") -> Notice:
    return at_level("left out", f"left out {what}", kind)


def about(source: object, told: object) -> Notice:
    """Return the same message, with a file's name or a `Key` in front."""
    notice = Notice(kind_of(told) or "other", "$source: $cause", source=source, cause=message_of(told))
    notice.level = told.level if isinstance(told, Notice) else "warning"
    return notice


def listed(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def counted(count: int, noun: str) -> str:
    """Word a count as in "1 case" and "1,200 cases"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def the_detector(*names: str) -> str:
    """Name detectors for a sentence, in which a bare name such as `leak` would read as news."""
    return f"the detector{'s' * (len(names) > 1)} " + listed([f'"{name}"' for name in names])


def about_detectors(names: Sequence[str], told: object) -> Notice:
    return about(f"for {the_detector(*names)}", told)


def refusal(key: str, problem: str, **other_keys: str) -> InputError:
    """The error for a bad value at `key`. In `problem`, `$name` stands for one of the other keys."""
    facts = {name: Key(other) for name, other in other_keys.items()}
    return InputError(about(Key(key), Notice("bad-value", problem, **facts)))


def worded(told: object, remedies: Mapping[str, str], key_title: Callable[[str], str] = str) -> str:
    """An exception's or a warning's sentence, with a front end's own remedy and its own titles for keys."""
    message = message_of(told)
    if isinstance(message, Key):
        return key_title(message)
    if not isinstance(message, Notice):
        return message
    if PurePath(str(message.facts.get("source", ""))).suffix in (".toml", ".json"):
        key_title = str  # in a user's own file, the key is what they must look for
    facts = {name: worded(fact, remedies, key_title) for name, fact in message.facts.items()}
    remedy = remedies.get(message.kind, message.remedy) if message.remedy else ""
    return _sentence(message.problem, remedy, facts)
