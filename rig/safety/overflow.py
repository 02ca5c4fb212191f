"""The overflow guard: two witnesses to the level in each pumped tank, neither of which asks that tank's sensor."""

import math

from models.plant import REFERENCE_HEAD_CM, Plant, Quantity
from rig.profiles.profile import Profile
from rig.safety.arithmetic import Arithmetic
from rig.safety.balance import Balance

LEAST_EXCESS_CM = 3.0
NEAR_LIMIT_CM = 2.0
DEEP_SHARE = 0.6  # of the limit: tank 2 cannot overflow while tank 3 is under this
PATIENCE_S = 5.0
LONGEST_STEP_S = 5.0
MOST_CLOGGED = 0.25  # the share of a pipe below which its flow says little of its head

SETTLING_S = 12.0
LEARNING_HEAD_CM = 7.0
LEARNING_CM = 10.0  # the volume to learn from, as a height in one tank
PLAUSIBLE_RATIOS = (0.75, 1.5)
MOST_RATIO = 1.3
MOST_DOUBTED_RATIO = 1.1
LEAST_GIVEN_SHARE = 0.9
CAUTION = 0.96
SAME_PIPES = 1.1
FLOW_NOISE_CM3S = 2.0

OTHER_SIDE_SHARE = 0.25
OTHER_SIDE_CM3S = 10.0
HEADROOM_SHARE = 12 / 62


def setpoint_warning(profile: Profile, setpoint: list[float]) -> str | None:
    highest_cm = profile.plant.height_cm * (1 - HEADROOM_SHARE)
    if max(setpoint) <= highest_cm + 1e-9:
        return None
    return (
        f"a set point of {max(setpoint):g} cm is too near the brim for the overflow guard, which may then miss a "
        f"failed sensor or trip a healthy rig; stay at or under {highest_cm:.0f} cm, or stay with the apparatus"
    )


class PipeRatio:
    """How much more the pipe from tank 1 carries than the model says, judged by the pipe to tank 2.

    It is learnt once, from the first good flow, so a drifting sensor is never learnt. A ratio that no pipes would
    have is a sensor that was wrong from the start, and the model's is kept. A fitted pipe is never taken for wider.
    """

    def __init__(self, plant: Plant) -> None:
        self._area_cm2 = plant.tank_area_cm2
        self._learning: Quantity = True
        self._by_head_cm3: Quantity = 0.0
        self._by_balance_cm3: Quantity = 0.0
        self._asked_cm3: Quantity = 0.0
        self._given_cm3: Quantity = 0.0
        self.ratio: Quantity = 1.0

    def learn(self, ops: Arithmetic, balance: Balance, elapsed_s: float) -> None:
        if not ops.any(self._learning):
            return
        h1, _, h3 = balance.levels
        seconds = elapsed_s * (self._learning & (h1 - h3 > LEARNING_HEAD_CM))
        self._by_head_cm3 = self._by_head_cm3 + seconds * balance.pipes[0]
        self._by_balance_cm3 = self._by_balance_cm3 + seconds * (balance.pipes[0] + balance.fed[2])
        self._asked_cm3 = self._asked_cm3 + seconds * balance.pumps[0]
        self._given_cm3 = self._given_cm3 + seconds * (balance.fed[0] + balance.fed[2])
        ratio = self._by_balance_cm3 / ops.larger(self._by_head_cm3, 1.0)
        plausible = (ratio > PLAUSIBLE_RATIOS[0]) & (ratio < PLAUSIBLE_RATIOS[1])
        # A sensor that reads low also seems to lose some of its pump's water.
        doubted = self._given_cm3 < LEAST_GIVEN_SHARE * self._asked_cm3
        most = 1.0 if balance.fitted else ops.where(doubted, MOST_DOUBTED_RATIO, MOST_RATIO)
        self.ratio = ops.where(plausible, ops.smaller(CAUTION * ratio, most), 1.0)
        self._learning = self._by_head_cm3 < LEARNING_CM * self._area_cm2

    def present(self, ops: Arithmetic, balance: Balance) -> Quantity:
        """Pipes do not widen. So once the flow outgrows what was learnt, that too may have been the sensor's doing."""
        explained = SAME_PIPES * self.ratio * ops.larger(balance.pipes[0], 0.0) + FLOW_NOISE_CM3S
        return ops.where(balance.pipes_by_tank3[0].value > explained, ops.smaller(self.ratio, 1.0), self.ratio)


