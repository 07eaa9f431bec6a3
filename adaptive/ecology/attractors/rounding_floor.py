"""Densities that only rounding in the model's own arithmetic holds where they are.

A term such as `1 - exp(-A)` has few correct digits when A is near 1e-16. Growth is then a staircase in density, and a
population that should die out, or increase, can come to rest on one of its steps. This shows in any unit of density:
as the density is multiplied again and again, its growth zigzags, and the zigzag fades. Such a density is *lifted*:
raised to where it is still rare, but its growth has more correct digits. If it sinks back from there, it is dying out.

A **population** is all the stages of all types of one species, or one variable that is held as a logarithm.
"""

import itertools

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community, Halt

_SUSPECT_DEPTH = 10.0
"""A population is tested if its log density stays this far below the greatest that any coordinate has reached.

Rounding takes over about 30 below a population's usual log density. A smaller value here would cause needless tests.
"""

_RUNGS = np.linspace(0.1, 6.0, 24)
"""The increases of log density at which growth is compared. Rounding errors at any two of them are unrelated."""

_MIN_TURNS = 6
"""Growth zigzags if it changes direction at least this many times along `_RUNGS`.

Rounding causes about 14 such turns, and real density dependence causes few.
"""

_MIN_STEP_SHARE = 1e-4
"""A change of growth between two of `_RUNGS` has a direction only if it is above this share of the largest change."""

_ORDINARY_ROUNDING = 1e-13
"""A change of growth no larger than this is ordinary rounding error, too small to keep a population from falling."""

_MAX_LATE_STEP_SHARE = 0.2
"""A zigzag fades if its steps in the last quarter of `_RUNGS` are below this share of its largest step.

When rounding is the cause, the share is usually about 0.01.
"""

_MAX_SCREENED_ROWS = 1024
"""The most evenly spaced rows that are screened for the effect of density on growth.

Each costs two calls of the model.
"""

_TESTED_ROWS = 4
"""The number of rows that are tested at all of `_RUNGS`. They are the screened rows in which density matters most."""

_LIFT = 9.0
"""The increase of log density by which a population is lifted. It makes the error from rounding about 1e-4 as large."""

_RECOVERY = 9.0
"""A lifted population counts as having recovered if its log density ever rises this far above where it was put."""

_MAX_LIFTS = 4
"""How often a population may recover and then be caught by rounding again, before the orbit is unresolved."""


