"""Forgiving arithmetic, for where Python's own raises an error or runs out of range.

As in compiled code, overflow and division by 0 give infinity, and log(0) minus infinity. And `exp` never
overflows or underflows at all: this tells a growth factor of exp(-1000), from which a population recovers, from
a factor of 0. What has no value, such as the square root of a negative number, is still an error.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.core.constants import ABSENT

_NUMPY_NAMES = {"pow": "power", "atanh": "arctanh"}
_UNBOUNDED = ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sinh", "cosh", *_NUMPY_NAMES)
_ORDINARY_POWER = 100
"""A few factors of exp(±100) can be multiplied as floats."""

_LARGEST_POWER = 700
"""exp of this is still a float."""


class Real(float):
    """A float that follows IEEE's rules where Python's raises an error. Unlike NumPy's, it compares to a bool."""

    __slots__ = ()

    def __neg__(self) -> "Real":
        return Real(-float(self))

    def __abs__(self) -> "Real":
        return Real(math.fabs(self))


def _real(value: Any) -> Any:
    return Real(value) if type(value) is float else value


def _operation(name: str, reflected: bool) -> Callable[[Any, Any], Any]:
    method = getattr(float, f"__r{name}__" if reflected else f"__{name}__")
    function = getattr(operator, name)

    def operate(self: Any, other: Any) -> Any:
        try:
            return _real(method(self, other))
        except ArithmeticError:
            left, right = (other, self) if reflected else (self, other)
            return Real(function(np.float64(left), np.float64(right)))

    return operate


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    setattr(Real, f"__{_name}__", _operation(_name, reflected=False))
    setattr(Real, f"__r{_name}__", _operation(_name, reflected=True))


def _forgiving(name: str) -> Callable[..., Any]:
    strict = getattr(math, name)

    def function(*arguments: Any) -> Any:
        try:
            return _real(strict(*arguments))
        except (OverflowError, ValueError):
            if name == "log" and len(arguments) == 2:
                return function(arguments[0]) / function(arguments[1])
            if name == "gamma" and arguments[0] >= 0:
                return Real(math.inf)
            if name in _UNBOUNDED and math.isinf(value := getattr(np, _NUMPY_NAMES.get(name, name))(*arguments)):
                return Real(value)
            raise

    return function


_FLOAT_FUNCTIONS = (*_UNBOUNDED, "gamma", "sqrt", "sin", "cos", "tan", "tanh", "atan", "erf", "erfc", "fabs", "hypot")
IEEE = {getattr(math, name): _forgiving(name) for name in _FLOAT_FUNCTIONS}
"""What stands in for each function of `math`."""


def is_wide(value: Any) -> bool:
    """Whether a number is one of unlimited range."""
    return hasattr(value, "_mpf_")


def _wide_exp(ordinary: Callable[..., Any]) -> Callable[..., Any]:
    def exp(x: Any, *more: Any, **options: Any) -> Any:
        if np.ndim(x) or more or options:
            return ordinary(x, *more, **options)
        if not _ORDINARY_POWER < abs(x) < -ABSENT / 2:
            return ordinary(float(x))
        import mpmath

        return mpmath.mpf(math.exp(x)) if abs(x) < _LARGEST_POWER else mpmath.exp(x)

    return exp


def _widened(name: str, ordinary: Callable[..., Any]) -> Callable[..., Any]:
    def function(x: Any, *more: Any, **options: Any) -> Any:
        if not (is_wide(x) and x > 0):
            return ordinary(float(x) if is_wide(x) else x, *more, **options)
        import mpmath

        return getattr(mpmath, name)(x, *more)

    return function


WIDE_MATH = IEEE | {math.exp: _wide_exp(IEEE[math.exp]), np.exp: _wide_exp(np.exp)}
"""The same, with numbers of unlimited range where they are needed."""

for _name in ("log", "sqrt"):
    WIDE_MATH[getattr(math, _name)] = _widened(_name, IEEE[getattr(math, _name)])
    WIDE_MATH[getattr(np, _name)] = _widened(_name, getattr(np, _name))
wide_log = WIDE_MATH[math.log]
