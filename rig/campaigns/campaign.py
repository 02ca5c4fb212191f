"""Runs, pauses, aborts and resumes a campaign."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from designs.audit import Audit
from designs.detector import AnyDetector
from designs.files import PathLike, naming
from models.base import InputError, Progress, no_progress
from rig.campaigns.batch import simulate
from rig.campaigns.experiment import Experiment
from rig.campaigns.folder import INFO_FILE, LOCK_FILE, PAUSE_FILE, CampaignFolder, CampaignInfo, with_own_designs
from rig.campaigns.notify import Notifier
from rig.campaigns.outcomes import Outcomes, Status
from rig.campaigns.outputs import TrialsFile, write_outputs
from rig.campaigns.plan import Plan, load_plan
from rig.campaigns.summary import Summary, summarise
from rig.campaigns.trials import RigTrials, audit_samples, mishap, zeroing_samples
from rig.campaigns.workers import MOST_CHUNK_TRIALS, batch_outcomes
from rig.emulator.physics import emulated, fingerprint
from rig.errors import ApparatusError, StoppedError, TripError
from rig.events import Event, Message, State
from rig.link.claim import try_lock
from rig.link.ports import DEFAULT_PORT
from rig.loop.connection import emulated_apparatus
from rig.loop.controller import Controller
from rig.loop.rig import Rig
from rig.loop.settling import BLOCK_SAMPLES
from rig.procedures.recording import HealthyRig
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile
from rig.replaying import DetectorSource
from rig.reports.tables import duration
from rig.reports.words import the_detector
from rig.runs.run import RunInfo

ATTENDED = "This plan needs valves turned by hand, so it cannot run unattended."
RESULTS_EVERY_S = 1.0


def failed_audit_text(failed: Sequence[Audit]) -> str:
    found = "; ".join(f"for {the_detector(each.design)}, {each.verdict}" for each in failed)
    return f"The opening audit failed, so false alarms may be far over their limit: {found}."


@dataclass(frozen=True)
class Preview:
    """`hours` on a real rig, if every trial settles at once and if each takes its whole time limit."""

    cases: list[str]
    repeats: int
    trials: int
    hours: tuple[float, float]
    warnings: list[str]
    broken_limits: list[str]

    @property
    def text(self) -> str:
        """The count of trials and their time on a real rig, in one sentence."""
        least, most = (duration(3600 * hours) for hours in self.hours)
        count = f"{len(self.cases):,} cases × {self.repeats:,} repeats = {self.trials:,} trials"
        return f"{count}: {least} to {most} on a real rig."


class Campaign:
    """A plan and its folder. Running it again goes on from the last finished trial.

    `detectors` are scored beside the plan's designs, and `keep_data` saves every trial's samples as data.npz.
    `pause`, `resume` and `abort` may be called from any thread.
    """

    def __init__(
        self,
        plan: Plan | Mapping[str, Any] | PathLike,
        out: PathLike,
        *,
        profile: Profile | PathLike = DEFAULT_PROFILE,
        detectors: Sequence[DetectorSource] = (),
        controller: Controller | None = None,
        keep_data: bool = False,
    ) -> None:
        self.plan, self.folder, profile = load_plan(plan), Path(out), load_profile(profile)
        self._source = "plan" if isinstance(plan, Plan | Mapping) else plan
        with naming(self._source):
            self._experiment = Experiment.of(self.plan, profile, detectors, controller)
            self._notifier = Notifier(self.plan.notify, self.folder)
        self._experiment = with_own_designs(self._experiment, self.folder)
        self._experiment = replace(self._experiment, keep_data=keep_data)
        self._paused = self._aborted = False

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
        self._paused = True

    def resume(self) -> None:
        """Undo `pause`."""
        self._paused = False
        (self.folder / PAUSE_FILE).unlink(missing_ok=True)

    def abort(self) -> None:
        """Drop the present trial and stop the pumps. The running call raises StoppedError."""
        self._aborted = True

    def preview(self, *, hardware: bool = False) -> Preview:
        """Touches no apparatus and no file. Each case is tried once on the emulator, to find those that would trip."""
        experiment, plan = self._experiment, self.plan
        with naming(self._source):
            warnings = [ATTENDED] * experiment.check_apparatus(emulated=not hardware)
        warnings += [f"It will run this command: {' '.join(plan.notify)}"] * bool(plan.notify)
        slots = np.arange(len(experiment.cases)) * plan.repeats
        parts = np.array_split(
            slots, -(-len(slots) * (plan.healthy_samples + plan.faulty_samples) // (400 * MOST_CHUNK_TRIALS))
        )
        status = np.concatenate([simulate(experiment, part).status for part in parts if len(part)])
        causes = {Status.TRIP: "would trip an interlock", Status.UNSETTLED: "would not settle in time"}
        broken = [f"{case}: {causes[each]}" for case, each in zip(experiment.cases, status, strict=True) if each]
        fixed = (
            zeroing_samples(experiment)
            + audit_samples(experiment)
            + experiment.trials * (plan.healthy_samples + plan.faulty_samples + plan.recovery_samples + 1)
        )
        settling = 2 * BLOCK_SAMPLES * experiment.period_s, plan.settle_timeout_s
        least, most = sorted((fixed * experiment.period_s + (experiment.trials + 1) * each) / 3600 for each in settling)
        return Preview(
            list(map(str, experiment.cases)), plan.repeats, experiment.trials, (least, most), warnings, broken
        )

    def run_batch(
        self,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        on_results: Callable[[Summary], None] | None = None,
    ) -> Summary:
        """Simulate the trials in numpy, on `jobs` cores or on the Dask cluster at `scheduler`."""
        experiment, profile = self._experiment, self._experiment.profile
        if (jobs is not None and jobs < 1) or (jobs and scheduler):
            raise InputError("give either --jobs, 1 or more, or --scheduler")
        with naming(self._source):
            experiment.check_apparatus(emulated=True)
        setup = RunInfo.new(
            experiment.period_s, emulated_apparatus(profile, fingerprint(emulated(profile))), profile, "batch"
        )
        with self._session("batch", setup, progress, on_results) as session:
            if self.plan.zero and not session.folder.zeroed:
                with self.connect(allow_unsafe_watchdog=True) as rig:  # the built-in emulator
                    self._zero(rig, session)
            experiment = self._for(session.folder)
            with contextlib.closing(batch_outcomes(experiment, session.folder.done, jobs, scheduler)) as chunks:
                while self._may_go_on(session, lambda: time.sleep(0.1)):
                    session.add(next(chunks))
        return session.summary

    def connect(self, port: str = DEFAULT_PORT, *, allow_unsafe_watchdog: bool = False) -> Rig:
        """A rig with this campaign's profile, period and controller. An emulator is set to full speed."""
        experiment = self._experiment
        rig = Rig(
            port,
            experiment.profile,
            controller=experiment.controller,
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
    ) -> Summary:
        """Run the trials through Modbus, on a port or a rig, under the campaign's controller. It ends pumps off.

        `on_failed_audit` gets the opening audits that failed, before the first trial. It may raise to stop there.
        """
        if isinstance(rig, str):
            with self.connect(rig) as connected:
                return self.run(connected, progress=progress, on_results=on_results, on_failed_audit=on_failed_audit)
        experiment = self._experiment
        if (rig.profile, rig.period_s) != (experiment.profile, experiment.period_s):
            raise InputError(f"the rig must have the campaign's profile and its period of {experiment.period_s:g} s")
        with naming(self._source):
            if experiment.check_apparatus(emulated=rig.apparatus.kind == "emulator"):
                logging.getLogger("tankrig").warning(ATTENDED)
        rig.check_start()
        setup = RunInfo.new(experiment.period_s, rig.apparatus, experiment.profile, rig.port)
        with self._session("modbus", setup, progress, on_results) as session:
            own_controller, unsubscribe = rig.set_controller(experiment.controller), rig.subscribe(self._pass_on)
            try:
                with HealthyRig(rig):
                    self._run_trials(rig, session, on_failed_audit)
            finally:
                unsubscribe()
                if rig.state != State.CLOSED:
                    rig.stop("the campaign has ended")
                    rig.new_run(None)
                    rig.set_controller(own_controller)
                    if self.plan.noise or any(self.plan.mismatch):
                        with contextlib.suppress(ApparatusError):
                            rig.reset_emulator(self.plan.seed)  # or it would stay as the last trial had it
        return session.summary

    def _for(self, folder: CampaignFolder) -> Experiment:
        """As the folder has settled it."""
        return replace(self._experiment.using(folder.zeroed), keep_data=folder.info.keep_data)

    def _zero(self, rig: Rig, session: "_Session") -> None:
        session.task = "Zeroing the designs"
        rig.set_detectors([])
        trials = RigTrials(rig, self._experiment, lambda: self._checkpoint(session))
        session.folder.add_zeroed(trials.zero(session.folder.path / "runs" / "zero"))

    def _run_trials(self, rig: Rig, session: "_Session", on_failed_audit: Callable[[list[Audit]], None] | None) -> None:
        folder = session.folder
        if self.plan.zero and not folder.zeroed:
            self._zero(rig, session)
        experiment = self._for(folder)
        trials = RigTrials(rig, experiment, lambda: self._checkpoint(session))
        rig.set_detectors(experiment.detectors)
        if folder.audits is None:
            session.task = "Auditing the designs"
            folder.add_audits(trials.audit(folder.path / "runs" / "audit"))
        if (
            on_failed_audit
            and not folder.done
            and (failed := [each for each in folder.audits or () if not each.passed])
        ):
            on_failed_audit(failed)
        while self._may_go_on(session, lambda: self._hold(rig)):
            outcomes = trials.trial(folder.done, folder.run_folder(folder.done))
            attempts = sum(retry.trial == folder.done + 1 for retry in folder.retries)
            if (cause := mishap(rig, outcomes)) and attempts < self.plan.retries:
                rig.new_run(None)
                folder.add_retry(cause)
            else:
                session.add(outcomes)
            try:
                trials.recover()
            except TripError:
                # Each trial on the built-in emulator is a new plant, as in a batch. Any other trip needs a person.
                if not rig.port.startswith("emulator"):
                    raise
                rig.acknowledge()
                rig.confirm()
            finally:
                with contextlib.suppress(ApparatusError):
                    trials.acknowledge_own_alarms()

    @staticmethod
    def _hold(rig: Rig) -> None:
        if rig.state == State.TRIPPED:
            raise TripError(f"tripped: {rig.reason}")
        time.sleep(0.1)

    def _pass_on(self, message: Message) -> None:
        if not isinstance(message, Event):
            return
        unexpected = message.kind == "alarm" and not message.data["injected"]
        if unexpected or message.kind in ("trip", "prompt", "danger"):
            self._notifier.send(message.kind, message.text)

    def _checkpoint(self, session: "_Session") -> None:
        if self._aborted:
            raise StoppedError("the campaign was aborted; run it again to go on")
        session.show()

    def _may_go_on(self, session: "_Session", hold: Callable[[], None]) -> bool:
        if session.folder.done == self._experiment.trials:
            return False
        while self._paused or (self.folder / PAUSE_FILE).exists():
            session.task = "Paused"
            self._checkpoint(session)
            hold()
        session.task = "Running trials"
        self._checkpoint(session)
        return True

    @contextlib.contextmanager
    def _session(
        self,
        mode: Literal["batch", "modbus"],
        setup: RunInfo,
        progress: Progress,
        on_results: Callable[[Summary], None] | None,
    ) -> Iterator["_Session"]:
        path = self.folder
        if (
            path.exists()
            and not (path / INFO_FILE).exists()
            and (path.is_file() or any(not f.name.startswith(".") for f in path.iterdir()))
        ):
            raise InputError(f"{path}: already exists and is not a campaign; choose another name")
        self._aborted = False
        with contextlib.ExitStack() as stack:
            stack.callback(try_lock(path / LOCK_FILE, f"another tankrig is running the campaign in {path}").release)
            stack.callback(self._notifier.wait)
            folder = CampaignFolder.resumed(path, CampaignInfo.new(self._experiment, mode, setup))
            session = _Session(folder, self._experiment.trials, progress, on_results)
            try:
                yield session
            except BaseException as error:
                with contextlib.suppress(InputError, ApparatusError):  # a full disk must not hide the first error
                    write_outputs(folder, session.trials_file)
                self._notifier.send("finish", f"stopped after {folder.done} trials: {error or type(error).__name__}")
                raise
            session.summary = write_outputs(folder, session.trials_file)
            self._notifier.send("finish", session.summary.verdict[0])


class _Session:
    """One sitting of a campaign, and who is told of its results."""

    summary: Summary

    def __init__(
        self, folder: CampaignFolder, total: int, progress: Progress, on_results: Callable[[Summary], None] | None
    ) -> None:
        self.folder, self._total, self._progress, self._on_results = folder, total, progress, on_results
        self.task, self._told_at = "Running trials", 0.0
        self.trials_file = TrialsFile(folder)
        self.trials_file.bring_up_to_date()

    def show(self) -> None:
        self._progress(self.task, self.folder.done, self._total)

    def add(self, outcomes: Outcomes) -> None:
        first = self.folder.done
        self.folder.add(outcomes)
        self.trials_file.append(first, outcomes)
        if self._on_results and time.monotonic() > self._told_at + RESULTS_EVERY_S:
            self._on_results(summarise(self.folder))
            self._told_at = time.monotonic()
        self.show()
