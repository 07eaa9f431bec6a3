"""A community of resident types, with the kernels that move it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.return_values import MisshapenError
from adaptive.compiler.layout.row import Layout
from adaptive.compiler.model.faults import Failure, Fault
from adaptive.compiler.mutants import BoundMutants
from adaptive.compiler.residents import BoundResidents, Member
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, ModelError
from adaptive.core.limits import counted
from adaptive.core.model.declarations import PULSE
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Strategy
from adaptive.ecology.setup import model_checks, totals
from adaptive.ecology.setup.study import MISTAKES, Study


def explain(found: Failure, state: str, spec: ModelSpec) -> str:
    """The rule, the value received, the `state`, and the user's line."""
    error = found.error
    at = f"{state}{found.where}"
    if isinstance(error, MisshapenError):
        return f"{found.function} must return {error}{found.where}."
    if isinstance(error, TypeError) and ("bitwise_xor" in str(error) or "for ^" in str(error)):
        return f"{found.function} uses ^{found.where}. In Python a power is written **."
    if not isinstance(error, Fault):
        return f"{found.function} raised {type(error).__name__} {at}: {error}".removesuffix(": ")
    if error.problem == "action":
        return f"{error.rule} returned {error.value:.10g} {at}."
    if error.problem == "replies":
        return f"The species' best replies to each other don't settle {state}."
    if error.problem != "negative":
        return f"`{error.subject}` gave {error.value:g} {at}."
    if error.subject in spec.states:
        return f"{error.subject} became negative ({error.value:.6g}) {at}. If it may, name it in `signed`."
    hint = "A map's growth is a factor, N(t+1)/N(t), not a rate."
    if error.subject.startswith(PULSE):
        hint = "A pulse's growth is a factor, N after over N before."
    elif spec.continuous:
        hint = "Flows between stages can't be negative."
    return f"`{error.subject}` is negative ({error.value:.6g}) {at}. {hint}"


__all__ = ["Community", "Halt", "Member", "State"]


LARGE = 64
"""With more coordinates than this, a Jacobian costs more than the methods that do without one."""


_TRIED_PULSES = 4


_TRACE = math.log(1e-9)
"""In logarithms an empty stage of a flow could never fill, so it starts with this share of the fullest."""


@dataclass(frozen=True, eq=False)
class State:
    """Coordinates at time 0, the start of a season. With delays, `past` is a spline that ends there."""

    z: Array
    past: Array | None = None

    def rearranged(self, columns: Sequence[int] | Array, shift: Array) -> "State":
        """The state whose coordinates are `columns` of this one plus `shift`, now and in the past."""
        z = np.maximum(self.z[columns] + shift, ABSENT)
        if self.past is None:
            return State(z)
        terms = self.past[:, 1:-1].reshape(len(self.past), 5, -1)[:, :, columns]
        terms[:, 0] += shift
        terms[:, :, z <= ABSENT] = 0
        terms[:, 0, z <= ABSENT] = ABSENT
        flat = terms.reshape(len(terms), -1)
        return State(z, np.ascontiguousarray(np.column_stack([self.past[:, 0], flat, self.past[:, -1]])))

    def shifted(self, shift: Array) -> "State":
        return self.rearranged(np.arange(len(self.z)), shift)


class Halt(Exception):
    """An orbit can't go on. It `escaped` the model's states, or else the user's code failed."""

    def __init__(self, reason: str, escaped: bool, failed: bool = False) -> None:
        self.reason = reason
        self.escaped = escaped
        self.failed = failed


