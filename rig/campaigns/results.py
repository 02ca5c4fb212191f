"""The content of summary.json and status.json."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from designs.general.checks import Audit
from rig.reports.tables import duration

Interval: TypeAlias = tuple[float, float] | None
Finding: TypeAlias = Literal["found", "too few", "always", "chance", "never", "above", "below", "levels off"]
Ending: TypeAlias = Literal["trials", "answered", "hours", "precision"]
Outcome: TypeAlias = Literal["unfinished", "spoilt", "failed", "unanswered", "passed", "finished"]


@dataclass(frozen=True)
class DesignResult:
    """One design's false alarms, over all valid trials under the same set point, noise and mismatch.

    `false_alarms_per_hour` counts each unbroken stretch over the threshold. Only those that outlast the on-delay are
    among the `alarms_raised_per_hour`.
    """

    name: str
    conditions: str
    far_limit: float | None
    guaranteed_far: float | None
    far: float | None
    far_interval: Interval
    false_alarms_per_hour: float | None
    false_alarms_per_hour_interval: Interval
    alarms_raised_per_hour: float | None = None
    alarms_raised_per_hour_interval: Interval = None

    @property
    def over_limit(self) -> bool:
        """Whether the measured FAR is over the design's tolerance."""
        return self.far is not None and self.far_limit is not None and self.far > self.far_limit


@dataclass(frozen=True, repr=False)
class FaultResult:
    """One design on one case. `trials` are the valid ones.

    `pod` is the share of them that were `detected`: an alarm was raised within `within_s`, on average after `raised_s`.
    Misses include the trials in which an alarm was `already_standing` at the onset.
    `chance` is that of such an alarm with no fault. `delay_s` and `misses` go by the first sample over the threshold.
    An interval is None if there are too few trials, and `beats_chance` then too. It is true if alarms came clearly
    sooner than in health. `pod_at_equal_alarms` and `raised_s_at_equal_alarms` are at the threshold that gives the
    plan's `equal_alarms_per_hour`. The shares of diagnoses are of the `diagnosed` trials, counted in `answers`.

    The fault was `made` by a "valve", in "software", over a "recording" or "simulated", and `by` is the plan's key.
    A leak was to be `asked_cm3s` at its onset, the water balance shows `lost_cm3s`, and alarms said `flow_cm3s`.
    """

    design: str
    case: int
    fault: str
    size: float | None
    conditions: str
    trials: int
    spoilt: int
    far: float | None
    far_interval: Interval
    fdr: float | None
    fdr_interval: Interval
    delay_s: float | None
    delay_interval: Interval
    misses: int
    miss_rate_interval: Interval
    right_tank: float | None
    right_tank_interval: Interval
    flow_cm3s: float | None
    fdr_at_equal_far: float | None
    fdr_at_equal_far_interval: Interval
    roc_area: float | None
    roc_area_interval: Interval
    beats_chance: bool | None
    openings: int
    openings_detected: int
    diagnosed: int
    among_candidates: float | None
    named_alone: float | None
    wrongly_named: float | None
    diagnosed_size: float | None
    answers: dict[str, int]
    pod: float | None = None
    pod_interval: Interval = None
    detected: int | None = None
    chance: float | None = None
    raised_s: float | None = None
    raised_interval: Interval = None
    by: str = "valve"
    made: str = field(default="simulated", compare=False)  # a batch and the emulator give equal results
    size_key: str | None = None
    unit: str = ""
    size_is_assumed: bool = False
    asked_cm3s: float | None = None
    lost_cm3s: float | None = field(default=None, compare=False)
    already_standing: int = 0
    pod_at_equal_alarms: float | None = None
    raised_s_at_equal_alarms: float | None = None

    def __repr__(self) -> str:
        fdr = "no FDR" if self.fdr is None else f"FDR {self.fdr:.1%}"
        return f"<FaultResult {self.design} on {self.fault}{'' if self.size is None else f' {self.size:g}'}: {fdr}>"


@dataclass(frozen=True)
class CurvePoint:
    """The fitted probability of detection at one size, with its 95 % band."""

    size: float
    pod: float
    interval: Interval


@dataclass(frozen=True)
class SearchResult:
    """The size `a90` from which one design detects a fault in 90 % of trials, and its 95 % bound `a90_95`.

    Both are None unless the `finding` is "found". It may also be that a90 lies "above" or "below" the sizes `between`,
    that the design "never" or "always" alarms or does so by "chance", or that the trials are "too few".
    Or detection "levels off" under 90 %, at its `ceiling`. A result is `coarse` if the sizes leave a90 uncertain
    by over a factor of 1.5. `method` is "signal" or "hit-miss", and `misfit` says why a search gave up the first.
    """

    design: str
    fault: str
    a90: float | None
    a90_95: float | None
    finding: Finding
    conditions: str
    by: str
    made: str = field(compare=False)
    size_key: str
    unit: str
    between: tuple[float, float]
    cases: list[int]
    trials: int
    detected: int
    chance: float | None
    coarse: bool
    curve: list[CurvePoint] = field(repr=False)
    method: str = "hit-miss"
    misfit: str = ""
    ceiling: float | None = None


