"""One sitting of a campaign, from a start or a resume to its end, and who is told how it is going."""

import contextlib
import enum
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime

from designs.files import write_text
from models.base import InputError, Progress, no_progress
from rig.campaigns.analysis.summarising import summarise
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.notify import Notifier
from rig.campaigns.report.files import TrialsFile, write_outputs
from rig.campaigns.results import CampaignStatus, Summary
from rig.campaigns.sampling.choosing import Next, whats_next
from rig.campaigns.store.folder import PAUSE_FILE, CampaignFolder
from rig.campaigns.store.outcomes import Outcomes
from rig.errors import StoppedError

STATUS_FILE = "status.json"
RESULTS_EVERY_S = 1.0
RESULTS_SHARE = 0.03  # of the time, at most, for a batch's results that nobody asked for
FIRST_RESULTS_S = 20.0  # a batch that ends sooner needs none on the way
USUAL_SETTLING_S = 60.0  # until a trial has shown it


class SittingStage(enum.Enum):
    """Each one's value is its `task` in the status."""

    STARTING = "Starting"
    ZEROING = "Zeroing the designs"
    AUDITING = "Auditing the designs"
    TRIALS = "Running trials"
    PAUSED = "Paused"
    STOPPED = "Stopped"
    FINISHED = "Finished"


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


class Sitting:
    summary: Summary

    def __init__(self, folder: CampaignFolder, switches: Switches, listeners: Callbacks, notifier: Notifier) -> None:
        self.folder = folder
        self._switches = switches
        self._listeners = listeners
        self._notifier = notifier
        self._on_rig = folder.info.mode == "modbus"
        self._trials_file = TrialsFile(folder)
        self._trials_file.bring_up_to_date()
        self._so_far: Summary | None = None
        self._began_at = time.monotonic()
        self._done_before = folder.done
        self._results_due_at = 0.0 if listeners.on_results or self._on_rig else self._began_at + FIRST_RESULTS_S
        self._notified_samples = folder.rig_samples
        self._stage = SittingStage.STARTING
        self._status = self._new_status(None)
        folder.while_held = self.checkpoint

    def checkpoint(self) -> None:
        """To be called while waiting."""
        if self._switches.aborted:
            raise StoppedError("the campaign was aborted; run it again to go on")
        status = self._status
        self._listeners.progress(status.doing, self.folder.done, status.trials_planned)

    def begin(self, stage: SittingStage, case: Case | None = None) -> None:
        self._stage = stage
        self._status = status = self._new_status(case)
        with contextlib.suppress(InputError):  # whoever watches it may hold it open
            text = json.dumps(asdict(status), indent=1) + "\n"
            write_text(self.folder.path / STATUS_FILE, text, overwrite=True, wait=stage is not SittingStage.TRIALS)
        if self._listeners.on_status:
            self._listeners.on_status(status)

    def begin_trial(self, case: Case) -> None:
        folder = self.folder
        self.begin(SittingStage.TRIALS, case)
        if (
            folder.rig_samples - self._notified_samples
        ) * folder.experiment.period_s >= folder.info.plan.notify_every_s:
            self._notified_samples = folder.rig_samples
            self._notifier.send("progress", self._status.text)

    def next_trials(self, hold: Callable[[], None]) -> Next | None:
        """Once any pause is over. None when the campaign is complete."""
        coming = whats_next(self.folder)
        if coming.ending:
            return None
        self.wait_while_paused(hold)
        return coming

    def wait_while_paused(self, hold: Callable[[], None]) -> None:
        while self._switches.paused or (self.folder.path / PAUSE_FILE).exists():
            if self._stage is not SittingStage.PAUSED:
                self.begin(SittingStage.PAUSED)
            self.checkpoint()
            hold()
        if self._stage is not SittingStage.TRIALS:
            self.begin(SittingStage.TRIALS)
        self.checkpoint()

    def add(self, experiment: Experiment, outcomes: Outcomes) -> None:
        first = self.folder.done
        self.folder.add(experiment, outcomes)
        self._trials_file.append(first, outcomes)
        if (started_at := time.monotonic()) > self._results_due_at:
            self._so_far = summarise(self.folder)
            pause_s = 0.0 if self._listeners.on_results else (time.monotonic() - started_at) / RESULTS_SHARE
            self._results_due_at = time.monotonic() + max(RESULTS_EVERY_S, pause_s)
            if self._listeners.on_results:
                self._listeners.on_results(self._so_far)
        if not self._on_rig:
            self.begin(SittingStage.TRIALS)
        self._listeners.progress(self._status.doing, self.folder.done, self._status.trials_planned)

    def finish(self, error: BaseException | None = None) -> None:
        """Write every output, and tell of the end."""
        try:
            self.summary = self._so_far = write_outputs(self.folder, self._trials_file)
            self.begin(SittingStage.STOPPED if error else SittingStage.FINISHED)
        finally:
            if error:
                self._notifier.send(
                    "finish", f"stopped after {self.folder.done} trials: {error or type(error).__name__}"
                )
        if not error:
            self._notifier.send(
                "finish", " ".join(dict.fromkeys([self.summary.verdict[0], self.summary.answer])).strip()
            )

    def _new_status(self, case: Case | None) -> CampaignStatus:
        folder = self.folder
        experiment = folder.experiment
        left = 0 if self._stage is SittingStage.FINISHED else experiment.trials - folder.done
        rig_time_s = folder.rig_samples * experiment.period_s
        time_left_s = None
        if self._on_rig:
            planned_s = (experiment.plan.trial_samples + experiment.plan.recovery_samples) * experiment.period_s
            spent_s = folder.trial_samples * experiment.period_s
            time_left_s = left * (spent_s / folder.done if folder.done else planned_s + USUAL_SETTLING_S)
            if most_hours := experiment.plan.most_hours:
                time_left_s = min(time_left_s, max(3600 * most_hours - rig_time_s, 0.0))
        elif done_now := folder.done - self._done_before:
            time_left_s = left * (time.monotonic() - self._began_at) / done_now
        return CampaignStatus(
            task=self._stage.value,
            case=str(case) if case else None,
            trials_done=folder.done,
            trials_planned=experiment.trials,
            rig_time_s=rig_time_s,
            time_left_s=None if time_left_s is None else round(time_left_s),
            on_rig=self._on_rig,
            answer=self._so_far.answer if self._so_far else "",
            searches=self._so_far.searches if self._so_far else [],
            updated=datetime.now().astimezone().isoformat(timespec="seconds"),
        )
