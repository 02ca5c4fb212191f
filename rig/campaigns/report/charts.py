"""The charts of a campaign's results."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from rig.campaigns.analysis.comparison import by_conditions
from rig.campaigns.cases import Case, healthy_size
from rig.campaigns.report.sentences import LEAST_POD, chose_software, made_text
from rig.campaigns.results import FaultResult, Interval, Results, SearchResult
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import ROC_THRESHOLDS
from rig.plotting import fault_spans
from rig.reports.charts import Axis, Chart, Curve, Guide, Panel, evenly_chosen
from rig.reports.tables import amount
from rig.reports.words import size_title

MOST_ROWS = 24
FEWEST_DELAYS = 3
SEARCH_TRACES = 6
_OWN_THRESHOLD = int(np.abs(ROC_THRESHOLDS - 1).argmin())
_SWEPT = "The marker is the design's own threshold, and the left edge stands for no false alarm."

Point = tuple[float | None, Interval]


def _scaled(points: Sequence[Point], scale: float = 100) -> tuple[list[float], list[Interval]]:
    values = [np.nan if value is None else scale * value for value, _ in points]
    return values, [ends and (scale * ends[0], scale * ends[1]) for _, ends in points]


def _percent_axis(title: str) -> Axis:
    return Axis(title, -3, 103)


def _far_axis(least_far: float) -> Axis:
    """Return a logarithmic axis from half the least rate that the samples can show, which stands for none."""
    return Axis("FAR (%)", 50 * least_far, 100, is_log=True)


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _names(results: Results) -> list[str]:
    return list(dict.fromkeys(each.name for each in results.designs))


def _remark(result: FaultResult) -> str:
    """Return its conditions, and how it was made if there is a choice."""
    return _joined("in software" if chose_software(result) else "", result.conditions)


def _in_rows(
    points: dict[tuple[str, str], Point], names: list[str], axis: Axis, caption: str, scale: float, *guides: Guide
) -> Chart:
    """Return a chart with a row for each case and a mark for each name. `points` are by (row, name)."""
    every = list(dict.fromkeys(row for row, _ in points))
    rows = [every[index] for index in evenly_chosen(len(every), MOST_ROWS)]
    curves = []
    for style, name in enumerate(names):
        own = [row for row in rows if (row, name) in points]
        places = [rows.index(row) + 0.7 * ((style + 0.5) / len(names) - 0.5) for row in own]
        curves.append(Curve(name, places, *_scaled([points[row, name] for row in own], scale), style))
    if len(rows) < len(every):
        caption += f" Only {len(rows)} of the {len(every)} cases are drawn."
    panel = Panel("", Axis("Case"), axis, [each for each in curves if each.places], rows or [""], value_guides=guides)
    return Chart([panel], caption)


def _by_case(results: Results, point: Callable[[FaultResult], Point]) -> dict[tuple[str, str], Point]:
    def row(result: FaultResult) -> str:
        size = "" if result.size is None else f"{result.size:g} {result.unit}".strip()
        return _joined(result.fault, size, _remark(result))

    return {(row(each), each.design): point(each) for each in results.results if point(each)[0] is not None}


def detection_chart(results: Results) -> Chart:
    """Chart each case's POD. Campaigns of the first two formats have only the FDR."""
    pods = _by_case(results, lambda each: (each.pod, each.pod_interval))
    points = pods or _by_case(results, lambda each: (each.fdr, each.fdr_interval))
    title = f"Detected within {results.within_s:g} s (%)" if pods else "FDR (%)"
    caption = "Detection at each design's own threshold, with 95 % intervals."
    return _in_rows(points, _names(results), _percent_axis(title), caption, 100)


def equal_far_chart(results: Results) -> Chart:
    points = _by_case(results, lambda each: (each.fdr_at_equal_far, each.fdr_at_equal_far_interval))
    axis = _percent_axis(f"FDR (%) at a FAR of {100 * results.equal_far:g} %")
    caption = "FDR at equal FAR, with 95 % intervals. The dashed line is what guessing gives."
    return _in_rows(points, _names(results), axis, caption, 100, Guide(100 * results.equal_far))


def control_chart(results: Results) -> Chart:
    points: dict[tuple[str, str], Point] = {}
    for each in results.control:
        row = _joined(each.fault, "" if each.size is None else f"size {each.size:g}", each.conditions)
        points[row, each.controller] = each.error_cm_s, each.error_interval
    names = list(dict.fromkeys(each.controller for each in results.control))
    caption = "The integrated error of the levels, with 95 % intervals. Less is better."
    return _in_rows(points, names, Axis("Integrated error (cm·s)", 0), caption, 1)


