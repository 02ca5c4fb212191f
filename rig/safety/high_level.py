"""The check that no level has reached the limit."""

from collections.abc import Sequence

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip, one_of

SURPLUS_SHARE = 0.2  # of a pump's range: several times what a rough rig's balance is off by


class HighLevel:
    KIND = "high_level"

    def __init__(self, profile: Profile) -> None:
        self._limit_cm = profile.limits.level_cm
        self._wild_cm3 = profile.limits.wild_cm * profile.plant.tank_area_cm2
        self._most_cm3s = float(profile.max_flows.max())

    def restart(self, balance: Balance) -> None:
        pass

    def find(self, balance: Balance) -> Sequence[Quantity]:
        if balance.within_limits:
            return ()
        return [reading >= self._limit_cm for reading in balance.raw_readings]

    def trip(self, balance: Balance, index: int) -> Trip:
        tank = index + 1
        reading = balance.raw_readings[index]
        return Trip(
            self.KIND,
            f"tank {tank} reached {reading:.1f} cm and the limit is {self._limit_cm:g} cm: "
            + one_of(self._causes(balance, index)),
            f"Check the pipes' valves and the outlet, and compare h{tank} with the ruler",
            {"tank": tank, "level_cm": reading},
        )

    def _causes(self, balance: Balance, index: int) -> list[str]:
        misread = f"sensor {index + 1} reads high"
        if not balance.watched_s:
            return ["it was that full before Start", misread]
        if index == 2:  # it has no pump, and fills only from a neighbour that is fuller still
            return [misread, "a neighbour's sensor reads low"]
        shut = "a valve is shut"
        stuck = f"pump {index + 1} is stuck on"
        asked = balance.pumps[index]
        if (balance.fed[index] - asked) * balance.elapsed_s > self._wild_cm3:
            return [misread, stuck]
        surplus = balance.pumps_by_tank[index].value - asked
        if surplus <= SURPLUS_SHARE * self._most_cm3s:
            return ["the pumps were asked for too much", shut]
        # Only tank 1 has a neighbour that shows whether the water still gets away.
        held_back = balance.pipes[0] - balance.pipes_by_tank3[0].value
        if index == 0 and held_back < surplus / 2:
            return [stuck, misread]
        return [shut, stuck, misread]
