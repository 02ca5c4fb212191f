"""The person at the apparatus, as a guided procedure sees them."""

from typing import Protocol


class Operator(Protocol):
    """Both methods wait for the answer, and raise StoppedError if the person gives up."""

    def confirm(self, text: str) -> None: ...

    def number(self, text: str, suggested: float | None) -> float: ...
