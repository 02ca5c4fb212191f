"""The check that a running pump delivers water."""

import math
from collections.abc import Sequence

from models.plant import Quantity
from rig.profiles.profile import Profile
from rig.safety.balance import Balance
from rig.safety.trips import Trip, one_of

# Shares of what the pump is asked for.
STARVED_SHARE = 0.25  # under this it is watched; a pump that has lost half is far above it
NOTHING_SHARE = 0.08  # what a rough rig's balance may show of a pump that gives nothing
RESPONSE_SHARE = 0.12  # of any further demand: a pump that gives this much still answers
WEAK_SHARE = 0.3  # what a worn pump may lack, on top of the largest leak
# Shares of the pump's range.
LEAST_ASKED = 0.1  # real pumps give nothing below 3 to 8 %
RESPONSE_NOISE = 0.03  # the scatter of the balance, once it is averaged
NEW_LOSS = 0.12  # a further fall this large is a new event, so the wait begins again
CLEAR_RISE = 0.15  # a rise in demand whose answer would stand clear of that scatter
LONE_CLEAR_RISE = 0.45  # the same for pump 2 alone, as the outlet may take the answer
FLAT_OUT = 0.99  # a command can go no higher
MORE_THAN_ALL = 1.02  # missing water beyond the pump's whole range is no leak's doing

FALLING_CMS = 0.04  # a leak that the pump keeps up with lowers the level more slowly than this
SHALLOW_CM = 2.0  # under this the outlet may swallow all that pump 2 gives
AVERAGING_S = 4.0  # on top of the balance's own lags
SETTLING_S = 12.0  # until those lags have caught up, there is nothing to compare with
PATIENCE_S = 35.0  # long enough for a controller to ask for more, and under a minute in all


class DryPumps:
    KIND = "dry"

    def __init__(self, profile: Profile) -> None:
        self._profile = profile

    def restart(self, balance: Balance) -> None:
        self._pumps = [_Pump(self._profile, balance, pump) for pump in (0, 1)]

    def find(self, balance: Balance) -> Sequence[Quantity]:
        if not balance.elapsed_s:
            return ()
        return [pump.is_dry() for pump in self._pumps]

    def trip(self, balance: Balance, index: int) -> Trip:
        """Describe the trip.

        Under steady flows a leak as large as the pump's flow looks the same, so it is named too.
        """
        pump = index + 1
        other_asked = balance.pumps[1 - index]
        other_runs = other_asked > LEAST_ASKED * self._profile.max_flows[1 - index]
        other_gives = balance.pumps_by_tank[1 - index].value > STARVED_SHARE * other_asked
        own = [f"pump {pump} has failed"]
        if self._pumps[index].may_be_leaking():
            own.append(f"tank {pump}'s leak valve is open")
        dry = "the reservoir is dry"
        causes = [dry, *own] if other_runs and not other_gives else [*own, dry]
        if index == 1 and not balance.fitted and not self._profile.plant.outlet_shut:
            causes.append("the outlet passes far more than the unfitted model says")
        return Trip(
            self.KIND,
            f"pump {pump} runs, but tank {pump} gains nothing from it: {one_of(causes)}",
            f"Check the reservoir, the pump's power and hose, and that tank {pump}'s leak valve is shut",
            {"pump": pump},
        )


class _Pump:
    """A large leak also hides a pump's water. But then more pumping gives more, and here it gives none."""

    def __init__(self, profile: Profile, balance: Balance, pump: int) -> None:
        self._most_cm3s = float(profile.max_flows[pump])
        self._open_leak = profile.plant.leak_flow(1.0, 1.0)
        self._balance = balance
        self._pump = pump
        self._starved_s: Quantity = 0.0
        self._given: Quantity = 0.0
        self._gained: Quantity = 0.0
        self._asked_then: Quantity = 0.0
        self._given_then: Quantity = 0.0
        self._level_then: Quantity = 0.0

    def _most_leaked_cm3s(self) -> Quantity:
        return self._open_leak * self._balance.ops.larger(self._balance.levels[self._pump], 0.0) ** 0.5

    def may_be_leaking(self) -> bool:
        asked = self._balance.pumps[self._pump]
        return bool(asked - self._given <= self._most_leaked_cm3s() + WEAK_SHARE * asked)

    def is_dry(self) -> Quantity:
        balance = self._balance
        ops = balance.ops
        elapsed_s = balance.elapsed_s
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

        most_leaked = self._most_leaked_cm3s()
        # Manual flows, and a pump at its limit, cannot be asked for more.
        held = (more_asked == 0) | (balance.commands[self._pump] >= FLAT_OUT * self._most_cm3s)
        draining = held & (self._level_then - level > FALLING_CMS * (self._starved_s - SETTLING_S))
        if self._pump == 1:
            return lasting & self._beside_the_outlet(given, more_asked, draining, most_leaked)
        unanswered = (draining | (more_asked > CLEAR_RISE * self._most_cm3s)) & (given < NOTHING_SHARE * asked)
        return lasting & (unanswered | (asked - given > most_leaked + WEAK_SHARE * asked))

    def _beside_the_outlet(
        self, given: Quantity, more_asked: Quantity, draining: Quantity, most_leaked: Quantity
    ) -> Quantity:
        """Return whether pump 2 is dry.

        The outlet's flow is unsure, so that needs more evidence unless pump 1 is too.
        """
        balance = self._balance
        ops = balance.ops
        other_asked, asked = balance.pumps
        other_idle = other_asked <= LEAST_ASKED * self._most_cm3s
        other_starved = balance.pumps_by_tank[0].value < STARVED_SHARE * other_asked
        both = ops.where(other_idle, False, other_starved)
        unanswered = more_asked > ops.where(both, CLEAR_RISE, LONE_CLEAR_RISE) * self._most_cm3s
        unanswered |= draining & (both | other_idle)
        unanswered |= asked - given > ops.larger(
            most_leaked + balance.outlet_doubt_cm3s, MORE_THAN_ALL * self._most_cm3s
        )
        unanswered &= (given < NOTHING_SHARE / 2 * asked) & (balance.levels[1] > SHALLOW_CM)
        most_lost = ops.larger(most_leaked, 2 * WEAK_SHARE * asked) + balance.outlet_doubt_cm3s
        return unanswered | (asked - given > most_lost)
