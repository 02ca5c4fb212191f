"""What a check of the apparatus reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One row of a test's result, as its JSON has it. The `text` may be a `Notice`."""

    status: Literal["ok", "untried", "warning", "problem"]
    topic: str
    text: str

    def __str__(self) -> str:
        return f"{self.status.upper():8}{self.topic}: {self.text}"
