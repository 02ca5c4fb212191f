"""From a connected rig to a fitted profile, audited designs and a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from designs.audit import Audit
from designs.design import Design
from designs.files import PathLike
from designs.training import Recipe
from models.base import InputError, Progress, no_progress
from models.fitting import Fit
from rig.loop.rig import Rig
from rig.procedures.designing import audit, design_detector, design_warnings, identify
from rig.procedures.recording import record, settle, tour
from rig.profiles.profile import Profile
from rig.profiles.storage import save_profile
from rig.reports import tables
from rig.reports.page import Page
from rig.runs.replay import replay
from rig.runs.run import Run, load_run
from rig.runs.writer import check_new_folder

DEFAULT_SCHEMES = ("leak", "DR1-B-alpha")
DEFAULT_TOUR_SAMPLES = 1600
FEWEST_TOUR_SAMPLES = 800


@dataclass(frozen=True)
class Commissioning:
    """`folder` holds profile.toml, a JSON file for each design, report.html and the runs."""

    folder: Path
    profile: Profile
    fit: Fit
    runs: tuple[Run, Run, Run]
    """The tour, the steady run, and the check run that the audits used."""
    designs: tuple[Design, ...]
    audits: tuple[Audit, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(each.passed for each in self.audits)

    @property
    def verdict(self) -> str:
        if self.passed:
            return "The rig is commissioned: every design passed its audit on data that it had not seen."
        failed = "; ".join(f"{each.design}: {each.verdict}" for each in self.audits if not each.passed)
        return (
            f"The FAR guarantee is not confirmed, because fresh healthy data failed the audit. {failed}. "
            "Drifting sensors do this: let them warm up, or commission again with a longer tour."
        )


def check_request(schemes: Sequence[str], far: float, samples: int) -> list[str]:
    """Refuse now what would otherwise fail hours later. Gives the schemes' proper names."""
    if samples < FEWEST_TOUR_SAMPLES or not schemes:
        raise InputError(f"commissioning needs a scheme, and a tour of at least {FEWEST_TOUR_SAMPLES} samples")
    return list(dict.fromkeys(Recipe(scheme, far).resolved()[0] for scheme in schemes))


def commissioning_hours(samples: int, period_s: float) -> float:
    return 1.75 * samples * period_s / 3600


def commission(
    rig: Rig,
    out: PathLike,
    *,
    schemes: Sequence[str] = DEFAULT_SCHEMES,
    far: float = 0.05,
    samples: int = DEFAULT_TOUR_SAMPLES,
    progress: Progress = no_progress,
) -> Commissioning:
    """Tour for `samples`, hold the set point for half as long, then record a quarter more for the audit."""
    schemes, folder = check_request(schemes, far, samples), check_new_folder(out)
    setpoint = rig.profile.controller.setpoint_cm
    rig.new_run(folder / "tour")
    rig.start()
    tour(rig, samples, progress=progress)
    warnings = [] if settle(rig, setpoint, progress=progress) else ["the rig did not settle at its set point"]
    for name, count in (("steady", samples // 2), ("check", samples // 4)):
        rig.new_run(folder / name)
        record(rig, count, f"Recording the {name} run", progress)
    rig.new_run(None)
    rig.stop("commissioning has all its data")

    progress("Fitting and designing", 0, 1)
    toured, steady, check = (load_run(folder / name) for name in ("tour", "steady", "check"))
    profile, fit = identify(toured)
    save_profile(profile, folder / "profile.toml")
    designs = []
    for scheme in schemes:
        # `leak` makes its own fit on half of the data, and must not start from one that has seen the other half.
        runs, model = ([toured, steady], rig.profile) if scheme == "leak" else ([steady], profile)
        designs.append(design_detector(runs, scheme, far=far, profile=model))
        designs[-1].save(folder / f"{scheme}.json")
        warnings += [f"{scheme}: {text}" for text in design_warnings(designs[-1], runs)]
    audits = tuple(audit(design, check) for design in designs)
    result = Commissioning(
        folder, profile, fit, (toured, steady, check), tuple(designs), audits, (*fit.warnings, *warnings)
    )
    _write_report(result, check)
    return result


def _write_report(result: Commissioning, check: Run) -> None:
    page = Page(f"Commissioning of {result.profile.name}", check.info.apparatus.kind)
    page.verdict([result.verdict], result.passed)
    page.warnings(result.warnings)
    page.section("Detectors", tables.designs_table(result.designs), tables.SMALLEST_LEAK_NOTE, tables.WEAK_PUMP_NOTE)
    page.section("False alarms on the check run", tables.scores_table(replay(check, result.designs).scores))
    page.section("Audit on the check run", tables.audits_table(result.audits))
    page.section("Fitted model", tables.fit_table(result.fit), tables.fit_text(result.fit))
    page.section("Record", tables.provenance_table(check.info))
    page.save(result.folder / "report.html")
