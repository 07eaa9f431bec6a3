"""A model told back in words, as the engine reads it, so that a user can see any mistake in it."""

import difflib
import inspect
from collections.abc import Sequence

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.core.model.base import names_mentioned_by
from adaptive.core.model.declarations import PULSE_PREFIX, SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.model_checks import TRIAL_SHARES, actions_at, check_halves
from adaptive.ecology.setup.study import Study
from adaptive.results.text.phrases import join_with_and

_MAX_LISTED = 8
"""The greatest number of names that a sentence lists. It also limits how many pulses are described one by one."""

_MAX_MATRIX_ENTRIES = 3
"""The most entries that are quoted from a column of a stage matrix."""

_MISSPELT = 0.75
"""The similarity, by difflib, at which an unused method's name is taken for a misspelling of one the engine calls."""

_TRIED_TIMES = 24
"""The number of times in the season, and the greatest number of pulses, at which an action is tested for any effect."""


def in_words(spec: ModelSpec) -> list[str]:
    """Return paragraphs that say what the model's declarations mean."""
    lines = [_describe_time(spec)]
    lines += [_describe_species(spec, species_spec) for species_spec in spec.species]
    if spec.variables:
        lines.append(_describe_variables(spec))
    if spec.signed:
        lines.append(f"{_short_list(spec.signed)} may be 0 or negative. Every other state stays positive.")
    if spec.pulses:
        lines.append(_describe_pulses(spec))
    if spec.defines("noise"):
        lines.append(_describe_noise(spec))
    if spec.evolves:
        lines.append(_describe_cues(spec))
    return lines


def _short_list(names: Sequence[str]) -> str:
    """Return the names as a list in words, or only the first and last if they are many."""
    if len(names) <= _MAX_LISTED:
        return join_with_and(list(names))
    return f"{names[0]} to {names[-1]} ({len(names)} in all)"


def _describe_time(spec: ModelSpec) -> str:
    """Return sentences on how time runs: in steps or continuously, and with what season, record and delays."""
    text = "Time is continuous." if spec.continuous else "Time goes in steps."
    if spec.forcing:
        renewal = "a year of it is drawn at random" if spec.resampled else "it begins again"
        text += f" The record gives {_short_list(spec.recorded)}."
        text += f" Each time that `time` reaches {spec.season:g}, {renewal}."
    elif spec.season:
        text += f" `time` runs from 0 to {spec.season:g}, and then the season begins again."
    if spec.delays:
        delays = [f"{delay:g} ago (`past.{name}`)" for name, delay in spec.delays.items()]
        text += f" The model can read the states of {join_with_and(delays)}."
    return text


def _describe_species(spec: ModelSpec, species_spec: SpeciesSpec) -> str:
    """Return sentences on a species' growth, its carried states and its actions."""
    text = _describe_growth(spec, species_spec)
    if species_spec.carries:
        change = "rate of change" if spec.continuous else "next value"
        carried = _short_list(species_spec.carries)
        text += f" Each lineage carries {carried}, whose {change} `{species_spec.carry}` gives."
    if not species_spec.actions:
        return f"{text} It has no actions, so it doesn't evolve."
    ranges = zip(species_spec.actions, species_spec.bounds, strict=True)
    actions = [f"{name} from {low:g} to {high:g}" for name, (low, high) in ranges]
    return f"{text} An individual chooses {join_with_and(actions)}."


def _describe_growth(spec: ModelSpec, species_spec: SpeciesSpec) -> str:
    """Return sentences on a species' densities, and on what its method of growth returns."""
    subject = f"The species {species_spec.name}" if len(spec.species) > 1 else "The population"
    if spec.game:
        return f"{subject} has frequencies and no density. A type spreads if its payoff is above the mean."
    if species_spec.structured:
        stages = [
            f"{name} in {spec.length(name)} classes" if name in spec.meshes else name for name in species_spec.stages
        ]
        size = species_spec.size
        interval = "per unit time" if spec.continuous else "in one step"
        return (
            f"{subject} has the stages {_short_list(stages)}. `{species_spec.growth}` is a {size} × {size} matrix: "
            f"row i, column j is what one individual in stage j gives to stage i {interval}."
        )
    (density,) = species_spec.stages
    if spec.continuous:
        meaning = f"rate of increase per head: d{density}/dt = growth × {density}"
    else:
        meaning = f"factor of increase: next {density} = growth × {density}"
    return f"{subject} has the density {density}. `{species_spec.growth}` is a type's {meaning}."


def _describe_variables(spec: ModelSpec) -> str:
    """Return sentences on the variables of the environment, and on what `update` returns for them."""
    names = _short_list(spec.variables)
    change = "rate of change, not divided by its value" if spec.continuous else "next value"
    if len(spec.variables) > 1:
        return f"{names} are variables of the environment. `update` gives each one's {change}."
    return f"{names} is a variable of the environment. `update` gives its {change}."


