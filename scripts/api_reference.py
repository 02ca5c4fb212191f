"""Makes docs/reference.md from the signatures and docstrings of the public API: python scripts/api_reference.py

It reads them from the source, because numpy and pydantic print types differently from one version to the next.
"""

import argparse
import ast
import functools
import importlib
import inspect
import itertools
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from public_api import MEMBERS, PACKAGES, RESULTS

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
WIDTH = 100
INTRODUCTION = """\
# API reference

What scripts may rely on in `rig`, `designs` and `models`. Anything else may change in the next release.
[The Python API](api.md) shows these in use. Units are cm, cm³/s and s, and `Array` is a numpy array.
`python scripts/api_reference.py` makes this page from the docstrings.
"""


class Definition(NamedTuple):
    name: str
    node: ast.stmt
    doc: str


class Entry(NamedTuple):
    """A heading's worth of the page."""

    own: Definition
    value: object
    members: Sequence[Definition] = ()
    bases: Sequence[type] = ()


def definitions(body: Sequence[ast.stmt]) -> Iterator[Definition]:
    """A variable's docstring is the string that follows it."""
    for node, following in itertools.pairwise([*body, None]):
        match node:
            case ast.FunctionDef() | ast.ClassDef():
                if not any(ast.unparse(each).endswith((".setter", "overload")) for each in node.decorator_list):
                    yield Definition(node.name, node, ast.get_docstring(node) or "")
            case ast.Assign(targets=[ast.Name(name)]) | ast.AnnAssign(target=ast.Name(name)):
                text = following.value if isinstance(following, ast.Expr) else None
                yield Definition(
                    name, node, inspect.cleandoc(str(text.value)) if isinstance(text, ast.Constant) else ""
                )


@functools.cache
def source(module: str) -> list[ast.stmt]:
    file = Path(inspect.getfile(importlib.import_module(module)))
    stub = file.with_suffix(".pyi")
    return ast.parse((stub if stub.exists() else file).read_text("utf-8")).body


def defined(module: str, name: str) -> Definition:
    """Follows imports to where the name is defined."""
    for node in source(module):
        if isinstance(node, ast.ImportFrom) and name in [alias.name for alias in node.names]:
            return defined(f"{module}.{node.module}" if node.level else str(node.module), name)
    return next(each for each in definitions(source(module)) if each.name == name)


def members(kind: type) -> list[Definition]:
    bodies = (getattr(defined(each.__module__, each.__name__).node, "body", []) for each in (*own_bases(kind), kind))
    found = {each.name: each for body in bodies for each in definitions(body)}
    return [found[name] for name in MEMBERS.get(kind.__name__, ())]


def own_bases(kind: type) -> list[type]:
    return [base for base in kind.__mro__[1:] if base.__module__.partition(".")[0] in PACKAGES]


def entry(module: str, name: str) -> Entry:
    own, value = defined(module, name), getattr(importlib.import_module(module), name)
    if not isinstance(value, type):
        return Entry(own, value)
    return Entry(own, value, members(value), [base for base in own_bases(value) if members(base)])


def sections() -> dict[str, list[Entry]]:
    found = {
        f"`{package}`": [entry(package, name) for name in importlib.import_module(package).__all__]
        for package in PACKAGES
    }
    results = [entry(module, name) for module, names in RESULTS.items() for name in names]
    listed = [*results, *itertools.chain(*found.values())]
    bases = {base for each in listed for base in each.bases} - {each.value for each in listed}
    others = [*results, *(entry(base.__module__, base.__name__) for base in bases)]
    return found | {"Results and base classes": sorted(others, key=lambda each: each.own.name)}


def undocumented() -> list[str]:
    """Fields and constructors need no docstring, as their class's speaks for them."""
    missing = []
    for each in itertools.chain(*sections().values()):
        methods = [one for one in each.members if isinstance(one.node, ast.FunctionDef) and one.name != "__init__"]
        missing += [] if each.own.doc else [each.own.name]
        missing += [f"{each.own.name}.{one.name}" for one in methods if not one.doc]
    return missing


