"""Numbers as people type them. A comma and a point mean the same, whatever the computer's locale."""

import math
import re

from models.base import InputError

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_BETWEEN = re.compile(r",?[\s;]+")


def typed_number(text: str, unit: str = "") -> float:
    """One number, with or without its `unit`. Thousands are never grouped, so "1.000,5" is refused."""
    bare = text.strip().removesuffix(unit).strip().replace("−", "-")
    if not _NUMBER.fullmatch(bare) or not math.isfinite(value := float(bare.replace(",", "."))):
        raise InputError(f"'{text[:40]}' is not a number; write it like 7.5 or 7,5")
    return value


def typed_numbers(text: str) -> list[float]:
    """Read a typed list of numbers. A bare comma is always a decimal one, so it needs spaces or semicolons."""
    try:
        return [typed_number(word) for word in _BETWEEN.split(text.strip(" ;"))]
    except InputError:
        raise InputError(f"'{text[:40]}' is not a list of numbers; put spaces between them, as in 2 5 7.5") from None
