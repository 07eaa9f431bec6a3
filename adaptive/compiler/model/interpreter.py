"""The user's code, run by Python on the same views as the compiled kernels, with the same outputs.

This runs whatever isn't compiled, and takes over from compiled code that fails. It is also the audit's reference.
"""

import functools
import math
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from adaptive.compiler.backend.addresses import FAULT, OK, python_kernel
from adaptive.compiler.backend.struct_types import dotted
from adaptive.compiler.layout.fields import numbers, python_reader
from adaptive.compiler.layout.objects import twin, twin_class
from adaptive.compiler.layout.return_values import STARVED, scalars, square_matrix, unpack
from adaptive.compiler.layout.row import ACTIONS, View
from adaptive.compiler.model import randomness
from adaptive.compiler.model.faults import Fault, call_user
from adaptive.compiler.model.kernels import SLACK
from adaptive.compiler.translate.ieee_math import Real, wide_log
from adaptive.compiler.translate.linker import Mode, link
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT, HUGE
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Function, Strategy, arguments, sees_stage
from adaptive.core.table import Lookup

T = TypeVar("T")
_ROUNDING = 1e-14
"""In a large matrix, as from `expm`, a negative entry this small beside the largest is only rounding."""

ONE_AT_A_TIME = threading.RLock()
"""Held while the user's code runs in Python, since it may keep work arrays."""

_pending = threading.local()
_owners: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


def handle_of(owner: object) -> int:
    """The number by which compiled code asks for one of this object's `callback` methods."""
    _owners[id(owner)] = owner
    return id(owner)


def callback(method: Callable[..., None]) -> int:
    """The address of a kernel that takes a handle and then the method's other arguments. An error is a FAULT."""

    def run(handle: int, *rest: int) -> int:
        if getattr(_pending, "error", None):
            return FAULT
        try:
            with ONE_AT_A_TIME, np.errstate(all="ignore"):
                method(_owners[handle], *rest)
        except BaseException as error:
            if isinstance(error, MemoryError) or not isinstance(error, Exception):
                _pending.error = error
            return FAULT
        return OK

    return python_kernel(run, method.__code__.co_argcount)


def raise_pending() -> None:
    """Raise what must end the whole analysis, such as Ctrl-C, but couldn't pass through a compiled loop."""
    error = getattr(_pending, "error", None)
    _pending.error = None
    if error is not None:
        raise error


def forgivingly(run: Callable[[Mode], T]) -> T:
    """`run` on the untouched code; and if Python's arithmetic objects, by the rules of IEEE."""
    try:
        return run(Mode.UNTOUCHED)
    except (ArithmeticError, ValueError):
        pass
    return run(Mode.IEEE)


class Readers:
    """The functions that turn a view into what the user's code is given."""

    def __init__(self, view: View) -> None:
        kinds = view.spec.species
        self.view = view
        self.cues = python_reader(view.cues)
        self.before_actions = python_reader(view.before_actions)
        self.community = python_reader(view.community)
        self.groups = [python_reader(group) for group in view.groups]
        self.actions = [python_reader(numbers("action", kind.actions, 0)) for kind in kinds]
        self.own = [python_reader(view.own(kind, 0)) for kind in kinds]
        self.stage_cues = [python_reader(view.stage_cues(kind)) for kind in kinds]
        self.group_names = view.community.names[-len(kinds) :]


def _frozen(view: Array, mode: Mode) -> tuple[list[float], Array]:
    """A view's numbers as the floats of `mode`, and as an array that the user's code may keep but not change."""
    array = view.copy()
    array.flags.writeable = False
    return as_floats(array, mode), array


def _identity(kind: SpeciesSpec) -> Any:
    """The growth of a species that a pulse leaves as it is."""
    if not kind.many_stages:
        return np.eye(kind.size) if kind.structured else 1.0
    from scipy import sparse

    return sparse.identity(kind.size, format="csr")


def as_floats(array: Array, mode: Mode) -> list[float]:
    values: list[float] = array.tolist()
    return list(map(Real, values)) if mode in (Mode.IEEE, Mode.WIDE) else values


