"""The user's code, run by Python on the same views as the compiled kernels, with the same outputs.

This runs whatever isn't compiled, and takes over from compiled code that fails. It is also the audit's reference.

A lineage's `weights` are the relative sizes of its stages, and its *inflows* are its matrix times its weights. `own` is
the argument of the model's `growth` that has a lineage's carried states and past sizes. A strategy *acts by stage* if
its actions depend on the individual's own stage.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from adaptive.compiler.backend.struct_types import dict_to_struct
from adaptive.compiler.layout.objects import linked_class, linked_copy
from adaptive.compiler.layout.return_values import STARVED, scalar_slots, unpack
from adaptive.compiler.layout.row import ACTIONS
from adaptive.compiler.model.faults import Fault, call_user
from adaptive.compiler.model.output_checks import checked_matrix, checked_wide_values
from adaptive.compiler.model.randomness import require_repeatable
from adaptive.compiler.model.readers import Readers, as_floats, snapshot
from adaptive.compiler.model.rule_kernel import BOUND_TOLERANCE
from adaptive.compiler.translate.ieee_math import Real
from adaptive.compiler.translate.linker import Mode, link
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Function, Strategy, argument_roles, sees_stage
from adaptive.core.table import Lookup

T = TypeVar("T")


def with_ieee_fallback(run: Callable[[Mode], T]) -> T:
    """Return `run(Mode.UNTOUCHED)`; or `run(Mode.IEEE)`, if Python's arithmetic raises an error such as overflow."""
    try:
        return run(Mode.UNTOUCHED)
    except (ArithmeticError, ValueError):
        pass  # A second error must not be reported as having arisen while this one was handled.
    return run(Mode.IEEE)


