"""The search behind `derive`: moving the residents' table towards the best reply to it, until nothing can be gained.

The search goes in rounds. Each round adjusts the knots, moves the entries along their selection gradient, and then
lets the residents settle with the new table. The early rounds disturb the residents' states, less and less, so that the
rule is also right beside its attractor.

A knot is one point of a grid of cues. A `table` here has the actions at each knot, shape (knots, actions), and an entry
is one action at one knot. A gain is an increase in a mutant's exponent, and the threshold is the largest gain that
counts as none. A gain "per visit" is divided by the knot's weight, which is roughly how often the knot is used. Hidden
noise is noise that no cue shows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.rules import table_fitting, table_selection
from adaptive.invasion.rules.action_values import ActionValues, HiddenNoise, ImmediateValues
from adaptive.invasion.rules.bound import action_values_on
from adaptive.invasion.rules.disturbed_states import kick_orbit, scatter_states
from adaptive.invasion.rules.knots import Knots, Placing
from adaptive.invasion.rules.table_selection import TableSelection
from adaptive.runtime.progress import activity


class RoundSettings(NamedTuple):
    """The settings of one round.

    disturbance: the standard deviation of the random changes that are made to log densities.
    step: each entry's first step, as a share of its action's range.
    sample: the number of states at which selection is measured, as a share of the most that are allowed.
    moves: the greatest number of times that the entries are moved.
    """

    disturbance: float
    step: float
    sample: float = 1.0
    moves: int = 50


_ROUNDS = (
    RoundSettings(disturbance=0.4, step=0.1, sample=0.25),
    RoundSettings(disturbance=0.4, step=0.1, sample=0.25),
    RoundSettings(disturbance=0.3, step=0.05, sample=0.25),
    RoundSettings(disturbance=0.3, step=0.05, sample=0.5),
    RoundSettings(disturbance=0.2, step=0.02, sample=0.5),
    RoundSettings(disturbance=0.2, step=0.02),
    RoundSettings(disturbance=0.1, step=0.01),
    RoundSettings(disturbance=0.1, step=0.01),
    RoundSettings(disturbance=0.05, step=0.003),
    RoundSettings(disturbance=0.05, step=0.003),
    RoundSettings(disturbance=0.0, step=0.001),
    RoundSettings(disturbance=0.0, step=0.001),
    RoundSettings(disturbance=0.0, step=0.0003),
    RoundSettings(disturbance=0.0, step=0.0003),
)
"""The rounds for a model without noise."""

_NOISY_ROUNDS = (
    RoundSettings(disturbance=0.0, step=0.1, sample=0.1, moves=25),
    RoundSettings(disturbance=0.0, step=0.03, sample=0.1, moves=15),
    RoundSettings(disturbance=0.0, step=0.02, sample=0.2, moves=12),
    RoundSettings(disturbance=0.0, step=0.01, sample=0.5, moves=10),
    RoundSettings(disturbance=0.0, step=0.003, moves=8),
    RoundSettings(disturbance=0.0, step=0.002, moves=8),
)
"""The rounds for a model with noise.

They add no disturbance, since the noise disturbs the states by itself. They have fewer moves, since noise needs many
more states, and makes selection smoother.
"""

_COARSE_ROUNDS = 3
"""The number of early rounds in which the attractor still moves far, so that the knots are placed afresh."""

_NOISY_COARSE_ROUNDS = 2
"""The number that replaces `_COARSE_ROUNDS` for a model with noise."""

_COMPARED_ROUNDS = 4
"""Without noise, this many final rounds are compared, and the one with the least `RoundResult.loss` is returned."""

_STATES = 12_000
"""The most states of an attractor at which selection is measured. More reduce its sampling error, and take longer."""

_STRUCTURED_STATES = 2048
"""The most states for a species with stages, each of which needs a matrix."""

_EXPENSIVE_STATES = 192
"""The most states for a model whose steps are expensive."""

_HIDDEN_NOISE_STATES = 8192
"""The most states if hidden noise is averaged by drawing it several times at each state, which takes a row each."""

_NOISE_STATES_FACTOR = 8
"""The factor by which the number of states may be raised, if noise can't be drawn several times at each state.

Only a long run can then average the noise out.
"""

_MIN_RUN_STEPS = 1000
"""The least value of the setting `steps` in the runs that find the residents' attractor during the search."""

_TRANSIENT_STEPS = 1000
"""The setting `transient` in the runs that find the residents' attractor during the search.

It is short, since there are many such runs. The final ESS test uses the user's own setting.
"""

_MAX_SETBACKS = 6
"""The search gives up when this many moves of one round have had to be undone because the residents died out."""

_CONVERGED = 1e-3
"""A round ends early when every entry's possible gain per visit is less than this share of the threshold."""

