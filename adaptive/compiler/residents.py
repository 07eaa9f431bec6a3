"""The resident types, bound to the kernels that advance them.

A type's "log scale" is the log density of its largest stage, and its "weights" are its stages' densities relative to
that stage (see `engine/fill_view.py`). A type "acts by stage" if its actions depend on the individual's own stage. An
"outlook" is the object through which a strategy, such as best reply, asks the model what an action would cause.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import OK, WORD, address, array_at, invoke
from adaptive.compiler.engine import resident_step
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.audit import Comparison, audit_rule, growth_comparison, require_match
from adaptive.compiler.model.by_stage_buffers import NO_KERNEL, StageBuffers
from adaptive.compiler.model.by_stage_interpreter import StageInterpreter
from adaptive.compiler.model.callbacks import USER_CODE_LOCK, callback, handle_of, raise_pending
from adaptive.compiler.model.faults import Failure, Fault, find_failure
from adaptive.compiler.model.interpreter import with_ieee_fallback
from adaptive.compiler.model.output_checks import is_plainly_valid
from adaptive.compiler.model.program import Program
from adaptive.compiler.model.randomness import require_repeatable
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Strategy

NO_BEST_REPLY_BY_STAGE = (
    "`best-reply` can't be used beside a resident that sees the individual's own stage. Try `derive`."
)


class Member(NamedTuple):
    """One resident type: the index of its species, and its strategy."""

    species: int
    strategy: Strategy


class BoundResidents:
    """The resident types of one community, with the kernels and working memory that are needed to step them.

    `bind` makes `stepper`, which the solvers pass to the functions of `calls.py`. Only one thread may use this object
    at a time. A method's `row` is one row of `layout`.

    members: the types, in order of species.
    counts: the number of types of each species.
    absent: the species that are absent throughout, as in an empty habitat. Their types still choose actions.
    """

    def __init__(
        self, program: Program, members: Sequence[Member], counts: tuple[int, ...], absent: Collection[int] = ()
    ) -> None:
        self.program = program
        self.members = members
        self._absent = absent
        by_stage = tuple(k for k, member in enumerate(members) if program.interpreter.by_stage(*member))
        self._tables = program.tables(counts, by_stage)
        self.layout = layout = self._tables.layout
        self._view_width = layout.width - layout.view_start
        self._interpreter = StageInterpreter(program.interpreter, layout) if by_stage else program.interpreter
        self._stage_buffers = StageBuffers(program, self._tables)
        self._constants = _step_constants(program.spec, members)
        self.restoring_rate = np.ones(1)
        """Holds the rate at which a game's totals are drawn back to 1. It may be changed in place."""

        # The kernels' working memory is five buffers, one after another:
        #   each type's log scale                                      `types` floats
        #   each type's share of its species                           `types` floats
        #   each coordinate's weight                                   `layout.size` floats
        #   a spare view, in which an outlook tries out actions        `_view_width` floats
        #   the actions that one strategy has just chosen              at most `_view_width` floats
        types = len(members)
        self._scratch = np.empty(2 * types + layout.size + 2 * self._view_width)
        self._log_scales = self._scratch[:types]
        self._weights = self._scratch[2 * types : 2 * types + layout.size]

        self.packs = {k: Pack([strategy]) for k, (_, strategy) in enumerate(members) if not isinstance(strategy, Fixed)}
        """The pack of each type whose strategy isn't fixed, by the type's position."""
        self._asked_types = sorted(self.packs, key=self._uses_outlook)
        """The positions of the types whose strategies aren't fixed, in the order in which they are asked to act.

        A strategy with an outlook replies to the other types' actions, and so comes last.
        """
        if by_stage and any(map(self._uses_outlook, self.packs)):
            raise InputError(NO_BEST_REPLY_BY_STAGE)
        self._pulse = BoundResidents(program.pulse, members, counts, absent) if program.pulse else None

    def _uses_outlook(self, k: int) -> bool:
        return self._interpreter.uses_outlook(*self.members[k])

    def _at_pulse(self, row: Array) -> "BoundResidents | None":
        """If `row` is a pulse's row, return the same residents bound to the map that describes a pulse; else None."""
        return self._pulse if self._pulse and self.layout.are_pulses(row) else None

    def bind(self, compiled: bool) -> None:
        """Make `stepper`, with the user's code `compiled` where it can be, or else all in Python.

        New code is first bound in Python, so that its errors are found before any time is spent on compiling it.
        """
        program = self.program
        self._has_cues = bool(program.spec.cues) and program.spec.defines("cues")
        rules = [self._rule_entry(k, compiled) for k in self._asked_types]
        self._rules = np.array(rules, np.int64) if rules else None
        # If several species give best replies to each other, they are asked repeatedly until the replies settle.
        replying_species = {self.members[rule.type].species for rule in rules if rule.uses_outlook}
        self._max_rounds = resident_step.MAX_REPLY_ROUNDS if len(replying_species) > 1 else 1
        model_call = self._stage_buffers.residents() if compiled else NO_KERNEL
        self.interpreted = not (model_call.kernel and all(rule.kernel for rule in rules))
        """Whether the model's growth, or any strategy, runs in Python."""
        self.has_fast_path = self._tables.can_run_alone and not (self.interpreted or self._has_cues or replying_species)
        """Whether the fast path for a map of one type applies."""
        if self._pulse:
            self._pulse.bind(compiled)

        # Find where each buffer begins within `_scratch`, in the order that `__init__` lists. A float has WORD bytes.
        log_scales_at = address(self._scratch)
        shares_at = log_scales_at + WORD * len(self.members)
        weights_at = shares_at + WORD * len(self.members)
        spare_view_at = weights_at + WORD * self.layout.size
        # The kernels read all that they need from this table of integers. An address of 0 means that there is none.
        args = resident_step.ResidentKernelArgs(
            advance=resident_step.advance.address,
            run_alone=resident_step.run_alone.address if self.has_fast_path else 0,
            shape_at=self._tables.address,
            model_at=program.pack.address,
            restoring_at=address(self.restoring_rate),
            constants_at=address(self._constants),
            log_scales_at=log_scales_at,
            shares_at=shares_at,
            weights_at=weights_at,
            spare_view_at=spare_view_at,
            chosen_at=spare_view_at + WORD * self._view_width,
            rules_at=0 if self._rules is None else address(self._rules),
            rule_count=len(rules),
            max_rounds=self._max_rounds,
            has_cues=self._has_cues,
            cues_kernel=program.kernel("cues") if compiled and self._has_cues else 0,
            residents_kernel=model_call.kernel,
            residents_model_at=model_call.data_at,
            handle=handle_of(self),
            python_cues=_PYTHON_CUES,
            python_act=_PYTHON_ACT,
            python_residents=_PYTHON_RESIDENTS,
            record_at=program.record.address if program.record else 0,
            pulse_column=self.layout.pulse,
            pulse_args_at=self._pulse.stepper if self._pulse else 0,
        )
        self._args = np.array(args, np.int64)
        self.stepper: int = address(self._args)

    def _rule_entry(self, k: int, compiled: bool) -> resident_step.RuleEntry:
        """Return the entry that tells a step how to ask type `k`'s strategy for its actions."""
        species = self.members[k].species
        rule_call = NO_KERNEL
        if compiled:
            weights_at = address(self._weights[self.layout.places[k].stages.start :])
            rule_call = self._stage_buffers.rule(species, self.packs[k], k, weights_at)
        return resident_step.RuleEntry(
            type=k,
            kernel=rule_call.kernel,
            pack_at=rule_call.data_at,
            bounds_at=self.program.bounds_at[species],
            uses_outlook=self._uses_outlook(k),
            # The view gets a type's actions by stage only when its strategy is asked, so ask even if it is absent.
            ask_if_absent=k in self.layout.stage_action_offsets or species in self._absent,
        )

    def fill(self, row: Array) -> bool:
        """Fill in a row's view from its time and state, without taking a step. True if that worked."""
        status = invoke(resident_step.advance.address, (self.stepper, address(row), 0, 0))
        raise_pending()
        return status == OK

    # The user's code in Python. The step's kernel calls the three methods whose names begin with `_python`.

    def _python_cues(self, view_at: int) -> None:
        self._write_cues(array_at(view_at, self._view_width))

    def _python_act(self, k: int, view_at: int, out_at: int) -> None:
        actions = self._act(k, array_at(view_at, self._view_width))
        array_at(out_at, len(actions))[:] = actions

    def _python_residents(self, view_at: int, out_at: int, wide: int) -> None:
        output = functools.partial(self._model_output, array_at(view_at, self._view_width))
        array_at(out_at, self.layout.size)[:] = output(Mode.WIDE) if wide else with_ieee_fallback(output)

    def _write_cues(self, view: Array) -> None:
        """Write the result of the model's method `cues` into a view."""
        cues = with_ieee_fallback(lambda mode: self._interpreter.cues(view, mode))
        first = self.layout.view.first_cue
        view[first : first + len(cues)] = cues

    def _act(self, k: int, view: Array) -> Any:
        """Return type `k`'s actions.

        If the type acts by stage, write every stage's actions into `view`, and return their mean over the stages.
        """
        actions = with_ieee_fallback(lambda mode: self._interpreter.act(*self.members[k], view, mode))
        if k not in self.layout.stage_action_offsets:
            return actions
        assert isinstance(self._interpreter, StageInterpreter)
        stages = self.layout.places[k].stages
        weights = self._weights[stages.start : stages.stop]
        return self._interpreter.store_stage_actions(k, np.array(actions), weights, view)

    def _model_output(self, view: Array, mode: Mode) -> Array:
        """Return the model's output for each coordinate. `view` must be that of the row that was filled in last."""
        out: Array = self._interpreter.residents(view, self._log_scales, self._weights, mode)
        return out

    # Questions that are answered in Python.

    def try_by_stage(self, row: Array) -> None:
        """Raise a ModelError if the model is misled when a type that acts by stage is shown as one type per stage.

        This also finds out whether the model accepts all stages' actions as arrays. `StageInterpreter.try_residents`
        does both. Nothing is done if no type acts by stage.
        """
        if pulse := self._at_pulse(row):
            pulse.try_by_stage(row)
            return
        row = row.copy()
        if isinstance(self._interpreter, StageInterpreter) and self.fill(row):
            with USER_CODE_LOCK:
                self._interpreter.try_residents(row[self.layout.view_start :], self._log_scales, self._weights)

    def find_failure(self, row: Array, repeat: bool = False) -> Failure | None:
        """Return why Python can't take a step from `row`, or None if it can.

        With `repeat`, the step is taken twice, and UnseededRandomness is raised if the results differ.
        """
        if pulse := self._at_pulse(row):
            return pulse.find_failure(row, repeat)
        raise_pending()
        row = row.copy()
        view = row[self.layout.view_start :]
        filled = self.fill(row)

        def step() -> Array:
            if self._has_cues:
                self._write_cues(view)
            for k in self._asked_types:
                if self._log_scales[k] > ABSENT:
                    actions = self._act(k, view)
                    if not filled:
                        row[self.layout.places[k].actions] = actions
            if not filled and self._max_rounds > 1:  # No strategy has failed, so their replies didn't settle.
                raise Fault("replies", "", math.nan)
            out = with_ieee_fallback(functools.partial(self._model_output, view))
            if not is_plainly_valid(self.program.spec, out):
                self._model_output(view, Mode.WIDE)  # This raises a Fault if a value really is unusable.
            return out

        with USER_CODE_LOCK:
            return find_failure(lambda: require_repeatable(step, []) if repeat else step())

    def model_output_at(self, row: Array, time: float | None = None) -> Array:
        """Return the model's output for each coordinate at the state in `row`, or NaN if it fails; shape (size,).

        `engine/resident_output.py` describes that output. If a `time` is given, the model's growth sees that value as
        the time within the season, even if it lies beyond the season's end.
        """
        row = row.copy()
        view = row[self.layout.view_start :]
        if self.fill(row):
            if time is not None:
                view[self.layout.view.present + self.layout.view.time] = time
            with USER_CODE_LOCK, np.errstate(all="ignore"), contextlib.suppress(Exception):
                return with_ieee_fallback(functools.partial(self._model_output, view))
        return np.full(self.layout.size, math.nan)

    def matrix(self, k: int, row: Array) -> Any:
        """Return type `k`'s matrix, dense or sparse, in a row that is filled in; shape (stages, stages)."""
        if pulse := self._at_pulse(row):
            return pulse.matrix(k, row)
        place = self.layout.places[k]
        view = row[self.layout.view_start :]
        actions = row[place.actions]
        if k in self.layout.stage_action_offsets:
            # The type acts by stage. In place of its mean actions, take the actions of each stage in turn.
            first_action = self.layout.stage_action_offsets[k]
            actions = view[first_action : first_action + len(place.stages) * len(actions)]
        carried_count = len(place.coordinates) - len(place.stages)
        own = row[place.actions.stop :][:carried_count]  # In the view, a type's carried states follow its actions.

        def matrix_in_mode(mode: Mode) -> Any:
            return self._interpreter.matrix_function(place.species, view, mode)(actions, own)

        with USER_CODE_LOCK, np.errstate(all="ignore"):
            return with_ieee_fallback(matrix_in_mode)

    # The audit.

    def audit(self, row: Array) -> None:
        """Raise AuditMismatch unless the compiled cues, strategies and growth agree with Python in `row`."""
        if pulse := self._at_pulse(row):
            pulse.audit(row)
            return
        if not (self.program.compiles or self.layout.stage_action_offsets):
            return
        row = row.copy()
        view = row[self.layout.view_start :]
        filled = self.fill(row)
        if self._has_cues:
            require_match(self.program, self._cues_comparison(view))
        # Strategies of one form share a kernel, so one type stands for each form.
        present_types = [k for k in self._asked_types if self._log_scales[k] > ABSENT]
        type_of_form = {(self.members[k].species, self.packs[k].form): k for k in present_types}
        for k in type_of_form.values():
            audit_rule(self.program, self.members[k].species, self.packs[k], 0, view)
        if filled:
            require_match(self.program, self._growth_comparison(view))

    def _cues_comparison(self, view: Array) -> Comparison:
        """Return the comparison of the `cues` kernel with Python in a view."""

        def compiled(call: Callable[..., object]) -> Array:
            spare_view = view.copy()
            call(address(spare_view), self.program.pack.address)
            first = self.layout.view.first_cue
            return spare_view[first : first + len(self.program.spec.cues)]

        return Comparison(("cues",), compiled, lambda mode, perturb: self._interpreter.cues(perturb(view), mode))

    def _growth_comparison(self, view: Array) -> Comparison:
        """Return the comparison of the `residents` kernel with Python, in the view that was filled in last.

        A type that acts by stage is not split into one type per stage here. The kernel and Python both give the whole
        type its mean actions.
        """
        program = self.program

        def compiled(call: Callable[..., object]) -> Array:
            out = np.zeros(self.layout.size)
            call(address(view), program.pack.address, address(self._log_scales), address(self._weights), address(out))
            return out

        def python(mode: Mode, perturb: Callable[[Array], Array]) -> Any:
            return program.interpreter.residents(perturb(view), self._log_scales, perturb(self._weights), mode)

        return growth_comparison(program, ("residents",), compiled, python)


def _step_constants(spec: ModelSpec, members: Sequence[Member]) -> Array:
    """Return the numbers that are the same at every step: the season's length, and each type's default actions.

    The length is 0 if the model has no season. The default actions are those of a fixed strategy, and for any other
    strategy the middle of each action's range.
    """
    constants = [spec.season or 0.0]
    for species, strategy in members:
        species_spec = spec.species[species]
        if isinstance(strategy, Fixed):
            constants += [strategy._actions[name] for name in species_spec.actions]
        else:
            constants += [(low + high) / 2 for low, high in species_spec.bounds]
    return np.array(constants)


_PYTHON_CUES = callback(BoundResidents._python_cues)
_PYTHON_ACT = callback(BoundResidents._python_act)
_PYTHON_RESIDENTS = callback(BoundResidents._python_residents)