class Interpreter:
    """Runs one model, with its parameters, and any strategies in Python.

    A method's `view` is the view of one row, of shape (view width,). Its `mode` chooses the arithmetic. In Mode.WIDE,
    whose numbers have unlimited range, the model's output is also checked, and a map's positive values are returned as
    their logarithms.

    generators_of: a function that lists the random generators that a model or strategy might draw from.
    """

    def __init__(self, spec: ModelSpec, readers: Readers, generators_of: Callable[[Any], list[Any]]) -> None:
        self.spec = spec
        self.readers = readers
        self.view = readers.view
        self.own_cues = [_own_cue_table(spec, species_spec) for species_spec in spec.species]
        """By species, the cues that an individual has from its own stage; shape (stages, own cues)."""
        self.takes_arrays: dict[Any, bool] = {}
        """Whether the model can be given all stages' actions at once. `StageInterpreter` explains and fills this."""
        self._generators_of = generators_of
        self._model_generators = generators_of(spec.model)
        self._has_environment = spec.defines("environment")
        self._models: dict[Mode, Any] = {Mode.UNTOUCHED: spec.model}
        self._linked_strategy_code: dict[tuple[Any, Mode], Any] = {}
        self._signatures: dict[Any, tuple[dict[str, str], bool]] = {}

    def may_draw(self, strategy: Strategy | None = None) -> bool:
        """True if `strategy`, or by default the model, might draw random numbers at a step."""
        return bool(self._model_generators if strategy is None else self._generators_of(strategy))

    def _run_repeatably(self, run: Callable[[], Any], strategy: Strategy | None = None) -> Any:
        """Return `run()`. If the model or `strategy` might draw random numbers, run it twice to see that it doesn't."""
        generators = self._model_generators
        if strategy is not None:
            generators = generators + self._generators_of(strategy)
        return require_repeatable(run, generators) if generators else run()

    # Strategies.

    def roles(self, species: int, strategy: Strategy) -> dict[str, str]:
        """Return what each argument of a strategy receives: "cue", "cues", "trait", "model" or "outlook"."""
        roles, _ = self._signature(species, strategy)
        return roles

    def uses_outlook(self, species: int, strategy: Strategy) -> bool:
        """True if a strategy takes an `Outlook`, as best reply does."""
        return "outlook" in self.roles(species, strategy).values()

    def by_stage(self, species: int, strategy: Strategy) -> bool:
        """True if a strategy acts by stage, that is, if it sees the individual's own stage."""
        if isinstance(strategy, Fixed | Lookup):
            return isinstance(strategy, Lookup) and strategy.sees is not None
        _, by_stage = self._signature(species, strategy)
        return by_stage

    def _signature(self, species: int, strategy: Strategy) -> tuple[dict[str, str], bool]:
        """Return a strategy's `roles`, and whether it acts by stage. Both are cached for its function or class."""
        code = strategy._function if isinstance(strategy, Function) else type(strategy)
        key = species, code
        if key not in self._signatures:
            species_spec = self.spec.species[species]
            roles = argument_roles(strategy, self.spec, species_spec)
            self._signatures[key] = roles, sees_stage(strategy, self.spec, species_spec)
        return self._signatures[key]

    def act(self, species: int, strategy: Strategy, view: Array, mode: Mode) -> Any:
        """Return a list of a strategy's actions. If it acts by stage, list the actions of each stage in turn."""
        if not self.by_stage(species, strategy):
            return self.act_once(species, strategy, view, mode)
        actions = []
        for cues in self.stage_cues(species, view):
            actions += self.act_once(species, strategy, cues, mode)
        return actions

    def stage_cues(self, species: int, view: Array) -> Array:
        """Return the shared cues and then the individual's own, for each stage; shape (stages, cues)."""
        own_cues = self.own_cues[species]
        shared_cues = view[self.view.first_cue :][: len(self.spec.cues)]
        return np.column_stack([np.tile(shared_cues, (len(own_cues), 1)), own_cues])

    def act_once(self, species: int, strategy: Strategy, view: Array, mode: Mode) -> Any:
        """Return the list of actions from one call of a strategy, or raise a Fault if one is out of bounds.

        For a strategy that acts by stage, `view` is one row of `stage_cues`.
        """
        species_spec = self.spec.species[species]
        keywords = self._strategy_arguments(species, strategy, view, mode)
        rule = self._rule_in_mode(strategy, mode)
        slots = scalar_slots(species_spec.actions)
        actions = self._run_repeatably(lambda: unpack(call_user(rule, **keywords), slots), strategy)
        for name, value, (low, high) in zip(species_spec.actions, actions, species_spec.bounds, strict=True):
            slack = BOUND_TOLERANCE * (high - low)
            if not low - slack <= value <= high + slack:
                raise Fault("action", name, value, f"{name} must be in [{low:g}, {high:g}], but `{strategy.label}`")
        return actions

    def _strategy_arguments(self, species: int, strategy: Strategy, view: Array, mode: Mode) -> dict[str, Any]:
        """Return the value for each of a strategy's arguments, by name. `view` is as for `act_once`."""
        read_cues = self.readers.stage_cues[species] if self.by_stage(species, strategy) else self.readers.cues
        cues = read_cues(*snapshot(view, mode))
        keywords: dict[str, Any] = {}
        for name, role in self.roles(species, strategy).items():
            if role == "cue":
                keywords[name] = getattr(cues, name)
            elif role == "trait":
                value = strategy._traits[name]  # type: ignore[attr-defined]
                keywords[name] = Real(value) if isinstance(value, float) and mode in (Mode.IEEE, Mode.WIDE) else value
            elif role == "cues":
                keywords[name] = cues
            elif role == "model":
                keywords[name] = self.model_in_mode(mode)
            else:
                keywords[name] = Outlook(self, species, view, mode)
        return keywords

    def _rule_in_mode(self, strategy: Any, mode: Mode) -> Any:
        """Return a strategy's function, or its method `act`, with the arithmetic of `mode`."""
        linked = self._linked_strategy_code
        if isinstance(strategy, Function):
            function = strategy._function
            if mode is Mode.UNTOUCHED:
                return function
            if (function, mode) not in linked:
                is_plain_function = hasattr(function, "__code__") and not hasattr(function, "__self__")
                linked[function, mode] = link(function, mode) if is_plain_function else function
            return linked[function, mode]
        if mode is Mode.UNTOUCHED:
            return strategy.act
        cls = type(strategy)
        if (cls, mode) not in linked:
            linked[cls, mode] = linked_class(cls, mode)
        return linked_copy(strategy, linked[cls, mode], mode).act

    # The model.

    def cues(self, view: Array, mode: Mode) -> Any:
        """Return a list of the values that the model's method `cues` gives in a view."""

        def run() -> list[Any]:
            method = self.model_in_mode(mode).cues
            community = self.readers.community_before_actions(*snapshot(view, mode))
            return unpack(call_user(method, community), scalar_slots(self.spec.cues))

        return self._run_repeatably(run)

    def residents(self, view: Array, log_scales: Array, weights: Array, mode: Mode) -> Any:
        """Return the model's output for each coordinate of the residents, with 0 for absent types; shape (size,).

        `engine/fill_view.py` defines `log_scales` and `weights`, and `engine/resident_output.py` describes the output.
        """

        def run() -> Array:
            model = self.model_in_mode(mode)
            community = self.readers.community(*snapshot(view, mode))
            environment = self.environment(model, self._community_as_shown(community, view, mode))
            out = np.zeros(len(weights))
            k = 0
            first = 0
            for species_spec, field in zip(self.spec.species, self.readers.type_fields, strict=True):
                for resident in getattr(community, field):
                    if log_scales[k] > ABSENT:
                        span = slice(first, first + species_spec.width)
                        action = self._resident_action(k, resident, view, mode)
                        self._write_lineage(
                            species_spec, model, environment, action, resident.own, weights[span], out[span], mode
                        )
                    k += 1
                    first += species_spec.width
            if self.spec.variables:
                out[first:] = self._update_variables(model, environment, weights[first:], mode)
            return out

        return self._run_repeatably(run)

    def mutants(self, species: int, view: Array, actions: Array, own: Array, weights: Array, mode: Mode) -> Any:
        """Return the model's output for mutants of one species; shape (mutants, stages + carried states).

        `actions`, `own` and `weights` have a row for each mutant. If the model fails for one of several mutants, that
        one gets NaN. If it fails for the only mutant, the error is raised.
        """
        species_spec = self.spec.species[species]
        read_own = self.readers.own[species]

        def run() -> Array:
            model = self.model_in_mode(mode)
            environment = self._environment_in_view(model, view, mode)
            out = np.empty((len(actions), species_spec.width))
            for j in range(len(actions)):
                action = self._mutant_action(species, actions[j], mode)
                mutant_own = read_own(as_floats(own[j], mode), view)
                try:
                    self._write_lineage(species_spec, model, environment, action, mutant_own, weights[j], out[j], mode)
                except Exception:
                    if len(actions) == 1:
                        raise
                    out[j] = math.nan
            return out

        return self._run_repeatably(run)

    def matrix_function(self, species: int, view: Array, mode: Mode) -> Callable[[Array, Array], Any]:
        """Return a function that gives a lineage's matrix in this view, from arrays of its actions and its `own`."""
        species_spec = self.spec.species[species]
        model = self.model_in_mode(mode)
        environment = self._environment_in_view(model, view, mode)
        read_own = self.readers.own[species]

        def matrix(actions: Array, own: Array) -> Any:
            if self._model_generators:  # This call only checks that the model draws no random numbers.
                self.mutants(species, view, actions[None], own[None], np.ones((1, species_spec.size)), mode)
            action = self._mutant_action(species, actions, mode)
            lineage_own = read_own(as_floats(own, mode), view) if species_spec.takes_own else None
            growth = self.growth(species_spec, model, environment, action, lineage_own)
            return checked_matrix(self.spec, species_spec, growth)

        return matrix

    def model_in_mode(self, mode: Mode) -> Any:
        """Return the model, or a copy of it whose methods and parameters have the arithmetic of `mode`."""
        if mode not in self._models:
            model = self.spec.model
            self._models[mode] = linked_copy(model, linked_class(type(model), mode), mode)
        return self._models[mode]

    def environment(self, model: Any, community: Any) -> Any:
        """Return what the model's method `environment` gives; or `community`, if there is no such method."""
        return dict_to_struct(call_user(model.environment, community)) if self._has_environment else community

    def growth(self, species_spec: SpeciesSpec, model: Any, environment: Any, action: Any, own: Any) -> Any:
        """Return what the model gives as one lineage's growth or matrix, unchecked."""
        if not species_spec.growth:
            return _identity(species_spec)
        method = getattr(model, species_spec.growth)
        if species_spec.takes_own:
            return call_user(method, action, environment, own)
        return call_user(method, action, environment)

    def _environment_in_view(self, model: Any, view: Array, mode: Mode) -> Any:
        community = self.readers.community(*snapshot(view, mode))
        return self.environment(model, self._community_as_shown(community, view, mode))

    def _write_lineage(
        self, species_spec: SpeciesSpec, model: Any, environment: Any, action: Any, own: Any,
        weights: Array, out: Array, mode: Mode,
    ) -> None:  # fmt: skip
        """Write to `out` a lineage's growth, or its matrix times its `weights`; and then its carried states' change."""
        stages = species_spec.size
        growth = self.growth(species_spec, model, environment, action, own)
        if species_spec.structured:
            values = self._inflows(species_spec, growth, weights[:stages], mode)
        else:
            values = unpack(growth, ((species_spec.growth, None),))
        if mode is Mode.WIDE:
            values = checked_wide_values(self.spec, [species_spec.growth] * stages, values)
        out[:stages] = values
        if not species_spec.carries:
            return
        if species_spec.carry:
            carried = call_user(getattr(model, species_spec.carry), action, environment, own)
            values = unpack(carried, scalar_slots(species_spec.carries))
        else:  # A pulse leaves them as they are.
            values = [getattr(own, name) for name in species_spec.carries]
        if mode is Mode.WIDE:
            values = checked_wide_values(self.spec, list(species_spec.carries), values)
        out[stages:] = values

    def _inflows(self, species_spec: SpeciesSpec, growth: Any, weights: Array, mode: Mode) -> Any:
        """Return the matrix `growth` times a lineage's `weights`; shape (stages,).

        In a map with few stages, a stage that receives nothing because the stages that feed it are empty gets the
        negative number STARVED. That tells it apart from an underflow to 0.
        """
        matrix = checked_matrix(self.spec, species_spec, growth)
        inflows = matrix @ weights
        marks_starved = not (self.spec.continuous or species_spec.many_stages or mode is Mode.WIDE)
        if marks_starved and not inflows.all():
            has_empty_source = matrix @ (weights == 0) > 0
            inflows[(inflows == 0) & has_empty_source] = STARVED
        return inflows

    def _update_variables(self, model: Any, environment: Any, present_values: Array, mode: Mode) -> list[float]:
        """Return the next values, or the rates of change, of the model's variables."""
        if self.spec.update:
            values = unpack(call_user(getattr(model, self.spec.update), environment), self.view.variables)
        else:  # A pulse leaves them as they are.
            values = present_values.tolist()
        return checked_wide_values(self.spec, self._variable_names, values) if mode is Mode.WIDE else values

    @functools.cached_property
    def _variable_names(self) -> list[str]:
        """The name of the variable that each of the variables' coordinates belongs to."""
        return [name for name in self.spec.variables for _ in range(self.spec.length(name))]

    # `StageInterpreter` overrides these, and `growth`.

    def _mutant_action(self, species: int, actions: Array, mode: Mode) -> Any:
        """Return the `action` that `growth` takes for a lineage with these `actions`."""
        return self.readers.action[species](as_floats(actions, mode), actions)

    def _resident_action(self, k: int, resident: Any, view: Array, mode: Mode) -> Any:
        """Return the `action` that `growth` takes for type `k`, whose entry in the community is `resident`."""
        return resident.action

    def _community_as_shown(self, community: Any, view: Array, mode: Mode) -> Any:
        """Return the community as the model is to see it."""
        return community


