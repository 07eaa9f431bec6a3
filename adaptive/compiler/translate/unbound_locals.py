"""Variables that may be read before they are set. Python raises an error there; numba reads 0."""

import ast
import dis
import inspect
import types
from collections.abc import Iterator

_ENDS = ("RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE")
_ALWAYS_JUMPS = ("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT")


def maybe_unset(code: types.CodeType) -> dict[str, int]:
    """The locals that some path reads before it sets them, each with a line where it does."""
    instructions = list(dis.get_instructions(code))
    position = {instruction.offset: i for i, instruction in enumerate(instructions)}
    starred = bool(code.co_flags & inspect.CO_VARARGS) + bool(code.co_flags & inspect.CO_VARKEYWORDS)
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + starred]
    unset_at = {0: frozenset({*code.co_varnames, *code.co_cellvars} - set(arguments))}
    found: dict[str, int] = {}
    waiting = [0]
    while waiting:
        i = waiting.pop()
        instruction = instructions[i]
        unset = unset_at[i]
        for access, name in _accesses(instruction):
            if access == "LOAD" and name in unset:
                found.setdefault(name, getattr(instruction.positions, "lineno", None) or code.co_firstlineno)
            elif access == "STORE":
                unset -= {name}
            elif access == "DELETE":
                unset |= {name}
        following = [] if instruction.opname in (*_ENDS, *_ALWAYS_JUMPS) or i + 1 == len(instructions) else [i + 1]
        if instruction.opcode in dis.hasjrel:
            following.append(position[instruction.argval])
        for j in following:
            if j not in unset_at or not unset <= unset_at[j]:
                unset_at[j] = unset | unset_at.get(j, frozenset())
                waiting.append(j)
    return found


def _accesses(instruction: dis.Instruction) -> Iterator[tuple[str, str]]:
    """LOAD, STORE or DELETE, with a variable. From Python 3.13 on, one instruction may do two."""
    name = instruction.opname
    if name != "LOAD_FAST_AND_CLEAR" and any(part in name for part in ("_FAST", "_DEREF", "_CLOSURE")):
        variables = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
        yield from zip(
            (part for part in name.split("_") if part in ("LOAD", "STORE", "DELETE")), variables, strict=False
        )


class Guard(ast.NodeTransformer):
    """Gives each of some variables a flag that is raised when it is set, and checked when it is read."""

    def __init__(self, names: set[str], check: str) -> None:
        self.names = names
        self.check = check

    def guarded(self, body: list[ast.stmt], arguments: set[str]) -> list[ast.stmt]:
        module = ast.Module(body, [])
        self.generic_visit(module)
        return [*(_flag(name, name in arguments, body[0]) for name in sorted(self.names)), *module.body]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._checked(node) if node.id in self.names and isinstance(node.ctx, ast.Load) else node

    def visit_Assign(self, node: ast.Assign) -> list[ast.stmt]:
        self.generic_visit(node)
        return [node, *self._flags(node.targets, node)]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> list[ast.stmt]:
        self.generic_visit(node)
        return [node, *self._flags([node.target] if node.value else [], node)]

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        self.generic_visit(node)
        if not (isinstance(node.target, ast.Name) and node.target.id in self.names):
            return [node]
        read = ast.copy_location(ast.Name(node.target.id, ast.Load()), node)
        return [ast.copy_location(ast.Expr(self._checked(read)), node), node]

    def visit_For(self, node: ast.For) -> ast.For:
        self.generic_visit(node)
        node.body[:0] = self._flags([node.target], node)
        return node

    def visit_Delete(self, node: ast.Delete) -> list[ast.stmt]:
        return [node, *(_flag(name, False, node) for name in self._among(node.targets))]

    def visit_ListComp(self, node: ast.ListComp) -> ast.expr:
        """Its own variables hide ours."""
        hidden = self._among([loop.target for loop in node.generators])
        Guard(self.names - set(hidden), self.check).generic_visit(node)
        return node

    def _among(self, targets: list[ast.expr]) -> list[str]:
        names = (part for target in targets for part in ast.walk(target) if isinstance(part, ast.Name))
        return [name.id for name in names if name.id in self.names and not isinstance(name.ctx, ast.Load)]

    def _flags(self, targets: list[ast.expr], where: ast.AST) -> list[ast.stmt]:
        return [_flag(name, True, where) for name in self._among(targets)]

    def _checked(self, node: ast.Name) -> ast.expr:
        flag = ast.Name(f"_is_set_{node.id}", ast.Load())
        return ast.copy_location(ast.Call(ast.Name(self.check, ast.Load()), [flag, node], []), node)


def _flag(name: str, value: bool, where: ast.AST) -> ast.stmt:
    return ast.copy_location(ast.Assign([ast.Name(f"_is_set_{name}", ast.Store())], ast.Constant(value)), where)
