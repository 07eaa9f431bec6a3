"""Rare mutants of one form, bound to the kernels that grow them."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from adaptive.compiler.backend.addresses import address, array_at, invoke
from adaptive.compiler.engine import mutant_growth
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.row import Layout
from adaptive.compiler.layout.row_tables import POSITIVE_ROLE, SIGNED_ROLE
from adaptive.compiler.model.audit import Comparison, compare, identical
from adaptive.compiler.model.by_stage_buffers import Staging
from adaptive.compiler.model.by_stage_interpreter import StageInterpreter
from adaptive.compiler.model.faults import Failure, examine
from adaptive.compiler.model.interpreter import ONE_AT_A_TIME, callback, forgivingly, handle_of, raise_pending
from adaptive.compiler.model.kernels import BLOCK, MAX_UNROLLED_STAGES
from adaptive.compiler.model.program import Program
from adaptive.compiler.model.randomness import twice
from adaptive.compiler.residents import NO_GAME, RATE_FLOOR, audit_rule, comparable
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.strategy import Fixed


class BoundMutants:
    """`grower` and `actions` are what the solvers need. Only one thread may use them at a time.

    `actions` has BLOCK sets, each with a row for each action and a column for each mutant. Fixed mutants may be
    grown with any other actions, up to `room` of them at once.
    """

    def __init__(self, program: Program, layout: Layout, species: int, pack: Pack, room: int = 0) -> None:
        self.program = program
        self.layout = layout
        self.species = species
        self.pack = pack
        self.species_spec = kind = program.spec.species[species]
        self.count = len(pack.things)
        self._view_width = layout.width - layout.inputs
        self._interpreter = program.interpreter
        self._capacity = max(room, self.count)
        self._staged = StageInterpreter(program.interpreter, layout) if kind.structured or layout.choices else None
        self.by_stage = program.interpreter.by_stage(species, pack.things[0])
        if self._staged and (self.by_stage or layout.choices):
            self._interpreter = self._staged
        self.varying = not isinstance(pack.things[0], Fixed)
        if self.varying:
            self.actions = np.zeros((BLOCK, len(kind.actions) * (kind.size if self.by_stage else 1), self.count))
        else:
            names = [name for name, _ in pack.form.fields]
            self.actions = pack.numbers[None, [names.index(name) for name in kind.actions]].copy()
        self._shares = kind.size * kind.structured
        self._own_size = len(kind.carries) + layout.view.ratios(kind)
        self._room = np.ones((self._own_size + 1) * self._capacity + self._view_width)
        self.pulse = BoundMutants(program.pulse, layout, species, pack, room) if program.pulse else None
        """The same mutants in the map of which each of a flow's pulses is a step."""

    def _at_pulse(self, row: Array) -> "BoundMutants | None":
        return self.pulse if self.pulse and self.layout.are_pulses(row) else None

    def bind(self, blocks: bool = False) -> None:
        """Make `grower`. With `blocks`, also compile the kernel for long products."""
        program = self.program
        kind = self.species_spec
        signed = self.program.spec.signed
        self._roles = np.array([SIGNED_ROLE if name in signed else POSITIVE_ROLE for name in kind.carries], np.int64)
        self._staging = Staging(program, program.tables_of(self.layout))
        mutants, mutants_at = self._staging.mutants(self.species, self.by_stage, self._capacity)
        rule, pack_at = self._staging.rule(self.species, self.pack) if self.varying else (0, 0)
        plays = self.varying and "outlook" in self._interpreter.roles(self.species, self.pack.things[0]).values()
        if plays and self.layout.choices:
            raise InputError(NO_GAME)
        # A block has several environments at once, so they must not be kept in a work array.
        blocks = blocks and bool(mutants) and not program.pack.form.has_arrays
        block_kernel = "projections" if kind.structured else "products"
        blocks = (
            blocks and kind.size <= MAX_UNROLLED_STAGES and not (kind.carries or self.by_stage or self.layout.choices)
        )
        if self.pulse:
            self.pulse.bind()
        brief = mutant_growth.MutantKernelArgs(
            choose=mutant_growth.choose.address if self.varying else 0,
            grow=mutant_growth.grow.address,
            regrow=0 if program.spec.continuous else mutant_growth.regrow.address,
            inputs=self.layout.inputs,
            view_width=self._view_width,
            continuous=program.spec.continuous,
            actions=len(kind.actions),
            varying=self.varying,
            plays=plays,
            shares=self._shares,
            carries=len(kind.carries),
            ratios=self._own_size - len(kind.carries),
            roles_at=address(self._roles),
            own_at=address(self._room[self._view_width :]),
            spare_at=address(self._room),
            model_at=program.pack.address,
            pack_at=pack_at,
            bounds_at=program.bounds_at[self.species],
            rule=rule,
            mutants=mutants,
            mutants_at=mutants_at,
            products=program.kernel(block_kernel, self.species, self.varying) if blocks else 0,
            handle=handle_of(self),
            python_choose=_CHOOSE,
            python_grow=_GROW,
            pulse=self.layout.pulse,
            pulse_at=self.pulse.grower if self.pulse else 0,
        )
        self._brief = np.array(brief, np.int64)
        self.grower: int = address(self._brief)

    def _python_choose(self, view_at: int, actions_at: int, count: int, j: int) -> None:
        actions = self._act(j, array_at(view_at, self._view_width))
        array_at(actions_at, len(actions) * count)[j::count] = actions

    def _act(self, j: int, view: Array) -> Any:
        if not self.varying:
            return self.actions[0, :, j]
        return forgivingly(lambda mode: self._interpreter.act(self.species, self.pack.things[j], view, mode))

    def chosen(self, row: Array) -> Array:
        """The mutants' actions in a row, a column for each. The first is NaN for one that has none."""
        if self.varying:
            invoke(
                mutant_growth.choose.address,
                (self.grower, address(row), address(self.actions), self.count, 0, self.count),
            )
        return np.asarray(self.actions[0])

    def learn(self, row: Array) -> None:
        """See how the model takes actions that differ by stage."""
        if pulse := self._at_pulse(row):
            pulse.learn(row)
        elif self._staged:
            with ONE_AT_A_TIME:
                self._staged.learn(self.species, row[self.layout.inputs :])

    def _python_grow(
        self, view_at: int, actions_at: int, own_at: int, weights_at: int, out_at: int,
        count: int, first: int, last: int, wide: int,
    ) -> None:  # fmt: skip
        def columns(where: int, rows: int) -> Array:
            return (
                array_at(where, rows * count).reshape(rows, count).T[first:last]
                if rows
                else np.empty((last - first, 0))
            )

        out = columns(out_at, self.species_spec.width)
        view = array_at(view_at, self._view_width)
        given = (
            columns(actions_at, self.actions.shape[1]),
            columns(own_at, self._own_size),
            columns(weights_at, self._shares),
        )
        out[:] = math.nan
        if wide:
            out[:] = self._interpreter.mutants(self.species, view, *given, Mode.WIDE)
            return
        out[:] = self._grown(view, *given)
        for j in np.flatnonzero(np.isnan(out[:, 0])) if last - first > 1 else ():
            try:  # Alone, a mutant gets the benefit of forgiving arithmetic.
                out[j] = self._grown(view, *(part[j : j + 1] for part in given))[0]
            except Exception:
                continue

    def _grown(self, view: Array, actions: Array, own: Array, weights: Array) -> Any:
        return forgivingly(lambda mode: self._interpreter.mutants(self.species, view, actions, own, weights, mode))

    def _newcomer(self, j: int, row: Array) -> tuple[Array, Array, Array]:
        """One mutant's action in a row, with the residents' mean of what is carried and even shares."""
        view = row[self.layout.inputs :]
        sums = self.layout.view.sums
        own = np.ones((1, self._own_size))
        for i, name in enumerate(self.species_spec.carries):
            own[0, i] = view[self.layout.view.present + sums[name]]
        return np.array([self._act(j, view)], float), own, np.full((1, self._shares), 1 / self.species_spec.size)

    def examine(self, j: int, row: Array, repeat: bool = False) -> Failure | None:
        """Why Python can't grow one mutant in this row; None if it can. With `repeat`, it must do so alike twice."""
        if pulse := self._at_pulse(row):
            return pulse.examine(j, row, repeat)
        raise_pending()
        view = row[self.layout.inputs :]

        def run() -> Any:
            given = self._newcomer(j, row)
            out = self._grown(view, *given)
            if not (np.isfinite(out).all() and (self.program.spec.continuous or (out > 0).all())):
                self._interpreter.mutants(self.species, view, *given, Mode.WIDE)
            return out

        with ONE_AT_A_TIME:
            return examine(lambda: twice(run, []) if repeat else run())

    def response(self, row: Array) -> Array:
        """What the model returns for the first mutant as a newcomer, by Python; NaN if it fails."""
        if pulse := self._at_pulse(row):
            return pulse.response(row)
        with ONE_AT_A_TIME, np.errstate(all="ignore"), contextlib.suppress(Exception):
            actions, own, shares = self._newcomer(0, row)
            uneven = shares * np.arange(1, 1 + self._shares)  # Movement changes nothing in an even spread.
            return np.asarray(self._grown(row[self.layout.inputs :], actions, own, uneven)[0])
        return np.full(self.species_spec.width, math.nan)

    def matrix_finder(self, row: Array, shared: bool = False) -> Callable[[int], Any]:
        """A function from a mutant's position to its matrix in this row, or to None if it has none.

        The model may keep work arrays. So use each matrix before asking for another, and let the mutants have
        a `shared` environment only if no other row is looked at meanwhile.
        """
        matrix_of = self.matrix_maker(row, shared)
        actions = self.chosen(row).copy()
        return lambda j: None if math.isnan(actions[0, j]) else matrix_of(actions[:, j].copy())

    def matrix_maker(self, row: Array, shared: bool = False) -> Callable[[Array], Any]:
        """The same from any actions: one set, or one for each stage."""
        if pulse := self._at_pulse(row):
            return pulse.matrix_maker(row, shared)
        assert self._staged
        finder: Any = functools.partial(self._staged.matrices, self.species, row[self.layout.inputs :])
        finder = functools.cache(finder) if shared else finder

        def find(actions: Array) -> Any:
            try:
                with ONE_AT_A_TIME, np.errstate(all="ignore"):
                    return forgivingly(lambda mode: finder(mode)(actions, np.zeros(0)))
            except MemoryError:
                raise
            except Exception:
                return None

        return find

    def audit(self, row: Array, which: Sequence[int]) -> None:
        """Compare the compiled kernels with Python for some of the mutants in this row."""
        if pulse := self._at_pulse(row):
            pulse.audit(row, which)
            return
        view = row[self.layout.inputs :]
        if not (self.program.compiles or self.by_stage):
            return
        given = []
        with ONE_AT_A_TIME, np.errstate(all="ignore"):
            for j in which:
                if self.varying:
                    audit_rule(self.program, self.species, self.pack, j, view)
                with contextlib.suppress(Exception):  # It fails when compiled too, and is reported in its place.
                    actions, own, shares = self._newcomer(j, row)
                    given.append((actions[:, -len(self.species_spec.actions) :], own, shares))
        together = [np.concatenate(parts) for parts in zip(*given, strict=True)]
        if len(given) > 1 and identical(self.program, self._comparison(view, together)):
            return
        for one in given:
            compare(self.program, self._comparison(view, one))

    def _comparison(self, view: Array, inputs: Sequence[Array]) -> Comparison:
        def compiled(call: Callable[..., object]) -> Array:
            count = len(inputs[0])
            columns = [np.ascontiguousarray(part.T) for part in inputs]
            out = np.zeros((self.species_spec.width, count))
            call(address(view), self.program.pack.address, *map(address, columns), address(out), count, 0, count)
            return comparable(self.program, out.T)

        def python(mode: Mode, given: Callable[[Array], Array]) -> Array:
            actions, own, weights = map(given, inputs)
            return comparable(
                self.program, self.program.interpreter.mutants(self.species, given(view), actions, own, weights, mode)
            )

        return Comparison(("mutants", self.species), compiled, python, RATE_FLOOR * self.program.spec.continuous)


_CHOOSE = callback(BoundMutants._python_choose)
_GROW = callback(BoundMutants._python_grow)