_NEAR_BOUND = 1e-3
"""A round doesn't end early while selection pushes an entry towards an end of its range that it has almost reached.

"Almost" means to within this share of the range.
"""

_MOVES_PER_JACOBIAN = 10
"""With several actions, the Jacobian of selection is computed anew after this many moves."""

_JACOBIAN_STEP = 1e-4
"""The step of the forward differences for the Jacobian of selection, as a share of an action's range."""

_KNOT_GAIN_PARTS = 10
"""A knot is added only where its gain per visit would exceed the threshold divided by this number."""

_LEAP_GRID = 64
"""The `size` of the `action_grid` on which each knot is searched for a higher peak of fitness."""

_LEAP_OVER_LOCAL_GAIN = 4
"""A distant action is on another peak only if it gains more than this many times what nearby actions could."""

_CLEAR_THRESHOLDS = 10
"""A distant action's gain per visit counts only if it exceeds this many times the threshold.

The same limit decides whether fitness curves upwards, and is then compared with the curvature times the square of the
action's range.
"""


class RoundResult(NamedTuple):
    """The result of one round: a table, and the attractor that it leads to as the resident.

    loss: about how much a mutant table with the same knots could gain there; 0 if the model has noise.
    """

    knots: Knots
    table: Array
    attractor: Settled
    loss: float


