"""Everyday Python that numba lacks or gets wrong, rewritten as what it gets right.

Nothing here changes what a function means. What can't be rewritten, as when there is no source, isn't compiled.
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
from adaptive.compiler.backend.struct_types import dict_maker, generated
from adaptive.compiler.translate import syntax_trees, tracing
from adaptive.compiler.translate.unbound_locals import Guard, maybe_unset
from adaptive.core.errors import place

_EXACT_BITS = 53
"""Floats hold every whole number of this many bits."""


def rewritten(function: types.FunctionType, traced: bool) -> tuple[types.CodeType, dict[str, Any]]:
    """A function's code as numba needs it, and the globals that this adds. If `traced`, it notes its values."""
    code = function.__code__
    for part in (code, *syntax_trees.nested(code)):
        if caught := [i for i in dis.get_instructions(part) if i.opname == "PUSH_EXC_INFO"]:
            line = next((n for _, end, n in part.co_lines() if n and end > caught[0].offset), part.co_firstlineno)
            raise Uncompilable("`try` or `with`", code.co_filename, line)
        if part is not code:
            _require_set(part, maybe_unset(part))
    node = syntax_trees.definition(code)
    unset = maybe_unset(code)
    if node is not None:
        rewriter = _Rewriter(node, code.co_filename)
        node.body = [rewriter.visit(statement) for statement in node.body]
        if unset:
            arguments = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
            node.body = Guard(set(unset), rewriter.name(if_set)).guarded(node.body, arguments)
        if traced:
            rewriter.added |= tracing.instrument(node, code.co_filename, compiled=True)
        if new := syntax_trees.code_of(node, code):
            return new, rewriter.added
    _require_set(code, unset)
    return code, {}


def _require_set(code: types.CodeType, unset: dict[str, int]) -> None:
    for name, line in unset.items():
        raise Uncompilable(f"`{name}`, which may not have been set", code.co_filename, line)


def _real(_: Any, value: Any) -> Any:
    result = numba.float64 if isinstance(value, numba.types.Integer) else value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value, arguments[0])
        return context.cast(builder, arguments[0], value, result)

    return result(value), generate


real = intrinsic(_real)
"""An integer as a float, so that branches which return 0 and 0.5 agree on a type. Anything else as it is."""


