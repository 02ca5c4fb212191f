"""One stretch of a campaign through Modbus, with its own run folder: a trial, or healthy samples."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from designs.detector import AnyDetector, has_memory
from designs.judging import judge
from designs.protocols import Verdicts
from models.base import Array
from rig.campaigns.analysis.detection import ages, decided_after
from rig.campaigns.analysis.diagnosis import probe_row, prober, wanted_probe
from rig.campaigns.analysis.scoring import TrialData, assess
from rig.campaigns.backends.recovery import Recovery, long_block_samples
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.errors import TripError
from rig.events import Sample
from rig.faults.kinds import Leak
from rig.faults.lost_flow import LostFlow, lost_flow
from rig.loop.rig import Rig
from rig.procedures.recording import HealthyRig
from rig.runs.run import Run, load_run
from rig.runs.scoring import Truth, delayed
from rig.runs.writer import set_aside


def has_gap(run: Run) -> bool:
    """Between its first scored sample and its last."""
    return not run.valid[run.scored.argmax() : len(run) - run.scored[::-1].argmax()].all()


def scored_run(experiment: Experiment, slot: int, run: Run, true_levels: Array | None = None) -> Outcomes:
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
    assess(outcomes, np.array([0]), np.array([slot]), experiment, data)
    if lost := _lost(experiment, experiment.case(slot), run):
        outcomes.measure("lost_cm3s")[0] = round(lost.cm3s, 3)
        outcomes.measure("lost_error_cm3s")[0] = round(lost.error_cm3s, 3)
    return outcomes


def _lost(experiment: Experiment, case: Case, run: Run) -> LostFlow | None:
    """What really left through a leak valve. With further faults the balance cannot tell."""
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
        self._loud: dict[str, list[bool]] = {each.name: [] for each in experiment.detectors}
        self.is_decided = False

    @property
    def true_levels(self) -> Array | None:
        return np.array(self._true_levels) if self._wants_truth else None

    def __call__(self, sample: Sample) -> bool:
        if self._wants_truth:
            self._true_levels.append(self._rig.true_levels())
        self._samples.append(sample)
        self._faulty.append(sample.fault)
        for name, flags in self._loud.items():
            flags.append(sample.scored and name in sample.verdicts and sample.verdicts[name].alarm)
        if self._prober:
            self._consider_probe(self._prober)
        if self._experiment.plan.search and len(self._samples) > self._experiment.plan.healthy_samples:
            age = ages(np.array(self._faulty))
            loud = [np.array(flags) for flags in self._loud.values()]
            self.is_decided = bool(age[-1] >= decided_after(self._experiment, loud, age))
        return self.is_decided

    def _consider_probe(self, detector: AnyDetector) -> None:
        hits = np.array(self._loud[detector.name]) & delayed(np.array(self._faulty))
        is_due = probe_row(self._experiment, detector, hits) == len(hits) - 1
        if not is_due or not all(each.valid for each in self._samples):
            return
        levels = np.array([each.levels for each in self._samples])
        flows = np.array([each.flows for each in self._samples])
        if pump := wanted_probe(self._experiment, detector, levels, flows, hits):
            self._rig.probe(pump)


class RigTrials:
    """`checkpoint` is called while waiting, and may raise to abandon the stretch.

    Unless the plan keeps the plant, an emulator gets a new one for each stretch, as each trial of a batch does.
    """

    def __init__(self, rig: Rig, keep_plant: bool, checkpoint: Callable[[], None]) -> None:
        self._rig = rig
        self._checkpoint = checkpoint
        self._healthy = HealthyRig(rig)
        self.keeps_plant = keep_plant or rig.apparatus.kind != "emulator"
        self._has_plant = False
        self._tank3_rest_cm: dict[tuple[float, float], Array] = {}

    def forget_plant(self) -> None:
        """The next stretch on an emulator begins with a new one."""
        self._has_plant = False

    def _wait(self, *progress: object) -> None:
        self._checkpoint()

    def _begin(self, experiment: Experiment, folder: Path, case: Case, seed: int) -> int | None:
        """Gives the samples that settling took, or None if the time ran out."""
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
        recovery = Recovery(
            np.array(setpoint), long_block_samples(experiment), self._tank3_rest_cm.get(setpoint, np.nan)
        )
        samples = self._healthy.settle(experiment.plan.settle_timeout_s, self._wait, recovery)
        self._tank3_rest_cm[setpoint] = recovery.rest_cm
        return samples

    def healthy(self, experiment: Experiment, folder: Path, samples: int, seed: int) -> Run:
        """At the first set point. A grid's sweep of noise or mismatch is a test, so this is of the plant as it is."""
        case = experiment.cases[0]
        if not (self.keeps_plant or experiment.plan.search):
            case = case._replace(noise=None, mismatch=0.0)
        self._begin(experiment, folder, case, seed)
        self._healthy.record(samples, "Recording", self._wait)
        self._healthy.stop_scoring()
        return load_run(folder)

    def trial(self, experiment: Experiment, slot: int, folder: Path) -> Outcomes:
        """Settle, run healthy, inject and remove the fault. A trip is an outcome, and leaves the rig tripped."""
        outcomes = Outcomes.blank(1, len(experiment.detectors))
        settle_samples = None
        try:
            settle_samples = self._begin(experiment, folder, experiment.case(slot), experiment.seed(slot))
            if settle_samples is None:
                outcomes.status[0] = Status.UNSETTLED
            else:
                outcomes = self._settled_trial(experiment, slot, folder)
        except TripError:
            outcomes.status[0] = Status.TRIP
        outcomes.settle_samples[0] = settle_samples or 0
        outcomes.measure("rig_samples")[0] = self._rig.samples + experiment.plan.recovery_samples
        return outcomes

    def _settled_trial(self, experiment: Experiment, slot: int, folder: Path) -> Outcomes:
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
        run = load_run(folder)
        if not has_gap(run):
            return scored_run(experiment, slot, run, script.true_levels)
        outcomes = Outcomes.blank(1, len(experiment.detectors))
        outcomes.status[0] = Status.GAP
        return outcomes

    def recover(self, samples: int) -> None:
        self._rig.run(samples, waiting=self._wait)
