"""A blind trial: a fault that the operator must find from the levels and flows, against the detectors."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from models.notices import the_detector
from rig.alarms.alarm import Alarm
from rig.faults.base import BaseFault
from rig.faults.kinds import PART_TITLES, Clog, Leak, PumpLoss, SensorBias
from rig.reports.tables import amount
from rig.reports.words import capitalised

RANDOM_ONSET_S = (60.0, 300.0)


def random_fault(chance: random.Random, pump_max_cm3s: float) -> BaseFault:
    """Return one of the faults that a diagnosis can name, large enough to see. No valve moves for it."""
    flow_cm3s = round(chance.uniform(0.06, 0.12) * pump_max_cm3s, 1)
    share = round(chance.uniform(0.2, 0.4), 2)
    faults: list[BaseFault] = [Leak(tank=tank, flow_cm3s=flow_cm3s, by="software") for tank in (1, 2, 3)]
    faults += [Clog(pipe=pipe, blockage=share, by="software") for pipe in ("1-3", "3-2", "outlet")]
    faults += [PumpLoss(pump=pump, loss=share) for pump in (1, 2)]
    faults += [SensorBias(tank=tank, bias_cm=round(10 * share, 1)) for tank in (1, 2, 3)]
    return chance.choice(faults)


@dataclass
class BlindTrial:
    """A hidden fault and the `answer`, a key of `PART_TITLES`. Times are the run's, and `onset_s` None until then."""

    fault: BaseFault
    onset_s: float | None = None
    answer: str | None = None
    answered_s: float = 0.0

    def result(self, alarms: Sequence[Alarm]) -> list[str]:
        """Return the truth, the operator's answer and the detectors' first alarm, in a sentence each."""
        if self.onset_s is None:
            early = ["Your answer came before any fault."] if self.answer else []
            return [f"The fault had not begun. It would have been: {self.fault}.", *early]
        lines = [f"It was: {self.fault}, from {self.onset_s:g} s."]
        if self.answer is None:
            lines.append("You gave no answer.")
        elif self.answered_s <= self.onset_s:
            lines.append(f"You said {PART_TITLES[self.answer]} before the fault began.")
        else:
            verdict = "right" if self.answer == self.fault.part else "wrong"
            after = amount(self.answered_s - self.onset_s, "s")
            lines.append(f"You said {PART_TITLES[self.answer]} after {after}, which is {verdict}.")
        raised = [each for each in alarms if each.design and each.start_s > self.onset_s]
        if first := min(raised, key=lambda each: each.start_s, default=None):
            after = amount(first.start_s - self.onset_s, "s")
            return [*lines, f"{capitalised(the_detector(str(first.design)))} saw it after {after}: {first.text}."]
        return [*lines, "No detector raised an alarm."]
