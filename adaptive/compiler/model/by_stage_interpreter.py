"""Strategies that see the individual's own stage, in Python. See `by_stage.py`.

Stages that act alike are taken together. With many stages, the model is given each action as an array with a value for
each stage, if it has been shown to give the same that way: NumPy code usually does.
"""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adaptive.compiler.layout.return_values import square_matrix
from adaptive.compiler.layout.row import Layout
from adaptive.compiler.model.interpreter import Interpreter, as_floats
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.model.declarations import SpeciesSpec

_SAME = 1e-9


class StageInterpreter(Interpreter):
    """The interpreter for one layout. An action may be an array, with a row for each stage."""

    def __init__(self, plain: Interpreter, layout: Layout) -> None:
        vars(self).update(vars(plain))
        self._plain = plain
        self._layout = layout
        self._apart = False
        """Whether even stages that act alike are taken one by one."""
        self._order = 1
        """-1 while a type's stages are listed backwards, to test that this changes nothing."""

    def learn(self, species: int, view: Array) -> None:
        """Find out whether this species' growth takes arrays. `view` has been filled in."""
        kind = self.spec.species[species]
        if kind.many_stages and kind.name not in self.takes_arrays:

            def dense() -> Any:
                matrix = self.matrices(species, view, Mode.UNTOUCHED)(_varied(kind).ravel(), np.zeros(0))
                return matrix if isinstance(matrix, np.ndarray) else matrix @ _varied(kind)[:, 0]

            self._try_arrays(kind.name, dense)

    def learn_residents(self, view: Array, tops: Array, weights: Array) -> None:
        """The same for the environment; and refuse a model that would be misled by split types."""
        view = view.copy()
        layout = self._layout

        def step() -> Any:
            return self.residents(view, tops, weights, Mode.UNTOUCHED)

        def agree(one: Array, other: Array) -> bool:
            return np.allclose(one, other, rtol=_SAME, atol=_SAME * abs(other).max(), equal_nan=True)

        for k in layout.choices:
            mean = view[layout.places[k].actions.start - layout.inputs :][: self._width(k)]
            self._choices(view, k)[0][:] = mean
        self._apart = True
        alike = True
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # Any failure is explained when it is met.
            alike = agree(step(), self._plain.residents(view, tops, weights, Mode.UNTOUCHED))
        self._apart = False
        for k in layout.choices:
            self._choices(view, k)[0][:] = _varied(self.spec.species[layout.places[k].species])
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            forwards = step()
            self._order = -1
            alike = alike and agree(step(), forwards)
        self._order = 1
        if not alike:
            raise ModelError(
                "A strategy that sees the individual's own stage appears in `community.types` as one type for each "
                f"stage, but that changes what {self.spec.label} gives. Sum over all the types, each weighted by "
                "its density or share."
            )
        for k in layout.choices:
            self.learn(layout.places[k].species, view)
        if all(self.spec.species[layout.places[k].species].many_stages for k in layout.choices):
            self._try_arrays(layout, step)

    def _try_arrays(self, key: Any, work: Callable[[], Any]) -> None:
        self.takes_arrays[key] = False
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            one_by_one = work()
            alike = False
            try:
                self.takes_arrays[key] = True
                alike = np.allclose(work(), one_by_one, rtol=_SAME, atol=0)
            finally:
                self.takes_arrays[key] = bool(alike)

    def _width(self, k: int) -> int:
        return len(self.spec.species[self._layout.places[k].species].actions)

    def _choices(self, view: Array, k: int) -> tuple[Array, Array]:
        """One type's actions, a row for each stage, and the stages' shares."""
        size = len(self._layout.places[k].stages)
        tail = view[self._layout.choices[k] :]
        count = size * self._width(k)
        return tail[:count].reshape(size, -1), tail[count : count + size]

    def _groups(self, actions: Array) -> Iterator[tuple[Array, Array]]:
        """Each distinct action, and which stages take it."""
        distinct, which = np.unique(actions, axis=0, return_inverse=True)
        if self._apart:
            distinct = actions
            which = np.arange(len(actions))
        return ((action, which.ravel() == i) for i, action in enumerate(distinct))

    def _struct(self, kind: SpeciesSpec, numbers: Any, mode: Mode) -> Any:
        values = as_floats(numbers, mode) if numbers.ndim == 1 else list(numbers.T.copy())
        return self.readers.actions[self.spec.species.index(kind)](values, numbers)

    def take_up(self, k: int, actions: Array, weights: Array, view: Array) -> Array:
        """Write a resident's actions by stage to the view, and return their mean."""
        chosen, shares = self._choices(view, k)
        chosen[:] = actions.reshape(chosen.shape)
        shares[:] = weights / weights.sum()
        return np.asarray(shares @ chosen)

    def _action(self, species: int, numbers: Array, mode: Mode) -> Any:
        kind = self.spec.species[species]
        if len(numbers) == len(kind.actions):
            return super()._action(species, numbers, mode)
        return _ByStage(numbers.reshape(kind.size, -1), mode)

    def _resident_action(self, k: int, one: Any, view: Array, mode: Mode) -> Any:
        return _ByStage(self._choices(view, k)[0], mode) if k in self._layout.choices else one.action

    def _seen(self, community: Any, view: Array, mode: Mode) -> Any:
        layout = self._layout
        changes = {}
        if not layout.choices:
            return community
        for species in {layout.places[k].species for k in layout.choices}:
            name = self.readers.group_names[species]
            kind = self.spec.species[species]
            types = zip(layout.types(species), getattr(community, name), strict=True)
            parts = ([*self._parts(kind, k, one, view, mode)][:: self._order] for k, one in types)
            changes[name] = tuple(itertools.chain(*parts))
        return community._replace(**changes)

    def _parts(self, kind: SpeciesSpec, k: int, one: Any, view: Array, mode: Mode) -> Iterator[Any]:
        if k not in self._layout.choices:
            yield one
            return
        actions, shares = self._choices(view, k)
        if self.takes_arrays.get(self._layout) and mode is Mode.UNTOUCHED:
            yield one._replace(action=self._struct(kind, actions, mode))
            return
        for action, taking in self._groups(actions):
            share = float(shares[taking].sum())
            stages = {}
            first = 0
            for name in kind.stages:
                mask = taking[first : first + self.spec.length(name)]
                stages[name] = getattr(one, name) * (mask if name in self.spec.meshes else float(mask[0]))
                first += len(mask)
            own = {
                "action": self._struct(kind, action, mode),
                "density": one.density * share,
                "share": one.share * share,
            }
            yield one._replace(**own, **stages)

    def _growth(self, kind: SpeciesSpec, model: Any, here: Any, action: Any, own: Any) -> Any:
        whole = super()._growth
        if not isinstance(action, _ByStage):
            return whole(kind, model, here, action, own)
        numbers = action.numbers
        mode = action.mode
        if self.takes_arrays.get(kind.name) and mode is Mode.UNTOUCHED:
            return whole(kind, model, here, self._struct(kind, numbers, mode), own)
        total: Any = None
        for chosen, taking in self._groups(numbers):
            matrix = square_matrix(whole(kind, model, here, self._struct(kind, chosen, mode), own), kind.size)
            if not isinstance(matrix, np.ndarray):
                part = matrix @ sys.modules["scipy.sparse"].diags(taking.astype(float))
                total = part if total is None else total + part
                continue
            if total is None:
                total = np.zeros(matrix.shape, object if mode is Mode.WIDE else float)
            total[:, taking] = matrix[:, taking]
        return total


class _ByStage:
    def __init__(self, numbers: Array, mode: Mode) -> None:
        self.numbers = numbers
        self.mode = mode


def _varied(kind: SpeciesSpec) -> Array:
    """Actions that differ from stage to stage, with no pattern. There are only a few, to keep the test quick."""
    low, high = np.array(kind.bounds).T
    rng = np.random.default_rng(0)
    chosen = np.concatenate([np.arange(7), rng.integers(7, size=kind.size)])[: kind.size]
    return np.asarray((low + rng.random((7, len(low))) * (high - low))[chosen])
