"""The overflow guard: two witnesses to the level in each pumped tank, neither of which asks that tank's sensor."""

import math
from collections.abc import Sequence

from models.plant import REFERENCE_HEAD_CM, Quantity, net_inflow
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.pipe_ratio import MOST_DOUBTED_RATIO, PipeRatio
from rig.safety.trips import Trip

LEAST_EXCESS_CM = 3.0  # the neighbour's witness is unsure by about this on a rough rig
NEAR_LIMIT_CM = 2.0  # so that it acts before the level that it cannot see passes the limit
DEEP_SHARE = 0.6  # of the limit: tank 2 cannot overflow while tank 3 is under this
PATIENCE_S = 5.0  # outlasts a wild reading's trace, and costs a full pump 3 cm
LONGEST_STEP_S = 5.0  # Euler steps this short follow a tank's minutes closely
MOST_CLOGGED = 0.25  # the share of a pipe below which its flow says little of its head
SETTLING_S = 12.0  # the balance's lags, and the pumps', after Start

# Water that seems to reach tank 3 from the far side too, beyond the balance's error.
OTHER_SIDE_SHARE = 0.25
OTHER_SIDE_CM3S = 10.0
# Shares of the height. With an unfitted model, witnesses this high are believed, though wide pipes would do the same.
UNFITTED_PUMP_SHARE = 58 / 62
UNFITTED_NEIGHBOUR_SHARE = 51 / 62
UNFITTED_SETPOINT_SHARE = 45 / 62  # up to which they then trip no healthy rig
LEAST_ARRIVING_SHARE = 0.7  # of pump 1's water: a sensor loses none, so with less than this there is a leak
HEADROOM_SHARE = 12 / 62  # of the height: the room that the two witnesses need to agree in


def highest_guarded_cm(profile: Profile) -> float:
    """The highest set point at which the guard can be relied on."""
    return profile.plant.height_cm * (1 - HEADROOM_SHARE)


def setpoint_warning(profile: Profile, setpoint: list[float]) -> str | None:
    highest_cm = highest_guarded_cm(profile)
    if max(setpoint) <= highest_cm + 1e-9:
        return None
    return (
        f"a set point of {max(setpoint):g} cm is too near the brim for the overflow guard, which may then miss a "
        f"failed sensor or trip a healthy rig; stay at or under {highest_cm:.0f} cm, or stay with the apparatus"
    )


