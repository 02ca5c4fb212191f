"""The tables of a campaign's results."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from models.notices import listed, the_detector
from rig.campaigns.analysis.diagnosis import ANSWERS
from rig.campaigns.cases import Case
from rig.campaigns.report.charts import panel_key
from rig.campaigns.report.sentences import LEAST_POD, made_text
from rig.campaigns.results import ControlComparison, ControlResult, FaultResult, Results, SearchResult, StepResult
from rig.faults.kinds import PART_TITLES
from rig.reports.steps import FIGURE_TITLES, figure_cells
from rig.reports.tables import NONE, TextTable, amount, noted, out_of, percent
from rig.reports.words import limit_title

TOO_FEW = " (too few trials for an interval)"
_CASE_TITLES = ["Fault", "Size", "Conditions", "Controller"]
_ERROR = "Integrated error"
_TRAVEL = "Sum of the pumps' steps"
_FINDINGS = {
    "found": NONE,
    "too few": "too few trials",
    "always": "alarms with no fault",
    "chance": "no better than chance",
    "never": "never detected",
    "above": "needs larger sizes",
    "below": "needs smaller sizes",
    "levels off": "levels off under 90 %",
}


class Source(NamedTuple):
    """The trials behind one row, and the panel of its section's chart that shows them."""

    design: str | None
    cases: Sequence[int]
    panel: int = 0


class Rows(NamedTuple):
    """A table whose rows may have a tone, "warning" or "error", and trials behind them."""

    table: TextTable
    tones: Sequence[str | None] = ()
    sources: Sequence[Source] = ()


def far_rows(summary: Results) -> Rows:
    rows = [
        [
            each.name,
            each.conditions or NONE,
            "none" if each.guaranteed_far is None else percent(each.guaranteed_far),
            noted(_rate(each.far, each.far_interval), " ABOVE" if each.over_limit else ""),
            amount(each.alarms_raised_per_hour, "", each.alarms_raised_per_hour_interval),
            amount(each.false_alarms_per_hour, "", each.false_alarms_per_hour_interval),
        ]
        for each in summary.designs
    ]
    header = ["Design", "Conditions", "Guarantee", "FAR", "False alarms raised an hour", "Crossings an hour"]
    tones = ["error" if each.over_limit else None for each in summary.designs]
    return Rows(TextTable(header, rows).without_empty_columns(), tones)


def _rate(value: float | None, interval: Sequence[float] | None, intervals: bool = True) -> str:
    if not intervals:
        return percent(value)
    return noted(percent(value, interval), TOO_FEW if value is not None and interval is None else "")


def _which(result: FaultResult) -> list[str]:
    size = noted(amount(result.size, result.unit), " (assumed)" if result.size_is_assumed else "")
    return [result.design, result.fault, size, made_text(result), result.conditions or NONE]


_WHICH = ["Design", "Fault", "Size", "Made", "Conditions"]


def _tone(result: FaultResult, is_search: bool) -> str | None:
    """Return a row's tone. A search is meant to miss."""
    if not is_search and result.beats_chance is False:
        return "error"
    is_missed = not is_search and result.pod is not None and result.pod < LEAST_POD
    return "warning" if is_missed or result.spoilt else None


