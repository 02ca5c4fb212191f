"""demo, record and emulate."""

import math
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from designs.files import naming
from models.base import InputError
from rig.alarms.alarm import Alarm
from rig.cli import options
from rig.cli.output import Output
from rig.cli.stations import chosen, needed_for_out
from rig.cli.terminal import Terminal
from rig.control.running import preview_on, preview_text
from rig.control.schedule import load_schedule
from rig.emulator.faults import LINK_FAULTS
from rig.emulator.quirks import Quirks, parse_quirks, quirk_defaults
from rig.emulator.server import Emulator
from rig.faults.kinds import Leak
from rig.link.ports import DEFAULT_PORT
from rig.loop.course import Course
from rig.own_code import own_controller, own_fault_file
from rig.procedures import recording
from rig.procedures.demo import EXPLANATION, OPENING, TOLERANCE, TRAINING_SAMPLES, run_demo
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE
from rig.reports.steps import steps_table
from rig.reports.tables import TextTable, alarms_table, score_notes, scores_table
from rig.runs.run import load_run
from rig.runs.scoring import Score
from rig.runs.writer import unused_name

MAX_SAMPLES = 5_000_000
MOST_ALARMS_SHOWN = 30


def shown_scores(scores: Sequence[Score], intervals: bool = True) -> list[str | TextTable]:
    return [scores_table(scores, intervals), *score_notes(scores)]


def shown_alarms(alarms: Sequence[Alarm]) -> list[str | TextTable]:
    """The most urgent, in order of time."""
    urgent = sorted(alarms, key=lambda alarm: -alarm.priority.rank)[:MOST_ALARMS_SHOWN]
    table = alarms_table(sorted(urgent, key=lambda alarm: alarm.number))
    if len(urgent) < len(alarms):
        return [table, f"These are the most urgent of {len(alarms)} alarms. --json gives them all."]
    return [table]


def demo(
    context: typer.Context,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; by default tankrig-demo.")] = None,
    seed: Annotated[int, typer.Option(help="The emulator's seed.")] = 1,
    far: options.Far = TOLERANCE,
    leak: Annotated[float, typer.Option(metavar="OPENING", help="Of tank 3's leak valve, up to 1.")] = OPENING,
    samples: Annotated[int, typer.Option(min=100, max=100_000, help="To train on.")] = TRAINING_SAMPLES,
    profile: options.ProfileName = DEFAULT_PROFILE,
    json: options.Json = False,
) -> None:
    """Run the paper's experiment on the emulator: record, design, open a leak and score."""
    output = Output.of(context)
    with output.progress() as progress:
        result = run_demo(out or unused_name("tankrig-demo"), seed, profile, progress, far, leak, samples)
    output.result(
        {"designs": result.scores, "folder": result.folder, "figure": result.folder / "statistics.png"},
        f"Emulator figures: 200 healthy samples, then 200 with tank 3's leak valve at {leak:g}.\n",
        *shown_scores(result.scores, intervals=False),
        EXPLANATION,
        f"The runs, the designs, statistics.png and the paper's tables, as report.html, are in {result.folder}",
    )


def _scheduled_leak(text: str, samples: int, in_software: bool) -> tuple[Leak, int, int | None]:
    with naming(f"--leak {text}"):
        try:
            what, start, end = options.timed(text)
            tank, size = what.split(":")
            flow = re.fullmatch(r"(.*?) *(?:cm[3³]/?s|ml/s)", size, re.IGNORECASE)
            fields: dict[str, Any] = {"flow_cm3s": float(flow[1])} if flow else {"opening": float(size)}
            fields |= {"tank": int(tank), "by": "software" if in_software else "valve"}
        except ValueError:
            raise InputError(
                "write TANK:SIZE@SAMPLE, such as 3:2cm3/s@200, or 3:0.2@200-300 for an opening that closes again"
            ) from None
        if fields.get("opening", 0) > 1:
            raise InputError(f"an opening is at most 1; for a flow, write {size}cm3/s")
        if not (start.is_integer() and 0 <= start < min(samples, end - 0.5)):
            raise InputError(f"the leak must open at a whole sample from 0 to {samples - 1}, and before it closes")
        return Leak(**fields), int(start), None if end == math.inf else math.ceil(end - start)


def _course(schedule: Path | None, profile: Profile, period_s: float | None) -> Course | None:
    if schedule is None:
        return None
    period_s = profile.controller.period_s if period_s is None else period_s
    profile.check_period(period_s)
    loaded = load_schedule(schedule)
    with naming(schedule):
        return loaded.course(profile, period_s)


