"""Strategies written as formulas. The text is parsed, checked against a whitelist, and never evaluated."""

import ast
import copy
import functools
import graphlib
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adaptive import Function, InputError, Strategy
from adaptive.core.errors import identifier, number, unknown
from adaptive.core.limits import LIMITS, counted
from adaptive.core.model.base import parameters
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import require_actions


def _clip(x: float, low: float, high: float) -> float:
    if x < low:
        return low
    return high if x > high else x


def _threshold(x: float, at: float, below: float, above: float) -> float:
    return below if x < at else above


def _linear(x: float, start: float, end: float, first: float, last: float) -> float:
    return (
        first + (last - first) * _clip((x - start) / (end - start), 0.0, 1.0)
        if end != start
        else _threshold(x, start, first, last)
    )


def _logistic(x: float, at: float = 0.0, slope: float = 1.0, low: float = 0.0, high: float = 1.0) -> float:
    return low + (high - low) / (1 + math.exp(-slope * (x - at)))


def _least(a: float, b: float) -> float:
    return a if a < b or a != a else b


def _greatest(a: float, b: float) -> float:
    return a if a > b or a != a else b


# Name -> the function, and the fewest and most arguments that it takes.
_FUNCTIONS: dict[str, tuple[Any, int, float]] = {
    "min": (_least, 2, math.inf),
    "max": (_greatest, 2, math.inf),
    "abs": (abs, 1, 1),
    "floor": (np.floor, 1, 1),
    "ceil": (np.ceil, 1, 1),
    # Both branches of a conditional are computed, so these give NaN where those of `math` would raise an error.
    "ln": (np.log, 1, 1),
    **{name: (getattr(np, name), 1, 1) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh")},
    "clip": (_clip, 3, 3),
    "threshold": (_threshold, 4, 4),
    "linear": (_linear, 5, 5),
    "logistic": (_logistic, 1, 5),
}
_SYMBOLS: dict[type, str] = {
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
_CONSTANTS = {"pi": math.pi, "e": math.e}
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "^": "**", ";": ",", "\n": " ", "\r": " ", "\xa0": " "})


class Formula(Function):
    """Actions as formulas of the cues, as in `Formula("f0=min(1,X/k), f1=0, k=200")`.

    Names that are given a plain number are the traits. Formulas may use the cues, the model's parameters,
    each other, pi and e; + - * / ^ %, comparisons, `and`, `or`, `not`, `a if condition else b`; and min, max,
    abs, floor, ceil, exp, log (natural; also ln), log10, sqrt, sin, cos, tanh, clip(x, low, high),
    threshold(x, at, below, above), linear(x, start, end, first, last), logistic(x, at, slope, low, high).
    """

    def __init__(self, text: str) -> None:
        self._texts: dict[str, str] = {}
        self._steps: dict[str, list[tuple[str, tuple[str, ...]]]] = {}
        self._traits = {}
        for name, written, node in _assignments(text):
            self._texts[name] = written
            steps = _Flattener(name, written).flatten(node)
            if any(template == "name" for template, _ in steps):
                self._steps[name] = steps
            else:
                self._traits[name] = _constant(name, steps)

    @property
    def label(self) -> str:
        parts = (f"{n}={self._traits[n]:.10g}" if n in self._traits else f"{n}={t}" for n, t in self._texts.items())
        return self._name or ",".join(parts)

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> Strategy:
        uses = {name: [a[0] for template, a in steps if template == "name"] for name, steps in self._steps.items()}
        numeric = [name for name, value in parameters(spec.model).items() if isinstance(value, int | float)]
        meanings = {name: f"cues.{name}" for name in spec.own_cues(kind)}
        meanings |= {name: f"_F({value!r})" for name, value in _CONSTANTS.items()}
        meanings |= {name: f"_F(model.{name})" for name in numeric}
        meanings |= {name: f"cues.{name}" for name in spec.cues}
        meanings |= {name: name for name in self._texts if name not in spec.cues}
        used = list(itertools.chain(*uses.values()))
        for name in self._texts:
            if name in spec.cues and name not in kind.actions:
                raise InputError(f"{name} is a cue, so the formula can't give it a value.")
            if name not in kind.actions and name not in used:
                raise InputError(f"The formula sets {name} but never uses it. {unknown('action', name, kind.actions)}")
        for name in used:
            if name not in meanings:
                raise unknown("name in the formula:", name, meanings)
        require_actions(self.label, tuple(name for name in self._texts if name in kind.actions), kind)
        try:
            needs = {
                name: [other for other in others if other in uses and other not in spec.cues]
                for name, others in uses.items()
            }
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"The formula is circular: {' needs '.join(error.args[1])}.") from None
        lines = [line for name in order for line in _statements(name, self._steps[name], meanings)]
        twin = copy.copy(self)
        twin._function = _function(tuple(self._traits), (*lines, f"return {', '.join(kind.actions)},"))
        return twin


