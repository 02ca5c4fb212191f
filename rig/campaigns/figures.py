"""The figures of a campaign's report, with their captions."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from models.base import Array
from rig.campaigns.outcomes import ROC_THRESHOLDS, shown_cases
from rig.campaigns.plan import Case
from rig.campaigns.summary import DesignResult, FaultResult, Interval
from rig.reports.figures import COLOURS, draw_statistic, literal, panels, styles
from rig.reports.page import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12
MOST_BARS = 60


def _whiskers(values: list[float], intervals: list[Interval]) -> Array:
    ends = np.array([interval or (value, value) for value, interval in zip(values, intervals, strict=True)]).reshape(
        -1, 2
    )
    return np.asarray(np.abs(ends.T - values))


def _legend(figure: "Figure", axes: list[Any]) -> None:
    entries = {label: handle for each in axes for handle, label in zip(*each.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="outside upper center", ncols=min(len(entries), 5), frameon=False
        )


def _title(axes: Any, first: str, second: str) -> None:
    axes.set_title("\n".join(filter(None, (first, second))), fontsize=9, loc="left")


def _left_out(drawn: int, total: int, things: str) -> str:
    return f" Only {drawn} of the {total} {things} are drawn." if drawn < total else ""


def far_figure(designs: list[DesignResult]) -> Picture:
    measured = [each for each in designs if each.far is not None]
    shown = measured[:MOST_BARS]
    figure, (axes,) = panels(1, 1, 0.9 + 0.28 * len(shown), sharex=True)
    rows, rates = np.arange(len(shown)), [each.far or 0.0 for each in shown]
    spread = 100 * _whiskers(rates, [each.far_interval for each in shown])
    axes.errorbar(
        100 * np.array(rates), rows, xerr=spread, fmt="o", capsize=3, color=COLOURS[0], label="measured", clip_on=False
    )
    limits = [np.nan if each.far_limit is None else 100 * each.far_limit for each in shown]
    axes.plot(limits, rows, "|", markersize=16, markeredgewidth=2.5, color=COLOURS[1], label="limit")
    axes.set_yticks(rows, [literal(", ".join(filter(None, (each.name, each.conditions)))) for each in shown])
    axes.set(xlabel="FAR (%)", xlim=(0, None), ylim=(len(shown) - 0.4, -0.6))
    _legend(figure, [axes])
    caption = "Measured FAR with its 95 % interval, beside each design's limit."
    return Picture(figure, caption + _left_out(len(shown), len(measured), "rates"))


def size_figure(results: list[FaultResult], cases: list[Case], quantity: Literal["fdr", "delay"]) -> Picture:
    families = defaultdict(list)
    for each in results:
        families[each.fault, each.conditions].append(each)
    shown = [list(families.items())[index] for index in shown_cases(len(families), MOST_PANELS)]
    figure, axes = panels(len(shown), 3, 2.9)
    names, scale = list(dict.fromkeys(each.design for each in results)), 100 if quantity == "fdr" else 1
    for panel, (title, members) in zip(axes, shown, strict=True):
        fault, single = cases[members[0].case].fault, len(members) == len(names)
        for index, (name, style) in enumerate(zip(names, styles(), strict=False)):
            points = {
                each.size or 0.0: (each.fdr, each.fdr_interval)
                if quantity == "fdr"
                else (each.delay_s, each.delay_interval)
                for each in members
                if each.design == name
            }
            # No line may cross the healthy value, as from a negative bias to a positive one.
            if min(points) < (healthy := float(fault.SIZE == "gain")) < max(points):
                points.setdefault(healthy, (None, None))
            sizes = sorted(points)
            values = [np.nan if (value := points[size][0]) is None else value for size in sizes]
            spread = scale * _whiskers(values, [points[size][1] for size in sizes])
            places = [index] if single else sizes
            panel.errorbar(places, scale * np.array(values), spread, capsize=2, label=literal(name), **style)
        _title(panel, *title)
        panel.set_xlabel(fault.SIZE or "")
        if single:  # the designs stand side by side
            panel.set_xticks([(len(names) - 1) / 2], ["" if fault.size is None else f"{fault.size:g}"])
            panel.set_xlim(-2, len(names) + 1)
        panel.set_ylabel("FDR (%)" if quantity == "fdr" else "Delay (s)")
        panel.set_ylim((-3, 103) if quantity == "fdr" else (0, None))
    _legend(figure, axes)
    caption = (
        "FDR against the fault's size, with 95 % intervals."
        if quantity == "fdr"
        else "Mean delay to the first alarm. A design with many false alarms can look quick by chance."
    )
    return Picture(figure, caption + _left_out(len(shown), len(families), "pairs of fault and conditions"))


def roc_figure(histograms: dict[int, Array], cases: list[Case], names: list[str]) -> Picture:
    shown = [sorted(histograms)[index] for index in shown_cases(len(histograms), MOST_PANELS)]
    figure, axes = panels(len(shown), 3, 2.9)
    own = int(np.argmin(np.abs(ROC_THRESHOLDS - 1))) + 1
    for panel, case in zip(axes, shown, strict=True):
        for name, histogram, style in zip(names, histograms[case], styles(), strict=False):
            above = np.pad(histogram[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
            if above[:, 0].all():
                panel.plot(
                    *(100 * above / above[:, :1]), markevery=[own], label=literal(name), **style | {"markersize": 7}
                )
        _title(panel, str(cases[case].fault), cases[case].conditions)
        panel.set(xlabel="FAR (%)", ylabel="FDR (%)", xlim=(-3, 103), ylim=(-3, 103))
    _legend(figure, axes)
    caption = "FDR against FAR as the threshold is swept. The marker is the design's own threshold."
    return Picture(figure, caption + _left_out(len(shown), len(cases), "cases"))


def traces_figure(traces: dict[int, Array], cases: list[Case], names: list[str]) -> Picture:
    figure, axes = panels(len(traces), 3, 2.9)
    for panel, (case, (t, fault, *statistics)) in zip(axes, sorted(traces.items()), strict=True):
        for name, J, style in zip(names, statistics, styles(), strict=False):
            draw_statistic(panel, t, J, fault > 0, label=literal(name), **style | {"markevery": 0.25, "linestyle": "-"})
        _title(panel, str(cases[case].fault), cases[case].conditions)
        panel.set(xlabel="Time from onset (s)", ylabel="J")
    _legend(figure, axes)
    return Picture(figure, "The first repeat of some cases. The dashed line is the threshold and the fault is shaded.")