class Interpreter:
    """One model, with its parameters. In the mode WIDE, outputs are checked, and a map's positive ones are logs."""

    def __init__(self, spec: ModelSpec, readers: Readers, generators: Callable[[Any], list[Any]]) -> None:
        self.spec = spec
        self.readers = readers
        self.view = readers.view
        self._generators = generators
        self._own_generators = generators(spec.model)
        self._has_environment = spec.defines("environment")
        self._models: dict[Mode, Any] = {Mode.UNTOUCHED: spec.model}
        self._twins: dict[tuple[Any, Mode], Any] = {}
        self._roles: dict[Any, tuple[dict[str, str], bool]] = {}
        self.own_cues = [np.array(list(spec.own_cues(kind).values())).T.copy() for kind in spec.species]
        """By species, a row of the individual's own cues for each stage."""
        self.takes_arrays: dict[Any, bool] = {}
        """What `StageInterpreter` has learned of the model."""

    def cues(self, view: Array, mode: Mode) -> Any:
        def run() -> list[Any]:
            seen = call_user(self._model(mode).cues, self.readers.before_actions(*_frozen(view, mode)))
            return unpack(seen, scalars(self.spec.cues))

        return self._repeatably(run)

    def act(self, species: int, strategy: Strategy, view: Array, mode: Mode) -> Any:
        """A strategy's actions; or those of each stage, one after the other."""
        if not self.by_stage(species, strategy):
            return self.act_once(species, strategy, view, mode)
        return [a for cues in self.stage_cues(species, view) for a in self.act_once(species, strategy, cues, mode)]

    def stage_cues(self, species: int, view: Array) -> Array:
        """A row of all cues for each stage."""
        own = self.own_cues[species]
        shared = view[self.view.first_cue :][: len(self.spec.cues)]
        return np.column_stack([np.tile(shared, (len(own), 1)), own])

    def act_once(self, species: int, strategy: Strategy, view: Array, mode: Mode) -> Any:
        """What its `rule` kernel does."""
        read = self.readers.stage_cues[species] if self.by_stage(species, strategy) else self.readers.cues
        kind = self.spec.species[species]
        cues = read(*_frozen(view, mode))
        given: dict[str, Any] = {}
        for name, role in self.roles(species, strategy).items():
            if role == "trait":
                value = strategy._traits[name]  # type: ignore[attr-defined]
                given[name] = Real(value) if isinstance(value, float) and mode in (Mode.IEEE, Mode.WIDE) else value
            elif role == "outlook":
                given[name] = Outlook(self, species, view, mode)
            else:
                given[name] = getattr(cues, name) if role == "cue" else {"cues": cues, "model": self._model(mode)}[role]
        rule = self._rule(strategy, mode)
        slots = scalars(kind.actions)
        actions = self._repeatably(lambda: unpack(call_user(rule, **given), slots), strategy)
        for name, value, (low, high) in zip(kind.actions, actions, kind.bounds, strict=True):
            if not low - SLACK * (high - low) <= value <= high + SLACK * (high - low):
                raise Fault("action", name, value, f"{name} must be in [{low:g}, {high:g}], but `{strategy.label}`")
        return actions

    def residents(self, view: Array, tops: Array, weights: Array, mode: Mode) -> Any:
        """Each coordinate's growth, inflow or change."""

        def run() -> Array:
            model = self._model(mode)
            community = self.readers.community(*_frozen(view, mode))
            here = self._environment(model, self._seen(community, view, mode))
            out = np.zeros(len(weights))
            k = 0
            i = 0
            for kind, name in zip(self.spec.species, self.readers.group_names, strict=True):
                for one in getattr(community, name):
                    if tops[k] > ABSENT:
                        own = slice(i, i + kind.width)
                        action = self._resident_action(k, one, view, mode)
                        self._respond(kind, model, here, action, one.own, weights[own], out[own], mode)
                    k = k + 1
                    i = i + kind.width
            if self.spec.variables:
                values = weights[i:].tolist()
                if self.spec.update:
                    values = unpack(call_user(getattr(model, self.spec.update), here), self.view.variables)
                out[i:] = self._checked(self._variable_names, values) if mode is Mode.WIDE else values
            return out

        return self._repeatably(run)

    def mutants(self, species: int, view: Array, actions: Array, own: Array, weights: Array, mode: Mode) -> Any:
        """The same for mutants, with a row of each array for each. Among several, one that fails gets NaN."""
        kind = self.spec.species[species]
        read_own = self.readers.own[species]

        def run() -> Array:
            model = self._model(mode)
            out = np.empty((len(actions), kind.width))
            here = self._here(model, view, mode)
            for j in range(len(actions)):
                action = self._action(species, actions[j], mode)
                mine = read_own(as_floats(own[j], mode), view)
                try:
                    self._respond(kind, model, here, action, mine, weights[j], out[j], mode)
                except Exception:
                    if len(actions) == 1:
                        raise
                    out[j] = math.nan
            return out

        return self._repeatably(run)

    def matrices(self, species: int, view: Array, mode: Mode) -> Callable[[Array, Array], Any]:
        """A function from a lineage's action and `own` to its matrix in this view."""
        kind = self.spec.species[species]
        model = self._model(mode)
        readers = self.readers
        here = self._here(model, view, mode)

        def matrix(action: Array, own: Array) -> Any:
            if self._own_generators:
                self.mutants(species, view, action[None], own[None], np.ones((1, kind.size)), mode)
            chosen = self._action(species, action, mode)
            mine = readers.own[species](as_floats(own, mode), view) if kind.takes_own else None
            return self._matrix(kind, self._growth(kind, model, here, chosen, mine))

        return matrix

    def draws(self, strategy: Strategy | None = None) -> bool:
        """Whether the model, or this strategy, may draw random numbers."""
        return bool(self._own_generators if strategy is None else self._generators(strategy))

    def _repeatably(self, run: Callable[[], Any], strategy: Strategy | None = None) -> Any:
        generators = self._own_generators if strategy is None else self._own_generators + self._generators(strategy)
        return randomness.twice(run, generators) if generators else run()

    def _action(self, species: int, numbers: Array, mode: Mode) -> Any:
        return self.readers.actions[species](as_floats(numbers, mode), numbers)

    def _resident_action(self, k: int, one: Any, view: Array, mode: Mode) -> Any:
        return one.action

    def _seen(self, community: Any, view: Array, mode: Mode) -> Any:
        """The community as the model is shown it."""
        return community

    def _here(self, model: Any, view: Array, mode: Mode) -> Any:
        return self._environment(model, self._seen(self.readers.community(*_frozen(view, mode)), view, mode))

    def _environment(self, model: Any, community: Any) -> Any:
        return dotted(call_user(model.environment, community)) if self._has_environment else community

    def _growth(self, kind: SpeciesSpec, model: Any, here: Any, action: Any, own: Any) -> Any:
        if not kind.growth:
            return _identity(kind)
        method = getattr(model, kind.growth)
        return call_user(method, action, here, own) if kind.takes_own else call_user(method, action, here)

    def _respond(
        self, kind: SpeciesSpec, model: Any, here: Any, action: Any, own: Any, weights: Array, out: Array, mode: Mode
    ) -> None:
        growth = self._growth(kind, model, here, action, own)
        if kind.structured:
            values = self._inflows(kind, self._matrix(kind, growth), weights[: kind.size], mode)
        else:
            values = unpack(growth, ((kind.growth, None),))
        out[: kind.size] = self._checked([kind.growth] * kind.size, values) if mode is Mode.WIDE else values
        if kind.carries:
            values = [getattr(own, name) for name in kind.carries]
            if kind.carry:
                values = unpack(call_user(getattr(model, kind.carry), action, here, own), scalars(kind.carries))
            out[kind.size :] = self._checked(list(kind.carries), values) if mode is Mode.WIDE else values

    def _matrix(self, kind: SpeciesSpec, growth: Any) -> Any:
        """The matrix that `growth` returned, if no stage gives another less than nothing."""
        matrix = square_matrix(growth, kind.size)
        if not isinstance(matrix, np.ndarray):
            transfers = matrix.data
            if self.spec.continuous:
                transfers = transfers[np.repeat(np.arange(kind.size), np.diff(matrix.indptr)) != matrix.indices]
        elif self.spec.continuous:  # All but the diagonal, without a copy.
            transfers = matrix.ravel()[1:].reshape(kind.size - 1, kind.size + 1)[:, :-1]
        else:
            transfers = matrix
        if transfers.size and (least := transfers.min()) < 0:
            if not (kind.many_stages and least > -_ROUNDING * transfers.max()):
                raise Fault("negative", kind.growth, least)
            return matrix if self.spec.continuous else abs(matrix)
        return matrix

    def _inflows(self, kind: SpeciesSpec, matrix: Any, weights: Array, mode: Mode) -> Any:
        inflows = matrix @ weights
        if not (self.spec.continuous or kind.many_stages or mode is Mode.WIDE or inflows.all()):
            inflows[(inflows == 0) & (matrix @ (weights == 0) > 0)] = STARVED
        return inflows

    def _checked(self, subjects: list[str], values: Any) -> list[float]:
        """Rates and signed values as floats, and the rest as logarithms; or else a Fault."""
        found = []
        for subject, value in zip(subjects, values, strict=True):
            as_it_is = self.spec.continuous or subject in self.spec.signed
            if value < 0 and not as_it_is:
                raise Fault("negative", subject, value)
            if not (abs(value) < HUGE if as_it_is else value < math.inf):
                raise Fault("number", subject, value * math.inf)
            found.append(float(value if as_it_is else wide_log(value)))
        return found

    @functools.cached_property
    def _variable_names(self) -> list[str]:
        return [name for name in self.spec.variables for _ in range(self.spec.length(name))]

    def _model(self, mode: Mode) -> Any:
        if mode not in self._models:
            self._models[mode] = twin(self.spec.model, twin_class(type(self.spec.model), mode), mode)
        return self._models[mode]

    def roles(self, species: int, strategy: Strategy) -> dict[str, str]:
        """What each argument of a strategy receives."""
        return self._read(species, strategy)[0]

    def by_stage(self, species: int, strategy: Strategy) -> bool:
        """Whether it sees the individual's own stage."""
        if isinstance(strategy, Fixed | Lookup):
            return isinstance(strategy, Lookup) and strategy.sees is not None
        return self._read(species, strategy)[1]

    def _read(self, species: int, strategy: Strategy) -> tuple[dict[str, str], bool]:
        key = species, strategy._function if isinstance(strategy, Function) else type(strategy)
        if key not in self._roles:
            kind = self.spec.species[species]
            self._roles[key] = arguments(strategy, self.spec, kind), sees_stage(strategy, self.spec, kind)
        return self._roles[key]

    def _rule(self, strategy: Any, mode: Mode) -> Any:
        function = strategy._function if isinstance(strategy, Function) else None
        if mode is Mode.UNTOUCHED:
            return function or strategy.act
        code: Any = function or type(strategy)
        if (code, mode) not in self._twins:
            linkable = hasattr(function, "__code__") and not hasattr(function, "__self__")
            self._twins[code, mode] = (link(code, mode) if linkable else code) if function else twin_class(code, mode)
        return self._twins[code, mode] if function else twin(strategy, self._twins[code, mode], mode).act


