"""Scores new designs on the kept runs or the kept data of an old campaign."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designs.detector import window_of
from designs.files import PathLike
from designs.judging import judge
from models.base import Array, InputError, Progress, no_progress
from rig.campaigns.analysis.scoring import TrialData, in_parts, score
from rig.campaigns.backends.live_trials import scored_run
from rig.campaigns.backends.openings import add_audit, between_trials, zeroed_on
from rig.campaigns.backends.simulation import faults_of
from rig.campaigns.experiment import Experiment
from rig.campaigns.report.files import write_outputs
from rig.campaigns.store.dataset import DATA_FILE, kept_samples
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.campaigns.summary import Summary, summarise
from rig.replaying import DetectorSource, check_periods, load_detectors
from rig.runs.run import SAMPLES_FILE, load_run
from rig.runs.scoring import Truth, leaking_tank
from rig.runs.writer import check_new_folder


def rescore(
    campaign: PathLike, detectors: Sequence[DetectorSource], out: PathLike, *, progress: Progress = no_progress
) -> Summary:
    """Write a new campaign folder with these detectors' results. The old one is only read."""
    old = CampaignFolder(campaign)
    experiment = replace(old.experiment, detectors=tuple(load_detectors(detectors)), keep_data=False)
    _check(old, experiment)
    path = check_new_folder(out)
    # Nothing is written until everything has been read.
    zero_runs = {zero.done: load_run(old.path / "runs" / zero.run) for zero in old.zeros}
    zeroed = {done: zeroed_on(experiment, run) for done, run in zero_runs.items()}
    audit = old.path / "runs" / "audit"
    audit_runs = [load_run(audit)] if old.audits is not None and audit.is_dir() else []
    has_runs = old.info.mode == "modbus"
    between = between_trials(old) if has_runs and experiment.audits_between_trials else []
    parts = {}
    for first, end in itertools.pairwise(sorted({0, *zeroed, old.done})):
        current = experiment.using(zeroed.get(first, []))
        parts[first] = _from_runs(old, current, first, end, progress) if has_runs else _from_data(old, current)
    new = CampaignFolder.resumed(path, old.info.rescored(experiment, old.done))
    if audit_runs or between:
        add_audit(new, experiment.using(zeroed.get(0, [])), audit_runs, between=between)
    recorded = old.outcomes()
    for first, outcomes in parts.items():
        if first in zeroed:
            new.add_zero(zeroed[first], zero_runs[first].info.apparatus.day, len(zero_runs[first]))
        rows = slice(first, first + len(outcomes))
        outcomes.status = recorded.status[rows]
        outcomes.settle_samples = recorded.settle_samples[rows]
        outcomes.measure("rig_samples")[:] = recorded.measure("rig_samples")[rows]
        new.add(experiment.trial_order.chosen, outcomes)
    summary = summarise(new)
    write_outputs(new, summary)
    return summary


def _check(old: CampaignFolder, experiment: Experiment) -> None:
    healthy_samples = experiment.plan.healthy_samples
    if old.info.mode != "modbus" and not (old.path / DATA_FILE).is_file():
        raise InputError(
            f"{old.path}: a batch keeps no samples without --keep-data; "
            "run its plan again with the new designs, and the trials are the same"
        )
    if experiment.ends_at_alarm:
        raise InputError(
            f"{old.path}: a search by hit or miss ends each trial at its own design's alarm, too soon for another; "
            "search again with the new design, which --on can do without the rig"
        )
    if not experiment.detectors:
        raise InputError("give at least one --design")
    check_periods(experiment.detectors, experiment.period_s)
    if healthy_samples < (longest := max(map(window_of, experiment.detectors))):
        raise InputError(f"{old.path}: its trials have {healthy_samples} healthy samples, under a window of {longest}")


def _from_runs(old: CampaignFolder, experiment: Experiment, first: int, end: int, progress: Progress) -> Outcomes:
    parts = []
    for trial in range(first, end):
        progress("Scoring trials", trial, old.done)
        if old.outcomes().status[trial] != Status.OK:
            parts.append(Outcomes.blank(1, len(experiment.detectors)))
            continue
        run = load_run(folder := old.run_folder(trial))
        if run.lost_rows:
            raise InputError(f"{folder / SAMPLES_FILE}: has lost its last {run.lost_rows} rows; restore the file")
        verdicts = [judge(each, run.levels, run.flows, run.valid, run.period_s) for each in experiment.detectors]
        parts.append(scored_run(experiment, int(experiment.order[trial]), run, verdicts))
    return Outcomes.joined(parts)


def _from_data(old: CampaignFolder, experiment: Experiment) -> Outcomes:
    trials = np.flatnonzero(old.outcomes().status == Status.OK)
    kept: dict[str, Array] = kept_samples(old.path, trials)
    outcomes = Outcomes.blank(old.done, len(experiment.detectors))
    valid = np.ones(experiment.plan.trial_samples, bool)
    for some in in_parts(np.arange(len(trials)), experiment):
        slots = experiment.order[trials[some]]
        faults, case_of = faults_of(experiment, slots)
        levels, flows = kept["levels"][some], kept["flows"][some]
        truth = Truth(valid, kept["scored"][some], kept["fault"][some], leaking_tank(faults.leaking)[case_of])
        verdicts = [judge(each, levels, flows, valid, experiment.period_s) for each in experiment.detectors]
        data = TrialData(levels, flows, kept["setpoints"][some], truth, verdicts)
        score(outcomes, trials[some], slots, experiment, data)
    outcomes.control = old.outcomes().control
    outcomes.steps = old.outcomes().steps
    return outcomes
