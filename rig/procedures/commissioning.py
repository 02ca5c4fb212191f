"""From a connected rig to a fitted profile, audited designs and a report."""

import math
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from designs.audit import Audit
from designs.design import Design
from designs.files import PathLike, naming
from designs.recipe import Recipe
from designs.schemes import scheme_named
from models.base import InputError, Progress, no_progress
from models.fitting import Fit
from models.linear import linearise
from models.notices import Notice
from rig.loop.rig import Rig
from rig.loop.settling import SETTLE_TIMEOUT_S, settle_limit
from rig.procedures.checkpoints import Steps, done_steps
from rig.procedures.designing import audit, design_detector, design_warnings, identify
from rig.procedures.recording import HealthyRig, tour, tour_setpoints
from rig.profiles.profile import Profile
from rig.profiles.storage import save_profile
from rig.replaying import replay
from rig.reports import tables
from rig.reports.page import Page
from rig.reports.words import the_detector
from rig.runs.run import Run, load_run

DEFAULT_SCHEMES = ("leak", "DR1-B-alpha")
TOUR_S, SETTLING_S, STEADY_S, CHECK_S = 1200.0, 360.0, 660.0, 480.0  # 45 minutes
FEWEST_CHECK_SAMPLES, FEWEST_CHECK_S = 60, 240.0  # enough to audit any default window
SPARE_BYTES = 5_000_000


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
        failed = ". ".join(
            f"For {the_detector(each.design)}, {each.verdict}" for each in self.audits if not each.passed
        )
        return (
            f"The FAR guarantee is not confirmed, because fresh healthy data failed the audit. {failed}. "
            "Drifting sensors do this: let them warm up, or commission again with a longer tour."
        )


class Timetable(NamedTuple):
    """The samples in each part. `settling` is the most that is waited."""

    tour: int
    settling: int
    steady: int
    check: int

    def seconds(self, period_s: float) -> float:
        return sum(self) * period_s


def _steady_samples(recipe: Recipe) -> int | None:
    scheme = scheme_named(recipe.scheme)
    return scheme.steady_samples(scheme.completed(recipe))


def timetable(profile: Profile, period_s: float, schemes: Sequence[str], far: float, samples: int | None) -> Timetable:
    """`samples` is the tour's length. Refuses now what would otherwise fail once the water has been pumped."""
    needs = {name: _steady_samples(Recipe(name, far)) for name in schemes}
    fewest = 10 * len(tour_setpoints(profile))
    if not needs or (samples is not None and samples < fewest):
        raise InputError(f"commissioning needs a scheme, and a tour of at least {fewest} samples")
    if profile.plant.outlet_shut:
        raise InputError(
            f"profile {profile.name}: plant.outlet_shut: a tour must drain; open the outlet and remove this"
        )
    if linear := {name: count for name, count in needs.items() if count}:
        with naming(f"scheme {next(iter(linear))} at controller.setpoint_cm"):
            linearise(profile.plant, *profile.plant.equilibrium(*profile.controller.setpoint_cm), period_s)
    toured, steady, check = (round(seconds / period_s) for seconds in (TOUR_S, STEADY_S, CHECK_S))
    if samples is not None:
        toured, steady, check = samples, samples // 2, samples // 4
    return Timetable(
        tour=max(toured, fewest),
        settling=settle_limit(SETTLING_S, period_s),
        steady=max([steady, *linear.values()]),
        check=max(check, FEWEST_CHECK_SAMPLES, round(FEWEST_CHECK_S / period_s)),
    )


def commission(
    rig: Rig,
    out: PathLike,
    *,
    schemes: Sequence[str] = DEFAULT_SCHEMES,
    far: float = 0.05,
    samples: int | None = None,
    progress: Progress = no_progress,
) -> Commissioning:
    """Tour, hold the set point, and record a check run for the audit. Called again, it goes on from its last step."""
    times = timetable(rig.profile, rig.period_s, schemes, far, samples)
    rig.check_start()
    settings = {
        "apparatus": rig.apparatus.model_dump_json(include={"kind", "name", "fingerprint"}),
        "period or set point": f"{rig.period_s} s, {rig.profile.controller.setpoint_cm} cm",
        "--samples or --scheme": str(times),
    }
    steps = Steps(out, settings)
    if shutil.disk_usage(steps.folder).free < SPARE_BYTES + 200 * sum(times):
        problem = f"{out}: the disk is nearly full"
        raise InputError(Notice("disk-full", problem, "free some space, or choose another folder"))
    warnings = _record_steps(rig, steps, times, progress)
    progress("Fitting and designing", 0, 1)
    result = _designed(
        steps.folder, rig.profile, list(dict.fromkeys(scheme_named(s).name for s in schemes)), far, warnings
    )
    _write_report(result, result.runs[2])
    steps.finish()
    return result


