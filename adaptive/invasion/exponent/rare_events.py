"""The error of an exponent that comes from events of the noise which its run met too seldom, or too often.

The scatter of a run's batches says nothing of a catastrophe that never came. A **draw** is the noise of one step of a
map, or of one season of a flow. An **event** is a class of values of the noise, or a long **spell** of high or low
draws, whose frequency in the run can't be trusted. `rare_noise` finds the events by comparing the run with a far longer
series, the **long draw**. Here the effect of each event on the mutants is measured, in one of two ways:

- A **probe** puts the event's noise into some rows of the run. It is cheap, and gives the effect at that instant. A
  mutant with a state of its own is followed through those rows one after another, which is possible only in a map.
- A **replay** is a short run with the event, which is compared with a run without it. It also gives the effects that
  come later, through the residents' recovery and the mutant's own state.

The **bias** of an exponent is the sum, over events, of the effect times the error in the event's frequency. The bias is
added to the scatter of the batches, so it widens the standard error and doesn't change the mean. It is linear in the
exponents, so a finite difference of the batches, such as a gradient, gets its own correct bias.
"""

import dataclasses
import math
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows.trajectory import STEPS_PER_TURN, FlowTrajectory
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import MIN_BLOCK_ROWS, Orbit, Settled
from adaptive.ecology.setup.community import Community, Halt
from adaptive.ecology.setup.noise import ScriptedNoise
from adaptive.ecology.setup.notes import add_note
from adaptive.ecology.setup.rare_noise import Event, compare_with_long_draw
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.results.verdicts import UNDECIDED
from adaptive.solvers.growth.batch_means import BATCHES, SIGMAS

_PROBED_STEPS = 12
"""The fewest steps of a map's run in which each event is probed. In a flow it is probed through one season."""

_DISRUPTIVE = 3.0
"""An event is replayed only if it moves the residents over this many times as far as the noise's usual extremes do."""

_MIN_VARIANCE_SHARE = 0.003
"""A disruptive event is still only probed if it adds less than about this share to the residents' variance.

That share is the event's frequency times the square of the ratio in `_DISRUPTIVE`. It is small in a lognormal's tail.
"""

_REPLAY_STEPS = 1024
"""The number of steps in a map's replay, before room is added for spells. Each recovery gets a quarter of them."""

_REPLAY_SEASONS = 96
"""The number of seasons in a flow's replay, before room is added for spells. A season costs far more than a step."""

_REPLAY_ONSETS = (0.25, 0.5, 0.75)
"""The times at which the event occurs in a replay, as shares of its length. The effect is the mean over these."""

_LETHAL = 700.0
"""The size that replaces an infinite effect, as when an event kills all. It is about the log of the largest float."""

_NOTED_SHARE = 0.75
"""An undecided exponent gets a note if rare events make up more than this share of the square of its error."""

_COMPARABLE = 0.5
"""A note says how often the run met the events that matter most.

Those are the events whose effect is more than this share of the effect of the one that adds most to the error.
"""

_SPARE_STEPS = 2.0
"""A note advises this many times the number of `steps` that is expected to be just enough to decide an exponent."""

Estimator = Callable[[Settled], Estimates]
"""A function that estimates some mutants' exponents from a sample, with no regard to rare events."""


class _Trials(NamedTuple):
    """The probes and replays of one attractor, which all mutants share.

    draws: the number of draws of noise in the measured part of the run.
    probed, replayed: the events that are measured by a probe, and those that are measured by a replay.
    probes: a sample that begins with one batch for each probed event; None if no event is probed.
    replays: a run for each replayed event.
    control: the same run without any added event; None if no event needs a replay, or if this run failed.
    """

    draws: int
    probed: list[Event]
    probes: Settled | None
    replayed: list[Event]
    replays: list[Settled]
    control: Settled | None


_trials_of: "weakref.WeakKeyDictionary[Settled, dict[tuple[bool, float], _Trials]]" = weakref.WeakKeyDictionary()
"""The cache of `_Trials`: attractor -> (`has_own_state`, `measured_share`) -> what `_prepare_trials` returned."""


