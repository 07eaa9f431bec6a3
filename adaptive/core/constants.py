"""The magnitudes at which the engine stops trusting floating-point numbers."""

ABSENT = -1e15
"""The log density of a type or stage that is absent.

It stands for minus infinity, but is finite so that the difference of two log densities is never NaN.
"""

TINY = 1e-300
"""A growth factor below this may have underflowed. Floats begin to lose digits at about 2e-308."""

HUGE = 1e300
"""A growth factor above this may have overflowed. The largest float is about 2e308."""

UNBOUNDED_STATE = 1e100
"""A state whose magnitude passes this, in the model's own units, counts as growing without bound."""
