"""commission and zero."""

from pathlib import Path
from typing import Annotated

import typer

from designs.design import Design, load_design
from designs.files import check_free
from designs.zeroing import zeroable
from models.base import InputError
from rig.cli import options
from rig.cli.detectors import design_facts
from rig.cli.output import Exit, Output
from rig.cli.setting_up import run_step
from rig.cli.stations import chosen, needed_for_out
from rig.cli.terminal import Terminal, fastest
from rig.link.ports import DEFAULT_PORT
from rig.loop.rig import Rig
from rig.procedures import commissioning, designing
from rig.procedures.zeroing import record_zero
from rig.profiles.storage import DEFAULT_PROFILE, load_profile
from rig.reports import tables
from rig.runs.run import Run
from rig.runs.writer import unused_name
from rig.stations.station import Station
from rig.stations.steps import COMMISSIONING, ZERO, Request


def commission(
    context: typer.Context,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For the profile, designs, runs and report. Give it again to go on. Needed without --apparatus.",
        ),
    ] = None,
    station_name: options.StationName = None,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    scheme: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Repeatable; by default leak and DR1-B-alpha.")
    ] = None,
    far: options.Far = 0.05,
    alarms_per_day: Annotated[
        float, typer.Option(metavar="N", help="The sequential test's false alarms a day; 0 makes no such test.")
    ] = 1.0,
    samples: Annotated[
        int | None, typer.Option(help="The length of the set-point tour; by default about 14 minutes' worth.")
    ] = None,
    speed: options.SpeedText = None,
    allow_unsafe_watchdog: options.Unsafe = False,
    acknowledge: options.Acknowledge = False,
    accept_risk: options.AcceptRisk = False,
    json: options.Json = False,
) -> Exit:
    """Go from a connected rig to a fitted profile, audited designs and a report. If cut short, run it again."""
    output = Output.of(context)
    request = Request(
        *chosen(context, station_name, port, profile),
        schemes=scheme or commissioning.DEFAULT_SCHEMES,
        far=far,
        alarms_per_day=alarms_per_day or None,
        tour_samples=samples,
        folder=out,
    )
    station = request.station
    if out is None:
        needed_for_out(station)
    result: commissioning.Commissioning = run_step(
        output, COMMISSIONING, request, speed, allow_unsafe_watchdog, acknowledge, accept_risk
    ).result
    for warning in result.warnings:
        output.warn(warning)
    output.result(
        {
            "folder": result.folder,
            "passed": result.passed,
            "designs": list(map(design_facts, result.as_audited)),
            "audits": result.audits,
        },
        tables.designs_table(result.as_audited),
        *tables.design_notes(result.as_audited),
        tables.fit_text(result.fit),
        result.verdict,
        f"profile.toml, the designs and report.html are in {result.folder}",
        *([f"The fitted profile and the designs are in use on {station.name}."] if station else []),
    )
    return Exit.of(result.passed)


def zero(
    context: typer.Context,
    design: Annotated[
        str | None, typer.Argument(metavar="[D]", help="A leak design. Needed without --apparatus.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For today's design. Needed without --apparatus.")
    ] = None,
    station_name: options.StationName = None,
    run: Annotated[Path | None, typer.Argument(metavar="[RUN]", help="Five healthy minutes: a run or a log.")] = None,
    port: Annotated[str | None, typer.Option(metavar="URL", help="Record them now, in place of RUN.")] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="The apparatus for --port, and any other drift allowance.")
    ] = None,
    setpoint: options.Setpoint = None,
    speed: options.SpeedText = None,
    allow_unsafe_watchdog: options.Unsafe = False,
    acknowledge: options.Acknowledge = False,
    accept_risk: options.AcceptRisk = False,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Make a leak design sharp for today, from five healthy minutes. An emulator runs at full speed."""
    point = options.number_pair("--setpoint", setpoint) if setpoint else None
    if station_name is not None:
        if design or out:
            raise InputError("--apparatus zeroes the applied designs in their place; leave out D, RUN and --out")
        request = Request(*chosen(context, station_name, DEFAULT_PORT, DEFAULT_PROFILE))
        outcome = run_step(
            Output.of(context), ZERO, request, speed, allow_unsafe_watchdog, acknowledge, accept_risk, point
        )
        _show_applied(Output.of(context), request.named_station(), *outcome.result)
        return
    if design is None or out is None:
        raise InputError(
            "Missing " + ("argument 'D'" if design is None else "option '--out'") + "; give it, or name an --apparatus"
        )
    if (run is None) == (port is None) or (run and (setpoint or speed)):
        raise InputError("give either a healthy RUN, or --port (with any --setpoint and --speed) to record one now")
    check_free(out, force)
    output = Output.of(context)
    old = load_design(design)
    zeroable(old)
    if run is not None:
        (healthy,) = designing.open_runs(run, old.period_s, profile)
    else:
        assert port is not None
        loaded = load_profile(profile or DEFAULT_PROFILE)
        rig = Rig(port, loaded, setpoint=point, period_s=old.period_s, allow_unsafe_watchdog=allow_unsafe_watchdog)
        speed = speed or fastest(rig)
        with Terminal(output).attending(rig, speed, acknowledge), output.progress() as progress:
            folder = unused_name(out.with_name(f"{out.stem}-run"))
            output.say(f"Keep the leak valves closed. The minutes are logged in {folder}")
            healthy = record_zero(rig, old, folder, progress)
    if reason := old.foreign(healthy.info.apparatus):
        output.warn(f"{old.name}: {reason}; a zero does not carry a design over to another apparatus")
    made = designing.zero(old, healthy, profile)
    made.save(out, overwrite=force)
    document = {"design": out, "run": healthy.name, "drifted": made.drifted, **design_facts(made)}
    output.result(document, tables.designs_table([made]), *tables.design_notes([made]), f"Saved {out}")


def _show_applied(output: Output, station: Station, made: list[Design], run: Run) -> None:
    output.result(
        {
            "run": run.name,
            "drifted": [text for each in made for text in each.drifted],
            "designs": list(map(design_facts, made)),
        },
        tables.designs_table(made),
        *tables.design_notes(made),
        f"Zeroed, and in use on {station.name}.",
    )
