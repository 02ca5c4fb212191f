"""Turns every ending of a command into a message and an exit status."""

from collections.abc import Callable
from typing import Any

import typer

from designs.general.certificates import SolverError
from models.base import exit_error
from rig.cli.output import Exit, Output
from rig.errors import ApparatusError, explained
from rig.loop.signals import one_interrupt


def run(program: Callable[[], Any], arguments: list[str], is_program: bool) -> int:
    """Run the command that `program` loads, and return its exit status."""
    with Output("--json" in arguments) as output, one_interrupt(until_exit=is_program) as work_is_over:
        try:
            try:
                with (command := program()).make_context("tankrig", arguments, obj=output) as context:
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
        except BrokenPipeError:
            return Exit.INTERRUPTED
        except Exception as error:
            if text := explained(error):
                status = Exit.APPARATUS if isinstance(error, ApparatusError) else Exit.BAD_INPUT
                return output.fail(Exit.CHECK_FAILED if isinstance(error, SolverError) else status, text)
            if isinstance(error, OverflowError):
                return output.fail(Exit.BAD_INPUT, "a number is far too large; check the options")
            if not hasattr(error, "format_message"):  # typer's usage errors have no public base class
                raise
            return output.fail(Exit.BAD_INPUT, f"{error.format_message()} See --help.")
