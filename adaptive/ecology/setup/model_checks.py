"""Checks for modelling mistakes that raise no error.

A correct model can show the same symptoms, so each check only adds a note to the result. The checks compare
*responses*: a response is what the user's code returns for each coordinate, when it is run in Python.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptive.compiler.model.program import Program
from adaptive.compiler.residents import BoundResidents, Member
from adaptive.core.arrays import Array
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.strategy import Fixed
from adaptive.ecology.setup import coordinates
from adaptive.ecology.setup.notes import add_note
from adaptive.ecology.setup.study import Study

TRIAL_SHARES = (0.13, 0.5, 0.91)
"""Where actions are tried, as shares of their ranges. The ends are avoided, since a model may be degenerate there."""

_RARE_DENSITIES = (1e-7, 1e-8)
"""Two densities, as multiples of the starting density, that are so low that crowding has next to no effect."""

_PROPORTIONAL = 0.01
"""Growth counts as proportional to density if growth / density is equal at both `_RARE_DENSITIES`, to this share."""

_LOG_DENSITY_CHANGES = (0.0, -10.0, 5.0, 40.0)
"""The changes of log density over which growth is compared. The last is so large that any crowding shows."""

_ROUNDING = 1e-13
"""The relative difference between two growth rates that rounding can explain."""

_HALVES_TOLERANCE = 1e-5
"""The relative change of a response that is allowed when a type is split in two.

It is well above rounding, since a model may use a solver of its own, whose steps depend on the number of types.
"""

_TIMES_PER_SCAN = 48
"""The number of evenly spaced times at which `check_season` samples the forcing in each interval that it scans."""

_SCAN_ENDS = (2, 8, 64, 1024)
"""`check_season` scans the forcing from the end of the first season to each of these times, counted in seasons.

The last is so late because a season that is given in the wrong unit can be hundreds of times too short.
"""

_NOTABLE_SHARE_OF_RANGE = 1e-6
"""A change in a response is ignored if it is below this share of the response's range in the first season."""

_NOTABLE_SHARE_OF_SIZE = 1e-10
"""A further change that is ignored as rounding, as a share of the response's greatest size in the first season."""


def actions_at(species_spec: SpeciesSpec, share: float) -> dict[str, float]:
    """Return the value of each action that lies `share` of the way from its lower to its upper bound."""
    ranges = zip(species_spec.actions, species_spec.bounds, strict=True)
    return {name: low + share * (high - low) for name, (low, high) in ranges}


def _trial_residents(program: Program, counts: tuple[int, ...], share: float) -> BoundResidents:
    """Return `counts` identical types of each species, run in Python, with each action at `share` of its range."""
    members = []
    for species, species_spec in enumerate(program.spec.species):
        strategy = Fixed(**actions_at(species_spec, share))
        members += [Member(species, strategy)] * counts[species]
    residents = BoundResidents(program, members, counts)
    residents.bind(compiled=False)
    return residents


def check_growth(residents: BoundResidents, row: Array, any_absent: bool) -> None:
    """Add a note if `growth` looks like a game's payoff, or like the growth of a whole population and not per head.

    `row` holds the start. `any_absent` says that some species is left out, in which case density needn't matter.
    """
    spec = residents.program.spec
    if spec.game:
        return
    layout = residents.layout
    trials = [_trial_residents(residents.program, layout.counts, share) for share in TRIAL_SHARES]
    could_be_game = spec.continuous and len(spec.states) == 1 and not (spec.meshes or spec.pulses)
    if could_be_game and not any_absent and all(_ignores_density(trial, row) for trial in trials):
        add_note("payoff", "`growth` doesn't depend on density. If it is a game's payoff, derive the model from Game.")
    mistake = "dN/dt, where the rate per head" if spec.continuous else "the next N, where N(t+1)/N(t)"
    for species, species_spec in enumerate(spec.species):
        stages = np.concatenate([np.array(layout.places[k].stages) for k in layout.types(species)])
        if all(_is_proportional_to_density(trial, row, stages) for trial in trials):
            add_note(
                f"growth of {species}",
                f"`{species_spec.growth}` vanishes in proportion to density, for every action. If it returns {mistake} "
                "is wanted, divide by the density: otherwise these results are wrong. If it is an Allee effect, "
                "all is well.",
            )


