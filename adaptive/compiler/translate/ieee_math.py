"""Arithmetic for interpreted code, where Python's own raises an error or runs out of range.

It has two levels. With `Real` and `IEEE`, overflow and division by 0 give infinity, and log(0) minus infinity, as in
compiled code. With `WIDE_MATH`, `exp` also gives a *wide* number, one of mpmath's with unlimited range, where a float
might overflow or underflow. That tells a growth factor of exp(-1000), from which a population recovers, from a factor
of 0. At both levels, what has no value, such as the square root of a negative number, is still an error.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.core.constants import ABSENT

_MAX_ORDINARY_POWER = 100
"""Up to this |x|, the wide `exp(x)` returns a plain float. A few factors of exp(±100) can be multiplied as floats."""

_MAX_FLOAT_POWER = 700
"""Below this |x|, `math.exp(x)` neither overflows nor underflows, so the wide `exp(x)` just converts its result."""

_MAX_WIDE_POWER = -ABSENT / 2
"""From this |x| on, x is of the size of an absent type's log density, and the wide `exp(x)` is simply 0 or infinity."""

_CAN_BE_INFINITE = ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sinh", "cosh", "pow", "atanh")
"""The functions of `math` that raise an error at some arguments where NumPy's give an infinity."""

_OTHER_FUNCTIONS = ("gamma", "sqrt", "sin", "cos", "tan", "tanh", "atan", "erf", "erfc", "fabs", "hypot")
"""The other functions of `math` that are replaced, mainly so that their results are of the class `Real`."""

_NUMPY_NAMES = {"pow": "power", "atanh": "arctanh"}
"""NumPy's name for a function of `math`, where the two differ."""


# IEEE's rules


class Real(float):
    """A float that follows IEEE's rules where Python's raises an error.

    NumPy's floats do so too, but their comparisons give `np.bool_`, for which True + True is not 2.
    """

    __slots__ = ()

    def __neg__(self) -> "Real":
        return Real(-float(self))

    def __abs__(self) -> "Real":
        return Real(math.fabs(self))


def _as_real(value: Any) -> Any:
    """Return a plain float as a `Real`, and any other value as it is."""
    return Real(value) if type(value) is float else value


def _ieee_operator(name: str, reflected: bool) -> Callable[[Any, Any], Any]:
    """Return the method of `Real` for the binary operator `name`: `__add__` for "add", or if `reflected` `__radd__`."""
    float_method = getattr(float, f"__r{name}__" if reflected else f"__{name}__")
    operation = getattr(operator, name)

    def operate(self: Any, other: Any) -> Any:
        try:
            return _as_real(float_method(self, other))
        except ArithmeticError:
            left, right = (other, self) if reflected else (self, other)
            return Real(operation(np.float64(left), np.float64(right)))

    return operate


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    setattr(Real, f"__{_name}__", _ieee_operator(_name, reflected=False))
    setattr(Real, f"__r{_name}__", _ieee_operator(_name, reflected=True))


def _ieee_function(name: str) -> Callable[..., Any]:
    """Return a version of the function `name` of `math` that gives an infinity wherever IEEE's rules do."""
    strict = getattr(math, name)

    def function(*arguments: Any) -> Any:
        try:
            return _as_real(strict(*arguments))
        except (OverflowError, ValueError):
            if name == "log" and len(arguments) == 2:
                x, base = arguments
                return function(x) / function(base)
            if name == "gamma" and arguments[0] >= 0:
                return Real(math.inf)
            if name in _CAN_BE_INFINITE:
                value = getattr(np, _NUMPY_NAMES.get(name, name))(*arguments)
                if math.isinf(value):
                    return Real(value)
            raise

    return function


IEEE = {getattr(math, name): _ieee_function(name) for name in (*_CAN_BE_INFINITE, *_OTHER_FUNCTIONS)}
"""Replacements that follow IEEE's rules, for the functions of `math` in `_CAN_BE_INFINITE` and `_OTHER_FUNCTIONS`."""


# Numbers of unlimited range


def is_wide(value: Any) -> bool:
    """True if a value is one of mpmath's numbers, whose range is unlimited."""
    return hasattr(value, "_mpf_")


def _wide_exp(ordinary_exp: Callable[..., Any]) -> Callable[..., Any]:
    """Return a version of `ordinary_exp` that gives a wide number for a scalar of large magnitude."""

    def exp(x: Any, *more: Any, **options: Any) -> Any:
        if np.ndim(x) or more or options:
            return ordinary_exp(x, *more, **options)
        if not _MAX_ORDINARY_POWER < abs(x) < _MAX_WIDE_POWER:
            return ordinary_exp(float(x))
        import mpmath

        return mpmath.mpf(math.exp(x)) if abs(x) < _MAX_FLOAT_POWER else mpmath.exp(x)

    return exp


def _accept_wide(name: str, ordinary: Callable[..., Any]) -> Callable[..., Any]:
    """Return a version of the function `ordinary` that hands a positive wide number to mpmath's function `name`."""

    def function(x: Any, *more: Any, **options: Any) -> Any:
        if not is_wide(x):
            return ordinary(x, *more, **options)
        if not x > 0:
            return ordinary(float(x), *more, **options)
        import mpmath

        return getattr(mpmath, name)(x, *more)

    return function


WIDE_MATH = IEEE | {
    math.exp: _wide_exp(IEEE[math.exp]),
    math.log: _accept_wide("log", IEEE[math.log]),
    math.sqrt: _accept_wide("sqrt", IEEE[math.sqrt]),
    np.exp: _wide_exp(np.exp),
    np.log: _accept_wide("log", np.log),
    np.sqrt: _accept_wide("sqrt", np.sqrt),
}
"""The replacements in `IEEE`, with versions of `exp`, `log` and `sqrt` (math's and NumPy's) for wide numbers."""

wide_log = WIDE_MATH[math.log]
"""The natural logarithm of a float or a wide number. That of 0 is minus infinity."""