def _if_set(_: Any, is_set: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.if_then(builder.not_(arguments[0]), likely=False):
            context.call_conv.return_user_exc(builder, UnboundLocalError)
        context.nrt.incref(builder, value, arguments[1])
        return arguments[1]

    return value(numba.boolean, value), generate


if_set = intrinsic(_if_set)
"""A variable's value, or an error if its flag says that it has none."""


def _power(where: str) -> Any:
    """The base for `base ** exponent`: as a float if both are whole, since the exponent may be negative."""

    def base_for(_: Any, base: Any, exponent: Any) -> Any:
        whole = all(isinstance(side, numba.types.Integer | numba.types.Boolean) for side in (base, exponent))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if not whole:
                context.nrt.incref(builder, base, arguments[0])
                return arguments[0]
            return context.compile_internal(builder, _exact_base(where), signature, arguments)

        return (numba.float64 if whole else base)(base, exponent), generate

    return intrinsic(base_for)


def _exact_base(where: str) -> Any:
    return generated(
        "def f(base, exponent):\n"
        "    if (base == 0 and exponent < 0) or (abs(base) > 1 and exponent * log(abs(base)) >= LARGEST):\n"
        "        raise Unfaithful(MESSAGE)\n"
        "    return float(base)",
        log=math.log2,
        LARGEST=_EXACT_BITS,
        Unfaithful=Unfaithful,
        MESSAGE=f"{where}: a power of whole numbers is too large; write the base as a float",
    )


class _Rewriter(ast.NodeTransformer):
    def __init__(self, function: ast.FunctionDef, file: str) -> None:
        self.file = file
        self.added = dict[str, Any]()
        self._orders: dict[frozenset[str], tuple[str, ...]] = {}
        self._only_looked_into = _only_looked_into(function)

    def name(self, value: Any) -> str:
        name = f"_adaptive_{len(self.added)}"
        self.added[name] = value
        return name

    def _call(self, function: Any, where: ast.AST, *arguments: ast.expr) -> ast.expr:
        return ast.copy_location(ast.Call(ast.Name(self.name(function), ast.Load()), list(arguments), []), where)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """A generator that is passed straight to a function, as to `sum`, may as well be a list."""
        self.generic_visit(node)
        for i, argument in enumerate(node.args):
            if isinstance(argument, ast.GeneratorExp):
                node.args[i] = ast.copy_location(ast.ListComp(argument.elt, argument.generators), argument)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow) or isinstance(node.right, ast.Constant):
            return node
        if any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(node.right)):
            return node  # It mustn't be evaluated twice. `checks` still catches a negative power.
        exponent = copy.deepcopy(node.right)  # Only its type matters, unless both sides are whole.
        node.left = self._call(_power(place(self.file, node.lineno)), node, node.left, exponent)
        return node

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        """The message is dropped: a failing state is run again in Python, to explain it."""
        return ast.copy_location(ast.Raise(ast.Name("ValueError", ast.Load()), None), node)

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        node.msg = None
        return self.generic_visit(node)

    def visit_Dict(self, node: ast.Dict) -> ast.AST:
        self.generic_visit(node)
        node.values = [self._call(real, value, value) for value in node.values]
        return node

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        self.generic_visit(node)
        if _items(node.value) and all(getattr(t, "id", None) in self._only_looked_into for t in node.targets):
            node.value = self._value(node.value)
        return node

    def visit_Return(self, node: ast.Return) -> ast.AST:
        self.generic_visit(node)
        node.value = node.value and self._value(node.value)
        return node

    def _value(self, node: ast.expr) -> ast.expr:
        """A dict as one with known keys, and a list as a tuple. Neither is then allocated."""
        if isinstance(node, ast.IfExp):
            node.body = self._value(node.body)
            node.orelse = self._value(node.orelse)
        elif isinstance(node, ast.List | ast.Tuple):
            parts = [self._value(part) for part in node.elts]
            if isinstance(node, ast.List):
                parts = [self._call(real, part, part) for part in parts]
            return ast.copy_location(ast.Tuple(parts, ast.Load()), node)
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "array" and node.args:
            if isinstance(node.args[0], ast.List):
                node.args[0] = self._value(node.args[0])
        elif items := _items(node):
            order = self._orders.setdefault(frozenset(items), tuple(items))
            values = [self._call(real, node, self._value(items[key])) for key in order]
            return self._call(dict_maker(order), node, ast.Tuple(values, ast.Load()))
        return node


def _only_looked_into(function: ast.FunctionDef) -> set[str]:
    """The variables that are read only as `name["key"]`, as `"key" in name`, or to be returned."""
    harmless: set[ast.AST | None] = set()
    for node in ast.walk(function):
        match node:
            case ast.Subscript(value=name, slice=ast.Constant(), ctx=ast.Load()) | ast.Return(value=name):
                harmless.add(name)
            case ast.Compare(left=ast.Constant(), ops=[ast.In() | ast.NotIn()], comparators=[name]):
                harmless.add(name)
    names = [node for node in ast.walk(function) if isinstance(node, ast.Name)]
    used = {node.id for node in names if isinstance(node.ctx, ast.Load) and node not in harmless}
    return {node.id for node in names} - used


def _items(node: ast.expr) -> dict[str, ast.expr]:
    """The entries of a dict that is written out with text keys; otherwise none."""
    pairs: list[tuple[Any, ast.expr]] = []
    if isinstance(node, ast.Dict):
        pairs = [(getattr(key, "value", None), value) for key, value in zip(node.keys, node.values, strict=True)]
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "dict" and not node.args:
        pairs = [(keyword.arg, keyword.value) for keyword in node.keywords]
    return dict(pairs) if all(isinstance(key, str) for key, _ in pairs) else {}
