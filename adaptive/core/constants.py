"""The sizes at which floating-point numbers stop being trusted."""

ABSENT = -1e15
"""The log density of what isn't there. It is finite, so that differences are too."""

TINY = 1e-300
HUGE = 1e300
"""A growth factor outside these may have underflowed or overflowed."""

CEILING = 1e100
"""A state past this is unbounded."""
