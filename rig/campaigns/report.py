"""A campaign's tables and its HTML report."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from designs.files import json_text
from rig.campaigns import figures
from rig.campaigns.diagnosing import ANSWERS
from rig.campaigns.folder import CampaignFolder
from rig.campaigns.plan import Case
from rig.campaigns.summary import FaultResult, Summary
from rig.faults.kinds import PART_TITLES
from rig.profiles.storage import profile_text
from rig.reports import tables
from rig.reports.page import Listing, Page
from rig.reports.tables import NONE, TextTable, amount, percent
from rig.reports.words import limit_title, listed, the_detector

METHOD = (
    "FAR counts alarms among samples whose whole window is valid and fault-free. FDR counts alarms from the first "
    "sample that the fault can have affected until it is removed, so it includes the time that a detector takes to "
    "react. A trial with no alarm is a miss and has no delay. Figures in brackets are 95 % intervals from the spread "
    "between whole trials, because neighbouring samples are correlated. Each needs three trials or more."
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
    "It overstates a leak that is too small to alarm all the time."
)


def far_table(summary: Summary) -> TextTable:
    rows = [
        [
            each.name,
            each.conditions or NONE,
            "none" if each.guaranteed_far is None else percent(each.guaranteed_far),
            _rate(each.far, each.far_interval) + (" ABOVE" if each.over_limit else ""),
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
    return percent(value, interval) + (TOO_FEW if value is not None and interval is None else "")


def _which(result: FaultResult) -> list[str]:
    return [result.design, result.fault, amount(result.size), result.conditions or NONE]


_WHICH = ["Design", "Fault", "Size", "Conditions"]


def results_table(summary: Summary, intervals: bool = True) -> TextTable:
    rows = [
        [
            *_which(each),
            _rate(each.fdr, each.fdr_interval, intervals),
            NONE if intervals else percent(each.fdr_at_equal_far),
            {True: "yes", False: "NO", None: NONE}[each.beats_chance],
            amount(each.delay_s, "s", each.delay_interval if intervals else None),
            f"{each.misses} of {each.trials}" if each.openings else NONE,
            f"{each.openings_detected} of {each.openings}" if each.openings > each.trials else NONE,
            percent(each.right_tank, each.right_tank_interval if intervals else None),
            amount(each.flow_cm3s, "cm³/s"),
            str(each.spoilt) if each.spoilt else NONE,
        ]
        for each in summary.results
        if each.fdr is not None or each.spoilt
    ]
    header = ["FDR", "At equal FAR", "Beats chance", "Delay", "Misses", "Openings seen", "Right tank", "Flow found"]
    return TextTable([*_WHICH, *header, "Spoilt"], rows).without_empty_columns()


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
    header = ["Trials that alarmed", "Among the candidates", "Named alone", "Wrongly named", "Median size found"]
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


def control_table(summary: Summary) -> TextTable:
    rows = [
        [
            each.fault,
            amount(each.size),
            each.conditions or NONE,
            amount(each.error_cm_s, "cm·s", each.error_interval),
            amount(each.pumped_cm3 / 1000, "l"),
            amount(each.pump_travel_cm3s, "cm³/s"),
        ]
        for each in summary.control
    ]
    return TextTable([*_WHICH[1:], "Integrated error", "Pumped", "Sum of the pumps' steps"], rows)


def limits_table(summary: Summary) -> TextTable:
    ordered = sorted(summary.limits, key=lambda limit: limit.passed)
    return TextTable(
        ["Result", "Design", "Limit", "Finding"],
        [["met" if e.passed else "FAILED", e.design, limit_title(e.name), e.text] for e in ordered],
    )


def write_campaign_report(folder: CampaignFolder, summary: Summary, path: Path, export: Path | None = None) -> None:
    info, outcomes, cases = folder.info, folder.outcomes(), folder.info.plan.cases()
    names = [each.name for each in info.detectors]
    page = Page(summary.name, summary.apparatus)
    page.verdict(summary.verdict, summary.passed and not any(each.over_limit for each in summary.designs))
    page.warnings(summary.warnings, names)
    if info.plan.notes:
        page.section("Notes", info.plan.notes)
    if summary.limits:
        page.section("The plan's limits", limits_table(summary))
    if summary.ranking:
        parts = figures.comparison_figure(summary), pairs_table(summary), equal_far_table(summary)
        page.section("At equal FAR", *parts, EQUAL_FAR_NOTE)
    if any(each.trials for each in summary.results):
        page.section("False alarms", *figures.far_figures(summary.designs), far_table(summary))
    if faulty := [each for each in summary.results if each.fdr is not None]:
        measured = {each.case for each in faulty}
        drawn = [each for each in summary.results if each.case in measured]
        page.section("Detection", *figures.size_figures(drawn, cases, "fdr"), results_table(summary), FLOW_NOTE)
        page.section("Delays", *figures.size_figures(drawn, cases, "delay"))
    if naming := [name for name in names if any(each.design == name and each.answers for each in summary.results)]:
        matrices = (confusion_table(summary, cases, name) for name in naming)
        page.section("Diagnosis", diagnosis_table(summary), DIAGNOSIS_NOTE, *matrices)
    if summary.control:
        page.section("Control", control_table(summary))
    if curves := {case: histogram for case, histogram in outcomes.roc.items() if histogram[:, 1].any()}:
        page.section("ROC curves", *figures.roc_figures(curves, cases, names))
    if outcomes.traces:
        page.section("Sample traces", *figures.traces_figures(outcomes.traces, cases, names))
    if folder.retries:
        rows = [[str(retry.trial), retry.cause] for retry in folder.retries]
        page.section("Attempts that were run again", TextTable(["Trial", "Spoilt by"], rows))
    if summary.audits:
        page.section("Opening audit", tables.audits_table(summary.audits))
    if info.setup.designs:
        page.section("Designs", tables.designs_table(folder.designs), *tables.design_notes(folder.designs))
    page.section("Method", METHOD)
    plan = info.plan.model_copy(
        update={"designs": [f"{design.name}.json" for design in info.setup.designs], "notify": []}
    )
    objects = [f"the controller {info.controller}"] * (info.controller != "PI")
    objects += [the_detector(name) for name in names if name not in [each.name for each in info.setup.designs]]
    way = "--batch" if info.mode == "batch" else f'--port "{info.setup.port}"'
    page.section(
        "To repeat it",
        f"Save the files below, then run: tankrig campaign plan.toml --profile profile.toml {way} --out again",
        *[f"It also used Python objects, which this page cannot hold: {', '.join(objects)}."] * bool(objects),
        tables.provenance_table(info.setup),
        Listing("plan.toml", plan.text()),
        Listing("profile.toml", profile_text(info.setup.profile)),
        *(Listing(f"{design.name}.json", json_text(design.model_dump(mode="json"))) for design in info.setup.designs),
    )
    page.save(path, overwrite=True)
    if export:
        page.export(export)
