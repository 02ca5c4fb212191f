"""The one loop of a campaign: it asks the sampler, runs the backend, retries, pauses, and reports progress."""

import contextlib
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime

from designs.files import write_text
from models.base import InputError, Progress, no_progress
from rig.campaigns.backends.base import Backend, Stage
from rig.campaigns.cases import Case
from rig.campaigns.notify import Notifier
from rig.campaigns.report.files import TrialsFile, write_outputs
from rig.campaigns.results import CampaignStatus
from rig.campaigns.sampling import next_trials
from rig.campaigns.sampling.choice import Choice
from rig.campaigns.store.folder import PAUSE_FILE, CampaignFolder
from rig.campaigns.store.outcomes import Outcomes
from rig.campaigns.summary import Summary, summarise
from rig.errors import ApparatusError, StoppedError

STATUS_FILE = "status.json"
STATUS_EVERY_S = 2.0  # during a zero or an audit
RESULTS_EVERY_S = 1.0
RESULTS_SHARE = 0.03  # of the time, at most, for a batch's results that nobody asked for
FIRST_RESULTS_S = 20.0  # a batch that ends sooner needs none on the way
USUAL_SETTLING_S = 60.0  # until a trial has shown it


@dataclass
class Switches:
    """Set from any thread."""

    paused: bool = False
    aborted: bool = False


@dataclass(frozen=True)
class Callbacks:
    progress: Progress = no_progress
    on_results: Callable[[Summary], None] | None = None
    on_status: Callable[[CampaignStatus], None] | None = None