class Outlook:
    """For strategies that reason about the model: what follows if a whole species acts alike.

    It has the actions' bounds `low` and `high`, `environment(action)` and `growth(action, environment)`.
    """

    def __init__(self, interpreter: Interpreter, species: int, view: Array, mode: Mode) -> None:
        self._interpreter = interpreter
        self._kind = interpreter.spec.species[species]
        self._mode = mode
        self._view = view.copy()
        self._read_action = interpreter.readers.actions[species]
        group = interpreter.view.groups[species]
        counts = [int(view[offset]) for offset in group.counts]
        first = group.start + sum(count * width for count, width in zip(counts[:-1], group.widths, strict=False))
        types = self._view[first : first + counts[-1] * group.widths[-1]].reshape(counts[-1], -1)
        self._actions = types[:, ACTIONS : ACTIONS + len(self._kind.actions)]
        self._own = interpreter.readers.own[species]([1.0] * len(interpreter.spec.delays), view)
        self.low, self.high = zip(*self._kind.bounds, strict=True)

    def environment(self, chosen: Array) -> Any:
        interpreter = self._interpreter
        self._actions[:] = chosen
        community = interpreter.readers.community(*_frozen(self._view, self._mode))
        return interpreter._environment(interpreter._model(self._mode), community)

    def growth(self, chosen: Array, here: Any) -> Any:
        action = self._read_action(as_floats(chosen, self._mode), chosen)
        model = self._interpreter._model(self._mode)
        growth = self._interpreter._growth(self._kind, model, here, action, self._own)
        return unpack(growth, ((self._kind.growth, None),))[0]
