"""A campaign's tables and its HTML report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from designs.design import Design
from designs.files import json_text
from designs.held import warning_if_held
from rig.campaigns.analysis.diagnosis import ANSWERS
from rig.campaigns.analysis.rates import Tallies
from rig.campaigns.cases import Case
from rig.campaigns.report import charts as figures
from rig.campaigns.report import detection_figures
from rig.campaigns.report.answer import made_text
from rig.campaigns.report.control_tables import (
    CONTROL_NOTE,
    PAIRS_NOTE,
    control_table,
    differences_table,
    median_steps_table,
)
from rig.campaigns.results import FaultResult, Summary
from rig.campaigns.store.folder import CampaignFolder, CampaignInfo
from rig.campaigns.store.outcomes import shown_cases
from rig.faults.kinds import PART_TITLES
from rig.profiles.storage import profile_text
from rig.reports import tables
from rig.reports.page import Listing, Page
from rig.reports.steps import STEPS_NOTE
from rig.reports.tables import NONE, TextTable, amount, noted, out_of, percent
from rig.reports.words import limit_title, listed, the_detector

SEARCH_TRACES = 6
METHOD = (
    "A fault is detected if an alarm is raised in the stated time, as an operator would see it: one stray sample over "
    "the threshold is not enough. POD is the share of trials in which that happened, and By chance is the same for a "
    "healthy stretch as long. FAR counts alarms among samples whose whole window is valid and fault-free. FDR counts "
    "alarms from the first sample that the fault can have affected until it is removed, so it includes the time that a "
    "detector takes to react. Figures in brackets are 95 % intervals from the spread between whole trials, because "
    "neighbouring samples are correlated. Each needs three trials or more."
)
RECORDING_NOTE = (
    "The faults were laid over recorded healthy runs: the noise is the rig's own, and each fault's effect is the "
    "model's, which makes results a little hopeful. Trials share the recording, and intervals count each stretch once."
)
EQUAL_FAR_NOTE = (
    "Each design's threshold is set on the healthy stretches to give this FAR, and is scored on the faulty ones. "
    "ROC area is the chance that a faulty sample has a larger J than a healthy one, so 50 % is guessing. "
    "Differences are paired, as all designs saw the same trials."
)
DIAGNOSIS_NOTE = (
    "Each is the answer three windows after the first alarm, as a share of the trials that alarmed. A leak and a weak "
    "pump in one tank are named together unless a probe has told them apart."
)
TOO_FEW = " (too few trials for an interval)"
FLOW_NOTE = (
    "Flow found is the median estimate in the alarms that named the right tank. "
    "It overstates a leak that is too small to alarm all the time. "
    "Flow that left is what the water balance shows at the onset."
)


def far_table(summary: Summary, designs: Sequence[Design] = ()) -> TextTable:
    outside_box = {design.name: design.outside_box_far for design in designs}
    rows = [
        [
            each.name,
            each.conditions or NONE,
            tables.guarantee_text(each.guaranteed_far, outside_box.get(each.name, 0.0)),
            noted(_rate(each.far, each.far_interval), " ABOVE" if each.over_limit else ""),
            amount(each.false_alarms_per_hour, "", each.false_alarms_per_hour_interval),
        ]
        for each in summary.designs
    ]
    return TextTable(
        ["Design", "Conditions", "Guarantee", "FAR", "False alarm events an hour"], rows
    ).without_empty_columns()


def _rate(value: float | None, interval: Sequence[float] | None, intervals: bool = True) -> str:
    if not intervals:
        return percent(value)
    return noted(percent(value, interval), TOO_FEW if value is not None and interval is None else "")


def _which(result: FaultResult) -> list[str]:
    size = noted(amount(result.size, result.unit), " (assumed)" if result.size_is_assumed else "")
    return [result.design, result.fault, size, made_text(result), result.conditions or NONE]


_WHICH = ["Design", "Fault", "Size", "Made", "Conditions"]


def tabled_results(summary: Summary) -> list[FaultResult]:
    """One for each row of `results_table`."""
    return [each for each in summary.results if each.fdr is not None or each.pod is not None or each.spoilt]


def results_table(summary: Summary, intervals: bool = True) -> TextTable:
    """Without `intervals` it is also narrower, for a terminal."""

    def cells(each: FaultResult) -> dict[str, str]:
        is_old = each.detected is None and each.openings  # from before detections were counted
        brief = {
            "Flow": amount(each.asked_cm3s, "cm³/s") if each.size_key == "opening" else NONE,
            "Detected": NONE if each.detected is None else out_of(each.detected, each.trials),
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

    rows = [cells(each) for each in tabled_results(summary)]
    header = list(rows[0]) if rows else _WHICH
    return TextTable(header, [list(row.values()) for row in rows]).without_empty_columns()


def equal_far_table(summary: Summary) -> TextTable:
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


def pairs_table(summary: Summary) -> TextTable:
    overall = (each for each in summary.comparisons if each.case is None)
    rows = [[e.design, e.other, _rate(e.difference, e.interval), "yes" if e.clear else "no"] for e in overall]
    return TextTable(["Design", "Against", "Mean gain in FDR", "Clearly better"], rows)


def diagnosis_table(summary: Summary) -> TextTable:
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


def confusion_table(summary: Summary, cases: Sequence[Case], design: str) -> TextTable:
    """Trials, by their true faults and by what the design answered."""
    counts: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for each in summary.results:
        if each.design == design and each.answers:
            counts[tuple(fault.part for fault, _ in cases[each.case].faults if fault.part)].update(each.answers)
    given = [answer for answer in ANSWERS if (answer,) in counts or any(answer in row for row in counts.values())]
    rows = [[listed(_in_words(true)), *(str(row[answer]) for answer in given)] for true, row in counts.items()]
    return TextTable([f"True fault, and the answers of {the_detector(design)}", *_in_words(given)], rows)


def _in_words(answers: Sequence[str]) -> list[str]:
    return [PART_TITLES.get(answer, answer) for answer in answers]


def limits_table(summary: Summary) -> TextTable:
    ordered = sorted(summary.limits, key=lambda limit: limit.passed)
    return TextTable(
        ["Result", "Design", "Limit", "Finding"],
        [["met" if e.passed else "FAILED", e.design, limit_title(e.name), e.text] for e in ordered],
    )


def write_campaign_report(folder: CampaignFolder, summary: Summary, path: Path, export: Path | None = None) -> None:
    info = folder.info
    tallies = Tallies(folder)
    outcomes = tallies.outcomes
    cases = folder.experiment.cases
    names = [each.name for each in info.detectors]
    page = Page(summary.name, summary.apparatus)
    page.verdict(summary.verdict, summary.passed and not any(each.over_limit for each in summary.designs))
    page.warnings(summary.warnings, names)
    if summary.searches:
        curves = detection_figures.pod_figures(summary)
        page.section("The smallest fault", *curves, detection_figures.searches_table(summary))
    if (side_by_side := detection_figures.means_table(summary)).rows and not summary.is_search:
        page.section("Valve and software", side_by_side)
    if info.plan.notes:
        page.section("Notes", info.plan.notes)
    if summary.limits:
        page.section("The plan's limits", limits_table(summary))
    measured = {each.case for each in summary.results if each.fdr is not None}
    drawn = [each for each in summary.results if each.case in measured]
    if (results := results_table(summary)).rows:
        page.section("Detection", results, FLOW_NOTE, *figures.size_figures(drawn, cases, "fdr"))
    delays = [*figures.size_figures(drawn, cases, "delay"), *detection_figures.wait_figures(summary, tallies)]
    if delays:
        page.section("Delays", *delays)
    if any(each.trials for each in summary.results):
        page.section("False alarms", *figures.far_figures(summary.designs), far_table(summary, folder.designs))
    if summary.ranking:
        parts = figures.comparison_figure(summary), pairs_table(summary), equal_far_table(summary)
        page.section("At equal FAR", *parts, EQUAL_FAR_NOTE)
    if naming := [name for name in names if any(each.design == name and each.answers for each in summary.results)]:
        matrices = (confusion_table(summary, cases, name) for name in naming)
        page.section("Diagnosis", diagnosis_table(summary), DIAGNOSIS_NOTE, *matrices)
    if summary.control:
        page.section("Control", control_table(summary), CONTROL_NOTE)
    if summary.control_comparisons:
        page.section("Differences between controllers", differences_table(summary), PAIRS_NOTE)
    if summary.steps:
        page.section("Steps of the set points", median_steps_table(summary), f"Medians over the trials. {STEPS_NOTE}")
    histograms = {case: histogram for case, histogram in outcomes.roc.items() if histogram[:, 1].any()}
    if histograms and not summary.is_search:
        page.section("ROC curves", *figures.roc_figures(histograms, cases, names))
    if traces := outcomes.traces:
        if summary.is_search:
            traced = sorted(traces)
            traces = {traced[index]: traces[traced[index]] for index in shown_cases(len(traced), SEARCH_TRACES)}
        total = len(outcomes.traces) if summary.is_search else len(cases)
        page.section("Sample traces", *figures.traces_figures(traces, cases, names, total))
    if folder.retries:
        rows = [[str(retry.trial or NONE), retry.cause] for retry in folder.retries]
        page.section("Attempts that were run again", TextTable(["Trial", "Spoilt by"], rows))
    if summary.audits:
        page.section("Opening audit", tables.audits_table(summary.audits))
    if info.setup.designs:
        page.section("Designs", tables.designs_table(folder.designs), *tables.design_notes(folder.designs))
    page.section("Method", METHOD, *([RECORDING_NOTE] if info.recordings else []))
    page.section("To repeat it", *_to_repeat(info))
    with warning_if_held():
        page.save(path, overwrite=True)
    if export:
        page.export(export)


def _to_repeat(info: CampaignInfo) -> Iterator[str | TextTable | Listing]:
    designs = info.setup.designs
    ways = {
        "batch": "--batch",
        "modbus": f'--port "{info.setup.port}"',
        "recording": " ".join(f'--on "{each.name}"' for each in info.recordings),
    }
    command = f"tankrig campaign plan.toml --profile profile.toml {ways[info.mode]} --out again"
    yield f"Save the files below, then run: {command}"
    objects = [] if info.controller_names == ["PI"] else [f"the controller {name}" for name in info.controller_names]
    objects += [the_detector(each.name) for each in info.detectors if each.name not in [d.name for d in designs]]
    if objects:
        yield f"It also used Python objects, which this page cannot hold: {', '.join(objects)}."
    if info.earlier_plans:
        yield "It was extended. To get the same trials, run each earlier plan first, into the same folder."
    yield tables.provenance_table(info.setup)
    changes = {"designs": [f"{design.name}.json" for design in designs]}
    yield Listing("plan.toml", info.plan.model_copy(update=changes).text())
    for number, plan in enumerate(info.earlier_plans, 1):
        yield Listing(f"earlier-plan-{number}.toml", plan.model_copy(update=changes).text())
    yield Listing("profile.toml", profile_text(info.setup.profile))
    for design in designs:
        yield Listing(f"{design.name}.json", json_text(design.model_dump(mode="json")))