class OverflowGuard:
    """Trips when a pumped tank is far fuller than its sensor says.

    The pump's witness is the level that the pumped water would give. A leak or a weak pump fools it. The neighbour's is
    the level that would explain tank 3's balance. A clog fools it. Only a sensor fools both. A witness objects when it
    puts the level halfway from the reading to the brim.
    """

    KIND = "overflow"

    def __init__(self, profile: Profile) -> None:
        self._plant = profile.plant
        self._limit_cm = profile.limits.level_cm
        self._open_pipes = self._plant.conductances()[3:5]
        self._pipes = PipeRatio(profile.plant)

    def restart(self, balance: Balance) -> None:
        self._balance = balance
        self._ops = balance.ops
        self.by_pump: list[Quantity] = list(balance.levels[:2])
        self._objected_s: list[Quantity] = [0.0, 0.0]

    def find(self, balance: Balance) -> Sequence[Quantity]:
        """Whether tank 1, and tank 2, is far fuller than its sensor says."""
        elapsed_s = balance.elapsed_s
        if not elapsed_s:
            return ()
        self._follow_pumps(elapsed_s)
        if balance.watched_s > SETTLING_S:
            self._pipes.learn(balance)
        for tank in (0, 1):
            objected = self._objects(tank)
            if tank == 0 and not balance.fitted:
                objected = objected | self._may_be_full()
            self._objected_s[tank] = (self._objected_s[tank] + elapsed_s) * objected if objected is not False else 0.0
        return [seconds > max(PATIENCE_S, elapsed_s) for seconds in self._objected_s]

    def trip(self, balance: Balance, index: int) -> Trip:
        readings = balance.readings
        if self.suspect(index) == 2:
            return Trip(
                self.KIND,
                f"h3 reads {readings[2]:.1f} cm, more than the flows on both sides of it allow: "
                "sensor 3 probably reads high",
                "Compare h3, and then h1 and h2, with the rulers",
                {"sensor": 3},
            )
        tank = index + 1
        # No flow is also what equal levels would give, so nothing tells the two causes apart.
        if index == 1 and abs(self.by_neighbour(1) - balance.levels[2]) < LEAST_EXCESS_CM:
            return Trip(
                self.KIND,
                f"tank 3 has reached {readings[2]:.1f} cm and next to no water leaves it, though h2 "
                f"reads {readings[1]:.1f} cm: either the valve between tanks 3 and 2 is shut, "
                "or sensor 2 reads low",
                "Check that valve, and compare h2 with the ruler",
                {"sensor": 2, "pipe": "3-2"},
            )
        level_cm = min(max(self.by_neighbour(index), self.by_neighbour(index, learnt=False)), self._plant.height_cm)
        return Trip(
            self.KIND,
            f"h{tank} reads {readings[index]:.1f} cm, but the flows put tank {tank} near "
            f"{level_cm:.0f} cm: sensor {tank} probably reads low, or else sensor 3 high",
            f"Compare h{tank}, and then h3, with the rulers. If they agree, the model is at fault: "
            "commission the apparatus at a lower set point, and the guard will then allow this one",
            {"sensor": tank},
        )

    def _follow_pumps(self, elapsed_s: float) -> None:
        balance = self._balance
        h3 = balance.levels[2]
        steps = math.ceil(elapsed_s / LONGEST_STEP_S)
        cm_per_cm3s = elapsed_s / steps / self._plant.tank_area_cm2
        for _ in range(steps):
            inflows = net_inflow((*self.by_pump, h3), balance.pumps, balance.conductances, law=balance.law)
            for tank in (0, 1):
                level = self.by_pump[tank] + inflows[tank] * cm_per_cm3s
                self.by_pump[tank] = self._ops.smaller(level, self._plant.height_cm)

    def by_neighbour(self, tank: int, learnt: bool = True) -> Quantity:
        """Return the level that tank 3's balance implies: with pipe 1-3 as it was `learnt`, or else as modelled."""
        balance = self._balance
        conductance = self._ops.larger(balance.conductances[3 + tank], MOST_CLOGGED * self._open_pipes[tank])
        flow = balance.pipes_by_tank3[tank].value
        ratio = self._pipes.present(balance) if learnt and tank == 0 else 1.0
        root = flow / (conductance * ratio) if tank == 0 else -flow / conductance
        power = 1 / balance.law.exponent
        return balance.levels[2] + root * abs(root) ** (power - 1) * REFERENCE_HEAD_CM ** (1 - power / 2)

    def suspect(self, tank: int) -> Quantity:
        """The index of the sensor to blame when that tank seems too full.

        A sensor that reads low makes water seem to move from its tank to tank 3. If it seems to come from both
        sides, sensor 3 reads high.
        """
        ops = self._ops
        balance = self._balance
        lost = [pump - given.value for pump, given in zip(balance.pumps, balance.pumps_by_tank, strict=True)]
        gained = ops.smaller(balance.pipes_by_tank3[0].value - balance.pipes[0], lost[0] + lost[1])
        from_other = ops.smaller(gained - lost[tank], lost[1 - tank])
        both_sides = from_other > ops.larger(OTHER_SIDE_SHARE * gained, OTHER_SIDE_CM3S)
        return ops.where(both_sides, 2, tank)

    def _objects(self, tank: int) -> Quantity:
        ops = self._ops
        levels = self._balance.levels
        halfway_cm = (levels[tank] + self._plant.height_cm) * 0.5
        pump_objects = self.by_pump[tank] >= halfway_cm
        deep = tank == 1 and levels[2] > DEEP_SHARE * self._limit_cm
        if not ops.any(pump_objects) and not ops.any(deep):
            return False
        neighbour = self.by_neighbour(tank)
        if tank == 0:
            widened = ops.smaller(ops.larger(self._pipes.ratio, 1.0), MOST_DOUBTED_RATIO)
            by_pump = levels[2] + (self.by_pump[0] - levels[2]) / widened**2
            pump_objects &= by_pump >= halfway_cm
        else:
            # The outlet is the least known path. But no leak or clog can make tank 3 seem to fill from tank 2.
            pump_objects |= deep & (neighbour >= self._limit_cm - NEAR_LIMIT_CM)
            pump_objects &= neighbour > levels[2]
        return pump_objects & (neighbour >= ops.larger(halfway_cm, levels[tank] + LEAST_EXCESS_CM))

    def _may_be_full(self) -> Quantity:
        """Whether tank 1 is near the brim if the model's pipes are right.

        A sensor that has always read a fifth low looks like a wide pipe, and `PipeRatio` learns it as one. Until a fit
        has told the two apart, the water is kept low enough for either.
        """
        balance = self._balance
        height_cm = self._plant.height_cm
        pump_objects = self.by_pump[0] >= UNFITTED_PUMP_SHARE * height_cm
        if not self._ops.any(pump_objects):
            return False
        arriving = balance.pumps_by_tank[0].value + balance.pipes_by_tank3[0].value - balance.pipes[0]
        high_cm = self._ops.larger(UNFITTED_NEIGHBOUR_SHARE * height_cm, balance.levels[0] + LEAST_EXCESS_CM)
        neighbour_objects = self.by_neighbour(0, learnt=False) >= high_cm
        return pump_objects & neighbour_objects & (arriving > LEAST_ARRIVING_SHARE * balance.pumps[0])
