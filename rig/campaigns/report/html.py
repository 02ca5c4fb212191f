"""Writes a campaign's HTML report, and exports what a paper's reviewer needs to repeat it."""

from pathlib import Path

from designs.files import json_text, write_text
from designs.held import warning_if_held
from rig.campaigns.plan import Plan
from rig.campaigns.report.sections import Section, further_sections, result_sections
from rig.campaigns.report.tables import Rows
from rig.campaigns.results import Results
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.info import CampaignInfo
from rig.profiles.storage import profile_text
from rig.reports.page import Listing, Page
from rig.reports.tables import TextTable, provenance_table
from rig.reports.words import capitalised


def write_campaign_report(folder: CampaignFolder, results: Results, path: Path, export: Path | None = None) -> None:
    info = folder.info
    page = Page(results.name, results.apparatus)
    page.verdict(results.verdict, results.passed and not any(each.over_limit for each in results.designs))
    page.warnings(results.warnings)
    files = _files_to_repeat(info)
    listings = [Listing(name, text) for name, text in files.items()]
    instructions = _instructions(info)
    sections: list[Section] = [
        *result_sections(results),
        ("Notes", [info.plan.notes] if info.plan.notes else []),
        *further_sections(results, folder),
        ("To repeat it", [*instructions, _provenance(info), *listings]),
    ]
    for title, parts in sections:
        page.section(title, *(part.table if isinstance(part, Rows) else part for part in parts))
    with warning_if_held():
        page.save(path, overwrite=True)
    if export:
        page.export(export)
        facts = [f"{item}: {value}" for item, value in _provenance(info).rows]
        files["README.txt"] = "\n\n".join([*results.verdict, *instructions, "\n".join(facts)]) + "\n"
        for name, text in files.items():
            with warning_if_held():
                write_text(export / name, text, overwrite=True)


def _instructions(info: CampaignInfo) -> list[str]:
    on_runs = " ".join(f'--on "{each.name}"' for each in info.recordings)
    way = f'--port "{info.setup.port}"' if info.mode == "modbus" else on_runs or "--batch"
    texts = [f"With plan.toml and the files beside it in one folder, run: tankrig campaign plan.toml {way} --out again"]
    stored = {design.name for design in info.setup.designs if design.runnable}
    if info.fingerprints or any(each.name not in stored for each in info.detectors):
        texts.append(
            "It also ran Python code of the user's, which is not included. Add that with --design, --controller or "
            "--fault. The same code and settings give the same fingerprint."
        )
    if info.plan.search and (info.earlier_plans or info.rescored_trials):
        texts.append("This search was extended or rescored, so a new one may choose other sizes.")
    return texts


def _provenance(info: CampaignInfo) -> TextTable:
    table = provenance_table(info.setup.model_copy(update={"seed": info.plan.seed}))
    own = [[f"Fingerprint of {name}", digest] for name, digest in info.fingerprints.items()]
    return table._replace(rows=[[capitalised(item), value] for item, value in [*table.rows, *own]])


def _files_to_repeat(info: CampaignInfo) -> dict[str, str]:
    """Return the plans, the profile and the designs, by their file names. A design's name may suit no file."""
    runnable = [design for design in info.setup.designs if design.runnable]
    designs = {f"design-{number}.json": design for number, design in enumerate(runnable, 1)}
    earlier = {f"earlier-plan-{number}.toml": plan for number, plan in enumerate(info.earlier_plans, 1)}

    def plan_text(plan: Plan, extends: list[str]) -> str:
        return plan.model_copy(update={"designs": list(designs), "profile": "profile.toml", "extends": extends}).text()

    return {
        "plan.toml": plan_text(info.plan, list(earlier)),
        **{name: plan_text(plan, []) for name, plan in earlier.items()},
        "profile.toml": profile_text(info.setup.profile),
        **{name: json_text(design.model_dump(mode="json")) for name, design in designs.items()},
    }