def _own_cue_table(spec: ModelSpec, species_spec: SpeciesSpec) -> Array:
    """Return the cues that an individual has from its own stage, as a contiguous array of shape (stages, own cues)."""
    return np.array(list(spec.own_cues(species_spec).values())).T.copy()


def _identity(species_spec: SpeciesSpec) -> Any:
    """Return the growth factor or matrix of a species that a pulse doesn't change."""
    if not species_spec.many_stages:
        return np.eye(species_spec.size) if species_spec.structured else 1.0
    from scipy import sparse

    return sparse.identity(species_spec.size, format="csr")


class Outlook:
    """Lets a strategy, such as best reply, ask the model what would follow if its whole species took some action.

    `low` and `high` are the bounds of the actions. `rule_kernel.py` makes the compiled form of this class.
    """

    def __init__(self, interpreter: Interpreter, species: int, view: Array, mode: Mode) -> None:
        self._interpreter = interpreter
        self._species_spec = interpreter.spec.species[species]
        self._mode = mode
        self._read_action = interpreter.readers.action[species]
        self.low, self.high = zip(*self._species_spec.bounds, strict=True)

        self._view = view.copy()
        types = interpreter.view.types_by_species[species]
        *earlier_counts, count = [int(view[slot]) for slot in types.counts]
        start = types.start + sum(n * width for n, width in zip(earlier_counts, types.widths, strict=False))
        entries = self._view[start : start + count * types.widths[-1]].reshape(count, -1)
        self._type_actions = entries[:, ACTIONS : ACTIONS + len(self._species_spec.actions)]
        """The part of `_view` that holds the actions of the species' types; shape (types, actions)."""

        steady_past = [1.0] * len(interpreter.spec.delays)
        self._own = interpreter.readers.own[species](steady_past, view)

    def environment(self, actions: Array) -> Any:
        """Return the environment that there would be if all types of the species took these actions."""
        interpreter = self._interpreter
        self._type_actions[:] = actions
        community = interpreter.readers.community(*snapshot(self._view, self._mode))
        return interpreter.environment(interpreter.model_in_mode(self._mode), community)

    def growth(self, actions: Array, environment: Any) -> Any:
        """Return the growth factor or rate, in an environment, of an individual that takes these actions."""
        action = self._read_action(as_floats(actions, self._mode), actions)
        model = self._interpreter.model_in_mode(self._mode)
        growth = self._interpreter.growth(self._species_spec, model, environment, action, self._own)
        return unpack(growth, ((self._species_spec.growth, None),))[0]
