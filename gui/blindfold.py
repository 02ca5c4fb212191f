"""Takes the signs of a blind trial's fault out of what the app shows. The log keeps them all."""

from dataclasses import replace

from gui.history import History
from models.plant import NO_FAULTS
from rig.events import Event, Reading, Sample
from rig.procedures.blind_trial import BlindTrial

_TELLING_EVENTS = ("fault", "alarm")  # how their kinds begin
_TELLING_WARNINGS = ("fault-size", "detector", "design")


class Blindfold:
    """Hides a blind trial's fault from the views. `history` is what the plots draw meanwhile."""

    def __init__(self, trial: BlindTrial, history: History) -> None:
        self.trial = trial
        self.history = history.copy()

    def sample(self, sample: Sample) -> Sample:
        if sample.fault and self.trial.onset_s is None:
            self.trial.onset_s = sample.t
        none = (0.0, 0.0, 0.0)
        shown = replace(sample, leaks=none, added_cm=none, leak_cm3s=none, withheld_cm3s=none[:2], in_software=False)
        return replace(shown, fault=False, scored=True, verdicts={}, diagnoses={})

    @staticmethod
    def reading(sample: Sample) -> Reading:
        """Return what the controller reads and asks for. A true reading would show what a fault adds."""
        return Reading(sample.levels, sample.flows, tuple(NO_FAULTS))

    @staticmethod
    def hides(event: Event) -> bool:
        is_telling = event.kind == "warning" and event.data.get("about") in _TELLING_WARNINGS
        return is_telling or event.kind.startswith(_TELLING_EVENTS)
