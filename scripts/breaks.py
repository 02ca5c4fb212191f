"""Lists the ways to break each line of a Python file, for scripts/break_lines.py."""

import ast
import copy
from collections.abc import Iterator
from typing import NamedTuple


def _both_ways(*pairs: tuple[object, object]) -> dict[object, object]:
    return dict(pairs) | {second: first for first, second in pairs}


_OPERATORS = _both_ways(
    *((ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), (ast.And, ast.Or)),
    *((ast.Lt, ast.Gt), (ast.LtE, ast.GtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)),
)
_FUNCTIONS = _both_ways(("min", "max"), ("minimum", "maximum"), ("smaller", "larger"), ("any", "all"))
_UNEXECUTED_FIELDS = ("annotation", "returns")


class Break(NamedTuple):
    """`new` takes the place of the source from `start` to `end`, each a line and a column in UTF-8 bytes."""

    start: tuple[int, int]
    end: tuple[int, int]
    old: str
    new: str

    def applied(self, source: str) -> str:
        lines = source.encode().splitlines(keepends=True)
        first, last = (sum(map(len, lines[: line - 1])) + column for line, column in (self.start, self.end))
        whole = b"".join(lines)
        return (whole[:first] + self.new.encode() + whole[last:]).decode()


def breaks(source: str) -> Iterator[Break]:
    for node in _executed(ast.parse(source)):
        for old, new in _changes(node):
            assert old.end_lineno and old.end_col_offset is not None
            text = ast.unparse(new) if isinstance(new, ast.stmt) else f"({ast.unparse(new)})"
            yield Break((old.lineno, old.col_offset), (old.end_lineno, old.end_col_offset), ast.unparse(old), text)


def _executed(node: ast.AST) -> Iterator[ast.AST]:
    """Yield every node but types, assertions, patterns and f-strings, whose positions Python 3.11 gets wrong."""
    if isinstance(node, ast.JoinedStr | ast.Assert | ast.pattern):
        return
    if isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "__name__ == '__main__'"):
        return
    if isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias":
        return
    yield node
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in _UNEXECUTED_FIELDS:
                yield from _executed(child)


def _changed(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _opposite(operator: ast.AST) -> object:
    kind = _OPERATORS[type(operator)]
    assert isinstance(kind, type)
    return kind()


def _changes(node: ast.AST) -> Iterator[tuple[ast.expr | ast.stmt, ast.AST]]:
    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in _OPERATORS:
            yield node, _changed(node, op=_opposite(op))
        case ast.Compare(ops=[first, *others]):
            yield node, _changed(node, ops=[_opposite(first), *others])
        case ast.UnaryOp(op=ast.Not() | ast.USub() | ast.Invert()):
            yield node, node.operand
        case ast.Constant(value=bool(value)):
            yield node, ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield node, ast.Constant(2 * value or 1)
        case ast.Call(func=ast.Name(id=name)) if name in _FUNCTIONS:
            yield node, _changed(node, func=ast.Name(str(_FUNCTIONS[name])))
        case ast.Call(func=ast.Attribute(attr=name)) if name in _FUNCTIONS:
            yield node, _changed(node, func=_changed(node.func, attr=_FUNCTIONS[name]))
        case ast.If() | ast.IfExp():
            yield node.test, ast.Constant(False)
        case ast.Expr(value=ast.Call()) | ast.Raise():
            yield node, ast.Pass()
