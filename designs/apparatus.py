"""The label with which runs and designs say where they were made."""

from typing import Literal

from models.base import Schema


class Apparatus(Schema):
    """What a run was recorded on. `fingerprint` changes with the calibration, or with the emulator's plant.

    `day` is the date on hardware, and the profile's `emulator.day` on the emulator. It is empty for day 0, or unknown.
    """

    kind: Literal["emulator", "hardware", "imported"]
    name: str
    fingerprint: str = ""
    port: str = ""
    day: str = ""

    def __str__(self) -> str:
        return {"emulator": "the emulator", "hardware": "hardware", "imported": "imported logs"}[self.kind] + (
            f" '{self.name}'"
        )