def _describe_pulses(spec: ModelSpec) -> str:
    """Return sentences on when the pulses come, which states they change, and which they leave alone."""
    pulse = spec.at_pulse
    changes = []
    unchanged: list[str] = []
    for species_spec in pulse.species:
        if species_spec.growth:
            changes.append(f"`{species_spec.growth}` multiplies {_short_list(species_spec.stages)}")
        else:
            unchanged += species_spec.stages
        if species_spec.carry:
            changes.append(f"`{species_spec.carry}` sets {_short_list(species_spec.carries)}")
        else:
            unchanged += species_spec.carries
    if pulse.update:
        changes.append(f"`{pulse.update}` sets {_short_list(spec.variables)}")
    else:
        unchanged += spec.variables
    times = _short_list([f"{time:g}" for time in spec.pulses])
    text = f"At time {times} of each season, {join_with_and(changes)}."
    if unchanged:
        text += f" A pulse leaves {_short_list(unchanged)} alone."
    return text


def _describe_noise(spec: ModelSpec) -> str:
    """Return a sentence on what the model's `noise` draws, and how often."""
    names = spec.noise
    if spec.resampled:  # The engine adds a last column of noise, which chooses the year of the record.
        names = names[:-1]
    interval = "season" if spec.continuous else "step"
    return f"`noise` draws {_short_list(names)} afresh for each {interval}."


def _describe_cues(spec: ModelSpec) -> str:
    """Return sentences on what a strategy can and can't respond to."""
    own_cues: list[str] = []
    for species_spec in spec.species:
        if species_spec.actions:
            own_cues += spec.own_cues(species_spec)
    visible = []
    if spec.cues:
        visible.append(_short_list(spec.cues))
    if own_cues:
        distinct = list(dict.fromkeys(own_cues))
        visible.append(f"the individual's own {_short_list(distinct)}")
    text = "A strategy has no cues to respond to."
    if visible:
        text = f"A strategy may respond to {', and to '.join(visible)}."
    hidden = [name for name in (*spec.noise, *spec.recorded) if name not in spec.cues]
    if hidden and not spec.defines("cues"):
        text += f" It can't see {_short_list(hidden)}."
    return text


def first_step(study: Study) -> list[str]:
    """Return sentences on what the model does at its start, in numbers that can be checked by hand.

    They end with any actions and methods that seem to have no effect. An `InputError` is raised if the model fails.
    """
    community = Community(study)
    rows = community.start_rows(_TRIED_TIMES)
    row = rows[0]
    pulse_rows = rows[1:]
    (outcome,) = outcomes(community, row[None])
    if np.isnan(outcome).any():
        raise InputError(community.halt(row).reason)
    check_halves(study, community.start_values())
    lines = [_describe_start(community, row, outcome)]
    for species, species_spec in enumerate(study.spec.species):
        if species_spec.structured:
            lines.append(_describe_matrix_column(community, row, species))
    for pulse_row in pulse_rows[:_MAX_LISTED].copy():
        (after,) = outcomes(community, pulse_row[None])
        if not np.isnan(after).any():
            changes = _describe_step(community, pulse_row, after)
            lines.append(f"From that state, at the pulse of time {pulse_row[0]:g}, {changes}.")
    trial_rows = np.concatenate([_rows_through_season(community, row), pulse_rows])
    return lines + _idle_actions(community, trial_rows) + _idle_methods(study.spec)


def _describe_start(community: Community, row: Array, outcome: Array) -> str:
    """Return a sentence on the first step. `outcome` is a map's next coordinates, or a flow's rates, from `row`."""
    spec = community.spec
    layout = community.layout
    opening = "At the start"
    drivers = dict(zip(spec.noise, row[layout.noise], strict=True))
    drivers |= zip(spec.recorded, row[layout.view_start + layout.view.recorded :], strict=False)
    if drivers:
        values = [f"{name} = {value:.6g}" for name, value in drivers.items()]
        opening += f", with {_short_list(values)}"
    if spec.game:
        response = community.residents.model_output_at(row)
        payoffs = [f"{response[place.stages.start]:.6g}" for place in layout.places]
        return f"{opening}, the residents' payoff is {join_with_and(payoffs)}."
    if spec.continuous:
        return f"{opening}, {_describe_rates(community, row, outcome)}."
    return f"{opening}, {_describe_step(community, row, outcome)}."


def _describe_step(community: Community, row: Array, next_z: Array) -> str:
    """Return a clause on each named state's change from `row` to the coordinates `next_z`."""
    before = community.observe(row[None])
    after = community.observe(community.rows(next_z))
    return join_with_and([f"{name} goes from {before[name][0]:.6g} to {after[name][0]:.6g}" for name in before])


