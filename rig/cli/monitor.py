"""The command `monitor`: a detector for any plant, from tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from designs.files import check_free, naming, read_document
from designs.general.linear_monitor import OFFSETS, LinearMonitor, MonitorScore
from designs.general.statistic import METHODS
from models.base import Array, InputError
from rig.cli import options
from rig.cli.output import Exit, Output
from rig.cli.tables import file_and_row, tell
from rig.plotting import envelope, fault_spans
from rig.reports.charts import Axis, Chart, Curve, Guide, Panel
from rig.reports.page import Page
from rig.reports.tables import NONE, TextTable, audits_table, percent
from rig.tables.clocks import is_time
from rig.tables.formats import KNOWN_FORMATS
from rig.tables.samples import Choice, Samples
from rig.tables.variables import picked, read_healthy, read_like


class _Table(NamedTuple):
    """A file's samples, with NaN in the rows that it lacks."""

    outputs: Array
    inputs: Array
    period_s: float | None
    faulty: Array


def _table(samples: Samples, order: Sequence[int], outputs: int, first_faulty_row: int | None = None) -> _Table:
    values = np.full((samples.rows[-1] + 1, len(order)), np.nan)
    values[samples.rows] = samples.values[:, order]
    faulty = np.arange(len(values)) >= (first_faulty_row or np.inf) - 1
    if samples.faulty is not None:
        faulty[samples.rows] |= samples.faulty
    clock = next(
        (each for each in samples.in_file if each.clock or (is_time(each) and each not in samples.columns)), None
    )
    period_s = float(np.nanmedian(np.diff(clock.values))) if clock else 0.0
    return _Table(values[:, :outputs], values[:, outputs:], period_s if period_s > 0 else None, faulty)


def _healthy_run(table: _Table, with_period: bool) -> tuple[Array, Array, float | None]:
    return np.where(table.faulty[:, None], np.nan, table.outputs), table.inputs, table.period_s if with_period else None


def _system(path: Path) -> tuple[Any, ...]:
    content = read_document(path, "JSON", format_optional=True)
    if missing := [key for key in "ABC" if key not in content]:
        raise InputError(f'{path}: {missing[0]} is missing; give "A", "B", "C", and perhaps "D" and "dt"')
    return *(content.get(key) for key in "ABCD"), content.get("dt", True)


def _panel(name: str, table: _Table, made: LinearMonitor) -> Panel:
    J = made.statistic(table.outputs, table.inputs)
    rows, values = envelope(np.arange(len(J)) + made.window, np.clip(J, 1e-4, 1e12))
    curve = Curve("J", rows.tolist(), values.tolist(), look="sweep")
    shaded = fault_spans(np.arange(len(table.faulty)) + 1, table.faulty)[:500]
    return Panel(Path(name).name, Axis("Row"), Axis("J", is_log=True), [curve], value_guides=[Guide(1)], shaded=shaded)


def _scores_table(scores: dict[str, MonitorScore]) -> TextTable:
    rows = [
        [
            name,
            percent(e.far),
            percent(e.fdr),
            NONE if e.delay_samples is None else str(e.delay_samples),
            e.suspect or NONE,
        ]
        for name, e in scores.items()
    ]
    return TextTable(["Table", "FAR", "FDR", "Delay in rows", "Suspect"], rows).without_empty_columns()


def _verdict(made: LinearMonitor) -> str:
    limit = f"{percent(made.far_limit)} of healthy windows"
    if made.sequential:
        limit = f"{made.sequential.alarms_per_day:g} times a day in health"
    promise = f"It is guaranteed to alarm at most {'' if made.sequential else 'in '}{limit}." if made.guaranteed else ""
    inputs = len(made.signals) - made.outputs
    return f"The monitor watches {made.outputs} outputs and {inputs} inputs, over {made.window} rows. {promise}".strip()


