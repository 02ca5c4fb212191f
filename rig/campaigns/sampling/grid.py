"""Runs every case of a plan the same number of times."""

from rig.campaigns.analysis.rates import Tallies
from rig.campaigns.sampling.choice import Choice
from rig.campaigns.store.folder import CampaignFolder

CHECKS_OF_PRECISION = 10  # in a batch, each time that the trials have grown by this part


def next_trials(folder: CampaignFolder) -> Choice:
    slots = folder.experiment.order[folder.done :]
    if not (precision := folder.experiment.plan.precision):
        return Choice(slots)
    if _is_precise(Tallies(folder), precision):
        return Choice.ended("precision")
    return Choice(slots[: max(folder.done // CHECKS_OF_PRECISION, 1)])


def _is_precise(tallies: Tallies, precision: float) -> bool:
    """Return whether every POD is known to within that much either way."""
    experiment = tallies.experiment
    for case, rows in zip(experiment.cases, tallies.valid, strict=True):
        for design in range(len(tallies.independent) if experiment.timed(case) else 0):
            _, interval = tallies.counts(design, rows).pod()
            if interval is None or interval[1] - interval[0] > 2 * precision:
                return False
    return True
