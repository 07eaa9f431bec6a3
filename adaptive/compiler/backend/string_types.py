"""Text parameters in compiled code. Comparing one with a literal is decided while compiling, so it costs nothing."""

import hashlib
import operator
from typing import Any

from numba import types
from numba.extending import models, overload, register_model

from adaptive.compiler.backend.struct_types import INLINE, function_from_source, known_text


class TextType(types.Opaque):  # type: ignore[misc]
    """The numba type of one text, which is known while compiling. Only `==`, `!=`, `in` and use as a key compile."""

    def __init__(self, text: str) -> None:
        self.text = text
        super().__init__("word_" + hashlib.sha256(text.encode()).hexdigest()[:16])


register_model(TextType)(models.OpaqueModel)


def _operand(name: str, numba_type: Any) -> str:
    """Return the source code for the argument `name`: its text as a literal if that is known, or else the name."""
    text = known_text(numba_type)
    return name if text is None else repr(text)


def _overload_equality(a: Any, b: Any, symbol: str) -> Any:
    """Overload `a == b` or `a != b`, as `symbol` says, where either side is a text parameter."""
    if not (isinstance(a, TextType) or isinstance(b, TextType)):
        return None
    if known_text(a) is None or known_text(b) is None:
        return function_from_source(f"def f(a, b): return {_operand('a', a)} {symbol} {_operand('b', b)}")
    are_equal = known_text(a) == known_text(b)
    answer = are_equal if symbol == "==" else not are_equal
    return function_from_source(f"def f(a, b): return {answer}")


def _overload_contains(a: Any, b: Any) -> Any:
    """Overload `b in a`, where either side is a text parameter, and `a` is a text or a tuple."""
    if not (isinstance(a, TextType) or isinstance(b, TextType)):
        return None
    if not isinstance(a, TextType | types.UnicodeType | types.UniTuple | types.Tuple):
        return None
    return function_from_source(f"def f(a, b): return {_operand('b', b)} in {_operand('a', a)}")


# numba requires an overload's parameters to match those of the function that it returns, annotations included.
overload(operator.eq, prefer_literal=True, jit_options=INLINE)(lambda a, b: _overload_equality(a, b, "=="))
overload(operator.ne, prefer_literal=True, jit_options=INLINE)(lambda a, b: _overload_equality(a, b, "!="))
overload(operator.contains, prefer_literal=True, jit_options=INLINE)(lambda a, b: _overload_contains(a, b))
