"""What the overflow guard learns of an unfitted rig's pipes."""

from models.plant import Plant, Quantity
from rig.safety.balance import Balance

LEARNING_HEAD_CM = 7.0  # under this, the sensors' offsets would swamp the ratio
LEARNING_CM = 10.0  # the volume to learn from, as a height in one tank
PLAUSIBLE_RATIOS = (0.75, 1.5)  # how far one rig's two pipes may differ
MOST_RATIO = 1.3  # a wider pipe would hide a sensor that reads low
MOST_DOUBTED_RATIO = 1.1  # the same, where the pump's water is missing too
LEAST_GIVEN_SHARE = 0.9  # of pump 1's command: less than this counts as missing
CAUTION = 0.96  # errs towards a narrower pipe, and so towards a fuller tank
SAME_PIPES = 1.1  # a ratio that has grown by more is not the one that was learnt
FLOW_NOISE_CM3S = 2.0  # of the balance's smoothed flows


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

    def learn(self, balance: Balance) -> None:
        ops = balance.ops
        if not ops.any(self._learning):
            return
        h1, _, h3 = balance.levels
        seconds = balance.elapsed_s * (self._learning & (h1 - h3 > LEARNING_HEAD_CM))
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

    def present(self, balance: Balance) -> Quantity:
        """Return the ratio to use now. Pipes do not widen, so a flow beyond the learnt one puts that in doubt too."""
        ops = balance.ops
        explained = SAME_PIPES * self.ratio * ops.larger(balance.pipes[0], 0.0) + FLOW_NOISE_CM3S
        return ops.where(balance.pipes_by_tank3[0].value > explained, ops.smaller(self.ratio, 1.0), self.ratio)
