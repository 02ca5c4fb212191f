"""Files that another program holds open.

Windows refuses to replace or rename such a file, or a folder that has one, and often to write to it. A virus scanner
or OneDrive lets go within moments. Excel holds on until the file is closed.
"""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from models.base import InputError
from models.notices import Notice, message_of

FILES_CAN_BE_HELD = sys.platform == "win32"
PATIENCE_S = 2.0
_RETRY_S = 0.05
Result = TypeVar("Result")


class HeldError(InputError):
    """Another program has the file open."""


def is_held(error: OSError) -> bool:
    """Return whether another program may hold the file. Windows gives the same error if it is read-only."""
    return FILES_CAN_BE_HELD and isinstance(error, PermissionError)


def held_notice(path: Path, remedy: str = "close it there, and try again", **facts: object) -> Notice:
    what = "has a file that is open" if path.is_dir() else "is open"
    return Notice("held", f"$path: {what} in another program, or is read-only", remedy, path=path, **facts)


def patiently(action: Callable[[], Result], path: Path, wait: bool = True) -> Result:
    """Repeat the action while a program such as a scanner holds `path`. Raise HeldError if that lasts."""
    deadline = time.monotonic() + (PATIENCE_S if wait else 0.0)
    while True:
        try:
            return action()
        except OSError as error:
            if not is_held(error):
                raise
        if time.monotonic() >= deadline:
            raise HeldError(held_notice(path))
        time.sleep(_RETRY_S)


def once_released(action: Callable[[], Result], path: Path, meanwhile: Callable[[], None] | None) -> Result:
    """Say which file to close, and wait for as long as `meanwhile` does not raise. Without it, as `patiently`."""
    if meanwhile is None:
        return patiently(action, path)
    with contextlib.suppress(HeldError):
        return patiently(action, path)
    logging.getLogger("tankrig").warning(held_notice(path, "close it there, and the work goes on"))
    while True:
        meanwhile()
        time.sleep(_RETRY_S)
        with contextlib.suppress(HeldError):
            return patiently(action, path, wait=False)


def stand_in(path: Path, number: int = 1) -> Path:
    """Where the new content of a held file is kept."""
    return path.with_name(f"{path.stem}.tankrig-new{number if number > 1 else ''}{path.suffix}")


def replace_or_keep_beside(new: Path, target: Path, wait: bool) -> None:
    """Replace `target` by `new`, and drop any earlier stand-in. If it is held, keep both and raise HeldError."""
    try:
        patiently(lambda: new.replace(target), target, wait)
    except HeldError:
        kept = _keep_beside(new, target)
        remedy = "the new one is saved beside it as $kept"
        raise HeldError(held_notice(target, remedy, kept=kept.name)) from None
    with contextlib.suppress(OSError):
        stand_in(target).unlink(missing_ok=True)


def _keep_beside(new: Path, target: Path) -> Path:
    kept = stand_in(target)
    with contextlib.suppress(PermissionError):
        return new.replace(kept)
    number = 1
    while kept.exists():  # that one is open too
        number += 1
        kept = stand_in(target, number)
    return patiently(lambda: new.replace(kept), target)


@contextlib.contextmanager
def warning_if_held() -> Iterator[None]:
    """Turn a HeldError into a warning, for a result that may as well lie beside the held file."""
    try:
        yield
    except HeldError as error:
        logging.getLogger("tankrig").warning(message_of(error))
