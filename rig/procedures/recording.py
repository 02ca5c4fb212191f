"""Stretches of a run: a number of samples, a wait for rest, and the set-point tour."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np

from designs.files import PathLike
from models.base import InputError, Progress, no_progress
from rig.control.running import run_schedule
from rig.control.schedule import Schedule, Stage
from rig.errors import ApparatusError
from rig.events import Sample
from rig.loop.rig import Rig
from rig.loop.settling import SETTLE_TIMEOUT_S, Settling, settle_limit
from rig.profiles.profile import Profile
from rig.safety.overflow import UNFITTED_SETPOINT_SHARE, highest_guarded_cm

TOUR_SAMPLES = 2000
# As shares of the level limit. Heads, depths and both pumps' flows all vary, and separately.
_TOUR = ((0.66, 0.18), (0.86, 0.5), (0.72, 0.62), (0.43, 0.35), (0.35, 0.14), (0.55, 0.25), (0.88, 0.3))


def record(rig: Rig, samples: int, task: str, progress: Progress = no_progress, last: bool = False) -> None:
    """Run the rig, with progress. The caller's thread reports it, so cancelling cannot disturb the loop."""
    rig.run(samples, last=last, waiting=lambda done: progress(task, min(done, samples), samples))
    progress(task, samples, samples)


class HealthyRig:
    """Records healthy data. Within its `with` block, only what is recorded is scored, and settling is not.

    Scoring is on again afterwards, or no later sample could raise an alarm. The pumps are left running.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def __enter__(self) -> Self:
        self.stop_scoring()
        return self

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(ApparatusError):  # closed meanwhile
            self._rig.set_scoring(True)

    def start(self, progress: Progress = no_progress) -> None:
        """Run the pumps, with every fault ended."""
        self._rig.start()
        self.end_faults(progress)

    def end_faults(self, progress: Progress = no_progress) -> None:
        """Wait until every valve is back, whether a motor or a person turns it."""
        rig = self._rig
        rig.clear_faults()
        if rig.faults or rig.prompt:
            rig.run(
                until=lambda _: not rig.faults and not rig.prompt,
                waiting=lambda _: progress("Ending the faults", 0, 1),
            )

    def settle(
        self, timeout_s: float = SETTLE_TIMEOUT_S, progress: Progress = no_progress, judge: Settling | None = None
    ) -> int | None:
        """Start, and wait for rest at the set point. Return the samples that it took, or None if the time ran out."""
        self.start(progress)
        settling = judge or Settling(np.array(self._rig.setpoint, float))
        limit = settle_limit(timeout_s, self._rig.period_s)
        verdicts: list[bool] = []

        def at_rest(sample: Sample) -> bool:
            verdicts.append(bool(settling.settled(np.array(sample.levels))))
            return verdicts[-1]

        task = "Waiting for the levels to settle"
        self._rig.run(limit, until=at_rest, waiting=lambda done: progress(task, done, limit))
        return len(verdicts) if verdicts[-1] else None

    def score(self, out: PathLike | None = None) -> None:
        """Count the samples from now on: in the present run, or in a new one in the folder `out`."""
        if out is not None:
            self._rig.new_run(out)
        self._rig.set_scoring(True)

    def stop_scoring(self) -> None:
        self._rig.set_scoring(False)

    def record(self, samples: int, task: str, progress: Progress = no_progress, out: PathLike | None = None) -> None:
        """Record until that many samples are valid and free of faults, so that a gap costs only its own length."""
        counted = 0

        def enough(sample: Sample) -> bool:
            nonlocal counted
            counted += sample.valid and sample.scored and not sample.fault
            return counted >= samples

        self.score(out)
        self._rig.run(until=enough, waiting=lambda _: progress(task, counted, samples))
        progress(task, samples, samples)


def tour_setpoints(profile: Profile) -> list[tuple[float, float]]:
    """Set points that this rig can reach, well under its limit, ending at the profile's own."""
    points = []
    for shares in _TOUR:
        h1, h2 = (float(round(share * profile.limits.level_cm)) for share in shares)
        with contextlib.suppress(InputError):
            profile.steady_flows(h1, h2)
            points.append((h1, h2))
    return [*points, profile.controller.setpoint_cm]


def guarded_setpoint(rig: Rig, setpoint: Sequence[float]) -> tuple[float, float]:
    """Lower a tour's set point to where the overflow guard can be relied on, and trips no healthy rig."""
    profile = rig.profile
    if rig.apparatus.kind == "emulator" and (profile.true_plant == profile.plant or profile.plant.is_fitted):
        return setpoint[0], setpoint[1]
    unfitted_cm = float(round(UNFITTED_SETPOINT_SHARE * profile.plant.height_cm))
    highest_cm = highest_guarded_cm(profile) if profile.plant.is_fitted else unfitted_cm
    return min(setpoint[0], max(highest_cm, profile.controller.setpoint_cm[0])), setpoint[1]


def tour(rig: Rig, samples: int = TOUR_SAMPLES, *, progress: Progress = no_progress, last: bool = False) -> None:
    """Visit set points that between them reveal every coefficient, sensor offset and pump curve."""
    points = [guarded_setpoint(rig, point) for point in tour_setpoints(rig.profile)]
    if samples < 10 * len(points):
        raise InputError(f"a tour of {len(points)} set points needs at least {10 * len(points)} samples")
    edges = [round(samples * index / len(points)) for index in range(len(points) + 1)]
    stages = [
        Stage(seconds=float((end - start) * rig.period_s), setpoint=point)
        for point, (start, end) in zip(points, itertools.pairwise(edges), strict=True)
    ]
    # Its set points are made to suit the profile, so there is nothing for a preview to find.
    run_schedule(rig, Schedule(name="Touring set points", stage=stages), preview=False, progress=progress, last=last)
