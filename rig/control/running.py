"""Runs a schedule, and before that tries it on the emulator."""

import copy
import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from designs.detector import AnyDetector
from designs.files import PathLike, naming
from models.base import InputError, Progress, no_progress
from rig.control.schedule import Schedule, ScheduleSource, load_schedule
from rig.errors import TripError
from rig.events import Sample
from rig.link.ports import parse_port
from rig.loop.controller import Controller, controller_name
from rig.loop.rig import Rig
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile, revised
from rig.reports.tables import duration
from rig.runs.run import Run, load_run


def preview_schedule(
    schedule: ScheduleSource,
    profile: Profile | PathLike = DEFAULT_PROFILE,
    *,
    controller: Controller | None = None,
    detectors: Sequence[AnyDetector] = (),
    period_s: float | None = None,
    start_cm: Sequence[float] | None = None,
    progress: Progress = no_progress,
) -> Run:
    """The run that the profile's emulator gives, from h1 and h2 at `start_cm`. It touches no apparatus.

    A schedule that would trip the rig or ask too much of a pump is refused, naming the stage.
    """
    loaded = load_schedule(schedule)
    profile = load_profile(profile)
    period_s = period_s or profile.controller.period_s
    if start_cm is not None:
        start = [min(max(level, 0.0), profile.true_plant.height_cm) for level in start_cm[:2]]
        profile = revised(profile, emulator={"start_cm": start})
    with naming(_source_name(schedule)), tempfile.TemporaryDirectory() as folder:
        course = loaded.course(profile, period_s)
        rig = Rig(
            profile=profile,
            out=Path(folder, "preview"),
            detectors=detectors if hasattr(controller, "hear") else (),
            controller=_copied(controller),
            period_s=period_s,
            speed="max",
            allow_unsafe_watchdog=True,
            quiet=True,
        )

        def turn_valves(_: Sample) -> bool:
            if rig.prompt:
                rig.confirm()
            return False

        def report(done: int) -> None:
            progress("Trying the schedule on the emulator", done, len(course))

        try:
            with rig:
                rig.follow(course)
                rig.run(len(course), until=turn_valves, waiting=report, last=True)
        except TripError:
            row = rig.samples - 1  # its reading is what the row before brought about
            seen = rig.trip.seen if rig.trip else rig.reason
            problem = f"would trip the rig {row * period_s:g} s into the schedule: {seen}"
            raise InputError(f"{course.stage_at(row - 1)}: {problem}. Change that stage") from None
        return replace(load_run(Path(folder, "preview")), name="preview")


def preview_text(emulated: Run) -> str:
    """What a preview showed, in a sentence."""
    lasting = f"{duration(len(emulated) * emulated.period_s)} ({len(emulated):,} samples)"
    highest = f"{np.nanmax(emulated.levels):.1f} cm against a limit of {emulated.info.profile.limits.level_cm:g}"
    most = "{:.0f} and {:.0f} cm³/s".format(*np.nanmax(emulated.flows, axis=0))
    return f"The schedule lasts {lasting}. On the emulator the water reaches {highest}, and the pumps {most}."


def _source_name(schedule: ScheduleSource) -> object:
    return "schedule" if isinstance(schedule, Schedule | Mapping) else schedule


def _copied(controller: Controller | None) -> Controller | None:
    """Copy a controller for a preview, as the original may have the pumps at this moment."""
    try:
        return copy.deepcopy(controller)
    except Exception as error:
        name = controller_name(controller)
        logging.getLogger("tankrig").warning(f"{name} cannot be copied ({error}), so the preview uses the built-in PI")
        return None


def _start_cm(rig: Rig) -> Sequence[float] | None:
    """Return the present levels. A fresh emulator's are known, and its noisy readings would make previews differ."""
    port = parse_port(rig.port)
    if port.scheme != "emulator" or rig.samples:
        return rig.readings
    return (0.0, 0.0) if port.empty else None


def preview_on(
    rig: Rig, schedule: ScheduleSource, progress: Progress = no_progress, stand_in: Controller | None = None
) -> Run:
    """Call `preview_schedule` with this rig's profile, period and controller, from its present levels.

    A `stand_in` is an unused twin of its controller, which may no longer be fit to copy once it has run.
    """
    loaded = load_schedule(schedule)
    for number, stage in enumerate(loaded.stage, 1):
        for fault in stage.faults():  # the emulator can move valves that a real rig lacks
            with naming(f"{_source_name(schedule)}: stage {number}"):
                rig.check_fault(fault)
    return preview_schedule(
        schedule,
        rig.profile,
        controller=stand_in or rig.controller,
        detectors=rig.detectors,
        period_s=rig.period_s,
        start_cm=_start_cm(rig),
        progress=progress,
    )


def run_schedule(
    rig: Rig, schedule: ScheduleSource, *, preview: bool = True, progress: Progress = no_progress, last: bool = False
) -> None:
    """Run it to its end, once it has passed its `preview`. With `last` the rig then closes; otherwise it goes on."""
    if preview:
        preview_on(rig, schedule, progress)
    loaded = load_schedule(schedule)
    with naming(_source_name(schedule)):
        course = loaded.course(rig.profile, rig.period_s)
    task = loaded.name or "Running the schedule"
    rig.follow(course)
    rig.run(len(course), last=last, waiting=lambda done: progress(task, min(done, len(course)), len(course)))
    progress(task, len(course), len(course))
