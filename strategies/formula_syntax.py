"""Parsing the text of a formula into single operations, and refusing any that is not on a whitelist."""

import ast
import itertools
import math
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from adaptive import InputError
from adaptive.core.errors import identifier, unknown_name_error
from adaptive.core.limits import LIMITS, checked_count
from strategies.formula_functions import FUNCTIONS

_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "%",
    ast.UAdd: "+",
    ast.USub: "-",
    ast.And: " and ",
    ast.Or: " or ",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
"""The operators that formulas may use, as Python writes them."""

_TO_PYTHON = str.maketrans({"−": "-", "×": "*", "^": "**", ";": ",", "\n": " ", "\r": " ", "\xa0": " "})
"""Characters that people type or paste in formulas -> what Python needs in their place."""

_MAX_LITERAL = 1e308
"""A number written in a formula must be smaller than this, to be a finite float."""

_MAX_QUOTED_CHARACTERS = 200
"""A message quotes at most this much of a formula."""


class Step(NamedTuple):
    """One operation of a formula. The result of step number i is held in the variable `_i`.

    code: a Python expression of earlier results, such as `_0 + _1`. In it, `_F` is `np.float64`, and each of
        `FUNCTIONS` has an underscore before its name.
    is_name: whether `code` is instead a name in the user's text, whose meaning depends on the model.
    """

    code: str
    is_name: bool = False


class Assignment(NamedTuple):
    """One NAME=FORMULA in a text. `written` is the formula as labels show it, and the last step gives its value."""

    name: str
    written: str
    steps: list[Step]


def read_assignments(text: str) -> Iterator[Assignment]:
    """Yield each NAME=FORMULA in text such as `f0=min(1,X/k), k=200`."""
    _check_size(text)
    # The assignments have the syntax of keyword arguments, so Python's parser can read them as a call.
    source = f"_({text.translate(_TO_PYTHON).strip()})"
    seen = set()
    for keyword in _parse_keywords(source, text):
        name = keyword.arg
        if not name or name.startswith("_") or name in ("cues", "model"):
            raise InputError(f"A formula can't use the name {name or '**'!r}.")
        if name in seen:
            raise InputError(f"The formula gives {name} twice.")
        seen.add(name)
        right_side = (ast.get_source_segment(source, keyword) or "").partition("=")[2].strip()
        written = identifier(right_side).replace("**", "^")
        yield Assignment(name, written, _StepWriter(name, written).flatten(keyword.value))


def _check_size(text: str) -> None:
    """Refuse text that is too long, or whose brackets nest too deeply, before it reaches Python's parser."""
    checked_count("formula length", len(text), least=0)
    depth_changes = [(character in "([{") - (character in ")]}") for character in text]
    deepest = max(itertools.accumulate(depth_changes, initial=0))
    checked_count("formula nesting", deepest, least=0)


def _parse_keywords(source: str, text: str) -> list[ast.keyword]:
    """Return the arguments of the call in `source`, which must all be keywords. Messages quote the user's `text`."""
    quoted = repr(text[:_MAX_QUOTED_CHARACTERS])
    try:
        with warnings.catch_warnings(action="ignore"):
            call = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"The limit on formula nesting is {LIMITS['formula nesting']}, and this is past it.") from None
    except (SyntaxError, ValueError) as error:
        problem = getattr(error, "msg", error)
        hint = " Write decimals with a point." if re.search(r"=\s*\d+,\d", text) else ""
        raise InputError(
            f"Can't read the formula {quoted}: {problem}. It is NAME=FORMULA for each action.{hint}"
        ) from None
    match call:
        case ast.Call(func=ast.Name(), args=[], keywords=keywords) if keywords and "#" not in text:
            return keywords
    raise InputError(f"Can't read the formula {quoted}. It is NAME=FORMULA for each action, as in x=0.5.")


