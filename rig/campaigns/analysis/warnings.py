"""What a reader must know before trusting a campaign's numbers."""

from collections.abc import Iterator

import numpy as np

from models.notices import the_detector
from rig.campaigns.analysis.comparison import FEWEST_TRIALS
from rig.campaigns.analysis.rates import Tallies
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.folder import CampaignFolder
from rig.emulator.physics import emulated, fingerprint
from rig.faults.checks import SIZE_TOLERANCE, fault_warnings, model_warning, readings_at
from rig.faults.injector import effect_at, full_leaks_cm3s, valve_position
from rig.faults.kinds import Leak, WaterFault
from rig.loop.connection import emulated_apparatus
from rig.profiles.valves import flow_share
from rig.replaying import foreign_warnings
from rig.reports.tables import amount

MOST_NAMED_CASES = 3


def size_warnings(experiment: Experiment, mode: str, apparatus_kind: str) -> list[str]:
    """Return warnings about sizes that rest on an unmeasured valve or an unfitted model."""
    is_emulated = apparatus_kind == "emulator"
    firsts = (experiment.cases[numbers[-1]] for numbers in experiment.trial_order.families.values())
    faults = [fault for case in firsts for fault, _ in case.faults if isinstance(fault, WaterFault)]
    if mode == "recording":
        warning = model_warning(experiment.profile, is_emulated)
        return [warning] if warning and faults else []
    return list(
        dict.fromkeys(text for fault in faults for text in fault_warnings(fault, experiment.profile, is_emulated))
    )


def asked_cm3s(experiment: Experiment, case: Case) -> float | None:
    """A leak's flow at its onset. That of an opening is the model's, at the set point."""
    leak = case.fault
    if not isinstance(leak, Leak):
        return None
    if leak.flow_cm3s is not None:
        return leak.flow_cm3s
    profile = experiment.profile
    readings = readings_at(profile, experiment.setpoint(case))
    share = leak.opening or 0.0
    if leak.by == "valve":
        position = valve_position(profile, effect_at(leak, profile.plant, readings), leak.valve_index)
        share = float(flow_share(profile.valves, profile.plant, leak.valve_index, position))
    return round(float(share * full_leaks_cm3s(profile.plant, readings)[leak.valve_index]), 3)


def cautions(tallies: Tallies) -> Iterator[str]:
    folder = tallies.folder
    info = folder.info
    yield from _foreign(folder)
    for audit in folder.audits or ():
        if not audit.passed:
            cause = ". The recording may not be healthy, or the design may not fit it" if info.recordings else ""
            yield f"{the_detector(audit.design)} FAILED its audit: {audit.verdict}{cause}"
    names = [each.name for each in info.detectors if each.has_memory]
    if names and not (tallies.experiment.trial_order.controls or info.plan.search):
        yield (
            f"false alarms were not measured for {the_detector(*names)}: one with memory needs trials with no fault; "
            "run a new campaign with it"
        )
    if absent := set(info.plan.limits.designs or ()) - {each.name for each in info.detectors}:
        yield f"the plan's limits on {', '.join(sorted(absent))} were not checked, as no design here has that name"
    if info.plan.keep_plant and info.mode == "batch":
        yield "a batch has a new plant for each trial, whatever keep_plant says; leave out --batch to rehearse with one"
    yield from size_warnings(folder.experiment, info.mode, info.setup.apparatus.kind)
    yield from _wrong_sizes(tallies)
    if info.recordings:
        yield from _about_recordings(tallies)


def guarantee_holds(folder: CampaignFolder, name: str, conditions: str) -> bool:
    """Return whether a detector's guarantee covers the campaign's apparatus and day, under those conditions."""
    case = next(each for each in folder.experiment.cases if each.conditions == conditions)
    audits = [each.passed for each in folder.audits or () if each.design == name]
    for design in folder.designs:
        if design.name == name:
            apparatus = folder.info.setup.apparatus
            is_away = design.linear and not design.covers(readings_at(folder.experiment.profile, case.setpoint))
            if design.foreign(apparatus) or is_away or (design.outdated(apparatus) and not (audits or folder.zeros)):
                return False
    return all(audits) and not (case.noise or case.mismatch)


def _foreign(folder: CampaignFolder) -> list[str]:
    setup = folder.info.setup
    warnings = foreign_warnings(folder.designs, setup.apparatus)
    if folder.info.recordings:
        return warnings
    described = emulated_apparatus(setup.profile, fingerprint(emulated(setup.profile)))
    if setup.apparatus.kind == "emulator" and setup.apparatus != described:
        warnings.append(f"the emulator at {setup.port} does not simulate the plant of profile '{setup.profile.name}'")
    if warnings:
        return warnings
    changed = {(case.noise, case.mismatch) for case in folder.experiment.cases if case.noise or case.mismatch}
    others = {emulated_apparatus(setup.profile, fingerprint(emulated(setup.profile, *change))) for change in changed}
    if others - {setup.apparatus} and setup.designs:
        return ["the plan changes the noise or the plant, and a guarantee covers only noise that fits its calibration"]
    return []


def _wrong_sizes(tallies: Tallies) -> list[str]:
    """Warn of leaks for which the water balance clearly shows another flow than was asked for."""
    lost = tallies.outcomes.measure("lost_cm3s")
    errors = tallies.outcomes.measure("lost_error_cm3s")
    found = []
    for case, rows in zip(tallies.experiment.cases, tallies.valid, strict=True):
        if len(known := rows[~np.isnan(errors[rows])]) and (asked := asked_cm3s(tallies.experiment, case)):
            mean = float(lost[known].mean())
            error = np.linalg.norm(errors[known]) / len(known)
            if abs(mean - asked) > SIZE_TOLERANCE * asked + 4 * error:
                found.append(f"{amount(mean)} for {amount(asked, 'cm³/s')} ({case.title})")
    if not found:
        return []
    shown = "; ".join(found[:MOST_NAMED_CASES])
    return [f"the water balance shows other flows than were asked for: {shown}. Measure the valves, or use software"]


def _about_recordings(tallies: Tallies) -> Iterator[str]:
    info = tallies.folder.info
    names = {each.name for each in info.recordings}
    for design in info.setup.designs:
        if seen := names.intersection([*design.training.sources, *design.training.zeroed_on]):
            yield f"{the_detector(design.name)} was made from {min(seen)}, which flatters it; record another run"
    if (fewest := min(each.faulty for each in tallies.independent)) < FEWEST_TRIALS:
        yield (
            f"the recording is too short for some intervals: a fault and a window fit into it only {fewest:.1f} times, "
            f"and {FEWEST_TRIALS} are needed; record for longer, or lower faulty_s"
        )
