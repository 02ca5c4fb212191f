"""Runs, pauses, aborts and resumes a campaign."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from designs.audit import Audit
from designs.detector import AnyDetector
from designs.files import PathLike, naming
from models.base import InputError, Progress, no_progress
from rig.campaigns.analysis.warnings import size_warnings
from rig.campaigns.backends.live import RigCampaign
from rig.campaigns.backends.openings import add_audit, zeroed_on, zeroing_samples
from rig.campaigns.backends.recorded import Recordings, check_plan
from rig.campaigns.backends.workers import batch_outcomes
from rig.campaigns.experiment import Controllers, Experiment
from rig.campaigns.notify import Notifier
from rig.campaigns.plan import Plan, load_plan
from rig.campaigns.preview import Preview, preview
from rig.campaigns.results import CampaignStatus, Summary
from rig.campaigns.runner import Callbacks, Sitting, Switches
from rig.campaigns.store.folder import INFO_FILE, PAUSE_FILE, CampaignFolder, CampaignInfo, Mode, with_own_designs
from rig.emulator.physics import emulated, fingerprint
from rig.errors import ApparatusError
from rig.events import Event, Message, State
from rig.faults.checks import check_over_recording
from rig.link.claim import held_folder
from rig.link.ports import DEFAULT_PORT
from rig.loop.connection import emulated_apparatus
from rig.loop.rig import Rig
from rig.procedures.designing import Runs, open_runs
from rig.procedures.recording import HealthyRig
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile
from rig.replaying import DetectorSource, load_detectors, period_of
from rig.reports.words import the_detector
from rig.runs.run import Run, RunInfo

ATTENDED = "This plan needs valves turned by hand, so it cannot run unattended."


def failed_audit_text(failed: Sequence[Audit]) -> str:
    found = "; ".join(f"for {the_detector(each.design)}, {each.verdict}" for each in failed)
    return f"The opening audit failed, so false alarms may be far over their limit: {found}."


class Campaign:
    """A plan and its folder. Running it again goes on from the last finished trial, also with a plan that
    has gained repeats or sizes.

    `detectors` are scored beside the plan's designs, and `keep_data` saves every trial's samples as data.npz.
    With a list as `controller`, each of them runs every trial; None stands for the built-in PI.
    With `on`, `run_batch` lays the faults over those healthy runs, whose profile is then the default.
    `notify` is a program and its arguments, which is run with news of progress, a trip or the end.
    `pause`, `resume` and `abort` may be called from any thread.
    """

    def __init__(
        self,
        plan: Plan | Mapping[str, Any] | PathLike,
        out: PathLike,
        *,
        profile: Profile | PathLike = DEFAULT_PROFILE,
        detectors: Sequence[DetectorSource] = (),
        controller: Controllers = None,
        keep_data: bool = False,
        on: Runs = (),
        notify: Sequence[str] = (),
    ) -> None:
        self.plan = load_plan(plan)
        self.folder = Path(out)
        self._source = "plan" if isinstance(plan, Plan | Mapping) else plan
        runs = self._recorded_runs(on, detectors, profile)
        if runs and profile == DEFAULT_PROFILE:
            profile = runs[0].info.profile
        loaded = load_profile(profile)
        with naming(self._source):
            experiment = Experiment.of(self.plan, loaded, detectors, controller, runs[0].period_s if runs else None)
        self._notifier = Notifier(list(notify), self.folder)
        if runs:
            experiment = self._over(experiment, runs)
        self._experiment = replace(with_own_designs(experiment, self.folder), keep_data=keep_data)
        self._switches = Switches()

    def _recorded_runs(self, on: Runs, detectors: Sequence[DetectorSource], profile: Profile | PathLike) -> list[Run]:
        if not isinstance(on, Run) and not on:
            return []
        with naming(self._source), naming("designs"):
            period_s = period_of(load_detectors([*self.plan.designs, *detectors]))
        return open_runs(on, period_s, profile)

    def _over(self, experiment: Experiment, runs: list[Run]) -> Experiment:
        for run in runs:
            if not math.isclose(run.period_s, experiment.period_s, rel_tol=1e-6):
                raise InputError(
                    f"{run.name}: has a period of {run.period_s:g} s, and the campaign has {experiment.period_s:g} s; "
                    "give recordings with one period, and designs made at that period, as commissioning's are"
                )
        with naming(self._source):
            check_plan(self.plan, has_controller=list(experiment.controllers.values()) != [None])
        recordings = Recordings.of(runs, experiment.plan.trial_samples, zeroing_samples(experiment))
        with naming(self._source), naming("search.between" if self.plan.search else "fault"):
            for run in recordings.runs:
                rows = run.healthy_series().valid
                typical = [np.median(values[rows], axis=0, keepdims=True) for values in (run.levels, run.flows)]
                for fault in dict.fromkeys(fault for case in experiment.cases for fault, _ in case.faults):
                    check_over_recording(fault, experiment.profile, *typical)
        return replace(experiment, recordings=recordings)

    @property
    def profile(self) -> Profile:
        """The one that a rig must have to run it."""
        return self._experiment.profile

    @property
    def period_s(self) -> float:
        """The one that a rig must have to run it."""
        return self._experiment.period_s

    @property
    def detectors(self) -> Sequence[AnyDetector]:
        """The plan's designs, and then the others that it scores."""
        return self._experiment.detectors

    def pause(self) -> None:
        """Wait after the present trial, holding the set point. A file named "pause" in the folder does the same."""
        self._switches.paused = True

    def resume(self) -> None:
        """Undo `pause`."""
        self._switches.paused = False
        (self.folder / PAUSE_FILE).unlink(missing_ok=True)

    def abort(self) -> None:
        """Drop the present trial and stop the pumps. The running call raises StoppedError."""
        self._switches.aborted = True

    def preview(self, *, hardware: bool = False) -> Preview:
        """Touches no apparatus and no file. Each case is tried once on the emulator, to find those that would trip."""
        warnings = self._checked(emulated=not hardware)
        return preview(self._experiment, not hardware, warnings)

    def _checked(self, emulated: bool) -> list[str]:
        """Refuses what the apparatus cannot do, and gives what to know before the start."""
        experiment = self._experiment
        if experiment.recordings:
            return size_warnings(experiment, "recording", experiment.recordings.runs[0].info.apparatus.kind)
        with naming(self._source):
            warnings = [ATTENDED] if experiment.check_apparatus(emulated) else []
            if not (self.folder / INFO_FILE).exists():  # one that an earlier release began must still go on
                experiment.check_sizes_are_known(emulated)
        return warnings + size_warnings(experiment, "modbus", "emulator" if emulated else "hardware")

    def run_batch(
        self,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        on_results: Callable[[Summary], None] | None = None,
        on_status: Callable[[CampaignStatus], None] | None = None,
    ) -> Summary:
        """Simulate the trials in numpy, on `jobs` cores or on the Dask cluster at `scheduler`."""
        profile = self.profile
        recordings = self._experiment.recordings
        if (jobs is not None and jobs < 1) or (jobs and scheduler):
            raise InputError("give either --jobs, 1 or more, or --scheduler")
        self._checked(emulated=True)
        if recordings:
            setup = RunInfo.new(self.period_s, recordings.runs[0].info.apparatus, profile, "recording")
        else:
            apparatus = emulated_apparatus(profile, fingerprint(emulated(profile)))
            setup = RunInfo.new(self.period_s, apparatus, profile, "batch")
        mode: Mode = "recording" if recordings else "batch"
        with self._sitting(mode, setup, Callbacks(progress, on_results, on_status)) as sitting:
            opened = self._opened_on(recordings, sitting) if recordings else self._opened_on_emulator(sitting)
            while coming := sitting.next_trials(_idle):
                experiment = opened.choosing(coming.chosen)
                with contextlib.closing(batch_outcomes(experiment, coming.slots, jobs, scheduler)) as chunks:
                    for outcomes in chunks:
                        sitting.add(experiment, outcomes)
                        if sitting.folder.done < experiment.trials:
                            sitting.wait_while_paused(_idle)
        return sitting.summary

    def _opened_on(self, recordings: Recordings, sitting: Sitting) -> Experiment:
        """Zeroed and audited, if the plan asks for it and the folder is not yet."""
        folder = sitting.folder
        experiment = self._experiment
        if recordings.zero_run:
            zeroed = zeroed_on(experiment, recordings.zero_run)
            experiment = experiment.using(zeroed)
            if not folder.zeros:
                folder.add_zero(zeroed, recordings.zero_run.info.apparatus.day, samples=0)
        experiment = folder.bound(experiment)
        if folder.audits is None:
            add_audit(folder, experiment, recordings.runs)
        return experiment

    def _opened_on_emulator(self, sitting: Sitting) -> Experiment:
        """The same for a batch, which needs the audit only for a search's chance of an alarm."""
        if not (self.plan.zero or self.plan.search):
            return sitting.folder.bound(self._experiment)
        with self.connect(allow_unsafe_watchdog=True) as rig:
            on_rig = RigCampaign(rig, self._experiment, sitting)
            on_rig.zero_if_due()
            if self.plan.search:
                on_rig.audit_if_due()
        return on_rig.experiment

    def connect(self, port: str = DEFAULT_PORT, *, allow_unsafe_watchdog: bool = False) -> Rig:
        """A rig with this campaign's profile, period and controller. An emulator is set to full speed."""
        experiment = self._experiment
        rig = Rig(
            port,
            experiment.profile,
            controller=experiment.controller(experiment.cases[0]),
            period_s=experiment.period_s,
            allow_unsafe_watchdog=allow_unsafe_watchdog,
        )
        if rig.apparatus.kind == "emulator":
            rig.set_speed("max")
        return rig

    def run(
        self,
        rig: Rig | str = DEFAULT_PORT,
        *,
        progress: Progress = no_progress,
        on_results: Callable[[Summary], None] | None = None,
        on_failed_audit: Callable[[list[Audit]], None] | None = None,
        on_status: Callable[[CampaignStatus], None] | None = None,
    ) -> Summary:
        """Run the trials through Modbus, on a port or a rig, under the campaign's controller. It ends pumps off.

        `on_failed_audit` gets the opening audits that failed, before the first trial. It may raise to stop there.
        """
        experiment = self._experiment
        if experiment.recordings:
            raise InputError("a campaign on recordings needs no rig; call run_batch")
        if isinstance(rig, str):
            with self.connect(rig) as connected:
                return self.run(
                    connected,
                    progress=progress,
                    on_results=on_results,
                    on_failed_audit=on_failed_audit,
                    on_status=on_status,
                )
        if (rig.profile, rig.period_s) != (experiment.profile, experiment.period_s):
            raise InputError(f"the rig must have the campaign's profile and its period of {experiment.period_s:g} s")
        for warning in self._checked(emulated=rig.apparatus.kind == "emulator"):
            logging.getLogger("tankrig").warning(warning)
        rig.check_start()
        setup = RunInfo.new(experiment.period_s, rig.apparatus, experiment.profile, rig.port)
        with self._sitting("modbus", setup, Callbacks(progress, on_results, on_status)) as sitting:
            own_controller = rig.set_controller(experiment.controller(experiment.cases[0]))
            unsubscribe = rig.subscribe(self._pass_on)
            try:
                with HealthyRig(rig):
                    RigCampaign(rig, experiment, sitting).run(on_failed_audit)
            finally:
                unsubscribe()
                if rig.state != State.CLOSED:
                    rig.stop("the campaign has ended")
                    rig.new_run(None)
                    rig.set_controller(own_controller)
                    if self.plan.noise or any(self.plan.mismatch):
                        with contextlib.suppress(ApparatusError):
                            rig.reset_emulator(self.plan.seed)  # or it would stay as the last trial had it
        return sitting.summary

    def _pass_on(self, message: Message) -> None:
        if not isinstance(message, Event):
            return
        unexpected = message.kind == "alarm" and not message.data["injected"]
        if unexpected or message.kind in ("trip", "prompt", "danger"):
            self._notifier.send(message.kind, message.text)

    @contextlib.contextmanager
    def _sitting(self, mode: Mode, setup: RunInfo, listeners: Callbacks) -> Iterator[Sitting]:
        path = self.folder
        self._switches.aborted = False
        with contextlib.ExitStack() as stack:
            stack.enter_context(held_folder(path, INFO_FILE))
            stack.callback(self._notifier.wait)
            folder = CampaignFolder.resumed(path, CampaignInfo.new(self.plan, self._experiment, mode, setup))
            sitting = Sitting(folder, self._switches, listeners, self._notifier)
            try:
                yield sitting
            except BaseException as error:
                with contextlib.suppress(InputError, ApparatusError):  # a full disk must not hide the first error
                    sitting.finish(error)
                raise
            sitting.finish()


def _idle() -> None:
    time.sleep(0.1)
