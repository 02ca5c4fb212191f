"""threshold."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from designs.files import naming
from designs.general import monitors
from models.base import Array, InputError
from rig.cli import options
from rig.cli.output import Output
from rig.cli.tables import file_and_row, tell
from rig.reports.tables import TextTable, percent
from rig.tables.formats import KNOWN_FORMATS
from rig.tables.names import listing
from rig.tables.samples import Choice, Samples
from rig.tables.variables import alike_matrices, read_healthy, read_like, read_matrix

MOST_NAMED = 12
_STANDARDISED = ("t2", "spe")


class _Test(NamedTuple):
    values: Array
    faulty: Array | None

    def rates(self, alarms: Array) -> dict[str, float | None]:
        """Return the rates of these alarms, by their keys in the JSON document."""
        rates: dict[str, float | None] = {"alarm_rates": float(alarms.mean())}
        if self.faulty is not None:
            for key, rows in (("false_alarm_rates", ~self.faulty), ("detection_rates", self.faulty)):
                rates[key] = float(alarms[rows].mean()) if rows.any() else None
        return rates


def _healthy_rows(path: str, table: Samples, output: Output) -> Array:
    if table.faulty is None or not table.faulty.any():
        return table.values
    if table.faulty.all():
        raise InputError(f"{path}: --label marks every row as faulty; give the healthy one with --healthy-label")
    output.say(f"{path}: left out {table.faulty.sum()} rows that are labelled faulty, and set the limits from the rest")
    return np.asarray(table.values[~table.faulty])


def _seems_reversed(values: Array, faulty: Array, healthy: Array) -> bool:
    distances = np.linalg.norm((values - healthy.mean(axis=0)) / healthy.std(axis=0), axis=1)
    return bool(np.median(distances[faulty]) < np.median(distances[~faulty]) / 2)


def _question_false_alarms(name: str, test: _Test, rate: float | None, far: float, table: Samples, data: Array) -> str:
    """Why a guaranteed limit alarms on rows that are labelled healthy, if it does."""
    if test.faulty is None or rate is None or rate <= far:
        return ""
    if test.faulty.any() and rate > 0.5 and _seems_reversed(test.values, test.faulty, data):
        return f"{name}: its faulty rows look healthier than its healthy ones; check --healthy-label"
    shifts = (test.values[~test.faulty].mean(axis=0) - data.mean(axis=0)) / data.std(axis=0, ddof=1)
    furthest = int(np.abs(shifts).argmax())
    return (
        f"{name}: even the Chebyshev limit alarms on {percent(rate)} of its healthy rows, so they are unlike the "
        f"healthy table: {table.columns[furthest].title} has moved by {shifts[furthest]:.3g} standard deviations. "
        "The guarantees do not hold there; set the limits from data at the same operating point"
    )


def _read_test(
    text: str, matrix: str | None, healthy: Samples, choice: Choice, output: Output, left_out: list[str]
) -> _Test:
    path, row = file_and_row(text)
    samples = read_like(path, healthy, choice, matrix)
    left_out += tell(path, samples, output)
    counted = samples.rows >= row - 1
    if not counted.any():
        raise InputError(f"{path}: has no row {row}; check the number after @")
    if choice.label and samples.faulty is None:
        output.warn(f"{path}: has no column '{choice.label}', so its alarms cannot be scored")
    return _Test(samples.values[counted], None if samples.faulty is None else samples.faulty[counted])


def _monitor(path: str, table: Samples, data: Array, index: str, components: int | None) -> monitors.Monitor:
    matrix = None if index.lower() in _STANDARDISED else read_matrix(index)
    with naming(path):
        for column, spread in zip(table.columns, np.ptp(data, axis=0), strict=True):
            if not spread:
                raise InputError(f"{column.title} is constant in the healthy rows; leave it out with --exclude")
        if matrix is None:
            return monitors.pca_monitor(data, index.lower(), components, [each.title for each in table.columns])
        return monitors.matrix_monitor(data, matrix)


def _limits_table(limits: list[monitors.Limit], rates: list[dict[str, dict[str, float | None]]]) -> TextTable:
    """Make the table of limits. `rates` has, for each limit, each test's rates."""
    titles = {"alarm_rates": "Alarms", "false_alarm_rates": "False alarms", "detection_rates": "Detected"}
    shown = [
        (name, key)
        for name, own in rates[0].items()
        for key, rate in own.items()
        if rate is not None and (key != "alarm_rates" or len(own) == 1)
    ]
    header = ["Rule", "Threshold", "Guaranteed", *(f"{titles[key]}, {Path(name).name}" for name, key in shown)]
    rows = []
    for limit, own in zip(limits, rates, strict=True):
        figures = [percent(own[name][key]) for name, key in shown]
        rows.append(
            [limit.rule, f"{limit.threshold:.5g}", "yes" if limit.guaranteed else "no", *figures, limit.assumes]
        )
    return TextTable([*header, "Assumes"], rows)


