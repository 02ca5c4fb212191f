"""What a check on the water is. `interlocks.CHECKS` lists those that run."""

from collections.abc import Sequence
from typing import Protocol

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip


class WaterCheck(Protocol):
    """It serves one rig, with plain floats, and a batch, with an array for each quantity.

    `balance.ops` has the few operations that differ between the two.
    """

    KIND: str
    """That of its trips."""

    def __init__(self, profile: Profile) -> None: ...

    def restart(self, balance: Balance) -> None:
        """At each Start. The water has moved unwatched, so begin from these readings."""

    def find(self, balance: Balance) -> Sequence[Quantity]:
        """At each poll: whether to trip, for each tank or pump. `balance.elapsed_s` may be 0."""

    def trip(self, balance: Balance, index: int) -> Trip:
        """For one rig, after `find` has said so of that tank or pump."""
