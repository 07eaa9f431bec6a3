"""A community of whole individuals: what is assumed of their births and deaths, and how it is run.

The state of such a community is like the coordinates of `Layout`, but has a count in place of each log density.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import FAULT
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, checked_number, checked_within
from adaptive.core.limits import checked_count
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.noise import NOISE_BLOCK
from adaptive.ecology.setup.resident_types import middle
from adaptive.ecology.setup.study import Study
from adaptive.solvers.individuals.birth_death import NOVEL, PAUSED, TIME, Habitat, Heredity, run_births_and_deaths

_DEFAULT_TURNOVER = 1.0
"""The rate at which an individual of a flow both gives birth and dies, per unit time, unless the user gives one."""

_LONGEST_STEP = 0.25
"""A flow's longest step, in generations. Rates are held constant over a step, so a longer one is less accurate."""

_LONGEST_STEP_PER_FINENESS = 4
"""In a flow with stages, a step in generations is also at most this number times `FinitePopulation`'s `fineness`."""

_MIN_STEPS_PER_SEASON = 32
"""The fewest steps in a season of a flow, so that the steps follow the forcing."""

_NOISE_WINDOW = NOISE_BLOCK // 16
"""The number of draws of noise, called a window, that the compiled loop is given at once.

It returns to Python for more.
"""

_CACHED_NOISE_WINDOWS = 4
"""The number of windows of noise that are cached, since replicates often ask for the same ones."""

_SEASON_ROUNDING = 1e-9
"""A time within this share of a season before the season's end belongs to the next season, as in the compiled loop."""

_EMPTY = np.zeros((0, 0))

CLONAL = Heredity(0.0, _EMPTY, np.zeros((0, 0, 0)), _EMPTY, _EMPTY, _EMPTY, _EMPTY)
"""Inheritance without mutation."""


class Demography(NamedTuple):
    """What must be added to a model of densities to simulate its individuals.

    scale: the number of individuals in one unit of density.
    turnover: in a flow, the rate at which each individual both gives birth and dies, beside its net growth.
    generation: one step of a map. In a flow it is 1 / `turnover`, or the attractor's time scale if that rate is 0.
    sizes: for each state that may be negative, its greatest absolute value on the attractor. Changes of the state are
        judged relative to this.
    breaks: the times within a season at which the forcing jumps.
    """

    scale: float
    turnover: float
    generation: float
    sizes: dict[str, float]
    breaks: list[float]


def check_size_and_turnover(study: Study, size: object, turnover: object) -> tuple[int, float]:
    """Return the options `size` and `turnover` as checked numbers. Refuse a model that can't have individuals."""
    if study.spec.delays:
        raise InputError("Individuals can be simulated in maps and ODEs, but not in a model with delays.")
    rate = _DEFAULT_TURNOVER
    if turnover is not None:
        rate = checked_within("turnover", checked_number("turnover", turnover), 0, math.inf)
    return checked_count("size", size, 2, "individuals"), rate


def demography(attractor: Settled, size: int, turnover: float) -> Demography:
    """Return the demography in which the studied species has `size` individuals at its mean density on `attractor`."""
    community = attractor.community
    spec = community.spec
    orbit = attractor.sample
    mean_density = sum(orbit.mean(np.exp(community.log_density(orbit.rows, k))) for k in community.studied)
    sizes = {}
    if spec.signed:
        states = community.observe(orbit.rows)
        for name in spec.signed:
            greatest_per_class = float(abs(states[name]).max()) / spec.length(name)
            sizes[name] = greatest_per_class or 1.0
    generation = 1.0
    breaks = []
    if spec.continuous:
        generation = 1 / turnover if turnover else attractor.time_scale
        breaks = discontinuities.jumps(community, attractor.end.z).tolist()
    return Demography(scale=size / mean_density, turnover=turnover, generation=generation, sizes=sizes, breaks=breaks)


def describe_demography(study: Study, size: int, turnover: float, given: bool) -> str:
    """Return sentences on what is assumed to give the model individuals. `given` says if the user set `turnover`."""
    spec = study.spec
    has_stages = any(species_spec.structured for species_spec in spec.species)
    whose = ""
    if len(spec.species) > 1:
        whose = f" of {study.species_spec.name}, and other species are counted in the same unit"
    text = f"It is assumed that the residents' mean density is {size:,} individuals{whose}."
    if not spec.continuous:
        where = " in each stage, survivors included" if has_stages else ""
        return f"{text} At each step, each is replaced by a Poisson number{where}, with the mean that `growth` gives."
    default = "" if given else " (the default: set `turnover` to the real one)"
    text += (
        f" `growth` gives only births less deaths, so each individual is taken both to give birth and to die at the "
        f"rate {turnover:g}{default}, with positive growth added to births and negative growth to deaths."
    )
    if spec.pulses:
        text += " At a pulse, a class that shrinks is thinned at random, and one that grows gains a Poisson number."
    if has_stages:
        text += " Entries into a stage from another are independent of exits from that one."
    return text


def counts_at(community: Community, z: Array, scale: float, rng: np.random.Generator) -> Array:
    """Return `z` with a count in place of each log density. Rounding is at random, and so is unbiased.

    `z` has the shape (size,) or (states, size). `scale` is the number of individuals in one unit of density.
    """
    is_density = community.layout.density
    expected = scale * np.exp(np.where(is_density, z, 0.0))
    counts = np.floor(expected + rng.random(z.shape))
    return np.where(is_density, counts, z)


