"""What can go wrong with the apparatus, as opposed to the input."""

import traceback

from designs.general.certificates import SolverError
from models.base import InputError
from models.notices import message_of


class ApparatusError(RuntimeError):
    """The apparatus, the link or the log failed. The message names the cause."""


class LinkError(ApparatusError):
    """A request got no usable reply."""


class RefusedError(LinkError):
    """The device answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class TripError(ApparatusError):
    """An interlock stopped the pumps. It stays latched until acknowledged."""


class StoppedError(ApparatusError):
    """Someone stopped the rig, or cancelled the work, while it was being waited for."""


EXPECTED_ERRORS = (InputError, SolverError, ApparatusError)
"""Errors whose message is meant for the user, with no traceback."""

OWN_CODE_MODULE = "own_code_in_"
"""How the name begins under which a user's file is run."""


def own_code_failure(error: BaseException) -> str | None:
    """A sentence with the file and the line, if the error came out of a user's file."""
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith(OWN_CODE_MODULE)
    ]
    if not frames:
        return None
    file, line = frames[-1]
    return f"{file}: failed at line {line} ({type(error).__name__}: {error}); correct it"


def explained(error: BaseException) -> str | None:
    """Return what to tell the user of an error, or None if it is a fault in tankrig itself."""
    if isinstance(error, EXPECTED_ERRORS):
        return message_of(error)
    if isinstance(error, MemoryError):
        return "the computer ran out of memory; give less data, or close other programs"
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'}: {error.strerror or error}; check the path"
    return own_code_failure(error)