def _describe_rates(community: Community, row: Array, rates: Array) -> str:
    """Return a clause on each named state's rate of change in `row`, given the `rates` of the coordinates."""
    layout = community.layout
    values = community.observe(row[None])
    # The rate of change of a value is the value times the rate of change of its logarithm.
    exponentials = np.exp(np.where(layout.logged, layout.state(row), ABSENT))
    natural_rates = np.where(layout.logged, exponentials, 1.0) * rates
    clauses = []
    for name, parts in community.spec.summaries(each_stage=False).items():
        where = np.concatenate([layout.coordinates_of[part] for part in parts], axis=1)
        rate = natural_rates[where].sum()
        if not layout.density[where].all():  # A carried state is a mean over the types, which start equally common.
            rate /= len(where)
        clauses.append(f"{name} = {values[name][0]:.6g} changes at the rate {rate:.6g}")
    return join_with_and(clauses)


def _describe_matrix_column(community: Community, row: Array, species: int) -> str:
    """Return a sentence on the middle column of a species' stage matrix, which shows if the matrix is transposed."""
    spec = community.spec
    species_spec = spec.species[species]
    classes: list[str] = []
    for name in species_spec.stages:
        if name in spec.meshes:
            mesh = spec.meshes[name]
            classes += [f"{name} at {mesh.axis} {point:.4g}" for point in mesh.points]
        else:
            classes.append(name)
    source = (species_spec.size - 1) // 2
    matrix = community.residents.matrix(community.layout.types(species)[0], row)
    column = matrix @ (np.arange(species_spec.size) == source)  # The matrix may be sparse.
    largest = sorted(i for i in np.argsort(-abs(column))[:_MAX_MATRIX_ENTRIES] if column[i])
    entries = join_with_and([f"{column[i]:.4g} to {classes[i]}" for i in largest]) or "nothing to any stage"
    rest = ", and less to others" if np.count_nonzero(column) > len(largest) else ""
    return f"There, one individual in {classes[source]} gives {entries}{rest}."


def _rows_through_season(community: Community, row: Array) -> Array:
    """Return copies of `row` at evenly spaced times of any season, and with several draws of any noise."""
    spec = community.spec
    count = _TRIED_TIMES if spec.season or spec.noise else 1
    rows = np.repeat(row[None], count, axis=0)
    times = np.linspace(0, spec.season or 0, count, endpoint=False)
    rows[:, 0] = times if spec.continuous else np.floor(times)
    if spec.noise:
        rows[:, community.layout.noise] = community.study.noise.draw(0, count)
    return rows


def _idle_actions(community: Community, rows: Array) -> list[str]:
    """Return a sentence on each action that has no effect on a mutant in any of `rows`."""
    sentences = []
    for species, species_spec in enumerate(community.spec.species):
        mid_range = actions_at(species_spec, 0.5)
        for name in species_spec.actions:
            responses = []
            for share in TRIAL_SHARES:
                mutant = Fixed(**mid_range | {name: actions_at(species_spec, share)[name]})
                responses.append(_mutant_responses(community, species, mutant, rows))
            if all(np.array_equal(responses[0], response) for response in responses[1:]):
                sentences.append(
                    f"At the start, an individual's own {name} has no effect on its growth. Is that meant?"
                )
    return sentences


def _mutant_responses(community: Community, species: int, mutant: Fixed, rows: Array) -> Array:
    """Return what the model gives for a new mutant's stages and carried states in each row; NaN where it fails."""
    bound = BoundMutants(community.study.program, community.layout, species, Pack([mutant]))
    responses = []
    for row in rows.copy():
        if community.residents.fill(row):
            responses.append(bound.model_output_at(row))
        else:
            responses.append(np.full(bound.species_spec.width, np.nan))
    return np.array(responses)


def _idle_methods(spec: ModelSpec) -> list[str]:
    """Return a sentence on each method that nothing calls, and whose name is close to one that the engine calls."""
    dynamics = []
    for species_spec in spec.species:
        dynamics += [species_spec.growth, species_spec.carry]
    dynamics.append("update")
    engine_calls = [*dynamics, *(PULSE_PREFIX + name for name in dynamics), "environment", "cues", "noise", "history"]
    used = {*engine_calls, *names_mentioned_by(spec.model)}
    sentences = []
    for name in dir(spec.model):
        if name in used or not inspect.isfunction(getattr(type(spec.model), name, None)):
            continue
        similar = difflib.get_close_matches(name, engine_calls, n=1, cutoff=_MISSPELT)
        if similar:
            sentences.append(f"Nothing calls the method `{name}`. Did you mean `{similar[0]}`?")
    return sentences
