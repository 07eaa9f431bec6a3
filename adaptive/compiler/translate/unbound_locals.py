"""Local variables that may be read before they are set. Python raises an error there, but numba reads 0.

`maybe_unset` finds such variables in a function's bytecode, and `Guard` adds run-time checks to its syntax tree.
"""

import ast
import dis
import inspect
import types
from collections.abc import Iterator
from typing import Any

import numba
from numba.extending import intrinsic

_NEVER_FALL_THROUGH = (
    *("RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE"),
    *("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"),
)
"""The instructions after which the next one in the bytecode is not run."""


def maybe_unset(code: types.CodeType) -> dict[str, int]:
    """Return the local variables that some path through the code reads before it sets them, each with such a line.

    This is a data-flow analysis. The variables that may be unset are passed from each instruction to those that can
    follow it, until no instruction's set grows any more.
    """
    instructions = list(dis.get_instructions(code))
    index_at_offset = {instruction.offset: i for i, instruction in enumerate(instructions)}
    unset_before = {0: frozenset({*code.co_varnames, *code.co_cellvars} - set(_parameter_names(code)))}
    lines: dict[str, int] = {}
    waiting = [0]
    while waiting:
        i = waiting.pop()
        instruction = instructions[i]
        unset = unset_before[i]
        for access, name in _accesses(instruction):
            if access == "LOAD" and name in unset:
                lines.setdefault(name, getattr(instruction.positions, "lineno", None) or code.co_firstlineno)
            elif access == "STORE":
                unset -= {name}
            elif access == "DELETE":
                unset |= {name}

        successors = []
        if instruction.opname not in _NEVER_FALL_THROUGH and i + 1 < len(instructions):
            successors.append(i + 1)
        if instruction.opcode in dis.hasjrel:
            successors.append(index_at_offset[instruction.argval])
        for j in successors:
            if j not in unset_before or not unset <= unset_before[j]:
                unset_before[j] = unset | unset_before.get(j, frozenset())
                waiting.append(j)
    return lines


def _parameter_names(code: types.CodeType) -> tuple[str, ...]:
    """Return the names of a function's parameters, with those of any `*args` and `**kwargs`."""
    count = code.co_argcount + code.co_kwonlyargcount
    if code.co_flags & inspect.CO_VARARGS:
        count += 1
    if code.co_flags & inspect.CO_VARKEYWORDS:
        count += 1
    return code.co_varnames[:count]


def _accesses(instruction: dis.Instruction) -> Iterator[tuple[str, str]]:
    """Yield "LOAD", "STORE" or "DELETE" with the variable's name, for each access that an instruction makes to a local.

    From Python 3.13 on, one instruction may make two, as STORE_FAST_LOAD_FAST does.
    """
    opname = instruction.opname
    if opname == "LOAD_FAST_AND_CLEAR":  # It saves a variable, set or not, that a comprehension is about to hide.
        return
    if not any(storage in opname for storage in ("_FAST", "_DEREF", "_CLOSURE")):
        return
    accesses = [word for word in opname.split("_") if word in ("LOAD", "STORE", "DELETE")]
    names = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
    yield from zip(accesses, names, strict=False)


def _if_set(_: Any, flag_type: Any, value_type: Any) -> Any:
    """Define the intrinsic `require_set`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_set, value = arguments
        with builder.if_then(builder.not_(is_set), likely=False):
            context.call_conv.return_user_exc(builder, UnboundLocalError)
        context.nrt.incref(builder, value_type, value)
        return value

    return value_type(numba.boolean, value_type), generate


require_set = intrinsic(_if_set)
"""`require_set(is_set, value)` returns the value, or raises UnboundLocalError if `is_set` is false."""


class Guard(ast.NodeTransformer):
    """Gives each of some variables a flag, which becomes true when the variable is set and is checked when it is read.

    names: the variables to guard.
    check_name: the name under which the function's globals hold `require_set`.
    """

    def __init__(self, names: set[str], check_name: str) -> None:
        self._names = names
        self._check_name = check_name

    def guard_body(self, body: list[ast.stmt], parameters: set[str]) -> list[ast.stmt]:
        """Return a function's body with the flags and their checks. Only the flags of its `parameters` start true."""
        module = ast.Module(body, [])
        self.generic_visit(module)
        initial_flags = [_assign_flag(name, name in parameters, body[0]) for name in sorted(self._names)]
        return [*initial_flags, *module.body]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._names and isinstance(node.ctx, ast.Load):
            return self._checked_read(node)
        return node

    def visit_Assign(self, node: ast.Assign) -> list[ast.stmt]:
        self.generic_visit(node)
        return [node, *self._mark_as_set(node.targets, node)]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> list[ast.stmt]:
        """Treat `x: float = 1` as an assignment. A bare `x: float` sets nothing."""
        self.generic_visit(node)
        if node.value is None:
            return [node]
        return [node, *self._mark_as_set([node.target], node)]

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        """Check the flag of `x` before `x += ...`, which reads `x` although the tree shows only a store."""
        self.generic_visit(node)
        if not (isinstance(node.target, ast.Name) and node.target.id in self._names):
            return [node]
        read = ast.copy_location(ast.Name(node.target.id, ast.Load()), node)
        check = ast.copy_location(ast.Expr(self._checked_read(read)), node)
        return [check, node]

    def visit_For(self, node: ast.For) -> ast.For:
        """Mark a loop's variables as set at the top of its body, since a loop over nothing doesn't set them."""
        self.generic_visit(node)
        node.body = [*self._mark_as_set([node.target], node), *node.body]
        return node

    def visit_Delete(self, node: ast.Delete) -> list[ast.stmt]:
        return [node, *(_assign_flag(name, False, node) for name in self._guarded_targets(node.targets))]

    def visit_ListComp(self, node: ast.ListComp) -> ast.expr:
        """Guard the reads within a comprehension, except of its own variables, which hide the function's."""
        hidden = self._guarded_targets([loop.target for loop in node.generators])
        Guard(self._names - set(hidden), self._check_name).generic_visit(node)
        return node

    def _guarded_targets(self, targets: list[ast.expr]) -> list[str]:
        """Return the guarded variables that the targets of an assignment, a loop or a `del` set or delete."""
        names = []
        for target in targets:
            for node in ast.walk(target):
                if isinstance(node, ast.Name) and node.id in self._names and not isinstance(node.ctx, ast.Load):
                    names.append(node.id)
        return names

    def _mark_as_set(self, targets: list[ast.expr], location: ast.AST) -> list[ast.stmt]:
        """Return statements that make the flag of each guarded variable among `targets` true."""
        return [_assign_flag(name, True, location) for name in self._guarded_targets(targets)]

    def _checked_read(self, node: ast.Name) -> ast.expr:
        """Return an expression that reads a variable through `require_set`."""
        flag = ast.Name(_flag_name(node.id), ast.Load())
        return ast.copy_location(ast.Call(ast.Name(self._check_name, ast.Load()), [flag, node], []), node)


def _flag_name(variable: str) -> str:
    return f"_is_set_{variable}"


def _assign_flag(variable: str, is_set: bool, location: ast.AST) -> ast.stmt:
    """Return a statement that gives a variable's flag the value `is_set`, on the same line as the node `location`."""
    flag = ast.Name(_flag_name(variable), ast.Store())
    return ast.copy_location(ast.Assign([flag], ast.Constant(is_set)), location)
