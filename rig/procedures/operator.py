"""The person at the apparatus, as a guided procedure sees them."""

from typing import Protocol, runtime_checkable

from rig.events import Reading


class Operator(Protocol):
    """Whoever answers a procedure. Both methods wait, and raise StoppedError if the person gives up."""

    def confirm(self, text: str) -> None: ...

    def number(self, text: str, suggested: float | None) -> float: ...


@runtime_checkable
class SeesWater(Protocol):
    """An operator who is shown each reading of a test that runs outside the loop. A flow is NaN if none is sent."""

    def see(self, reading: Reading) -> None: ...