def _ignores_density(residents: BoundResidents, row: Array) -> bool:
    """True if growth stays as it is in `row` when all densities are made far smaller or larger."""
    layout = residents.layout
    growths = []
    for change in _LOG_DENSITY_CHANGES:
        changed = row[: layout.width].copy()
        layout.history(changed)[...] += change
        growths.append(residents.model_output_at(changed))
    return bool(np.allclose(growths, growths[0], rtol=_ROUNDING, atol=0))


def _is_proportional_to_density(residents: BoundResidents, row: Array, stages: Array) -> bool:
    """True if a species' growth vanishes in proportion to its density. `stages` are its positions in the state."""
    layout = residents.layout
    ratios = []
    for share in _RARE_DENSITIES:
        rare = row[: layout.width].copy()
        layout.history(rare)[:, stages] += math.log(share)
        growth = abs(residents.model_output_at(rare)[stages]).sum()
        ratios.append(growth / share)
    return bool(ratios[0] > 0 and math.isclose(ratios[0], ratios[1], rel_tol=_PROPORTIONAL))


def check_halves(study: Study, start: Mapping[str, Any]) -> None:
    """Add a note if the model responds differently when a species' one type is listed as two identical halves.

    `start` gives the value of each named state.
    """
    species_count = len(study.spec.species)
    whole = _first_types_response(study, start, (1,) * species_count)
    tolerance = _HALVES_TOLERANCE * (abs(whole) + np.nan_to_num(abs(whole)).max() + 1)
    for species, species_spec in enumerate(study.spec.species):
        if not species_spec.actions:
            continue
        counts = [1] * species_count
        counts[species] = 2
        halves = _first_types_response(study, start, tuple(counts))
        if (abs(halves - whole) > tolerance).any():
            add_note(
                f"halves of {species}",
                "The model changes when a resident is split into two types that are alike, so results with several "
                "types are wrong. Within a sum over the types, use each one's own `.density` or `.share`.",
            )


def _first_types_response(study: Study, start: Mapping[str, Any], counts: tuple[int, ...]) -> Array:
    """Return the model's response for each species' first type and for the variables, in the state `start`.

    Each species is divided into as many identical types as `counts` gives for it.
    """
    residents = _trial_residents(study.program, counts, TRIAL_SHARES[0])
    layout = residents.layout
    (row,) = coordinates.constant_rows(study, layout, coordinates.encode(layout, start))
    compared: list[int] = []
    for species in range(len(counts)):
        first_type = layout.types(species)[0]
        compared += layout.places[first_type].coordinates
    compared += range(layout.first_variable, layout.size)
    return np.asarray(residents.model_output_at(row)[compared])


@np.errstate(invalid="ignore")
def check_season(residents: BoundResidents, row: Array) -> None:
    """Add a note if the forcing goes on rising and falling after the season ends, but doesn't repeat that season.

    Forcing that is written piece by piece, as `if time < 0.5`, stays flat or keeps one direction after the season
    ends, and so never gets this note.
    """
    spec = residents.program.spec
    season = spec.season
    if not season or spec.forcing:
        return

    def responses_at(times: Array) -> Array:
        if not spec.continuous:
            times = np.floor(times)
        return np.array([residents.model_output_at(row, time) for time in times])

    times = season * (np.arange(_TIMES_PER_SCAN) + 0.5) / _TIMES_PER_SCAN
    first_season = responses_at(times)
    second_season = responses_at(times + season)
    ranges = np.nan_to_num(np.ptp(first_season, axis=0))
    sizes = np.nan_to_num(abs(first_season).max(axis=0))
    tolerances = _NOTABLE_SHARE_OF_RANGE * ranges + _NOTABLE_SHARE_OF_SIZE * sizes
    if not (abs(first_season - second_season) > tolerances).any():
        return
    for end in _SCAN_ENDS:
        if _oscillates(responses_at(season + (end - 1) * times), tolerances):
            add_note(
                "season",
                f"The forcing doesn't repeat after the `season` of {season:g}. Since `time` then returns to 0, only "
                "that much of it is ever used. If it has another period, make that the season.",
            )
            return


def _oscillates(series: Array, tolerances: Array) -> bool:
    """True if some column of `series` changes direction at least twice, ignoring changes within its tolerance."""
    for changes, tolerance in zip(np.diff(series, axis=0).T, tolerances, strict=True):
        directions = np.sign(changes[abs(changes) > tolerance])
        if np.count_nonzero(np.diff(directions)) >= 2:
            return True
    return False
