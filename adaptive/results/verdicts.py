"""The integer codes for whether a mutant invades, as arrays of verdicts hold them, and the word for each."""

import numpy as np

from adaptive.core.arrays import Array

FAILS = -1
NEUTRAL = 0
INVADES = 1
UNDECIDED = 2
"""The mutant has an exponent, but its sign is not known."""
UNDEFINED = 3
"""The mutant has no exponent. In words this is "undecided" too, and `code >= UNDECIDED` selects both."""

VERDICTS = {FAILS: "fails", NEUTRAL: "neutral", INVADES: "invades", UNDECIDED: "undecided", UNDEFINED: "undecided"}


def verdict_words(codes: Array) -> Array:
    """Return an array of objects, shaped like `codes`, with the word for each code."""
    words = np.array([VERDICTS[code] for code in range(FAILS, UNDEFINED + 1)], object)
    return np.asarray(words[codes - FAILS])
