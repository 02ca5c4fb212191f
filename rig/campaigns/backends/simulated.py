"""Simulates many trials at once, with the same results as through Modbus."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from designs.detector import has_memory, window_of
from designs.judging import judge
from designs.protocols import Verdicts
from models.base import Array
from rig.campaigns.analysis.diagnosis import probe_row, prober, wanted_probe
from rig.campaigns.analysis.scoring import TrialData, in_parts, score
from rig.campaigns.backends.base import Backend, Session
from rig.campaigns.backends.live import Live
from rig.campaigns.backends.simulation import FLOWS, LEVELS, Simulation
from rig.campaigns.backends.workers import Workers
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.emulator.physics import emulated, fingerprint
from rig.loop.connection import emulated_apparatus
from rig.loop.probe import PROBE_S, Probe
from rig.loop.rig import Rig
from rig.runs.run import RunInfo
from rig.runs.scoring import delayed


class Simulated(Backend):
    """Runs trials as a batch. `connect` gives a rig on the emulator, for any zero and for the chance of an alarm."""

    mode = "batch"

    def __init__(self, experiment: Experiment, workers: Workers, connect: Callable[[], Rig]) -> None:
        profile = experiment.profile
        apparatus = emulated_apparatus(profile, fingerprint(emulated(profile)))
        super().__init__(experiment, RunInfo.new(experiment.period_s, apparatus, profile, "batch"))
        self._workers = workers
        self._connect = connect

    @contextlib.contextmanager
    def prepared(self, session: Session) -> Iterator[None]:
        experiment = self.experiment
        if experiment.plan.zero or experiment.ends_at_alarm:
            with self._connect() as rig, (live := Live(experiment, rig)).connected(session):
                live.zero_if_due()
                if experiment.ends_at_alarm:
                    live.audit_if_due(may_wait=False)
            experiment = live.experiment
        self.experiment = session.folder.bound(experiment)
        yield

    def outcomes(self, chosen: tuple[int, ...], slots: Array) -> Generator[Outcomes, None, None]:
        experiment = self.experiment.choosing(chosen)
        return self._workers.outcomes(partial(simulate, experiment), experiment, slots)


def simulate(experiment: Experiment, slots: Array) -> Outcomes:
    """Simulate and score these trials. Each outcome depends on its slot alone, never on the others."""
    plan = experiment.plan
    outcomes = Outcomes.blank(len(slots), len(experiment.detectors))
    groups = defaultdict(list)
    for row, number in enumerate(experiment.case_numbers(slots).tolist()):
        case = experiment.cases[number]
        groups[case.noise, case.mismatch, case.controller].append(row)
    for rows in map(np.array, groups.values()):
        trials = _Trials(experiment, slots[rows], {})
        # A trial is the same up to its probe, so it is run once to find that, and again to make it.
        if probes := trials.wanted_probes():
            trials = _Trials(experiment, slots[rows], probes)
        simulation = trials.simulation
        outcomes.status[rows] = simulation.status
        outcomes.settle_samples[rows] = simulation.start
        outcomes.measure("rig_samples")[rows] = plan.trial_samples  # for those that are spoilt
        for some in in_parts(np.flatnonzero(simulation.status == Status.OK), experiment):
            score(outcomes, rows[some], slots[rows[some]], experiment, trials.data(some))
    outcomes.measure("rig_samples")[:] += outcomes.settle_samples + plan.recovery_samples
    return outcomes


class _Trials:
    """A finished simulation. `probes` are by trial, and count from each trial's first sample after settling."""

    def __init__(self, experiment: Experiment, slots: Array, probes: dict[int, Probe]) -> None:
        self._experiment = experiment
        self._probes = probes
        self.simulation = Simulation(experiment, slots, probes)
        self._history = history = self.simulation.run()
        by_trial = history.transpose(2, 0, 1)
        valid = np.ones(len(history), bool)
        self._remembered = {
            each.name: judge(each, by_trial[..., LEVELS], by_trial[..., FLOWS], valid, experiment.period_s)
            for each in experiment.detectors
            if has_memory(each)
        }

    def data(self, trials: Array) -> TrialData:
        experiment = self._experiment
        simulation = self.simulation
        length = experiment.plan.trial_samples
        starts = simulation.start[trials]
        before = max(map(window_of, experiment.detectors)) - 1  # as on a rig, the settling fills the first windows
        samples = np.zeros((len(trials), before + length, self._history.shape[1]))
        for row, (trial, start) in enumerate(zip(trials.tolist(), starts.tolist(), strict=True)):
            samples[row, : max(before - start, 0)] = self._history[0, :, trial]
            samples[row, max(before - start, 0) :] = self._history[max(start - before, 0) : start + length, :, trial]
        rows = starts[:, None] + np.arange(length)
        verdicts = []
        for detector in experiment.detectors:
            if remembered := self._remembered.get(detector.name):
                verdicts.append(Verdicts(*(part[trials[:, None], rows] for part in remembered)))
                continue
            window = window_of(detector)
            used = samples[:, before - window + 1 :]
            valid = np.ones(used.shape[1], bool)
            judged = judge(detector, used[..., LEVELS], used[..., FLOWS], valid, experiment.period_s)
            verdicts.append(Verdicts(*(part[:, window - 1 :] for part in judged)))
            verdicts[-1].J[rows < window - 1] = np.nan
        truth = simulation.truth(trials)
        if self._probes:
            scored = np.ones((len(trials), length), bool)
            for row, trial in enumerate(trials.tolist()):
                if probe := self._probes.get(trial):
                    scored[row, probe.start : probe.start + probe.unscored] = False
            truth = truth._replace(scored=scored)
        samples = samples[:, before:]
        return TrialData(
            levels=samples[..., LEVELS],
            flows=samples[..., FLOWS],
            setpoints=simulation.setpoints(trials),
            truth=truth,
            verdicts=verdicts,
            readings=samples[..., simulation.readings_at],
            probed=np.isin(trials, list(self._probes)),
            true_levels=samples[..., -3:] if experiment.keep_data else None,
        )

    def wanted_probes(self) -> dict[int, Probe]:
        experiment = self._experiment
        probes: dict[int, Probe] = {}
        if (detector := prober(experiment)) is None:
            return probes
        for trial in np.flatnonzero(self.simulation.status == Status.OK).tolist():
            data = self.data(np.array([trial]))
            J = np.where(delayed(data.truth.fault), data.verdicts[experiment.detectors.index(detector)].J, np.nan)[0]
            if (row := probe_row(experiment, detector, J)) is None:
                continue
            so_far = slice(row + 1)
            if pump := wanted_probe(experiment, detector, data.levels[0, so_far], data.flows[0, so_far], J[so_far]):
                probes[trial] = Probe.at(pump, row + 1, PROBE_S, experiment.period_s, experiment.detectors)
        return probes
