"""A community of whole individuals: what is assumed of their births and deaths, and the running of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import FAULT
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, number, within
from adaptive.core.limits import counted
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.noise import NOISE_BLOCK
from adaptive.ecology.setup.resident_types import middle
from adaptive.ecology.setup.study import Study
from adaptive.solvers.individuals.birth_death import NOVEL, PAUSED, TIME, Habitat, Heredity, live

_TURNOVER = 1.0
_STEP = 0.25
"""A flow's longest step, in generations."""

_NO_TRAITS = np.zeros((0, 0))
CLONAL = Heredity(0.0, _NO_TRAITS, np.zeros((0, 0, 0)), _NO_TRAITS, _NO_TRAITS, _NO_TRAITS, _NO_TRAITS)


class Demography(NamedTuple):
    """scale: the individuals in one unit of density. generation: a step, or the time in which they turn over.

    sizes: each signed state's greatest size on the attractor. breaks: the times within a season at which forcing jumps.
    """

    scale: float
    turnover: float
    generation: float
    sizes: dict[str, float]
    breaks: list[float]


def checked(study: Study, size: object, turnover: object) -> tuple[int, float]:
    """The size and the turnover, if the model can be run with individuals."""
    if study.spec.delays:
        raise InputError("Individuals can be simulated in maps and ODEs, but not in a model with delays.")
    rate = _TURNOVER if turnover is None else within("turnover", number("turnover", turnover), 0, math.inf)
    return counted("size", size, 2, "individuals"), rate


def demography(found: Settled, size: int, turnover: float) -> Demography:
    """`size` is the number of individuals that the studied species has at its mean density on this attractor."""
    community = found.community
    spec = found.community.spec
    orbit = found.sample
    density = sum(orbit.mean(np.exp(community.log_density(orbit.rows, k))) for k in community.studied)
    generation = 1.0
    if spec.continuous:
        generation = 1 / turnover if turnover else found.time_scale
    seen = community.observe(orbit.rows) if spec.signed else {}
    sizes = {name: float(abs(seen[name]).max()) / spec.length(name) or 1.0 for name in spec.signed}
    jumps = discontinuities.jumps(community, found.end.z).tolist() if spec.continuous else []
    return Demography(size / density, turnover, generation, sizes, jumps)


def assumptions(study: Study, size: int, turnover: float, given: bool) -> str:
    """What was added to the model to give it individuals, in sentences."""
    spec = study.spec
    staged = any(kind.structured for kind in spec.species)
    whose = ""
    if len(spec.species) > 1:
        whose = f" of {study.species_spec.name}, and other species are counted in the same unit"
    text = f"It is assumed that the residents' mean density is {size:,} individuals{whose}."
    if not spec.continuous:
        where = " in each stage, survivors included" if staged else ""
        return f"{text} At each step, each is replaced by a Poisson number{where}, with the mean that `growth` gives."
    default = "" if given else " (the default: set `turnover` to the real one)"
    text += (
        f" `growth` gives only births less deaths, so each individual is taken both to give birth and to die at the "
        f"rate {turnover:g}{default}, with positive growth added to births and negative growth to deaths."
    )
    if spec.pulses:
        text += " At a pulse, a class that shrinks is thinned at random, and one that grows gains a Poisson number."
    return text + (" Entries into a stage from another are independent of exits from that one." if staged else "")


def counts_at(community: Community, z: Array, scale: float, rng: np.random.Generator) -> Array:
    """Coordinates, or rows of them, with each density as a whole number. Rounding is at random, and so unbiased."""
    density = community.layout.density
    return np.where(density, np.floor(scale * np.exp(np.where(density, z, 0.0)) + rng.random(z.shape)), z)


