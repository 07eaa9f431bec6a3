"""Text parameters. Comparing one with a literal is decided while compiling, so it costs nothing."""

import hashlib
import operator
from typing import Any

from numba import types
from numba.extending import models, overload, register_model

from adaptive.compiler.backend.struct_types import INLINE, generated, known_text


class WordType(types.Opaque):  # type: ignore[misc]
    """A text that is known while compiling. What isn't defined for it below doesn't compile."""

    def __init__(self, text: str) -> None:
        self.text = text
        super().__init__("word_" + hashlib.sha256(text.encode()).hexdigest()[:16])


register_model(WordType)(models.OpaqueModel)


def _compare(a: Any, b: Any, symbol: str) -> Any:
    if not any(isinstance(side, WordType) for side in (a, b)):
        return None
    left, right = (name if known_text(side) is None else repr(known_text(side)) for name, side in (("a", a), ("b", b)))
    if symbol == "in":
        if not isinstance(a, WordType | types.UnicodeType | types.UniTuple | types.Tuple):
            return None
        return generated(f"def f(a, b): return {right} in {left}")
    if known_text(a) is not None and known_text(b) is not None:
        return generated(f"def f(a, b): return {(known_text(a) == known_text(b)) == (symbol == '==')}")
    return generated(f"def f(a, b): return {left} {symbol} {right}")


overload(operator.eq, prefer_literal=True, jit_options=INLINE)(lambda a, b: _compare(a, b, "=="))
overload(operator.ne, prefer_literal=True, jit_options=INLINE)(lambda a, b: _compare(a, b, "!="))
overload(operator.contains, prefer_literal=True, jit_options=INLINE)(lambda a, b: _compare(a, b, "in"))
