"""Scores new designs on the kept runs of an old campaign."""

from collections.abc import Sequence

from designs.detector import window_of
from designs.files import PathLike
from models.base import InputError, Progress, no_progress
from rig.campaigns.experiment import Experiment
from rig.campaigns.folder import CampaignFolder, CampaignInfo
from rig.campaigns.outcomes import Outcomes, Status
from rig.campaigns.outputs import write_outputs
from rig.campaigns.summary import Summary
from rig.campaigns.trials import audited, scored_run, zeroed_on
from rig.replaying import DetectorSource, check_periods, load_detectors
from rig.runs.run import load_run
from rig.runs.writer import check_new_folder


def rescore(
    campaign: PathLike, detectors: Sequence[DetectorSource], out: PathLike, *, progress: Progress = no_progress
) -> Summary:
    """Write a new campaign folder with these detectors' results. The old one is only read."""
    old, loaded = CampaignFolder(campaign), load_detectors(detectors)
    info, recorded = old.info, old.outcomes()
    if info.mode == "batch":
        raise InputError(
            f"{campaign}: a batch keeps no runs; run its plan again with the new designs, and the trials are the same"
        )
    if not loaded:
        raise InputError("give at least one --design")
    check_periods(loaded, info.setup.period_s)
    if info.plan.healthy_samples < (longest := max(map(window_of, loaded))):
        raise InputError(
            f"{campaign}: its trials have {info.plan.healthy_samples} healthy samples, under a window of {longest}"
        )
    plan = info.plan.model_copy(update={"designs": []})
    experiment, path = (
        Experiment(plan, info.setup.profile, tuple(loaded), None, info.setup.period_s),
        check_new_folder(out),
    )
    new_info = CampaignInfo.new(experiment, "modbus", info.setup).model_copy(update={"controller": info.controller})
    zeroed = zeroed_on(experiment, load_run(old.path / "runs" / "zero")) if old.zeroed else []
    experiment = experiment.using(zeroed)
    parts = []
    for trial, status in enumerate(recorded.status):
        progress("Scoring trials", trial, len(recorded))
        sound = status == Status.OK
        parts.append(
            scored_run(experiment, trial, load_run(old.run_folder(trial))) if sound else Outcomes.blank(1, len(loaded))
        )
        parts[-1].status[0], parts[-1].settle_samples[0] = status, recorded.settle_samples[trial]
    new = CampaignFolder.resumed(path, new_info)
    if zeroed:
        new.add_zeroed(zeroed)
    if old.audits:
        new.add_audits(audited(experiment, load_run(old.path / "runs" / "audit")))
    if parts:
        new.add(Outcomes.joined(parts))
    return write_outputs(new)
