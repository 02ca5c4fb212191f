"""The check that each reading is one that its sensor can give."""

from collections.abc import Sequence

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip

WRAPPED_FROM = 65_000


class SensorRange:
    KIND = "sensor_range"

    def __init__(self, profile: Profile) -> None:
        self._low_cm, self._high_cm = profile.limits.sensor_range_cm
        self._channels = profile.channels

    def restart(self, balance: Balance) -> None:
        pass

    def find(self, balance: Balance) -> Sequence[Quantity]:
        if balance.within_limits:
            return ()
        inside = [(each >= self._low_cm) & (each <= self._high_cm) for each in balance.raw_readings]
        return [balance.ops.where(each, False, True) for each in inside]  # NaN is not inside

    def trip(self, balance: Balance, index: int) -> Trip:
        tank = index + 1
        cause = f"sensor {tank} has probably lost a wire or its supply"
        advice = "Check those, and its calibration"
        channel = getattr(self._channels, f"h{tank}")
        if channel.type == "uint16" and WRAPPED_FROM < channel.to_raw(balance.raw_readings[index]) < 2**16:
            cause = "its register is near 65,535, as when a reading under 0 wraps round, or a device reports an error"
            advice = f'Check the sensor. If the device gives signed numbers, set type = "int16" in channels.h{tank}'
        return Trip(
            self.KIND,
            f"h{tank} reads {balance.raw_readings[index]:.1f} cm, outside the sensor's range of "
            f"{self._low_cm:g} to {self._high_cm:g} cm: {cause}",
            advice,
            {"sensor": tank},
        )