def far_chart(results: Results) -> Chart:
    measured = [each for each in results.designs if each.far is not None]
    ends = (rate for each in measured for rate in (each.far, each.far_limit, *(each.far_interval or ())) if rate)
    least_far = min([0.001, *ends])
    points: dict[tuple[str, str], Point] = {}
    for each in measured:
        row = f"{each.name} ({each.conditions})" if each.conditions else each.name
        interval = each.far_interval and (each.far_interval[0] or least_far / 2, each.far_interval[1])
        points[row, "measured"] = each.far or least_far / 2, interval
        points[row, "limit"] = each.far_limit, None
    caption = "Measured FAR with its 95 % interval, beside each design's limit. The left edge stands for none."
    return _in_rows(points, ["measured", "limit"], _far_axis(least_far), caption, 100)


def panel_key(search: SearchResult) -> tuple[str, str, str, bool]:
    """Return what the curves in one panel of `pod_curves` share."""
    return search.fault, search.conditions, search.size_key, search.between[1] < search.between[0]


def pod_curves(results: Results) -> Chart:
    """Chart the POD against size: a panel for each fault, with a curve for each design and each way of making it."""
    grouped = defaultdict(list)
    for each in results.searches:
        grouped[panel_key(each)].append(each)
    labels = list(dict.fromkeys(_joined(each.design, made_text(each)) for each in results.searches))
    tried = {(each.design, each.case): each for each in results.results}
    panels = []
    for searches in grouped.values():
        curves = []
        guides = []
        for search in searches:
            style = labels.index(label := _joined(search.design, made_text(search)))
            own = [tried[search.design, case] for case in search.cases]
            points = [(each.pod, None if results.is_search else each.pod_interval) for each in own]
            fitted = _scaled([(each.pod, each.interval) for each in search.curve])
            curves.append(Curve(label, [each.size or 0.0 for each in own], *_scaled(points), style))
            curves.append(Curve(label, [each.size for each in search.curve], *fitted, style, "fit"))
            for name, size in (("a90", search.a90), ("a90/95", search.a90_95)):
                if size is not None:
                    guides.append(Guide(size, name != "a90", f"{name} = {amount(size, search.unit)}", style))
        first = searches[0]
        is_log = min(first.between) > 0 and first.size_key != "gain"
        drawn = [place for curve in curves for place in curve.places] or list(first.between)
        sizes = Axis(size_title(first.size_key, first.unit))
        if is_log:
            sizes = Axis(sizes.title, min(drawn) / 1.15, max(drawn) * 1.15, is_log=True)
        title = _joined(first.fault, first.conditions)
        panels.append(Panel(title, sizes, _percent_axis("POD (%)"), curves, (), guides, [Guide(100 * LEAST_POD)]))
    caption = (
        f"The probability of detection (POD) within {results.within_s:g} s. Marks are the trials at each size, and the "
        "curve is fitted to them, with its 95 % band. The solid upright line is a90, and the dashed one a90/95."
    )
    return Chart(panels, caption, things="faults")


def size_chart(results: Results, cases: list[Case], quantity: Literal["fdr", "delay"]) -> Chart:
    """Chart the FDR or the time to the alarm against the fault's size."""
    families = defaultdict(list)
    for each in results.results:
        if each.fdr is not None and not results.is_search:
            families[each.fault, _remark(each), each.size_key].append(each)

    def point(result: FaultResult) -> Point:
        if quantity == "fdr":
            return result.fdr, result.fdr_interval
        is_counted = result.detected is not None
        found = result.detected or 0 if is_counted else result.trials - result.misses
        if found < FEWEST_DELAYS or not result.beats_chance:
            return None, None
        return (result.raised_s, result.raised_interval) if is_counted else (result.delay_s, result.delay_interval)

    panels = []
    for (title, remark, size_key), members in families.items():
        curves = []
        for style, name in enumerate(_names(results)):
            points = {each.size or 0.0: point(each) for each in members if each.design == name}
            # No line may cross the healthy value, as from a negative bias to a positive one.
            if points and min(points) < (healthy := healthy_size(type(cases[members[0].case].fault))) < max(points):
                points.setdefault(healthy, (None, None))
            values = _scaled([points[size] for size in sorted(points)], 100 if quantity == "fdr" else 1)
            curves.append(Curve(name, sorted(points), *values, style, "joined"))
        axis = _percent_axis("FDR (%)") if quantity == "fdr" else Axis("Delay (s)", 0)
        panels.append(Panel(_joined(title, remark), Axis(size_title(size_key, members[0].unit)), axis, curves))
    caption = "FDR at each design's own threshold against the fault's size, with 95 % intervals."
    if quantity == "delay":
        caption = "Mean time to the alarm, where three trials or more were detected and that beats chance."
    return Chart(panels, caption, things="pairs of fault and conditions")


