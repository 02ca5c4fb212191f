"""Scores new designs on the kept runs of an old campaign."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from designs.detector import window_of
from designs.files import PathLike
from models.base import InputError, Progress, no_progress
from rig.campaigns.backends.live_trials import scored_run
from rig.campaigns.backends.openings import add_audit, zeroed_on
from rig.campaigns.experiment import Experiment
from rig.campaigns.report.files import write_outputs
from rig.campaigns.results import Summary
from rig.campaigns.store.folder import CampaignFolder, CampaignInfo
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.replaying import DetectorSource, check_periods, load_detectors
from rig.runs.run import load_run
from rig.runs.writer import check_new_folder


def rescore(
    campaign: PathLike, detectors: Sequence[DetectorSource], out: PathLike, *, progress: Progress = no_progress
) -> Summary:
    """Write a new campaign folder with these detectors' results. The old one is only read."""
    old = CampaignFolder(campaign)
    loaded = load_detectors(detectors)
    info = old.info
    plan = old.experiment.plan
    if info.mode != "modbus":
        raise InputError(
            f"{campaign}: a batch keeps no runs; run its plan again with the new designs, and the trials are the same"
        )
    if plan.search:
        raise InputError(
            f"{campaign}: a search ends each trial at its own design's alarm, too soon for another; "
            "search again with the new design, which --on can do without the rig"
        )
    if not loaded:
        raise InputError("give at least one --design")
    check_periods(loaded, info.setup.period_s)
    if plan.healthy_samples < (longest := max(map(window_of, loaded))):
        raise InputError(
            f"{campaign}: its trials have {plan.healthy_samples} healthy samples, under a window of {longest}"
        )
    path = check_new_folder(out)
    experiment = replace(old.experiment, detectors=tuple(loaded), keep_data=False)
    new_info = CampaignInfo.new(info.plan.model_copy(update={"designs": []}), experiment, "modbus", info.setup)
    new_info = new_info.model_copy(update={"controller": info.controller, "earlier_plans": info.earlier_plans})
    # Nothing is written until every run has been read.
    zero_runs = {zero.done: load_run(old.path / "runs" / zero.run) for zero in old.zeros}
    zeroed = {done: zeroed_on(experiment, run) for done, run in zero_runs.items()}
    audit_runs = [load_run(old.path / "runs" / "audit")] if old.audits else []
    parts = []
    current = experiment
    for trial in range(old.done):
        progress("Scoring trials", trial, old.done)
        if trial in zeroed:
            current = experiment.using(zeroed[trial])
        parts.append(_rescored(old, current, trial))
    new = CampaignFolder.resumed(path, new_info)
    if audit_runs:
        add_audit(new, experiment.using(zeroed.get(0, [])), audit_runs)
    for first, end in itertools.pairwise(sorted({0, *zeroed, old.done})):
        if first in zeroed:
            new.add_zero(zeroed[first], zero_runs[first].info.apparatus.day, len(zero_runs[first]))
        new.add(experiment, Outcomes.joined(parts[first:end]))
    return write_outputs(new)


def _rescored(old: CampaignFolder, experiment: Experiment, trial: int) -> Outcomes:
    recorded = old.outcomes()
    if recorded.status[trial] == Status.OK:
        outcomes = scored_run(experiment, int(experiment.order[trial]), load_run(old.run_folder(trial)))
    else:
        outcomes = Outcomes.blank(1, len(experiment.detectors))
    outcomes.status[0] = recorded.status[trial]
    outcomes.settle_samples[0] = recorded.settle_samples[trial]
    outcomes.measure("rig_samples")[0] = recorded.measure("rig_samples")[trial]
    return outcomes