class RoundingFloor:
    """The record of the populations that rounding has held along one orbit."""

    def __init__(self, community: Community) -> None:
        self._community = community
        self._lifts: dict[int, list[float]] = {}
        """The log densities to which each population has been lifted, by its first coordinate."""
        self._highs_since_lift = np.full(community.layout.size, ABSENT)

    def watch(self, rows: Array) -> None:
        """Record how high the lifted populations rise in a run."""
        if self._lifts:
            np.maximum(
                self._highs_since_lift, self._community.layout.state(rows).max(axis=0), out=self._highs_since_lift
            )

    def release(self, rows: Array, peaks: Array) -> Array | None:
        """Return the change of the coordinates that frees or removes a population which rounding holds; or None.

        `rows` are a sample of an attractor. `peaks` are the highest log densities so far (`Decline.peaks`).
        Raises `Halt` if a population has been lifted `_MAX_LIFTS` times, and is held again.
        """
        layout = self._community.layout
        last = layout.state(rows[-1]).tolist()  # For a few coordinates, lists are quicker.
        ceiling = max(itertools.compress(map(max, peaks.tolist(), last), layout.logged.tolist()), default=ABSENT)
        if min(last) > ceiling - _SUSPECT_DEPTH:
            return None
        highs = layout.state(rows).max(axis=0)
        for population in self._populations():
            level = float(highs[population].max())
            if not ABSENT < level < ceiling - _SUSPECT_DEPTH or not self._zigzags(rows, population):
                continue
            lifts = self._lifts.setdefault(int(population[0]), [])
            shift = np.zeros(layout.size)
            if lifts and self._highs_since_lift[population].max() < lifts[-1] + _RECOVERY:
                if level > lifts[-1] - _LIFT / 2:  # It has stayed near where it was put, so rounding isn't the cause.
                    continue
                shift[population] = 2 * ABSENT  # The sum is clipped to ABSENT.
                return shift
            if len(lifts) == _MAX_LIFTS:
                raise Halt(self._reason(rows[-1]), escaped=False)
            lifts.append(level + _LIFT)
            shift[population] = np.where(layout.state(rows[-1])[population] > ABSENT, _LIFT, 0.0)
            self._highs_since_lift[population] = ABSENT
            return shift
        return None

    def _reason(self, row: Array) -> str:
        return (
            f"A density keeps falling to where rounding decides its growth, {self._community.describe(row)}. "
            "Write a term such as `1 - exp(-A)` as `-expm1(-A)`."
        )

    def _populations(self) -> list[Array]:
        """Return the coordinates of each population."""
        spec = self._community.spec
        layout = self._community.layout
        groups = [species_spec.stages for species_spec in spec.species]
        groups += [(name,) for name in spec.variables if name not in spec.signed]
        return [np.concatenate([layout.coordinates_of[name].ravel() for name in names]) for names in groups]

    @np.errstate(invalid="ignore")
    def _zigzags(self, rows: Array, population: Array) -> bool:
        """True if, in one of `rows`, a population's growth zigzags ever less as its density is raised."""
        if len(rows) > _TESTED_ROWS:
            pulse_rows = rows[self._community.layout.are_pulses(rows)][:_MAX_SCREENED_ROWS]
            rows = np.concatenate([rows[evenly_spaced_indices(len(rows), _MAX_SCREENED_ROWS)], pulse_rows])
            lowest, highest = self._growth(rows, population, _RUNGS[[0, -1]])
            effects = np.nan_to_num(abs(highest - lowest)).max(axis=1)
            rows = rows[np.argsort(-effects)[:_TESTED_ROWS]]
        steps = np.nan_to_num(np.diff(self._growth(rows, population, _RUNGS), axis=0))
        sizes = np.where(abs(steps) > _ORDINARY_ROUNDING, abs(steps), 0.0)
        largest = sizes.max(axis=0)
        directions = np.where(sizes > _MIN_STEP_SHARE * largest, np.sign(steps), 0.0)
        turns = (directions[1:] * directions[:-1] < 0).sum(axis=0)
        fades = abs(steps[-len(steps) // 4 :]).max(axis=0) < _MAX_LATE_STEP_SHARE * largest
        return bool(((turns >= _MIN_TURNS) & fades).any())

    def _growth(self, rows: Array, population: Array, lifts: Array) -> Array:
        """Return the log growth of a population's coordinates in `rows`, with each of `lifts` added to them.

        The shape is (lifts, rows, coordinates). A coordinate that is absent, before or after the step, gets NaN.
        """
        community = self._community
        layout = community.layout
        lifted = community.blank_rows_like(np.tile(rows, (len(lifts), 1)))
        history = layout.history(lifted)
        before = history[..., population]
        history[..., population] = np.where(
            before > ABSENT, before + np.repeat(lifts, len(rows))[:, None, None], ABSENT
        )
        log_densities = layout.state(lifted)[:, population]
        outcomes = stability.outcomes(community, lifted)[:, population]
        # A map's step or a pulse gives the next log density, where a flow gives its rate of change.
        is_step = layout.are_pulses(lifted)[:, None] | (not community.spec.continuous)
        growth = np.where(is_step, outcomes - log_densities, outcomes)
        growth[(log_densities <= ABSENT) | (is_step & (outcomes <= ABSENT))] = np.nan
        return np.asarray(growth.reshape(len(lifts), len(rows), -1))
