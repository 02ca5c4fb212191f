"""Campaigns on a named apparatus: with its applied designs, listed, and resumed as they were begun."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from designs.files import FORMAT, PathLike, read_document
from designs.schemes import find_scheme
from models.base import InputError
from models.notices import the_detector
from models.plant import VALVE_NAMES
from rig.campaigns.campaign import Campaign
from rig.campaigns.plan import Plan
from rig.campaigns.store.folder import SUMMARY_FILE, CampaignFolder
from rig.campaigns.store.info import INFO_FILE, read_info
from rig.campaigns.summary import Summary, summarise
from rig.faults.kinds import WaterFault
from rig.profiles.profile import Profile
from rig.replaying import DetectorSource, load_detectors
from rig.stations.places import STATIONS, data_folders
from rig.stations.record import same_place
from rig.stations.station import Station

# A fitted model or a tuned controller is no reason to give up a campaign. These would make its old profile unsafe.
_SAFETY_SECTIONS = {
    "channels": "wiring or calibration",
    "watchdog": "watchdog",
    "sequence": "start and stop writes",
    "interlock": "interlocks",
    "limits": "limits",
    "link": "link settings",
}


@dataclass(frozen=True)
class Unfinished:
    folder: Path
    plan: Plan
    detectors: list[str]
    batch: bool
    done: int
    trials: int

    def __str__(self) -> str:
        return f'the campaign "{self.plan.name}" of {self.folder.name[:10]}, at {self.done} of {self.trials} trials'


@dataclass(frozen=True)
class Earlier:
    """A campaign in a list. `outcome` is its summary's, or "damaged"."""

    folder: Path
    name: str
    begun: str
    outcome: str
    verdict: str


def hand_valves(plan: Plan, profile: Profile) -> list[str]:
    """Return the names of the valves that a person must turn for this plan."""
    faults = (fault for case in plan.cases() for fault, _ in case.faults)
    used = {fault.valve_index for fault in faults if isinstance(fault, WaterFault) and fault.by == "valve"}
    valves = enumerate(profile.channels.valves)
    return [VALVE_NAMES[index] for index, valve in valves if index in used and valve and valve.kind == "manual"]


def with_applied_designs(station: Station, plan: Plan) -> Plan:
    """A plan with no designs gets the applied ones. A name such as "leak" means the applied design of that name."""
    if plan.designs and not any(map(find_scheme, plan.designs)):
        return plan
    applied = {each.name: source for source, each in reversed(station.loaded_designs().items())}
    designs = [applied.get(each, each) if find_scheme(each) else each for each in plan.designs]
    return plan.model_copy(update={"designs": designs or station.designs})


def campaign_on(
    station: Station,
    plan: Plan,
    folder: PathLike,
    detectors: Sequence[DetectorSource] = (),
    **options: Any,
) -> Campaign:
    """Make a new campaign, or the one that `folder` holds, with the profile and the designs that it began with."""
    if not (Path(folder) / INFO_FILE).is_file():
        plan = with_applied_designs(station, plan)
        return Campaign(plan, folder, profile=station.profile, detectors=detectors, **options)
    info = read_info(Path(folder))
    if info.mode == "modbus":
        owner = Path(folder).absolute().parent.parent
        if owner.parent.name == STATIONS and owner.name != station.name:
            raise InputError(f"{folder}: was begun on {owner.name}; choose that apparatus to go on with it")
        _check_still_true(station, info.setup.profile, folder)
    wanted = [each.name for each in load_detectors([*plan.designs, *detectors])]
    if new := [name for name in wanted if name not in [each.name for each in info.detectors]]:
        raise InputError(f"{folder}: was begun without {the_detector(*new)}; begin a new campaign")
    at_hand = {each.name: each for each in (*load_detectors(detectors), *(d for d in info.setup.designs if d.runnable))}
    if missing := [each.name for each in info.detectors if each.name not in at_hand]:
        raise InputError(f"{folder}: needs {the_detector(*missing)}; choose the Python file again")
    return Campaign(
        plan.model_copy(update={"designs": []}),
        folder,
        profile=info.setup.profile,
        detectors=[at_hand[each.name] for each in info.detectors],
        **options,
    )


