"""What the loop, replay and campaigns need of a detector, and one small protocol for each ability that it may add.

None needs a base class. A `Design` meets them in the same way as anyone's own detector.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from designs.apparatus import Apparatus
from designs.diagnosis import Candidate, Diagnoser
from designs.general.checks import Check
from models.base import Array
from models.drift import Drift
from models.series import Series


class Verdicts(NamedTuple):
    """A value for each window. `tank` is 1..3, or 0 with `flow_cm3s` NaN if the detector cannot tell."""

    J: Array
    tank: Array
    flow_cm3s: Array

    @classmethod
    def unlocated(cls, J: Array) -> "Verdicts":
        """Return verdicts that name no tank."""
        return cls(J, np.zeros(J.shape, np.int8), J * np.nan)


class ZeroOccasion(NamedTuple):
    """Where a zero's data come from. `drift` is the profile's allowance, or None if it states none."""

    apparatus: Apparatus
    sources: Sequence[str] = ()
    drift: Drift | None = None


@runtime_checkable
class Detector(Protocol):
    """Anything with these three members can run live, in replay and in campaigns."""

    @property
    def name(self) -> str:
        """Its label in logs and results."""

    @property
    def window(self) -> int:
        """How many samples each decision looks at."""

    def statistic(self, levels: Array, flows: Array) -> Array:
        """Return J (...) from levels (..., window, 3) in cm and pump commands (..., window, 2) in cm³/s, oldest first.

        J above 1 is an alarm. Keep no state between calls: the leading axes hold many windows at once.
        """


@runtime_checkable
class DetectorWithMemory(Protocol):
    """A detector with a state, such as an observer or a CUSUM. In a batch the leading axis holds many trials.

    Levels are (..., 3) in cm. Flows are (..., 2) in cm³/s, and are the commands held from this sample to the next.
    """

    @property
    def name(self) -> str:
        """Its label in logs and results."""

    def start(self, levels: Array, flows: Array, period_s: float) -> None:
        """Forget the past. It is called with a run's or a trial's first sample, and with the first after a gap."""

    def step(self, levels: Array, flows: Array) -> Array | Verdicts:
        """Return J (...) for each later sample. Above 1 is an alarm. One that sets `names_tanks` gives `Verdicts`."""


@runtime_checkable
class LimitsFalseAlarms(Protocol):
    """Audits and reports hold its false-alarm rate to this. It may add `guaranteed_far`, a proven bound."""

    @property
    def far_limit(self) -> float | None:
        """The false-alarm rate that it aims at, as a fraction."""


@runtime_checkable
class NeedsPeriod(Protocol):
    """A detector for one period. A run at another is refused, and a log is resampled to this one."""

    @property
    def period_s(self) -> float | None:
        """The only sampling period that it works at."""


@runtime_checkable
class NamesTanks(Protocol):
    """Used in place of `statistic`. Set `names_tanks = False` if it serves only to judge many windows at once."""

    def verdicts(self, levels: Array, flows: Array) -> Verdicts:
        """Return arrays (..., n − window + 1), for every full window of levels (..., n, 3) and flows (..., n, 2)."""


@runtime_checkable
class NamesFaults(Protocol):
    """A detector that diagnoses its alarms, and can ask for a probe. `names_faults = False` turns that off."""

    def diagnose(self, levels: Array, flows: Array, alarm_row: int) -> Sequence[Candidate | str]:
        """The faults that fit one stretch of levels (n, 3) and flows (n, 2), best first, or none if nothing does.

        The alarm began at row `alarm_row`. The names are those of `FAULTS`.
        """


@runtime_checkable
class FollowsFaults(Protocol):
    """A detector whose alarms are diagnosed as those of `leak` are, with a new alarm for a second fault."""

    @property
    def diagnoser(self) -> Diagnoser | None:
        """The `diagnoser` of any `leak` design for this rig and period."""


@runtime_checkable
class HoldsLocally(Protocol):
    """A detector that holds only at some levels, and is warned of elsewhere. `linear = False` turns that off."""

    def covers(self, levels: Array) -> Array:
        """Whether it holds at each of levels (..., 3), as booleans (...)."""


@runtime_checkable
class Cautions(Protocol):
    """A detector that is asked for a caution whenever it is applied to a rig or a run."""

    def caution(self, apparatus: Apparatus) -> str | None:
        """Why it should not be trusted there, if it should not."""


@runtime_checkable
class ProvesGuarantee(Protocol):
    """A detector with checks of its bound, which `audit` reports with or without a run."""

    def guarantee_checks(self) -> Sequence[Check]:
        """Test its bound, with no data."""


@runtime_checkable
class ChecksAssumptions(Protocol):
    """A detector with checks of its assumptions, which every audit reports after a count of its false alarms."""

    def assumption_checks(self, healthy: Sequence[Series]) -> Sequence[Check]:
        """Test them on healthy runs. Raise `InputError` if those are too short."""


@runtime_checkable
class Zeroes(Protocol):
    """A detector that `zero`, and a plan with `zero = true`, can correct. `can_zero = False` turns that off."""

    def zeroed(self, healthy: Sequence[Series], occasion: ZeroOccasion) -> Self:
        """A copy with the same name, corrected for today. Raise `InputError` if the data do not look healthy."""
