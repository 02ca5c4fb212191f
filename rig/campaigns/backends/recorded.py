"""Lays a campaign's faults over recorded healthy runs, in place of a rig."""

import contextlib
import math
import zlib
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from designs.judging import judge
from designs.protocols import Verdicts
from models.base import Array, InputError
from models.series import whole_window
from rig.campaigns.analysis.scoring import TrialData, in_parts, score
from rig.campaigns.backends.base import Backend, Session
from rig.campaigns.backends.openings import add_audit, zeroed_on, zeroing_samples
from rig.campaigns.backends.simulation import faults_of
from rig.campaigns.backends.workers import Workers
from rig.campaigns.experiment import Experiment
from rig.campaigns.plan import Plan
from rig.campaigns.store.info import Recorded
from rig.campaigns.store.outcomes import Outcomes
from rig.faults.checks import check_over_recording
from rig.runs.run import Run, RunInfo
from rig.runs.scoring import Truth, leaking_tank

_GOLDEN = 0.6180339887498949
_NEEDS_A_RIG = {
    "setpoint": "other set points",
    "moves": "other set points",
    "probe": "a pump's pause",
    "noise": "other noise",
    "mismatch": "another plant",
    "most_hours": "more hours",
}


def check_plan(experiment: Experiment) -> None:
    """Refuse what only a rig or a simulation can give."""
    if list(experiment.controllers.values()) != [None]:
        raise InputError("a recording cannot show another controller; leave that out, or run the plan as a batch")
    for key, what in _NEEDS_A_RIG.items():
        if getattr(experiment.plan, key) != Plan.model_fields[key].default:
            raise InputError(f"{key}: a recording cannot give {what}; remove it, or run the plan as a batch")


@dataclass(frozen=True, eq=False)
class Recordings:
    """The runs' rows, end to end. `starts` are those at which a whole trial has healthy samples."""

    runs: tuple[Run, ...]
    zero_run: Run | None
    levels: Array
    flows: Array
    setpoints: Array
    starts: Array
    recorded: list[Recorded]

    @classmethod
    def of(cls, runs: Sequence[Run], experiment: Experiment) -> Self:
        """Join the runs. The first healthy samples go to any zero, and so to no trial."""
        for run in runs:
            if not math.isclose(run.period_s, experiment.period_s, rel_tol=1e-6):
                raise InputError(
                    f"{run.name}: has a period of {run.period_s:g} s, and the campaign has {experiment.period_s:g} s; "
                    "give recordings with one period, and designs made at that period, as commissioning's are"
                )
        trial_samples = experiment.plan.trial_samples + experiment.longest_lead_in
        runs = list(runs)
        zero_run = None
        if for_zero := zeroing_samples(experiment):
            early = np.cumsum(runs[0].healthy_series().valid) <= for_zero
            zero_run = replace(runs[0], scored=runs[0].scored & early)
            runs[0] = replace(runs[0], scored=runs[0].scored & ~early)
        usable = [run.healthy_series().valid & ~run.fault for run in runs]
        recorded = [_recorded(run, rows, trial_samples) for run, rows in zip(runs, usable, strict=True)]
        for number, each in enumerate(recorded):
            if each.checksum in [other.checksum for other in recorded[:number]]:
                raise InputError(f"{each.name}: has the same samples as another recording; give each once")
            if not each.stretches:
                period_s = runs[number].period_s
                longest_s = max(_lengths(usable[number]), default=0) * period_s
                spent = ", after what the zero takes" if zero_run and not number else ""
                raise InputError(
                    f"{each.name}: is too short: its longest healthy stretch without a gap lasts {longest_s:g} s"
                    f"{spent}, and a trial takes {trial_samples * period_s:g} s; record for longer, "
                    "or lower healthy_s and faulty_s"
                )
        ends = np.concatenate([whole_window(rows, trial_samples) for rows in usable])
        return cls(
            runs=tuple(runs),
            zero_run=zero_run,
            levels=np.concatenate([run.levels for run in runs]),
            flows=np.concatenate([run.flows for run in runs]),
            setpoints=np.concatenate([run.setpoints for run in runs]),
            starts=np.flatnonzero(ends) - trial_samples + 1,
            recorded=recorded,
        )

    def check_faults(self, experiment: Experiment) -> None:
        """Refuse a fault that cannot be laid over the levels and flows of some run."""
        for run in self.runs:
            rows = run.healthy_series().valid
            typical = [np.median(values[rows], axis=0, keepdims=True) for values in (run.levels, run.flows)]
            for fault in dict.fromkeys(fault for case in experiment.cases for fault, _ in case.faults):
                check_over_recording(fault, experiment.profile, *typical)

    def first_rows(self, slots: Array, seed: int) -> Array:
        """Return where each trial begins. Steps of the golden ratio spread each case evenly over the recordings."""
        places = (np.random.default_rng(seed).random() + slots * _GOLDEN) % 1
        return np.asarray(self.starts[(places * len(self.starts)).astype(int)])