def monitor(
    context: typer.Context,
    healthy: Annotated[
        list[str] | None, typer.Argument(metavar="[HEALTHY]...", help=f"A table for each healthy run: {KNOWN_FORMATS}.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="A,B,2-9", help="The plant's inputs, by name or number. Repeatable.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Save the monitor.")] = None,
    load: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Use a saved monitor, and audit it on any HEALTHY tables.")
    ] = None,
    test: Annotated[
        list[str] | None, typer.Option(metavar="FILE[@ROW]", help="Score it on this table, faulty from that row.")
    ] = None,
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Marks faulty rows, and is 0 when healthy.")
    ] = None,
    healthy_label: options.HealthyLabels = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots.")] = None,
    system: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="A, B, C, D, and dt 0 if continuous.")
    ] = None,
    residual: Annotated[str, typer.Option(metavar="parity|observer", help="With a system.")] = "parity",
    scheme: Annotated[str, typer.Option(metavar="NAME", help=", ".join([OFFSETS, *METHODS]))] = OFFSETS,
    fault: Annotated[str | None, typer.Option(metavar="COLUMN", help="What a scheme of the paper aims at.")] = None,
    window: Annotated[int, typer.Option(help="In rows.")] = 12,
    far: options.Far = 0.05,
    alarms_per_day: options.AlarmsPerDay = None,
    period: Annotated[float | None, typer.Option(metavar="S", help="Seconds between rows.")] = None,
    alpha: options.Alpha = None,
    gamma1: options.Gamma1 = None,
    gamma2: options.Gamma2 = None,
    box_factor: options.BoxFactor = None,
    columns: Annotated[list[str] | None, typer.Option(metavar="A,B,2-9", help="Use only these. Repeatable.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="A,B,2-9", help="Leave these out. Repeatable.")] = None,
    missing: options.MissingCodes = None,
    sheet: Annotated[str | None, typer.Option(help="The workbooks' sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The text's code page, such as gbk.")] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> Exit:
    """Make a detector for any plant from healthy tables, and score it on others."""
    output = Output.of(context).working("Fitting and scoring")
    healthy, tests = healthy or [], {text: file_and_row(text) for text in test or ()}
    if not (healthy or (load and tests)):
        raise InputError("give at least one healthy table, or --load a monitor and give --test")
    for path in filter(None, (out, report)):
        check_free(path, force)
    made = LinearMonitor.load(load) if load else None
    choice = Choice(columns or (), exclude or (), label, sheet, encoding, missing or (), healthy_label or ())
    first_path = healthy[0] if healthy else next(iter(tests.values()))[0]
    first = read_healthy(
        first_path, replace(choice, columns=[each.removeprefix("column ") for each in made.signals]) if made else choice
    )
    with naming(first_path):
        if made:
            chosen = [picked("--load", [each.removeprefix("column ")], first.in_file)[0] for each in made.signals]
            first, outputs = replace(first, columns=chosen), made.outputs
        else:
            driven = picked("--inputs", inputs or (), first.columns)
            chosen = sorted(first.columns, key=driven.__contains__)
            outputs = len(set(chosen) - set(driven))
    order = [first.columns.index(each) for each in chosen]

    def read(path: str, row: int | None = None) -> _Table:
        samples = first if path == first_path and not made else read_like(path, first, choice)
        tell(path, samples, output)
        return _table(samples, order, outputs, row)

    runs = [_healthy_run(read(path), with_period=period is None) for path in healthy]
    tables = {text: read(path, row if path != text else None) for text, (path, row) in tests.items()}
    audit = made.audit(runs) if made and runs else None
    if made is None:
        settings: dict[str, Any] = {"alpha": alpha, "gamma1": gamma1, "gamma2": gamma2, "box_factor": box_factor}
        settings |= {"scheme": scheme, "residual": residual, "period_s": period, "alarms_per_day": alarms_per_day}
        settings["fault"] = fault and picked("--fault", [fault], chosen)[0].label
        matrices = system and _system(system)
        with output.progress() as progress, naming(", ".join(healthy)):
            progress("Fitting", 0, 1)
            names = [each.label for each in chosen]
            made = LinearMonitor.fit(runs, matrices, window, far, names=names, **settings)
    if out:
        made.save(out, overwrite=force)
    scores = {}
    for name, table in tables.items():
        with naming(name):
            if period is None and made.period_s and table.period_s and abs(table.period_s / made.period_s - 1) > 0.02:
                raise InputError(f"has a period of {table.period_s:g} and the monitor {made.period_s:g}; resample it")
            scores[name] = made.score(table.outputs, table.inputs, table.faulty)
    if audit and not audit.passed:
        made = made.model_copy(update={"guaranteed": False, "notes": [f"It FAILED its audit: {audit.verdict}."]})
    verdict = [_verdict(made), *made.notes, *(["It passed its audit."] if audit and audit.passed else [])]
    if report:
        page = Page("A monitor for " + Path(first_path).name, "imported")
        page.verdict(verdict, made.guaranteed)
        shown = tables or {first_path: read(first_path)}
        caption = "The monitor's statistic. The dashed line is the threshold, and any fault is shaded."
        chart = Chart([_panel(name, table, made) for name, table in shown.items()], caption, things="tables")
        page.section("Detection", _scores_table(scores), chart)
        page.section("Audit", audits_table([audit] if audit else []))
        page.save(report, overwrite=force)
    facts = made.model_dump(include={"signals", "outputs", "scheme", "window", "far_limit", "guaranteed", "notes"})
    facts |= {"objective": made.objective, "tests": {name: each._asdict() for name, each in scores.items()}}
    saved = [f"Saved {path}" for path in (out, report) if path]
    output.result(facts | {"audit": audit}, *verdict, _scores_table(scores), *saved)
    return Exit.of(audit is None or audit.passed)
