"""From healthy runs to a fitted profile or an audited design."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, TypeVar, cast, overload

import numpy as np

from designs.audit import assumption_checks, audit_detector
from designs.design import Design
from designs.design_checks import fewest_samples, noise_checks
from designs.detector import AnyDetector
from designs.files import PathLike, naming
from designs.general.checks import SECOND_MOMENT, Audit
from designs.general.sequential import check_alarms_per_day
from designs.general.statistic import Knobs
from designs.protocols import Detector, DetectorWithMemory, Zeroes, ZeroOccasion
from designs.recipe import HealthyData, Recipe
from designs.residuals.own import ResidualFunction
from designs.restating import sequential_design
from designs.schemes import scheme_named, train
from designs.zeroing import zeroable
from models.base import Array, InputError
from models.drift import Drift
from models.estimation import estimate_plant
from models.fitting import Fit, identify_plant
from models.linear import sensor_indices
from models.log_warnings import likeliest_mistake, log_warnings
from models.series import valid_rows
from rig.importing.importer import open_run
from rig.procedures.audit_log import remember_audit
from rig.procedures.twin import emulator_section
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile, revised
from rig.replaying import check_periods, load_detectors, period_of
from rig.runs.run import Run

ONE_POINT_CM = 2.0
Zeroable = TypeVar("Zeroable", bound=AnyDetector)
Runs: TypeAlias = Run | PathLike | Sequence[Run | PathLike]
"""One or more runs, run folders or log files."""


def open_runs(sources: Runs, period_s: float | None = None, profile: Profile | PathLike | None = None) -> list[Run]:
    listed = sources if isinstance(sources, Sequence) and not isinstance(sources, str) else [sources]
    if not listed:
        raise InputError("give at least one healthy run")
    return [open_run(source, period_s, profile or DEFAULT_PROFILE) for source in listed]


def design_detector(
    runs: Runs,
    scheme: str = "leak",
    *,
    far: float = 0.05,
    sensors: Sequence[str] | None = None,
    window: int | None = None,
    tanks: Sequence[int] | None = None,
    seed: int = 0,
    profile: Profile | PathLike | None = None,
    name: str | None = None,
    drift: bool = False,
    residual: str | ResidualFunction | None = None,
    alarms_per_day: float | None = None,
    alpha: float | None = None,
    gamma1: float | None = None,
    gamma2: float | None = None,
    box_factor: float | None = None,
) -> Design:
    """Calibrate a detector on healthy runs. The model comes from `profile`, by default the first run's.

    `tanks` are those whose leaks it aims at, and `seed` is the bootstrap's. With `drift`, the guarantee also covers
    the profile's allowance for drift from day to day. `residual` is "parity", "observer", "subspace", or an object of
    your own with `window` and `residual(levels, flows)`. With `alarms_per_day` it is a sequential test, which raises at
    most that many false alarms. A design whose model does not fit the runs has no guarantee.
    `alpha`, `gamma1`, `gamma2` and `box_factor` replace what a scheme of the paper would estimate or assume.
    """
    check_alarms_per_day(alarms_per_day)
    if sensors is not None:
        sensor_indices(sensors)  # an empty list is a mistake, and no wish for the default
    recipe = Recipe(
        scheme,
        far,
        sensors or (),
        window,
        tanks or (),
        seed,
        hold_drift=drift,
        residual=residual,
        name=name and name[:200],
        knobs=Knobs(alpha, gamma1, gamma2, box_factor),
    )
    scheme_named(scheme).completed(recipe)  # so that a bad choice is refused before any log is read
    return designed(open_runs(runs, profile=profile), recipe, profile, alarms_per_day)


def designed(
    opened: Sequence[Run], recipe: Recipe, profile: Profile | PathLike | None, alarms_per_day: float | None = None
) -> Design:
    first = opened[0]
    data = [run.healthy_series() for run in opened]
    for run in opened:
        if not math.isclose(run.period_s, first.period_s, rel_tol=1e-6):
            raise InputError(
                f"{run.name} has a period of {run.period_s:g} s and {first.name} has {first.period_s:g} s; "
                "import them with one --period"
            )
    model = load_profile(profile or first.info.profile)
    recipe = replace(recipe, drift=model.drift)
    healthy = HealthyData(data, model.plant, first.info.apparatus, _names(opened), model.controller.setpoint_cm)
    with naming(", ".join(run.name for run in opened)):
        design = train(healthy, recipe)
        if _is_misfit(design, healthy):
            design = design.without_guarantee()
        return sequential_design(design, healthy, alarms_per_day, design.name) if alarms_per_day else design


def _is_misfit(design: Design, healthy: HealthyData) -> bool:
    """Return whether its own training data break its limit on the noise, and show signs of being another plant's."""
    data = healthy.series
    if not design.residual.FITTED or design.training.samples < fewest_samples(design):
        return False
    holds = all(each.passed for each in noise_checks(design, data) if each.name.startswith(SECOND_MOMENT))
    return not holds and likeliest_mistake(data, estimate_plant(data, healthy.plant), healthy.sources) is not None


def unseen_tanks(design: Design, profile: Profile) -> list[int]:
    """Return the tanks in which it would miss even a wide-open leak valve, at the set point."""
    plant = profile.plant
    h1, h2 = profile.controller.setpoint_cm
    most_cm3s = [plant.leak_flow(1.0, level) for level in (h1, h2, plant.middle_level(h1, h2))]
    return [tank for tank in (1, 2, 3) if (design.smallest_leak_cm3s[tank - 1] or math.inf) > most_cm3s[tank - 1]]


