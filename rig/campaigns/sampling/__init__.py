"""Samplers choose the next trials, and say when a campaign is complete.

A sampler goes by the folder's journal and the plan's seed alone, so that a resumed campaign makes the same choices.
"""

from collections.abc import Callable

from models.base import InputError
from rig.campaigns.sampling import grid, hit_miss, signal_response
from rig.campaigns.sampling.choice import Choice
from rig.campaigns.store.folder import CampaignFolder
from rig.loop.settling import settle_limit

SAMPLERS: dict[str, Callable[[CampaignFolder], Choice]] = {
    "grid": grid.next_trials,
    "hit-miss": hit_miss.next_trials,
    "signal": signal_response.next_trials,
}


def check_search_method(method: str) -> None:
    if method not in (methods := sorted(SAMPLERS.keys() - {"grid"})):
        raise InputError(f"search.method: '{method}' is unknown; choose from {', '.join(methods)}")


def next_trials(folder: CampaignFolder) -> Choice:
    """Ask the plan's sampler, and keep within the plan's trials and hours."""
    experiment = folder.experiment
    plan = experiment.plan
    if folder.done == (folder.info.rescored_trials or experiment.trials):
        return Choice.ended("trials")
    most = None
    if plan.most_hours:
        left = plan.most_hours * 3600 / experiment.period_s - folder.rig_samples
        if folder.done and left < folder.trial_samples / folder.done:
            return Choice.ended("hours")
        longest = settle_limit(plan.settle_timeout_s, experiment.period_s) + plan.trial_samples + plan.recovery_samples
        most = max(int(left // (longest + experiment.longest_lead_in)), 1) if folder.done else 1
    choice = SAMPLERS[plan.method](folder)
    return choice._replace(slots=choice.slots[:most])