@dataclass(frozen=True)
class CampaignStatus:
    """How a running campaign is going. `answer` and `searches` are the results so far.

    `time_left_s` is rig time if it runs `on_rig`, and else the computer's. A search may end sooner or later.
    During a zero or an audit, `samples_done` counts up to `samples_planned`.
    """

    task: str
    case: str | None
    trials_done: int
    trials_planned: int
    rig_time_s: float
    time_left_s: float | None
    on_rig: bool
    answer: str
    searches: list[SearchResult]
    updated: str
    samples_done: int = 0
    samples_planned: int = 0

    @property
    def doing(self) -> str:
        """The task, and during a trial its case and the time left."""
        if self.samples_planned:
            return f"{self.task}: {self.samples_done:,} of {self.samples_planned:,} samples"
        if self.case is None or self.time_left_s is None:
            return self.task
        return f"{self.task}: {self.case}; about {duration(self.time_left_s)} of rig time left"

    @property
    def text(self) -> str:
        """All of it, for a person."""
        so_far = f" So far: {self.answer}" if self.answer else ""
        left = f"; about {duration(self.time_left_s)} left" if self.time_left_s and not self.on_rig else ""
        return f"{self.trials_done:,} of {self.trials_planned:,} trials are done. {self.doing}{left}.{so_far}"


@dataclass(frozen=True)
class Comparison:
    """How much more `design` detects than `other` at equal FAR, on the same trials. No `case` means the mean of all."""

    case: int | None
    design: str
    other: str
    difference: float
    interval: Interval

    @property
    def clear(self) -> bool:
        """Whether the whole interval lies above zero."""
        return self.interval is not None and self.interval[0] > 0


@dataclass(frozen=True)
class ControlResult:
    """Means over a case's trials, from the fault's onset to its end, for h1 and h2 or both pumps together.

    They are the integral of the absolute error, the volume asked of the pumps, and the sum of the commands' steps.
    """

    case: int
    fault: str
    size: float | None
    conditions: str
    error_cm_s: float
    error_interval: Interval
    pumped_cm3: float
    pump_travel_cm3s: float
    controller: str = "PI"
    trials: int = 0
    spoilt: int = 0


@dataclass(frozen=True)
class ControlComparison:
    """The figures of `controller` less those of `against`, as a mean over `pairs` runs of the same trials."""

    case: int
    fault: str
    size: float | None
    conditions: str
    controller: str
    against: str
    pairs: int
    error_cm_s: float
    error_interval: Interval
    pump_travel_cm3s: float
    pump_travel_interval: Interval


@dataclass(frozen=True)
class StepResult:
    """The medians of a `StepResponse` over a case's trials. None is that it did not happen in half of them."""

    case: int
    fault: str
    size: float | None
    conditions: str
    controller: str
    tank: int
    at_s: float
    to_cm: float
    trials: int
    rise_s: float | None
    overshoot: float
    settling_s: float | None
    steady_error_cm: float | None
    effort_cm3s: float


@dataclass(frozen=True)
class LimitResult:
    """Whether one design kept one of the plan's limits."""

    design: str
    name: str
    passed: bool
    text: str


@dataclass(frozen=True, repr=False)
class Results:
    """The content of summary.json. `Summary` explains the fields."""

    format: int
    name: str
    apparatus: str
    passed: bool
    complete: bool
    verdict: list[str]
    warnings: list[str]
    trials_planned: int
    trials_done: int
    spoilt: dict[str, int]
    designs: list[DesignResult]
    results: list[FaultResult]
    limits: list[LimitResult]
    audits: list[Audit]
    equal_far: float
    ranking: dict[str, float]
    comparisons: list[Comparison]
    control: list[ControlResult]
    retried: int
    outcome: Outcome = "unfinished"
    answer: str = ""
    ending: Ending | None = None
    within_s: float = 0.0
    rig_time_s: float = 0.0
    is_search: bool = False
    searches: list[SearchResult] = field(default_factory=list)
    control_comparisons: list[ControlComparison] = field(default_factory=list)
    steps: list[StepResult] = field(default_factory=list)
    equal_alarms_per_hour: float = 1.0
    audit_basis: str = ""