def type_text(annotation: ast.expr) -> str:
    text = ast.unparse(annotation)
    return text if "Literal" in text else text.replace("'", "")  # the quotes of forward references


def parameters(function: ast.FunctionDef) -> list[str]:
    def text(each: ast.arg, default: ast.expr | None = None, stars: str = "") -> str:
        annotated = f"{stars}{each.arg}" + (f": {type_text(each.annotation)}" if each.annotation else "")
        return annotated + (f" = {ast.unparse(default)}" if default else "")

    given = function.args
    positional = [*given.posonlyargs, *given.args]
    texts = list(map(text, positional, [None] * (len(positional) - len(given.defaults)) + [*given.defaults]))
    if given.posonlyargs:
        texts.insert(len(given.posonlyargs), "/")
    if given.vararg or given.kwonlyargs:
        texts.append(text(given.vararg, stars="*") if given.vararg else "*")
    texts += map(text, given.kwonlyargs, given.kw_defaults)
    texts += [text(given.kwarg, stars="**")] if given.kwarg else []
    return [each for each in texts if each not in ("self", "cls")]


def signature(name: str, function: ast.FunctionDef, wrap: bool = False) -> str:
    returns = type_text(function.returns) if function.returns else "None"
    if any(ast.unparse(each).endswith("property") for each in function.decorator_list):
        return f"{name}: {returns}"
    ending = ")" if returns == "None" else f") -> {returns}"
    line = f"{name}({', '.join(parameters(function))}{ending}"
    if wrap and len(line) > WIDTH:
        return "\n".join([f"{name}(", *(f"    {each}," for each in parameters(function)), ending])
    return line


def field_text(name: str, field: ast.AnnAssign) -> str:
    """Its type and default, without the wrapping of pydantic's `Field` or of a dataclass's `field`."""
    default = field.value
    if isinstance(default, ast.Call) and ast.unparse(default.func) in ("Field", "field"):
        options = {each.arg: each.value for each in default.keywords}
        factory = options.get("default_factory")
        default = ast.Call(factory, [], []) if factory else options.get("default", next(iter(default.args), None))
    return f"{name}: {type_text(field.annotation)}" + (f" = {ast.unparse(default)}" if default else "")


def member_text(kind: str, member: Definition) -> str:
    match member.node:
        case ast.FunctionDef(decorator_list=decorators) as function:
            on_class = {"classmethod", "staticmethod"} & set(map(ast.unparse, decorators))
            code = signature(f"{kind}.{member.name}" if on_class else member.name, function)
        case ast.AnnAssign() as field:
            code = field_text(member.name, field)
        case other:
            code = ast.unparse(other)
    lines = [f"- `{code}`" + ("\\" if member.doc else ""), *(f"  {line}" for line in member.doc.splitlines())]
    return "\n".join(line.rstrip() for line in lines)


def link(name: str) -> str:
    return f"[`{name}`](#{name.lower()})"


def paragraphs(each: Entry) -> Iterator[str]:
    name, node, doc = each.own
    constructor = next((one for one in each.members if one.name == "__init__"), None)
    yield f"### {name}"
    # Indented, not fenced, since the tests run a page's fenced Python.
    if isinstance(called := constructor.node if constructor else node, ast.FunctionDef):
        yield textwrap.indent(signature(name, called, wrap=True), "    ")
    elif not isinstance(each.value, type):
        yield textwrap.indent(textwrap.fill(repr(each.value), WIDTH, break_on_hyphens=False), "    ")
    yield doc
    yield constructor.doc if constructor else ""
    if isinstance(each.value, type) and issubclass(each.value, Exception):
        yield f"A kind of `{each.value.__mro__[1].__name__}`."
    if each.bases:
        yield f"It also has the members of {' and '.join(link(base.__name__) for base in each.bases)}."
    yield "\n".join(member_text(name, one) for one in each.members if one is not constructor)


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    for title, entries in sections().items():
        parts.append(f"## {title}")
        parts += [text for each in entries for text in paragraphs(each) if text]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    PAGE.write_text(page(), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
