"""The healthy stretches outside the trials: the zero, and the opening audit."""

from collections.abc import Sequence

from designs.audit import Audit, assumption_checks, fewest_samples
from designs.detector import AnyDetector, can_zero, checks_assumptions, promises, window_of
from designs.zeroing import zero_samples
from models.base import InputError
from rig.campaigns.analysis.detection import opening_alarms
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.folder import CampaignFolder
from rig.procedures.designing import zero
from rig.runs.run import Run

LEAST_AUDIT_SAMPLES = 300
CHANCE_STRETCHES = 2  # the fewest that a search watches for alarms that come by chance


def _audited(experiment: Experiment) -> list[AnyDetector]:
    return [each for each in experiment.detectors if promises(each)[0] is not None or checks_assumptions(each)]


def zeroable(experiment: Experiment) -> list[AnyDetector]:
    return [each for each in experiment.detectors if experiment.plan.zero and can_zero(each)]


def audit_samples(experiment: Experiment) -> int:
    needed = [2 * fewest_samples(each) for each in _audited(experiment)]
    if experiment.plan.search:
        needed.append(max(map(window_of, experiment.detectors)) + CHANCE_STRETCHES * experiment.within_samples)
    return max(LEAST_AUDIT_SAMPLES, *needed) if needed else 0


def zeroing_samples(experiment: Experiment) -> int:
    return max((zero_samples(each, experiment.period_s) for each in zeroable(experiment)), default=0)


def zeroed_on(experiment: Experiment, run: Run) -> list[AnyDetector]:
    return [zero(each, run, experiment.profile) for each in zeroable(experiment)]


def add_audit(folder: CampaignFolder, experiment: Experiment, runs: Sequence[Run]) -> None:
    """Test each detector's assumptions on healthy runs, and count the alarms that it raises there by chance."""
    data = [run.healthy_series() for run in runs]
    audits = []
    for detector in _audited(experiment):
        try:
            audits.append(Audit(detector.name, tuple(assumption_checks(detector, data))))
        except InputError as error:
            audits.append(Audit.impossible(detector.name, str(error)))
    folder.add_audits(audits, opening_alarms(experiment, data), sum(map(len, runs)))