def estimate_with_rare_events(attractor: Settled, species: int, estimator: Estimator) -> Estimates:
    """Return the estimates of `estimator` for mutants of a species, with errors that allow for rare events."""
    estimates = estimator(attractor)
    spec = attractor.community.spec
    if not spec.noise or len(estimates.masses) < 2:
        return estimates
    measured_share = min(float(estimates.masses.sum() / attractor.sample.batch_weights.sum()), 1.0)
    key = (spec.has_own_state(species), measured_share)
    known_trials = _trials_of.setdefault(attractor, {})
    if key not in known_trials:
        known_trials[key] = _prepare_trials(attractor, *key)
    trials = known_trials[key]
    events = trials.probed + trials.replayed
    if not events:
        return estimates

    effects = _effects(trials, estimates, estimator)
    shortfalls = np.array([event.frequency - event.met / trials.draws for event in events])
    bias = np.cumsum(shortfalls[:, None] * effects, axis=0)[-1]  # Unlike `sum`, this rounds alike for any pack.
    batches = estimates.batches + _unit_scatter(estimates.masses)[:, None] * bias
    widened = dataclasses.replace(estimates, batches=batches)
    _note_undecided(attractor, widened, trials, effects, bias)
    return widened


def _unit_scatter(masses: Array) -> Array:
    """Return a value for each batch, such that their weighted mean is 0 and its standard error is 1.

    The signs change at every second batch, which leaves the correlation of successive batches near 0.
    """
    signs = np.where(np.arange(len(masses)) % 4 < 2, 1.0, -1.0)
    return np.asarray((signs - signs @ masses / masses.sum()) * math.sqrt(len(masses) - 1))


@np.errstate(invalid="ignore")
def _effects(trials: _Trials, estimates: Estimates, estimator: Estimator) -> Array:
    """Return each event's effect on each mutant, of shape (events, mutants). The probed events come first.

    An effect is the extra log growth that one occurrence brings, divided by the duration of one draw.
    """
    parts = []
    if trials.probes is not None:
        parts.append(estimator(trials.probes).batches[: len(trials.probed)] - estimates.mean)
    if trials.control is not None:
        control = estimator(trials.control)
        for replay in trials.replays:
            measured_draws = len(_draws_of(replay)) * control.masses.sum() / replay.sample.batch_weights.sum()
            parts.append((estimator(replay).mean - control.mean)[None] * measured_draws / len(_REPLAY_ONSETS))
    effects = np.concatenate(parts)
    if np.isfinite(effects).all():
        return np.asarray(effects)
    effects[:, ~np.isfinite(estimates.mean)] = 0.0
    failed = np.isnan(effects).any(axis=1)
    if failed.any():
        _note_failure((trials.probed + trials.replayed)[failed.argmax()], "a mutant's growth can't be computed")
    return np.asarray(np.nan_to_num(effects, nan=0.0, posinf=_LETHAL, neginf=-_LETHAL))


def _greater_frequencies(events: Sequence[Event], draws: int) -> Array:
    """Return the greater of each event's two frequencies: in the long draw, and in the run of this many `draws`."""
    return np.array([max(event.frequency, event.met / draws) for event in events])


def _note_failure(event: Event, what_happens: str) -> None:
    """Add a note that the effect of an event could not be measured."""
    note = f"At rare values of the noise {event.name}, {what_happens}. The errors of exponents don't cover that."
    add_note("rare noise fails", note)


def _note_undecided(attractor: Settled, widened: Estimates, trials: _Trials, effects: Array, bias: Array) -> None:
    """Add a note if rare events are the main reason why some exponents are undecided.

    The note gives the `steps` that are needed by the mutant that would be decided soonest.
    """
    events = trials.probed + trials.replayed
    frequencies = _greater_frequencies(events, trials.draws)
    variances = frequencies[:, None] * effects**2 / trials.draws
    rare_variance = variances.sum(axis=0)
    is_dominated = rare_variance + bias**2 > _NOTED_SHARE * widened.stderr**2
    if not is_dominated.any():
        return
    mutants = np.flatnonzero(is_dominated & (widened.verdict == UNDECIDED) & (abs(bias) > widened.floor))
    if not mutants.size:
        return
    variance = np.maximum(widened.stderr**2 - bias**2, 0.0) + rare_variance
    corrected = np.maximum(abs(widened.mean + bias), widened.floor)
    lengthening = SIGMAS**2 * variance[mutants] / corrected[mutants] ** 2
    clearest = mutants[lengthening.argmin()]
    chief = variances[:, clearest].argmax()
    event = events[chief]
    comparable = [events[i] for i in np.flatnonzero(effects[:, clearest] / effects[chief, clearest] > _COMPARABLE)]
    met = sum(other.met for other in comparable)
    expected = trials.draws * sum(other.frequency for other in comparable)
    run_steps = attractor.community.study.settings.steps
    # The longer run must also meet the event often enough for its count to be near the expected one.
    factor = _SPARE_STEPS * max(lengthening.min(), SIGMAS**2 / (expected or 1.0), 1.0)
    steps = float(f"{factor * run_steps:.1g}")
    kind = "values" if len(event.draws) == 1 else "spells"
    note = (
        f"Rare {kind} of the noise {event.name} could change the sign of some exponents, whose errors allow for that. "
        f"The run met {met} of those that matter most, where {expected:.2g} are "
        f"expected. About {steps:,.0f} `steps` would decide the clearest case."
    )
    add_note("rare noise", note, seriousness=-steps)


