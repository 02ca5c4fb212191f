"""Which trials come next, and when a campaign has had enough. The journal alone decides, so a resume agrees."""

from typing import NamedTuple

from models.base import Array
from rig.campaigns.analysis.curves import next_case
from rig.campaigns.analysis.rates import Tallies
from rig.campaigns.results import Ending
from rig.campaigns.store.folder import CampaignFolder
from rig.loop.settling import settle_limit

CHECKS_OF_PRECISION = 10  # in a batch, each time that the trials have grown by this part


class Next(NamedTuple):
    """The `slots` that may run before the next look at the results, or why there are none.

    `chosen` are a search's cases, with the next one.
    """

    slots: Array
    chosen: tuple[int, ...] = ()
    ending: Ending | None = None


def whats_next(folder: CampaignFolder) -> Next:
    experiment = folder.experiment
    plan = experiment.plan
    slots = experiment.order[folder.done :]
    chosen = experiment.trial_order.chosen

    def ended(ending: Ending) -> Next:
        return Next(slots[:0], chosen, ending)

    if folder.done == experiment.trials:
        return ended("trials")
    if plan.most_hours and folder.done:
        left = plan.most_hours * 3600 / experiment.period_s - folder.rig_samples
        if left < folder.trial_samples / folder.done:
            return ended("hours")
        longest = settle_limit(plan.settle_timeout_s, experiment.period_s) + plan.trial_samples + plan.recovery_samples
        slots = slots[: max(int(left // longest), 1)]
    elif plan.most_hours:
        slots = slots[:1]
    if plan.search:
        if (case := next_case(Tallies(folder))) is None:
            return ended("answered")
        return Next(experiment.choosing((*chosen, case)).order[folder.done :], (*chosen, case))
    if plan.precision:
        if _is_precise(Tallies(folder), plan.precision):
            return ended("precision")
        slots = slots[: max(folder.done // CHECKS_OF_PRECISION, 1)]
    return Next(slots)


def _is_precise(tallies: Tallies, precision: float) -> bool:
    """Is every POD known to within that much either way?"""
    experiment = tallies.experiment
    for case, rows in zip(experiment.cases, tallies.valid, strict=True):
        for design in range(len(tallies.independent) if experiment.timed(case) else 0):
            _, interval = tallies.counts(design, rows).pod()
            if interval is None or interval[1] - interval[0] > 2 * precision:
                return False
    return True
