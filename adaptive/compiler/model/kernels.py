"""The kernels that call a model's own methods. They are all that is compiled for each model.

They read a view (see `layout.py`) and write what the methods return, as it is. `stepping.py` and `growing.py` do
the rest, and `interpreter.py` does the same as these in Python. Their arguments that end in `_at` are addresses.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import EXTREMES, OK, WORD, address, floats, intrinsic_of, invoke, table_row
from adaptive.compiler.backend.struct_types import dotted, generated
from adaptive.compiler.engine.mutant_growth import MutantKernelArgs
from adaptive.compiler.layout.environment_slots import keep, recall
from adaptive.compiler.layout.fields import Group, Number, numbers
from adaptive.compiler.layout.fields_compiled import reader
from adaptive.compiler.layout.objects import Method, loader, object_maker
from adaptive.compiler.layout.parameter_pack import Form
from adaptive.compiler.layout.return_values import multiplier, projector, scalars, storer
from adaptive.compiler.layout.row import ACTIONS, DENSITY, SHARE, View
from adaptive.compiler.translate.linker import Mode, jit, link
from adaptive.core.constants import ABSENT
from adaptive.core.model.declarations import SpeciesSpec

BLOCK = 8
"""How many rows' growth factors the `products` kernel multiplies at once."""

SAFE = 1e-37
"""A product of BLOCK factors above this can't underflow."""

MAX_UNROLLED_STAGES = 6
"""The most stages that the `projections` kernel keeps in registers."""
SLACK = 1e-12
"""How far rounding may take an action past a bound, as a share of its range."""

_address, _floats, _dotted, _invoke, _table_row = map(intrinsic_of, (address, floats, dotted, invoke, table_row))
_min = EXTREMES["min"]


class Lane(NamedTuple):
    """One resident of the `orbits` kernel: its column among the strategies, its first view, and its densities."""

    column: int
    view_at: int
    series_at: int


def inlined(function: Callable[..., Any]) -> Any:
    return jit(function, inline=True)


def kernel(function: Callable[..., Any]) -> Any:
    return jit(function, inline=False)