def _draws_of(attractor: Settled) -> Array:
    """Return the noise of each step, or of each season of a flow, in a sample. The shape is (draws, kinds of noise)."""
    community = attractor.community
    rows = attractor.sample.between_pulses.rows
    noise = rows[:, community.layout.noise]
    if not community.spec.continuous:
        return noise
    seasons = rows[:, 0] // attractor.time_scale
    return np.asarray(noise[np.flatnonzero(np.diff(seasons, append=math.inf))])


def _prepare_trials(attractor: Settled, has_own_state: bool, measured_share: float) -> _Trials:
    """Return the probes and replays for mutants with or without a state of their own.

    `measured_share` is the share of the run, at its end, from which the exponents come. The rest is a burn-in.
    """
    community = attractor.community
    run = _draws_of(attractor)
    run = run[-math.ceil(measured_share * len(run)) :]
    values, spells, usual = compare_with_long_draw(community.spec, community.study.settings.seed, run)
    probed: list[Event] = []
    probes = None
    to_replay = list(spells)
    if values:
        draws = np.concatenate([usual, *(event.draws for event in values)])
        chosen = _rows_to_probe(attractor, math.ceil(MIN_BLOCK_ROWS / len(values)))
        rows, outcomes = _fill_with_noise(attractor, chosen, draws)
        frequencies = _greater_frequencies(values, len(run))
        needs_replay = _are_disruptive(outcomes, len(usual), frequencies)
        if has_own_state:  # The mutant may feel what the residents don't, and a probe shows that only roughly.
            needs_replay |= _are_disruptive(draws[:, None], len(usual), frequencies)
            needs_replay |= np.array([event.discrete for event in values])
        to_replay += [values[i] for i in np.flatnonzero(needs_replay)]
        to_probe = np.flatnonzero(~needs_replay)
        if to_probe.size and not (has_own_state and community.spec.continuous):
            blocks = len(usual) + to_probe
            if has_own_state:
                to_probe = to_probe[np.argsort(-frequencies[to_probe], kind="stable")[:BATCHES]]
                blocks = _blocks_for_lineages(len(usual) + to_probe, measured_share)
            probed = [values[i] for i in to_probe]
            probes = _sample_of_probes(attractor, chosen, rows[blocks])
    return _Trials(len(run), probed, probes, *_replay_all(attractor, run, to_replay))


def _blocks_for_lineages(event_blocks: Array, measured_share: float) -> Array:
    """Return the order in which a lineage meets blocks of rows, so that its first batches are the `event_blocks`.

    A block is the probed rows under one draw of the noise, and is given by its index. A lineage's run has a burn-in,
    and then `BATCHES` equal batches. Block 0, which has ordinary noise, fills the burn-in and the remaining batches.
    """
    burn_in = round(BATCHES / measured_share) - BATCHES
    return np.pad(event_blocks, (burn_in, BATCHES - len(event_blocks)))