def results_rows(summary: Results, intervals: bool = True) -> Rows:
    """Return a row for each design and case. Without `intervals` it is narrower, for a terminal or the app."""

    def cells(each: FaultResult) -> dict[str, str]:
        is_old = each.detected is None and each.openings  # from before detections were counted
        brief = {
            "Flow": amount(each.asked_cm3s, "cm³/s") if each.size_key == "opening" else NONE,
            "Detected": NONE if each.detected is None else out_of(each.detected, each.trials),
            "Alarm already stood": str(each.already_standing or NONE),
            "POD": _rate(each.pod, each.pod_interval) if intervals and not summary.is_search else NONE,
            "By chance": percent(each.chance),
            "Beats chance": {True: "yes", False: "NO", None: NONE}[None if summary.is_search else each.beats_chance],
            "Alarm after": amount(each.raised_s, "s", each.raised_interval if intervals else None),
            "FDR": _rate(each.fdr, each.fdr_interval, intervals),
            "At equal FAR": NONE if intervals else percent(each.fdr_at_equal_far),
            "Delay": amount(each.delay_s, "s", each.delay_interval if intervals else None) if is_old else NONE,
            "Misses": out_of(each.misses, each.trials) if is_old else NONE,
            "Openings seen": out_of(each.openings_detected, each.openings) if each.openings > each.trials else NONE,
            "Spoilt": str(each.spoilt) if each.spoilt else NONE,
        }
        further = {
            "Right tank": percent(each.right_tank, each.right_tank_interval),
            "Flow found": amount(each.flow_cm3s, "cm³/s"),
            "Flow that left": amount(each.lost_cm3s, "cm³/s"),
        }
        return dict(zip(_WHICH, _which(each), strict=True)) | brief | (further if intervals else {})

    shown = [each for each in summary.results if each.fdr is not None or each.pod is not None or each.spoilt]
    rows = list(map(cells, shown))
    table = TextTable(list(rows[0]) if rows else _WHICH, [list(row.values()) for row in rows])
    tones = [_tone(each, summary.is_search) for each in shown]
    return Rows(table.without_empty_columns(), tones, [Source(each.design, [each.case]) for each in shown])


def equal_alarms_table(summary: Results) -> TextTable:
    rows = [
        [*_which(each), percent(each.pod_at_equal_alarms), amount(each.raised_s_at_equal_alarms, "s")]
        for each in sorted(summary.results, key=lambda each: (each.case, -(each.pod_at_equal_alarms or 0)))
        if each.pod_at_equal_alarms is not None
    ]
    return TextTable([*_WHICH, f"POD at {summary.equal_alarms_per_hour:g} false alarms an hour", "Alarm after"], rows)


def equal_far_table(summary: Results) -> TextTable:
    behind = {(each.case, each.other): each for each in summary.comparisons}
    rows = []
    for each in sorted(summary.results, key=lambda each: (each.case, -(each.fdr_at_equal_far or 0))):
        if each.fdr_at_equal_far is not None:
            gap = behind.get((each.case, each.design))
            rates = (
                _rate(each.fdr_at_equal_far, each.fdr_at_equal_far_interval),
                percent(each.roc_area, each.roc_area_interval),
            )
            rows.append([*_which(each), *rates, percent(gap.difference, gap.interval) if gap else NONE])
    return TextTable([*_WHICH, f"FDR at a FAR of {percent(summary.equal_far)}", "ROC area", "Behind the best by"], rows)


def ranking_table(summary: Results) -> TextTable:
    rows = [[str(rank), name, percent(fdr)] for rank, (name, fdr) in enumerate(summary.ranking.items(), 1)]
    return TextTable(["Rank", "Design", f"Mean FDR at a FAR of {percent(summary.equal_far)}"], rows)


def pairs_table(summary: Results) -> TextTable:
    overall = (each for each in summary.comparisons if each.case is None)
    rows = [[e.design, e.other, _rate(e.difference, e.interval), "yes" if e.clear else "no"] for e in overall]
    return TextTable(["Design", "Against", "Mean gain in FDR", "Clearly better"], rows)


def diagnosis_table(summary: Results) -> TextTable:
    rows = [
        [
            *_which(each),
            str(each.diagnosed),
            *map(percent, (each.among_candidates, each.named_alone, each.wrongly_named)),
            amount(each.diagnosed_size),
        ]
        for each in summary.results
        if each.answers
    ]
    header = ["Trials diagnosed", "Among the candidates", "Named alone", "Wrongly named", "Median size found"]
    return TextTable([*_WHICH, *header], rows).without_empty_columns()


