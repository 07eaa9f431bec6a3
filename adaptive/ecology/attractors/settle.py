"""Following one start until it is on an attractor, has died out, or has used up its steps.

The orbit runs in rounds of doubling length. After each round these questions are asked, in this order:

1. Has the studied species died out? Then the outcome is `extinct`.
2. Has the orbit reached a stable equilibrium or cycle? That is the outcome, unless a density on it is only held up by
   rounding, or a type that was lost can invade it.
3. Is some density falling for good? Then it is removed.
4. Is the orbit so slow that leaps pay, and can they follow it to its end? Then it goes on from there.
5. Has the orbit joined an irregular attractor that is already known? That is the outcome.
6. Is the transient over? Then a long run is measured. If it is stationary, and is stochastic, chaotic or quasiperiodic,
   that is the outcome. If not, and no steps are left, the outcome is `unresolved`.

Whenever a type is removed or put back, or the orbit leaps, the rounds begin again from the shortest.

A round's *level* is the number of times that its length has been doubled. *Effort* is the number of steps taken by the
map or the solver. A *leap* extrapolates a slow orbit over many periods. A density's *depth* is how far its logarithm is
below its species' peak (`decline`). To *release* a density that rounding holds up is to raise it so that its growth is
accurate again or, if it has sunk back after that, to remove it (`rounding_floor`).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.attractors.decline import Decline, lost_year_classes
from adaptive.ecology.attractors.leaps import leap_to_end
from adaptive.ecology.attractors.matching import resembles
from adaptive.ecology.attractors.mesh_eviction import check_meshes
from adaptive.ecology.attractors.reinvasion import reinvasion_shift
from adaptive.ecology.attractors.rounding_floor import RoundingFloor
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.flows.floquet import seasonal_lyapunov
from adaptive.ecology.flows.trajectory import FlowTrajectory
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.orbits.orbit import IRREGULAR, Orbit, Settled, audited_rows, bump
from adaptive.ecology.orbits.trajectory import Trajectory
from adaptive.ecology.orbits.trends import Quarters, has_stationary_shares, is_chaotic, is_torus
from adaptive.ecology.setup.community import MAX_DENSE_COORDINATES, Community, Halt, State
from adaptive.solvers.orbits.pseudo_transient import Landing

# The limits on work.

_MAX_EFFORT = 1_000_000
"""The number of steps after which an orbit that has not settled is unresolved, unless the settings ask for more.

A large community gets fewer, in inverse proportion to its size.
"""

_MAP_EFFORT_PER_STEP_ASKED = 10
"""A map's limit on effort is this many times the sum of `transient` and `steps`, if that exceeds `_MAX_EFFORT`."""

_FLOW_EFFORT_PER_STEP_ASKED = 20
"""What replaces `_MAP_EFFORT_PER_STEP_ASKED` for a flow, whose effort counts the solver's steps."""

_EFFORT_AFTER_LOSS = _MAX_EFFORT / 4
"""After a density is removed, at least this many more steps are allowed, so that the others have time to settle."""

_MAX_MEASURED_STEPS = 320_000
"""A measured run that proves nothing is followed by one twice as long, up to this many steps."""

_MAX_MEASURED_FLOATS = 1 << 24
"""The most numbers (128 MB) that a measured run may hold as a result of doubling its length."""

_LEAP_RETRY_FACTOR = 4
"""After leaps have been tried, they are not tried again until the total effort has grown by this factor."""

# Extinction.

_LOST_DEPTH = 30.0
"""The depth that a falling density must pass to count as extinct.

A greater depth takes longer to reach, but fewer troughs are mistaken for extinction.
"""

_EARLY_LOST_DEPTH = 100.0
"""What replaces `_LOST_DEPTH` during `_EARLY_STEPS`, since a start may overshoot wildly."""

_EARLY_STEPS = 5000
"""The effort up to which an orbit may still be overshooting from its start."""

_SUSPECT_DEPTH = 3
"""When no steps are left, a falling density deeper than this gets a trial: does it rise if it is made negligible?"""

_TRIAL_FALL = 200.0
"""The amount by which a suspect log density is lowered for the trial of `_lost_when_rare`."""

_TRIAL_LEVEL = 6
"""The trial of `_lost_when_rare` lasts for one round of this level."""

