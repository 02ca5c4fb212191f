"""A campaign through Modbus: its zero and audit, its trials, and what is tried again."""

import contextlib
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

from designs.audit import Audit
from designs.detector import AnyDetector
from rig.campaigns.backends.live_trials import RigTrials, has_gap
from rig.campaigns.backends.openings import add_audit, audit_samples, zeroable, zeroed_on, zeroing_samples
from rig.campaigns.experiment import Experiment
from rig.campaigns.runner import Sitting, SittingStage
from rig.campaigns.store.outcomes import Status
from rig.errors import ApparatusError, TripError
from rig.events import State
from rig.loop.rig import Rig
from rig.runs.run import Run, load_run

GAP = "a gap in the data"
DAY_S = 86_400


class RigCampaign:
    """`experiment` has the detectors as they were given, from which every zero begins."""

    def __init__(self, rig: Rig, experiment: Experiment, sitting: Sitting) -> None:
        self._rig = rig
        self._given = experiment
        self._sitting = sitting
        self._folder = sitting.folder
        self._trials = RigTrials(rig, experiment.plan.keep_plant, sitting.checkpoint)
        self._zeroed: list[AnyDetector] = []
        if self._folder.zeros and len(self._folder.zeros[-1].designs) < len(zeroable(experiment)):
            # The journal cannot hold a user's own detector, so that is zeroed again on the same run.
            self._zeroed = zeroed_on(experiment, load_run(self._run_folder(self._folder.zeros[-1].run)))

    @property
    def experiment(self) -> Experiment:
        return self._folder.bound(self._given.using(self._zeroed))

    def _run_folder(self, name: str) -> Path:
        return self._folder.path / "runs" / name

    @property
    def _today(self) -> str:
        apparatus = self._rig.apparatus
        return apparatus.day if apparatus.kind == "emulator" else date.today().isoformat()

    def zero_if_due(self) -> None:
        """On a stretch of its own, so that the audit and the trials meet the zeroed detectors with new data."""
        folder = self._folder
        if not self._given.plan.zero or (folder.zeros and not self._is_zero_stale()):
            return
        self._sitting.begin(SittingStage.ZEROING)
        self._rig.set_detectors([])
        run = self._healthy("zero", folder.next_zero_run, zeroing_samples(self._given))
        self._zeroed = zeroed_on(self._given, run)
        folder.add_zero(self._zeroed, self._today, len(run))
        self._rig.set_detectors(self.experiment.detectors)

    def _is_zero_stale(self) -> bool:
        folder = self._folder
        age_s = (folder.rig_samples - folder.samples_at_zero) * self._given.period_s
        return folder.zeros[-1].day != self._today or (self._trials.keeps_plant and age_s > DAY_S)

    def audit_if_due(self) -> None:
        experiment = self.experiment
        self._rig.set_detectors(experiment.detectors)
        if self._folder.audits is None:
            self._sitting.begin(SittingStage.AUDITING)
            samples = audit_samples(experiment)
            add_audit(self._folder, experiment, [self._healthy("audit", "audit", samples)] if samples else [])

    def _healthy(self, stretch: str, name: str, samples: int) -> Run:
        """Once the retries are spent, a run with a gap will do, as it has that many valid samples too."""
        experiment = self.experiment
        path = self._run_folder(name)
        seed = experiment.opening_seed(stretch, self._folder.done)
        retries = experiment.plan.retries
        while True:
            try:
                run = self._trials.healthy(experiment, path, samples, seed)
                if not (retries and has_gap(run)):
                    return run
                cause = GAP
            except TripError:
                if not retries or (mishap := self._mishap()) is None:
                    raise
                cause = mishap
            retries -= 1
            self._retry(f"{cause} (in the {stretch})", path, is_trial=False)
            self._recover()

    def run(self, on_failed_audit: Callable[[list[Audit]], None] | None) -> None:
        folder = self._folder
        if folder.audits is None:
            self.zero_if_due()
        self.audit_if_due()
        failed = [each for each in folder.audits or () if not each.passed]
        if on_failed_audit and failed and not folder.done:
            on_failed_audit(failed)
        while coming := self._sitting.next_trials(self._hold):
            self.zero_if_due()
            self._trial(self.experiment.choosing(coming.chosen), int(coming.slots[0]))

    def _trial(self, experiment: Experiment, slot: int) -> None:
        """With the recovery after each attempt."""
        folder = self._folder
        path = folder.run_folder(folder.done)
        self._sitting.begin_trial(experiment.case(slot))
        outcomes = self._trials.trial(experiment, slot, path)
        causes = {Status.GAP: GAP, Status.TRIP: self._mishap()}
        cause = causes.get(outcomes.status[0])
        if cause and folder.attempts_spoilt < experiment.plan.retries:
            self._retry(cause, path)
        else:
            self._sitting.add(experiment, outcomes)
        self._recover()

    def _mishap(self) -> str | None:
        """The present trip, if the link or the computer caused it, so that it says nothing about the water."""
        trip = self._rig.trip
        return str(trip) if trip and trip.mishap else None

    def _retry(self, cause: str, run: Path, is_trial: bool = True) -> None:
        samples = self._rig.samples + self._given.plan.recovery_samples
        self._rig.new_run(None)
        self._folder.add_retry(cause, run, samples, is_trial)

    def _recover(self) -> None:
        rig = self._rig
        try:
            self._trials.recover(self._given.plan.recovery_samples)
        except TripError:
            # The built-in emulator simply gets a new plant. Any other trip needs a person.
            if not rig.port.startswith("emulator"):
                raise
            rig.acknowledge()
            rig.confirm()
            self._trials.forget_plant()
        finally:
            with contextlib.suppress(ApparatusError):
                for alarm in rig.alarms:  # any that it did not cause is left for a person
                    if alarm.injected and not alarm.acknowledged:
                        rig.acknowledge_alarm(alarm.number, by="the campaign")

    def _hold(self) -> None:
        if self._rig.state == State.TRIPPED:
            raise TripError(f"tripped: {self._rig.reason}")
        time.sleep(0.1)
