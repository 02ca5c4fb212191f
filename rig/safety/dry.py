"""The check that a running pump delivers water."""

import math

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.arithmetic import Arithmetic
from rig.safety.balance import Balance

# Shares of what the pump is asked for.
STARVED_SHARE = 0.25
NOTHING_SHARE = 0.08
RESPONSE_SHARE = 0.12
WEAK_SHARE = 0.3
# Shares of the pump's range.
LEAST_ASKED = 0.1
RESPONSE_NOISE = 0.03
NEW_LOSS = 0.12
CLEAR_RISE = 0.15
LONE_CLEAR_RISE = 0.45

FALLING_CMS = 0.04
SHALLOW_CM = 2.0
AVERAGING_S = 4.0
SETTLING_S = 12.0
PATIENCE_S = 35.0


class DryCheck:
    """A large leak also hides a pump's water. But then more pumping gives more water, and here it gives none."""

    def __init__(self, profile: Profile, ops: Arithmetic, balance: Balance, pump: int) -> None:
        self._most_cm3s = float(profile.max_flows[pump])
        self._open_leak = profile.plant.leak_flow(1.0, 1.0)
        self._ops = ops
        self._balance = balance
        self._pump = pump
        self._starved_s: Quantity = 0.0
        self._given: Quantity = 0.0
        self._gained: Quantity = 0.0
        self._asked_then: Quantity = 0.0
        self._given_then: Quantity = 0.0
        self._level_then: Quantity = 0.0

    def check(self, flow: Quantity, elapsed_s: float) -> Quantity:
        """`flow` is the pump's command."""
        ops, balance = self._ops, self._balance
        asked = balance.pumps[self._pump]
        given = balance.pumps_by_tank[self._pump].value
        starved = (given < STARVED_SHARE * asked) & (asked > LEAST_ASKED * self._most_cm3s)
        if not ops.any(starved):
            self._starved_s = 0.0
            return False
        gained = balance.pipes_by_tank3[0].value - balance.pipes[0]
        share = 1 - math.exp(-elapsed_s / AVERAGING_S)
        self._given = ops.where(self._starved_s > 0, self._given + share * (given - self._given), given)
        self._gained = ops.where(self._starved_s > 0, self._gained + share * (gained - self._gained), gained)
        # Water that tank 3 gains unexplained has come from a pump, whatever a failed sensor says.
        given = self._given + ops.larger(self._gained - RESPONSE_NOISE * self._most_cm3s, 0.0)
        level = balance.levels[self._pump]
        settling = self._starved_s < SETTLING_S
        self._asked_then = ops.where(settling, asked, self._asked_then)
        self._given_then = ops.where(settling, given, self._given_then)
        self._level_then = ops.where(settling, level, self._level_then)
        more_asked = asked - self._asked_then
        response_cm3s = RESPONSE_SHARE * ops.larger(more_asked, 0.0) + RESPONSE_NOISE * self._most_cm3s
        change_cm3s = given - self._given_then
        unchanged = (change_cm3s < response_cm3s) & (change_cm3s > -NEW_LOSS * self._most_cm3s)
        self._starved_s = (self._starved_s + elapsed_s) * (starved & unchanged)
        lasting = self._starved_s >= PATIENCE_S
        if not ops.any(lasting):
            return False

        most_leaked = self._open_leak * ops.larger(level, 0.0) ** 0.5
        # Manual flows, and a pump at its limit, cannot be asked for more.
        held = (more_asked == 0) | (flow >= 0.99 * self._most_cm3s)
        draining = held & (self._level_then - level > FALLING_CMS * (self._starved_s - SETTLING_S))
        if self._pump == 1:
            return lasting & self._beside_the_outlet(given, more_asked, draining, most_leaked)
        unanswered = (draining | (more_asked > CLEAR_RISE * self._most_cm3s)) & (given < NOTHING_SHARE * asked)
        return lasting & (unanswered | (asked - given > most_leaked + WEAK_SHARE * asked))

    def _beside_the_outlet(
        self, given: Quantity, more_asked: Quantity, draining: Quantity, most_leaked: Quantity
    ) -> Quantity:
        """The outlet's flow is the least known. So pump 2 needs more evidence, unless pump 1 gives nothing either."""
        ops, balance = self._ops, self._balance
        other_asked, asked = balance.pumps
        other_idle = other_asked <= LEAST_ASKED * self._most_cm3s
        other_starved = balance.pumps_by_tank[0].value < STARVED_SHARE * other_asked
        both = ops.where(other_idle, False, other_starved)
        unanswered = more_asked > ops.where(both, CLEAR_RISE, LONE_CLEAR_RISE) * self._most_cm3s
        unanswered |= draining & (both | other_idle)
        unanswered |= asked - given > ops.larger(most_leaked + balance.outlet_doubt_cm3s, 1.02 * self._most_cm3s)
        unanswered &= (given < NOTHING_SHARE / 2 * asked) & (balance.levels[1] > SHALLOW_CM)
        most_lost = ops.larger(most_leaked, 2 * WEAK_SHARE * asked) + balance.outlet_doubt_cm3s
        return unanswered | (asked - given > most_lost)