def record(
    context: typer.Context,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN", help="A new folder for the run. Needed without --apparatus.")
    ] = None,
    apparatus: options.StationName = None,
    port: options.PortUrl = DEFAULT_PORT,
    profile: options.ProfileName = DEFAULT_PROFILE,
    samples: Annotated[int, typer.Option(min=1, max=MAX_SAMPLES, help="How many to take.")] = 2000,
    period: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds between samples; by default the profile's.")
    ] = None,
    setpoint: options.Setpoint = None,
    flows: Annotated[
        str | None, typer.Option(metavar="U1,U2", help="Hold the pumps at these cm³/s, with no control.")
    ] = None,
    tour: Annotated[bool, typer.Option("--tour", help="Visit eight set points, for identify and design.")] = False,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Follow these stages, or a table of times and values.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only try the schedule on the emulator.")] = False,
    controller: Annotated[str | None, typer.Option(metavar="FILE.py:Name", help=options.CONTROLLER_HELP)] = None,
    fault: options.FaultFiles = None,
    design: options.Designs = None,
    leak: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TANK:SIZE@SAMPLE", help="Open a leak: 3:2cm3/s@100, or by opening 3:0.1@100. Repeatable."
        ),
    ] = None,
    in_software: Annotated[bool, typer.Option("--in-software", help="Make the leaks with no valve.")] = False,
    speed: options.SpeedText = None,
    allow_unsafe_watchdog: options.Unsafe = False,
    acknowledge: options.Acknowledge = False,
    accept_risk: options.AcceptRisk = False,
    json: options.Json = False,
) -> None:
    """Control the levels and log a run, with any detectors live."""
    output = Output.of(context)
    station, port, loaded = chosen(context, apparatus, port, profile)
    for file in fault or ():
        own_fault_file(file)
    course = _course(schedule, loaded, period)
    if course and not options.was_given(context, "samples"):
        samples = len(course)
    elif course and samples != len(course):
        output.warn(f"{schedule} lasts {len(course):,} samples, and --samples ends the run after {samples:,}")
    if dry_run and not schedule:
        raise InputError("--dry-run tries a schedule; give one with --schedule FILE")
    if controller and flows:
        raise InputError("--flows leaves nothing for --controller to do; give one of them")
    leaks = [_scheduled_leak(text, samples, in_software) for text in leak or ()]
    if in_software and not leaks:
        raise InputError("--in-software has no effect without a --leak; add one, such as --leak 3:2cm3/s@100")
    if sum(map(bool, (setpoint, flows, tour, schedule))) > 1:
        raise InputError("give only one of --setpoint, --flows, --tour and --schedule")
    out = None if dry_run else out or needed_for_out(station).new_path("runs")
    terminal = Terminal(output)
    rig = terminal.connect(
        station,
        port,
        loaded,
        accept_risk,
        out=out,
        **({"detectors": options.detectors(design)} if design else {}),
        controller=own_controller(controller, loaded) if controller else None,
        setpoint=options.number_pair("--setpoint", setpoint) if setpoint else None,
        period_s=period,
        allow_unsafe_watchdog=allow_unsafe_watchdog,
    )
    try:
        with terminal.attending(rig, speed, acknowledge, chatty=speed is None), output.progress() as progress:
            if schedule and course:
                emulated = preview_on(rig, schedule, progress)
                if dry_run:
                    steps = emulated.steps()
                    output.result(
                        {"samples": len(emulated), "steps": steps}, steps_table(steps), preview_text(emulated)
                    )
                    return
                output.say(preview_text(emulated))
                rig.follow(course)
            if flows:
                rig.set_flows(*options.number_pair("--flows", flows))
            for opened, start, length in leaks:
                rig.inject(opened, after=start, samples=length)
            if tour:
                recording.tour(rig, samples, progress=progress, last=True)
            else:
                recording.record(rig, samples, "Recording", progress, last=True)
    except BaseException:
        if rig.samples:
            output.partial = {"run": out, "samples": rig.samples, "designs": rig.scores()}
            output.say(f"The {rig.samples} samples so far are in {out}")
        raise
    document = {"run": out, "samples": rig.samples, "apparatus": rig.apparatus.kind, "designs": rig.scores()}
    steps = load_run(out).steps() if out and (schedule or setpoint or controller) else []
    output.result(
        document | {"alarms": [alarm.document() for alarm in rig.alarms], "steps": steps},
        steps_table(steps),
        *shown_scores(rig.scores()),
        *shown_alarms(rig.alarms),
        f"{rig.samples} samples from {rig.apparatus} are in {out}. The pumps are off.",
    )


def emulate(
    context: typer.Context,
    listen: Annotated[
        str, typer.Option(metavar="URL", help="tcp://, rtu+tcp://, rtu:// or pty. Port 0 picks one.")
    ] = "tcp://127.0.0.1:5020",
    profile: options.ProfileName = DEFAULT_PROFILE,
    seed: Annotated[int, typer.Option(help="Seeds the noise and the link faults.")] = 1,
    empty: Annotated[bool, typer.Option("--empty", help="Start with empty tanks.")] = False,
    link_faults: Annotated[float, typer.Option(metavar="SHARE", help="Spoil this share of the exchanges.")] = 0.0,
    link_fault_kinds: Annotated[str, typer.Option(metavar="LIST", help="In these ways.")] = ",".join(LINK_FAULTS),
    pace_baud: Annotated[int | None, typer.Option(metavar="BAUD", help="Reply at a serial line's speed.")] = None,
    as_hardware: Annotated[bool, typer.Option("--as-hardware", help="Hide the emulator's own registers.")] = False,
    quirk: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=VALUE]", help=f"Act out a device's habit: {', '.join(quirk_defaults())}."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Serve an emulated apparatus over Modbus until interrupted."""
    output = Output.of(context)
    faults = Quirks(link_faults, options.name_list(link_fault_kinds), **parse_quirks(quirk or ()))
    with Emulator(
        profile,
        listen,
        seed=seed,
        empty=empty,
        link_faults=faults if faults.rate or quirk else None,
        pace_baud=pace_baud,
        as_hardware=as_hardware,
    ) as emulator:
        output.result({"url": emulator.url}, f"listening on {emulator.url}")
        if json:
            output.say(f"listening on {emulator.url}")
        while True:
            time.sleep(0.2)
