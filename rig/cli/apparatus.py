"""profile, doctor, wiring-test, watchdog-test and calibrate."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from designs.files import check_free, write_text
from models.base import InputError
from rig.cli import options
from rig.cli.output import Exit, Output
from rig.cli.stations import chosen, needed_for_out, whats_next
from rig.cli.terminal import Terminal
from rig.cli.wording import in_cli_words
from rig.doctor.doctor import diagnose
from rig.doctor.search import search_line
from rig.link.ports import DEFAULT_PORT, serial_ports
from rig.loop.rig import Rig
from rig.procedures import calibration
from rig.procedures.watchdog import try_watchdog
from rig.procedures.wiring import try_wiring
from rig.profiles.profile import Profile
from rig.profiles.storage import (
    CORRECTED_BY,
    DEFAULT_PROFILE,
    editable_text,
    load_profile,
    save_profile,
    shipped_profiles,
)
from rig.reports.tables import TextTable
from rig.runs.writer import unused_name
from rig.stations.setting_up import keep_calibration, keep_wiring_test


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
    loaded, text = load_profile(name or DEFAULT_PROFILE), editable_text(name or DEFAULT_PROFILE)
    if out:
        write_text(out, text, force)
    output.result(
        {"profile": loaded.model_dump(mode="json")}, f"Saved {out}. Edit it, then run tankrig doctor." if out else text
    )


def doctor(
    context: typer.Context,
    port: Annotated[str | None, typer.Option(metavar="URL", help="Leave it out to list the serial ports.")] = None,
    profile: options.ProfileName = DEFAULT_PROFILE,
    apparatus: options.StationName = None,
    search: Annotated[
        bool, typer.Option("--search", help="Try the usual baud rates, parities and unit ids on a serial port.")
    ] = False,
    try_writes: Annotated[
        bool, typer.Option("--try-writes", help='Also write "off", and clear a watchdog that refuses reads.')
    ] = False,
    json: options.Json = False,
) -> Exit:
    """Check a connection and name the likely cause of any problem. It moves nothing."""
    output, ports = Output.of(context), serial_ports()
    station, its_port, loaded = chosen(context, apparatus, DEFAULT_PORT, profile)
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


def wiring_test(
    context: typer.Context,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    apparatus: options.StationName = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PROFILE.toml", help="For a corrected profile; by default rewired.toml.")
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> Exit:
    """Check at a low level that "off" is off and that each pump raises its own tank. Do it before calibrating."""
    output = Output.of(context)
    if out:
        check_free(out, force)
    station, port, loaded = chosen(context, apparatus, port, profile)
    with output.progress(bar=False) as progress:
        result = try_wiring(port, loaded, Terminal(output), progress)
    saved = out if result.corrected else None
    verdict = "The wiring agrees with the profile." if result.passed else "Put that right, and test again."
    if station:
        keep_wiring_test(station, result)
        verdict = "The corrected profile is now in use. Test again." if result.corrected else verdict
    elif result.corrected:
        saved = out or unused_name("rewired", ".toml")
        verdict = f"The corrected profile is {saved}. Test again with --profile {saved}"
    try:
        if result.corrected and saved:
            save_profile(result.corrected, saved, overwrite=force)
    except InputError:
        output.say("\n".join(map(str, result.findings)))
        raise
    document = {"passed": result.passed, "findings": result.findings, "profile": saved}
    output.result(document, *map(str, result.findings), verdict, *whats_next(station))
    return Exit.of(result.passed)


def watchdog_test(
    context: typer.Context,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    apparatus: options.StationName = None,
    json: options.Json = False,
) -> Exit:
    """Let the device's watchdog expire at a low level, and check that the water stops."""
    output = Output.of(context)
    station, port, loaded = chosen(context, apparatus, port, profile)
    with output.progress(bar=False) as progress:
        result = try_watchdog(port, loaded, Terminal(output), progress)
    if station:
        station.mark("watchdog", result.passed)
    output.result(asdict(result), result.text, *whats_next(station))
    return Exit.of(result.passed)


def calibrate(
    context: typer.Context,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PROFILE.toml", help="For the calibrated profile. Needed without --apparatus."),
    ] = None,
    apparatus: options.StationName = None,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    by_hand: Annotated[
        bool, typer.Option("--by-hand", help="Drive nothing: you set two levels, for the sensors only.")
    ] = False,
    speed: options.SpeedText = None,
    allow_unsafe_watchdog: options.Unsafe = False,
    acknowledge: options.Acknowledge = False,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Calibrate the sensors against a ruler and the pumps by timed fills, step by step."""
    station, port, loaded = chosen(context, apparatus, port, profile)
    if out:
        check_free(out, force)
    else:
        needed_for_out(station)
    output = Output.of(context)
    terminal = Terminal(output)
    rig = Rig(port, loaded, period_s=calibration.PERIOD_S, allow_unsafe_watchdog=allow_unsafe_watchdog)
    with terminal.attending(rig, speed, acknowledge, chatty=False), output.progress(bar=False) as progress:
        result = calibration.calibrate(rig, terminal, by_hand=by_hand, progress=progress)
        if station:
            keep_calibration(station, result)
        if out:
            save_profile(result.profile, out, overwrite=force)
    saved = f"Saved, and in use on {station.name}." if station else f"Saved. From now on use --profile {out}"
    file = out or (station and station.folder / station.history[-1].file)
    output.result({"profile": file, "changes": result.changes}, *result.changes, saved, *whats_next(station))
