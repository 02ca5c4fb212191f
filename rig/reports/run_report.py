"""The HTML report of one run."""

from pathlib import Path

from designs.design import storable
from designs.files import PathLike
from models.notices import the_detector
from rig.events import Event
from rig.plotting import signals_figure, statistics_figure
from rig.profiles.storage import profile_text
from rig.replaying import Replay, as_they_hold
from rig.reports import tables
from rig.reports.leaks import LEAKS_NOTE, leaks_table
from rig.reports.page import Listing, Page, Picture
from rig.reports.steps import STEPS_NOTE, steps_table
from rig.reports.tables import TextTable, amount, percent
from rig.reports.words import capitalised, event_title, with_valves_named
from rig.runs.scoring import Score


def _over_limit(score: Score) -> bool:
    return score.far is not None and score.far_limit is not None and score.far > score.far_limit


def _sentence(score: Score) -> str:
    parts = []
    if score.far is not None:
        limit = f", {'ABOVE' if _over_limit(score) else 'within'} its limit of {percent(score.far_limit)}"
        parts.append(f"alarmed falsely in {percent(score.far)} of healthy samples{limit if score.far_limit else ''}")
    if score.faults:
        parts.append(_detection(score))
    return f"{capitalised(the_detector(score.name))} {'. It '.join(parts) or 'had no samples to judge'}."


def _detection(score: Score) -> str:
    if score.delay_s is None:
        return "missed the fault" if score.faults == 1 else f"missed all {score.faults} faults"
    text = f"alarmed in {percent(score.fdr)} of faulty samples, first after {amount(score.delay_s, 's')}"
    if score.faults - score.misses > 1:
        text += " on average"
    return text + (f", and missed {score.misses} of the {score.faults} faults" if score.misses else "")


def _event_row(event: Event) -> list[str]:
    text = event.text if event.kind == "note" else with_valves_named(event.text)
    return [f"{event.t:g}", event_title(event.kind), text]


def write_run_report(result: Replay, path: PathLike, overwrite: bool = False, export: PathLike | None = None) -> None:
    run = result.run
    halts = [f"The rig tripped at {event.t:g} s: {event.text}." for event in run.events if event.kind == "trip"]
    if run.info.apparatus.kind != "imported" and not any(event.kind == "end" for event in run.events):
        halts.append("The log has no proper end: the run was killed, or is still going.")
    gaps = int((~run.valid).sum())
    facts = f"{len(run)} samples over {tables.duration(len(run) * run.period_s)}" + (
        f", {gaps} of them invalid." if gaps else "."
    )
    page = Page(f'Run "{Path(run.name).resolve().name}"', run.info.apparatus.kind)
    page.verdict(
        [*halts, *map(_sentence, result.scores), facts], not halts and not any(map(_over_limit, result.scores))
    )
    page.warnings(result.warnings)
    if result.scores:
        picture = Picture(statistics_figure(run, result.verdicts), "Each detector's statistic. Above 1 is an alarm.")
        page.section("Detection", tables.scores_table(result.scores), *tables.score_notes(result.scores), picture)
    if result.alarms:
        page.section("Alarms", tables.alarms_table(result.alarms, states=run.info.apparatus.kind != "imported"))
    caption = "Logged levels, pump commands and any signals of the controller. Set points are dotted, faults shaded."
    page.section("Levels and flows", Picture(signals_figure(run), caption))
    if run.leaks.any():
        page.section("Leaks", leaks_table(run), LEAKS_NOTE)
    if steps := run.steps():
        page.section("Steps of the set points", steps_table(steps), STEPS_NOTE)
    if designs := as_they_hold(storable(result.detectors), run.info.apparatus):
        page.section("Designs", tables.designs_table(designs), *tables.design_notes(designs))
    events = [_event_row(event) for event in run.events if not event.kind.startswith("alarm")]
    page.section("Events other than alarms", TextTable(["Time (s)", "Event", "Details"], events))
    listings = [Listing("Profile", profile_text(run.info.profile))]
    for event in run.events:
        if event.kind == "schedule":
            listings.append(Listing(f"Schedule from {event.t:g} s", str(event.data.get("schedule"))))
    page.section("To repeat it", tables.provenance_table(run.info), *listings)
    page.save(path, overwrite)
    if export:
        page.export(export)
