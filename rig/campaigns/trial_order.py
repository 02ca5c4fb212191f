"""Which trials a campaign has, and in what order they run."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from models.base import Array
from rig.campaigns.cases import Case, Family
from rig.campaigns.plan import Plan
from rig.faults.kinds import fault_kind

TRIALS_A_CONTROL = 4  # in a search


class _Blocks(NamedTuple):
    """Runs of slots, each with successive repeats of one case."""

    cases: Array
    first_repeats: Array
    first_slots: Array
    added: list[int]  # the slots that each plan added


@dataclass(frozen=True, eq=False)
class TrialOrder:
    """The order of the trials. Each takes a slot, which is one repeat of one case and decides its seed.

    `plans` are the first plan and each that extended it. They only ever add cases and slots, so numbers stay true.
    `members` are the numbers of each plan's cases. A search has a slot for each of the cases `chosen` so far.
    With several `controllers`, each case and each slot becomes that many in a row. `members` count them as one.
    With `healthy_controls`, each set of conditions also has a case with no fault.
    """

    plans: tuple[Plan, ...]
    cases: list[Case]
    members: list[list[int]]
    chosen: tuple[int, ...] = ()
    controllers: tuple[str, ...] = ()
    healthy_controls: bool = False

    @classmethod
    def of(cls, *plans: Plan, controllers: Sequence[str] = (), healthy_controls: bool = False) -> Self:
        numbers: dict[Case, int] = {}
        members = []
        for plan in plans:
            own = plan.cases()
            if healthy_controls:
                own += [case._replace(fault=fault_kind("none")(), companions=()) for case in own]
            members.append(sorted({numbers.setdefault(case, len(numbers)) for case in own}))
        if len(controllers) < 2:
            return cls(plans, list(numbers), members, healthy_controls=healthy_controls)
        cases = [case._replace(controller=name) for case in numbers for name in controllers]
        return cls(plans, cases, members, controllers=tuple(controllers), healthy_controls=healthy_controls)

    @property
    def twins(self) -> int:
        """How many slots in a row are the same trial, under different controllers."""
        return len(self.controllers) or 1

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, such as the order of a million trials, when it is sent to a batch's workers."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def choosing(self, chosen: Sequence[int]) -> Self:
        return replace(self, chosen=tuple(chosen))

    @cached_property
    def families(self) -> dict[Family, list[int]]:
        """The numbers of each family's cases, from the mildest to the worst."""
        families = defaultdict(list)
        for number, case in enumerate(self.cases):
            families[case.family].append(number)
        for numbers in families.values():
            numbers.sort(key=lambda number: abs(self.cases[number].departure))
        return dict(families)

    @cached_property
    def sized_families(self) -> list[Family]:
        """The families that have faults of several sizes."""
        counts = Counter(case.family for case in self.cases if case.departure)
        return [family for family, count in counts.items() if count > 1]

    @cached_property
    def controls(self) -> dict[str, int]:
        """The number of the case with no fault, for each set of conditions that has one."""
        return {case.conditions: number for number, case in enumerate(self.cases) if not case.timed(0, 1)}

    def searched_trials(self, each_fault: int) -> int:
        """Return the trials of a search that gives each fault so many, with their healthy controls."""
        return each_fault * len(self.sized_families) + len(self.controls) * -(-each_fault // TRIALS_A_CONTROL)

    @cached_property
    def _blocks(self) -> _Blocks:
        had = Counter[int]()
        blocks = []
        added = []
        if self.plans[-1].search:
            for case in self.chosen:
                blocks.append((case, had[case], 1))
                had[case] += 1
        else:
            for plan, members in zip(self.plans, self.members, strict=True):
                new = [(case, had[case], plan.repeats - had[case]) for case in members if had[case] < plan.repeats]
                blocks += new
                added.append(sum(count for _, _, count in new))
                had = Counter(dict.fromkeys(members, plan.repeats))
        cases, first_repeats, counts = np.array(blocks, int).reshape(-1, 3).T
        return _Blocks(cases, first_repeats, np.cumsum(counts) - counts, added)

    def locate(self, slots: Array) -> tuple[Array, Array]:
        """Each slot's place in `cases`, and its repeat, counted from 0."""
        blocks = self._blocks
        trials, controllers = np.divmod(slots, self.twins)
        block = np.searchsorted(blocks.first_slots, trials, "right") - 1
        repeats = blocks.first_repeats[block] + trials - blocks.first_slots[block]
        return blocks.cases[block] * self.twins + controllers, repeats

    @cached_property
    def order(self) -> Array:
        """The slots in turn. Each plan's are shuffled, so that drift favours no case, and twins run side by side."""
        if self.plans[-1].search:
            return np.arange(len(self.chosen))
        random = np.random.default_rng(self.plans[0].seed)
        firsts = np.cumsum([0, *self._blocks.added])
        parts = []
        for first, count in zip(firsts, self._blocks.added, strict=False):
            slots = (first + random.permutation(count))[:, None] * self.twins + np.arange(self.twins)
            parts.append(random.permuted(slots, axis=1).ravel() if self.controllers else slots.ravel())
        return np.concatenate(parts)

    @cached_property
    def planned(self) -> int:
        """The most trials that it will run."""
        search = self.plans[-1].search
        return self.searched_trials(search.most_trials) if search else sum(self._blocks.added) * self.twins

    @cached_property
    def first_planned(self) -> int:
        """The most trials under the first plan, with twins counted once."""
        if search := self.plans[0].search:
            return search.most_trials * len({self.cases[number].family for number in self.members[0]})
        return self._blocks.added[0]


def extends(new: Plan, old: Plan) -> bool:
    """Return whether the new plan still asks for every trial of the old one."""
    if new.search is None or old.search is None:
        return new.search == old.search and new.repeats >= old.repeats and set(new.cases()) >= set(old.cases())
    return (
        new.search.design == old.search.design
        and new.search.most_trials >= old.search.most_trials
        and min(new.search.between) <= min(old.search.between)
        and max(new.search.between) >= max(old.search.between)
        and {case.family for case in new.cases()} >= {case.family for case in old.cases()}
    )
