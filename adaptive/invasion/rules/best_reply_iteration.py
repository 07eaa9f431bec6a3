"""Moving the residents' table towards the best reply to it, until nothing is to be gained.

The first rounds disturb the residents' states, less and less, so that the rule is also right beside its attractor:
that decides whether the attractor is stable. Knots are added where the rule proves to bend.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Halt
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.rules import table_fitting
from adaptive.invasion.rules.action_values import ActionValues, Immediate, Redrawing
from adaptive.invasion.rules.bound import prospects_on
from adaptive.invasion.rules.knots import Knots
from adaptive.invasion.rules.reproductive_values import Reproductive
from adaptive.runtime.progress import activity


class RoundSettings(NamedTuple):
    """One round.

    disturbance: the standard deviation of the changes that are made to log densities.
    step: each entry's first step, as a share of its action's range.
    sample, moves: the share of the states that is used, and the most moves.
    """

    disturbance: float
    step: float
    sample: float = 1.0
    moves: int = 50


_PLANS = (
    *(
        RoundSettings(0.4, 0.1, 0.25),
        RoundSettings(0.4, 0.1, 0.25),
        RoundSettings(0.3, 0.05, 0.25),
        RoundSettings(0.3, 0.05, 0.5),
    ),
    *(
        RoundSettings(0.2, 0.02, 0.5),
        RoundSettings(0.2, 0.02),
        RoundSettings(0.1, 0.01),
        RoundSettings(0.1, 0.01),
        RoundSettings(0.05, 0.003),
    ),
    *(
        RoundSettings(0.05, 0.003),
        RoundSettings(0.0, 0.001),
        RoundSettings(0.0, 0.001),
        RoundSettings(0.0, 0.0003),
        RoundSettings(0.0, 0.0003),
    ),
)
_NOISY_PLANS = (
    *(
        RoundSettings(0.0, 0.1, 0.1, 25),
        RoundSettings(0.0, 0.03, 0.1, 15),
        RoundSettings(0.0, 0.02, 0.2, 12),
        RoundSettings(0.0, 0.01, 0.5, 10),
    ),
    *(RoundSettings(0.0, 0.003, 1.0, 8), RoundSettings(0.0, 0.002, 1.0, 8)),
)
"""Noise disturbs the states by itself, needs many more of them, and smooths selection."""
_COARSE_ROUNDS = 3
_NOISY_COARSE_ROUNDS = 2
"""In these the attractor still moves far, and the knots are placed afresh."""
_STATES = 12_000
_REDRAWN_STATES = 8192
_STAGED_STATES = 2048
_COSTLY_STATES = 192
_DISTURBED_STATES = 4000
_BETWEEN_KICKS = 8
_BETWEEN_COUPLINGS = 10
_COUPLING_GAP = 1e-4
_MOST_SETBACKS = 6
_SETTLED = 1e-3
"""Selection has stopped when no entry could gain this share of the threshold at a visit."""


class Round(NamedTuple):
    """A table, the attractor that it makes, and about how much a table with the same knots could gain there."""

    knots: Knots
    table: Array
    attractor: Settled
    loss: float


class Iteration:
    """From the residents' attractor `first`. `history` gets each move's loss and mean actions."""

    def __init__(self, first: Settled, cues: Sequence[str] | None, threshold: float) -> None:
        community = first.community
        self.attractor = first
        self.threshold = threshold
        self.redrawing = Redrawing(first)
        spec = community.spec
        self.staged = community.study.species_spec.structured
        self.expensive_step = community.expensive_step
        self.states = _COSTLY_STATES if self.expensive_step else _STAGED_STATES if self.staged else _STATES
        if self.redrawing.outcomes:
            self.states = min(self.states, _REDRAWN_STATES)
        elif spec.noise and not self.expensive_step:  # Only a long run averages it out.
            self.states = max(self.states, min(community.study.settings.steps, 8 * self.states))
        self.study = community.study.with_settings(
            steps=max(self.states, 1000), max_steps=None, transient=1000, shortcuts=True
        )
        self.history: list[tuple[float, ...]] = []
        self.died = self.disruptive = False
        self.disturbs = not (spec.noise or (self.staged and (spec.continuous or self.expensive_step)))
        self.attractor = self._settled(Community(self.study, community.members)) or first
        self._plans = _NOISY_PLANS if spec.noise else _PLANS
        self._all_states = self.states
        prospects = self.prospects(self.attractor, self._plans[0].disturbance)
        self.left_out: list[str] = []
        self.cues = list(cues) if cues else self._default_cues(prospects)
        self.disturbs &= bool(set(self.cues) - set(table_fitting.listed_cues(prospects)))
        self.knots = self._fresh_knots(prospects)
        self.table = table_fitting.averaged(prospects, self.knots, prospects.own)
        sees_all = set(table_fitting.varying(prospects)) <= set(self.cues) and not spec.defines("cues")
        self._complete = sees_all and not (self.staged or spec.noise or spec.delays)

    def _default_cues(self, prospects: ActionValues) -> list[str]:
        moving = table_fitting.varying(prospects)
        own = table_fitting.own_cue(prospects)
        most = table_fitting.MOST_CUES - len(own)
        chosen = {*moving[:most], *own}
        self.left_out = moving[most:]
        return [name for name in prospects.cues if name in chosen] or list(prospects.cues)[:1]

    def _fresh_knots(self, prospects: ActionValues) -> Knots:
        return Knots.over({name: prospects.cues[name] for name in self.cues}, table_fitting.listed_cues(prospects))

    def community(self, table: Array) -> Community:
        return Community.of(self.study, [self.study.fit(self.knots.table(self.study.species_spec.actions, table))])

    def _settled(self, community: Community, near: Settled | None = None) -> Settled | None:
        """Where it ends up, from beside `near` or from the scenario's start; None if there is no sample of that."""
        found = settle(community, near.end if near else None)
        return found if found.orbit and community.present(found.end.z, community.focal) else None

    def prospects(self, found: Settled, disturbance: float) -> ActionValues:
        """On an attractor, and among states disturbed from it. The resident's actions have been adopted."""
        prospects: ActionValues | None = None
        if self.disturbs and self.staged and disturbance:
            prospects = self._kicked(found, disturbance)
        elif self.disturbs and disturbance:
            prospects = self._scattered(found, disturbance)
        prospects = prospects or prospects_on(found, self.redrawing, self.states)
        prospects.adopt(prospects.own)
        return prospects

    def _scattered(self, found: Settled, disturbance: float) -> Immediate:
        on = prospects_on(found, self.redrawing, self.states)
        count = min(_DISTURBED_STATES, self.states)
        rng = np.random.default_rng(0)
        rows = on.rows[rng.choice(len(on.rows), count, p=on.weights)]
        layout = found.community.layout
        changes = _changes(found, rng, count, disturbance) * rng.random((count, 1))
        for first in range(1, layout.inputs, layout.size):  # The past moves with the present.
            rows[:, first : first + layout.size] += changes * (rows[:, 1 : 1 + layout.size] > ABSENT)
        weights = np.concatenate([on.weights * min(len(on.rows) / count, 3.0), np.full(count, 1 / count)])
        return Immediate(found.community, np.vstack([on.rows, rows]), weights, on.k).under(found.community)

    def _kicked(self, found: Settled, disturbance: float, community: Community | None = None) -> Reproductive | None:
        community = community or found.community
        season = int(found.community.spec.season or 1)
        trajectory = MapTrajectory(community, found.end)
        length = season * -(-_BETWEEN_KICKS // season)
        parts = []
        try:
            for change in _changes(found, np.random.default_rng(0), -(-self.states // length), disturbance):
                trajectory.shift(change * (trajectory.state().z > ABSENT))
                parts.append(trajectory.run(length))
        except Halt:
            return None
        return Reproductive(community, np.concatenate(parts), resident_position(found), repeat=False)

    def run(self) -> Round:
        """The best of the undisturbed rounds."""
        rounds: list[Round] = []
        exact = not self.study.spec.noise
        with activity("Deriving the rule", len(self._plans), self.study.settings.progress) as advance:
            for turn, plan in enumerate(self._plans):
                self.states = self._all_states if self.expensive_step else round(plan.sample * self._all_states)
                prospects = self.prospects(self.attractor, plan.disturbance)
                changed = self._place_knots(prospects, turn) if turn else True
                moves = self._climb(prospects, plan)
                community = self.community(self.table)
                self.attractor = self._settled(community) or self._settled(community, self.attractor) or self.attractor
                advance(1)
                if not (plan.disturbance and self.disturbs) or self.died:
                    rounds.append(Round(self.knots, self.table, self.attractor, self._loss() if exact else 0.0))
                    if self.died or not (moves or changed):
                        break
        self.states = self._all_states
        return min(rounds[-4:], key=lambda one: one.loss) if exact else rounds[-1]

    def _loss(self) -> float:
        return float(self._pull(self.prospects(self.attractor, 0.0), self.table).gain.sum())

    def _pull(self, prospects: ActionValues, table: Array) -> table_fitting.Pull:
        found = table_fitting.derivatives(prospects, prospects.own)
        return table_fitting.pull_on(prospects, self.knots.place(prospects.cues), table, found)

    def _place_knots(self, prospects: ActionValues, turn: int) -> bool:
        """Cover the states, add knots where they gain, and leave any lesser peak. Says whether the table changed."""
        old = self.knots
        cues = prospects.cues
        coarse = turn < (_NOISY_COARSE_ROUNDS if self.study.spec.noise else _COARSE_ROUNDS)
        if coarse:
            self.knots = self._fresh_knots(prospects)
        else:
            found = table_fitting.derivatives(prospects, prospects.own)
            finer = table_fitting.refined(prospects, old, self.table, found, self.threshold / 10, self._complete)
            self.knots = finer.covering(cues)
        self.table = old.carried(self.table, self.knots)
        leaps = not coarse and self._leave_lesser_peaks(prospects)
        return leaps or self.knots.shape != old.shape

    def _leave_lesser_peaks(self, prospects: ActionValues) -> bool:
        """Where fitness curves up, selection is disruptive, and a leap would only be followed by one back."""
        placing = self.knots.place(prospects.cues)
        pull = self._pull(prospects, self.table)
        actions, gains = table_fitting.far_gains(prospects, placing, prospects.own, 64)
        beyond = gains > 4 * pull.gain.sum(axis=1) + 10 * self.threshold * pull.weight[:, 0]
        span = np.ptp(prospects.bounds, axis=1)
        inside = (self.table > prospects.bounds[:, 0]) & (self.table < prospects.bounds[:, 1])
        upwards = (inside & (pull.curvature * span**2 > 10 * self.threshold * pull.weight)).any(axis=1)
        self.disruptive = bool(gains[beyond & upwards].sum() > self.threshold)
        leaping = beyond & ~upwards & (gains > self.threshold)
        self.table = np.where(leaping[:, None], actions, self.table)
        return bool(leaping.any())

    def _climb(self, prospects: ActionValues, plan: RoundSettings) -> int:
        """Returns how many moves were made."""
        climber = table_fitting.Climber(self.table, prospects.bounds, plan.step)
        setbacks = 0
        placing = self.knots.place(prospects.cues)
        most = plan.moves
        coupling = None
        for move in range(most + 1):
            latest = self._under(prospects, climber.table, plan.disturbance)
            if latest is None:
                climber.step_back()
                self.died = (setbacks := setbacks + 1) >= _MOST_SETBACKS
                if self.died:
                    break
                continue
            placing = self.knots.place(latest.cues) if self.staged else placing
            pull = table_fitting.pull_on(latest, placing, climber.table, table_fitting.derivatives(latest, latest.own))
            self.table = climber.table
            known = pull.weight[:, 0] > 0
            self.history.append((float(pull.gain.sum()), *np.average(self.table, 0, pull.weight[:, 0]).tolist()))
            if pull.gain_per_visit.max() < _SETTLED * self.threshold and not self._near_bounds(pull, prospects.bounds):
                break
            if move % _BETWEEN_COUPLINGS == 0 and isinstance(latest, Immediate) and len(prospects.bounds) > 1:
                coupling = self._coupling(latest, pull)
            if move < most:
                climber.move(table_fitting.uncoupled(pull.slope, coupling, self.table, prospects.bounds))
        if not self.died and not self.disturbs:
            self.table = self.knots.filled(self.table, known)
        return move

    def _coupling(self, prospects: Immediate, pull: table_fitting.Pull) -> Array:
        """By knot, how the pull on each action changes as the residents change each."""
        (low, high) = prospects.bounds.T
        changes = []
        for gap in np.diag(_COUPLING_GAP * (high - low)):
            moved = np.where(self.table + gap > high, self.table - gap, self.table + gap)
            slope = self._pull(prospects.under(self.community(moved)), moved).slope
            changes.append((slope - pull.slope) / (moved - self.table).sum(axis=1, keepdims=True))
        return np.stack(changes, axis=2)

    def _near_bounds(self, pull: table_fitting.Pull, bounds: Array) -> bool:
        """Whether some entry is still on its way to a bound."""
        room = np.where(pull.slope > 0, bounds[:, 1] - self.table, self.table - bounds[:, 0]) / np.ptp(bounds, axis=1)
        return bool(((room > 0) & (room < 1e-3) & (pull.slope != 0)).any())

    def _under(self, prospects: ActionValues, table: Array, disturbance: float) -> ActionValues | None:
        """With this table as resident; None if it dies out.

        Without stages the best action doesn't depend on what follows, so the states can stay as they are.
        """
        community = self.community(table)
        if isinstance(prospects, Immediate):
            return prospects.under(community)
        latest: ActionValues | None
        if disturbance and self.disturbs:
            latest = self._kicked(self.attractor, disturbance, community)
        elif found := self._settled(community, self.attractor):
            self.attractor = found
            latest = prospects_on(found, self.redrawing, self.states)
        else:
            return None
        return latest if latest and np.isfinite(latest.adopt(latest.own)).all() else None


def _changes(found: Settled, rng: np.random.Generator, count: int, size: float) -> Array:
    """Random changes of state. A signed one changes in proportion to its size."""
    scales = np.where(found.community.layout.logged, 1.0, abs(found.box).max(axis=0))
    return np.asarray(size * scales * rng.standard_normal((count, len(scales))))
