"""The few types that every layer shares."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict

# Any, because numpy's stubs lose the element type in most arithmetic.
Array: TypeAlias = NDArray[Any]

Progress: TypeAlias = Callable[[str, int, int], None]
"""Told (task, done, total) during long work. It may raise to cancel the work."""


def no_progress(task: str, done: int, total: int) -> None:
    """The default for a `Progress` argument."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the fix."""


def exit_error(who: str, ending: SystemExit) -> InputError:
    """Return the error for a `sys.exit` in a user's code, which must not pass for work that went well."""
    return InputError(f"{who} called sys.exit({ending.code!r}); return a value, or raise an error")


class Schema(BaseModel):
    """An immutable record that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def finite_array(name: str, values: ArrayLike, ndim: int) -> Array:
    """A read-only float copy. A matrix may be given as a vector, which becomes a column."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if ndim == 2 and array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.ndim != ndim or array.size == 0:
        raise InputError(
            f"{name} must be a non-empty {'vector' if ndim == 1 else 'matrix'}; its shape is {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    array.flags.writeable = False
    return array
