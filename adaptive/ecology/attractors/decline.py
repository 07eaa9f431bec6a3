"""Tests that tell a density which is dying out from one that is only in a deep trough.

A coordinate's *kin* are the same state in all types of its species (`Layout.state_labels`). Its *depth* is how far its
log density lies below the highest value that any of its kin has reached since the start. An *array* is a mesh, or a
type's many stages, and its entries are its *classes*.

Each test returns a mask of the coordinates that have died out, or are *lost*, with the shape (size,). It returns None
if no coordinate is lost.
"""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.orbits.trends import Quarters
from adaptive.ecology.setup.community import MAX_DENSE_COORDINATES, Community
from adaptive.solvers.orbits.statistics import update_peaks_and_depths

_NOTABLE_FALL = 1.0
"""A log density is still clearly falling if it drops by more than this over a run, or over the run's last quarter."""

_UNFED_DEPTH = 300.0
"""A class counts as empty if its log density is this far below that of its array's fullest class, and still falls."""

_NEGLIGIBLE_DEPTH = 15.0
"""At a depth greater than this, a density may be so low that its effect on its own growth is lost in rounding."""

_NO_EFFECT = 1e-9
"""A coordinate affects nothing if all derivatives with respect to it are below this share of a reference value.

The reference is the Jacobian's largest entry. In a map it is at least 1. In a flow it is at least the largest entry
that the Jacobian has with all densities back at their peaks.
"""


class Decline:
    """The record of how far each density has fallen along one orbit, which starts at the coordinates `z`.

    peaks: at the position that `Layout.state_labels` gives for a group of kin, their greatest value so far. Other
        positions keep their values in `z`.
    depths: each coordinate's depth at the end of the latest run; 0 for what is absent or signed.
    """

    def __init__(self, community: Community, z: Array) -> None:
        self._community = community
        self._layout = community.layout
        self.peaks = z.copy()
        self.depths = np.zeros(len(z))

    def update(self, rows: Array) -> float:
        """Update `peaks` and `depths` with a run, and return the greatest depth."""
        layout = self._layout
        deepest = update_peaks_and_depths(rows, layout.state_labels, self.peaks, self.depths)
        if not layout.arrays:
            return deepest
        end = layout.state(rows[-1])
        for array in layout.arrays:  # An array's tails are always deep, so all classes get the depth of the fullest.
            self.depths[array] = self.depths[array][np.argmax(end[array])]
        return float(self.depths.max())

    def by_whole_arrays(self, lost: Array, z: Array) -> Array | None:
        """Return the mask `lost`, changed so that each array shares the fate of its fullest class in `z`; or None."""
        for array in self._layout.arrays:
            lost[array] = lost[array][np.argmax(z[array])]
        return lost if lost.any() else None

    def lost_in_run(self, rows: Array, min_depth: float) -> Array | None:
        """Return the coordinates that `rows` show to be lost, or None.

        A density is lost if it fell through the whole run, stayed deeper than `min_depth` in the last quarter, and no
        other coordinate has a trend that could bring it back. `peaks` and `depths` are updated with `rows`.

        If some classes of a flow's array have emptied, only those classes are returned, and nothing is updated.
        """
        if self._community.spec.continuous and self._layout.arrays:
            unfed = self._unfed_classes(rows)
            if unfed is not None:
                return unfed
        if self.update(rows) <= min_depth:
            return None
        run = Quarters(rows, self._layout.size)
        least_late_depths = self.depths - (run.high[3] - run.last)
        deep = least_late_depths > min_depth
        falling = run.falling()
        falling_far = falling & (run.high[0] - run.high[3] > _NOTABLE_FALL)
        on_the_move = run.rising() | (~deep & (run.creeping() | falling_far))
        if on_the_move.any():
            return None
        return self.by_whole_arrays(deep & falling, self._layout.state(rows[-1]))

    def _unfed_classes(self, rows: Array) -> Array | None:
        """Return the classes of a flow's arrays that nothing feeds, or None. In a map such classes underflow to 0."""
        layout = self._layout
        z = layout.state(rows[-1])
        far_below = np.zeros(layout.size, bool)
        for array in layout.arrays:
            classes = z[array]
            far_below[array] = (classes > ABSENT) & (classes < classes.max() - _UNFED_DEPTH) & layout.logged[array]
        if not far_below.any():
            return None
        run = Quarters(rows, layout.size)
        unfed = far_below & run.falling() & (run.late_change < -_NOTABLE_FALL)
        return unfed if unfed.any() else None

    def lost_at_equilibrium(self, attractor: Settled) -> Array | None:
        """Return the densities that are so low that only rounding holds them in an equilibrium, or None.

        The result is None for any other kind of attractor, and if there are too many coordinates for a Jacobian.
        """
        if attractor.kind != "equilibrium":
            return None
        if self.update(attractor.sample.rows) <= _NEGLIGIBLE_DEPTH:
            return None
        z = attractor.end.z
        present = z > ABSENT
        if present.sum() > MAX_DENSE_COORDINATES:
            return None
        effects = abs(stability.jacobian_of_change(self._community, z, present))
        usual_effect = 1.0
        if self._community.spec.continuous:
            at_peaks = stability.jacobian_of_change(self._community, z + self.depths, present)
            usual_effect = float(np.nan_to_num(abs(at_peaks), posinf=0.0).max())
        lost = self.depths > _NEGLIGIBLE_DEPTH
        lost[present] &= effects.max(axis=0) < _NO_EFFECT * max(usual_effect, effects.max())
        return self.by_whole_arrays(lost, z)


def lost_year_classes(community: Community, rows: Array, z: Array, min_depth: float) -> Array | None:
    """Return a mask of the stages in `z`, the state after `rows`, that hold a year class which is dying out; or None.

    A year class that others exclude moves from stage to stage, so no one stage declines. The type's stages are
    therefore ranked by density at each step. The class shows as a rank whose log density keeps falling, and is more
    than `min_depth` below that of the fullest stage.
    """
    layout = community.layout
    lost = np.zeros(len(z), bool)
    for k, place in enumerate(layout.places):
        count = len(place.stages)
        if count == 1:
            continue
        present_stages = z[place.stages.start : place.stages.stop]
        values = present_stages.tolist()  # For a few stages a list is quicker.
        if max(values) - min(values) < min_depth:
            continue
        stages = layout.stages(rows, k)
        ranked = np.sort(stages, axis=1)
        below_fullest = np.where(ranked > ABSENT, ranked - ranked[:, -1:], ABSENT)
        run = Quarters(np.column_stack([rows[:, 0], below_fullest]), count)
        vanishing_ranks = run.falling() & (run.high[3] < -min_depth)
        if vanishing_ranks.any() and not run.rising().any():
            recent_stage_at_rank = np.argsort(stages[-2 * count :], axis=1)
            moving_ranks = np.ptp(recent_stage_at_rank, axis=0) > 0
            stage_at_rank = np.argsort(present_stages)
            lost[place.stages.start + stage_at_rank[vanishing_ranks & moving_ranks]] = True
    return lost if lost.any() else None
