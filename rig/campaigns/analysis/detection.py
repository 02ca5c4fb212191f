"""Finds the alarms that count as detections, and the chance of such an alarm with no fault.

A detection is an alarm that is raised within a stated time of a fault's onset. One that already stands is none.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from designs.detector import AnyDetector, names_faults
from designs.judging import judge
from models.base import Array
from models.series import Series
from rig.alarms.timing import Timing
from rig.campaigns.experiment import Experiment

CHANCE_LEVEL = 0.025  # one-sided, as the end of a 95 % interval is


class Alarms(NamedTuple):
    """The number of alarms that were raised, and of the samples that were watched for one."""

    raised: Array
    watched: Array


class Chance(NamedTuple):
    """One detector's alarms in health. `stretch` is the number of samples in which a detection must come."""

    raised: float
    watched: float
    stretch: int

    @property
    def value(self) -> float | None:
        """The probability of an alarm in a healthy stretch of that length."""
        return -math.expm1(-self.raised / self.watched * self.stretch) if self.watched else None

    def quantiles(self, levels: Array) -> Array:
        """Return quantiles of the posterior of `value`, from Jeffreys's prior and half a quiet stretch."""
        rates = scipy.special.gammaincinv(self.raised + 0.5, levels) / (self.watched / self.stretch + 0.5)
        return np.asarray(-np.expm1(-rates))

    def is_beaten_by(self, raised: float, watched: float) -> bool:
        """Test whether alarms came clearly sooner with a fault. If not, each is as likely in any watched sample."""
        if not (raised and self.watched):
            return False
        share = watched / (watched + self.watched)
        return bool(scipy.special.betainc(raised, self.raised + 1, share) < CHANCE_LEVEL)


def ages(fault: Array) -> Array:
    """Return, for each sample (..., n), how many have passed since the first fault began. It is 0 until then."""
    begun = np.logical_or.accumulate(fault, axis=-1)
    return np.cumsum(begun, axis=-1, dtype=np.int32) - begun


def detected_at(raised: Array, age: Array, within_samples: int) -> Array:
    """Return the fault's age at each trial's detection, or NaN for a miss. `raised` marks the alarms."""
    in_time = raised & (age > 0) & (age <= within_samples)
    first = np.take_along_axis(np.broadcast_to(age, in_time.shape), in_time.argmax(axis=-1, keepdims=True), axis=-1)
    return np.where(in_time.any(axis=-1), first[..., 0], np.nan)


def chance_alarms(raised: Array, healthy: Array, within_samples: int) -> Alarms:
    """Cut the `healthy` samples (trials, n) into stretches as long as a trial's, and watch each until its alarm."""
    used = np.flatnonzero(healthy.any(axis=0))
    if not (raised := raised & healthy).any():
        return Alarms(np.zeros(len(healthy)), np.count_nonzero(healthy, axis=1))
    length = min(within_samples, used[-1] + 1 - used[0])

    def in_stretches(flags: Array) -> Array:
        part = flags[:, used[0] : used[-1] + 1]
        return np.pad(part, ((0, 0), (0, -part.shape[1] % length))).reshape(len(part), -1, length)

    raised = in_stretches(raised)
    alarmed = raised.any(axis=-1)
    last = np.where(alarmed, raised.argmax(axis=-1), length)
    until_alarm = in_stretches(healthy) & (np.arange(length) <= last[..., None])
    return Alarms(alarmed.sum(axis=1), np.count_nonzero(until_alarm, axis=(1, 2)))


def opening_alarms(experiment: Experiment, data: list[Series]) -> list[tuple[float, float]]:
    """Return each detector's `Alarms` in healthy data from outside the trials.

    Each stretch is judged as a trial is: no alarm stands when its healthy part begins.
    """
    within = experiment.within_samples
    found = []
    for detector, timing in zip(experiment.detectors, experiment.timings, strict=True):
        before = min(experiment.plan.healthy_samples + 1, 4 * timing.span)
        totals = np.zeros(2)
        for series in data:
            J = judge(detector, series.levels, series.flows, series.valid, series.period_s).J
            padded = np.pad(J, (before, within - len(J) % within), constant_values=np.nan)
            trials = np.lib.stride_tricks.sliding_window_view(padded, before + within)[::within]
            alarms = chance_alarms(timing.rule.raised(trials)[:, before:], ~np.isnan(trials[:, before:]), within)
            totals += np.sum(alarms, axis=1)
        found.append((float(totals[0]), float(totals[1])))
    return found


def decided_at(experiment: Experiment, statistics: list[Array], age: Array) -> Array:
    """Return the fault's age by which every detector has given its alarm and its diagnosis, or has missed."""
    ends = []
    for detector, timing, J in zip(experiment.detectors, experiment.timings, statistics, strict=True):
        detected = detected_at(timing.rule.raised(J), age, experiment.within_samples)
        diagnosed = detected + _diagnosis_wait(detector, timing, experiment.plan.probe)
        ends.append(np.where(np.isnan(detected), experiment.within_samples, diagnosed))
    return np.asarray(np.minimum(np.max(ends, axis=0), experiment.plan.faulty_samples))


def _diagnosis_wait(detector: AnyDetector, timing: Timing, probe: bool) -> int:
    """Return the samples from an alarm to its first diagnosis, or to the last one if a probe may be needed."""
    if not names_faults(detector):
        return 0
    return max((timing.horizon if probe else timing.review) - timing.on_delay + 1, 0)
