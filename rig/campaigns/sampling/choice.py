"""What a sampler answers, and how a search shares its trials between faults."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from models.base import Array
from rig.campaigns.analysis.curves import SizeCurve, searched_design
from rig.campaigns.analysis.rates import Tallies
from rig.campaigns.results import Ending
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.trial_order import TRIALS_A_CONTROL


class Choice(NamedTuple):
    """The `slots` that may run before the next look at the results, or the `ending` if there are none.

    `chosen` are the cases of all a search's trials, with the next one.
    """

    slots: Array
    chosen: tuple[int, ...] = ()
    ending: Ending | None = None

    @classmethod
    def ended(cls, ending: Ending) -> Self:
        return cls(np.zeros(0, int), (), ending)


def in_turn(folder: CampaignFolder, next_size: Callable[[SizeCurve], float | None]) -> Choice:
    """Give the next trial to the fault that has had the fewest, so that drift favours none.

    `next_size` returns None for a fault that needs no more.
    """
    tallies = Tallies(folder)
    experiment = folder.experiment
    assert experiment.plan.search is not None
    families = experiment.trial_order.sized_families
    curves = {family: SizeCurve(tallies, searched_design(tallies), family) for family in families}
    for family, curve in sorted(curves.items(), key=lambda pair: pair[1].attempts):
        if curve.attempts < experiment.plan.search.most_trials and (size := next_size(curve)) is not None:
            control = experiment.trial_order.controls.get(family.conditions)
            wants_control = control is not None and len(tallies.tried[control]) <= curve.attempts // TRIALS_A_CONTROL
            case = control if control is not None and wants_control else curve.case_near(size)
            return Choice(np.array([folder.done]), (*experiment.trial_order.chosen, case))
    return Choice.ended("answered")
