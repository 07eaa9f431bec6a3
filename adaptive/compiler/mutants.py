"""Rare mutants whose strategies have one form, bound to the kernels that grow them.

A strategy "acts by stage" if its actions depend on the individual's own stage. `own` is the argument of the model's
`growth` that has a lineage's carried states and past sizes. A mutant's `weights` are its shares in each stage.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import WORD, address, array_at, invoke
from adaptive.compiler.engine import mutant_growth
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.row import Layout
from adaptive.compiler.layout.row_tables import POSITIVE_ROLE, SIGNED_ROLE
from adaptive.compiler.model.audit import Comparison, audit_rule, growth_comparison, plainly_matches, require_match
from adaptive.compiler.model.block_kernels import BLOCK_ROWS, MAX_UNROLLED_STAGES
from adaptive.compiler.model.by_stage_buffers import NO_KERNEL, StageBuffers
from adaptive.compiler.model.by_stage_interpreter import StageInterpreter
from adaptive.compiler.model.callbacks import USER_CODE_LOCK, callback, handle_of, raise_pending
from adaptive.compiler.model.faults import Failure, find_failure
from adaptive.compiler.model.interpreter import with_ieee_fallback
from adaptive.compiler.model.output_checks import is_plainly_valid
from adaptive.compiler.model.program import Program
from adaptive.compiler.model.randomness import require_repeatable
from adaptive.compiler.residents import NO_BEST_REPLY_BY_STAGE
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.strategy import Fixed


class _Lineages(NamedTuple):
    """What the model is given for some mutants. Each array has a row for each mutant.

    own: the carried states, and then the ratios of past to present size.
    weights: the share in each stage. This array has no columns if the species has no stages.
    """

    actions: Array
    own: Array
    weights: Array


class BoundMutants:
    """The mutants of one species whose strategies are in `pack`, with the kernels and scratch memory that grow them.

    `bind` makes `grower`, which the solvers pass to the functions of `calls.py`, together with `actions`. Only one
    thread may use this object at a time. A method's `row` is a row of `layout` that the residents have filled in.

    capacity: with fixed strategies, `grower` can also grow mutants with any other actions. `capacity` is the greatest
        number of such mutants in one call. It matters only if it exceeds the number in the pack.
    """

    def __init__(self, program: Program, layout: Layout, species: int, pack: Pack, capacity: int = 0) -> None:
        self.program = program
        self.layout = layout
        self.species = species
        self.species_spec = species_spec = program.spec.species[species]
        self.pack = pack
        self.count = len(pack.instances)
        self.by_stage = program.interpreter.by_stage(species, pack.instances[0])
        """Whether the strategies see the individual's own stage."""
        self._actions_vary = not isinstance(pack.instances[0], Fixed)
        self.actions = self._initial_actions()
        """The mutants' actions; shape (1, actions, mutants) if they are fixed, else (BLOCK_ROWS, actions, mutants).

        If the strategies act by stage, the second axis has the actions of each stage in turn.
        """

        has_stages = species_spec.structured or layout.stage_action_offsets
        self._stage_interpreter = StageInterpreter(program.interpreter, layout) if has_stages else None
        self._interpreter = program.interpreter
        if self._stage_interpreter and (self.by_stage or layout.stage_action_offsets):
            self._interpreter = self._stage_interpreter

        self._capacity = max(capacity, self.count)
        self._view_width = layout.width - layout.view_start
        self._share_count = species_spec.size if species_spec.structured else 0
        self._own_size = len(species_spec.carries) + layout.view.ratio_count(species_spec)
        # The kernels' working memory: a spare view, each mutant's `own`, and one more float for each mutant.
        self._scratch = np.ones(self._view_width + (self._own_size + 1) * self._capacity)
        self.pulse = BoundMutants(program.pulse, layout, species, pack, capacity) if program.pulse else None
        """In a flow with pulses, the same mutants bound to the map that describes a pulse. Otherwise None."""

    def _initial_actions(self) -> Array:
        """Return the array for `actions`: the values of fixed strategies, or else zeros for `choose` to overwrite."""
        species_spec = self.species_spec
        if self._actions_vary:
            action_sets = species_spec.size if self.by_stage else 1
            return np.zeros((BLOCK_ROWS, action_sets * len(species_spec.actions), self.count))
        packed_names = [name for name, _ in self.pack.form.fields]
        order = [packed_names.index(name) for name in species_spec.actions]
        return self.pack.numbers[None, order].copy()

    def _at_pulse(self, row: Array) -> "BoundMutants | None":
        """Return `self.pulse`, which does the work at a pulse, if `row` is a pulse's row. Otherwise return None."""
        return self.pulse if self.pulse and self.layout.are_pulses(row) else None

    def bind(self, blocks: bool = False) -> None:
        """Make `grower`. With `blocks`, also compile the kernel for `calls.grow_block`, if the mutants can use one."""
        program = self.program
        carries = self.species_spec.carries
        roles = [SIGNED_ROLE if name in program.spec.signed else POSITIVE_ROLE for name in carries]
        self._roles = np.array(roles, np.int64)
        self._stage_buffers = StageBuffers(program, program.tables_of(self.layout))
        model_call = self._stage_buffers.mutants(self.species, self.by_stage, self._capacity)
        rule_call = self._stage_buffers.rule(self.species, self.pack) if self._actions_vary else NO_KERNEL
        uses_outlook = self._actions_vary and self._interpreter.uses_outlook(self.species, self.pack.instances[0])
        if uses_outlook and self.layout.stage_action_offsets:
            raise InputError(NO_BEST_REPLY_BY_STAGE)
        if self.pulse:
            self.pulse.bind()

        spare_view_at = address(self._scratch)
        own_at = spare_view_at + WORD * self._view_width
        args = mutant_growth.MutantKernelArgs(
            choose=mutant_growth.choose.address if self._actions_vary else 0,
            grow=mutant_growth.grow.address,
            regrow=0 if program.spec.continuous else mutant_growth.regrow.address,
            view_start=self.layout.view_start,
            view_width=self._view_width,
            continuous=program.spec.continuous,
            actions_vary=self._actions_vary,
            uses_outlook=uses_outlook,
            share_count=self._share_count,
            carried_count=len(carries),
            roles_at=address(self._roles),
            ratio_count=self._own_size - len(carries),
            own_at=own_at,
            per_mutant_at=own_at + WORD * self._own_size * self._capacity,
            spare_view_at=spare_view_at,
            model_at=program.pack.address,
            rule_kernel=rule_call.kernel,
            pack_at=rule_call.data_at,
            bounds_at=program.bounds_at[self.species],
            mutants_kernel=model_call.kernel,
            mutants_model_at=model_call.data_at,
            block_kernel=self._block_kernel() if blocks and model_call.kernel else 0,
            handle=handle_of(self),
            python_choose=_PYTHON_CHOOSE,
            python_grow=_PYTHON_GROW,
            pulse_column=self.layout.pulse,
            pulse_args_at=self.pulse.grower if self.pulse else 0,
        )
        self._args = np.array(args, np.int64)
        self.grower: int = address(self._args)

    def _block_kernel(self) -> int:
        """Return the address of the kernel that grows these mutants over BLOCK_ROWS rows at once, or 0 if none does."""
        species_spec = self.species_spec
        # A block needs several rows' environments at once, and a model with arrays may overwrite one with the next.
        if self.program.pack.form.has_arrays:
            return 0
        if (
            species_spec.size > MAX_UNROLLED_STAGES
            or species_spec.carries
            or self.by_stage
            or self.layout.stage_action_offsets
        ):
            return 0
        name = "projections" if species_spec.structured else "products"
        return self.program.kernel(name, self.species, self._actions_vary)

    # The user's code in Python. The engine's kernels call the two methods whose names begin with `_python`.

    def _python_choose(self, view_at: int, actions_at: int, count: int, j: int) -> None:
        """Write mutant `j`'s actions into its column of a table with `count` columns."""
        actions = self._act(j, array_at(view_at, self._view_width))
        array_at(actions_at, len(actions) * count)[j::count] = actions

    def _python_grow(
        self, view_at: int, actions_at: int, own_at: int, weights_at: int, out_at: int,
        count: int, first: int, stop: int, wide: int,
    ) -> None:  # fmt: skip
        """Do the work of the model's `mutants` kernel, in numbers of unlimited range if `wide`. A failure gives NaN."""

        def by_mutant(table_at: int, height: int) -> Array:
            """Return a writable array over a table in memory, with a row for each mutant from `first` to `stop`."""
            if not height:
                return np.empty((stop - first, 0))
            return array_at(table_at, height * count).reshape(height, count).T[first:stop]

        view = array_at(view_at, self._view_width)
        actions = by_mutant(actions_at, self.actions.shape[1])
        own = by_mutant(own_at, self._own_size)
        weights = by_mutant(weights_at, self._share_count)
        out = by_mutant(out_at, self.species_spec.width)
        out[:] = math.nan
        if wide:
            out[:] = self._interpreter.mutants(self.species, view, actions, own, weights, Mode.WIDE)
            return
        out[:] = self._model_output(view, actions, own, weights)
        if stop - first > 1:
            # Among several, a mutant whose arithmetic raises an error just gets NaN. Alone, it gets IEEE arithmetic.
            for j in np.flatnonzero(np.isnan(out[:, 0])):
                alone = slice(j, j + 1)
                with contextlib.suppress(Exception):
                    out[alone] = self._model_output(view, actions[alone], own[alone], weights[alone])

    def _act(self, j: int, view: Array) -> Any:
        """Return mutant `j`'s actions in a view. If it acts by stage, list the actions of each stage in turn."""
        if not self._actions_vary:
            return self.actions[0, :, j]
        return with_ieee_fallback(lambda mode: self._interpreter.act(self.species, self.pack.instances[j], view, mode))

    def _model_output(self, view: Array, actions: Array, own: Array, weights: Array) -> Any:
        """Return what `Interpreter.mutants` does, using IEEE arithmetic if Python's own raises an error."""
        return with_ieee_fallback(
            lambda mode: self._interpreter.mutants(self.species, view, actions, own, weights, mode)
        )

    def _newcomer(self, j: int, view: Array) -> _Lineages:
        """Return what the model is given for mutant `j`, as a lineage that has just arisen.

        The lineage is spread evenly over the stages, carries the residents' mean of each state, and has had a constant
        size.
        """
        offsets = self.layout.view
        own = np.ones((1, self._own_size))
        for i, name in enumerate(self.species_spec.carries):
            own[0, i] = view[offsets.present + offsets.sums[name]]
        weights = np.full((1, self._share_count), 1 / self.species_spec.size)
        return _Lineages(np.array([self._act(j, view)], float), own, weights)

    # Questions that are answered in Python.

    def try_by_stage(self, row: Array) -> None:
        """Find out whether the model's growth can be given all stages' actions at once, as arrays."""
        if pulse := self._at_pulse(row):
            pulse.try_by_stage(row)
        elif self._stage_interpreter:
            with USER_CODE_LOCK:
                self._stage_interpreter.try_growth_with_arrays(self.species, row[self.layout.view_start :])

    def find_failure(self, j: int, row: Array, repeat: bool = False) -> Failure | None:
        """Return why Python can't grow a new lineage of mutant `j` in `row`, or None if it can.

        With `repeat`, it is grown twice, and UnseededRandomness is raised if the results differ.
        """
        if pulse := self._at_pulse(row):
            return pulse.find_failure(j, row, repeat)
        raise_pending()
        view = row[self.layout.view_start :]

        def grow() -> Any:
            newcomer = self._newcomer(j, view)
            out = self._model_output(view, *newcomer)
            if not is_plainly_valid(self.program.spec, out):
                # This raises a Fault if a value really is unusable.
                self._interpreter.mutants(self.species, view, *newcomer, Mode.WIDE)
            return out

        with USER_CODE_LOCK:
            return find_failure(lambda: require_repeatable(grow, []) if repeat else grow())

    def model_output_at(self, row: Array) -> Array:
        """Return the model's output for a new lineage of the first mutant, or NaN if it fails.

        The shape is (stages + carried states,). The stages are given unequal weights, since movement between them
        might cancel out in an even spread.
        """
        if pulse := self._at_pulse(row):
            return pulse.model_output_at(row)
        view = row[self.layout.view_start :]
        with USER_CODE_LOCK, np.errstate(all="ignore"), contextlib.suppress(Exception):
            actions, own, even_weights = self._newcomer(0, view)
            weights = even_weights * np.arange(1, 1 + self._share_count)
            return np.asarray(self._model_output(view, actions, own, weights)[0])
        return np.full(self.species_spec.width, math.nan)

    def matrix_by_mutant(self, row: Array, shared: bool = False) -> Callable[[int], Any]:
        """Return a function from a mutant's position to its matrix in `row`, or to None if its strategy or model fails.

        See `matrix_by_actions` for `shared`, and for how long a matrix is valid.
        """
        matrix_of = self.matrix_by_actions(row, shared)
        if self._actions_vary:
            arguments = (self.grower, address(row), address(self.actions), self.count, 0, self.count)
            invoke(mutant_growth.choose.address, arguments)
        actions = self.actions[0].copy()
        return lambda j: None if math.isnan(actions[0, j]) else matrix_of(actions[:, j].copy())

    def matrix_by_actions(self, row: Array, shared: bool = False) -> Callable[[Array], Any]:
        """Return a function from actions (one set, or one for each stage in turn) to the growth matrix in `row`.

        The matrix is dense or sparse, or is None if the model fails. A model may reuse its work arrays, so use each
        matrix before asking for another. With `shared`, the environment is computed once for all calls. Since the
        environment may lie in those work arrays too, that is safe only if the model is not run in any other row
        meanwhile.
        """
        if pulse := self._at_pulse(row):
            return pulse.matrix_by_actions(row, shared)
        assert self._stage_interpreter
        view = row[self.layout.view_start :]
        matrix_function_in: Any = functools.partial(self._stage_interpreter.matrix_function, self.species, view)
        if shared:
            matrix_function_in = functools.cache(matrix_function_in)

        def matrix_of(actions: Array) -> Any:
            try:
                with USER_CODE_LOCK, np.errstate(all="ignore"):
                    return with_ieee_fallback(lambda mode: matrix_function_in(mode)(actions, np.zeros(0)))
            except MemoryError:
                raise
            except Exception:
                return None

        return matrix_of

    # The audit.

    def audit(self, row: Array, which: Sequence[int]) -> None:
        """Raise AuditMismatch unless compiled code agrees with Python in `row`, for the mutants numbered `which`."""
        if pulse := self._at_pulse(row):
            pulse.audit(row, which)
            return
        if not (self.program.compiles or self.by_stage):
            return
        view = row[self.layout.view_start :]
        newcomers = []
        with USER_CODE_LOCK, np.errstate(all="ignore"):
            for j in which:
                if self._actions_vary:
                    audit_rule(self.program, self.species, self.pack, j, view)
                # A strategy that fails here also fails when compiled, and is reported where the analysis meets that.
                with contextlib.suppress(Exception):
                    actions, own, weights = self._newcomer(j, view)
                    # The model's kernel takes one set of actions. If each stage has its own, use the last stage's.
                    newcomers.append(_Lineages(actions[:, -len(self.species_spec.actions) :], own, weights))
        if len(newcomers) > 1:
            together = _Lineages(*map(np.concatenate, zip(*newcomers, strict=True)))
            if plainly_matches(self.program, self._growth_comparison(view, together)):
                return
        for newcomer in newcomers:
            require_match(self.program, self._growth_comparison(view, newcomer))

    def _growth_comparison(self, view: Array, lineages: _Lineages) -> Comparison:
        """Return the comparison of the `mutants` kernel with Python, for some lineages in a view."""
        program = self.program

        def compiled(call: Callable[..., object]) -> Array:
            count = len(lineages.actions)
            tables = [np.ascontiguousarray(array.T) for array in lineages]
            out = np.zeros((self.species_spec.width, count))
            call(address(view), program.pack.address, *map(address, tables), address(out), count, 0, count)
            return out.T

        def python(mode: Mode, perturb: Callable[[Array], Array]) -> Any:
            actions, own, weights = map(perturb, lineages)
            return program.interpreter.mutants(self.species, perturb(view), actions, own, weights, mode)

        return growth_comparison(program, ("mutants", self.species), compiled, python)


_PYTHON_CHOOSE = callback(BoundMutants._python_choose)
_PYTHON_GROW = callback(BoundMutants._python_grow)