class ModelKernels:
    """Makes the kernels of one model. They are compiled when they are first given their arguments' types."""

    def __init__(self, view: View, form: Form, mode: Mode) -> None:
        self.view = view
        self.spec = view.spec
        self.form = form
        self.mode = mode
        self.load = loader(form, mode)

    def cues(self) -> Any:
        """Fills in the view's cues."""
        load = self.load
        read = reader(self.view.before_actions)
        cues = self._method("cues", 1)
        store = storer(scalars(self.spec.cues))
        first = self.view.first_cue

        def perceive(view_at: int, model_at: int) -> int:
            store(cues(load(model_at, 0, 1), read(view_at, 0, 1)), view_at, first, 1)
            return OK

        return kernel(perceive)

    def residents(self) -> Any:
        """Writes each coordinate's growth, inflow or change, given each type's greatest log density and weights."""
        load = self.load
        environment = self._kept_environment()
        respond = self._variables()
        for species in reversed(range(len(self.spec.species))):
            respond = self._species(species, respond)

        def residents(view_at: int, model_at: int, tops_at: int, weights_at: int, out_at: int) -> int:
            model = load(model_at, 0, 1)
            respond(model, environment(model, view_at), view_at, tops_at, weights_at, out_at)
            return OK

        return kernel(residents)

    def mutants(self, species: int) -> Any:
        """The same for mutants `first` to `last`. Each buffer has a row of `count` for each of their numbers."""
        kind = self.spec.species[species]
        load = self.load
        environment = self._recalled_environment()
        respond = self._individual(kind)
        read_action = _action_reader(kind)
        read_own = reader(self.view.own(kind, 0))

        def mutants(
            view_at: int, model_at: int, actions_at: int, own_at: int, weights_at: int, out_at: int,
            count: int, first: int, last: int,
        ) -> int:  # fmt: skip
            model = load(model_at, 0, 1)
            here = environment(model, view_at)
            for j in range(first, last):
                action = read_action(actions_at, j, count)
                own = read_own(own_at, j, count)
                respond(model, here, action, own, weights_at, out_at, j, count)
            return OK

        return kernel(mutants)

    def products(self, species: int, varying: bool) -> Any:
        """Writes each mutant's product of growth factors over BLOCK views; NaN if one is too small to trust.

        The factors stay in registers. If `varying`, there is a set of actions for each view.
        """
        kind = self.spec.species[species]
        load = self.load
        growth = self._growth(kind)
        read_action = _action_reader(kind)
        read_own = reader(self.view.own(kind, 0))
        rows = len(kind.actions) if varying else 0
        four = self._four_environments()

        @inlined
        def factor(model: Any, here: Any, actions_at: int, j: int, count: int) -> float:
            action = read_action(actions_at, j, count)
            value = float(growth(model, action, here, read_own(actions_at, 0, 0)))
            return math.nan if varying and math.isnan(action[0]) else value

        @inlined
        def product(model: Any, heres: Any, actions_at: int, j: int, count: int) -> tuple[float, bool]:
            a = factor(model, heres[0], actions_at, j, count)
            b = factor(model, heres[1], actions_at, j + rows * count, count)
            c = factor(model, heres[2], actions_at, j + 2 * rows * count, count)
            d = factor(model, heres[3], actions_at, j + 3 * rows * count, count)
            return (a * b) * (c * d), (a > SAFE) & (b > SAFE) & (c > SAFE) & (d > SAFE)

        def products(view_at: int, step: int, model_at: int, actions_at: int, out_at: int, count: int) -> int:
            model = load(model_at, 0, 1)
            out = _floats(out_at)
            early = four(model, view_at, step)
            late = four(model, view_at + 4 * step, step)
            for j in range(count):
                first, safe = product(model, early, actions_at, j, count)
                second, also_safe = product(model, late, actions_at, j + 4 * rows * count, count)
                out[j] = first * second if safe & also_safe else math.nan
            return OK

        return kernel(products)

    def projections(self, species: int, varying: bool) -> Any:
        """The same for mutants with a few stages, whose state is at `state_at`. Their new shares follow the product."""
        kind = self.spec.species[species]
        load = self.load
        size = self.spec.species[species].size
        growth = self._growth(kind)
        read_action = _action_reader(kind)
        read_own = reader(self.view.own(kind, 0))
        rows = len(kind.actions) if varying else 0
        four = self._four_environments()
        project = projector(size)
        read_shares = reader(Group(tuple(Number(1 + i) for i in range(size))))

        @inlined
        def once(model: Any, here: Any, actions_at: int, j: int, count: int, vector: Any) -> Any:
            """The next vector, its sum, and a margin that is negative if these can't be trusted."""
            action = read_action(actions_at, j, count)
            image, total, least = project(growth(model, action, here, read_own(actions_at, 0, 0)), vector)
            return image, total, -1.0 if varying and math.isnan(action[0]) else _min(least, total - SAFE)

        @inlined
        def four_times(model: Any, heres: Any, actions_at: int, j: int, count: int, vector: Any) -> Any:
            vector, _, a = once(model, heres[0], actions_at, j, count, vector)
            vector, _, b = once(model, heres[1], actions_at, j + rows * count, count, vector)
            vector, _, c = once(model, heres[2], actions_at, j + 2 * rows * count, count, vector)
            vector, total, d = once(model, heres[3], actions_at, j + 3 * rows * count, count, vector)
            return vector, total, _min(_min(a, b), _min(c, d))

        store = storer(scalars(tuple(f"share{i}" for i in range(size))))
        scaled = inlined(generated(f"def f(v, by): return ({''.join(f'v[{i}] * by, ' for i in range(size))})"))

        def projections(
            view_at: int, step: int, model_at: int, actions_at: int, state_at: int, out_at: int, count: int
        ) -> int:
            model = load(model_at, 0, 1)
            out = _floats(out_at)
            early = four(model, view_at, step)
            late = four(model, view_at + 4 * step, step)
            for j in range(count):
                vector, _, first = four_times(model, early, actions_at, j, count, read_shares(state_at, j, count))
                vector, total, second = four_times(model, late, actions_at, j + 4 * rows * count, count, vector)
                out[j] = total if _min(first, second) >= 0 else math.nan
                store(scaled(vector, 1 / total), out_at, j + count, count)
            return OK

        return kernel(projections)

    def orbits(self) -> Any:
        """Takes `steps` of each of several residents that are one density, a step of each in turn.

        A step must wait for the one before, so those of other residents fill the time. Each reads its density from
        its series, from `first` on, and writes the next. `actions_at` is as for `mutants`.
        """
        view = self.view
        load = self.load
        environment = self._kept_environment()
        (kind,) = self.spec.species
        present = view.present
        total = view.present + view.total
        counts = view.counts
        growth = self._growth(kind)
        read_action = _action_reader(kind)
        read_own = reader(view.own(kind, 0))
        own = view.types
        size = len(kind.actions)

        def orbits(
            brief_at: int, lanes_at: int, lanes: int, actions_at: int, count: int,
            row_step: int, first: int, steps: int,
        ) -> int:  # fmt: skip
            brief = _table_row(MutantKernelArgs, brief_at, 0)
            model = load(brief.model_at, 0, 1)
            actions = _floats(actions_at)
            for t in range(steps):
                for k in range(lanes):
                    lane = _table_row(Lane, lanes_at, k)
                    view_at = lane.view_at + t * row_step
                    series = _floats(lane.series_at)
                    j = lane.column
                    seen = _floats(view_at)
                    density = series[first + t]
                    seen[present] = seen[total] = density
                    if brief.varying:
                        given = (view_at, brief.model_at, brief.pack_at, brief.bounds_at, actions_at, count, j, j + 1)
                        if _invoke(brief.rule, given) != OK:
                            actions[j] = math.nan
                    for i in range(size):
                        seen[own + ACTIONS + i] = actions[i * count + j]
                    seen[own + DENSITY] = density
                    seen[own + SHARE] = 1.0
                    seen[counts] = 1.0
                    here = environment(model, view_at)
                    action = read_action(view_at, own + ACTIONS, 1)
                    factor = float(growth(model, action, here, read_own(view_at, 0, 0)))
                    series[first + t + 1] = math.nan if math.isnan(action[0]) else density * factor
            return OK

        return kernel(orbits)

    def _four_environments(self) -> Any:
        environment = self._recalled_environment()

        def four(model: Any, view_at: int, step: int) -> Any:
            a = environment(model, view_at)
            b = environment(model, view_at + step)
            return a, b, environment(model, view_at + 2 * step), environment(model, view_at + 3 * step)

        return inlined(four)

    def _method(self, name: str, arguments: int) -> Any:
        """A compiled function of the model and this many arguments."""
        names = ", ".join(f"argument{i}" for i in range(arguments))
        return inlined(generated(f"def f(model, {names}): return model.{name}({names})"))

    def _environment(self, inline: bool = True) -> Any:
        read = reader(self.view.community)
        if not self.spec.defines("environment"):
            return inlined(lambda model, view_at: read(view_at, 0, 1))
        return jit(lambda model, view_at: _dotted(model.environment(read(view_at, 0, 1))), inline)

    def _kept_environment(self) -> Any:
        """The same, kept in the view. A model with arrays may hold part of its environment in those, so can't be."""
        compute = self._environment()
        if self.view.kept is None or self.form.has_arrays:
            return compute
        offset = WORD * self.view.kept

        def environment(model: Any, view_at: int) -> Any:
            here = compute(model, view_at)
            keep(here, view_at + offset)
            return here

        return inlined(environment)

    def _recalled_environment(self) -> Any:
        compute = self._environment(inline=False)
        if self.view.kept is None or self.form.has_arrays:
            return compute
        offset = WORD * self.view.kept
        return inlined(lambda model, view_at: recall(compute, model, view_at, view_at + offset))

    def _growth(self, kind: SpeciesSpec) -> Any:
        """A compiled function of the model, an action, the environment and `own`."""
        if not kind.growth:
            same = np.eye(kind.size) if kind.structured else 1.0
            return inlined(lambda model, action, here, own: same)
        passed = "action, here, own" if kind.takes_own else "action, here"
        return inlined(generated(f"def f(model, action, here, own): return model.{kind.growth}({passed})"))

    def _individual(self, kind: SpeciesSpec) -> Any:
        """Writes one lineage's growth, or its matrix times its weights; and then the change of what it carries."""
        growth = self._growth(kind)
        store = storer(scalars((kind.growth,)))
        size = kind.size
        multiply = multiplier(size, self.spec.continuous)

        def single(
            model: Any, here: Any, action: Any, own: Any, weights_at: int, out_at: int, j: int, count: int
        ) -> None:
            store(growth(model, action, here, own), out_at, j, count)

        def staged(
            model: Any, here: Any, action: Any, own: Any, weights_at: int, out_at: int, j: int, count: int
        ) -> None:
            multiply(growth(model, action, here, own), weights_at, out_at, j, count)

        grow = inlined(staged if kind.structured else single)
        if not kind.carries:
            return grow
        kept = f"def f(model, action, here, own): return ({''.join(f'own.{name}, ' for name in kind.carries)})"
        carry = self._method(kind.carry, 3) if kind.carry else inlined(generated(kept))
        store_carried = storer(scalars(kind.carries))

        def carrying(
            model: Any, here: Any, action: Any, own: Any, weights_at: int, out_at: int, j: int, count: int
        ) -> None:
            grow(model, here, action, own, weights_at, out_at, j, count)
            store_carried(carry(model, action, here, own), out_at, j + size * count, count)

        return inlined(carrying)

    def _species(self, species: int, rest: Any) -> Any:
        """Writes the output of each type of one species, and leaves what follows it to `rest`."""
        kind = self.spec.species[species]
        read = reader(self.view.groups[species])
        respond = self._individual(kind)
        step = WORD * kind.width

        def each_type(model: Any, here: Any, view_at: int, tops_at: int, weights_at: int, out_at: int) -> None:
            for one in read(view_at, 0, 1):
                if _floats(tops_at)[0] > ABSENT:
                    respond(model, here, one.action, one.own, weights_at, out_at, 0, 1)
                tops_at = tops_at + WORD
                weights_at = weights_at + step
                out_at = out_at + step
            rest(model, here, view_at, tops_at, weights_at, out_at)

        return inlined(each_type)

    def _variables(self) -> Any:
        store = storer(self.view.variables)
        method = self._method(self.spec.update or "update", 1)
        count = sum(map(self.spec.length, self.spec.variables))

        def update(model: Any, here: Any, view_at: int, tops_at: int, weights_at: int, out_at: int) -> None:
            store(method(model, here), out_at, 0, 1)

        def unchanged(model: Any, here: Any, view_at: int, tops_at: int, weights_at: int, out_at: int) -> None:
            for i in range(count):
                _floats(out_at)[i] = _floats(weights_at)[i]

        return inlined(update if self.spec.variables and self.spec.update else unchanged)

    def rule(self, species: int, form: Form, roles: tuple[tuple[str, str], ...], by_stage: bool) -> Any:
        """Writes the actions of strategies `first` to `last`, as for `mutants`. The first is NaN if any isn't allowed.

        `roles` says what each argument of the strategy receives. An outlook changes the view that it is given. If
        the strategy acts `by_stage`, it is given one stage's cues in place of the view.
        """
        kind = self.spec.species[species]
        load_model = self.load
        load_rule = loader(form, self.mode)
        read_cues = reader(self.view.stage_cues(kind) if by_stage else self.view.cues)
        store = storer(scalars(kind.actions))
        size = len(kind.actions)
        act = self._act(species, form, dict(roles))
        read_bounds = reader(numbers("bounds", tuple(f"end{i}" for i in range(2 * size)), 0))

        def rule(
            view_at: int, model_at: int, rules_at: int, bounds_at: int, actions_at: int,
            count: int, first: int, last: int,
        ) -> int:  # fmt: skip
            model = load_model(model_at, 0, 1)
            cues = read_cues(view_at, 0, 1)
            ends = read_bounds(bounds_at, 0, 1)
            actions = _floats(actions_at)
            for j in range(first, last):
                strategy = load_rule(rules_at, j, count)
                store(act(strategy, cues, model, view_at, ends), actions_at, j, count)
                allowed = True
                for i in range(size):
                    low = ends[i]
                    high = ends[size + i]
                    value = actions[i * count + j]
                    allowed &= (value >= low - SLACK * (high - low)) & (value <= high + SLACK * (high - low))
                actions[j] = actions[j] if allowed else math.nan
            return OK

        return kernel(rule)

    def _act(self, species: int, form: Form, roles: dict[str, str]) -> Any:
        """The call of a strategy, whose arguments are chosen by name and so have to be written out."""
        given = {"cue": "cues.{}", "trait": "strategy.{}", "cues": "cues", "model": "model"}
        given["outlook"] = "outlook(view_at, model, ends)"
        passed = ", ".join(f"{name}={given[role].format(name)}" for name, role in roles.items())
        names = {"outlook": self._outlook(species)} if "outlook" in roles.values() else {}
        if not isinstance(form.code, type):
            names["function"] = link(form.code, self.mode)
        called = "function" if "function" in names else "strategy.act"
        return inlined(generated(f"def f(strategy, cues, model, view_at, ends): return {called}({passed})", **names))

    def _outlook(self, species: int) -> Any:
        """Makes the compiled form of `interpreter.Outlook`."""
        kind = self.spec.species[species]
        group = self.view.groups[species]
        environment = self._environment(inline=False)
        growth = self._growth(kind)
        size = len(kind.actions)
        first = group.start + ACTIONS
        counts = group.counts
        widths = group.widths
        read_action = _action_reader(kind)
        read_own = reader(self.view.own(kind, 0))

        def made_by(outlook: Any, chosen: Any) -> Any:
            view = _floats(outlook.view_at)
            start = first
            for earlier in range(species):
                start += int(view[counts[earlier]]) * widths[earlier]
            for k in range(int(view[counts[species]])):
                for i in range(size):
                    view[start + k * widths[species] + i] = chosen[i]
            return environment(outlook.model, outlook.view_at)

        def growth_of(outlook: Any, chosen: Any, here: Any) -> float:
            return float(
                growth(outlook.model, read_action(_address(chosen), 0, 1), here, read_own(outlook.view_at, 0, 0))
            )

        compiled = {"environment": kernel(made_by), "growth": inlined(growth_of)}
        methods = {name: Method(one.py_func, lambda one=one: one, True) for name, one in compiled.items()}  # type: ignore[misc]
        make = object_maker(("view_at", "model", "low", "high"), methods)
        lows, highs = ("".join(f"ends[{first + i}], " for i in range(size)) for first in (0, size))
        return inlined(generated(f"def f(at, model, ends): return make((at, model, ({lows}), ({highs})))", make=make))


def _action_reader(kind: SpeciesSpec) -> Any:
    return reader(numbers("action", kind.actions, 0))
