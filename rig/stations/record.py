"""The content of apparatus.json. Paths in it count from the apparatus's folder, so that the folder can move."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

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
    """Return a time to the minute, by the clock of the place where it happened."""
    return time[:16].replace("T", " ")


def same_place(one: str | None, other: str) -> bool:
    """A line's settings, and an emulator's seed, make no other apparatus."""
    return one is not None and one.partition("?")[0] == str(parse_port(other)).partition("?")[0]


class DeviceEntry(Schema):
    """What was connected. Its `kind` is None until it has answered."""

    port: PortText
    kind: Literal["emulator", "hardware"] | None = None

    def may_be(self, other: "DeviceEntry | None") -> bool:
        if other is None or not same_place(self.port, other.port):
            return False
        return None in (self.kind, other.kind) or self.kind == other.kind

    def __str__(self) -> str:
        return f"{'the emulator' if self.kind == 'emulator' else 'the device'} at {self.port.partition('?')[0]}"


class ProfileEntry(Schema):
    file: str
    date: Time
    why: str
    origin: str | None = Field(default=None, description="the user's own file, which is read again when it changes")
    emulator: DeviceEntry | None = Field(default=None, description="that it was measured on, until that is undone")


class StepEntry(Schema):
    date: Time
    passed: bool
    basis: str = Field(description="a digest of the parts of the profile that the step depends on")
    device: DeviceEntry | None = None
    outdated_by: str = Field(default="", description="a later change that the digest does not show")


class CommissioningRequest(Schema):
    folder: str
    schemes: list[str]
    far: float
    samples: int | None = None
    basis: str
    device: DeviceEntry | None = None


class StationRecord(Schema):
    format: Format = FORMAT
    port: PortText | None = None
    kind: Literal["emulator", "hardware"] | None = Field(default=None, description="what last answered there")
    profiles: list[ProfileEntry] = Field(default=[], description="oldest first; the last is in use")
    designs: list[str] = Field(default=[], max_length=MAX_DETECTORS)
    steps: dict[str, StepEntry] = Field(default={})
    commissioning: CommissioningRequest | None = Field(default=None, description="begun, and not finished")

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, content: Any) -> Any:
        """Upgrade a record from before format 4.

        Its steps named no device, which is taken to be the one at the port.
        """
        match content:
            case {"format": 1 | 2 | 3, "port": str(port), "steps": dict(steps)}:
                named = {name: {"device": {"port": port}} | each for name, each in steps.items() if type(each) is dict}
                return content | {"steps": steps | named}
        return content

    @property
    def device(self) -> DeviceEntry | None:
        return DeviceEntry(port=self.port, kind=self.kind) if self.port else None
