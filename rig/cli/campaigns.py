"""campaign and rescore."""

import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from designs.general.checks import Audit
from models.base import InputError
from rig.campaigns import rescoring
from rig.campaigns.campaign import Campaign, failed_audit_text
from rig.campaigns.notify import command_words
from rig.campaigns.plan import load_plan
from rig.campaigns.report import tables
from rig.campaigns.report.files import REPORT_FILE
from rig.campaigns.results import CampaignStatus
from rig.campaigns.store.folder import PAUSE_FILE
from rig.campaigns.summary import Summary
from rig.cli import options
from rig.cli.output import Exit, Output
from rig.cli.stations import chosen
from rig.cli.terminal import Terminal, fastest
from rig.link.ports import DEFAULT_PORT
from rig.own_code import own_controller, own_fault_file
from rig.profiles.storage import DEFAULT_PROFILE
from rig.reports.tables import TextTable
from rig.stations.campaigning import campaign_on, folder_for

MOST_ROWS = 40
STATUS_EVERY_S = 5.0


def campaign(
    context: typer.Context,
    plan: Annotated[Path, typer.Argument(metavar="PLAN.toml")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The campaign's folder. Give it again to resume.")
    ] = None,
    port: Annotated[str | None, typer.Option(metavar="URL", help="By default the built-in emulator.")] = None,
    apparatus: options.StationName = None,
    batch: Annotated[bool, typer.Option("--batch", help="Simulate many trials at once, without Modbus.")] = False,
    on: Annotated[
        list[Path] | None, typer.Option(metavar="RUN", help="Lay the faults over a healthy run or log. Repeatable.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Cores for a batch.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler for a batch.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the trials, the hours and any case that would trip.")
    ] = False,
    design: options.Designs = None,
    controller: Annotated[
        list[str] | None, typer.Option(metavar="FILE.py:Name", help=f"{options.CONTROLLER_HELP} Repeat it to compare.")
    ] = None,
    fault: options.FaultFiles = None,
    keep_data: Annotated[
        bool, typer.Option("--keep-data", help="Save every trial's samples, labelled, as data.npz.")
    ] = False,
    notify: Annotated[
        str, typer.Option(metavar="COMMAND", help="Run this with news of progress, a trip or the end.")
    ] = "",
    stop_if_audit_fails: Annotated[
        bool, typer.Option("--stop-if-audit-fails", help="Run no trial if a design fails the opening audit.")
    ] = False,
    profile: options.ProfileName = DEFAULT_PROFILE,
    speed: options.SpeedText = None,
    allow_unsafe_watchdog: options.Unsafe = False,
    acknowledge: options.Acknowledge = False,
    accept_risk: options.AcceptRisk = False,
    json: options.Json = False,
) -> Exit:
    """Run a plan of fault trials, or go on with one. An emulator runs at full speed."""
    output = Output.of(context)
    if on and (port or speed):
        raise InputError("--on needs no rig; leave out --port and --speed")
    batch = batch or bool(on)
    if (batch and (port or speed)) or (not batch and (jobs is not None or scheduler)):
        raise InputError("--port and --speed are for Modbus, and --jobs and --scheduler need --batch; give one kind")
    if batch and stop_if_audit_fails:
        raise InputError("a batch has no opening audit; leave out --stop-if-audit-fails")
    for file in fault or ():
        own_fault_file(file)
    read = load_plan(plan)
    has_profile = options.was_given(context, "profile")
    station, its_port, loaded = chosen(
        context, apparatus, DEFAULT_PORT, profile if has_profile else read.profile or profile
    )
    detectors = options.detectors(design)
    controllers = [own_controller(text, loaded) for text in controller or ()]
    given: dict[str, Any] = {"keep_data": keep_data, "on": on or (), "controller": controllers}
    given["notify"] = command_words(notify)
    if station:
        port = its_port
        folder = out or (station.new_path("campaigns") if on else folder_for(station, read, batch))
        prepared = campaign_on(station, read, folder, detectors, **given)
    elif out is None and not dry_run:
        raise InputError("give the campaign's folder with --out DIR")
    else:
        source = loaded if has_profile else profile  # or a recording keeps its own
        prepared = Campaign(plan, out or "", profile=source, detectors=detectors, **given)
    if dry_run:
        # The port is not opened, so anything but the built-in emulator is taken for hardware.
        preview = prepared.preview(hardware=not batch and port is not None and not port.startswith("emulator"))
        for warning in preview.warnings:
            output.warn(warning)
        listed = [f"  {case}" for case in preview.cases[:MOST_ROWS]]
        if len(preview.cases) > MOST_ROWS:
            listed.append("  …")
        all_well = [] if on else ["On the emulator, every case settles and none trips an interlock."]
        output.result(
            asdict(preview),
            *listed,
            preview.text,
            *(preview.broken_limits or all_well),
        )
        return Exit.of(not preview.broken_limits)

    def audit_failed(failed: list[Audit]) -> None:
        if stop_if_audit_fails:
            advice = "Zero or commission the apparatus, or run the same command without --stop-if-audit-fails"
            raise typer.Exit(output.fail(Exit.CHECK_FAILED, f"{failed_audit_text(failed)} {advice}"))
        output.say(f"{failed_audit_text(failed)} The campaign goes on.", "yellow")

    told_at = time.monotonic()

    def tell(status: CampaignStatus) -> None:
        nonlocal told_at
        is_under_way = status.case or status.samples_planned or (batch and status.trials_done and status.time_left_s)
        if is_under_way and time.monotonic() > told_at + STATUS_EVERY_S:
            told_at = time.monotonic()
            output.say(status.text)

    with output.progress() as progress:
        if batch:
            summary = prepared.run_batch(jobs=jobs, scheduler=scheduler, progress=progress, on_status=tell)
        else:
            terminal = Terminal(output)
            settings = {"period_s": prepared.period_s, "allow_unsafe_watchdog": allow_unsafe_watchdog}
            rig = terminal.connect(
                station, port or DEFAULT_PORT, prepared.profile, accept_risk, out=None, detectors=(), **settings
            )
            with terminal.attending(rig, speed or fastest(rig), acknowledge, chatty=False):
                pause = prepared.folder / PAUSE_FILE
                output.say(f"Ctrl-C aborts, and the same command resumes. To pause, create the file {pause}")
                on_failed = audit_failed if stop_if_audit_fails or not prepared.audits_between_trials else None
                summary = prepared.run(rig, progress=progress, on_failed_audit=on_failed, on_status=tell)
    return _show(output, summary, prepared.folder)


