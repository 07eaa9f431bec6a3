"""Modelling mistakes that run without an error. A sound model can look the same, so each gets only a note."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.compiler.model.program import Program
from adaptive.compiler.residents import BoundResidents, Member
from adaptive.core.arrays import Array
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.strategy import Fixed
from adaptive.ecology.setup.notes import add_note

_RARE = (1e-7, 1e-8)
"""Two densities, as shares of the start, at which any crowding has all but gone."""

_DENSER = (-10.0, 5.0, 40.0)
"""Changes of log density, the last so large that any crowding shows."""

_SHARES = (0.13, 0.5, 0.91)
"""Where in their ranges the actions are tried."""

_SAME = 1e-5
"""Two responses this close are one: a model may use a solver of its own, whose steps depend on the types."""

_TIMES = 48
_REACHES = (2, 8, 64, 1024)
"""How many seasons ahead the forcing is looked at. A season in the wrong unit can be short by hundreds of times."""


def check_growth(residents: BoundResidents, row: Array, absent: bool) -> None:
    """Remark on a species whose growth is in proportion to its own density, whatever its action.

    And on growth that looks like a payoff, unless a species is `absent`, when density needn't matter.
    """
    program = residents.program
    layout = residents.layout
    spec = program.spec
    counts = layout.counts
    trials = []
    for share in _SHARES:
        fixed = [_fixed_at(kind, share) for kind in spec.species]
        trials.append(BoundResidents(program, [Member(s, fixed[s]) for s, _ in residents.members], counts))
        trials[-1].bind(compiled=False)
    bare = spec.continuous and not spec.game and len(spec.states) == 1 and not (spec.meshes or spec.pulses)
    if bare and not absent and all(_ignores_density(trial, row) for trial in trials):
        add_note("payoff", "`growth` doesn't depend on density. If it is a game's payoff, derive the model from Game.")
    for s, kind in enumerate(spec.species if not spec.game else ()):
        own = np.concatenate([np.array(layout.places[k].stages) for k in layout.types(s)])
        if all(_in_proportion(trial, row, own) for trial in trials):
            mistake = "dN/dt, where the rate per head" if spec.continuous else "the next N, where N(t+1)/N(t)"
            add_note(
                f"growth of {s}",
                f"`{kind.growth}` vanishes in proportion to density, for every action. If it returns {mistake} "
                "is wanted, divide by the density: otherwise these results are wrong. If it is an Allee effect, "
                "all is well.",
            )


def check_halves(program: Program, row_of: Callable[[Layout], Array]) -> None:
    """Remark on a species whose growth changes when its one type is listed as two alike. `row_of` gives the start."""
    spec = program.spec
    fixed = [Member(s, _fixed_at(kind, _SHARES[0])) for s, kind in enumerate(spec.species)]

    def response(counts: tuple[int, ...]) -> Array:
        """That of each species' first type, and of the variables."""
        trial = BoundResidents(
            program, [one for one, count in zip(fixed, counts, strict=True) for _ in range(count)], counts
        )
        trial.bind(compiled=False)
        layout = trial.layout
        out = trial.response(row_of(trial.layout))
        firsts = (layout.places[layout.types(s)[0]].coordinates for s in range(len(counts)))
        return np.asarray(out[[*itertools.chain(*firsts), *range(layout.variables, layout.size)]])

    whole = response((1,) * len(fixed))
    for s in (s for s, kind in enumerate(spec.species) if kind.actions):
        halves = response(tuple(1 + (other == s) for other in range(len(fixed))))
        if (abs(halves - whole) > _SAME * (abs(whole) + np.nan_to_num(abs(whole)).max() + 1)).any():
            add_note(
                f"halves of {s}",
                "The model changes when a resident is split into two types that are alike, so results with several "
                "types are wrong. Within a sum over the types, use each one's own `.density` or `.share`.",
            )


def _fixed_at(kind: SpeciesSpec, share: float) -> Fixed:
    return Fixed(**{name: a + share * (b - a) for name, (a, b) in zip(kind.actions, kind.bounds, strict=True)})


def _ignores_density(residents: BoundResidents, row: Array) -> bool:
    layout = residents.layout
    growths = []
    for change in (0.0, *_DENSER):
        other = row[: layout.width].copy()
        other[1 : layout.inputs] += change
        growths.append(residents.response(other))
    return bool(np.allclose(growths, growths[0], rtol=1e-13, atol=0))


def _in_proportion(residents: BoundResidents, row: Array, own: Array) -> bool:
    layout = residents.layout
    growths = []
    for share in _RARE:
        rare = row[: layout.width].copy()
        for first in range(1, layout.inputs, layout.size):
            rare[first + own] += math.log(share)
        growths.append(abs(residents.response(rare)[own]).sum() / share)
    return bool(growths[0] > 0 and math.isclose(*growths, rel_tol=0.01))


@np.errstate(invalid="ignore")
def check_season(residents: BoundResidents, row: Array) -> None:
    """Remark on forcing that goes on rising and falling after the season, but not as it did within it.

    Forcing that is written piece by piece, as `if time < 0.5`, stays flat or runs on one way. It can't be tested.
    """
    spec = residents.program.spec
    season = spec.season
    if not season or spec.forcing:
        return

    def forcing(times: Array) -> Array:
        return np.array([residents.response(row, time) for time in (times if spec.continuous else np.floor(times))])

    times = season * (np.arange(_TIMES) + 0.5) / _TIMES
    first = forcing(times)
    second = forcing(times + season)
    noise = 1e-6 * np.nan_to_num(np.ptp(first, axis=0)) + 1e-10 * np.nan_to_num(abs(first).max(axis=0))
    if not (abs(first - second) > noise).any():
        return
    for reach in _REACHES:
        changes = np.diff(forcing(season + (reach - 1) * times), axis=0)
        directions = (np.sign(column[abs(column) > least]) for column, least in zip(changes.T, noise, strict=True))
        if any(np.count_nonzero(np.diff(signs)) >= 2 for signs in directions):
            add_note(
                "season",
                f"The forcing doesn't repeat after the `season` of {season:g}. Since `time` then returns to 0, only "
                "that much of it is ever used. If it has another period, make that the season.",
            )
            return
