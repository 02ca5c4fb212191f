"""The check that a reading follows the water."""

from collections.abc import Sequence

from models.plant import Quantity, net_inflow
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip

EMPTY_CM = 0.5  # a few times a sensor's noise
ALL_EMPTY_CM = 3 * EMPTY_CM  # room for the sensors' offsets too
LEARNING_TIME_S = 30.0  # slow enough that one noisy step teaches the model next to nothing
CLEAR_PUMP_CUT_CM3S = 5.0  # more than a controller's answer to noise
SMALL_GAP_CM = 0.5  # up to here the flows at the reading will do for those at the model's level
PATHS = 4  # each no wider than a leak valve: no tank has more to lose water by


class FrozenSensors:
    KIND = "frozen"

    def __init__(self, profile: Profile) -> None:
        self._profile = profile

    def restart(self, balance: Balance) -> None:
        self._sensors = [_Sensor(self._profile, balance, tank) for tank in range(3)]

    def find(self, balance: Balance) -> Sequence[Quantity]:
        if not balance.elapsed_s:
            return ()
        return [sensor.is_frozen(balance) for sensor in self._sensors]

    def trip(self, balance: Balance, index: int) -> Trip:
        tank = index + 1
        reading = balance.readings[index]
        stays = f"h{tank} stays at {reading:.1f} cm whatever is pumped"
        remedy = f"Compare h{tank} with the ruler; if they agree, check the pumps and the reservoir"
        if max(balance.readings) < ALL_EMPTY_CM:
            seen = f"{stays}, and every tank reads empty: the reservoir is probably dry, or sensor {tank} dead"
            remedy = "Check the water, the pumps' power and then the sensor"
        elif reading < EMPTY_CM:
            seen = (
                f"h{tank} reads empty while water should be in tank {tank}: sensor {tank} is probably "
                "dead, or else a valve or a pump keeps the water away"
            )
        elif self._sensors[index].has_jumped(reading):
            seen = (
                f"h{tank} jumped to {reading:.1f} cm, faster than water can move: "
                f"sensor {tank} is probably noisy, or has a loose wire or air in its line"
            )
            remedy = f"Compare h{tank} with the ruler, and check the sensor's connector and shielding"
        else:
            seen = f"{stays}: sensor {tank} is probably frozen or dead, or else a neighbour's is wrong"
        return Trip(self.KIND, seen, remedy, {"sensor": tank})


class _Sensor:
    """While a reading stands still, a model of its tank works out where the pumped volume should have taken it.

    Whenever the reading moves, the model restarts from it and learns the flow that it could not explain. So a
    leak, a clog or a worn rig, which all move the level, are absorbed; a sensor that has stopped is not.
    """

    def __init__(self, profile: Profile, balance: Balance, tank: int) -> None:
        plant = profile.plant
        self._limits = profile.limits
        self._area_cm2 = plant.tank_area_cm2
        self._ops = balance.ops
        self._tank = tank
        self._anchor = self._expected = balance.readings[tank]
        self._gap: Quantity = 0.0
        self._still_s: Quantity = 0.0
        self._unexplained_cm3s: Quantity = 0.0
        self._anchor_pump: Quantity = None
        # Faster than this, with every valve open, is not water.
        self._fastest_fall_cms = PATHS * plant.leak_flow(1.0, plant.height_cm) / plant.tank_area_cm2

    def has_jumped(self, reading: float) -> bool:
        """A fall that no water could make does not count as a move, so the anchor stays behind."""
        return bool(abs(reading - self._anchor) > self._limits.still_cm)

    def is_frozen(self, balance: Balance) -> Quantity:
        ops = self._ops
        margin = self._limits.frozen_margin_cm
        reading = balance.readings[self._tank]
        elapsed_s = balance.elapsed_s
        rise_cm = (self._inflow(balance) + self._unexplained_cm3s) * (elapsed_s / self._area_cm2)
        shallow = ops.any(reading < margin)
        if shallow and self._tank == 1:
            doubt_cm = balance.outlet_doubt_cm3s * elapsed_s / self._area_cm2
            rise_cm = ops.where((reading < EMPTY_CM) & (self._gap < margin), rise_cm - doubt_cm, rise_cm)
        expected = self._expected + rise_cm
        gap = expected - reading
        shift = reading - self._anchor
        moved = abs(shift) > self._limits.still_cm
        stuck: Quantity = False
        if shallow or ops.any(abs(gap) > margin):
            gap = ops.larger(gap, -reading)  # the model's tank cannot be less than empty
            moved &= (gap <= margin + self._fastest_fall_cms * elapsed_s) & (reading >= EMPTY_CM)
            stuck = ops.where(moved, False, self._is_stuck(gap, expected, balance))

        # A share of 0 or 1, because in a batch choosing by a random mask costs several times as much.
        restart = moved * 1.0
        still_s = self._still_s + elapsed_s
        absorbed = gap * restart
        self._unexplained_cm3s -= absorbed * self._area_cm2 / (still_s + LEARNING_TIME_S)
        self._still_s = still_s - still_s * restart
        self._gap = gap - absorbed
        self._expected = reading + self._gap
        self._anchor = self._anchor + shift * restart
        if self._tank < 2:
            pump = balance.pumps[self._tank]
            then = pump if self._anchor_pump is None else self._anchor_pump
            self._anchor_pump = then + (pump - then) * restart
        return stuck

    def _inflow(self, balance: Balance) -> Quantity:
        parted = abs(self._gap) > SMALL_GAP_CM
        if not self._ops.any(parted):
            return balance.inflows[self._tank]
        levels = list(balance.levels)
        levels[self._tank] = self._ops.larger(levels[self._tank] + self._gap, 0.0)
        at_model = net_inflow(levels, balance.pumps, balance.conductances, law=balance.law)[self._tank]
        return self._ops.where(parted, at_model, balance.inflows[self._tank])

    def _is_stuck(self, gap: Quantity, expected: Quantity, balance: Balance) -> Quantity:
        margin = self._limits.frozen_margin_cm
        # Two checks in a row, unless the water may already be at the limit.
        stuck = (gap > margin) & ((self._gap > margin / 3) | (expected > self._limits.level_cm + 1))
        if self._anchor_pump is not None:
            # Still water behind closed valves is normal, so a level that fails to fall counts only after a pump cut.
            stuck |= (gap < -margin) & (self._anchor_pump - balance.pumps[self._tank] > CLEAR_PUMP_CUT_CM3S)
        return stuck & (balance.pumps[0] + balance.pumps[1] > 0)
