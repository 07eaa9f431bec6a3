"""numba's pipeline, with checks wherever its arithmetic is not Python's.

Whole numbers wrap at 64 bits, `2**-1` is 0, and the square root of a negative number is NaN. Where such a case
arises, the code compiled here raises `Unfaithful`, and the engine asks Python instead.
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
from adaptive.core.errors import place

_INT = ir.IntType(64)
_FLOAT = ir.DoubleType()
_LARGEST = _FLOAT(2.0**63)
_OVERFLOWS = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_ROUNDINGS = (int, round, math.floor, math.ceil, math.trunc)
_PARTIAL = (
    *(math.sqrt, math.log, math.log2, math.log10, math.log1p, math.pow),
    *(math.acos, math.asin, math.acosh, math.atanh, math.gamma),
)
"""Outside their domains these give NaN, which a later `max` or `if` would hide. Python raises an error."""

_TOO_LARGE = "a whole number passes 64 bits; write it as a float"


class Unfaithful(ArithmeticError):
    """Compiled code met a case in which it would not do as Python does. The message says where, and what."""


def _is_whole(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Boolean)


class _CheckedLower(lowering.Lower):  # type: ignore[misc]
    def lower_inst(self, statement: Any) -> Any:
        if isinstance(statement, numba_ir.SetItem | numba_ir.StaticSetItem):
            container = self.typeof(statement.target.name)
            value = self.typeof(statement.value.name)
            if isinstance(container, types.List) and _is_whole(container.dtype) and not _is_whole(value):
                self._refuse("a float put in a list of whole numbers (start the list with 0.0)")
        return super().lower_inst(statement)

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        if isinstance(result_type, types.DictType) and not isinstance(result_type.value_type, types.Float):
            self._refuse("a dict of anything but floats")
        if expression.op == "unary" and expression.fn is operator.invert:
            if isinstance(self.typeof(expression.value.name), types.Boolean):
                self._refuse("`~` on a boolean")
        elif expression.op == "binop" and expression.fn is operator.contains:
            found = has_key(self.typeof(expression.lhs.name), self.typeof(expression.rhs.name))
            if found is not None:
                return self.context.get_constant(types.boolean, found)
        elif expression.op in ("binop", "inplace_binop"):
            operation = expression.fn if expression.op == "binop" else expression.immutable_fn
            self._check_operation(operation, expression.lhs, expression.rhs)
        elif expression.op == "call":
            return self._checked_call(result_type, expression)
        return super().lower_expr(result_type, expression)

    def _check_operation(self, operation: Any, left: Any, right: Any) -> None:
        kinds = [self.typeof(side.name) for side in (left, right)]
        builder = self.builder
        if all(map(_is_whole, kinds)):
            self._check_wholes(operation, self._as(left, types.int64), self._as(right, types.int64))
        elif self.loc.filename.startswith("<adaptive"):
            return  # A formula's numbers are NumPy's, whose powers are never complex.
        elif operation is operator.pow and isinstance(kinds[0], types.Number) and isinstance(kinds[1], types.Float):
            base = self._as(left, types.float64)
            power = self._as(right, types.float64)
            fractional = builder.fcmp_ordered("!=", self._llvm("floor", power), power)
            negative = builder.fcmp_ordered("<", base, _FLOAT(0))
            self._stop_if(builder.and_(negative, fractional), "a negative number has a fractional power")

    def _check_wholes(self, operation: Any, a: Any, b: Any) -> None:
        builder = self.builder
        if operation in _OVERFLOWS:
            outcome = getattr(builder, f"{_OVERFLOWS[operation]}_with_overflow")(a, b)
            self._stop_if(builder.extract_value(outcome, 1), _TOO_LARGE)
        elif operation in _DIVISIONS:
            self._stop_if(builder.icmp_signed("==", b, _INT(0)), "a whole number is divided by 0")
        elif operation is operator.pow:
            self._stop_if(builder.icmp_signed("<", b, _INT(0)), "a whole number has a negative power")
            self._require_64_bits(self._llvm("pow", builder.sitofp(a, _FLOAT), builder.sitofp(b, _FLOAT)))
        elif operation in (operator.lshift, operator.rshift):
            self._stop_if(builder.icmp_unsigned(">", b, _INT(62)), "a shift is negative, or passes 64 bits")
            if operation is operator.lshift:
                self._stop_if(builder.icmp_signed("!=", builder.ashr(builder.shl(a, b), b), a), _TOO_LARGE)

    def _checked_call(self, result_type: Any, call: Any) -> Any:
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
            self._require_64_bits(self._as(call.args[0], types.float64))
        result = super().lower_expr(result_type, call)
        if function in _PARTIAL and isinstance(result_type, types.Float):
            self._stop_if(self.builder.fcmp_unordered("uno", result, result), f"math.{function.__name__} has no value")
        return result

    def _require_64_bits(self, value: Any) -> None:
        self._stop_if(self.builder.fcmp_unordered(">=", self._llvm("fabs", value), _LARGEST), _TOO_LARGE)

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _llvm(self, name: str, *values: Any) -> Any:
        signature = ir.FunctionType(_FLOAT, [_FLOAT] * len(values))
        return self.builder.call(self.module.declare_intrinsic(f"llvm.{name}", [_FLOAT], signature), values)

    def _stop_if(self, condition: Any, reason: str) -> None:
        with self.builder.if_then(condition, likely=False):
            self.return_exception(Unfaithful, (f"{place(self.loc.filename, self.loc.line)}: {reason}",))

    def _refuse(self, construct: str) -> None:
        raise Uncompilable(construct, self.loc.filename, self.loc.line)


class Uncompilable(errors.NumbaError):  # type: ignore[misc]
    """Code that numba would accept, but whose meaning it would change."""

    def __init__(self, construct: str, file: str, line: int) -> None:
        super().__init__(f'Not compiled: {construct}\nFile "{file}", line {line}:')


class _CheckedLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "adaptive_checked_lowering"
    lowering_class = _CheckedLower


register_pass(mutates_CFG=True, analysis_only=False)(_CheckedLowering)


class CheckedCompiler(PartCompiler):
    """The `pipeline_class` for the user's functions."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_CheckedLowering if step is typed_passes.NativeLowering else step, text) for step, text in manager.passes
        ]
        manager.finalize()
        return [manager]
