"""A community of resident types, bound to the kernels that advance it.

A type is the individuals of one species that follow one strategy. `k` is always a type's position among all types.
`z` is the state in coordinates, most of which are logarithms, and `size` is their number. A row describes one instant
in `width` numbers: see `Layout`. A row is *filled* once a step of the model has computed its view.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.faults import Failure, Fault
from adaptive.compiler.mutants import BoundMutants
from adaptive.compiler.residents import BoundResidents, Member
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import ModelError
from adaptive.core.limits import checked_count
from adaptive.core.strategy import Fixed, Strategy
from adaptive.ecology.setup import coordinates, model_checks, totals
from adaptive.ecology.setup.failure_messages import failure_message
from adaptive.ecology.setup.payoffs import payoff_spread
from adaptive.ecology.setup.study import MISTAKES, Study
from adaptive.solvers.growth.products import lineage_outcome

__all__ = ["Community", "Halt", "Member", "State"]

MAX_DENSE_COORDINATES = 64
"""With more coordinates than this, a Jacobian costs more than the methods that do without one."""

_TRIED_PULSES = 4
"""How many of a season's pulses are tried in Python before compiling. Each costs a slow call of the model."""

_HALVES = "halves"
"""The entry of `Program.tried` which records that `model_checks.check_halves` has been run for this model."""


@dataclass(frozen=True, eq=False)
class State:
    """A community's state at time 0, which is the start of a season.

    z: the coordinates, of shape (size,).
    past: in a model with delays, a spline of the coordinates that ends at time 0 (see `dense_output`).
        None stands for a constant past.
    """

    z: Array
    past: Array | None = None

    def rearranged(self, columns: Sequence[int] | Array, shift: Array) -> "State":
        """Return the state whose coordinate i is this state's `columns[i]` plus `shift[i]`, now and in the past."""
        z = self.z[columns] + shift
        z[z < ABSENT / 2] = ABSENT
        if self.past is None:
            return State(z)
        pieces = len(self.past)
        times = self.past[:, 0]
        lengths = self.past[:, -1]
        # The axes are the piece, the term of its quartic, and the coordinate. Term 0 is the value at the piece's start.
        terms = self.past[:, 1:-1].reshape(pieces, 5, -1)[:, :, columns]
        terms[:, 0] += shift
        absent = terms[:, 0] < ABSENT / 2  # A stage that is empty now may have had individuals in the past.
        terms *= ~absent[:, None]
        terms[:, 0][absent] = ABSENT
        past = np.column_stack([times, terms.reshape(pieces, -1), lengths])
        return State(z, np.ascontiguousarray(past))

    def shifted(self, shift: Array) -> "State":
        """Return this state with `shift`, of shape (size,), added to the coordinates now and in the past."""
        return self.rearranged(np.arange(len(self.z)), shift)


class Halt(Exception):
    """Raised when an orbit can't be followed any further.

    reason: the explanation for the user.
    escaped: whether the orbit left the states that the model is meant for, as by growing without bound.
    failed: whether the user's code is at fault. If neither is true, the orbit is only unresolved.
    """

    def __init__(self, reason: str, escaped: bool, failed: bool = False) -> None:
        self.reason = reason
        self.escaped = escaped
        self.failed = failed


