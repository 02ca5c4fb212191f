"""Many trials at once: simulated together or laid over recordings, then assessed as a trial through Modbus is."""

from collections import defaultdict

import numpy as np

from designs.detector import has_memory
from designs.judging import judge
from designs.protocols import Verdicts
from models.base import Array
from rig.campaigns.analysis.diagnosis import probe_row, prober, wanted_probe
from rig.campaigns.analysis.scoring import TrialData, assess
from rig.campaigns.backends.recorded import Recordings
from rig.campaigns.backends.simulation import FLOWS, LEVELS, Simulation
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.faults.trial_faults import TrialFaults
from rig.loop.probe import PROBE_S, Probe
from rig.runs.scoring import Truth, delayed, leaking_tank

SCORING_SAMPLES = 25_000  # few enough to stay in the processor's cache


def simulate(experiment: Experiment, slots: Array) -> Outcomes:
    """Each trial's outcome depends on its slot alone, never on its companions."""
    if experiment.recordings:
        return _laid_over(experiment, experiment.recordings, slots)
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
        valid = np.flatnonzero(simulation.status == Status.OK)
        step = max(1, SCORING_SAMPLES // experiment.plan.trial_samples)
        for first in range(0, len(valid), step):
            some = valid[first : first + step]
            assess(outcomes, rows[some], slots[rows[some]], experiment, trials.data(some))
    outcomes.measure("rig_samples")[:] += outcomes.settle_samples + plan.recovery_samples
    return outcomes


def _laid_over(experiment: Experiment, recordings: Recordings, slots: Array) -> Outcomes:
    length = experiment.plan.trial_samples
    numbers, case_of = np.unique(experiment.case_numbers(slots), return_inverse=True)
    timed = [experiment.timed(experiment.cases[number]) for number in numbers.tolist()]
    seeds = [experiment.seed(slot) for slot in slots.tolist()]
    faults = TrialFaults(experiment.profile, experiment.period_s, timed, case_of, length, seeds)
    rows = recordings.first_rows(slots, experiment.plan.seed)[:, None] + np.arange(length)
    levels, flows = faults.laid_over(recordings.levels[rows], recordings.flows[rows])
    leak_tank = leaking_tank(faults.leaking)
    everywhere = np.ones(length, bool)
    outcomes = Outcomes.blank(len(slots), len(experiment.detectors))
    step = max(1, SCORING_SAMPLES // length)
    for first in range(0, len(slots), step):
        some = np.arange(first, min(first + step, len(slots)))
        data = TrialData(
            levels=np.ascontiguousarray(levels[some]),
            flows=np.ascontiguousarray(flows[some]),
            readings=recordings.levels[rows[some]],
            setpoints=recordings.setpoints[rows[some]],
            truth=Truth(everywhere, everywhere, faults.faulty[case_of[some]], leak_tank[case_of[some]]),
            judged={},
            probed=np.zeros(len(some), bool),
        )
        assess(outcomes, some, slots[some], experiment, data)
    outcomes.measure("rig_samples")[:] = 0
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
            index: judge(each, by_trial[..., LEVELS], by_trial[..., FLOWS], valid, experiment.period_s)
            for index, each in enumerate(experiment.detectors)
            if has_memory(each)
        }

    def data(self, trials: Array) -> TrialData:
        simulation = self.simulation
        length = self._experiment.plan.trial_samples
        spans = [(trial, slice(simulation.start[trial], simulation.start[trial] + length)) for trial in trials.tolist()]
        samples = np.stack([self._history[rows, :, trial] for trial, rows in spans])
        truth = simulation.truth(trials)
        if self._probes:
            scored = np.ones((len(trials), length), bool)
            for row, trial in enumerate(trials.tolist()):
                if probe := self._probes.get(trial):
                    scored[row, probe.start : probe.start + probe.unscored] = False
            truth = truth._replace(scored=scored)
        return TrialData(
            levels=samples[..., LEVELS],
            flows=samples[..., FLOWS],
            readings=samples[..., simulation.readings_at],
            setpoints=simulation.setpoints(trials),
            truth=truth,
            judged={
                index: Verdicts(*(np.stack([part[trial, rows] for trial, rows in spans]) for part in verdicts))
                for index, verdicts in self._remembered.items()
            },
            probed=np.isin(trials, list(self._probes)),
            true_levels=samples[..., -3:] if self._experiment.keep_data else None,
        )

    def wanted_probes(self) -> dict[int, Probe]:
        experiment = self._experiment
        probes: dict[int, Probe] = {}
        if (detector := prober(experiment)) is None:
            return probes
        index = experiment.detectors.index(detector)
        valid = np.ones(experiment.plan.trial_samples, bool)
        for trial in np.flatnonzero(self.simulation.status == Status.OK).tolist():
            data = self.data(np.array([trial]))
            verdicts = data.judged.get(index) or judge(detector, data.levels, data.flows, valid, experiment.period_s)
            hits = ((verdicts.J > 1) & delayed(data.truth.fault))[0]
            if (row := probe_row(experiment, detector, hits)) is None:
                continue
            so_far = slice(row + 1)
            if pump := wanted_probe(experiment, detector, data.levels[0, so_far], data.flows[0, so_far], hits[so_far]):
                probes[trial] = Probe.at(pump, row + 1, PROBE_S, experiment.period_s, experiment.detectors)
        return probes
