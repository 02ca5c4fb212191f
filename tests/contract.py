"""Lists the public names, arguments and flags. To pin new ones: python tests/contract.py"""

import ast
import enum
import inspect
from pathlib import Path

import typer

import designs
import models
import rig
from designs.audit import Audit, Check
from models.fitting import Estimate, Fit
from rig.campaigns.campaign import Preview
from rig.campaigns.results import (
    CampaignStatus,
    Comparison,
    ControlComparison,
    ControlResult,
    CurvePoint,
    DesignResult,
    FaultResult,
    LimitResult,
    SearchResult,
    StepResult,
    Summary,
)
from rig.cli.app import app
from rig.events import Verdict
from rig.replaying import Replay

PINNED = Path(__file__).parent / "data" / "contract.txt"
# Not exported, but public functions return them.
RESULTS = (
    Audit,
    CampaignStatus,
    CurvePoint,
    SearchResult,
    Check,
    DesignResult,
    Estimate,
    FaultResult,
    Fit,
    LimitResult,
    Preview,
    Replay,
    Summary,
    Verdict,
)
RESULTS += (ControlComparison, StepResult, Comparison, ControlResult)
BUILT_BY_USERS = (
    *(designs.AmbiguitySet, designs.Box, designs.Ellipsoids, designs.Polytope, models.LinearSystem),
    *(rig.Campaign, rig.Emulator, rig.LinkFaults, rig.PIController, rig.Rig),
)


def signature(function):
    """Without annotations, and with only those defaults that are plain values."""
    parameters = []
    for each in inspect.signature(function).parameters.values():
        plain = each.default is each.empty or isinstance(each.default, int | float | str | tuple | None)
        parameters.append(each.replace(annotation=each.empty, default=each.default if plain else ...))
    return str(inspect.Signature([each for each in parameters if each.name != "self"])).replace("Ellipsis", "...")


def members(kind):
    if issubclass(kind, enum.Enum):
        yield from (f".{each.name}" for each in kind)
        return
    for base in kind.__mro__:
        if base.__module__.split(".")[0] in ("models", "designs", "rig"):
            for name, value in (dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))).items():
                if name == "__init__" and kind in BUILT_BY_USERS:
                    yield signature(value)
                elif not name.startswith(("_", "model_")):
                    yield f".{name}" + (signature(value) if inspect.isfunction(value) else "")


def contract():
    lines = {f"result {kind.__name__}{member}" for kind in RESULTS for member in members(kind)}
    for package in (models, designs, rig):
        for name in package.__all__:
            value, label = getattr(package, name), f"{package.__name__}.{name}"
            lines.add(label + (signature(value) if inspect.isfunction(value) else ""))
            if inspect.isclass(value):
                lines.update(label + member for member in members(value))
    for name, command in typer.main.get_command(app).commands.items():
        for each in command.params:
            default = "" if each.default in (None, False) else f" = {each.default}"
            lines.add(f"tankrig {name} {each.opts[0]}{default}")
    return sorted(lines)


def parameters(line):
    """The positional ones, the keyword-only ones, and the names of those that must be given."""
    arguments = ast.parse(f"def f{line[line.index('(') :]}: pass").body[0].args
    by_place = arguments.posonlyargs + arguments.args
    defaults = [None] * (len(by_place) - len(arguments.defaults)) + arguments.defaults
    positional = [(each.arg, default and ast.dump(default)) for each, default in zip(by_place, defaults, strict=True)]
    named = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    keywords = [(each.arg, default and ast.dump(default)) for each, default in named]
    keywords += [(each.arg, "any") for each in (arguments.vararg, arguments.kwarg) if each]
    return positional, keywords, {name for name, default in positional + keywords if default is None}


def is_kept(old, lines):
    """A function may gain parameters that have defaults."""
    if old in lines or "(" not in old or old.startswith("tankrig "):
        return old in lines
    old_positional, old_keywords, old_required = parameters(old)
    for line in lines:
        if line.startswith(old[: old.index("(") + 1]):
            positional, keywords, required = parameters(line)
            in_place = positional[: len(old_positional)] == old_positional
            return in_place and set(old_keywords) <= set(keywords) and required <= old_required
    return False


def pinned():
    return PINNED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted({*pinned(), *contract()})) + "\n", "utf-8")
