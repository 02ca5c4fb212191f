"""The content of apparatus.json. Paths in it count from the apparatus's folder, so that the folder can move."""

from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field

from designs.files import FORMAT, Format
from models.base import Schema
from rig.link.ports import parse_port
from rig.replaying import MAX_DETECTORS


def _checked_time(text: str) -> str:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("is not a date; write it like 2026-03-02T14:05:09+01:00") from None
    return text


Time = Annotated[str, AfterValidator(_checked_time)]
PortText = Annotated[str, AfterValidator(lambda text: str(parse_port(text)))]


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def shown_time(time: str) -> str:
    """To the minute, by the clock of the place where it happened."""
    return time[:16].replace("T", " ")


class ProfileEntry(Schema):
    file: str
    date: Time
    why: str
    origin: str | None = Field(default=None, description="the user's own file, which is read again when it changes")


class StepEntry(Schema):
    date: Time
    passed: bool
    basis: str = Field(description="a digest of the parts of the profile that the step depends on")


class CommissioningRequest(Schema):
    folder: str
    schemes: list[str]
    far: float
    samples: int | None = None
    basis: str


class StationRecord(Schema):
    format: Format = FORMAT
    port: PortText | None = None
    profiles: list[ProfileEntry] = Field(default=[], description="oldest first; the last is in use")
    designs: list[str] = Field(default=[], max_length=MAX_DETECTORS)
    steps: dict[str, StepEntry] = Field(default={})
    commissioning: CommissioningRequest | None = Field(default=None, description="begun, and not finished")