def rescore(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A campaign that kept its runs or its data.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the results.")],
    design: options.Designs = None,
    fault: options.FaultFiles = None,
    json: options.Json = False,
) -> Exit:
    """Score new designs on an old campaign's trials, without the rig."""
    output = Output.of(context)
    for file in fault or ():
        own_fault_file(file)
    with output.progress() as progress:
        summary = rescoring.rescore(folder, options.detectors(design), out, progress=progress)
    return _show(output, summary, out)


def _show(output: Output, summary: Summary, folder: Path) -> Exit:
    for warning in summary.warnings:
        output.warn(warning)
    failed = [limit for limit in summary.limits if not limit.passed]
    results = tables.results_rows(summary, intervals=False).table
    shown: list[TextTable | str] = [results, tables.diagnosis_table(summary)]
    if summary.is_search:
        shown = [tables.searches_rows(summary).table]
    elif len(results.rows) > MOST_ROWS:
        shown = [f"The report has all {len(results.rows)} rows of results."]
    if summary.control_comparisons or summary.steps:
        control = (
            tables.control_rows(summary).table,
            tables.differences_table(summary),
            tables.median_steps_table(summary),
        )
        shown += [table for table in control if len(table.rows) <= MOST_ROWS]
    source = "Emulator figures. " if summary.apparatus == "emulator" else ""
    output.result(
        asdict(summary) | {"folder": folder},
        *shown,
        tables.limits_rows(replace(summary, limits=failed[:MOST_ROWS])).table,
        *summary.verdict,
        f"{source}The report is {folder / REPORT_FILE}",
    )
    return Exit.of(summary.passed)