def threshold(
    context: typer.Context,
    healthy: Annotated[str, typer.Argument(metavar="HEALTHY", help=f"A table of healthy data: {KNOWN_FORMATS}.")],
    index: Annotated[str, typer.Option(metavar="t2|spe|MATRIX", help="The monitor, or a file with its matrix.")] = "t2",
    components: Annotated[
        int | None, typer.Option(metavar="K", help="Principal components; all for t2, 90 % for spe.")
    ] = None,
    far: options.Far = 0.05,
    test: Annotated[
        list[str] | None, typer.Option(metavar="FILE[@ROW]", help="Show alarm rates on this table, from that row.")
    ] = None,
    gamma2: Annotated[
        str, typer.Option(metavar="X|auto", help="Allowance on the covariance; auto estimates it.")
    ] = "auto",
    alpha: Annotated[float | None, typer.Option(help="Degree of unimodality; by default the dimension.")] = None,
    columns: Annotated[
        list[str] | None, typer.Option(metavar="A,B,2-9", help="Monitor only these, by name or number. Repeatable.")
    ] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="A,B,2-9", help="Leave these out. Repeatable.")] = None,
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Score against this column, which is 0 when healthy.")
    ] = None,
    healthy_label: options.HealthyLabels = None,
    missing: options.MissingCodes = None,
    sheet: Annotated[str | None, typer.Option(help="The workbooks' sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The text's code page, such as gbk.")] = None,
    json: options.Json = False,
) -> None:
    """Set safe limits for any quadratic monitor, beside the classical ones."""
    output = Output.of(context).working("Setting the limits")
    choice = Choice(columns or (), exclude or (), label, sheet, encoding, missing or (), healthy_label or ())
    if healthy_label and not label:
        raise InputError("--healthy-label needs --label, to name the column")
    table = read_healthy(healthy, choice)
    left_out = tell(healthy, table, output)
    data = _healthy_rows(healthy, table, output)
    tests = {}
    for text in test or ():
        matrices: Sequence[str | None] = alike_matrices(file_and_row(text)[0], table, choice) or [None]
        for matrix in matrices:
            tests[f"{text}: {matrix}" if matrix else text] = _read_test(text, matrix, table, choice, output, left_out)
    if label and table.faulty is None and all(each.faulty is None for each in tests.values()):
        raise InputError(f"--label {label}: no table has that column; {healthy} has {listing(table.in_file)}")
    if not tests and len(data) < len(table.values):
        output.warn(f"{healthy}: its false alarms are counted on the rows that set the limits; --test is fairer")
        tests[healthy] = _Test(table.values, table.faulty)

    standardised = index.lower() in _STANDARDISED
    monitor = _monitor(healthy, table, data, index, components)

    def fit(rows: Array) -> monitors.Monitor:
        return _monitor(healthy, table, rows, index, monitor.components)

    try:
        allowance = monitors.estimated_gamma2(monitor, data, fit) if gamma2 == "auto" else float(gamma2)
    except ValueError:
        raise InputError(f"--gamma2 '{gamma2}' is neither a number nor 'auto'") from None
    with output.progress() as progress:
        progress("Solving", 0, 1)
        limits = monitors.monitor_limits(monitor, data, far, allowance, alpha)
    if reason := monitors.why_not_guaranteed(monitor, data, allowance):
        output.warn(f"{healthy}: {reason}")

    values = {name: monitor.index(each.values) for name, each in tests.items()}
    rates = [{name: each.rates(values[name] > limit.threshold) for name, each in tests.items()} for limit in limits]
    widest = rates[[limit.rule for limit in limits].index("chebyshev")]
    for name, each in tests.items():
        if text := _question_false_alarms(name, each, widest[name].get("false_alarm_rates"), far, table, data):
            output.warn(text)
    keys = ["alarm_rates", "false_alarm_rates", "detection_rates"] if label else ["alarm_rates"]
    described = [
        asdict(limit) | {key: {name: own[name].get(key) for name in tests} for key in keys}
        for limit, own in zip(limits, rates, strict=True)
    ]
    names = [column.label for column in table.columns]
    document = {"index": index, "components": monitor.components, "far": far, "gamma2": allowance, "limits": described}
    document["effective_rows"] = round(monitors.effective_rows(monitor, data), 1)
    output.result(
        document | {"samples": len(data), "variables": names, "standardised": standardised, "left_out": left_out},
        f"{len(data)} samples of {data.shape[1]} variables; tolerance {percent(far)}"
        + (f"; {monitor.components} components." if monitor.components else "."),
        f"Monitored: {', '.join(names[:MOST_NAMED])}" + (" …" if len(names) > MOST_NAMED else "."),
        "Each variable was standardised by its healthy mean and standard deviation.\n"
        if standardised
        else "Each variable's healthy mean was subtracted. They were not standardised.\n",
        _limits_table(limits, rates),
        "A guarantee has a price: a higher threshold also misses more faults.",
    )
