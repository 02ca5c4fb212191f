"""Searches for the smallest fault by putting each trial where the hits and misses so far place a90."""

from functools import partial

import numpy as np

from rig.campaigns.analysis.curves import SizeCurve
from rig.campaigns.sampling.choice import Choice, in_turn
from rig.campaigns.store.folder import CampaignFolder

NEXT_QUANTILES = (0.15, 0.6)  # of a90: a little low, since a miss tells more than a hit, and at random, to learn σ


def next_size(folder: CampaignFolder, curve: SizeCurve) -> float | None:
    plan = folder.experiment.plan
    if curve.is_settled(plan.precision):
        return None
    return curve.posterior.a90(np.random.default_rng([plan.seed, folder.done]).uniform(*NEXT_QUANTILES))


def next_trials(folder: CampaignFolder) -> Choice:
    return in_turn(folder, partial(next_size, folder))
