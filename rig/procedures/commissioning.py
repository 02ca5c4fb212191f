"""From a connected rig to a fitted profile, audited designs and a report."""

import math
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from designs.design import Design, load_design
from designs.design_checks import SEES_A_LEAK
from designs.files import PathLike, naming
from designs.general.checks import Audit, Check
from designs.general.sequential import check_alarms_per_day
from designs.recipe import HealthyData, Recipe
from designs.restating import sequential_design
from designs.schemes import SCHEMES, scheme_named
from models.base import InputError, Progress, no_progress
from models.fitting import Fit
from models.linear import linearise
from models.notices import Notice, the_detector
from models.plant import LEVEL_NAMES
from rig.loop.rig import Rig
from rig.loop.settling import SETTLE_TIMEOUT_S, settle_limit
from rig.procedures.checkpoints import Steps, done_steps
from rig.procedures.commissioning_tour import LEGS, tour_legs
from rig.procedures.designing import audit, design_detector, design_warnings, designed, identify, unseen_tanks
from rig.procedures.recording import HealthyRig, guarded_setpoint, record
from rig.profiles.profile import Profile
from rig.profiles.storage import load_profile, save_profile
from rig.replaying import replay
from rig.reports import tables
from rig.reports.page import Page
from rig.runs.run import Run, load_run

DEFAULT_SCHEMES = ("leak", "DR1-B-alpha")
SEQUENTIAL = "-sequential"
# Schemes that learn from the tour alone, as leak does, take under 20 minutes.
QUICK_S = 1190.0
QUICK_STEADY_S = 130.0
CHECK_S = 240.0
FEWEST_CHECK_SAMPLES = 40  # enough to audit any default window of leak
# Those that hold at one set point need the rig to settle there, and longer runs: 45 minutes in all.
SETTLING_S = 360.0
STEADY_S = 1000.0
# They get as long a window as the steady run allows, and all three sensors: with two they see next to no leak.
LINEAR_WINDOWS = range(20, 5, -1)
CONFIDENCE = 0.9995  # a short tour understates the noise more often than its own statistics say
SPARE_BYTES = 5_000_000


@dataclass(frozen=True)
class Commissioning:
    """A commissioning's results. `folder` holds profile.toml, a file for each design, report.html and the runs."""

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
    def as_audited(self) -> list[Design]:
        """The designs, with no guarantee on any that failed its audit."""
        pairs = zip(self.designs, self.audits, strict=True)
        return [design if audit.passed else design.without_guarantee() for design, audit in pairs]

    @property
    def verdict(self) -> str:
        if self.passed:
            promise = " ".join(filter(None, map(tables.promise_text, self.designs)))
            passed = "The rig is commissioned: every design passed its audit on data that it had not seen."
            return f"{passed} {promise}".strip()
        failed = ". ".join(
            f"For {the_detector(each.design)}, {each.verdict}" for each in self.audits if not each.passed
        )
        if all(check.passed or check.name == SEES_A_LEAK for each in self.audits for check in each.checks):
            return f"The rig is not commissioned. {failed}. Use the scheme leak, or commission with a longer tour."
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


def _recipe(scheme: str, far: float, steady_samples: int) -> Recipe:
    """What commissioning makes of a scheme, with a steady run that long."""
    if _steady_samples(Recipe(scheme, far)) is None:
        return Recipe(scheme, far)
    recipes = [Recipe(scheme, far, LEVEL_NAMES, window) for window in LINEAR_WINDOWS]
    return next((each for each in recipes if (_steady_samples(each) or 0) <= steady_samples), recipes[-1])


