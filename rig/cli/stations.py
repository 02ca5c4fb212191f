"""The command `apparatus`, and what --apparatus means to the other commands."""

from typing import Annotated

import typer

from designs.design import load_design
from models.base import InputError
from rig.cli import options
from rig.cli.output import Output
from rig.link.ports import parse_port
from rig.procedures.audit_log import latest_audit
from rig.profiles.profile import Profile
from rig.profiles.storage import load_profile
from rig.reports.tables import TextTable, designs_table
from rig.stations.auditing import designs_as_audited, failed_audits
from rig.stations.campaigning import unfinished_campaigns
from rig.stations.catalogue import listed_runs, runs_table
from rig.stations.places import data_folder
from rig.stations.record import shown_time
from rig.stations.station import Station
from rig.stations.steps import STEPS

MOST_RUNS_SHOWN = 10


def chosen(context: typer.Context, name: str | None, port: str, profile: str) -> tuple[Station | None, str, Profile]:
    """The named apparatus with its own port and profile, or else none with those given."""
    if name is None:
        return None, port, load_profile(profile)
    for option in ("port", "profile"):
        if options.was_given(context, option):
            raise InputError(
                f"--apparatus has its own {option}; leave out --{option}, or change it with `tankrig apparatus`"
            )
    station = Station(name)
    for note in filter(None, (station.follow_origin(), station.risk())):
        Output.of(context).warn(note)
    return station, station.checked_port(), station.profile


def needed_for_out(station: Station | None) -> Station:
    if station is None:
        raise InputError("Missing option '--out'; give it, or name an --apparatus")
    return station


def whats_next(station: Station | None) -> list[str]:
    if station is None:
        return []
    steps = station.checklist()
    command = f' Run: tankrig {STEPS[steps.next.name].command} --apparatus "{station.name}"' if steps.next else ""
    return [steps.text + command]


def apparatus(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list them all.")] = None,
    port: Annotated[
        str | None, typer.Option(metavar="URL", help="Where it is connected. Adds NAME if it is new.")
    ] = None,
    profile: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="Use this profile from now on.")] = None,
    design: Annotated[
        list[str] | None, typer.Option(metavar="D", help="Apply this design, in place of the earlier ones. Repeatable.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List your named apparatus, or add, change or show one. The app shares them."""
    output = Output.of(context)
    if name is None:
        if port or profile or design:
            raise InputError("say which apparatus to change, as in: tankrig apparatus NAME --port URL")
        _list(output)
        return
    # Whatever is wrong must show before anything has changed.
    port = port and str(parse_port(port))
    _ = [load_design(each) for each in design or ()]
    if profile:
        load_profile(profile)
    is_new = name.strip().casefold() not in map(str.casefold, Station.names())
    station = Station.create(name, port, profile) if is_new and port else Station(name)
    if port:
        station.set_port(port)
    if profile:
        station.use_profile(profile)
    if design:
        station.apply(design)
    _show(output, station)


def _list(output: Output) -> None:
    rows = []
    for name in Station.names():
        try:
            station = Station(name)
            rows.append([name, station.port or "", station.checklist().text])
        except InputError as error:
            rows.append([name, "", str(error)])
    hint = (
        f"They are kept in {data_folder()}" if rows else "There is none yet. Add one: tankrig apparatus NAME --port URL"
    )
    output.result(
        {"data_folder": data_folder(), "apparatus": [{"name": name, "port": port} for name, port, _ in rows]},
        TextTable(["Apparatus", "Port", "Set-up"], rows),
        hint,
    )


def _show(output: Output, station: Station) -> None:
    steps = station.checklist()
    runs = listed_runs(station.name)
    campaigns = unfinished_campaigns(station)
    designs = []
    for source in station.designs:
        try:
            designs.append(load_design(source))
        except InputError as error:
            output.warn(f"an applied design cannot be used: {error}")
    for text in failed_audits(designs):
        output.warn(text)
    designs = designs_as_audited(designs, list(map(latest_audit, designs)), None)
    history = [[shown_time(each.date), each.why, each.file] for each in station.history]
    output.result(
        {
            "name": station.name,
            "folder": station.folder,
            "port": station.port,
            "profiles": [each.model_dump() for each in station.history],
            "designs": station.designs,
            "steps": steps.steps,
            "minutes_left": steps.minutes_left,
            "runs": runs,
            "unfinished_campaigns": [each.folder for each in campaigns],
        },
        f"{station.name}, at {station.port or 'no port yet'}, is kept in {station.folder}\n",
        TextTable(["Profile since", "Why", "File"], history),
        designs_table(designs) if designs else "No design is applied.\n",
        runs_table(runs[:MOST_RUNS_SHOWN]),
        steps.table(),
        *(f"Unfinished: {each}" for each in campaigns),
        *(whats_next(station) if history else ["Describe it with --profile, or under Wiring in the app."]),
    )
