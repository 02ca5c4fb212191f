"""A blind trial: a fault that the operator must find from the levels and flows, against the detectors."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from models.notices import the_detector
from rig.alarms.alarm import Alarm
from rig.events import Event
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

    def result(self, alarms: Sequence[Alarm], events: Sequence[Event]) -> list[str]:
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
        return [*lines, self._first_alarm(alarms, events, self.onset_s)]

    def _first_alarm(self, alarms: Sequence[Alarm], events: Sequence[Event], onset_s: float) -> str:
        entries = {each.number: each for each in alarms if each.design}
        # The events have each alarm's own start, though the list may show it as a repeat of an earlier one.
        raised = [each.data for each in events if each.kind == "alarm" and each.data["alarm"] in entries]
        if first := next((each for each in raised if each["start_s"] > onset_s), None):
            entry = entries[first["alarm"]]
            named = [each.fault for each in entry.candidates]
            verdict = f", which is {'right' if self.fault.part in named else 'wrong'}" if named else ""
            after = amount(first["start_s"] - onset_s, "s")
            return f"{capitalised(the_detector(first['design']))} alarmed after {after}: {entry.text}{verdict}."
        if any(each.active for each in entries.values()):
            return "An alarm was on before the fault began, so the detectors have no time."
        return "No detector raised an alarm."
