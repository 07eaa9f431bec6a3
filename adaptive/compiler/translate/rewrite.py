"""Rewriting the syntax tree of a user's function, to replace everyday Python that numba lacks or gets wrong.

No rewrite changes what the function means. A function whose source can't be found is compiled as it is, unless it may
read a variable before setting it.

To *freeze* a list or a dict is to replace it by an unchangeable value that needs no allocation: a tuple or a
`DictType`.
"""

import ast
import copy
import dis
import math
import types
from typing import Any

import numba
from numba.extending import intrinsic

from adaptive.compiler.backend.checked_lowering import Uncompilable, Unfaithful
from adaptive.compiler.backend.struct_types import dict_maker, function_from_source
from adaptive.compiler.translate import syntax_trees, tracing
from adaptive.compiler.translate.unbound_locals import Guard, maybe_unset, require_set
from adaptive.core.errors import file_and_line

_EXACT_BITS = 53
"""A float holds every integer of up to this many bits exactly."""


def rewrite_for_numba(function: types.FunctionType, traced: bool) -> tuple[types.CodeType, dict[str, Any]]:
    """Return a function's code as numba needs it, and the globals that the new code adds; or raise `Uncompilable`.

    If `traced`, the new code also records each number that it assigns or returns (see `tracing.py`).
    """
    code = function.__code__
    _refuse_exception_handlers(code)
    for inner_code in syntax_trees.nested_code(code):
        _refuse_exception_handlers(inner_code)
        _refuse_unset_variables(inner_code)
    tree = syntax_trees.tree_of(code)
    if tree is not None:
        added_globals = _rewrite_tree(tree, code)
        if traced:
            added_globals |= tracing.instrument(tree, code.co_filename, compiled=True)
        new_code = syntax_trees.code_of(tree, code)
        if new_code is not None:
            return new_code, added_globals
    _refuse_unset_variables(code)
    return code, {}


def _rewrite_tree(tree: ast.FunctionDef, code: types.CodeType) -> dict[str, Any]:
    """Rewrite in place the tree of the function whose code is `code`. Return the globals that the tree then needs."""
    rewriter = _Rewriter(tree, code.co_filename)
    tree.body = [rewriter.visit(statement) for statement in tree.body]
    unset = maybe_unset(code)
    if unset:
        parameters = {node.arg for node in ast.walk(tree.args) if isinstance(node, ast.arg)}
        guard = Guard(set(unset), check_name=rewriter.add_global(require_set))
        tree.body = guard.guard_body(tree.body, parameters)
    return rewriter.added_globals


