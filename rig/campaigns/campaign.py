"""The campaign as users hold it. It checks a plan, chooses a backend, and hands both to the runner."""

import contextlib
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from designs.detector import AnyDetector
from designs.files import PathLike, naming
from designs.general.checks import Audit
from models.base import InputError, Progress, no_progress
from models.notices import the_detector
from rig.campaigns.analysis.warnings import size_warnings
from rig.campaigns.backends.base import Backend
from rig.campaigns.backends.live import Live
from rig.campaigns.backends.recorded import OverRecordings, Recordings, check_plan
from rig.campaigns.backends.simulated import Simulated
from rig.campaigns.backends.workers import Workers
from rig.campaigns.experiment import Controllers, Experiment
from rig.campaigns.notify import Notifier
from rig.campaigns.plan import Plan, load_plan
from rig.campaigns.preview import Preview, preview
from rig.campaigns.results import CampaignStatus
from rig.campaigns.runner import Callbacks, Runner, Switches
from rig.campaigns.sampling import check_search_method
from rig.campaigns.store.folder import PAUSE_FILE, CampaignFolder, with_own_designs
from rig.campaigns.store.info import INFO_FILE, CampaignInfo, read_info
from rig.campaigns.summary import Summary
from rig.events import Event, Message
from rig.link.claim import held_folder
from rig.link.ports import DEFAULT_PORT
from rig.loop.rig import Rig
from rig.procedures.designing import Runs, open_runs
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile
from rig.replaying import DetectorSource, for_the_day, load_detectors, period_of
from rig.runs.run import Run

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
        if (self.folder / INFO_FILE).is_file():
            self.plan = self.plan.keeping_method_of(read_info(self.folder).plan)
        if profile == DEFAULT_PROFILE and self.plan.profile:
            with naming(self._source), naming("profile"):
                profile = load_profile(self.plan.profile)
        runs = self._recorded_runs(on, detectors, profile)
        if runs and profile == DEFAULT_PROFILE:
            profile = runs[0].info.profile
        loaded = load_profile(profile)
        with naming(self._source):
            if self.plan.search:
                check_search_method(self.plan.method)
            experiment = Experiment.of(self.plan, loaded, detectors, controller, runs[0].period_s if runs else None)
            if runs:
                check_plan(experiment)
        self._notifier = Notifier(list(notify), self.folder)
        self._recordings = Recordings.of(runs, experiment) if runs else None
        if self._recordings:
            with naming(self._source), naming("search.between" if self.plan.search else "fault"):
                self._recordings.check_faults(experiment)
        self._experiment = replace(with_own_designs(experiment, self.folder), keep_data=keep_data)
        self._switches = Switches()

    def _recorded_runs(self, on: Runs, detectors: Sequence[DetectorSource], profile: Profile | PathLike) -> list[Run]:
        if not isinstance(on, Run) and not on:
            return []
        with naming(self._source), naming("designs"):
            period_s = period_of(load_detectors([*self.plan.designs, *detectors]))
        return open_runs(on, period_s, profile)

    @property
    def profile(self) -> Profile:
        """The profile that a rig must use to run this campaign."""
        return self._experiment.profile

    @property
    def period_s(self) -> float:
        """The sampling period that a rig must use to run this campaign."""
        return self._experiment.period_s

    @property
    def detectors(self) -> Sequence[AnyDetector]:
        """The plan's designs, and then the others that it scores."""
        return self._experiment.detectors

    @property
    def audits_between_trials(self) -> bool:
        """Whether it can do without an opening audit, as its trials' healthy stretches serve."""
        return self._experiment.audits_between_trials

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
        """Estimate the hours, and try each case once on the emulator for trips. No apparatus or file is touched."""
        warnings = self._checked(emulated=not hardware)
        return preview(self._experiment, not hardware, warnings, needs_rig=not self._recordings)

    def _checked(self, emulated: bool) -> list[str]:
        """Refuse what the apparatus cannot do, and return what to know before the start."""
        experiment = self._experiment
        if self._recordings:
            return size_warnings(experiment, "recording", self._recordings.runs[0].info.apparatus.kind)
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
        if (jobs is not None and jobs < 1) or (jobs and scheduler):
            raise InputError("give either --jobs, 1 or more, or --scheduler")
        self._checked(emulated=True)
        workers = Workers(jobs, scheduler)
        backend: Backend
        if self._recordings:
            backend = OverRecordings(self._experiment, self._recordings, workers)
        else:
            backend = Simulated(self._experiment, workers, partial(self.connect, allow_unsafe_watchdog=True))
        return self.run_on(backend, Callbacks(progress, on_results, on_status))

    def connect(self, port: str = DEFAULT_PORT, *, allow_unsafe_watchdog: bool = False) -> Rig:
        """Return a rig with this campaign's profile, period and controller. An emulator is set to full speed."""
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
        Without it, a search by signal response needs no opening audit.
        """
        experiment = self._experiment
        if self._recordings:
            raise InputError("a campaign on recordings needs no rig; call run_batch")
        with contextlib.ExitStack() as stack:
            if isinstance(rig, str):
                rig = stack.enter_context(self.connect(rig))
            if (rig.profile, rig.period_s) != (experiment.profile, experiment.period_s):
                raise InputError(f"the rig must have the campaign's profile and its period of {self.period_s:g} s")
            for warning in self._checked(emulated=rig.apparatus.kind == "emulator"):
                logging.getLogger("tankrig").warning(warning)
            rig.check_start()
            stack.callback(rig.subscribe(self._pass_on))
            return self.run_on(Live(experiment, rig, on_failed_audit), Callbacks(progress, on_results, on_status))

    def run_on(self, backend: Backend, callbacks: Callbacks) -> Summary:
        """Run the remaining trials on any backend, while holding the folder."""
        self._switches.aborted = False
        experiment = with_own_designs(backend.experiment, self.folder)
        if not ((self.folder / INFO_FILE).exists() or self.plan.zero):  # all its trials must meet the same designs
            experiment = experiment.using(for_the_day(experiment.detectors, backend.setup.apparatus, self.profile))
        backend.experiment = experiment
        info = CampaignInfo.new(self.plan, experiment, backend.mode, backend.setup, backend.recorded)
        with held_folder(self.folder, INFO_FILE):
            try:
                folder = CampaignFolder.resumed(self.folder, info)
                return Runner(folder, backend, self._switches, callbacks, self._notifier).run()
            finally:
                self._notifier.wait()

    def _pass_on(self, message: Message) -> None:
        if not isinstance(message, Event):
            return
        unexpected = message.kind == "alarm" and not message.data["injected"]
        if unexpected or message.kind in ("trip", "prompt", "danger"):
            self._notifier.send(message.kind, message.text)