_TRIAL_ROUNDING = 1e-12
"""In the trial of `_lost_when_rare`, a mean log density that rises by no more than this counts as not rising."""

_MIN_STATIONARY_ROWS = 16
"""The fewest rows in which a run can show that it is stationary: a few for each of its quarters."""

_MAX_REINVASIONS = 4
"""The most times that lost types are put back. If they can invade yet again, the outcome is unresolved."""

_TAKING_TURNS = (
    "Types or species fall to next to nothing and come back, again and again, as in a heteroclinic cycle. "
    "A finite population would lose some of them."
)

# Irregular attractors.

_STEPS_BEFORE_JOINING = 700
"""An orbit is compared with known irregular attractors after this many steps, or after `transient` if that is less."""

_DECORRELATION_LEVEL = 3
"""A round of this level is run and discarded before a fresh sample, to make it independent of the sample before."""


def settle(
    community: Community, start: State | None = None, known: Sequence[Settled] = (), precise: bool = False
) -> Settled:
    """Return the outcome of the orbit from `start`, which by default is the scenario's.

    known: the outcomes of other starts. If the orbit plainly joins one of them, that very object is returned.
    precise: whether the Lyapunov exponent is wanted for its own sake. If not, it is only as good as is needed to tell
        the kind of attractor.
    """
    is_default_start = start is None
    if start is None:
        start = initial_state(community)
    trajectory = _trajectory(community, start, known)
    try:
        outcome = _Settler(trajectory, start, known, precise).run()
        if precise and outcome.kind == "cycle" and community.spec.continuous and np.isnan(outcome.lyapunov):
            outcome.lyapunov = seasonal_lyapunov(outcome)
    except Halt as halt:
        raise_pending()
        end = trajectory.state()
        if community.study.schedule.due("halt"):
            community.residents.audit(community.rows(end.z)[0])
        # A model that can't take one step from its own start is at fault, whatever stopped it.
        stuck_at_default_start = is_default_start and np.array_equal(end.z, start.z)
        kind = "unbounded" if halt.escaped else "unresolved"
        return Settled(community, kind, end, reason=halt.reason, failed=halt.failed or stuck_at_default_start)
    raise_pending()
    if outcome not in known and community.study.schedule.due("attractor"):
        _audit(outcome)
    return outcome


def _audit(outcome: Settled) -> None:
    """Compare compiled code with Python in some states of `outcome`, and check an attractor's meshes for losses."""
    community = outcome.community
    rows = outcome.orbit.rows if outcome.orbit else community.rows(outcome.end.z)
    for row in audited_rows(rows, community.layout):
        community.residents.audit(row)
    if outcome.is_attractor:
        check_meshes(community, rows)


def fresh_attractor_sample(attractor: Settled, steps: int, stream: int) -> Settled | None:
    """Return a fresh sample of an irregular attractor, `steps` long and with the noise of another `stream`.

    The result is None if the orbit halts or, in a model without noise, leaves the attractor.
    """
    community = Community(attractor.community.study.with_stream(stream), attractor.community.members)
    trajectory = _trajectory(community, attractor.end)
    try:
        trajectory.run_round(_DECORRELATION_LEVEL)
        measurement = trajectory.measure(steps, precise=False)
        rows = trajectory.rows
        if trajectory.find_periodic(known=(), last_chance=False) is not None:
            return None
    except Halt:
        raise_pending()
        return None
    if not community.spec.noise and not resembles(rows, attractor):
        return None
    orbit = Orbit.batched(rows, attractor.kind == "quasiperiodic", measurement.spline).with_pulses(community)
    return Settled(community, attractor.kind, trajectory.state(), orbit, lyapunov=attractor.lyapunov)


def _trajectory(community: Community, start: State, known: Sequence[Settled] | None = None) -> Trajectory:
    """Return the orbit from `start`. `known` is None unless the orbit is followed in search of an attractor."""
    if community.spec.continuous:
        return FlowTrajectory(community, start, known)
    return MapTrajectory(community, start, known)


