"""The pipeline that compiles the user's functions, with checks wherever numba's arithmetic is not Python's.

In numba, integers wrap at 64 bits, `2**-1` is 0, and the square root of a negative number is NaN. Where such a case
arises at run time, the code compiled here raises `Unfaithful`, and the engine asks Python instead. A construct that
can't be checked at run time is refused while compiling, with `Uncompilable`.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler, errors, lowering, typed_passes
from numba.core import ir as numba_ir
from numba.core.compiler_machinery import register_pass

from adaptive.compiler.backend.pipeline import PartCompiler
from adaptive.compiler.backend.struct_types import has_key
from adaptive.core.errors import file_and_line

_INT = ir.IntType(64)
_FLOAT = ir.DoubleType()

_INTEGER_LIMIT = _FLOAT(2.0**63)
"""A signed 64-bit integer holds every integer of a smaller magnitude than this."""

_MAX_SHIFT = 62
"""The greatest n for which `1 << n` is still a positive 64-bit integer."""

_WITH_OVERFLOW = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
"""For each operation that can wrap, the method of LLVM's builder that returns the result and a flag for overflow."""

_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_ROUNDINGS = (int, round, math.floor, math.ceil, math.trunc)

_LIMITED_DOMAIN = (
    *(math.sqrt, math.log, math.log2, math.log10, math.log1p, math.pow),
    *(math.acos, math.asin, math.acosh, math.atanh, math.gamma),
)
"""Functions that raise an error outside their domains. In numba they give NaN, which a `max` or `if` could hide."""

_TOO_LARGE = "a whole number passes 64 bits; write it as a float"


class Unfaithful(ArithmeticError):
    """Compiled code met a case in which it would not do as Python does. The message gives the line and the case."""


class Uncompilable(errors.NumbaError):  # type: ignore[misc]
    """Code that numba would accept, but whose meaning it would change. `compile_errors` reads this message."""

    def __init__(self, construct: str, file: str, line: int) -> None:
        super().__init__(f'Not compiled: {construct}\nFile "{file}", line {line}:')


def _is_integer(numba_type: Any) -> bool:
    return isinstance(numba_type, types.Integer | types.Boolean)


