"""A model whose invasion fitness has a choice of awkward shapes: corners, narrow features, or no curvature."""

import math
from dataclasses import dataclass

import numpy as np

import adaptive

PEAK, KINK, VALLEY, STEP, STEEP, CANCELLING, QUARTIC, CUBIC, NARROW, THREE, CUSP = range(11)


@dataclass(frozen=True)
class Shaped(adaptive.Flow):
    """Logistic growth, plus a term of the given `shape`. Most shapes have their singular point at x = 0.4321."""

    shape: int = PEAK
    large: float = 1e7
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        from_mean = action.x - mean
        from_optimum = action.x - 0.4321
        terms = (
            -abs(from_optimum),  # PEAK: a kink at the optimum.
            -0.3 * abs(from_mean) - from_optimum**2,  # KINK: a ridge along the diagonal.
            0.1 * abs(from_mean) - from_optimum**2,  # VALLEY: a trough along the diagonal.
            0.2 * np.sign(from_mean) - from_optimum**2,  # STEP: a jump at the diagonal.
            0.2 * math.tanh(1e6 * from_mean) - from_optimum**2,  # STEEP: nearly a jump, but smooth.
            (self.large - from_optimum**2) - self.large,  # CANCELLING: smooth, but coarsely rounded.
            from_mean**4 - (mean - 0.4321) * from_mean,  # QUARTIC: a minimum with no curvature.
            from_mean**3 - (mean - 0.4321) * from_mean,  # CUBIC: an inflection.
            1 - math.exp(-0.5 * (1e5 * from_mean) ** 2) - from_optimum**2,  # NARROW: a smooth trough, 1e-5 wide.
            -1e-3 * (math.log(1e5 * action.x + 1e-9) ** 2 - 4) ** 2 / (1 + 1e3 * mean),  # THREE: roots near 1e-5.
            0.1 * math.sqrt(abs(from_mean)) - from_optimum**2,  # CUSP: infinite slopes at the diagonal.
        )
        return 300 - c.N + terms[self.shape]


def singular_points_of(shape):
    """Return the result of `singular` for one shape, from a coarse scan."""
    return adaptive.singular(Shaped(shape), grid=11, starts=1, jobs=1)