def _shares_over(histogram: np.ndarray) -> np.ndarray:
    """Return the share of the samples over each threshold."""
    return np.asarray(1 - histogram.cumsum()[:-1] / histogram.sum())


def roc_curves(results: Results, folder: CampaignFolder) -> Chart:
    """Chart FDR against FAR. As in the tables, the healthy samples are those of all cases with the same conditions."""
    histograms = folder.outcomes().roc
    healthy = by_conditions(folder.experiment, histograms)
    tabled = {(each.design, each.case): each.fdr_at_equal_far for each in results.results}
    panels = []
    for number in sorted(number for number, each in histograms.items() if each[:, 1].any() and not results.is_search):
        case = folder.experiment.cases[number]
        least_far = 1 / max(healthy[case.conditions].sum(axis=1).max(), 2)
        curves = []
        for style, (name, well) in enumerate(zip(_names(results), healthy[case.conditions], strict=True)):
            if not (well.any() and (faulty := histograms[number][style, 1]).any()):
                continue
            far, fdr = np.pad([_shares_over(well), _shares_over(faulty)], ((0, 0), (1, 1)), constant_values=(1, 0))
            marked = _OWN_THRESHOLD + 1
            # The thresholds lie 26 % apart, so the curve is also taken through the point that the table has.
            if (exact := tabled.get((name, number))) is not None:
                at = np.count_nonzero(far > results.equal_far)
                far, fdr = np.insert(far, at, results.equal_far), np.insert(fdr, at, exact)
                marked += int(at <= marked)
            places = (100 * np.maximum(far, least_far / 2)).tolist()
            curves.append(Curve(name, places, (100 * fdr).tolist(), (), style, "sweep", marked))
        panels.append(Panel(str(case), _far_axis(least_far), _percent_axis("FDR (%)"), curves))
    return Chart(panels, f"FDR against FAR as the threshold is swept. {_SWEPT}")


def wait_curves(results: Results, folder: CampaignFolder) -> Chart:
    """Chart the wait for an alarm against FAR. A search's sizes are taken together."""
    experiment = folder.experiment
    outcomes = folder.outcomes()
    groups = {str(experiment.cases[case]): [case] for case in sorted(outcomes.waits)}
    if results.is_search:
        families = experiment.trial_order.families.items()
        groups = {_joined(family.title, "the sizes tried", family.conditions): cases for family, cases in families}
    healthy = by_conditions(experiment, outcomes.roc)
    shown = slice(_OWN_THRESHOLD + 1 if experiment.ends_at_alarm else None)
    panels = []
    for title, cases in groups.items():
        if not (sums := [outcomes.waits[case] for case in cases if case in outcomes.waits]):
            continue
        histograms = healthy[experiment.cases[cases[0]].conditions]
        least_far = 1 / max(histograms.sum(axis=1).max(), 2)
        curves = []
        for style, (name, waited, well) in enumerate(zip(_names(results), np.sum(sums, 0), histograms, strict=True)):
            if waited[-1] and well.any():
                far = 100 * np.maximum(_shares_over(well), least_far / 2)
                wait_s = waited[:-1] / waited[-1] * experiment.period_s
                curves.append(
                    Curve(name, far[shown].tolist(), wait_s[shown].tolist(), (), style, "sweep", _OWN_THRESHOLD)
                )
        axis = Axis("Mean wait for the alarm (s)", 0, 1.05 * results.within_s)
        panels.append(Panel(title, _far_axis(least_far), axis, curves))
    caption = (
        f"Delay against false alarms, as the threshold is swept. A miss counts as {results.within_s:g} s. {_SWEPT}"
    )
    return Chart(panels, caption)


def traces_chart(results: Results, folder: CampaignFolder) -> Chart:
    traces = folder.outcomes().traces
    numbers = sorted(traces)
    panels = []
    for index in evenly_chosen(len(numbers), SEARCH_TRACES if results.is_search else len(numbers)):
        t, fault, *statistics = traces[numbers[index]]
        curves = [
            Curve(name, t.tolist(), np.clip(J, 1e-4, 1e12).tolist(), (), style, "sweep")
            for style, (name, J) in enumerate(zip(_names(results), statistics, strict=True))
        ]
        title = str(folder.experiment.cases[numbers[index]])
        axes = Axis("Time from onset (s)"), Axis("J", is_log=True)
        panels.append(Panel(title, *axes, curves, value_guides=[Guide(1)], shaded=fault_spans(t, fault > 0)))
    caption = "Each case's first repeat, if it was valid. The dashed line is the threshold and the fault is shaded."
    return Chart(panels, caption, len(traces) if results.is_search else len(folder.experiment.cases))