@dataclass
class _Progress:
    """Everything that `_Settler` carries from round to round, beside the trajectory and the record of declines.

    max_effort: the trajectory's `effort` from which no more steps are allowed.
    level: the level of the next round. Each level doubles a round's length.
    measured_runs: how many long runs have been measured for an irregular attractor.
    reinvasions: how often lost types have been found able to invade.
    next_leap_effort: the `effort` before which leaps are not tried again.
    """

    max_effort: float
    level: int = 0
    measured_runs: int = 0
    reinvasions: int = 0
    next_leap_effort: int = 0


class _Settler:
    """The search for the outcome of one start. The module's docstring gives the order of its tests.

    A method that returns `Settled | None` gives the outcome, or None if the search must go on.
    """

    def __init__(self, trajectory: Trajectory, start: State, known: Sequence[Settled], precise: bool) -> None:
        community = trajectory.community
        self.community = community
        self.settings = community.study.settings
        self.trajectory = trajectory
        self.known = known
        self.precise = precise
        self.decline = Decline(community, start.z)
        self.rounding_floor = RoundingFloor(community)
        self.essential_types = _essential_types(community, start)

        self.effort_share = min(MAX_DENSE_COORDINATES / community.layout.size, 1.0)
        """The share of the usual limits on effort that a community of this size gets."""
        asked = self.settings.transient + self.settings.steps
        effort_per_step = _FLOW_EFFORT_PER_STEP_ASKED if community.spec.continuous else _MAP_EFFORT_PER_STEP_ASKED
        usual_limit = max(_MAX_EFFORT, effort_per_step * asked)
        self.progress = _Progress(max_effort=max(self.effort_share * usual_limit, asked))

    def run(self) -> Settled:
        """Run rounds until one gives an outcome, and return that."""
        while True:
            try:
                outcome = self._run_round()
            except Halt as halt:
                if not self._release_stalled_flow(halt):
                    raise
                outcome = self._extinction()
            if outcome is not None and self._release_on(outcome):
                outcome = self._extinction()
            if outcome is not None:
                return outcome

    def _release_on(self, outcome: Settled) -> bool:
        """Release a density that rounding holds in a new `outcome`, and return whether there was one."""
        if outcome.orbit is None or outcome in self.known:
            return False
        rows = outcome.orbit.rows
        return (outcome.is_attractor or self._is_stationary(rows)) and self._release(rows)

    def _release_stalled_flow(self, halt: Halt) -> bool:
        """If a flow's solver has stalled because rounding makes a rate jump, release that density and return True."""
        trajectory = self.trajectory
        if not self.community.spec.continuous or halt.escaped or halt.failed:
            return False
        return self._is_stationary(trajectory.rows) and self._release(self.community.rows(trajectory.state().z))

    def _is_stationary(self, rows: Array) -> bool:
        """True if `rows` show no trend, so that a low density in them is not passing through a trough."""
        return len(rows) >= _MIN_STATIONARY_ROWS and Quarters(rows, self.trajectory.size).stationary()

    def _run_round(self) -> Settled | None:
        """Run the next round, and judge it."""
        trajectory = self.trajectory
        progress = self.progress
        trajectory.run_round(progress.level)
        self.rounding_floor.watch(trajectory.rows)
        # The opening rounds together take the place of the round at level 0.
        progress.level = 1 if trajectory.in_opening else progress.level + 1
        return self._judge_round(exhausted=trajectory.effort >= progress.max_effort)

    def _release(self, rows: Array) -> bool:
        """Lift or remove a density that rounding holds in `rows`, and return whether there was one."""
        shift = self.rounding_floor.release(rows, self.decline.peaks)
        if shift is None:
            return False
        self.trajectory.shift(shift)
        self._remove(shift < ABSENT)  # After a lift this removes nothing, and begins the rounds again.
        return True

    def _judge_round(self, exhausted: bool) -> Settled | None:
        """Apply each test to the latest round, until one acts. `exhausted` says that no more steps are allowed."""
        trajectory = self.trajectory
        may_stop_early = self.settings.shortcuts or self.community.spec.continuous

        extinction = self._extinction()
        if extinction is not None:
            return extinction

        periodic = trajectory.find_periodic(self.known, last_chance=exhausted) if may_stop_early else None
        if periodic is not None:
            lost = self.decline.lost_at_equilibrium(periodic)
            if lost is not None:
                return self._remove(lost)
            return self._accept_unless_reinvaded(periodic)

        lost = self._lost_coordinates(exhausted)
        if lost is not None:
            return self._remove(lost)

        landing = self._try_leaps() if may_stop_early else None
        if landing is not None:
            return self._go_on_from(landing)

        if trajectory.in_opening:
            return None

        joined = self._joined_irregular()
        if joined is not None:
            return joined

        if trajectory.elapsed >= self.settings.transient or exhausted:
            return self._judge_long_run(exhausted)
        return None

    def _extinction(self) -> Settled | None:
        """Return the outcome `extinct` if all essential types are absent, unless the habitat is meant to be empty."""
        community = self.community
        end = self.trajectory.state()
        if community.study.empty or any(community.present(end.z, k) for k in self.essential_types):
            return None
        return Settled(community, "extinct", end, reason=_extinction_reason(community))

    def _lost_coordinates(self, exhausted: bool) -> Array | None:
        """Return a mask of the coordinates that the latest round shows to be falling for good, or None."""
        trajectory = self.trajectory
        spec = self.community.spec
        if trajectory.in_opening:
            self.decline.update(trajectory.rows)
            return None
        min_depth = _EARLY_LOST_DEPTH if trajectory.effort < _EARLY_STEPS else _LOST_DEPTH
        lost = self.decline.lost_in_run(trajectory.rows, min_depth)
        if lost is None and not spec.continuous and any(species_spec.structured for species_spec in spec.species):
            lost = lost_year_classes(self.community, trajectory.rows, trajectory.state().z, min_depth)
        if lost is None and exhausted:
            lost = self._lost_when_rare()
        return lost

    def _lost_when_rare(self) -> Array | None:
        """Return a mask of the slowly falling coordinates that don't rise when they are made negligible, or None.

        This decides a decline that is too slow to wait for. The trial is a separate orbit.
        """
        trajectory = self.trajectory
        suspects = Quarters(trajectory.rows, trajectory.size).falling() & (self.decline.depths > _SUSPECT_DEPTH)
        if not suspects.any():
            return None
        state = trajectory.state()
        trial = _trajectory(self.community, state.shifted(np.where(suspects, -_TRIAL_FALL, 0.0)))
        trial.run_round(_TRIAL_LEVEL)
        quarter_means = Quarters(trial.rows, trial.size).mean
        not_rising = quarter_means[3] <= quarter_means[1] + _TRIAL_ROUNDING
        return self.decline.by_whole_arrays(suspects & not_rising, state.z)

    def _remove(self, lost: Array) -> Settled | None:
        """Make the coordinates in the mask `lost` absent, and return the outcome `extinct` if that ends the search."""
        self.trajectory.shift(np.where(lost, 2 * ABSENT, 0.0))  # The sum is clipped to ABSENT.
        progress = self.progress
        progress.level = 0
        progress.max_effort = max(progress.max_effort, self.trajectory.effort + self.effort_share * _EFFORT_AFTER_LOSS)
        return self._extinction()

    def _accept_unless_reinvaded(self, attractor: Settled) -> Settled | None:
        """Return `attractor`, unless lost types can invade it. They are then put back, up to a limit."""
        shift = reinvasion_shift(attractor, self.decline.peaks)
        if shift is None:
            return attractor
        self.progress.reinvasions += 1
        if self.progress.reinvasions > _MAX_REINVASIONS:
            return Settled(self.community, "unresolved", attractor.end, reason=_TAKING_TURNS)
        self.trajectory.shift(shift)
        self.progress.level = 0
        return None

    def _try_leaps(self) -> Landing | None:
        """Return where a slow orbit is heading, if leaps are due, would pay, and can follow it there."""
        trajectory = self.trajectory
        if trajectory.effort < self.progress.next_leap_effort:
            return None
        lap_and_start = trajectory.lap_for_leaps()
        if lap_and_start is None:
            return None
        self.progress.next_leap_effort = _LEAP_RETRY_FACTOR * trajectory.effort
        lap, z = lap_and_start
        return leap_to_end(lap, z, self.known, self.decline.depths, self.community.layout.logged)

    def _go_on_from(self, landing: Landing) -> Settled | None:
        """Move the orbit to where leaps ended. Further rounds must confirm that end, unless it is a known one."""
        self.trajectory.move_to(landing.z)
        lost = self.decline.by_whole_arrays(landing.lost, landing.z)
        if lost is not None:
            return self._remove(lost)
        for attractor in self.known:
            if np.array_equal(attractor.end.z, landing.z):
                return self._accept_unless_reinvaded(attractor)
        self.progress.level = 0
        return None

    def _joined_irregular(self) -> Settled | None:
        """Return the known irregular attractor on which the latest round lies, if any."""
        if self.trajectory.elapsed < min(self.settings.transient, _STEPS_BEFORE_JOINING):
            return None
        for attractor in self.known:
            if attractor.kind in IRREGULAR and resembles(self.trajectory.rows, attractor):
                return attractor
        return None

    def _judge_long_run(self, exhausted: bool) -> Settled | None:
        """Measure a long run, and return the attractor that it shows. If `exhausted`, there is always an outcome.

        An attractor that is found here is accepted without testing whether lost types can invade it.
        """
        trajectory = self.trajectory
        community = self.community
        measurement = trajectory.measure(self._next_measured_steps(), self.precise)
        self.progress.measured_runs += 1
        rows = trajectory.rows
        self.rounding_floor.watch(rows)

        extinction = self._extinction()
        if extinction is not None:
            return extinction

        periodic = trajectory.find_periodic(self.known, last_chance=exhausted)
        if periodic is not None:
            if not self.settings.shortcuts and not community.spec.continuous:
                periodic.orbit = _repeat_period(periodic.sample, rows)
            return periodic

        divergence = measurement.divergence
        kind = _irregular_kind(community, rows, divergence)
        reason = ""
        if kind == "unresolved":
            if not exhausted:
                return None
            reason = f"It had not settled after {trajectory.effort:,} steps. A longer `transient` may help."
        smooth = kind == "quasiperiodic"
        total_divergence = divergence @ bump(len(divergence)) if smooth else divergence.sum()
        lyapunov = float(total_divergence / measurement.duration)
        orbit = Orbit.batched(rows, smooth, measurement.spline).with_pulses(community)
        return Settled(community, kind, trajectory.state(), orbit, lyapunov=lyapunov, reason=reason)

    def _next_measured_steps(self) -> int:
        """Return the length of the next measured run: the setting `steps`, doubled for each earlier run, to a limit."""
        doubled = self.settings.steps << min(self.progress.measured_runs, 20)
        limit = min(_MAX_MEASURED_STEPS, _MAX_MEASURED_FLOATS // self.community.layout.width)
        return max(self.settings.steps, min(doubled, limit))


def _essential_types(community: Community, start: State) -> Sequence[int]:
    """Return the types of which one must survive, or else the outcome is `extinct`.

    They are the studied species' types that are present at `start`. If there are none, or if no species evolves, they
    are all types of all species.
    """
    studied = [k for k in community.studied if community.present(start.z, k)]
    if studied and community.spec.evolves:
        return studied
    return range(len(community.members))


def _extinction_reason(community: Community) -> str:
    """Return the sentence that the studied species dies out, or that all do if no species evolves."""
    spec = community.spec
    species_specs = [community.study.species_spec] if spec.evolves else spec.species
    names = []
    for species_spec in species_specs:
        names += spec.sentence_subjects(species_spec)
    verb = "dies" if len(names) == 1 else "die"
    return f"{' and '.join(names)} {verb} out."


def _irregular_kind(community: Community, rows: Array, divergence: Array) -> str:
    """Return the kind of irregular attractor that a run shows, or "unresolved". `divergence` is its `Measurement`'s."""
    layout = community.layout
    if not (Quarters(rows, layout.size).stationary() and has_stationary_shares(community, rows)):
        return "unresolved"
    if community.spec.noise:
        return "stochastic"
    if is_chaotic(divergence):
        return "chaotic"
    if is_torus(layout.state(rows), divergence):
        return "quasiperiodic"
    return "unresolved"


def _repeat_period(period: Orbit, rows: Array) -> Orbit:
    """Return a map's `period`, repeated as often as fits into `rows`, which are overwritten.

    Without the setting `shortcuts`, a mean over a cycle is taken over as many steps as one over chaos.
    """
    whole_periods = rows[: len(rows) - len(rows) % len(period.rows)]
    whole_periods.reshape(-1, *period.rows.shape)[:] = period.rows
    return Orbit(whole_periods, edges=np.array([0, len(whole_periods)]), repeats=True)