def _refuse_exception_handlers(code: types.CodeType) -> None:
    """Raise `Uncompilable` if the code has a `try` or a `with`. Compiled code doesn't raise where Python does."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "PUSH_EXC_INFO":
            lines_from_here = (line for _, end, line in code.co_lines() if line and end > instruction.offset)
            raise Uncompilable("`try` or `with`", code.co_filename, next(lines_from_here, code.co_firstlineno))


def _refuse_unset_variables(code: types.CodeType) -> None:
    """Raise `Uncompilable` if the code may read a local variable before setting it."""
    unset = maybe_unset(code)
    if unset:
        name = next(iter(unset))
        raise Uncompilable(f"`{name}`, which may not have been set", code.co_filename, unset[name])


# Intrinsics that the rewritten code calls


def _real(_: Any, value_type: Any) -> Any:
    """Define the intrinsic `_integer_as_float`."""
    result_type = numba.float64 if isinstance(value_type, numba.types.Integer) else value_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value_type, arguments[0])
        return context.cast(builder, arguments[0], value_type, result_type)

    return result_type(value_type), generate


_integer_as_float = intrinsic(_real)
"""Returns an integer as a float, and all else as it is. So branches that give 0 and 0.5 agree on a type."""


def _power_base(location: str) -> Any:
    """Return an intrinsic of `base` and `exponent` that gives the base to use in `base ** exponent`.

    That is the base as a float if both are integers, since numba gives 0 for an integer to a negative power. Otherwise
    it is the base as it is. `location` is the place in the user's code, as `mine.py:7`, for the message of an error.
    """

    def base_for(_: Any, base_type: Any, exponent_type: Any) -> Any:
        integer = numba.types.Integer | numba.types.Boolean
        both_integers = isinstance(base_type, integer) and isinstance(exponent_type, integer)
        result_type = numba.float64 if both_integers else base_type

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if both_integers:
                return context.compile_internal(builder, _checked_float_base(location), signature, arguments)
            context.nrt.incref(builder, base_type, arguments[0])
            return arguments[0]

        return result_type(base_type, exponent_type), generate

    return intrinsic(base_for)


def _checked_float_base(location: str) -> Any:
    """Return a function of two integers that gives the base as a float, for use in `base ** exponent`.

    That function raises `Unfaithful` if the power is too large for a float to hold exactly, or is 0 to a negative
    power.
    """
    return function_from_source(
        "def f(base, exponent):\n"
        "    if (base == 0 and exponent < 0) or (abs(base) > 1 and exponent * log2(abs(base)) >= EXACT_BITS):\n"
        "        raise Unfaithful(MESSAGE)\n"
        "    return float(base)",
        log2=math.log2,
        EXACT_BITS=_EXACT_BITS,
        Unfaithful=Unfaithful,
        MESSAGE=f"{location}: a power of whole numbers is too large; write the base as a float",
    )


# The rewrites


class _Rewriter(ast.NodeTransformer):
    """Rewrites the statements of one function. `added_globals` collects the intrinsics that the new code calls."""

    def __init__(self, function: ast.FunctionDef, file: str) -> None:
        self.added_globals: dict[str, Any] = {}
        self._file = file
        self._lookup_only = _lookup_only_variables(function)
        self._key_orders: dict[frozenset[str], tuple[str, ...]] = {}
        """The order in which each set of keys was first written. Dicts have one numba type only if orders agree."""

    def add_global(self, value: Any) -> str:
        """Make a value a global of the rewritten function, and return the name that it has there."""
        name = f"_adaptive_{len(self.added_globals)}"
        self.added_globals[name] = value
        return name

    def _call(self, function: Any, location: ast.AST, *arguments: ast.expr) -> ast.expr:
        """Return the tree of a call of `function`, on the same line as the node `location`."""
        name = ast.Name(self.add_global(function), ast.Load())
        return ast.copy_location(ast.Call(name, list(arguments), []), location)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Turn a generator expression that is passed straight to a function, such as `sum`, into a list."""
        self.generic_visit(node)
        for i, argument in enumerate(node.args):
            if isinstance(argument, ast.GeneratorExp):
                node.args[i] = ast.copy_location(ast.ListComp(argument.elt, argument.generators), argument)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Make the base of a power a float if both sides are integers, and the exponent might be negative."""
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow) or isinstance(node.right, ast.Constant):
            return node
        if any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(node.right)):
            return node  # This exponent mustn't be evaluated twice. `checked_lowering` still catches a negative one.
        base_for = _power_base(file_and_line(self._file, node.lineno))
        node.left = self._call(base_for, node, node.left, copy.deepcopy(node.right))
        return node

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        """Raise a bare ValueError in place of any error. A failing state is run again in Python, to explain it."""
        return ast.copy_location(ast.Raise(ast.Name("ValueError", ast.Load()), None), node)

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        """Drop an assertion's message, which numba may be unable to build."""
        node.msg = None
        return self.generic_visit(node)

    def visit_Dict(self, node: ast.Dict) -> ast.AST:
        """Turn the integers among a dict's values into floats."""
        self.generic_visit(node)
        node.values = [self._call(_integer_as_float, value, value) for value in node.values]
        return node

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        """Freeze the dict in an assignment such as `d = {"a": x}`, if the function never changes `d`."""
        self.generic_visit(node)
        never_changed = all(isinstance(target, ast.Name) and target.id in self._lookup_only for target in node.targets)
        if never_changed and _dict_entries(node.value):
            node.value = self._freeze(node.value)
        return node

    def visit_Return(self, node: ast.Return) -> ast.AST:
        """Freeze the dicts and lists that are written out in a `return`."""
        self.generic_visit(node)
        if node.value is not None:
            node.value = self._freeze(node.value)
        return node

    def _freeze(self, node: ast.expr) -> ast.expr:
        """Return an expression with its lists as tuples, and its dicts as `DictType`s. Neither needs allocating."""
        if isinstance(node, ast.IfExp):
            node.body = self._freeze(node.body)
            node.orelse = self._freeze(node.orelse)
            return node
        if isinstance(node, ast.List | ast.Tuple):
            items = [self._freeze(item) for item in node.elts]
            if isinstance(node, ast.List):
                items = [self._call(_integer_as_float, item, item) for item in items]
            return ast.copy_location(ast.Tuple(items, ast.Load()), node)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "array" and node.args:
            if isinstance(node.args[0], ast.List):  # As in `np.array([...])`.
                node.args[0] = self._freeze(node.args[0])
            return node
        entries = _dict_entries(node)
        if not entries:
            return node
        keys = self._key_orders.setdefault(frozenset(entries), tuple(entries))
        values = [self._call(_integer_as_float, node, self._freeze(entries[key])) for key in keys]
        return self._call(dict_maker(keys), node, ast.Tuple(values, ast.Load()))


def _lookup_only_variables(function: ast.FunctionDef) -> set[str]:
    """Return the function's variables that are read only as `name["key"]`, `"key" in name` or `return name`."""
    lookups: set[ast.AST | None] = set()
    for node in ast.walk(function):
        match node:
            case ast.Subscript(value=name, slice=ast.Constant(), ctx=ast.Load()) | ast.Return(value=name):
                lookups.add(name)
            case ast.Compare(left=ast.Constant(), ops=[ast.In() | ast.NotIn()], comparators=[name]):
                lookups.add(name)
    mentions = [node for node in ast.walk(function) if isinstance(node, ast.Name)]
    read_otherwise = {node.id for node in mentions if isinstance(node.ctx, ast.Load) and node not in lookups}
    return {node.id for node in mentions} - read_otherwise


def _dict_entries(node: ast.expr) -> dict[str, ast.expr]:
    """Return key -> expression for a dict that is written out, as `{"a": x}` or `dict(a=x)`. Other nodes give {}."""
    pairs: list[tuple[Any, ast.expr]] = []
    if isinstance(node, ast.Dict):
        pairs = [(getattr(key, "value", None), value) for key, value in zip(node.keys, node.values, strict=True)]
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "dict" and not node.args:
        pairs = [(keyword.arg, keyword.value) for keyword in node.keywords]
    return dict(pairs) if all(isinstance(key, str) for key, _ in pairs) else {}
