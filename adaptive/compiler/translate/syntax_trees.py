"""From a function to its syntax tree, and back."""

import ast
import functools
import linecache
import types
from collections.abc import Iterator
from typing import Any


def definition(code: types.CodeType) -> ast.FunctionDef | None:
    """A fresh tree of the function; None if its source can't be found, or is no longer what was imported."""
    source = "".join(linecache.getlines(code.co_filename))
    line = code.co_firstlineno
    essence = _essence(code)
    try:
        if not any(_essence(other) == essence for at in (None, line) for other in _compiled(source, at)):
            return None
    except (SyntaxError, ValueError):
        return None
    nodes = ast.walk(ast.parse(source))
    found = [n for n in nodes if isinstance(n, ast.FunctionDef | ast.Lambda) and _first_line(n) == line]
    if len(found) != 1:
        return None
    (node,) = found
    if isinstance(node, ast.Lambda):
        body = ast.copy_location(ast.Return(node.body), node.body)
        return ast.copy_location(_function("_lambda", node.args, [body]), node)
    node.decorator_list = []
    node.returns = None
    return node


def code_of(node: ast.FunctionDef, original: types.CodeType) -> types.CodeType | None:
    """The tree compiled in place of `original`; None if it would need other variables from around it."""
    free = ast.arguments([], [ast.arg(name) for name in original.co_freevars], None, [], [], None, [])
    module = ast.fix_missing_locations(ast.Module([_function("_outer", free, [node])], []))
    new = next(c for c in nested(compile(module, original.co_filename, "exec")) if c.co_name == node.name)
    return new if new.co_freevars == original.co_freevars else None


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """The functions and comprehensions within some code."""
    for const in code.co_consts:
        if isinstance(const, types.CodeType):
            yield const
            yield from nested(const)


def _function(name: str, arguments: ast.arguments, body: list[ast.stmt]) -> ast.FunctionDef:
    node = ast.parse(f"def {name}(): pass").body[0]
    assert isinstance(node, ast.FunctionDef)
    node.args = arguments
    node.body = body
    return node


def _essence(code: Any) -> Any:
    if not isinstance(code, types.CodeType):
        return repr(code)
    return (code.co_code, code.co_names, code.co_varnames, code.co_firstlineno, *map(_essence, code.co_consts))


@functools.lru_cache(maxsize=64)
def _compiled(source: str, line: int | None) -> list[types.CodeType]:
    """The functions in a file; or in its statement at `line`, compiled alone as a notebook does."""
    body = [s for s in ast.parse(source).body if line is None or _first_line(s) <= line <= (s.end_lineno or 0)]
    return list(nested(compile(ast.Module(body, []), "<adaptive>", "exec", dont_inherit=True)))


def _first_line(node: Any) -> int:
    return int(min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))))
