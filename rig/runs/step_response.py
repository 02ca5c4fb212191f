"""Rise time, overshoot, settling time, steady error and effort, for each step of a set point."""

import math
from dataclasses import dataclass

import numpy as np

from models.base import Array

FEWEST_SAMPLES = 10
SMALLEST_STEP_CM = 0.5
RISE_FROM, RISE_TO = 0.1, 0.9
BAND = 0.02  # of the step
NOISES_IN_BAND = 4.0
FINAL_SHARE = 0.1  # of the samples: their mean is the final level
RESTING_SHARE = 0.25  # of the samples: so many must lie in the band for the level to count as settled


@dataclass(frozen=True)
class StepResponse:
    """One tank's answer to a new set point, until either set point or a fault changes. None is "never, in that time".

    The level has settled once it stays within `band_cm` of its final value. That is 2 % of the step, unless noise
    needs more. `steady_error_cm` is the set point less that value. `effort_cm3s` sums the moves of the tank's pump.
    """

    tank: int
    at_s: float
    from_cm: float
    to_cm: float
    rise_s: float | None
    overshoot: float
    settling_s: float | None
    band_cm: float
    steady_error_cm: float | None
    effort_cm3s: float


def step_responses(
    levels: Array, flows: Array, setpoints: Array, running: Array, fault: Array, period_s: float
) -> list[StepResponse]:
    """Measure each step of one run's set points, with times from its first row.

    A step ends where `running` (n,) does, and where a `fault` (n,) comes or goes.
    """
    setpoints = np.where(running[:, None], setpoints, np.nan)
    changes = np.flatnonzero((setpoints[1:] != setpoints[:-1]).any(axis=1) | (fault[1:] != fault[:-1])) + 1
    edges = np.concatenate([[0], changes, [len(setpoints)]])
    responses = []
    for held in np.flatnonzero(np.diff(edges) >= FEWEST_SAMPLES).tolist():
        first, end = edges[held : held + 2].tolist()
        before = max(first - 1, 0)
        for tank in (0, 1):
            level = _without_gaps(levels[first:end, tank])
            if level is None:
                continue
            target = float(setpoints[first, tank])
            # Where control begins, the step is from wherever the water stands.
            old = setpoints[before, tank] if first and np.isfinite(setpoints[before, tank]) else level[0]
            if min(abs(target - old), abs(target - level[0])) >= SMALLEST_STEP_CM:
                effort = float(np.abs(np.diff(_known(flows[before:end, tank]))).sum())
                responses.append(_response(tank + 1, first * period_s, level, float(old), target, effort, period_s))
    return responses


def _known(values: Array) -> Array:
    return np.asarray(values[np.isfinite(values)])


def _without_gaps(level: Array) -> Array | None:
    rows = np.flatnonzero(np.isfinite(level))
    return np.interp(np.arange(len(level)), rows, level[rows]) if len(rows) >= FEWEST_SAMPLES else None


def _response(
    tank: int, at_s: float, level: Array, old: float, target: float, effort: float, period_s: float
) -> StepResponse:
    # Third differences leave out the response itself, and have 20 times the variance of white noise.
    sensor_noise_cm = 1.4826 * float(np.median(np.abs(np.diff(level, 3)))) / math.sqrt(20)
    start = old if abs(level[0] - old) < NOISES_IN_BAND * sensor_noise_cm else float(level[0])
    late = level[len(level) // 2 :]
    level, left_cm = _smoothed(level, start, target, sensor_noise_cm)
    # The water itself wanders too. Only so much counts as noise, or a slow approach would pass for it.
    wander_cm = float(level[len(level) // 2 :].std())
    noise_cm = min(max(wander_cm, left_cm), sensor_noise_cm)
    final = float(level[-math.ceil(FINAL_SHARE * len(level)) :].mean())
    band_cm = max(BAND * abs(final - start), NOISES_IN_BAND * noise_cm)
    is_outside = np.abs(level - final) >= band_cm
    if NOISES_IN_BAND * sensor_noise_cm > band_cm / 2:  # then one sample by itself is a stray reading
        is_outside[1:] &= is_outside[:-1]
    outside = np.flatnonzero(is_outside)
    settled_row = int(outside[-1]) + 1 if len(outside) else 0
    settled = settled_row <= (1 - RESTING_SHARE) * len(level)
    if abs(target - final) > band_cm:  # a steady error is believed only of a level that has stopped closing in
        closing_cm = np.polyfit(np.linspace(0, 1, len(late)), late, 1)[0] * np.sign(target - final)
        settled &= bool(closing_cm < max(2 * sensor_noise_cm * math.sqrt(12 / len(late)), BAND * abs(target - start)))
    # A level that is still on its way, or never left, has no final value to be measured against.
    goal = final if settled and abs(final - start) > band_cm else target
    share = (level - start) / (goal - start)
    return StepResponse(
        tank=tank,
        at_s=round(at_s, 6),
        from_cm=start,
        to_cm=target,
        rise_s=_rise_samples(share) * period_s if share.max() >= RISE_TO else None,
        overshoot=max(float(share.max()) - 1, 0.0),
        settling_s=settled_row * period_s if settled else None,
        band_cm=band_cm,
        steady_error_cm=target - final if settled else None,
        effort_cm3s=effort,
    )


def _rise_samples(share: Array) -> int:
    return int(np.argmax(share >= RISE_TO) - np.argmax(share >= RISE_FROM))


def _smoothed(level: Array, start: float, target: float, noise_cm: float) -> tuple[Array, float]:
    """Return the level smoothed, and the noise that is left. Noise would be read as overshoot, or as unsettled."""
    step = target - start
    needed = (2 * NOISES_IN_BAND * noise_cm / (BAND * step)) ** 2
    share = (level - start) / step
    rise = _rise_samples(share) if share.max() >= RISE_TO else len(level) // 4
    half = int(min(needed, rise / 3) // 2)  # a wider mean would blunt the rise
    ends = np.pad(level, half, mode="symmetric")
    width = 2 * half + 1
    return np.convolve(ends, np.ones(width) / width, mode="valid"), noise_cm / math.sqrt(width)
