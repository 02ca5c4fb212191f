"""Makes a campaign's zero and its audit from healthy samples."""

from collections.abc import Sequence

import numpy as np

from designs.audit import assumption_checks
from designs.design_checks import fewest_samples
from designs.detector import AnyDetector, can_zero, checks_assumptions, promises, window_of
from designs.general.checks import Audit
from designs.zeroing import zero_samples
from models.base import InputError
from models.series import Series, whole_window
from rig.campaigns.analysis.detection import opening_alarms
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Status
from rig.loop.settling import BLOCK_SAMPLES
from rig.procedures.audit_log import remember_audit
from rig.procedures.designing import zero
from rig.runs.run import Run, load_run

LEAST_AUDIT_SAMPLES = 300
CHANCE_STRETCHES = 2  # the fewest that a search by hit or miss watches for alarms that come by chance


def audited(experiment: Experiment) -> list[AnyDetector]:
    return [each for each in experiment.detectors if promises(each)[0] is not None or checks_assumptions(each)]


def zeroable(experiment: Experiment) -> list[AnyDetector]:
    return [each for each in experiment.detectors if experiment.plan.zero and can_zero(each)]


def chance_samples(experiment: Experiment) -> int:
    """Return the healthy samples needed for the chance of an alarm, where the trials have too few of their own."""
    longest = max(map(window_of, experiment.detectors))
    return longest + CHANCE_STRETCHES * experiment.within_samples if experiment.ends_at_alarm else 0


def audit_samples(experiment: Experiment) -> int:
    needed = max([chance_samples(experiment), *(2 * fewest_samples(each) for each in audited(experiment))])
    return needed and max(LEAST_AUDIT_SAMPLES, needed)


def zeroing_samples(experiment: Experiment) -> int:
    return max((zero_samples(each, experiment.period_s) for each in zeroable(experiment)), default=0)


def zeroed_on(experiment: Experiment, run: Run) -> list[AnyDetector]:
    return [zero(each, run, experiment.profile) for each in zeroable(experiment)]


def between_trials(folder: CampaignFolder) -> list[Series]:
    """Return the healthy samples before each trial's fault, from the block that showed the levels at rest."""
    data = []
    for trial in np.flatnonzero(folder.outcomes().status == Status.OK).tolist():
        run = load_run(folder.run_folder(trial))
        end = run.fault.argmax() + 1 if run.fault.any() else len(run)  # a fault first shows one sample later
        rows = slice(max(int(run.scored.argmax()) - BLOCK_SAMPLES, 0), end)
        data.append(Series(run.levels[rows], run.flows[rows], run.valid[rows], run.period_s))
    return data


def missing_samples(experiment: Experiment, data: Sequence[Series]) -> int:
    """Return the length of a further healthy run that would give every detector enough windows for its audit."""
    needed = [0]
    for detector in audited(experiment):
        window = window_of(detector)
        windows = sum(int(whole_window(each.valid, window).sum()) for each in data)
        if (missing := 2 * fewest_samples(detector) - windows) > window:
            needed.append(missing)
    return max(needed)


def add_audit(
    folder: CampaignFolder,
    experiment: Experiment,
    runs: Sequence[Run],
    earlier: Sequence[Audit] = (),
    between: Sequence[Series] = (),
) -> None:
    """Test each detector's assumptions, unless there are `earlier` audits, and count its alarms by chance in `runs`."""
    recorded = [run.healthy_series() for run in runs]
    audits = list(earlier)
    for detector in () if earlier else audited(experiment):
        try:
            audits.append(Audit(detector.name, tuple(assumption_checks(detector, [*between, *recorded]))))
            remember_audit(detector, audits[-1], runs)
        except InputError as error:
            audits.append(Audit.impossible(detector.name, str(error)))
    sources = {"between the trials": between, "recorded apart from the trials": recorded}
    counts = {where: sum(int(each.valid.sum()) for each in data) for where, data in sources.items()}
    basis = " and ".join(f"{count:,} healthy samples {where}" for where, count in counts.items() if count)
    if earlier:
        basis = "an earlier audit of the same designs, on the same apparatus and day"
    folder.add_audits(audits, basis, opening_alarms(experiment, recorded), sum(map(len, runs)))
