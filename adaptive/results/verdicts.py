"""The codes in which arrays of verdicts are kept, and their words."""

import numpy as np

from adaptive.core.arrays import Array

FAILS = -1
NEUTRAL = 0
INVADES = 1
UNDECIDED = 2
UNDEFINED = 3

VERDICTS = {FAILS: "fails", NEUTRAL: "neutral", INVADES: "invades", UNDECIDED: "undecided", UNDEFINED: "undecided"}


def verdict_words(codes: Array) -> Array:
    return np.asarray(np.array([VERDICTS[code] for code in range(FAILS, UNDEFINED + 1)], object)[codes - FAILS])