class Runner:
    """Runs one session of a campaign, from a start or a resume to its end."""

    def __init__(
        self, folder: CampaignFolder, backend: Backend, switches: Switches, callbacks: Callbacks, notifier: Notifier
    ) -> None:
        self.folder = folder
        self._backend = backend
        self._switches = switches
        self._callbacks = callbacks
        self._notifier = notifier
        self._trials_file = TrialsFile(folder)
        self._trials_file.bring_up_to_date()
        self._so_far: Summary | None = None
        self._began_at = self._status_at = time.monotonic()
        self._done_before = folder.done
        self._results_due_at = 0.0 if callbacks.on_results or backend.on_rig else self._began_at + FIRST_RESULTS_S
        self._notified_samples = folder.rig_samples
        self._stage = Stage.STARTING
        self._status = self._new_status(None, (0, 0))
        folder.while_held = self.checkpoint

    def run(self) -> Summary:
        """Run the remaining trials. However that ends, write every output."""
        try:
            with self._backend.prepared(self):
                while not (choice := next_trials(self.folder)).ending:
                    self._run_trials(choice)
        except BaseException as error:
            self._notifier.send("finish", f"stopped after {self.folder.done} trials: {error or type(error).__name__}")
            with contextlib.suppress(InputError, ApparatusError):  # a full disk must not hide the first error
                self._finish(Stage.STOPPED)
            raise
        summary = self._finish(Stage.FINISHED)
        self._notifier.send("finish", " ".join(dict.fromkeys([summary.verdict[0], summary.answer])).strip())
        return summary

    def _run_trials(self, choice: Choice) -> None:
        folder = self.folder
        slots = choice.slots[:1] if self._backend.on_rig else choice.slots
        end = folder.done + len(slots)
        self._wait_while_paused()
        with contextlib.closing(self._backend.outcomes(choice.chosen, slots)) as parts:
            for outcomes in parts:
                if outcomes.mishap and folder.attempts_spoilt < folder.experiment.plan.retries:
                    samples = int(outcomes.measure("rig_samples").sum())
                    folder.add_retry(outcomes.mishap, folder.run_folder(folder.done), samples, is_trial=True)
                    continue
                self._add(choice, outcomes)
                if folder.done < end:
                    self._wait_while_paused()

    def checkpoint(self, samples_done: int = 0, samples_planned: int = 0) -> None:
        """Report progress, and raise if the campaign was aborted. A zero or an audit gives its samples."""
        if self._switches.aborted:
            raise StoppedError("the campaign was aborted; run it again to go on")
        if samples_planned and time.monotonic() > self._status_at + STATUS_EVERY_S:
            self._publish(None, (samples_done, samples_planned))
        status = self._status
        if status.samples_planned:
            self._callbacks.progress(status.doing, status.samples_done, status.samples_planned)
        else:
            self._callbacks.progress(status.doing, self.folder.done, status.trials_planned)

    def begin(self, stage: Stage, case: Case | None = None, samples: int = 0) -> None:
        """Announce a stage, with its trial's case or the samples that it will take."""
        self._stage = stage
        self._publish(case, (0, samples))
        folder = self.folder
        unreported_s = (folder.rig_samples - self._notified_samples) * folder.experiment.period_s
        if case and unreported_s >= folder.info.plan.notify_every_s:
            self._notified_samples = folder.rig_samples
            self._notifier.send("progress", self._status.text)

    def _publish(self, case: Case | None, samples: tuple[int, int]) -> None:
        self._status = status = self._new_status(case, samples)
        self._status_at = time.monotonic()
        is_last = self._stage in (Stage.PAUSED, Stage.STOPPED, Stage.FINISHED)
        with contextlib.suppress(InputError):  # whoever watches it may hold it open
            text = json.dumps(asdict(status), indent=1) + "\n"
            write_text(self.folder.path / STATUS_FILE, text, overwrite=True, wait=is_last)
        if self._callbacks.on_status:
            self._callbacks.on_status(status)

    def _wait_while_paused(self) -> None:
        while self._switches.paused or (self.folder.path / PAUSE_FILE).exists():
            if self._stage is not Stage.PAUSED:
                self.begin(Stage.PAUSED)
            self.checkpoint()
            self._backend.check()
            time.sleep(0.1)
        if self._stage is not Stage.TRIALS:
            self.begin(Stage.TRIALS)
        self.checkpoint()

    def _add(self, choice: Choice, outcomes: Outcomes) -> None:
        first = self.folder.done
        self.folder.add(choice.chosen, outcomes)
        self._trials_file.append(first, outcomes)
        if (started_at := time.monotonic()) > self._results_due_at:
            self._so_far = summarise(self.folder)
            pause_s = 0.0 if self._callbacks.on_results else (time.monotonic() - started_at) / RESULTS_SHARE
            self._results_due_at = time.monotonic() + max(RESULTS_EVERY_S, pause_s)
            if self._callbacks.on_results:
                self._callbacks.on_results(self._so_far)
        if not self._backend.on_rig:
            self.begin(Stage.TRIALS)
        self._callbacks.progress(self._status.doing, self.folder.done, self._status.trials_planned)

    def _finish(self, stage: Stage) -> Summary:
        self._so_far = summary = summarise(self.folder)
        write_outputs(self.folder, summary, self._trials_file)
        self.begin(stage)
        return summary

    def _time_left_s(self, opening_samples: int) -> float | None:
        folder = self.folder
        experiment = folder.experiment
        plan = experiment.plan
        left = 0 if self._stage is Stage.FINISHED else max(experiment.expected_trials - folder.done, 1)
        if not self._backend.on_rig:
            done_now = folder.done - self._done_before
            return round(left * (time.monotonic() - self._began_at) / done_now) if done_now else None
        planned = plan.trial_samples + plan.recovery_samples + USUAL_SETTLING_S / experiment.period_s
        samples = opening_samples + left * (folder.trial_samples / folder.done if folder.done else planned)
        if plan.most_hours:
            samples = min(samples, max(3600 * plan.most_hours / experiment.period_s - folder.rig_samples, 0.0))
        return round(samples * experiment.period_s)

    def _new_status(self, case: Case | None, samples: tuple[int, int]) -> CampaignStatus:
        folder = self.folder
        return CampaignStatus(
            task=self._stage.value,
            case=str(case) if case else None,
            trials_done=folder.done,
            trials_planned=folder.experiment.trials,
            rig_time_s=(folder.rig_samples + samples[0]) * folder.experiment.period_s,
            time_left_s=self._time_left_s(samples[1] - samples[0]),
            on_rig=self._backend.on_rig,
            answer=self._so_far.answer if self._so_far else "",
            searches=self._so_far.searches if self._so_far else [],
            updated=datetime.now().astimezone().isoformat(timespec="seconds"),
            samples_done=samples[0],
            samples_planned=samples[1],
        )