class FinitePopulation:
    """One community's genotypes, ready to run. `fineness` is a flow's step, over the time to change stage."""

    def __init__(self, community: Community, rules: Demography, fineness: float) -> None:
        self.community = community
        layout = community.layout
        spec = community.spec
        staged = [s for s, kind in enumerate(spec.species) if kind.structured and spec.continuous]
        most = max((layout.counts[s] for s in staged), default=1)
        self._rare = {s: community.rare(s, Pack([middle(spec.species[s])]), room=most) for s in staged}
        units = np.ones(layout.size)
        season = float(spec.season or 0.0)
        for name, size in rules.sizes.items():
            units[layout.where[name]] = size
        self.habitat = Habitat(
            stepper=community.stepper,
            continuous=spec.continuous,
            scale=float(rules.scale),
            turnover=float(rules.turnover),
            longest=min(min(_STEP, fineness * 4 if staged else _STEP) * rules.generation, season / 32 or math.inf),
            fineness=fineness,
            season=season,
            noise_column=layout.noise.start,
            breaks=np.array([*rules.breaks, season]),
            pulse_column=layout.pulse,
            marks=layout.marks(np.array(spec.pulses)),
            density=layout.density,
            units=units,
            firsts=_ints([*(place.coordinates.start for place in layout.places), layout.variables]),
            stages=_ints([len(place.stages) for place in layout.places]),
            species=_ints([place.species for place in layout.places]),
            action_columns=_ints([place.actions.start for place in layout.places]),
            growers=_ints([self._rare[s].grower if s in staged else 0 for s in range(len(spec.species))]),
            action_counts=_ints([len(kind.actions) for kind in spec.species]),
            row=np.zeros(layout.width),
            room=np.zeros((6, layout.size)),
            actions=np.zeros((max(len(kind.actions) for kind in spec.species), most)),
            lineages=np.zeros((2, most * (1 + max(kind.width for kind in spec.species)))),
        )
        self._noise: dict[int, Array] = {}

    def clock(self, time: float) -> Array:
        return np.array([time, self.habitat.longest, 0.0, 0.0])

    def span(self, types: range) -> list[int]:
        """The first coordinate of some types, and the end of their last."""
        return [int(self.habitat.firsts[types.start]), int(self.habitat.firsts[types.stop])]

    def totals(self, state: Array) -> Array:
        """How many individuals each type has."""
        firsts = self.habitat.firsts
        return np.add.reduceat(np.where(self.habitat.density, state, 0.0)[: firsts[-1]], firsts[:-1])

    def run(
        self, state: Array, clock: Array, rng: Array, until: float, watched: Array, heredity: Heredity = CLONAL
    ) -> int:
        """Advance to `until`, or until a watched group is gone or new genotypes have arisen. Returns a status."""
        status = PAUSED
        while status == PAUSED and not clock[NOVEL]:
            first, noise = self._noise_from(clock[TIME])
            status = live(self.habitat, heredity, noise, first, watched, float(until), clock, rng, state)
            raise_pending()
        if status == FAULT:
            reason = self.community.halt(self.habitat.row).reason
            raise ModelError(f"The model failed in a state that a finite population reached. {reason}")
        return status

    def audit(self) -> None:
        """Compare compiled code with Python in the last state that was reached."""
        if self.habitat.row.any():
            self.community.residents.audit(self.habitat.row)
            for rare in self._rare.values():
                rare.audit(self.habitat.row, [0])

    def _noise_from(self, time: float) -> tuple[int, Array]:
        if not self.community.spec.noise:
            return 0, _NO_TRAITS
        draw = int(time / self.habitat.season + 1e-9 if self.habitat.continuous else time)
        first = max(draw - draw % (NOISE_BLOCK // 16) - 1, 0)  # A pulse may still need the season before.
        if first not in self._noise:
            self._noise = dict(list(self._noise.items())[-3:])
            self._noise[first] = self.community.study.noise.draw(first, NOISE_BLOCK // 16 + 1).copy()
        return first, self._noise[first]


def _ints(values: Sequence[int]) -> Array:
    return np.array(values, np.int64)