class OverflowGuard:
    """The pump's witness is the level that the pumped water would give. A leak or a weak pump fools it.

    The neighbour's is the level that would explain tank 3's balance. A clog fools it. Only a sensor fools both.
    A witness objects when it puts the level halfway from the reading to the brim.
    """

    def __init__(self, profile: Profile, ops: Arithmetic, balance: Balance, pipes: PipeRatio) -> None:
        self._plant = profile.plant
        self._limit_cm = profile.limits.level_cm
        self._ops = ops
        self._balance = balance
        self._open_pipes = self._plant.conductances()[3:5]
        self.by_pump: list[Quantity] = list(balance.levels[:2])
        self._objected_s: list[Quantity] = [0.0, 0.0]
        self._age_s = 0.0
        self._pipes = pipes

    def check(self, elapsed_s: float) -> list[Quantity]:
        """Whether tank 1, and tank 2, is far fuller than its sensor says."""
        self._follow_pumps(elapsed_s)
        self._age_s += elapsed_s
        if self._age_s > SETTLING_S:
            self._pipes.learn(self._ops, self._balance, elapsed_s)
        for tank in (0, 1):
            objected = self._objects(tank)
            self._objected_s[tank] = (self._objected_s[tank] + elapsed_s) * objected if objected is not False else 0.0
        return [seconds > max(PATIENCE_S, elapsed_s) for seconds in self._objected_s]

    def _follow_pumps(self, elapsed_s: float) -> None:
        balance, ops = self._balance, self._ops
        k13, k32, k20 = balance.conductances[3:]
        h3 = balance.levels[2]
        steps = math.ceil(elapsed_s / LONGEST_STEP_S)
        cm_per_cm3s = elapsed_s / steps / self._plant.tank_area_cm2
        for _ in range(steps):
            h1, h2 = self.by_pump
            outflows = k13 * balance.law.pipe(h1 - h3), k20 * balance.law.outlet(h2) + k32 * balance.law.pipe(h2 - h3)
            for tank, level in enumerate((h1, h2)):
                inflow = balance.pumps[tank] - outflows[tank] - balance.leak(tank, level)
                self.by_pump[tank] = ops.smaller(level + inflow * cm_per_cm3s, self._plant.height_cm)

    def by_neighbour(self, tank: int) -> Quantity:
        balance = self._balance
        conductance = self._ops.larger(balance.conductances[3 + tank], MOST_CLOGGED * self._open_pipes[tank])
        flow = balance.pipes_by_tank3[tank].value
        root = flow / (conductance * self._pipes.present(self._ops, balance)) if tank == 0 else -flow / conductance
        power = 1 / balance.law.exponent
        return balance.levels[2] + root * abs(root) ** (power - 1) * REFERENCE_HEAD_CM ** (1 - power / 2)

    def suspect(self, tank: int) -> Quantity:
        """The index of the sensor to blame when that tank seems too full.

        A sensor that reads low makes water seem to move from its tank to tank 3. If it seems to come from both
        sides, sensor 3 reads high.
        """
        ops, balance = self._ops, self._balance
        lost = [pump - given.value for pump, given in zip(balance.pumps, balance.pumps_by_tank, strict=True)]
        gained = ops.smaller(balance.pipes_by_tank3[0].value - balance.pipes[0], lost[0] + lost[1])
        from_other = ops.smaller(gained - lost[tank], lost[1 - tank])
        both_sides = from_other > ops.larger(OTHER_SIDE_SHARE * gained, OTHER_SIDE_CM3S)
        return ops.where(both_sides, 2, tank)

    def _objects(self, tank: int) -> Quantity:
        ops, levels = self._ops, self._balance.levels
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
