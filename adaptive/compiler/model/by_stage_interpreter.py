"""Strategies that see the individual's own stage, run in Python. `engine/by_stage.py` explains the method.

Such a strategy is said to *act by stage*. A type that has one is shown to the model as several types, called its
*parts*. Here all the stages that take the same actions form one part, and need one call of the model. With many stages,
the model may instead be called once, with each action as an array that has a value for each stage. That is done only
after a trial has shown that it gives the same result, as code that uses NumPy usually does. The model is then said to
*take arrays*.

A type's `log_scales` entry and its `weights` give its stages' densities, as `engine/fill_view.py` defines.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.layout.return_values import square_matrix
from adaptive.compiler.layout.row import Layout
from adaptive.compiler.model.interpreter import Interpreter
from adaptive.compiler.model.readers import as_floats
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.model.declarations import SpeciesSpec

_TRIAL_TOLERANCE = 1e-9
"""Two ways of calling the model agree if their results are within this relative difference, which allows rounding."""

_TRIAL_ACTIONS = 7
"""The number of distinct sets of actions that a trial spreads over the stages. Each costs a call of the model."""


class _StageActions(NamedTuple):
    """Stands for the `action` of a lineage that acts by stage. `actions` has the shape (stages, actions)."""

    actions: Array
    mode: Mode


class StageInterpreter(Interpreter):
    """An interpreter for communities of one layout, in which residents or mutants may act by stage.

    It shares all its caches with the `plain` interpreter. One of them is `takes_arrays`, which holds the results of the
    trials with arrays of actions: the key is a species' name for the trial of its growth, and a `Layout` for the trial
    of the environment.
    """

    def __init__(self, plain: Interpreter, layout: Layout) -> None:
        vars(self).update(vars(plain))
        self._plain = plain
        self._layout = layout
        self._separate_all_stages = False
        """True during the trial in which stages are separate parts even if they act alike."""
        self._reverse_parts = False
        """True during the trial in which each type's parts are listed backwards."""

    # Trials of the model.

    def try_growth_with_arrays(self, species: int, view: Array) -> None:
        """Find out, once, whether the growth of a species with many stages takes arrays. `view` must be filled in."""
        species_spec = self.spec.species[species]
        if not species_spec.many_stages or species_spec.name in self.takes_arrays:
            return

        def growth() -> Any:
            actions = _trial_actions(species_spec)
            matrix = self.matrix_function(species, view, Mode.UNTOUCHED)(actions.ravel(), np.zeros(0))
            # A sparse matrix is compared by its product with an irregular vector.
            return matrix if isinstance(matrix, np.ndarray) else matrix @ actions[:, 0]

        self._try_with_arrays(species_spec.name, growth)

    def try_residents(self, view: Array, log_scales: Array, weights: Array) -> None:
        """Raise a ModelError if splitting types into parts misleads the model. Then test whether it takes arrays.

        The arguments are those of `residents`, for a view that is filled in. If the model itself fails in that view,
        the failure is ignored here, and is explained when the analysis meets it.
        """
        layout = self._layout
        view = view.copy()

        def output() -> Any:
            return self.residents(view, log_scales, weights, Mode.UNTOUCHED)

        # If all stages take the type's mean action, its parts must have the same effect as the whole type.
        for k in layout.stage_action_offsets:
            actions, _ = self._actions_and_shares(view, k)
            mean_slot = layout.places[k].actions.start - layout.view_start
            actions[:] = view[mean_slot : mean_slot + actions.shape[1]]
        is_sound = True
        self._separate_all_stages = True
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            is_sound = _outputs_agree(output(), self._plain.residents(view, log_scales, weights, Mode.UNTOUCHED))
        self._separate_all_stages = False

        # If the stages act differently, the order of the parts must not matter.
        for k in layout.stage_action_offsets:
            actions, _ = self._actions_and_shares(view, k)
            actions[:] = _trial_actions(self._species_spec_of(k))
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            forwards = output()
            self._reverse_parts = True
            is_sound = is_sound and _outputs_agree(output(), forwards)
        self._reverse_parts = False

        if not is_sound:
            raise ModelError(
                "A strategy that sees the individual's own stage appears in `community.types` as one type for each "
                f"stage, but that changes what {self.spec.label} gives. Sum over all the types, each weighted by "
                "its density or share."
            )
        for k in layout.stage_action_offsets:
            self.try_growth_with_arrays(layout.places[k].species, view)
        if all(self._species_spec_of(k).many_stages for k in layout.stage_action_offsets):
            self._try_with_arrays(layout, output)

    def _try_with_arrays(self, key: Any, compute: Callable[[], Any]) -> None:
        """Set `takes_arrays[key]` to True if `compute` gives the same result with arrays of actions as part by part.

        If the results differ, or `compute` fails, set it to False.
        """
        self.takes_arrays[key] = False
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            part_by_part = compute()
            agree = False
            try:
                self.takes_arrays[key] = True
                agree = np.allclose(compute(), part_by_part, rtol=_TRIAL_TOLERANCE, atol=0)
            finally:
                self.takes_arrays[key] = bool(agree)

    # The actions of each stage.

    def store_stage_actions(self, k: int, actions: Array, weights: Array, view: Array) -> Array:
        """Write type `k`'s actions by stage, and its stages' shares, into `view`. Return its mean of each action.

        `actions` has the shape (stages * actions,), and `weights` the shape (stages,).
        """
        stored_actions, shares = self._actions_and_shares(view, k)
        stored_actions[:] = actions.reshape(stored_actions.shape)
        shares[:] = weights / weights.sum()
        return np.asarray(shares @ stored_actions)

    def _species_spec_of(self, k: int) -> SpeciesSpec:
        return self.spec.species[self._layout.places[k].species]

    def _actions_and_shares(self, view: Array, k: int) -> tuple[Array, Array]:
        """Return the writable parts of `view` that hold type `k`'s actions by stage, and its stages' shares.

        Their shapes are (stages, actions) and (stages,).
        """
        species_spec = self._species_spec_of(k)
        stages = species_spec.size
        first_action = self._layout.stage_action_offsets[k]
        first_share = first_action + stages * len(species_spec.actions)
        return view[first_action:first_share].reshape(stages, -1), view[first_share : first_share + stages]

    def _distinct_actions(self, actions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each distinct row of `actions`, of shape (stages, actions), with a mask of the stages that take it."""
        if self._separate_all_stages:
            distinct = actions
            part_of_stage = np.arange(len(actions))
        else:
            distinct, part_of_stage = np.unique(actions, axis=0, return_inverse=True)
        for part, part_actions in enumerate(distinct):
            yield part_actions, part_of_stage.ravel() == part

    def _action_object(self, species_spec: SpeciesSpec, actions: Array, mode: Mode) -> Any:
        """Return the `action` for the model. Its fields are arrays if `actions` has the shape (stages, actions)."""
        values = as_floats(actions, mode) if actions.ndim == 1 else list(actions.T.copy())
        return self.readers.action[self.spec.species.index(species_spec)](values, actions)

    # What the model is shown.

    def _mutant_action(self, species: int, actions: Array, mode: Mode) -> Any:
        """Return the `action` that `growth` takes. `actions` is one set of actions, or one for each stage in turn."""
        species_spec = self.spec.species[species]
        if len(actions) == len(species_spec.actions):
            return super()._mutant_action(species, actions, mode)
        return _StageActions(actions.reshape(species_spec.size, -1), mode)

    def _resident_action(self, k: int, resident: Any, view: Array, mode: Mode) -> Any:
        if k not in self._layout.stage_action_offsets:
            return resident.action
        actions, _ = self._actions_and_shares(view, k)
        return _StageActions(actions, mode)

    def _community_as_shown(self, community: Any, view: Array, mode: Mode) -> Any:
        """Return the community with each type that acts by stage replaced by its parts."""
        layout = self._layout
        if not layout.stage_action_offsets:
            return community
        changes = {}
        for species in {layout.places[k].species for k in layout.stage_action_offsets}:
            field = self.readers.type_fields[species]
            shown: list[Any] = []
            for k, resident in zip(layout.types(species), getattr(community, field), strict=True):
                parts = self._split_type(k, resident, view, mode)
                shown += reversed(parts) if self._reverse_parts else parts
            changes[field] = tuple(shown)
        return community._replace(**changes)

    def _split_type(self, k: int, resident: Any, view: Array, mode: Mode) -> list[Any]:
        """Return the entries that replace `resident`, the entry of type `k`, in the community that the model sees.

        There is one for each distinct action, with only those stages that take it. If the environment takes arrays,
        there is one entry, whose actions are arrays.
        """
        if k not in self._layout.stage_action_offsets:
            return [resident]
        species_spec = self._species_spec_of(k)
        actions, shares = self._actions_and_shares(view, k)
        if self.takes_arrays.get(self._layout) and mode is Mode.UNTOUCHED:
            return [resident._replace(action=self._action_object(species_spec, actions, mode))]
        parts = []
        for part_actions, in_part in self._distinct_actions(actions):
            stage_densities = {}
            first = 0
            for name in species_spec.stages:  # A name is one stage, or all the classes of a mesh.
                mask = in_part[first : first + self.spec.length(name)]
                stage_densities[name] = getattr(resident, name) * (mask if name in self.spec.meshes else float(mask[0]))
                first += len(mask)
            share = float(shares[in_part].sum())
            part = resident._replace(
                action=self._action_object(species_spec, part_actions, mode),
                density=resident.density * share,
                share=resident.share * share,
                **stage_densities,
            )
            parts.append(part)
        return parts

    def growth(self, species_spec: SpeciesSpec, model: Any, environment: Any, action: Any, own: Any) -> Any:
        """Return a lineage's growth or matrix. If it acts by stage, column s is that for the action of stage s."""
        plain_growth = super().growth
        if not isinstance(action, _StageActions):
            return plain_growth(species_spec, model, environment, action, own)
        actions, mode = action
        if self.takes_arrays.get(species_spec.name) and mode is Mode.UNTOUCHED:
            return plain_growth(species_spec, model, environment, self._action_object(species_spec, actions, mode), own)
        combined: Any = None
        for part_actions, in_part in self._distinct_actions(actions):
            part_action = self._action_object(species_spec, part_actions, mode)
            matrix = square_matrix(plain_growth(species_spec, model, environment, part_action, own), species_spec.size)
            if isinstance(matrix, np.ndarray):
                if combined is None:
                    combined = np.zeros(matrix.shape, object if mode is Mode.WIDE else float)
                combined[:, in_part] = matrix[:, in_part]
            else:  # The matrix is sparse, so the model has imported scipy.sparse.
                columns = matrix @ sys.modules["scipy.sparse"].diags(in_part.astype(float))
                combined = columns if combined is None else combined + columns
        return combined


def _outputs_agree(output: Array, reference: Array) -> bool:
    """True if two outputs of the model differ by no more than rounding, measured against the largest entry."""
    absolute_tolerance = _TRIAL_TOLERANCE * abs(reference).max()
    return np.allclose(output, reference, rtol=_TRIAL_TOLERANCE, atol=absolute_tolerance, equal_nan=True)


def _trial_actions(species_spec: SpeciesSpec) -> Array:
    """Return actions that vary irregularly among stages, and are the same at each call; shape (stages, actions)."""
    stages = species_spec.size
    rng = np.random.default_rng(0)
    # The first stages all differ, and the others repeat their actions at random.
    choice_of_stage = np.concatenate([np.arange(_TRIAL_ACTIONS), rng.integers(_TRIAL_ACTIONS, size=stages)])[:stages]
    low, high = np.array(species_spec.bounds).T
    choices = low + rng.random((_TRIAL_ACTIONS, len(low))) * (high - low)
    return np.asarray(choices[choice_of_stage])