class FinitePopulation:
    """A community whose types are genotypes, ready for the compiled loop of births and deaths.

    `fineness` is a flow's longest step, as a share of the mean time that the fastest change of stage takes.
    """

    def __init__(self, community: Community, rules: Demography, fineness: float) -> None:
        self.community = community
        layout = community.layout
        spec = community.spec
        staged_species = [
            s for s, species_spec in enumerate(spec.species) if species_spec.structured and spec.continuous
        ]
        max_types = max((layout.counts[s] for s in staged_species), default=1)
        self._matrix_kernels = {
            s: community.bind_mutants(s, Pack([middle(spec.species[s])]), capacity=max_types) for s in staged_species
        }
        """For each species with stages in a flow, a mutant kernel. The loop calls it to get any type's matrix."""
        growers = [0] * len(spec.species)
        for species, kernel in self._matrix_kernels.items():
            growers[species] = kernel.grower
        units = np.ones(layout.size)
        for name, size in rules.sizes.items():
            units[layout.coordinates_of[name]] = size
        season = float(spec.season or 0.0)
        action_counts = [len(species_spec.actions) for species_spec in spec.species]
        lineage_width = 1 + max(species_spec.width for species_spec in spec.species)
        self.habitat = Habitat(
            stepper=community.stepper,
            continuous=spec.continuous,
            scale=float(rules.scale),
            turnover=float(rules.turnover),
            longest=_longest_step(rules.generation, season, fineness, has_stages=bool(staged_species)),
            fineness=fineness,
            season=season,
            noise_column=layout.noise.start,
            breaks=np.array([*rules.breaks, season]),
            pulse_column=layout.pulse,
            marks=layout.pulse_marks(np.array(spec.pulses)),
            density=layout.density,
            units=units,
            firsts=_ints([*(place.coordinates.start for place in layout.places), layout.first_variable]),
            stages=_ints([len(place.stages) for place in layout.places]),
            species=_ints([place.species for place in layout.places]),
            action_columns=_ints([place.actions.start for place in layout.places]),
            growers=_ints(growers),
            action_counts=_ints(action_counts),
            row=np.zeros(layout.width),
            scratch=np.zeros((6, layout.size)),
            actions=np.zeros((max(action_counts), max_types)),
            lineages=np.zeros((2, max_types * lineage_width)),
        )
        self._noise_windows: dict[int, Array] = {}

    def clock(self, time: float) -> Array:
        """Return a new clock at `time`, for `run` to advance.

        A clock has four entries: the time, the length of the next step, the number of new genotypes, and any pulse that
        is due. `solvers/individuals/population.py` names their indices.
        """
        return np.array([time, self.habitat.longest, 0.0, 0.0])

    def span(self, types: range) -> list[int]:
        """Return the start and the stop of the coordinates that belong to consecutive `types`."""
        return [int(self.habitat.firsts[types.start]), int(self.habitat.firsts[types.stop])]

    def totals(self, state: Array) -> Array:
        """Return the number of individuals of each type."""
        firsts = self.habitat.firsts
        counts = np.where(self.habitat.density, state, 0.0)
        return np.add.reduceat(counts[: firsts[-1]], firsts[:-1])

    def run(
        self, state: Array, clock: Array, rng: Array, until: float, watched: Array, heredity: Heredity = CLONAL
    ) -> int:
        """Advance `state`, `clock` and `rng` in place to the time `until`, and return a status of `birth_death`.

        The run stops early if new genotypes arise, or if a watched group of types dies out. `watched` is a flat array
        with the start and the stop of each such group's coordinates, as `span` gives them.
        """
        status = PAUSED
        while status == PAUSED and not clock[NOVEL]:
            first_draw, noise = self._noise_window(clock[TIME])
            status = run_births_and_deaths(
                self.habitat, heredity, noise, first_draw, watched, float(until), clock, rng, state
            )
            raise_pending()
        if status == FAULT:
            reason = self.community.halt(self.habitat.row).reason
            raise ModelError(f"The model failed in a state that a finite population reached. {reason}")
        return status

    def audit(self) -> None:
        """Compare compiled code with Python in the last state that was reached, if any was."""
        if self.habitat.row.any():
            self.community.residents.audit(self.habitat.row)
            for kernel in self._matrix_kernels.values():
                kernel.audit(self.habitat.row, [0])

    def _noise_window(self, time: float) -> tuple[int, Array]:
        """Return consecutive draws of noise that cover `time`: the number of the first, and a row for each."""
        if not self.community.spec.noise:
            return 0, _EMPTY
        draw = int(time)
        if self.habitat.continuous:
            draw = int(time / self.habitat.season + _SEASON_ROUNDING)
        first = max(draw - draw % _NOISE_WINDOW - 1, 0)  # A pulse may still need the season before.
        if first not in self._noise_windows:
            if len(self._noise_windows) == _CACHED_NOISE_WINDOWS:
                oldest = next(iter(self._noise_windows))
                del self._noise_windows[oldest]
            self._noise_windows[first] = self.community.study.noise.draw(first, _NOISE_WINDOW + 1).copy()
        return first, self._noise_windows[first]


def _longest_step(generation: float, season: float, fineness: float, has_stages: bool) -> float:
    """Return the longest step of a flow's individuals, in the model's unit of time. `season` is 0 if there is none."""
    generations = _LONGEST_STEP
    if has_stages:
        generations = min(generations, fineness * _LONGEST_STEP_PER_FINENESS)
    longest = generations * generation
    if season:
        longest = min(longest, season / _MIN_STEPS_PER_SEASON)
    return longest


def _ints(values: Sequence[int]) -> Array:
    return np.array(values, np.int64)
