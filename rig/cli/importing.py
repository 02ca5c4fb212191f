"""import."""

import math
from pathlib import Path
from typing import Annotated

import typer

from designs.files import check_free
from models.base import InputError
from rig.cli import options
from rig.cli.output import Output
from rig.exporting import save_run
from rig.importing.importer import interpret, mapping_from
from rig.profiles.storage import DEFAULT_PROFILE
from rig.runs.writer import check_new_folder
from rig.tables.formats import KNOWN_FORMATS
from rig.tables.logs import open_log


def _marked_leak(text: str) -> tuple[int, float, float]:
    try:
        tank, start_s, end_s = options.timed(text)
        return int(tank), start_s, end_s
    except ValueError:
        raise InputError(
            f"--leak {text}: write TANK@SECONDS, such as 3@1000, or 3@1000-1500 if it was closed"
        ) from None


def _scales(texts: list[str]) -> dict[str, str]:
    if not all("=" in text.strip("=") for text in texts):
        raise InputError("--scale takes SIGNAL=RAW:VALUE,RAW:VALUE, such as h=0:0,10:60, or SIGNAL=profile")
    return options.assignments("--scale", texts)


def import_(
    context: typer.Context,
    file: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help=f"Logs, or a folder of them, to be joined or chained: {KNOWN_FORMATS}."),
    ],
    out: Annotated[Path, typer.Option(metavar="RUN", help="A new folder for the run.")],
    mapping: Annotated[
        list[str] | None, typer.Option("--map", metavar="h1=COLUMN", help="By name or number, or none. Repeatable.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="h=mm", help="For t, h, u or one signal. Repeatable.")
    ] = None,
    scale: Annotated[
        list[str] | None,
        typer.Option(
            metavar="h=0:0,10:60", help="Convert a raw signal by two RAW:VALUE points, or h=profile. Repeatable."
        ),
    ] = None,
    missing: options.MissingCodes = None,
    healthy_label: options.HealthyLabels = None,
    period: options.LogPeriod = None,
    time_scale: Annotated[float, typer.Option(metavar="X", help="True time is the logged time times X.")] = 1.0,
    leak: Annotated[
        list[str] | None, typer.Option(metavar="TANK@SECONDS", help="Mark a leak, in the log's time.")
    ] = None,
    from_s: Annotated[
        float,
        typer.Option("--from", metavar="S", help="Cut what comes before, in the log's seconds from its first row."),
    ] = 0.0,
    until_s: Annotated[float | None, typer.Option("--until", metavar="S", help="Cut what comes after.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="A text file's code page, such as gbk.")] = None,
    saved_mapping: Annotated[
        Path | None, typer.Option("--mapping", metavar="FILE", help="Use a saved mapping. Options overrule it.")
    ] = None,
    save_mapping: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save these choices for the next log.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the saved mapping.")] = False,
    profile: options.ProfileName = DEFAULT_PROFILE,
    json: options.Json = False,
) -> None:
    """Turn someone else's log into a run, and say what was understood and what was left out."""
    check_new_folder(out)
    if save_mapping:
        check_free(save_mapping, force)
    choices = mapping_from(
        saved_mapping,
        columns=options.assignments("--map", mapping),
        units=options.assignments("--unit", unit),
        scales=_scales(scale or []),
        period_s=period,
        time_scale=time_scale,
        sheet=sheet,
        encoding=encoding,
        missing=missing or (),
        healthy_labels=healthy_label or (),
    )
    leaks = [_marked_leak(text) for text in leak or ()]
    output = Output.of(context)
    with output.progress() as progress:
        progress("Reading", 0, 2)
        log = open_log(file, choices.sheet, choices.encoding)
        imported = interpret(log, choices, profile, leaks, from_s, math.inf if until_s is None else until_s)
        progress("Writing", 1, 2)
        save_run(imported.run, out)
    if save_mapping:
        choices.by_name(log).save(save_mapping, force)
    imported.warn()
    understood = [remark for remark in imported.remarks if remark.level != "warning"]
    document = {"run": out, "samples": len(imported.run), "period_s": imported.run.period_s, "understood": understood}
    output.result(
        document | {"left_out": imported.texts("left out")},
        *understood,
        f"Saved {out}" + (f", and the mapping as {save_mapping}" if save_mapping else ""),
    )
