"""The figures of a campaign's report, with their captions."""

import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from models.base import Array
from rig.campaigns.analysis.comparison import Interval
from rig.campaigns.analysis.scoring import MOST_DRAWN_CASES
from rig.campaigns.cases import Case, healthy_size
from rig.campaigns.report.answer import chose_software
from rig.campaigns.results import DesignResult, FaultResult, Summary
from rig.campaigns.store.outcomes import ROC_THRESHOLDS, shown_cases
from rig.plotting import COLOURS, draw_statistic, literal, panels, styles
from rig.reports.page import Picture
from rig.reports.words import size_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item")
PANELS_A_FIGURE = 12
BARS_A_FIGURE = 40
FEWEST_DELAYS = 3
MOST_PANELS = MOST_DRAWN_CASES
LEGEND_LETTERS = 95  # that fit in one row


def whiskers(values: list[float], intervals: list[Interval]) -> Array:
    ends = np.array([interval or (value, value) for value, interval in zip(values, intervals, strict=True)]).reshape(
        -1, 2
    )
    return np.asarray(np.abs(ends.T - values))


def _legend(figure: "Figure", axes: list[Any]) -> None:
    """Above the panels, in as many columns as fit. The figure grows by its height."""
    entries = {label: handle for each in axes for handle, label in zip(*each.get_legend_handles_labels(), strict=True)}
    if not entries:
        return
    letters = LEGEND_LETTERS * figure.get_figwidth() / 10
    columns = min(len(entries), max(int(letters // (max(map(len, entries)) + 8)), 1))
    figure.set_figheight(figure.get_figheight() + 0.22 * (-(-len(entries) // columns) - 1))
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns, frameon=False)


def set_title(axes: Any, first: str, second: str) -> None:
    axes.set_title("\n".join(textwrap.wrap(first, 42) + textwrap.wrap(second, 42)), fontsize=9, loc="left")


def set_far_axis(axes: Any, least_far: float) -> None:
    """Logarithmic, from half the least rate that the samples can show, which stands for none."""
    axes.set_xscale("log")
    ticks = 10.0 ** np.arange(np.ceil(np.log10(50 * least_far)), 3)
    axes.set_xticks(ticks, [f"{each:g}" for each in ticks])
    axes.minorticks_off()
    axes.set(xlabel="FAR (%)", xlim=(50 * least_far, 100))


def paged(
    items: Sequence[Item], draw: Callable[[Any, Item], None], caption: str, total: int, things: str
) -> Iterator[Picture]:
    """A panel for each item, over as many figures as that takes."""
    shown = [items[index] for index in shown_cases(len(items), MOST_PANELS)] if items else []
    if len(shown) < total:
        caption += f" Only {len(shown)} of the {total} {things} are drawn."
    for first in range(0, len(shown), PANELS_A_FIGURE):
        page = shown[first : first + PANELS_A_FIGURE]
        figure, axes = panels(len(page), 2 if len(page) == 4 else 3, 2.9 if len(shown) > 1 else 3.6)
        for panel, item in zip(axes, page, strict=True):
            draw(panel, item)
        _legend(figure, axes)
        yield Picture(figure, caption)


def _label(result: FaultResult) -> str:
    size = "" if result.size is None else f"{result.size:g} {result.unit}".strip()
    return ", ".join(filter(None, (result.fault, size, _remark(result))))


def _remark(result: FaultResult) -> str:
    """Its conditions, and how it was made if there is a choice."""
    return ", ".join(filter(None, ("in software" if chose_software(result) else "", result.conditions)))


def comparison_figure(summary: Summary) -> Picture:
    """A row for each case, and a mark for each design."""
    results = [each for each in summary.results if each.fdr_at_equal_far is not None]
    labels = {each.case: _label(each) for each in results}
    shown = [sorted(labels)[index] for index in shown_cases(len(labels), MOST_PANELS)] if labels else []
    names = list(dict.fromkeys(each.design for each in results))
    figure, (axes,) = panels(1, 1, 0.9 + min(0.12 + 0.09 * len(names), 0.8) * len(shown), sharex=True)
    for index, (name, style) in enumerate(zip(names, styles(), strict=False)):
        own = [each for each in results if each.design == name and each.case in shown]
        rates = [each.fdr_at_equal_far or 0.0 for each in own]
        rows = np.searchsorted(shown, [each.case for each in own]) + 0.7 * ((index + 0.5) / len(names) - 0.5)
        spread = 100 * whiskers(rates, [each.fdr_at_equal_far_interval for each in own])
        axes.errorbar(100 * np.array(rates), rows, xerr=spread, label=literal(name), **style | {"linestyle": ""})
    axes.axvline(100 * summary.equal_far, color="black", linestyle="--", linewidth=1)
    axes.set_yticks(range(len(shown)), [literal(labels[case]) for case in shown])
    axes.set(xlabel=f"FDR (%) at a FAR of {100 * summary.equal_far:g} %", xlim=(-2, 102), ylim=(len(shown) - 0.5, -0.5))
    _legend(figure, [axes])
    caption = "FDR at equal FAR, with 95 % intervals. The dashed line is what guessing gives."
    left_out = f" Only {len(shown)} of the {len(labels)} cases are drawn." if len(shown) < len(labels) else ""
    return Picture(figure, caption + left_out)


def far_figures(designs: list[DesignResult]) -> Iterator[Picture]:
    measured = [each for each in designs if each.far is not None]
    drawn = measured[: 10 * BARS_A_FIGURE]
    caption = "Measured FAR with its 95 % interval, beside each design's limit. The left edge stands for none."
    if len(drawn) < len(measured):
        caption += f" Only {len(drawn)} of the {len(measured)} rates are drawn."
    for first in range(0, len(drawn), BARS_A_FIGURE):
        shown = drawn[first : first + BARS_A_FIGURE]
        figure, (axes,) = panels(1, 1, 0.9 + 0.28 * len(shown), sharex=True)
        rows = np.arange(len(shown))
        ends = (rate for each in shown for rate in (each.far, each.far_limit, *(each.far_interval or ())) if rate)
        least_far = min([0.001, *ends])
        rates = [each.far or least_far / 2 for each in shown]
        intervals = [
            each.far_interval and (each.far_interval[0] or least_far / 2, each.far_interval[1]) for each in shown
        ]
        spread = 100 * whiskers(rates, intervals)
        marks = {"fmt": "o", "capsize": 3, "color": COLOURS[0], "clip_on": False}
        axes.errorbar(100 * np.array(rates), rows, xerr=spread, label="measured", **marks)
        limits = [np.nan if each.far_limit is None else 100 * each.far_limit for each in shown]
        axes.plot(limits, rows, "|", markersize=16, markeredgewidth=2.5, color=COLOURS[1], label="limit")
        labels = (f"{each.name} ({each.conditions})" if each.conditions else each.name for each in shown)
        axes.set_yticks(rows, list(map(literal, labels)))
        set_far_axis(axes, least_far)
        axes.set_ylim(len(shown) - 0.4, -0.6)
        _legend(figure, [axes])
        yield Picture(figure, caption)


def size_figures(results: list[FaultResult], cases: list[Case], quantity: Literal["fdr", "delay"]) -> Iterator[Picture]:
    families = defaultdict(list)
    for each in results:
        families[each.fault, _remark(each), each.size_key].append(each)
    names = list(dict.fromkeys(each.design for each in results))
    scale = 100 if quantity == "fdr" else 1

    def point(result: FaultResult) -> tuple[float | None, Interval]:
        if quantity == "fdr":
            return result.fdr, result.fdr_interval
        if result.detected is None:  # the folder is from before detections were counted
            is_known = result.trials - result.misses >= FEWEST_DELAYS and result.beats_chance
            return (result.delay_s, result.delay_interval) if is_known else (None, None)
        is_known = result.detected >= FEWEST_DELAYS and result.beats_chance
        return (result.raised_s, result.raised_interval) if is_known else (None, None)

    def draw(panel: Any, members: list[FaultResult]) -> None:
        fault = cases[members[0].case].fault
        single = len(members) == len(names)
        for index, (name, style) in enumerate(zip(names, styles(), strict=False)):
            points = {each.size or 0.0: point(each) for each in members if each.design == name}
            # No line may cross the healthy value, as from a negative bias to a positive one.
            if min(points) < (healthy := healthy_size(type(fault))) < max(points):
                points.setdefault(healthy, (None, None))
            sizes = sorted(points)
            values = [np.nan if (value := points[size][0]) is None else value for size in sizes]
            spread = scale * whiskers(values, [points[size][1] for size in sizes])
            places = [index] if single else sizes
            panel.errorbar(places, scale * np.array(values), spread, capsize=2, label=literal(name), **style)
        set_title(panel, members[0].fault, _remark(members[0]))
        panel.set_xlabel(size_title(fault.size_key, members[0].unit))
        if single:  # the designs stand side by side
            panel.set_xticks([(len(names) - 1) / 2], ["" if fault.size is None else f"{fault.size:g}"])
            panel.set_xlim(-2, len(names) + 1)
        panel.set_ylabel("FDR (%)" if quantity == "fdr" else "Delay (s)")
        panel.set_ylim((-3, 103) if quantity == "fdr" else (0, None))

    caption = "FDR at each design's own threshold against the fault's size, with 95 % intervals."
    if quantity == "delay":
        caption = "Mean time to the alarm, where three trials or more were detected and that beats chance."
    return paged(list(families.values()), draw, caption, len(families), "pairs of fault and conditions")


def roc_figures(histograms: dict[int, Array], cases: list[Case], names: list[str]) -> Iterator[Picture]:
    own = int(np.argmin(np.abs(ROC_THRESHOLDS - 1))) + 1

    def draw(panel: Any, case: int) -> None:
        least_far = 1 / max(histograms[case][:, 0].sum(axis=1).max(), 2)
        for name, histogram, style in zip(names, histograms[case], styles(), strict=False):
            above = np.pad(histogram[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
            if above[:, 0].all():
                far, fdr = above / above[:, :1]
                marks = style | {"markersize": 7, "markevery": [own], "clip_on": False}
                panel.plot(100 * np.maximum(far, least_far / 2), 100 * fdr, label=literal(name), **marks)
        set_title(panel, cases[case].what, cases[case].conditions)
        set_far_axis(panel, least_far)
        panel.set(ylabel="FDR (%)", ylim=(-3, 103))

    caption = (
        "FDR against FAR as the threshold is swept. "
        "The marker is the design's own threshold, and the left edge stands for no false alarm."
    )
    return paged(sorted(histograms), draw, caption, len(histograms), "cases")


def traces_figures(traces: dict[int, Array], cases: list[Case], names: list[str], total: int) -> Iterator[Picture]:
    def draw(panel: Any, case: int) -> None:
        t, fault, *statistics = traces[case]
        for name, J, style in zip(names, statistics, styles(), strict=False):
            draw_statistic(panel, t, J, fault > 0, label=literal(name), **style | {"markevery": 0.25, "linestyle": "-"})
        panel.minorticks_off()  # they take most of the time that a logarithmic axis needs
        set_title(panel, cases[case].what, cases[case].conditions)
        panel.set(xlabel="Time from onset (s)", ylabel="J")

    caption = "Each case's first repeat, if it was valid. The dashed line is the threshold and the fault is shaded."
    return paged(sorted(traces), draw, caption, total, "cases")
