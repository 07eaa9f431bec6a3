"""Leaps along a slow orbit of a community, some of whose coordinates may be absent.

A leap extrapolates a nearly periodic orbit over many periods at once: see `pseudo_transient`.
"""

from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import REGULAR, Settled
from adaptive.solvers.orbits.pseudo_transient import Landing, Lap, leap


def leap_to_end(lap: Lap, z: Array, known: Sequence[Settled], depths: Array, logged: Array) -> Landing | None:
    """Return where the orbit of the one-period map `lap` from `z` ends, or None if leaps can't follow it there.

    Only the coordinates that are present in `z` take part. The end may be the state of one of the `known` attractors.
    `depths` says how far each log density is below its peak, and `logged` is a mask of the coordinates that are
    logarithms. Like `z` and the arrays of the result, both have the shape (size,).
    """
    present = z > ABSENT

    def has_same_present(state: Array) -> bool:
        return np.array_equal(state > ABSENT, present)

    def with_absent(part: Array) -> Array:
        state = z.copy()
        state[present] = part
        return state

    def image(part: Array) -> Array:
        after = lap.image(with_absent(part))
        if not has_same_present(after):
            return np.full(len(part), np.nan)
        return np.asarray(after[present])

    known_ends = [attractor.end.z for attractor in known if attractor.kind in REGULAR]
    ends = [end[present] for end in (*lap.ends, *known_ends) if has_same_present(end)]
    landing = leap(Lap(image, lap.noise, ends), z[present], depths[present], logged[present])
    if landing is None:
        return None
    lost = np.zeros(len(z), bool)
    lost[present] = landing.lost
    return Landing(with_absent(landing.z), lost)
