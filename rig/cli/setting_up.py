"""Runs set-up steps at a terminal: wiring-test, calibrate, and any step that needs no options of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from designs.files import check_free, check_writable
from models.base import InputError
from rig.cli import options
from rig.cli.output import Exit, Output
from rig.cli.stations import chosen, needed_for_out, whats_next
from rig.cli.terminal import Terminal, fastest
from rig.link.ports import DEFAULT_PORT
from rig.procedures.valve_measuring import named_valves
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, save_profile
from rig.runs.writer import unused_name
from rig.stations.steps import CALIBRATION, VALVES, WATCHDOG, WIRING, Job, Needs, Outcome, Request, SetupStep


def run_step(
    output: Output,
    step: SetupStep,
    request: Request,
    speed: str | None = None,
    allow_unsafe_watchdog: bool = False,
    acknowledge: bool = False,
    accept_risk: bool = False,
    setpoint: tuple[float, float] | None = None,
    keep: Callable[[Profile], None] = lambda _: None,
) -> Outcome:
    """Run a set-up step. `keep` gets any new profile before the rig closes, so that trouble then loses no result."""
    terminal = Terminal(output)
    if step.announce:
        output.say(step.announce(request))
    if step.needs is Needs.PORT:
        with output.progress(bar=False) as progress:
            return step.carry_out(Job(request, terminal, progress))
    rig = terminal.connect(
        request.station,
        request.port,
        request.profile,
        accept_risk,
        out=None,
        detectors=(),
        setpoint=setpoint,
        period_s=step.period_s,
        allow_unsafe_watchdog=allow_unsafe_watchdog,
    )
    unattended = step.needs is Needs.RIG and not request.marks  # the others ask questions, which a bar would overwrite
    if unattended:
        speed = speed or fastest(rig)
    chatty = unattended and not step.injects_faults
    with terminal.attending(rig, speed, acknowledge, chatty), output.progress(bar=unattended) as progress:
        outcome = step.carry_out(Job(request, terminal, progress, rig, keep))
        if outcome.profile:
            keep(outcome.profile)
    return outcome


def command_for(step: SetupStep) -> Callable[..., Exit]:
    def show(output: Output, request: Request, outcome: Outcome) -> Exit:
        document = {"passed": outcome.passed, "text": outcome.text, **outcome.document}
        output.result(document, *map(str, outcome.details), outcome.text, *whats_next(request.station))
        return Exit.of(outcome.passed)

    def on_port(
        context: typer.Context,
        port: options.PortUrl = DEFAULT_PORT,
        profile: options.ProfileName = DEFAULT_PROFILE,
        station_name: options.StationName = None,
        json: options.Json = False,
    ) -> Exit:
        output = Output.of(context)
        request = Request(*chosen(context, station_name, port, profile))
        return show(output, request, run_step(output, step, request))

    def on_rig(
        context: typer.Context,
        port: options.PortUrl = DEFAULT_PORT,
        profile: options.ProfileName = DEFAULT_PROFILE,
        station_name: options.StationName = None,
        speed: options.SpeedText = None,
        allow_unsafe_watchdog: options.Unsafe = False,
        acknowledge: options.Acknowledge = False,
        accept_risk: options.AcceptRisk = False,
        json: options.Json = False,
    ) -> Exit:
        output = Output.of(context)
        request = Request(*chosen(context, station_name, port, profile))
        return show(
            output, request, run_step(output, step, request, speed, allow_unsafe_watchdog, acknowledge, accept_risk)
        )

    command: Callable[..., Exit] = on_port if step.needs is Needs.PORT else on_rig
    command.__name__ = step.command
    command.__doc__ = step.purpose
    return command


watchdog_test = command_for(WATCHDOG)


def wiring_test(
    context: typer.Context,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    station_name: options.StationName = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PROFILE.toml", help="For a corrected profile; by default rewired.toml.")
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> Exit:
    """Check at a low level that "off" is off and that each pump raises its own tank. Do it before calibrating."""
    output = Output.of(context)
    if out:
        check_free(out, force)
    request = Request(*chosen(context, station_name, port, profile))
    if not (out or request.station):
        check_writable(".")
    outcome = run_step(output, WIRING, request)
    lines = [*map(str, outcome.details), outcome.text]
    saved = None
    if outcome.profile and (out or not request.station):
        saved = out or unused_name("rewired", ".toml")
        try:
            save_profile(outcome.profile, saved, overwrite=force)
        except InputError:
            output.say("\n".join(map(str, outcome.details)))
            raise
        lines.append(f"The corrected profile is {saved}" + ("" if request.station else f". Use --profile {saved}"))
    output.result({**outcome.document, "profile": saved}, *lines, *whats_next(request.station))
    return Exit.of(outcome.document["passed"])


def calibrate(
    context: typer.Context,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PROFILE.toml", help="For the calibrated profile. Needed without --apparatus."),
    ] = None,
    station_name: options.StationName = None,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    by_hand: Annotated[
        bool, typer.Option("--by-hand", help="Drive nothing: you set two levels, for the sensors only.")
    ] = False,
    valves: Annotated[
        bool, typer.Option("--valves", help="Measure what each driven valve passes instead. Nobody need stay.")
    ] = False,
    valve: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=MARKS]", help="Only this valve: leak3, or by hand leak3=A,B,C. Repeatable."),
    ] = None,
    speed: options.SpeedText = None,
    allow_unsafe_watchdog: options.Unsafe = False,
    acknowledge: options.Acknowledge = False,
    accept_risk: options.AcceptRisk = False,
    force: options.Force = False,
    json: options.Json = False,
) -> Exit:
    """Calibrate the sensors against a ruler and the pumps by timed fills, step by step. Or measure the --valves."""
    output = Output.of(context)
    step = VALVES if valves or valve else CALIBRATION
    if by_hand and step is VALVES:
        raise InputError("--by-hand is for the sensors; name a hand valve's marks instead, as in --valve leak3=A,B,C")
    names, marks = named_valves(valve or ())
    request = Request(*chosen(context, station_name, port, profile), by_hand=by_hand, valves=names, marks=marks)
    station = request.station
    if out:
        check_free(out, force)
    else:
        needed_for_out(station)

    def save(measured: Profile) -> None:
        if out:
            save_profile(measured, out, overwrite=force or bool(output.partial))
            output.partial = {"profile": out}

    try:
        outcome = run_step(output, step, request, speed, allow_unsafe_watchdog, acknowledge, accept_risk, keep=save)
    except BaseException:
        if output.partial:
            output.say(f"What was measured so far is in {out}")
        raise
    if outcome.profile is None:
        file = None
        saved = "Nothing was saved."
    elif station:
        file = out or station.folder / station.history[-1].file
        saved = f"Saved, and in use on {station.name}."
    else:
        file = out
        saved = f"Saved. From now on use --profile {out}"
    output.result({"profile": file, **outcome.document}, *map(str, outcome.details), saved, *whats_next(station))
    return Exit.of(outcome.passed)
