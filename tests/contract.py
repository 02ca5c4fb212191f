"""Lists the public names, arguments and flags. After a deliberate change, pin them again: python tests/contract.py"""

import ast
import importlib
import inspect
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from public_api import MEMBERS, PACKAGES, RESULTS

from rig.cli.app import program

PINNED = Path(__file__).parent / "data" / "contract.txt"


def signature(function):
    """Without annotations, and with only those defaults that are plain values."""
    parameters = []
    for each in inspect.signature(function).parameters.values():
        plain = each.default is each.empty or isinstance(each.default, int | float | str | tuple | None)
        parameters.append(each.replace(annotation=each.empty, default=each.default if plain else ...))
    return str(inspect.Signature([each for each in parameters if each.name != "self"])).replace("Ellipsis", "...")


def members(kind):
    for base in kind.__mro__:
        for name in MEMBERS.get(base.__name__, ()):
            value = vars(base).get(name)
            yield ("" if name == "__init__" else f".{name}") + (signature(value) if inspect.isfunction(value) else "")


def public():
    """Each exported name and each result, by its label in the contract."""
    exported = {package: importlib.import_module(package).__all__ for package in PACKAGES}
    return {
        (f"{module}.{name}" if module in PACKAGES else f"result {name}"): getattr(importlib.import_module(module), name)
        for module, names in (exported | RESULTS).items()
        for name in names
    }


def contract():
    lines = set()
    for label, value in public().items():
        lines.add(label + (signature(value) if inspect.isfunction(value) else ""))
        if inspect.isclass(value):
            lines.update(label + member for member in members(value))
    for name, command in program().commands.items():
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
    PINNED.write_text("\n".join(contract()) + "\n", "utf-8")