def _rows_to_probe(attractor: Settled, wanted_steps: int) -> Array:
    """Return the indices of the rows in which events are probed.

    In a flow they are the rows of one season, from the middle of the run. In a map they are at least `wanted_steps`
    steps, in whole seasons that are spread over the run.
    """
    times = attractor.sample.rows[:, 0]
    season = attractor.time_scale
    seasons = 1
    if not attractor.community.spec.continuous:
        seasons = math.ceil(max(wanted_steps, _PROBED_STEPS) / season)
    starts = times[0] + (np.arange(seasons) + 0.5) / seasons * max(times[-1] - times[0] - season, 0.0)
    if not attractor.community.spec.continuous:
        steps = season * ((starts[:, None] - times[0]) // season) + np.arange(season)
        return np.asarray(np.minimum(steps.ravel(), len(times) - 1), int)
    return np.flatnonzero((times >= starts[0]) & (times < starts[0] + season))


def _fill_with_noise(attractor: Settled, chosen: Array, draws: Array) -> tuple[Array, Array]:
    """Return the `chosen` rows filled in under each of `draws`, and the residents' next states or rates of change.

    The shapes are (draws, chosen, width) and (draws, chosen, coordinates). A row that fails has NaN for its outcome.
    """
    community = attractor.community
    rows = np.tile(community.blank_rows_like(attractor.sample.rows[chosen]), (len(draws), 1, 1))
    rows[:, :, community.layout.noise] = draws[:, None]
    outcomes = stability.outcomes(community, rows.reshape(-1, community.layout.width))
    raise_pending()
    return rows, np.maximum(outcomes, ABSENT).reshape(len(draws), len(chosen), -1)


def _are_disruptive(responses: Array, usual_count: int, frequencies: Array) -> Array:
    """Return whether each event moves some coordinate far beyond its usual range, or makes the model fail.

    `responses` has the shape (draws, rows, coordinates). Its first `usual_count` draws are the usual extremes of the
    noise, and the others are the events, which have these `frequencies`. A response is the residents' next state or
    rate of change under a draw, or else the draw itself.
    """
    usual = responses[:usual_count]
    distances = abs(responses - usual.mean(axis=0)).mean(axis=1)
    ratios = np.maximum(_DISRUPTIVE, np.sqrt(_MIN_VARIANCE_SHARE / frequencies))
    is_ordinary = distances[usual_count:] <= ratios[:, None] * distances[:usual_count].max(axis=0)
    is_unmoved = (responses[usual_count:] == usual[0]).all(axis=1)
    return np.asarray(~(is_ordinary | is_unmoved).all(axis=1))


def _sample_of_probes(attractor: Settled, chosen: Array, rows: Array) -> Settled:
    """Return the attractor with a batch for each event. `rows` has the shape (events, `chosen` rows, width)."""
    orbit = attractor.sample
    events = len(rows)
    probes = Orbit(
        rows=rows.reshape(events * len(chosen), -1),
        edges=len(chosen) * np.arange(events + 1),
        weights=None if orbit.weights is None else np.tile(orbit.weights[chosen], events),
        impulses=None if orbit.impulses is None else np.tile(orbit.impulses[chosen], events),
        span=orbit.span,
    )
    return dataclasses.replace(attractor, orbit=probes)


def _replay_all(
    attractor: Settled, run: Array, events: Sequence[Event]
) -> tuple[list[Event], list[Settled], Settled | None]:
    """Return the events that could be replayed, a replay of each, and the control run that has no added event.

    `run` is the noise of the original run. Each event is written into a copy of its first draws.
    """
    if not events:
        return [], [], None
    length = _REPLAY_SEASONS if attractor.community.spec.continuous else _REPLAY_STEPS
    length += (len(_REPLAY_ONSETS) + 1) * max(len(event.draws) - 1 for event in events)
    background = run.take(np.arange(length), axis=0, mode="wrap")
    control = _replay(attractor, background)
    replayed = []
    replays = []
    for event in events:
        draws = background.copy()
        for number, onset in enumerate(_REPLAY_ONSETS):
            start = int(onset * length) + number  # In a map with seasons, this varies the time of year.
            draws[start : start + len(event.draws)] = event.draws
        replay = _replay(attractor, draws)
        if control is None or replay is None:
            _note_failure(event, "the residents die out or can't be followed")
        else:
            replayed.append(event)
            replays.append(replay)
    return replayed, replays, control


def _replay(attractor: Settled, draws: Array) -> Settled | None:
    """Return a run from the attractor's last state, with the noise `draws`; or None if it halts or a type dies out."""
    original = attractor.community
    study = original.study.with_stream(original.study.stream)
    vars(study)["noise"] = ScriptedNoise(draws)
    community = Community(study, original.members)
    is_flow = community.spec.continuous
    try:
        trajectory = (FlowTrajectory if is_flow else MapTrajectory)(community, attractor.end)
        measurement = trajectory.measure(len(draws) * (STEPS_PER_TURN if is_flow else 1), precise=False)
        orbit = Orbit.batched(trajectory.rows, smooth=False, spline=measurement.spline).with_pulses(community)
    except Halt:
        raise_pending()
        return None
    end = trajectory.state()
    for k in range(len(community.members)):
        if community.present(attractor.end.z, k) and not community.present(end.z, k):
            return None
    return dataclasses.replace(attractor, community=community, end=end, orbit=orbit)