def timetable(profile: Profile, period_s: float, schemes: Sequence[str], far: float, samples: int | None) -> Timetable:
    """Plan the stages for a tour of `samples`. Refuse now what would fail once the water has been pumped."""
    linear = [name for name in schemes if _steady_samples(Recipe(name, far))]
    fewest = 10 * LEGS
    if not schemes or (samples is not None and samples < fewest):
        raise InputError(f"commissioning needs a scheme, and a tour of at least {fewest} samples")
    if profile.plant.outlet_shut and not any(profile.plant.drains):
        raise InputError(
            f"profile {profile.name}: plant.outlet_shut: a tour must drain; open the outlet and remove this"
        )
    steady = round(QUICK_STEADY_S / period_s)
    check = max(round(CHECK_S / period_s), FEWEST_CHECK_SAMPLES)
    toured = samples or max(int(QUICK_S / period_s) - steady - check, fewest)
    if samples is not None:
        steady = samples // 2
        check = max(check, samples // 4)
    if not linear:
        return Timetable(toured, 0, steady, check)

    with naming(f"scheme {linear[0]} at controller.setpoint_cm"):
        linearise(profile.plant, *profile.plant.equilibrium(*profile.controller.setpoint_cm), period_s)
    most_steady = round(STEADY_S / period_s) if samples is None else steady
    recipes = [_recipe(name, far, most_steady) for name in linear]
    steady = max(steady, *(_steady_samples(each) or 0 for each in recipes))
    audited = max(13 * (each.window or 0) for each in recipes)  # four samples for each residual, and a window
    return Timetable(toured, settle_limit(SETTLING_S, period_s), steady, max(check, audited))


def commission(
    rig: Rig,
    out: PathLike,
    *,
    schemes: Sequence[str] = DEFAULT_SCHEMES,
    far: float = 0.05,
    samples: int | None = None,
    alarms_per_day: float | None = 1.0,
    progress: Progress = no_progress,
) -> Commissioning:
    """Tour, hold the set point, and record a check run for the audit. Called again, it goes on from its last step.

    The first scheme also gets a sequential test with at most `alarms_per_day` false alarms, unless that is None.
    """
    check_alarms_per_day(alarms_per_day)
    times = timetable(rig.profile, rig.period_s, schemes, far, samples)
    rig.check_start()
    settings = {
        "apparatus": rig.apparatus.model_dump_json(include={"kind", "name", "fingerprint"}),
        "period or set point": f"{rig.period_s} s, {rig.profile.controller.setpoint_cm} cm",
        "length of tour, or choice of schemes": str(times),
    }
    with Steps.opened(out, settings) as steps:
        if shutil.disk_usage(steps.folder).free < SPARE_BYTES + 200 * sum(times):
            problem = f"{out}: the disk is nearly full"
            raise InputError(Notice("disk-full", problem, "free some space, or choose another folder"))
        warnings = _record_steps(rig, steps, times, progress)
        progress("Fitting and designing", 0, 1)
        names = list(dict.fromkeys(scheme_named(each).name for each in schemes))
        result = _designed(steps.folder, rig.profile, names, far, alarms_per_day, warnings)
        _write_report(result, result.runs[2])
        steps.finish()
    return result


def recorded_share(folder: Path, schemes: Sequence[str]) -> float:
    """How much of a commissioning that was cut short need not be recorded again."""
    seconds = {"tour": QUICK_S - QUICK_STEADY_S - CHECK_S, "steady": QUICK_STEADY_S, "check": CHECK_S}
    if any(_steady_samples(Recipe(name)) for name in schemes):
        seconds["steady"] = SETTLING_S + STEADY_S
    return sum(seconds.get(name, 0.0) for name in done_steps(folder)) / sum(seconds.values())


class _Countdown:
    """Turns each part's progress into that of the whole, with the rig time that is left."""

    def __init__(self, times: Timetable, period_s: float, progress: Progress) -> None:
        self._times = times
        self._period_s = period_s
        self._progress = progress

    def of(self, part: str) -> Progress:
        before = sum(self._times[: Timetable._fields.index(part)])
        total = sum(self._times)

        def show(task: str, done: int, _: int) -> None:
            reached = before + min(done, getattr(self._times, part))
            minutes = math.ceil((total - reached) * self._period_s / 60)
            self._progress(f"{task}; {minutes} min of rig time left", reached, total)

        return show


def _record_steps(rig: Rig, steps: Steps, times: Timetable, progress: Progress) -> list[str]:
    if "check" in steps.done:
        return []
    countdown = _Countdown(times, rig.period_s, progress)
    setpoint = rig.profile.controller.setpoint_cm
    resumed = bool(steps.done)
    warnings = []
    rig.set_setpoint(*setpoint)
    if resumed and rig.port.startswith("emulator"):  # it is a new plant, whose noise would repeat the tour's
        rig.reset_emulator(zlib.crc32(f"{rig.port} {steps.done}".encode()))
    with HealthyRig(rig) as healthy:
        healthy.start()
        if not resumed:
            with steps.doing("tour") as folder:
                healthy.score(folder)
                _tour(rig, times.tour, countdown.of("tour"))
        # After an ending the tanks may have drained, and filling them takes longer than the timetable allows.
        wait_s = SETTLE_TIMEOUT_S if resumed else SETTLING_S
        if (resumed or times.settling) and healthy.settle(wait_s, countdown.of("settling")) is None:
            warnings.append("the rig did not settle at its set point")
        for name in ("steady", "check"):
            if name not in steps.done:
                with steps.doing(name) as folder:
                    healthy.record(getattr(times, name), f"Recording the {name} run", countdown.of(name), folder)
    rig.new_run(None)
    rig.stop("commissioning has all its data")
    return warnings


def _tour(rig: Rig, samples: int, progress: Progress) -> None:
    for number, setpoint in enumerate(tour_legs(rig.profile, samples * rig.period_s)):
        start = samples * number // LEGS
        rig.set_setpoint(*guarded_setpoint(rig, setpoint))

        def overall(task: str, done: int, _: int, start: int = start) -> None:
            progress(task, start + done, samples)

        record(rig, samples * (number + 1) // LEGS - start, "Touring set points", overall)


def _healthy_runs(folder: Path, warnings: list[str]) -> tuple[Run, Run, Run]:
    recorded = [load_run(folder / name) for name in ("tour", "steady", "check")]
    if faulty := sum(int((run.fault & run.scored).sum()) for run in recorded):
        warnings.append(f"{faulty} samples were taken during an injected fault, and are left out")
    if len({run.info.apparatus.day for run in recorded}) > 1:
        warnings.append("the runs are from different days; run `tankrig zero` before you rely on the designs")
    toured, steady, check = (replace(run, scored=run.scored & ~run.fault) for run in recorded)
    return toured, steady, check


def _audited(design: Design, recipe: Recipe, profile: Profile, check: Run, warnings: list[str]) -> Audit:
    checks = [each for each in audit(design, check).checks if each.name != SEES_A_LEAK]
    aimed = scheme_named(recipe.scheme).completed(recipe).tanks
    unseen = [tank for tank in unseen_tanks(design, profile) if tank in aimed]
    if len(unseen) == len(aimed):
        checks.append(Check(SEES_A_LEAK, False, 0, 1, "even a wide-open leak valve would raise no alarm"))
    else:
        warnings += [f"{the_detector(design.name)} sees no leak in tank {tank}" for tank in unseen]
    return Audit(design.name, tuple(checks))


def reopened_commissioning(folder: Path) -> Commissioning:
    """A finished one, with the designs that it saved. Its fit and its audits are worked out again from its runs."""
    warnings: list[str] = []
    toured, steady, check = runs = _healthy_runs(folder, warnings)
    profile = load_profile(folder / "profile.toml")
    _, fit = identify([toured, steady])
    schemes = sorted(SCHEMES, key=lambda name: name != DEFAULT_SCHEMES[0])
    names = [*schemes, *(name + SEQUENTIAL for name in schemes)]
    designs = [load_design(file) for name in names if (file := folder / f"{name}.json").is_file()]
    audits = []
    for design in designs:
        if _steady_samples(recipe := Recipe(design.scheme)) is not None and not design.sequential:
            warnings += [f"{design.scheme}: {text}" for text in design_warnings(design, [steady])]
        audits.append(_audited(design, recipe, profile, check, warnings))
    return Commissioning(folder, profile, fit, runs, tuple(designs), tuple(audits), (*fit.warnings, *warnings))


def _designed(
    folder: Path, nominal: Profile, schemes: list[str], far: float, alarms_per_day: float | None, warnings: list[str]
) -> Commissioning:
    toured, steady, check = _healthy_runs(folder, warnings)
    profile, fit = identify([toured, steady])
    save_profile(profile, folder / "profile.toml", overwrite=True)
    designs = []
    audits = []
    for scheme in schemes:
        recipe = _recipe(scheme, far, int(steady.healthy_series().valid.sum()))
        if _steady_samples(recipe) is None:
            # It makes its own fit, and tests that on data left out. So it must not start from one that has seen them.
            design = designed([toured, steady], replace(recipe, confidence=CONFIDENCE), nominal)
        else:
            design = design_detector(
                steady, scheme, far=far, sensors=LEVEL_NAMES, window=recipe.window, profile=profile
            )
            warnings += [f"{scheme}: {text}" for text in design_warnings(design, [steady])]
        designs.append(design)
    if alarms_per_day and (first := designs[0]).is_guaranteed:
        data = [run.healthy_series() for run in ((steady,) if first.linear else (toured, steady))]
        healthy = HealthyData(data, profile.plant, first.training.apparatus, (), nominal.controller.setpoint_cm)
        designs.append(sequential_design(first, healthy, alarms_per_day, first.name + SEQUENTIAL))
    for design in designs:
        design.save(folder / f"{design.name}.json", overwrite=True)
        audits.append(_audited(design, Recipe(design.scheme), profile, check, warnings))
    return Commissioning(
        folder, profile, fit, (toured, steady, check), tuple(designs), tuple(audits), (*fit.warnings, *warnings)
    )


def _write_report(result: Commissioning, check: Run) -> None:
    page = Page(f"Commissioning of {result.profile.name}", check.info.apparatus.kind)
    page.verdict([result.verdict], result.passed)
    page.warnings(result.warnings)
    page.section(
        "Detectors",
        tables.designs_table(result.as_audited),
        *tables.design_notes(result.as_audited),
        tables.WEAK_PUMP_NOTE,
    )
    page.section("False alarms on the check run", tables.scores_table(replay(check, result.as_audited).scores))
    page.section("Audit on the check run", tables.audits_table(result.audits))
    page.section("Fitted model", tables.fit_table(result.fit), tables.fit_text(result.fit))
    page.section("Record", tables.provenance_table(check.info))
    page.save(result.folder / "report.html", overwrite=True)