class _StepWriter:
    """A translator from the syntax tree of one formula to a list of `Step`s.

    `name` and `written` are the two sides of NAME=FORMULA, for error messages.

    Each `_write` method appends the steps for its node, and returns the variable that holds the node's value.
    """

    def __init__(self, name: str, written: str) -> None:
        self._name = name
        self._written = written
        self._steps: list[Step] = []

    def flatten(self, root: ast.expr) -> list[Step]:
        """Return the steps that compute an expression, in order."""
        self._write_expression(root, depth=0)
        return self._steps

    def _write(self, code: str, is_name: bool = False) -> str:
        self._steps.append(Step(code, is_name))
        return f"_{len(self._steps) - 1}"

    def _write_expression(self, node: ast.expr, depth: int) -> str:
        """Write any expression, which is nested `depth` levels deep.

        Python's tree for `a + b + c + ...` nests to the left. A loop walks down that side, so that the terms of a long
        sum don't count towards the limit on nesting.
        """
        checked_count("formula nesting", depth, least=0)
        operations = []
        while isinstance(node, ast.BinOp):
            operations.append(node)
            node = node.left
        result = self._write_term(node, depth + 1)
        for operation in reversed(operations):
            symbol = self._symbol(operation.op)
            right = self._write_expression(operation.right, depth + 1)
            result = self._write(f"{result} {symbol} {right}")
        return result

    def _write_term(self, node: ast.expr, depth: int) -> str:
        """Write any expression but binary arithmetic. Conditions give 1 or 0, and any number but 0 counts as true."""

        def write_all(*nodes: ast.expr) -> list[str]:
            return [self._write_expression(part, depth) for part in nodes]

        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < _MAX_LITERAL:
                return self._write(f"_F({float(value)!r})")
            case ast.Name(id=name):
                return self._write(name, is_name=True)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._write(f"_F({self._write_expression(operand, depth)} == 0)")
            case ast.UnaryOp(op=operator, operand=operand):
                symbol = self._symbol(operator)
                return self._write(symbol + self._write_expression(operand, depth))
            case ast.BoolOp(op=operator, values=operands):
                symbol = self._symbol(operator)
                conditions = [f"{variable} != 0" for variable in write_all(*operands)]
                return self._write(f"_F({symbol.join(conditions)})")
            case ast.Compare(left=left, ops=operators, comparators=comparators):
                symbols = [self._symbol(operator) for operator in operators]
                comparison, *others = write_all(left, *comparators)
                for symbol, other in zip(symbols, others, strict=True):
                    comparison += f" {symbol} {other}"
                return self._write(f"_F({comparison})")
            case ast.IfExp(test=test, body=body, orelse=orelse):
                if_true, condition, if_false = write_all(body, test, orelse)
                return self._write(f"{if_true} if {condition} != 0 else {if_false}")
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._write_call(name, write_all(*arguments))
        raise self._not_allowed(node)

    def _write_call(self, name: str, arguments: list[str]) -> str:
        """Write a call of one of `FUNCTIONS`. `arguments` are the variables that hold its arguments."""
        if name not in FUNCTIONS:
            raise unknown_name_error("function", name, FUNCTIONS)
        _, fewest, most = FUNCTIONS[name]
        count = len(arguments)
        if not fewest <= count <= most:
            if fewest == most:
                wanted = str(fewest)
            elif count < fewest:
                wanted = f"at least {fewest}"
            else:
                wanted = f"at most {most}"
            raise InputError(f"{name} takes {wanted} arguments, but has {count} in the formula for {self._name}.")
        if most < math.inf:
            return self._write(f"_{name}({', '.join(arguments)})")
        result = arguments[0]
        for argument in arguments[1:]:
            result = self._write(f"_{name}({result}, {argument})")
        return result

    def _symbol(self, operator: ast.AST) -> str:
        """Return an operator as Python writes it, and refuse one that formulas may not use."""
        if type(operator) not in _OPERATORS:
            raise self._not_allowed(operator)
        return _OPERATORS[type(operator)]

    def _not_allowed(self, node: ast.AST) -> InputError:
        """Return the error for syntax that is not on the whitelist."""
        return InputError(
            f"The formula for {self._name}, {self._written[:_MAX_QUOTED_CHARACTERS]!r}, has something that formulas "
            f"may not ({type(node).__name__}). They may have numbers, names, arithmetic, comparisons, "
            f"`a if b else c` and {', '.join(FUNCTIONS)}."
        )
