"""Describes a campaign's report as sections, which the HTML page and the app both show."""

from collections.abc import Iterator

from rig.campaigns.analysis.warnings import guarantee_holds
from rig.campaigns.report import charts, tables
from rig.campaigns.report.tables import Rows
from rig.campaigns.results import Results
from rig.campaigns.store.folder import CampaignFolder
from rig.reports.charts import Chart
from rig.reports.page import Listing
from rig.reports.steps import STEPS_NOTE
from rig.reports.tables import NONE, TextTable, audits_table, design_notes, designs_table

Section = tuple[str, list[Chart | Rows | TextTable | Listing | str]]

SMALLEST = "The smallest fault"
DETECTION = "Detection"
RANKING = "Ranking"
EQUAL_FAR = "At equal FAR"
CONTROLLERS = "Controllers compared"
METHOD = (
    "A fault is detected if an alarm is raised in the stated time, as an operator would see it: one stray sample over "
    "the threshold is not enough, nor is an alarm that already stands. POD is the share of trials in which that "
    "happened, and By chance is the same for a healthy stretch as long. FAR counts the samples over the threshold, "
    "among those whose whole window is valid and fault-free. FDR counts them from the first sample that the fault can "
    "have affected until it is removed, so it includes the time that a detector takes to react. Figures in brackets "
    "are 95 % intervals from the spread between whole trials, because neighbouring samples are correlated. Each needs "
    "three trials or more."
)
MEMORY_NOTE = (
    "A detector with memory may alarm more as it ages. So each fault began after a random wait, and such a detector's "
    "false alarms come from the trials with no fault, at the ages at which the others had theirs."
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
FLOW_NOTE = (
    "Flow found is the median estimate in the alarms that named the right tank. "
    "It overstates a leak that is too small to alarm all the time. "
    "Flow that left is what the water balance shows at the onset."
)
CONTROL_NOTE = "Means from the fault's onset to its end. Errors are those of the readings without any injected fault."
PAIRS_NOTE = (
    "Each difference is between the two controllers' runs of the same trial, with a 95 % interval. "
    "Below 0 is better. Where the interval spans 0, these trials do not tell them apart."
)


def result_sections(results: Results, brief: bool = False) -> Iterator[Section]:
    """Yield the sections that need only the results. If `brief`, the widest table leaves out its intervals."""
    if results.searches:
        means = [] if results.is_search else [tables.means_table(results)]
        yield SMALLEST, [charts.pod_curves(results), tables.searches_rows(results), *means]
    if (rows := tables.results_rows(results, intervals=not brief)).table.rows:
        yield DETECTION, [rows, FLOW_NOTE] if results.is_search else [charts.detection_chart(results), rows, FLOW_NOTE]
    if results.limits:
        yield "The plan's limits", [tables.limits_rows(results)]
    if any(each.trials for each in results.results):
        yield "False alarms", [charts.far_chart(results), tables.far_rows(results)]
    if results.ranking:
        compared = tables.equal_far_table(results), tables.equal_alarms_table(results)
        if len(results.ranking) > 1:
            yield RANKING, [tables.ranking_table(results), tables.pairs_table(results)]
        yield EQUAL_FAR, [charts.equal_far_chart(results), *compared, EQUAL_FAR_NOTE]
    if (diagnoses := tables.diagnosis_table(results)).rows:
        yield "Diagnosis", [diagnoses, DIAGNOSIS_NOTE]
    if results.control_comparisons:
        yield CONTROLLERS, [charts.control_chart(results), tables.differences_table(results), PAIRS_NOTE]
    if results.control:
        yield "Control", [tables.control_rows(results), CONTROL_NOTE]
    if results.steps:
        yield "Steps of the set points", [tables.median_steps_table(results), f"Medians over the trials. {STEPS_NOTE}"]


def further_sections(results: Results, folder: CampaignFolder) -> Iterator[Section]:
    """Yield the sections that also need the folder's journal. Some may have nothing to show."""
    info = folder.info
    cases = folder.experiment.cases
    naming = dict.fromkeys(each.design for each in results.results if each.answers)
    yield "FDR against size", [charts.size_chart(results, cases, "fdr")]
    yield "Delays", [charts.size_chart(results, cases, "delay"), charts.wait_curves(results, folder)]
    yield "Answers by fault", [tables.confusion_table(results, cases, name) for name in naming]
    yield "ROC curves", [charts.roc_curves(results, folder)]
    yield "Sample traces", [charts.traces_chart(results, folder)]
    retries = [[str(retry.trial or NONE), retry.cause] for retry in folder.retries]
    yield "Attempts that were run again", [TextTable(["Trial", "Spoilt by"], retries)]
    if results.audits:
        yield "Audit", [f"It rests on {results.audit_basis}.", audits_table(results.audits)]
    if info.setup.designs:
        conditions = dict.fromkeys(case.conditions for case in cases)
        designs = [
            each if any(guarantee_holds(folder, each.name, one) for one in conditions) else each.without_guarantee()
            for each in folder.designs
        ]
        yield "Designs", [designs_table(designs), *design_notes(designs)]
    notes = {METHOD: True, MEMORY_NOTE: info.healthy_controls, RECORDING_NOTE: bool(info.recordings)}
    yield "Method", [note for note, applies in notes.items() if applies]
