"""The figures and tables on how small a fault is detected, and how soon."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from rig.campaigns.analysis.rates import Tallies
from rig.campaigns.report.answer import made_text
from rig.campaigns.report.charts import paged, set_far_axis, set_title, whiskers
from rig.campaigns.results import FaultResult, SearchResult, Summary
from rig.campaigns.store.outcomes import ROC_THRESHOLDS
from rig.plotting import literal, styles
from rig.reports.page import Picture
from rig.reports.tables import NONE, TextTable, amount, out_of, percent
from rig.reports.words import size_title

_FINDINGS = {
    "found": NONE,
    "too few": "too few trials",
    "always": "alarms with no fault",
    "chance": "no better than chance",
    "never": "never detected",
    "above": "needs larger sizes",
    "below": "needs smaller sizes",
}


def _side_by_side(result: FaultResult | SearchResult) -> tuple[str, str, str]:
    """What results share if they differ only in the design, the size and how the fault was made."""
    return result.fault, result.conditions, result.size_key or ""


def tabled_searches(summary: Summary) -> list[SearchResult]:
    """One for each row of `searches_table`."""
    return sorted(summary.searches, key=lambda each: (_side_by_side(each), each.design))


def searches_table(summary: Summary) -> TextTable:
    rows = [
        [
            each.design,
            each.fault,
            each.conditions or NONE,
            made_text(each),
            amount(each.a90, each.unit),
            amount(each.a90_95, each.unit),
            out_of(each.detected, each.trials),
            percent(each.chance),
            _FINDINGS[each.finding],
        ]
        for each in tabled_searches(summary)
    ]
    header = ["Design", "Fault", "Conditions", "Made", "a90", "a90/95", "Detected", "By chance", "No a90, as"]
    return TextTable(header, rows).without_empty_columns()


def means_table(summary: Summary) -> TextTable:
    """The POD of each fault that was made in several ways."""
    groups: dict[tuple[Any, ...], dict[str, FaultResult]] = defaultdict(dict)
    for each in summary.results:
        if each.pod is not None:
            groups[each.design, each.size, _side_by_side(each)][each.by] = each
    pairs = [(group["valve"], group["software"]) for group in groups.values() if len(group) > 1]
    rows = [
        [
            valve.design,
            valve.fault,
            amount(valve.size, valve.unit),
            valve.conditions or NONE,
            *(percent(each.pod, each.pod_interval) for each in (valve, software)),
            *(amount(each.raised_s, "s", each.raised_interval) for each in (valve, software)),
        ]
        for valve, software in pairs
    ]
    header = ["POD by a valve", "POD in software", "Alarm after, by a valve", "Alarm after, in software"]
    return TextTable(["Design", "Fault", "Size", "Conditions", *header], rows)


def pod_figures(summary: Summary) -> Iterator[Picture]:
    """A panel for each fault, with a curve for each design and each way of making it."""
    panels = defaultdict(list)
    for each in summary.searches:
        if each.cases:
            panels[_side_by_side(each), each.between[1] < each.between[0]].append(each)
    labels = list(dict.fromkeys((each.design, made_text(each)) for each in summary.searches))
    style_of = dict(zip(labels, styles(), strict=False))
    results = {(each.design, each.case): each for each in summary.results}

    def draw(panel: Any, searches: list[SearchResult]) -> None:
        for search in searches:
            label = search.design, made_text(search)
            points = [results[search.design, case] for case in search.cases]
            _draw_curve(panel, search, points, literal(", ".join(label)), style_of[label], summary.is_search)
        first = searches[0]
        if min(first.between) > 0 and first.size_key != "gain":
            panel.set_xscale("log")
            _plain_log_ticks(panel)
        panel.axhline(90, color="black", linestyle=":", linewidth=1)
        set_title(panel, first.fault, first.conditions)
        panel.set(xlabel=size_title(first.size_key, first.unit), ylabel="POD (%)", ylim=(-4, 104))

    caption = (
        f"The probability of detection (POD) within {summary.within_s:g} s. Marks are the trials at each size, and the "
        "curve is fitted to them, with its 95 % band. The solid upright line is a90, and the dashed one a90/95."
    )
    return paged(list(panels.values()), draw, caption, len(panels), "faults")


def _plain_log_ticks(panel: Any) -> None:
    from matplotlib import ticker

    panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=12))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.minorticks_off()


def _draw_curve(
    panel: Any, search: SearchResult, points: list[FaultResult], label: str, style: dict[str, Any], is_search: bool
) -> None:
    colour = style["color"]
    pods = [each.pod or 0.0 for each in points]
    spread = None if is_search else 100 * whiskers(pods, [each.pod_interval for each in points])
    sizes = [each.size for each in points]
    panel.errorbar(sizes, 100 * np.array(pods), spread, label=label, capsize=2, **style | {"linestyle": ""})
    sizes = [each.size for each in search.curve]
    panel.plot(sizes, [100 * each.pod for each in search.curve], color=colour)
    if bands := [each.interval for each in search.curve if each.interval]:
        panel.fill_between(sizes, *(100 * np.array(bands).T), color=colour, alpha=0.15, linewidth=0)
    for size, dashes in ((search.a90, "-"), (search.a90_95, "--")):
        if size is not None:
            panel.axvline(size, color=colour, linestyle=dashes, linewidth=1)


def wait_figures(summary: Summary, tallies: Tallies) -> Iterator[Picture]:
    """A search's sizes are taken together, and only up to its own threshold, at whose alarm each trial ended."""
    experiment = tallies.experiment
    outcomes = tallies.outcomes
    groups = [[case] for case in sorted(outcomes.waits)]
    if summary.is_search:
        families = experiment.trial_order.families.values()
        groups = [tried for cases in families if (tried := [case for case in cases if case in outcomes.waits])]
    healthy: dict[str, Any] = defaultdict(int)
    for case, histogram in outcomes.roc.items():
        healthy[experiment.cases[case].conditions] += histogram[:, 0]
    own = int(np.abs(ROC_THRESHOLDS - 1).argmin())
    shown = slice(own + 1 if summary.is_search else None)

    def draw(panel: Any, cases: list[int]) -> None:
        first = experiment.cases[cases[0]]
        sums = np.sum([outcomes.waits[case] for case in cases], axis=0)
        histograms = healthy[first.conditions]
        least_far = 1 / max(histograms.sum(axis=1).max(), 2)
        for detector_info, waited, counts, style in zip(
            tallies.folder.info.detectors, sums, histograms, styles(), strict=False
        ):
            if waited[-1] and counts.any():
                far = np.maximum(1 - counts.cumsum()[:-1] / counts.sum(), least_far / 2)
                wait_s = waited[:-1] / waited[-1] * experiment.period_s
                marks = style | {"markersize": 7, "markevery": [own], "clip_on": False}
                panel.plot(100 * far[shown], wait_s[shown], label=literal(detector_info.name), **marks)
        set_title(panel, f"{first.title}, the sizes tried" if summary.is_search else first.what, first.conditions)
        set_far_axis(panel, least_far)
        panel.set(ylabel="Mean wait for the alarm (s)", ylim=(0, 1.05 * summary.within_s))

    caption = (
        f"Delay against false alarms, as the threshold is swept. A miss counts as {summary.within_s:g} s. "
        "The marker is the design's own threshold, and the left edge stands for no false alarm."
    )
    return paged(groups, draw, caption, len(groups), "cases")