class Community:
    """A set of resident types, ready to run. Only the thread that made a community may use it.

    members: each type's species and strategy, in order of species. By default they are the study's residents.
    residents: the types, bound to the model's kernels.
    stepper: the address by which the solvers' loops take one step of the residents.

    A game's community normally computes `payoff_spread` when it is made. `is_trial` skips this, for the communities
    that `payoff_spread` itself makes.
    """

    def __init__(self, study: Study, members: Sequence[Member] | None = None, is_trial: bool = False) -> None:
        self.study = study
        self.spec = study.spec
        self.members = list(members) if members else _members(study, study.types(study.species))
        counts = [0] * len(self.spec.species)
        for member in self.members:
            counts[member.species] += 1
        polymorphic = len(self.members) > len(counts)
        if polymorphic:
            checked_count("coexisting types", max(counts))
        self.residents = BoundResidents(study.program, self.members, tuple(counts), study.absent)
        self.layout = self.residents.layout
        self._bind_residents()
        self.stepper = self.residents.stepper
        if polymorphic and _HALVES not in study.program.tried:
            study.program.tried.add(_HALVES)
            model_checks.check_halves(study, self.start_values())
        self.cached_jumps: dict[bytes, Array] = {}
        """The times at which the forcing jumps (`discontinuities.jumps`), for each set of present coordinates."""
        if self.spec.game and not is_trial:
            self.residents.restoring_rate[0] = payoff_spread(self)

    @classmethod
    def of(cls, study: Study, strategies: Sequence[Strategy]) -> "Community":
        """Return the community of the study's residents, but with `strategies` as the studied species' types."""
        return cls(study, _members(study, strategies))

    def _bind_residents(self) -> None:
        """Bind the residents to compiled code, after a trial in Python if their forms of strategy are new."""
        forms = frozenset((self.members[k].species, pack.form) for k, pack in self.residents.packs.items())
        by_stage_layout = self.layout if self.layout.stage_action_offsets else None
        key = (forms, by_stage_layout)
        tried = self.study.program.tried
        if key in tried:
            self.residents.bind(compiled=True)
        else:
            self._try_residents()
            tried.add(key)

    def _try_residents(self) -> None:
        """Evaluate the starting state in Python, to find mistakes early. Then bind the compiled code, and audit it."""
        rows = self.start_rows(_TRIED_PULSES)
        self.residents.bind(compiled=False)
        for row in rows:
            self._raise_if_structural(self.residents.find_failure(row, repeat=True), row)
            self.residents.try_by_stage(row)
        if MISTAKES not in self.study.checks_done:
            self.study.checks_done.add(MISTAKES)
            model_checks.check_growth(self.residents, rows[0], any_absent=bool(self.study.absent))
            model_checks.check_season(self.residents, rows[0])
        self.residents.bind(compiled=True)
        for row in rows:
            self.residents.audit(row)

    def _raise_if_structural(self, failure: Failure | None, row: Array) -> None:
        """Raise a `ModelError` if the `failure` in `row` would occur in every state, as with a misspelt name."""
        if failure and failure.fails_everywhere:
            raise ModelError(failure_message(failure, self.describe(row), self.spec)) from failure.error

    @property
    def studied(self) -> range:
        """The positions of the studied species' types."""
        return self.layout.types(self.study.species)

    @property
    def focal(self) -> int:
        """The position of the studied species' first type."""
        return self.studied[0]

    @property
    def focal_strategy(self) -> Strategy:
        """The strategy of the studied species' first type."""
        return self.members[self.focal].strategy

    def with_focal_strategy(self, strategy: Strategy) -> "Community":
        """Return this community with another strategy in the studied species' first type."""
        members = list(self.members)
        members[self.focal] = Member(self.study.species, strategy)
        return Community(self.study, members)

    @property
    def large(self) -> bool:
        """True if there are so many coordinates that the solvers should avoid forming a Jacobian."""
        return self.layout.size > MAX_DENSE_COORDINATES

    @property
    def expensive_step(self) -> bool:
        """True if a model step is slow enough that convergence should be tested early and often."""
        return self.large or self.spec.array_like or self.residents.interpreted

    def present(self, z: Array, k: int) -> bool:
        """True if type `k` has individuals in any stage, in the state `z`."""
        stages = self.layout.places[k].stages
        # Reading one stage is much quicker than taking a maximum, and usually decides.
        return bool(z[stages.start] > ABSENT or z[stages.start : stages.stop].max() > ABSENT)

    def start_values(self) -> dict[str, Any]:
        """Return each named state's starting value: the one that the study gives, or else the model's own."""
        first_evolving = self.layout.types(self.spec.index(None))[0]
        strategy = self.members[first_evolving].strategy
        action = strategy.traits if isinstance(strategy, Fixed) else None
        return self.spec.start(action) | self.study.start

    def encode(self, values: dict[str, Any]) -> Array:
        """Return the coordinates, of shape (size,), for named states. A species' types share its density equally."""
        return coordinates.encode(self.layout, values)

    def rows(self, z: Array) -> Array:
        """Return a row at time 0 for each state in `z`, with a constant past. A step has yet to fill the rows in.

        `z` has the shape (size,) or (states, size), and the result (states, width).
        """
        return coordinates.constant_rows(self.study, self.layout, z)

    def start_rows(self, max_pulses: int) -> Array:
        """Return the row of the start, and then a row with that state at each of the first `max_pulses` pulses."""
        times = np.array(self.spec.pulses[:max_pulses])
        start = self.rows(self.encode(self.start_values()))
        rows = np.repeat(start, 1 + len(times), axis=0)
        rows[1:, 0] = times
        rows[1:, self.layout.pulse] = self.layout.pulse_marks(times)
        return rows

    def blank_rows_like(self, rows: Array) -> Array:
        """Return unfilled copies of `rows`, with only the times, states, noise and the column that identifies a pulse.

        `rows` may come from a community that has the same states and other strategies.
        """
        blank = np.zeros((len(rows), self.layout.width))
        blank[:, : self.layout.given_end] = rows[:, : self.layout.given_end]
        return blank

    def log_density(self, rows: Array, k: int) -> Array:
        """Return the log of type `k`'s density over all its stages in each row; -inf where the type is absent."""
        total = totals.log_sum(self.layout.stages(rows, k))
        return np.where(total > ABSENT / 2, total, -np.inf)

    def observe(self, rows: Array, logarithm: bool = False, each_stage: bool = False) -> dict[str, Array]:
        """Return each named state's value in each row, or its `logarithm`.

        A density is the total over a species' types, and a carried state is the mean over its individuals. A species
        with many named stages gives only its total, unless `each_stage`.
        """
        return totals.observe(self.layout, rows, logarithm, each_stage)

    def cues(self, rows: Array) -> dict[str, Array]:
        """Return each cue's value in each of `rows`, which a step must have filled in."""
        return {name: rows[:, self.layout.cues + j] for j, name in enumerate(self.spec.cues)}

    def actions(self, rows: Array, k: int) -> Array:
        """Return type `k`'s actions in rows that a step has filled in, with the shape (rows, actions)."""
        return rows[:, self.layout.places[k].actions]

    def stage_actions(self, rows: Array, k: int) -> Array:
        """Return the actions of each stage of type `k` in filled rows, with the shape (rows, stages, actions)."""
        layout = self.layout
        stage_count = len(layout.places[k].stages)
        actions = self.actions(rows, k)
        if k not in layout.stage_action_offsets:  # The strategy doesn't see its stage.
            return np.repeat(actions[:, None], stage_count, axis=1)
        action_count = actions.shape[1]
        first = layout.view_start + layout.stage_action_offsets[k]
        return rows[:, first : first + stage_count * action_count].reshape(len(rows), stage_count, action_count)

    def describe(self, row: Array) -> str:
        """Return the state in `row` as a phrase for a message, such as "at N = 3, P = 0.5"."""
        opening = "at a pulse, with " if self.layout.are_pulses(row) else "at "
        states = self.observe(row[None])
        return opening + ", ".join(f"{name} = {values[0]:.6g}" for name, values in states.items())

    def halt(self, row: Array) -> Halt:
        """Return the `Halt` that explains why the residents could not be advanced from `row`."""
        failure = self.residents.find_failure(row)
        if failure is None:
            return Halt(f"A state changes too fast to be followed {self.describe(row)}.", escaped=True)
        escaped = isinstance(failure.error, Fault) and failure.error.is_escape
        return Halt(failure_message(failure, self.describe(row), self.spec), escaped=escaped, failed=not escaped)

    def bind_mutants(self, species: int, pack: Pack, blocks: bool = False, capacity: int = 0) -> BoundMutants:
        """Return the mutants in `pack`, bound to the kernels that give their growth in this community's rows.

        blocks: whether to compile the kernel that grows mutants over blocks of rows, which pays on long runs.
        capacity: for fixed mutants, the number of mutants to leave room for, if the caller will supply other actions.
        """
        program = self.study.program
        key = (program, self.layout, species, blocks, capacity)
        if key not in pack.bound_mutants_cache:
            mutants = BoundMutants(program, self.layout, species, pack, capacity)
            if (species, pack.form) not in program.tried:
                self._try_mutant(mutants)
                program.tried.add((species, pack.form))
            mutants.bind(blocks)
            pack.bound_mutants_cache[key] = mutants
        bound: BoundMutants = pack.bound_mutants_cache[key]
        return bound

    def _try_mutant(self, mutants: BoundMutants) -> None:
        """Compute one mutant's growth in Python, in the starting state, to find mistakes before compiling."""
        for row in self.start_rows(_TRIED_PULSES):
            if not self.residents.fill(row):
                continue
            if mutants.by_stage:
                mutants.try_by_stage(row)
            self._raise_if_structural(mutants.find_failure(0, row, repeat=True), row)

    def new_lineage_state(self, species: int, row: Array) -> Array:
        """Return the state of a mutant lineage that arises in `row`.

        Its entries are the log size, which is 0; an equal share for each stage, if the species has stages; and the
        residents' mean of each carried state, as a logarithm unless that state may be negative.
        """
        species_spec = self.spec.species[species]
        state = [0.0]
        if species_spec.structured:
            state += [1 / species_spec.size] * species_spec.size
        for name in species_spec.carries:
            means = self.observe(row[None], logarithm=name not in self.spec.signed)
            state.append(means[name][0])
        return np.maximum(state, ABSENT)

    def fixed_growth_rates(self, species: int, actions: Array, row: Array) -> Array:
        """Return the growth rate of a rare mutant with each of several fixed strategies, in a flow's filled `row`.

        `actions` has a row for each strategy, and so the shape (strategies, actions). Each mutant is in the state that
        `new_lineage_state` gives. A rate is NaN where the model fails.
        """
        names = self.spec.species[species].actions
        pack = Pack([Fixed(**dict(zip(names, values, strict=True))) for values in actions.tolist()])
        mutants = self.bind_mutants(species, pack)
        state = np.repeat(self.new_lineage_state(species, row), len(actions))
        change = np.empty(len(state))
        lineage_outcome(mutants.grower, mutants.actions[0], row, np.tile(state, 1 + len(self.spec.delays)), change)
        return change[: len(actions)]

    def mutant_failure_message(self, species: int, mutant: Strategy, row: Array) -> str:
        """Return a message that says why a mutant's growth could not be computed in `row`."""
        failure = BoundMutants(self.study.program, self.layout, species, Pack([mutant])).find_failure(0, row)
        if failure is None:
            return f"The growth or own state of `{mutant.label}` is not a number {self.describe(row)}."
        return failure_message(failure, self.describe(row), self.spec)


def _members(study: Study, studied_types: Sequence[Strategy]) -> list[Member]:
    """Return the study's residents in order of species, with `studied_types` for the studied species."""
    members = []
    for species in range(len(study.residents)):
        strategies = studied_types if species == study.species else study.types(species)
        for strategy in strategies:
            members.append(Member(species, strategy))
    return members