class Community:
    """The residents, ordered by species: by default, the study's. It belongs to the thread that made it."""

    def __init__(self, study: Study, members: Sequence[Member] | None = None) -> None:
        self.study = study
        self.spec = study.spec
        self.members = list(members or (Member(s, r) for s in range(len(study.residents)) for r in study.types(s)))
        counts = [0] * len(self.spec.species)
        for member in self.members:
            counts[member.species] += 1
        if len(self.members) > len(counts):
            counted("coexisting types", max(counts))
        self.residents = BoundResidents(study.program, self.members, tuple(counts), study.absent)
        self.layout = self.residents.layout
        forms = frozenset((self.members[k].species, pack.form) for k, pack in self.residents.packs.items())
        tried = forms, self.layout if self.layout.choices else None
        if tried in study.program.tried:
            self.residents.bind(compiled=True)
        else:
            self._try()
            study.program.tried.add(tried)
        self.stepper = self.residents.stepper
        if len(self.members) > len(counts) and "halves" not in study.program.tried:
            study.program.tried.add("halves")
            self.check_halves()
        self.jumps: dict[bytes, Array] = {}
        """The times at which a flow's forcing jumps, by which coordinates are present, once they have been found."""

    def _try(self) -> None:
        """Meet any error that every state would, before compiling; and audit the compiled code at the start."""
        rows = self._start_rows()
        self.residents.bind(compiled=False)
        for row in rows:
            found = self.residents.examine(row, repeat=True)
            if found and found.structural:
                raise ModelError(explain(found, self.describe(row), self.spec)) from found.error
            self.residents.learn(row)
        if MISTAKES not in self.study.checks_done:
            self.study.checks_done.add(MISTAKES)
            model_checks.check_growth(self.residents, rows[0], bool(self.study.absent))
            model_checks.check_season(self.residents, rows[0])
        self.residents.bind(compiled=True)
        for row in rows:
            self.residents.audit(row)

    def check_halves(self) -> None:
        """See that the model doesn't tell one type from two halves of it."""
        start = self.start_values()
        model_checks.check_halves(
            self.study.program, lambda layout: self.rows(self.encode(start, layout), layout=layout)[0]
        )

    def _start_rows(self) -> Array:
        """The row of the start; and the same state at the first few pulses."""
        declared = np.array(self.spec.pulses[:_TRIED_PULSES])
        rows = np.repeat(self.rows(self.encode(self.start_values())), 1 + len(declared), axis=0)
        rows[1:, self.layout.pulse] = self.layout.marks(declared)
        return rows

    @classmethod
    def of(cls, study: Study, strategies: Sequence[Strategy]) -> "Community":
        """The study's residents, with `strategies` as the studied species' types."""
        groups = [strategies if s == study.species else study.types(s) for s in range(len(study.residents))]
        return cls(study, [Member(s, rule) for s, group in enumerate(groups) for rule in group])

    @property
    def leader(self) -> Strategy:
        """The strategy of the studied species' first type."""
        return self.members[self.focal].strategy

    def led_by(self, strategy: Strategy) -> "Community":
        """This community, with another strategy in the studied species' first type."""
        members = list(self.members)
        members[self.focal] = Member(self.study.species, strategy)
        return Community(self.study, members)

    @property
    def studied(self) -> range:
        """The positions of the studied species' types."""
        return self.layout.types(self.study.species)

    @property
    def focal(self) -> int:
        """The position of the studied species' first type."""
        return self.studied[0]

    @property
    def large(self) -> bool:
        return self.layout.size > LARGE

    @property
    def expensive_step(self) -> bool:
        """Whether a step costs far more than the engine's look at it, so that it pays to look early and often."""
        return self.large or self.spec.array_like or self.residents.interpreted

    def present(self, z: Array, k: int) -> bool:
        stages = self.layout.places[k].stages
        return bool(z[stages.start] > ABSENT or z[stages.start : stages.stop].max() > ABSENT)

    def encode(self, values: dict[str, Any], layout: Layout | None = None) -> Array:
        """Coordinates for named states. A species' density is shared equally among its types."""
        layout = layout or self.layout
        z = np.empty(layout.size)
        for name, where in layout.where.items():
            z[where] = np.divide(values[name], len(where)) if layout.density[where[0, 0]] else values[name]
        for i in np.flatnonzero(layout.logged & ~layout.density & (z <= 0))[:1]:
            raise InputError(f"{layout.names[i]} can't start at {z[i]:g} unless the model names it in `signed`.")
        with np.errstate(divide="ignore"):
            z[layout.logged] = np.maximum(np.log(z[layout.logged]), ABSENT)
        for place in layout.places if self.spec.continuous else ():
            if (stages := z[place.stages.start : place.stages.stop]).max() > ABSENT:
                stages[stages <= ABSENT] = stages.max() + _TRACE
        return z

    def start_values(self) -> dict[str, Any]:
        first = self.members[self.layout.types(self.spec.index(None))[0]].strategy
        return self.spec.start(first.traits if isinstance(first, Fixed) else None) | self.study.start

    def rows(self, z: Array, time: float = 0.0, layout: Layout | None = None) -> Array:
        """A row for each state in `z`, as if it had always held. A step has yet to fill them in."""
        layout = layout or self.layout
        states = np.atleast_2d(z)
        rows = np.zeros((len(states), layout.width))
        rows[:, 0] = time
        for first in range(1, layout.inputs, layout.size):
            rows[:, first : first + layout.size] = states
        if self.spec.noise:
            rows[:, layout.noise] = self.study.noise.draw(0, 1)
        return rows

    def refilled(self, rows: Array) -> Array:
        """Rows, yet to be filled in, with the times, states, noise and marks of some that other strategies made."""
        own = np.zeros((len(rows), self.layout.width))
        own[:, : self.layout.given] = rows[:, : self.layout.given]
        return own

    def log_density(self, rows: Array, k: int) -> Array:
        """One type's log density, over all its stages."""
        stages = self.layout.places[k].stages
        total = totals.log_sum(rows[:, 1 + stages.start : 1 + stages.stop])
        return np.where(total > ABSENT / 2, total, -np.inf)

    def observe(self, rows: Array, logarithm: bool = False, each_stage: bool = False) -> dict[str, Array]:
        """Each state's total or, if it is carried, its mean over a species; or the logarithms of these.

        A species with many named stages gives only its total, unless `each_stage`.
        """
        return totals.observe(self.layout, rows, logarithm, each_stage)

    def cues(self, rows: Array) -> dict[str, Array]:
        return {name: rows[:, self.layout.cues + j] for j, name in enumerate(self.spec.cues)}

    def actions(self, rows: Array, k: int) -> Array:
        """One type's actions, a column for each."""
        return rows[:, self.layout.places[k].actions]

    def stage_actions(self, rows: Array, k: int) -> Array:
        """The same by row, stage and action."""
        layout = self.layout
        size = len(self.layout.places[k].stages)
        if k not in layout.choices:
            return np.repeat(self.actions(rows, k)[:, None], size, axis=1)
        first = layout.inputs + layout.choices[k]
        count = self.actions(rows, k).shape[1]
        return rows[:, first : first + size * count].reshape(len(rows), size, count)

    def describe(self, row: Array) -> str:
        values = self.observe(row[None])
        return ("at a pulse, with " if self.layout.are_pulses(row) else "at ") + ", ".join(
            f"{name} = {column[0]:.6g}" for name, column in values.items()
        )

    def halt(self, row: Array) -> Halt:
        """Why the residents could not be advanced from `row`."""
        found = self.residents.examine(row)
        if found is None:
            return Halt(f"A state changes too fast to be followed {self.describe(row)}.", escaped=True)
        escaped = isinstance(found.error, Fault) and found.error.escapes
        return Halt(explain(found, self.describe(row), self.spec), escaped, not escaped)

    def rare(self, species: int, pack: Pack, blocks: bool = False, room: int = 0) -> BoundMutants:
        """Mutants of one form, ready to grow in this community's rows."""
        program = self.study.program
        key = (self.study.program, self.layout, species, blocks, room)
        if key not in pack.bound:
            mutants = BoundMutants(program, self.layout, species, pack, room)
            if (species, pack.form) not in program.tried:
                self._try_mutant(mutants)
                program.tried.add((species, pack.form))
            mutants.bind(blocks)
            pack.bound[key] = mutants
        bound: BoundMutants = pack.bound[key]
        return bound

    def _try_mutant(self, mutants: BoundMutants) -> None:
        for row in filter(self.residents.fill, self._start_rows()):
            if mutants.by_stage:
                mutants.learn(row)
            found = mutants.examine(0, row, repeat=True)
            if found and found.structural:
                raise ModelError(explain(found, self.describe(row), self.spec)) from found.error

    def newcomer(self, species: int, row: Array) -> Array:
        """A new lineage's own state in `row`: spread evenly over the stages, and carrying the mean."""
        kind = self.spec.species[species]
        shares = [1 / kind.size] * kind.size if kind.structured else []
        carried = [self.observe(row[None], name not in self.spec.signed)[name][0] for name in kind.carries]
        return np.maximum([0.0, *shares, *carried], ABSENT)

    def blame_mutant(self, species: int, mutant: Strategy, row: Array) -> str:
        """Why a mutant's growth could not be found in `row`."""
        found = BoundMutants(self.study.program, self.layout, species, Pack([mutant])).examine(0, row)
        if found is None:
            return f"The growth or own state of `{mutant.label}` is not a number {self.describe(row)}."
        return explain(found, self.describe(row), self.spec)