def confusion_table(summary: Results, cases: Sequence[Case], design: str) -> TextTable:
    """Count the trials, by their true faults and by what the design answered."""
    counts: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for each in summary.results:
        if each.design == design and each.answers:
            counts[tuple(fault.part for fault, _ in cases[each.case].faults if fault.part)].update(each.answers)
    given = [answer for answer in ANSWERS if (answer,) in counts or any(answer in row for row in counts.values())]
    rows = [[listed(_in_words(true)), *(str(row[answer]) for answer in given)] for true, row in counts.items()]
    return TextTable([f"True fault, and the answers of {the_detector(design)}", *_in_words(given)], rows)


def _in_words(answers: Sequence[str]) -> list[str]:
    return [PART_TITLES.get(answer, answer) for answer in answers]


def limits_rows(summary: Results) -> Rows:
    ordered = sorted(summary.limits, key=lambda limit: limit.passed)
    rows = [["met" if e.passed else "FAILED", e.design, limit_title(e.name), e.text] for e in ordered]
    tones = [None if each.passed else "error" for each in ordered]
    return Rows(TextTable(["Result", "Design", "Limit", "Finding"], rows), tones)


def _side_by_side(result: FaultResult | SearchResult) -> tuple[str, str, str]:
    """What results share if they differ only in the design, the size and how the fault was made."""
    return result.fault, result.conditions, result.size_key or ""


def searches_rows(summary: Results) -> Rows:
    shown = sorted(summary.searches, key=_side_by_side)
    panels = list(dict.fromkeys(map(panel_key, summary.searches)))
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
            {"signal": "signal response", "hit-miss": "hit or miss"}[each.method],
            _FINDINGS[each.finding],
        ]
        for each in shown
    ]
    header = ["Design", "Fault", "Conditions", "Made", "a90", "a90/95", "Detected", "By chance", "Method", "No a90, as"]
    tones = ["warning" if summary.complete and each.a90 is None else None for each in shown]
    sources = [Source(each.design, each.cases, panels.index(panel_key(each))) for each in shown]
    return Rows(TextTable(header, rows).without_empty_columns(), tones, sources)


def means_table(summary: Results) -> TextTable:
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


def _case(each: ControlResult | ControlComparison | StepResult) -> list[str]:
    return [each.fault, amount(each.size), each.conditions or NONE]


def control_rows(summary: Results) -> Rows:
    rows = [
        [
            *_case(each),
            each.controller,
            amount(each.error_cm_s, "cm·s", each.error_interval),
            amount(each.pumped_cm3 / 1000, "l"),
            amount(each.pump_travel_cm3s, "cm³/s"),
            str(each.spoilt or NONE),
        ]
        for each in summary.control
    ]
    table = TextTable([*_CASE_TITLES, _ERROR, "Pumped", _TRAVEL, "Spoilt trials"], rows)
    return Rows(table, sources=[Source(None, [each.case]) for each in summary.control])


def differences_table(summary: Results) -> TextTable:
    rows = [
        [
            *_case(each),
            f"{each.controller} less {each.against}",
            str(each.pairs),
            amount(each.error_cm_s, "cm·s", each.error_interval),
            amount(each.pump_travel_cm3s, "cm³/s", each.pump_travel_interval),
        ]
        for each in summary.control_comparisons
    ]
    return TextTable([*_CASE_TITLES, "Pairs", _ERROR, _TRAVEL], rows)


def median_steps_table(summary: Results) -> TextTable:
    rows = [
        [
            *_case(each),
            each.controller,
            f"tank {each.tank} to {each.to_cm:g} cm at {each.at_s:g} s",
            *figure_cells(each.rise_s, each.overshoot, each.settling_s, each.steady_error_cm, each.effort_cm3s),
        ]
        for each in summary.steps
    ]
    return TextTable([*_CASE_TITLES, "Step", *FIGURE_TITLES], rows)
