"""Trials through Modbus, each with its own run folder."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from designs.audit import Audit, assumption_checks, fewest_samples
from designs.design import Design
from designs.detector import AnyDetector, Verdicts, has_memory
from designs.judging import judge
from designs.zeroing import zero_samples
from models.base import Array, InputError
from rig.campaigns.assessing import TrialData, assess
from rig.campaigns.diagnosing import probe_row, prober, wanted_probe
from rig.campaigns.experiment import Experiment, can_zero
from rig.campaigns.outcomes import Outcomes, Status
from rig.campaigns.plan import Case
from rig.errors import TripError
from rig.events import Sample
from rig.loop.rig import Rig
from rig.procedures.designing import zero
from rig.procedures.recording import HealthyRig
from rig.runs.run import Run, load_run
from rig.runs.scoring import Truth
from rig.runs.writer import set_aside

LEAST_AUDIT_SAMPLES = 300


def audit_samples(experiment: Experiment) -> int:
    designs = [each for each in experiment.detectors if isinstance(each, Design)]
    return max(LEAST_AUDIT_SAMPLES, *(2 * fewest_samples(design) for design in designs)) if designs else 0


def zeroing_samples(experiment: Experiment) -> int:
    return max(map(zero_samples, _zeroable(experiment)), default=0)


def _zeroable(experiment: Experiment) -> list[Design]:
    return [
        each for each in experiment.detectors if experiment.plan.zero and isinstance(each, Design) and can_zero(each)
    ]


def zeroed_on(experiment: Experiment, run: Run) -> list[Design]:
    return [zero(design, run, experiment.profile) for design in _zeroable(experiment)]


def scored_run(experiment: Experiment, trial: int, run: Run, true_levels: Array | None = None) -> Outcomes:
    """`true_levels` are those of the trial's own samples, which begin with the run's first scored one."""
    rows = slice(int(run.scored.argmax()), None)
    if gaps := np.flatnonzero(~run.valid[rows]).tolist():  # in the recovery after it
        rows = slice(rows.start, rows.start + gaps[0])
    judged = {
        index: Verdicts(*(part[None, rows] for part in judge(each, run.levels, run.flows, run.valid, run.period_s)))
        for index, each in enumerate(experiment.detectors)
        if has_memory(each)
    }
    data = TrialData(
        levels=run.levels[None, rows],
        flows=run.flows[None, rows],
        readings=(run.levels - run.added_cm).round(6)[None, rows],
        setpoints=run.setpoints[None, rows],
        truth=Truth(*(part[None, rows] for part in run.truth())),
        judged=judged,
        probed=np.array([any(event.kind == "probe" for event in run.events)]),
        true_levels=None if true_levels is None else true_levels[None],
    )
    outcomes = Outcomes.blank(1, len(experiment.detectors))
    assess(outcomes, np.array([0]), experiment.order[trial : trial + 1], experiment, data)
    return outcomes


def audited(experiment: Experiment, run: Run) -> list[Audit]:
    audits = []
    for design in (each for each in experiment.detectors if isinstance(each, Design)):
        try:
            audits.append(Audit(design.name, tuple(assumption_checks(design, [run.healthy_series()]))))
        except InputError as error:
            audits.append(Audit.impossible(design.name, str(error)))
    return audits


def mishap(rig: Rig, outcomes: Outcomes) -> str | None:
    """Why a trial says nothing about its fault, if the link or the computer spoilt it."""
    if outcomes.status[0] == Status.GAP:
        return "a gap in the data"
    if outcomes.status[0] == Status.TRIP and rig.trip and rig.trip.mishap:
        return str(rig.trip)
    return None


class _Script:
    """What a trial does from sample to sample, on the loop's thread: the plan's moves, a probe, and the true levels."""

    def __init__(self, rig: Rig, experiment: Experiment) -> None:
        self._rig, self._experiment, self._prober = rig, experiment, prober(experiment)
        self._moves = {move.after_samples: move.setpoint for move in experiment.plan.moves}
        self._wants_truth = experiment.keep_data and rig.apparatus.kind == "emulator"
        self._samples: list[Sample] = []
        self._hits: list[bool] = []
        self._true_levels: list[Array] = []

    @property
    def true_levels(self) -> Array | None:
        return np.array(self._true_levels) if self._wants_truth else None

    def __call__(self, sample: Sample) -> bool:
        if self._wants_truth:
            self._true_levels.append(self._rig.true_levels())
        if self._prober:
            verdict, affected = sample.verdicts.get(self._prober.name), bool(self._samples) and self._samples[-1].fault
            self._hits.append(affected and sample.scored and verdict is not None and verdict.alarm)
        self._samples.append(sample)
        if setpoint := self._moves.get(len(self._samples)):
            self._rig.set_setpoint(*setpoint)
        if self._prober:
            self._consider_probe(self._prober)
        return False

    def _consider_probe(self, detector: AnyDetector) -> None:
        hits = np.array(self._hits)
        if probe_row(self._experiment, detector, hits) != len(hits) - 1 or not all(
            each.valid for each in self._samples
        ):
            return
        levels, flows = (
            np.array([each.levels for each in self._samples]),
            np.array([each.flows for each in self._samples]),
        )
        if pump := wanted_probe(self._experiment, detector, levels, flows, hits):
            self._rig.probe(pump)


class RigTrials:
    """`checkpoint` is called while waiting, and may raise to abandon the trial."""

    def __init__(self, rig: Rig, experiment: Experiment, checkpoint: Callable[[], None]) -> None:
        self._rig, self._experiment, self._checkpoint = rig, experiment, checkpoint
        self._healthy = HealthyRig(rig)

    def _run(self, samples: int) -> None:
        self._rig.run(samples, waiting=lambda _: self._checkpoint())

    def _begin(self, folder: Path, case: Case, slot: int) -> int | None:
        rig, experiment = self._rig, self._experiment
        set_aside(folder)
        self._healthy.stop_scoring()
        rig.set_setpoint(*experiment.setpoint(case))
        if rig.apparatus.kind == "emulator":
            rig.reset_emulator(experiment.seed(slot), noise=case.noise, mismatch=case.mismatch)
        rig.new_run(folder)
        return self._healthy.settle(experiment.plan.settle_timeout_s, lambda *_: self._checkpoint())

    def zero(self, folder: Path) -> list[Design]:
        """A healthy stretch of its own, so that the audit and the trials meet the zeroed designs with new data."""
        experiment = self._experiment
        self._begin(folder, experiment.cases[0]._replace(noise=None, mismatch=0.0), experiment.trials + 1)
        self._healthy.record(zeroing_samples(experiment), "Zeroing", lambda *_: self._checkpoint())
        self._healthy.stop_scoring()
        return zeroed_on(experiment, load_run(folder))

    def audit(self, folder: Path) -> list[Audit]:
        """A healthy stretch at the first set point, on the apparatus as it is."""
        experiment = self._experiment
        if not (samples := audit_samples(experiment)):
            return []
        self._begin(folder, experiment.cases[0]._replace(noise=None, mismatch=0.0), experiment.trials)
        self._healthy.score()
        self._run(samples)
        return audited(experiment, load_run(folder))

    def trial(self, number: int, folder: Path) -> Outcomes:
        """Settle, run healthy, inject and remove the fault. A trip is an outcome, and leaves the rig tripped."""
        rig, experiment, plan = self._rig, self._experiment, self._experiment.plan
        slot = int(experiment.order[number])
        case, outcomes, settle_samples = (
            experiment.cases[slot // plan.repeats],
            Outcomes.blank(1, len(experiment.detectors)),
            None,
        )
        try:
            if (settle_samples := self._begin(folder, case, slot)) is None:
                outcomes.status[0] = Status.UNSETTLED
                return outcomes
            self._healthy.score()
            for each in case.timed(plan):
                rig.inject(each.fault, after=each.after, samples=each.samples)
            script = _Script(rig, experiment)
            rig.run(plan.trial_samples, until=script, waiting=lambda _: self._checkpoint())
            if rig.faults or rig.prompt:
                rig.run(until=lambda _: not rig.faults and not rig.prompt, waiting=lambda _: self._checkpoint())
            self._healthy.stop_scoring()
            run = load_run(folder)
            if not run.valid[run.scored.argmax() : len(run) - run.scored[::-1].argmax()].all():
                outcomes.status[0] = Status.GAP
            else:
                outcomes = scored_run(experiment, number, run, script.true_levels)
        except TripError:
            outcomes.status[0] = Status.TRIP
        outcomes.settle_samples[0] = settle_samples or 0
        return outcomes

    def recover(self) -> None:
        self._run(self._experiment.plan.recovery_samples)

    def acknowledge_own_alarms(self) -> None:
        """Those of the faults that it injected. Any other is left for a person."""
        for alarm in self._rig.alarms:
            if alarm.injected and not alarm.acknowledged:
                self._rig.acknowledge_alarm(alarm.number, by="the campaign")
