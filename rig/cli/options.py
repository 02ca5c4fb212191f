"""Options that several commands share, and the small notations inside them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from models.base import InputError
from rig.loop.rig import Speed
from rig.own_code import chosen_detector
from rig.replaying import DetectorSource

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Alpha = Annotated[float | None, typer.Option(help="The degree of unimodality; by default the residual's dimension.")]
Gamma1 = Annotated[float | None, typer.Option(help="The limit on the noise's mean; by default estimated.")]
Gamma2 = Annotated[float | None, typer.Option(help="The limit on its second moment; by default estimated.")]
BoxFactor = Annotated[float | None, typer.Option(help="The box's side over the largest value seen; by default 1.2.")]
AlarmsPerDay = Annotated[
    float | None, typer.Option(metavar="N", help="Make a sequential test with at most N false alarms a day.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the output file.")]
ProfileName = Annotated[str, typer.Option("--profile", metavar="NAME|FILE", help="What the apparatus is like.")]
StationName = Annotated[
    str | None,
    typer.Option(
        "--apparatus", metavar="NAME", help="A named apparatus, in place of --port and --profile. It keeps the result."
    ),
]
RunProfile = Annotated[
    str | None, typer.Option("--profile", metavar="NAME|FILE", help="The apparatus; by default the run's.")
]
PortUrl = Annotated[
    str, typer.Option("--port", metavar="URL", help="tcp://HOST:502, rtu+tcp://HOST:PORT, COM3, /dev/ttyUSB0 …")
]
SpeedText = Annotated[
    str | None, typer.Option("--speed", metavar="N|max", help="Run the emulator faster, in lock-step.")
]
Far = Annotated[float, typer.Option("--far", help="The tolerated false-alarm rate.")]
Designs = Annotated[
    list[str] | None,
    typer.Option("--design", metavar="D", help="A design file, a stored scheme or FILE.py:Name(…). Repeatable."),
]
Runs = Annotated[list[Path], typer.Argument(metavar="RUN...", help="Healthy run folders or log files.")]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder or a log file.")]
LogPeriod = Annotated[float | None, typer.Option("--period", metavar="S", help="Resample a log file to this period.")]
MissingCodes = Annotated[
    list[str] | None,
    typer.Option("--missing", metavar="CODE", help="A number or word for no reading; none guesses none. Repeatable."),
]
HealthyLabels = Annotated[
    list[str] | None,
    typer.Option("--healthy-label", metavar="VALUE", help="The label of healthy rows, if it is not 0. Repeatable."),
]
Setpoint = Annotated[str | None, typer.Option("--setpoint", metavar="H1,H2", help="In cm; by default the profile's.")]
Unsafe = Annotated[
    bool, typer.Option("--allow-unsafe-watchdog", help="Start although a crash would leave the pumps on.")
]
AcceptRisk = Annotated[
    bool, typer.Option("--accept-risk", help="Start an --apparatus that has not passed its wiring and watchdog tests.")
]
Acknowledge = Annotated[bool, typer.Option("--acknowledge", help="Clear a trip, once you have checked the apparatus.")]
FaultFiles = Annotated[
    list[Path] | None, typer.Option("--fault", metavar="FILE.py", help="A file with your own kinds of fault.")
]
CONTROLLER_HELP = "Your own controller, with any arguments as Name(gain=8); or PI, the built-in one."


def was_given(context: typer.Context, option: str) -> bool:
    """Return whether an option was on the command line, even with its default value."""
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"


def detectors(texts: Sequence[str] | None) -> list[DetectorSource]:
    return [chosen_detector(text) for text in texts or ()]


def number_pair(option: str, text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{option} '{text}' is not two numbers; write it like 45,15") from None
    return first, second


def name_list(text: str) -> list[str]:
    return [name.strip().lower() for name in text.split(",")]


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    if not all(key and value for key, _, value in pairs):
        raise InputError(f"{option} takes NAME=VALUE, such as h1={'COLUMN' if option == '--map' else 'mm'}")
    return {key.strip().lower(): value.strip() for key, _, value in pairs}


def speed_of(text: str) -> Speed:
    try:
        return "max" if text.lower() == "max" else float(text)
    except ValueError:
        raise InputError(f"--speed '{text}' is neither a number nor 'max'") from None


def timed(text: str) -> tuple[str, float, float]:
    """Split WHAT@START or WHAT@START-END, or raise ValueError."""
    what, when = text.split("@")
    start, _, end = when.partition("-")
    return what, float(start), float(end) if end else math.inf
