"""From a function's code to its syntax tree, and back."""

import ast
import functools
import linecache
import types
from collections.abc import Iterator
from typing import Any


def tree_of(code: types.CodeType) -> ast.FunctionDef | None:
    """Return a fresh syntax tree of a function, without its decorators. A lambda's is that of an equivalent `def`.

    Return None if the source can't be found, if it has been edited since it was imported, or if several functions begin
    on the function's line.
    """
    source = "".join(linecache.getlines(code.co_filename))
    if not _compiles_to(source, code):
        return None
    candidates = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FunctionDef | ast.Lambda) and _first_line(node) == code.co_firstlineno
    ]
    if len(candidates) != 1:
        return None
    (tree,) = candidates
    if isinstance(tree, ast.Lambda):
        statement = ast.copy_location(ast.Return(tree.body), tree.body)
        return ast.copy_location(_function_node("_lambda", tree.args, [statement]), tree)
    tree.decorator_list = []
    tree.returns = None
    return tree


def code_of(tree: ast.FunctionDef, original: types.CodeType) -> types.CodeType | None:
    """Compile a function's tree into code that can replace `original`. Return None if their free variables differ."""
    # Within a function that has them as parameters, the original's free variables are free variables again.
    parameters = ast.arguments(
        posonlyargs=[],
        args=[ast.arg(name) for name in original.co_freevars],
        kwonlyargs=[],
        kw_defaults=[],
        defaults=[],
    )
    module = ast.fix_missing_locations(ast.Module([_function_node("_outer", parameters, [tree])], []))
    module_code = compile(module, original.co_filename, "exec")
    new_code = next(code for code in nested_code(module_code) if code.co_name == tree.name)
    return new_code if new_code.co_freevars == original.co_freevars else None


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield the code of each function, class and comprehension within some code, at any depth."""
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield constant
            yield from nested_code(constant)


def _function_node(name: str, parameters: ast.arguments, body: list[ast.stmt]) -> ast.FunctionDef:
    """Return the tree of a `def`. It is parsed from text, since the fields of its node vary with Python's version."""
    node = ast.parse(f"def {name}(): pass").body[0]
    assert isinstance(node, ast.FunctionDef)
    node.args = parameters
    node.body = body
    return node


def _compiles_to(source: str, code: types.CodeType) -> bool:
    """True if compiling a file's text gives this function's code, which shows that the text is still its source.

    A module is compiled whole, and a notebook one statement at a time. The bytecode can differ, so both are tried.
    """
    wanted = _comparable(code)
    try:
        for line in (None, code.co_firstlineno):
            if any(_comparable(candidate) == wanted for candidate in _compile_source(source, line)):
                return True
    except (SyntaxError, ValueError):
        return False
    return False


def _comparable(code: Any) -> Any:
    """Return a value that is equal for two compilations of one function. `code` may also be one of its constants."""
    if not isinstance(code, types.CodeType):
        return repr(code)
    return (code.co_code, code.co_names, code.co_varnames, code.co_firstlineno, *map(_comparable, code.co_consts))


@functools.lru_cache(maxsize=64)
def _compile_source(source: str, line: int | None) -> list[types.CodeType]:
    """Compile a file's text, or only its top-level statement that spans `line`. Return the code of each function."""
    statements = ast.parse(source).body
    if line is not None:
        statements = [node for node in statements if _first_line(node) <= line <= (node.end_lineno or 0)]
    return list(nested_code(compile(ast.Module(statements, []), "<adaptive>", "exec", dont_inherit=True)))


def _first_line(node: Any) -> int:
    """Return the line on which a node begins, counting its decorators as `co_firstlineno` does."""
    return int(min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))))
