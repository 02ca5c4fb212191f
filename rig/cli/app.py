"""Lists the commands, and loads only the one that is asked for, so that --help and --version are quick."""

import importlib
import sys
from collections.abc import Callable, Collection, Sequence
from importlib import metadata
from typing import Annotated, Any

import typer

INTERRUPTED = 130
_CONTEXT = {"help_option_names": ["-h", "--help"]}
# By panel of the help: each command's module in this package, and its summary.
COMMANDS = {
    "Run": {
        "demo": ("operating", "Run the paper's experiment on the emulator."),
        "record": ("operating", "Control the levels and log a run."),
        "emulate": ("operating", "Serve an emulated apparatus over Modbus."),
    },
    "Set up an apparatus": {
        "apparatus": ("stations", "List, add, change or show a named apparatus."),
        "profile": ("checking", "List, check or copy profiles."),
        "doctor": ("checking", "Check a connection, and move nothing."),
        "wiring-test": ("setting_up", "Check that each pump raises its own tank."),
        "watchdog-test": ("setting_up", "Check that the water stops if this computer falls silent."),
        "calibrate": ("setting_up", "Calibrate the sensors and pumps, or measure the valves."),
        "commission": ("commissioning", "Fit the model, then design and audit detectors."),
        "zero": ("commissioning", "Correct a leak design for today's drift."),
    },
    "Model and design": {
        "model": ("detectors", "Show or save the linear model."),
        "identify": ("detectors", "Fit the model to healthy runs."),
        "design": ("detectors", "Calibrate a detector on healthy runs."),
        "audit": ("detectors", "Check a design's guarantee."),
        "threshold": ("threshold", "Set safe limits for any quadratic monitor."),
        "monitor": ("monitor", "Make and score a detector for any plant."),
    },
    "Work with runs": {
        "replay": ("data", "Score designs on a recorded run."),
        "import": ("importing", "Turn someone else's log into a run."),
        "export": ("data", "Save a run for MATLAB, Excel or as CSV."),
        "report": ("data", "Write an HTML report of a run or a campaign."),
    },
    "Campaigns": {
        "campaign": ("campaigns", "Run a plan of fault trials, or go on with one."),
        "rescore": ("campaigns", "Score new designs on an old campaign's trials."),
    },
}


def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Control the three-tank apparatus or its emulator, and detect leaks with a guaranteed false-alarm rate.

    Exit status: 0 done, 1 a check failed, 2 bad input, 3 apparatus or link fault, 130 interrupted.
    """
    if version or context.invoked_subcommand is None:
        print(f"tankrig {metadata.version('tankrig')}" if version else context.get_help())
        raise typer.Exit


def _loaded(name: str, module: str) -> Callable[..., object]:
    from rig.cli.overwriting import sparing_inputs

    functions = vars(importlib.import_module(f"rig.cli.{module}"))
    return sparing_inputs(functions["import_" if name == "import" else name.replace("-", "_")])


def program(wanted: Collection[str] | None = None) -> Any:
    """Return the root command. Only the `wanted` commands under it can run, which by default are all."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, context_settings=_CONTEXT)
    app.callback(invoke_without_command=True)(_root)
    for panel, commands in COMMANDS.items():
        for name, (module, summary) in commands.items():
            function = _loaded(name, module) if wanted is None or name in wanted else lambda: None
            app.command(name, short_help=summary, rich_help_panel=panel)(function)
    root: Any = typer.main.get_command(app)
    for command in (root, *root.commands.values()):
        for option in command.get_params(command.context_class(command, **_CONTEXT)):  # with --help itself
            if getattr(option, "is_flag", False):
                option.metavar = ""  # or the help shows "<bool>", as if a flag took a value
    return root


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if set(words) - {"-h", "--help", "--version"}:
        from rig.cli.endings import run

        command = [word for word in words if not word.startswith("-")][:1]
        return run(lambda: program(command), words, is_program=arguments is None)
    try:
        with (root := program(())).make_context("tankrig", words) as context:
            return int(root.invoke(context) or 0)
    except typer.Exit as ending:
        return ending.exit_code
    except (SystemExit, BrokenPipeError, KeyboardInterrupt):  # rich exits when the help's reader has gone
        return INTERRUPTED