def _assignments(text: str) -> Iterator[tuple[str, str, ast.expr]]:
    """Each name that the text assigns, with its formula as written and as parsed."""
    counted("formula length", len(text), 0)
    counted("formula nesting", max(itertools.accumulate((c in "([{") - (c in ")]}") for c in text or " ")), -len(text))
    source = f"_({text.translate(_TYPOGRAPHY).strip()})"
    try:
        with warnings.catch_warnings(action="ignore"):
            call = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"The limit on formula nesting is {LIMITS['formula nesting']}, and this is past it.") from None
    except (SyntaxError, ValueError) as error:
        hint = " Write decimals with a point." if re.search(r"=\s*\d+,\d", text) else ""
        problem = getattr(error, "msg", error)
        raise InputError(
            f"Can't read the formula {text[:200]!r}: {problem}. It is NAME=FORMULA for each action.{hint}"
        ) from None
    if (
        not isinstance(call, ast.Call)
        or not isinstance(call.func, ast.Name)
        or call.args
        or not call.keywords
        or "#" in text
    ):
        raise InputError(f"Can't read the formula {text[:200]!r}. It is NAME=FORMULA for each action, as in x=0.5.")
    seen = set()
    for part in call.keywords:
        if not part.arg or part.arg.startswith("_") or part.arg in ("cues", "model"):
            raise InputError(f"A formula can't use the name {part.arg or '**'!r}.")
        if part.arg in seen:
            raise InputError(f"The formula gives {part.arg} twice.")
        seen.add(part.arg)
        written = (ast.get_source_segment(source, part) or "").partition("=")[2].strip()
        yield part.arg, identifier(written).replace("**", "^"), part.value


class _Flattener:
    """Turns a whitelisted expression into steps: a template, and the earlier steps (or the name) it takes."""

    def __init__(self, name: str, written: str) -> None:
        self.name = name
        self.written = written
        self.steps: list[tuple[str, tuple[str, ...]]] = []

    def flatten(self, root: ast.expr) -> list[tuple[str, tuple[str, ...]]]:
        self._value(root, 0)
        return self.steps

    def _emit(self, template: str, *inputs: str) -> str:
        self.steps.append((template, inputs))
        return f"_{len(self.steps) - 1}"

    def _symbol(self, operator: ast.AST) -> str:
        if type(operator) not in _SYMBOLS:
            raise self._refusal(operator)
        return _SYMBOLS[type(operator)]

    def _refusal(self, node: ast.AST) -> InputError:
        return InputError(
            f"The formula for {self.name}, {self.written[:200]!r}, has something that formulas may not "
            f"({type(node).__name__}). They may have numbers, names, arithmetic, comparisons, `a if b else c` "
            f"and {', '.join(_FUNCTIONS)}."
        )

    def _value(self, node: ast.expr, depth: int) -> str:
        counted("formula nesting", depth, 0)
        chain = []
        while isinstance(node, ast.BinOp):  # A long sum is not deep nesting.
            chain.append(node)
            node = node.left
        value = self._term(node, depth + 1)
        for link in reversed(chain):
            value = self._emit(f"{{}} {self._symbol(link.op)} {{}}", value, self._value(link.right, depth + 1))
        return value

    def _term(self, node: ast.expr, depth: int) -> str:
        def values(*nodes: ast.expr) -> list[str]:
            return [self._value(part, depth) for part in nodes]

        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return self._emit(f"_F({float(value)!r})")
            case ast.Name(id=name):
                return self._emit("name", name)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._emit("_F({} == 0)", *values(operand))
            case ast.UnaryOp(op=operator, operand=operand):
                return self._emit(self._symbol(operator) + "{}", *values(operand))
            case ast.BoolOp(op=operator, values=parts):
                return self._emit(f"_F({self._symbol(operator).join(['{} != 0'] * len(parts))})", *values(*parts))
            case ast.Compare(left=left, ops=operators, comparators=others):
                chain = "".join(f" {self._symbol(operator)} {{}}" for operator in operators)
                return self._emit(f"_F({{}}{chain})", *values(left, *others))
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return self._emit("{} if {} != 0 else {}", *values(body, test, otherwise))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, values(*arguments))
        raise self._refusal(node)

    def _call(self, name: str, inputs: list[str]) -> str:
        if name not in _FUNCTIONS:
            raise unknown("function", name, _FUNCTIONS)
        _, fewest, most = _FUNCTIONS[name]
        if not fewest <= len(inputs) <= most:
            wanted = f"at least {fewest}" if len(inputs) < fewest else f"at most {most}"
            if fewest == most:
                wanted = str(fewest)
            raise InputError(f"{name} takes {wanted} arguments, but has {len(inputs)} in the formula for {self.name}.")
        if most == math.inf:
            return functools.reduce(lambda a, b: self._emit(f"_{name}({{}}, {{}})", a, b), inputs)
        return self._emit(f"_{name}({', '.join(['{}'] * len(inputs))})", *inputs)


def _statements(name: str, steps: list[tuple[str, tuple[str, ...]]], meanings: dict[str, str]) -> list[str]:
    values = (meanings[inputs[0]] if template == "name" else template.format(*inputs) for template, inputs in steps)
    return [*(f"_{i} = {value}" for i, value in enumerate(values)), f"{name} = _{len(steps) - 1}"]


def _constant(name: str, steps: list[tuple[str, tuple[str, ...]]]) -> float:
    try:
        with np.errstate(all="ignore"):
            value = _function((), (*_statements("value", steps, {}), "return value"))(None, None)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"The value of {name} can't be computed: {error}.") from None
    return number(name, float(value))


@functools.lru_cache(maxsize=4096)
def _function(traits: tuple[str, ...], lines: tuple[str, ...]) -> Callable[..., Any]:
    """The Python function with these statements, which were all written here from whitelisted parts."""
    header = ", ".join(["cues", "model", *(f"{name}=0.0" for name in traits)])
    scope: dict[str, Any] = {"__name__": __name__, "__builtins__": {}, "_F": np.float64}
    scope |= {f"_{name}": function for name, (function, _, _) in _FUNCTIONS.items()}
    exec(compile("\n    ".join([f"def formula({header}):", *lines]), "<adaptive formula>", "exec"), scope)
    return scope["formula"]  # type: ignore[no-any-return]
