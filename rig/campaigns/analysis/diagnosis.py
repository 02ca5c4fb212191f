"""When a trial is diagnosed and probed, and how the diagnoses are scored."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designs.detector import AnyDetector, named_faults, names_faults
from designs.diagnosis import FAULTS, Candidate
from models.base import Array
from rig.alarms.alarm import pump_to_probe
from rig.alarms.timing import Timing
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Named
from rig.loop.probe import PROBE_S, Probe

PROBE_AFTER_SPANS = 1.5  # late enough for a diagnosis, and early enough to end within its horizon
LEAK_OR_PUMP = "leak or pump"
SEVERAL = "several"
NONE_FITS = "none fits"
NO_ALARM = "no alarm"
ANSWERS = (*FAULTS, LEAK_OR_PUMP, SEVERAL, NONE_FITS, NO_ALARM)


def first_alarm(J: Array, timing: Timing) -> int | None:
    """Return the row at which J went over its threshold for its first alarm. J is NaN where it does not count."""
    raised = timing.rule.raised(J)
    return int(raised.argmax()) - timing.on_delay + 1 if raised.any() else None


def _candidates(
    detector: AnyDetector, timing: Timing, levels: Array, flows: Array, alarm: int
) -> tuple[Candidate, ...]:
    first = max(alarm - timing.horizon, 0)
    return named_faults(detector, levels[first:], flows[first:], alarm - first)


def diagnosed(
    detector: AnyDetector, experiment: Experiment, case: Case, levels: Array, flows: Array, J: Array, fault: Array
) -> Named:
    """Return what the detector says at the end of its horizon, or when the fault stops if that is sooner."""
    timing = Timing.of(detector, experiment.period_s)
    if (alarm := first_alarm(J, timing)) is None:
        return Named(alarmed=False)
    stops = np.flatnonzero(~fault[alarm:])
    end = alarm + 1 + min(timing.horizon, int(stops[0]) if len(stops) else len(fault))
    candidates = _candidates(detector, timing, levels[:end], flows[:end], alarm)
    size = next((each.size for each in candidates if each.fault == case.fault.part), None)
    return Named(True, tuple(each.fault for each in candidates), None if size is None else float(size))


def prober(experiment: Experiment) -> AnyDetector | None:
    """The detector whose diagnosis decides on a probe: the first that names faults."""
    return next((each for each in experiment.detectors if experiment.plan.probe and names_faults(each)), None)


def probe_row(experiment: Experiment, detector: AnyDetector, J: Array) -> int | None:
    """Return the trial's row after which a probe is considered. `J` is NaN until the fault begins."""
    timing = Timing.of(detector, experiment.period_s)
    alarm = first_alarm(J, timing)
    row = None if alarm is None else alarm + round(PROBE_AFTER_SPANS * timing.span)
    paused = Probe.at(1, 0, PROBE_S, experiment.period_s, []).paused
    return row if row is not None and row + paused < experiment.plan.trial_samples - 2 else None


def wanted_probe(experiment: Experiment, detector: AnyDetector, levels: Array, flows: Array, J: Array) -> int | None:
    """Return the pump to pause, given the trial's samples up to its `probe_row`."""
    timing = Timing.of(detector, experiment.period_s)
    alarm = first_alarm(J, timing)
    return None if alarm is None else pump_to_probe(_candidates(detector, timing, levels, flows, alarm))


def answer(named: Named) -> str:
    """Return a diagnosis's column in the confusion matrix."""
    if not named.alarmed:
        return NO_ALARM
    if len(named.faults) < 2:
        return named.faults[0] if named.faults else NONE_FITS
    return LEAK_OR_PUMP if set(named.faults) in ({"leak1", "pump1"}, {"leak2", "pump2"}) else SEVERAL


class DiagnosisScore(NamedTuple):
    """Shares of the `alarmed` trials. With several faults at once, any of them counts as true."""

    alarmed: int
    among: float | None
    alone: float | None
    wrong: float | None
    size: float | None
    answers: dict[str, int]

    @classmethod
    def of(cls, case: Case, trials: Sequence[Named]) -> "DiagnosisScore":
        true = {fault.part for fault, _ in case.faults if fault.part}  # a user's own may have no right answer
        alarmed = [set(each.faults) for each in trials if each.alarmed]
        sizes = [each.size for each in trials if each.size is not None]

        def share(flags: list[bool]) -> float | None:
            return sum(flags) / len(flags) if flags and true else None

        return cls(
            alarmed=len(alarmed),
            among=share([bool(faults & true) for faults in alarmed]),
            alone=share([len(faults) == 1 and faults <= true for faults in alarmed]),
            wrong=share([len(faults) == 1 and not faults <= true for faults in alarmed]),
            size=float(np.median(sizes)) if sizes else None,
            answers=dict(Counter(map(answer, trials))),
        )