class BestReplyIteration:
    """The search for an uninvadable table, from the residents of the attractor `start`. Call `run` once.

    threshold: the largest gain that counts as none.
    cues: the table's cues. If none are given, they are `table_fitting.default_cues`.
    left_out_cues: the cues that vary, but for which the default cues had no room.
    study: the user's study, with the settings that the search uses.
    states: the most states of an attractor that are used at present.
    hidden_noise: the model's hidden noise.
    knots, table, attractor: the residents' present table, and the latest attractor that they have settled on.
    history: for each move, the possible gain and then the mean of each action.
    died: whether the search gave up because the residents kept dying out.
    disruptive: whether selection was disruptive when the knots were last searched for higher peaks.
    """

    def __init__(self, start: Settled, cues: Sequence[str] | None, threshold: float) -> None:
        community = start.community
        spec = community.spec
        self.threshold = threshold
        self.history: list[tuple[float, ...]] = []
        self.died = False
        self.disruptive = False
        self._has_stages = community.study.species_spec.structured
        self._expensive_step = community.expensive_step
        self._rounds = _NOISY_ROUNDS if spec.noise else _ROUNDS

        self.hidden_noise = HiddenNoise(start)
        self._max_states = _max_states(community, self.hidden_noise)
        self.states = self._max_states
        self.study = community.study.with_settings(
            steps=max(self.states, _MIN_RUN_STEPS), max_steps=None, transient=_TRANSIENT_STEPS, shortcuts=True
        )
        self.attractor = _settle_alive(Community(self.study, community.members)) or start

        # With stages the states are disturbed by kicking a run, which is done only for maps with cheap steps.
        can_disturb = not self._has_stages or not (spec.continuous or self._expensive_step)
        self._disturbs = can_disturb and not spec.noise
        action_values = self.action_values_near(self.attractor, self._rounds[0].disturbance)
        self.left_out_cues: list[str] = []
        if cues:
            self.cues = list(cues)
        else:
            self.cues, self.left_out_cues = table_fitting.default_cues(action_values)
            if not self.cues:  # Nothing varies, but a table needs a cue.
                self.cues = list(action_values.cues)[:1]
        if set(self.cues) <= set(table_fitting.discrete_cues(action_values)):  # No disturbance changes such cues.
            self._disturbs = False

        self.knots = table_fitting.initial_knots(action_values, self.cues)
        self.table = table_fitting.average_onto(action_values, self.knots, action_values.resident_actions)
        sees_all_cues = set(table_fitting.cues_by_variation(action_values)) <= set(self.cues)
        more_than_cues_matters = spec.defines("cues") or self._has_stages or spec.noise or spec.delays
        self._cues_are_complete = sees_all_cues and not more_than_cues_matters

    def run(self) -> RoundResult:
        """Run the rounds, and return one round's result.

        Without noise, it is the one with the least loss among the last few undisturbed rounds. With noise, it is the
        last.
        """
        results: list[RoundResult] = []
        has_noise = bool(self.study.spec.noise)
        with activity("Deriving the rule", len(self._rounds), self.study.settings.progress) as advance:
            for number, settings in enumerate(self._rounds):
                table_changed = self._run_round(number, settings)
                advance(1)
                if settings.disturbance and self._disturbs and not self.died:
                    continue
                results.append(RoundResult(self.knots, self.table, self.attractor, 0.0 if has_noise else self._loss()))
                if self.died or not table_changed:
                    break
        self.states = self._max_states
        if has_noise:
            return results[-1]
        return min(results[-_COMPARED_ROUNDS:], key=lambda result: result.loss)

    def action_values_near(self, attractor: Settled, disturbance: float) -> ActionValues:
        """Return the action values on an attractor, with the resident's actions adopted.

        Where the model allows, they include states that are displaced by `disturbance`, as in `RoundSettings`.
        """
        action_values: ActionValues | None = None
        if self._disturbs and disturbance:
            if self._has_stages:
                action_values = kick_orbit(attractor, attractor.community, self.states, disturbance)
            else:
                on_attractor = action_values_on(attractor, self.hidden_noise, self.states)
                action_values = scatter_states(attractor, on_attractor, self.states, disturbance)
        if action_values is None:
            action_values = action_values_on(attractor, self.hidden_noise, self.states)
        action_values.adopt(action_values.resident_actions)
        return action_values

    def _run_round(self, number: int, settings: RoundSettings) -> bool:
        """Adjust the knots, move the entries, and let the residents settle. Return False if the table is as it was."""
        if not self._expensive_step:
            self.states = round(settings.sample * self._max_states)
        action_values = self.action_values_near(self.attractor, settings.disturbance)
        knots_changed = number == 0 or self._adjust_knots(action_values, number)
        moves = self._move_entries(action_values, settings)
        community = self._community_with(self.table)
        self.attractor = _settle_alive(community) or _settle_alive(community, near=self.attractor) or self.attractor
        return knots_changed or moves > 0

    def _adjust_knots(self, action_values: ActionValues, round_number: int) -> bool:
        """Fit the grid to the states, and move entries to any higher peaks of fitness.

        An early round gets a fresh grid. A later one keeps its knots, and gets more knots where they are needed. Return
        True if the grid's shape changed, or if any entry moved to another peak.
        """
        old_knots = self.knots
        is_early = round_number < (_NOISY_COARSE_ROUNDS if self.study.spec.noise else _COARSE_ROUNDS)
        if is_early:
            self.knots = table_fitting.initial_knots(action_values, self.cues)
        else:
            at_decisions = table_selection.derivatives(action_values, action_values.resident_actions)
            min_gain = self.threshold / _KNOT_GAIN_PARTS
            finer = table_fitting.refine_knots(
                action_values, old_knots, self.table, at_decisions, min_gain, self._cues_are_complete
            )
            self.knots = finer.extended_to(action_values.cues)
        self.table = old_knots.interpolate_onto(self.table, self.knots)
        leapt = not is_early and self._leap_to_higher_peaks(action_values)
        return leapt or self.knots.shape != old_knots.shape

    def _leap_to_higher_peaks(self, action_values: ActionValues) -> bool:
        """Give each knot a distant action if that is far better than any nearby. Return whether any knot got one.

        A knot at which fitness curves upwards keeps its action. Selection is disruptive there, so once the residents
        took the distant action, the old one would be better again.
        """
        placing = self.knots.place(action_values.cues)
        selection = _selection(action_values, placing, self.table)
        distant_actions, gains = table_fitting.distant_gains(
            action_values, placing, action_values.resident_actions, _LEAP_GRID
        )
        clear_gain = _CLEAR_THRESHOLDS * self.threshold * selection.weight
        has_higher_peak = gains > _LEAP_OVER_LOCAL_GAIN * selection.gain.sum(axis=1) + clear_gain[:, 0]

        low, high = action_values.bounds.T
        is_interior = (self.table > low) & (self.table < high)
        curves_upwards = (is_interior & (selection.curvature * (high - low) ** 2 > clear_gain)).any(axis=1)
        self.disruptive = bool(gains[has_higher_peak & curves_upwards].sum() > self.threshold)

        leaps = has_higher_peak & ~curves_upwards & (gains > self.threshold)
        self.table = np.where(leaps[:, None], distant_actions, self.table)
        return bool(leaps.any())

    def _move_entries(self, action_values: ActionValues, settings: RoundSettings) -> int:
        """Move the residents' table along the selection that it causes, for one round. Return the number of moves."""
        bounds = action_values.bounds
        climber = table_selection.Climber(self.table, bounds, settings.step)
        placing = self.knots.place(action_values.cues)
        setbacks = 0
        jacobian = None
        for move in range(settings.moves + 1):  # The last pass only checks the last move.
            latest_values = self._values_with_resident(climber.table, action_values, settings.disturbance)
            if latest_values is None:
                climber.step_back()
                setbacks += 1
                if setbacks >= _MAX_SETBACKS:
                    self.died = True
                    return move
                continue
            self.table = climber.table
            if self._has_stages:  # The states have changed with the table.
                placing = self.knots.place(latest_values.cues)
            selection = _selection(latest_values, placing, self.table)
            mean_actions = np.average(self.table, axis=0, weights=selection.weight[:, 0])
            self.history.append((float(selection.gain.sum()), *mean_actions.tolist()))
            if self._has_converged(selection, bounds):
                break

            if move % _MOVES_PER_JACOBIAN == 0 and isinstance(latest_values, ImmediateValues) and len(bounds) > 1:
                jacobian = self._selection_jacobian(latest_values, selection.slope)
            if move < settings.moves:
                direction = selection.slope
                if jacobian is not None:
                    direction = table_selection.newton_direction(selection.slope, jacobian, self.table, bounds)
                climber.move(direction)
        if not self._disturbs:  # There is no selection at knots that no state is near.
            self.table = self.knots.fill_from_nearest(self.table, known=selection.weight[:, 0] > 0)
        return move

    def _has_converged(self, selection: TableSelection, bounds: Array) -> bool:
        """True if no entry of the table has anything notable to gain, and none is just short of reaching a bound."""
        distance = table_selection.distance_to_bound(self.table, selection.slope, bounds) / np.ptp(bounds, axis=1)
        approaches_bound = (distance > 0) & (distance < _NEAR_BOUND) & (selection.slope != 0)
        return bool(selection.gain_per_visit.max() < _CONVERGED * self.threshold and not approaches_bound.any())

    def _selection_jacobian(self, action_values: ImmediateValues, slope: Array) -> Array:
        """Return the derivatives of the `slope` of selection by the residents' actions, at the same states.

        Entry [k, i, j] is for the slope of action i at knot k, as action j changes at all knots together.
        """
        low, high = action_values.bounds.T
        columns = []
        for move in np.diag(_JACOBIAN_STEP * (high - low)):
            moved_table = np.where(self.table + move > high, self.table - move, self.table + move)
            moved_values = action_values.in_community(self._community_with(moved_table))
            moved_slope = _selection(moved_values, self.knots.place(moved_values.cues), moved_table).slope
            columns.append((moved_slope - slope) / (moved_table - self.table).sum(axis=1, keepdims=True))
        return np.stack(columns, axis=2)

    def _values_with_resident(
        self, table: Array, action_values: ActionValues, disturbance: float
    ) -> ActionValues | None:
        """Return the action values when the residents use this table; or None if they then die out.

        Without stages, the best action doesn't depend on what follows, so the same states as in `action_values` are
        used again. With stages the residents are run again, and an undisturbed run becomes the present `attractor`.
        """
        community = self._community_with(table)
        if isinstance(action_values, ImmediateValues):
            return action_values.in_community(community)
        new_values: ActionValues | None = None
        if disturbance and self._disturbs:
            new_values = kick_orbit(self.attractor, community, self.states, disturbance)
        elif attractor := _settle_alive(community, near=self.attractor):
            self.attractor = attractor
            new_values = action_values_on(attractor, self.hidden_noise, self.states)
        if new_values is None:
            return None
        log_growth = new_values.adopt(new_values.resident_actions)
        return new_values if np.isfinite(log_growth).all() else None

    def _community_with(self, table: Array) -> Community:
        """Return the community whose resident uses this table on the present knots."""
        rule = self.knots.as_strategy(self.study.species_spec.actions, table)
        return Community.of(self.study, [self.study.fit(rule)])

    def _loss(self) -> float:
        """Return about how much a mutant table with the present knots could gain on the present attractor."""
        action_values = self.action_values_near(self.attractor, disturbance=0.0)
        return float(_selection(action_values, self.knots.place(action_values.cues), self.table).gain.sum())


def _max_states(community: Community, hidden_noise: HiddenNoise) -> int:
    """Return the most states of an attractor at which selection is measured in this community."""
    if community.expensive_step:
        return _EXPENSIVE_STATES
    states = _STRUCTURED_STATES if community.study.species_spec.structured else _STATES
    if hidden_noise.outcomes:
        return min(states, _HIDDEN_NOISE_STATES)
    if community.spec.noise:
        return max(states, min(community.study.settings.steps, _NOISE_STATES_FACTOR * states))
    return states


def _settle_alive(community: Community, near: Settled | None = None) -> Settled | None:
    """Return where a community settles, from the end of `near` or else from the scenario's start.

    Return None if the resident dies out, or if the outcome has no sampled orbit.
    """
    outcome = settle(community, near.end if near else None)
    return outcome if outcome.orbit and community.present(outcome.end.z, community.focal) else None


def _selection(action_values: ActionValues, placing: Placing, table: Array) -> TableSelection:
    """Return the selection on a table at the resident's own actions. `placing` places the states among its knots."""
    at_decisions = table_selection.derivatives(action_values, action_values.resident_actions)
    return table_selection.selection_on(action_values, placing, table, at_decisions)
