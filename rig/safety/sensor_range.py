"""The check that each reading is one that its sensor can give."""

from collections.abc import Sequence

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip


class SensorRange:
    KIND = "sensor_range"

    def __init__(self, profile: Profile) -> None:
        self._low_cm, self._high_cm = profile.limits.sensor_range_cm

    def restart(self, balance: Balance) -> None:
        pass

    def find(self, balance: Balance) -> Sequence[Quantity]:
        if balance.within_limits:
            return ()
        inside = [(each >= self._low_cm) & (each <= self._high_cm) for each in balance.raw_readings]
        return [balance.ops.where(each, False, True) for each in inside]  # NaN is not inside

    def trip(self, balance: Balance, index: int) -> Trip:
        tank = index + 1
        return Trip(
            self.KIND,
            f"h{tank} reads {balance.raw_readings[index]:.1f} cm, outside the sensor's range of "
            f"{self._low_cm:g} to {self._high_cm:g} cm: "
            f"sensor {tank} has probably lost a wire or its supply",
            "Check those, and its calibration",
            {"sensor": tank},
        )
