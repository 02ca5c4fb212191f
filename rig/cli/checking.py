"""profile and doctor: looking at a description and at a connection, with nothing moved."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from designs.files import write_text
from models.base import InputError
from rig.cli import options
from rig.cli.output import Exit, Output
from rig.cli.stations import chosen
from rig.cli.wording import in_cli_words
from rig.doctor.doctor import diagnose
from rig.doctor.search import search_line
from rig.link.ports import DEFAULT_PORT, serial_ports
from rig.profiles.profile import Profile
from rig.profiles.storage import (
    CORRECTED_BY,
    DEFAULT_PROFILE,
    editable_text,
    load_profile,
    shipped_profiles,
)
from rig.reports.tables import TextTable


def profile(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME|FILE]", help="Leave it out to list the shipped ones.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a copy to edit.")] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """List the shipped profiles, or check, show or copy one."""
    output = Output.of(context)
    if name is None and out is None:
        described = {each: load_profile(each).description for each in shipped_profiles()}
        described |= {old: f"Kept for those who use it; {new} corrects it" for old, new in CORRECTED_BY.items()}
        output.result(
            {"profiles": described}, TextTable(["Profile", "Description"], [list(row) for row in described.items()])
        )
        return
    if name in CORRECTED_BY:
        output.warn(
            f'this is {CORRECTED_BY[name]}, which corrects the pump addresses and the "off" of {name}. '
            f"--profile {name}, and profiles that extend it, keep the old ones"
        )
        name = CORRECTED_BY[name]
    loaded = load_profile(name or DEFAULT_PROFILE)
    text = editable_text(name or DEFAULT_PROFILE)
    if out:
        write_text(out, text, force)
    output.result(
        {"profile": loaded.model_dump(mode="json")}, f"Saved {out}. Edit it, then run tankrig doctor." if out else text
    )


def doctor(
    context: typer.Context,
    port: Annotated[str | None, typer.Option(metavar="URL", help="Leave it out to list the serial ports.")] = None,
    profile: options.ProfileName = DEFAULT_PROFILE,
    station_name: options.StationName = None,
    search: Annotated[
        bool, typer.Option("--search", help="Try the usual baud rates, parities and unit ids on a serial port.")
    ] = False,
    try_writes: Annotated[
        bool, typer.Option("--try-writes", help='Also write "off", and clear a watchdog that refuses reads.')
    ] = False,
    json: options.Json = False,
) -> Exit:
    """Check a connection and name the likely cause of any problem. It moves nothing."""
    output = Output.of(context)
    ports = serial_ports()
    station, its_port, loaded = chosen(context, station_name, DEFAULT_PORT, profile)
    port = its_port if station else port
    if port is None and (search or try_writes):
        raise InputError("--search and --try-writes need --port")
    if search and try_writes:
        raise InputError("--search only reads; use --try-writes once the port is known")
    if port is None:
        if hazard := loaded.watchdog_hazard:
            output.warn(f"profile {loaded.name}: {hazard}")
        listing = TextTable(["Serial port", "Description"], [list(row) for row in ports.items()])
        output.result(
            {"serial_ports": ports}, listing if ports else "No serial ports were found.", "Check a device with --port."
        )
        return Exit.of(hazard is None)
    if search:
        return _search(output, port, loaded)
    result = diagnose(port, loaded, try_writes=try_writes)
    document = {"serial_ports": ports, "passed": result.passed, **asdict(result)}
    lines = [str(replace(each, text=in_cli_words(each.text))) for each in result.findings]
    output.result(document, result.channels_table(), *lines)
    return Exit.of(result.passed) if result.reachable else Exit.APPARATUS


def _search(output: Output, port: str, profile: Profile) -> Exit:
    with output.progress() as progress:
        found = search_line(port, profile, progress)
    if found is None:
        output.result({"found": None}, "Nothing answers at any usual setting; check the power and the A/B wires.")
        return Exit.APPARATUS
    units = ", ".join(map(str, found.units))
    named = {profile.span(location).unit for location in profile.locations.values()}
    advice = f'Run doctor again with --port "{found.port}"'
    if len(found.units) == len(named) == 1 and named != set(found.units) and profile.channels.h1.unit is None:
        advice += f", and set link.unit = {units}"
    elif not named <= set(found.units):
        advice += ", and it will say which `unit` keys to change"
    output.result({"found": asdict(found)}, f"Unit ids that answer: {units}. {advice}")
    return Exit.DONE