class _CheckedLower(lowering.Lower):  # type: ignore[misc]
    """numba's lowering, which also emits the run-time checks and refuses what can't be checked.

    A "variable" here is one of numba's intermediate code. A "value" is an LLVM value.
    """

    def lower_inst(self, statement: Any) -> Any:
        """Lower a statement. Refuse to put a float in a list of integers, since numba would truncate it."""
        if isinstance(statement, numba_ir.SetItem | numba_ir.StaticSetItem):
            container_type = self.typeof(statement.target.name)
            item_type = self.typeof(statement.value.name)
            holds_integers = isinstance(container_type, types.List) and _is_integer(container_type.dtype)
            if holds_integers and not _is_integer(item_type):
                self._refuse("a float put in a list of whole numbers (start the list with 0.0)")
        return super().lower_inst(statement)

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        """Lower an expression with its checks, and return its value."""
        if isinstance(result_type, types.DictType) and not isinstance(result_type.value_type, types.Float):
            self._refuse("a dict of anything but floats")
        if expression.op == "unary" and expression.fn is operator.invert:
            if isinstance(self.typeof(expression.value.name), types.Boolean):
                self._refuse("`~` on a boolean")
        elif expression.op == "binop" and expression.fn is operator.contains:
            # numba would look for the name among a struct's values, as in any tuple.
            is_key = has_key(self.typeof(expression.lhs.name), self.typeof(expression.rhs.name))
            if is_key is not None:
                return self.context.get_constant(types.boolean, is_key)
        elif expression.op == "binop":
            self._check_operation(expression.fn, expression.lhs, expression.rhs)
        elif expression.op == "inplace_binop":
            self._check_operation(expression.immutable_fn, expression.lhs, expression.rhs)
        elif expression.op == "call":
            return self._lower_checked_call(result_type, expression)
        return super().lower_expr(result_type, expression)

    def _check_operation(self, operation: Any, left: Any, right: Any) -> None:
        """Emit the checks for a binary operation, such as `operator.add`, on the variables `left` and `right`."""
        left_type = self.typeof(left.name)
        right_type = self.typeof(right.name)
        if _is_integer(left_type) and _is_integer(right_type):
            self._check_integers(operation, self._load_as(left, types.int64), self._load_as(right, types.int64))
            return
        if self.loc.filename.startswith("<adaptive"):
            return  # A formula's numbers are NumPy's, whose powers are never complex.
        if operation is operator.pow and isinstance(left_type, types.Number) and isinstance(right_type, types.Float):
            self._check_real_power(self._load_as(left, types.float64), self._load_as(right, types.float64))

    def _check_real_power(self, base: Any, exponent: Any) -> None:
        """Emit a check that a power of two float values is real. If not, Python gives a complex and numba NaN."""
        builder = self.builder
        is_fractional = builder.fcmp_ordered("!=", self._llvm_math("floor", exponent), exponent)
        is_negative = builder.fcmp_ordered("<", base, _FLOAT(0))
        self._raise_if(builder.and_(is_negative, is_fractional), "a negative number has a fractional power")

    def _check_integers(self, operation: Any, a: Any, b: Any) -> None:
        """Emit the checks for a binary operation on the 64-bit integer values `a` and `b`."""
        builder = self.builder
        if operation in _WITH_OVERFLOW:
            result_and_flag = getattr(builder, _WITH_OVERFLOW[operation])(a, b)
            self._raise_if(builder.extract_value(result_and_flag, 1), _TOO_LARGE)
        elif operation in _DIVISIONS:
            self._raise_if(builder.icmp_signed("==", b, _INT(0)), "a whole number is divided by 0")
        elif operation is operator.pow:
            self._raise_if(builder.icmp_signed("<", b, _INT(0)), "a whole number has a negative power")
            self._check_fits_integer(self._llvm_math("pow", builder.sitofp(a, _FLOAT), builder.sitofp(b, _FLOAT)))
        elif operation in (operator.lshift, operator.rshift):
            out_of_range = builder.icmp_unsigned(">", b, _INT(_MAX_SHIFT))  # Unsigned, a negative shift is huge.
            self._raise_if(out_of_range, "a shift is negative, or passes 64 bits")
            if operation is operator.lshift:
                there_and_back = builder.ashr(builder.shl(a, b), b)
                self._raise_if(builder.icmp_signed("!=", there_and_back, a), _TOO_LARGE)

    def _lower_checked_call(self, result_type: Any, call: Any) -> Any:
        """Lower a call with the checks on its arguments and its result, and return its value."""
        function = getattr(self.typeof(call.func.name), "typing_key", None)
        if function is isinstance:
            self._refuse("`isinstance`")
        if function is round and len(call.args) + len(call.kws) > 1:
            self._refuse("`round` to a number of digits")
        if function is pow and len(call.args) == 2:
            self._check_operation(operator.pow, *call.args)
        if function is divmod and len(call.args) == 2:
            self._check_operation(operator.mod, *call.args)
        if function in _ROUNDINGS and call.args and isinstance(self.typeof(call.args[0].name), types.Float):
            self._check_fits_integer(self._load_as(call.args[0], types.float64))
        result = super().lower_expr(result_type, call)
        if function in _LIMITED_DOMAIN and isinstance(result_type, types.Float):
            is_nan = self.builder.fcmp_unordered("uno", result, result)
            self._raise_if(is_nan, f"math.{function.__name__} has no value")
        return result

    def _check_fits_integer(self, value: Any) -> None:
        """Emit a check that a float value is not NaN, and is within the range of 64-bit integers."""
        magnitude = self._llvm_math("fabs", value)
        self._raise_if(self.builder.fcmp_unordered(">=", magnitude, _INTEGER_LIMIT), _TOO_LARGE)

    def _load_as(self, variable: Any, numba_type: Any) -> Any:
        """Return a variable's value, cast to a numba type."""
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), numba_type)

    def _llvm_math(self, name: str, *values: Any) -> Any:
        """Emit a call of one of LLVM's functions of floats, such as "floor", and return its value."""
        signature = ir.FunctionType(_FLOAT, [_FLOAT] * len(values))
        return self.builder.call(self.module.declare_intrinsic(f"llvm.{name}", [_FLOAT], signature), values)

    def _raise_if(self, condition: Any, reason: str) -> None:
        """Emit code that raises `Unfaithful`, with the present line and `reason`, if the value `condition` is true."""
        with self.builder.if_then(condition, likely=False):
            self.return_exception(Unfaithful, (f"{file_and_line(self.loc.filename, self.loc.line)}: {reason}",))

    def _refuse(self, construct: str) -> None:
        """Stop compiling, and blame `construct` on the present line."""
        raise Uncompilable(construct, self.loc.filename, self.loc.line)


class _CheckedLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    """The compiler pass that lowers a function with `_CheckedLower`."""

    _name = "adaptive_checked_lowering"
    lowering_class = _CheckedLower


register_pass(mutates_CFG=True, analysis_only=False)(_CheckedLowering)


class CheckedCompiler(PartCompiler):
    """The `pipeline_class` for the user's functions."""

    def define_pipelines(self) -> list[Any]:
        """Return numba's usual pipeline, with the checked lowering in place of its own."""
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        for i, (compiler_pass, description) in enumerate(manager.passes):
            if compiler_pass is typed_passes.NativeLowering:
                manager.passes[i] = (_CheckedLowering, description)
        manager.finalize()
        return [manager]
