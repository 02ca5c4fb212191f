"""Searches for the smallest fault by putting trials around the size whose margin just clears the threshold."""

from functools import partial

import numpy as np

from rig.campaigns.analysis.curves import LINE_TRIALS, SizeCurve
from rig.campaigns.analysis.signal_response import aimed_size
from rig.campaigns.sampling import hit_miss
from rig.campaigns.sampling.choice import Choice, in_turn
from rig.campaigns.store.folder import CampaignFolder

FACTORS = (1.0, 1.3, 0.7, 1.15, 0.85)  # of the aimed size. With only two, a step would pass for a line
USUAL_PRECISION = 0.3


def next_size(folder: CampaignFolder, curve: SizeCurve) -> float | None:
    if curve.misfit:
        return hit_miss.next_size(folder, curve)
    if not (done := len(curve.margins)):
        return float(np.sqrt(curve.sizes[0] * curve.sizes[-1]))
    precision = folder.experiment.plan.precision or USUAL_PRECISION
    if curve.is_settled(precision if done >= LINE_TRIALS else None):
        return None
    return aimed_size(curve.tried_sizes, curve.margins) * FACTORS[done % len(FACTORS)]


def next_trials(folder: CampaignFolder) -> Choice:
    return in_turn(folder, partial(next_size, folder))