def _names(runs: Sequence[Run]) -> list[str]:
    return [Path(run.name).name for run in runs]


def design_warnings(design: Design, runs: Sequence[Run], profile: Profile | PathLike | None = None) -> list[str]:
    """What its own training data say against a design. `profile` is the one that it was made with."""
    data = [run.healthy_series() for run in runs]
    warnings = []
    if len({run.info.apparatus.model_copy(update={"day": ""}) for run in runs}) > 1:
        warnings.append("the runs come from different apparatus or calibrations; the design is labelled with the first")
    if design.residual.FITTED:
        nominal = load_profile(profile or runs[0].info.profile).plant
        if max(np.subtract(design.training.highest_cm, design.training.lowest_cm)) < ONE_POINT_CM:
            warnings.append(
                "these data hold one operating point, which leaves the pumps' curves unknown, so this design can miss "
                "even a large leak; add a run that was recorded with a tour"
            )
        return [*warnings, *log_warnings(data, estimate_plant(data, nominal), _names(runs))]
    if design.training.samples >= fewest_samples(design):
        warnings += [check.text for check in assumption_checks(design, data) if not check.passed]
    # Data that drift, or hide an unmarked fault, pass as a whole but not in part.
    late = [series.only(np.arange(len(series.valid)) >= 0.75 * len(series.valid)) for series in data]
    if not warnings and len(design.generator.samples(late)) >= fewest_samples(design):
        failed = [check.text for check in assumption_checks(design, late) if not check.passed]
        warnings += [f"the last quarter of the data differs from the rest: {text}" for text in failed[:1]]
    if design.scheme == "GLRT":
        warnings.append("GLRT assumes Gaussian noise and has no guarantee")
    return warnings


@overload
def zero(design: PathLike, runs: Runs, profile: Profile | PathLike | None = None) -> Design: ...
@overload
def zero(design: Zeroable, runs: Runs, profile: Profile | PathLike | None = None) -> Zeroable: ...
def zero(design: AnyDetector | PathLike, runs: Runs, profile: Profile | PathLike | None = None) -> AnyDetector:
    """A sharp copy for today of a `leak` design, or of any detector that `Zeroes`, from about five healthy minutes.

    It refuses a shift beyond the drift allowance: that of `profile` if it states one, or else the design's own.
    """
    (detector,) = load_detectors([design])
    zeroable(detector)
    opened = open_runs(runs, period_of([detector]), profile)
    for run in opened:
        check_periods([detector], run.period_s)
    stated = load_profile(profile).drift if profile else Drift()
    occasion = ZeroOccasion(opened[0].info.apparatus, _names(opened), None if stated == Drift() else stated)
    data = [run.healthy_series() for run in opened]
    with naming(", ".join(run.name for run in opened)):
        todays = cast(Zeroes, detector).zeroed(data, occasion)
    if not isinstance(todays, Detector | DetectorWithMemory) or todays.name != detector.name:
        raise InputError(f"detector {detector.name}: zeroed gave {todays!r:.40}; give a detector with the same name")
    return todays


def audit(design: AnyDetector | PathLike, runs: Runs = ()) -> Audit:
    """Recompute a design's guarantee and, given healthy runs, test its assumptions on them.

    Any other detector has its alarms counted against its `far_limit`, and may add checks of its own.
    """
    (design,) = load_detectors([design])
    opened = open_runs(runs, period_of([design])) if isinstance(runs, Run) or runs else []
    for run in opened:
        check_periods([design], run.period_s)
    data = [run.healthy_series() for run in opened]
    result = audit_detector(design, data)
    remember_audit(design, result, opened)
    return result


def residuals(design: Design, runs: Sequence[Run]) -> dict[str, Array]:
    """The healthy noise ξ that the design's assumptions are about, by coordinate."""
    centred = design.generator.samples([run.healthy_series() for run in runs]) - design.mean
    unit = "standard deviations" if design.residual.FITTED else "cm³/s"
    columns = [(each, column) for each in design.statistics for column in each.project(centred).T]
    return {
        f"{each.label} ({unit})" if each.tank else f"residual {number} (cm)": column
        for number, (each, column) in enumerate(columns, 1)
    }


def identify(runs: Runs, profile: Profile | PathLike | None = None) -> tuple[Profile, Fit]:
    """A copy of the profile, by default the first run's, with its plant fitted to healthy runs; and the fit."""
    opened = open_runs(runs, profile=profile)
    nominal = load_profile(profile or opened[0].info.profile)
    data = [run.healthy_series() for run in opened]
    with naming(", ".join(run.name for run in opened)):
        fit = identify_plant(data, nominal.plant, _names(opened))
    emulator = emulator_section(nominal, opened[0].info.apparatus, fit.plant, data)
    own = nominal.controller.setpoint_cm
    (h1, h2, _) = np.median(valid_rows(data)[0], axis=0).round().tolist()
    for setpoint in (own, (h1, h2), (min(h1, h2) + 5, min(h1, h2)), (10.0, 5.0), (10.0, 9.0)):
        with contextlib.suppress(InputError):
            sections = {"plant": fit.plant.model_dump(), "emulator": emulator}
            profile = revised(nominal, **sections, controller={"setpoint_cm": setpoint})
            if setpoint != own:
                moved = "the fitted plant cannot hold the set point {:g},{:g} cm, so the profile's is now {:g},{:g}"
                fit = replace(fit, warnings=(*fit.warnings, moved.format(*own, *setpoint)))
            return profile, fit
    raise InputError(
        "; ".join(["the fitted plant can hold no set point", *fit.warnings, "check the units and the map"])
    )
