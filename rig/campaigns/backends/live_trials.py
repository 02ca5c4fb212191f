"""Runs one stretch of a campaign through Modbus, in its own run folder: a trial, or healthy samples."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from designs.detector import AnyDetector, window_of
from designs.protocols import Verdicts
from models.base import Array
from models.notices import the_detector
from models.series import whole_window
from rig.campaigns.analysis.detection import ages, decided_at
from rig.campaigns.analysis.diagnosis import probe_row, prober, wanted_probe
from rig.campaigns.analysis.scoring import TrialData, score
from rig.campaigns.backends.recovery import Recovery, long_block_samples
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.errors import TripError
from rig.events import Sample
from rig.faults.checks import readings_at
from rig.faults.kinds import Leak
from rig.faults.lost_flow import LostFlow, lost_flow
from rig.loop.rig import Rig
from rig.procedures.capture import Capture
from rig.procedures.recording import HealthyRig
from rig.runs.run import Run
from rig.runs.scoring import Truth, delayed
from rig.runs.writer import set_aside

GAP = "a gap in the data"


def has_gap(run: Run) -> bool:
    """Return whether a sample is invalid between the run's first scored one and its last."""
    return not run.valid[run.scored.argmax() : len(run) - run.scored[::-1].argmax()].all()


def scored_run(
    experiment: Experiment, slot: int, run: Run, verdicts: Sequence[Verdicts], true_levels: Array | None = None
) -> Outcomes:
    """Score one trial from its whole run. The trial, and `true_levels`, begin at the first scored sample."""
    rows = slice(int(run.scored.argmax()), None)
    if gaps := np.flatnonzero(~run.valid[rows]).tolist():  # in the recovery after it
        rows = slice(rows.start, rows.start + gaps[0])
    data = TrialData(
        levels=run.levels[None, rows],
        flows=run.flows[None, rows],
        setpoints=run.setpoints[None, rows],
        truth=Truth(*(part[None, rows] for part in run.truth())),
        verdicts=[Verdicts(*(part[None, rows] for part in each)) for each in verdicts],
        readings=(run.levels - run.added_cm).round(6)[None, rows],
        probed=np.array([any(event.kind == "probe" for event in run.events)]),
        true_levels=None if true_levels is None else true_levels[None],
    )
    outcomes = Outcomes.blank(1, len(experiment.detectors))
    score(outcomes, np.array([0]), np.array([slot]), experiment, data)
    if lost := _lost(experiment, experiment.case(slot), run):
        outcomes.measure("lost_cm3s")[0] = round(lost.cm3s, 3)
        outcomes.measure("lost_error_cm3s")[0] = round(lost.error_cm3s, 3)
    return outcomes


def _lost(experiment: Experiment, case: Case, run: Run) -> LostFlow | None:
    """Return the flow that really left through a leak valve. With further faults the balance cannot tell."""
    leak = case.fault
    if not isinstance(leak, Leak) or leak.by != "valve" or case.companions or not run.fault.any():
        return None
    onset = int(run.fault.argmax())
    before = np.arange(len(run)) < onset
    strength = np.where(run.fault & run.scored, leak.strength(np.arange(len(run)) - onset, run.period_s), 0.0)
    plant = experiment.profile.plant
    return lost_flow(plant, run.levels, run.flows, run.period_s, leak.tank, before & run.scored, strength)


class _Script:
    """What a trial does from sample to sample: a probe, the true levels, and a search's early end."""

    def __init__(self, rig: Rig, experiment: Experiment) -> None:
        self._rig = rig
        self._experiment = experiment
        self._prober = prober(experiment)
        self._wants_truth = experiment.keep_data and rig.apparatus.kind == "emulator"
        self._samples: list[Sample] = []
        self._true_levels: list[Array] = []
        self._faulty: list[bool] = []
        self._statistics: dict[str, list[float]] = {each.name: [] for each in experiment.detectors}
        self.is_decided = False

    @property
    def true_levels(self) -> Array | None:
        return np.array(self._true_levels) if self._wants_truth else None

    def __call__(self, sample: Sample) -> bool:
        if self._wants_truth:
            self._true_levels.append(self._rig.true_levels())
        self._samples.append(sample)
        self._faulty.append(sample.fault)
        for name, values in self._statistics.items():
            values.append(sample.verdicts[name].J if sample.scored and name in sample.verdicts else np.nan)
        if self._prober:
            self._consider_probe(self._prober)
        if self._experiment.ends_at_alarm and len(self._samples) > self._experiment.plan.healthy_samples:
            age = ages(np.array(self._faulty))
            statistics = [np.array(values) for values in self._statistics.values()]
            self.is_decided = bool(age[-1] >= decided_at(self._experiment, statistics, age))
        return self.is_decided

    def _consider_probe(self, detector: AnyDetector) -> None:
        J = np.where(delayed(np.array(self._faulty)), self._statistics[detector.name], np.nan)
        is_due = probe_row(self._experiment, detector, J) == len(J) - 1
        if not is_due or not all(each.valid for each in self._samples):
            return
        levels = np.array([each.levels for each in self._samples])
        flows = np.array([each.flows for each in self._samples])
        if pump := wanted_probe(self._experiment, detector, levels, flows, J):
            self._rig.probe(pump)


