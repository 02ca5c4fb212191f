"""What a check on the water is. `interlocks.CHECKS` lists those that run."""

from collections.abc import Sequence
from typing import Protocol

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip


class WaterCheck(Protocol):
    """A check on the water. It serves one rig, with plain floats, and a batch, with an array for each quantity.

    `balance.ops` has the few operations that differ between the two.
    """

    KIND: str
    """That of its trips."""

    def __init__(self, profile: Profile) -> None: ...

    def restart(self, balance: Balance) -> None:
        """Begin from these readings, at each Start, as the water has moved unwatched."""

    def find(self, balance: Balance) -> Sequence[Quantity]:
        """Return whether to trip at this poll, for each tank or pump. `balance.elapsed_s` may be 0."""

    def trip(self, balance: Balance, index: int) -> Trip:
        """Describe the trip for one rig, after `find` has said so of that tank or pump."""
