"""replay, export and report."""

from pathlib import Path
from typing import Annotated

import typer

from designs.files import check_free
from models.base import InputError
from rig.campaigns.report.files import REPORT_FILE
from rig.campaigns.store.info import INFO_FILE
from rig.campaigns.summary import rebuild_outputs
from rig.cli import options
from rig.cli.operating import shown_alarms, shown_scores
from rig.cli.output import Output
from rig.exporting import export_run
from rig.own_code import own_fault_file
from rig.replaying import replay as replay_run
from rig.reports.run_report import write_run_report
from rig.runs.writer import check_new_folder


def replay(
    context: typer.Context,
    run: options.RunPath,
    design: options.Designs = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Save every sample's statistic.")] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Score designs on a recorded run: by default, those that it was recorded with."""
    output = Output.of(context).working("Replaying")
    result = replay_run(run, options.detectors(design) or None)
    if not result.detectors:
        raise InputError("; ".join([f"{run}: it carries no designs; name one with --design", *result.warnings]))
    if trace:
        result.save_trace(trace, overwrite=force)
    for warning in result.warnings:
        output.warn(warning)
    alarms = [alarm.document() for alarm in result.alarms]
    document = {"run": run, "samples": len(result.run), "designs": result.scores, "alarms": alarms}
    output.result(document, *shown_scores(result.scores), *shown_alarms(result.alarms))


def export(
    context: typer.Context,
    run: options.RunPath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ending in .mat, .xlsx or .csv.")],
    design: options.Designs = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Save a run for MATLAB, Excel or anything that reads CSV, with each detector's statistic and alarm."""
    output = Output.of(context).working("Reading the run")
    result = replay_run(run, options.detectors(design) or None)
    with output.progress() as progress:
        export_run(result, out, overwrite=force, progress=progress)
    for warning in result.warnings:
        output.warn(warning)
    output.result({"file": out}, f"Saved {out}")


def report(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(metavar="RUN|DIR", help="A run, a log file or a campaign folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="By default report.html in the folder.")] = None,
    design: options.Designs = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also save the figures as PDF and SVG, and the tables as CSV and LaTeX."),
    ] = None,
    fault: options.FaultFiles = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Write a self-contained HTML report of a run or a campaign."""
    output = Output.of(context).working("Writing the report")
    for file in fault or ():
        own_fault_file(file)
    # A folder's own report.html is made from the folder alone, so it may be made again.
    own = out is None and source.is_dir()
    path = out or (source / REPORT_FILE if own else source.with_suffix(".html"))
    check_free(path, force or own)
    if export and not force:
        check_new_folder(export)
    if (source / INFO_FILE).exists():
        if design:
            raise InputError("--design applies to a run; for a campaign use tankrig rescore")
        rebuild_outputs(source, path, export)
    else:
        write_run_report(replay_run(source, options.detectors(design) or None), path, force or own, export)
    output.result({"report": path, "export": export}, f"Saved {path}" + (f", and {export}" if export else ""))
