"""Works out the smallest fault that a design detects, from its trials at several sizes."""

from functools import cached_property

import numpy as np

from rig.campaigns.analysis.hit_miss import Posterior, Tried
from rig.campaigns.analysis.rates import Tallies, trial_weight
from rig.campaigns.analysis.signal_response import FEWEST_POINTS, Line
from rig.campaigns.cases import Family, healthy_size
from rig.campaigns.results import CurvePoint, Finding, SearchResult

FEWEST_TO_END = 3  # trials, before any finding ends a search early
LINE_TRIALS = 10  # after which the line is tested
MOST_CHANCE = 0.5  # beyond which an alarm says more about the detector than about the fault
MOST_STANDING = 0.05  # the share of trials that may begin with an alarm standing
SILENT_MARGIN = 0.5  # under this, a detector has not seen a fault of a size that it finds at other times
TOLERANCE_FACTOR = 3.41  # for 90 % of a normal population, with 95 % confidence, from five values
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
        rows = np.sort(np.concatenate([tallies.valid[number] for number in self.cases]))
        rows = rows[tallies.counts(design, rows).watched]
        self._counts = tallies.counts(design, rows)
        places = {number: place for place, number in enumerate(self.cases)}
        place_of = np.array([places[number] for number in tallies.case_of[rows].tolist()], int)
        self.tried_sizes = self.sizes[place_of]
        """The size of each valid trial, in the order in which they ran."""
        self.margins = self._counts.of("margin")
        self._standing = self._counts.of("standing") > 0
        self._hits = np.bincount(place_of, self._counts.detected, len(self.cases))
        self._trials = np.bincount(place_of, minlength=len(self.cases))
        self._chance = tallies.chance(design, family.conditions)
        self._independent = tallies.independent[design].detection

    def case_near(self, size: float) -> int:
        """Return the number of the case whose size is nearest."""
        return self.cases[int(np.abs(np.log(self.sizes / min(size, self.sizes[-1]))).argmin())]

    @cached_property
    def posterior(self) -> Posterior:
        used = self._trials > 0
        tried = Tried(self.sizes[used], self._hits[used], self._trials[used])
        smallest_hit = self.tried_sizes[self._counts.detected].min(initial=np.inf)
        was_blind = (self._standing | (self.margins < SILENT_MARGIN)) & (self.tried_sizes >= smallest_hit)
        return Posterior.of(tried, self._chance, (self.sizes[0], self.sizes[-1]), bool(was_blind.any()))

    def _line(self, trials: int | None = None) -> tuple[Line | None, str]:
        """Return the line through the first so many trials, or else why there is none."""
        margins = self.margins[:trials]
        if self._standing[:trials].sum() > MOST_STANDING * len(margins):
            return None, "an alarm already stood when some faults began"
        line = Line.near_aim(
            self.tried_sizes[:trials], margins, self._independent, self._tallies.folder.info.has_one_plant
        )
        misfit = line.misfit if line else "too few trials lie near its threshold"
        return None if misfit else line, misfit

    @cached_property
    def _fit(self) -> tuple[Line | None, str]:
        """A line that failed its first test stays rejected, since the later trials were chosen by hit or miss."""
        if self._tallies.experiment.plan.method != "signal":
            return None, ""
        if len(self.margins) < LINE_TRIALS:
            return self._line()[0], ""
        first = self._line(LINE_TRIALS)
        return self._line() if first[0] else first

    @property
    def line(self) -> Line | None:
        """The line of a search by signal response, while it fits."""
        return self._fit[0]

    @property
    def misfit(self) -> str:
        """Why a search by signal response goes on by hit or miss, once it does."""
        return self._fit[1]

    def a90(self, quantile: float = 0.5) -> float:
        return (self.line or self.posterior).a90(quantile)

    @cached_property
    def bound(self) -> float | None:
        """Return a90/95. There is none beyond the largest size, where no trial supports it."""
        bound = self.line.bound() if self.line else self.posterior.bound(self._independent)
        return bound if bound <= self.sizes[-1] else None

    @cached_property
    def finding(self) -> Finding:
        hits = int(self._hits.sum())
        trials = int(self._trials.sum())
        if trials < FEWEST_TO_END:
            return "too few"
        always_stands = self._standing.mean() > MOST_CHANCE
        if always_stands or (self._chance.raised >= FEWEST_TO_END and (self._chance.value or 0) > MOST_CHANCE):
            return "always"
        if self.line and self.sizes[0] <= self.a90() <= self.sizes[-1]:
            return "found"
        weight = trial_weight(trials, self._independent)
        watched = weight * float(self._counts.of("watched").sum())
        by_chance = bool(self._chance.raised and hits and not self._chance.is_beaten_by(weight * hits, watched))
        if not hits or self.a90() > self.sizes[-1]:
            if by_chance:
                return "chance"
            if hits and self.posterior.levels_off > 0.5:
                return "levels off"
            return ("above" if hits else "never") if self._trials[-1] else "too few"
        if self.a90() < self.sizes[0] or hits == trials:
            return "below" if self._trials[0] else "too few"
        return "chance" if by_chance else "found"

    def is_settled(self, precision: float | None) -> bool:
        """Return whether more trials would be a waste."""
        match self.finding:
            case "always":
                is_likely = self._chance.quantiles(np.array(1 - SURE)) > MOST_CHANCE
                return bool(is_likely or self._standing.all())
            case "never" | "above":
                return self._trials[-1] >= FEWEST_TO_END and self.posterior.share_below(self.sizes[-1]) < 1 - SURE
            case "below":
                margins = self.margins[self.tried_sizes == self.sizes[0]]
                if len(margins) >= FEWEST_POINTS and margins.mean() - TOLERANCE_FACTOR * margins.std(ddof=1) > 1:
                    return True
                return self._trials[0] >= FEWEST_TO_END and self.posterior.share_below(self.sizes[0]) > SURE
            case "found" if precision and self.bound:
                return self.bound <= (1 + precision) * self.a90()
        return False

    def _in_own_terms(self, size: float) -> float:
        healthy = healthy_size(type(self._tallies.experiment.cases[self.cases[0]].fault))
        return float(f"{healthy + (-size if self._family.lowers else size):.6g}")

    def _curve(self) -> list[CurvePoint]:
        """Return the POD against size. Its band takes the trials as independent, so there is none over recordings."""
        middle = min(self.a90(), self.sizes[-1])
        near = np.geomspace(max(middle / 3, self.sizes[0]), min(middle * 2, self.sizes[-1]), CURVE_POINTS)
        # A wide band rises far from a90, where a straight line to the last point would misdraw it.
        throughout = [] if self.line else np.geomspace(self.sizes[0], self.sizes[-1], CURVE_POINTS // 2).tolist()
        points = []
        for size in np.unique([*throughout, *near]).tolist():
            low, pod, high = (round(each, 4) for each in (self.line or self.posterior).pod(size))
            band = (low, high) if self._independent == np.inf else None
            points.append(CurvePoint(self._in_own_terms(size), pod, band))
        return points

    def result(self, chose_sizes: bool) -> SearchResult:
        """Return the search's answer. `chose_sizes` says that a search chose the sizes to suit this design."""
        info = self._tallies.folder.info
        case = self._tallies.experiment.cases[self.cases[0]]
        is_found = self.finding == "found"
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
            finding=self.finding,
            a90=self._in_own_terms(self.a90()) if is_found else None,
            a90_95=self._in_own_terms(self.bound) if is_found and self.bound else None,
            coarse=is_found and not chose_sizes and self.a90(SURE) > COARSE_RATIO * self.a90(1 - SURE),
            curve=self._curve() if self.finding in ("found", "levels off") else [],
            method="signal" if self.line else "hit-miss",
            misfit=self.misfit,
            ceiling=round(self.posterior.ceiling, 3) if self.finding == "levels off" else None,
        )


def searched_design(tallies: Tallies) -> int:
    """Return the place, among the detectors, of the one whose smallest fault is wanted."""
    info = tallies.folder.info
    wanted = info.plan.search.design if info.plan.search else None
    return [each.name for each in info.detectors].index(wanted) if wanted else 0