class RigTrials:
    """Takes a rig through trials. `checkpoint` is called while waiting, and may raise to abandon the stretch.

    Unless the plan keeps the plant, an emulator gets a new one for each stretch, as each trial of a batch does.
    """

    def __init__(self, rig: Rig, keep_plant: bool, checkpoint: Callable[..., None]) -> None:
        self._rig = rig
        self._checkpoint = checkpoint
        self._healthy = HealthyRig(rig)
        self.keeps_plant = keep_plant or rig.apparatus.kind != "emulator"
        self._has_plant = False
        self._tank3_rest_cm: dict[tuple[float, float], Array] = {}

    def __enter__(self) -> Self:
        self._capture = Capture(self._rig)
        return self

    def __exit__(self, *error: object) -> None:
        self._capture.close()

    def forget_plant(self) -> None:
        """Give an emulator a new plant for the next stretch."""
        self._has_plant = False

    def _wait(self, *progress: object) -> None:
        self._checkpoint()

    def _begin(self, experiment: Experiment, folder: Path, case: Case, seed: int) -> int | None:
        """Begin a run and settle. Return the samples that this took, or None if the time ran out."""
        rig = self._rig
        setpoint = experiment.setpoint(case)
        set_aside(folder, meanwhile=self._checkpoint)
        self._healthy.stop_scoring()
        rig.set_setpoint(*setpoint)
        if case.controller:
            rig.set_controller(experiment.controller(case))
        if rig.apparatus.kind == "emulator" and not (self.keeps_plant and self._has_plant):
            rig.reset_emulator(seed, noise=case.noise, mismatch=case.mismatch)
            self._has_plant = True
        rig.new_run(folder)
        if not self.keeps_plant:
            return self._healthy.settle(experiment.plan.settle_timeout_s, self._wait)
        rest_cm = self._tank3_rest_cm.get(setpoint, readings_at(experiment.profile, setpoint)[2])
        recovery = Recovery(np.array(setpoint), long_block_samples(experiment), rest_cm)
        samples = self._healthy.settle(experiment.plan.settle_timeout_s, self._wait, recovery)
        self._tank3_rest_cm[setpoint] = recovery.rest_cm
        return samples

    def healthy(self, experiment: Experiment, folder: Path, samples: int, seed: int) -> Run:
        """Record healthy samples at the first set point. A grid's sweeps of noise and mismatch do not apply."""
        case = experiment.cases[0]
        if not (self.keeps_plant or experiment.plan.search):
            case = case._replace(noise=None, mismatch=0.0)
        self._begin(experiment, folder, case, seed)
        self._healthy.record(samples, "Recording", lambda _, done, total: self._checkpoint(done, total))
        self._healthy.stop_scoring()
        return self._capture.run_so_far(self._checkpoint)[0]

    def trial(self, experiment: Experiment, slot: int, folder: Path) -> Outcomes:
        """Settle, run healthy, inject and remove the fault. A trip is an outcome, and leaves the rig tripped."""
        outcomes = Outcomes.blank(1, len(experiment.detectors))
        settle_samples = None
        try:
            settle_samples = self._begin(experiment, folder, experiment.case(slot), experiment.seed(slot))
            if settle_samples is None:
                outcomes.status[0] = Status.UNSETTLED
            else:
                if lead_in := experiment.lead_in(slot):
                    self._rig.run(lead_in, waiting=self._wait)
                settle_samples += lead_in
                outcomes = self._settled_trial(experiment, slot)
        except TripError:
            outcomes.status[0] = Status.TRIP
        outcomes.settle_samples[0] = settle_samples or 0
        outcomes.measure("rig_samples")[0] = self._rig.samples + experiment.plan.recovery_samples
        return outcomes

    def _settled_trial(self, experiment: Experiment, slot: int) -> Outcomes:
        rig = self._rig
        self._healthy.score()
        for each in experiment.timed(experiment.case(slot)):
            rig.inject(each.fault, after=each.after, samples=each.samples, seed=experiment.seed(slot))
        if experiment.plan.moves:
            rig.follow(experiment.course(experiment.case(slot)))
        script = _Script(rig, experiment)
        rig.run(experiment.plan.trial_samples, until=script, waiting=self._wait)
        if (rig.faults or rig.prompt) and not script.is_decided:  # a person or a motor took time to turn the valve
            rig.run(until=lambda sample: script(sample) or not (rig.faults or rig.prompt), waiting=self._wait)
        if script.is_decided:
            self._healthy.stop_scoring()
            self._healthy.end_faults(self._wait)
        self._healthy.stop_scoring()
        run, verdicts = self._capture.run_so_far(self._checkpoint)
        late = [
            detector.name
            for detector, each in zip(experiment.detectors, verdicts, strict=True)
            if np.isnan(each.J[run.scored & whole_window(run.valid, window_of(detector) + 1)]).any()
        ]
        if not (has_gap(run) or late):
            return scored_run(experiment, slot, run, verdicts, script.true_levels)
        outcomes = Outcomes.blank(1, len(experiment.detectors))
        outcomes.status[0] = Status.GAP
        outcomes.mishap = GAP if has_gap(run) else f"{the_detector(*late)} answered too late"
        return outcomes

    def recover(self, samples: int) -> None:
        self._rig.run(samples, waiting=self._wait)
