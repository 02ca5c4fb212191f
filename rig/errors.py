"""What can go wrong with the apparatus, as opposed to the input."""

from designs import SolverError
from models import InputError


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
