"""The smallest fault that a design detects: what the trials so far say of it, and which size to try next."""

import numpy as np

from rig.campaigns.analysis.hit_miss import Posterior, Tried
from rig.campaigns.analysis.rates import Tallies, trial_weight
from rig.campaigns.cases import Family, healthy_size
from rig.campaigns.results import CurvePoint, Finding, SearchResult

NEXT_QUANTILES = (0.15, 0.6)  # of a90: a little low, since a miss tells more than a hit, and at random, to learn σ
FEWEST_TO_END = 3  # trials, before any verdict ends a search early
MOST_CHANCE = 0.5  # beyond which an alarm says more about the detector than about the fault
SURE = 0.95
COARSE_RATIO = 1.5  # between the ends of a90's 90 % interval
CURVE_POINTS = 25


class SizeCurve:
    """One design's detections in one family of cases. A size is here the distance from health, so it is above 0."""

    def __init__(self, tallies: Tallies, design: int, family: Family) -> None:
        self._tallies = tallies
        self._design = design
        self._family = family
        cases = tallies.experiment.cases
        self.cases = [number for number in tallies.experiment.trial_order.families[family] if cases[number].departure]
        self.sizes = np.array([abs(cases[number].departure) for number in self.cases])
        self.attempts = sum(len(tallies.tried[number]) for number in self.cases)
        counts = [tallies.counts(design, tallies.valid[number]) for number in self.cases]
        self._hits = np.array([each.detected.sum() for each in counts])
        self._trials = np.array([each.watched.sum() for each in counts])
        self._watched = sum(float(np.nansum(each.of("watched"))) for each in counts)
        self._chance = tallies.chance(design, family.conditions)
        self._independent = tallies.independent[design].detection
        used = self._trials > 0
        tried = Tried(self.sizes[used], self._hits[used], self._trials[used])
        self._posterior = Posterior.of(tried, self._chance, (self.sizes[0], self.sizes[-1]))

    def next_case(self, random: np.random.Generator) -> int:
        wanted = self._posterior.a90(random.uniform(*NEXT_QUANTILES))
        return self.cases[int(np.abs(np.log(self.sizes / wanted)).argmin())]

    @property
    def finding(self) -> Finding:
        hits = int(self._hits.sum())
        trials = int(self._trials.sum())
        if trials < FEWEST_TO_END:
            return "too few"
        if self._chance.raised >= FEWEST_TO_END and (self._chance.value or 0) > MOST_CHANCE:
            return "always"
        a90 = self._posterior.a90()
        if not hits or a90 > self.sizes[-1]:
            if not self._trials[-1]:
                return "too few"
            return "above" if hits else "never"
        if a90 < self.sizes[0] or hits == trials:
            return "below" if self._trials[0] else "too few"
        worth = trial_weight(trials, self._independent)
        if self._chance.raised and not self._chance.is_beaten_by(worth * hits, worth * self._watched):
            return "chance"
        return "found"

    def is_settled(self, precision: float | None) -> bool:
        """Would more trials be a waste?"""
        match self.finding:
            case "always":
                return bool(self._chance.quantiles(np.array(1 - SURE)) > MOST_CHANCE)
            case "never" | "above":
                return self._trials[-1] >= FEWEST_TO_END and self._posterior.share_below(self.sizes[-1]) < 1 - SURE
            case "below":
                return self._trials[0] >= FEWEST_TO_END and self._posterior.share_below(self.sizes[0]) > SURE
            case "found" if precision and (bound := self._bound()):
                return bound <= (1 + precision) * self._posterior.a90()
        return False

    def _bound(self) -> float | None:
        """Beyond the largest size, it would rest on the prior alone."""
        bound = self._posterior.bound(self._independent)
        return bound if bound is not None and bound <= self.sizes[-1] else None

    def _in_own_terms(self, size: float) -> float:
        healthy = healthy_size(type(self._tallies.experiment.cases[self.cases[0]].fault))
        return float(f"{healthy + (-size if self._family.lowers else size):.6g}")

    def _curve(self) -> list[CurvePoint]:
        """The band takes the trials as independent, so there is none over recordings."""
        a90 = self._posterior.a90()
        near = np.geomspace(max(a90 / 3, self.sizes[0]), min(a90 * 2, self.sizes[-1]), CURVE_POINTS)
        # A wide band rises far from a90, where a straight line to the last point would misdraw it.
        throughout = np.geomspace(self.sizes[0], self.sizes[-1], CURVE_POINTS // 2)
        points = []
        for size in np.unique([*throughout, *near]).tolist():
            low, pod, high = (round(each, 4) for each in self._posterior.pod(size))
            band = (low, high) if self._independent == np.inf else None
            points.append(CurvePoint(self._in_own_terms(size), pod, band))
        return points

    def result(self) -> SearchResult:
        info = self._tallies.folder.info
        case = self._tallies.experiment.cases[self.cases[0]]
        finding = self.finding
        is_found = finding == "found"
        bound = self._bound() if is_found else None
        doubt = self._posterior.a90(SURE) / self._posterior.a90(1 - SURE)
        return SearchResult(
            design=info.detectors[self._design].name,
            fault=case.title,
            conditions=case.conditions,
            by=case.by,
            made=info.made(case),
            size_key=case.fault.size_key or "",
            unit=case.size_unit,
            between=(self._in_own_terms(self.sizes[0]), self._in_own_terms(self.sizes[-1])),
            cases=[number for number, trials in zip(self.cases, self._trials, strict=True) if trials],
            trials=int(self._trials.sum()),
            detected=int(self._hits.sum()),
            chance=self._chance.value,
            finding=finding,
            a90=self._in_own_terms(self._posterior.a90()) if is_found else None,
            a90_95=None if bound is None else self._in_own_terms(bound),
            coarse=is_found and not info.plan.search and doubt > COARSE_RATIO,
            curve=self._curve() if is_found else [],
        )


def searched_design(tallies: Tallies) -> int:
    """Its place among the detectors."""
    info = tallies.folder.info
    wanted = info.plan.search.design if info.plan.search else None
    return [each.name for each in info.detectors].index(wanted) if wanted else 0


def open_searches(tallies: Tallies) -> list[SizeCurve]:
    """Those of a plan with `[search]` that still need trials."""
    plan = tallies.experiment.plan
    assert plan.search is not None
    curves = [
        SizeCurve(tallies, searched_design(tallies), family) for family in tallies.experiment.trial_order.families
    ]
    return [each for each in curves if each.attempts < plan.search.most_trials and not each.is_settled(plan.precision)]


def next_case(tallies: Tallies) -> int | None:
    """The searches take turns, so that drift favours none. The journal and the seed alone decide, as a resume needs."""
    if not (curves := open_searches(tallies)):
        return None
    random = np.random.default_rng([tallies.experiment.plan.seed, tallies.folder.done])
    return min(curves, key=lambda each: each.attempts).next_case(random)
