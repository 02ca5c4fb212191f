"""Some pairs of typer and click pass None for a missing option, so that a command could run the pumps unlogged."""

import functools
import inspect

import pytest

from rig.cli.app import program

COMMANDS = program().commands


def required(name):
    """By the function's own signature, since typer's word is what is in doubt."""
    declared = inspect.signature(COMMANDS[name].callback).parameters
    return [
        each
        for each in COMMANDS[name].params
        if each.required or declared[each.name].default is inspect.Parameter.empty
    ]


CASES = [(name, each.opts[0]) for name in COMMANDS for each in required(name)]


def test_the_cases_include_options_and_arguments():
    assert {("design", "--out"), ("replay", "run")} <= set(CASES)


@pytest.mark.parametrize(("name", "missing"), CASES)
def test_a_command_does_not_start_without_what_it_requires(cli, monkeypatch, name, missing):
    calls = []
    recording = lambda function: functools.wraps(function)(lambda **given: calls.append(given))  # noqa: E731
    monkeypatch.setattr("rig.cli.overwriting.sparing_inputs", recording)
    words = {each.opts[0]: [each.opts[0], "1"] if each.opts[0].startswith("-") else ["1"] for each in required(name)}

    error = cli(name, *(word for key in words if key != missing for word in words[key]), status=2).err
    assert not calls
    assert f"Missing option '{missing}'" in error if missing.startswith("-") else "Missing argument" in error
    cli(name, *(word for each in words.values() for word in each))
    assert len(calls) == 1
