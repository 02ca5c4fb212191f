"""Runs a campaign through Modbus: its zero, its audit, its trials, and the recovery after each."""

import contextlib
from collections.abc import Callable, Generator, Iterator
from datetime import date
from pathlib import Path

from designs.detector import AnyDetector, has_memory
from designs.general.checks import Audit
from designs.judging import own_copy
from models.base import Array
from rig.campaigns.backends import openings
from rig.campaigns.backends.base import Backend, Session, Stage
from rig.campaigns.backends.live_trials import GAP, RigTrials, has_gap
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.errors import ApparatusError, TripError
from rig.events import State
from rig.loop.rig import Rig
from rig.procedures.audit_log import audits_of_today
from rig.procedures.recording import HealthyRig
from rig.runs.run import Run, RunInfo, load_run

DAY_S = 86_400


class Live(Backend):
    """Runs trials on a rig. Giving `on_failed_audit` asks for an opening audit, whose failures it gets."""

    mode = "modbus"
    on_rig = True

    def __init__(
        self, experiment: Experiment, rig: Rig, on_failed_audit: Callable[[list[Audit]], None] | None = None
    ) -> None:
        super().__init__(experiment, RunInfo.new(experiment.period_s, rig.apparatus, experiment.profile, rig.port))
        self._rig = rig
        self._on_failed_audit = on_failed_audit
        self._zeroed: list[AnyDetector] = []

    @contextlib.contextmanager
    def connected(self, session: Session) -> Iterator[None]:
        """Take over the rig, and leave it stopped, with its own controller."""
        rig = self._rig
        self._given = self.experiment  # every zero begins from these detectors
        plan = self._given.plan
        self._session = session
        self._folder = folder = session.folder
        if folder.zeros and len(folder.zeros[-1].designs) < len(openings.zeroable(self._given)):
            # The journal cannot hold a user's own detector, so that is zeroed again on the same run.
            self._zeroed = openings.zeroed_on(self._given, load_run(self._run_folder(folder.zeros[-1].run)))
        own_controller = rig.set_controller(self._given.controller(self._given.cases[0]))
        try:
            with HealthyRig(rig), RigTrials(rig, plan.keep_plant, session.checkpoint) as self._trials:
                self._apply_detectors()
                yield
        finally:
            if rig.state != State.CLOSED:
                rig.stop("the campaign has ended")
                rig.new_run(None)
                rig.set_controller(own_controller)
                if plan.noise or any(plan.mismatch):
                    with contextlib.suppress(ApparatusError):
                        rig.reset_emulator(plan.seed)  # or it would stay as the last trial had it

    @contextlib.contextmanager
    def prepared(self, session: Session) -> Iterator[None]:
        folder = session.folder
        with self.connected(session):
            if folder.audits is None:
                self.zero_if_due()
                self.audit_if_due(may_wait=not self._on_failed_audit)
            failed = [each for each in folder.audits or () if not each.passed]
            if self._on_failed_audit and failed and not folder.done:
                self._on_failed_audit(failed)
            yield
            if folder.audits is None:
                self._audit_between_trials()

    def _apply_detectors(self) -> None:
        """Give the rig its detectors, with copies of those with memory, so that the user's keep their fingerprints."""
        self.experiment = self._folder.bound(self._given.using(self._zeroed))
        detectors = [own_copy(each) if has_memory(each) else each for each in self.experiment.detectors]
        self._rig.set_detectors(detectors, as_given=True)

    def _run_folder(self, name: str) -> Path:
        return self._folder.path / "runs" / name

    @property
    def _today(self) -> str:
        apparatus = self._rig.apparatus
        return apparatus.day if apparatus.kind == "emulator" else date.today().isoformat()

    def zero_if_due(self) -> None:
        """Zero on a stretch of its own, so that the audit and the trials meet the zeroed detectors with new data."""
        folder = self._folder
        if not self._given.plan.zero or (folder.zeros and not self._is_zero_stale()):
            return
        self._rig.set_detectors([])
        run = self._healthy(Stage.ZEROING, folder.next_zero_run, openings.zeroing_samples(self._given))
        self._zeroed = openings.zeroed_on(self._given, run)
        folder.add_zero(self._zeroed, self._today, len(run))
        self._apply_detectors()

    def _is_zero_stale(self) -> bool:
        folder = self._folder
        age_s = (folder.rig_samples - folder.samples_at_zero) * self._given.period_s
        return folder.zeros[-1].day != self._today or (self._trials.keeps_plant and age_s > DAY_S)

    def audit_if_due(self, may_wait: bool) -> None:
        """Record only the healthy samples that neither an earlier audit of today nor the trials will give."""
        experiment = self.experiment
        earlier = audits_of_today(openings.audited(experiment), self._rig.apparatus)
        if self._folder.audits is not None or (may_wait and not earlier and experiment.audits_between_trials):
            return
        samples = openings.chance_samples(experiment) if earlier else openings.audit_samples(experiment)
        runs = [self._healthy(Stage.AUDITING, "audit", samples)] if samples else []
        openings.add_audit(self._folder, experiment, runs, earlier)

    def _audit_between_trials(self) -> None:
        self._rig.new_run(None)  # which waits for the disk
        data = openings.between_trials(self._folder)
        missing = openings.missing_samples(self.experiment, data)
        runs = [self._healthy(Stage.AUDITING, "audit", missing)] if missing else []
        openings.add_audit(self._folder, self.experiment, runs, between=data)

    def _healthy(self, stage: Stage, name: str, samples: int) -> Run:
        """Record healthy samples. Once the retries are spent, a run with a gap will do, as it has as many."""
        experiment = self.experiment
        stretch = "zero" if stage is Stage.ZEROING else "audit"
        path = self._run_folder(name)
        seed = experiment.opening_seed(stretch, self._folder.done)
        retries = experiment.plan.retries
        while True:
            self._session.begin(stage, samples=samples)
            try:
                run = self._trials.healthy(experiment, path, samples, seed)
                if not (retries and has_gap(run)):
                    self._session.begin(stage)
                    self._session.checkpoint()
                    return run
                cause = GAP
            except TripError:
                if not retries or (mishap := self._mishap()) is None:
                    raise
                cause = mishap
            retries -= 1
            spent = self._rig.samples + experiment.plan.recovery_samples
            self._rig.new_run(None)
            self._folder.add_retry(f"{cause} (in the {stretch})", path, spent, is_trial=False)
            self._recover()

    def outcomes(self, chosen: tuple[int, ...], slots: Array) -> Generator[Outcomes, None, None]:
        self.zero_if_due()
        experiment = self.experiment.choosing(chosen)
        (slot,) = slots.tolist()
        self._session.begin(Stage.TRIALS, experiment.case(slot))
        outcomes = self._trials.trial(experiment, slot, self._folder.run_folder(self._folder.done))
        if outcomes.status[0] == Status.TRIP:
            outcomes.mishap = self._mishap()
        if outcomes.mishap:
            self._rig.new_run(None)  # so that its folder can be set aside
        yield outcomes
        self._recover()

    def _mishap(self) -> str | None:
        """Return the present trip, if the link or the computer caused it, so that it says nothing about the water."""
        trip = self._rig.trip
        return str(trip) if trip and trip.mishap else None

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

    def check(self) -> None:
        if self._rig.state == State.TRIPPED:
            raise TripError(f"tripped: {self._rig.reason}")
