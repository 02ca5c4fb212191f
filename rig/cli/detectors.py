"""model, identify, design and audit."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from designs.design import Design
from designs.files import check_free
from designs.protocols import ProvesGuarantee
from designs.residuals.making import MAKERS
from designs.schemes import SCHEMES
from rig.cli import options
from rig.cli.output import Exit, Output
from rig.control.linear_model import linear_model
from rig.procedures import designing
from rig.profiles.storage import DEFAULT_PROFILE, load_profile, save_profile
from rig.replaying import foreign_warnings, load_detectors, period_of
from rig.reports import tables


def model(
    context: typer.Context,
    setpoint: options.Setpoint = None,
    sensors: Annotated[str, typer.Option(help="The measured levels. The paper's are h1,h3.")] = "h1,h2,h3",
    window: Annotated[int, typer.Option(help="Samples in the parity window.")] = 6,
    period: Annotated[float | None, typer.Option(metavar="S", help="By default the profile's.")] = None,
    profile: options.ProfileName = DEFAULT_PROFILE,
    continuous: Annotated[bool, typer.Option("--continuous", help="In continuous time.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save it as .mat or .json, with every fault's input.")
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Show the linear model at a set point, or save it for MATLAB or python-control."""
    point = options.number_pair("--setpoint", setpoint) if setpoint else None
    result = linear_model(profile, point, options.name_list(sensors), window, period, continuous=continuous)
    if out:
        result.save(out, overwrite=force)
    Output.of(context).result(asdict(result), result.text + (f"\nSaved {out}" if out else ""))


def identify(
    context: typer.Context,
    runs: options.Runs,
    out: Annotated[Path, typer.Option(metavar="PROFILE.toml", help="Where to write the fitted profile.")],
    profile: options.RunProfile = None,
    period: options.LogPeriod = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Fit the pipes, pumps and sensors to healthy runs, and say what more data would help."""
    check_free(out, force)
    output = Output.of(context).working("Fitting the model")
    fitted, fit = designing.identify(designing.open_runs(runs, period, profile), profile)
    save_profile(fitted, out, overwrite=force)
    for warning in fit.warnings:
        output.warn(warning)
    document = {"profile": out, **asdict(fit), "plant": fit.plant.model_dump()}
    output.result(document, tables.fit_table(fit), tables.fit_text(fit), f"Saved {out}")


def design_facts(design: Design) -> dict[str, Any]:
    keys = {"name", "scheme", "sensors", "window", "period_s", "far_limit", "guaranteed_far", "smallest_leak_cm3s"}
    return design.model_dump(include=keys) | {
        "outside_box_far": design.outside_box_far,
        "alarms_per_day": design.alarms_per_day,
        "objective": design.objective,
        "guaranteed": design.is_guaranteed,
    }


def design(
    context: typer.Context,
    runs: options.Runs,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the design, as JSON.")],
    scheme: Annotated[str, typer.Option(metavar="NAME", help=", ".join(SCHEMES))] = "leak",
    far: options.Far = 0.05,
    alarms_per_day: options.AlarmsPerDay = None,
    sensors: Annotated[str | None, typer.Option(help="By default all three for leak, and h1,h3 for the rest.")] = None,
    window: Annotated[
        int | None,
        typer.Option(help="In samples. By default up to a minute for leak, to suit the data; 6 for the rest."),
    ] = None,
    tank: Annotated[list[int] | None, typer.Option(help="Aim at this tank's leak. Repeatable.")] = None,
    residual: Annotated[
        str | None, typer.Option(metavar="|".join(MAKERS), help="By default parity, and the water balance for leak.")
    ] = None,
    drift: Annotated[
        bool, typer.Option("--drift", help="Hold on other days too, within the profile's allowance.")
    ] = False,
    alpha: options.Alpha = None,
    gamma1: options.Gamma1 = None,
    gamma2: options.Gamma2 = None,
    box_factor: options.BoxFactor = None,
    name: Annotated[str | None, typer.Option(help="By default the file's name.")] = None,
    seed: Annotated[int, typer.Option(help="The bootstrap's seed.")] = 0,
    profile: options.RunProfile = None,
    period: options.LogPeriod = None,
    force: options.Force = False,
    json: options.Json = False,
) -> Exit:
    """Calibrate a detector on healthy runs."""
    check_free(out, force)
    output = Output.of(context).working("Designing")
    opened = designing.open_runs(runs, period, profile)
    chosen = None if sensors is None else options.name_list(sensors)
    with output.progress() as progress:
        progress("Designing", 0, 1)
        made = designing.design_detector(
            opened,
            scheme,
            far=far,
            sensors=chosen,
            window=window,
            tanks=tank,
            seed=seed,
            profile=profile,
            name=name or out.stem,
            drift=drift,
            residual=residual,
            alarms_per_day=alarms_per_day,
            alpha=alpha,
            gamma1=gamma1,
            gamma2=gamma2,
            box_factor=box_factor,
        )
    aimed = tank or [each.tank or 3 for each in made.statistics]
    failure = None
    if made.residual.FITTED and not made.is_guaranteed:
        failure = "the three-tank model does not fit these data. For another plant, use `tankrig monitor`"
    elif set(aimed) <= set(designing.unseen_tanks(made, load_profile(profile or opened[0].info.profile))):
        failure = "even a wide-open leak valve would raise no alarm. Use more sensors, or a longer window"
        made = made.without_guarantee()
    made.save(out, overwrite=force)
    for warning in designing.design_warnings(made, opened, profile):
        output.warn(warning)
    output.result(
        {"design": out, **design_facts(made), "failure": failure},
        tables.designs_table([made]),
        *tables.design_notes([made]),
        f"FAILED: {failure}. Saved {out}, with no guarantee." if failure else f"Saved {out}",
    )
    return Exit.of(not failure)


def audit(
    context: typer.Context,
    design: Annotated[str, typer.Argument(metavar="D", help="A design file, a stored scheme or FILE.py:Name.")],
    runs: Annotated[
        list[Path] | None, typer.Argument(metavar="[RUN]...", help="Healthy runs to test its assumptions on.")
    ] = None,
    json: options.Json = False,
) -> Exit:
    """Recompute a design's guarantee and, given a healthy run, test its assumptions there."""
    output = Output.of(context).working("Auditing")
    (loaded,) = load_detectors(options.detectors([design]))
    opened = designing.open_runs(runs, period_of([loaded])) if runs else []
    result = designing.audit(loaded, opened)
    for warning in dict.fromkeys(text for run in opened for text in foreign_warnings([loaded], run.info.apparatus)):
        output.warn(warning)
    passed = "The guarantee is right, and " + (
        "its assumptions hold on this data." if runs else "no run was given to test its assumptions."
    )
    if not isinstance(loaded, ProvesGuarantee):
        passed = "Its alarms on this data are within its limit. That is a count, and no guarantee."
    verdict = (
        passed
        if result.passed
        else "FAILED: do not rely on this design's false-alarm limit. Design again from fresh healthy data."
    )
    output.result({"passed": result.passed, **asdict(result)}, tables.audits_table([result]), verdict)
    return Exit.of(result.passed)
