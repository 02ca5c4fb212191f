"""Gathers the commands, and turns every ending into a message and an exit status."""

import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from designs.general.certificates import SolverError
from models.base import InputError, exit_error
from models.notices import message_of
from rig.cli import (
    campaigns,
    checking,
    commissioning,
    data,
    detectors,
    importing,
    monitor,
    operating,
    setting_up,
    stations,
    threshold,
)
from rig.cli.output import Exit, Output
from rig.cli.overwriting import sparing_inputs
from rig.errors import ApparatusError, own_code_failure
from rig.loop.signals import one_interrupt
from rig.runs.run import versions
from rig.stations.steps import STEPS

_CONTEXT = {"help_option_names": ["-h", "--help"]}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, context_settings=_CONTEXT)
_STEPS_WITH_OPTIONS: dict[str, Callable[..., object]] = {
    "wiring": setting_up.wiring_test,
    "calibration": setting_up.calibrate,
    "commissioning": commissioning.commission,
    "zero": commissioning.zero,
    "valves": setting_up.calibrate,
}
_PANELS: dict[str, list[Callable[..., object]]] = {
    "Run": [operating.demo, operating.record, operating.emulate],
    "Set up an apparatus": [
        stations.apparatus,
        checking.profile,
        checking.doctor,
        *(_STEPS_WITH_OPTIONS.get(step.name) or setting_up.command_for(step) for step in STEPS.values()),
    ],
    "Model and design": [
        detectors.model,
        detectors.identify,
        detectors.design,
        detectors.audit,
        threshold.threshold,
        monitor.monitor,
    ],
    "Work with runs": [data.replay, importing.import_, data.export, data.report],
    "Campaigns": [campaigns.campaign, campaigns.rescore],
}
for panel, commands in _PANELS.items():
    for command in dict.fromkeys(commands):
        app.command(command.__name__.strip("_").replace("_", "-"), rich_help_panel=panel)(sparing_inputs(command))


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Control the three-tank apparatus or its emulator, and detect leaks with a guaranteed false-alarm rate.

    Exit status: 0 done, 1 a check failed, 2 bad input, 3 apparatus or link fault, 130 interrupted.
    """
    if version or context.invoked_subcommand is None:
        print(f"tankrig {versions()['tankrig']}" if version else context.get_help())
        raise typer.Exit


def _command() -> Any:
    root: Any = typer.main.get_command(app)
    for command in (root, *root.commands.values()):
        for option in command.get_params(command.context_class(command, **_CONTEXT)):  # with --help itself
            if getattr(option, "is_flag", False):
                option.metavar = ""  # or the help shows "<bool>", as if a flag took a value
    return root


def main(arguments: Sequence[str] | None = None) -> int:
    is_program = arguments is None
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with Output("--json" in arguments) as output, one_interrupt(until_exit=is_program) as work_is_over:
        try:
            try:
                with (command := _command()).make_context("tankrig", arguments, obj=output) as context:
                    return int(command.invoke(context) or Exit.DONE)
            finally:
                work_is_over()
        except typer.Exit as ending:
            return ending.exit_code
        except SystemExit as ending:
            if isinstance(ending.__context__, BrokenPipeError):  # rich exits like this when the help's reader has gone
                return Exit.INTERRUPTED
            return output.fail(Exit.BAD_INPUT, str(exit_error("your own code", ending)))
        except KeyboardInterrupt:
            return output.fail(Exit.INTERRUPTED, "interrupted")
        except (InputError, SolverError, ApparatusError) as error:
            status = Exit.BAD_INPUT if isinstance(error, InputError) else Exit.APPARATUS
            return output.fail(Exit.CHECK_FAILED if isinstance(error, SolverError) else status, message_of(error))
        except MemoryError:
            return output.fail(
                Exit.BAD_INPUT, "the computer ran out of memory; give less data, or close other programs"
            )
        except OverflowError:
            return output.fail(Exit.BAD_INPUT, "a number is far too large; check the options")
        except BrokenPipeError:
            return Exit.INTERRUPTED
        except OSError as error:
            return output.fail(
                Exit.BAD_INPUT, f"{error.filename or 'a file'}: {error.strerror or error}; check the path"
            )
        except Exception as error:
            if failure := own_code_failure(error):
                return output.fail(Exit.BAD_INPUT, failure)
            if not hasattr(error, "format_message"):  # typer's usage errors have no public base class
                raise
            return output.fail(Exit.BAD_INPUT, f"{error.format_message()} See --help.")