def recorded_share(folder: Path) -> float:
    """How much of a commissioning that was cut short need not be recorded again."""
    seconds = {"tour": TOUR_S, "steady": STEADY_S, "check": CHECK_S}
    return sum(seconds.get(name, 0.0) for name in done_steps(folder)) / (SETTLING_S + sum(seconds.values()))


class _Countdown:
    """Turns each part's progress into that of the whole, with the rig time that is left."""

    def __init__(self, times: Timetable, period_s: float, progress: Progress) -> None:
        self._times, self._period_s, self._progress = times, period_s, progress

    def of(self, part: str) -> Progress:
        before, total = sum(self._times[: Timetable._fields.index(part)]), sum(self._times)

        def show(task: str, done: int, _: int) -> None:
            reached = before + min(done, getattr(self._times, part))
            minutes = math.ceil((total - reached) * self._period_s / 60)
            self._progress(f"{task}; {minutes} min of rig time left", reached, total)

        return show


def _record_steps(rig: Rig, steps: Steps, times: Timetable, progress: Progress) -> list[str]:
    if "check" in steps.done:
        return []
    countdown, setpoint = _Countdown(times, rig.period_s, progress), rig.profile.controller.setpoint_cm
    resumed, warnings = bool(steps.done), []
    rig.set_setpoint(*setpoint)
    if resumed and rig.port.startswith("emulator"):  # it is a new plant, whose noise would repeat the tour's
        rig.reset_emulator(zlib.crc32(f"{rig.port} {steps.done}".encode()))
    with HealthyRig(rig) as healthy:
        healthy.start()
        if not resumed:
            with steps.doing("tour") as folder:
                healthy.score(folder)
                tour(rig, times.tour, progress=countdown.of("tour"))
        # After an ending the tanks may have drained, and filling them takes longer than the timetable allows.
        wait_s = SETTLE_TIMEOUT_S if resumed else SETTLING_S
        if healthy.settle(wait_s, countdown.of("settling")) is None:
            warnings.append("the rig did not settle at its set point")
        for name in ("steady", "check"):
            if name not in steps.done:
                with steps.doing(name) as folder:
                    healthy.record(getattr(times, name), f"Recording the {name} run", countdown.of(name), folder)
    rig.new_run(None)
    rig.stop("commissioning has all its data")
    return warnings


def _designed(folder: Path, nominal: Profile, schemes: list[str], far: float, warnings: list[str]) -> Commissioning:
    recorded = [load_run(folder / name) for name in ("tour", "steady", "check")]
    if faulty := sum(int((run.fault & run.scored).sum()) for run in recorded):
        warnings.append(f"{faulty} samples were taken during an injected fault, and are left out")
    if len({run.info.apparatus.day for run in recorded}) > 1:
        warnings.append("the runs are from different days; run `tankrig zero` before you rely on the designs")
    toured, steady, check = (replace(run, scored=run.scored & ~run.fault) for run in recorded)
    profile, fit = identify([toured, steady])
    save_profile(profile, folder / "profile.toml", overwrite=True)
    designs = []
    for scheme in schemes:
        # `leak` makes its own fit, and tests it on data left out. So it must not start from one that has seen them.
        fits_itself = _steady_samples(Recipe(scheme)) is None
        runs, model = ([toured, steady], nominal) if fits_itself else ([steady], profile)
        designs.append(design_detector(runs, scheme, far=far, profile=model))
        designs[-1].save(folder / f"{scheme}.json", overwrite=True)
        if not fits_itself:  # or they would be the fit's own again
            warnings += [f"{scheme}: {text}" for text in design_warnings(designs[-1], runs)]
    audits = tuple(audit(design, check) for design in designs)
    return Commissioning(
        folder, profile, fit, (toured, steady, check), tuple(designs), audits, (*fit.warnings, *warnings)
    )


def _write_report(result: Commissioning, check: Run) -> None:
    page = Page(f"Commissioning of {result.profile.name}", check.info.apparatus.kind)
    page.verdict([result.verdict], result.passed)
    page.warnings(result.warnings)
    page.section(
        "Detectors", tables.designs_table(result.designs), *tables.design_notes(result.designs), tables.WEAK_PUMP_NOTE
    )
    page.section("False alarms on the check run", tables.scores_table(replay(check, result.designs).scores))
    page.section("Audit on the check run", tables.audits_table(result.audits))
    page.section("Fitted model", tables.fit_table(result.fit), tables.fit_text(result.fit))
    page.section("Record", tables.provenance_table(check.info))
    page.save(result.folder / "report.html", overwrite=True)