def _check_still_true(station: Station, begun_with: Profile, folder: PathLike) -> None:
    then = begun_with.model_dump()
    present = station.profile.model_dump()
    for section, title in _SAFETY_SECTIONS.items():
        if then[section] != present[section]:
            raise InputError(
                f"{folder}: was begun before a change to the {title} of {station.name}; "
                "go back to the earlier profile to finish it, or begin a new campaign"
            )


def _folders(station: Station) -> Iterator[Path]:
    """Yield an apparatus's campaign folders. Those that the first release kept apart are known by their port."""
    for data in data_folders():
        for file in (data / STATIONS / station.name / "campaigns").glob(f"*/{INFO_FILE}"):
            yield file.parent
        for file in (data / "campaigns").glob(f"*/{INFO_FILE}"):
            with contextlib.suppress(InputError):
                if _ran_on(station, file.parent):
                    yield file.parent


def unfinished_campaigns(station: Station) -> list[Unfinished]:
    """Return the campaigns that can go on, newest first."""
    found = []
    for path in _folders(station):
        with contextlib.suppress(InputError):  # a damaged one cannot go on; opening it says why
            if _complete(path):
                continue
            folder = CampaignFolder(path)
            info = folder.info
            if info.recordings:  # it takes seconds, and goes on only with the same --on
                continue
            names = [each.name for each in info.detectors]
            batch = info.mode == "batch"
            found.append(Unfinished(path, info.plan, names, batch, folder.done, folder.experiment.trials))
    return sorted(found, key=lambda each: each.folder.name, reverse=True)


def earlier_campaigns(station: Station) -> list[Earlier]:
    """List them newest first, finished or not."""
    found = map(_earlier, _folders(station))
    return sorted(found, key=lambda each: (each.begun, each.folder.name), reverse=True)


def _earlier(path: Path) -> Earlier:
    try:
        info = read_info(path)
        kept = _kept_verdict(path)
        if kept is None:
            summary = summarise(CampaignFolder(path))
            kept = summary.outcome, headline(summary)
    except InputError as error:
        return Earlier(path, path.name, "", "damaged", str(error))
    return Earlier(path, info.plan.name, info.setup.created, *kept)


def _kept_verdict(path: Path) -> tuple[str, str] | None:
    """A complete campaign's outcome and verdict, without reading its journal, if this release worded them."""
    with contextlib.suppress(InputError):
        match kept := read_document(path / SUMMARY_FILE, "JSON"):
            case {"complete": True, "outcome": str(outcome), "verdict": [str(verdict), *_]} if (
                kept.get("format") == FORMAT
            ):
                return outcome, verdict
    return None


def headline(summary: Summary) -> str:
    """The verdict in one sentence, with no word of the command line."""
    if not summary.complete:
        return f"It stopped after {summary.trials_done:,} of {summary.trials_planned:,} trials."
    return summary.verdict[0]


def _complete(folder: Path) -> bool:
    """Return whether a campaign is complete, without reading a journal that may hold a million trials."""
    return (folder / SUMMARY_FILE).is_file() and read_document(folder / SUMMARY_FILE, "JSON").get("complete") is True


def _ran_on(station: Station, folder: Path) -> bool:
    port = read_info(folder).setup.port
    return station.built_in if port == "batch" else same_place(station.port, port)


def folder_for(station: Station, plan: Plan, batch: bool) -> Path:
    """Return the folder of this plan's newest unfinished campaign, so that a command resumes, or else a new one."""
    names = {each.name for each in load_detectors(plan.designs)}
    for each in unfinished_campaigns(station):
        same_plan = each.plan.model_copy(update={"designs": plan.designs}) == plan.keeping_method_of(each.plan)
        if same_plan and each.batch == batch and names <= set(each.detectors):
            return each.folder
    return station.new_path("campaigns")
