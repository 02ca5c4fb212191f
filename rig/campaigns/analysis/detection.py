"""A detection is an alarm that is raised within a stated time of a fault's onset, as an operator would see it.

An alarm is raised once J has been over 1 for the detector's on-delay, so one stray sample is no detection.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from designs.detector import AnyDetector, names_faults
from designs.judging import judge
from models.base import Array
from models.series import Series, whole_window
from rig.alarms.timing import Timing
from rig.campaigns.experiment import Experiment

CHANCE_LEVEL = 0.025  # one-sided, as the end of a 95 % interval is


class Alarms(NamedTuple):
    """How many were raised, and how many samples were `watched` at which one could have been."""

    raised: Array
    watched: Array


class Chance(NamedTuple):
    """One detector's alarms in health. A `stretch` is the samples that a trial watches at most."""

    raised: float
    watched: float
    stretch: int

    @property
    def value(self) -> float | None:
        """That of an alarm in a healthy stretch as long as a detection may take."""
        return -math.expm1(-self.raised / self.watched * self.stretch) if self.watched else None

    def quantiles(self, levels: Array) -> Array:
        """Of its posterior, from Jeffreys's prior for the rate of alarms and half a quiet stretch."""
        rates = scipy.special.gammaincinv(self.raised + 0.5, levels) / (self.watched / self.stretch + 0.5)
        return np.asarray(-np.expm1(-rates))

    def is_beaten_by(self, raised: float, watched: float) -> bool:
        """Did alarms come clearly sooner with the fault? If not, each is as likely in any sample that was watched."""
        if not (raised and self.watched):
            return False
        share = watched / (watched + self.watched)
        return bool(scipy.special.betainc(raised, self.raised + 1, share) < CHANCE_LEVEL)


def stretch_samples(within_samples: int, on_delay: int) -> int:
    return max(within_samples - on_delay + 1, 1)


def ages(fault: Array) -> Array:
    """For each sample (..., n), how many have passed since the first fault began. It is 0 until then."""
    begun = np.logical_or.accumulate(fault, axis=-1)
    return np.cumsum(begun, axis=-1, dtype=np.int32) - begun


def raised_after(loud: Array, age: Array, on_delay: int, within_samples: int) -> Array:
    """The age at which each trial's alarm was raised, or NaN for a miss. `loud` marks the scored samples over 1."""
    raised = whole_window(loud & (age > 0) & (age <= within_samples), on_delay)
    first = np.take_along_axis(age, raised.argmax(axis=-1, keepdims=True), axis=-1)[..., 0]
    return np.where(raised.any(axis=-1), first, np.nan)


def chance_alarms(loud: Array, healthy: Array, on_delay: int, within_samples: int) -> Alarms:
    """Cut the `healthy` samples (trials, n) into stretches as long as a trial's, and watch each until its alarm."""
    watched = whole_window(healthy, on_delay)
    used = np.flatnonzero(watched.any(axis=0))
    if not (len(used) and loud.any()):
        return Alarms(np.zeros(len(healthy)), np.count_nonzero(watched, axis=1))
    length = min(stretch_samples(within_samples, on_delay), used[-1] + 1 - used[0])

    def in_stretches(flags: Array) -> Array:
        part = flags[:, used[0] : used[-1] + 1]
        return np.pad(part, ((0, 0), (0, -part.shape[1] % length))).reshape(len(part), -1, length)

    raised = in_stretches(watched & whole_window(loud, on_delay))
    alarmed = raised.any(axis=-1)
    last = np.where(alarmed, raised.argmax(axis=-1), length)
    until_alarm = in_stretches(watched) & (np.arange(length) <= last[..., None])
    return Alarms(alarmed.sum(axis=1), np.count_nonzero(until_alarm, axis=(1, 2)))


def opening_alarms(experiment: Experiment, data: list[Series]) -> list[tuple[float, float]]:
    """Each detector's `Alarms` in healthy data from outside the trials."""
    found = []
    for detector, timing in zip(experiment.detectors, experiment.timings, strict=True):
        totals = np.zeros(2)
        for series in data:
            J = judge(detector, series.levels, series.flows, series.valid, series.period_s).J[None]
            totals += np.ravel(chance_alarms(J > 1, ~np.isnan(J), timing.on_delay, experiment.within_samples))
        found.append((float(totals[0]), float(totals[1])))
    return found


def waits(J: Array, age: Array, on_delay: int, within_samples: int, thresholds: Array) -> Array:
    """For one trial, the age at which each threshold would have raised an alarm. A miss waits for the whole time."""
    rows = np.flatnonzero((age > 0) & (age <= within_samples))
    if len(rows) < on_delay:
        return np.full(len(thresholds), within_samples)
    held = np.lib.stride_tricks.sliding_window_view(np.fmax(J[rows], 0.0), on_delay).min(axis=-1)
    quiet = np.searchsorted(np.maximum.accumulate(held), thresholds, "right")
    return np.minimum(quiet + on_delay, within_samples)


def decided_after(experiment: Experiment, loud: list[Array], age: Array) -> Array:
    """The age at which a search's trial may end: each detector has given its alarm and diagnosis, or has missed."""
    ends = []
    for detector, timing, flags in zip(experiment.detectors, experiment.timings, loud, strict=True):
        raised = raised_after(flags, age, timing.on_delay, experiment.within_samples)
        diagnosed = raised + _diagnosis_wait(detector, timing, experiment.plan.probe)
        ends.append(np.where(np.isnan(raised), experiment.within_samples, diagnosed))
    return np.asarray(np.minimum(np.max(ends, axis=0), experiment.plan.faulty_samples))


def _diagnosis_wait(detector: AnyDetector, timing: Timing, probe: bool) -> int:
    """Samples from the raising of an alarm to its first diagnosis, or to the last one if a probe may be needed."""
    if not names_faults(detector):
        return 0
    return max((timing.horizon if probe else timing.review) - timing.on_delay + 1, 0)