def _lengths(rows: Array) -> list[int]:
    edges = np.flatnonzero(np.diff(rows.astype(int), prepend=0, append=0))
    return list((edges[1::2] - edges[::2]).tolist())


def _recorded(run: Run, usable: Array, trial_samples: int) -> Recorded:
    checksum = zlib.crc32(np.hstack([run.levels, run.flows])[run.valid].tobytes())
    stretches = [length for length in _lengths(usable) if length >= trial_samples]
    return Recorded(name=run.name, checksum=checksum, stretches=stretches)


class OverRecordings(Backend):
    mode = "recording"

    def __init__(self, experiment: Experiment, recordings: Recordings, workers: Workers) -> None:
        apparatus = recordings.runs[0].info.apparatus
        super().__init__(experiment, RunInfo.new(experiment.period_s, apparatus, experiment.profile, "recording"))
        self.recorded = recordings.recorded
        self._recordings = recordings
        self._workers = workers

    @contextlib.contextmanager
    def prepared(self, session: Session) -> Iterator[None]:
        folder = session.folder
        zero_run = self._recordings.zero_run
        zeroed = zeroed_on(self.experiment, zero_run) if zero_run else []
        if zero_run and not folder.zeros:
            folder.add_zero(zeroed, zero_run.info.apparatus.day, samples=0)
        self.experiment = folder.bound(self.experiment.using(zeroed))
        if folder.audits is None:
            add_audit(folder, self.experiment, self._recordings.runs)
        yield

    def outcomes(self, chosen: tuple[int, ...], slots: Array) -> Generator[Outcomes, None, None]:
        experiment = self.experiment.choosing(chosen)
        return self._workers.outcomes(partial(superimposed, experiment, self._recordings), experiment, slots)


def superimposed(experiment: Experiment, recordings: Recordings, slots: Array) -> Outcomes:
    """Lay these trials' faults over the recordings, and score them."""
    length = experiment.plan.trial_samples
    faults, case_of = faults_of(experiment, slots)
    rows = recordings.first_rows(slots, experiment.plan.seed)[:, None] + np.arange(length + experiment.longest_lead_in)
    levels, flows = recordings.levels[rows], recordings.flows[rows]
    trials = np.arange(len(slots))[:, None]
    own = np.array([experiment.lead_in(slot) for slot in slots.tolist()])[:, None] + np.arange(length)
    levels[trials, own], flows[trials, own] = faults.laid_over(levels[trials, own], flows[trials, own])
    leak_tank = leaking_tank(faults.leaking)
    everywhere = np.ones(rows.shape[1], bool)
    outcomes = Outcomes.blank(len(slots), len(experiment.detectors))
    for some in in_parts(np.arange(len(slots)), experiment):
        judged = (judge(e, levels[some], flows[some], everywhere, experiment.period_s) for e in experiment.detectors)
        data = TrialData(
            levels=levels[trials[some], own[some]],
            flows=flows[trials[some], own[some]],
            setpoints=recordings.setpoints[rows[trials[some], own[some]]],
            truth=Truth(
                everywhere[:length], everywhere[:length], faults.faulty[case_of[some]], leak_tank[case_of[some]]
            ),
            verdicts=[Verdicts(*(np.take_along_axis(part, own[some], 1) for part in each)) for each in judged],
        )
        score(outcomes, some, slots[some], experiment, data)
    outcomes.measure("rig_samples")[:] = 0
    return outcomes
